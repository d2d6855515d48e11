//! A mixture of back-off models as one back-off model.

use rayon::prelude::*;

use super::{Mixture, PIECE};
use crate::base::runtime::Job;
use crate::tasks::lm::layers::Layers;
use crate::tasks::lm::trie::{BackoffTrie, Built, Entries, Source};
use crate::tasks::lm::{BREAK, Batch, LanguageModel, Ngram, Scorer};
use crate::{Error, Result};

impl Mixture {
    /// One back-off model with every part's n-grams at their mixed probabilities. What backs off is
    /// only close to the mixture.
    pub fn flatten(&self, job: &Job) -> Result<Ngram> {
        let mut entries = Entries::default();
        for (number, part) in (1..).zip(&self.parts) {
            let model = (&*part.model as &dyn std::any::Any).downcast_ref::<Ngram>().ok_or_else(|| {
                Error::Input(format!("model {number} of the mixture is not an n-gram model, so there is no ARPA form; save it as a model file"))
            })?;
            entries.add_trie(&model.unpack(job)?.trie, &part.back, job)?;
        }
        let trie =
            Built::new(Source::Counts(entries), self.order(), self.lexicon.vocabulary.size(), job)?.trie;
        job.begin("mixing", trie.sizes().iter().sum());
        let (mut probs, mut backoffs) = (Vec::new(), Vec::new());
        for level in 0..trie.order() {
            let mut own = job.buffer(trie.size(level))?;
            own.par_chunks_mut(PIECE).enumerate().try_for_each_init(
                Batch::default,
                |batch, (piece, own)| {
                    let ngrams = trie.ngrams(level, piece * PIECE..piece * PIECE + own.len());
                    batch.ids.clear();
                    batch.ids.extend(
                        ngrams.chunks(level + 1).flat_map(|words| words.iter().copied().chain([BREAK])),
                    );
                    self.score_batch(batch);
                    own.iter_mut()
                        .zip(batch.log_probs.chunks(level + 2))
                        .for_each(|(own, logs)| *own = logs[level]);
                    job.advance(own.len())
                },
            )?;
            backoffs.push(job.buffer(own.len())?);
            probs.push(own);
        }
        let mut layers = Layers::from_trie(BackoffTrie { trie, probs, backoffs }, job)?;
        layers.normalize(job)?;
        Ngram::new(self.lexicon.clone(), layers.into_trie(job)?, None, job)
    }
}
