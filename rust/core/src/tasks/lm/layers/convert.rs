//! Converts between a back-off trie and layers.

use super::{Layer, Layers, column, gather, scatter, update};
use crate::base::runtime::math::{exp32, log10};
use crate::base::runtime::{Buffer, Job};
use crate::learn::language_model::LOG_ZERO;
use crate::tasks::lm::trie::{BackoffTrie, NONE, ResidentModel, Trie};
use crate::text::{BEGIN, END};
use crate::{Error, Result};

impl Layers {
    /// Every n-gram below the top level becomes a context of the next layer, and keeps its index.
    pub fn from_trie(model: BackoffTrie, job: &Job) -> Result<Self> {
        let ResidentModel { trie, probs, mut backoffs, links } = ResidentModel::new(model, job)?;
        let words = trie.size(0);
        let linear = |mut values: Buffer<f32>| {
            let power =
                |log: f32| if log < -34.0 { 0.0 } else { exp32(log.min(9.0) * std::f32::consts::LN_10) };
            update(&mut values, job, |_, log| power(log)).map(|()| values)
        };
        let mut layers: Vec<Layer> = Vec::new();
        let mut starts = job.copy(&[0, words as u32])?;
        for (depth, ((level, probs), links)) in trie.levels.into_iter().zip(probs).zip(links).enumerate() {
            if links.contains(&NONE) {
                return Err(Error::damaged("an n-gram has no suffix"));
            }
            let starts = std::mem::replace(&mut starts, level.starts);
            let mut layer =
                Layer { starts, outcomes: level.words, links, probs: linear(probs)?, ..Layer::default() };
            if let Some(lower) = layers.last() {
                layer.parents = if depth == 1 { job.buffer(words)? } else { job.copy(&lower.links)? };
                layer.symbols = column(lower.entries(), job, |entry| entry as u32)?;
                layer.backoffs = linear(std::mem::take(&mut backoffs[depth - 1]))?;
            }
            layers.push(layer.with_entry_contexts(job)?);
        }
        layers[0].probs[BEGIN as usize] = 0.0;
        Ok(Self { layers, contexts_are_ngrams: true })
    }

    /// Computes the marginals under the model's stationary distribution (Roark et al. 2013), which is
    /// approximated by the distribution of histories some words after the empty one. A layer's masses sum to 1.
    pub fn compute_stationary_marginals(&mut self, job: &Job) -> Result<()> {
        let steps = self.layers.len() + 4;
        job.begin("weighing", steps);
        let mut visits = vec![job.copy(&[1.0])?];
        for _ in 1..steps {
            self.propagate(&mut visits, job)?;
            let depth = (visits.len() + 1).min(self.layers.len());
            visits = vec![job.copy(&[if depth == 1 { 1.0 } else { 0.0 }])?];
            for (below, layer) in self.layers[..depth - 1].iter().enumerate() {
                let continuing_mass =
                    |entry: usize| if layer.outcomes[entry] == END { 0.0 } else { layer.masses[entry] };
                let mut next_visits = column(layer.entries(), job, continuing_mass)?;
                if below == 0 {
                    next_visits[BEGIN as usize] = layer.masses[END as usize];
                } else {
                    scatter(&mut visits[below], &layer.links, |entry, shorter| {
                        *shorter = (*shorter - next_visits[entry]).max(0.0);
                    });
                }
                visits.push(next_visits);
            }
            job.advance(1)?;
        }
        self.compute_marginals(visits, job)
    }

    /// Undoes [`Self::from_trie`], and leaves out any levels that have become empty.
    pub fn into_trie(mut self, job: &Job) -> Result<BackoffTrie> {
        self.layers.retain(|layer| layer.entries() > 0);
        let logs = |values: &[f32]| {
            column(values.len(), job, |index| {
                if values[index] < f32::MIN_POSITIVE { LOG_ZERO } else { log10(values[index]) }
            })
        };
        let mut trie = Trie::default();
        let mut probs = Vec::new();
        let mut backoffs = Vec::new();
        for depth in 0..self.layers.len() {
            let mut starts = Buffer::default();
            let mut level_backoffs = Buffer::default();
            if let Some(above) = self.layers.get(depth + 1) {
                let size = self.layers[depth].entries();
                let mut context = 0;
                let context_backoffs = logs(&above.backoffs)?;
                let mut first_contexts = job.buffer::<u32>(size + 1)?;
                level_backoffs = job.buffer(size)?;
                for (entry, first) in first_contexts.iter_mut().enumerate() {
                    *first = context as u32;
                    if above.symbols.get(context) == Some(&(entry as u32)) {
                        level_backoffs[entry] = context_backoffs[context];
                        context += 1;
                    }
                }
                starts = gather(&above.starts, &first_contexts, job)?;
            }
            trie.words.push(std::mem::take(&mut self.layers[depth].outcomes).into());
            trie.starts.push(starts.into());
            probs.push(logs(&self.layers[depth].probs)?.into());
            backoffs.push(level_backoffs.into());
        }
        BackoffTrie::new(trie, probs, backoffs, job)
    }
}
