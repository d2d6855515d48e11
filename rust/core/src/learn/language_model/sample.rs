//! Draws sentences from a language model.

use std::ops::Range;

use super::{BREAK, LanguageModel};
use crate::Result;
use crate::base::runtime::math::exp10;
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

/// [`LanguageModel::draw`] for a model that cannot list the words after a history. It scores one word after
/// another until their probabilities pass the number that was drawn, so likely words should have low ids.
pub fn draw_by_scoring(model: &impl LanguageModel, history: &[WordId], random: &mut Random) -> WordId {
    let state = model.state_after(history);
    let find = |target: f64| {
        let mut sum = 0.0;
        let mut words = (0..model.lexicon().vocabulary.size() as WordId).filter(|&word| word != BEGIN);
        let word = words.find(|&word| {
            sum += exp10(model.score(&state, word).0.log_prob.into());
            sum > target
        });
        word.ok_or(sum)
    };
    // Where the probabilities sum to less than 1, a draw beyond their sum is repeated within it.
    find(random.uniform()).or_else(|sum| find(sum * random.uniform())).unwrap_or(END)
}
