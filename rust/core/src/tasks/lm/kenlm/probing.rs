//! Look-ups in KenLM's hash tables. An n-gram's node is its key.
//!
//! A batch takes its probes one cache line at a time, so that each line is loaded ahead, and none in vain.

use std::hint::select_unpredictable;

use super::score::{Match, Query, Search};
use crate::Result;
use crate::formats::kenlm::{HashTable, Probe, Probing, damaged, prepend};

/// How many look-ups are in flight while one is finished.
const PREFETCH_DISTANCE: usize = 64;

/// A probe that has not ended.
#[derive(Clone, Copy, Default)]
pub struct OpenProbe {
    key: u64,
    offset: usize,
    /// The index of its query.
    query: usize,
}

#[inline(always)]
fn match_of(table: &HashTable, key: u64, probe: Probe) -> Match {
    let value = table.value(probe.offset);
    Match { node: key, weights: value.weights, is_found: probe.is_found, may_extend: value.extends_left }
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
    type Scratch = Vec<OpenProbe>;

    const MARKS_EVERY_CONTEXT: bool = true;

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
        let mut offset = table.home(key);
        for _ in 0..table.max_steps() {
            let probe = table.probe(key, offset);
            if probe.has_ended {
                return match_of(table, key, probe);
            }
            offset = probe.offset;
        }
        Match::default()
    }

    #[inline(always)]
    fn find_all(
        &self,
        level: usize,
        queries: &[Query],
        matches: &mut [Match],
        probes: &mut Vec<OpenProbe>,
    ) -> Result<()> {
        let table = &self.tables[level - 1];
        probes.clear();
        probes.extend(queries.iter().enumerate().map(|(index, query)| {
            let key = prepend(query.suffix, query.word);
            OpenProbe { key, offset: table.home(key), query: index }
        }));
        let mut open = &mut probes[..];
        open.iter().take(PREFETCH_DISTANCE).for_each(|probe| table.prefetch(probe.offset));
        for step in 0..table.max_steps() {
            let mut still_open = 0;
            for index in 0..open.len() {
                if let Some(ahead) = open.get(index + PREFETCH_DISTANCE).filter(|_| step == 0) {
                    table.prefetch(ahead.offset);
                }
                let OpenProbe { key, offset, query } = open[index];
                let probe = table.probe(key, offset);
                table.prefetch(probe.offset);
                // A probe that goes on must not wait for its next line here.
                let read = select_unpredictable(probe.has_ended, probe.offset, offset);
                matches[query] = match_of(table, key, Probe { offset: read, ..probe });
                open[still_open] = OpenProbe { key, offset: probe.offset, query };
                still_open += usize::from(!probe.has_ended);
            }
            if still_open == 0 {
                return Ok(());
            }
            open = &mut open[..still_open];
        }
        Err(damaged("a hash table is full"))
    }
}
