//! Trains a CRF on documents of any length, without the features that occur only once.

use std::ops::Range;
use std::sync::atomic::{AtomicU8, Ordering};

use crate::Result;
use crate::base::runtime::Job;
use crate::base::runtime::math::scale;
use crate::learn::crf::{
    self, Algorithm, AttributeGroup, CrfOptions, Dataset, FeatureSink, Role, Scheme, Target, Transitions,
};

/// Documents are cut into sequences of at most this many words.
const MAX_SEQUENCE_WORDS: usize = 64;
/// A small text gets more epochs, until training has seen about [`TARGET_TRAINING_WORDS`].
const MIN_EPOCHS: usize = 3;
const MAX_EPOCHS: usize = 20;
const TARGET_TRAINING_WORDS: usize = 200_000;
/// The size of a [`SingletonFilter`], in two-bit counters for each word of the text.
const COUNTERS_PER_WORD: usize = 48;

/// Counts features up to two, in a table indexed by their hashes. Through collisions, a few features that
/// occur once pass for more frequent.
pub struct SingletonFilter(Vec<AtomicU8>);

impl SingletonFilter {
    /// A filter for a text of `word_count` words.
    pub fn new(word_count: usize) -> Self {
        Self((0..COUNTERS_PER_WORD * word_count.max(1) / 4).map(|_| AtomicU8::new(0)).collect())
    }

    /// The byte that holds the counter of `key`, and the counter's bit for "seen once". The next higher bit
    /// means "seen twice".
    #[inline(always)]
    fn counter(&self, key: u64) -> (&AtomicU8, u8) {
        (&self.0[scale(key, self.0.len())], 1 << (key & 6))
    }
}

impl FeatureSink for &SingletonFilter {
    #[inline(always)]
    fn add(&mut self, _: AttributeGroup, key: u64, _: isize, _: f32, _: impl FnOnce() -> Vec<String>) {
        let (byte, seen_once) = self.counter(key);
        if byte.load(Ordering::Relaxed) & seen_once << 1 == 0
            && byte.fetch_or(seen_once, Ordering::Relaxed) & seen_once != 0
        {
            byte.fetch_or(seen_once << 1, Ordering::Relaxed);
        }
    }
}

/// Collects documents with a label for each word, and then trains a CRF on them.
pub struct CrfTrainer {
    data: Dataset,
    word_count: usize,
    filter: SingletonFilter,
    targets: Vec<Target>,
}

impl FeatureSink for CrfTrainer {
    #[inline(always)]
    fn add(
        &mut self,
        group: AttributeGroup,
        key: u64,
        first: isize,
        value: f32,
        parts: impl FnOnce() -> Vec<String>,
    ) {
        let (byte, seen_once) = self.filter.counter(key);
        if byte.load(Ordering::Relaxed) & seen_once << 1 != 0 {
            self.data.add(group, key, first, value, parts);
        }
    }
}

impl CrfTrainer {
    /// `filter` must have seen the features of all the documents.
    pub fn new(labels: &[impl AsRef<str>], filter: SingletonFilter) -> Self {
        let mut data = Dataset::with_labels(labels);
        let targets = labels.iter().map(|name| data.target([name.as_ref()])).collect();
        Self { data, word_count: 0, filter, targets }
    }

    /// Adds a document as several sequences, since a stochastic gradient step on a long one is too rough.
    /// `add_features` emits the features of a range of words; they may look past its ends.
    pub fn add_document(
        &mut self,
        labels: &[u32],
        add_features: impl Fn(Range<usize>, &mut Self),
    ) -> Result<()> {
        // The sequences are as few as the limit allows, and about equally long.
        let len = labels.len().div_ceil(labels.len().div_ceil(MAX_SEQUENCE_WORDS).max(1)).max(1);
        self.word_count += labels.len();
        for (start, sequence) in (0..).step_by(len).zip(labels.chunks(len)) {
            add_features(start..start + sequence.len(), self);
            let targets: Vec<Target> = sequence.iter().map(|&label| self.targets[label as usize]).collect();
            self.data.end(&targets, Role::Train(1.0))?;
        }
        Ok(())
    }

    pub fn train(self, seed: u64, job: &Job) -> Result<crf::Model> {
        let epochs = (TARGET_TRAINING_WORDS / self.word_count.max(1)).clamp(MIN_EPOCHS, MAX_EPOCHS);
        let options = CrfOptions {
            algorithm: Algorithm::Sgd,
            c1: 0.2,
            c2: 0.7,
            max_iterations: Some(epochs),
            transitions: Transitions::Inner,
            scheme: Scheme::None,
            seed,
            ..CrfOptions::default()
        };
        let (model, _summary) = crf::train(self.data, &options, None, |_, _| Ok(()), job)?;
        Ok(model)
    }
}
