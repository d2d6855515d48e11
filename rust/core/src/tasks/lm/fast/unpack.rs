//! Lists the n-grams of the fast layout as a trie again.

use rayon::prelude::*;

use super::shape::values;
use super::{Fast, Table};
use crate::base::runtime::cpu::prefetch;
use crate::base::runtime::{Buffer, Job, atomic, split_lengths};
use crate::tasks::lm::trie::{BackoffTrie, NONE};
use crate::{Error, Result};
use std::sync::atomic::Ordering::Relaxed;

/// Buckets in one piece of parallel work.
const PIECE: usize = 2048;

impl Fast {
    pub fn unpack(&self, job: &Job) -> Result<BackoffTrie> {
        job.begin("unpacking", self.tables.iter().map(|table| 2 * table.buckets.len()).sum());
        let mut model = BackoffTrie::from_unigrams(&self.unigrams, job)?;
        let mut indices = job.copy(&model.trie.levels[0].words)?;
        for (level, table) in (1..).zip(&self.tables) {
            let (starts, mut found) = table.group_by_parent(&indices, model.trie.size(level - 1), job)?;
            let top = level == self.tables.len();
            model.push_level(starts, top, job)?;
            let spans = model.trie.spans(level);
            let parts = split_lengths(&mut found, spans.iter().map(|span| span.children.len()));
            spans.par_iter().zip(parts).try_for_each(|(span, part)| {
                for parent in span.parents.clone() {
                    let range = model.trie.children(level - 1, parent);
                    part[range.start - span.children.start..range.end - span.children.start].sort_unstable();
                }
                job.check()
            })?;

            indices = job.buffer(if top { 0 } else { table.buckets.len() * 8 })?;
            indices.par_chunks_mut(PIECE).for_each(|indices| indices.fill(NONE));
            let (shared, value) = (atomic(&mut indices), |found: u64| {
                let node = found as u32 as usize;
                values(&table.buckets[node / 8], table.shape.lanes, node % 8)
            });
            let columns = (&mut model.trie.levels[level].words[..], &mut model.probs[level][..], &found[..]);
            columns
                .into_par_iter()
                .for_each(|(word, prob, &found)| (*word, *prob) = ((found >> 32) as u32, value(found).0));
            job.check()?;
            (&mut model.backoffs[level][..], &found[..]).into_par_iter().enumerate().for_each(
                |(index, (backoff, &found))| {
                    *backoff = value(found).1;
                    shared[found as u32 as usize].store(index as u32, Relaxed);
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
            for &(parent, _) in listed {
                ends[parent].fetch_add(1, Relaxed);
            }
        })?;
        let mut total = 0;
        for end in starts.iter_mut() {
            total += *end;
            *end = total;
        }
        // Each n-gram takes the last free place of its parent, which turns the ends into starts.
        let mut found = job.buffer::<u64>(total as usize)?;
        let (ends, halves) = (atomic(&mut starts), atomic(bytemuck::cast_slice_mut(&mut found)));
        self.scan(indices, job, |listed| {
            for &(parent, [node, word]) in listed {
                let place = ends[parent].fetch_sub(1, Relaxed) as usize - 1;
                halves[2 * place].store(node, Relaxed);
                halves[2 * place + 1].store(word, Relaxed);
            }
        })?;
        Ok((starts, found))
    }

    /// Calls `each` in parallel with lists of n-grams: the parent's index, the node and the word.
    fn scan(&self, indices: &[u32], job: &Job, each: impl Fn(&[(usize, [u32; 2])]) + Sync) -> Result<()> {
        self.buckets.par_chunks(PIECE).enumerate().try_for_each(|(piece, buckets)| {
            let mut listed = Vec::with_capacity(buckets.len() * self.shape.lanes);
            for (group, buckets) in buckets.chunks(self.shape.group).enumerate() {
                let first = piece * PIECE + group * self.shape.group;
                let floor = self.shape.floor(first);
                for (at, bucket) in (first..).zip(buckets) {
                    for (lane, &key) in
                        bucket[..self.shape.lanes].iter().enumerate().filter(|&(_, &key)| key != 0)
                    {
                        let (parent, word) = self.shape.name(floor, key);
                        prefetch(indices, parent);
                        listed.push((parent, [(at * 8 + lane) as u32, word]));
                    }
                }
            }
            for (parent, _) in &mut listed {
                let index = indices.get(*parent).filter(|&&index| index != NONE);
                *parent = *index.ok_or_else(|| Error::damaged("an n-gram has no prefix"))? as usize;
            }
            each(&listed);
            job.advance(buckets.len())
        })
    }
}
