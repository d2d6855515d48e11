//! Tuning the weights by which the best of each list of hypotheses is chosen.

use std::ops::Range;

use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use crate::Result;
use crate::base::runtime::Job;
use crate::base::runtime::cpu::dispatch;

/// A feature that adds less than this share of its variance to the earlier ones is left out.
const REDUNDANT: f64 = 1e-6;
/// Lists that were made under some weights may hardly show a feature that other weights would bring out.
/// This much more variance for each keeps the smooth tuner's prior from letting its weight grow.
const RIDGE: f64 = 1.0;
/// Lists in one piece of parallel work.
const PIECE: usize = 16;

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

/// The new features of some lists.
pub(super) struct Piece<'a> {
    pub spans: &'a [Range<usize>],
    /// Their hypotheses.
    pub rows: Range<usize>,
    /// For each new feature, its value for each of those.
    pub columns: Vec<Vec<f32>>,
}

/// The features in a basis where, within lists, they are uncorrelated and of variance 1.
pub(super) struct Whitened<'a> {
    pub lists: &'a Lists,
    pub pieces: Vec<Piece<'a>>,
    /// For each new feature, the weights of the old ones that make it.
    pub basis: Vec<Vec<f64>>,
    /// For each new feature, its covariance with each old one.
    covariances: Vec<Vec<f64>>,
}

fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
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
            start.map(|start| space.covariances.iter().map(|own| dot(own, start)).collect());
        let mut step = match method {
            Tuning::Powell => space.powell(loss, from.as_deref(), seed, job)?,
            Tuning::Smooth => space.smooth(loss, from.as_deref(), seed, job)?,
        };
        step.iter_mut().zip(from.iter().flatten()).for_each(|(own, from)| *own -= from);
        let change = |at: usize| space.basis.iter().zip(&step).map(|(own, step)| own[at] * step).sum::<f64>();
        Ok((0..self.dimensions).map(|at| start.map_or(0.0, |start| start[at]) + change(at)).collect())
    }

    /// Shows `visit` the features of each hypothesis of some lists, less the mean of its list.
    #[inline(always)]
    fn centred(&self, spans: &[Range<usize>], mut visit: impl FnMut(&[f64])) {
        let (size, mut own) = (self.dimensions, vec![0.0; self.dimensions]);
        for span in spans.iter().filter(|_| size > 0) {
            let (rows, mut sums) = (&self.features[span.start * size..span.end * size], vec![0.0; size]);
            // Taking the first off first leaves exact zeros where a feature does not vary.
            for row in rows.chunks_exact(size) {
                sums.iter_mut()
                    .zip(row.iter().zip(rows))
                    .for_each(|(sum, (value, first))| *sum += value - first);
            }
            sums.iter_mut().for_each(|sum| *sum /= span.len() as f64);
            for row in rows.chunks_exact(size) {
                (0..size).for_each(|at| own[at] = row[at] - rows[at] - sums[at]);
                visit(&own);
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
        let (pieces, count) =
            (self.spans.par_chunks(PIECE).map(piece).collect::<Vec<_>>(), self.statistics.len() / self.width);
        (0..self.dimensions.pow(2))
            .map(|at| pieces.iter().map(|own| own[at]).sum::<f64>() / count as f64)
            .collect()
    }

    /// Gram-Schmidt, with `ridge` added to each variance.
    pub(super) fn whiten(&self, ridge: f64) -> Whitened<'_> {
        let (mut all, size) = (self.covariances(), self.dimensions);
        all.iter_mut().step_by(size + 1).for_each(|variance| *variance += ridge);
        let (mut basis, mut covariances) = (Vec::<Vec<f64>>::new(), Vec::<Vec<f64>>::new());
        for at in 0..size {
            let mut recipe: Vec<f64> = (0..size).map(|own| f64::from(own == at)).collect();
            for (made, shared) in basis.iter().zip(&covariances) {
                recipe.iter_mut().zip(made).for_each(|(own, other)| *own -= shared[at] * other);
            }
            let shared: Vec<f64> = all.chunks_exact(size).map(|row| dot(row, &recipe)).collect();
            let left = dot(&shared, &recipe);
            if left > REDUNDANT * all[at * size + at] {
                basis.push(recipe.iter().map(|own| own / left.sqrt()).collect());
                covariances.push(shared.iter().map(|own| own / left.sqrt()).collect());
            }
        }
        let by_old: Vec<f64> = (0..size).flat_map(|at| basis.iter().map(move |made| made[at])).collect();
        let piece = |spans| {
            let spans: &[Range<usize>] = spans;
            let (rows, mut new) = (spans[0].start..spans[spans.len() - 1].end, vec![0.0; basis.len()]);
            let mut columns: Vec<_> = basis.iter().map(|_| Vec::with_capacity(rows.len())).collect();
            dispatch(
                #[inline(always)]
                || {
                    self.centred(
                        spans,
                        #[inline(always)]
                        |row| {
                            for (value, weights) in row.iter().zip(by_old.chunks_exact(new.len().max(1))) {
                                new.iter_mut().zip(weights).for_each(|(own, weight)| *own += value * weight);
                            }
                            columns
                                .iter_mut()
                                .zip(&mut new)
                                .for_each(|(column, own)| column.push(std::mem::take(own) as f32));
                        },
                    );
                },
            );
            Piece { spans, rows, columns }
        };
        Whitened {
            lists: self,
            pieces: self.spans.par_chunks(PIECE).map(piece).collect(),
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
            let weights = lists.tune(&|sums: &[f64]| sums[0], method, None, 0, &Job::default()).unwrap();
            let score =
                |row: &[f64; 5]| row.iter().zip(&weights).map(|(value, weight)| value * weight).sum::<f64>();
            let chosen = |(own, errors): &(Vec<[f64; 5]>, Vec<f32>)| {
                errors[(0..6).max_by(|&a, &b| score(&own[a]).total_cmp(&score(&own[b]))).unwrap()]
            };
            assert!(rows.iter().map(chosen).sum::<f32>() <= 6.0, "{method:?}");
            assert_eq!(weights[3..], [0.0; 2]);
            let again =
                lists.tune(&|sums: &[f64]| sums[0], method, Some(&weights), 1, &Job::default()).unwrap();
            assert!(again[0] + again[3] > 0.0 && again[1] + 7.0 * again[3] < 0.0, "{method:?}");
        }
    }
}
