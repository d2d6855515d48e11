//! Counts of pairs of phrases, from which those of some sentences can be taken away exactly.

use foldhash::HashMap;

use super::super::linked::{Grid, Linked};
use super::super::occurrences::{extract, phrase, phrase_hash};
use super::super::views::View;
use super::super::{GAP, MODELS, TranslatorOptions};
use crate::text::features::extend;
use crate::text::{UNKNOWN, WordId};

/// One occurrence. Shares of it are whole numbers too, so that sums are exact and the same in any order.
pub const ONE: u64 = 1 << 20;

/// The hashes of a source and of a target.
pub type Key = [u64; 2];

/// The key of a pair of the table, whose target is of tokens.
#[inline(always)]
pub fn key(source: impl Iterator<Item = WordId>, tokens: &[u32], views: &[View]) -> Key {
    let word = |&token: &u32| {
        if token == GAP { GAP } else { views.get(token as usize).map_or(UNKNOWN, |view| view[MODELS]) }
    };
    [phrase_hash(source), phrase_hash(tokens.iter().map(word))]
}

/// The counts of sources, of targets and of pairs.
#[derive(Default)]
pub struct Counts([HashMap<u64, u64>; 3]);

#[inline(always)]
fn places([source, target]: Key) -> [u64; 3] {
    [source, target, extend(source, target)]
}

impl Counts {
    pub fn add(&mut self, key: Key, count: u64) {
        self.0
            .iter_mut()
            .zip(places(key))
            .for_each(|(counts, place)| *counts.entry(place).or_default() += count);
    }

    pub fn clear(&mut self) {
        self.0.iter_mut().for_each(HashMap::clear);
    }

    /// Adds what the links of a sentence allow.
    pub fn extract(&mut self, text: &Linked, sentence: usize, options: &TranslatorOptions, grid: &mut Grid) {
        let words = text.words(sentence);
        grid.set(words.map(<[_]>::len), &text.links[sentence]);
        extract(grid, text.cepts_of(sentence), options, |masks| {
            self.add([0, 1].map(|side| phrase_hash(phrase(words[side], masks[side]))), ONE);
        });
    }

    #[inline(always)]
    fn whole(&self, key: Key) -> [u64; 3] {
        let places = places(key);
        std::array::from_fn(|at| self.0[at].get(&places[at]).copied().unwrap_or(0))
    }

    /// The counts of a pair's source, of its target and of itself.
    pub fn of(&self, key: Key) -> [f32; 3] {
        self.whole(key).map(|count| count as f32 / ONE as f32)
    }

    /// The same without a `part` of these counts.
    #[inline(always)]
    pub fn without(&self, part: &Self, key: Key) -> [f32; 3] {
        let (all, own) = (self.whole(key), part.whole(key));
        std::array::from_fn(|at| (all[at] - own[at]) as f32 / ONE as f32)
    }
}
