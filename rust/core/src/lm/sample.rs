//! Drawing sentences from any model, and words from a back-off model: exactly, and without visiting
//! the whole vocabulary.
//!
//! A word is proposed from the stored n-grams of one of the contexts, each context weighted by its
//! stored mass times the back-offs of the longer ones. The proposal stands unless a longer context
//! stores that word too. What remains is in proportion to `p(w|h)`.

use std::ops::Range;

use rayon::prelude::*;

use super::trie::{BackoffTrie, Columns};
use super::{LanguageModel, MAX_ORDER};
use crate::run::math::exp10;
use crate::run::{Job, Random, running_sums};
use crate::text::{BEGIN, END, WordId};
use crate::{Error, Result};

/// After this many refused proposals, the word is drawn from the whole distribution.
const ATTEMPTS: usize = 200;

/// The sentences with these numbers in the endless sequence that `seed` names. One that reaches
/// `max_length` tokens is cut there.
pub fn sample(
    model: &dyn LanguageModel,
    seed: u64,
    numbers: Range<usize>,
    max_length: usize,
    job: &Job,
) -> Result<Vec<String>> {
    if max_length == 0 {
        return Err(Error::Option("the maximum length must be at least 1".into()));
    }
    model.prepare_draws(job)?;
    let sentence = |number: usize| {
        let (mut random, mut words) = (Random::new(seed, number as u64), vec![BEGIN]);
        while words.len() <= max_length {
            job.check()?;
            match model.draw(&words, &mut random) {
                END => break,
                word => words.push(word),
            }
        }
        Ok(model.lexicon().join(&words[1..]))
    };
    numbers.into_par_iter().map(sentence).collect()
}

/// Draws words from an n-gram model.
pub struct Sampler {
    model: BackoffTrie,
    /// The probability of each n-gram plus those of its earlier siblings.
    sums: Columns<f64>,
}

impl Sampler {
    /// It takes about as much memory as the fast layout.
    pub fn new(model: BackoffTrie, job: &Job) -> Result<Self> {
        let (trie, mut sums) = (&model.trie, Vec::new());
        job.begin("preparing", trie.sizes().iter().skip(1).sum());
        for level in 0..trie.order() {
            let accumulate = |nodes: Range<usize>, sums: &mut [f64]| {
                let mut total = 0.0;
                for (node, sum) in nodes.zip(sums) {
                    if trie.levels[level].words[node] != BEGIN {
                        total += exp10(f64::from(model.probs[level][node]));
                    }
                    *sum = total;
                }
            };
            let mut column = job.buffer(trie.size(level))?;
            if level == 0 {
                accumulate(0..trie.size(0), &mut column);
            } else {
                trie.fill(level, &mut column, job, |span, sums| {
                    for children in span.parents.clone().map(|parent| trie.children(level - 1, parent)) {
                        accumulate(children.clone(), &mut sums[children.start - span.children.start..]);
                    }
                })?;
            }
            sums.push(column);
        }
        Ok(Self { model, sums })
    }

    pub fn draw(&self, history: &[WordId], random: &mut Random) -> WordId {
        let (trie, mut contexts, mut len) = (&self.model.trie, [0; MAX_ORDER], 0);
        while len < history.len().min(trie.order() - 1)
            && let Some(node) = trie.node(&history[history.len() - len - 1..])
        {
            (contexts[len], len) = (node, len + 1);
        }
        let contexts = &contexts[..len];
        let followers = |level: usize| match level.checked_sub(1) {
            Some(below) => trie.children(below, contexts[below] as usize),
            None => 0..trie.size(0),
        };
        // The running sums of the levels' weights, from the longest context down.
        let (mut weights, mut factor, mut total) = ([0.0; MAX_ORDER], 1.0, 0.0);
        for (weight, level) in weights.iter_mut().zip((0..=contexts.len()).rev()) {
            total += factor * self.sums[level][followers(level)].last().unwrap_or(&0.0);
            *weight = total;
            if let Some(below) = level.checked_sub(1) {
                factor *= exp10(f64::from(self.model.backoff(below, contexts[below])));
            }
        }
        for _ in 0..ATTEMPTS {
            let level = contexts.len() - random.pick(&weights[..=contexts.len()]);
            let nodes = followers(level);
            if nodes.is_empty() {
                continue;
            }
            let word = trie.levels[level].words[nodes.start + random.pick(&self.sums[level][nodes])];
            if word != BEGIN
                && contexts.get(level).is_none_or(|&longer| trie.find(level + 1, longer, word).is_none())
            {
                return word;
            }
        }
        let longer = |word: WordId, prob: f32, (below, &context): (usize, &u32)| match trie.find(
            below + 1,
            context,
            word,
        ) {
            Some(node) => self.model.probs[below + 1][node],
            None => prob + self.model.backoff(below, context),
        };
        let weight = |word: WordId| {
            let prob = contexts
                .iter()
                .enumerate()
                .fold(self.model.probs[0][word as usize], |prob, context| longer(word, prob, context));
            f64::from(word != BEGIN) * exp10(f64::from(prob))
        };
        random.pick(&running_sums((0..trie.size(0) as WordId).map(weight))) as WordId
    }
}
