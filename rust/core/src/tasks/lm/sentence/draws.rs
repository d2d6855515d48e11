//! Samples of a whole-sentence model, by each method and in parallel.

use rayon::prelude::*;

use super::chains::{Chains, Proposal};
use super::features::{Notes, Piece};
use super::{Method, Normaliser, Room, SentenceModel, backoffs};
use crate::base::runtime::math::{exp, ln};
use crate::base::runtime::{Job, Random};
use crate::tasks::lm::sample::{sentences, words};
use crate::tasks::lm::{BREAK, Batch, SampleRequest, Scorer};
use crate::text::WordId;
use crate::{Error, Result};

/// Sentences in one piece of parallel work.
pub const PIECE: usize = 1024;
/// A sampled sentence is cut after this many tokens.
pub const MAX_LENGTH: usize = 10_000;

/// The sums of the weights of a sample's sentences, and of their squares.
#[derive(Clone, Copy, Default)]
pub struct Mass {
    pub count: usize,
    pub sum: f64,
    pub squares: f64,
    greatest: f64,
}

impl Mass {
    /// The weight with this logarithm, held where sums of its square cannot overflow.
    #[inline(always)]
    pub fn weight(logarithm: f32) -> f64 {
        exp(f64::from(logarithm).clamp(-300.0, 300.0))
    }

    #[inline(always)]
    pub fn of(weights: impl Iterator<Item = f64>) -> Self {
        weights
            .map(|weight| Self { count: 1, sum: weight, squares: weight * weight, greatest: weight })
            .fold(Self::default(), Self::and)
    }

    #[inline(always)]
    pub fn and(self, other: Self) -> Self {
        Self {
            count: self.count + other.count,
            sum: self.sum + other.sum,
            squares: self.squares + other.squares,
            greatest: self.greatest.max(other.greatest),
        }
    }

    /// How many independent, unweighted sentences would tell as much.
    pub fn effective(self) -> f64 {
        self.sum / self.squares * self.sum
    }

    /// What the weights of a sample of the base model say about `Z`, which is their mean.
    pub(super) fn normaliser(self) -> Normaliser {
        let (count, effective) = (self.count as f64, self.effective());
        Normaliser {
            log_z: ln(self.sum / count),
            error: (1.0 / effective - 1.0 / count).max(0.0).sqrt(),
            samples: self.count,
            top: ln(self.greatest),
            effective,
        }
    }
}

impl Piece {
    /// Only the sentences whose entry in `keep` is true.
    fn select(&self, keep: &[bool]) -> Self {
        fn kept<T>(items: impl Iterator<Item = T>, keep: &[bool]) -> impl Iterator<Item = T> {
            items.zip(keep).filter_map(|(item, &keep)| keep.then_some(item))
        }
        let places: Vec<bool> = sentences(&self.ids)
            .zip(keep)
            .flat_map(|(own, &keep)| std::iter::repeat_n(keep, own.len()))
            .collect();
        let by_place = |items: &[u32]| {
            let mut items: Vec<u32> = kept(items.iter().copied(), &places).collect();
            items.shrink_to_fit();
            items
        };
        let values =
            self.notes.values.iter().map(|values| kept(values.iter().copied(), keep).collect()).collect();
        Self {
            ids: by_place(&self.ids),
            notes: Notes {
                backoffs: kept(self.notes.backoffs.iter().copied(), &places).collect(),
                chunks: by_place(&self.notes.chunks),
                values,
            },
            offsets: kept(self.offsets.iter().copied(), keep).collect(),
        }
    }
}

impl SentenceModel {
    /// Makes the base model ready to draw from, and gives the mean length of its sentences with their markers.
    /// One whose sentences often do not end would keep every sampler busy for hours.
    pub(super) fn prepare_draws(&self, job: &Job) -> Result<usize> {
        const PILOT: usize = 256;
        if let Some(&length) = self.base_length.get() {
            return Ok(length);
        }
        self.base.prepare_draws(job)?;
        let (mut tokens, mut cut) = (0, 0);
        for first in (0..PILOT).step_by(PILOT / 16) {
            let request =
                SampleRequest { seed: 0, numbers: first..first + PILOT / 16, max_length: MAX_LENGTH };
            let ids = self.base.draw_sentences(&request, job)?;
            tokens += ids.len();
            cut += sentences(&ids).filter(|own| words(own).len() >= MAX_LENGTH).count();
            if cut > PILOT / 32 {
                return Err(Error::Model(format!(
                    "the base model's sentences run on past {MAX_LENGTH} tokens; it is damaged, or needs \
                     training on one sentence a line"
                )));
            }
        }
        Ok(*self.base_length.get_or_init(|| tokens / PILOT - 1))
    }

    /// `ids` as drawn from the base model.
    pub(super) fn piece(&self, ids: Vec<WordId>) -> Result<Piece> {
        let offsets = vec![0.0; ids.iter().filter(|&&id| id == BREAK).count()];
        let (mut notes, mut batch) =
            (self.features.notes(&ids, self.lexicon())?, Batch { ids, ..Batch::default() });
        if self.features.see_backoffs() {
            self.base.score_batch(&mut batch);
            notes.backoffs = backoffs::of(&batch.ids, &batch.lengths, self.base.order());
        }
        Ok(Piece { notes, ids: batch.ids, offsets })
    }

    /// The weight of each sentence of `piece` as a part of a sample of this model.
    pub(super) fn importance(&self, piece: &Piece, room: &mut Room) -> Vec<f64> {
        let exponents = self.exponents(&piece.ids, &piece.notes, room);
        exponents
            .iter()
            .zip(&piece.offsets)
            .map(|(exponent, offset)| Mass::weight(exponent - offset))
            .collect()
    }

    /// Draws `count` sentences from the base model, and gives each piece of them to `take`.
    pub(super) fn draw_base<T: Send>(
        &self,
        seed: u64,
        count: usize,
        job: &Job,
        take: impl Fn(Piece, usize, &mut Room) -> T + Sync,
    ) -> Result<Vec<T>> {
        self.prepare_draws(job)?;
        job.begin("sampling", count);
        let draw = |room: &mut Room, first: usize| {
            let request =
                SampleRequest { seed, numbers: first..count.min(first + PIECE), max_length: MAX_LENGTH };
            let taken = take(self.piece(self.base.draw_sentences(&request, job)?)?, first, room);
            job.advance(request.numbers.len()).map(|()| taken)
        };
        (0..count).into_par_iter().step_by(PIECE).map_init(Room::default, draw).collect()
    }

    /// An importance sample of at most about `count` sentences, out of `times` as many. Light
    /// sentences are mostly dropped and the rest of them weigh more, so that the weights are nearly
    /// even (rejection control; Liu, Chen and Wong 1998).
    pub(super) fn draw_thinned(
        &self,
        seed: u64,
        count: usize,
        times: usize,
        job: &Job,
    ) -> Result<Vec<Piece>> {
        let bar = (self.description.normaliser.log_z + ln(times as f64)) as f32;
        self.draw_base(seed, count * times, job, |mut piece, first, room| {
            let (exponents, mut random) =
                (self.exponents(&piece.ids, &piece.notes, room), Random::new(!seed, first as u64));
            piece.offsets = exponents.iter().map(|exponent| exponent.min(bar)).collect();
            let keep: Vec<bool> =
                piece.offsets.iter().map(|offset| random.uniform() < exp(f64::from(offset - bar))).collect();
            piece.select(&keep)
        })
    }

    /// `count` sentences by `method`, with the model as it now is.
    pub(super) fn draw(&self, method: Method, seed: u64, count: usize, job: &Job) -> Result<Vec<Piece>> {
        let (chains, steps) = match method {
            Method::Importance => return self.draw_base(seed, count, job, |piece, _, _| piece),
            Method::Independence => (1, 4 * PIECE),
            Method::Metropolis => (16, 128),
            Method::Gibbs => ((512 / self.lexicon().vocabulary.size()).clamp(1, 32), 16),
        };
        self.prepare_draws(job)?;
        let (proposal, size) = (Proposal::new(self), chains * steps);
        job.begin("sampling", count);
        let draw = |room: &mut Room, first: usize| {
            let (wanted, chain) = (size.min(count - first), first / steps);

            let ids = Chains::new(self, seed, chain..chain + wanted.div_ceil(steps), job)?.run(
                method,
                steps.min(wanted),
                &proposal,
            )?;
            let mut piece = self.piece(sentences(&ids).take(wanted).flatten().copied().collect())?;
            piece.offsets = self.exponents(&piece.ids, &piece.notes, room);
            job.advance(wanted).map(|()| piece)
        };
        (0..count).into_par_iter().step_by(size).map_init(Room::default, draw).collect()
    }

    /// `count` sentences as `method` gives them, and weights that sum to 1. A weighted mean over them
    /// estimates an expectation under the model. Those of one chain are not independent.
    pub fn weighted_sample(
        &self,
        method: Method,
        seed: u64,
        count: usize,
        job: &Job,
    ) -> Result<(Vec<String>, Vec<f64>)> {
        let pieces = self.draw(method, seed, count, job)?;
        let mut weights = pieces
            .par_iter()
            .map_init(Room::default, |room, piece| self.importance(piece, room))
            .collect::<Vec<_>>()
            .concat();
        let total: f64 = weights.iter().sum();
        weights.iter_mut().for_each(|weight| *weight /= total);
        let texts = pieces
            .par_iter()
            .flat_map_iter(|piece| sentences(&piece.ids).map(|own| self.lexicon().join(words(own))));
        Ok((texts.collect(), weights))
    }

    /// Independent sentences, by rejection sampling.
    pub fn sample(&self, request: &SampleRequest, job: &Job) -> Result<Vec<Vec<u8>>> {
        self.prepare_draws(job)?;
        request.as_text(16, self.lexicon(), |part| {
            Ok(Chains::new(self, part.seed, part.numbers.clone(), job)?.sentences())
        })
    }
}
