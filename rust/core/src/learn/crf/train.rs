//! Trains a model on a dataset: lays out the weights, runs the algorithm, and stops early.

use std::time::Instant;

use super::batch::BatchTrainer;
use super::dataset::Sequence;
use super::layout::{InheritedWeights, WeightLayout};
use super::online::OnlineTrainer;
use super::problem::{Problem, Targets};
use super::{Algorithm, CrfOptions, Dataset, Event, Model, Role, Scheme, Target, TrainingLog};
use crate::base::runtime::Job;
use crate::{Error, Result};

/// The number of stochastic passes before L-BFGS. They save L-BFGS several times their cost.
const WARM_UP_PASSES: usize = 3;
/// The warm-up passes skip longer sequences, on which a stochastic step is too rough to help.
const MAX_WARM_UP_LENGTH: usize = 1000;

/// How training went.
pub struct TrainingSummary {
    /// The chunking scheme that the model follows.
    pub scheme: Scheme,
    /// The number of iterations that led to the model's weights.
    pub iterations: usize,
    /// One point for each iteration.
    pub trace: Vec<TracePoint>,
}

/// The state of training after one iteration.
#[derive(Clone, Copy)]
pub struct TracePoint {
    /// The time since training began.
    pub seconds: f64,
    /// The objective of L-BFGS, the sum of the losses in a stochastic pass, or the perceptron's errors.
    pub objective: f64,
}

/// The weights after one iteration, and their errors on the held-out sequences.
struct Checkpoint {
    errors: usize,
    iteration: usize,
    weights: Vec<f32>,
}

/// Follows the iterations, and keeps the weights that did best on the held-out sequences.
pub(super) struct TrainingMonitor<'a> {
    problem: &'a Problem,
    options: &'a CrfOptions,
    job: &'a Job,
    began: Instant,
    log: Option<&'a TrainingLog>,
    /// Whether [`Self::record_iteration`] looks at its weights.
    pub needs_weights: bool,
    /// See [`TrainingSummary::trace`].
    pub trace: Vec<TracePoint>,
    best: Option<Checkpoint>,
}

impl TrainingMonitor<'_> {
    /// Records an iteration, and returns whether training should continue.
    pub fn record_iteration(&mut self, objective: f64, weights: &[f32]) -> Result<bool> {
        let seconds = self.began.elapsed().as_secs_f64();
        self.trace.push(TracePoint { seconds, objective });
        let iteration = self.trace.len();
        let held_out = self.problem.evaluate_held_out(weights, self.job)?;
        if let Some(log) = self.log {
            let active = weights.iter().filter(|weight| weight.is_finite() && **weight != 0.0);
            let weight_norm = active.clone().map(|&weight| f64::from(weight * weight)).sum::<f64>().sqrt();
            log.push(Event::Iteration {
                seconds,
                objective,
                weight_norm,
                active_weights: active.count(),
                held_out,
            });
        } else if let Some(errors) = held_out.map(|evaluation| evaluation.wrong_positions)
            && self.best.as_ref().is_none_or(|best| errors < best.errors)
        {
            self.best = Some(Checkpoint { errors, iteration, weights: weights.to_vec() });
        }
        self.job.advance(1)?;
        Ok(iteration < self.options.iterations()
            && self.best.as_ref().is_none_or(|best| iteration - best.iteration < self.options.patience))
    }
}

/// Trains a model. A warm start begins at the weights of `start`, which must have the same groups of
/// attributes.
///
/// `dead_end` is called with the number and the position of each sequence whose labels allow no path. If it
/// returns `Ok`, the sequence is left out.
pub fn train(
    data: Dataset,
    options: &CrfOptions,
    start: Option<&Model>,
    dead_end: impl FnMut(usize, usize) -> Result<()>,
    job: &Job,
) -> Result<(Model, TrainingSummary)> {
    train_logged(data, options, start, dead_end, None, job)
}

/// As [`train`]. With a `log` it trains as CRFsuite does: each iteration is reported, held-out sequences are
/// scored but stop nothing, and a single label is no error.
pub fn train_logged(
    mut data: Dataset,
    options: &CrfOptions,
    start: Option<&Model>,
    dead_end: impl FnMut(usize, usize) -> Result<()>,
    log: Option<&TrainingLog>,
    job: &Job,
) -> Result<(Model, TrainingSummary)> {
    let began = Instant::now();
    job.begin("preparing", 0);
    let (layout, problem, scheme) = prepare(&mut data, options, start, dead_end, job)?;
    if let Some(log) = log {
        let weights = layout.is_learned.iter().filter(|&&is_learned| is_learned).count();
        log.push(Event::Prepared { seconds: began.elapsed().as_secs_f64(), weights });
    } else if let [only] = &problem.targets.labels[..] {
        return Err(Error::Input(format!(
            "the data have only one label, {only:?}; a tagger needs two or more"
        )));
    }
    let has_held_out = problem.sequences.iter().any(|sequence| sequence.role == Role::HeldOut);
    let mut monitor = TrainingMonitor {
        problem: &problem,
        options,
        job,
        began,
        log,
        needs_weights: has_held_out || log.is_some(),
        trace: Vec::new(),
        best: None,
    };
    let mut weights = layout.initial_weights.clone();
    let is_lbfgs = options.algorithm == Algorithm::Lbfgs;
    job.begin("training", if is_lbfgs { 0 } else { options.iterations() });
    if start.is_none() || !is_lbfgs {
        let mut online = OnlineTrainer::new(&problem, &layout, options, job)?;
        let passes = if is_lbfgs { WARM_UP_PASSES } else { options.iterations() };
        let is_used = |sequence: &Sequence| !is_lbfgs || sequence.positions.len() <= MAX_WARM_UP_LENGTH;
        // With partial labels the objective has local optima, so the full labels lead the way.
        if start.is_none()
            && !problem
                .sequences
                .iter()
                .all(|sequence| sequence.weight() == 0.0 || problem.targets.is_fully_labelled(sequence))
        {
            online.pass(0, passes, |sequence| {
                is_used(sequence) && problem.targets.is_fully_labelled(sequence)
            })?;
        }
        for pass in 0..passes {
            let loss = online.pass(pass, passes, is_used)?;
            online.copy_weights(&mut weights);
            if !is_lbfgs
                && (!monitor.record_iteration(loss, &weights)? || is_low_enough(loss, &problem, options))
            {
                break;
            }
        }
    }
    if is_lbfgs {
        BatchTrainer::new(&problem, &layout, job)?.minimize(&mut weights, options, &mut monitor)?;
    }
    let (iterations, weights) =
        monitor.best.map_or((monitor.trace.len(), weights), |best| (best.iteration, best.weights));
    let trace = monitor.trace;
    if weights.iter().zip(&layout.is_learned).any(|(weight, &is_learned)| is_learned && !weight.is_finite()) {
        return Err(Error::Input("the weights overflowed; scale the values of the features down".into()));
    }
    let packed = layout.pack(&data.names, &problem, &weights);
    let transitions = weights[problem.transitions_start..].to_vec();
    let labels = problem.targets.labels.clone();
    let shapes = data.names.shapes.clone();
    drop((data, layout, problem, weights));
    Ok((
        Model::new(labels, shapes, transitions.into(), packed)?,
        TrainingSummary { scheme, iterations, trace },
    ))
}

/// Whether a pass with this `loss` ends mistake-driven training. Without a mistake, only an average would change.
fn is_low_enough(loss: f64, problem: &Problem, options: &CrfOptions) -> bool {
    let trained = problem.sequences.iter().filter(|sequence| sequence.weight() > 0.0);
    let count = match options.algorithm {
        Algorithm::Perceptron => trained.map(|sequence| sequence.positions.len()).sum(),
        _ => trained.count(),
    };
    options.algorithm.is_mistake_driven()
        && (loss < options.epsilon * count as f64 || loss == 0.0 && !options.averages())
}

/// Checks the data, settles the scheme and the forbidden transitions, and lays out the weights.
pub(super) fn prepare(
    data: &mut Dataset,
    options: &CrfOptions,
    start: Option<&Model>,
    mut dead_end: impl FnMut(usize, usize) -> Result<()>,
    job: &Job,
) -> Result<(WeightLayout, Problem, Scheme)> {
    options.validate()?;
    let targets = Targets::new(data)?;
    let labels = &targets.labels;
    let mut held_out = data.sequences.iter().filter(|sequence| sequence.role == Role::HeldOut).peekable();
    let is_informative = |&target: &Target| (1..labels.len()).contains(&targets.allowed(target).len());
    if held_out.peek().is_some() && !held_out.flat_map(|sequence| targets.of(sequence)).any(is_informative) {
        return Err(Error::Input("no token of the development set has a label of the training data".into()));
    }
    let dead_ends = |forbidden: &[bool]| -> Vec<(usize, usize)> {
        let trained = data.sequences.iter().enumerate().filter(|(_, sequence)| sequence.weight() > 0.0);
        trained
            .filter_map(|(number, sequence)| Some((number, targets.dead_end(sequence, forbidden)?)))
            .collect()
    };
    let scheme = match (options.scheme, Scheme::guess(labels)) {
        (Scheme::Auto, guess) if dead_ends(&guess.forbidden(labels)?).is_empty() => guess,
        (Scheme::Auto, _) => Scheme::None,
        (scheme, _) => scheme,
    };
    let mut forbidden = scheme.forbidden(labels)?;
    for (earlier, later) in &options.forbid {
        let label_id = |name| {
            labels.iter().position(|label| label == name).ok_or_else(|| {
                Error::Option(format!(
                    "cannot forbid {later} after {earlier}: the data have no label {name:?}"
                ))
            })
        };
        forbidden[label_id(earlier)? * labels.len() + label_id(later)?] = true;
    }
    for (number, position) in dead_ends(&forbidden) {
        dead_end(number, position)?;
        data.sequences[number].role = Role::Train(0.0);
    }
    if data.sequences.iter().all(|sequence| sequence.weight() == 0.0 || sequence.positions.is_empty()) {
        return Err(Error::Input(
            "there is nothing to train on: every sequence needs a forbidden transition".into(),
        ));
    }
    let inherited =
        start.map(|model| InheritedWeights::new(model, options.anchor, data, labels)).unwrap_or_default();
    let (layout, problem) = WeightLayout::new(data, targets, &forbidden, &inherited, options, job)?;
    Ok((layout, problem, scheme))
}
