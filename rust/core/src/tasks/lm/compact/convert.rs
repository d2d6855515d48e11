//! Converts between the trie and the compact layout.

use crate::base::runtime::parallel::prelude::*;

use super::{Compact, EliasFano, Level, Quantized};
use crate::base::runtime::Job;
use crate::tasks::lm::trie::{BackoffTrie, NONE, Trie};
use crate::{Error, Result};

/// Where the siblings of the suffixes of `parent`'s children start. `links` are those of the
/// parent's level, and the children are in `level`.
fn first_suffix(trie: &Trie, level: usize, links: &[u32], parent: u32) -> u32 {
    if level == 1 { 0 } else { trie.levels[level - 2].starts[links[parent as usize] as usize] }
}

impl Compact {
    /// Scores above the unigrams get codes of `bits` bits.
    pub fn new(model: &BackoffTrie, bits: u32, job: &Job) -> Result<Self> {
        let trie = &model.trie;
        let mut labels = trie.links(job)?;
        if labels.iter().any(|links| links.contains(&NONE)) {
            return Err(Error::damaged("an n-gram has no suffix"));
        }
        job.begin("compressing", 2 * trie.sizes().iter().skip(1).sum::<usize>());
        for level in (1..trie.order()).rev() {
            let (below, column) = labels.split_at_mut(level);
            trie.fill(level, &mut column[0], job, |span, links| {
                for (link, parent) in links.iter_mut().zip(trie.parents(level, span)) {
                    *link -= first_suffix(trie, level, &below[level - 1], parent);
                }
            })?;
        }
        let compress = |level: usize| {
            let starts = &trie.levels[level - 1].starts;
            let labels = &labels[level];
            let mut previous = NONE;
            let mut base = 0;
            let mut next = 0;
            let parents = trie.spans(level).into_iter().flat_map(|span| trie.parents(level, &span));
            let ascending = parents.zip(labels.iter()).map(|(parent, &label)| {
                base = if parent == previous { base } else { next };
                previous = parent;
                next = base + u64::from(label) + 1;
                next - 1
            });
            let backoffs =
                (level + 1 < trie.order()).then(|| Quantized::backoffs(&model.backoffs[level], bits, job));
            let compressed = Level {
                starts: EliasFano::new(starts.iter().map(|&start| u64::from(start)), job)?,
                labels: EliasFano::new(ascending, job)?,
                probs: Quantized::probs(&model.probs[level], bits, job)?,
                backoffs: backoffs.transpose()?,
            };
            job.advance(labels.len()).map(|()| compressed)
        };
        let levels = (1..trie.order()).into_par_iter().map(compress).collect::<Result<_>>()?;
        Ok(Self { unigrams: model.unigrams().into(), levels })
    }

    pub fn unpack(&self, job: &Job) -> Result<BackoffTrie> {
        job.begin("unpacking", self.levels.iter().map(|level| level.labels.capacity()).sum());
        let mut model = BackoffTrie::from_unigrams(&self.unigrams, job)?;
        let mut links = job.buffer(0)?;
        for (level, stored) in (1..).zip(&self.levels) {
            let mut starts = job.buffer(model.trie.size(level - 1) + 1)?;
            starts
                .par_iter_mut()
                .enumerate()
                .for_each(|(node, start)| *start = stored.starts.get(node) as u32);
            if starts[0] != 0
                || !starts.is_sorted()
                || starts[starts.len() - 1] as usize > stored.labels.capacity()
            {
                return Err(Error::damaged("its n-grams are out of order"));
            }
            model.push_level(starts, stored.backoffs.is_none(), job)?;

            let trie = &model.trie;
            let mut column = job.buffer::<u32>(model.trie.size(level))?;
            trie.fill(level, &mut column, job, |span, column| {
                let mut previous = NONE;
                let mut base = 0;
                let mut next = stored.base(span.children.start);
                for ((link, parent), node) in
                    column.iter_mut().zip(trie.parents(level, span)).zip(span.children.clone())
                {
                    base = if parent == previous { base } else { next };
                    let value = stored.labels.get(node);
                    previous = parent;
                    next = value.wrapping_add(1);
                    *link = first_suffix(trie, level, &links, parent)
                        .wrapping_add(value.wrapping_sub(base) as u32);
                }
            })?;
            links = column;
            if links.iter().any(|&link| link as usize >= trie.size(level - 1)) {
                return Err(Error::damaged("an n-gram has no suffix"));
            }
            let (below, from_level) = model.trie.levels.split_at_mut(level);
            let suffixes = &below[level - 1].words;
            from_level[0]
                .words
                .par_iter_mut()
                .zip(&*links)
                .for_each(|(word, &link)| *word = suffixes[link as usize]);
            model.probs[level]
                .par_iter_mut()
                .enumerate()
                .for_each(|(node, prob)| *prob = stored.probs.get(node));
            let backoffs = model.backoffs[level].par_iter_mut().enumerate();
            backoffs.for_each(|(node, backoff)| *backoff = stored.backoff(node as u32));
        }
        Ok(model)
    }
}
