//! Forward-backward: the partition function, the marginals of the labels and the expected counts of the
//! transitions.
//!
//! The fast pass multiplies in single precision, and rescales each row (Rabiner 1989). If the scores are too
//! far apart for that, a slow pass works in log space.

use super::chain::{FORBIDDEN, fast_max, product, reduce, specialized};
use super::{Chain, MARGIN, Trellis};
use crate::base::runtime::cpu::dispatch;
use crate::base::runtime::math::{exp, exp32, ln};

/// A forward row whose sum is below this may depend on numbers that underflowed.
pub(super) const MIN_ROW_SUM: f32 = 1e-12;
/// A backward value above this may magnify a forward value that underflowed.
pub(super) const MAX_BACKWARD: f32 = 1e12;
/// The transitions of this many positions are summed in single precision, before they join the counts.
const POSITIONS_PER_SUM: usize = 256;

/// Where to add the expected counts of the transitions.
pub(super) struct TransitionCounts<'a> {
    /// The counts are laid out as the weights of a [`Chain`].
    pub counts: &'a mut [f64],
    /// Each expected count is multiplied by this.
    pub weight: f64,
}

#[inline(always)]
fn sum_of_products(sum: f32, a: f32, b: f32) -> f32 {
    sum + a * b
}

impl Trellis {
    /// The logarithm of the partition function, `ln Z`, or minus infinity if no path is allowed.
    pub fn log_partition(&mut self, chain: &Chain) -> f64 {
        self.forward_backward(chain, None)
    }

    /// The marginal probability of each label at `position`, after [`Self::log_partition`].
    #[inline(always)]
    pub fn marginals(&self, position: usize) -> &[f32] {
        &self.marginals[position * self.stride..][..self.labels]
    }

    /// [`Self::log_partition`], which also adds the expected transitions to `counts`.
    pub(super) fn forward_backward(&mut self, chain: &Chain, mut counts: Option<TransitionCounts>) -> f64 {
        for table in [&mut self.forward, &mut self.factors, &mut self.marginals] {
            table.resize(self.len * self.stride, 0.0);
        }
        self.scales.resize(self.len, 0.0);
        if self.len == 0 {
            return 0.0;
        }
        let fast = if self.layout.has_edges() {
            self.marginals.clear();
            self.marginals.resize(self.edge_marginals_start(self.len), 0.0);
            dispatch(
                #[inline(always)]
                || self.forward_backward_with_edges(chain, &mut counts),
            )
        } else {
            specialized(
                self.labels,
                #[inline(always)]
                |stride, labels| {
                    let (log_z, last_scale) = self.forward_pass(chain, stride, labels)?;
                    self.backward_pass(chain, last_scale, stride, labels)?;
                    if let Some(TransitionCounts { counts, weight }) = &mut counts {
                        self.count_transitions(chain, counts, *weight, stride);
                    }
                    Some(log_z)
                },
            )
        };
        let log_z = fast.unwrap_or_else(|| self.forward_backward_in_log_space(chain, &mut counts));
        if let Some(TransitionCounts { counts, weight }) = counts {
            let edges = self.marginals(0).iter().chain(self.marginals(self.len - 1));
            for (count, &marginal) in counts[self.labels * self.labels..].iter_mut().zip(edges) {
                *count += weight * f64::from(marginal);
            }
        }
        log_z
    }

    /// Computes `forward[t][j] = scale[t] factor[t][j] sum_i forward[t - 1][i] transition[i][j]`, where the
    /// scale makes each row sum to 1. Returns `ln Z` and the scale of the step to the end, or `None` on
    /// underflow.
    #[inline(always)]
    fn forward_pass(&mut self, chain: &Chain, stride: usize, labels: usize) -> Option<(f64, f32)> {
        let mut log_z = (self.len + 1) as f64 * f64::from(chain.max_weight);
        let mut row_sum_product = 1.0;
        for (row, scores) in
            self.factors.chunks_exact_mut(stride).zip(self.scores[MARGIN * stride..].chunks_exact(stride))
        {
            let max_score = fast_max(reduce(scores, fast_max), f32::MIN);
            row.iter_mut().zip(scores).for_each(|(cell, score)| *cell = score - max_score);
            log_z += f64::from(max_score);
        }
        for cell in &mut self.factors {
            *cell = if *cell > -70.0 { exp32(*cell) } else { 0.0 };
        }
        let mut previous_row: &[f32] = &[];
        let transitions = &chain.factors.by_earlier[..stride * stride];
        let rows = self.forward.chunks_exact_mut(stride).zip(self.factors.chunks_exact(stride));
        for ((row, factors), scale) in rows.zip(&mut self.scales) {
            if previous_row.is_empty() {
                row.copy_from_slice(&chain.factors.start);
            } else {
                product(&previous_row[..labels].iter().copied(), transitions, row, 0.0, sum_of_products);
            }
            row.iter_mut().zip(factors).for_each(|(cell, factor)| *cell *= factor);
            let sum = Some(reduce(row, |a, b| a + b)).filter(|&sum| sum > MIN_ROW_SUM)?;
            *scale = 1.0 / sum;
            row.iter_mut().for_each(|cell| *cell *= *scale);
            row_sum_product *= f64::from(sum);
            if !(1e-200..1e200).contains(&row_sum_product) {
                log_z += ln(row_sum_product);
                row_sum_product = 1.0;
            }
            previous_row = row;
        }
        let end_sum: f32 = previous_row.iter().zip(&chain.factors.end).map(|(cell, end)| cell * end).sum();
        (end_sum > MIN_ROW_SUM).then(|| (log_z + ln(row_sum_product * f64::from(end_sum)), 1.0 / end_sum))
    }

    /// Computes `backward[t - 1][i] = sum_j transition[i][j] factor[t][j] scale[t] backward[t][j]`. The
    /// product of the last three terms replaces `factor[t][j]`, and `forward[t][j] backward[t][j]` is the
    /// marginal. Returns `None` if precision was lost.
    #[inline(always)]
    fn backward_pass(&mut self, chain: &Chain, last_scale: f32, stride: usize, labels: usize) -> Option<()> {
        let backward = &mut self.row[..stride];
        let transitions = &chain.factors.by_later[..stride * stride];
        backward.iter_mut().zip(&chain.factors.end).for_each(|(cell, end)| *cell = end * last_scale);
        let forward_rows = self.forward.chunks_exact(stride).zip(&self.scales);
        let rows = self.factors.chunks_exact_mut(stride).zip(self.marginals.chunks_exact_mut(stride));
        let mut maxima = [0.0; 4];
        for ((factors, marginals), (forward, &scale)) in rows.zip(forward_rows).rev() {
            for label in 0..stride {
                marginals[label] = forward[label] * backward[label];
                factors[label] *= scale * backward[label];
            }
            maxima = backward.as_chunks::<4>().0.iter().fold(maxima, |maxima, vector| {
                std::array::from_fn(|lane| fast_max(vector[lane], maxima[lane]))
            });
            product(&factors[..labels].iter().copied(), transitions, backward, 0.0, sum_of_products);
        }
        (reduce(&maxima, fast_max) < MAX_BACKWARD).then_some(())
    }

    /// The expected count of `i, j` is `transition[i][j] sum_t forward[t - 1][i] factor[t][j]`.
    #[inline(always)]
    fn count_transitions(&mut self, chain: &Chain, counts: &mut [f64], weight: f64, stride: usize) {
        let sums = &mut self.row[..stride];
        for (before, after) in self
            .forward
            .chunks(POSITIONS_PER_SUM * stride)
            .zip(self.factors[stride..].chunks(POSITIONS_PER_SUM * stride))
        {
            let rows =
                counts.chunks_exact_mut(self.labels).zip(chain.factors.by_earlier.chunks_exact(stride));
            for (earlier, (counts, transitions)) in rows.take(self.labels).enumerate() {
                product(
                    &before.chunks_exact(stride).map(|row| row[earlier]),
                    after,
                    sums,
                    0.0,
                    sum_of_products,
                );
                for ((count, sum), transition) in counts.iter_mut().zip(&*sums).zip(transitions) {
                    *count += weight * f64::from(sum * transition);
                }
            }
        }
    }

    #[cold]
    fn forward_backward_in_log_space(&mut self, chain: &Chain, counts: &mut Option<TransitionCounts>) -> f64 {
        let labels = self.labels;
        let stride = self.stride;
        let forbidden = f64::from(FORBIDDEN);
        let log_sum = |term: &dyn Fn(usize) -> f64| {
            let max = (0..labels).map(term).fold(forbidden, f64::max);
            if max == forbidden {
                forbidden
            } else {
                max + ln((0..labels).map(|label| exp(term(label) - max)).sum())
            }
        };
        let score =
            |position: usize, label: usize| f64::from(self.scores[(MARGIN + position) * stride + label]);
        let mut marginals = vec![0.0; self.marginals.len()];
        let transition = |position: usize, earlier: usize, later: usize| {
            f64::from(self.transition(chain, position, earlier, later))
        };
        let mut forward: Vec<f64> =
            (0..labels).map(|label| f64::from(chain.scores.start[label]) + score(0, label)).collect();
        for (position, later) in
            (1..self.len).flat_map(|position| (0..labels).map(move |later| (position, later)))
        {
            let sum = log_sum(&|earlier| {
                forward[(position - 1) * labels + earlier] + transition(position, earlier, later)
            });
            forward.push(sum + score(position, later));
        }
        let mut backward: Vec<f64> = chain.scores.end[..labels].iter().copied().map(f64::from).collect();
        let log_z = log_sum(&|label| forward[(self.len - 1) * labels + label] + backward[label]);
        for position in (0..self.len).rev().take_while(|_| log_z > forbidden) {
            for label in 0..labels {
                marginals[position * stride + label] =
                    exp(forward[position * labels + label] + backward[label] - log_z) as f32;
            }
            let suffix_score = |earlier: usize, later: usize| {
                transition(position, earlier, later) + score(position, later) + backward[later]
            };
            for pair in (0..labels * labels).take_while(|_| position > 0) {
                let (earlier, later) = (pair / labels, pair % labels);
                let marginal =
                    exp(forward[(position - 1) * labels + earlier] + suffix_score(earlier, later) - log_z);
                if let Some(TransitionCounts { counts, weight }) = counts {
                    counts[pair] += *weight * marginal;
                }
                if self.layout.has_edges() {
                    marginals[self.edge_marginals_start(position) + earlier * stride + later] =
                        marginal as f32;
                }
            }
            backward = (0..labels).map(|earlier| log_sum(&|later| suffix_score(earlier, later))).collect();
        }
        self.marginals = marginals;
        log_z
    }
}
