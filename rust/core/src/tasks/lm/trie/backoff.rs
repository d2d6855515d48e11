//! A back-off model in a trie: what training and ARPA files give, and the layouts are made from.

use crate::base::runtime::parallel::prelude::*;

use super::{Columns, Level, SPAN, Trie};
use crate::Result;
use crate::base::runtime::{Buffer, Job};
use crate::tasks::lm::layout::{DEAD_END, Weights, is_dead_end};
use crate::text::WordId;

/// N-grams with their log10 probabilities and back-offs. The trie holds every suffix of each n-gram.
pub struct BackoffTrie {
    pub trie: Trie,
    pub probs: Columns<f32>,
    /// The top level's back-offs are never used, and may be left out.
    pub backoffs: Columns<f32>,
}

impl BackoffTrie {
    /// Marks as [`DEAD_END`] exactly those back-offs of zero whose n-gram has no extension.
    pub fn new(trie: Trie, probs: Columns<f32>, mut backoffs: Columns<f32>) -> Self {
        backoffs[trie.order() - 1] = Buffer::default();
        for (level, backoffs) in trie.levels.iter().zip(&mut backoffs) {
            backoffs.par_chunks_mut(SPAN).enumerate().for_each(|(chunk, backoffs)| {
                for (backoff, range) in backoffs.iter_mut().zip(level.starts[chunk * SPAN..].windows(2)) {
                    let zero = if range[0] == range[1] { DEAD_END } else { 0.0 };
                    *backoff = if *backoff == 0.0 { zero } else { *backoff };
                }
            });
        }
        Self { trie, probs, backoffs }
    }

    /// A model of one level, from [`Self::unigrams`].
    pub fn from_unigrams(unigrams: &[Weights], job: &Job) -> Result<Self> {
        let column = |field: fn(&Weights) -> f32| job.copy(&unigrams.iter().map(field).collect::<Vec<_>>());
        let words = job.copy(&(0..unigrams.len() as WordId).collect::<Vec<_>>())?;
        let trie = Trie { levels: vec![Level { words, starts: Buffer::default() }] };
        Ok(Self {
            trie,
            probs: vec![column(|unigram| unigram.prob)?],
            backoffs: vec![column(|unigram| unigram.backoff)?],
        })
    }

    /// Adds a level of zeros, to be filled in, given the `starts` of the level below.
    pub fn push_level(&mut self, starts: Buffer<u32>, is_top: bool, job: &Job) -> Result<()> {
        let size = starts.last().map_or(0, |&end| end as usize);
        let below = self.trie.order() - 1;
        self.trie.levels[below].starts = starts;
        self.trie.levels.push(Level { words: job.buffer(size)?, starts: Buffer::default() });
        self.probs.push(job.buffer(size)?);
        self.backoffs.push(job.buffer(if is_top { 0 } else { size })?);
        Ok(())
    }

    /// The number of probabilities and back-offs that an ARPA file of the model lists.
    pub fn parameters(&self) -> usize {
        let live = |backoffs: &[f32]| backoffs.iter().filter(|&&backoff| !is_dead_end(backoff)).count();
        let backoffs = self.backoffs.iter().map(|column| column.par_chunks(SPAN).map(live).sum::<usize>());
        self.trie.sizes().into_iter().chain(backoffs).sum()
    }

    /// The probability and the back-off of each word.
    pub fn unigrams(&self) -> Vec<Weights> {
        (0..self.trie.size(0))
            .map(|word| Weights { prob: self.probs[0][word], backoff: self.backoff(0, word as u32) })
            .collect()
    }

    /// The back-off of an n-gram of any level.
    pub fn backoff(&self, level: usize, node: u32) -> f32 {
        self.backoffs[level].get(node as usize).copied().unwrap_or(DEAD_END)
    }
}
