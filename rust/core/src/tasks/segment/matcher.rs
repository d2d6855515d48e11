//! Finds every occurrence of some words in a sentence.
//!
//! The table holds every start of a word. All matches of one length are tried before any of the
//! next, so that their look-ups overlap and no branch waits for one.

use foldhash::HashMap;

use crate::text::features::{KeyTable, extend};

/// In a value, that a longer word starts this way. The rest is the number of the word plus one, or zero.
const LONGER: u32 = 1 << 31;
const SEED: u64 = 0x243f_6a88_85a3_08d3;

pub(super) struct Matcher {
    starts: KeyTable,
    /// The length of the shortest word.
    shortest: usize,
}

/// A word in a sentence.
#[derive(Clone, Copy, Default)]
pub(super) struct Match {
    pub start: usize,
    pub len: usize,
    pub word: usize,
}

/// The result of a search, with its working memory.
#[derive(Default)]
pub(super) struct Matches {
    /// By length, and then by start.
    pub found: Vec<Match>,
    open: Vec<(usize, u64)>,
}

impl Matcher {
    /// A word is a series of symbols, or of any other numbers.
    pub fn new<S: Into<u64>>(words: impl Iterator<Item = impl IntoIterator<Item = S>>) -> Self {
        let (mut values, mut shortest) = (HashMap::<u64, u32>::default(), usize::MAX);
        for (number, word) in (1..).zip(words) {
            let (mut key, mut len) = (SEED, 0);
            for symbol in word {
                *values.entry(key).or_default() |= LONGER;
                (key, len) = (extend(key, symbol.into()), len + 1);
            }
            let value = values.entry(key).or_default();
            (*value, shortest) = (*value & LONGER | number, shortest.min(len.max(1)));
        }
        Self { starts: KeyTable::from_map(values), shortest }
    }

    pub fn find<S: Copy + Into<u64>>(&self, symbols: &[S], matches: &mut Matches) {
        self.find_at(symbols, 0..symbols.len(), self.shortest, matches);
    }

    /// Only the words of at least `len` symbols at these `starts`.
    #[inline]
    pub fn find_at<S: Copy + Into<u64>>(
        &self,
        symbols: &[S],
        starts: impl Iterator<Item = usize>,
        mut len: usize,
        Matches { found, open }: &mut Matches,
    ) {
        found.clear();
        open.clear();
        open.reserve(starts.size_hint().1.unwrap_or(0));
        let opening = |start: usize| {
            let key =
                symbols[start..].get(..len)?.iter().fold(SEED, |key, &symbol| extend(key, symbol.into()));
            self.starts.prefetch(key);
            Some((start, key))
        };
        open.extend(starts.filter_map(opening));
        while !open.is_empty() {
            let (mut words, mut longer) = (found.len(), 0);
            found.resize(words + open.len(), Match::default());
            for at in 0..open.len() {
                let (start, key) = open[at];
                let (value, known) = self.starts.probe(key);
                let (value, next) = (value * u32::from(known), symbols.get(start + len));
                found[words] = Match { start, len, word: ((value & !LONGER) as usize).wrapping_sub(1) };
                words += usize::from(value & !LONGER != 0);
                open[longer] = (start, extend(key, next.map_or(0, |&symbol| symbol.into())));
                longer += usize::from((value >= LONGER) & next.is_some());
            }
            found.truncate(words);
            open.truncate(longer);
            open.iter().for_each(|&(_, key)| self.starts.prefetch(key));
            len += 1;
        }
    }
}
