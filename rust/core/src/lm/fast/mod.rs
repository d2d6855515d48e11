//! The fast layout: a hash table for each level, with one cache line to a look-up.
//!
//! An n-gram is named by its prefix's node and its last word. That name is scrambled reversibly;
//! the high bits choose a bucket and the low 31 are stored. Together they give the name back, so
//! a look-up is never fooled by a collision, and the n-grams can be listed again.
//!
//! A full bucket passes an n-gram on to `bucket ^ 1`, `bucket ^ 2` and so on within an aligned
//! group, and notes that in a filter of 32 bits, so that most misses end at the first bucket.

mod build;
mod shape;
mod unpack;

use shape::{Bucket, MIDDLE_LANES, Shape, TOP_LANES};

use super::layout::{DEAD_END, Entry, Layout, Probe};
use super::trie::NONE;
use crate::run::cpu::{equal_mask, prefetch};
use crate::store::{Array, Contents, ModelFile};
use crate::text::WordId;
use crate::{Error, Result};

/// Look-ups whose second buckets are fetched together.
const GROUP: usize = 128;
/// How far the prefetching runs ahead of the look-ups.
const AHEAD: usize = 24;

#[derive(Clone)]
pub struct Fast {
    unigrams: Array<[f32; 2]>,
    /// From level 1 up.
    tables: Vec<Table>,
}

#[derive(Clone)]
struct Table {
    shape: Shape,
    buckets: Array<Bucket>,
}

impl Table {
    /// What bucket number `index` holds for `key`, and whether the search must go on.
    #[inline(always)]
    fn look<const LANES: usize>(&self, index: usize, key: u32, label: u32) -> (Entry, bool) {
        let bucket = self.buckets.get(index).unwrap_or(&[0; 16]);
        let matches = equal_mask(bucket, key) & ((1 << LANES) - 1);
        let lane = (matches | 1 << (LANES - 1)).trailing_zeros() as usize;
        let (prob, backoff) = shape::values(bucket, LANES, lane);
        let node = (index * 8 + lane) as u32 | if matches == 0 { NONE } else { 0 };
        (Entry { node, label, prob, backoff }, (matches == 0) & (bucket[LANES] & shape::filter_bit(key) != 0))
    }

    #[inline(always)]
    fn find<const LANES: usize>(&self, parent: u32, word: WordId) -> Option<Entry> {
        let (home, key) = self.shape.place(parent, word);
        for step in 0..self.shape.group {
            if let (entry, false) = self.look::<LANES>(home ^ step, key, word) {
                return (entry.node != NONE).then_some(entry);
            }
        }
        None
    }

    #[inline(always)]
    fn find_all<const LANES: usize>(&self, probes: &mut [Probe]) {
        // Until a probe is answered, its node holds its home bucket and its probability its key.
        let start = |Probe { entry, .. }: &mut Probe| {
            let (home, key) = self.shape.place(entry.node, entry.label);
            prefetch(&self.buckets, home);
            (entry.node, entry.prob) = (home as u32, f32::from_bits(key));
        };
        probes.iter_mut().take(AHEAD).for_each(start);
        let mut waiting = [[0; 3]; GROUP];
        for first in (0..probes.len()).step_by(GROUP) {
            let mut count = 0;
            for index in first..probes.len().min(first + GROUP) {
                if let Some(ahead) = probes.get_mut(index + AHEAD) {
                    start(ahead);
                }
                let entry = &mut probes[index].entry;
                let (home, key) = (entry.node, entry.prob.to_bits());
                let unanswered;
                (*entry, unanswered) = self.look::<LANES>(home as usize, key, entry.label);
                prefetch(&self.buckets, home as usize ^ usize::from(unanswered));
                waiting[count % GROUP] = [index as u32, home, key];
                count += usize::from(unanswered);
            }
            for step in 1..self.shape.group {
                if count == 0 {
                    break;
                }
                for at in 0..std::mem::take(&mut count) {
                    let [index, home, key] = waiting[at % GROUP];
                    let entry = &mut probes[index as usize].entry;
                    let unanswered;
                    (*entry, unanswered) = self.look::<LANES>(home as usize ^ step, key, entry.label);
                    prefetch(&self.buckets, home as usize ^ (step + usize::from(unanswered)));
                    waiting[count % GROUP] = [index, home, key];
                    count += usize::from(unanswered);
                }
            }
        }
    }
}

impl Layout for Fast {
    #[inline(always)]
    fn order(&self) -> usize {
        self.tables.len() + 1
    }

    #[inline(always)]
    fn unigram(&self, word: WordId) -> Entry {
        Entry::unigram(&self.unigrams, word)
    }

    #[inline(always)]
    fn find(&self, level: usize, parent: u32, label: u32) -> Option<Entry> {
        match &self.tables[level - 1] {
            table if table.shape.lanes == TOP_LANES => table.find::<TOP_LANES>(parent, label),
            table => table.find::<MIDDLE_LANES>(parent, label),
        }
    }

    #[inline(always)]
    fn backoff(&self, level: usize, node: u32) -> f32 {
        if level == 0 {
            return self.unigram(node).backoff;
        }
        let bucket = self.tables[level - 1].buckets.get(node as usize / 8);
        bucket.map_or(DEAD_END, |bucket| shape::values(bucket, MIDDLE_LANES, node as usize % 8).1)
    }

    #[inline(always)]
    fn find_all(&self, level: usize, probes: &mut [Probe]) {
        match &self.tables[level - 1] {
            table if table.shape.lanes == TOP_LANES => table.find_all::<TOP_LANES>(probes),
            table => table.find_all::<MIDDLE_LANES>(probes),
        }
    }
}

impl Fast {
    pub fn write<'a>(&'a self, contents: &mut Contents<'a>) {
        contents.add("unigrams", &self.unigrams);
        for (order, table) in (2..).zip(&self.tables) {
            contents.add(&format!("order{order}.buckets"), &table.buckets);
        }
    }

    pub fn read(file: &ModelFile, order: usize) -> Result<Self> {
        let mut fast = Self { unigrams: file.array("unigrams")?, tables: Vec::new() };
        for length in 2..=order {
            let buckets: Array<Bucket> = file.array(&format!("order{length}.buckets"))?;
            let shape = fast.next_shape(length == order).with_buckets(buckets.len());
            fast.tables
                .push(Table { shape: shape.ok_or_else(|| Error::damaged("a table's size"))?, buckets });
        }
        Ok(fast)
    }

    /// The shape of the level above the last, still without buckets.
    fn next_shape(&self, top: bool) -> Shape {
        let parents = self.tables.last().map_or(self.unigrams.len(), |table| table.buckets.len() * 8);
        Shape::new(parents, self.unigrams.len(), if top { TOP_LANES } else { MIDDLE_LANES })
    }
}
