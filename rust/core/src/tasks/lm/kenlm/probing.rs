//! Look-ups in KenLM's hash tables. An n-gram's node is its key.

use super::score::{Match, Query, Search};
use crate::Result;
use crate::formats::kenlm::{HashTable, Probing, damaged, prepend};

/// How many look-ups are in flight while one is finished.
const PREFETCH_DISTANCE: usize = 32;

/// Nothing if the table is damaged.
#[inline(always)]
fn probe(table: &HashTable, key: u64, home: usize) -> Option<Match> {
    let probe = table.probe(key, home)?;
    let value = table.value(probe.offset);
    Some(Match {
        node: key,
        weights: value.weights,
        is_found: probe.is_found,
        may_extend: value.extends_left,
    })
}

/// Starts loading each n-gram of `word` and its `history`, whose latest word comes first.
pub fn prefetch_score(probing: &Probing, history: &[u32], word: u32) {
    probing.prefetch_unigram(word);
    let mut key = word.into();
    for (table, &earlier) in probing.tables.iter().zip(history) {
        key = prepend(key, earlier);
        table.prefetch(table.home(key));
    }
}

impl Search for Probing {
    /// The home of each query's key.
    type Scratch = Vec<usize>;

    #[inline(always)]
    fn order(&self) -> usize {
        self.tables.len() + 1
    }

    #[inline(always)]
    fn prefetch_unigram(&self, word: u32) {
        Self::prefetch_unigram(self, word);
    }

    #[inline(always)]
    fn unigram(&self, word: u32) -> Match {
        let value = Self::unigram(self, word);
        Match { node: word.into(), weights: value.weights, is_found: true, may_extend: value.extends_left }
    }

    #[inline(always)]
    fn find(&self, level: usize, suffix: u64, word: u32) -> Match {
        let table = &self.tables[level - 1];
        let key = prepend(suffix, word);
        probe(table, key, table.home(key)).unwrap_or_default()
    }

    #[inline(always)]
    fn find_all(
        &self,
        level: usize,
        queries: &[Query],
        matches: &mut [Match],
        homes: &mut Vec<usize>,
    ) -> Result<()> {
        let table = &self.tables[level - 1];
        homes.clear();
        homes.extend(queries.iter().map(|query| table.home(prepend(query.suffix, query.word))));
        homes.iter().take(PREFETCH_DISTANCE).for_each(|&home| table.prefetch(home));
        for (index, (query, found)) in queries.iter().zip(matches).enumerate() {
            if let Some(&ahead) = homes.get(index + PREFETCH_DISTANCE) {
                table.prefetch(ahead);
            }
            let key = prepend(query.suffix, query.word);
            *found = probe(table, key, homes[index]).ok_or_else(|| damaged("a hash table is full"))?;
        }
        Ok(())
    }
}
