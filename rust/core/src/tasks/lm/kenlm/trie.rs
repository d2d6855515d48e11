//! Look-ups in KenLM's trie. An n-gram's node is the index of its record.
//!
//! File ids follow the order of the words' hashes, so those of a node's children are evenly spread, and
//! interpolation search finds one in a few steps. A batch takes its searches one step at a time, and each step
//! starts loading the record of the next.

use std::hint::select_unpredictable;
use std::ops::Range;

use super::score::{Match, Query, Search};
use crate::Result;
use crate::formats::kenlm::{Level, Trie};

/// A search that has taken this many steps halves its range from then on, whatever the file holds.
const MAX_INTERPOLATIONS: usize = 12;
/// The node of an n-gram that is absent.
const ABSENT: u64 = u64::MAX;

/// The state of one search among the children of a node.
#[derive(Clone, Copy, Default)]
pub struct Narrowing {
    /// The records that may still have the word: the first of them, and their number.
    first: u64,
    count: u32,
    /// The record to read next, counted from `first`.
    pivot: u32,
    word: u32,
    /// The words of those records are at least `low`, and below `high`.
    low: u32,
    high: u32,
    /// The index of the search's query.
    query: u32,
}

impl Narrowing {
    /// A search for `word` among `children`. It has no records if a damaged file makes those too many.
    #[inline(always)]
    fn new(children: Range<u64>, word: u32, words: u32, query: usize) -> Self {
        let count = children.end.wrapping_sub(children.start);
        let count = if count <= words.into() { count as u32 } else { 0 };
        Self { first: children.start, count, pivot: 0, word, low: 0, high: words, query: query as u32 }
            .aimed(0)
    }

    /// The search with its pivot for step number `step`.
    #[inline(always)]
    fn aimed(self, step: usize) -> Self {
        let pivot = if step < MAX_INTERPOLATIONS {
            // The word stands in the middle of its place among the possible ones.
            let place = 2 * u64::from(self.word.wrapping_sub(self.low)) + 1;
            let places = 2 * u64::from(self.high.wrapping_sub(self.low));
            (place.wrapping_mul(self.count.into()) / places.max(1)) as u32
        } else {
            self.count / 2
        };
        Self { pivot: pivot.min(self.count.wrapping_sub(1)), ..self }
    }

    #[inline(always)]
    fn record(&self) -> u64 {
        self.first.wrapping_add(self.pivot.into())
    }

    /// Reads the pivot's record. Returns it if it has the word, or else [`ABSENT`]; and the narrowed search,
    /// which is over if it has no records.
    #[inline(always)]
    fn step(self, level: &Level) -> (u64, Self) {
        let record = self.record();
        let word = level.word(record);
        let is_below = word < self.word;
        let is_found = word == self.word;
        let count = select_unpredictable(is_below, self.count - self.pivot - 1, self.pivot);
        let narrowed = Self {
            first: select_unpredictable(is_below, record.wrapping_add(1), self.first),
            count: select_unpredictable(is_found, 0, count),
            low: select_unpredictable(is_below, word.wrapping_add(1), self.low),
            high: select_unpredictable(is_below, self.high, word),
            ..self
        };
        (select_unpredictable(is_found, record, ABSENT), narrowed)
    }
}

/// What a search that ended at `record` has found.
#[inline(always)]
fn match_of(level: &Level, record: u64) -> Match {
    let is_found = record != ABSENT;
    let weights = level.weights(select_unpredictable(is_found, record, 0));
    Match { node: record, weights, is_found, may_extend: true }
}

/// The children of the n-gram of `level - 1` whose node is `suffix`.
#[inline(always)]
fn children(trie: &Trie, level: usize, suffix: u64) -> Range<u64> {
    match level.checked_sub(2) {
        None => trie.unigram_children(suffix as u32),
        Some(below) => trie.levels[below].children(suffix),
    }
}

impl Search for Trie {
    type Scratch = Vec<Narrowing>;

    const MARKS_EVERY_CONTEXT: bool = false;

    #[inline(always)]
    fn order(&self) -> usize {
        self.levels.len() + 1
    }

    #[inline(always)]
    fn prefetch_unigram(&self, word: u32) {
        Self::prefetch_unigram(self, word);
    }

    #[inline(always)]
    fn unigram(&self, word: u32) -> Match {
        Match { node: word.into(), weights: Self::unigram(self, word), is_found: true, may_extend: true }
    }

    #[inline(always)]
    fn find(&self, level: usize, suffix: u64, word: u32) -> Match {
        let children = children(self, level, suffix);
        let level = &self.levels[level - 1];
        let mut search = Narrowing::new(children, word, self.words, 0);
        let mut record = ABSENT;
        let mut step = 0;
        while search.count > 0 {
            step += 1;
            (record, search) = search.step(level);
            search = search.aimed(step);
        }
        match_of(level, record)
    }

    #[inline(always)]
    fn find_all(
        &self,
        level: usize,
        queries: &[Query],
        matches: &mut [Match],
        searches: &mut Vec<Narrowing>,
    ) -> Result<()> {
        let records = &self.levels[level - 1];
        // A search that is over loads the first record, which stays in the cache.
        let prefetch =
            |search: &Narrowing| records.prefetch(select_unpredictable(search.count > 0, search.record(), 0));
        searches.resize(searches.len().max(queries.len() + 1), Narrowing::default());
        let searches = &mut searches[..];
        let mut open = 0;
        for (index, (query, found)) in queries.iter().zip(&mut *matches).enumerate() {
            let search = Narrowing::new(children(self, level, query.suffix), query.word, self.words, index);
            prefetch(&search);
            found.node = ABSENT;
            searches[open] = search;
            open += usize::from(search.count > 0);
        }
        let mut step = 0;
        while open > 0 {
            step += 1;
            for index in 0..std::mem::take(&mut open) {
                let (record, search) = searches[index].step(records);
                let search = search.aimed(step);
                prefetch(&search);
                matches[search.query as usize].node = record;
                searches[open] = search;
                open += usize::from(search.count > 0);
            }
        }
        for found in matches {
            *found = match_of(records, found.node);
            if level < self.levels.len() {
                records.prefetch_children(select_unpredictable(found.is_found, found.node, 0));
            }
        }
        Ok(())
    }
}
