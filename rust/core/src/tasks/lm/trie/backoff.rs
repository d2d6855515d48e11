//! A back-off model in a trie: what training and ARPA files give, and the layouts are made from.

use super::{Columns, Trie};
use crate::Result;
use crate::base::runtime::{Job, Spillable};
use crate::tasks::lm::layout::{DEAD_END, Weights, is_dead_end};
use crate::text::WordId;

/// N-grams with their log10 probabilities and back-offs. The trie holds every suffix of each n-gram.
#[derive(Default)]
pub struct BackoffTrie {
    pub trie: Trie,
    pub probs: Columns<f32>,
    /// The top level's back-offs are never used, and may be left out.
    pub backoffs: Columns<f32>,
}

impl BackoffTrie {
    /// Marks as [`DEAD_END`] exactly those back-offs of zero whose n-gram has no extension.
    pub fn new(trie: Trie, probs: Columns<f32>, mut backoffs: Columns<f32>, job: &Job) -> Result<Self> {
        backoffs[trie.order() - 1] = Spillable::default();
        for (starts, backoffs) in trie.starts.iter().zip(&mut backoffs) {
            backoffs.update(job, |nodes, backoffs| {
                for (backoff, range) in
                    backoffs.iter_mut().zip(starts.read(nodes.start..nodes.end + 1)?.windows(2))
                {
                    let zero = if range[0] == range[1] { DEAD_END } else { 0.0 };
                    *backoff = if *backoff == 0.0 { zero } else { *backoff };
                }
                Ok(())
            })?;
        }
        Ok(Self { trie, probs, backoffs })
    }

    /// A model of one level, from [`Self::unigrams`].
    pub fn from_unigrams(unigrams: &[Weights], job: &Job) -> Result<Self> {
        let column =
            |field: fn(&Weights) -> f32| Spillable::of(&unigrams.iter().map(field).collect::<Vec<_>>(), job);
        let words = Spillable::of(&(0..unigrams.len() as WordId).collect::<Vec<_>>(), job)?;
        Ok(Self {
            trie: Trie { words: vec![words], starts: vec![Spillable::default()] },
            probs: vec![column(|unigram| unigram.prob)?],
            backoffs: vec![column(|unigram| unigram.backoff)?],
        })
    }

    /// Adds a level without n-grams, to be filled in, given the `starts` of the level below.
    pub fn push_level(&mut self, starts: Spillable<u32>) {
        self.trie.starts.insert(self.trie.order() - 1, starts);
        self.trie.words.push(Spillable::default());
        self.probs.push(Spillable::default());
        self.backoffs.push(Spillable::default());
    }

    /// Frees the n-grams of `level`, and where they start.
    pub fn discard(&mut self, level: usize) {
        self.trie.starts[level - 1] = Spillable::default();
        (self.trie.words[level], self.probs[level], self.backoffs[level]) = Default::default();
    }

    /// The number of probabilities and back-offs that an ARPA file of the model lists.
    pub fn parameters(&self, job: &Job) -> Result<usize> {
        let backoffs = self.backoffs.iter().map(|column| column.count(job, |backoff| !is_dead_end(backoff)));
        self.trie.sizes().into_iter().map(Ok).chain(backoffs).sum()
    }

    /// The probability and the back-off of each word.
    pub fn unigrams(&self) -> Result<Vec<Weights>> {
        let (probs, backoffs) = (self.probs[0].read_all()?, self.backoffs[0].read_all()?);
        let backoffs = backoffs.iter().chain(std::iter::repeat(&DEAD_END));
        Ok(probs.iter().zip(backoffs).map(|(&prob, &backoff)| Weights { prob, backoff }).collect())
    }
}
