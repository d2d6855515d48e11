//! Forward-backward: the total of all paths, and the share of it that uses each label and transition.
//!
//! The fast pass multiplies in single precision, and rescales each row (Rabiner 1989). If the scores
//! are too far apart for that, a slow one adds logarithms instead.

use super::chain::{NEVER, larger, product, reduce, specialized};
use super::{Chain, MARGIN, Trellis};
use crate::base::runtime::math::{exp, exp32, ln};

/// A row that keeps less than this of the one before may rest on numbers that were lost.
const LEAST_SCALE: f32 = 1e-12;
/// So may a label whose future is worth this many times that of the others.
const MOST_BACKWARD: f32 = 1e12;
/// Positions whose transitions are summed in single precision.
const RUN: usize = 256;

/// Where to add the expected counts of transitions, laid out as their weights are, and times what.
pub(super) type Counts<'a> = Option<(&'a mut [f64], f64)>;

#[inline(always)]
fn sum_of_products(sum: f32, a: f32, b: f32) -> f32 {
    sum + a * b
}

impl Trellis {
    /// The natural logarithm of the total of all paths, or minus infinity if there is none.
    pub fn log_total(&mut self, chain: &Chain) -> f64 {
        self.expect(chain, None)
    }

    /// The probability of each label at `position`, after [`Self::log_total`].
    #[inline(always)]
    pub fn marginals(&self, position: usize) -> &[f32] {
        &self.marginals[position * self.stride..][..self.labels]
    }

    pub(super) fn expect(&mut self, chain: &Chain, mut counts: Counts) -> f64 {
        for table in [&mut self.forward, &mut self.factors, &mut self.marginals] {
            table.resize(self.len * self.stride, 0.0);
        }
        self.scales.resize(self.len, 0.0);
        if self.len == 0 {
            return 0.0;
        }
        let fast = specialized(
            self.labels,
            #[inline(always)]
            |stride, labels| {
                let (total, last_scale) = self.go_forward(chain, stride, labels)?;
                self.go_backward(chain, last_scale, stride, labels)?;
                if let Some((counts, weight)) = &mut counts {
                    self.count_links(chain, counts, *weight, stride);
                }
                Some(total)
            },
        );
        let total = fast.unwrap_or_else(|| self.in_logarithms(chain, &mut counts));
        if let Some((counts, weight)) = counts {
            let edges = self.marginals(0).iter().chain(self.marginals(self.len - 1));
            for (count, &share) in counts[self.labels * self.labels..].iter_mut().zip(edges) {
                *count += weight * f64::from(share);
            }
        }
        total
    }

    /// `forward[t][j] = scale[t] factor[t][j] sum_i forward[t - 1][i] link[i][j]`, which sums to 1.
    #[inline(always)]
    fn go_forward(&mut self, chain: &Chain, stride: usize, labels: usize) -> Option<(f64, f32)> {
        let (mut total, mut shares) = ((self.len + 1) as f64 * f64::from(chain.top), 1.0);
        for (row, scores) in
            self.factors.chunks_exact_mut(stride).zip(self.scores[MARGIN * stride..].chunks_exact(stride))
        {
            let top = larger(reduce(scores, larger), f32::MIN);
            row.iter_mut().zip(scores).for_each(|(own, score)| *own = score - top);
            total += f64::from(top);
        }
        for own in &mut self.factors {
            *own = if *own > -70.0 { exp32(*own) } else { 0.0 };
        }
        let (mut before, links): (&[f32], _) = (&[], &chain.factors.out_of[..stride * stride]);
        let rows = self.forward.chunks_exact_mut(stride).zip(self.factors.chunks_exact(stride));
        for ((row, factors), scale) in rows.zip(&mut self.scales) {
            if before.is_empty() {
                row.copy_from_slice(&chain.factors.start);
            } else {
                product(&before[..labels].iter().copied(), links, row, 0.0, sum_of_products);
            }
            row.iter_mut().zip(factors).for_each(|(own, factor)| *own *= factor);
            let sum = Some(reduce(row, |a, b| a + b)).filter(|&sum| sum > LEAST_SCALE)?;
            *scale = 1.0 / sum;
            row.iter_mut().for_each(|own| *own *= *scale);
            shares *= f64::from(sum);
            if !(1e-200..1e200).contains(&shares) {
                (total, shares) = (total + ln(shares), 1.0);
            }
            before = row;
        }
        let last: f32 = before.iter().zip(&chain.factors.end).map(|(own, end)| own * end).sum();
        (last > LEAST_SCALE).then(|| (total + ln(shares * f64::from(last)), 1.0 / last))
    }

    /// `backward[t - 1][i] = sum_j link[i][j] factor[t][j] scale[t] backward[t][j]`. The last three
    /// replace the factor, and `forward[t][j] backward[t][j]` is the marginal.
    #[inline(always)]
    fn go_backward(&mut self, chain: &Chain, last_scale: f32, stride: usize, labels: usize) -> Option<()> {
        let (backward, links) = (&mut self.row[..stride], &chain.factors.into[..stride * stride]);
        backward.iter_mut().zip(&chain.factors.end).for_each(|(own, end)| *own = end * last_scale);
        let given = self.forward.chunks_exact(stride).zip(&self.scales);
        let rows = self.factors.chunks_exact_mut(stride).zip(self.marginals.chunks_exact_mut(stride));
        let mut tops = [0.0; 4];
        for ((factors, marginals), (forward, &scale)) in rows.zip(given).rev() {
            for at in 0..stride {
                marginals[at] = forward[at] * backward[at];
                factors[at] *= scale * backward[at];
            }
            tops = backward
                .as_chunks::<4>()
                .0
                .iter()
                .fold(tops, |tops, own| std::array::from_fn(|at| larger(own[at], tops[at])));
            product(&factors[..labels].iter().copied(), links, backward, 0.0, sum_of_products);
        }
        (reduce(&tops, larger) < MOST_BACKWARD).then_some(())
    }

    /// The expected count of `i, j` is `link[i][j] sum_t forward[t - 1][i] factor[t][j]`.
    #[inline(always)]
    fn count_links(&mut self, chain: &Chain, counts: &mut [f64], weight: f64, stride: usize) {
        let sums = &mut self.row[..stride];
        for (before, after) in
            self.forward.chunks(RUN * stride).zip(self.factors[stride..].chunks(RUN * stride))
        {
            let rows = counts.chunks_exact_mut(self.labels).zip(chain.factors.out_of.chunks_exact(stride));
            for (earlier, (counts, links)) in rows.take(self.labels).enumerate() {
                product(
                    &before.chunks_exact(stride).map(|row| row[earlier]),
                    after,
                    sums,
                    0.0,
                    sum_of_products,
                );
                for ((count, sum), link) in counts.iter_mut().zip(&*sums).zip(links) {
                    *count += weight * f64::from(sum * link);
                }
            }
        }
    }

    #[cold]
    fn in_logarithms(&mut self, chain: &Chain, counts: &mut Counts) -> f64 {
        let (labels, stride, never) = (self.labels, self.stride, f64::from(NEVER));
        let log_sum = |term: &dyn Fn(usize) -> f64| {
            let top = (0..labels).map(term).fold(never, f64::max);
            if top == never { never } else { top + ln((0..labels).map(|at| exp(term(at) - top)).sum()) }
        };
        let score =
            |position: usize, label: usize| f64::from(self.scores[(MARGIN + position) * stride + label]);
        let link = |earlier: usize, later: usize| f64::from(chain.scores.out_of[earlier * stride + later]);
        let mut forward: Vec<f64> =
            (0..labels).map(|label| f64::from(chain.scores.start[label]) + score(0, label)).collect();
        for (position, later) in
            (1..self.len).flat_map(|position| (0..labels).map(move |later| (position, later)))
        {
            let sum = log_sum(&|earlier| forward[(position - 1) * labels + earlier] + link(earlier, later));
            forward.push(sum + score(position, later));
        }
        let mut backward: Vec<f64> = chain.scores.end[..labels].iter().copied().map(f64::from).collect();
        let total = log_sum(&|label| forward[(self.len - 1) * labels + label] + backward[label]);
        self.marginals.fill(0.0);
        for position in (0..self.len).rev().take_while(|_| total > never) {
            for label in 0..labels {
                self.marginals[position * stride + label] =
                    exp(forward[position * labels + label] + backward[label] - total) as f32;
            }
            let rest = |earlier: usize, later: usize| {
                link(earlier, later) + score(position, later) + backward[later]
            };
            if let Some((counts, weight)) = counts.as_mut().filter(|_| position > 0) {
                for (at, count) in counts[..labels * labels].iter_mut().enumerate() {
                    *count += *weight
                        * exp(forward[(position - 1) * labels + at / labels]
                            + rest(at / labels, at % labels)
                            - total);
                }
            }
            backward = (0..labels).map(|earlier| log_sum(&|later| rest(earlier, later))).collect();
        }
        total
    }
}
