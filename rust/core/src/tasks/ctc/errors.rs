//! Word and character errors against references, and the greedy decoding that a search is compared with.

use rapidfuzz::distance::levenshtein;
use unicode_normalization::UnicodeNormalization;

use super::alphabet::{BLANK, is_marker};
use super::decoder::Decoder;
use super::frames::Logits;
use super::matching::Matching;
use crate::base::runtime::math::first_greatest;
use crate::base::runtime::parallel::prelude::*;
use crate::text::is_unspaced;

/// The edits between two texts.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Errors {
    /// Words between spaces.
    pub words: usize,
    /// Characters, with one space between two words.
    pub characters: usize,
}

/// A text in the form in which errors are counted. It has no case, no marker such as `[noise]`, and no punctuation
/// that the labels lack. Each character of a script without spaces is a word.
pub(super) struct Compared {
    words: Vec<u64>,
    characters: Vec<char>,
}

impl Compared {
    pub fn new(text: &str, matching: &Matching) -> Self {
        let mut text = matching.lowercase(text);
        if !text.is_ascii() {
            text = caseless::default_case_fold_str(&text).replace('’', "'").nfc().collect();
        }
        let mut compared = Self { words: Vec::new(), characters: Vec::new() };
        let spaced = text.split_whitespace().filter(|word| !is_marker(word));
        let mut follows_letter = false;
        for mut rest in spaced.flat_map(|word| word.split(|character| matching.lacks_sign(character))) {
            while let Some(first) = rest.chars().next() {
                let end = if is_unspaced(first) { Some(first.len_utf8()) } else { rest.find(is_unspaced) };
                let word;
                (word, rest) = rest.split_at(end.unwrap_or(rest.len()));
                compared.characters.extend((follows_letter && !is_unspaced(first)).then_some(' '));
                compared.characters.extend(word.chars());
                compared.words.push(xxhash_rust::xxh3::xxh3_64(word.as_bytes()));
                follows_letter = !is_unspaced(first);
            }
        }
        compared
    }

    pub fn errors_of(&self, text: &str, matching: &Matching) -> Errors {
        let found = Self::new(text, matching);
        Errors {
            words: levenshtein::distance(&found.words, &self.words),
            characters: levenshtein::distance(found.characters, self.characters.iter().copied()),
        }
    }
}

impl Decoder {
    /// The edits that turn each text into its reference, counted on all cores.
    pub fn errors(&self, texts: &[String], references: &[String]) -> Vec<Errors> {
        let matching = &self.matching;
        let errors = |(text, reference): (&String, &String)| {
            Compared::new(reference, matching).errors_of(text, matching)
        };
        texts.par_iter().zip(references).map(errors).collect()
    }

    /// For each utterance, the text of the likeliest label of each frame.
    pub fn greedy(&self, utterances: &[Logits]) -> Vec<String> {
        utterances.par_iter().map(|&logits| self.greedy_text(logits)).collect()
    }

    fn greedy_text(&self, logits: Logits) -> String {
        let (width, mut buffer) = (self.alphabet.labels.len(), Vec::new());
        let best_label = |start| {
            let frame = logits.single(start..start + width, &mut buffer);
            let is_padding = frame.iter().all(|value| value.total_cmp(&frame[0]).is_eq());
            if is_padding { BLANK } else { self.alphabet.id(first_greatest(frame)) }
        };
        let mut labels: Vec<_> =
            (0..logits.size() / width).map(|frame| frame * width).map(best_label).collect();
        labels.dedup();
        self.text_of(labels.into_iter().filter(|&label| label != BLANK))
    }
}
