//! The mean of the rows of a text, which fastText calls its hidden vector.

use std::hint::select_unpredictable;
use std::ops::Range;

use super::features::Features;
use super::subwords::Subwords;
use super::word_cache::{CachedToken, WordCache};
use crate::base::runtime::cpu::dispatch;
use crate::formats::fasttext::Matrix;
use crate::text::Tokens;

/// The tokens whose look-ups are in flight together.
const CHUNK: usize = 128;
/// Buffers that a very long text has made larger than this are freed.
const MAX_IDLE_BYTES: usize = 4 << 20;

/// Reusable memory for one text.
#[derive(Default)]
struct Scratch {
    tokens: Tokens,
    subwords: Subwords,
    rows: Vec<u32>,
    /// The hash of each word so far.
    hashes: Vec<u32>,
}

/// Sums the rows of one text after another, on one thread.
pub struct Embedder {
    scratch: Scratch,
    cache: Option<WordCache>,
    /// The sum of the rows, and in the end their mean.
    sum: Vec<f32>,
    dimension: usize,
}

impl Embedder {
    /// An embedder with a cache of so many bytes, which may be none.
    pub fn new(input: &Matrix, cache_bytes: usize) -> Self {
        let width = input.padded_columns();
        let cache = WordCache::new(cache_bytes, width, CHUNK);
        Self { scratch: Scratch::default(), cache, sum: vec![0.0; width], dimension: input.columns }
    }

    /// The result of the last [`Self::embed`].
    pub fn mean(&self) -> &[f32] {
        &self.sum[..self.dimension]
    }

    /// Frees what a very long text needed.
    fn shrink(&mut self) {
        if self.scratch.subwords.capacity() + 32 * self.scratch.tokens.len() > MAX_IDLE_BYTES {
            self.scratch = Scratch::default();
        }
    }

    /// Computes the mean of the rows of `text`, and returns their number.
    pub fn embed(&mut self, features: &Features, input: &Matrix, text: &str) -> usize {
        let Self { scratch, cache, sum, .. } = self;
        let count = dispatch(
            #[inline(always)]
            || {
                features.split(text, &mut scratch.tokens);
                scratch.hashes.clear();
                sum.fill(0.0);
                let mut count = 0;
                for first in (0..scratch.tokens.len()).step_by(CHUNK) {
                    let chunk = first..scratch.tokens.len().min(first + CHUNK);
                    count += match cache {
                        Some(cache) => scratch.add_by_word(features, input, chunk, cache, sum),
                        None => scratch.add_by_row(features, input, chunk, sum),
                    };
                }
                let Scratch { rows, hashes, .. } = scratch;
                rows.clear();
                features.each_word_ngram(hashes, |row, _| rows.push(row));
                input.fetch_and_add_rows(rows, sum);
                count += rows.len();
                let share = (1.0 / count.max(1) as f64) as f32;
                sum.iter_mut().for_each(|value| *value *= share);
                count
            },
        );
        self.shrink();
        count
    }
}

impl Scratch {
    /// Adds the rows of a `chunk` of the tokens to `sum` in fastText's order, and returns their number.
    #[inline(always)]
    fn add_by_row(
        &mut self,
        features: &Features,
        input: &Matrix,
        chunk: Range<usize>,
        sum: &mut [f32],
    ) -> usize {
        let indices: [usize; CHUNK] = std::array::from_fn(|offset| chunk.start + offset);
        features.look_up(&self.tokens, &indices[..chunk.len()], &mut self.subwords);
        self.rows.clear();
        for (number, index) in chunk.enumerate() {
            if let Some(word) = features.word(&self.tokens, index, self.subwords.of(number)) {
                self.rows.extend(word.row);
                self.rows.extend_from_slice(word.subwords);
                self.hashes.push(word.hash);
            }
        }
        input.fetch_and_add_rows(&self.rows, sum);
        self.rows.len()
    }

    /// As [`Self::add_by_row`], but each word's rows are summed first. The result does not depend on which words
    /// the cache has.
    #[inline(always)]
    fn add_by_word(
        &mut self,
        features: &Features,
        input: &Matrix,
        chunk: Range<usize>,
        cache: &mut WordCache,
        sum: &mut [f32],
    ) -> usize {
        let mut keys = [0; CHUNK];
        let mut slots = [0; CHUNK];
        let slots = &mut slots[..chunk.len()];
        for ((key, slot), index) in keys.iter_mut().zip(&mut *slots).zip(chunk.clone()) {
            *key = self.tokens.hash(index, usize::MAX) | 1;
            *slot = cache.fetch(*key);
        }
        let mut missed = [0; CHUNK];
        let mut miss_count = 0;
        for ((&key, slot), index) in keys.iter().zip(&mut *slots).zip(chunk.clone()) {
            let is_hit = cache.visit(*slot, key);
            *slot = select_unpredictable(is_hit, *slot, cache.spare(miss_count));
            missed[miss_count % CHUNK] = index;
            miss_count += usize::from(!is_hit);
        }
        if miss_count > 0 {
            features.look_up(&self.tokens, &missed[..miss_count], &mut self.subwords);
            self.subwords.rows().iter().take(16 * CHUNK).for_each(|&row| input.prefetch_start(row));
        }
        for (number, &index) in missed[..miss_count].iter().enumerate() {
            let spare = cache.spare(number);
            let mut token = CachedToken { key: keys[index - chunk.start], rows: CachedToken::LABEL, hash: 0 };
            let word_sum = cache.sum_mut(spare);
            word_sum.as_chunks_mut::<16>().0.fill([0.0; 16]);
            if let Some(word) = features.word(&self.tokens, index, self.subwords.of(number)) {
                input.add_rows(word.subwords, word_sum);
                input.add_rows(word.row.as_slice(), word_sum);
                token.rows = word.subwords.len() as u32 + u32::from(word.row.is_some());
                token.hash = word.hash;
            }
            cache.tokens[spare] = token;
        }
        cache.add(slots, sum);
        let words =
            slots.iter().map(|&slot| cache.tokens[slot]).filter(|token| token.rows != CachedToken::LABEL);
        let count = words.clone().map(|word| word.rows as usize).sum();
        if features.options.word_ngrams > 1 {
            self.hashes.extend(words.map(|word| word.hash));
        }
        (0..miss_count).for_each(|number| cache.keep(cache.spare(number)));
        count
    }
}
