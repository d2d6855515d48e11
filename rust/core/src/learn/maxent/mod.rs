//! Conditional maximum entropy: `p(y|x) = exp(sum_a x_a l_ay) / Z(x)`.
//!
//! A column `a` of the data is an attribute, and a feature is an attribute with an output. Every
//! solver minimises the same objective: the weighted negative log-likelihood in nats, plus the
//! prior's penalty.

mod dual;
mod factored;
mod features;
mod objective;
mod options;
mod scaling;
mod scgis;
mod tune;
mod weights;

use std::sync::OnceLock;
use std::time::Instant;

pub use factored::{balanced_groups, factored_softmax, train_factored, train_independent};
pub use features::GoodTuring;
pub use options::{MaxentOptions, Pairs, Prior, Solver};
pub use weights::{Weights, softmax};

use crate::Result;
use crate::base::runtime::Job;
use crate::base::runtime::math::ln;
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
    /// See the fields.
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
    /// The output of each.
    pub labels: &'a [u32],
    /// How much each counts. Zero leaves it out.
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

/// A trained model, and how its training went.
pub struct Solution {
    /// The weights.
    pub weights: Weights,
    /// The prior's strength, as given or as chosen.
    pub strength: Option<f64>,
    /// The seconds and the objective after each iteration.
    pub trace: Vec<(f64, f64)>,
    /// Whether training met its tolerance within the allowed iterations.
    pub converged: bool,
}

/// Trains, after choosing the strength on held-out data if the prior needs one and none is given.
pub fn train(problem: Problem, options: &MaxentOptions, job: &Job) -> Result<Solution> {
    solve(problem, &tune::with_strength(&[problem], options, job)?, job)
}

fn solve(problem: Problem, options: &MaxentOptions, job: &Job) -> Result<Solution> {
    let (mass, total) =
        (problem.label_weights(), problem.weights.iter().map(|&weight| f64::from(weight)).sum::<f64>());
    let entropy: f64 = mass.iter().filter(|&&own| own > 0.0).map(|own| own * ln(total / own)).sum();
    let scale = entropy.max(total / problem.weights.len().max(1) as f64);
    let mut run = Run { options, job, scale, start: Instant::now(), trace: Vec::new(), converged: false };
    let weights = match options.solver() {
        Solver::Dual => dual::solve(problem, &mut run)?,
        solver => {
            let objective = Objective::new(problem, options);
            let values = match solver {
                Solver::Scgis => scgis::solve(&objective, &mut run)?,
                Solver::Lbfgs => objective.solve_by_lbfgs(&mut run)?,
                _ => scaling::solve(&objective, solver == Solver::Iis, &mut run)?,
            };
            objective.features.to_weights(&values)
        }
    };
    Ok(Solution { weights, strength: options.strength, trace: run.trace, converged: run.converged })
}

/// Counts a solver's iterations and says when to stop.
struct Run<'a> {
    options: &'a MaxentOptions,
    job: &'a Job,
    /// The objective of the best model without attributes. Unlike the objective itself, it does not
    /// vanish on separable data.
    scale: f64,
    start: Instant,
    trace: Vec<(f64, f64)>,
    converged: bool,
}

impl Run<'_> {
    fn is_negligible(&self, gain: f64) -> bool {
        gain <= self.options.tolerance * self.scale
    }

    /// Whether the last `span` iterations together changed the objective by next to nothing.
    fn is_flat(&self, objective: f64, span: usize) -> bool {
        let earlier = self.trace.len().checked_sub(span).map(|at| self.trace[at].1);
        earlier.is_some_and(|earlier| self.is_negligible((earlier - objective).abs()))
    }

    /// Records an iteration, and tells whether to go on.
    fn next(&mut self, objective: f64, converged: bool) -> Result<bool> {
        self.trace.push((self.start.elapsed().as_secs_f64(), objective));
        self.converged = converged;
        self.job.advance(1)?;
        Ok(!converged && self.trace.len() < self.options.max_iterations)
    }
}
