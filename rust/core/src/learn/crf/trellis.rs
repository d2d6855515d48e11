//! The score of each label at each position of one sequence, and the best path through them.

use std::array::from_fn;

use super::chain::{NEVER, larger, product, reduce, specialized, stride};
use super::{Chain, LabelId, MARGIN};
use crate::base::runtime::cpu::dispatch;

/// The working memory for one sequence at a time.
#[derive(Default)]
pub struct Trellis {
    pub(super) len: usize,
    pub(super) labels: usize,
    pub(super) stride: usize,
    /// A row for each position, between two margins.
    pub(super) scores: Vec<f32>,
    /// For each position and label, the best or the total of the paths up to there, rescaled.
    pub(super) forward: Vec<f32>,
    pub(super) factors: Vec<f32>,
    pub(super) scales: Vec<f32>,
    pub(super) marginals: Vec<f32>,
    pub(super) row: Vec<f32>,
    /// For each position and each label of the next, the best label to come from.
    pointers: Vec<[u32; 4]>,
}

impl Trellis {
    /// Starts a sequence of `len` positions, where every label scores zero.
    pub fn reset(&mut self, labels: usize, len: usize) {
        (self.len, self.labels, self.stride) = (len, labels, stride(labels));
        self.scores.clear();
        self.scores.resize((len + 2 * MARGIN) * self.stride, 0.0);
        for unused in labels..self.stride {
            self.scores[unused..].iter_mut().step_by(self.stride).for_each(|score| *score = NEVER);
        }
        self.row.resize(self.stride, 0.0);
    }

    /// The score of each label at `position`. Minus infinity forbids one.
    #[inline(always)]
    pub fn scores_mut(&mut self, position: usize) -> &mut [f32] {
        &mut self.scores[(MARGIN + position) * self.stride..][..self.labels]
    }

    /// The scores at all positions. A row has four for up to four labels, and else a multiple of eight.
    pub fn rows_mut(&mut self) -> &mut [f32] {
        &mut self.scores[MARGIN * self.stride..][..self.len * self.stride]
    }

    /// Forbids at `position` every label that is not `allowed`.
    #[inline(always)]
    pub fn restrict(&mut self, position: usize, allowed: impl Fn(usize) -> bool) {
        for (label, score) in self.scores_mut(position).iter_mut().enumerate() {
            *score = if allowed(label) { *score } else { NEVER };
        }
    }

    /// The score of one label for each position.
    pub fn score(&self, chain: &Chain, path: &[LabelId]) -> f64 {
        let (Some(&first), Some(&last)) = (path.first(), path.last()) else { return 0.0 };
        let rows = self.scores[MARGIN * self.stride..].chunks(self.stride);
        let own = rows.zip(path).map(|(row, &label)| row[label as usize]);
        let links = path.windows(2).map(|pair| chain.score(pair[0], pair[1]));
        let edges = [chain.scores.start[first as usize], chain.scores.end[last as usize]];
        own.chain(links).chain(edges).map(f64::from).sum()
    }

    /// Replaces `path` with the best labels (Viterbi 1967). False if nothing is allowed.
    pub fn best(&mut self, chain: &Chain, path: &mut Vec<LabelId>) -> bool {
        path.clear();
        path.resize(self.len, 0);
        if self.len == 0 || self.stride == 4 {
            return self.len == 0 || self.best_of_four(chain, path);
        }
        specialized(
            self.labels,
            #[inline(always)]
            |stride, labels| {
                self.maximize(chain, stride, labels);
                let (mut next, mut top) = (&chain.scores.end[..stride], 0.0);
                for (own, row) in path.iter_mut().zip(self.forward.chunks_exact(stride)).rev() {
                    let label;
                    (label, top) = best_label(row, next);
                    (*own, next) = (label as LabelId, &chain.scores.into[label * stride..][..stride]);
                    if top == NEVER {
                        break;
                    }
                }
                top > NEVER
            },
        )
    }

    /// [`Self::best`] for up to four labels, where a row stays in a register and pointers back cost little.
    fn best_of_four(&mut self, chain: &Chain, path: &mut [LabelId]) -> bool {
        type Choice = ([f32; 4], [u32; 4]);
        #[inline(always)]
        fn better(a: Choice, b: Choice) -> Choice {
            (
                from_fn(|at| larger(b.0[at], a.0[at])),
                from_fn(|at| if b.0[at] > a.0[at] { b.1[at] } else { a.1[at] }),
            )
        }
        self.forward.resize(4 * self.len, 0.0);
        self.pointers.resize(self.len, [0; 4]);
        let links: [[f32; 4]; 4] = from_fn(|earlier| chain.scores.out_of.as_chunks().0[earlier]);
        let rows = self
            .forward
            .as_chunks_mut::<4>()
            .0
            .iter_mut()
            .zip(self.scores.as_chunks::<4>().0[MARGIN..].iter());
        dispatch(
            #[inline(always)]
            || {
                let mut arriving: [f32; 4] = from_fn(|at| chain.scores.start[at]);
                for (position, ((kept, scores), pointers)) in rows.zip(&mut self.pointers).enumerate() {
                    let mut row: [f32; 4] = from_fn(|at| arriving[at] + scores[at]);
                    recentre(position, &mut row);
                    let from = |earlier: usize| {
                        (from_fn(|at| row[earlier] + links[earlier][at]), [earlier as u32; 4])
                    };
                    (*kept, (arriving, *pointers)) =
                        (row, better(better(from(0), from(1)), better(from(2), from(3))));
                }
            },
        );
        let (mut label, top) = best_label(&self.forward[4 * (self.len - 1)..], &chain.scores.end);
        path[self.len - 1] = label as LabelId;
        for (own, pointers) in path.iter_mut().zip(&self.pointers[..self.len - 1]).rev() {
            *own = pointers[label & 3];
            label = *own as usize;
        }
        top > NEVER
    }

    /// The first position that no path reaches, or else the last, after [`Self::best`] has failed.
    pub fn dead_end(&self) -> usize {
        self.forward.chunks(self.stride).position(|row| reduce(row, larger) == NEVER).unwrap_or(self.len - 1)
    }

    /// `forward[t][j] = score[t][j] + max_i (forward[t - 1][i] + link[i][j])`, less a constant for each row.
    #[inline(always)]
    fn maximize(&mut self, chain: &Chain, stride: usize, labels: usize) {
        self.forward.resize(self.len * stride, 0.0);
        let (mut before, links): (&[f32], _) = (&[], &chain.scores.out_of[..stride * stride]);
        let rows =
            self.forward.chunks_exact_mut(stride).zip(self.scores[MARGIN * stride..].chunks_exact(stride));
        for (position, (row, scores)) in rows.enumerate() {
            if position == 0 {
                row.copy_from_slice(&chain.scores.start);
            } else {
                product(&before[..labels].iter().copied(), links, row, NEVER, |top, a, b| larger(a + b, top));
            }
            row.iter_mut().zip(scores).for_each(|(own, score)| *own += score);
            recentre(position, row);
            before = row;
        }
    }
}

/// Now and then, moves the top of a row to zero. Sums that grew with the sequence would lose their small differences.
#[inline(always)]
fn recentre(position: usize, row: &mut [f32]) {
    if position % 32 == 31 {
        let top = larger(reduce(row, larger), f32::MIN);
        row.iter_mut().for_each(|own| *own -= top);
    }
}

/// The first label with the largest sum, and that sum.
#[inline(always)]
pub(super) fn best_label(row: &[f32], links: &[f32]) -> (usize, f32) {
    let (row, links) = (row.as_chunks::<4>().0, links.as_chunks::<4>().0);
    let sums = |at: usize| -> [f32; 4] { from_fn(|lane| row[at][lane] + links[at][lane]) };
    let tops = (1..row.len()).map(sums).fold(sums(0), |all, own| from_fn(|at| larger(own[at], all[at])));
    let top = reduce(&tops, larger);
    let label = (0..row.len()).rev().fold(0, |label, at| {
        let equal = sums(at).iter().rev().fold(0_u32, |mask, &sum| mask << 1 | u32::from(sum == top));
        if equal == 0 { label } else { 4 * at + equal.trailing_zeros() as usize }
    });
    (label, top)
}
