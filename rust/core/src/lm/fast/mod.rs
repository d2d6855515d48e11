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

use std::hint::select_unpredictable;

use shape::{Bucket, MIDDLE_LANES, Shape, TOP_LANES};

use super::layout::{DEAD_END, Entry, Layout};
use super::trie::NONE;
use crate::run::cpu::{equal_mask, prefetch};
use crate::store::{Array, Contents, ModelFile};
use crate::text::WordId;
use crate::{Error, Result};

/// Look-ups whose buckets are fetched together.
const GROUP: usize = 32;
/// Look-ups whose second buckets are.
const ROUND: usize = 8 * GROUP;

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

/// What bucket number `index` holds for `key`, and whether the search must go on.
#[inline(always)]
fn look<const LANES: usize>(buckets: &[Bucket], index: u32, key: u32, entry: &mut Entry) -> bool {
    let Some(bucket) = buckets.get(index as usize) else {
        entry.node = NONE;
        return false;
    };
    let lane = (equal_mask(bucket, key) | 1 << LANES).trailing_zeros();
    let missed = lane == LANES as u32;
    (entry.prob, entry.backoff) = shape::values(bucket, LANES, lane as usize);
    entry.node = select_unpredictable(missed, NONE, index * 8 + lane);
    missed & (bucket[LANES] & shape::filter_bit(key) != 0)
}

impl Table {
    #[inline(always)]
    fn find<const LANES: usize>(&self, parent: u32, word: WordId) -> Option<Entry> {
        let ((home, key), mut entry) =
            (self.shape.place(parent, word), Entry { label: word, ..Entry::default() });
        for step in 0..self.shape.group as u32 {
            if !look::<LANES>(&self.buckets, home ^ step, key, &mut entry) {
                break;
            }
        }
        (entry.node != NONE).then_some(entry)
    }

    #[inline(always)]
    fn find_all<const LANES: usize>(&self, entries: &mut [Entry]) {
        let (shape, buckets) = (self.shape, &*self.buckets);
        let (mut places, mut waiting) = ([(0, 0); ROUND], [0_u8; ROUND]);
        for entries in entries.chunks_mut(ROUND) {
            let places = &mut places[..entries.len()];
            for (place, entry) in places.iter_mut().zip(&*entries) {
                *place = shape.place(entry.node, entry.label);
            }
            let fetch = |first: usize| {
                for &(home, _) in places.iter().skip(first).take(GROUP) {
                    prefetch(buckets, home as usize);
                }
            };
            fetch(0);
            let mut count = 0;
            for (first, entries) in (0..).step_by(GROUP).zip(entries.chunks_mut(GROUP)) {
                fetch(first + GROUP);
                for (index, (entry, &(home, key))) in (first..).zip(entries.iter_mut().zip(&places[first..]))
                {
                    let unanswered = look::<LANES>(buckets, home, key, entry);
                    waiting[count % ROUND] = index as u8;
                    count += usize::from(unanswered);
                }
            }
            for step in 1..shape.group as u32 {
                if count == 0 {
                    break;
                }
                for &index in &waiting[..count] {
                    prefetch(buckets, (places[usize::from(index)].0 ^ step) as usize);
                }
                for at in 0..std::mem::take(&mut count) {
                    let index = waiting[at % ROUND];
                    let ((home, key), entry) = (places[usize::from(index)], &mut entries[usize::from(index)]);
                    waiting[count % ROUND] = index;
                    count += usize::from(look::<LANES>(buckets, home ^ step, key, entry));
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
    fn find_all(&self, level: usize, entries: &mut [Entry]) {
        match &self.tables[level - 1] {
            table if table.shape.lanes == TOP_LANES => table.find_all::<TOP_LANES>(entries),
            table => table.find_all::<MIDDLE_LANES>(entries),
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
