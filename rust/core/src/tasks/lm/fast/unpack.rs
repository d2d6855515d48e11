//! Lists the n-grams of the fast layout as a trie again.
//!
//! A table is scanned for the parent of each n-gram, and once more to bring each to its parent's place.

use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;

use super::shape::weights;
use super::{Fast, Table};
use crate::base::runtime::cpu::prefetch;
use crate::base::runtime::parallel::prelude::*;
use crate::base::runtime::{
    Buffer, Job, Routed, Spillable, atomic, gather, ranges_from, scatter, split_lengths, steps, tally,
};
use crate::base::store::Mapping;
use crate::tasks::lm::layout::Weights;
use crate::tasks::lm::trie::{BackoffTrie, Span};
use crate::{Error, Result};

/// Buckets in one piece of parallel work: a whole number of groups.
const PIECE: usize = 1 << 12;

/// What the trie keeps of an n-gram, and its node in the table.
#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
struct Listed {
    word: u32,
    node: u32,
    weights: Weights,
}

/// An n-gram as a scan of its table finds it.
#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
struct Scanned {
    /// The node of its prefix in the table below, and later the prefix's index in the trie.
    parent: u32,
    listed: Listed,
}

impl Fast {
    pub fn unpack(&self, job: &Job) -> Result<BackoffTrie> {
        let mut model = BackoffTrie::from_unigrams(&self.unigrams, job)?;
        // For each node of the level below, its index in the trie plus one.
        let mut indices = Spillable::of(&(1..=self.unigrams.len() as u32).collect::<Vec<_>>(), job)?;
        for (level, table) in (1..).zip(&self.tables) {
            let scan = Scan::new(table, job)?;
            let ask = |piece| scan.map(piece, job, |scanned| scanned.parent);
            let parents = gather(&std::mem::take(&mut indices), scan.places.clone(), &ask, job)?;
            if parents.count(job, |parent| parent == 0)? > 0 {
                return Err(Error::damaged("an n-gram has no prefix"));
            }
            let is_top = level == self.tables.len();
            job.begin("unpacking", if is_top { 2 } else { 3 } * parents.len());
            model.push_level(starts_of(&parents, model.trie.size(level - 1), job)?);
            let nodes = scan.fill_level(&mut model, &parents, is_top, job)?;
            drop(parents);

            indices = job.spillable(if is_top { 0 } else { table.buckets.len() * 8 })?;
            let chunks = nodes.chunks();
            let ask = |unit: usize| {
                let numbers = chunks[unit].start as u32 + 1..;
                Ok(nodes
                    .read(chunks[unit].clone())?
                    .iter()
                    .zip(numbers)
                    .map(|(&node, number)| [node, number])
                    .collect())
            };
            scatter(&mut indices, chunks.clone(), &ask, job, |index, &[_, number]| {
                index[0].store(number, Relaxed);
            })?;
        }
        Ok(model)
    }
}

/// Where the children of each of so many n-grams start, given the index plus one of each child's parent.
fn starts_of(parents: &Spillable<u32>, size: usize, job: &Job) -> Result<Spillable<u32>> {
    let (mut starts, chunks) = (job.spillable(size + 1)?, parents.chunks());
    let ask = |unit: usize| Ok(parents.read(chunks[unit].clone())?.iter().map(|&parent| [parent]).collect());
    tally(&mut starts, chunks.clone(), &ask, job)?;
    let mut total = 0;
    for chunk in starts.chunks() {
        starts.part(chunk).update(|counts| {
            for count in counts {
                total += *count;
                *count = total;
            }
            job.check()
        })?;
    }
    Ok(starts)
}

/// The n-grams of a table, in the order of its buckets.
struct Scan<'a> {
    table: &'a Table,
    /// The buckets of each piece, and the places of its n-grams in that order.
    pieces: Vec<Range<usize>>,
    places: Vec<Range<usize>>,
}

impl<'a> Scan<'a> {
    fn new(table: &'a Table, job: &Job) -> Result<Self> {
        let pieces = steps(table.buckets.len(), PIECE);
        let count = |piece: &Range<usize>| {
            let keys = table.buckets[piece.clone()].iter().flat_map(|bucket| &bucket[..table.shape.lanes]);
            let count = keys.filter(|&&key| key != 0).count();
            Mapping::release(&table.buckets[piece.clone()], job);
            job.check().map(|()| count)
        };
        let places = ranges_from(0, pieces.par_iter().map(count).collect::<Result<Vec<_>>>()?);
        Ok(Self { table, pieces, places })
    }

    /// What `keep` takes from each n-gram of a piece.
    #[inline(always)]
    fn map<T>(&self, piece: usize, job: &Job, keep: impl Fn(Scanned) -> T) -> Result<Vec<T>> {
        let (shape, mut kept) = (self.table.shape, Vec::with_capacity(self.places[piece].len()));
        for first in self.pieces[piece].clone().step_by(shape.group) {
            let floor = shape.floor(first);
            for (number, bucket) in (first..).zip(&self.table.buckets[first..first + shape.group]) {
                for (lane, &key) in bucket[..shape.lanes].iter().enumerate().filter(|&(_, &key)| key != 0) {
                    let (parent, word) = shape.decode(floor, key);
                    let listed = Listed {
                        word,
                        node: (number * 8 + lane) as u32,
                        weights: weights(bucket, shape.lanes, lane),
                    };
                    kept.push(keep(Scanned { parent: parent as u32, listed }));
                }
            }
        }
        Mapping::release(&self.table.buckets[self.pieces[piece].clone()], job);
        if kept.len() == self.places[piece].len() {
            Ok(kept)
        } else {
            Err(Error::damaged("it changed while it was read"))
        }
    }

    /// Fills the last level of `model`, whose starts are known. Returns each n-gram's node, unless `is_top`.
    fn fill_level(
        &self,
        model: &mut BackoffTrie,
        parents: &Spillable<u32>,
        is_top: bool,
        job: &Job,
    ) -> Result<Spillable<u32>> {
        let (level, size) = (model.trie.order() - 1, parents.len());
        let lower_size = if is_top { 0 } else { size };
        let (mut words, mut probs) = (job.spillable(size)?, job.spillable(size)?);
        let (mut backoffs, mut nodes) = (job.spillable(lower_size)?, job.spillable(lower_size)?);
        let spans = model.trie.spans(level)?;
        let groups = Span::groups(&spans, size_of::<Listed>(), job);
        let parts: Vec<Span> = groups.iter().map(|group| Span::covering(&spans[group.clone()])).collect();
        let ask = |piece: usize| {
            let mut scanned = self.map(piece, job, |scanned| scanned)?;
            scanned
                .iter_mut()
                .zip(&*parents.read(self.places[piece].clone())?)
                .for_each(|(scanned, parent)| scanned.parent = parent - 1);
            Ok(scanned)
        };
        let part_of =
            |scanned: &Scanned| parts.partition_point(|part| part.parents.end <= scanned.parent as usize);
        let routed = Routed::new(self.places.clone(), &ask, parts.len(), part_of, job)?;
        for (part, (whole, group)) in parts.iter().zip(groups).enumerate() {
            let mut listed = by_parent(&routed, part, whole, &model.trie.starts[level - 1], job)?;
            let spans = &spans[group];
            let targets = || Span::children_of(spans);
            let columns = words.parts(targets()).into_par_iter().zip(probs.parts(targets()));
            let columns = columns.zip(backoffs.parts(targets())).zip(nodes.parts(targets()));
            let listed = split_lengths(&mut listed, spans.iter().map(|span| span.children.len()));
            columns.zip(listed).zip(spans).try_for_each(
                |(((((mut words, mut probs), mut backoffs), mut nodes), listed), span)| {
                    for family in span.families(&model.trie.starts_of(level, span)?) {
                        listed[family].sort_unstable_by_key(|ngram| (ngram.word, ngram.node));
                    }
                    words.blank().iter_mut().zip(&*listed).for_each(|(word, ngram)| *word = ngram.word);
                    probs
                        .blank()
                        .iter_mut()
                        .zip(&*listed)
                        .for_each(|(prob, ngram)| *prob = ngram.weights.prob);
                    backoffs
                        .blank()
                        .iter_mut()
                        .zip(&*listed)
                        .for_each(|(backoff, ngram)| *backoff = ngram.weights.backoff);
                    nodes.blank().iter_mut().zip(&*listed).for_each(|(node, ngram)| *node = ngram.node);
                    words
                        .commit()
                        .and(probs.commit())
                        .and(backoffs.commit())
                        .and(nodes.commit())
                        .and(job.check())
                },
            )?;
        }
        (model.trie.words[level], model.probs[level], model.backoffs[level]) = (words, probs, backoffs);
        Ok(nodes)
    }
}

/// The n-grams of a part, which covers the span `whole`, grouped by parent.
fn by_parent(
    routed: &Routed<Scanned>,
    part: usize,
    whole: &Span,
    starts: &Spillable<u32>,
    job: &Job,
) -> Result<Buffer<Listed>> {
    /// So many n-grams take each step together, so that their cache misses overlap.
    const GROUP: usize = 64;
    let mut next = Buffer::resident(whole.parents.len());
    starts.read_into(whole.parents.start, &mut next)?;
    let mut listed = Buffer::<Listed>::resident(whole.children.len());
    let (next, numbers) =
        (atomic(&mut next), atomic(bytemuck::cast_slice_mut(&mut listed)).as_chunks::<4>().0);
    routed.for_each(part, job, |scanned| {
        for group in scanned.chunks(GROUP) {
            let parent = |scanned: &Scanned| scanned.parent as usize - whole.parents.start;
            group.iter().for_each(|scanned| prefetch(next, parent(scanned)));
            let mut slots = [0; GROUP];
            for (slot, scanned) in slots.iter_mut().zip(group) {
                *slot = next[parent(scanned)].fetch_add(1, Relaxed) as usize - whole.children.start;
                prefetch(numbers, *slot);
            }
            for (&slot, scanned) in slots.iter().zip(group) {
                let values: [u32; 4] = bytemuck::cast(scanned.listed);
                numbers
                    .get(slot)
                    .into_iter()
                    .flatten()
                    .zip(values)
                    .for_each(|(number, value)| number.store(value, Relaxed));
            }
        }
    })?;
    Ok(listed)
}
