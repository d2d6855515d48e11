//! Samples of a whole-sentence model, by each method and in parallel, and the estimate of `Z` from a sample.

use crate::base::runtime::parallel::prelude::*;

use super::backoffs::backoff_lengths;
use super::chains::{Chains, UnigramProposal};
use super::features::Piece;
use super::{Normaliser, SamplingMethod, SentenceModel, SentenceScratch};
use crate::base::runtime::math::{exp, ln};
use crate::base::runtime::{Job, Random};
use crate::learn::language_model::{BREAK, Batch, SampleRequest, Scorer};
use crate::tasks::lm::sample::{sentences, words};
use crate::text::WordId;
use crate::{Error, Result};

/// The sentences in one piece of parallel work.
pub const SENTENCES_PER_PIECE: usize = 1024;
/// A sampled sentence is cut after this many tokens.
pub const MAX_SAMPLED_TOKENS: usize = 10_000;

/// The importance weight with this logarithm, bounded so that sums of its square cannot overflow.
#[inline(always)]
pub fn importance_weight(logarithm: f32) -> f64 {
    exp(f64::from(logarithm).clamp(-300.0, 300.0))
}

/// The statistics of the importance weights of a sample.
#[derive(Clone, Copy, Default)]
pub struct WeightStatistics {
    pub count: usize,
    pub sum: f64,
    pub sum_of_squares: f64,
    max: f64,
}

impl WeightStatistics {
    #[inline(always)]
    pub fn of(weights: impl Iterator<Item = f64>) -> Self {
        weights
            .map(|weight| Self { count: 1, sum: weight, sum_of_squares: weight * weight, max: weight })
            .fold(Self::default(), Self::merge)
    }

    #[inline(always)]
    pub fn merge(self, other: Self) -> Self {
        Self {
            count: self.count + other.count,
            sum: self.sum + other.sum,
            sum_of_squares: self.sum_of_squares + other.sum_of_squares,
            max: self.max.max(other.max),
        }
    }

    /// The effective sample size: how many independent, unweighted sentences would tell as much.
    pub fn effective_size(self) -> f64 {
        self.sum / self.sum_of_squares * self.sum
    }

    /// The estimate of `Z` from a sample of the base model, which is the mean of its weights.
    pub(super) fn normaliser(self) -> Normaliser {
        let count = self.count as f64;
        let effective_samples = self.effective_size();
        Normaliser {
            log_z: ln(self.sum / count),
            standard_error: (1.0 / effective_samples - 1.0 / count).max(0.0).sqrt(),
            samples: self.count,
            effective_samples,
            max_exponent: ln(self.max),
        }
    }
}

impl SentenceModel {
    /// Makes the base model ready to draw from, and returns the mean length of its sentences with their
    /// markers. Fails if those sentences often do not end, which would keep every sampler busy for hours.
    pub(super) fn prepare_sampling(&self, job: &Job) -> Result<usize> {
        const PILOT_SENTENCES: usize = 256;
        const PILOT_BATCH: usize = 16;
        const MAX_CUT_SENTENCES: usize = 8;
        if let Some(&length) = self.mean_base_length.get() {
            return Ok(length);
        }
        self.base.prepare_draws(job)?;
        let mut positions = 0;
        let mut cut_sentences = 0;
        for first in (0..PILOT_SENTENCES).step_by(PILOT_BATCH) {
            let request = SampleRequest {
                seed: 0,
                numbers: first..first + PILOT_BATCH,
                max_length: MAX_SAMPLED_TOKENS,
            };
            let ids = self.base.draw_sentences(&request, job)?;
            positions += ids.len();
            cut_sentences +=
                sentences(&ids).filter(|sentence| words(sentence).len() >= MAX_SAMPLED_TOKENS).count();
            if cut_sentences > MAX_CUT_SENTENCES {
                return Err(Error::Model(format!(
                    "the base model's sentences run on past {MAX_SAMPLED_TOKENS} tokens; it is damaged, or \
                     needs training on one sentence a line"
                )));
            }
        }
        // One position of each sentence is its `BREAK`.
        Ok(*self.mean_base_length.get_or_init(|| positions / PILOT_SENTENCES - 1))
    }

    /// Annotates the sentences of `ids`, which count as drawn from the base model.
    pub(super) fn annotated_piece(&self, ids: Vec<WordId>) -> Result<Piece> {
        let log_proposal_ratios = vec![0.0; ids.iter().filter(|&&id| id == BREAK).count()];
        let mut annotations = self.extractor.annotate(&ids, self.lexicon())?;
        let mut batch = Batch { ids, ..Batch::default() };
        if self.extractor.needs_backoffs() {
            self.base.score_batch(&mut batch);
            annotations.backoff_lengths = backoff_lengths(&batch.ids, &batch.lengths, self.base.order());
        }
        Ok(Piece { ids: batch.ids, annotations, log_proposal_ratios })
    }

    /// The weight `p(s) / q(s)`, up to a constant, that makes each sentence of `piece` part of a sample of
    /// this model.
    pub(super) fn importance_weights(&self, piece: &Piece, scratch: &mut SentenceScratch) -> Vec<f64> {
        let exponents = self.exponents(&piece.ids, &piece.annotations, scratch);
        (exponents.iter().zip(&piece.log_proposal_ratios))
            .map(|(exponent, log_proposal_ratio)| importance_weight(exponent - log_proposal_ratio))
            .collect()
    }

    /// Draws `count` sentences from the base model, and maps each piece of them by `map_piece`, which also
    /// gets the number of the piece's first sentence.
    pub(super) fn draw_from_base<T: Send>(
        &self,
        seed: u64,
        count: usize,
        job: &Job,
        map_piece: impl Fn(Piece, usize, &mut SentenceScratch) -> T + Sync,
    ) -> Result<Vec<T>> {
        self.prepare_sampling(job)?;
        job.begin("sampling", count);
        let draw_piece = |scratch: &mut SentenceScratch, first: usize| {
            let numbers = first..count.min(first + SENTENCES_PER_PIECE);
            let request = SampleRequest { seed, numbers, max_length: MAX_SAMPLED_TOKENS };
            let output =
                map_piece(self.annotated_piece(self.base.draw_sentences(&request, job)?)?, first, scratch);
            job.advance(request.numbers.len()).map(|()| output)
        };
        (0..count)
            .into_par_iter()
            .step_by(SENTENCES_PER_PIECE)
            .map_init(SentenceScratch::default, draw_piece)
            .collect()
    }

    /// An importance sample of at most about `count` sentences, out of `oversampling` times as many. A
    /// sentence whose weight is below a threshold is kept only in proportion to that weight, and then weighs
    /// as the threshold does, so that the weights are nearly even (rejection control; Liu, Chen and Wong
    /// 1998).
    pub(super) fn draw_thinned(
        &self,
        seed: u64,
        count: usize,
        oversampling: usize,
        job: &Job,
    ) -> Result<Vec<Piece>> {
        let log_threshold = (self.description.normaliser.log_z + ln(oversampling as f64)) as f32;
        self.draw_from_base(seed, count * oversampling, job, |mut piece, first, scratch| {
            let exponents = self.exponents(&piece.ids, &piece.annotations, scratch);
            piece.log_proposal_ratios =
                exponents.iter().map(|exponent| exponent.min(log_threshold)).collect();
            let mut random = Random::new(!seed, first as u64);
            let keep: Vec<bool> = (piece.log_proposal_ratios.iter())
                .map(|log_ratio| random.uniform() < exp(f64::from(log_ratio - log_threshold)))
                .collect();
            piece.filter(&keep)
        })
    }

    /// Draws `count` sentences by `method`, under the current weights.
    pub(super) fn draw(
        &self,
        method: SamplingMethod,
        seed: u64,
        count: usize,
        job: &Job,
    ) -> Result<Vec<Piece>> {
        let (chains_per_piece, steps) = match method {
            SamplingMethod::Importance => return self.draw_from_base(seed, count, job, |piece, _, _| piece),
            SamplingMethod::Independence => (1, 4 * SENTENCES_PER_PIECE),
            SamplingMethod::Metropolis => (16, 128),
            SamplingMethod::Gibbs => ((512 / self.lexicon().vocabulary.size()).clamp(1, 32), 16),
        };
        self.prepare_sampling(job)?;
        let proposal = UnigramProposal::new(self);
        let piece_size = chains_per_piece * steps;
        job.begin("sampling", count);
        let draw_piece = |scratch: &mut SentenceScratch, first: usize| {
            let size = piece_size.min(count - first);
            let first_chain = first / steps;
            let chains = Chains::new(self, seed, first_chain..first_chain + size.div_ceil(steps), job)?;
            let ids = chains.run(method, steps.min(size), &proposal)?;
            let mut piece = self.annotated_piece(sentences(&ids).take(size).flatten().copied().collect())?;
            piece.log_proposal_ratios = self.exponents(&piece.ids, &piece.annotations, scratch);
            job.advance(size).map(|()| piece)
        };
        (0..count)
            .into_par_iter()
            .step_by(piece_size)
            .map_init(SentenceScratch::default, draw_piece)
            .collect()
    }

    /// `count` sentences as `method` gives them, and weights that sum to 1. A weighted mean over the
    /// sentences estimates an expectation under the model. The sentences of one chain are not independent.
    pub fn weighted_sample(
        &self,
        method: SamplingMethod,
        seed: u64,
        count: usize,
        job: &Job,
    ) -> Result<(Vec<String>, Vec<f64>)> {
        let pieces = self.draw(method, seed, count, job)?;
        let mut weights = pieces
            .par_iter()
            .map_init(SentenceScratch::default, |scratch, piece| self.importance_weights(piece, scratch))
            .collect::<Vec<_>>()
            .concat();
        let total: f64 = weights.iter().sum();
        weights.iter_mut().for_each(|weight| *weight /= total);
        let texts = pieces.par_iter().flat_map_iter(|piece| {
            sentences(&piece.ids).map(|sentence| self.lexicon().join(words(sentence)))
        });
        Ok((texts.collect(), weights))
    }

    /// Independent sentences, by rejection sampling, as pieces of text.
    pub fn sample(&self, request: &SampleRequest, job: &Job) -> Result<Vec<Vec<u8>>> {
        self.prepare_sampling(job)?;
        request.as_text(16, self.lexicon(), |part| {
            Ok(Chains::new(self, part.seed, part.numbers.clone(), job)?.sentences())
        })
    }
}
