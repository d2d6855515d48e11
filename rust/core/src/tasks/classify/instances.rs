//! Training instances in a form that depends on neither their order nor their repetition.

use rayon::prelude::*;

use crate::base::sparse::Matrix;
use crate::text::features::{extend, hash};

/// Distinct instances with their weights.
pub struct Instances {
    /// With a last attribute of 1, the bias.
    pub rows: Matrix,
    pub labels: Vec<u32>,
    pub weights: Vec<f32>,
}

impl Instances {
    /// Merges equal instances and drops those of weight zero. That saves time, and keeps an instance
    /// from being both trained on and held out.
    pub fn new(rows: &Matrix, labels: &[u32], weights: &[f32]) -> Self {
        let identity = |at: usize| {
            let row = rows.row(at);
            (
                extend(hash(bytemuck::cast_slice(row.indices)), hash(bytemuck::cast_slice(row.values))),
                labels[at],
                at,
            )
        };
        let mut order: Vec<_> =
            (0..rows.height()).into_par_iter().filter(|&at| weights[at] > 0.0).map(identity).collect();
        order.par_sort_unstable();
        let same =
            |a: &(u64, u32, usize), b: &(u64, u32, usize)| a.1 == b.1 && rows.row(a.2) == rows.row(b.2);
        let runs = || order.chunk_by(same);
        Self {
            rows: rows.with_bias(runs().map(|run| run[0].2)),
            labels: runs().map(|run| run[0].1).collect(),
            weights: runs()
                .map(|run| run.iter().map(|&(.., at)| f64::from(weights[at])).sum::<f64>() as f32)
                .collect(),
        }
    }
}
