//! The form in which n-grams are built, changed and converted: a sorted trie in flat arrays.
//!
//! Level `k` holds the n-grams of `k + 1` words in sorted order, so the extensions of one n-gram
//! are consecutive in the next level. Level 0 holds every word of the vocabulary. An n-gram's index in its
//! level is called its node. Counts and scores are kept in [`Columns`] beside the trie.

mod backoff;
mod build;
mod links;
mod list;
mod rows;

use std::ops::Range;

use crate::base::runtime::parallel::prelude::*;
use bytemuck::Pod;

pub use backoff::BackoffTrie;
pub use build::{Source, TrieWithValues, count_from_bits, count_to_bits};
pub use list::{EntryHead, NgramList};

use crate::Result;
use crate::base::runtime::{Buffer, Job, split_lengths};
use crate::text::WordId;

/// Stands for an n-gram that is absent.
pub const NONE: u32 = u32::MAX;

/// N-grams in one piece of parallel work.
const SPAN: usize = 1 << 14;

/// One value for each n-gram, by level.
pub type Columns<T> = Vec<Buffer<T>>;

/// The n-grams of one length.
#[derive(Default)]
pub struct Level {
    /// The last word of each n-gram.
    pub words: Buffer<WordId>,
    /// Where each n-gram's extensions start in the next level, and then where the last ones end. It is empty
    /// in the top level.
    pub starts: Buffer<u32>,
}

/// A set of n-grams that holds every prefix of each.
pub struct Trie {
    pub levels: Vec<Level>,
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
        let mut spans = Vec::new();
        let mut first = 0;
        while first + 1 < starts.len() {
            let ahead = &starts[first + 1..starts.len().min(first + SPAN)];
            let limit = starts[first] as usize + SPAN;
            let end = first + ahead.partition_point(|&start| start as usize <= limit).max(1);
            spans.push(Self { parents: first..end, children: starts[first] as usize..starts[end] as usize });
            first = end;
        }
        spans
    }

    /// The parent of each child.
    pub fn parent_of_each_child(&self, starts: &[u32]) -> Vec<u32> {
        let mut parents = vec![0; self.children.len() + 1];
        for (parent, &start) in self.parents.clone().zip(&starts[self.parents.clone()]) {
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
}

impl Trie {
    pub fn order(&self) -> usize {
        self.levels.len()
    }

    pub fn size(&self, level: usize) -> usize {
        self.levels[level].words.len()
    }

    pub fn sizes(&self) -> Vec<usize> {
        (0..self.order()).map(|level| self.size(level)).collect()
    }

    /// The extensions of `node`, which is in `level`.
    #[inline]
    pub fn children(&self, level: usize, node: usize) -> Range<usize> {
        let starts = &self.levels[level].starts;
        starts[node] as usize..starts[node + 1] as usize
    }

    /// Cuts `level` and the level of its parents into pieces of work.
    pub fn spans(&self, level: usize) -> Vec<Span> {
        Span::all(&self.levels[level - 1].starts)
    }

    /// Runs `work` on each span of `level` in parallel, with its part of a column of that level.
    pub fn fill<T: Send>(
        &self,
        level: usize,
        column: &mut [T],
        job: &Job,
        work: impl Fn(&Span, &mut [T]) + Sync,
    ) -> Result<()> {
        let spans = self.spans(level);
        let parts = split_lengths(column, spans.iter().map(|span| span.children.len()));
        spans.par_iter().zip(parts).try_for_each(|(span, part)| {
            work(span, part);
            job.advance(span.children.len())
        })
    }

    /// The parent of each child in a span of `level`.
    pub fn parents(&self, level: usize, span: &Span) -> Vec<u32> {
        span.parent_of_each_child(&self.levels[level - 1].starts)
    }

    /// The words of some n-grams of `level`, `level + 1` for each.
    pub fn ngrams(&self, level: usize, range: Range<usize>) -> Vec<WordId> {
        let mut ngrams = vec![0; range.len() * (level + 1)];
        let mut nodes: Vec<usize> = range.collect();
        for position in (0..=level).rev() {
            let starts = position.checked_sub(1).map(|below| &self.levels[below].starts[1..]);
            let mut parent = 0;
            for (ngram, node) in ngrams.chunks_exact_mut(level + 1).zip(&mut nodes) {
                ngram[position] = self.levels[position].words[*node];
                if let Some(ends) = starts {
                    let passed = |&end: &u32| end as usize <= *node;
                    let near = ends[parent..].iter().take(16).position(|end| !passed(end));
                    parent += near.unwrap_or_else(|| ends[parent..].partition_point(passed));
                    *node = parent;
                }
            }
        }
        ngrams
    }

    /// Removes the n-grams of `level` that are marked in `dropped`. Their extensions must be gone.
    pub fn remove(&mut self, level: usize, dropped: &[u8], job: &Job) -> Result<()> {
        let mut passed = 0;
        let mut kept = 0;
        for start in self.levels[level - 1].starts.iter_mut() {
            kept += dropped[passed..*start as usize].iter().map(|&mark| u32::from(mark == 0)).sum::<u32>();
            passed = *start as usize;
            *start = kept;
        }
        let Level { words, starts } = &mut self.levels[level];
        *words = without(words, dropped, job)?;
        *starts = without(starts, dropped, job)?;
        Ok(())
    }
}

/// A copy of `column` without the items that are marked in `dropped`.
pub fn without<T: Pod>(column: &[T], dropped: &[u8], job: &Job) -> Result<Buffer<T>> {
    let kept =
        || column.iter().enumerate().filter(|&(index, _)| dropped.get(index).is_none_or(|&mark| mark == 0));
    let mut copy = job.buffer(kept().count())?;
    for (place, (_, &item)) in copy.iter_mut().zip(kept()) {
        *place = item;
    }
    job.check().map(|()| copy)
}
