//! The rounds of training, each of which draws a sample, selects features and fits their weights. The first
//! round also tunes the prior on the development text. At the end the weights are scaled and `Z` is
//! estimated.

use crate::base::runtime::parallel::prelude::*;

use super::features::Piece;
use super::fit::{Ending, IterativeScaling, PriorVariances};
use super::matrix::{FeatureMatrix, Parameters};
use super::sampling::{WeightStatistics, importance_weight};
use super::select::TEST_SAMPLE_FACTOR;
use super::{SamplingMethod, SentenceModel, SentenceScratch};
use crate::Result;
use crate::base::error::option;
use crate::base::runtime::Job;
use crate::base::runtime::math::{exp, ln};
use crate::learn::language_model::{BREAK, Batch, Scorer};
use crate::text::BEGIN;
use crate::text::features::extend;

/// By default a sample has this many times the tokens of the text, within the next two bounds.
const SAMPLE_FACTOR: usize = 16;
const MIN_SAMPLE_TOKENS: usize = 1 << 20;
const MAX_SAMPLE_TOKENS: usize = 1 << 25;
/// How often one fit may draw a new sample.
const MAX_REDRAWS: usize = 2;
/// Once a sample has collapsed, each new one is thinned from this many times as many sentences.
const OVERSAMPLING: usize = 4;
/// The variances of the prior on keyed features that are tried in turn, until one is no better than the one
/// before.
const KEYED_VARIANCES: [f64; 5] = [0.03, 0.1, 0.3, 1.0, 3.0];
/// The variance of the prior on functions, which are few, and which the user vouches for.
const FUNCTION_VARIANCE: f64 = 10.0;
/// Weights that do best on the development text at this scale or less are overfitted, so no wider prior is
/// tried.
const OVERFITTED_SCALE: f32 = 0.8;
/// The scales that are tried are the multiples of one over this, from 0 to 1.
const SCALE_STEPS: u8 = 20;
/// A gain on the development text counts from this many nats.
const MIN_DEV_GAIN: f64 = 2.0;
/// Without a development text, one piece in ten is held out, up to this many.
const MAX_HELD_OUT_PIECES: usize = 20;
/// They are taken in so many long runs, since neighbouring sentences are more alike than new text will be.
const HELD_OUT_RUNS: usize = 4;
/// A base model has probably seen a text whose cross-entropy is below this share of the model's own entropy.
const SEEN_ENTROPY_SHARE: f64 = 0.9;

/// The sentences in a sample.
#[derive(Clone, Copy)]
struct SampleSizes {
    /// In a sample of the base model.
    base: usize,
    /// In a sample by the chosen sampler, to which the weights are fitted.
    fitting: usize,
}

impl SampleSizes {
    /// The sizes that the options ask for. By default every sampler gets about the same time.
    fn new(model: &SentenceModel, job: &Job) -> Result<Self> {
        let description = &model.description;
        let options = &description.options;
        let mean_length = model.prepare_sampling(job)?;
        let slowdown = if model.extractor.is_slow() { 2 } else { 1 };
        let tokens = (SAMPLE_FACTOR * (description.training_words + description.training_sentences)
            / slowdown)
            .clamp(MIN_SAMPLE_TOKENS, MAX_SAMPLE_TOKENS / slowdown);
        let default_size = (tokens / mean_length).max(1000);
        // The sentences that a sampler scores for each one that it gives.
        let cost = match options.sampler {
            SamplingMethod::Importance => {
                let size = options.samples.unwrap_or(default_size);
                return Ok(Self { base: size, fitting: size });
            }
            SamplingMethod::Independence => 1,
            SamplingMethod::Metropolis => mean_length,
            SamplingMethod::Gibbs => mean_length * model.lexicon().vocabulary.size(),
        };
        let fitting = options.samples.unwrap_or((default_size / cost).max(100));
        if fitting < description.training_sentences && options.samples.is_none() && cost > 1 {
            job.warn(format!(
                "this sampler is so slow that it draws only {fitting} sentences, fewer than the text has; \
                 importance sampling would fit better"
            ));
        }
        Ok(Self { base: default_size.max(fitting), fitting })
    }
}

/// How some weights do on the development text.
#[derive(Clone, Copy)]
struct DevResult {
    /// What the weights are multiplied by.
    scale: f32,
    /// The log-likelihood that they then gain over the base model, in nats.
    gain: f64,
}

/// A model in training.
pub struct Trainer<'a> {
    model: SentenceModel,
    /// The training text, whose last `held_out` pieces serve as the development text until the final fit.
    text: Vec<Piece>,
    held_out: usize,
    dev: Option<Vec<Piece>>,
    /// A sample of the base model that the weights are not fitted to.
    validation_sample: Vec<Piece>,
    sizes: SampleSizes,
    /// The samples so far, so that each gets a seed of its own.
    samples_drawn: u64,
    /// Whether any sample has collapsed.
    has_collapsed: bool,
    job: &'a Job,
}

/// Moves `count` pieces of `text` to its end, from [`HELD_OUT_RUNS`] evenly spaced runs.
fn move_held_out_to_end(text: &mut [Piece], count: usize) {
    let run_length = count.div_ceil(HELD_OUT_RUNS).max(1);
    let run_spacing = text.len() / HELD_OUT_RUNS;
    for index in 0..count {
        let last = text.len() - 1;
        text.swap(last - index / run_length * run_spacing - index % run_length, last - index);
    }
}

impl<'a> Trainer<'a> {
    pub fn new(
        mut model: SentenceModel,
        mut text: Vec<Piece>,
        dev: Option<Vec<Piece>>,
        job: &'a Job,
    ) -> Result<Self> {
        let sizes = SampleSizes::new(&model, job)?;
        model.description.cap = ln(sizes.base as f64) as f32 / 2.0 - 0.5;
        let needs_held_out = dev.is_none()
            && model.description.options.strength.is_none()
            && !model.extractor.templates.is_empty();
        let held_out = if needs_held_out { (text.len() / 10).min(MAX_HELD_OUT_PIECES) } else { 0 };
        move_held_out_to_end(&mut text, held_out);
        let mut trainer = Self {
            model,
            text,
            held_out,
            dev,
            validation_sample: Vec::new(),
            sizes,
            samples_drawn: 0,
            has_collapsed: false,
            job,
        };
        trainer.validation_sample = trainer.draw(SamplingMethod::Importance, sizes.base.div_ceil(4))?;
        trainer.standardise_functions();
        Ok(trainer)
    }

    /// Warns if held-out text cannot judge the features, because the base model finds the training text
    /// likelier than its own sentences.
    pub fn warn_if_base_has_seen_text(&self) {
        let mean_log_prob = |pieces: &[Piece]| {
            let mut batch = Batch::default();
            let mut sum = 0.0;
            let mut tokens = 0.0;
            for piece in pieces.iter().step_by(pieces.len().div_ceil(32).max(1)) {
                batch.ids.clone_from(&piece.ids);
                self.model.base.score_batch(&mut batch);
                for (_, &log_prob) in
                    piece.ids.iter().zip(&batch.log_probs).filter(|&(&id, _)| id != BEGIN && id != BREAK)
                {
                    sum += f64::from(log_prob);
                    tokens += 1.0;
                }
            }
            sum / tokens
        };
        if self.dev.is_none()
            && mean_log_prob(&self.text) > mean_log_prob(&self.validation_sample) * SEEN_ENTROPY_SHARE
        {
            self.job.warn(format!(
                "the base model seems to have seen this text, so features may only repeat what it has \
                 learned and make it worse; pass {} with text that it has not seen",
                option("dev")
            ));
        }
    }

    /// The pieces of the training text that are not held out.
    fn fitted_pieces(&self) -> usize {
        self.text.len() - self.held_out
    }

    fn next_seed(&mut self) -> u64 {
        self.samples_drawn += 1;
        extend(extend(1, self.model.description.options.seed), self.samples_drawn)
    }

    fn draw(&mut self, method: SamplingMethod, count: usize) -> Result<Vec<Piece>> {
        let seed = self.next_seed();
        if method == SamplingMethod::Importance && self.has_collapsed {
            self.model.draw_thinned(seed, count, OVERSAMPLING, self.job)
        } else {
            self.model.draw(method, seed, count, self.job)
        }
    }

    fn draw_for_fitting(&mut self) -> Result<Vec<Piece>> {
        self.draw(self.model.description.options.sampler, self.sizes.fitting)
    }

    /// Centres each function on its median under the base model, and scales it so that a typical deviation is
    /// 1.
    fn standardise_functions(&mut self) {
        for (function, info) in self.model.extractor.function_infos.iter_mut().enumerate() {
            let [mut sampled_values, real_values] = [&self.validation_sample, &self.text].map(|pieces| {
                pieces
                    .iter()
                    .flat_map(|piece| &piece.annotations.function_values[function])
                    .copied()
                    .collect::<Vec<_>>()
            });
            let count = sampled_values.len();
            let (_, &mut median, _) = sampled_values.select_nth_unstable_by(count / 2, f64::total_cmp);
            info.centre = median;
            let [sampled_deviations, real_deviations] = [sampled_values, real_values].map(|values| {
                WeightStatistics::of(values.iter().map(|value| (value - median).abs().min(1e100)))
            });
            // Each deviation is weighted by itself, so that a function that seldom fires is scaled by how far
            // it does.
            let deviations = sampled_deviations.merge(real_deviations);
            if deviations.sum_of_squares > 0.0 {
                info.unit = deviations.sum_of_squares / deviations.sum;
            }
            if sampled_deviations.sum_of_squares == 0.0 {
                let consequence = if real_deviations.sum_of_squares > 0.0 {
                    format!(
                        "but not for all of the text, so its weight is only a guess; raise {}",
                        option("samples")
                    )
                } else {
                    "and for all of the text, so there is little or nothing to learn".into()
                };
                self.job.warn(format!(
                    "the function {:?} gives {median} for all of a sample of {count} sentences, \
                     {consequence}",
                    info.name
                ));
            }
        }
        self.model.description.functions.clone_from(&self.model.extractor.function_infos);
    }

    fn exponents(&self, pieces: &[Piece]) -> Vec<f32> {
        let exponents_of = |scratch: &mut SentenceScratch, piece: &Piece| {
            self.model.exponents(&piece.ids, &piece.annotations, scratch)
        };
        pieces.par_iter().map_init(SentenceScratch::default, exponents_of).collect::<Vec<_>>().concat()
    }

    /// Gives the model these `parameters` and an estimate of `Z`, and finds the scale at which they suit the
    /// development text best. That scale is 1 unless another is clearly better.
    fn adopt(&mut self, parameters: &Parameters) -> DevResult {
        self.model.set_weights(parameters.weights.clone().into());
        self.model.description.bias = parameters.bias;
        self.model.description.cap = parameters.cap;
        let dev_exponents = self.exponents(self.dev.as_deref().unwrap_or(&self.text[self.fitted_pieces()..]));
        let dev_sum = dev_exponents.iter().map(|&exponent| f64::from(exponent)).sum::<f64>();
        let sampled_exponents = self.exponents(&self.validation_sample);
        let normaliser_at = |scale: f32| {
            WeightStatistics::of(sampled_exponents.iter().map(|exponent| importance_weight(scale * exponent)))
                .normaliser()
        };
        self.model.description.normaliser = normaliser_at(1.0);
        let result_at = |step| {
            let scale = f32::from(step) / f32::from(SCALE_STEPS);
            DevResult {
                scale,
                gain: dev_sum * f64::from(scale) - dev_exponents.len() as f64 * normaliser_at(scale).log_z,
            }
        };
        let results: Vec<_> = (0..=SCALE_STEPS).into_par_iter().map(result_at).collect();
        let unscaled = results[usize::from(SCALE_STEPS)];
        let best = results
            .iter()
            .fold(unscaled, |best, &result| if result.gain > best.gain { result } else { best });
        if best.gain > unscaled.gain + MIN_DEV_GAIN { best } else { unscaled }
    }

    /// The count of each feature in the text that is not held out, and last the number of its sentences.
    fn real_counts(&self) -> Result<Vec<f64>> {
        FeatureMatrix::new(&self.model, &self.text[..self.fitted_pieces()], self.job)?.counts(self.job)
    }

    /// Fits the weights with this prior `variance` for keyed features, and replaces `sample` when it no
    /// longer serves.
    fn fit(&mut self, real_counts: &[f64], sample: &mut FeatureMatrix, variance: f64) -> Result<DevResult> {
        let options = self.model.description.options.clone();
        let variances = PriorVariances {
            functions: options.strength.map_or(FUNCTION_VARIANCE, f64::recip),
            keyed_features: variance,
        };
        let mut parameters = self.model.parameters_to_fit();
        let mut redraws = 0;
        loop {
            // A chain that ran before there were any weights has only sampled the base model.
            let is_stale = options.sampler != SamplingMethod::Importance
                && parameters.weights.iter().all(|&weight| weight == 0.0);
            let z = exp(self.model.description.normaliser.log_z);
            let scaling = IterativeScaling::new(real_counts, sample, &parameters, z, variances, self.job)?;
            let ending = scaling.fit(&mut parameters, redraws < MAX_REDRAWS)?;
            let result = self.adopt(&parameters);
            if (ending == Ending::Converged && !is_stale) || redraws == MAX_REDRAWS {
                return Ok(result);
            }
            self.has_collapsed |= ending == Ending::SampleCollapsed;
            redraws += 1;
            // The old sample is freed before the new one is drawn.
            *sample = FeatureMatrix::default();
            let pieces = self.draw_for_fitting()?;
            *sample = FeatureMatrix::new(&self.model, &pieces, self.job)?;
        }
    }

    /// Adds this round's share of the features, and returns the sample to fit them on, or `None` if a round
    /// after the first found none.
    fn select_features(&mut self, round: usize) -> Result<Option<FeatureMatrix>> {
        let options = self.model.description.options.clone();
        let max_features = (options.max_features - self.model.keys.len()).div_ceil(options.rounds - round);
        let sample = self.draw_for_fitting()?;
        // The test needs independent sentences, which those of a chain are not.
        let needs_independent =
            options.sampler != SamplingMethod::Importance && !self.model.extractor.templates.is_empty();
        let size = (self.sizes.base.min(TEST_SAMPLE_FACTOR * self.model.description.training_sentences))
            .max(self.sizes.base / 4);
        let independent =
            needs_independent.then(|| self.draw(SamplingMethod::Importance, size)).transpose()?;
        let text = &self.text[..self.fitted_pieces()];
        let added = self.model.select_features(
            text,
            independent.as_ref().unwrap_or(&sample),
            max_features,
            self.job,
        )?;
        (round == 0 || added > 0).then(|| FeatureMatrix::new(&self.model, &sample, self.job)).transpose()
    }

    /// Runs all rounds, and returns the finished model.
    pub fn run(mut self) -> Result<SentenceModel> {
        let options = self.model.description.options.clone();
        let tunes_prior = options.strength.is_none() && (self.dev.is_some() || self.held_out > 0);
        let mut variance = options.strength.map_or(KEYED_VARIANCES[0], f64::recip);
        let mut dev_result = DevResult { scale: 1.0, gain: 0.0 };
        let mut sample = FeatureMatrix::default();
        for round in 0..options.rounds {
            let Some(new_sample) = self.select_features(round)? else { break };
            let real_counts = self.real_counts()?;
            sample = new_sample;
            dev_result = self.fit(&real_counts, &mut sample, variance)?;
            if !tunes_prior || round > 0 || self.model.keys.is_empty() {
                continue;
            }
            for &wider_variance in &KEYED_VARIANCES[1..] {
                let narrower_parameters = self.model.parameters_to_fit();
                let wider_result = self.fit(&real_counts, &mut sample, wider_variance)?;
                if wider_result.gain < dev_result.gain + MIN_DEV_GAIN {
                    self.adopt(&narrower_parameters);
                    break;
                }
                variance = wider_variance;
                dev_result = wider_result;
                if dev_result.scale <= OVERFITTED_SCALE {
                    break;
                }
            }
        }
        // The final fit takes the held-out text back in.
        if std::mem::take(&mut self.held_out) > 0 {
            self.fit(&self.real_counts()?, &mut sample, variance)?;
        }
        drop(sample);
        let has_only_functions = self.model.keys.is_empty() && !self.model.weights.is_empty();
        self.model.description.strength =
            options.strength.unwrap_or(1.0 / if has_only_functions { FUNCTION_VARIANCE } else { variance });
        self.model.description.samples = self.sizes.fitting;
        self.warn_of_poor_fit(dev_result.scale);
        self.finish(dev_result.scale)
    }

    /// Warns if the weights are to be scaled to nothing, or if over a twentieth of the text meets the cap.
    fn warn_of_poor_fit(&self, scale: f32) {
        if scale == 0.0 {
            self.job.warn(
                "no feature helps on the development text, so the model scores as its base does".into(),
            );
        }
        let exponents = self.exponents(&self.text);
        let capped = exponents.iter().filter(|&&exponent| exponent >= self.model.description.cap).count();
        if capped * 20 > exponents.len() && scale > 0.9 {
            self.job.warn(format!(
                "{}% of the text's sentences gain all that the sample's size allows, so the model falls \
                 short of the text; raise {}, or use a closer base",
                100 * capped / exponents.len(),
                option("samples")
            ));
        }
    }

    /// Multiplies the weights by `scale`, measures each feature's discrepancy, and estimates `Z` from a fresh
    /// sample.
    fn finish(mut self, scale: f32) -> Result<SentenceModel> {
        let seed = self.next_seed();
        let Self { mut model, text, validation_sample, sizes, job, .. } = self;
        model.set_weights(model.weights.iter().map(|weight| weight * scale).collect::<Vec<_>>().into());
        let description = &mut model.description;
        description.scale = scale;
        description.bias *= scale;
        description.cap *= scale;
        description.features = model.weights.len();
        description.parameters = model.base.parameters() + model.weights.len() as u64;
        let discrepancy_counts = model.measure_discrepancies(
            &FeatureMatrix::new(&model, &text, job)?,
            &FeatureMatrix::new(&model, &validation_sample, job)?,
            job,
        )?;
        model.discrepancy_counts = discrepancy_counts.into();
        let by_piece = model.draw_from_base(seed, sizes.base.div_ceil(2), job, |piece, _, scratch| {
            WeightStatistics::of(model.importance_weights(&piece, scratch).into_iter())
        })?;
        let normaliser =
            by_piece.into_iter().fold(WeightStatistics::default(), WeightStatistics::merge).normaliser();
        if normaliser.standard_error > 0.05 {
            job.warn(format!(
                "the model is so far from its base that {} sampled sentences are worth {:.0}, and Z is \
                 known only to {:.0}%; raise {}, or use a closer base",
                normaliser.samples,
                normaliser.effective_samples,
                100.0 * normaliser.standard_error,
                option("samples")
            ));
        }
        model.description.normaliser = normaliser;
        Ok(model)
    }
}
