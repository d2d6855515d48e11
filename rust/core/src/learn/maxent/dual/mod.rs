//! Dual coordinate ascent for the Gaussian prior (Shalev-Shwartz and Zhang 2013).
//!
//! Each instance has a residual for each output: the right answer less its own prediction `q`. The weights are
//! the prior's mean plus `sum_j w_j x_j residual_j / strength`. A visit gives one instance the best `q` with all
//! the others fixed. On text, where attributes outnumber instances, that takes under ten passes. Most of the
//! duality gap lies in a few instances, so the others are skipped in some passes. Where instances outnumber
//! attributes the ascent can stall, and [`primal`] takes over.

mod bayes;
mod dense;
mod lanes;
mod primal;
mod sparse;
mod step;

use super::{Iteration, MaxentOptions, Pairs, Progress, Solution, Truth};
use crate::Result;
use crate::base::runtime::cpu::dispatch;
use crate::base::runtime::{Job, Random};
use crate::base::sparse::Matrix;
use dense::DenseTable;
use primal::WeightedRow;
use sparse::SparseTable;
use step::{Response, Shares};

/// An instance is skipped while its duality gap is under this share of the mean gap.
const SKIP_BELOW: f64 = 0.25;
/// The most passes in a row in which an instance is skipped.
const MAX_SKIPS: u32 = 3;
/// With fewer instances than this, skipping saves nothing.
const MIN_INSTANCES_TO_SKIP: usize = 2000;
/// Skipping ends when the duality gap is within this many tolerances.
const FINAL_TOLERANCES: f64 = 3.0;
/// The ascent has stalled if the objective is flat while the gap is over this many tolerances, or after so many passes.
const STALLED_TOLERANCES: f64 = 10.0;
const STALLED_PASSES: usize = 40;
/// L-BFGS needs many copies of the weights, so it takes over only from tables with at most this many.
const MAX_PRIMAL_WEIGHTS: usize = 1 << 16;

/// Instances and their answers. The last attribute is the bias.
#[derive(Clone, Copy)]
pub struct DualProblem<'a> {
    /// The instances.
    pub rows: &'a Matrix,
    /// Their answers, whose kind decides the loss: softmax, logistic for each output, or squared.
    pub truth: &'a Truth,
    /// The number of outputs.
    pub outputs: usize,
    /// An attribute that must not be used.
    pub hidden: Option<usize>,
}

struct Instance {
    row: usize,
    weight: f64,
    /// The squared norm of its attributes.
    norm: f64,
    /// As of its last visit, without its weight.
    shares: Shares,
    /// The passes since its last visit.
    skips: u32,
}

#[derive(Clone, Copy)]
struct Visit {
    row: usize,
    /// The instance's weight over the strength.
    rate: f64,
    norm: f64,
    response: Response,
    /// The rows of the next two visits.
    upcoming: [usize; 2],
}

enum Table<'a> {
    Dense(DenseTable<'a>),
    Sparse(SparseTable<'a>),
}

/// A model in training, which can go on under another strength.
pub struct Ascent<'a> {
    table: Table<'a>,
    instances: Vec<Instance>,
    /// See [`Progress::scale`].
    scale: f64,
    /// The strength under which the weights follow from the residuals, once there are any.
    strength: Option<f64>,
    random: Random,
    /// How the last training went.
    trace: Vec<Iteration>,
    converged: bool,
    /// Whether L-BFGS has taken over, so that the weights no longer follow from the residuals.
    has_stalled: bool,
}

impl<'a> Ascent<'a> {
    /// The model of the prior alone, for the instances whose `weights` are not zero.
    pub fn new(
        problem: DualProblem<'a>,
        weights: &[f32],
        options: &MaxentOptions,
        job: &Job,
    ) -> Result<Self> {
        let table = match options.pairs {
            Pairs::Bayes => Table::Sparse(SparseTable::new(problem, weights, job)?),
            _ => Table::Dense(DenseTable::new(problem, job)?),
        };
        let instance = |(row, &weight): (usize, &f32)| {
            let entries = problem.rows.row(row);
            let hidden = problem
                .hidden
                .and_then(|hidden| entries.entries().find(|&(attribute, _)| attribute == hidden));
            let hidden = hidden.map_or(0.0, |(_, value)| f64::from(value));
            let norm = entries.squared_norm() - hidden * hidden;
            Instance { row, weight: weight.into(), norm, shares: Shares::default(), skips: 0 }
        };
        Ok(Self {
            table,
            instances: weights
                .iter()
                .enumerate()
                .filter(|&(_, &weight)| weight > 0.0)
                .map(instance)
                .collect(),
            scale: problem.truth.loss_scale(weights, problem.outputs),
            strength: None,
            random: Random::new(options.seed, 0),
            trace: Vec::new(),
            converged: false,
            has_stalled: false,
        })
    }

    /// Keeps the weights under a weaker prior, and the residuals under a stronger one. Either way the other
    /// shrinks, so that each `q` is still a distribution.
    fn set_strength(&mut self, strength: f64) {
        let ratio = self.strength.replace(strength).map_or(1.0, |earlier| strength / earlier) as f32;
        match &mut self.table {
            Table::Dense(table) if ratio < 1.0 => table.scale_residuals(ratio),
            Table::Dense(table) if ratio > 1.0 => table.scale_weights(1.0 / ratio),
            Table::Sparse(table) if ratio < 1.0 => table.scale_residuals(ratio),
            Table::Sparse(table) if ratio > 1.0 => table.scale_weights(1.0 / ratio),
            _ => {}
        }
    }

    /// Trains under the options' strength, from the weights so far.
    pub fn train(&mut self, options: &MaxentOptions, job: &Job) -> Result<()> {
        let strength = options.strength.unwrap_or(1.0);
        self.set_strength(strength);
        let mut progress = Progress::new(options, self.scale, job);
        self.has_stalled = self.has_stalled || self.ascend(strength, &mut progress)?;
        if let (Table::Dense(table), true) = (&mut self.table, self.has_stalled) {
            let weighted = |&Instance { row, weight, .. }: &Instance| WeightedRow { row, weight };
            let instances: Vec<_> = self.instances.iter().map(weighted).collect();
            table.set_weights(&primal::minimise(table.problem, &instances, strength, &mut progress)?);
        }
        self.trace = progress.trace;
        self.converged = progress.converged;
        Ok(())
    }

    /// Makes passes until training ends, or until it stalls and L-BFGS should take over, which is the result.
    fn ascend(&mut self, strength: f64, progress: &mut Progress) -> Result<bool> {
        let Progress { options, job, .. } = *progress;
        let is_small = matches!(&self.table, Table::Dense(table)
            if table.problem.rows.width() * table.problem.outputs <= MAX_PRIMAL_WEIGHTS);
        let mut is_skipping = self.instances.len() >= MIN_INSTANCES_TO_SKIP;
        let mut min_gap = f64::MIN;
        loop {
            let order = self.next_order(if is_skipping { min_gap } else { f64::MIN });
            self.pass(&order, strength, options.tolerance, job)?;
            let total = |share: fn(Shares) -> f64| -> f64 {
                self.instances.iter().map(|instance| instance.weight * share(instance.shares)).sum()
            };
            let gap = total(|shares| shares.gap);
            let norm = match &self.table {
                Table::Dense(table) => table.norm,
                Table::Sparse(table) => table.norm(),
            };
            // Each loss is that of the instance's last visit, so their sum is an estimate.
            let objective = total(|shares| shares.loss) + strength / 2.0 * norm;
            let flat = progress.is_flat(objective, 1);
            let visited_all = order.len() == self.instances.len();
            // Only a pass over all instances can tell that training is done, so near the end none is skipped.
            is_skipping &= !flat && !progress.is_negligible(gap / FINAL_TOLERANCES);
            min_gap = SKIP_BELOW * gap / self.instances.len() as f64;
            let is_slow = (visited_all && flat) || progress.trace.len() >= STALLED_PASSES;
            let stalls = is_small && is_slow && !progress.is_negligible(gap / STALLED_TOLERANCES);
            let is_done = !stalls && visited_all && (flat || progress.is_negligible(gap));
            let goes_on = progress.record(objective, is_done)?;
            if stalls || !goes_on {
                return Ok(goes_on);
            }
        }
    }

    /// The instances of the next pass. Those whose gap is under `min_gap` may be left out.
    fn next_order(&mut self, min_gap: f64) -> Vec<usize> {
        self.random.shuffle(&mut self.instances);
        let mut order = Vec::with_capacity(self.instances.len());
        for (index, instance) in self.instances.iter_mut().enumerate() {
            let is_skipped = instance.weight * instance.shares.gap < min_gap && instance.skips < MAX_SKIPS;
            instance.skips = if is_skipped { instance.skips + 1 } else { 0 };
            order.extend((!is_skipped).then_some(index));
        }
        order
    }

    fn pass(&mut self, order: &[usize], strength: f64, tolerance: f64, job: &Job) -> Result<()> {
        // A change that moves the visited instance's score by less than this is not made.
        let negligible = (40.0 * tolerance).clamp(1e-7, 0.05);
        for (position, &index) in order.iter().enumerate() {
            let Instance { row, weight, norm, .. } = self.instances[index];
            let rate = weight / strength;
            let response = Response {
                stiffness: (rate * norm).clamp(1e-12, 1e20) as f32,
                min_change: (negligible / (1.0 + rate * norm)) as f32,
            };
            let upcoming = [1, 2]
                .map(|ahead| order.get(position + ahead).map_or(row, |&index| self.instances[index].row));
            let visit = Visit { row, rate, norm, response, upcoming };
            self.instances[index].shares = match &mut self.table {
                Table::Dense(table) => dispatch(
                    #[inline(always)]
                    || table.visit(visit),
                ),
                Table::Sparse(table) => dispatch(
                    #[inline(always)]
                    || table.visit(visit),
                ),
            };
            job.check()?;
        }
        Ok(())
    }

    /// Fills `scores` with those of the problem's instance `row`.
    pub fn scores(&self, row: usize, scores: &mut [f32]) {
        dispatch(
            #[inline(always)]
            || match &self.table {
                Table::Dense(table) => table.scores(row, scores),
                Table::Sparse(table) => table.scores(row, scores),
            },
        );
    }

    /// The model as it is now.
    pub fn into_solution(self) -> Solution {
        let weights = match self.table {
            Table::Dense(table) => table.into_weights(),
            Table::Sparse(table) => table.into_weights(),
        };
        Solution { weights, strength: self.strength, trace: self.trace, converged: self.converged }
    }
}
