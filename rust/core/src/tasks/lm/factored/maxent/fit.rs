//! Fits one factor's weights by L-BFGS, and tunes its prior's strengths on development text.
//!
//! Counts range over six orders of magnitude, and the objective's curvature with them, so the
//! search runs on weights times the root of their curvature.

use std::ops::Range;

use crate::base::runtime::parallel::prelude::*;

use super::MaxentLmOptions;
use crate::Result;
use crate::base::runtime::Job;
use crate::learn::maxent::{GoodTuring, Prior};
use crate::learn::optim::{L1Penalty, Lbfgs};
use crate::tasks::lm::factored::TrainedFactor;
use crate::tasks::lm::factored::texts::DevToken;

const PIECE: usize = 1 << 14;

/// The features of a factor, with the training text and perhaps a development text.
pub trait Features: Send {
    /// The features of each template, which share a strength. The first template has the empty context.
    fn templates(&self) -> Vec<Range<usize>>;

    /// How often each feature occurs in the training text.
    fn observed(&self) -> Vec<f32>;

    /// Takes a development text, and returns how often each feature occurs in it.
    fn set_dev(&mut self, dev: &[DevToken], job: &Job) -> Result<Vec<f32>>;

    /// Sets how often the model expects each feature in the training text, or with `dev` in the development
    /// text, and returns the sum of `ln Z` over that text's tokens.
    fn expectations(&mut self, weights: &[f32], dev: bool, expected: &mut [f32], job: &Job) -> Result<f64>;

    /// The factor for these weights, given the size of the vocabulary.
    fn finish(self: Box<Self>, weights: &[f32], words: usize, job: &Job) -> Result<TrainedFactor>;
}

/// The weights of one factor while they are being trained.
pub struct FactorTrainer {
    features: Box<dyn Features>,
    prior: Prior,
    templates: Vec<Range<usize>>,
    observed: Vec<f32>,
    /// The prior's strength for each template.
    pub strengths: Vec<f64>,
    weights: Vec<f32>,
}

impl FactorTrainer {
    pub fn new(features: Box<dyn Features>, options: &MaxentLmOptions, strengths: Option<Vec<f64>>) -> Self {
        let templates = features.templates();
        let observed = features.observed();
        let default_strength =
            options.strength.unwrap_or(if options.prior == Prior::Gaussian { 1.0 } else { 0.7 });
        let strengths = strengths.unwrap_or(vec![default_strength; templates.len()]);
        let weights = vec![0.0; observed.len()];
        Self { features, prior: options.prior, templates, observed, strengths, weights }
    }

    /// For each feature, its precision under the Gaussian prior, or its rate under the others.
    fn rates(&self) -> Vec<f32> {
        let mut rates = vec![0.0; self.observed.len()];
        for (template, &strength) in self.templates.iter().zip(&self.strengths) {
            rates[template.clone()].fill(strength as f32);
            if self.prior == Prior::GoodTuring {
                let mut table = GoodTuring::default();
                let counts = &self.observed[template.clone()];
                counts.iter().filter(|&&count| count > 0.0).for_each(|&count| table.add(f64::from(count)));
                let discount = |count: f32| table.discount(f64::from(count.max(1.0))) as f32;
                rates[template.clone()]
                    .iter_mut()
                    .zip(counts)
                    .for_each(|(rate, &count)| *rate = discount(count));
            }
        }
        rates
    }

    /// Takes at most `steps` steps, until five together gain less than `min_gain`. With a `tilt`, the
    /// objective has that vector added to its gradient.
    fn descend(&mut self, steps: usize, min_gain: f64, tilt: Option<&[f32]>, job: &Job) -> Result<()> {
        let gaussian = self.prior == Prior::Gaussian;
        let rates = self.rates();
        let Self { features, observed, weights, .. } = self;
        let scales: Vec<f32> = observed
            .par_iter()
            .zip(&rates)
            .map(|(count, rate)| 1.0 / (count + 3.0 * rate.max(0.1)).sqrt())
            .collect();
        let rescale = |values: &[f32], apply: fn(f32, f32) -> f32| -> Vec<f64> {
            values.par_iter().zip(&scales).map(|(&value, &scale)| f64::from(apply(value, scale))).collect()
        };
        let start = rescale(weights, |weight, scale| weight / scale);
        let penalties = rescale(if gaussian { &[] } else { &rates }, |rate, scale| rate * scale);
        let lasso = (!gaussian)
            .then_some(L1Penalty { rates: &penalties, non_negative: self.prior != Prior::Laplace });
        let mut expected = vec![0.0; scales.len()];
        let set_weights = |weights: &mut [f32], x: &[f64]| {
            weights
                .par_iter_mut()
                .zip(x)
                .zip(&scales)
                .for_each(|((weight, &x), scale)| *weight = x as f32 * scale);
        };
        let objective = |x: &[f64], gradient: &mut [f64]| {
            set_weights(weights, x);
            let value = features.expectations(weights, false, &mut expected, job)?;
            let other_terms = gradient.par_chunks_mut(PIECE).enumerate().map(|(piece, gradient)| {
                let mut sum = 0.0;
                for (feature, slope) in (piece * PIECE..).zip(gradient) {
                    let linear = tilt.map_or(0.0, |tilt| tilt[feature]) - observed[feature];
                    let prior_slope = if gaussian { rates[feature] * weights[feature] } else { 0.0 };
                    *slope = f64::from((expected[feature] + linear + prior_slope) * scales[feature]);
                    sum += f64::from(weights[feature]) * (f64::from(linear) + f64::from(prior_slope) / 2.0);
                }
                sum
            });
            Ok(value + other_terms.collect::<Vec<_>>().iter().sum::<f64>())
        };
        let mut search = Lbfgs::new(start, lasso, objective)?;
        let mut values = Vec::new();
        while values.len() < steps
            && values.iter().rev().nth(4).is_none_or(|earlier| earlier - search.value > min_gain)
        {
            values.push(search.value);
            search.step()?;
            job.advance(1)?;
        }
        let x = search.x;
        set_weights(weights, &x);
        Ok(())
    }

    fn tokens(&self) -> f64 {
        self.observed[self.templates[0].clone()].iter().map(|&count| f64::from(count)).sum()
    }

    /// Trains until the likelihood stops rising.
    pub fn converge(&mut self, job: &Job) -> Result<()> {
        job.begin("training", 0);
        self.descend(200, 5e-4 * self.tokens(), None, job)
    }

    /// The gradient of the loss of the training text, or of the development text if its `observed` counts are given.
    fn gradient(&mut self, observed: Option<&[f32]>, job: &Job) -> Result<Vec<f32>> {
        let mut gradient = vec![0.0; self.weights.len()];
        self.features.expectations(&self.weights, observed.is_some(), &mut gradient, job)?;
        gradient
            .iter_mut()
            .zip(observed.unwrap_or(&self.observed))
            .for_each(|(slope, count)| *slope -= count);
        Ok(gradient)
    }

    /// Tunes each strength on `dev`, by steps in its logarithm that grow until the direction turns and then shrink.
    ///
    /// A stronger prior moves the weights by `-H^-1` times its slope, with `H` the curvature. A few
    /// steps on an objective that is tilted by the gradient of `dev` give `-H^-1` times that gradient,
    /// and so the effect of every strength at once.
    pub fn tune(&mut self, dev: &[DevToken], job: &Job) -> Result<()> {
        let rounds = 5;
        let steps = 15;
        let probe_steps = 8;
        job.begin("tuning", rounds * (steps + probe_steps) + steps);
        let observed = self.features.set_dev(dev, job)?;
        let mut log_steps = vec![0.0_f64; self.templates.len()];
        let gaussian = self.prior == Prior::Gaussian;
        for round in 0..if dev.is_empty() { 0 } else { rounds } {
            self.descend(if round == 0 { 2 * steps } else { steps }, 1e-4 * self.tokens(), None, job)?;
            let mut tilt = self.gradient(Some(&observed), job)?;
            let gradient = self.gradient(None, job)?;
            let before = self.weights.clone();
            let rates = self.rates();
            let prior_slope = |feature: usize| {
                rates[feature]
                    * if gaussian {
                        before[feature]
                    } else {
                        f32::from(before[feature] > 0.0) - f32::from(before[feature] < 0.0)
                    }
            };
            let scale = (0.02 * self.tokens() / dev.len() as f64).min(1.0) as f32;
            // The training objective's remaining gradient is subtracted, so that only the tilt moves the weights.
            for (feature, tilt) in tilt.iter_mut().enumerate() {
                let excess = if self.prior == Prior::Laplace {
                    gradient[feature] - gradient[feature].clamp(-rates[feature], rates[feature])
                } else {
                    (gradient[feature] + rates[feature]).min(0.0)
                };
                *tilt = scale * *tilt
                    - if gaussian || before[feature] != 0.0 {
                        gradient[feature] + prior_slope(feature)
                    } else {
                        excess
                    };
            }
            self.descend(probe_steps, 0.0, Some(&tilt), job)?;
            for ((template, strength), step) in
                self.templates.iter().zip(&mut self.strengths).zip(&mut log_steps).skip(1)
            {
                let effect: f64 = template
                    .clone()
                    .map(|feature| {
                        f64::from((self.weights[feature] - before[feature]) * prior_slope(feature))
                    })
                    .sum();
                let first_length = if gaussian { 0.6 } else { 0.25 };
                let length = match step.abs() {
                    0.0 => first_length,
                    last if *step * effect > 0.0 => last / 2.0,
                    last if round > 1 && last >= first_length => last * 1.5,
                    last => last,
                };
                *step = if effect == 0.0 { 0.0 } else { -length.copysign(effect) };
                *strength *= crate::base::runtime::math::exp(*step);
            }
            self.weights = before;
        }
        Ok(())
    }

    pub fn finish(self, words: usize, job: &Job) -> Result<TrainedFactor> {
        self.features.finish(&self.weights, words, job)
    }
}

/// Consecutive ranges of these lengths.
pub fn ranges(lengths: impl Iterator<Item = usize>) -> Vec<Range<usize>> {
    lengths.scan(0, |end, len| Some(std::mem::replace(end, *end + len)..*end)).collect()
}
