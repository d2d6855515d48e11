//! Sequential conditional GIS (Goodman 2002): one weight at a time, against cached scores.
//!
//! The paper's step is `ln(observed / expected) / M`, with `M` the feature's largest value. It is
//! safe because the expectation grows at most by `e^(d M)` along a step `d`. So does the variance
//! `v = sum f^2 p (1 - p)`, which gives the step `ln(1 + |g| M / v) / M` for a slope `g`. That is as
//! safe, also for negative values, and far longer where the model is already sure of itself.

use super::Progress;
use super::objective::Objective;
use crate::Result;
use crate::base::runtime::math::{exp, exp32, ln};
use crate::base::runtime::{Buffer, Random, cpu};
use crate::base::sparse::SparseRow;

/// No step changes a score by more than this.
const MAX_STEP: f64 = 3.0;
/// Short steps are this much longer than the safe one; [`step_length`] shows that they still lower the objective.
const OVERSHOOT: f64 = 1.4;
/// Every so many sweeps, the scores are computed afresh and the weights at zero are all tried.
const FULL_SWEEP_INTERVAL: usize = 6;

/// A feature, with what its update needs.
#[derive(Clone, Copy)]
struct Visit {
    feature: usize,
    attribute: u32,
    /// The largest absolute value in its column. It is negated unless every value in the column equals it.
    largest: f32,
}

#[derive(Clone, Copy, Default, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
struct Instance {
    /// The normaliser: the sum of the instance's `exp_scores`.
    z: f64,
    weight: f64,
}

/// Keeps `instances[j].z = sum_y exp_scores[y, j]`, where `exp_scores[y, j] / z = p(y | x_j)`.
struct Cache {
    exp_scores: Buffer<f32>,
    instances: Vec<Instance>,
}

/// `L = |d| M` for the `ratio` `r = |g| M / v`.
///
/// The second derivative grows at most by `e^L`, so the objective changes by at most
/// `(v / M^2) (e^L - 1 - L - r L)`. That bound is least at the safe step `l = ln(1 + r)`, and is below zero as long
/// as `(e^L - 1) / L < e^l`. The left side is at most `e^(L/2 + L^2/24)`, so `L = k l` lowers the objective if
/// `k/2 + k^2 l/24 < 1`. With `k = 1.4` that holds up to `l = 3.6`, and it is used only below `l = 1`. The bound is
/// convex in `L`, so any shorter step lowers the objective too.
#[inline(always)]
fn step_length(ratio: f64) -> f64 {
    let safe = if ratio < 0.05 { ratio * (1.0 - ratio / 2.0) } else { ln(1.0 + ratio) };
    (safe * if safe < 1.0 { OVERSHOOT } else { 1.0 }).min(MAX_STEP)
}

pub fn solve(objective: &Objective, progress: &mut Progress) -> Result<Vec<f64>> {
    let problem = objective.problem;
    let features = &objective.features;
    let mut visits = Vec::with_capacity(features.size());
    for (attribute, column) in
        problem.data.columns().rows().enumerate().filter(|&(attribute, _)| !features.of(attribute).is_empty())
    {
        let largest = column.values.iter().fold(0.0, |largest, value| value.abs().max(largest));
        let largest = if column.values.iter().all(|&value| value == largest) { largest } else { -largest };
        visits.extend(features.of(attribute).map(|feature| Visit {
            feature,
            attribute: attribute as u32,
            largest,
        }));
    }
    let instances =
        problem.weights.iter().map(|&weight| Instance { z: 0.0, weight: f64::from(weight) }).collect();
    let mut cache =
        Cache { exp_scores: progress.job.buffer(problem.labels.len() * problem.outputs)?, instances };
    let mut weights = vec![0.0; features.size()];
    let mut active = Vec::new();
    let mut random = Random::new(progress.options.seed, 0);
    let mut since_full = FULL_SWEEP_INTERVAL;
    loop {
        let full = since_full >= FULL_SWEEP_INTERVAL || progress.trace.len() == 1;
        if full {
            cache.refresh(objective, &weights);
            active.clone_from(&visits);
            since_full = 0;
        }
        since_full += 1;
        random.shuffle(&mut active);
        let mut kept = 0;
        for index in 0..active.len() {
            let visit = active[index];
            if let Some(ahead) = active.get(index + 4) {
                cpu::prefetch(problem.data.columns().row(ahead.attribute as usize).indices, 0);
                cpu::prefetch(&weights, ahead.feature);
                cpu::prefetch(&features.observed, ahead.feature);
                cpu::prefetch(&features.labels, ahead.feature);
            }
            active[kept] = visit;
            kept += usize::from(cache.update(objective, visit, &mut weights[visit.feature]));
            progress.job.check()?;
        }
        active.truncate(kept);
        let value = cache.loss(problem.labels) + objective.penalty(&weights);
        let flat = progress.is_flat(value, 2);
        if !progress.record(value, flat && full)? {
            return Ok(weights);
        }
        since_full = if flat { FULL_SWEEP_INTERVAL } else { since_full };
    }
}

impl Cache {
    fn refresh(&mut self, objective: &Objective, weights: &[f64]) {
        let height = self.instances.len();
        let mut probs = vec![0.0; objective.problem.outputs];
        for (row, instance) in self.instances.iter_mut().enumerate() {
            objective.distribution(row, weights, &mut probs);
            instance.z = 0.0;
            for (label, &prob) in probs.iter().enumerate() {
                let stored = (prob as f32).max(1e-20);
                self.exp_scores[label * height + row] = stored;
                instance.z += f64::from(stored);
            }
        }
    }

    fn loss(&self, labels: &[u32]) -> f64 {
        let label_exp_score = |row: usize| {
            f64::from(self.exp_scores[labels[row] as usize * labels.len() + row].max(f32::MIN_POSITIVE))
        };
        self.instances
            .iter()
            .enumerate()
            .map(|(row, instance)| instance.weight * ln(instance.z / label_exp_score(row)))
            .sum()
    }

    /// Steps one weight. Returns whether the weight is worth a visit before the next full sweep.
    #[inline(always)]
    fn update(&mut self, objective: &Objective, visit: Visit, weight: &mut f64) -> bool {
        let column = objective.problem.data.columns().row(visit.attribute as usize);
        let label = objective.features.labels[visit.feature] as usize;
        let observed = objective.features.observed[visit.feature];
        let largest = f64::from(visit.largest.abs());
        let (expected, variance) = if visit.largest > 0.0 {
            let (expected, variance) =
                self.moments(label, column.indices.iter().map(|&row| (row as usize, 1.0)));
            (expected * largest, variance * largest * largest)
        } else {
            self.moments(label, column.entries())
        };

        let gradient = expected - observed + objective.precision * *weight;
        let lasso = objective.lasso();
        let slope = lasso.map_or(gradient, |lasso| lasso.slope(visit.feature, *weight, gradient));
        if slope == 0.0 {
            return lasso.is_none_or(|lasso| {
                (if lasso.non_negative { -gradient } else { gradient.abs() })
                    > 0.8 * lasso.rate(visit.feature)
            });
        }
        let ratio =
            slope.abs() * largest / (variance.max(0.0) + objective.precision + 1e-12 * largest * largest);
        let mut step = -step_length(ratio).copysign(slope) / largest;
        if lasso.is_some() && *weight * (*weight + step) < 0.0 {
            step = -*weight;
        }
        *weight += step;
        if visit.largest > 0.0 {
            let factor = exp(step * largest) as f32;
            self.shift(label, column, |_| factor);
        } else {
            self.shift(label, column, |value| exp32(step as f32 * value));
        }
        true
    }

    /// The expectation and the variance of a feature.
    #[inline(always)]
    fn moments(&self, label: usize, entries: impl Iterator<Item = (usize, f32)>) -> (f64, f64) {
        let exp_scores = &self.exp_scores[label * self.instances.len()..][..self.instances.len()];
        entries.fold((0.0, 0.0), |(expected, variance), (row, value)| {
            let Instance { z, weight } = self.instances[row];
            let value = f64::from(value);
            let prob = f64::from(exp_scores[row]) / z;
            let mass = weight * value * prob;
            (expected + mass, variance + mass * value * (1.0 - prob))
        })
    }

    /// Multiplies the scores of `label` along `column`.
    #[inline(always)]
    fn shift(&mut self, label: usize, column: SparseRow, factor: impl Fn(f32) -> f32) {
        let height = self.instances.len();
        let exp_scores = &mut self.exp_scores[label * height..][..height];
        let mut drifted = false;
        let out_of_range = |z: f64| !(1e-6..1e6).contains(&z);
        for (row, value) in column.entries() {
            let old = exp_scores[row];
            let z = &mut self.instances[row].z;
            exp_scores[row] = old * factor(value);
            *z += f64::from(exp_scores[row]) - f64::from(old);
            drifted |= out_of_range(*z);
        }
        for (row, _) in column.entries().take(if drifted { usize::MAX } else { 0 }) {
            if out_of_range(self.instances[row].z) {
                self.rescale(row);
            }
        }
    }

    /// Brings one instance's `z` back to 1, before it overflows or rounding swamps it.
    #[cold]
    fn rescale(&mut self, row: usize) {
        let height = self.instances.len();
        let total: f32 = self.exp_scores[row..].iter().step_by(height).sum();
        self.instances[row].z = 0.0;
        for score in self.exp_scores[row..].iter_mut().step_by(height) {
            *score = (*score / total).max(1e-20);
            self.instances[row].z += f64::from(*score);
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::step_length;
    use crate::testing::seeded;

    proptest! {
        #![proptest_config(seeded(500))]

        /// Each instance has the feature's value, the log odds of its label, and whether that is the true one.
        #[test]
        fn every_step_lowers_the_objective(instances in prop::collection::vec((-2.0..2.0, -8.0..8.0, any::<bool>()), 1..6)) {
            let instances: Vec<(f64, f64, bool)> = instances;
            let loss = |step: f64| -> f64 {
                let odds_against = |&(value, odds, is_true): &(f64, f64, bool)| {
                    ((odds + step * value) * if is_true { -1.0 } else { 1.0 }).exp()
                };
                instances.iter().map(odds_against).map(f64::ln_1p).sum()
            };
            let mut slope = 0.0;
            let mut variance = 0.0;
            let mut largest = 0.0_f64;
            for &(value, odds, is_true) in &instances {
                let probability = 1.0 / (1.0 + (-odds).exp());
                slope += value * (probability - f64::from(is_true));
                variance += value * value * probability * (1.0 - probability);
                largest = largest.max(value.abs());
            }
            let step = -step_length(slope.abs() * largest / variance).copysign(slope) / largest;
            prop_assert!(loss(step) < loss(0.0));
        }
    }
}
