//! The transition weights, and the vector-matrix product on which Viterbi and forward-backward are built.

use super::LabelId;
use crate::base::runtime::cpu::dispatch;
use crate::base::runtime::math::exp;

/// The score of a forbidden label or transition.
pub(super) const FORBIDDEN: f32 = f32::NEG_INFINITY;

/// The length of a row with one number for each label, rounded up to whole SIMD vectors.
pub(super) fn stride(labels: usize) -> usize {
    if labels <= 4 { 4 } else { labels.next_multiple_of(8) }
}

/// A number for each transition, in rows that are padded to the [`stride`].
#[derive(Clone)]
pub(super) struct TransitionTable {
    /// A row for each earlier label.
    pub by_earlier: Vec<f32>,
    /// The transpose of `by_earlier`: a row for each later label.
    pub by_later: Vec<f32>,
    pub start: Vec<f32>,
    pub end: Vec<f32>,
}

impl TransitionTable {
    fn new(stride: usize, padding: f32) -> Self {
        let square = vec![padding; stride * stride];
        let row = vec![padding; stride];
        Self { by_earlier: square.clone(), by_later: square, start: row.clone(), end: row }
    }

    #[inline(always)]
    fn set(&mut self, labels: usize, weights: &[f32], convert: impl Fn(f32) -> f32) {
        let stride = self.start.len();
        let rows =
            self.by_earlier.chunks_mut(stride).take(labels).chain([&mut self.start[..], &mut self.end[..]]);
        for (row, weights) in rows.zip(weights.chunks(labels)) {
            row.iter_mut().zip(weights).for_each(|(cell, &weight)| *cell = convert(weight));
        }
        for (later, row) in self.by_later.chunks_mut(stride).enumerate() {
            row.iter_mut()
                .zip(self.by_earlier[later..].iter().step_by(stride))
                .for_each(|(cell, &transposed)| *cell = transposed);
        }
    }
}

/// The transition weights of a linear chain: between each two labels, from the start and to the end.
#[derive(Clone)]
pub struct Chain {
    pub(super) labels: usize,
    pub(super) scores: TransitionTable,
    /// `exp(score - max_weight)`, for the forward-backward pass.
    pub(super) factors: TransitionTable,
    /// The largest weight, or zero. It is subtracted so that no factor overflows.
    pub(super) max_weight: f32,
}

impl Chain {
    /// `weights` has a row for each earlier label, one for the start and one for the end, each with a
    /// number for each label. Minus infinity forbids.
    pub fn new(labels: usize, weights: &[f32]) -> Self {
        let scores = TransitionTable::new(stride(labels), FORBIDDEN);
        let factors = TransitionTable::new(stride(labels), 0.0);
        let mut chain = Self { labels, scores, factors, max_weight: 0.0 };
        chain.set(weights);
        chain
    }

    /// The number of transition weights for this number of labels.
    pub(super) fn size(labels: usize) -> usize {
        (labels + 2) * labels
    }

    pub(super) fn set(&mut self, weights: &[f32]) {
        dispatch(
            #[inline(always)]
            || {
                let max_weight = weights.iter().copied().fold(0.0, fast_max);
                self.max_weight = max_weight;
                self.scores.set(self.labels, weights, |weight| weight);
                self.factors.set(self.labels, weights, |weight| {
                    exp(f64::from(weight) - f64::from(max_weight)) as f32
                });
            },
        );
    }

    /// The score of `later` after `earlier`.
    pub fn score(&self, earlier: LabelId, later: LabelId) -> f32 {
        self.scores.by_earlier[earlier as usize * stride(self.labels) + later as usize]
    }
}

/// The maximum in one instruction, which `f32::max` is not because of its rules for NaN.
#[inline(always)]
pub(super) fn fast_max(a: f32, b: f32) -> f32 {
    if a > b { a } else { b }
}

/// Folds a row of whole SIMD vectors. The order is fixed, so that the result is the same on every CPU.
#[inline(always)]
pub(super) fn reduce(row: &[f32], join: impl Fn(f32, f32) -> f32) -> f32 {
    let vectors = row.as_chunks::<4>().0;
    let folded = vectors[1..]
        .iter()
        .fold(vectors[0], |folded, vector| std::array::from_fn(|lane| join(folded[lane], vector[lane])));
    join(join(folded[0], folded[2]), join(folded[1], folded[3]))
}

/// Calls `work` with the stride and the number of labels to loop over. The common strides become compile-time
/// constants in `work`.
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
    let stride = out.len();
    let mut first_column = 0;
    // A tile of columns stays in registers.
    macro_rules! tile {
        ($width:literal) => {{
            let mut sums = [zero; $width];
            for (factor, row) in vector.clone().zip(matrix.chunks_exact(stride)) {
                for (sum, &cell) in sums.iter_mut().zip(&row[first_column..first_column + $width]) {
                    *sum = step(*sum, factor, cell);
                }
            }
            out[first_column..first_column + $width].copy_from_slice(&sums);
            $width
        }};
    }
    while first_column < stride {
        first_column += match stride - first_column {
            4 => tile!(4),
            8 => tile!(8),
            16 => tile!(16),
            24 => tile!(24),
            _ => tile!(32),
        };
    }
}
