//! A mixture of back-off models as one back-off model.

use crate::base::runtime::parallel::prelude::*;

use super::{Mixture, PIECE};
use crate::base::runtime::Job;
use crate::learn::language_model::{BREAK, Batch, LanguageModel, Scorer};
use crate::tasks::lm::Ngram;
use crate::tasks::lm::layers::Layers;
use crate::tasks::lm::trie::{BackoffTrie, NgramList, Source, TrieWithValues};
use crate::{Error, Result};

impl Mixture {
    /// One back-off model with every component's n-grams at their mixed probabilities. The probabilities of
    /// other n-grams, which back off, only approximate the mixture's.
    pub fn flatten(&self, job: &Job) -> Result<Ngram> {
        let mut entries = NgramList::default();
        for (number, component) in (1..).zip(&self.components) {
            let model = (&*component.model as &dyn std::any::Any).downcast_ref::<Ngram>().ok_or_else(|| {
                Error::Input(format!("model {number} of the mixture is not an n-gram model, so there is no ARPA form; save it as a model file"))
            })?;
            entries.add_trie(&model.unpack(job)?.trie, &component.mixture_ids, job)?;
        }
        let trie =
            TrieWithValues::new(Source::Counts(entries), self.order(), self.lexicon.vocabulary.size(), job)?
                .trie;
        job.begin("mixing", trie.sizes().iter().sum());
        let mut probs = Vec::new();
        let mut backoffs = Vec::new();
        for level in 0..trie.order() {
            let mut level_probs = job.buffer(trie.size(level))?;
            level_probs.par_chunks_mut(PIECE).enumerate().try_for_each_init(
                Batch::default,
                |batch, (piece, level_probs)| {
                    let ngrams = trie.ngrams(level, piece * PIECE..piece * PIECE + level_probs.len())?;
                    batch.ids.clear();
                    batch.ids.extend(
                        ngrams.chunks(level + 1).flat_map(|words| words.iter().copied().chain([BREAK])),
                    );
                    self.score_batch(batch);
                    level_probs
                        .iter_mut()
                        .zip(batch.log_probs.chunks(level + 2))
                        .for_each(|(prob, log_probs)| *prob = log_probs[level]);
                    job.advance(level_probs.len())
                },
            )?;
            backoffs.push(job.spillable(level_probs.len())?);
            probs.push(level_probs.into());
        }
        let mut layers = Layers::from_trie(BackoffTrie { trie, probs, backoffs }, job)?;
        layers.normalize(job)?;
        Ngram::new(self.lexicon.clone(), layers.into_trie(job)?, None, job)
    }
}
