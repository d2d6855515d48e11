//! The scores of all instances, which each step patches along its column.

use crate::Result;
use crate::base::runtime::math::ln;
use crate::base::runtime::parallel::prelude::*;
use crate::base::runtime::{Buffer, Job};
use crate::base::sparse::SparseRow;
use crate::learn::maxent::objective::Objective;

/// No stored probability is lower, so that each can be divided by.
const MIN_PROBABILITY: f32 = 1e-20;
/// The floats in a SIMD vector.
const VECTOR: usize = 8;
/// The instances in one piece of parallel work.
const ROWS_PER_PIECE: usize = 512;

#[derive(Clone, Copy)]
struct Instance {
    /// The normaliser: the sum of the instance's `exp_scores`.
    z: f64,
    weight: f64,
}

/// The sums of a feature over the instances, under the model.
pub struct Moments {
    pub expectation: f64,
    pub variance: f64,
}

/// Keeps `instances[j].z = sum_y exp_scores[j, y]`, where `exp_scores[j, y] / z = p(y | x_j)`.
pub struct Cache {
    outputs: usize,
    exp_scores: Buffer<f32>,
    instances: Vec<Instance>,
}

/// Makes `scores` sum to 1, and returns their sum as it is after rounding.
#[inline(always)]
fn normalise(scores: &mut [f32]) -> f64 {
    let scale = 1.0 / scores.iter().sum::<f32>().max(f32::MIN_POSITIVE);
    scores.iter_mut().for_each(|score| *score = (*score * scale).max(MIN_PROBABILITY));
    scores.iter().map(|&score| f64::from(score)).sum()
}

impl Cache {
    /// It needs a [`Self::refresh`] or a [`Self::copy_from`] before use.
    pub fn new(objective: &Objective, job: &Job) -> Result<Self> {
        let problem = objective.problem;
        let instance = |&weight: &f32| Instance { z: 0.0, weight: f64::from(weight) };
        Ok(Self {
            outputs: problem.outputs,
            exp_scores: job.buffer(problem.labels.len() * problem.outputs)?,
            instances: problem.weights.iter().map(instance).collect(),
        })
    }

    /// Calls `fill` in parallel with the number and the scores of each instance, and normalises those.
    fn rewrite<S: Default>(&mut self, fill: impl Fn(&mut S, usize, &mut [f32]) + Sync) {
        let outputs = self.outputs;
        let pieces = self.exp_scores.par_chunks_mut(ROWS_PER_PIECE * outputs);
        pieces.zip(self.instances.par_chunks_mut(ROWS_PER_PIECE)).enumerate().for_each(
            |(piece, (scores, instances))| {
                let mut scratch = S::default();
                for ((row, scores), instance) in
                    (piece * ROWS_PER_PIECE..).zip(scores.chunks_exact_mut(outputs)).zip(instances)
                {
                    fill(&mut scratch, row, scores);
                    instance.z = normalise(scores);
                }
            },
        );
    }

    /// Computes the scores afresh from `weights`.
    pub fn refresh(&mut self, objective: &Objective, weights: &[f64]) {
        self.rewrite(|probs: &mut Vec<f64>, row, scores| {
            probs.resize(scores.len(), 0.0);
            objective.distribution(row, weights, probs);
            scores.iter_mut().zip(probs).for_each(|(score, prob)| *score = *prob as f32);
        });
    }

    pub fn copy_from(&mut self, other: &Self) {
        self.exp_scores.copy_from_slice(&other.exp_scores);
        self.instances.copy_from_slice(&other.instances);
    }

    /// Takes over the steps that were made in each of `copies` since it was copied from this cache.
    pub fn merge(&mut self, copies: &[Self]) {
        self.rewrite(|products: &mut Vec<f64>, row, scores| {
            products.clear();
            products.extend(scores.iter().map(|&score| f64::from(score)));
            for copy in copies {
                let changed = &copy.exp_scores[row * scores.len()..];
                for ((product, &old), &new) in products.iter_mut().zip(&*scores).zip(changed) {
                    *product *= f64::from(new / old);
                }
            }
            let scale = 1.0 / products.iter().sum::<f64>().max(f64::MIN_POSITIVE);
            scores.iter_mut().zip(products).for_each(|(score, product)| *score = (*product * scale) as f32);
        });
    }

    pub fn loss(&self, labels: &[u32]) -> f64 {
        let loss = |(row, instance): (usize, &Instance)| {
            let score = self.exp_scores[row * self.outputs + labels[row] as usize];
            instance.weight * ln(instance.z / f64::from(score.max(f32::MIN_POSITIVE)))
        };
        self.instances.iter().enumerate().map(loss).sum()
    }

    /// The moments of the feature of `label` whose column has these `entries`.
    #[inline(always)]
    pub fn moments(&self, label: usize, entries: impl Iterator<Item = (usize, f32)>) -> Moments {
        let exp_scores = &self.exp_scores[label..];
        let mut sums = Moments { expectation: 0.0, variance: 0.0 };
        for (row, value) in entries {
            let Instance { z, weight } = self.instances[row];
            let value = f64::from(value);
            let prob = f64::from(exp_scores[row * self.outputs]) / z;
            let mass = weight * value * prob;
            sums.expectation += mass;
            sums.variance += mass * value * (1.0 - prob);
        }
        sums
    }

    /// Multiplies the scores of `label` along `column`.
    #[inline(always)]
    pub fn shift(&mut self, label: usize, column: SparseRow, factor: impl Fn(f32) -> f32) {
        let outputs = self.outputs;
        let exp_scores = &mut self.exp_scores[label..];
        let mut drifted = false;
        let out_of_range = |z: f64| !(1e-6..1e6).contains(&z);
        for (rows, values) in column.indices.chunks(VECTOR).zip(column.values.chunks(VECTOR)) {
            // The factors of a whole vector cost no more than one does.
            let padded: [f32; VECTOR] =
                std::array::from_fn(|index| values.get(index).copied().unwrap_or(0.0));
            let mut factors = [0.0; VECTOR];
            for index in 0..VECTOR {
                factors[index] = factor(padded[index]);
            }
            for (&row, factor) in rows.iter().zip(factors) {
                let score = &mut exp_scores[row as usize * outputs];
                let old = *score;
                let z = &mut self.instances[row as usize].z;
                *score = old * factor;
                *z += f64::from(*score) - f64::from(old);
                drifted |= out_of_range(*z);
            }
        }
        // Such a `z` goes back to 1, before it overflows or rounding swamps it.
        for (row, _) in column.entries().take(if drifted { usize::MAX } else { 0 }) {
            if out_of_range(self.instances[row].z) {
                self.instances[row].z = normalise(&mut self.exp_scores[row * outputs..][..outputs]);
            }
        }
    }
}
