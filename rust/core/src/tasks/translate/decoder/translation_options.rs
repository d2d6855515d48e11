//! The translation options of one sentence: the phrase pairs whose source occurs in it, each at its position.

use std::ops::Range;

use super::{DecoderModel, Sentence};
use crate::base::ragged::Ragged;
use crate::tasks::translate::features::{FeatureFunction, WeightedSum};
use crate::tasks::translate::language_models::TokenView;
use crate::tasks::translate::span::{MAX_PHRASE_WIDTH, MAX_SOURCE_WORDS, Mask, Span, between};
use crate::tasks::translate::{GAP, TokenId};
use crate::text::WordId;

/// An index into [`TranslationOptions::all`].
pub type OptionId = u32;

/// The option that covers nothing, and stands as the last option of the empty hypothesis.
pub const EMPTY_OPTION: OptionId = 0;

/// An unknown word is copied to the target. The copy of source position `i` has `FIRST_COPY + i` both as its
/// token and as its word.
pub const FIRST_COPY: TokenId = GAP - 256;

/// The token of each copy, for options to borrow as their target.
static COPY_TOKENS: [TokenId; MAX_SOURCE_WORDS] = {
    let mut tokens = [0; MAX_SOURCE_WORDS];
    let mut position = 0;
    while position < MAX_SOURCE_WORDS {
        tokens[position] = FIRST_COPY + position as TokenId;
        position += 1;
    }
    tokens
};

/// A phrase pair, or the copy of a word, at a position in the source sentence.
#[derive(Clone, Copy, Default)]
pub struct TranslationOption<'a> {
    /// The source words that it translates.
    pub coverage: Mask,
    /// The target phrase, with any gaps.
    pub target: &'a [TokenId],
    /// The pair's row in the phrase table: its translation scores, its reordering scores, and each language
    /// model's score of its target without context. The row of a copy is empty.
    pub values: &'a [f32],
    /// The weighted sum of the features that do not depend on where the option is used.
    pub score: f32,
    /// `score` plus the language models' score of the target phrase without context.
    pub estimated_score: f32,
    /// A bit for each of the first [`MAX_PHRASE_WIDTH`] target positions that is not a gap.
    pub target_shape: u32,
    /// [`Self::source_span`] in two bytes, so that an option fits a cache line.
    source_start: u8,
    source_end: u8,
    pub has_target_gap: bool,
    /// Whether it is the last option of its [`OptionGroup`].
    pub ends_group: bool,
}

impl TranslationOption<'_> {
    /// The source words up to the first gap, from which distortion and orientation are measured.
    #[inline(always)]
    pub fn source_span(&self) -> Span {
        Span { start: self.source_start.into(), end: self.source_end.into() }
    }

    /// The number of target words, without the gaps.
    #[inline(always)]
    pub fn target_words(&self) -> usize {
        if self.has_target_gap { self.target_shape.count_ones() as usize } else { self.target.len() }
    }
}

/// The options that cover the same source words. They are consecutive, in falling order of estimated score.
#[derive(Clone, Copy)]
pub struct OptionGroup {
    pub coverage: Mask,
    pub best_option: OptionId,
    pub best_estimated_score: f32,
    /// The number of words in `coverage`.
    pub source_words: u8,
    /// The position after the last of them.
    pub end: u8,
    pub has_source_gap: bool,
}

/// The start of a source phrase, matched against the sentence.
struct PrefixMatch {
    /// The phrase table's sources that start with this prefix.
    sources: Range<usize>,
    /// The number of its words and gaps.
    length: usize,
    /// The position in the sentence after it.
    end: usize,
    coverage: Mask,
}

/// All the options of one sentence.
#[derive(Default)]
pub struct TranslationOptions<'a> {
    /// The options, group after group, behind [`EMPTY_OPTION`].
    pub all: Vec<TranslationOption<'a>>,
    /// For each source position, the groups that start there.
    pub groups: Ragged<OptionGroup>,
    token_views: &'a [TokenView],
    /// For each source position whose word may be copied, the view of the copy.
    copy_views: Vec<TokenView>,
}

impl<'a> TranslationOptions<'a> {
    /// Looks up and scores the options of `sentence`. Every word gets an option of its own without a gap, if
    /// need be a copy, so that a translation always exists.
    pub fn collect<F: FeatureFunction>(
        &mut self,
        model: &DecoderModel<'a>,
        sentence: Sentence,
        features: &mut F,
    ) {
        self.all.clear();
        self.all.push(TranslationOption::default());
        self.groups.clear();
        self.copy_views.clear();
        self.copy_views.resize(sentence.words.len(), TokenView::default());
        self.token_views = model.token_views;
        for (start, copy_token) in COPY_TOKENS.iter().enumerate().take(sentence.words.len()) {
            let first_group = self.groups.items.len();
            let empty = PrefixMatch { sources: model.table.sources(), length: 0, end: start, coverage: 0 };
            self.add_matches(model, sentence.words, &empty, features);
            let one_word = self.groups.items.get(first_group).filter(|group| group.coverage == 1 << start);
            if !one_word.is_some_and(|group| self.of_group(group).any(|option| !option.has_target_gap)) {
                self.copy_views[start] = TokenView { word: *copy_token, ..(sentence.view_of_copy)(start) };
                let copy = self.all.len();
                self.add_option(1 << start, std::slice::from_ref(copy_token), &[], model, features);
                // The table holds no estimate of the language models for a copy, so they are asked here.
                let mut in_isolation = WeightedSum::new(model.weights);
                features.score_word(&mut F::State::default(), &self.copy_views[start], &mut in_isolation);
                self.all[copy].estimated_score += in_isolation.score;
                self.close_group(copy, 1);
            }
            self.groups.close();
        }
    }

    fn of_group(&self, group: &OptionGroup) -> impl Iterator<Item = &TranslationOption<'a>> {
        let coverage = group.coverage;
        self.all[group.best_option as usize..].iter().take_while(move |option| option.coverage == coverage)
    }

    /// Adds a group for each source phrase that continues `prefix` and matches the sentence.
    fn add_matches(
        &mut self,
        model: &DecoderModel<'a>,
        words: &[WordId],
        prefix: &PrefixMatch,
        features: &mut impl FeatureFunction,
    ) {
        let Some(&word) = words.get(prefix.end) else { return };
        let table = model.table;
        let continued = |next: WordId, coverage: Mask| PrefixMatch {
            sources: table.narrow(&prefix.sources, prefix.length, next),
            length: prefix.length + 1,
            end: prefix.end + 1,
            coverage,
        };
        let with_word = continued(word, prefix.coverage | 1 << prefix.end);
        if !with_word.sources.is_empty() {
            // A source phrase that ends with this word comes before those that go on.
            let shortest = with_word.sources.start;
            if table.source(shortest).len() == with_word.length {
                let first = self.all.len();
                for pair in table.pairs(shortest) {
                    self.add_option(
                        with_word.coverage,
                        table.target(pair),
                        table.values(pair),
                        model,
                        features,
                    );
                }
                self.close_group(first, model.table_limit);
            }
            self.add_matches(model, words, &with_word, features);
        }
        if model.source_gaps && prefix.length > 0 {
            let with_gap = continued(GAP, prefix.coverage);
            if !with_gap.sources.is_empty() {
                self.add_matches(model, words, &with_gap, features);
            }
        }
    }

    /// Scores an option and adds it, unless its gaps or a feature function rule it out.
    #[inline(always)]
    fn add_option(
        &mut self,
        coverage: Mask,
        target: &'a [TokenId],
        values: &'a [f32],
        model: &DecoderModel,
        features: &mut impl FeatureFunction,
    ) {
        let tokens = target.iter().take(MAX_PHRASE_WIDTH).enumerate();
        let target_shape =
            tokens.fold(0, |shape, (position, &token)| shape | u32::from(token != GAP) << position);
        let has_target_gap = target_shape != between(0, target.len().min(MAX_PHRASE_WIDTH)) as u32;
        if has_target_gap && !(model.target_gaps && target.len() <= MAX_PHRASE_WIDTH) {
            return;
        }
        let span = Span::first_run(coverage);
        let option = TranslationOption {
            coverage,
            target,
            values,
            target_shape,
            source_start: span.start as u8,
            source_end: span.end as u8,
            has_target_gap,
            ..TranslationOption::default()
        };
        let is_copy = values.is_empty();
        if is_copy || features.allows_option(&option) {
            let mut sum = WeightedSum::new(model.weights);
            features.score_option(&option, &mut sum);
            self.all.push(TranslationOption {
                score: sum.score,
                estimated_score: sum.score + sum.estimate,
                ..option
            });
        }
    }

    /// Makes a group of the best `limit` of the options from `first` on, and drops the others.
    fn close_group(&mut self, first: usize, limit: usize) {
        self.all[first..].sort_by(|a, b| b.estimated_score.total_cmp(&a.estimated_score));
        self.all.truncate(first + limit);
        if let [best, ..] = self.all[first..] {
            let end = Span::enclosing(best.coverage).end as u8;
            self.groups.items.push(OptionGroup {
                coverage: best.coverage,
                best_option: first as OptionId,
                best_estimated_score: best.estimated_score,
                source_words: best.coverage.count_ones() as u8,
                end,
                has_source_gap: end != best.source_end,
            });
            self.all.last_mut().into_iter().for_each(|worst| worst.ends_group = true);
        }
    }

    /// The word and the language models' ids of a target token or a copy.
    #[inline(always)]
    pub fn view(&self, token: TokenId) -> &TokenView {
        let copy = || self.copy_views.get(token.wrapping_sub(FIRST_COPY) as usize);
        self.token_views.get(token as usize).or_else(copy).unwrap_or(&TokenView::UNKNOWN)
    }
}

impl<'a> std::ops::Index<OptionId> for TranslationOptions<'a> {
    type Output = TranslationOption<'a>;

    #[inline(always)]
    fn index(&self, option: OptionId) -> &Self::Output {
        &self.all[option as usize]
    }
}
