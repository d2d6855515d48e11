//! Finds every occurrence of a set of words in a sentence.
//!
//! A hash table holds every prefix of every word. All prefixes of one length are looked up before any of the
//! next length, so that the look-ups overlap and no branch waits for one.

use foldhash::HashMap;

use crate::text::features::{KeyTable, extend};

/// This bit of a prefix's value tells that a longer word starts with the prefix. The other bits are the index
/// of the word that the prefix is, plus one, or zero if it is no word.
const HAS_EXTENSION: u32 = 1 << 31;
/// The hash of the empty prefix.
const EMPTY_HASH: u64 = 0x243f_6a88_85a3_08d3;

pub(super) struct Matcher {
    prefixes: KeyTable,
    /// The length of the shortest word.
    min_len: usize,
}

/// An occurrence of a word in a sentence.
#[derive(Clone, Copy, Default)]
pub(super) struct Match {
    pub start: usize,
    pub len: usize,
    /// The index of the word among those given to [`Matcher::new`].
    pub word: usize,
}

/// Some symbols of a sentence that may begin a word.
#[derive(Clone, Copy)]
struct Prefix {
    start: usize,
    hash: u64,
}

/// The result of a search, with its working memory.
#[derive(Default)]
pub(super) struct Matches {
    /// The matches, sorted by length and then by start.
    pub list: Vec<Match>,
    /// The prefixes to look up next, all of one length.
    active: Vec<Prefix>,
}

impl Matcher {
    /// A word is a sequence of symbols, or of any other numbers.
    pub fn new<S: Into<u64>>(words: impl Iterator<Item = impl IntoIterator<Item = S>>) -> Self {
        let mut prefixes = HashMap::<u64, u32>::default();
        let mut min_len = usize::MAX;
        for (word_number, word) in (1..).zip(words) {
            let mut hash = EMPTY_HASH;
            let mut len = 0;
            for symbol in word {
                *prefixes.entry(hash).or_default() |= HAS_EXTENSION;
                hash = extend(hash, symbol.into());
                len += 1;
            }
            let value = prefixes.entry(hash).or_default();
            *value = *value & HAS_EXTENSION | word_number;
            min_len = min_len.min(len.max(1));
        }
        Self { prefixes: KeyTable::from_map(prefixes), min_len }
    }

    /// Replaces `matches` with all occurrences of the words in `symbols`.
    pub fn find<S: Copy + Into<u64>>(&self, symbols: &[S], matches: &mut Matches) {
        self.find_at(symbols, 0..symbols.len(), self.min_len, matches);
    }

    /// Like [`Self::find`], but only for the words of at least `min_len` symbols that begin at one of
    /// `starts`.
    #[inline]
    pub fn find_at<S: Copy + Into<u64>>(
        &self,
        symbols: &[S],
        starts: impl Iterator<Item = usize>,
        min_len: usize,
        Matches { list, active }: &mut Matches,
    ) {
        list.clear();
        active.clear();
        let (_, max_starts) = starts.size_hint();
        active.reserve(max_starts.unwrap_or(0));
        let first_prefix = |start: usize| {
            let prefix = symbols[start..].get(..min_len)?;
            let hash = prefix.iter().fold(EMPTY_HASH, |hash, &symbol| extend(hash, symbol.into()));
            self.prefixes.prefetch(hash);
            Some(Prefix { start, hash })
        };
        active.extend(starts.filter_map(first_prefix));
        let mut len = min_len;
        while !active.is_empty() {
            // Each prefix writes a match and an extension, which count only if they are real. That saves
            // branches.
            let mut match_count = list.len();
            let mut extension_count = 0;
            list.resize(match_count + active.len(), Match::default());
            for index in 0..active.len() {
                let Prefix { start, hash } = active[index];
                let (value, is_known) = self.prefixes.probe(hash);
                let value = value * u32::from(is_known);
                let word_number = value & !HAS_EXTENSION;
                let next_symbol = symbols.get(start + len);
                list[match_count] = Match { start, len, word: (word_number as usize).wrapping_sub(1) };
                match_count += usize::from(word_number != 0);
                active[extension_count] =
                    Prefix { start, hash: extend(hash, next_symbol.map_or(0, |&symbol| symbol.into())) };
                extension_count += usize::from((value >= HAS_EXTENSION) & next_symbol.is_some());
            }
            list.truncate(match_count);
            active.truncate(extension_count);
            active.iter().for_each(|prefix| self.prefixes.prefetch(prefix.hash));
            len += 1;
        }
    }
}
