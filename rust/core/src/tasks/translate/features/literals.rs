//! Forbids the translation options that would change, lose or invent a *literal*: a number, a placeholder or
//! an address.

use super::FeatureFunction;
use crate::tasks::translate::decoder::TranslationOption;
use crate::tasks::translate::extraction::RARITY;
use crate::tasks::translate::span::{Mask, positions};
use crate::tasks::translate::{SOURCE, TARGET, TokenId, Translator};
use crate::text::WordId;
use crate::text::verbatim::{is_literal, is_number, same_literal};

/// Words may become digits, as "zwei" does `2`, in a phrase pair that was seen this often.
const MIN_COUNT_FOR_DIGITS: f32 = 3.0;

/// A feature function that has no value, and only forbids options.
pub struct LiteralConstraint<'a> {
    translator: &'a Translator,
    /// For each target token, whether it is a literal.
    literal_tokens: &'a [bool],
    /// The column that holds minus one over a pair's count. An imported table has none.
    rarity_column: Option<usize>,
    source: Vec<WordId>,
    /// The positions of the literals in `source`.
    source_literals: Mask,
}

impl<'a> LiteralConstraint<'a> {
    pub fn new(translator: &'a Translator) -> Self {
        let literal_tokens = translator.cache.literal_tokens.get_or_init(|| {
            let vocabulary = &translator.vocabularies[TARGET];
            translator.token_views.iter().map(|view| is_literal(vocabulary.word(view.word))).collect()
        });
        let rarity_column = translator.description.layout.column(RARITY);
        Self { translator, literal_tokens, rarity_column, source: Vec::new(), source_literals: 0 }
    }

    #[inline(always)]
    fn is_literal(&self, token: TokenId) -> bool {
        self.literal_tokens.get(token as usize) == Some(&true)
    }

    /// Whether an option has the same literals on both sides, in the same order, or is a common way to write
    /// words as digits.
    #[cold]
    fn keeps_literals(&self, option: &TranslationOption) -> bool {
        let Translator { vocabularies, token_views, .. } = self.translator;
        let tokens = option.target.iter().filter(|&&token| self.is_literal(token));
        let mut in_target = tokens.map(|&token| vocabularies[TARGET].word(token_views[token as usize].word));
        let covered_literals = option.coverage & self.source_literals;
        if covered_literals == 0 {
            let is_common = |column: usize| option.values[column] > -1.0 / (MIN_COUNT_FOR_DIGITS - 0.5);
            return self.rarity_column.is_none_or(is_common) && in_target.all(is_number);
        }
        let mut in_source =
            positions(covered_literals).map(|position| vocabularies[SOURCE].word(self.source[position]));
        in_source.all(|source| in_target.next().is_some_and(|target| same_literal(source, target)))
            && in_target.next().is_none()
    }
}

impl FeatureFunction for LiteralConstraint<'_> {
    type State = ();

    fn start_sentence(&mut self, source: &[WordId]) {
        self.source.clear();
        self.source.extend_from_slice(source);
        let bit = |&word: &WordId| Mask::from(is_literal(self.translator.vocabularies[SOURCE].word(word)));
        self.source_literals = source.iter().rev().fold(0, |literals, word| literals << 1 | bit(word));
    }

    #[inline(always)]
    fn allows_option(&mut self, option: &TranslationOption) -> bool {
        let has_literal = option.coverage & self.source_literals != 0
            || option.target.iter().any(|&token| self.is_literal(token));
        !has_literal || self.keeps_literals(option)
    }
}
