//! The feature functions of the log-linear model, whose weighted sum the decoder maximises.
//!
//! Signs and units are those of Moses: logarithms are natural, and the counts of target words and of source
//! words jumped over are negative.

mod layout;
mod literals;
mod standard;

use std::hash::Hash;

pub use layout::{
    DISTORTION, FIXED_FEATURES, FeatureLayout, LanguageModelRole, PHRASE_PENALTY, Reordering,
    UNKNOWN_WORD_PENALTY, WORD_PENALTY,
};
pub use standard::{AllFeatures, PhraseFeatures};

use super::decoder::TranslationOption;
use super::language_models::TokenView;
use super::span::Mask;
use crate::text::WordId;

/// Takes the values of features, by their indices. The search wants their [`WeightedSum`], and an N-best list
/// wants each value, in a `Vec`.
pub trait Accumulator {
    fn add(&mut self, feature: usize, value: f32);

    /// Takes an estimate of what a feature will add later. It guides the search, and is no part of the model
    /// score.
    fn add_estimate(&mut self, _feature: usize, _value: f32) {}

    /// [`Self::add`] for consecutive features.
    #[inline(always)]
    fn add_all(&mut self, first_feature: usize, values: &[f32]) {
        (first_feature..).zip(values).for_each(|(feature, &value)| self.add(feature, value));
    }
}

impl Accumulator for Vec<f32> {
    #[inline(always)]
    fn add(&mut self, feature: usize, value: f32) {
        self[feature] += value;
    }
}

/// Sums the values of features, each times its weight.
pub struct WeightedSum<'a> {
    weights: &'a [f32],
    pub score: f32,
    /// The sum of the estimates, which `score` does not include.
    pub estimate: f32,
}

impl<'a> WeightedSum<'a> {
    #[inline(always)]
    pub fn new(weights: &'a [f32]) -> Self {
        Self { weights, score: 0.0, estimate: 0.0 }
    }
}

impl Accumulator for WeightedSum<'_> {
    #[inline(always)]
    fn add(&mut self, feature: usize, value: f32) {
        self.score += self.weights[feature] * value;
    }

    #[inline(always)]
    fn add_estimate(&mut self, feature: usize, value: f32) {
        self.estimate += self.weights[feature] * value;
    }

    #[inline(always)]
    fn add_all(&mut self, first_feature: usize, values: &[f32]) {
        self.score += self.weights[first_feature..]
            .iter()
            .zip(values)
            .map(|(weight, value)| weight * value)
            .sum::<f32>();
    }
}

/// The extension of a hypothesis by a translation option.
pub struct Extension<'a> {
    /// The hypothesis's last option. That of the empty hypothesis covers no words.
    pub previous: &'a TranslationOption<'a>,
    pub option: &'a TranslationOption<'a>,
    /// The coverage after the extension.
    pub coverage: Mask,
}

/// Adds the values of some features, and may forbid options or extensions.
///
/// A tuple of two feature functions is one too, so the decoder is compiled for its whole set without dynamic
/// calls.
pub trait FeatureFunction {
    /// What the function must remember of a hypothesis's target words. The default stands for no context.
    type State: Copy + Default + Eq + Hash;

    /// Prepares for a source sentence, and returns the state of the empty hypothesis.
    fn start_sentence(&mut self, _source: &[WordId]) -> Self::State {
        Self::State::default()
    }

    /// Whether an option may be used in this sentence.
    fn allows_option(&mut self, _option: &TranslationOption) -> bool {
        true
    }

    /// Whether a hypothesis may be extended so. `pending_words` has a bit for each of its target words beyond
    /// the first gap, counted from that gap.
    fn allows_extension(&self, _state: &Self::State, _extension: &Extension, _pending_words: u32) -> bool {
        true
    }

    /// Adds the values that an option has wherever it is used.
    fn score_option(&self, _option: &TranslationOption, _accumulator: &mut impl Accumulator) {}

    /// Adds the values that depend on the previous option and on the coverage. This runs for every candidate,
    /// most of which never become hypotheses, so it should be cheap.
    fn score_extension(&self, _extension: &Extension, _accumulator: &mut impl Accumulator) {}

    /// Adds the values of the next target word, once there is no gap before it. The last word is `</s>`.
    fn score_word(
        &mut self,
        _state: &mut Self::State,
        _view: &TokenView,
        _accumulator: &mut impl Accumulator,
    ) {
    }
}

impl<A: FeatureFunction, B: FeatureFunction> FeatureFunction for (A, B) {
    type State = (A::State, B::State);

    fn start_sentence(&mut self, source: &[WordId]) -> Self::State {
        (self.0.start_sentence(source), self.1.start_sentence(source))
    }

    #[inline(always)]
    fn allows_option(&mut self, option: &TranslationOption) -> bool {
        self.0.allows_option(option) && self.1.allows_option(option)
    }

    #[inline(always)]
    fn allows_extension(&self, state: &Self::State, extension: &Extension, pending_words: u32) -> bool {
        self.0.allows_extension(&state.0, extension, pending_words)
            && self.1.allows_extension(&state.1, extension, pending_words)
    }

    #[inline(always)]
    fn score_option(&self, option: &TranslationOption, accumulator: &mut impl Accumulator) {
        self.0.score_option(option, accumulator);
        self.1.score_option(option, accumulator);
    }

    #[inline(always)]
    fn score_extension(&self, extension: &Extension, accumulator: &mut impl Accumulator) {
        self.0.score_extension(extension, accumulator);
        self.1.score_extension(extension, accumulator);
    }

    #[inline(always)]
    fn score_word(&mut self, state: &mut Self::State, view: &TokenView, accumulator: &mut impl Accumulator) {
        self.0.score_word(&mut state.0, view, accumulator);
        self.1.score_word(&mut state.1, view, accumulator);
    }
}
