//! The dictionary's words and units, with their tokens and scores.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::hash::Hash;

use foldhash::HashMap;

use super::align::Unit;
use super::decode::LONGEST;
use super::dictionary::{Dictionary, Entry};
use super::kana::{HIRAGANA, shape, to_katakana};
use crate::Result;
use crate::base::runtime::math::log10;
use crate::text::{Lexicon, Tokenize, Tokens, UNKNOWN, WordId};

/// A word with one of its readings.
pub struct Pair<'a> {
    pub whole: Unit<'a>,
    pub count: usize,
    pub units: Vec<Unit<'a>>,
    /// The [`name`]s of those.
    pub spelled: String,
    /// Whether its shape stands for it in the model of the words.
    pub rare: bool,
    /// What that model was trained on.
    pub token: String,
}

/// A unit as a token.
pub fn name((text, reading): Unit) -> String {
    format!("{text}_{reading}")
}

/// The pairs, and the vocabularies of the three models.
pub struct Entries<'a> {
    pub pairs: &'a [Pair<'a>],
    pub words: &'a Lexicon,
    pub has_shapes: bool,
    pub units: &'a Lexicon,
    pub spelling: &'a Lexicon,
}

/// An [`Entry`] that owns its ids.
struct Made<'a> {
    unit: Unit<'a>,
    words: Vec<WordId>,
    units: Vec<WordId>,
    letter: Option<WordId>,
    count: usize,
    score: f32,
}

impl Entries<'_> {
    pub fn dictionary(&self) -> Result<Dictionary> {
        let kana: Vec<[String; 2]> =
            HIRAGANA.map(|own| [own.to_string(), to_katakana(own).to_string()]).collect();
        let mut made = self.made_words();
        made.extend(self.made_units(&kana));
        // No input is longer, and a reading takes room for each of its starts.
        made.retain(|made| made.unit.1.len() <= LONGEST);
        made.sort_by_key(|made| Reverse(made.count));
        let entries = made.iter().map(|Made { unit, words, units, letter, score, .. }| {
            (unit.1, Entry { text: unit.0.as_bytes(), words, units, letter: *letter, score: *score })
        });
        Dictionary::new(&entries.collect::<Vec<_>>())
    }

    /// The share of the running words that the model of the words knows.
    pub fn coverage(&self) -> f64 {
        let known = self.pairs.iter().filter(|pair| !ids(self.words, &pair.token).contains(&UNKNOWN));
        known.map(|pair| pair.count).sum::<usize>() as f64
            / self.pairs.iter().map(|pair| pair.count).sum::<usize>() as f64
    }

    /// Each has its share of the count of its tokens.
    fn made_words(&self) -> Vec<Made<'_>> {
        let tokens: Vec<Vec<WordId>> = self.pairs.iter().map(|pair| ids(self.words, &pair.token)).collect();
        let totals = totals(tokens.iter().zip(self.pairs.iter().map(|pair| pair.count)));
        let made = self.pairs.iter().zip(&tokens).map(|(pair, words)| {
            let (units, score) = (ids(self.units, &pair.spelled), log_ratio(pair.count, totals[words]));
            Made { unit: pair.whole, words: words.clone(), units, letter: None, count: pair.count, score }
        });
        made.collect()
    }

    /// Those of the words, and every kana in both scripts.
    fn made_units<'a>(&'a self, kana: &'a [[String; 2]]) -> Vec<Made<'a>> {
        let plain =
            kana.iter().flat_map(|[hiragana, katakana]| [(&**hiragana, &**hiragana), (katakana, hiragana)]);
        let all = self.pairs.iter().flat_map(|pair| pair.units.iter().copied()).chain(plain);
        let counts: BTreeMap<Unit, usize> = totals(all.map(|unit| (unit, 1))).into_iter().collect();
        let written = totals(counts.iter().map(|(unit, &count)| (unit.0, count)));
        let shapes = totals(self.pairs.iter().filter(|pair| pair.rare).map(|pair| (&*pair.token, 1)));
        let rare: usize = shapes.values().sum();
        let made = counts.iter().map(|(&unit, &count)| {
            let (words, score) = if self.has_shapes {
                // The spelling tells the shape, so that is not paid for twice.
                let own = shape(unit.0);
                (ids(self.words, &own), log_ratio(rare + 1, shapes.get(&*own).unwrap_or(&0) + 1))
            } else if self.words.text.tokenize == Tokenize::Chars {
                (ids(self.words, unit.0), log_ratio(count, written[unit.0]))
            } else {
                (vec![UNKNOWN], 0.0)
            };
            let letter = Some(self.spelling.vocabulary.id(&name(unit)));
            Made { unit, words, units: ids(self.units, &name(unit)), letter, count, score }
        });
        made.collect()
    }
}

/// The sum of the counts of each key.
pub fn totals<K: Eq + Hash>(counts: impl Iterator<Item = (K, usize)>) -> HashMap<K, usize> {
    let mut totals = HashMap::default();
    counts.for_each(|(key, count)| *totals.entry(key).or_default() += count);
    totals
}

fn log_ratio(a: usize, b: usize) -> f32 {
    log10(a as f32 / b as f32)
}

fn ids(lexicon: &Lexicon, text: &str) -> Vec<WordId> {
    let (mut tokens, mut ids) = (Tokens::default(), Vec::new());
    lexicon.text.split(text, &mut tokens);
    lexicon.vocabulary.ids(&tokens, &mut ids);
    ids
}
