//! Tuning on a smoothed loss: each list gives the expectation of its statistics under
//! `p(hypothesis) ~ exp(score)` (Och 2003; Smith and Eisner 2006). A standard Gaussian prior keeps the
//! distribution from growing sharp.

use super::Lbfgs;
use super::nbest::{Loss, Whitened};
use crate::Result;
use crate::run::Job;
use crate::run::math::exp;

const STEPS: usize = 200;

impl Whitened<'_> {
    fn expected_loss(&self, loss: &impl Loss, weights: &[f64], gradient: &mut [f64]) -> f64 {
        let (lists, scores) = (self.lists, self.scores(weights));
        let (mut sums, mut shares) = (vec![0.0; lists.width], Vec::with_capacity(scores.len()));
        for span in &lists.spans {
            let best = scores[span.clone()].iter().fold(f32::MIN, |best, &own| best.max(own));
            shares.extend(scores[span.clone()].iter().map(|own| exp((own - best).into())));
            let total: f64 = shares[span.clone()].iter().sum();
            for own in span.clone() {
                shares[own] /= total;
                lists.add(own, shares[own], &mut sums);
            }
        }
        let slope = |at: usize| {
            let step = 1e-5 * sums[at].abs().max(1.0);
            let moved = |by: f64| loss(&[&sums[..at], &[sums[at] + by], &sums[at + 1..]].concat());
            (moved(step) - moved(-step)) / (2.0 * step)
        };
        let slopes: Vec<f64> = (0..sums.len()).map(slope).collect();
        let cost = |own: usize| {
            lists.statistics(own).iter().zip(&slopes).map(|(&own, slope)| f64::from(own) * slope).sum::<f64>()
        };
        for span in &lists.spans {
            let mean: f64 = span.clone().map(|own| shares[own] * cost(own)).sum();
            span.clone().for_each(|own| shares[own] *= cost(own) - mean);
        }
        for ((slope, column), weight) in gradient.iter_mut().zip(&self.columns).zip(weights) {
            *slope = weight
                + column.iter().zip(&shares).map(|(&value, share)| f64::from(value) * share).sum::<f64>();
        }
        loss(&sums) + weights.iter().map(|weight| weight * weight).sum::<f64>() / 2.0
    }

    pub(super) fn smooth(&self, loss: &impl Loss, job: &Job) -> Result<Vec<f64>> {
        job.begin("tuning", 0);
        let objective = |weights: &[f64], gradient: &mut [f64]| {
            job.check().map(|()| self.expected_loss(loss, weights, gradient))
        };
        let mut search = Lbfgs::new(vec![0.0; self.columns.len()], None, objective)?;
        for _ in 0..STEPS {
            let before = search.value;
            search.step()?;
            if before - search.value < 1e-3 {
                break;
            }
        }
        Ok(search.x)
    }
}
