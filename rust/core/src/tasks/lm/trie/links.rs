//! Suffix links, which lead from each n-gram to the n-gram without its first word.

use crate::base::runtime::parallel::prelude::*;

use super::{Columns, EntryHead, NONE, NgramList, SPAN, Source, Trie, TrieWithValues};
use crate::Result;
use crate::base::runtime::cpu::prefetch;
use crate::base::runtime::{Buffer, Job};
use crate::text::WordId;

/// Searches that advance together, so that their cache misses overlap.
const GROUP: usize = 256;

/// A binary search for `word` among the `len` siblings from `base` on, for the query numbered `index`.
#[derive(Clone, Copy, Default)]
struct Search {
    base: u32,
    len: u32,
    word: WordId,
    index: u32,
}

impl Trie {
    /// For each level above the first, each n-gram's suffix in the level below, or [`NONE`].
    pub fn links(&self, job: &Job) -> Result<Columns<u32>> {
        job.begin("linking", self.sizes().iter().skip(2).sum());
        let mut links = vec![Buffer::default()];
        for level in 1..self.order() {
            let words = &self.levels[level].words;
            if level == 1 {
                links.push(job.copy(words)?);
                continue;
            }
            let mut column = job.buffer(words.len())?;
            self.fill(level, &mut column, job, |span, nodes| {
                for (node, parent) in nodes.iter_mut().zip(self.parents(level, span)) {
                    *node = links[level - 1][parent as usize];
                }
                for (nodes, words) in nodes.chunks_mut(GROUP).zip(words[span.children.clone()].chunks(GROUP))
                {
                    self.extend_all(level - 1, nodes, words);
                }
            })?;
            links.push(column);
        }
        Ok(links)
    }

    /// Replaces each node by its extension in `level` with the corresponding word, or by [`NONE`].
    fn extend_all(&self, level: usize, nodes: &mut [u32], next_words: &[WordId]) {
        let starts: &[u32] = &self.levels[level - 1].starts;
        let words: &[WordId] = &self.levels[level].words;
        for &node in &*nodes {
            prefetch(starts, node as usize);
        }
        let mut searches = [Search::default(); GROUP];
        let mut active = 0;
        for (index, (node, &word)) in nodes.iter_mut().zip(next_words).enumerate() {
            if let Some(&[base, end, ..]) = starts.get(*node as usize..) {
                // Siblings are distinct and ascending, so a word is no further in than its id.
                let len = (end - base).min(word + 1);
                prefetch(words, (base + len / 2) as usize);
                searches[active % GROUP] = Search { base, len, word, index: index as u32 };
                active += usize::from(len > 0);
            }
            *node = NONE;
        }
        while active > 0 {
            for slot in 0..std::mem::take(&mut active) {
                let mut search = searches[slot % GROUP];
                let half = search.len / 2;
                let middle = search.base + half;
                let middle_word = words[(search.base + half) as usize];
                nodes[search.index as usize] = if middle_word == search.word { middle } else { NONE };
                (search.base, search.len) = std::hint::select_unpredictable(
                    middle_word < search.word,
                    (middle + 1, search.len - half - 1),
                    (search.base, half),
                );
                prefetch(words, (search.base + search.len / 2) as usize);
                searches[active % GROUP] = search;
                active += usize::from((search.len > 0) & (middle_word != search.word));
            }
        }
    }
}

impl TrieWithValues {
    /// As [`Self::new`] on listed entries, with every missing suffix added, and the suffix links.
    pub fn with_suffix_closure(
        entries: NgramList,
        source: fn(NgramList) -> Source,
        order: usize,
        vocabulary_size: usize,
        job: &Job,
    ) -> Result<(Self, Columns<u32>)> {
        let has_scores = matches!(source(NgramList::default()), Source::Scores(_));
        let built = Self::new(source(entries), order, vocabulary_size, job)?;
        let links = built.trie.links(job)?;
        if !links.iter().any(|column| column.par_chunks(SPAN).any(|links| links.contains(&NONE))) {
            return Ok((built, links));
        }
        let entries = built.with_suffixes(&links, has_scores, job)?;
        let repeated = built.repeated;
        drop((built, links));
        let built = Self { repeated, ..Self::new(source(entries), order, vocabulary_size, job)? };
        let links = built.trie.links(job)?;
        Ok((built, links))
    }

    /// Lists every n-gram again, and all the suffixes of those that have no link.
    fn with_suffixes(&self, links: &Columns<u32>, has_scores: bool, job: &Job) -> Result<NgramList> {
        let mut entries = NgramList::default();
        for (level, size) in self.trie.sizes().into_iter().enumerate() {
            for start in (0..size).step_by(SPAN) {
                let mut ids = Vec::new();
                let mut heads = Vec::new();
                let ngrams = self.trie.ngrams(level, start..size.min(start + SPAN));
                for (node, ngram) in (start..).zip(ngrams.chunks(level + 1)) {
                    let value_bits = self.values[level][node];
                    let backoff_bits = *self.backoffs[level].get(node).unwrap_or(&0);
                    let scores = u64::from(value_bits) << 32 | u64::from(backoff_bits);
                    let value = if has_scores { scores } else { super::count_from_bits(value_bits) };
                    let suffixes = if links[level].get(node) == Some(&NONE) { level } else { 1 };
                    for skipped in 0..suffixes {
                        ids.extend_from_slice(&ngram[skipped..]);
                        heads.push(EntryHead {
                            length: ngram.len() - skipped,
                            value: if skipped == 0 { value } else { 0 },
                        });
                    }
                }
                entries.extend(&[(ids, heads)], job)?;
                job.check()?;
            }
        }
        Ok(entries)
    }
}
