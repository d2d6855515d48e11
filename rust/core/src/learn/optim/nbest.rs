//! Tuning the weights of a linear model that picks the best hypothesis of each N-best list (Och 2003).
//!
//! Both tuners work on whitened features, so that neither depends on the features' scales.

use std::ops::Range;

use crate::base::runtime::parallel::prelude::*;
use serde::{Deserialize, Serialize};

use crate::Result;
use crate::base::runtime::Job;
use crate::base::runtime::cpu::dispatch;

/// A feature that adds less than this share of its variance to the earlier ones is left out.
const MIN_NEW_VARIANCE: f64 = 1e-6;
/// Lists that were made under some weights may hardly show a feature that other weights would bring out.
/// Adding this to each feature's variance keeps the smooth tuner's prior from letting such a weight grow.
const RIDGE: f64 = 1.0;
/// Lists in one piece of parallel work.
const LISTS_PER_PIECE: usize = 16;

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

/// N-best lists. Each hypothesis has features, and the sufficient statistics of the loss.
///
/// ```
/// use corpuscle_core::base::runtime::Job;
/// use corpuscle_core::learn::optim::{NbestLists, Tuning};
///
/// // The only feature is higher for the hypothesis with fewer errors.
/// let mut lists = NbestLists::new(1, 1);
/// lists.push(&[0.0, 1.0], &[2.0, 0.0]);
/// lists.push(&[5.0, 3.0], &[0.0, 1.0]);
/// let errors = |sums: &[f64]| sums[0];
/// let weights = lists.tune(&errors, Tuning::Smooth, None, 0, &Job::default())?;
/// assert!(weights[0] > 0.0);
/// # Ok::<(), corpuscle_core::Error>(())
/// ```
pub struct NbestLists {
    /// The number of features of a hypothesis.
    pub(super) dimensions: usize,
    /// The number of statistics of a hypothesis.
    pub(super) width: usize,
    features: Vec<f64>,
    statistics: Vec<f32>,
    /// The hypotheses of each list.
    pub(super) spans: Vec<Range<usize>>,
}

/// The whitened features of some consecutive lists.
pub(super) struct Piece<'a> {
    pub spans: &'a [Range<usize>],
    /// The hypotheses of those lists.
    pub rows: Range<usize>,
    /// For each whitened feature, its value for each of the hypotheses.
    pub columns: Vec<Vec<f32>>,
}

/// The features in a basis where, within lists, they are uncorrelated and of variance 1.
pub(super) struct Whitened<'a> {
    pub lists: &'a NbestLists,
    pub pieces: Vec<Piece<'a>>,
    /// For each whitened feature, the weights of the original features that make it.
    pub basis: Vec<Vec<f64>>,
    /// For each whitened feature, its covariance with each original feature.
    covariances: Vec<Vec<f64>>,
}

fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

impl NbestLists {
    /// No lists yet, for hypotheses with `dimensions` features and `width` statistics.
    pub fn new(dimensions: usize, width: usize) -> Self {
        Self { dimensions, width, features: Vec::new(), statistics: Vec::new(), spans: Vec::new() }
    }

    /// Adds a list of finite features and statistics, hypothesis by hypothesis. Of equals, the first wins.
    ///
    /// # Panics
    /// If `features` and `statistics` are of different numbers of hypotheses.
    pub fn push(&mut self, features: &[f64], statistics: &[f32]) {
        let start = self.statistics.len() / self.width;
        let len = statistics.len() / self.width;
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
            .for_each(|(sum, &statistic)| *sum += times * f64::from(statistic));
    }

    /// Weights for which `loss` is low. The search also sets out from `start`, if that is given. Without
    /// one, a feature that the earlier ones determine gets zero.
    pub fn tune(
        &self,
        loss: &impl Loss,
        method: Tuning,
        start: Option<&[f64]>,
        seed: u64,
        job: &Job,
    ) -> Result<Vec<f64>> {
        let space = self.whiten(if start.is_some() && method == Tuning::Smooth { RIDGE } else { 0.0 });
        let from: Option<Vec<f64>> =
            start.map(|start| space.covariances.iter().map(|covariances| dot(covariances, start)).collect());
        let mut step = match method {
            Tuning::Powell => space.powell(loss, from.as_deref(), seed, job)?,
            Tuning::Smooth => space.smooth(loss, from.as_deref(), seed, job)?,
        };
        step.iter_mut().zip(from.iter().flatten()).for_each(|(step, from)| *step -= from);
        let change = |feature: usize| {
            space.basis.iter().zip(&step).map(|(vector, step)| vector[feature] * step).sum::<f64>()
        };
        Ok((0..self.dimensions)
            .map(|feature| start.map_or(0.0, |start| start[feature]) + change(feature))
            .collect())
    }

    /// Calls `visit` with the features of each hypothesis of some lists, less the mean of its list.
    #[inline(always)]
    fn centred(&self, spans: &[Range<usize>], mut visit: impl FnMut(&[f64])) {
        let size = self.dimensions;
        let mut centred = vec![0.0; self.dimensions];
        for span in spans.iter().filter(|_| size > 0) {
            let rows = &self.features[span.start * size..span.end * size];
            let mut means = vec![0.0; size];
            // Subtracting the first hypothesis leaves exact zeros where a feature does not vary.
            for row in rows.chunks_exact(size) {
                means
                    .iter_mut()
                    .zip(row.iter().zip(rows))
                    .for_each(|(mean, (value, first))| *mean += value - first);
            }
            means.iter_mut().for_each(|mean| *mean /= span.len() as f64);
            for row in rows.chunks_exact(size) {
                (0..size)
                    .for_each(|feature| centred[feature] = row[feature] - rows[feature] - means[feature]);
                visit(&centred);
            }
        }
    }

    /// The covariances of the features within lists, row by row.
    fn covariances(&self) -> Vec<f64> {
        let piece = |spans: &[Range<usize>]| {
            let mut sums = vec![0.0; self.dimensions.pow(2)];
            dispatch(
                #[inline(always)]
                || {
                    self.centred(
                        spans,
                        #[inline(always)]
                        |row| {
                            for (sums, first) in sums.chunks_exact_mut(row.len()).zip(row) {
                                sums.iter_mut().zip(row).for_each(|(sum, second)| *sum += first * second);
                            }
                        },
                    );
                },
            );
            sums
        };
        let pieces = self.spans.par_chunks(LISTS_PER_PIECE).map(piece).collect::<Vec<_>>();
        let count = self.statistics.len() / self.width;
        (0..self.dimensions.pow(2))
            .map(|cell| pieces.iter().map(|sums| sums[cell]).sum::<f64>() / count as f64)
            .collect()
    }

    /// Gram-Schmidt, with `ridge` added to each variance.
    pub(super) fn whiten(&self, ridge: f64) -> Whitened<'_> {
        let mut matrix = self.covariances();
        let size = self.dimensions;
        matrix.iter_mut().step_by(size + 1).for_each(|variance| *variance += ridge);
        let (mut basis, mut covariances) = (Vec::<Vec<f64>>::new(), Vec::<Vec<f64>>::new());
        for feature in 0..size {
            let mut vector: Vec<f64> = (0..size).map(|other| f64::from(other == feature)).collect();
            for (earlier, covariance) in basis.iter().zip(&covariances) {
                vector
                    .iter_mut()
                    .zip(earlier)
                    .for_each(|(value, other)| *value -= covariance[feature] * other);
            }
            let covariance: Vec<f64> = matrix.chunks_exact(size).map(|row| dot(row, &vector)).collect();
            let variance = dot(&covariance, &vector);
            if variance > MIN_NEW_VARIANCE * matrix[feature * size + feature] {
                basis.push(vector.iter().map(|value| value / variance.sqrt()).collect());
                covariances.push(covariance.iter().map(|value| value / variance.sqrt()).collect());
            }
        }
        let transposed_basis: Vec<f64> =
            (0..size).flat_map(|feature| basis.iter().map(move |earlier| earlier[feature])).collect();
        let piece = |spans| {
            let spans: &[Range<usize>] = spans;
            let rows = spans[0].start..spans[spans.len() - 1].end;
            let mut whitened = vec![0.0; basis.len()];
            let mut columns: Vec<_> = basis.iter().map(|_| Vec::with_capacity(rows.len())).collect();
            dispatch(
                #[inline(always)]
                || {
                    self.centred(
                        spans,
                        #[inline(always)]
                        |row| {
                            for (value, weights) in
                                row.iter().zip(transposed_basis.chunks_exact(whitened.len().max(1)))
                            {
                                whitened
                                    .iter_mut()
                                    .zip(weights)
                                    .for_each(|(sum, weight)| *sum += value * weight);
                            }
                            columns
                                .iter_mut()
                                .zip(&mut whitened)
                                .for_each(|(column, sum)| column.push(std::mem::take(sum) as f32));
                        },
                    );
                },
            );
            Piece { spans, rows, columns }
        };
        Whitened {
            lists: self,
            pieces: self.spans.par_chunks(LISTS_PER_PIECE).map(piece).collect(),
            basis,
            covariances,
        }
    }
}

impl Piece<'_> {
    /// Appends the score of each hypothesis.
    #[inline(always)]
    pub fn scores(&self, weights: &[f64], scores: &mut Vec<f32>) {
        let first = scores.len();
        scores.resize(first + self.rows.len(), 0.0);
        for (column, &weight) in self.columns.iter().zip(weights).filter(|(_, weight)| **weight != 0.0) {
            scores[first..].iter_mut().zip(column).for_each(|(score, value)| *score += weight as f32 * value);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::runtime::Random;

    #[test]
    fn both_methods_recover_a_hidden_ranking() {
        let mut lists = NbestLists::new(5, 1);
        let mut random = Random::new(0, 0);
        let mut rows = Vec::new();
        for _ in 0..300 {
            let mut row = || {
                let [a, b, noise] = [1000.0, 0.01, 1.0].map(|scale| scale * random.uniform());
                [a - 1e6, b, noise, a + 7.0 * b, 0.1]
            };
            let list: Vec<[f64; 5]> = (0..6).map(|_| row()).collect();
            let merit = |row: &[f64; 5]| row[0] / 1000.0 - 200.0 * row[1];
            let errors: Vec<f32> = list
                .iter()
                .map(|row| list.iter().filter(|other| merit(other) > merit(row)).count() as f32)
                .collect();
            lists.push(list.as_flattened(), &errors);
            rows.push((list, errors));
        }
        for method in [Tuning::Powell, Tuning::Smooth] {
            let weights = lists.tune(&|sums: &[f64]| sums[0], method, None, 0, &Job::default()).unwrap();
            let score =
                |row: &[f64; 5]| row.iter().zip(&weights).map(|(value, weight)| value * weight).sum::<f64>();
            let errors_of_best = |(list, errors): &(Vec<[f64; 5]>, Vec<f32>)| {
                errors[(0..6).max_by(|&a, &b| score(&list[a]).total_cmp(&score(&list[b]))).unwrap()]
            };
            assert!(rows.iter().map(errors_of_best).sum::<f32>() <= 6.0, "{method:?}");
            assert_eq!(weights[3..], [0.0; 2]);
            let again =
                lists.tune(&|sums: &[f64]| sums[0], method, Some(&weights), 1, &Job::default()).unwrap();
            assert!(again[0] + again[3] > 0.0 && again[1] + 7.0 * again[3] < 0.0, "{method:?}");
        }
    }
}
