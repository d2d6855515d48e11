//! Tuning on a smoothed loss: each list gives the expectation of its statistics under
//! `p(hypothesis) ~ exp(score)` (Och 2003; Smith and Eisner 2006). A standard Gaussian prior keeps the
//! distribution from growing sharp.

use crate::base::runtime::parallel::prelude::*;

use super::Lbfgs;
use super::nbest::{Loss, NbestLists, Piece, Whitened};
use crate::Result;
use crate::base::runtime::cpu::dispatch;
use crate::base::runtime::math::{exp32, sum32};
use crate::base::runtime::{Job, Random};

const MAX_STEPS: usize = 200;
/// With fewer pieces than this, both descents use all of them.
const MIN_PIECES_TO_HALVE: usize = 16;
/// Hypotheses that are less likely than this are left out of the expectations.
const MIN_PROB: f32 = 1e-7;

/// What one descent minimises over.
#[derive(Clone, Copy)]
struct Sample<'a> {
    /// How often each piece counts.
    times: &'a [f64],
    /// The mean of the prior.
    centre: &'a [f64],
}

impl Piece<'_> {
    /// Sets the probability of each hypothesis, and returns the expected statistics.
    #[inline(always)]
    fn expect(&self, lists: &NbestLists, weights: &[f64], probs: &mut Vec<f32>) -> Vec<f64> {
        let mut sums = vec![0.0; lists.width];
        probs.clear();
        self.scores(weights, probs);
        for span in self.spans {
            let list_probs = &mut probs[span.start - self.rows.start..][..span.len()];
            let best =
                list_probs.iter().fold(f32::MIN, |best, &score| if score > best { score } else { best });
            list_probs.iter_mut().for_each(|prob| *prob = exp32(*prob - best));
            let total: f64 = list_probs.iter().map(|&prob| f64::from(prob)).sum();
            for (hypothesis, prob) in span.clone().zip(list_probs) {
                let exact = f64::from(*prob) / total;
                *prob = if exact as f32 > MIN_PROB { exact as f32 } else { 0.0 };
                if *prob > 0.0 {
                    lists.add(hypothesis, exact, &mut sums);
                }
            }
        }
        sums
    }

    /// The gradient, if the loss has these `slopes` in the statistics.
    #[inline(always)]
    fn gradient(&self, lists: &NbestLists, slopes: &[f32], probs: &mut [f32]) -> Vec<f32> {
        let mut costs = Vec::new();
        for span in self.spans {
            let list_probs = &mut probs[span.start - self.rows.start..][..span.len()];
            let cost = |hypothesis| {
                lists
                    .statistics(hypothesis)
                    .iter()
                    .zip(slopes)
                    .map(|(statistic, slope)| statistic * slope)
                    .sum::<f32>()
            };
            costs.clear();
            costs.extend(
                span.clone()
                    .zip(&*list_probs)
                    .map(|(hypothesis, &prob)| if prob > 0.0 { cost(hypothesis) } else { 0.0 }),
            );
            let mean: f32 = list_probs.iter().zip(&costs).map(|(prob, cost)| prob * cost).sum();
            list_probs.iter_mut().zip(&costs).for_each(|(prob, cost)| *prob *= cost - mean);
        }
        costs.resize(probs.len(), 0.0);
        let mut gradient = Vec::with_capacity(self.columns.len());
        for column in &self.columns {
            costs
                .iter_mut()
                .zip(column.iter().zip(&*probs))
                .for_each(|(cost, (value, prob))| *cost = value * prob);
            gradient.push(sum32(&costs));
        }
        gradient
    }
}

impl Whitened<'_> {
    /// Returns the loss plus the prior's penalty, and fills `gradient`. `probs` is scratch space for each piece.
    fn expected_loss(
        &self,
        loss: &impl Loss,
        weights: &[f64],
        Sample { times, centre }: Sample,
        probs: &mut [Vec<f32>],
        gradient: &mut [f64],
    ) -> f64 {
        let expect = |((piece, probs), &times): ((&Piece, &mut Vec<f32>), &f64)| {
            (
                times,
                dispatch(
                    #[inline(always)]
                    || piece.expect(self.lists, weights, probs),
                ),
            )
        };
        let parts: Vec<_> = self
            .pieces
            .par_iter()
            .zip(&mut *probs)
            .zip(times)
            .filter(|&(_, &times)| times > 0.0)
            .map(expect)
            .collect();
        let sums: Vec<f64> = (0..self.lists.width)
            .map(|i| parts.iter().map(|(times, expected)| times * expected[i]).sum())
            .collect();
        let slope = |i: usize| {
            let step = 1e-5 * sums[i].abs().max(1.0);
            let moved = |by: f64| loss(&[&sums[..i], &[sums[i] + by], &sums[i + 1..]].concat());
            ((moved(step) - moved(-step)) / (2.0 * step)) as f32
        };
        let slopes: Vec<f32> = (0..sums.len()).map(slope).collect();
        let differentiate = |((piece, probs), &times): ((&Piece, &mut Vec<f32>), &f64)| {
            (
                times,
                dispatch(
                    #[inline(always)]
                    || piece.gradient(self.lists, &slopes, probs),
                ),
            )
        };
        let parts: Vec<_> = self
            .pieces
            .par_iter()
            .zip(probs)
            .zip(times)
            .filter(|&(_, &times)| times > 0.0)
            .map(differentiate)
            .collect();
        let mut prior = 0.0;
        for (i, slope) in gradient.iter_mut().enumerate() {
            let offset = weights[i] - centre[i];
            *slope = offset + parts.iter().map(|(times, part)| times * f64::from(part[i])).sum::<f64>();
            prior += offset * offset / 2.0;
        }
        loss(&sums) + prior
    }

    /// A local minimum from `start`.
    fn descend_smoothly(
        &self,
        loss: &impl Loss,
        start: Vec<f64>,
        sample: Sample,
        job: &Job,
    ) -> Result<Vec<f64>> {
        let mut probs = vec![Vec::new(); self.pieces.len()];
        let objective = |weights: &[f64], gradient: &mut [f64]| {
            job.check().map(|()| self.expected_loss(loss, weights, sample, &mut probs, gradient))
        };
        let mut search = Lbfgs::new(start, None, objective)?;
        for _ in 0..MAX_STEPS {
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
        let zero = vec![0.0; self.basis.len()];
        let size = self.pieces.len();
        let Some(from) = from else {
            return self.descend_smoothly(
                loss,
                zero.clone(),
                Sample { times: &vec![1.0; size], centre: &zero },
                job,
            );
        };
        let centre: Vec<f64> = from.iter().map(|weight| weight / 2.0).collect();
        let mut random = Random::new(seed, 0);
        let mut times: Vec<f64> =
            (0..size).map(|i| if size < MIN_PIECES_TO_HALVE { 1.0 } else { 2.0 * (i % 2) as f64 }).collect();
        random.shuffle(&mut times);
        let first =
            self.descend_smoothly(loss, from.to_vec(), Sample { times: &times, centre: &centre }, job)?;
        times.iter_mut().for_each(|times| *times = 2.0 - *times);
        let second = self.descend_smoothly(loss, zero, Sample { times: &times, centre: &centre }, job)?;
        Ok(first.iter().zip(second).map(|(first, second)| first.midpoint(second)).collect())
    }
}

#[cfg(test)]
pub(crate) mod tests {
    use super::*;

    /// Holds the gradient of the smoothed `loss` against finite differences.
    pub fn check_gradient(lists: &NbestLists, loss: &impl Loss) {
        let space = lists.whiten(0.0);
        let point: Vec<f64> = (0..space.basis.len()).map(|i| 0.7 - 0.4 * i as f64).collect();
        let sample = Sample { times: &vec![1.0; space.pieces.len()], centre: &vec![0.0; point.len()] };
        let mut probs = vec![Vec::new(); space.pieces.len()];
        let mut gradient = point.clone();
        space.expected_loss(loss, &point, sample, &mut probs, &mut gradient);
        assert!(gradient.iter().zip(&point).any(|(slope, prior)| (slope - prior).abs() > 1.0));
        for i in 0..point.len() {
            let mut moved = |by: f64| {
                let moved = [&point[..i], &[point[i] + by], &point[i + 1..]].concat();
                space.expected_loss(loss, &moved, sample, &mut probs, &mut point.clone())
            };
            let expected = (moved(0.01) - moved(-0.01)) / 0.02;
            assert!(
                (gradient[i] - expected).abs() < 0.01 * expected.abs().max(1.0),
                "{gradient:?} {expected}"
            );
        }
    }
}
