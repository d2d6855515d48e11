//! Weights for the pairs of attribute and label that occur, for models with very many labels.
//!
//! An instance has residuals only for its labels and its rivals: the outputs that scored highest at one of its
//! visits. So memory follows the data, and not attributes or instances times labels.

use super::bayes::prior_means;
use super::lanes::{LANES, greatest};
use super::step::{Answer, Shares, Step};
use super::{DualProblem, Visit};
use crate::Result;
use crate::base::runtime::cpu::prefetch;
use crate::base::runtime::math::first_greatest;
use crate::base::runtime::{Buffer, Job};
use crate::learn::maxent::{Truth, Weights};

/// The most new rivals that an instance gets in one visit.
const NEW_RIVALS: usize = 7;
/// An attribute that occurs with one in so many labels gets a weight for all, which is faster to add up.
const FULL_FROM_ONE_IN: usize = 4;

#[derive(Clone, Copy)]
struct Residual {
    output: u32,
    value: f32,
}

/// Where an attribute's weights are.
#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
struct Span {
    start: usize,
    len: usize,
}

pub struct SparseTable<'a> {
    problem: DualProblem<'a>,
    spans: Buffer<Span>,
    /// The output of each weight. A span with all outputs has them in order.
    labels: Buffer<u32>,
    values: Buffer<f32>,
    /// The prior's mean of each weight.
    means: Vec<f32>,
    residuals: Vec<Vec<Residual>>,
    step: Step,
    /// For the visited instance: the score of every output, and the change of each, which is zero between visits.
    scores: Vec<f32>,
    changes: Vec<f32>,
    /// The outputs that the visit weighs, the true ones first.
    candidates: Vec<Residual>,
    /// The numbers from 0 up: where the true outputs are among the candidates.
    positions: Vec<u32>,
}

impl<'a> SparseTable<'a> {
    pub fn new(problem: DualProblem<'a>, weights: &[f32], job: &Job) -> Result<Self> {
        let outputs = problem.outputs;
        let seen = prior_means(problem, weights, job)?;
        let mut spans = job.buffer::<Span>(seen.height())?;
        let mut size = 0;
        for (span, row) in spans.iter_mut().zip(seen.rows()) {
            let is_full = FULL_FROM_ONE_IN * row.indices.len() >= outputs;
            *span = Span { start: size, len: if is_full { outputs } else { row.indices.len() } };
            size += span.len;
        }
        let mut labels = job.buffer(size)?;
        let mut values = job.buffer(size)?;
        let positions: Vec<u32> = (0..outputs as u32).collect();
        for (&Span { start, len }, row) in spans.iter().zip(seen.rows()) {
            if len == outputs {
                labels[start..][..len].copy_from_slice(&positions);
                row.entries().for_each(|(label, mean)| values[start + label] = mean);
            } else {
                labels[start..][..len].copy_from_slice(row.indices);
                values[start..][..len].copy_from_slice(row.values);
            }
        }
        Ok(Self {
            problem,
            spans,
            labels,
            means: values.to_vec(),
            values,
            residuals: vec![Vec::new(); weights.len()],
            step: Step::default(),
            scores: vec![f32::MIN; outputs.next_multiple_of(LANES)],
            changes: vec![0.0; outputs],
            candidates: Vec::new(),
            positions,
        })
    }

    pub fn scale_residuals(&mut self, factor: f32) {
        self.residuals.iter_mut().flatten().for_each(|residual| residual.value *= factor);
    }

    pub fn scale_weights(&mut self, factor: f32) {
        for (value, mean) in self.values.iter_mut().zip(&self.means) {
            *value = mean + factor * (*value - mean);
        }
    }

    /// The squared distance of the weights from the prior's mean.
    pub fn norm(&self) -> f64 {
        self.values
            .iter()
            .zip(&self.means)
            .map(|(value, mean)| f64::from((value - mean) * (value - mean)))
            .sum()
    }

    #[inline(always)]
    pub fn scores(&self, row: usize, scores: &mut [f32]) {
        let instance = self.problem.rows.row(row);
        instance.indices.iter().for_each(|&attribute| prefetch(&self.spans, attribute as usize));
        for &attribute in instance.indices {
            let start = self.spans[attribute as usize].start;
            prefetch(&self.labels, start);
            prefetch(&self.values, start);
        }
        scores.fill(0.0);
        for (attribute, value) in instance.entries() {
            let Span { start, len } = self.spans[attribute];
            let weights = &self.values[start..][..len];
            if len == scores.len() {
                scores.iter_mut().zip(weights).for_each(|(score, weight)| *score += value * weight);
            } else {
                for (&label, weight) in self.labels[start..].iter().zip(weights) {
                    scores[label as usize] += value * weight;
                }
            }
        }
    }

    pub fn into_weights(self) -> Weights {
        let row = |&Span { start, len }| {
            self.labels[start..][..len].iter().copied().zip(self.values[start..].iter().copied())
        };
        Weights::from_rows(self.problem.outputs, self.spans.iter().map(row))
    }

    #[inline(always)]
    pub fn visit(&mut self, Visit { row, rate, response, .. }: Visit) -> Shares {
        let mut scores = std::mem::take(&mut self.scores);
        self.scores(row, &mut scores[..self.problem.outputs]);
        self.scores = scores;
        self.choose_candidates(row);
        let answer = match self.problem.truth {
            Truth::Label(_) => Answer::Label(0),
            truth => Answer::Labels(&self.positions[..truth.labels(row).len()]),
        };
        let shares = self.step.take(answer, response);
        for (candidate, &change) in self.candidates.iter_mut().zip(self.step.changes.as_flattened()) {
            candidate.value += change;
            self.changes[candidate.output as usize] = rate as f32 * change;
        }
        self.residuals[row].clear();
        self.residuals[row].extend(self.candidates.iter().filter(|candidate| candidate.value != 0.0));
        self.candidates.retain(|candidate| self.changes[candidate.output as usize] != 0.0);
        if !self.candidates.is_empty() {
            self.update(row);
        }
        self.candidates.iter().for_each(|candidate| self.changes[candidate.output as usize] = 0.0);
        shares
    }

    /// Puts the true outputs, the rivals so far and the best of the others into the step.
    #[inline(always)]
    fn choose_candidates(&mut self, row: usize) {
        let labels = self.problem.truth.labels(row);
        self.candidates.clear();
        self.candidates.extend(labels.iter().map(|&output| Residual { output, value: 0.0 }));
        for &residual in &self.residuals[row] {
            match labels.binary_search(&residual.output) {
                Ok(position) => self.candidates[position] = residual,
                Err(_) => self.candidates.push(residual),
            }
        }
        self.step.resize(self.problem.outputs.min(self.candidates.len() + NEW_RIVALS));
        self.step.changes.fill([0.0; LANES]);
        for position in 0..self.problem.outputs.min(self.candidates.len() + NEW_RIVALS) {
            if position == self.candidates.len() {
                let best = greatest(&self.scores);
                let part = self.scores.as_chunks::<LANES>().0.iter().position(|part| greatest(part) == best);
                let first = LANES * part.unwrap_or(0);
                let output = (first + first_greatest(&self.scores[first..first + LANES])) as u32;
                self.candidates.push(Residual { output, value: 0.0 });
            }
            let Residual { output, value } = self.candidates[position];
            let score = std::mem::replace(&mut self.scores[output as usize], f32::MIN);
            self.step.scores.as_flattened_mut()[position] = score;
            self.step.changes.as_flattened_mut()[position] = value;
        }
    }

    /// Adds the changes of the candidates to the weights that there are.
    #[inline(always)]
    fn update(&mut self, row: usize) {
        for (attribute, value) in self.problem.rows.row(row).entries() {
            let Span { start, len } = self.spans[attribute];
            let weights = &mut self.values[start..][..len];
            if len == self.changes.len() {
                for output in self.candidates.iter().map(|candidate| candidate.output as usize) {
                    weights[output] += value * self.changes[output];
                }
            } else {
                for (&label, weight) in self.labels[start..].iter().zip(weights) {
                    *weight += value * self.changes[label as usize];
                }
            }
        }
    }
}
