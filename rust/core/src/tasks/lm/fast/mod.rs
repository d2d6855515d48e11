//! The fast layout: a hash table for each level, with one cache line to a look-up.
//!
//! An n-gram is identified by its prefix's node and its last word. That pair is hashed reversibly;
//! the high bits choose a home bucket and the low 31 are stored as the key. Together they give the pair back,
//! so a look-up is never fooled by a collision, and the n-grams can be listed again.
//!
//! A full bucket passes an n-gram on to `bucket ^ 1`, `bucket ^ 2` and so on within an aligned
//! group, and notes that in a filter of 32 bits, so that most misses end at the first bucket.

mod build;
mod shape;
mod unpack;

use std::hint::select_unpredictable;
use std::ops::Range;

pub use build::BuiltFast;
use shape::{Bucket, MIDDLE_LANES, Shape, TOP_LANES};

use super::layout::{DEAD_END, Entry, Layout, PendingLookup, Weights, unigram};
use super::trie::NONE;
use crate::base::runtime::cpu::{equal_mask, prefetch};
use crate::base::store::{Array, Contents, ModelFile};
use crate::text::WordId;
use crate::{Error, Result};

/// Look-ups whose buckets are fetched in one burst. A prefetch that misses the TLB holds up the
/// instructions after it, so prefetches overlap only if they stand close together.
const PREFETCH_GROUP: usize = 32;

#[derive(Clone)]
pub struct Fast {
    unigrams: Array<Weights>,
    /// From level 1 up.
    tables: Vec<Table>,
}

#[derive(Clone)]
struct Table {
    shape: Shape,
    buckets: Array<Bucket>,
}

/// Sets `entry` to what bucket number `index` holds for `key`, and returns whether the search must go on.
#[inline(always)]
fn search_bucket<const LANES: usize>(buckets: &[Bucket], index: u32, key: u32, entry: &mut Entry) -> bool {
    let Some(bucket) = buckets.get(index as usize) else {
        entry.node = NONE;
        return false;
    };
    let lane = (equal_mask(bucket, key) | 1 << LANES).trailing_zeros();
    let missed = lane == LANES as u32;
    Weights { prob: entry.prob, backoff: entry.backoff } = shape::weights(bucket, LANES, lane as usize);
    entry.node = select_unpredictable(missed, NONE, index * 8 + lane);
    missed & (bucket[LANES] & shape::filter_bit(key) != 0)
}

impl Table {
    #[inline(always)]
    fn find<const LANES: usize>(&self, parent: u32, word: WordId) -> Option<Entry> {
        let (home, key) = self.shape.home_and_key(parent, word);
        let mut entry = Entry { label: word, ..Entry::default() };
        for step in 0..self.shape.group as u32 {
            if !search_bucket::<LANES>(&self.buckets, home ^ step, key, &mut entry) {
                break;
            }
        }
        (entry.node != NONE).then_some(entry)
    }

    #[inline(always)]
    fn find_all<const LANES: usize>(&self, entries: &mut [Entry], scratch: &mut [PendingLookup]) {
        let shape = self.shape;
        let buckets = &*self.buckets;
        for (row, entry) in scratch.iter_mut().zip(&*entries) {
            (row.home, row.key) = shape.home_and_key(entry.node, entry.label);
        }
        let fetch = |scratch: &[PendingLookup], first: usize| {
            for row in scratch.get(first..scratch.len().min(first + PREFETCH_GROUP)).unwrap_or_default() {
                prefetch(buckets, row.home as usize);
            }
        };
        let fetch_again = |scratch: &[PendingLookup], waiting: Range<usize>, step: u32| {
            for row in &scratch[waiting] {
                prefetch(buckets, (scratch[row.unanswered as usize].home ^ step) as usize);
            }
        };
        fetch(scratch, 0);
        let mut waiting = 0;
        for (first, entries) in (0..).step_by(PREFETCH_GROUP).zip(entries.chunks_mut(PREFETCH_GROUP)) {
            fetch(scratch, first + PREFETCH_GROUP);
            let before = waiting;
            for (index, entry) in (first..).zip(entries) {
                let PendingLookup { home, key, .. } = scratch[index];
                scratch[waiting].unanswered = index as u32;
                waiting += usize::from(search_bucket::<LANES>(buckets, home, key, entry));
            }
            fetch_again(scratch, before..waiting, 1);
        }
        for step in 1..shape.group as u32 {
            for slot in 0..std::mem::take(&mut waiting) {
                let index = scratch[slot].unanswered;
                let PendingLookup { home, key, .. } = scratch[index as usize];
                scratch[waiting].unanswered = index;
                waiting += usize::from(search_bucket::<LANES>(
                    buckets,
                    home ^ step,
                    key,
                    &mut entries[index as usize],
                ));
            }
            if waiting == 0 {
                break;
            }
            fetch_again(scratch, 0..waiting, step + 1);
        }
    }
}

impl Layout for Fast {
    #[inline(always)]
    fn prefetch(&self, level: usize, parent: u32, word: WordId) {
        let table = &self.tables[level - 1];
        let (home, _) = table.shape.home_and_key(parent, word);
        prefetch(&table.buckets, home as usize);
    }

    #[inline(always)]
    fn order(&self) -> usize {
        self.tables.len() + 1
    }

    #[inline(always)]
    fn unigrams(&self) -> &[Weights] {
        &self.unigrams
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
            return unigram(&self.unigrams, node).backoff;
        }
        let bucket = self.tables[level - 1].buckets.get(node as usize / 8);
        bucket.map_or(DEAD_END, |bucket| shape::weights(bucket, MIDDLE_LANES, node as usize % 8).backoff)
    }

    #[inline(always)]
    fn find_all(&self, level: usize, entries: &mut [Entry], scratch: &mut [PendingLookup]) {
        match &self.tables[level - 1] {
            table if table.shape.lanes == TOP_LANES => table.find_all::<TOP_LANES>(entries, scratch),
            table => table.find_all::<MIDDLE_LANES>(entries, scratch),
        }
    }
}

impl Fast {
    pub fn write<'a>(&'a self, contents: &mut Contents<'a>) {
        contents.add("unigrams", &self.unigrams);
        for (order, table) in (2..).zip(&self.tables) {
            contents.add(&table_name(order), &table.buckets);
        }
    }

    pub fn read(file: &ModelFile, order: usize) -> Result<Self> {
        let mut fast = Self { unigrams: file.array("unigrams")?, tables: Vec::new() };
        for length in 2..=order {
            let buckets: Array<Bucket> = file.array(&table_name(length))?;
            let shape = next_shape(
                fast.tables.last().map(|table| &table.shape),
                fast.unigrams.len(),
                length == order,
            )
            .with_buckets(buckets.len());
            fast.tables
                .push(Table { shape: shape.ok_or_else(|| Error::damaged("a table's size"))?, buckets });
        }
        Ok(fast)
    }
}

fn table_name(order: usize) -> String {
    format!("order{order}.buckets")
}

/// The shape of the table above the one `below`, or above the unigrams, still without buckets.
fn next_shape(below: Option<&Shape>, words: usize, is_top: bool) -> Shape {
    Shape::new(
        below.map_or(words, |below| below.buckets * 8),
        words,
        if is_top { TOP_LANES } else { MIDDLE_LANES },
    )
}
