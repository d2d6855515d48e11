//! Fitting a predictor to instances, by any method.

use super::held_out::{Calibration, HeldOut};
use super::instances::Instances;
use super::predictor::Predictor;
use super::{ClassifierOptions, Link, Method};
use crate::base::error::{option, option_set};
use crate::base::runtime::parallel::join;
use crate::base::runtime::parallel::prelude::*;
use crate::base::runtime::{Job, cpu};
use crate::learn::held_out::{Walk, strength_at};
use crate::learn::maxent::{
    self, Ascent, Data, DualProblem, Iteration, MaxentOptions, Pairs, Problem, Solution, Solver, Truth,
    total_weight,
};
use crate::learn::rules::{self, train_perceptron};
use crate::{Error, Result};

/// The search starts at this share of the instances' spread times a typical weight.
const FIRST_STRENGTH: f64 = 0.125;
/// A softmax wants a weaker prior, as its scale is set afterwards.
const FIRST_SOFTMAX_STRENGTH: f64 = 0.008;
/// The share of the held-out loss that a step of the search must gain.
const MIN_GAIN: f64 = 0.02;
/// The models of the search need only be good enough to compare.
const SEARCH_TOLERANCE: f64 = 0.01;

/// A predictor, and how its training went.
pub struct Learned {
    pub predictor: Predictor,
    pub strength: Option<f64>,
    pub trace: Vec<Iteration>,
    pub converged: bool,
}

impl From<Solution> for Learned {
    fn from(Solution { weights, strength, trace, converged }: Solution) -> Self {
        Self { predictor: Predictor::Linear(weights), strength, trace, converged }
    }
}

impl From<Predictor> for Learned {
    fn from(predictor: Predictor) -> Self {
        Self { predictor, strength: None, trace: Vec::new(), converged: true }
    }
}

/// A method with its options settled for some instances.
pub struct Learner<'a> {
    pub instances: &'a Instances,
    pub link: Link,
    method: &'a Method,
    /// The options of maxent or of regression; the defaults for other methods.
    solving: MaxentOptions,
    /// Whether output `k` must not see attribute `k`, as when items are recommended from each other.
    hides_diagonal: bool,
    calibrates: bool,
    pub job: &'a Job,
}

impl<'a> Learner<'a> {
    pub fn new(
        instances: &'a Instances,
        options: &'a ClassifierOptions,
        hides_diagonal: bool,
        job: &'a Job,
    ) -> Result<Self> {
        let rows = &instances.data.rows;
        let refuse = |message: String| Err(Error::Option(message));
        let link = match (&instances.truth, &options.learning, options.groups) {
            (Truth::Score(_), Method::Regression(_), _) => Link::Identity,
            (Truth::Score(_), ..) | (_, Method::Regression(_), _) => {
                return refuse("scores go with regression, and labels with the other methods".into());
            }
            (Truth::Labels(_), Method::Maxent(_), None) => Link::Independent,
            (Truth::Labels(_), ..) => {
                return refuse(format!(
                    "only maxent without {} learns several labels for a row",
                    option("groups")
                ));
            }
            (Truth::Label(labels), Method::Maxent(_), Some(count)) => {
                let problem = Problem {
                    data: &instances.data,
                    labels,
                    weights: &instances.weights,
                    outputs: instances.outputs,
                    hidden: None,
                };
                Link::Factored(maxent::balanced_groups(problem, count))
            }
            (_, Method::Maxent(_), _) => Link::Softmax,
            (_, Method::Perceptron(_), _) => Link::Highest,
            (_, Method::DecisionList(_), _) => Link::Rules,
        };
        let is_in_parts = hides_diagonal || options.groups.is_some();
        let solving = match &options.learning {
            Method::Maxent(given) if is_in_parts && given.pairs == Pairs::Bayes => {
                return refuse(format!(
                    "{} takes no {}, and needs labels",
                    option_set("pairs", "bayes"),
                    option("groups")
                ));
            }
            Method::Maxent(given) if is_in_parts => given.clone(),
            Method::Maxent(given) => given.for_size(rows.width() + rows.height(), instances.outputs),
            Method::Regression(given) => given.for_solver(),
            Method::Perceptron(given) => MaxentOptions { seed: given.seed, ..MaxentOptions::default() },
            Method::DecisionList(_) => MaxentOptions::default(),
        };
        let chooses_strength = solving.strength.is_none() && solving.prior.has_strength();
        let calibrates = options.calibrate.unwrap_or(match link {
            Link::Softmax | Link::Factored(_) => chooses_strength,
            Link::Independent => !hides_diagonal,
            _ => false,
        });
        Ok(Self { instances, link, method: &options.learning, solving, hides_diagonal, calibrates, job })
    }

    /// The rows that each fold holds out.
    pub fn folds(&self) -> Vec<Vec<usize>> {
        self.instances.folds(self.solving.seed)
    }

    /// Whether the model is one problem for the dual solver.
    fn is_one_ascent(&self) -> bool {
        let is_whole = matches!(self.link, Link::Softmax | Link::Independent | Link::Identity);
        is_whole && !self.hides_diagonal && self.solving.solver() == Solver::Dual
    }

    fn ascent<'d>(&'d self, data: &'d Data, weights: &[f32]) -> Result<Ascent<'d>> {
        let Instances { truth, outputs, .. } = self.instances;
        Ascent::new(
            DualProblem { rows: &data.rows, truth, outputs: *outputs, hidden: None },
            weights,
            &self.solving,
            self.job,
        )
    }

    /// Trains on the instances with these attributes and `weights`. The `strength` may be left to solvers other
    /// than the dual one.
    pub fn fit(&self, data: &Data, weights: &[f32], strength: Option<f64>) -> Result<Learned> {
        let Self { instances, job, .. } = *self;
        let options = &MaxentOptions { strength, ..self.solving.clone() };
        if self.is_one_ascent() {
            let mut ascent = self.ascent(data, weights)?;
            ascent.train(options, job)?;
            return Ok(ascent.into_solution().into());
        }
        let labels = match &instances.truth {
            Truth::Label(labels) => labels,
            Truth::Labels(sets) => {
                let targets = sets.transpose();
                return Ok(maxent::train_independent(
                    data,
                    &targets,
                    weights,
                    self.hides_diagonal,
                    options,
                    job,
                )?
                .into());
            }
            Truth::Score(_) => unreachable!("regression has the dual solver"),
        };
        let problem = Problem { data, labels, weights, outputs: instances.outputs, hidden: None };
        Ok(match (self.method, &self.link) {
            (Method::Perceptron(options), _) => {
                Predictor::Linear(train_perceptron(problem, options, job)?).into()
            }
            (Method::DecisionList(options), _) => {
                let without_bias = Problem { hidden: Some(data.rows.width() - 1), ..problem };
                Predictor::Rules(rules::learn(without_bias, options, job)?).into()
            }
            (_, Link::Factored(groups)) => maxent::train_factored(problem, groups, options, job)?.into(),
            _ => maxent::train(problem, options, job)?.into(),
        })
    }

    /// Trains on all instances, under the strength that is given or else the best on held-out data. The
    /// calibration is not applied yet.
    pub fn learn(&self) -> Result<(Learned, Calibration)> {
        if self.is_one_ascent() && self.solving.strength.is_none() {
            return self.search();
        }
        let Instances { data, weights, .. } = self.instances;
        let learned = self.fit(data, weights, self.solving.strength)?;
        let folds = if self.calibrates { self.folds() } else { Vec::new() };
        let score = |held_out: &Vec<usize>| {
            let fitted = self.fit(data, &self.instances.weights_without(held_out), learned.strength)?;
            Ok(scores_of(&fitted.predictor, data, held_out))
        };
        let held_out = HeldOut::join(folds.par_iter().map(score).collect::<Result<Vec<_>>>()?);
        let calibration = self.calibration(&held_out, 1.0);
        Ok((learned, calibration))
    }

    /// The calibration that the options ask for. The search for a softmax's scale starts at `scale`.
    pub fn calibration(&self, held_out: &HeldOut, scale: f64) -> Calibration {
        if self.calibrates {
            held_out.calibration(self.instances, &self.link, scale)
        } else {
            Calibration::default()
        }
    }

    /// The model of each fold goes from one strength to the next with the weights that it has. So does the model
    /// of all instances, beside them, which is therefore nearly done when the search ends.
    fn search(&self) -> Result<(Learned, Calibration)> {
        let Self { instances, job, .. } = *self;
        let Instances { data, weights, outputs, .. } = instances;
        let folds = self.folds();
        let held_out_weights: Vec<f32> = folds.iter().flatten().map(|&row| weights[row]).collect();
        let typical_weight = match held_out_weights.len() {
            0 => instances.unit,
            count => total_weight(&held_out_weights) / count as f64,
        };
        let share = if self.link == Link::Softmax { FIRST_SOFTMAX_STRENGTH } else { FIRST_STRENGTH };
        let guess = share * instances.spread() * typical_weight;
        let options_at = |steps: i32| MaxentOptions {
            strength: Some(strength_at(guess, steps.into())),
            ..self.solving.clone()
        };
        if folds.is_empty() {
            return Ok((self.fit(data, weights, options_at(0).strength)?, Calibration::default()));
        }
        job.begin("choosing the strength", 0);
        let start = |fold: usize| {
            self.ascent(data, &instances.weights_without(folds.get(fold).map_or(&[], |rows| rows)))
        };
        let mut ascents: Vec<Ascent> =
            (0..folds.len() + 1).into_par_iter().map(start).collect::<Result<_>>()?;
        let mut train = |options: &MaxentOptions| -> Result<HeldOut> {
            let train = |(fold, ascent): (usize, &mut Ascent)| {
                ascent.train(options, job)?;
                let held_out = folds.get(fold).map_or(&[][..], |rows| rows);
                Ok(HeldOut::new(held_out, *outputs, |row, scores| ascent.scores(row, scores)))
            };
            Ok(HeldOut::join(
                ascents.par_iter_mut().enumerate().with_max_len(1).map(train).collect::<Result<Vec<_>>>()?,
            ))
        };
        let mut scale = 1.0;
        let walk = Walk::downhill(MIN_GAIN, |steps| {
            let tolerance = self.solving.tolerance.max(SEARCH_TOLERANCE);
            let held_out = train(&MaxentOptions { tolerance, ..options_at(steps) })?;
            Ok(held_out.trial(instances, &self.link, &mut scale))
        })?;
        job.begin("training", 0);
        let held_out = train(&options_at(walk.settled(MIN_GAIN / 2.0)))?;
        let whole = ascents.swap_remove(folds.len());
        drop(ascents);
        let (solution, calibration) = join(|| whole.into_solution(), || self.calibration(&held_out, scale));
        Ok((solution.into(), calibration))
    }
}

/// What a predictor gives the rows of `data` that were `held_out`.
pub fn scores_of(predictor: &Predictor, data: &Data, held_out: &[usize]) -> HeldOut {
    HeldOut::new(held_out, predictor.outputs(), |row, scores| {
        cpu::dispatch(
            #[inline(always)]
            || predictor.scores(data.rows.row(row), scores),
        );
    })
}
