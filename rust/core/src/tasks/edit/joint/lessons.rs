//! Training a CRF on documents of any length, without the features that occur only once.

use std::ops::Range;
use std::sync::atomic::{AtomicU8, Ordering};

use crate::Result;
use crate::base::runtime::Job;
use crate::base::runtime::math::scale;
use crate::learn::crf::{
    self, Algorithm, CrfOptions, Dataset, Group, Role, Scheme, Sink, Target, Transitions,
};

/// The most words of one sequence.
const PART: usize = 64;
/// The passes over a text. A small one gets more, until it has been about so many words.
const PASSES: [usize; 2] = [3, 20];
const WORDS: usize = 200_000;
/// The cells of a sieve for each word.
const CELLS: usize = 48;

/// Counts features up to two, by their keys alone. A few that occur once will pass for more.
pub struct Sieve(Vec<AtomicU8>);

impl Sieve {
    /// For a text of so many words.
    pub fn new(words: usize) -> Self {
        Self((0..CELLS * words.max(1) / 4).map(|_| AtomicU8::new(0)).collect())
    }

    /// The byte of a key, and the lower of its two bits there.
    #[inline(always)]
    fn cell(&self, key: u64) -> (&AtomicU8, u8) {
        (&self.0[scale(key, self.0.len())], 1 << (key & 6))
    }
}

impl Sink for &Sieve {
    #[inline(always)]
    fn add(&mut self, _: Group, key: u64, _: isize, _: f32, _: impl FnOnce() -> Vec<String>) {
        let (cell, once) = self.cell(key);
        if cell.load(Ordering::Relaxed) & once << 1 == 0 && cell.fetch_or(once, Ordering::Relaxed) & once != 0
        {
            cell.fetch_or(once << 1, Ordering::Relaxed);
        }
    }
}

/// Documents with a label for each word.
pub struct Lessons {
    data: Dataset,
    words: usize,
    sieve: Sieve,
    targets: Vec<Target>,
}

impl Sink for Lessons {
    #[inline(always)]
    fn add(&mut self, group: Group, key: u64, first: isize, value: f32, parts: impl FnOnce() -> Vec<String>) {
        let (cell, once) = self.sieve.cell(key);
        if cell.load(Ordering::Relaxed) & once << 1 != 0 {
            self.data.add(group, key, first, value, parts);
        }
    }
}

impl Lessons {
    /// `sieve` has seen all the documents.
    pub fn new(labels: &[impl AsRef<str>], sieve: Sieve) -> Self {
        let mut data = Dataset::with_labels(labels);
        let targets = labels.iter().map(|name| data.target([name.as_ref()])).collect();
        Self { data, words: 0, sieve, targets }
    }

    /// Adds a document in parts, since a stochastic step on a long sequence is too rough. Their features see past
    /// the cuts.
    pub fn teach(&mut self, labels: &[u32], features: impl Fn(Range<usize>, &mut Self)) -> Result<()> {
        let len = labels.len().div_ceil(labels.len().div_ceil(PART).max(1)).max(1);
        self.words += labels.len();
        for (start, part) in (0..).step_by(len).zip(labels.chunks(len)) {
            features(start..start + part.len(), self);
            let targets: Vec<Target> = part.iter().map(|&label| self.targets[label as usize]).collect();
            self.data.end(&targets, Role::Train(1.0))?;
        }
        Ok(())
    }

    pub fn fit(self, seed: u64, job: &Job) -> Result<crf::Model> {
        let passes = (WORDS / self.words.max(1)).clamp(PASSES[0], PASSES[1]);
        let options = CrfOptions {
            algorithm: Algorithm::Sgd,
            c1: 0.2,
            c2: 0.7,
            max_iterations: Some(passes),
            transitions: Transitions::Inner,
            scheme: Scheme::None,
            seed,
            ..CrfOptions::default()
        };
        Ok(crf::train(self.data, &options, None, |_, _| Ok(()), job)?.0)
    }
}
