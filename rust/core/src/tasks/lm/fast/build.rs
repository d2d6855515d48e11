//! Fills the tables of the fast layout from a trie.
//!
//! The order of insertion within a group follows from the trie alone. Groups do not affect each other, so
//! threads can take any ranges of them and the bytes stay the same.

use crate::base::runtime::parallel::prelude::*;

use super::shape::{Bucket, Shape, TOP_LANES, filter_bit};
use super::{Fast, Table};
use crate::base::error::option;
use crate::base::runtime::cpu::{equal_mask, prefetch};
use crate::base::runtime::{Buffer, Job, split_lengths};
use crate::tasks::lm::trie::{BackoffTrie, Level, Span};
use crate::{Error, Result};

/// The share of lanes that are used, in percent.
const LOAD_PERCENT: usize = 78;
/// Insertions whose buckets are fetched together.
const PREFETCH_GROUP: usize = 32;

/// An n-gram on its way into the table.
#[derive(Clone, Copy)]
struct Insertion {
    /// The home bucket within the shard; after the insertion, the n-gram's node.
    place: u32,
    key: u32,
    prob: f32,
    backoff: f32,
    /// The n-gram's index in its span.
    index: u32,
}

impl Fast {
    /// Frees each level of `model` once it is copied.
    pub fn new(mut model: BackoffTrie, job: &Job) -> Result<Self> {
        let order = model.trie.order();
        let words = model.trie.size(0);
        job.begin("indexing", model.trie.sizes().iter().skip(1).sum());
        let mut fast = Self { unigrams: model.unigrams().into(), tables: Vec::new() };
        let mut parents = job.copy(&model.trie.levels[0].words[..words])?;
        for level in 1..order {
            let empty_shape = fast.next_shape(level + 1 == order);
            let size = model.trie.size(level);
            let mut nodes = job.buffer(if level + 1 == order { 0 } else { size })?;
            let mut min_buckets = (size * 100).div_ceil(empty_shape.lanes * LOAD_PERCENT);
            let table = loop {
                let shape = empty_shape.with_min_buckets(min_buckets).ok_or_else(|| {
                    Error::Input(format!(
                        "{size} n-grams of one order are too many; raise {}",
                        option("min_count")
                    ))
                })?;
                let mut buckets = job.buffer(shape.buckets)?;
                if fill(&model, level, &parents, shape, &mut buckets, &mut nodes, job)? {
                    break Table { shape, buckets: buckets.into() };
                }
                min_buckets = shape.buckets + shape.buckets.div_ceil(4);
            };
            fast.tables.push(table);
            parents = nodes;
            model.trie.levels[level - 1] = Level::default();
            model.trie.levels[level].words = Buffer::default();
            (model.probs[level], model.backoffs[level]) = Default::default();
        }
        Ok(fast)
    }
}

/// Inserts a level, and records each n-gram's node unless `nodes` is empty. Returns false if a group overflows.
fn fill(
    model: &BackoffTrie,
    level: usize,
    parents: &[u32],
    shape: Shape,
    buckets: &mut [Bucket],
    nodes: &mut [u32],
    job: &Job,
) -> Result<bool> {
    let threads = rayon::current_num_threads();
    let shard_bits = shape.buckets.div_ceil(4 * threads).max(shape.group).next_power_of_two().ilog2();
    let shards = shape.buckets.div_ceil(1 << shard_bits);
    let spans = model.trie.spans(level);
    let keep = usize::from(!nodes.is_empty());
    let mut nodes = split_lengths(nodes, spans.iter().map(|span| span.children.len() * keep));
    let wave = 8 * threads;
    let mut lists = vec![vec![Vec::new(); shards]; wave];
    for (spans, nodes) in spans.chunks(wave).zip(nodes.chunks_mut(wave)) {
        let lists = &mut lists[..spans.len()];
        let distribute = |(lists, span): (&mut Vec<Vec<Insertion>>, &Span)| {
            lists.iter_mut().for_each(Vec::clear);
            let words = &model.trie.levels[level].words;
            let probs = &model.probs[level];
            for (index, parent) in model.trie.parents(level, span).into_iter().enumerate() {
                let child = span.children.start + index;
                let (home, key) = shape.home_and_key(parents[parent as usize], words[child]);
                let prob = probs[child];
                let backoff = model.backoffs[level].get(child).copied().unwrap_or(0.0);
                let place = home & ((1 << shard_bits) - 1);
                lists[home as usize >> shard_bits].push(Insertion {
                    place,
                    key,
                    prob,
                    backoff,
                    index: index as u32,
                });
            }
        };
        lists.par_iter_mut().zip(spans).for_each(distribute);

        let mut by_shard: Vec<Vec<&mut Vec<Insertion>>> = (0..shards).map(|_| Vec::new()).collect();
        for (shard, list) in lists.iter_mut().flat_map(|lists| lists.iter_mut().enumerate()) {
            by_shard[shard].push(list);
        }
        let work = buckets.par_chunks_mut(1 << shard_bits).zip(by_shard).enumerate().with_max_len(1);
        if !work.all(|(shard, (buckets, lists))| {
            lists.into_iter().all(|insertions| insert(insertions, buckets, shard << shard_bits, shape))
        }) {
            return Ok(false);
        }

        lists.par_iter().zip(nodes).filter(|(_, nodes)| !nodes.is_empty()).for_each(|(lists, nodes)| {
            for insertion in lists.iter().flatten() {
                nodes[insertion.index as usize] = insertion.place;
            }
        });
        job.advance(spans.iter().map(|span| span.children.len()).sum())?;
    }
    Ok(true)
}

/// Inserts into the shard that starts at bucket `base`: first all the n-grams that fit in their home bucket,
/// then those that fit one step on, and so on. Returns whether all were inserted.
fn insert(
    insertions: &mut [Insertion],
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
                prefetch(buckets, (insertions[index as usize].place ^ step) as usize);
            }
            for slot in first..waiting.len().min(first + PREFETCH_GROUP) {
                let insertion = &mut insertions[waiting[slot] as usize];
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
