//! Features whose weights have been found, and adding those to a trellis.
//!
//! An attribute's weights are consecutive *slots*. A dense one has a slot for every cell of its span,
//! laid out as the trellis is. A sparse one has only its own, and a list names their cells.

use std::ops::Range;

use super::Trellis;
use crate::base::runtime::cpu::{dispatch, prefetch};

/// How many hits ahead weights are fetched.
pub(super) const AHEAD: usize = 12;

/// One feature.
#[derive(Clone, Copy, Default)]
pub(super) struct Hit {
    /// The first slot.
    pub start: u32,
    /// The first row of the span, counted from the start of the margin.
    pub row: u32,
    pub value: f32,
    /// The number of slots.
    pub len: u16,
    pub dense: bool,
}

impl Hit {
    #[inline(always)]
    pub fn slots(&self) -> Range<usize> {
        self.start as usize..self.start as usize + usize::from(self.len)
    }
}

/// Whether an attribute with `cells` weights is stored densely.
pub(super) fn is_dense(cells: usize, span: usize, stride: usize) -> bool {
    stride == 4 || 8 * cells >= span * stride
}

/// `sums += times added`, over whole vectors. A load must match the store before it to be fast, so
/// vectors are as wide as the rows of a trellis allow.
#[inline(always)]
pub(super) fn add_scaled<const LANES: usize>(sums: &mut [f32], added: &[f32], times: f32) {
    for (sum, added) in sums.as_chunks_mut::<LANES>().0.iter_mut().zip(added.as_chunks::<LANES>().0) {
        let own: [f32; LANES] = std::array::from_fn(|at| sum[at] + times * added[at]);
        *sum = own;
        // Keeps the compiler from unrolling a loop of a few turns.
        std::hint::black_box(());
    }
}

impl Trellis {
    /// Adds the weights of `hits` to the scores. Sparse slots come first, and `cells` covers them.
    pub(super) fn add(&mut self, hits: &[Hit], weights: &[f32], cells: &[u16]) {
        dispatch(
            #[inline(always)]
            || {
                if self.stride == 4 {
                    self.add_by::<4>(hits, weights, cells);
                } else {
                    self.add_by::<8>(hits, weights, cells);
                }
            },
        );
    }

    #[inline(always)]
    fn add_by<const LANES: usize>(&mut self, hits: &[Hit], weights: &[f32], cells: &[u16]) {
        let (stride, table) = (self.stride, &mut self.scores[..]);
        for (at, hit) in hits.iter().enumerate() {
            if let Some(ahead) = hits.get(at + AHEAD) {
                prefetch(weights, ahead.start as usize);
            }
            let (scores, own) = (&mut table[hit.row as usize * stride..], &weights[hit.slots()]);
            if hit.dense {
                add_scaled::<LANES>(scores, own, hit.value);
            } else {
                for (&cell, weight) in cells[hit.slots()].iter().zip(own) {
                    // Only a look-up that found the wrong attribute can reach past the margin.
                    scores
                        .get_mut(usize::from(cell))
                        .into_iter()
                        .for_each(|score| *score += hit.value * weight);
                }
            }
        }
    }
}
