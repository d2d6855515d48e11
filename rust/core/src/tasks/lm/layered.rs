//! Between a trie and layers.

use super::NEVER;
use super::layers::{Layer, Layers, column, gather, scatter, update};
use super::trie::{BackoffTrie, Level, Trie};
use crate::base::runtime::math::{exp32, log10};
use crate::base::runtime::{Buffer, Job};
use crate::text::{BEGIN, END};
use crate::{Error, Result};

impl Layers {
    /// Every n-gram below the top level becomes a context, in the same place.
    pub(super) fn from_trie(model: BackoffTrie, job: &Job) -> Result<Self> {
        let BackoffTrie { trie, probs, mut backoffs } = model;
        let (links, words) = (trie.links(job)?, trie.size(0));
        let linear = |mut values: Buffer<f32>| {
            let power =
                |log: f32| if log < -34.0 { 0.0 } else { exp32(log.min(9.0) * std::f32::consts::LN_10) };
            update(&mut values, job, |_, log| power(log)).map(|()| values)
        };
        let (mut layers, mut starts): (Vec<Layer>, _) = (Vec::new(), job.copy(&[0, words as u32])?);
        for (depth, ((level, probs), links)) in trie.levels.into_iter().zip(probs).zip(links).enumerate() {
            if links.contains(&super::trie::NONE) {
                return Err(Error::damaged("an n-gram has no suffix"));
            }
            let starts = std::mem::replace(&mut starts, level.starts);
            let mut layer =
                Layer { starts, outcomes: level.words, links, probs: linear(probs)?, ..Layer::default() };
            if let Some(lower) = layers.last() {
                layer.parents = if depth == 1 { job.buffer(words)? } else { job.copy(&lower.links)? };
                layer.names = column(lower.entries(), job, |entry| entry as u32)?;
                layer.backoffs = linear(std::mem::take(&mut backoffs[depth - 1]))?;
            }
            layers.push(layer.with_owners(job)?);
        }
        layers[0].probs[BEGIN as usize] = 0.0;
        Ok(Self { layers, chained: true })
    }

    /// Weighs by the model's own stationary distribution (Roark et al. 2013): the text that it would
    /// write, some words after starting from no history. The masses of one layer sum to 1.
    pub(super) fn weigh_by_text(&mut self, job: &Job) -> Result<()> {
        let steps = self.layers.len() + 4;
        job.begin("weighing", steps);
        let mut visits = vec![job.copy(&[1.0])?];
        for _ in 1..steps {
            self.spread(&mut visits, job)?;
            let depth = (visits.len() + 1).min(self.layers.len());
            visits = vec![job.copy(&[if depth == 1 { 1.0 } else { 0.0 }])?];
            for (below, layer) in self.layers[..depth - 1].iter().enumerate() {
                let goes_on =
                    |entry: usize| if layer.outcomes[entry] == END { 0.0 } else { layer.masses[entry] };
                let mut own = column(layer.entries(), job, goes_on)?;
                if below == 0 {
                    own[BEGIN as usize] = layer.masses[END as usize];
                } else {
                    scatter(&mut visits[below], &layer.links, |entry, shorter| {
                        *shorter = (*shorter - own[entry]).max(0.0);
                    });
                }
                visits.push(own);
            }
            job.advance(1)?;
        }
        self.weigh(visits, job)
    }

    /// Undoes [`Self::from_trie`], less any levels that have become empty.
    pub(super) fn into_trie(mut self, job: &Job) -> Result<BackoffTrie> {
        self.layers.retain(|layer| layer.entries() > 0);
        let logs =
            |values: &[f32]| {
                column(values.len(), job, |at| {
                    if values[at] < f32::MIN_POSITIVE { NEVER } else { log10(values[at]) }
                })
            };
        let (mut levels, mut probs, mut backoffs) = (Vec::new(), Vec::new(), Vec::new());
        for depth in 0..self.layers.len() {
            let (mut level, mut own) = (Level::default(), Buffer::default());
            if let Some(above) = self.layers.get(depth + 1) {
                let size = self.layers[depth].entries();
                let (mut next, values) = (0, logs(&above.backoffs)?);
                let mut firsts = job.buffer::<u32>(size + 1)?;
                own = job.buffer(size)?;
                for (entry, first) in firsts.iter_mut().enumerate() {
                    *first = next as u32;
                    if above.names.get(next) == Some(&(entry as u32)) {
                        (own[entry], next) = (values[next], next + 1);
                    }
                }
                level.starts = gather(&above.starts, &firsts, job)?;
            }
            level.words = std::mem::take(&mut self.layers[depth].outcomes);
            levels.push(level);
            probs.push(logs(&self.layers[depth].probs)?);
            backoffs.push(own);
        }
        Ok(BackoffTrie::new(Trie { levels }, probs, backoffs))
    }
}
