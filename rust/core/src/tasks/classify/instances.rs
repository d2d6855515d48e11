//! Training instances in a form that depends on neither their order nor their repetition.

use rayon::slice::ParallelSliceMut;

use crate::base::runtime::parallel::prelude::*;

use crate::base::sparse::{Matrix, SparseRow};
use crate::text::features::{extend, hash};

/// Sorts equal instances next to each other.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct SortKey {
    features_hash: u64,
    label: u32,
    row: usize,
}

/// Distinct instances with their weights.
pub struct Instances {
    /// The attributes of each instance, with a last attribute of 1, the bias.
    pub rows: Matrix,
    pub labels: Vec<u32>,
    pub weights: Vec<f32>,
}

impl Instances {
    /// Merges equal instances and drops those of weight zero. That saves time, and keeps an instance
    /// from being both trained on and held out.
    pub fn new(rows: &Matrix, labels: &[u32], weights: &[f32]) -> Self {
        let sort_key = |row: usize| {
            let SparseRow { indices, values } = rows.row(row);
            let features_hash =
                extend(hash(bytemuck::cast_slice(indices)), hash(bytemuck::cast_slice(values)));
            SortKey { features_hash, label: labels[row], row }
        };
        let mut order: Vec<_> =
            (0..rows.height()).into_par_iter().filter(|&row| weights[row] > 0.0).map(sort_key).collect();
        order.par_sort_unstable();
        let same = |a: &SortKey, b: &SortKey| a.label == b.label && rows.row(a.row) == rows.row(b.row);
        let runs = || order.chunk_by(same);
        Self {
            rows: rows.with_bias(runs().map(|run| run[0].row)),
            labels: runs().map(|run| run[0].label).collect(),
            weights: runs()
                .map(|run| run.iter().map(|key| f64::from(weights[key.row])).sum::<f64>() as f32)
                .collect(),
        }
    }
}
