//! Draws sentences from a language model.

use std::ops::Range;

use super::{BREAK, LanguageModel};
use crate::Result;
use crate::base::runtime::{Job, Random};
use crate::text::{BEGIN, END, WordId};

/// Which sentences to draw. A seed names an endless sequence of sentences, so any stretch can be drawn alone.
#[derive(Clone)]
pub struct SampleRequest {
    /// The seed of the sequence.
    pub seed: u64,
    /// The numbers of the sentences within the sequence.
    pub numbers: Range<usize>,
    /// A sentence that reaches this many tokens is cut there.
    pub max_length: usize,
}

impl SampleRequest {
    /// The random numbers of one sentence.
    pub(crate) fn random(&self, number: usize) -> Random {
        Random::new(self.seed, number as u64)
    }
}

/// [`LanguageModel::draw_sentences`] for a model with no faster way.
pub fn draw_word_by_word(
    model: &(impl LanguageModel + ?Sized),
    request: &SampleRequest,
    job: &Job,
) -> Result<Vec<WordId>> {
    let mut ids = Vec::new();
    for number in request.numbers.clone() {
        let mut random = request.random(number);
        let start = ids.len();
        ids.push(BEGIN);
        while ids.len() - start <= request.max_length {
            job.check()?;
            match model.draw(&ids[start..], &mut random) {
                END => break,
                word => ids.push(word),
            }
        }
        ids.extend([END, BREAK]);
    }
    Ok(ids)
}
