//! Suffix links, which lead from each n-gram to the n-gram without its first word.

use super::{Columns, EntryHead, NONE, NgramList, Source, Span, Trie, TrieWithValues, count_from_bits};
use crate::Result;
use crate::base::runtime::cpu::prefetch;
use crate::base::runtime::{Job, Routed, Spillable};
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

/// The n-grams of a span, loaded for searching.
struct Searched<'a> {
    span: &'a Span,
    starts: &'a [u32],
    words: &'a [WordId],
}

impl Trie {
    /// For each level above the first, each n-gram's suffix in the level below, or [`NONE`].
    pub fn links(&self, job: &Job) -> Result<Columns<u32>> {
        job.begin("linking", self.sizes().iter().skip(2).sum());
        let mut links = vec![Spillable::default()];
        for level in 1..self.order() {
            links.push(self.links_of(level, &links[level - 1], job)?);
        }
        Ok(links)
    }

    /// The links of `level`, given those of the level below. An n-gram's suffix is the extension of its parent's
    /// suffix by its last word.
    pub fn links_of(&self, level: usize, lower_links: &Spillable<u32>, job: &Job) -> Result<Spillable<u32>> {
        let words = &self.words[level];
        if level == 1 {
            return Spillable::generate(words.len(), job, |nodes, links| words.read_into(nodes.start, links));
        }
        let (spans, lower_spans) = (self.spans(level)?, self.spans(level - 1)?);
        let parts: Vec<Span> = if self.starts[level - 2].is_resident() && self.words[level - 1].is_resident()
        {
            lower_spans.chunks(lower_spans.len().max(1)).map(Span::covering).collect()
        } else {
            Span::groups(&lower_spans, size_of::<WordId>(), job)
                .into_iter()
                .map(|group| Span::covering(&lower_spans[group]))
                .collect()
        };
        let ask = |unit: usize| {
            let span = &spans[unit];
            let parents = self.of_parents(level, span, lower_links)?;
            Ok(parents
                .into_iter()
                .zip(&*words.read(span.children.clone())?)
                .map(|(parent, &word)| [parent, word])
                .collect())
        };
        let part_of =
            |&[parent, _]: &[u32; 2]| parts.partition_point(|part| part.parents.end <= parent as usize);
        let routed = Routed::new(Span::children_of(&spans), &ask, parts.len(), part_of, job)?;
        let mut links = job.spillable(words.len())?;
        for (part, span) in parts.iter().enumerate() {
            let (starts, words) =
                (self.starts_of(level - 1, span)?, self.words[level - 1].read(span.children.clone())?);
            let searched = Searched { span, starts: &starts, words: &words };
            routed.answer(part, &mut links, |queries, nodes| {
                queries
                    .chunks(GROUP)
                    .zip(nodes.chunks_mut(GROUP))
                    .for_each(|(queries, nodes)| searched.find_all(queries, nodes));
                job.advance(queries.len())
            })?;
        }
        routed.restore(&mut links, job).map(|()| links)
    }
}

impl Searched<'_> {
    /// For each query of a parent and a word, finds the node of that extension, or [`NONE`].
    fn find_all(&self, queries: &[[u32; 2]], nodes: &mut [u32]) {
        let Self { span, starts, words } = *self;
        let first_child = span.children.start as u32;
        let place = |parent: u32| parent as usize - span.parents.start;
        for &[parent, _] in queries {
            prefetch(starts, place(parent));
        }
        let mut searches = [Search::default(); GROUP];
        let mut active = 0;
        for (index, (node, &[parent, word])) in nodes.iter_mut().zip(queries).enumerate() {
            if let Some(&[start, end, ..]) = starts.get(place(parent)..) {
                // Siblings are distinct and ascending, so a word is no further in than its id.
                let (base, len) = (start - first_child, (end - start).min(word + 1));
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
                nodes[search.index as usize] =
                    if middle_word == search.word { first_child + middle } else { NONE };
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
        if links.iter().map(|column| column.count(job, |link| link == NONE)).sum::<Result<usize>>()? == 0 {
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
        entries.add_from(&self.trie, job, |level, nodes, ngrams| {
            let [values, backoffs, links] =
                [&self.values, &self.backoffs, links].map(|columns| columns[level].read(nodes.clone()));
            let (values, backoffs, links) = (values?, backoffs?, links?);
            let (mut ids, mut heads) = (Vec::new(), Vec::new());
            for (index, ngram) in ngrams.chunks(level + 1).enumerate() {
                let scores = u64::from(values[index]) << 32 | u64::from(*backoffs.get(index).unwrap_or(&0));
                let value = if has_scores { scores } else { count_from_bits(values[index]) };
                let suffixes = if links.get(index) == Some(&NONE) { level } else { 1 };
                for skipped in 0..suffixes {
                    ids.extend_from_slice(&ngram[skipped..]);
                    heads.push(EntryHead {
                        length: ngram.len() - skipped,
                        value: if skipped == 0 { value } else { 0 },
                    });
                }
            }
            Ok((ids, heads))
        })?;
        Ok(entries)
    }
}
