//! Fitting the weights to a text, with expectations from one sample that is weighted anew each time.
//!
//! The bias is one more weight, of a feature that every sentence has once, and stands in for
//! `-log Z`. For `N` real sentences with feature sums `c`, the loss is
//!
//! `N E_base[exp(l.f)] - c.l + sum_i [l_i^2 / (2 variance) + k (e^d_i - 1 - d_i)]`,
//!
//! where `d` is how far the weights have moved from those that the sample was drawn under.
//!
//! Above the cap `exp` goes on as its tangent, so the loss is convex and its slope is the capped
//! model's expected count less the real one. The last term is one imaginary sampled sentence for each
//! feature, worth `k` real ones and met by as many imaginary real ones. It holds back a feature that
//! the sample has too little of to judge. The bias has neither prior.

use rayon::prelude::*;

use super::draws::Mass;
use super::rows::{Rows, Weights};
use crate::Result;
use crate::base::runtime::Job;
use crate::base::runtime::math::exp;

/// The most passes over the sample.
const PASSES: usize = 300;
/// Fitting ends when the gain of this many passes is falling, and below this many nats for each weight.
const WINDOW: usize = 5;
const TOLERANCE: f64 = 0.01;
/// The sample has collapsed when its effective size is below this share of what it was.
const COLLAPSE: f64 = 0.04;

/// A text and a sample.
pub struct Problem<'a> {
    sample: &'a Rows,
    /// With that of the bias last.
    counts: &'a [f64],
    cap: f32,
    /// The least value of each function. Iterative scaling needs features that are not negative, so it
    /// raises them, and the bias makes up for that.
    floors: Vec<f64>,
    /// The real sentences that a unit of importance weight stands for.
    worth: f64,
    /// The effective size of the sample as it was drawn.
    effective: f64,
    /// That of the prior, for functions and for keyed features.
    pub variances: [f64; 2],
    job: &'a Job,
}

/// The loss at some weights.
struct Point {
    loss: f64,
    /// What the model expects of each feature in a text of the real one's size.
    expected: Vec<f64>,
    mass: Mass,
}

impl<'a> Problem<'a> {
    /// For a sample of the model that has `weights`, whose normaliser is about `z`.
    pub fn new(counts: &'a [f64], sample: &'a Rows, weights: &Weights, z: f64, job: &'a Job) -> Result<Self> {
        let mass = sample.fold(Some(weights), 0, job, |_, _| {})?.0;
        let worth = counts[sample.width] * z / mass.sum;
        Ok(Self {
            sample,
            counts,
            cap: weights.cap,
            floors: sample.floors(),
            worth,
            effective: mass.effective(),
            variances: [1.0; 2],
            job,
        })
    }

    fn sentences(&self) -> f64 {
        self.counts[self.sample.width]
    }

    fn weights(&self, all: &[f64]) -> Weights {
        let mut weights: Vec<f32> = all.iter().map(|&weight| weight as f32).collect();
        Weights { bias: weights.pop().unwrap_or(0.0), values: weights, cap: self.cap }
    }

    /// The priors' term for one weight, its slope and its curvature.
    fn prior(&self, at: usize, weight: f64) -> [f64; 3] {
        if at == self.sample.width {
            return [0.0; 3];
        }
        let variance = self.variances[usize::from(at >= self.sample.functions)];
        let imaginary = self.sentences() / self.effective;
        let moved = weight - self.sample.origin.get(at).map_or(0.0, |&origin| origin.into());
        let (gaussian, grown) = (weight / variance, imaginary * exp(moved));
        [
            gaussian * weight / 2.0 + grown - imaginary * (1.0 + moved),
            gaussian + grown - imaginary,
            1.0 / variance + grown,
        ]
    }

    fn at(&self, all: &[f64]) -> Result<Point> {
        let (weights, last) = (self.weights(all), self.sample.width);
        let (mass, mut expected) = self.sample.fold(Some(&weights), last + 1, self.job, |row, sums| {
            row.add(row.weight, sums);
            sums[last] += row.weight * f64::from(row.excess);
        })?;
        let mean = (std::mem::replace(&mut expected[last], mass.sum) + mass.sum) * self.worth;
        expected.iter_mut().for_each(|sum| *sum *= self.worth);
        let own = |(at, &weight): (usize, &f32)| {
            self.prior(at, weight.into())[0] - self.counts[at] * f64::from(weight)
        };
        let loss = mean + weights.values.iter().chain([&weights.bias]).enumerate().map(own).sum::<f64>();
        self.job.advance(1).map(|()| Point { loss, expected, mass })
    }

    /// For each weight, the mean of all features' sum over the sentences that show its own.
    fn means(&self, weights: &Weights, expected: &[f64]) -> Result<Vec<f64>> {
        let (last, lift) = (self.sample.width, 1.0 - self.floors.iter().sum::<f64>());
        let (_, sums) = self.sample.fold(Some(weights), last + 1, self.job, |row, sums| {
            let all = row.features.len() as f64 + f64::from(row.values.iter().sum::<f32>()) + lift;
            let weight = row.weight * all * self.worth;
            row.add(weight, sums);
            sums[last] += weight;
        })?;
        Ok((0..=last)
            .map(|at| (self.raised(at, &sums) / self.raised(at, expected).max(f64::MIN_POSITIVE)).max(1.0))
            .collect())
    }

    /// One of `sums` as it would be if its feature had been raised by its floor.
    fn raised(&self, at: usize, sums: &[f64]) -> f64 {
        sums[at] - self.floors.get(at).unwrap_or(&0.0) * sums[self.sample.width]
    }

    /// The steps of iterative scaling: each solves `expected e^(mean step) + prior'(l + step) = count`.
    fn steps(&self, weights: &[f64], expected: &[f64], means: &[f64]) -> Vec<f64> {
        let step = |at: usize| {
            let (count, expected, mean) =
                (self.raised(at, self.counts), self.raised(at, expected), means[at]);
            let newton = |step: f64, _| {
                let (grown, [_, slope, curve]) =
                    (expected * exp(mean * step), self.prior(at, weights[at] + step));
                step - ((grown + slope - count) / (mean * grown + curve)).clamp(-1.0 / mean, 1.0 / mean)
            };
            (0..3).fold(0.0, newton)
        };
        let mut steps: Vec<f64> =
            (0..weights.len()).into_par_iter().with_min_len(1 << 10).map(step).collect();
        steps[self.sample.width] -=
            steps.iter().zip(&self.floors).map(|(step, floor)| step * floor).sum::<f64>();
        steps
    }

    /// Improves `weights` until that gains little. With `watch`, it stops and returns false if the
    /// sample collapses first.
    ///
    /// The steps of iterative scaling are short, so they gather momentum (Nesterov 1983) for as long
    /// as the loss falls.
    pub fn solve(&self, weights: &mut Weights, watch: bool) -> Result<bool> {
        self.job.begin("fitting", 0);
        let mut best: Vec<f64> =
            weights.values.iter().chain([&weights.bias]).map(|&weight| weight.into()).collect();
        let mut point = self.at(&best)?;
        let (means, mut losses) = (self.means(weights, &point.expected)?, vec![point.loss]);
        let (mut last, mut speed, mut length) = (best.clone(), 0.0, 1.0);
        while losses.len() < PASSES && length > 1e-3 && !settled(&losses, best.len()) {
            let next: Vec<f64> = self
                .steps(&best, &point.expected, &means)
                .iter()
                .zip(&best)
                .map(|(step, own)| own + length * step)
                .collect();
            let trial: Vec<f64> =
                next.iter().zip(&last).map(|(new, old)| new + speed / (speed + 3.0) * (new - old)).collect();
            let found = self.at(&trial)?;
            if found.loss < point.loss {
                (last, best, point, speed) = (next, trial, found, speed + 1.0);
                losses.push(point.loss);
                *weights = self.weights(&best);
                if watch && point.mass.effective() < COLLAPSE * self.effective {
                    return Ok(false);
                }
            } else {
                (last, length, speed) = (best.clone(), if speed > 0.0 { length } else { length / 2.0 }, 0.0);
            }
        }
        Ok(true)
    }
}

fn settled(losses: &[f64], weights: usize) -> bool {
    let Some(recent) = losses.last_chunk::<{ 2 * WINDOW + 1 }>() else { return false };
    let gain = recent[WINDOW] - recent[2 * WINDOW];
    gain < TOLERANCE * weights as f64 && gain < recent[0] - recent[WINDOW]
}
