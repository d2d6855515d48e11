//! A back-off model for random access, as sampling and pruning need it.

use std::ops::Range;

use super::{BackoffTrie, Columns, Span};
use crate::Result;
use crate::base::runtime::parallel::prelude::*;
use crate::base::runtime::{Buffer, Job, split_lengths};
use crate::tasks::lm::layout::DEAD_END;
use crate::text::WordId;

/// The n-grams of one length; see [`super::Trie`].
#[derive(Default)]
pub struct Level {
    pub words: Buffer<WordId>,
    pub starts: Buffer<u32>,
}

/// A [`super::Trie`] in plain arrays.
pub struct ResidentTrie {
    pub levels: Vec<Level>,
}

/// A [`BackoffTrie`] in plain arrays, with its suffix links.
pub struct ResidentModel {
    pub trie: ResidentTrie,
    pub probs: Vec<Buffer<f32>>,
    pub backoffs: Vec<Buffer<f32>>,
    pub links: Vec<Buffer<u32>>,
}

impl ResidentModel {
    pub fn new(BackoffTrie { trie, probs, backoffs }: BackoffTrie, job: &Job) -> Result<Self> {
        fn buffers<T: bytemuck::Pod>(columns: Columns<T>, job: &Job) -> Result<Vec<Buffer<T>>> {
            columns.into_iter().map(|column| column.into_buffer(job)).collect()
        }
        let links = buffers(trie.links(job)?, job)?;
        let levels = buffers(trie.words, job)?.into_iter().zip(buffers(trie.starts, job)?);
        let trie = ResidentTrie { levels: levels.map(|(words, starts)| Level { words, starts }).collect() };
        Ok(Self { trie, probs: buffers(probs, job)?, backoffs: buffers(backoffs, job)?, links })
    }

    /// The back-off of an n-gram of any level.
    pub fn backoff(&self, level: usize, node: u32) -> f32 {
        self.backoffs[level].get(node as usize).copied().unwrap_or(DEAD_END)
    }
}

impl ResidentTrie {
    pub fn order(&self) -> usize {
        self.levels.len()
    }

    pub fn size(&self, level: usize) -> usize {
        self.levels[level].words.len()
    }

    /// The extensions of `node`, which is in `level`.
    #[inline]
    pub fn children(&self, level: usize, node: usize) -> Range<usize> {
        let starts = &self.levels[level].starts;
        starts[node] as usize..starts[node + 1] as usize
    }

    /// Runs `work` on each span of `level` in parallel, with its part of a column of that level.
    pub fn fill<T: Send>(
        &self,
        level: usize,
        column: &mut [T],
        job: &Job,
        work: impl Fn(&Span, &mut [T]) + Sync,
    ) -> Result<()> {
        let spans = Span::all(&self.levels[level - 1].starts);
        let parts = split_lengths(column, spans.iter().map(|span| span.children.len()));
        spans.par_iter().zip(parts).try_for_each(|(span, part)| {
            work(span, part);
            job.advance(span.children.len())
        })
    }
}
