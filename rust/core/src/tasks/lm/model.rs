//! What every language model offers.

use std::hash::{Hash, Hasher};
use std::sync::Arc;

use super::layout::Probes;
use super::{Factored, MAX_ORDER, Mixture, Ngram, SampleRequest, SentenceModel, factored, sentence};
use crate::base::runtime::{Job, Random};
use crate::base::store::{ModelFile, Stored};
use crate::text::{BEGIN, Lexicon, WordId};
use crate::{Error, Result};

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
    /// Why there are no scores, which only a user's own function can bring about.
    pub(super) failure: Option<Error>,
    pub(super) sentence: sentence::Room,
    pub(super) probes: Probes,
    pub(super) walks: factored::Walks,
    /// For the parts of a mixture.
    pub(super) inner: Option<Box<Batch>>,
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
pub trait Scorer: Stored + std::any::Any {
    /// The words and the text options.
    fn lexicon(&self) -> &Lexicon;

    /// Fills in the scores of `batch.ids`.
    fn score_batch(&self, batch: &mut Batch);
}

/// What a model remembers of a history. Histories with equal states have equal futures, and the
/// default is the empty history.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct State {
    pub(super) len: u8,
    /// Zero past `len`.
    pub(super) items: [u32; MAX_ORDER - 1],
}

impl Hash for State {
    #[inline(always)]
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        self.items().iter().for_each(|&item| hasher.write_u32(item));
    }
}

impl State {
    /// The state with these [`Self::items`], if there are few enough.
    pub fn from_items(items: &[u32]) -> Option<Self> {
        let mut state = Self { len: items.len() as u8, ..Self::default() };
        state.items.get_mut(..items.len())?.copy_from_slice(items);
        Some(state)
    }

    /// The same from the first `len` of a few items, of which the others are zero.
    #[inline(always)]
    pub fn from_start<const N: usize>(items: [u32; N], len: u8) -> Self {
        Self { len, items: std::array::from_fn(|at| items.get(at).copied().unwrap_or(0)) }
    }

    /// What it holds, which only its model can read.
    #[inline(always)]
    pub fn items(&self) -> &[u32] {
        &self.items[..usize::from(self.len)]
    }

    /// The state that holds the words at the end of `history` that matter to a model of `order`.
    pub(super) fn of_words(history: &[WordId], order: usize) -> Self {
        let recent = &history[history.len().saturating_sub(order - 1)..];
        Self::from_items(&recent[recent.iter().rposition(|&word| word == BEGIN).unwrap_or(0)..])
            .unwrap_or_default()
    }

    /// Such a state after one more word.
    pub(super) fn and_word(&self, word: WordId, order: usize) -> Self {
        let (mut words, len) = ([word; MAX_ORDER], usize::from(self.len));
        words[..len].copy_from_slice(self.items());
        Self::of_words(&words[..=len], order)
    }
}

/// Scores from left to right, so that a search can extend hypotheses word by word.
pub trait LanguageModel: Scorer {
    /// One more than the number of words that it looks back.
    fn order(&self) -> usize;

    /// The score of `word` after `state`, equal to the batch's, and the state that follows.
    fn score(&self, state: &State, word: WordId) -> (Score, State);

    /// Starts loading what [`Self::score`] will need, if that helps.
    fn prefetch(&self, _state: &State, _word: WordId) {}

    /// The state after these words.
    fn state_after(&self, history: &[WordId]) -> State {
        let recent = &history[history.len().saturating_sub(self.order() - 1)..];
        recent.iter().fold(State::default(), |state, &word| self.score(&state, word).1)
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

    /// Whole sentences of such draws, laid out as in a [`Batch`], on this thread.
    fn draw_sentences(&self, request: &SampleRequest, job: &Job) -> Result<Vec<WordId>> {
        super::sample::word_by_word(self, request, job)
    }
}

/// A language model of whichever kind `file` holds.
pub fn read_scorer(file: &ModelFile) -> Result<Arc<dyn Scorer>> {
    Ok(if file.kind() == SentenceModel::KIND {
        Arc::new(SentenceModel::read(file)?)
    } else {
        read_model(file)?
    })
}

/// A left-to-right model of whichever kind `file` holds.
pub fn read_model(file: &ModelFile) -> Result<Arc<dyn LanguageModel>> {
    Ok(match file.kind() {
        Ngram::KIND => Arc::new(Ngram::read(file)?),
        Factored::CLASS | Factored::MAXENT => Arc::new(Factored::read(file)?),
        Mixture::KIND => Arc::new(Mixture::read(file)?),
        kind => return Err(Error::Model(format!("this release has no language models of kind {kind}"))),
    })
}
