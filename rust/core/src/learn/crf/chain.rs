//! The weights of transitions, and the product of a vector and a matrix that every pass is made of.

use super::LabelId;
use crate::base::runtime::cpu::dispatch;
use crate::base::runtime::math::exp;

/// The score of what is forbidden.
pub(super) const NEVER: f32 = f32::NEG_INFINITY;

/// The labels, rounded up to whole vectors.
pub(super) fn stride(labels: usize) -> usize {
    if labels <= 4 { 4 } else { labels.next_multiple_of(8) }
}

/// Transitions as scores or as factors, in rows of one stride.
#[derive(Clone)]
pub(super) struct Links {
    /// A row for each earlier label.
    pub out_of: Vec<f32>,
    /// A row for each later label.
    pub into: Vec<f32>,
    pub start: Vec<f32>,
    pub end: Vec<f32>,
}

impl Links {
    fn new(stride: usize, blank: f32) -> Self {
        let (square, row) = (vec![blank; stride * stride], vec![blank; stride]);
        Self { out_of: square.clone(), into: square, start: row.clone(), end: row }
    }

    #[inline(always)]
    fn set(&mut self, labels: usize, weights: &[f32], convert: impl Fn(f32) -> f32) {
        let stride = self.start.len();
        let rows =
            self.out_of.chunks_mut(stride).take(labels).chain([&mut self.start[..], &mut self.end[..]]);
        for (row, weights) in rows.zip(weights.chunks(labels)) {
            row.iter_mut().zip(weights).for_each(|(own, &weight)| *own = convert(weight));
        }
        for (later, row) in self.into.chunks_mut(stride).enumerate() {
            row.iter_mut()
                .zip(self.out_of[later..].iter().step_by(stride))
                .for_each(|(own, &found)| *own = found);
        }
    }
}

/// What each label is worth after each other one, first and last.
#[derive(Clone)]
pub struct Chain {
    pub(super) labels: usize,
    pub(super) scores: Links,
    /// `e^(score - top)`.
    pub(super) factors: Links,
    pub(super) top: f32,
}

impl Chain {
    /// `weights` has a row for each earlier label, one for the start and one for the end, each with a
    /// number for each label. Minus infinity forbids.
    pub fn new(labels: usize, weights: &[f32]) -> Self {
        let (scores, factors) = (Links::new(stride(labels), NEVER), Links::new(stride(labels), 0.0));
        let mut chain = Self { labels, scores, factors, top: 0.0 };
        chain.set(weights);
        chain
    }

    /// The number of weights for so many labels.
    pub(super) fn size(labels: usize) -> usize {
        (labels + 2) * labels
    }

    pub(super) fn set(&mut self, weights: &[f32]) {
        dispatch(
            #[inline(always)]
            || {
                let top = weights.iter().copied().fold(0.0, larger);
                self.top = top;
                self.scores.set(self.labels, weights, |weight| weight);
                self.factors
                    .set(self.labels, weights, |weight| exp(f64::from(weight) - f64::from(top)) as f32);
            },
        );
    }

    /// The score of `later` after `earlier`.
    pub fn score(&self, earlier: LabelId, later: LabelId) -> f32 {
        self.scores.out_of[earlier as usize * stride(self.labels) + later as usize]
    }
}

/// The maximum, in one instruction.
#[inline(always)]
pub(super) fn larger(a: f32, b: f32) -> f32 {
    if a > b { a } else { b }
}

/// Folds a row of whole vectors, in an order that is fixed.
#[inline(always)]
pub(super) fn reduce(row: &[f32], join: impl Fn(f32, f32) -> f32) -> f32 {
    let fours = row.as_chunks::<4>().0;
    let all = fours[1..].iter().fold(fours[0], |all, own| std::array::from_fn(|at| join(all[at], own[at])));
    join(join(all[0], all[2]), join(all[1], all[3]))
}

/// Calls `work` with the stride and the labels to visit. The common strides are constants there.
#[inline(always)]
pub(super) fn specialized<R>(labels: usize, mut work: impl FnMut(usize, usize) -> R) -> R {
    dispatch(
        #[inline(always)]
        || match stride(labels) {
            4 => work(4, 4),
            8 => work(8, 8),
            16 => work(16, labels),
            24 => work(24, labels),
            other => work(other, labels),
        },
    )
}

/// Sets `out[j]` to `step` folded from `zero` over each `vector[i]` and `matrix[i][j]`.
#[inline(always)]
pub(super) fn product(
    vector: &(impl Iterator<Item = f32> + Clone),
    matrix: &[f32],
    out: &mut [f32],
    zero: f32,
    step: impl Fn(f32, f32, f32) -> f32,
) {
    let (stride, mut first) = (out.len(), 0);
    // A tile of columns stays in registers.
    macro_rules! tile {
        ($width:literal) => {{
            let mut sums = [zero; $width];
            for (factor, row) in vector.clone().zip(matrix.chunks_exact(stride)) {
                for (sum, &own) in sums.iter_mut().zip(&row[first..first + $width]) {
                    *sum = step(*sum, factor, own);
                }
            }
            out[first..first + $width].copy_from_slice(&sums);
            $width
        }};
    }
    while first < stride {
        first += match stride - first {
            4 => tile!(4),
            8 => tile!(8),
            16 => tile!(16),
            24 => tile!(24),
            _ => tile!(32),
        };
    }
}
