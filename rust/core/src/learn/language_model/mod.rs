//! What every language model offers, whatever its kind. Scores are log10, as in ARPA files.
//!
//! A [`Scorer`] scores whole sentences, a [`Batch`] at a time. A [`LanguageModel`] also scores word by word, from
//! one [`State`] to the next, and a search queries it through a [`ScoreCache`].

mod batch;
mod cache;
mod sample;
mod state;

pub use batch::{BREAK, Batch};
pub use cache::{MIN_LOG_PROB, ScoreCache, StateId};
pub use sample::{SampleRequest, draw_by_scoring, draw_word_by_word};
pub use state::State;

use crate::Result;
use crate::base::error::within;
use crate::base::runtime::{Job, Random};
use crate::base::store::Stored;
pub use crate::formats::arpa::LOG_ZERO;
use crate::text::{BEGIN, Lexicon, WordId};

/// The length of the longest n-grams that a model can have.
pub const MAX_ORDER: usize = 20;

/// Fails unless a model can have this order.
pub fn check_order(order: usize) -> Result<()> {
    within("order", order, 1, MAX_ORDER)
}

/// The score of one word after its history.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Score {
    /// The word's log10 probability.
    pub log_prob: f32,
    /// The length of the longest n-gram that ends with the word and that the model holds.
    pub length: u8,
}

/// Scores whole sentences. This is all that scoring, evaluating and filtering text need.
pub trait Scorer: Stored + std::any::Any {
    /// The words and the text options.
    fn lexicon(&self) -> &Lexicon;

    /// Fills in the scores of `batch.ids`.
    fn score_batch(&self, batch: &mut Batch);
}

/// Scores from left to right, so that a search can extend hypotheses word by word.
///
/// ```
/// use corpuscle_core::learn::language_model::LanguageModel;
/// use corpuscle_core::text::END;
///
/// fn sentence_log_prob(model: &dyn LanguageModel, words: &[&str]) -> f32 {
///     let mut state = model.begin();
///     let mut total = 0.0;
///     for word in words.iter().map(|word| model.lexicon().id(word)).chain([END]) {
///         let (score, next) = model.score(&state, word);
///         total += score.log_prob;
///         state = next;
///     }
///     total
/// }
/// ```
pub trait LanguageModel: Scorer {
    /// One more than the number of words that the model looks back.
    fn order(&self) -> usize;

    /// The score of `word` after `state`, which equals its score in a batch, and the state that follows.
    fn score(&self, state: &State, word: WordId) -> (Score, State);

    /// Starts loading what [`Self::score`] will need, if that helps.
    fn prefetch(&self, _state: &State, _word: WordId) {}

    /// The state after these words.
    fn state_after(&self, history: &[WordId]) -> State {
        let recent = &history[history.len().saturating_sub(self.order() - 1)..];
        recent.iter().fold(State::default(), |state, &word| {
            let (_, next) = self.score(&state, word);
            next
        })
    }

    /// The state at the start of a sentence.
    fn begin(&self) -> State {
        self.state_after(&[BEGIN])
    }

    /// Builds whatever [`Self::draw`] needs, unless that has been done.
    fn prepare_draws(&self, _job: &Job) -> Result<()> {
        Ok(())
    }

    /// A word drawn from the distribution after `history`, once draws are prepared.
    fn draw(&self, history: &[WordId], random: &mut Random) -> WordId;

    /// Draws whole sentences on this thread, and lays them out as in a [`Batch`].
    fn draw_sentences(&self, request: &SampleRequest, job: &Job) -> Result<Vec<WordId>> {
        draw_word_by_word(self, request, job)
    }
}
