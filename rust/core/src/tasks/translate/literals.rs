//! Keeps the decoder from the pairs that would change, lose or invent a number, a placeholder or an address.

use super::choices::Choice;
use super::features::Feature;
use super::library::{COLUMNS, RARITY};
use super::span::{Mask, positions};
use super::{MODELS, Translator};
use crate::text::WordId;
use crate::text::verbatim::{is_literal, is_number, same_literal};

/// Words may become digits, as "zwei" does `2`, in a pair that was seen this often.
const MIN_COUNT: f32 = 3.0;

/// A feature without a value, which only forbids.
pub struct Literals<'a> {
    model: &'a Translator,
    /// For each target token, whether it is literal.
    targets: &'a [bool],
    /// The column of minus one over a pair's count. An imported table has none.
    rarity: Option<usize>,
    source: Vec<WordId>,
    /// The places of the literal words of `source`.
    places: Mask,
}

impl<'a> Literals<'a> {
    pub fn new(model: &'a Translator) -> Self {
        let targets = model.derived.literal_targets.get_or_init(|| {
            model.views.iter().map(|view| is_literal(model.vocabularies[1].word(view[MODELS]))).collect()
        });
        let rarity = model.description.layout.columns.iter().position(|name| name == COLUMNS[RARITY].0);
        Self { model, targets, rarity, source: Vec::new(), places: 0 }
    }

    #[inline(always)]
    fn is_literal(&self, token: u32) -> bool {
        self.targets.get(token as usize) == Some(&true)
    }

    #[cold]
    fn keeps_literals(&self, choice: &Choice) -> bool {
        let Translator { vocabularies: [sources, targets], views, .. } = self.model;
        let tokens = choice.tokens.iter().filter(|&&token| self.is_literal(token));
        let mut written = tokens.map(|&token| targets.word(views[token as usize][MODELS]));
        if choice.mask & self.places == 0 {
            let is_common = self.rarity.is_none_or(|column| choice.values[column] > -1.0 / (MIN_COUNT - 0.5));
            return is_common && written.all(is_number);
        }
        let mut given = positions(choice.mask & self.places).map(|at| sources.word(self.source[at]));
        given.all(|word| written.next().is_some_and(|other| same_literal(word, other)))
            && written.next().is_none()
    }
}

impl Feature for Literals<'_> {
    type State = ();

    fn start(&mut self, source: &[WordId]) {
        self.source.clear();
        self.source.extend_from_slice(source);
        let is_literal = |&word: &WordId| Mask::from(is_literal(self.model.vocabularies[0].word(word)));
        self.places = source.iter().rev().fold(0, |places, word| places << 1 | is_literal(word));
    }

    #[inline(always)]
    fn allows(&mut self, choice: &Choice) -> bool {
        (choice.mask & self.places == 0 && !choice.tokens.iter().any(|&token| self.is_literal(token)))
            || self.keeps_literals(choice)
    }
}
