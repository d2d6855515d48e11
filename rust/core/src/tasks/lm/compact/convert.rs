//! Converts between the trie and the compact layout.

use std::ops::Range;
use std::sync::OnceLock;

use super::{Compact, EliasFano, Level, Quantized};
use crate::base::runtime::parallel::prelude::*;
use crate::base::runtime::{Job, Spillable, gather_at};
use crate::base::store::Mapping;
use crate::tasks::lm::trie::{BackoffTrie, NONE, Span, Trie};
use crate::{Error, Result};

/// What the code book of one level takes while it is found.
const CODE_BOOK_BYTES: usize = 12 << 20;

/// Adds to or takes from each item of a column of `level` the node at which the siblings of its n-gram's suffix
/// start. That turns labels into links, or back. `lower_links` are the links of the level below.
fn shift_by_first_suffix(
    trie: &Trie,
    level: usize,
    column: &mut Spillable<u32>,
    lower_links: &Spillable<u32>,
    shift: impl Fn(u32, u32) -> u32 + Sync,
    job: &Job,
) -> Result<()> {
    if level == 1 {
        return Ok(());
    }
    let (first_suffixes, spans) = (gather_at(&trie.starts[level - 2], lower_links, job)?, trie.spans(level)?);
    column.parts(Span::children_of(&spans)).into_par_iter().zip(&spans).try_for_each(|(part, span)| {
        part.update(|items| {
            items
                .iter_mut()
                .zip(trie.of_parents(level, span, &first_suffixes)?)
                .for_each(|(item, first)| *item = shift(*item, first));
            job.advance(items.len())
        })
    })
}

impl Compact {
    /// Scores above the unigrams get codes of `bits` bits.
    pub fn new(model: &BackoffTrie, bits: u32, job: &Job) -> Result<Self> {
        let trie = &model.trie;
        let mut labels = trie.links(job)?;
        job.begin("compressing", 2 * trie.higher_ngrams());
        for level in (1..trie.order()).rev() {
            let (below, column) = labels.split_at_mut(level);
            if column[0].count(job, |link| link == NONE)? > 0 {
                return Err(Error::damaged("an n-gram has no suffix"));
            }
            shift_by_first_suffix(trie, level, &mut column[0], &below[level - 1], u32::wrapping_sub, job)?;
        }
        let higher: Vec<usize> = (1..trie.order()).collect();
        let mut levels = Vec::new();
        for wave in higher.chunks((job.working_bytes() / (2 * CODE_BOOK_BYTES)).max(1)) {
            let compress = |&level: &usize| Level::new(model, level, &labels[level], bits, job);
            levels.extend(wave.par_iter().with_max_len(1).map(compress).collect::<Result<Vec<_>>>()?);
        }
        Ok(Self { unigrams: model.unigrams()?.into(), levels })
    }

    pub fn unpack(&self, job: &Job) -> Result<BackoffTrie> {
        job.begin("unpacking", self.levels.iter().map(|level| level.labels.capacity()).sum());
        let mut model = BackoffTrie::from_unigrams(&self.unigrams, job)?;
        let mut links = Spillable::default();
        for (level, stored) in (1..).zip(&self.levels) {
            let parents = model.trie.size(level - 1);
            let starts = decoded(parents + 1, |node| stored.starts.get(node) as u32, job)?;
            let size = starts.get(parents)? as usize;
            let is_sorted = |chunk: Range<usize>| {
                starts.read(chunk.start..chunk.end + 1).map(|starts| starts.is_sorted())
            };
            let sorted_chunks = starts.chunks().into_par_iter().map(is_sorted).collect::<Result<Vec<_>>>()?;
            if starts.get(0)? != 0 || sorted_chunks.contains(&false) || size > stored.labels.capacity() {
                return Err(Error::damaged("its n-grams are out of order"));
            }
            model.push_level(starts);

            let trie = &model.trie;
            let mut column = stored.labels_of(trie, level, size, job)?;
            shift_by_first_suffix(trie, level, &mut column, &links, u32::wrapping_add, job)?;
            links = column;
            if links.count(job, |link| link as usize >= parents)? > 0 {
                return Err(Error::damaged("an n-gram has no suffix"));
            }
            model.trie.words[level] = gather_at(&trie.words[level - 1], &links, job)?;
            model.probs[level] = decoded(size, |node| stored.probs.get(node), job)?;
            let with_backoffs = if stored.backoffs.is_some() { size } else { 0 };
            model.backoffs[level] = decoded(with_backoffs, |node| stored.backoff(node as u32), job)?;
        }
        Ok(model)
    }
}

/// The column of what `get` reads from a model for each of `len` nodes.
fn decoded<T: bytemuck::Pod + Send + Sync>(
    len: usize,
    get: impl Fn(usize) -> T + Sync,
    job: &Job,
) -> Result<Spillable<T>> {
    Spillable::generate(len, job, |nodes, items| {
        items.iter_mut().zip(nodes).for_each(|(item, node)| *item = get(node));
        Mapping::release_all(job);
        Ok(())
    })
}

impl Level {
    fn new(model: &BackoffTrie, level: usize, labels: &Spillable<u32>, bits: u32, job: &Job) -> Result<Self> {
        let (trie, fault) = (&model.trie, OnceLock::new());
        let parents_in = |span: Span| {
            let places = trie.parents(level, &span).map_err(|error| _ = fault.set(error)).unwrap_or_default();
            places.into_iter().map(move |place| span.parents.start as u32 + place)
        };
        let (mut previous, mut base, mut next) = (NONE, 0, 0);
        let ascending = trie.spans(level)?.into_iter().flat_map(parents_in).zip(labels.items(&fault)).map(
            |(parent, label)| {
                base = if parent == previous { base } else { next };
                previous = parent;
                next = base + u64::from(label) + 1;
                next - 1
            },
        );
        let backoffs = (level + 1 < trie.order())
            .then(|| Quantized::backoffs(model.backoffs[level].items(&fault), bits, job));
        let compressed = Self {
            starts: EliasFano::new(trie.starts[level - 1].items(&fault).map(u64::from), job)?,
            labels: EliasFano::new(ascending, job)?,
            probs: Quantized::probs(model.probs[level].items(&fault), bits, job)?,
            backoffs: backoffs.transpose()?,
        };
        job.advance(labels.len())?;
        fault.into_inner().map_or(Ok(compressed), Err)
    }

    /// The label of each of its `size` n-grams, which are the last level of `trie`.
    fn labels_of(&self, trie: &Trie, level: usize, size: usize, job: &Job) -> Result<Spillable<u32>> {
        let (mut labels, spans) = (job.spillable(size)?, trie.spans(level)?);
        labels.parts(Span::children_of(&spans)).into_par_iter().zip(&spans).try_for_each(
            |(part, span)| {
                part.fill(|labels| {
                    let (mut previous, mut base, mut next) = (NONE, 0, self.base(span.children.start));
                    for ((label, parent), node) in
                        labels.iter_mut().zip(trie.parents(level, span)?).zip(span.children.clone())
                    {
                        base = if parent == previous { base } else { next };
                        let value = self.labels.get(node);
                        (previous, next) = (parent, value.wrapping_add(1));
                        *label = value.wrapping_sub(base) as u32;
                    }
                    Mapping::release_all(job);
                    job.check()
                })
            },
        )?;
        Ok(labels)
    }
}
