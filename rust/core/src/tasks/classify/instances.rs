//! Training instances in a form that depends on neither their order nor their repetition.

use rayon::slice::ParallelSliceMut;

use crate::base::runtime::parallel::prelude::*;
use crate::base::sparse::{Matrix, SparseRow};
use crate::learn::held_out::{FOLDS, Rescaling, folds};
use crate::learn::maxent::{Data, Truth, total_weight};
use crate::text::features::{extend, hash};

/// Folds are made until they hold out this many instances, or for several labels five times as many, since each
/// label is then judged alone.
const MIN_HELD_OUT: usize = 1500;
/// A fold holds out no more instances than this, nor more scores.
const MAX_HELD_OUT: usize = 20_000;
const MAX_HELD_OUT_SCORES: usize = 1 << 23;

/// Sorts equal instances next to each other.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct SortKey {
    features_hash: u64,
    truth_hash: u64,
    row: usize,
}

/// Distinct instances with their weights.
pub struct Instances {
    /// The attributes of each instance, with a last attribute of 1, the bias.
    pub data: Data,
    pub truth: Truth,
    pub weights: Vec<f32>,
    pub outputs: usize,
    /// The weight that counts as one instance: 1, or the mean weight if that is less.
    pub unit: f64,
}

impl Instances {
    /// Merges equal instances and drops those of weight zero. That saves time, and keeps an instance
    /// from being both trained on and held out. `types` are those of [`Data`].
    pub fn new(rows: &Matrix, types: Vec<u8>, truth: &Truth, weights: &[f32], outputs: usize) -> Self {
        let sort_key = |row: usize| {
            let SparseRow { indices, values } = rows.row(row);
            let features_hash =
                extend(hash(bytemuck::cast_slice(indices)), hash(bytemuck::cast_slice(values)));
            let truth_hash = match truth {
                Truth::Label(labels) => labels[row].into(),
                Truth::Labels(_) => hash(bytemuck::cast_slice(truth.labels(row))),
                Truth::Score(scores) => scores[row].to_bits().into(),
            };
            SortKey { features_hash, truth_hash, row }
        };
        let mut order: Vec<_> =
            (0..rows.height()).into_par_iter().filter(|&row| weights[row] > 0.0).map(sort_key).collect();
        order.par_sort_unstable();
        let same = |a: &SortKey, b: &SortKey| {
            (a.features_hash, a.truth_hash) == (b.features_hash, b.truth_hash)
                && rows.row(a.row) == rows.row(b.row)
        };
        let runs = || order.chunk_by(same);
        let weights: Vec<f32> =
            runs().map(|run| run.iter().map(|key| f64::from(weights[key.row])).sum::<f64>() as f32).collect();
        Self {
            data: Data::new(rows.with_bias(runs().map(|run| run[0].row)), types),
            truth: truth.select(runs().map(|run| run[0].row)),
            unit: (total_weight(&weights) / weights.len() as f64).min(1.0),
            weights,
            outputs,
        }
    }

    /// How many instances a row counts as.
    pub fn count(&self, row: usize) -> f64 {
        f64::from(self.weights[row]) / self.unit
    }

    /// The mean squared distance of an instance from the origin. Scores are learned about their mean, so for
    /// them it is from the mean instance, but for the bias.
    pub fn spread(&self) -> f64 {
        let total = total_weight(&self.weights);
        let weighted =
            || self.data.rows.rows().zip(self.weights.iter().map(|&weight| f64::from(weight) / total));
        let spread: f64 = weighted().map(|(row, share)| share * row.squared_norm()).sum();
        if !matches!(self.truth, Truth::Score(_)) {
            return spread;
        }
        let mut means = vec![0.0; self.data.rows.width()];
        for (row, share) in weighted() {
            row.entries().for_each(|(attribute, value)| means[attribute] += share * f64::from(value));
        }
        1.0 + (spread - means.iter().map(|mean| mean * mean).sum::<f64>()).max(0.0)
    }

    /// If the answers are scores, gives them a mean of 0 and a variance of 1, and returns the way back.
    pub fn standardise(&mut self) -> Option<Rescaling> {
        let Truth::Score(scores) = &mut self.truth else { return None };
        let mean_of = |term: &dyn Fn(f64) -> f64| {
            let terms = scores
                .iter()
                .zip(&self.weights)
                .map(|(&score, &weight)| f64::from(weight) * term(score.into()));
            terms.sum::<f64>() / total_weight(&self.weights)
        };
        let shift = mean_of(&|score| score);
        let scale = mean_of(&|score| (score - shift) * (score - shift)).sqrt().max(1e-30);
        scores.iter_mut().for_each(|score| *score = ((f64::from(*score) - shift) / scale) as f32);
        Some(Rescaling { scale, shift })
    }

    /// The rows that each fold holds out. There are none if every label has a single instance.
    pub fn folds(&self, seed: u64) -> Vec<Vec<usize>> {
        let size = self.weights.len();
        let (strata, wanted) = match &self.truth {
            Truth::Label(labels) => (Some(labels.clone()), MIN_HELD_OUT),
            Truth::Score(_) => (None, MIN_HELD_OUT),
            Truth::Labels(_) => {
                let counts = self.truth.label_weights(&vec![1.0; size], self.outputs);
                let rarest = |row| {
                    self.truth
                        .labels(row)
                        .iter()
                        .copied()
                        .min_by_key(|&label| counts[label as usize] as usize)
                };
                (Some((0..size).map(|row| rarest(row).unwrap_or(u32::MAX)).collect()), 5 * MIN_HELD_OUT)
            }
        };
        let max_rows = (MAX_HELD_OUT_SCORES / self.outputs).clamp(1000, MAX_HELD_OUT);
        // With the model of all instances, an odd number of folds keeps an even number of cores busy.
        let count = (wanted.min(max_rows) * FOLDS).div_ceil(size) | 1;
        folds(&self.data.rows, &self.weights, strata.as_deref(), count, max_rows, seed)
    }

    /// The weights of training without the rows that are `held_out`.
    pub fn weights_without(&self, held_out: &[usize]) -> Vec<f32> {
        let mut weights = self.weights.clone();
        held_out.iter().for_each(|&row| weights[row] = 0.0);
        weights
    }
}
