//! The phrase table: the phrase pairs and their values, sorted by source phrase.
//!
//! Source phrases that share a prefix are neighbours, so a range of them serves as a node of a trie.

use std::ops::Range;

use crate::base::runtime::parallel;
use crate::base::runtime::parallel::prelude::*;

use super::{GAP, TokenId};
use crate::base::ragged::{Ragged, Rows};
use crate::base::runtime::{Job, sort_by};
use crate::base::store::{Array, Contents, ModelFile};
use crate::text::WordId;
use crate::{Error, Result};

/// The source phrases in one piece of parallel work.
const SOURCES_PER_PIECE: usize = 1 << 14;

/// Phrase pairs in any order, of which a [`PhraseTable`] is made.
#[derive(Default)]
pub struct PhrasePairs {
    /// For each pair, its source words and gaps.
    pub sources: Ragged<WordId>,
    /// For each pair, its target tokens and gaps.
    pub targets: Ragged<TokenId>,
    /// For each pair, a row of values.
    pub values: Vec<f32>,
}

/// Stands for one pair of several [`PhrasePairs`] while they are sorted.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct SortEntry {
    prefix_key: u64,
    part: u32,
    pair: u32,
}

/// The first three ids of a source phrase in one integer, which settles most comparisons. An id that is too
/// large for its bits is clipped, and the ids after it are left out, so that keys never contradict the
/// phrases' order.
fn prefix_key(source: &[WordId]) -> u64 {
    const BITS: u32 = 21;
    const CLIPPED: u64 = (1 << BITS) - 1;
    let mut key = 0;
    let mut is_exact = true;
    for position in 0..3 {
        let id = source.get(position).map_or(0, |&id| u64::from(id) + 1);
        key = key << BITS | if is_exact { id.min(CLIPPED) } else { 0 };
        is_exact &= id < CLIPPED;
    }
    key
}

/// Distinct source phrases and phrase pairs are both known by their indices.
pub struct PhraseTable {
    sources: Rows<WordId>,
    /// The first pair of each source phrase, and then the number of pairs.
    first_pairs: Array<u32>,
    targets: Rows<TokenId>,
    values: Array<f32>,
    row_width: usize,
}

impl PhraseTable {
    /// Sorts the pairs of all `parts`, each of which has `row_width` values. Pairs of one source keep their
    /// order.
    pub fn new(parts: &[PhrasePairs], row_width: usize, job: &Job) -> Result<Self> {
        job.begin("sorting phrases", 0);
        let source_of = |entry: &SortEntry| &parts[entry.part as usize].sources[entry.pair as usize];
        let mut order = Vec::new();
        for (part, pairs) in (0..).zip(parts) {
            let sources = (0..).zip(pairs.sources.lists());
            order.extend(sources.map(|(pair, source)| SortEntry {
                prefix_key: prefix_key(source),
                part,
                pair,
            }));
        }
        let by_source = |a: &SortEntry, b: &SortEntry| {
            a.prefix_key.cmp(&b.prefix_key).then_with(|| source_of(a).cmp(source_of(b))).then(a.cmp(b))
        };
        sort_by(&mut order, by_source, job)?;
        let mut sources = Ragged::default();
        let mut targets = Ragged::default();
        let mut first_pairs = Vec::new();
        let mut values = job.buffer(order.len() * row_width)?;
        job.check()?;
        let copy_phrases = || {
            for entries in order.chunk_by(|a, b| a.prefix_key == b.prefix_key && source_of(a) == source_of(b))
            {
                first_pairs.push(targets.size() as u32);
                sources.push(source_of(&entries[0]).iter().copied());
                for entry in entries {
                    targets.push(parts[entry.part as usize].targets[entry.pair as usize].iter().copied());
                }
            }
        };
        let copy_values = || {
            for (row, entry) in values.chunks_exact_mut(row_width).zip(&order) {
                row.copy_from_slice(
                    &parts[entry.part as usize].values[entry.pair as usize * row_width..][..row_width],
                );
            }
        };
        parallel::join(copy_phrases, copy_values);
        first_pairs.push(targets.size() as u32);
        Ok(Self {
            sources: Rows::new(sources)?,
            first_pairs: first_pairs.into(),
            targets: Rows::new(targets)?,
            values: values.into(),
            row_width,
        })
    }

    /// A table with new values. `append_row` takes a source phrase, one of its pairs and the values so far.
    /// It appends a row of `row_width` values to keep the pair, or nothing to drop it.
    pub fn rewrite(
        &self,
        row_width: usize,
        append_row: impl Fn(usize, usize, &mut Vec<f32>) + Sync,
        job: &Job,
    ) -> Result<Self> {
        let rewrite_piece = |sources: Vec<usize>| {
            let mut part = PhrasePairs::default();
            for source in sources {
                for pair in self.pairs(source) {
                    append_row(source, pair, &mut part.values);
                    if part.values.len() > part.targets.size() * row_width {
                        part.sources.push(self.source(source).iter().copied());
                        part.targets.push(self.target(pair).iter().copied());
                    }
                }
            }
            job.check().map(|()| part)
        };
        let pieces = self.sources().into_par_iter().chunks(SOURCES_PER_PIECE);
        Self::new(&pieces.map(rewrite_piece).collect::<Result<Vec<_>>>()?, row_width, job)
    }

    pub fn pair_count(&self) -> usize {
        self.targets.size()
    }

    /// The number of pairs with a gap on either side.
    pub fn gapped_pair_count(&self) -> usize {
        let of_source = |source| {
            let has_source_gap = self.source(source).contains(&GAP);
            self.pairs(source).filter(|&pair| has_source_gap || self.target(pair).contains(&GAP)).count()
        };
        self.sources().map(of_source).sum()
    }

    /// The indices of all source phrases.
    pub fn sources(&self) -> Range<usize> {
        0..self.sources.size()
    }

    /// The words and gaps of a source phrase.
    pub fn source(&self, source: usize) -> &[WordId] {
        self.sources.get(source)
    }

    /// Of `sources`, which share a prefix of `depth` words and gaps, those that continue with `next`. If one
    /// of them ends there, it comes first.
    #[inline]
    pub fn narrow(&self, sources: &Range<usize>, depth: usize, next: WordId) -> Range<usize> {
        let lower_bound = |mut range: Range<usize>, bound: u64| {
            while !range.is_empty() {
                let middle = range.start.midpoint(range.end);
                if self.source(middle).get(depth).is_none_or(|&word| u64::from(word) < bound) {
                    range.start = middle + 1;
                } else {
                    range.end = middle;
                }
            }
            range.start
        };
        let start = lower_bound(sources.clone(), next.into());
        if self.source(start).get(depth) != Some(&next) {
            return 0..0;
        }
        start..lower_bound(start..sources.end, u64::from(next) + 1)
    }

    /// Whether these words are a source phrase.
    pub fn has_source(&self, words: &[WordId]) -> bool {
        let with_prefix = words
            .iter()
            .enumerate()
            .fold(self.sources(), |sources, (depth, &word)| self.narrow(&sources, depth, word));
        !with_prefix.is_empty() && self.source(with_prefix.start).len() == words.len()
    }

    /// The indices of the pairs of a source phrase.
    #[inline]
    pub fn pairs(&self, source: usize) -> Range<usize> {
        self.first_pairs[source] as usize..(self.first_pairs[source + 1] as usize).min(self.pair_count())
    }

    /// Those pairs of a source phrase whose target has no gap.
    pub fn pairs_without_target_gap(&self, source: usize) -> impl Iterator<Item = usize> {
        self.pairs(source).filter(|&pair| !self.target(pair).contains(&GAP))
    }

    /// The target tokens and gaps of a pair.
    #[inline(always)]
    pub fn target(&self, pair: usize) -> &[TokenId] {
        self.targets.get(pair)
    }

    /// The row of a pair, in the order that `FeatureLayout` describes.
    #[inline(always)]
    pub fn values(&self, pair: usize) -> &[f32] {
        &self.values[pair * self.row_width..][..self.row_width]
    }

    pub fn write<'a>(&'a self, contents: &mut Contents<'a>) {
        self.sources.write("table.sources", contents);
        contents.add("table.firsts", &self.first_pairs);
        self.targets.write("table.targets", contents);
        contents.add("table.values", &self.values);
    }

    pub fn read(file: &ModelFile, row_width: usize) -> Result<Self> {
        let sources = Rows::read("table.sources", file)?;
        let targets = Rows::read("table.targets", file)?;
        let first_pairs = file.array("table.firsts")?;
        let values = file.array("table.values")?;
        if first_pairs.len() != sources.size() + 1
            || Some(values.len()) != targets.size().checked_mul(row_width)
        {
            return Err(Error::damaged("its sizes disagree"));
        }
        Ok(Self { sources, first_pairs, targets, values, row_width })
    }
}
