//! Tuning the weights by which the best of each list of hypotheses is chosen.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::Result;
use crate::run::Job;

/// A feature that adds less than this share of its variance to the earlier ones is left out.
const REDUNDANT: f64 = 1e-6;

/// What to minimise, from the sums of the chosen hypotheses' statistics: for word errors, just those;
/// for BLEU, matches and lengths. Scale it so that one more wrong word costs about 1.
pub trait Loss: Fn(&[f64]) -> f64 + Sync {}
impl<F: Fn(&[f64]) -> f64 + Sync> Loss for F {}

/// How the weights are found.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Tuning {
    /// Powell's method with exact line searches, from several starts.
    Powell,
    /// L-BFGS on the loss of the expected statistics.
    Smooth,
}

/// Lists of hypotheses, each with features and statistics.
pub struct Lists {
    pub(super) dimensions: usize,
    pub(super) width: usize,
    features: Vec<f64>,
    statistics: Vec<f32>,
    pub(super) spans: Vec<Range<usize>>,
}

/// The features in a basis where, within lists, they are uncorrelated and of variance 1.
pub(super) struct Whitened<'a> {
    pub lists: &'a Lists,
    /// For each new feature, its value for each hypothesis.
    pub columns: Vec<Vec<f32>>,
    /// For each new feature, the weights of the old ones that make it.
    basis: Vec<Vec<f64>>,
}

impl Lists {
    /// For hypotheses with this many features and statistics.
    pub fn new(dimensions: usize, width: usize) -> Self {
        Self { dimensions, width, features: Vec::new(), statistics: Vec::new(), spans: Vec::new() }
    }

    /// Adds a list of finite features and statistics, hypothesis by hypothesis. Of equals, the first wins.
    ///
    /// # Panics
    /// If the two tell of different numbers of hypotheses.
    pub fn push(&mut self, features: &[f64], statistics: &[f32]) {
        let (start, len) = (self.statistics.len() / self.width, statistics.len() / self.width);
        assert_eq!(features.len(), len * self.dimensions, "one row of features for each hypothesis");
        self.features.extend_from_slice(features);
        self.statistics.extend_from_slice(statistics);
        self.spans.extend((len > 0).then_some(start..start + len));
    }

    /// The statistics of one hypothesis.
    #[inline]
    pub(super) fn statistics(&self, hypothesis: usize) -> &[f32] {
        &self.statistics[hypothesis * self.width..][..self.width]
    }

    /// Adds `times` the statistics of a hypothesis to `sums`.
    #[inline]
    pub(super) fn add(&self, hypothesis: usize, times: f64, sums: &mut [f64]) {
        sums.iter_mut()
            .zip(self.statistics(hypothesis))
            .for_each(|(sum, &own)| *sum += times * f64::from(own));
    }

    /// Weights for which `loss` is low. A feature that the earlier ones determine gets zero.
    pub fn tune(&self, loss: &impl Loss, method: Tuning, seed: u64, job: &Job) -> Result<Vec<f64>> {
        let space = self.whiten();
        let found = match method {
            Tuning::Powell => space.powell(loss, seed, job)?,
            Tuning::Smooth => space.smooth(loss, job)?,
        };
        Ok((0..self.dimensions)
            .map(|at| space.basis.iter().zip(&found).map(|(own, weight)| own[at] * weight).sum())
            .collect())
    }

    /// Gram-Schmidt.
    pub(super) fn whiten(&self) -> Whitened<'_> {
        let mut space = Whitened { lists: self, columns: Vec::new(), basis: Vec::new() };
        for at in 0..self.dimensions {
            let mut column: Vec<f64> =
                self.features.iter().skip(at).step_by(self.dimensions).copied().collect();
            for span in &self.spans {
                let (first, own) = (column[span.start], &mut column[span.clone()]);
                let mean = own.iter().map(|value| value - first).sum::<f64>() / own.len() as f64;
                own.iter_mut().for_each(|value| *value = *value - first - mean);
            }
            let (len, mut recipe) = (column.len() as f64, vec![0.0; self.dimensions]);
            let variance = |column: &[f64]| column.iter().map(|value| value * value).sum::<f64>() / len;
            let whole = variance(&column);
            recipe[at] = 1.0;
            for (earlier, made) in space.columns.iter().zip(&space.basis) {
                let shared =
                    column.iter().zip(earlier).map(|(own, &other)| own * f64::from(other)).sum::<f64>() / len;
                column.iter_mut().zip(earlier).for_each(|(own, &other)| *own -= shared * f64::from(other));
                recipe.iter_mut().zip(made).for_each(|(own, other)| *own -= shared * other);
            }
            let left = variance(&column);
            if left > REDUNDANT * whole {
                space.columns.push(column.iter().map(|value| (value / left.sqrt()) as f32).collect());
                space.basis.push(recipe.iter().map(|weight| weight / left.sqrt()).collect());
            }
        }
        space
    }
}

impl Whitened<'_> {
    /// The score of each hypothesis.
    pub fn scores(&self, weights: &[f64]) -> Vec<f32> {
        let mut scores = vec![0.0; self.lists.spans.last().map_or(0, |span| span.end)];
        for (column, &weight) in self.columns.iter().zip(weights).filter(|(_, weight)| **weight != 0.0) {
            scores.iter_mut().zip(column).for_each(|(score, value)| *score += weight as f32 * value);
        }
        scores
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::run::Random;

    #[test]
    fn both_methods_recover_a_hidden_ranking() {
        let (mut lists, mut random, mut rows) = (Lists::new(5, 1), Random::new(0, 0), Vec::new());
        for _ in 0..300 {
            let mut row = || {
                let [a, b, noise] = [1000.0, 0.01, 1.0].map(|scale| scale * random.uniform());
                [a - 1e6, b, noise, a + 7.0 * b, 0.1]
            };
            let own: Vec<[f64; 5]> = (0..6).map(|_| row()).collect();
            let merit = |row: &[f64; 5]| row[0] / 1000.0 - 200.0 * row[1];
            let errors: Vec<f32> = own
                .iter()
                .map(|row| own.iter().filter(|other| merit(other) > merit(row)).count() as f32)
                .collect();
            lists.push(own.as_flattened(), &errors);
            rows.push((own, errors));
        }
        for method in [Tuning::Powell, Tuning::Smooth] {
            let weights = lists.tune(&|sums: &[f64]| sums[0], method, 0, &Job::default()).unwrap();
            let score =
                |row: &[f64; 5]| row.iter().zip(&weights).map(|(value, weight)| value * weight).sum::<f64>();
            let chosen = |(own, errors): &(Vec<[f64; 5]>, Vec<f32>)| {
                errors[(0..6).max_by(|&a, &b| score(&own[a]).total_cmp(&score(&own[b]))).unwrap()]
            };
            assert!(rows.iter().map(chosen).sum::<f32>() <= 6.0, "{method:?}");
            assert_eq!(weights[3..], [0.0; 2]);
        }
    }
}
