//! Suffix links: for each n-gram, the one that is left without its first word.

use rayon::prelude::*;

use super::{Built, Columns, Entries, NONE, SPAN, Source, Trie};
use crate::Result;
use crate::base::runtime::cpu::prefetch;
use crate::base::runtime::{Buffer, Job};
use crate::text::WordId;

/// Searches that advance together, so that their cache misses overlap.
const GROUP: usize = 256;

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

    /// Replaces each node by its extension in `level` with the corresponding word.
    fn extend_all(&self, level: usize, nodes: &mut [u32], wanted: &[WordId]) {
        let (starts, words): (&[u32], &[WordId]) =
            (&self.levels[level - 1].starts, &self.levels[level].words);
        for &node in &*nodes {
            prefetch(starts, node as usize);
        }
        let (mut searches, mut active) = ([Search::default(); GROUP], 0);
        for (index, (node, &word)) in nodes.iter_mut().zip(wanted).enumerate() {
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
            for at in 0..std::mem::take(&mut active) {
                let mut search = searches[at % GROUP];
                let half = search.len / 2;
                let (middle, found) = (search.base + half, words[(search.base + half) as usize]);
                nodes[search.index as usize] = if found == search.word { middle } else { NONE };
                (search.base, search.len) = std::hint::select_unpredictable(
                    found < search.word,
                    (middle + 1, search.len - half - 1),
                    (search.base, half),
                );
                prefetch(words, (search.base + search.len / 2) as usize);
                searches[active % GROUP] = search;
                active += usize::from((search.len > 0) & (found != search.word));
            }
        }
    }
}

impl Built {
    /// As [`Self::new`] on listed entries, with every missing suffix added, and the suffix links.
    pub fn closed(
        entries: Entries,
        source: fn(Entries) -> Source,
        order: usize,
        vocabulary_size: usize,
        job: &Job,
    ) -> Result<(Self, Columns<u32>)> {
        let pairs = matches!(source(Entries::default()), Source::Pairs(_));
        let built = Self::new(source(entries), order, vocabulary_size, job)?;
        let links = built.trie.links(job)?;
        if !links.iter().any(|column| column.par_chunks(SPAN).any(|links| links.contains(&NONE))) {
            return Ok((built, links));
        }
        let (entries, repeated) = (built.with_suffixes(&links, pairs, job)?, built.repeated);
        drop((built, links));
        let built = Self { repeated, ..Self::new(source(entries), order, vocabulary_size, job)? };
        let links = built.trie.links(job)?;
        Ok((built, links))
    }

    /// Lists every n-gram again, and all the suffixes of those that have no link.
    fn with_suffixes(&self, links: &Columns<u32>, pairs: bool, job: &Job) -> Result<Entries> {
        let mut entries = Entries::default();
        for (level, size) in self.trie.sizes().into_iter().enumerate() {
            for start in (0..size).step_by(SPAN) {
                let (mut ids, mut heads) = (Vec::new(), Vec::new());
                let ngrams = self.trie.ngrams(level, start..size.min(start + SPAN));
                for (node, ngram) in (start..).zip(ngrams.chunks(level + 1)) {
                    let (first, second) = (self.first[level][node], self.second[level].get(node));
                    let pair = u64::from(first) << 32 | u64::from(*second.unwrap_or(&0));
                    let value = if pairs { pair } else { super::count_from_bits(first) };
                    let suffixes = if links[level].get(node) == Some(&NONE) { level } else { 1 };
                    for skipped in 0..suffixes {
                        ids.extend_from_slice(&ngram[skipped..]);
                        heads.push((ngram.len() - skipped, if skipped == 0 { value } else { 0 }));
                    }
                }
                entries.extend(&[(ids, heads)], job)?;
                job.check()?;
            }
        }
        Ok(entries)
    }
}
