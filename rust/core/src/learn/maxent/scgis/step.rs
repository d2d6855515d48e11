//! The update of one column's weights, a label at a time.
//!
//! The paper's step is `ln(observed / expected) / M`, with `M` the feature's largest value. It is
//! safe because the expectation grows at most by `e^(d M)` along a step `d`. So does the variance
//! `v = sum f^2 p (1 - p)`, which gives the step `ln(1 + |g| M / v) / M` for a slope `g`. That is as
//! safe, also for negative values, and far longer where the model is already sure of itself.

use super::cache::Cache;
use crate::base::runtime::cpu::prefetch;
use crate::base::runtime::math::{exp, exp32, ln};
use crate::base::sparse::SparseRow;
use crate::learn::maxent::objective::Objective;
use crate::learn::maxent::scaling;

/// No step changes a score by more than this.
const MAX_STEP: f64 = 3.0;
/// Short steps are this much longer than the safe one; [`step_length`] shows that they still lower the objective.
const OVERSHOOT: f64 = 1.4;
/// A step costs as much as this many entries of a column do.
const ENTRIES_PER_STEP: usize = 8;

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

/// An attribute, with the weights of its features.
pub struct Column<'a> {
    entries: SparseRow<'a>,
    first_feature: usize,
    weights: &'a mut [f64],
    /// Whether each feature is worth a visit before the next full sweep.
    is_active: &'a mut [bool],
    active_count: u32,
    /// The largest absolute value of the entries.
    largest: f32,
    /// Whether every entry equals `largest`.
    is_constant: bool,
}

impl<'a> Column<'a> {
    pub fn new(
        entries: SparseRow<'a>,
        first_feature: usize,
        weights: &'a mut [f64],
        is_active: &'a mut [bool],
    ) -> Self {
        let largest = entries.values.iter().fold(0.0, |largest, value| value.abs().max(largest));
        let is_constant = entries.values.iter().all(|&value| value == largest);
        Self {
            entries,
            first_feature,
            active_count: weights.len() as u32,
            weights,
            is_active,
            largest,
            is_constant,
        }
    }

    /// The time that a visit takes, in entries.
    pub fn work(&self) -> usize {
        self.active_count as usize * (self.entries.indices.len() + ENTRIES_PER_STEP)
    }

    pub fn prefetch(&self, objective: &Objective) {
        prefetch(self.entries.indices, 0);
        prefetch(self.entries.values, 0);
        prefetch(self.is_active, 0);
        prefetch(&objective.features.labels, self.first_feature);
        for index in (0..self.weights.len().min(32)).step_by(8) {
            prefetch(self.weights, index);
            prefetch(&objective.features.observed, self.first_feature + index);
        }
    }

    /// Steps each active weight, by the paper's rule if `is_plain`. Returns the penalty of the new weights.
    #[inline(always)]
    pub fn visit(&mut self, objective: &Objective, cache: &mut Cache, is_plain: bool) -> f64 {
        for index in 0..if self.active_count == 0 { 0 } else { self.weights.len() } {
            if !self.is_active[index] {
                continue;
            }
            let feature = self.first_feature + index;
            let label = objective.features.labels[feature] as usize;
            let weight = self.weights[index];
            let step = if is_plain {
                Some(self.plain_step(objective, cache, feature, weight))
            } else {
                self.variance_step(objective, cache, feature, weight)
            };
            match step {
                None => {
                    self.is_active[index] = false;
                    self.active_count -= 1;
                }
                Some(0.0) => {}
                Some(step) if self.is_constant => {
                    let factor = exp(step * f64::from(self.largest)) as f32;
                    cache.shift(label, self.entries, |_| factor);
                }
                Some(step) => cache.shift(label, self.entries, |value| exp32(step as f32 * value)),
            }
            self.weights[index] += step.unwrap_or(0.0);
        }
        // Adding one number to the weights of all labels changes no probability, and a Gaussian prior is
        // content when they sum to zero.
        if !is_plain && objective.precision > 0.0 && self.weights.len() == objective.problem.outputs {
            let mean = self.weights.iter().sum::<f64>() / self.weights.len() as f64;
            self.weights.iter_mut().for_each(|weight| *weight -= mean);
        }
        let lasso = objective.lasso();
        let penalty = |(feature, &weight): (usize, &f64)| {
            objective.precision / 2.0 * weight * weight
                + lasso.map_or(0.0, |lasso| lasso.rate(feature) * weight.abs())
        };
        (self.first_feature..).zip(&*self.weights).map(penalty).sum()
    }

    /// The step `d` that solves `observed = expected e^(d M) + the prior's slope`.
    fn plain_step(&self, objective: &Objective, cache: &Cache, feature: usize, weight: f64) -> f64 {
        let label = objective.features.labels[feature] as usize;
        let largest = f64::from(self.largest);
        let expected = |part: fn(f32) -> f32| {
            cache.moments(label, self.entries.entries().map(|(row, value)| (row, part(value)))).expectation
        };
        let negative = if self.is_constant { 0.0 } else { expected(|value| value.min(0.0)) };
        let terms = [(largest, expected(|value| value.max(0.0))), (-largest, negative)];
        let terms = &terms[..if negative == 0.0 { 1 } else { 2 }];
        scaling::step(objective, feature, weight, &terms.iter().copied()) - weight
    }

    /// The step from the variance, or `None` if the weight is at zero and far from moving.
    #[inline(always)]
    fn variance_step(
        &self,
        objective: &Objective,
        cache: &Cache,
        feature: usize,
        weight: f64,
    ) -> Option<f64> {
        let label = objective.features.labels[feature] as usize;
        let largest = f64::from(self.largest);
        let moments = cache.moments(label, self.entries.entries());
        let gradient =
            moments.expectation - objective.features.observed[feature] + objective.precision * weight;
        let lasso = objective.lasso();
        let slope = lasso.map_or(gradient, |lasso| lasso.slope(feature, weight, gradient));
        if slope == 0.0 {
            let is_near = lasso.is_none_or(|lasso| {
                (if lasso.non_negative { -gradient } else { gradient.abs() }) > 0.8 * lasso.rate(feature)
            });
            return is_near.then_some(0.0);
        }
        let curvature = moments.variance.max(0.0) + objective.precision + 1e-12 * largest * largest;
        let step = -step_length(slope.abs() * largest / curvature).copysign(slope) / largest;
        Some(if lasso.is_some() && weight * (weight + step) < 0.0 { -weight } else { step })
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
