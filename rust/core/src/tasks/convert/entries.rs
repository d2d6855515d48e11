//! Builds the dictionary: gives each word and each unit its tokens in the three language models, and its
//! score.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::hash::Hash;

use foldhash::HashMap;

use super::align::Unit;
use super::decode::MAX_PART_BYTES;
use super::dictionary::{Dictionary, Entry};
use super::kana::{HIRAGANA, shape, to_katakana};
use crate::Result;
use crate::base::runtime::math::log10;
use crate::text::{Lexicon, Tokenize, Tokens, UNKNOWN, WordId};

/// A distinct pair of a word and a reading in the training text.
pub struct WordType<'a> {
    pub word: Unit<'a>,
    pub count: usize,
    /// The units that the word is cut into.
    pub units: Vec<Unit<'a>>,
    /// The tokens of those units, with spaces between them.
    pub unit_tokens: String,
    /// Whether the word's [`shape`] stands for it in the word model.
    pub is_rare: bool,
    /// The word or its shape, as the word model sees it.
    pub token: String,
}

/// The training words, and the vocabularies of the three language models.
pub struct DictionaryBuilder<'a> {
    pub word_types: &'a [WordType<'a>],
    pub word_lexicon: &'a Lexicon,
    /// Whether the word model was trained with shapes for rare words, as a user's model is not.
    pub has_shapes: bool,
    pub unit_lexicon: &'a Lexicon,
    pub spelling_lexicon: &'a Lexicon,
}

/// An [`Entry`] that owns its ids, with its reading and its count.
struct OwnedEntry<'a> {
    unit: Unit<'a>,
    word_ids: Vec<WordId>,
    unit_ids: Vec<WordId>,
    spelling_id: Option<WordId>,
    count: usize,
    score: f32,
}

impl DictionaryBuilder<'_> {
    pub fn build(&self) -> Result<Dictionary> {
        let kana: Vec<[String; 2]> =
            HIRAGANA.map(|hiragana| [hiragana.to_string(), to_katakana(hiragana).to_string()]).collect();
        let mut entries = self.word_entries();
        entries.extend(self.unit_entries(&kana));
        // A longer reading can match no input, and would take memory for each of its prefixes.
        entries.retain(|entry| entry.unit.reading.len() <= MAX_PART_BYTES);
        entries.sort_by_key(|entry| Reverse(entry.count));
        let borrowed = entries.iter().map(
            |&OwnedEntry { unit, ref word_ids, ref unit_ids, spelling_id, score, .. }| {
                (unit.reading, Entry { text: unit.text.as_bytes(), word_ids, unit_ids, spelling_id, score })
            },
        );
        Dictionary::new(&borrowed.collect::<Vec<_>>())
    }

    /// The share of the running words that the word model knows.
    pub fn coverage(&self) -> f64 {
        let known = self
            .word_types
            .iter()
            .filter(|word| !token_ids(self.word_lexicon, &word.token).contains(&UNKNOWN));
        known.map(|word| word.count).sum::<usize>() as f64
            / self.word_types.iter().map(|word| word.count).sum::<usize>() as f64
    }

    /// The entries of the words. Each scores its share of the count of all words with the same tokens.
    fn word_entries(&self) -> Vec<OwnedEntry<'_>> {
        let word_ids: Vec<Vec<WordId>> =
            self.word_types.iter().map(|word| token_ids(self.word_lexicon, &word.token)).collect();
        let totals = sum_by_key(word_ids.iter().zip(self.word_types.iter().map(|word| word.count)));
        let entries = self.word_types.iter().zip(&word_ids).map(|(word_type, word_ids)| OwnedEntry {
            unit: word_type.word,
            word_ids: word_ids.clone(),
            unit_ids: token_ids(self.unit_lexicon, &word_type.unit_tokens),
            spelling_id: None,
            count: word_type.count,
            score: log_ratio(word_type.count, totals[word_ids]),
        });
        entries.collect()
    }

    /// The entries of the words' units, and of every kana in both scripts. `kana` has each hiragana with its
    /// katakana.
    fn unit_entries<'a>(&'a self, kana: &'a [[String; 2]]) -> Vec<OwnedEntry<'a>> {
        let kana_units = kana.iter().flat_map(|[hiragana, katakana]| {
            [hiragana, katakana].map(|text| Unit { text, reading: hiragana })
        });
        let units = self.word_types.iter().flat_map(|word| word.units.iter().copied()).chain(kana_units);
        let unit_counts: BTreeMap<Unit, usize> =
            sum_by_key(units.map(|unit| (unit, 1))).into_iter().collect();
        let text_counts = sum_by_key(unit_counts.iter().map(|(unit, &count)| (unit.text, count)));
        let shape_counts =
            sum_by_key(self.word_types.iter().filter(|word| word.is_rare).map(|word| (&*word.token, 1)));
        let rare_count: usize = shape_counts.values().sum();
        let entries = unit_counts.iter().map(|(&unit, &count)| {
            let (word_ids, score) = if self.has_shapes {
                // The spelling determines the shape, so the shape's probability is divided out: it must not
                // count twice.
                let shape = shape(unit.text);
                let shape_count = shape_counts.get(&*shape).unwrap_or(&0);
                (token_ids(self.word_lexicon, &shape), log_ratio(rare_count + 1, shape_count + 1))
            } else if self.word_lexicon.text.tokenize == Tokenize::Chars {
                (token_ids(self.word_lexicon, unit.text), log_ratio(count, text_counts[unit.text]))
            } else {
                (vec![UNKNOWN], 0.0)
            };
            let token = unit.token();
            let spelling_id = Some(self.spelling_lexicon.vocabulary.id(&token));
            OwnedEntry {
                unit,
                word_ids,
                unit_ids: token_ids(self.unit_lexicon, &token),
                spelling_id,
                count,
                score,
            }
        });
        entries.collect()
    }
}

/// The sum of the counts of each key.
pub fn sum_by_key<K: Eq + Hash>(counts: impl Iterator<Item = (K, usize)>) -> HashMap<K, usize> {
    let mut totals = HashMap::default();
    counts.for_each(|(key, count)| *totals.entry(key).or_default() += count);
    totals
}

fn log_ratio(numerator: usize, denominator: usize) -> f32 {
    log10(numerator as f32 / denominator as f32)
}

/// Tokenises `text` as the model of `lexicon` does.
fn token_ids(lexicon: &Lexicon, text: &str) -> Vec<WordId> {
    let mut tokens = Tokens::default();
    let mut ids = Vec::new();
    lexicon.text.split(text, &mut tokens);
    lexicon.vocabulary.ids(&tokens, &mut ids);
    ids
}
