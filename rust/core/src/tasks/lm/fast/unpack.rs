//! Lists the n-grams of the fast layout as a trie again.

use std::sync::atomic::Ordering::Relaxed;

use crate::base::runtime::parallel::prelude::*;

use super::shape::weights;
use super::{Fast, Table};
use crate::base::runtime::cpu::prefetch;
use crate::base::runtime::{Buffer, Job, atomic, split_lengths};
use crate::tasks::lm::layout::Weights;
use crate::tasks::lm::trie::{BackoffTrie, NONE};
use crate::{Error, Result};

/// Buckets in one piece of parallel work.
const PIECE: usize = 2048;

/// An n-gram as a scan of its table finds it.
struct Scanned {
    /// The index of its prefix in the trie.
    parent: usize,
    node: u32,
    word: u32,
}

impl Fast {
    pub fn unpack(&self, job: &Job) -> Result<BackoffTrie> {
        job.begin("unpacking", self.tables.iter().map(|table| 2 * table.buckets.len()).sum());
        let mut model = BackoffTrie::from_unigrams(&self.unigrams, job)?;
        // For each node of the level below, its index in the trie.
        let mut indices = job.copy(&model.trie.levels[0].words)?;
        for (level, table) in (1..).zip(&self.tables) {
            let (starts, mut grouped) = table.group_by_parent(&indices, model.trie.size(level - 1), job)?;
            let top = level == self.tables.len();
            model.push_level(starts, top, job)?;
            let spans = model.trie.spans(level);
            let parts = split_lengths(&mut grouped, spans.iter().map(|span| span.children.len()));
            spans.par_iter().zip(parts).try_for_each(|(span, part)| {
                for parent in span.parents.clone() {
                    let range = model.trie.children(level - 1, parent);
                    part[range.start - span.children.start..range.end - span.children.start].sort_unstable();
                }
                job.check()
            })?;

            indices = job.buffer(if top { 0 } else { table.buckets.len() * 8 })?;
            indices.par_chunks_mut(PIECE).for_each(|indices| indices.fill(NONE));
            let shared = atomic(&mut indices);
            let weights_of = |packed: u64| -> Weights {
                let node = packed as u32 as usize;
                weights(&table.buckets[node / 8], table.shape.lanes, node % 8)
            };
            let columns =
                (&mut model.trie.levels[level].words[..], &mut model.probs[level][..], &grouped[..]);
            columns.into_par_iter().for_each(|(word, prob, &packed)| {
                *word = (packed >> 32) as u32;
                *prob = weights_of(packed).prob;
            });
            job.check()?;
            (&mut model.backoffs[level][..], &grouped[..]).into_par_iter().enumerate().for_each(
                |(index, (backoff, &packed))| {
                    *backoff = weights_of(packed).backoff;
                    shared[packed as u32 as usize].store(index as u32, Relaxed);
                },
            );
        }
        Ok(model)
    }
}

impl Table {
    /// The starts of the level below, and each n-gram as `word << 32 | node`, grouped by parent.
    fn group_by_parent(
        &self,
        indices: &[u32],
        parents: usize,
        job: &Job,
    ) -> Result<(Buffer<u32>, Buffer<u64>)> {
        let mut starts = job.buffer::<u32>(parents + 1)?;
        let ends = atomic(&mut starts);
        self.scan(indices, job, |listed| {
            for &Scanned { parent, .. } in listed {
                ends[parent].fetch_add(1, Relaxed);
            }
        })?;
        let mut total = 0;
        for end in starts.iter_mut() {
            total += *end;
            *end = total;
        }
        // Each n-gram takes the last free slot of its parent, which turns the ends into starts.
        let mut grouped = job.buffer::<u64>(total as usize)?;
        let ends = atomic(&mut starts);
        let halves = atomic(bytemuck::cast_slice_mut(&mut grouped));
        self.scan(indices, job, |listed| {
            for &Scanned { parent, node, word } in listed {
                let slot = ends[parent].fetch_sub(1, Relaxed) as usize - 1;
                halves[2 * slot].store(node, Relaxed);
                halves[2 * slot + 1].store(word, Relaxed);
            }
        })?;
        Ok((starts, grouped))
    }

    /// Calls `each` in parallel with lists that together hold all n-grams of the table.
    fn scan(&self, indices: &[u32], job: &Job, each: impl Fn(&[Scanned]) + Sync) -> Result<()> {
        self.buckets.par_chunks(PIECE).enumerate().try_for_each(|(piece, buckets)| {
            let mut listed = Vec::with_capacity(buckets.len() * self.shape.lanes);
            for (group, buckets) in buckets.chunks(self.shape.group).enumerate() {
                let first = piece * PIECE + group * self.shape.group;
                let floor = self.shape.floor(first);
                for (number, bucket) in (first..).zip(buckets) {
                    for (lane, &key) in
                        bucket[..self.shape.lanes].iter().enumerate().filter(|&(_, &key)| key != 0)
                    {
                        let (parent, word) = self.shape.decode(floor, key);
                        prefetch(indices, parent);
                        listed.push(Scanned { parent, node: (number * 8 + lane) as u32, word });
                    }
                }
            }
            for Scanned { parent, .. } in &mut listed {
                let index = indices.get(*parent).filter(|&&index| index != NONE);
                *parent = *index.ok_or_else(|| Error::damaged("an n-gram has no prefix"))? as usize;
            }
            each(&listed);
            job.advance(buckets.len())
        })
    }
}
