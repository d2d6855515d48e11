//! Features whose weights have been looked up, and the addition of those weights to a trellis.
//!
//! An attribute's weights are consecutive *slots*. A dense attribute has a slot for every cell of its span,
//! laid out as the trellis is. A sparse attribute has slots only for the cells with a weight, and a parallel
//! list names those cells.

use std::ops::Range;

use super::Trellis;
use crate::base::runtime::cpu::{dispatch, prefetch};

/// Weights are prefetched this many features ahead.
pub(super) const PREFETCH_DISTANCE: usize = 12;

/// An occurrence of an attribute in a sequence, with the slots of the attribute's weights.
#[derive(Clone, Copy, Default)]
pub(super) struct ActiveFeature {
    pub first_slot: u32,
    /// The first row of the span, counted from the start of the margin.
    pub row: u32,
    pub value: f32,
    pub slot_count: u16,
    pub dense: bool,
}

impl ActiveFeature {
    #[inline(always)]
    pub fn slots(&self) -> Range<usize> {
        self.first_slot as usize..self.first_slot as usize + usize::from(self.slot_count)
    }
}

/// Whether an attribute with `cells` weights is stored densely.
pub(super) fn is_dense(cells: usize, span: usize, stride: usize) -> bool {
    stride == 4 || 8 * cells >= span * stride
}

/// Computes `sums += scale * added` over whole SIMD vectors. A load is fast only if it matches the store
/// before it, so the vectors are as wide as the rows of a trellis allow.
#[inline(always)]
pub(super) fn add_scaled<const LANES: usize>(sums: &mut [f32], added: &[f32], scale: f32) {
    for (sum, added) in sums.as_chunks_mut::<LANES>().0.iter_mut().zip(added.as_chunks::<LANES>().0) {
        let updated: [f32; LANES] = std::array::from_fn(|lane| sum[lane] + scale * added[lane]);
        *sum = updated;
        // This keeps the compiler from unrolling a loop that has only a few iterations.
        std::hint::black_box(());
    }
}

impl Trellis {
    /// Adds the weights of `features` to the scores. Sparse slots come first, and `cells` covers them.
    pub(super) fn add(&mut self, features: &[ActiveFeature], weights: &[f32], cells: &[u16]) {
        dispatch(
            #[inline(always)]
            || {
                if self.stride == 4 {
                    self.add_with_lanes::<4>(features, weights, cells);
                } else {
                    self.add_with_lanes::<8>(features, weights, cells);
                }
            },
        );
    }

    #[inline(always)]
    fn add_with_lanes<const LANES: usize>(
        &mut self,
        features: &[ActiveFeature],
        weights: &[f32],
        cells: &[u16],
    ) {
        let stride = self.stride;
        let table = &mut self.scores[..];
        for (index, feature) in features.iter().enumerate() {
            if let Some(ahead) = features.get(index + PREFETCH_DISTANCE) {
                prefetch(weights, ahead.first_slot as usize);
            }
            let scores = &mut table[feature.row as usize * stride..];
            let feature_weights = &weights[feature.slots()];
            if feature.dense {
                add_scaled::<LANES>(scores, feature_weights, feature.value);
            } else {
                for (&cell, weight) in cells[feature.slots()].iter().zip(feature_weights) {
                    // Only a look-up that found the wrong attribute can reach past the margin.
                    scores
                        .get_mut(usize::from(cell))
                        .into_iter()
                        .for_each(|score| *score += feature.value * weight);
                }
            }
        }
    }
}
