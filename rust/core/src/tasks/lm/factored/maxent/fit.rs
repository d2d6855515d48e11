//! Fitting one factor's weights by L-BFGS, and its prior's strengths to development text.
//!
//! Counts range over six orders of magnitude, and the objective's curvature with them, so the
//! search runs on weights times the root of their curvature.

use std::ops::Range;

use rayon::prelude::*;

use super::MaxentLmOptions;
use crate::Result;
use crate::base::runtime::Job;
use crate::learn::maxent::{GoodTuring, Prior};
use crate::learn::optim::{Lasso, Lbfgs};
use crate::tasks::lm::factored::factor::Factor;
use crate::tasks::lm::factored::texts::Event;

const PIECE: usize = 1 << 14;

/// The features of a factor, with the training text and perhaps a development text.
pub trait Features: Send {
    /// The features of each kind, which share a strength. The first kind has the empty context.
    fn kinds(&self) -> Vec<Range<usize>>;

    /// How often each feature occurs in the training text.
    fn observed(&self) -> Vec<f32>;

    /// Takes a development text, and tells the same of it.
    fn set_dev(&mut self, dev: &[Event], job: &Job) -> Result<Vec<f32>>;

    /// Sets how often the model expects each feature in one of the texts, and returns the sum of
    /// `ln Z` over its tokens.
    fn expect(&mut self, weights: &[f32], dev: bool, expected: &mut [f32], job: &Job) -> Result<f64>;

    /// The factor and its number of weights, given the size of the vocabulary.
    fn finish(self: Box<Self>, weights: &[f32], words: usize, job: &Job) -> Result<(Factor, usize)>;
}

pub struct Fit {
    features: Box<dyn Features>,
    prior: Prior,
    kinds: Vec<Range<usize>>,
    observed: Vec<f32>,
    /// One for each kind.
    pub strengths: Vec<f64>,
    weights: Vec<f32>,
}

impl Fit {
    pub fn new(features: Box<dyn Features>, options: &MaxentLmOptions, strengths: Option<Vec<f64>>) -> Self {
        let (kinds, observed) = (features.kinds(), features.observed());
        let usual = options.strength.unwrap_or(if options.prior == Prior::Gaussian { 1.0 } else { 0.7 });
        let (strengths, weights) = (strengths.unwrap_or(vec![usual; kinds.len()]), vec![0.0; observed.len()]);
        Self { features, prior: options.prior, kinds, observed, strengths, weights }
    }

    /// For each feature, its precision under the Gaussian prior, or its rate under the others.
    fn rates(&self) -> Vec<f32> {
        let mut rates = vec![0.0; self.observed.len()];
        for (kind, &strength) in self.kinds.iter().zip(&self.strengths) {
            rates[kind.clone()].fill(strength as f32);
            if self.prior == Prior::GoodTuring {
                let (mut table, counts) = (GoodTuring::default(), &self.observed[kind.clone()]);
                counts.iter().filter(|&&count| count > 0.0).for_each(|&count| table.add(f64::from(count)));
                let discount = |count: f32| table.discount(f64::from(count.max(1.0))) as f32;
                rates[kind.clone()].iter_mut().zip(counts).for_each(|(rate, &count)| *rate = discount(count));
            }
        }
        rates
    }

    /// Takes at most `steps` steps, until five together gain less than `enough`. With a `tilt`, the
    /// objective has that added to its gradient.
    fn descend(&mut self, steps: usize, enough: f64, tilt: Option<&[f32]>, job: &Job) -> Result<()> {
        let (gaussian, rates) = (self.prior == Prior::Gaussian, self.rates());
        let Self { features, observed, weights, .. } = self;
        let units: Vec<f32> = observed
            .par_iter()
            .zip(&rates)
            .map(|(count, rate)| 1.0 / (count + 3.0 * rate.max(0.1)).sqrt())
            .collect();
        let scaled = |values: &[f32], scale: fn(f32, f32) -> f32| -> Vec<f64> {
            values.par_iter().zip(&units).map(|(&value, &unit)| f64::from(scale(value, unit))).collect()
        };
        let (start, penalties) = (
            scaled(weights, |weight, unit| weight / unit),
            scaled(if gaussian { &[] } else { &rates }, |rate, unit| rate * unit),
        );
        let lasso =
            (!gaussian).then_some(Lasso { rates: &penalties, non_negative: self.prior != Prior::Laplace });
        let mut expected = vec![0.0; units.len()];
        let set = |weights: &mut [f32], x: &[f64]| {
            weights
                .par_iter_mut()
                .zip(x)
                .zip(&units)
                .for_each(|((weight, &x), unit)| *weight = x as f32 * unit);
        };
        let objective = |x: &[f64], gradient: &mut [f64]| {
            set(weights, x);
            let value = features.expect(weights, false, &mut expected, job)?;
            let rest = gradient.par_chunks_mut(PIECE).enumerate().map(|(piece, gradient)| {
                let mut sum = 0.0;
                for (at, slope) in (piece * PIECE..).zip(gradient) {
                    let (linear, pull) = (
                        tilt.map_or(0.0, |tilt| tilt[at]) - observed[at],
                        if gaussian { rates[at] * weights[at] } else { 0.0 },
                    );
                    *slope = f64::from((expected[at] + linear + pull) * units[at]);
                    sum += f64::from(weights[at]) * (f64::from(linear) + f64::from(pull) / 2.0);
                }
                sum
            });
            Ok(value + rest.collect::<Vec<_>>().iter().sum::<f64>())
        };
        let (mut search, mut values) = (Lbfgs::new(start, lasso, objective)?, Vec::new());
        while values.len() < steps
            && values.iter().rev().nth(4).is_none_or(|earlier| earlier - search.value > enough)
        {
            values.push(search.value);
            search.step()?;
            job.advance(1)?;
        }
        let x = search.x;
        set(weights, &x);
        Ok(())
    }

    fn tokens(&self) -> f64 {
        self.observed[self.kinds[0].clone()].iter().map(|&count| f64::from(count)).sum()
    }

    /// Trains to the end.
    pub fn converge(&mut self, job: &Job) -> Result<()> {
        job.begin("training", 0);
        self.descend(200, 5e-4 * self.tokens(), None, job)
    }

    /// The gradient of the loss of the training text, or of the text in which features were `observed`.
    fn slopes(&mut self, observed: Option<&[f32]>, job: &Job) -> Result<Vec<f32>> {
        let mut slopes = vec![0.0; self.weights.len()];
        self.features.expect(&self.weights, observed.is_some(), &mut slopes, job)?;
        slopes.iter_mut().zip(observed.unwrap_or(&self.observed)).for_each(|(slope, count)| *slope -= count);
        Ok(slopes)
    }

    /// Moves each strength, in steps that grow until it turns and then shrink, the way that helps `dev`.
    ///
    /// A stronger prior moves the weights by `-H^-1` times its slope, with `H` the curvature. A few
    /// steps on an objective that is tilted by the gradient of `dev` give `-H^-1` times that gradient,
    /// and so the effect of every strength at once.
    pub fn tune(&mut self, dev: &[Event], job: &Job) -> Result<()> {
        let (rounds, steps, probes) = (5, 15, 8);
        job.begin("tuning", rounds * (steps + probes) + steps);
        let (observed, mut moves) = (self.features.set_dev(dev, job)?, vec![0.0_f64; self.kinds.len()]);
        let gaussian = self.prior == Prior::Gaussian;
        for round in 0..if dev.is_empty() { 0 } else { rounds } {
            self.descend(if round == 0 { 2 * steps } else { steps }, 1e-4 * self.tokens(), None, job)?;
            let (mut tilt, slopes) = (self.slopes(Some(&observed), job)?, self.slopes(None, job)?);
            let (before, rates) = (self.weights.clone(), self.rates());
            let pull = |at: usize| {
                rates[at]
                    * if gaussian {
                        before[at]
                    } else {
                        f32::from(before[at] > 0.0) - f32::from(before[at] < 0.0)
                    }
            };
            let scale = (0.02 * self.tokens() / dev.len() as f64).min(1.0) as f32;
            // What training has still to do is taken out, so that only the tilt moves the weights.
            for (at, tilt) in tilt.iter_mut().enumerate() {
                let excess = if self.prior == Prior::Laplace {
                    slopes[at] - slopes[at].clamp(-rates[at], rates[at])
                } else {
                    (slopes[at] + rates[at]).min(0.0)
                };
                *tilt = scale * *tilt
                    - if gaussian || before[at] != 0.0 { slopes[at] + pull(at) } else { excess };
            }
            self.descend(probes, 0.0, Some(&tilt), job)?;
            for ((kind, strength), step) in self.kinds.iter().zip(&mut self.strengths).zip(&mut moves).skip(1)
            {
                let effect: f64 =
                    kind.clone().map(|at| f64::from((self.weights[at] - before[at]) * pull(at))).sum();
                let first = if gaussian { 0.6 } else { 0.25 };
                let length = match step.abs() {
                    0.0 => first,
                    last if *step * effect > 0.0 => last / 2.0,
                    last if round > 1 && last >= first => last * 1.5,
                    last => last,
                };
                *step = if effect == 0.0 { 0.0 } else { -length.copysign(effect) };
                *strength *= crate::base::runtime::math::exp(*step);
            }
            self.weights = before;
        }
        Ok(())
    }

    pub fn finish(self, words: usize, job: &Job) -> Result<(Factor, usize)> {
        self.features.finish(&self.weights, words, job)
    }
}

/// Consecutive ranges of these lengths.
pub fn ranges(lengths: impl Iterator<Item = usize>) -> Vec<Range<usize>> {
    lengths.scan(0, |end, len| Some(std::mem::replace(end, *end + len)..*end)).collect()
}
