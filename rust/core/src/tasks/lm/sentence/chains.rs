//! Markov chains over sentences: the independence, Metropolis and Gibbs samplers, none of which needs `Z`.
//!
//! A sweep of the last two visits the positions from left to right, and may replace the word at each. At the
//! last word, and just after it, the choice is among all words and `</s>`, which changes the sentence's
//! length. Each such move leaves the model's distribution as it is.
//!
//! Several chains advance together, so that taggers and the user's functions get their sentences in batches.

use std::f64::consts::LN_10;
use std::ops::Range;

use super::sampling::MAX_SAMPLED_TOKENS;
use super::{Normaliser, SamplingMethod, SentenceModel, SentenceScratch};
use crate::base::runtime::math::{exp, exp10, ln};
use crate::base::runtime::{Job, Random, running_sums};
use crate::learn::language_model::{BREAK, Batch, SampleRequest, Scorer, State};
use crate::tasks::lm::sample::{sentences, words};
use crate::text::features::extend;
use crate::text::{BEGIN, END, WordId};
use crate::{Error, Result};

/// The Gibbs sampler scores its sentences in batches of about this many ids.
const GIBBS_BATCH_IDS: usize = 1 << 13;
/// A chain that has rejected this many batches of starting sentences accepts the next sentence. That never
/// happens with a sound model.
const MAX_REJECTED_BATCHES: usize = 1 << 11;

/// The distribution `q` from which the Metropolis sampler proposes words: the base model's unigrams, with
/// `</s>`.
pub struct UnigramProposal {
    probabilities: Vec<f64>,
    running_sums: Vec<f64>,
}

impl UnigramProposal {
    pub fn new(model: &SentenceModel) -> Self {
        let probability = |word| {
            let (score, _) = model.base.score(&State::default(), word);
            f64::from(word != BEGIN) * exp10(f64::from(score.log_prob))
        };
        let probabilities: Vec<f64> =
            (0..model.lexicon().vocabulary.size() as WordId).map(probability).collect();
        Self { running_sums: running_sums(probabilities.iter().copied()), probabilities }
    }

    fn log_probability(&self, word: WordId) -> f64 {
        ln(self.probabilities[word as usize].max(f64::MIN_POSITIVE))
    }
}

/// A proposal to put `word` at the current position of one chain. `</s>` stands for no word.
#[derive(Clone, Copy)]
struct Move {
    chain: usize,
    word: WordId,
}

struct Chain {
    /// The current sentence, without markers.
    words: Vec<WordId>,
    /// Selects the chain's own sequence of the base model's sentences.
    seed: u64,
    /// How many sentences of that sequence have been proposed.
    proposed: usize,
    random: Random,
    /// The current sentence's exponent, which only the independence sampler keeps up to date.
    exponent: f32,
    /// `ln(Z p(s))` of the current sentence, which only the Metropolis and Gibbs samplers keep up to date.
    log_score: f64,
}

impl Chain {
    /// Whether a sweep is still within the sentence at `position`, or just after its last word.
    fn reaches(&self, position: usize) -> bool {
        position <= self.words.len()
    }

    /// Whether `word`, or `</s>` for none, may stand at `position`.
    fn allows(&self, position: usize, word: WordId) -> bool {
        word != BEGIN && (word != END || position + 1 >= self.words.len())
    }

    /// Appends to `ids` the sentence that [`Self::replace`] would give, laid out as in a batch.
    fn write_replaced(&self, position: usize, word: WordId, ids: &mut Vec<WordId>) {
        ids.push(BEGIN);
        ids.extend_from_slice(&self.words[..position]);
        ids.extend((word != END).then_some(word));
        ids.extend(self.words.iter().skip(position + 1));
        ids.extend([END, BREAK]);
    }

    /// Appends the current sentence to `ids`, laid out as in a batch.
    fn write(&self, ids: &mut Vec<WordId>) {
        self.write_replaced(self.words.len(), END, ids);
    }

    /// Puts `word` at `position`, or removes the word there for `</s>`. The new sentence has this
    /// `log_score`.
    fn replace(&mut self, position: usize, word: WordId, log_score: f64) {
        self.words.splice(position..self.words.len().min(position + 1), (word != END).then_some(word));
        self.log_score = log_score;
    }

    /// Decides at random, with probability `min(1, exp(log_ratio))` of accepting.
    fn accepts(&mut self, log_ratio: f64) -> bool {
        self.random.uniform() < exp(log_ratio)
    }
}

/// Some chains on one thread.
pub struct Chains<'a> {
    model: &'a SentenceModel,
    members: Vec<Chain>,
    batch: Batch,
    job: &'a Job,
}

impl<'a> Chains<'a> {
    /// A chain for each of the `numbers`. Each starts at a draw from the model by rejection sampling: a
    /// sentence of the base model is accepted in proportion to `exp` of its exponent.
    pub fn new(model: &'a SentenceModel, seed: u64, numbers: Range<usize>, job: &'a Job) -> Result<Self> {
        let empty_chain = |number: usize| Chain {
            words: Vec::new(),
            seed: extend(seed, number as u64),
            proposed: 0,
            random: Random::new(seed, number as u64),
            exponent: 0.0,
            log_score: 0.0,
        };
        let count = numbers.len();
        let mut chains =
            Self { model, members: numbers.map(empty_chain).collect(), batch: Batch::default(), job };
        let Normaliser { max_exponent, log_z, .. } = model.description.normaliser;
        // A batch is a quarter of the proposals that one acceptance takes on average.
        let batch_size = (exp(max_exponent - log_z) as usize / 4).clamp(1, 256);
        let mut waiting: Vec<usize> = (0..count).collect();
        while !waiting.is_empty() {
            let mut has_started = vec![false; count];
            chains.propose_sentences(&waiting, batch_size, |index, chain, sentence, exponent| {
                if !has_started[index]
                    && (chain.accepts(f64::from(exponent) - max_exponent)
                        || chain.proposed > MAX_REJECTED_BATCHES * batch_size)
                {
                    chain.words = sentence.to_vec();
                    chain.exponent = exponent;
                    has_started[index] = true;
                }
            })?;
            waiting.retain(|&index| !has_started[index]);
        }
        Ok(chains)
    }

    /// Draws the next `count` sentences of the base model for each of the chains at `indices`. `visit` gets
    /// the chain's index, the chain, the words of a sentence and its exponent.
    fn propose_sentences(
        &mut self,
        indices: &[usize],
        count: usize,
        mut visit: impl FnMut(usize, &mut Chain, &[WordId], f32),
    ) -> Result<()> {
        self.batch.ids.clear();
        for &index in indices {
            let chain = &mut self.members[index];
            let numbers = chain.proposed..chain.proposed + count;
            let request = SampleRequest { seed: chain.seed, numbers, max_length: MAX_SAMPLED_TOKENS };
            self.batch.ids.extend(self.model.base.draw_sentences(&request, self.job)?);
            chain.proposed += count;
        }
        let exponents = self.model.score_base_and_exponents(&mut self.batch)?;
        for (number, (sentence, exponent)) in sentences(&self.batch.ids).zip(exponents).enumerate() {
            let index = indices[number / count];
            visit(index, &mut self.members[index], words(sentence), exponent);
        }
        Ok(())
    }

    /// Empties the batch, and returns `ln(Z p(s))` for each of its sentences.
    fn take_log_scores(&mut self) -> Result<Vec<f64>> {
        let batch = &mut self.batch;
        let exponents = self.model.score_base_and_exponents(batch)?;
        batch.ids.clear();
        let log_score = |(span, exponent): (&Range<usize>, f32)| {
            let log10_base: f64 =
                batch.log_probs[span.start + 1..span.end].iter().map(|&score| f64::from(score)).sum();
            // A chain that gains by every word would grow to the greatest length, very slowly.
            if log10_base < 1.0 && !exponent.is_nan() {
                Ok(log10_base * LN_10 + f64::from(exponent))
            } else {
                Err(Error::damaged("its scores are not probabilities"))
            }
        };
        self.job.check()?;
        batch.scratch.get::<SentenceScratch>().views.spans.iter().zip(exponents).map(log_score).collect()
    }

    /// Proposes a word at `position` for each chain, which accepts it with probability
    /// `min(1, p(new) q(old word) / (p(old) q(new word)))`.
    fn metropolis_step(&mut self, position: usize, proposal: &UnigramProposal) -> Result<()> {
        let mut moves = Vec::new();
        for (index, chain) in self.members.iter_mut().enumerate().filter(|(_, chain)| chain.reaches(position))
        {
            let word = chain.random.pick(&proposal.running_sums) as WordId;
            if chain.allows(position, word) {
                chain.write_replaced(position, word, &mut self.batch.ids);
                moves.push(Move { chain: index, word });
            }
        }
        for (Move { chain, word }, log_score) in moves.into_iter().zip(self.take_log_scores()?) {
            let chain = &mut self.members[chain];
            let old_word = chain.words.get(position).copied().unwrap_or(END);
            let log_ratio = log_score - chain.log_score + proposal.log_probability(old_word)
                - proposal.log_probability(word);
            if chain.accepts(log_ratio) {
                chain.replace(position, word, log_score);
            }
        }
        Ok(())
    }

    /// Draws the word at `position` of each chain from the whole vocabulary, given the rest of the sentence.
    fn gibbs_step(&mut self, position: usize) -> Result<()> {
        let vocab_size = self.model.lexicon().vocabulary.size() as WordId;
        let mut moves = Vec::new();
        let mut log_scores = Vec::new();
        for index in 0..self.members.len() {
            for word in 0..vocab_size {
                let chain = &self.members[index];
                if chain.reaches(position) && chain.allows(position, word) {
                    chain.write_replaced(position, word, &mut self.batch.ids);
                    moves.push(Move { chain: index, word });
                }
                if self.batch.ids.len() >= GIBBS_BATCH_IDS {
                    log_scores.extend(self.take_log_scores()?);
                }
            }
        }
        log_scores.extend(self.take_log_scores()?);
        let scored_moves: Vec<_> = moves.into_iter().zip(log_scores).collect();
        for chain_moves in scored_moves.chunk_by(|(a, _), (b, _)| a.chain == b.chain) {
            let best = chain_moves.iter().fold(f64::MIN, |best, &(_, log_score)| best.max(log_score));
            let weight_sums = running_sums(chain_moves.iter().map(|&(_, log_score)| exp(log_score - best)));
            let (Move { chain, .. }, _) = chain_moves[0];
            let chain = &mut self.members[chain];
            let (Move { word, .. }, log_score) = chain_moves[chain.random.pick(&weight_sums)];
            chain.replace(position, word, log_score);
        }
        Ok(())
    }

    /// The current sentences of the chains, laid out as in a batch.
    pub fn sentences(&self) -> Vec<WordId> {
        let mut ids = Vec::new();
        self.members.iter().for_each(|chain| chain.write(&mut ids));
        ids
    }

    /// The sentence of each chain after each of `steps` steps. A step of the independence sampler is one
    /// proposal of a whole sentence, and a step of the others is a sweep.
    pub fn run(
        mut self,
        method: SamplingMethod,
        steps: usize,
        proposal: &UnigramProposal,
    ) -> Result<Vec<WordId>> {
        let mut ids = Vec::new();
        if method == SamplingMethod::Independence {
            let all_chains: Vec<_> = (0..self.members.len()).collect();
            self.propose_sentences(&all_chains, steps, |_, chain, sentence, exponent| {
                if chain.accepts(f64::from(exponent - chain.exponent)) {
                    sentence.clone_into(&mut chain.words);
                    chain.exponent = exponent;
                }
                chain.write(&mut ids);
            })?;
            return Ok(ids);
        }
        self.batch.ids = self.sentences();
        let log_scores = self.take_log_scores()?;
        self.members.iter_mut().zip(log_scores).for_each(|(chain, log_score)| chain.log_score = log_score);
        for _ in 0..steps {
            for position in 0..MAX_SAMPLED_TOKENS {
                match method {
                    _ if !self.members.iter().any(|chain| chain.reaches(position)) => break,
                    SamplingMethod::Gibbs => self.gibbs_step(position)?,
                    _ => self.metropolis_step(position, proposal)?,
                }
            }
            ids.extend(self.sentences());
        }
        Ok(ids)
    }
}
