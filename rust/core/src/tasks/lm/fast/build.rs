//! Fills the tables of the fast layout from a trie.
//!
//! The order of insertion within a group follows from the trie alone. Groups do not affect each other, so a
//! table can be built in any ranges of them, on threads or one after another, and the bytes stay the same.

use super::shape::{Bucket, Shape, TOP_LANES, filter_bit};
use super::{Fast, Table, next_shape, table_name};
use crate::base::error::option;
use crate::base::runtime::cpu::{equal_mask, prefetch};
use crate::base::runtime::parallel::prelude::*;
use crate::base::runtime::{IndexParts, Job, Routed, Spillable};
use crate::base::store::{Array, Contents};
use crate::tasks::lm::layout::Weights;
use crate::tasks::lm::trie::{BackoffTrie, Span};
use crate::{Error, Result};

/// The share of lanes that are used, in percent.
const LOAD_PERCENT: usize = 78;
/// Insertions whose buckets are fetched together.
const PREFETCH_GROUP: usize = 32;

/// An n-gram on its way into the table.
#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
struct Insertion {
    /// The home bucket, at first in the table and then in its shard; after the insertion, the n-gram's node.
    place: u32,
    key: u32,
    prob: f32,
    backoff: f32,
    /// The number of the n-gram's span. Spans are inserted one after another.
    span: u32,
}

/// An insertion in the list of its shard, with its place among the queries of its cell.
#[derive(Clone, Copy)]
struct Waiting {
    insertion: Insertion,
    index: u32,
}

/// The fast layout, wherever its tables were built.
pub struct BuiltFast {
    unigrams: Vec<Weights>,
    tables: Vec<(Shape, Spillable<Bucket>)>,
}

impl BuiltFast {
    /// Frees each level of `model` once it is copied.
    pub fn new(mut model: BackoffTrie, job: &Job) -> Result<Self> {
        let (order, words) = (model.trie.order(), model.trie.size(0));
        // A table is about as large as the level that it replaces, but the two are there together. One that does
        // not fit in memory needs its insertions on disk too.
        let largest = model.trie.sizes().into_iter().max().unwrap_or(0);
        let table_bytes = largest * size_of::<Bucket>() * 100 / (TOP_LANES * LOAD_PERCENT);
        let routed = if table_bytes > job.working_bytes() { largest } else { 0 };
        job.workspace().require_space(table_bytes + routed * (size_of::<Insertion>() + size_of::<u16>()))?;
        job.begin("indexing", model.trie.higher_ngrams());
        let mut built = Self { unigrams: model.unigrams()?, tables: Vec::new() };
        let mut parents = Spillable::of(&model.trie.words[0].read_all()?, job)?;
        for level in 1..order {
            let empty_shape =
                next_shape(built.tables.last().map(|(shape, _)| shape), words, level + 1 == order);
            let size = model.trie.size(level);
            let mut nodes = job.spillable(if level + 1 == order { 0 } else { size })?;
            let mut min_buckets = (size * 100).div_ceil(empty_shape.lanes * LOAD_PERCENT);
            loop {
                let shape = empty_shape.with_min_buckets(min_buckets).ok_or_else(|| {
                    Error::Input(format!(
                        "{size} n-grams of one order are too many; raise {}",
                        option("min_count")
                    ))
                })?;
                if let Some(buckets) = fill(&model, level, &parents, shape, &mut nodes, job)? {
                    built.tables.push((shape, buckets));
                    break;
                }
                min_buckets = shape.buckets + shape.buckets.div_ceil(4);
            }
            parents = nodes;
            model.discard(level);
        }
        Ok(built)
    }

    /// The layout for queries.
    pub fn open(self, job: &Job) -> Result<Fast> {
        let table = |(shape, buckets)| Ok(Table { shape, buckets: Array::of_spillable(buckets, job)? });
        Ok(Fast {
            unigrams: self.unigrams.into(),
            tables: self.tables.into_iter().map(table).collect::<Result<_>>()?,
        })
    }

    /// Adds what [`Fast::write`] would.
    pub fn write<'a>(&'a self, contents: &mut Contents<'a>) {
        contents.add("unigrams", &self.unigrams);
        (2..)
            .zip(&self.tables)
            .for_each(|(order, (_, buckets))| contents.add_spillable(&table_name(order), buckets));
    }
}

/// The table of a level, unless a group overflows. Records each n-gram's node, unless `nodes` is empty.
fn fill(
    model: &BackoffTrie,
    level: usize,
    parents: &Spillable<u32>,
    shape: Shape,
    nodes: &mut Spillable<u32>,
    job: &Job,
) -> Result<Option<Spillable<Bucket>>> {
    let mut buckets = job.spillable(shape.buckets)?;
    let parts = IndexParts::of(&buckets, shape.group, job);
    let spans = model.trie.spans(level)?;
    let ask = |number: usize| {
        let (span, children) = (&spans[number], || spans[number].children.clone());
        let (words, probs) =
            (model.trie.words[level].read(children())?, model.probs[level].read(children())?);
        let backoffs = &*model.backoffs[level].read(children())?;
        let insertion = |(child, ((parent, &word), &prob))| {
            let (place, key) = shape.home_and_key(parent, word);
            let backoff = backoffs.get::<usize>(child).copied().unwrap_or(0.0);
            Insertion { place, key, prob, backoff, span: number as u32 }
        };
        let parents = model.trie.of_parents(level, span, parents)?;
        Ok(parents.into_iter().zip(&*words).zip(&*probs).enumerate().map(insertion).collect())
    };
    let routed = Routed::new(
        Span::children_of(&spans),
        &ask,
        parts.ranges.len(),
        |insertion| parts.part_of(insertion.place),
        job,
    )?;
    for (part, range) in parts.ranges.iter().enumerate() {
        job.workspace().trim_heap();
        let filler = PartFiller { routed: &routed, part, first_bucket: range.start, shape };
        if !buckets.part(range.clone()).fill(|buckets| filler.fill(buckets, nodes, job))? {
            return Ok(None);
        }
    }
    routed.restore(nodes, job).map(|()| Some(buckets))
}

/// Fills the range of buckets that is in memory. Threads take its shards.
struct PartFiller<'a> {
    routed: &'a Routed<'a, Insertion>,
    part: usize,
    first_bucket: usize,
    shape: Shape,
}

impl PartFiller<'_> {
    /// Returns false if a group overflows.
    fn fill(&self, buckets: &mut [Bucket], nodes: &mut Spillable<u32>, job: &Job) -> Result<bool> {
        let Self { routed, part, first_bucket, shape } = *self;
        let threads = rayon::current_num_threads();
        let shard_bits = buckets.len().div_ceil(4 * threads).max(shape.group).next_power_of_two().ilog2();
        let shards = buckets.len().div_ceil(1 << shard_bits);
        let mut lists = vec![vec![Vec::new(); shards]; 6 * threads];
        for first_block in (0..routed.blocks()).step_by(lists.len()) {
            let blocks = first_block..routed.blocks().min(first_block + lists.len());
            let lists = &mut lists[..blocks.len()];
            lists.par_iter_mut().zip(blocks.clone()).try_for_each(|(lists, block)| {
                lists.iter_mut().for_each(Vec::clear);
                routed.with_queries(block, part, |insertions| {
                    for (index, insertion) in (0..).zip(insertions) {
                        let home = insertion.place - first_bucket as u32;
                        let insertion = Insertion { place: home & ((1 << shard_bits) - 1), ..*insertion };
                        lists[home as usize >> shard_bits].push(Waiting { insertion, index });
                    }
                    job.advance(insertions.len())
                })
            })?;

            let mut by_shard: Vec<Vec<&mut Vec<Waiting>>> = (0..shards).map(|_| Vec::new()).collect();
            for (shard, list) in lists.iter_mut().flat_map(|lists| lists.iter_mut().enumerate()) {
                by_shard[shard].push(list);
            }
            let work = buckets.par_chunks_mut(1 << shard_bits).zip(by_shard).enumerate().with_max_len(1);
            if !work.all(|(shard, (buckets, lists))| {
                let mut spans = lists.into_iter().flat_map(|list| by_span(list));
                spans.all(|insertions| {
                    insert(insertions, buckets, first_bucket + (shard << shard_bits), shape)
                })
            }) {
                return Ok(false);
            }

            if !nodes.is_empty() {
                let cells = nodes.parts(blocks.map(|block| routed.cell(block, part)));
                lists.par_iter().zip(cells).try_for_each(|(lists, cell)| {
                    cell.fill(|nodes| {
                        lists
                            .iter()
                            .flatten()
                            .for_each(|done| nodes[done.index as usize] = done.insertion.place);
                        Ok(())
                    })
                })?;
            }
        }
        Ok(true)
    }
}

/// The runs of `list` that come from one span each.
fn by_span(mut list: &mut [Waiting]) -> impl Iterator<Item = &mut [Waiting]> {
    std::iter::from_fn(move || {
        let span = list.first()?.insertion.span;
        let len = list.partition_point(|waiting| waiting.insertion.span == span);
        list.split_off_mut(..len)
    })
}

/// Inserts into the shard that starts at bucket `base`: first all the n-grams that fit in their home bucket,
/// then those that fit one step on, and so on. Returns whether all were inserted.
fn insert(
    insertions: &mut [Waiting],
    buckets: &mut [Bucket],
    base: usize,
    Shape { lanes, group, .. }: Shape,
) -> bool {
    let mut waiting: Vec<u32> = (0..insertions.len() as u32).collect();
    for step in 0..group as u32 {
        let mut still_waiting = 0;
        for first in (0..waiting.len()).step_by(PREFETCH_GROUP) {
            let ahead = if first == 0 { 0 } else { first + PREFETCH_GROUP };
            for &index in
                waiting.get(ahead..waiting.len().min(first + 2 * PREFETCH_GROUP)).unwrap_or_default()
            {
                prefetch(buckets, (insertions[index as usize].insertion.place ^ step) as usize);
            }
            for slot in first..waiting.len().min(first + PREFETCH_GROUP) {
                let insertion = &mut insertions[waiting[slot] as usize].insertion;
                let bucket_index = (insertion.place ^ step) as usize;
                let bucket = &mut buckets[bucket_index];
                let lane = equal_mask(bucket, 0).trailing_zeros() as usize;
                if lane < lanes {
                    bucket[lane] = insertion.key;
                    bucket[lanes + 1 + lane] = insertion.prob.to_bits();
                    if lanes != TOP_LANES {
                        bucket[2 * lanes + 1 + lane] = insertion.backoff.to_bits();
                    }
                    insertion.place = ((base + bucket_index) * 8 + lane) as u32;
                } else {
                    bucket[lanes] |= filter_bit(insertion.key);
                    waiting[still_waiting] = waiting[slot];
                    still_waiting += 1;
                }
            }
        }
        waiting.truncate(still_waiting);
        if waiting.is_empty() {
            break;
        }
    }
    waiting.is_empty()
}
