//! Markov chains over sentences, none of which needs the normaliser.
//!
//! A sweep of the word samplers visits the positions from left to right. Inside the sentence a word
//! gives way to another. At the last word, and just after it, the choice is among all words and none,
//! which changes the length. Each such move leaves the model's distribution as it is.
//!
//! Chains advance together, so that taggers and the user's functions get sentences in batches.

use std::f64::consts::LN_10;
use std::ops::Range;

use super::draws::MAX_LENGTH;
use super::{Method, Normaliser, SentenceModel};
use crate::base::runtime::math::{exp, exp10, ln};
use crate::base::runtime::{Job, Random, running_sums};
use crate::tasks::lm::sample::{sentences, words};
use crate::tasks::lm::{BREAK, Batch, SampleRequest, Scorer, State};
use crate::text::features::extend;
use crate::text::{BEGIN, END, WordId};
use crate::{Error, Result};

/// Ids that are scored together.
const BATCH: usize = 1 << 13;
/// A chain that has refused this many batches of first sentences takes the next. No sound model gets there.
const REFUSALS: usize = 1 << 11;

/// The words that the Metropolis sampler proposes: the base model's unigrams, `</s>` included.
pub struct Proposal {
    probabilities: Vec<f64>,
    sums: Vec<f64>,
}

struct Chain {
    words: Vec<WordId>,
    /// Its own sequence of the base model's sentences, and how many of them it has been offered.
    seed: u64,
    offered: usize,
    random: Random,
    exponent: f32,
    /// The logarithm of its sentence's probability times `Z`, once the word samplers need it.
    score: f64,
}

/// Some chains on one thread.
pub struct Chains<'a> {
    model: &'a SentenceModel,
    all: Vec<Chain>,
    batch: Batch,
    job: &'a Job,
}

impl Proposal {
    pub fn new(model: &SentenceModel) -> Self {
        let (base, size) = (&model.base, model.lexicon().vocabulary.size() as WordId);
        let weight = |word| {
            f64::from(word != BEGIN) * exp10(f64::from(base.score(&State::default(), word).0.log_prob))
        };
        let probabilities: Vec<f64> = (0..size).map(weight).collect();
        Self { sums: running_sums(probabilities.iter().copied()), probabilities }
    }
}

impl Chain {
    /// Whether `word`, or `</s>` for none, may stand at `position`.
    fn allows(&self, position: usize, word: WordId) -> bool {
        word != BEGIN && (word != END || position + 1 >= self.words.len())
    }

    /// Appends its sentence as it would be after [`Self::put`].
    fn write(&self, position: usize, word: WordId, ids: &mut Vec<WordId>) {
        ids.push(BEGIN);
        ids.extend_from_slice(&self.words[..position]);
        ids.extend((word != END).then_some(word));
        ids.extend(self.words.iter().skip(position + 1));
        ids.extend([END, BREAK]);
    }

    fn put(&mut self, position: usize, word: WordId, (score, exponent): (f64, f32)) {
        self.words.splice(position..self.words.len().min(position + 1), (word != END).then_some(word));
        (self.score, self.exponent) = (score, exponent);
    }

    fn accepts(&mut self, log_ratio: f64) -> bool {
        self.random.uniform() < exp(log_ratio)
    }
}

impl<'a> Chains<'a> {
    /// One chain for each number, at a draw from the model: a sentence of the base model that is
    /// accepted in proportion to its weight.
    pub fn new(model: &'a SentenceModel, seed: u64, numbers: Range<usize>, job: &'a Job) -> Result<Self> {
        let chain = |number: usize| Chain {
            words: Vec::new(),
            seed: extend(seed, number as u64),
            offered: 0,
            random: Random::new(seed, number as u64),
            exponent: 0.0,
            score: 0.0,
        };
        let mut chains = Self { model, all: numbers.map(chain).collect(), batch: Batch::default(), job };
        let Normaliser { top, log_z, .. } = model.description.normaliser;
        let (mut waiting, count): (Vec<usize>, _) =
            ((0..chains.all.len()).collect(), (exp(top - log_z) as usize / 4).clamp(1, 256));
        while !waiting.is_empty() {
            let mut done = vec![false; chains.all.len()];
            chains.offer(&waiting, count, |at, chain, own, exponent| {
                if !done[at] && (chain.accepts(f64::from(exponent) - top) || chain.offered > REFUSALS * count)
                {
                    (chain.words, chain.exponent, done[at]) = (own.to_vec(), exponent, true);
                }
            })?;
            waiting.retain(|&at| !done[at]);
        }
        Ok(chains)
    }

    /// Shows `visit` the next `count` sentences of the base model for some chains, with their exponents.
    fn offer(
        &mut self,
        some: &[usize],
        count: usize,
        mut visit: impl FnMut(usize, &mut Chain, &[WordId], f32),
    ) -> Result<()> {
        self.batch.ids.clear();
        for &at in some {
            let Chain { seed, offered, .. } = &mut self.all[at];
            let request =
                SampleRequest { seed: *seed, numbers: *offered..*offered + count, max_length: MAX_LENGTH };
            self.batch.ids.extend(self.model.base.draw_sentences(&request, self.job)?);
            *offered += count;
        }
        let exponents = self.model.weigh(&mut self.batch)?;
        for (number, (sentence, exponent)) in sentences(&self.batch.ids).zip(exponents).enumerate() {
            let at = some[number / count];
            visit(at, &mut self.all[at], words(sentence), exponent);
        }
        Ok(())
    }

    /// The score and the exponent of each sentence of the batch, which it empties.
    fn score(&mut self) -> Result<Vec<(f64, f32)>> {
        let batch = &mut self.batch;
        let exponents = self.model.weigh(batch)?;
        batch.ids.clear();
        let score = |(span, exponent): (&Range<usize>, f32)| {
            let base: f64 = batch.log_probs[span.start + 1..span.end].iter().map(|&own| f64::from(own)).sum();
            // A chain that gains by every word would grow to the greatest length, very slowly.
            if base < 1.0 && !exponent.is_nan() {
                Ok((base * LN_10 + f64::from(exponent), exponent))
            } else {
                Err(Error::damaged("its scores are not probabilities"))
            }
        };
        self.job.check()?;
        batch.sentence.views.spans.iter().zip(exponents).map(score).collect()
    }

    fn metropolis(&mut self, position: usize, proposal: &Proposal) -> Result<()> {
        let mut moves = Vec::new();
        for (at, chain) in self.all.iter_mut().enumerate().filter(|(_, chain)| position <= chain.words.len())
        {
            let word = chain.random.pick(&proposal.sums) as WordId;
            if chain.allows(position, word) {
                chain.write(position, word, &mut self.batch.ids);
                moves.push((at, word));
            }
        }
        for ((at, word), scored) in moves.into_iter().zip(self.score()?) {
            let chain = &mut self.all[at];
            let proposed = |word: WordId| ln(proposal.probabilities[word as usize].max(f64::MIN_POSITIVE));
            let back = proposed(chain.words.get(position).copied().unwrap_or(END));
            if chain.accepts(scored.0 - chain.score + back - proposed(word)) {
                chain.put(position, word, scored);
            }
        }
        Ok(())
    }

    fn gibbs(&mut self, position: usize) -> Result<()> {
        let size = self.model.lexicon().vocabulary.size() as WordId;
        let (mut choices, mut scored) = (Vec::new(), Vec::new());
        for at in 0..self.all.len() {
            for word in 0..size {
                if position <= self.all[at].words.len() && self.all[at].allows(position, word) {
                    self.all[at].write(position, word, &mut self.batch.ids);
                    choices.push((at, word));
                }
                if self.batch.ids.len() >= BATCH {
                    scored.extend(self.score()?);
                }
            }
        }
        scored.extend(self.score()?);
        let choices: Vec<_> = choices.into_iter().zip(scored).collect();
        for own in choices.chunk_by(|a, b| a.0.0 == b.0.0) {
            let (chain, best) = (
                &mut self.all[own[0].0.0],
                own.iter().fold(f64::MIN, |best, (_, scored)| best.max(scored.0)),
            );
            let ((_, word), scored) =
                own[chain.random.pick(&running_sums(own.iter().map(|(_, scored)| exp(scored.0 - best))))];
            chain.put(position, word, scored);
        }
        Ok(())
    }

    /// The sentences that the chains are at.
    pub fn sentences(&self) -> Vec<WordId> {
        let mut ids = Vec::new();
        self.all.iter().for_each(|chain| chain.write(chain.words.len(), END, &mut ids));
        ids
    }

    /// The sentence of each chain after each of `steps` proposals of whole sentences, or sweeps.
    pub fn run(mut self, method: Method, steps: usize, proposal: &Proposal) -> Result<Vec<WordId>> {
        let mut ids = Vec::new();
        if method == Method::Independence {
            self.offer(&(0..self.all.len()).collect::<Vec<_>>(), steps, |_, chain, own, exponent| {
                if chain.accepts(f64::from(exponent - chain.exponent)) {
                    own.clone_into(&mut chain.words);
                    chain.exponent = exponent;
                }
                chain.write(chain.words.len(), END, &mut ids);
            })?;
            return Ok(ids);
        }
        self.batch.ids = self.sentences();
        let scored = self.score()?;
        self.all.iter_mut().zip(scored).for_each(|(chain, own)| chain.score = own.0);
        for _ in 0..steps {
            for position in 0..MAX_LENGTH {
                match method {
                    _ if self.all.iter().all(|chain| chain.words.len() < position) => break,
                    Method::Gibbs => self.gibbs(position)?,
                    _ => self.metropolis(position, proposal)?,
                }
            }
            ids.extend(self.sentences());
        }
        Ok(ids)
    }
}
