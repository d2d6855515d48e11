//! Tuning on a smoothed loss: each list gives the expectation of its statistics under
//! `p(hypothesis) ~ exp(score)` (Och 2003; Smith and Eisner 2006). A standard Gaussian prior keeps the
//! distribution from growing sharp.

use rayon::prelude::*;

use super::Lbfgs;
use super::nbest::{Lists, Loss, Piece, Whitened};
use crate::Result;
use crate::base::runtime::cpu::dispatch;
use crate::base::runtime::math::{exp32, sum32};
use crate::base::runtime::{Job, Random};

const STEPS: usize = 200;
/// Fewer pieces are not halved.
const FEWEST: usize = 16;
/// Less likely hypotheses are left out of the expectations.
const LEAST: f32 = 1e-7;

impl Piece<'_> {
    /// Sets the probability of each hypothesis, and returns the expected statistics.
    #[inline(always)]
    fn expect(&self, lists: &Lists, weights: &[f64], shares: &mut Vec<f32>) -> Vec<f64> {
        let mut sums = vec![0.0; lists.width];
        shares.clear();
        self.scores(weights, shares);
        for span in self.spans {
            let own = &mut shares[span.start - self.rows.start..][..span.len()];
            let best = own.iter().fold(f32::MIN, |best, &own| if own > best { own } else { best });
            own.iter_mut().for_each(|share| *share = exp32(*share - best));
            let total: f64 = own.iter().map(|&share| f64::from(share)).sum();
            for (hypothesis, share) in span.clone().zip(own) {
                let exact = f64::from(*share) / total;
                *share = if exact as f32 > LEAST { exact as f32 } else { 0.0 };
                if *share > 0.0 {
                    lists.add(hypothesis, exact, &mut sums);
                }
            }
        }
        sums
    }

    /// The gradient, if the loss has these `slopes` in the statistics.
    #[inline(always)]
    fn gradient(&self, lists: &Lists, slopes: &[f32], shares: &mut [f32]) -> Vec<f32> {
        let mut costs = Vec::new();
        for span in self.spans {
            let own = &mut shares[span.start - self.rows.start..][..span.len()];
            let cost = |hypothesis| {
                lists.statistics(hypothesis).iter().zip(slopes).map(|(own, slope)| own * slope).sum::<f32>()
            };
            costs.clear();
            costs.extend(
                span.clone()
                    .zip(&*own)
                    .map(|(hypothesis, &share)| if share > 0.0 { cost(hypothesis) } else { 0.0 }),
            );
            let mean: f32 = own.iter().zip(&costs).map(|(share, cost)| share * cost).sum();
            own.iter_mut().zip(&costs).for_each(|(share, cost)| *share *= cost - mean);
        }
        costs.resize(shares.len(), 0.0);
        let mut gradient = Vec::with_capacity(self.columns.len());
        for column in &self.columns {
            costs
                .iter_mut()
                .zip(column.iter().zip(&*shares))
                .for_each(|(own, (value, share))| *own = value * share);
            gradient.push(sum32(&costs));
        }
        gradient
    }
}

impl Whitened<'_> {
    /// Each piece counts `times` times, and the prior is about `centre`. `shares` is room for each piece.
    fn expected_loss(
        &self,
        loss: &impl Loss,
        weights: &[f64],
        (times, centre): (&[f64], &[f64]),
        shares: &mut [Vec<f32>],
        gradient: &mut [f64],
    ) -> f64 {
        let expect = |((piece, shares), &times): ((&Piece, &mut Vec<f32>), &f64)| {
            (
                times,
                dispatch(
                    #[inline(always)]
                    || piece.expect(self.lists, weights, shares),
                ),
            )
        };
        let parts: Vec<_> = self
            .pieces
            .par_iter()
            .zip(&mut *shares)
            .zip(times)
            .filter(|own| *own.1 > 0.0)
            .map(expect)
            .collect();
        let sums: Vec<f64> =
            (0..self.lists.width).map(|at| parts.iter().map(|(times, own)| times * own[at]).sum()).collect();
        let slope = |at: usize| {
            let step = 1e-5 * sums[at].abs().max(1.0);
            let moved = |by: f64| loss(&[&sums[..at], &[sums[at] + by], &sums[at + 1..]].concat());
            ((moved(step) - moved(-step)) / (2.0 * step)) as f32
        };
        let slopes: Vec<f32> = (0..sums.len()).map(slope).collect();
        let own = |((piece, shares), &times): ((&Piece, &mut Vec<f32>), &f64)| {
            (
                times,
                dispatch(
                    #[inline(always)]
                    || piece.gradient(self.lists, &slopes, shares),
                ),
            )
        };
        let parts: Vec<_> =
            self.pieces.par_iter().zip(shares).zip(times).filter(|own| *own.1 > 0.0).map(own).collect();
        let mut prior = 0.0;
        for (at, slope) in gradient.iter_mut().enumerate() {
            let off = weights[at] - centre[at];
            *slope = off + parts.iter().map(|(times, own)| times * f64::from(own[at])).sum::<f64>();
            prior += off * off / 2.0;
        }
        loss(&sums) + prior
    }

    /// A local minimum from `start`.
    fn settle(
        &self,
        loss: &impl Loss,
        start: Vec<f64>,
        sample: (&[f64], &[f64]),
        job: &Job,
    ) -> Result<Vec<f64>> {
        let mut shares = vec![Vec::new(); self.pieces.len()];
        let objective = |weights: &[f64], gradient: &mut [f64]| {
            job.check().map(|()| self.expected_loss(loss, weights, sample, &mut shares, gradient))
        };
        let mut search = Lbfgs::new(start, None, objective)?;
        for _ in 0..STEPS {
            let before = search.value;
            search.step()?;
            if before - search.value < 1e-3 {
                break;
            }
        }
        Ok(search.x)
    }

    /// The descent from zero. With `from`, the prior is about the point halfway there, and the result is the
    /// mean of two descents, from there and from zero, each on a random half of the lists.
    pub(super) fn smooth(
        &self,
        loss: &impl Loss,
        from: Option<&[f64]>,
        seed: u64,
        job: &Job,
    ) -> Result<Vec<f64>> {
        job.begin("tuning", 0);
        let (zero, size) = (vec![0.0; self.basis.len()], self.pieces.len());
        let Some(from) = from else { return self.settle(loss, zero.clone(), (&vec![1.0; size], &zero), job) };
        let (centre, mut random): (Vec<f64>, _) =
            (from.iter().map(|own| own / 2.0).collect(), Random::new(seed, 0));
        let mut times: Vec<f64> =
            (0..size).map(|at| if size < FEWEST { 1.0 } else { 2.0 * (at % 2) as f64 }).collect();
        random.shuffle(&mut times);
        let first = self.settle(loss, from.to_vec(), (&times, &centre), job)?;
        times.iter_mut().for_each(|own| *own = 2.0 - *own);
        let second = self.settle(loss, zero, (&times, &centre), job)?;
        Ok(first.iter().zip(second).map(|(first, second)| first.midpoint(second)).collect())
    }
}

#[cfg(test)]
pub(crate) mod tests {
    use super::*;

    /// Holds the gradient of the smoothed `loss` against finite differences.
    pub fn check_gradient(lists: &Lists, loss: &impl Loss) {
        let space = lists.whiten(0.0);
        let point: Vec<f64> = (0..space.basis.len()).map(|at| 0.7 - 0.4 * at as f64).collect();
        let sample = (&vec![1.0; space.pieces.len()][..], &vec![0.0; point.len()][..]);
        let (mut shares, mut gradient) = (vec![Vec::new(); space.pieces.len()], point.clone());
        space.expected_loss(loss, &point, sample, &mut shares, &mut gradient);
        assert!(gradient.iter().zip(&point).any(|(slope, prior)| (slope - prior).abs() > 1.0));
        for at in 0..point.len() {
            let mut moved = |by: f64| {
                let moved = [&point[..at], &[point[at] + by], &point[at + 1..]].concat();
                space.expected_loss(loss, &moved, sample, &mut shares, &mut point.clone())
            };
            let expected = (moved(0.01) - moved(-0.01)) / 0.02;
            assert!(
                (gradient[at] - expected).abs() < 0.01 * expected.abs().max(1.0),
                "{gradient:?} {expected}"
            );
        }
    }
}
