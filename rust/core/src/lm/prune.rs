//! Pruning a back-off n-gram model, whatever made it: no counts are needed.

use serde::{Deserialize, Serialize};

use super::layers::{Layer, Layers, Limit, column, gather, scatter, update};
use super::trie::{BackoffTrie, Level, Trie};
use super::{NEVER, Ngram, Scorer, Storage};
use crate::run::math::{exp32, ln, log10};
use crate::run::{Buffer, Job};
use crate::store::Stored;
use crate::text::{BEGIN, END};
use crate::{Error, Result};

/// How far to prune.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Target {
    /// Drops the n-grams without which perplexity would rise by less than this share.
    Threshold(f64),
    /// Keeps at most this many probabilities and back-offs.
    MaxParams(usize),
    /// Keeps the model's file within this many bytes.
    MaxSize(usize),
}

impl Ngram {
    /// A smaller model in the layout `storage`.
    pub fn prune(&self, target: Target, storage: Storage, job: &Job) -> Result<Self> {
        storage.validate()?;
        let (words, parameters) = (self.description().ngrams[0], self.description().parameters);
        let whole = match target {
            Target::MaxParams(most) if most < words => {
                return Err(Error::Option(format!(
                    "the unigrams alone need {words} parameters, more than {most}; allow that many, or train with a smaller --vocab-size"
                )));
            }
            Target::MaxParams(most) if most >= parameters => return self.compile(storage, job),
            Target::Threshold(least) if least <= 0.0 => return self.compile(storage, job),
            Target::MaxSize(most) => match self.compile(storage, job)? {
                whole if whole.contents().file_size() <= most => return Ok(whole),
                whole => whole.contents().file_size(),
            },
            _ => 0,
        };
        let model = self.unpack(job)?;
        let unigrams = model.probs[0].to_vec();
        let mut layers = Layers::from_trie(model, job)?;
        layers.weigh_by_text(job)?;
        let pruned = |limit| {
            job.begin("pruning", 0);
            let mut model = layers.pruned(limit, job)?.into_trie(job)?;
            // What is too small to compute with stays as it was.
            model.probs[0]
                .iter_mut()
                .zip(&unigrams)
                .filter(|(_, old)| **old < -30.0)
                .for_each(|(new, old)| *new = *old);
            let mut pruned =
                Self::new(self.lexicon().clone(), model, self.description().training.clone(), job)?;
            pruned.description.pruned = Some(target);
            pruned.compile(storage, job)
        };
        match target {
            Target::Threshold(least) => {
                pruned(Limit::Cost(ln(1.0 + least).max(least.min(1e-12)).min(1e30) as f32))
            }
            Target::MaxParams(most) => pruned(Limit::Parameters(most)),
            Target::MaxSize(most) => {
                largest_within(most, words, (parameters, whole), |size| pruned(Limit::Parameters(size)))
            }
        }
    }
}

/// The model of `pruned` whose file comes closest to `most` bytes, found by false position between
/// `words` parameters and the parameters and bytes that are too `large`.
fn largest_within(
    most: usize,
    words: usize,
    mut large: (usize, usize),
    pruned: impl Fn(usize) -> Result<Ngram>,
) -> Result<Ngram> {
    let mut best = pruned(words)?;
    let mut small = (words, best.contents().file_size());
    if small.1 > most {
        return Err(Error::Option(format!(
            "the words and their unigrams alone need {} bytes, more than {most}; allow that many, or train with a smaller --vocab-size",
            small.1
        )));
    }
    for _ in 0..8 {
        if most - small.1 <= most / 50 || large.0 <= small.0 + 1 {
            break;
        }
        let share = (most - most / 100 - small.1) as f64 / (large.1 - small.1) as f64;
        let size = small.0 + (((large.0 - small.0) as f64 * share) as usize).max(1);
        let model = pruned(size)?;
        match model.contents().file_size() {
            bytes if bytes <= most => (small, best) = ((size, bytes), model),
            bytes => large = (size, bytes),
        }
    }
    Ok(best)
}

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
    fn weigh_by_text(&mut self, job: &Job) -> Result<()> {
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
