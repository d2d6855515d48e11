//! Fits the weights to a text by iterative scaling, with expectations from one sample that is reweighted each
//! time.
//!
//! The bias is one more weight, of a feature that every sentence has once, and stands in for `-ln Z`. For `N`
//! real sentences with feature counts `c`, the loss of the weights `l` is
//!
//! `N E_base[exp(l.f)] - c.l + sum_i [l_i^2 / (2 variance) + k (e^d_i - 1 - d_i)]`,
//!
//! where `d` is how far the weights have moved from those that the sample was drawn under.
//!
//! Above the cap, `exp` goes on as its tangent, so the loss is convex and its slope is the capped model's
//! expected count less the real one. The last term is one imaginary sampled sentence for each feature, worth
//! `k` real ones and met by as many imaginary real ones. It holds back a feature that the sample has too
//! little of to judge. The bias has neither prior.

use crate::base::runtime::parallel::prelude::*;

use super::matrix::{FeatureMatrix, Parameters};
use super::sampling::WeightStatistics;
use crate::Result;
use crate::base::runtime::Job;
use crate::base::runtime::math::exp;

/// The most iterations that lower the loss.
const MAX_ITERATIONS: usize = 300;
/// Fitting ends when the gain of this many iterations is falling, and is below [`MIN_GAIN_PER_WEIGHT`].
const CONVERGENCE_WINDOW: usize = 5;
/// In nats.
const MIN_GAIN_PER_WEIGHT: f64 = 0.01;
/// The sample has *collapsed* when its effective size is below this share of what it was at first.
const COLLAPSED_SHARE: f64 = 0.04;
/// The Newton iterations that solve for the step of one weight.
const NEWTON_ITERATIONS: usize = 3;

/// The variances of the Gaussian prior.
#[derive(Clone, Copy)]
pub struct PriorVariances {
    pub functions: f64,
    pub keyed_features: f64,
}

/// Why fitting ended.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Ending {
    /// Further iterations would gain little.
    Converged,
    /// The weights have moved too far from the sample, so that a new one is needed.
    SampleCollapsed,
}

/// The priors' term in the loss for one weight, and its first and second derivatives.
#[derive(Default)]
struct Penalty {
    value: f64,
    slope: f64,
    curvature: f64,
}

/// What one pass over the sample tells about some weights.
struct Evaluation {
    loss: f64,
    /// The model's expected count of each feature, in a text of the real one's size.
    expected_counts: Vec<f64>,
    sample_weights: WeightStatistics,
}

/// Fits the weights to one text with one sample. All its vectors have an entry for each feature and then the
/// bias.
pub struct IterativeScaling<'a> {
    sample: &'a FeatureMatrix,
    /// The count of each feature in the real text. That of the bias is the number of sentences.
    real_counts: &'a [f64],
    variances: PriorVariances,
    cap: f32,
    /// The least value of each function's feature, or zero. Iterative scaling needs features that are not
    /// negative, so it shifts them up by these, and the bias makes up for that.
    function_minima: Vec<f64>,
    /// The real sentences that a unit of importance weight stands for.
    sentences_per_weight: f64,
    /// The effective size of the sample before the weights moved.
    initial_effective_size: f64,
    job: &'a Job,
}

impl<'a> IterativeScaling<'a> {
    /// Prepares to improve the model that has `parameters`, and whose normaliser is about `z`.
    pub fn new(
        real_counts: &'a [f64],
        sample: &'a FeatureMatrix,
        parameters: &Parameters,
        z: f64,
        variances: PriorVariances,
        job: &'a Job,
    ) -> Result<Self> {
        let (sample_weights, _) = sample.accumulate(Some(parameters), 0, job, |_, _| {})?;
        Ok(Self {
            sample,
            real_counts,
            variances,
            cap: parameters.cap,
            function_minima: sample.function_minima(),
            sentences_per_weight: real_counts[sample.feature_count] * z / sample_weights.sum,
            initial_effective_size: sample_weights.effective_size(),
            job,
        })
    }

    fn bias_index(&self) -> usize {
        self.sample.feature_count
    }

    fn parameters_of(&self, weights_and_bias: &[f64]) -> Parameters {
        let mut weights: Vec<f32> = weights_and_bias.iter().map(|&weight| weight as f32).collect();
        Parameters { bias: weights.pop().unwrap_or(0.0), weights, cap: self.cap }
    }

    fn penalty(&self, feature: usize, weight: f64) -> Penalty {
        if feature == self.bias_index() {
            return Penalty::default();
        }
        let is_function = feature < self.sample.function_count;
        let variance = if is_function { self.variances.functions } else { self.variances.keyed_features };
        let gaussian_slope = weight / variance;
        // These are `k`, `d` and `k e^d` in the module's formula.
        let imaginary_count = self.real_counts[self.bias_index()] / self.initial_effective_size;
        let moved = weight - self.sample.sampling_weights.get(feature).map_or(0.0, |&origin| origin.into());
        let imaginary_expected = imaginary_count * exp(moved);
        Penalty {
            value: gaussian_slope * weight / 2.0 + imaginary_expected - imaginary_count * (1.0 + moved),
            slope: gaussian_slope + imaginary_expected - imaginary_count,
            curvature: 1.0 / variance + imaginary_expected,
        }
    }

    fn evaluate(&self, weights_and_bias: &[f64]) -> Result<Evaluation> {
        let parameters = self.parameters_of(weights_and_bias);
        let bias = self.bias_index();
        // The bias's slot first gathers what the tangent of `exp` adds above the cap.
        let (sample_weights, mut expected_counts) =
            self.sample.accumulate(Some(&parameters), bias + 1, self.job, |row, sums| {
                row.add_to(sums, row.weight);
                sums[bias] += row.weight * f64::from(row.excess);
            })?;
        let above_cap = std::mem::replace(&mut expected_counts[bias], sample_weights.sum);
        let expectation_term = (above_cap + sample_weights.sum) * self.sentences_per_weight;
        expected_counts.iter_mut().for_each(|count| *count *= self.sentences_per_weight);
        let feature_term = |(feature, &weight): (usize, &f32)| {
            self.penalty(feature, weight.into()).value - self.real_counts[feature] * f64::from(weight)
        };
        let feature_terms = parameters.weights.iter().chain([&parameters.bias]).enumerate().map(feature_term);
        let loss = expectation_term + feature_terms.sum::<f64>();
        self.job.advance(1).map(|()| Evaluation { loss, expected_counts, sample_weights })
    }

    /// The paper's `F_i` for each feature `i`: the mean of `sum_j f_j` over the sample, weighted by `f_i`.
    fn mean_feature_totals(&self, parameters: &Parameters, expected_counts: &[f64]) -> Result<Vec<f64>> {
        let bias = self.bias_index();
        let bias_and_shifts = 1.0 - self.function_minima.iter().sum::<f64>();
        let (_, sums) = self.sample.accumulate(Some(parameters), bias + 1, self.job, |row, sums| {
            let feature_total = row.keyed_features.len() as f64
                + f64::from(row.function_features.iter().sum::<f32>())
                + bias_and_shifts;
            let weight = row.weight * feature_total * self.sentences_per_weight;
            row.add_to(sums, weight);
            sums[bias] += weight;
        })?;
        let mean = |feature| {
            (self.shifted(feature, &sums) / self.shifted(feature, expected_counts).max(f64::MIN_POSITIVE))
                .max(1.0)
        };
        Ok((0..=bias).map(mean).collect())
    }

    /// The entry of `feature` in `counts`, as it would be if the feature were shifted up by its minimum.
    fn shifted(&self, feature: usize, counts: &[f64]) -> f64 {
        counts[feature] - self.function_minima.get(feature).unwrap_or(&0.0) * counts[self.bias_index()]
    }

    /// The step of each weight `l`, which solves `expected e^(F step) + penalty'(l + step) = real count`.
    fn steps(&self, weights: &[f64], expected_counts: &[f64], mean_totals: &[f64]) -> Vec<f64> {
        let solve = |feature: usize| {
            let real_count = self.shifted(feature, self.real_counts);
            let expected_count = self.shifted(feature, expected_counts);
            let mean_total = mean_totals[feature];
            let newton_iteration = |step: f64, _| {
                let new_expected = expected_count * exp(mean_total * step);
                let Penalty { slope, curvature, .. } = self.penalty(feature, weights[feature] + step);
                let correction =
                    (new_expected + slope - real_count) / (mean_total * new_expected + curvature);
                step - correction.clamp(-1.0 / mean_total, 1.0 / mean_total)
            };
            (0..NEWTON_ITERATIONS).fold(0.0, newton_iteration)
        };
        let mut steps: Vec<f64> =
            (0..weights.len()).into_par_iter().with_min_len(1 << 10).map(solve).collect();
        steps[self.bias_index()] -=
            steps.iter().zip(&self.function_minima).map(|(step, minimum)| step * minimum).sum::<f64>();
        steps
    }

    /// Improves `parameters` until that gains little or, if `stop_on_collapse` is set, until the sample
    /// collapses.
    ///
    /// The steps of iterative scaling are short, so they gather momentum (Nesterov 1983) for as long as the
    /// loss falls. When it rises, the momentum is dropped, and if there was none the steps are halved.
    pub fn fit(&self, parameters: &mut Parameters, stop_on_collapse: bool) -> Result<Ending> {
        self.job.begin("fitting", 0);
        let mut current: Vec<f64> =
            parameters.weights.iter().chain([&parameters.bias]).map(|&weight| weight.into()).collect();
        let mut evaluation = self.evaluate(&current)?;
        let mean_totals = self.mean_feature_totals(parameters, &evaluation.expected_counts)?;
        let mut losses = vec![evaluation.loss];
        // Where the latest step led before momentum was added.
        let mut previous_stepped = current.clone();
        let mut successes_in_a_row = 0.0;
        let mut step_scale = 1.0;
        while losses.len() < MAX_ITERATIONS && step_scale > 1e-3 && !has_converged(&losses, current.len()) {
            let steps = self.steps(&current, &evaluation.expected_counts, &mean_totals);
            let stepped: Vec<f64> =
                steps.iter().zip(&current).map(|(step, weight)| weight + step_scale * step).collect();
            let momentum = successes_in_a_row / (successes_in_a_row + 3.0);
            let trial: Vec<f64> = stepped
                .iter()
                .zip(&previous_stepped)
                .map(|(new, old)| new + momentum * (new - old))
                .collect();
            let trial_evaluation = self.evaluate(&trial)?;
            if trial_evaluation.loss < evaluation.loss {
                previous_stepped = stepped;
                current = trial;
                evaluation = trial_evaluation;
                successes_in_a_row += 1.0;
                losses.push(evaluation.loss);
                *parameters = self.parameters_of(&current);
                let effective_size = evaluation.sample_weights.effective_size();
                if stop_on_collapse && effective_size < COLLAPSED_SHARE * self.initial_effective_size {
                    return Ok(Ending::SampleCollapsed);
                }
            } else {
                if successes_in_a_row == 0.0 {
                    step_scale /= 2.0;
                }
                previous_stepped.clone_from(&current);
                successes_in_a_row = 0.0;
            }
        }
        Ok(Ending::Converged)
    }
}

fn has_converged(losses: &[f64], weight_count: usize) -> bool {
    let Some(recent) = losses.last_chunk::<{ 2 * CONVERGENCE_WINDOW + 1 }>() else { return false };
    let earlier_gain = recent[0] - recent[CONVERGENCE_WINDOW];
    let latest_gain = recent[CONVERGENCE_WINDOW] - recent[2 * CONVERGENCE_WINDOW];
    latest_gain < MIN_GAIN_PER_WEIGHT * weight_count as f64 && latest_gain < earlier_gain
}
