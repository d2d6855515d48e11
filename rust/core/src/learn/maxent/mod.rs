//! Conditional maximum entropy (Goodman 2002; Goodman 2004): `p(y|x) = exp(sum_a x_a l_ay) / Z(x)`.
//!
//! A column `a` of the data is an attribute, and a feature is an attribute with an output. Every
//! solver minimises the same objective: the weighted negative log-likelihood in nats, plus the
//! prior's penalty.

mod dual;
mod factored;
mod features;
mod objective;
mod options;
mod packed;
mod scaling;
mod scgis;
mod truth;
mod tune;
mod weights;

use std::sync::OnceLock;
use std::time::Instant;

pub use dual::{Ascent, DualProblem};
pub use factored::{balanced_groups, factored_softmax, train_factored, train_independent};
pub use features::GoodTuring;
pub use options::{MaxentOptions, Pairs, Prior, Solver};
pub use packed::PackedWeights;
pub use truth::{Truth, total_weight};
pub use weights::{Weights, softmax};

use crate::Result;
use crate::base::runtime::Job;
use crate::base::sparse::Matrix;
use objective::Objective;

/// Instances as rows of attributes. Any number of problems can share them.
pub struct Data {
    /// The instances.
    pub rows: Matrix,
    /// The type of each attribute, for Good-Turing discounts; those past the end have type 0.
    pub types: Vec<u8>,
    columns: OnceLock<Matrix>,
}

impl Data {
    /// Takes the instances and the types of their attributes.
    pub fn new(rows: Matrix, types: Vec<u8>) -> Self {
        Self { rows, types, columns: OnceLock::new() }
    }

    /// For each attribute, the instances that have it.
    pub fn columns(&self) -> &Matrix {
        self.columns.get_or_init(|| self.rows.transpose())
    }
}

/// What is to be predicted from some [`Data`].
#[derive(Clone, Copy)]
pub struct Problem<'a> {
    /// The instances.
    pub data: &'a Data,
    /// The true output of each instance.
    pub labels: &'a [u32],
    /// How much each instance counts. Zero leaves it out.
    pub weights: &'a [f32],
    /// The number of outputs.
    pub outputs: usize,
    /// An attribute that must not be used.
    pub hidden: Option<usize>,
}

impl Problem<'_> {
    /// The total weight of each output's instances.
    pub fn label_weights(&self) -> Vec<f64> {
        let mut totals = vec![0.0; self.outputs];
        for (&label, &weight) in self.labels.iter().zip(self.weights) {
            totals[label as usize] += f64::from(weight);
        }
        totals
    }
}

/// The state of training after one iteration of a solver.
#[derive(Clone, Copy, Debug)]
pub struct Iteration {
    /// The time since the solver started.
    pub seconds: f64,
    /// The value of the objective.
    pub objective: f64,
}

/// A trained model, and how its training went.
pub struct Solution {
    /// The weights.
    pub weights: Weights,
    /// The prior's strength, as given or as chosen.
    pub strength: Option<f64>,
    /// The solver's iterations.
    pub trace: Vec<Iteration>,
    /// Whether training met its tolerance within the allowed iterations.
    pub converged: bool,
}

/// Trains, after choosing the strength on held-out data if the prior needs one and none is given.
///
/// ```
/// use corpuscle_core::base::{runtime::Job, sparse::Matrix};
/// use corpuscle_core::learn::maxent::{self, Data, MaxentOptions, Problem};
///
/// let mut rows = Matrix::new(2);
/// rows.push([(0, 1.0)]);
/// rows.push([(1, 1.0)]);
/// let data = Data::new(rows, Vec::new());
/// let problem = Problem { data: &data, labels: &[0, 1], weights: &[1.0, 1.0], outputs: 2, hidden: None };
/// let options = MaxentOptions { strength: Some(1.0), ..MaxentOptions::default() };
/// let solution = maxent::train(problem, &options, &Job::default())?;
/// let mut scores = [0.0; 2];
/// solution.weights.scores(data.rows.row(1), &mut scores);
/// assert!(scores[1] > scores[0]);
/// # Ok::<(), corpuscle_core::Error>(())
/// ```
pub fn train(problem: Problem, options: &MaxentOptions, job: &Job) -> Result<Solution> {
    solve(problem, &tune::with_strength(&[problem], options, job)?, job)
}

fn solve(problem: Problem, options: &MaxentOptions, job: &Job) -> Result<Solution> {
    let truth = Truth::Label(problem.labels.to_vec());
    if options.solver() == Solver::Dual {
        let Problem { data, outputs, hidden, weights, .. } = problem;
        let problem = DualProblem { rows: &data.rows, truth: &truth, outputs, hidden };
        let mut ascent = Ascent::new(problem, weights, options, job)?;
        ascent.train(options, job)?;
        return Ok(ascent.into_solution());
    }
    let mut progress = Progress::new(options, truth.loss_scale(problem.weights, problem.outputs), job);
    let objective = Objective::new(problem, options);
    let values = match options.solver() {
        Solver::Scgis => scgis::solve(&objective, &mut progress)?,
        Solver::Lbfgs => objective.solve_by_lbfgs(&mut progress)?,
        solver => scaling::solve(&objective, solver == Solver::Iis, &mut progress)?,
    };
    let weights = objective.features.to_weights(&values);
    Ok(Solution { weights, strength: options.strength, trace: progress.trace, converged: progress.converged })
}

/// Counts a solver's iterations and says when to stop.
struct Progress<'a> {
    options: &'a MaxentOptions,
    job: &'a Job,
    /// The objective of the best model without attributes. Unlike the objective itself, it does not
    /// vanish on separable data.
    scale: f64,
    start: Instant,
    trace: Vec<Iteration>,
    converged: bool,
}

impl<'a> Progress<'a> {
    fn new(options: &'a MaxentOptions, scale: f64, job: &'a Job) -> Self {
        Self { options, job, scale, start: Instant::now(), trace: Vec::new(), converged: false }
    }

    fn is_negligible(&self, gain: f64) -> bool {
        gain <= self.options.tolerance * self.scale
    }

    /// Whether the last `span` iterations together changed the objective by next to nothing.
    fn is_flat(&self, objective: f64, span: usize) -> bool {
        let earlier = self.trace.len().checked_sub(span).map(|index| self.trace[index].objective);
        earlier.is_some_and(|earlier| self.is_negligible((earlier - objective).abs()))
    }

    /// Records an iteration, and tells whether to go on.
    fn record(&mut self, objective: f64, converged: bool) -> Result<bool> {
        self.trace.push(Iteration { seconds: self.start.elapsed().as_secs_f64(), objective });
        self.converged = converged;
        self.job.advance(1)?;
        Ok(!converged && self.trace.len() < self.options.max_iterations)
    }
}
