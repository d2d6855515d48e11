//! Pruning a back-off n-gram model, whatever made it: no counts are needed.

use serde::{Deserialize, Serialize};

use super::layers::{Layers, Limit};
use super::{Ngram, Scorer, Storage};
use crate::base::runtime::Job;
use crate::base::runtime::math::ln;
use crate::base::store::Stored;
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
