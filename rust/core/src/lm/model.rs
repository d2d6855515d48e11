//! What every language model offers.

use std::hash::Hash;

use super::layout::Probes;
use crate::text::{BEGIN, Lexicon, WordId};

/// Follows each sentence of a [`Batch`].
pub const BREAK: WordId = WordId::MAX;

/// Sentences to score, and then their scores. Reuse one to save allocations.
#[derive(Default)]
pub struct Batch {
    /// The sentences, with whichever markers they should have, each followed by [`BREAK`].
    pub ids: Vec<WordId>,
    /// For each id, its log10 probability after the earlier ids of its sentence.
    pub log_probs: Vec<f32>,
    /// For each id, the length of the longest n-gram that ends there and that the model holds.
    pub lengths: Vec<u8>,
    pub(super) probes: Probes,
}

/// How well one word fits.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Score {
    /// Its log10 probability.
    pub log_prob: f32,
    /// The length of the longest n-gram that ends with it and that the model holds.
    pub length: u8,
}

/// Scores whole sentences. This is all that scoring, evaluating and filtering text need.
pub trait Scorer: Sync {
    /// The words and the text options.
    fn lexicon(&self) -> &Lexicon;

    /// Fills in the scores of `batch.ids`.
    fn score_batch(&self, batch: &mut Batch);
}

/// Scores from left to right, so that a search can extend hypotheses word by word.
pub trait LanguageModel: Scorer {
    /// What the model remembers of a history. Histories with equal states have equal futures, and
    /// the default is the empty history.
    type State: Copy + Default + Eq + Hash + Send + Sync;

    /// The score of `word` after `state`, equal to the batch's, and the state that follows.
    fn score(&self, state: &Self::State, word: WordId) -> (Score, Self::State);

    /// The state at the start of a sentence.
    fn begin(&self) -> Self::State {
        self.score(&Self::State::default(), BEGIN).1
    }

    /// The log10 probability of each word of the vocabulary after `state`. `<s>` has none.
    fn distribution(&self, state: &Self::State) -> Vec<f32> {
        let log_prob =
            |word| if word == BEGIN { f32::NEG_INFINITY } else { self.score(state, word).0.log_prob };
        (0..self.lexicon().vocabulary.size() as WordId).map(log_prob).collect()
    }
}
