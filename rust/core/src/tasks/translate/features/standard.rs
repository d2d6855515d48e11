//! The standard features of phrase-based translation (Koehn, Och and Marcu 2003): the translation model, the
//! penalties, reordering and the language models.

use std::f32::consts::LN_10;

use super::literals::LiteralConstraint;
use super::{
    Accumulator, DISTORTION, Extension, FIXED_FEATURES, FeatureFunction, PHRASE_PENALTY,
    UNKNOWN_WORD_PENALTY, WORD_PENALTY,
};
use crate::learn::language_model::{ScoreCache, StateId};
use crate::tasks::translate::decoder::TranslationOption;
use crate::tasks::translate::language_models::TokenView;
use crate::tasks::translate::lexicon::LexiconFeatures;
use crate::tasks::translate::span::{BACKWARD, FORWARD, Mask, Orientation};
use crate::tasks::translate::{MAX_LANGUAGE_MODELS, Translator};
use crate::text::WordId;

/// The phrase table's scores, and the penalties for words, phrases and copies.
pub struct TranslationModel {
    first_feature: usize,
    score_count: usize,
}

impl FeatureFunction for TranslationModel {
    type State = ();

    #[inline(always)]
    fn score_option(&self, option: &TranslationOption, accumulator: &mut impl Accumulator) {
        accumulator.add(WORD_PENALTY, -(option.target_words() as f32));
        accumulator.add(PHRASE_PENALTY, 1.0);
        match option.values.get(..self.score_count) {
            Some(scores) => accumulator.add_all(self.first_feature, scores),
            None => accumulator.add(UNKNOWN_WORD_PENALTY, -100.0),
        }
    }
}

/// Linear distortion and lexicalised reordering.
pub struct ReorderingModel {
    /// For each direction and orientation, the index of its score in a phrase pair's row. A direction that
    /// the model lacks has indices past the end of any row.
    columns: [[usize; 4]; 2],
    /// The feature of the first value in a row.
    first_feature: usize,
    /// All ones if covered words between two phrases leave them adjacent, and otherwise zero.
    ignore_covered: Mask,
}

impl FeatureFunction for ReorderingModel {
    type State = ();

    #[inline(always)]
    fn score_extension(
        &self,
        &Extension { previous, option, coverage }: &Extension,
        accumulator: &mut impl Accumulator,
    ) {
        let previous_span = previous.source_span();
        let span = option.source_span();
        accumulator.add(DISTORTION, -(span.start.abs_diff(previous_span.end) as f32));
        // The jump back to the first uncovered word is still to be paid for (Moore and Quirk 2007).
        accumulator
            .add_estimate(DISTORTION, -(span.end.saturating_sub(coverage.trailing_ones() as usize) as f32));
        let orientation = Orientation::of(previous_span, span, coverage & self.ignore_covered) as usize;
        for (direction, values) in [(BACKWARD, option.values), (FORWARD, previous.values)] {
            let column = self.columns[direction][orientation];
            if let Some(&value) = values.get(column) {
                accumulator.add(self.first_feature + column, value);
            }
        }
    }
}

/// The language models, each behind a cache of its answers.
pub struct LanguageModels<'a>(Vec<ScoreCache<'a>>);

impl FeatureFunction for LanguageModels<'_> {
    type State = [StateId; MAX_LANGUAGE_MODELS];

    fn start_sentence(&mut self, _: &[WordId]) -> Self::State {
        self.0.iter_mut().for_each(ScoreCache::trim);
        [ScoreCache::BEGIN; MAX_LANGUAGE_MODELS]
    }

    /// A phrase pair's row ends with each model's score of its target without context.
    #[inline(always)]
    fn score_option(&self, option: &TranslationOption, accumulator: &mut impl Accumulator) {
        let estimates = &option.values[option.values.len().saturating_sub(self.0.len())..];
        (FIXED_FEATURES..)
            .zip(estimates)
            .for_each(|(feature, &value)| accumulator.add_estimate(feature, value));
    }

    #[inline(always)]
    fn score_word(&mut self, states: &mut Self::State, view: &TokenView, accumulator: &mut impl Accumulator) {
        self.0.iter().zip(&*states).zip(&view.model_ids).for_each(
            #[inline(always)]
            |((model, &state), &id)| model.prefetch(state, id),
        );
        for (index, (model, state)) in self.0.iter_mut().zip(states).enumerate() {
            let log10_prob;
            (log10_prob, *state) = model.score(*state, view.model_ids[index]);
            accumulator.add(FIXED_FEATURES + index, log10_prob * LN_10);
        }
    }
}

/// The features that tell apart different derivations of the same target sentence.
pub type PhraseFeatures = (TranslationModel, ReorderingModel);

/// The features with which text is translated.
pub type AllFeatures<'a> =
    ((LiteralConstraint<'a>, PhraseFeatures), (LanguageModels<'a>, LexiconFeatures<'a>));

impl Translator {
    pub(in crate::tasks::translate) fn all_features(&self) -> AllFeatures<'_> {
        let models = LanguageModels(self.models.iter().map(|model| ScoreCache::new(&**model)).collect());
        ((LiteralConstraint::new(self), self.phrase_features()), (models, LexiconFeatures::new(self)))
    }

    pub(in crate::tasks::translate) fn phrase_features(&self) -> PhraseFeatures {
        let layout = &self.description.layout;
        let first_feature = layout.first_table_feature();
        let score_count = layout.columns.len();
        let mut reordering =
            ReorderingModel { columns: [[usize::MAX; 4]; 2], first_feature, ignore_covered: 0 };
        if let Some(kind) = layout.reordering {
            let directions = [BACKWARD, FORWARD].into_iter().filter(|&direction| kind.directions[direction]);
            for (index, direction) in directions.enumerate() {
                let first_column = score_count + index * kind.scores_per_direction();
                reordering.columns[direction] = kind.columns.map(|column| first_column + usize::from(column));
            }
            reordering.ignore_covered = if kind.hierarchical { Mask::MAX } else { 0 };
        }
        (TranslationModel { first_feature, score_count }, reordering)
    }
}
