//! The feature function that holds the decoder to one target sentence, and scores phrase pairs as if the
//! training text lacked that sentence.

use super::counts::{PairKey, PhraseCounts, pair_key};
use crate::base::runtime::math::ln32;
use crate::tasks::translate::decoder::TranslationOption;
use crate::tasks::translate::extraction::{PROBABILITY_GIVEN, RARITY, phrase_at};
use crate::tasks::translate::features::{Accumulator, Extension, FeatureFunction};
use crate::tasks::translate::language_models::TokenView;
use crate::tasks::translate::span::{Mask, between, positions};
use crate::tasks::translate::{GAP, LeaveOut, TokenId, Translator};
use crate::text::WordId;

/// The paper's `ln alpha`: the log probability of a singleton, a pair that only the left-out text has.
const LOG_ALPHA: f32 = -20.0;
/// The paper's `ln beta`: the log probability for each word of a singleton, in length-based leaving-one-out.
const LOG_BETA: f32 = -5.0;

/// The key of the phrase pair of a translation option of `source`.
pub fn key_of_option(option: &TranslationOption, source: &[WordId], token_views: &[TokenView]) -> PairKey {
    pair_key(phrase_at(source, option.coverage), option.target, token_views)
}

pub struct TargetConstraint<'a> {
    token_views: &'a [TokenView],
    first_table_feature: usize,
    /// The column of the rarity, if the table has that.
    rarity_column: Option<usize>,
    leave_out: LeaveOut,
    /// The counts of the whole text.
    counts: &'a PhraseCounts,
    /// The part of `counts` that comes from the sentence or the batch that is being aligned.
    pub left_out: PhraseCounts,
    pub source: &'a [WordId],
    pub target: &'a [WordId],
    /// For each target position and the end, the source words of the options that match there or later.
    coverable_from: Vec<Mask>,
    /// For each target position, the source words of the options that can produce its word.
    producers: Vec<Mask>,
}

impl<'a> TargetConstraint<'a> {
    pub fn new(translator: &'a Translator, counts: &'a PhraseCounts, leave_out: LeaveOut) -> Self {
        Self {
            token_views: &translator.token_views,
            first_table_feature: translator.description.layout.first_table_feature(),
            rarity_column: translator.description.layout.column(RARITY),
            leave_out,
            counts,
            left_out: PhraseCounts::default(),
            source: &[],
            target: &[],
            coverable_from: Vec::new(),
            producers: Vec::new(),
        }
    }

    /// Whether the target sentence has the words of `phrase` from `start` on.
    #[inline(always)]
    fn matches_at(&self, phrase: &[TokenId], start: usize) -> bool {
        let matches = |(&token, &word): (&TokenId, &WordId)| {
            token == GAP || self.token_views.get(token as usize).is_some_and(|view| view.word == word)
        };
        self.target
            .get(start..start + phrase.len())
            .is_some_and(|words| phrase.iter().zip(words).all(matches))
    }
}

impl FeatureFunction for TargetConstraint<'_> {
    /// The number of target words before the first gap.
    type State = u8;

    fn start_sentence(&mut self, _: &[WordId]) -> u8 {
        for masks in [&mut self.coverable_from, &mut self.producers] {
            masks.clear();
            masks.resize(self.target.len() + 1, 0);
        }
        0
    }

    /// Allows the options that match somewhere in the target, and records where.
    #[inline(always)]
    fn allows_option(&mut self, option: &TranslationOption) -> bool {
        let first_word = self.token_views[option.target[0] as usize].word;
        let mut has_match = false;
        for (start, &word) in self.target.iter().enumerate() {
            if word == first_word && self.matches_at(option.target, start) {
                self.coverable_from[..=start].iter_mut().for_each(|coverable| *coverable |= option.coverage);
                positions(option.target_shape.into())
                    .for_each(|offset| self.producers[start + offset] |= option.coverage);
                has_match = true;
            }
        }
        has_match
    }

    /// Allows an option that matches the target at its first gap, unless that leaves a word of either side
    /// without any option. Such dead ends would otherwise fill the beam.
    #[inline(always)]
    fn allows_extension(&self, &completed: &u8, extension: &Extension, pending_words: u32) -> bool {
        let completed = usize::from(completed);
        if !self.matches_at(extension.option.target, completed) {
            return false;
        }
        let filled = Mask::from(pending_words | extension.option.target_shape);
        let next_start = completed + filled.trailing_ones() as usize;
        let uncovered_source = between(0, self.source.len()) & !extension.coverage;
        let unfilled_target = between(completed, self.target.len()) & !(filled << completed);
        uncovered_source & !self.coverable_from[next_start] == 0
            && positions(unfilled_target).all(|position| self.producers[position] & uncovered_source != 0)
    }

    /// Leaving one out: replaces the table's probabilities with
    /// `p(f | e) = (C(f, e) - C_n(f, e)) / (C(e) - C_n(e))` and its inverse, and the table's rarity likewise.
    /// It adds the differences, since the table's values are added too.
    fn score_option(&self, option: &TranslationOption, accumulator: &mut impl Accumulator) {
        let is_copy = option.values.is_empty();
        if is_copy {
            return;
        }
        let counts =
            self.counts.get_without(&self.left_out, key_of_option(option, self.source, self.token_views));
        let mut replace = |column: usize, value: f32| {
            accumulator.add(self.first_table_feature + column, value - option.values[column]);
        };
        let of_singleton = match self.leave_out {
            LeaveOut::Length => {
                LOG_BETA * (option.coverage.count_ones() as usize + option.target_words()) as f32
            }
            LeaveOut::Standard | LeaveOut::None => LOG_ALPHA,
        };
        for (column, marginal) in PROBABILITY_GIVEN.into_iter().zip(counts.marginals) {
            replace(column, if counts.joint > 0.0 { ln32(counts.joint / marginal) } else { of_singleton });
        }
        if let Some(column) = self.rarity_column {
            replace(column, -1.0 / counts.joint.max(1.0));
        }
    }

    #[inline(always)]
    fn score_word(&mut self, completed: &mut u8, _: &TokenView, _: &mut impl Accumulator) {
        *completed += 1;
    }
}
