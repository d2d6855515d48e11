//! The score of each label at each position of one sequence, and Viterbi decoding.

use std::array::from_fn;

use super::chain::{FORBIDDEN, fast_max, product, reduce, specialized, stride};
use super::edges::RowLayout;
use super::{Chain, LabelId, MARGIN};
use crate::base::runtime::cpu::dispatch;

/// The label scores of one sequence, and the working memory for decoding it. Reuse one to save allocations.
#[derive(Default)]
pub struct Trellis {
    pub(super) len: usize,
    pub(super) labels: usize,
    pub(super) stride: usize,
    pub(super) layout: RowLayout,
    /// The label scores: a row for each position, between two margins. Any edge scores follow.
    pub(super) scores: Vec<f32>,
    /// For each position and label, the Viterbi score or the forward probability, rescaled row by row.
    pub(super) forward: Vec<f32>,
    /// The exponentials of the scores, in the forward-backward pass.
    pub(super) factors: Vec<f32>,
    /// The factor that made each row of `forward` sum to 1.
    pub(super) scales: Vec<f32>,
    pub(super) marginals: Vec<f32>,
    /// One row of scratch memory.
    pub(super) row: Vec<f32>,
    /// For each position and each label of the next position, the best label to come from.
    backpointers: Vec<[u32; 4]>,
}

impl Trellis {
    /// Starts a sequence of `len` positions, where every label scores zero.
    pub fn reset(&mut self, labels: usize, len: usize) {
        self.reset_as(RowLayout::default(), labels, len);
    }

    /// As [`Self::reset`], with room for edge scores if the `layout` has them.
    pub(super) fn reset_as(&mut self, layout: RowLayout, labels: usize, len: usize) {
        self.layout = layout;
        self.len = len;
        self.labels = labels;
        self.stride = stride(labels);
        self.scores.clear();
        self.scores.resize(layout.rows_alone(len) * self.stride, 0.0);
        for unused in labels..self.stride {
            self.scores[unused..].iter_mut().step_by(self.stride).for_each(|score| *score = FORBIDDEN);
        }
        self.row.resize(self.stride, 0.0);
    }

    /// The score of each label at `position`. Minus infinity forbids one.
    #[inline(always)]
    pub fn scores_mut(&mut self, position: usize) -> &mut [f32] {
        &mut self.scores[(MARGIN + position) * self.stride..][..self.labels]
    }

    /// The scores at all positions. A row has four numbers for up to four labels, and otherwise a multiple of
    /// eight.
    pub fn rows_mut(&mut self) -> &mut [f32] {
        &mut self.scores[MARGIN * self.stride..][..self.len * self.stride]
    }

    /// Forbids at `position` every label that is not `allowed`.
    #[inline(always)]
    pub fn restrict(&mut self, position: usize, allowed: impl Fn(usize) -> bool) {
        for (label, score) in self.scores_mut(position).iter_mut().enumerate() {
            *score = if allowed(label) { *score } else { FORBIDDEN };
        }
    }

    /// The score of a path, which has one label for each position.
    pub fn score(&self, chain: &Chain, path: &[LabelId]) -> f64 {
        let (Some(&first), Some(&last)) = (path.first(), path.last()) else { return 0.0 };
        let rows = self.scores[MARGIN * self.stride..].chunks(self.stride);
        let label_scores = rows.zip(path).map(|(row, &label)| row[label as usize]);
        let transitions = (1..)
            .zip(path.windows(2))
            .map(|(position, pair)| self.transition(chain, position, pair[0] as usize, pair[1] as usize));
        let edges = [chain.scores.start[first as usize], chain.scores.end[last as usize]];
        label_scores.chain(transitions).chain(edges).map(f64::from).sum()
    }

    /// Replaces `path` with the best labels (Viterbi 1967). Returns false if no path is allowed.
    pub fn best(&mut self, chain: &Chain, path: &mut Vec<LabelId>) -> bool {
        path.clear();
        path.resize(self.len, 0);
        if self.len == 0 {
            return true;
        } else if self.layout.has_edges() {
            return dispatch(
                #[inline(always)]
                || self.best_with_edges(chain, path),
            );
        } else if self.stride == 4 {
            return self.viterbi_of_four(chain, path);
        }
        specialized(
            self.labels,
            #[inline(always)]
            |stride, labels| {
                self.viterbi_forward(chain, stride, labels);
                let mut into_next = &chain.scores.end[..stride];
                let mut best_score = 0.0;
                for (path_label, row) in path.iter_mut().zip(self.forward.chunks_exact(stride)).rev() {
                    let label;
                    (label, best_score) = best_label(row, into_next);
                    *path_label = label as LabelId;
                    into_next = &chain.scores.by_later[label * stride..][..stride];
                    if best_score == FORBIDDEN {
                        break;
                    }
                }
                best_score > FORBIDDEN
            },
        )
    }

    /// [`Self::best`] for up to four labels, where a row stays in a register and backpointers cost little.
    fn viterbi_of_four(&mut self, chain: &Chain, path: &mut [LabelId]) -> bool {
        /// For each label, the best score of arriving there, and the earlier label that gives that score.
        #[derive(Clone, Copy)]
        struct Arrivals {
            scores: [f32; 4],
            earlier: [u32; 4],
        }
        #[inline(always)]
        fn better(a: Arrivals, b: Arrivals) -> Arrivals {
            Arrivals {
                scores: from_fn(|lane| fast_max(b.scores[lane], a.scores[lane])),
                earlier: from_fn(|lane| {
                    if b.scores[lane] > a.scores[lane] { b.earlier[lane] } else { a.earlier[lane] }
                }),
            }
        }
        self.forward.resize(4 * self.len, 0.0);
        self.backpointers.resize(self.len, [0; 4]);
        let transitions: [[f32; 4]; 4] = from_fn(|earlier| chain.scores.by_earlier.as_chunks().0[earlier]);
        let rows = self
            .forward
            .as_chunks_mut::<4>()
            .0
            .iter_mut()
            .zip(self.scores.as_chunks::<4>().0[MARGIN..].iter());
        dispatch(
            #[inline(always)]
            || {
                let mut arriving: [f32; 4] = from_fn(|lane| chain.scores.start[lane]);
                for (position, ((forward, scores), backpointers)) in
                    rows.zip(&mut self.backpointers).enumerate()
                {
                    let mut row: [f32; 4] = from_fn(|lane| arriving[lane] + scores[lane]);
                    recentre(position, &mut row);
                    let from = |earlier: usize| Arrivals {
                        scores: from_fn(|lane| row[earlier] + transitions[earlier][lane]),
                        earlier: [earlier as u32; 4],
                    };
                    let best = better(better(from(0), from(1)), better(from(2), from(3)));
                    *forward = row;
                    arriving = best.scores;
                    *backpointers = best.earlier;
                }
            },
        );
        let (mut label, best_score) = best_label(&self.forward[4 * (self.len - 1)..], &chain.scores.end);
        path[self.len - 1] = label as LabelId;
        for (path_label, backpointers) in path.iter_mut().zip(&self.backpointers[..self.len - 1]).rev() {
            *path_label = backpointers[label & 3];
            label = *path_label as usize;
        }
        best_score > FORBIDDEN
    }

    /// After [`Self::best`] has failed, the first position that no path reaches, or else the last position.
    pub fn dead_end(&self) -> usize {
        self.forward
            .chunks(self.stride)
            .position(|row| reduce(row, fast_max) == FORBIDDEN)
            .unwrap_or(self.len - 1)
    }

    /// Computes `forward[t][j] = score[t][j] + max_i (forward[t - 1][i] + transition[i][j])`, less a constant
    /// for each row.
    #[inline(always)]
    fn viterbi_forward(&mut self, chain: &Chain, stride: usize, labels: usize) {
        self.forward.resize(self.len * stride, 0.0);
        let mut previous_row: &[f32] = &[];
        let transitions = &chain.scores.by_earlier[..stride * stride];
        let rows =
            self.forward.chunks_exact_mut(stride).zip(self.scores[MARGIN * stride..].chunks_exact(stride));
        for (position, (row, scores)) in rows.enumerate() {
            if position == 0 {
                row.copy_from_slice(&chain.scores.start);
            } else {
                product(
                    &previous_row[..labels].iter().copied(),
                    transitions,
                    row,
                    FORBIDDEN,
                    |best, a, b| fast_max(a + b, best),
                );
            }
            row.iter_mut().zip(scores).for_each(|(cell, score)| *cell += score);
            recentre(position, row);
            previous_row = row;
        }
    }
}

/// Shifts the maximum of every 32nd row to zero. Sums that grew with the sequence would lose their small
/// differences.
#[inline(always)]
pub(super) fn recentre(position: usize, row: &mut [f32]) {
    if position % 32 == 31 {
        let max = fast_max(reduce(row, fast_max), f32::MIN);
        row.iter_mut().for_each(|score| *score -= max);
    }
}

/// The first label with the largest `row[label] + transitions[label]`, and that sum.
#[inline(always)]
pub(super) fn best_label(row: &[f32], transitions: &[f32]) -> (usize, f32) {
    let row = row.as_chunks::<4>().0;
    let transitions = transitions.as_chunks::<4>().0;
    let sums = |chunk: usize| -> [f32; 4] { from_fn(|lane| row[chunk][lane] + transitions[chunk][lane]) };
    let lane_maxima = (1..row.len())
        .map(sums)
        .fold(sums(0), |maxima, vector| from_fn(|lane| fast_max(vector[lane], maxima[lane])));
    let max = reduce(&lane_maxima, fast_max);
    let label = (0..row.len()).rev().fold(0, |label, chunk| {
        let equal = sums(chunk).iter().rev().fold(0_u32, |mask, &sum| mask << 1 | u32::from(sum == max));
        if equal == 0 { label } else { 4 * chunk + equal.trailing_zeros() as usize }
    });
    (label, max)
}
