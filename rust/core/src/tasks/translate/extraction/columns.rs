//! The scores that a trained phrase table has for each pair.

use crate::tasks::translate::{PhraseScores, TranslatorOptions};

/// One score of a trained phrase table.
#[derive(Clone, Copy)]
pub struct Column {
    pub name: &'static str,
    /// The weight of its feature before tuning.
    pub initial_weight: f32,
    /// Whether a table with [`PhraseScores::Plain`] has it.
    is_plain: bool,
    /// Whether only a table with gaps has it.
    pub is_of_gaps: bool,
}

impl Column {
    const fn plain(name: &'static str, initial_weight: f32) -> Self {
        Self { name, initial_weight, is_plain: true, is_of_gaps: false }
    }

    const fn extra(name: &'static str, initial_weight: f32) -> Self {
        Self { is_plain: false, ..Self::plain(name, initial_weight) }
    }

    const fn of_gaps(self) -> Self {
        Self { is_of_gaps: true, ..self }
    }

    /// Whether a table that is trained under `options` has it.
    pub fn is_used(&self, options: &TranslatorOptions) -> bool {
        (self.is_plain || options.phrase_scores == PhraseScores::Smoothed)
            && (!self.is_of_gaps || options.max_gaps > 0)
    }
}

/// The scores of a phrase pair, in the order of its row.
pub const COLUMNS: [Column; 10] = [
    Column::plain("source_given_target", 0.3),
    Column::plain("lexical_source_given_target", 0.2),
    Column::plain("target_given_source", 0.4),
    Column::plain("lexical_target_given_source", 0.15),
    Column::extra(RARITY, 0.1),
    Column::extra("unlinked_source_words", 0.0),
    Column::extra("unlinked_target_words", 0.0),
    Column::plain("source_gaps", -0.3).of_gaps(),
    Column::plain("target_gaps", -0.3).of_gaps(),
    Column::extra("gapped", -0.5).of_gaps(),
];

/// For each side, the column of the other side's log probability given it.
pub const PROBABILITY_GIVEN: [usize; 2] = [2, 0];
/// The name of the column of minus one over the pair's count.
pub const RARITY: &str = "rarity";
