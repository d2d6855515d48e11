//! Drawing sentences from a back-off model, exactly, without visiting the whole vocabulary.
//!
//! A word is proposed from the stored n-grams of one of the contexts, each context weighted by its
//! stored mass times the back-offs of the longer ones. The proposal stands unless a longer context
//! stores that word too. What remains is in proportion to `p(w|h)`.

use std::ops::Range;

use rayon::prelude::*;

use super::layout::{self, Entry, Layout, NgramState};
use super::trie::{BackoffTrie, Columns};
use super::{MAX_ORDER, Ngram, Scorer};
use crate::run::math::exp10;
use crate::run::{Job, Random};
use crate::text::{BEGIN, END, Lexicon, WordId};
use crate::{Error, Result};

/// After this many refused proposals, the word is drawn from the whole distribution.
const ATTEMPTS: usize = 200;

/// Draws sentences from an n-gram model.
pub struct Sampler {
    lexicon: Lexicon,
    model: BackoffTrie,
    unigrams: Vec<[f32; 2]>,
    /// The probability of each n-gram plus those of its earlier siblings.
    sums: Columns<f64>,
}

impl Sampler {
    /// Lists the model's n-grams by context, which takes about as much memory as the fast layout.
    pub fn new(ngram: &Ngram, job: &Job) -> Result<Self> {
        let model = ngram.unpack(job)?;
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
        Ok(Self { lexicon: ngram.lexicon().clone(), unigrams: model.unigrams(), model, sums })
    }

    /// The sentences with these numbers in the endless sequence that `seed` names. One that reaches
    /// `max_length` tokens is cut there.
    pub fn sentences(
        &self,
        seed: u64,
        numbers: Range<usize>,
        max_length: usize,
        job: &Job,
    ) -> Result<Vec<String>> {
        if max_length == 0 {
            return Err(Error::Option("the maximum length must be at least 1".into()));
        }
        let sentence = |number: usize| {
            let (mut random, mut words) = (Random::new(seed, number as u64), Vec::new());
            let mut state = layout::score(self, &NgramState::default(), BEGIN).1;
            while words.len() < max_length {
                job.check()?;
                let word = self.word(&state, &mut random);
                if word == END {
                    break;
                }
                words.push(word);
                state = layout::score(self, &state, word).1;
            }
            Ok(self.lexicon.join(&words))
        };
        numbers.into_par_iter().map(sentence).collect()
    }

    fn word(&self, state: &NgramState, random: &mut Random) -> WordId {
        let (trie, contexts) = (&self.model.trie, state.nodes());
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
        let mut total = 0.0;
        let running = (0..trie.size(0) as WordId).map(|word| {
            total += f64::from(word != BEGIN) * exp10(f64::from(layout::score(self, state, word).0.log_prob));
            total
        });
        random.pick(&running.collect::<Vec<_>>()) as WordId
    }
}

impl Layout for Sampler {
    fn order(&self) -> usize {
        self.model.trie.order()
    }

    fn unigrams(&self) -> &[[f32; 2]] {
        &self.unigrams
    }

    fn find(&self, level: usize, parent: u32, label: u32) -> Option<Entry> {
        let node = self.model.trie.find(level, parent, label)? as u32;
        Some(Entry {
            node,
            label,
            prob: self.model.probs[level][node as usize],
            backoff: self.backoff(level, node),
        })
    }

    fn backoff(&self, level: usize, node: u32) -> f32 {
        self.model.backoff(level, node)
    }
}
