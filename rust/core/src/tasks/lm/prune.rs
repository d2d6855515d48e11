//! Prunes a back-off n-gram model to a target size. It needs no counts, so a model from an ARPA file will do.

use serde::{Deserialize, Serialize};

use super::layers::{Layers, Limit};
use super::{Ngram, NgramTrie, Storage};
use crate::base::error::option;
use crate::base::runtime::Job;
use crate::base::runtime::math::ln;
use crate::base::store::Stored;
use crate::learn::language_model::Scorer;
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
    /// A smaller model in the layout `storage`, by entropy pruning (Stolcke 1998).
    pub fn prune(&self, target: Target, storage: Storage, job: &Job) -> Result<Self> {
        storage.validate()?;
        let words = self.description().ngrams[0];
        let parameters = self.description().parameters;
        let unpruned_bytes = match target {
            Target::MaxParams(limit) if limit < words => {
                return Err(Error::Option(format!(
                    "the unigrams alone need {words} parameters, more than {limit}; allow that many, or train with a smaller {}",
                    option("vocab_size")
                )));
            }
            Target::MaxParams(limit) if limit >= parameters => return self.compile(storage, job),
            Target::Threshold(threshold) if threshold <= 0.0 => return self.compile(storage, job),
            Target::MaxSize(limit) => match self.compile(storage, job)? {
                unpruned if unpruned.contents().file_size() <= limit => return Ok(unpruned),
                unpruned => unpruned.contents().file_size(),
            },
            _ => 0,
        };
        let model = self.unpack(job)?;
        let unigrams = model.probs[0].read_all()?.to_vec();
        let mut layers = Layers::from_trie(model, job)?;
        layers.compute_stationary_marginals(job)?;
        let pruned = |limit| {
            job.begin("pruning", 0);
            let mut model = layers.pruned(limit, job)?.into_trie(job)?;
            // A probability that is too small to compute with outside logarithms keeps its old value.
            model.probs[0].update(job, |words, probs| {
                probs
                    .iter_mut()
                    .zip(&unigrams[words])
                    .filter(|(_, old)| **old < -30.0)
                    .for_each(|(new, old)| *new = *old);
                Ok(())
            })?;
            let mut pruned =
                NgramTrie::new(self.lexicon().clone(), model, self.description().training.clone(), job)?;
            pruned.description.pruned = Some(target);
            pruned.lay_out(storage, job)
        };
        match target {
            Target::Threshold(threshold) => {
                pruned(Limit::Cost(ln(1.0 + threshold).max(threshold.min(1e-12)).min(1e30) as f32))
            }
            Target::MaxParams(limit) => pruned(Limit::Parameters(limit)),
            Target::MaxSize(limit) => {
                let unpruned = Size { parameters, bytes: unpruned_bytes };
                largest_within(limit, words, unpruned, |parameters| pruned(Limit::Parameters(parameters)))
            }
        }
    }
}

/// The size of a model.
struct Size {
    parameters: usize,
    bytes: usize,
}

/// The pruned model whose file comes closest to `max_bytes` from below. The number of parameters is found by
/// false position, between that of the `unigrams` and a size that is `too_large`.
fn largest_within(
    max_bytes: usize,
    unigrams: usize,
    mut too_large: Size,
    prune_to: impl Fn(usize) -> Result<Ngram>,
) -> Result<Ngram> {
    let mut best = prune_to(unigrams)?;
    let mut fitting = Size { parameters: unigrams, bytes: best.contents().file_size() };
    if fitting.bytes > max_bytes {
        return Err(Error::Option(format!(
            "the words and their unigrams alone need {} bytes, more than {max_bytes}; allow that many, or train with a smaller {}",
            fitting.bytes,
            option("vocab_size")
        )));
    }
    for _ in 0..8 {
        if max_bytes - fitting.bytes <= max_bytes / 50 || too_large.parameters <= fitting.parameters + 1 {
            break;
        }
        let share =
            (max_bytes - max_bytes / 100 - fitting.bytes) as f64 / (too_large.bytes - fitting.bytes) as f64;
        let parameters = fitting.parameters
            + (((too_large.parameters - fitting.parameters) as f64 * share) as usize).max(1);
        let model = prune_to(parameters)?;
        let size = Size { parameters, bytes: model.contents().file_size() };
        if size.bytes <= max_bytes {
            fitting = size;
            best = model;
        } else {
            too_large = size;
        }
    }
    Ok(best)
}
