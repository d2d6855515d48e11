//! A trellis whose transitions differ from position to position, as under the `B` lines of CRF++.
//!
//! After the label scores and their margins comes a block for each position, with a row for each earlier
//! label. Its scores add to those of the [`Chain`] on the way into that position. The marginals and the
//! residuals have the same blocks, so the weights of edge attributes are added and trained as all others are.

use super::chain::{FORBIDDEN, fast_max, product, reduce};
use super::forward_backward::{MAX_BACKWARD, MIN_ROW_SUM, TransitionCounts};
use super::trellis::{best_label, recentre};
use super::{Chain, LabelId, MARGIN, Trellis};
use crate::base::runtime::math::{exp32, ln};

/// Where the rows of a sequence lie in a table of scores or of residuals. Rows count from the first margin.
#[derive(Clone, Copy, Default)]
pub(super) struct RowLayout {
    /// The rows of each position's block: the number of labels, or 0 in a model without edge attributes.
    pub edge_rows: usize,
}

impl RowLayout {
    pub fn new(labels: usize, has_edges: bool) -> Self {
        Self { edge_rows: if has_edges { labels } else { 0 } }
    }

    #[inline(always)]
    pub fn has_edges(self) -> bool {
        self.edge_rows > 0
    }

    /// The first row of the block of `position`, in a sequence of `len` positions.
    #[inline(always)]
    pub fn edge_row(self, len: usize, position: usize) -> usize {
        len + 2 * MARGIN + position * self.edge_rows
    }

    /// The rows of one sequence on its own.
    #[inline(always)]
    pub fn rows_alone(self, len: usize) -> usize {
        self.edge_row(len, len)
    }

    /// The rows of so many `sequences` with so many `positions` in all, in a table of all sequences. There a
    /// sequence without edges shares its second margin with the next.
    pub fn rows_together(self, sequences: usize, positions: usize) -> usize {
        sequences * MARGIN * (1 + usize::from(self.has_edges())) + positions * (1 + self.edge_rows)
    }
}

/// Replaces each score by `exp(score - max)`, and returns their maximum.
#[inline(always)]
fn exponentiate(scores: &mut [f32]) -> f32 {
    let max = fast_max(reduce(scores, fast_max), f32::MIN);
    scores.iter_mut().for_each(|score| *score = if *score - max > -70.0 { exp32(*score - max) } else { 0.0 });
    max
}

impl Trellis {
    /// Where the block of `position` starts in `marginals`, which has no first margin.
    #[inline(always)]
    pub(super) fn edge_marginals_start(&self, position: usize) -> usize {
        (self.layout.edge_row(self.len, position) - MARGIN) * self.stride
    }

    /// The whole score of `later` at `position` after `earlier`.
    #[inline(always)]
    pub(super) fn transition(&self, chain: &Chain, position: usize, earlier: usize, later: usize) -> f32 {
        let shared = chain.score(earlier as LabelId, later as LabelId);
        if self.layout.has_edges() {
            shared + self.scores[(self.layout.edge_row(self.len, position) + earlier) * self.stride + later]
        } else {
            shared
        }
    }

    /// A row with [`Self::transition`] from each earlier label.
    pub(super) fn transitions_into(&self, chain: &Chain, position: usize, later: usize) -> Vec<f32> {
        let mut row: Vec<f32> =
            (0..self.labels).map(|earlier| self.transition(chain, position, earlier, later)).collect();
        row.resize(self.stride, FORBIDDEN);
        row
    }

    /// Writes the score of each transition into `position`, with that of the label there, to `block`.
    #[inline(always)]
    fn fill_block(&self, chain: &Chain, position: usize, block: &mut [f32]) {
        let stride = self.stride;
        let edges = self.scores[self.layout.edge_row(self.len, position) * stride..].chunks_exact(stride);
        let label_scores = &self.scores[(MARGIN + position) * stride..][..stride];
        for ((row, edges), shared) in
            block.chunks_exact_mut(stride).zip(edges).zip(chain.scores.by_earlier.chunks_exact(stride))
        {
            for (((cell, edge), shared), score) in row.iter_mut().zip(edges).zip(shared).zip(label_scores) {
                *cell = shared + edge + score;
            }
        }
    }

    /// Sets the first row of `forward` to the scores of the first labels.
    #[inline(always)]
    fn start_forward(&mut self, chain: &Chain) {
        self.forward.resize(self.len * self.stride, 0.0);
        let scores = self.scores[MARGIN * self.stride..].iter().zip(&chain.scores.start);
        self.forward.iter_mut().zip(scores).for_each(|(cell, (score, start))| *cell = start + score);
    }

    /// [`Self::best`], for a `path` with a place for each of at least one position.
    #[inline(always)]
    pub(super) fn best_with_edges(&mut self, chain: &Chain, path: &mut [LabelId]) -> bool {
        let stride = self.stride;
        let mut block = vec![0.0; self.labels * stride];
        self.start_forward(chain);
        for position in 1..self.len {
            self.fill_block(chain, position, &mut block);
            let (earlier, row) = self.forward[(position - 1) * stride..][..2 * stride].split_at_mut(stride);
            product(&earlier.iter().copied(), &block, row, FORBIDDEN, |best, a, b| fast_max(a + b, best));
            recentre(position, row);
        }
        let mut into_next = chain.scores.end.clone();
        for position in (0..self.len).rev() {
            let (label, score) = best_label(&self.forward[position * stride..][..stride], &into_next);
            if score == FORBIDDEN {
                return false;
            }
            path[position] = label as LabelId;
            into_next = self.transitions_into(chain, position, label);
        }
        true
    }

    /// The fast pass of [`Self::forward_backward`], which also leaves the marginals of the edges. Each block of
    /// those first holds its transitions' factors. Returns `None`, with no count changed, if precision was lost.
    #[inline(always)]
    pub(super) fn forward_backward_with_edges(
        &mut self,
        chain: &Chain,
        counts: &mut Option<TransitionCounts>,
    ) -> Option<f64> {
        let mut marginals = std::mem::take(&mut self.marginals);
        let log_z = self.sweep_with_edges(chain, &mut marginals);
        self.marginals = marginals;
        if let Some(TransitionCounts { counts, weight }) = counts.as_mut().filter(|_| log_z.is_some()) {
            let rows = self.marginals[self.edge_marginals_start(0)..].chunks_exact(self.stride);
            for (earlier, row) in (0..self.labels).cycle().zip(rows) {
                let counts = counts[earlier * self.labels..][..self.labels].iter_mut();
                counts.zip(row).for_each(|(count, &marginal)| *count += *weight * f64::from(marginal));
            }
        }
        log_z
    }

    #[inline(always)]
    fn sweep_with_edges(&mut self, chain: &Chain, marginals: &mut [f32]) -> Option<f64> {
        let stride = self.stride;
        let (label_marginals, edge_marginals) = marginals.split_at_mut(self.edge_marginals_start(0));
        self.start_forward(chain);
        let mut log_z = f64::from(exponentiate(&mut self.forward[..stride]));
        for (position, block) in edge_marginals.chunks_exact_mut(self.labels * stride).enumerate() {
            if position > 0 {
                self.fill_block(chain, position, block);
                log_z += f64::from(exponentiate(block));
                let (earlier, row) =
                    self.forward[(position - 1) * stride..][..2 * stride].split_at_mut(stride);
                product(&earlier.iter().copied(), block, row, 0.0, |sum, a, b| sum + a * b);
            }
            let row = &mut self.forward[position * stride..][..stride];
            let sum = Some(reduce(row, |a, b| a + b)).filter(|&sum| sum > MIN_ROW_SUM)?;
            self.scales[position] = 1.0 / sum;
            row.iter_mut().for_each(|cell| *cell /= sum);
            log_z += ln(sum.into());
        }
        let mut backward: Vec<f32> = chain.scores.end.clone();
        log_z += f64::from(exponentiate(&mut backward));
        let last_row = &self.forward[(self.len - 1) * stride..];
        let end_sum = Some(last_row.iter().zip(&backward).map(|(a, b)| a * b).sum::<f32>())
            .filter(|&sum| sum > MIN_ROW_SUM)?;
        backward.iter_mut().for_each(|cell| *cell /= end_sum);
        for (position, block) in edge_marginals.chunks_exact_mut(self.labels * stride).enumerate().rev() {
            if reduce(&backward, fast_max) >= MAX_BACKWARD {
                return None;
            }
            let cells = self.forward[position * stride..].iter().zip(&backward).zip(&mut self.row);
            for (marginal, ((forward, backward), scaled)) in
                label_marginals[position * stride..].iter_mut().zip(cells)
            {
                *marginal = forward * backward;
                *scaled = backward * self.scales[position];
            }
            let Some(before) = position.checked_sub(1) else { break };
            for ((row, backward), forward) in
                block.chunks_exact_mut(stride).zip(&mut backward).zip(&self.forward[before * stride..])
            {
                row.iter_mut().zip(&self.row).for_each(|(cell, scaled)| *cell *= scaled);
                *backward = reduce(row, |a, b| a + b);
                row.iter_mut().for_each(|cell| *cell *= forward);
            }
        }
        Some(log_z + ln(end_sum.into()))
    }
}
