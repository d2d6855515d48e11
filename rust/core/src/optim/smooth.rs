//! Tuning on a smoothed loss: each list gives the expectation of its statistics under
//! `p(hypothesis) ~ exp(score)` (Och 2003; Smith and Eisner 2006). A standard Gaussian prior keeps the
//! distribution from growing sharp.

use rayon::prelude::*;

use super::Lbfgs;
use super::nbest::{Lists, Loss, Piece, Whitened};
use crate::Result;
use crate::run::Job;
use crate::run::cpu::dispatch;
use crate::run::math::{exp32, sum32};

const STEPS: usize = 200;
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
            let cost = |hypothesis| lists.statistics(hypothesis).iter().zip(slopes).map(|(own, slope)| own * slope).sum::<f32>();
            costs.clear();
            costs.extend(span.clone().zip(&*own).map(|(hypothesis, &share)| if share > 0.0 { cost(hypothesis) } else { 0.0 }));
            let mean: f32 = own.iter().zip(&costs).map(|(share, cost)| share * cost).sum();
            own.iter_mut().zip(&costs).for_each(|(share, cost)| *share *= cost - mean);
        }
        costs.resize(shares.len(), 0.0);
        let mut gradient = Vec::with_capacity(self.columns.len());
        for column in &self.columns {
            costs.iter_mut().zip(column.iter().zip(&*shares)).for_each(|(own, (value, share))| *own = value * share);
            gradient.push(sum32(&costs));
        }
        gradient
    }
}

impl Whitened<'_> {
    /// `shares` is room for each piece.
    fn expected_loss(&self, loss: &impl Loss, weights: &[f64], shares: &mut [Vec<f32>], gradient: &mut [f64]) -> f64 {
        let expect = |(piece, shares): (&Piece, &mut Vec<f32>)| dispatch(#[inline(always)] || piece.expect(self.lists, weights, shares));
        let parts: Vec<_> = self.pieces.par_iter().zip(&mut *shares).map(expect).collect();
        let sums: Vec<f64> = (0..self.lists.width).map(|at| parts.iter().map(|own| own[at]).sum()).collect();
        let slope = |at: usize| {
            let step = 1e-5 * sums[at].abs().max(1.0);
            let moved = |by: f64| loss(&[&sums[..at], &[sums[at] + by], &sums[at + 1..]].concat());
            ((moved(step) - moved(-step)) / (2.0 * step)) as f32
        };
        let slopes: Vec<f32> = (0..sums.len()).map(slope).collect();
        let own = |(piece, shares): (&Piece, &mut Vec<f32>)| dispatch(#[inline(always)] || piece.gradient(self.lists, &slopes, shares));
        let parts: Vec<_> = self.pieces.par_iter().zip(shares).map(own).collect();
        for (at, (slope, weight)) in gradient.iter_mut().zip(weights).enumerate() {
            *slope = weight + parts.iter().map(|own| f64::from(own[at])).sum::<f64>();
        }
        loss(&sums) + weights.iter().map(|weight| weight * weight).sum::<f64>() / 2.0
    }

    /// The better of the descents from zero and from `from`.
    pub(super) fn smooth(&self, loss: &impl Loss, from: Option<&[f64]>, job: &Job) -> Result<Vec<f64>> {
        job.begin("tuning", 0);
        let (mut shares, mut best) = (vec![Vec::new(); self.pieces.len()], (f64::INFINITY, Vec::new()));
        for start in [&vec![0.0; self.basis.len()][..]].into_iter().chain(from) {
            let objective = |weights: &[f64], gradient: &mut [f64]| {
                job.check().map(|()| self.expected_loss(loss, weights, &mut shares, gradient))
            };
            let mut search = Lbfgs::new(start.to_vec(), None, objective)?;
            for _ in 0..STEPS {
                let before = search.value;
                search.step()?;
                if before - search.value < 1e-3 {
                    break;
                }
            }
            if search.value < best.0 || best.1.is_empty() {
                best = (search.value, search.x);
            }
        }
        Ok(best.1)
    }
}

#[cfg(test)]
pub(crate) mod tests {
    use super::*;

    /// Holds the gradient of the smoothed `loss` against finite differences.
    pub fn check_gradient(lists: &Lists, loss: &impl Loss) {
        let space = lists.whiten(0.0);
        let point: Vec<f64> = (0..space.basis.len()).map(|at| 0.7 - 0.4 * at as f64).collect();
        let (mut shares, mut gradient) = (vec![Vec::new(); space.pieces.len()], point.clone());
        space.expected_loss(loss, &point, &mut shares, &mut gradient);
        assert!(gradient.iter().zip(&point).any(|(slope, prior)| (slope - prior).abs() > 1.0));
        for at in 0..point.len() {
            let mut moved = |by: f64| {
                let moved = [&point[..at], &[point[at] + by], &point[at + 1..]].concat();
                space.expected_loss(loss, &moved, &mut shares, &mut point.clone())
            };
            let expected = (moved(0.01) - moved(-0.01)) / 0.02;
            assert!((gradient[at] - expected).abs() < 0.01 * expected.abs().max(1.0), "{gradient:?} {expected}");
        }
    }
}
