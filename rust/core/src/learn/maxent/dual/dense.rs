//! A weight for every attribute and output, in one table.

use super::lanes::{LANES, Lanes, add, dot};
use super::step::{Answer, Shares, Step};
use super::{DualProblem, Visit};
use crate::Result;
use crate::base::runtime::cpu::prefetch;
use crate::base::runtime::{Buffer, Job};
use crate::base::sparse::SparseRow;
use crate::learn::maxent::weights::{prefetch_rows, table_scores};
use crate::learn::maxent::{Truth, Weights};

pub struct DenseTable<'a> {
    pub problem: DualProblem<'a>,
    /// The number of vectors for each attribute, and for each instance.
    stride: usize,
    weights: Buffer<Lanes>,
    residuals: Buffer<Lanes>,
    /// The squared norm of the weights.
    pub norm: f64,
    step: Step,
    /// The vectors of a visit's change that are not zero, each after its index in a row.
    changes: Vec<(usize, Lanes)>,
}

impl<'a> DenseTable<'a> {
    pub fn new(problem: DualProblem<'a>, job: &Job) -> Result<Self> {
        let stride = problem.outputs.div_ceil(LANES);
        let mut step = Step::default();
        step.resize(problem.outputs);
        Ok(Self {
            problem,
            stride,
            weights: job.buffer(problem.rows.width() * stride)?,
            residuals: job.buffer(problem.rows.height() * stride)?,
            norm: 0.0,
            step,
            changes: Vec::new(),
        })
    }

    pub fn scale_residuals(&mut self, factor: f32) {
        self.residuals.as_flattened_mut().iter_mut().for_each(|residual| *residual *= factor);
    }

    pub fn scale_weights(&mut self, factor: f32) {
        self.weights.as_flattened_mut().iter_mut().for_each(|weight| *weight *= factor);
        self.norm *= f64::from(factor * factor);
    }

    /// Takes as many `weights` for each attribute as there are outputs.
    pub fn set_weights(&mut self, weights: &[f64]) {
        let rows = self.weights.as_flattened_mut().chunks_mut(self.stride * LANES);
        for (row, new) in rows.zip(weights.chunks(self.problem.outputs)) {
            row.iter_mut().zip(new).for_each(|(weight, &new)| *weight = new as f32);
        }
    }

    #[inline(always)]
    pub fn scores(&self, row: usize, scores: &mut [f32]) {
        let entries = self.problem.rows.row(row);
        prefetch_rows(self.weights.as_flattened(), self.stride * LANES, entries.indices);
        table_scores(self.weights.as_flattened(), self.stride * LANES, entries, scores);
    }

    pub fn into_weights(self) -> Weights {
        Weights::dense(self.problem.outputs, self.stride * LANES, self.weights.flatten())
    }

    #[inline(always)]
    pub fn visit(&mut self, visit: Visit) -> Shares {
        let Visit { row, rate, norm, response, upcoming: [next, after] } = visit;
        let stride = self.stride;
        let entries = self.problem.rows.row(row);
        table_scores(
            self.weights.as_flattened(),
            stride * LANES,
            entries,
            self.step.scores.as_flattened_mut(),
        );
        self.prefetch_instances(next, after);

        let residuals = &mut self.residuals[row * stride..][..stride];
        self.step.changes.copy_from_slice(residuals);
        let answer = match self.problem.truth {
            Truth::Label(labels) => Answer::Label(labels[row] as usize),
            Truth::Labels(sets) => Answer::Labels(sets.row(row).indices),
            Truth::Score(scores) => Answer::Score(scores[row]),
        };
        let shares = self.step.take(answer, response);
        let change = self.step.changes.as_flattened();
        let score_change = f64::from(dot(change, self.step.scores.as_flattened()));
        self.norm += 2.0 * rate * score_change + rate * rate * norm * f64::from(dot(change, change));
        self.changes.clear();
        for (part, &change) in
            self.step.changes.iter().enumerate().filter(|&(_, change)| *change != [0.0; LANES])
        {
            add(&mut residuals[part], 1.0, change);
            self.changes.push((part, change));
        }
        self.update(entries, rate as f32);
        shares
    }

    /// Adds the changes to the weights of each attribute, as many at a time as stay in registers.
    #[inline(always)]
    fn update(&mut self, instance: SparseRow, rate: f32) {
        let table = &mut *self.weights;
        let stride = self.stride;
        let hidden = self.problem.hidden;
        for group in self.changes.chunks(4) {
            let visible = instance.entries().filter(|&(attribute, _)| hidden != Some(attribute));
            let rows = visible.map(|(attribute, value)| (attribute, value * rate));
            match *group {
                [a] => add_to_rows(table, stride, rows, [a]),
                [a, b] => add_to_rows(table, stride, rows, [a, b]),
                [a, b, c] => add_to_rows(table, stride, rows, [a, b, c]),
                [a, b, c, d] => add_to_rows(table, stride, rows, [a, b, c, d]),
                _ => unreachable!("a group has one to four changes"),
            }
        }
    }

    /// Starts loading the weights of the `next` instance, and the attributes of the one `after` it.
    #[inline(always)]
    fn prefetch_instances(&self, next: usize, after: usize) {
        let rows = self.problem.rows;
        let stride = self.stride;
        let SparseRow { indices, values } = rows.row(after);
        for start in (0..indices.len() + 15).step_by(16) {
            prefetch(indices, start);
            prefetch(values, start);
        }
        (0..stride).step_by(2).for_each(|part| prefetch(&self.residuals, next * stride + part));
        prefetch_rows(self.weights.as_flattened(), stride * LANES, rows.row(next).indices);
    }
}

#[inline(always)]
fn add_to_rows<const N: usize>(
    table: &mut [Lanes],
    stride: usize,
    rows: impl Iterator<Item = (usize, f32)>,
    changes: [(usize, Lanes); N],
) {
    // Checked once here, the parts need no check in the loop.
    assert!(changes.iter().all(|&(part, _)| part < stride));
    for (attribute, factor) in rows {
        let row = &mut table[attribute * stride..][..stride];
        changes.iter().for_each(|&(part, change)| add(&mut row[part], factor, change));
    }
}
