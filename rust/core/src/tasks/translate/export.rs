//! Writes a translator's phrase table and reordering table for Moses.
//!
//! A target word gets a factor for each language model that does not see the word itself.

use std::ops::Range;

use super::{Description, GAP, SOURCE, TARGET, TokenId, Translator};
use crate::formats::moses::{FACTOR_SEPARATOR, escape, write_line};
use crate::text::WordId;

/// Some lines of Moses' two tables, for the same phrase pairs.
#[derive(Default)]
pub struct MosesTables {
    /// The lines of the phrase table.
    pub phrases: Vec<u8>,
    /// The lines of the reordering table.
    pub reordering: Vec<u8>,
}

impl Translator {
    /// The number of distinct source phrases, from which [`Self::export`] takes a range.
    pub fn source_phrase_count(&self) -> usize {
        self.table.sources().len()
    }

    /// The lines for some source phrases. Pairs with gaps are left out, since Moses has none.
    pub fn export(&self, sources: Range<usize>) -> MosesTables {
        let Description { layout, text, .. } = &self.description;
        let spell_word =
            |side: usize, id: WordId| escape(&text.spell(self.vocabularies[side].word(id))).into_owned();
        let spell_token = |&token: &TokenId| {
            let view = self.token_views.get(token as usize).copied().unwrap_or_default();
            let mut spelling = spell_word(TARGET, view.word);
            for ((model, role), id) in self.models.iter().zip(&layout.models).zip(view.model_ids) {
                if !role.sees_words {
                    spelling.push(FACTOR_SEPARATOR);
                    spelling.push_str(&escape(&model.lexicon().spelling(id)));
                }
            }
            spelling
        };
        let mut tables = MosesTables::default();
        for source in sources.start..sources.end.min(self.source_phrase_count()) {
            let words = self.table.source(source);
            if words.contains(&GAP) {
                continue;
            }
            let source_text = words.iter().map(|&id| spell_word(SOURCE, id)).collect::<Vec<_>>().join(" ");
            for pair in self.table.pairs_without_target_gap(source) {
                let target_text =
                    self.table.target(pair).iter().map(spell_token).collect::<Vec<_>>().join(" ");
                let (scores, rest) = self.table.values(pair).split_at(layout.columns.len());
                write_line(&source_text, &target_text, scores, &mut tables.phrases);
                write_line(
                    &source_text,
                    &target_text,
                    &rest[..layout.reordering_scores()],
                    &mut tables.reordering,
                );
            }
        }
        tables
    }
}
