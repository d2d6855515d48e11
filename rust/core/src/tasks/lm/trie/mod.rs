//! The form in which n-grams are built, changed and converted: a sorted trie in flat arrays.
//!
//! Level `k` holds the n-grams of `k + 1` words in sorted order, so the extensions of one n-gram
//! are consecutive in the next level. Level 0 holds every word of the vocabulary. An n-gram's index in its
//! level is called its node. Counts and scores are kept in [`Columns`] beside the trie.
//!
//! Any of the arrays may be on disk, so they are only ever read in ranges, or through [`Routed`] queries.
//!
//! [`Routed`]: crate::base::runtime::Routed

mod backoff;
mod build;
mod links;
mod list;
mod resident;
mod rows;
mod runs;
mod source;

use std::ops::Range;

use bytemuck::Pod;

pub use backoff::BackoffTrie;
pub use build::TrieWithValues;
pub use list::{EntryHead, NgramList};
pub use resident::ResidentModel;
pub use source::{Source, count_from_bits, count_to_bits};

use crate::Result;
use crate::base::runtime::parallel::prelude::*;
use crate::base::runtime::{Job, MAX_PARTS, Slice, Spillable, ranges_from, ranges_of};
use crate::text::WordId;

/// Stands for an n-gram that is absent.
pub const NONE: u32 = u32::MAX;

/// N-grams in one piece of parallel work. Tests cut even their small tries.
pub const SPAN: usize = if cfg!(test) { 16 } else { 1 << 14 };

/// One value for each n-gram, by level.
pub type Columns<T> = Vec<Spillable<T>>;

/// A set of n-grams that holds every prefix of each.
#[derive(Default)]
pub struct Trie {
    /// The last word of each n-gram.
    pub words: Columns<WordId>,
    /// Where each n-gram's extensions start in the next level, and then where the last ones end. The top
    /// level has none.
    pub starts: Columns<u32>,
}

/// Consecutive n-grams with all their extensions.
#[derive(Clone)]
pub struct Span {
    pub parents: Range<usize>,
    pub children: Range<usize>,
}

impl Span {
    /// Pieces of work over the parents whose children begin at `starts`.
    pub fn all(starts: &[u32]) -> Vec<Self> {
        let next =
            |first: usize| (first + 1 < starts.len()).then(|| Self::beginning(first, &starts[first..]));
        std::iter::successors(next(0), |span| next(span.parents.end)).collect()
    }

    /// The span that begins with the parent `first`, given the starts from there on.
    fn beginning(first: usize, starts: &[u32]) -> Self {
        let limit = starts[0] as usize + SPAN;
        let len = starts[1..starts.len().min(SPAN)].partition_point(|&start| start as usize <= limit).max(1);
        Self { parents: first..first + len, children: starts[0] as usize..starts[len] as usize }
    }

    /// The parent of each child, given the starts of a whole level.
    pub fn parent_of_each_child(&self, starts: &[u32]) -> Vec<u32> {
        self.parents_from(self.parents.start, &starts[self.parents.start..])
    }

    /// The parent of each child, numbered from `first`, given the span's own starts.
    fn parents_from(&self, first: usize, starts: &[u32]) -> Vec<u32> {
        let mut parents = vec![0; self.children.len() + 1];
        for (parent, &start) in (first..).zip(&starts[..self.parents.len()]) {
            parents[start as usize - self.children.start] = parent as u32;
        }
        parents.pop();
        let mut current = 0;
        for parent in &mut parents {
            current = current.max(*parent);
            *parent = current;
        }
        parents
    }

    /// The places of each parent's children among those of the span, given the span's own starts.
    #[inline(always)]
    pub fn families<'a>(&self, starts: &'a [u32]) -> impl Iterator<Item = Range<usize>> + use<'a> {
        let base = self.children.start;
        starts.windows(2).map(move |ends| ends[0] as usize - base..ends[1] as usize - base)
    }

    /// The children of each span.
    pub fn children_of(spans: &[Self]) -> Vec<Range<usize>> {
        spans.iter().map(|span| span.children.clone()).collect()
    }

    /// The parents of each span.
    pub fn parents_of(spans: &[Self]) -> Vec<Range<usize>> {
        spans.iter().map(|span| span.parents.clone()).collect()
    }

    /// Groups `spans` so that each group fits in the working memory, at so many `bytes` for each n-gram.
    pub fn groups(spans: &[Self], bytes: usize, job: &Job) -> Vec<Range<usize>> {
        let sizes =
            spans.iter().map(|span| span.parents.len() * size_of::<u32>() + span.children.len() * bytes);
        let total: usize = sizes.clone().sum();
        let groups = total.div_ceil(job.working_bytes().max(1)).clamp(1, MAX_PARTS);
        ranges_of(sizes, total.div_ceil(groups))
    }

    /// The span that covers consecutive `spans`.
    pub fn covering(spans: &[Self]) -> Self {
        let (first, last) = (&spans[0], &spans[spans.len() - 1]);
        Self {
            parents: first.parents.start..last.parents.end,
            children: first.children.start..last.children.end,
        }
    }
}

impl Trie {
    pub fn order(&self) -> usize {
        self.words.len()
    }

    pub fn size(&self, level: usize) -> usize {
        self.words[level].len()
    }

    pub fn sizes(&self) -> Vec<usize> {
        self.words.iter().map(Spillable::len).collect()
    }

    /// The number of n-grams above the first level.
    pub fn higher_ngrams(&self) -> usize {
        self.sizes().iter().skip(1).sum()
    }

    /// Cuts `level` and the level of its parents into pieces of work.
    pub fn spans(&self, level: usize) -> Result<Vec<Span>> {
        let (starts, mut spans, mut first) = (&self.starts[level - 1], Vec::new(), 0);
        while first + 1 < starts.len() {
            let window = starts.read(first..first + 8 * SPAN)?;
            let (base, is_last) = (first, first + window.len() == starts.len());
            while first + if is_last { 2 } else { SPAN } <= base + window.len() {
                let span = Span::beginning(first, &window[first - base..]);
                first = span.parents.end;
                spans.push(span);
            }
        }
        Ok(spans)
    }

    /// The starts of the parents of a span of `level`, and then the end.
    pub fn starts_of(&self, level: usize, span: &Span) -> Result<Slice<'_, u32>> {
        self.starts[level - 1].read(span.parents.start..span.parents.end + 1)
    }

    /// For each child in a span of `level`, the place of its parent among the span's.
    pub fn parents(&self, level: usize, span: &Span) -> Result<Vec<u32>> {
        Ok(span.parents_from(0, &self.starts_of(level, span)?))
    }

    /// For each child in a span of `level`, its parent's item of `column`.
    pub fn of_parents<T: Pod>(&self, level: usize, span: &Span, column: &Spillable<T>) -> Result<Vec<T>> {
        let items = &*column.read(span.parents.clone())?;
        Ok(self.parents(level, span)?.into_iter().map(|parent| items[parent as usize]).collect())
    }

    /// The words of some n-grams of `level`, `level + 1` for each.
    pub fn ngrams(&self, level: usize, range: Range<usize>) -> Result<Vec<WordId>> {
        let mut ngrams = vec![0; range.len() * (level + 1)];
        let mut nodes: Vec<u32> = range.map(|node| node as u32).collect();
        for position in (0..=level).rev() {
            // The nodes may lie far apart, so they are looked up in windows.
            let (mut rest, mut slots) = (&nodes[..], ngrams.chunks_exact_mut(level + 1));
            while let (Some(&first), Some(&last)) = (rest.first(), rest.last()) {
                let words = &*self.words[position]
                    .read(first as usize..(first as usize + 2 * SPAN).min(last as usize + 1))?;
                let inside;
                (inside, rest) =
                    rest.split_at(rest.partition_point(|&node| ((node - first) as usize) < words.len()));
                inside
                    .iter()
                    .zip(&mut slots)
                    .for_each(|(&node, ngram)| ngram[position] = words[(node - first) as usize]);
            }
            if position > 0 {
                self.replace_by_parents(position, &mut nodes)?;
            }
        }
        Ok(ngrams)
    }

    /// `nodes` are in `level`, and never fall.
    fn replace_by_parents(&self, level: usize, mut nodes: &mut [u32]) -> Result<()> {
        let (starts, mut after_parent) = (&self.starts[level - 1], 1);
        while let Some(&first) = nodes.first() {
            after_parent = starts.partition_point(after_parent, |start| start <= first)?;
            let ends = &*starts.read(after_parent..after_parent + 2 * SPAN)?;
            let inside = nodes.partition_point(|&node| node < ends[ends.len() - 1]);
            let mut passed = 0;
            for node in nodes.split_off_mut(..inside).unwrap_or_default() {
                passed += ends[passed..].iter().take_while(|&&end| end <= *node).count();
                *node = (after_parent - 1 + passed) as u32;
            }
        }
        Ok(())
    }

    /// Removes the n-grams of `level` that are marked in `dropped`. Their extensions must be gone.
    pub fn remove(&mut self, level: usize, dropped: &Spillable<u8>, job: &Job) -> Result<()> {
        let spans = self.spans(level)?;
        let kept_in = |marks: &[u8]| marks.iter().map(|&mark| u32::from(mark == 0)).sum::<u32>();
        let count = |span: &Span| Ok(kept_in(&dropped.read(span.children.clone())?) as usize);
        let kept = ranges_from(0, spans.par_iter().map(count).collect::<Result<Vec<_>>>()?);
        let starts = &mut self.starts[level - 1];
        starts.parts(Span::parents_of(&spans)).into_par_iter().zip(&spans).zip(&kept).try_for_each(
            |((starts, span), kept)| {
                let marks = dropped.read(span.children.clone())?;
                starts.update(|starts| {
                    let (mut passed, mut next) = (0, kept.start as u32);
                    for start in starts {
                        let end = *start as usize - span.children.start;
                        next += kept_in(&marks[passed..end]);
                        (passed, *start) = (end, next);
                    }
                    job.check()
                })
            },
        )?;
        let parents = starts.len() - 1;
        starts.part(parents..parents + 1).set(&[kept.last().map_or(0, |kept| kept.end as u32)])?;
        self.words[level] = without(&self.words[level], dropped, job)?;
        self.starts[level] = without(&self.starts[level], dropped, job)?;
        Ok(())
    }
}

/// A copy of `column` without the items that are marked in `dropped`, which may be shorter.
pub fn without<T: Pod + Send + Sync>(
    column: &Spillable<T>,
    dropped: &Spillable<u8>,
    job: &Job,
) -> Result<Spillable<T>> {
    let chunks = column.chunks();
    let count = |chunk: &Range<usize>| {
        Ok(chunk.len() - dropped.read(chunk.clone())?.iter().map(|&mark| usize::from(mark)).sum::<usize>())
    };
    let targets = ranges_from(0, chunks.par_iter().map(count).collect::<Result<Vec<_>>>()?);
    let mut copy = job.spillable(targets.last().map_or(0, |target| target.end))?;
    copy.parts(targets).into_par_iter().zip(chunks).try_for_each(|(target, chunk)| {
        let (mut items, marks) = (column.read(chunk.clone())?.to_vec(), &*dropped.read(chunk)?);
        let mut kept = 0;
        for index in 0..items.len() {
            items[kept] = items[index];
            kept += usize::from(marks.get(index).is_none_or(|&mark| mark == 0));
        }
        target.set(&items[..kept]).and(job.check())
    })?;
    Ok(copy)
}
