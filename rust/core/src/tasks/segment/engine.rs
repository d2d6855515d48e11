//! What the two methods of segmentation have in common.

use crate::base::runtime::parallel::prelude::*;

use super::units::Sentence;
use crate::Result;
use crate::base::runtime::Job;
use crate::base::store::Contents;

/// Segments one sentence after another, with the working memory of one thread. It respects the gaps that are
/// known.
pub(super) trait Decoder {
    /// Replaces `word_starts` with whether a word starts at each unit, in the best segmentation. If
    /// `with_confidence` is set, returns that segmentation's probability to the power of one over the
    /// sentence's length.
    fn decode(&mut self, sentence: &Sentence, with_confidence: bool, word_starts: &mut Vec<bool>) -> f64;

    /// The marginal probability that a word starts at each unit.
    fn start_probabilities(&mut self, sentence: &Sentence) -> Vec<f32>;
}

/// A sentence as a model has segmented it.
pub(super) struct Segmentation {
    pub sentence: Sentence,
    /// What [`Decoder::decode`] returned.
    pub confidence: f64,
}

/// A trained model of either method.
pub(super) trait Engine: Send + Sync {
    fn decoder(&self) -> Box<dyn Decoder + '_>;

    /// The number of its parameters.
    fn parameters(&self) -> u64;

    /// Adds the model's arrays to a model file.
    fn write<'a>(&'a self, contents: &mut Contents<'a>);

    /// Decodes `sentences` on all cores.
    fn decode_all(
        &self,
        sentences: &[Sentence],
        with_confidence: bool,
        job: &Job,
    ) -> Result<Vec<Segmentation>> {
        job.begin("segmenting", sentences.len());
        let decode = |(decoder, word_starts): &mut (Box<dyn Decoder + '_>, Vec<bool>),
                      sentence: &Sentence| {
            let confidence = decoder.decode(sentence, with_confidence, word_starts);
            job.advance(1).map(|()| Segmentation { sentence: sentence.cut_at(word_starts), confidence })
        };
        sentences.par_iter().map_init(|| (self.decoder(), Vec::new()), decode).collect()
    }

    /// The `sentences`, segmented on all cores.
    fn segment_all(&self, sentences: &[Sentence], job: &Job) -> Result<Vec<Sentence>> {
        Ok(self.decode_all(sentences, false, job)?.into_iter().map(|decoded| decoded.sentence).collect())
    }
}
