//! The objective and its gradient, for the solvers that work on the weights themselves.

use crate::base::runtime::parallel::prelude::*;

use super::features::Features;
use super::{MaxentOptions, Prior, Problem, Progress, softmax};
use crate::Result;
use crate::base::runtime::{Job, split_lengths};
use crate::base::sparse::SparseRow;
use crate::learn::optim::{L1Penalty, Lbfgs};

/// Instances or attributes in one piece of parallel work.
const PIECE_SIZE: usize = 256;

pub struct Objective<'a> {
    pub problem: Problem<'a>,
    pub features: Features,
    /// The Gaussian prior's `1 / sigma^2`, or 0.
    pub precision: f64,
    non_negative: bool,
}

impl<'a> Objective<'a> {
    pub fn new(problem: Problem<'a>, options: &MaxentOptions) -> Self {
        let precision = options.strength.filter(|_| options.prior == Prior::Gaussian).unwrap_or(0.0);
        Self {
            problem,
            features: Features::new(problem, options),
            precision,
            non_negative: options.prior.is_non_negative(),
        }
    }

    pub fn lasso(&self) -> Option<L1Penalty<'_>> {
        (!self.features.rates.is_empty())
            .then_some(L1Penalty { rates: &self.features.rates, non_negative: self.non_negative })
    }

    fn gaussian_penalty(&self, weights: &[f64]) -> f64 {
        if self.precision == 0.0 {
            0.0
        } else {
            self.precision / 2.0 * weights.iter().map(|l| l * l).sum::<f64>()
        }
    }

    pub fn penalty(&self, weights: &[f64]) -> f64 {
        self.gaussian_penalty(weights) + self.lasso().map_or(0.0, |lasso| lasso.value(weights))
    }

    /// Fills `probs` with the distribution of one instance, and returns `-ln p` of its label.
    #[inline]
    pub fn distribution(&self, row: usize, weights: &[f64], probs: &mut [f64]) -> f64 {
        let entries = self.problem.data.rows.row(row).entries();
        let entries = entries.map(|(attribute, value)| (self.features.of(attribute), f64::from(value)));
        probs.fill(0.0);
        for (features, value) in entries {
            match (&mut *probs, &weights[features.clone()]) {
                ([a, b], [first, second]) => (*a, *b) = (*a + value * first, *b + value * second),
                (scores, feature_weights) if feature_weights.len() == scores.len() => {
                    scores
                        .iter_mut()
                        .zip(feature_weights)
                        .for_each(|(score, weight)| *score += value * weight);
                }
                (scores, feature_weights) => {
                    for (&label, weight) in self.features.labels[features].iter().zip(feature_weights) {
                        scores[label as usize] += value * weight;
                    }
                }
            }
        }
        let label_score = probs[self.problem.labels[row] as usize];
        softmax(probs) - label_score
    }

    /// Fills `mass` with each instance's distribution times its weight. Returns the loss.
    pub fn forward(&self, weights: &[f64], mass: &mut [f64], job: &Job) -> Result<f64> {
        let outputs = self.problem.outputs;
        let piece = |(piece, mass): (usize, &mut [f64])| {
            let mut loss = 0.0;
            for (row, probs) in (piece * PIECE_SIZE..).zip(mass.chunks_exact_mut(outputs)) {
                let weight = f64::from(self.problem.weights[row]);
                if weight > 0.0 {
                    loss += weight * self.distribution(row, weights, probs);
                    probs.iter_mut().for_each(|prob| *prob *= weight);
                }
            }
            job.check().map(|()| loss)
        };
        let losses: Vec<f64> =
            mass.par_chunks_mut(PIECE_SIZE * outputs).enumerate().map(piece).collect::<Result<_>>()?;
        Ok(losses.iter().sum())
    }

    /// Calls `work` in parallel for each attribute that has features, with those features' part of `values`.
    pub fn each_attribute<S: Default>(
        &self,
        values: &mut [f64],
        job: &Job,
        work: impl Fn(&mut S, usize, &mut [f64]) + Sync,
    ) -> Result<()> {
        let width = self.problem.data.rows.width();
        // The frequent attributes tend to come first, so the first pieces are short.
        let mut pieces = Vec::new();
        let mut first = 0;
        while first < width {
            let end = width.min(first + (first / 4).clamp(1, 4 * PIECE_SIZE));
            pieces.push(first..end);
            first = end;
        }
        let lengths = pieces
            .iter()
            .map(|piece| self.features.of(piece.end - 1).end - self.features.of(piece.start).start);
        split_lengths(values, lengths).into_par_iter().zip(pieces).with_max_len(1).try_for_each(
            |(mut values, piece)| {
                let mut scratch = S::default();
                for attribute in piece {
                    if let Some(attribute_values) = values
                        .split_off_mut(..self.features.of(attribute).len())
                        .filter(|attribute_values| !attribute_values.is_empty())
                    {
                        work(&mut scratch, attribute, attribute_values);
                    }
                }
                job.check()
            },
        )
    }

    /// The expectation of each feature of `attribute`, given the `mass` of [`Self::forward`].
    #[inline]
    pub fn expect(&self, attribute: usize, column: SparseRow, mass: &[f64], expected: &mut [f64]) {
        let outputs = self.problem.outputs;
        let labels = &self.features.labels[self.features.of(attribute)];
        let rows = column.entries().map(|(row, value)| (&mass[row * outputs..][..outputs], f64::from(value)));
        expected.fill(0.0);
        if let ([a, b], 2) = (&mut *expected, outputs) {
            (*a, *b) =
                rows.fold((0.0, 0.0), |(a, b), (mass, value)| (a + value * mass[0], b + value * mass[1]));
        } else if labels.len() == outputs {
            rows.for_each(|(mass, value)| {
                expected.iter_mut().zip(mass).for_each(|(sum, mass)| *sum += value * mass);
            });
        } else {
            for (mass, value) in rows {
                expected
                    .iter_mut()
                    .zip(labels)
                    .for_each(|(sum, &label)| *sum += value * mass[label as usize]);
            }
        }
    }

    pub fn solve_by_lbfgs(&self, progress: &mut Progress) -> Result<Vec<f64>> {
        let job = progress.job;
        let columns = self.problem.data.columns();
        let mut mass = job.buffer(self.problem.labels.len() * self.problem.outputs)?;
        let smooth = |weights: &[f64], gradient: &mut [f64]| {
            let loss = self.forward(weights, &mut mass, job)?;
            self.each_attribute(gradient, job, |(), attribute, gradient| {
                self.expect(attribute, columns.row(attribute), &mass, gradient);
                for (slope, feature) in gradient.iter_mut().zip(self.features.of(attribute)) {
                    *slope += self.precision * weights[feature] - self.features.observed[feature];
                }
            })?;
            Ok(loss + self.gaussian_penalty(weights))
        };
        let mut search = Lbfgs::new(vec![0.0; self.features.size()], self.lasso(), smooth)?;
        loop {
            search.step()?;
            if !progress.record(search.value, progress.is_flat(search.value, 5))? {
                return Ok(search.x);
            }
        }
    }
}
