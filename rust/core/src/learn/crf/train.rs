//! From a dataset to a model.

use std::time::Instant;

use super::batch::Batch;
use super::dataset::Sequence;
use super::online::Online;
use super::pairs::{Inherited, Layout};
use super::problem::{Problem, Targets};
use super::{Algorithm, CrfOptions, Dataset, Model, Role, Scheme, Target};
use crate::base::runtime::Job;
use crate::{Error, Result};

/// Stochastic passes before L-BFGS. They save it several times their cost.
const WARM_UP: usize = 3;
/// Steps on longer sequences are too rough to help it.
const WARM_UP_LENGTH: usize = 1000;

/// How training went.
pub struct Outcome {
    /// The scheme that the model keeps to.
    pub scheme: Scheme,
    /// The iterations that led to its weights.
    pub iterations: usize,
    /// After each iteration, the seconds so far and the objective. A stochastic pass gives the sum of
    /// the losses that it met instead, and the perceptron its errors.
    pub trace: Vec<(f64, f64)>,
}

/// Follows the iterations, and keeps the weights that did best on the held-out sequences.
pub(super) struct Watch<'a> {
    problem: &'a Problem,
    options: &'a CrfOptions,
    job: &'a Job,
    began: Instant,
    pub has_held_out: bool,
    /// See [`Outcome::trace`].
    pub trace: Vec<(f64, f64)>,
    /// The errors, the iteration and the weights.
    best: Option<(usize, usize, Vec<f32>)>,
}

impl Watch<'_> {
    /// Records an iteration, and tells whether another should follow.
    pub fn goes_on(&mut self, objective: f64, weights: &[f32]) -> Result<bool> {
        self.trace.push((self.began.elapsed().as_secs_f64(), objective));
        let done = self.trace.len();
        if let Some(errors) = self.problem.held_out_errors(weights, self.job)?
            && self.best.as_ref().is_none_or(|best| errors < best.0)
        {
            self.best = Some((errors, done, weights.to_vec()));
        }
        self.job.advance(1)?;
        Ok(done < self.options.iterations()
            && self.best.as_ref().is_none_or(|best| done - best.1 < self.options.patience))
    }
}

/// Trains, from the weights of `start` if that is given. It must have the same groups of attributes.
///
/// `dead_end` gets the number and the position of each sequence whose labels allow no path. If it
/// returns, the sequence is left out.
pub fn train(
    mut data: Dataset,
    options: &CrfOptions,
    start: Option<&Model>,
    dead_end: impl FnMut(usize, usize) -> Result<()>,
    job: &Job,
) -> Result<(Model, Outcome)> {
    let began = Instant::now();
    job.begin("preparing", 0);
    let (layout, problem, scheme) = prepare(&mut data, options, start, dead_end, job)?;
    let has_held_out = problem.sequences.iter().any(|sequence| sequence.role == Role::HeldOut);
    let mut watch =
        Watch { problem: &problem, options, job, began, has_held_out, trace: Vec::new(), best: None };
    let (mut weights, exact) = (layout.start.clone(), options.algorithm == Algorithm::Lbfgs);
    job.begin("training", if exact { 0 } else { options.iterations() });
    if start.is_none() || !exact {
        let mut online = Online::new(&problem, &layout, options, job)?;
        let passes = if exact { WARM_UP } else { options.iterations() };
        let is_used = |own: &Sequence| !exact || own.positions.len() <= WARM_UP_LENGTH;
        // With partial labels the objective has local optima, so the full labels lead the way.
        if start.is_none()
            && !problem.sequences.iter().all(|own| own.weight() == 0.0 || problem.targets.is_full(own))
        {
            online.pass(0, passes, |own| is_used(own) && problem.targets.is_full(own))?;
        }
        for number in 0..passes {
            let loss = online.pass(number, passes, is_used)?;
            online.read(&mut weights);
            if !exact && !watch.goes_on(loss, &weights)? {
                break;
            }
        }
    }
    if exact {
        Batch::new(&problem, &layout, job)?.minimize(&mut weights, options, &mut watch)?;
    }
    let (iterations, weights) = watch.best.map_or((watch.trace.len(), weights), |best| (best.1, best.2));
    let trace = watch.trace;
    if weights.iter().zip(&layout.live).any(|(weight, &live)| live && !weight.is_finite()) {
        return Err(Error::Input("the weights overflowed; scale the values of the features down".into()));
    }
    let (packed, transitions) =
        (layout.pack(&data.names, &problem, &weights), weights[problem.slots..].to_vec());
    let (labels, shapes) = (problem.targets.labels.clone(), data.names.shapes.clone());
    drop((data, layout, problem, weights));
    Ok((Model::new(labels, shapes, transitions.into(), packed)?, Outcome { scheme, iterations, trace }))
}

pub(super) fn prepare(
    data: &mut Dataset,
    options: &CrfOptions,
    start: Option<&Model>,
    mut dead_end: impl FnMut(usize, usize) -> Result<()>,
    job: &Job,
) -> Result<(Layout, Problem, Scheme)> {
    options.validate()?;
    let targets = Targets::new(data)?;
    let labels = &targets.labels;
    let mut held_out = data.sequences.iter().filter(|own| own.role == Role::HeldOut).peekable();
    let tells = |&target: &Target| (1..labels.len()).contains(&targets.set(target).len());
    if held_out.peek().is_some() && !held_out.flat_map(|own| targets.of(own)).any(tells) {
        return Err(Error::Input("no token of the development set has a label of the training data".into()));
    }
    let dead_ends = |forbidden: &[bool]| -> Vec<(usize, usize)> {
        let trained = data.sequences.iter().enumerate().filter(|(_, own)| own.weight() > 0.0);
        trained.filter_map(|(number, own)| Some((number, targets.dead_end(own, forbidden)?))).collect()
    };
    let scheme = match (options.scheme, Scheme::guess(labels)) {
        (Scheme::Auto, guess) if dead_ends(&guess.forbidden(labels)?).is_empty() => guess,
        (Scheme::Auto, _) => Scheme::None,
        (chosen, _) => chosen,
    };
    let mut forbidden = scheme.forbidden(labels)?;
    for (earlier, later) in &options.forbid {
        let id = |name| {
            labels.iter().position(|own| own == name).ok_or_else(|| {
                Error::Option(format!(
                    "cannot forbid {later} after {earlier}: the data have no label {name:?}"
                ))
            })
        };
        forbidden[id(earlier)? * labels.len() + id(later)?] = true;
    }
    for (number, position) in dead_ends(&forbidden) {
        dead_end(number, position)?;
        data.sequences[number].role = Role::Train(0.0);
    }
    if data.sequences.iter().all(|own| own.weight() == 0.0 || own.positions.is_empty()) {
        return Err(Error::Input(
            "there is nothing to train on: every sequence needs a forbidden transition".into(),
        ));
    }
    let inherited =
        start.map(|model| Inherited::new(model, options.anchor, data, labels)).unwrap_or_default();
    let (layout, problem) = Layout::new(data, targets, &forbidden, &inherited, options, job)?;
    Ok((layout, problem, scheme))
}
