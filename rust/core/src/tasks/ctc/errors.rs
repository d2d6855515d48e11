//! Word and character errors against references, and the greedy decoding that a search is compared with.

use rapidfuzz::distance::levenshtein;
use unicode_normalization::UnicodeNormalization;

use super::alphabet::BLANK;
use super::decoder::Decoder;
use super::frames::Logits;
use crate::base::runtime::math::first_greatest;
use crate::base::runtime::parallel::prelude::*;

/// The edits between two texts.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Errors {
    /// Words between spaces.
    pub words: usize,
    /// Characters, with one space between two words.
    pub characters: usize,
}

/// A text in the form in which errors are counted: without case, and with one spelling of each character.
pub(super) struct Compared {
    words: Vec<u64>,
    characters: Vec<char>,
}

impl Compared {
    pub fn new(text: &str) -> Self {
        let text = if text.is_ascii() {
            text.to_ascii_lowercase()
        } else {
            caseless::default_case_fold_str(text).replace('’', "'").nfc().collect()
        };
        let words: Vec<&str> = text.split_whitespace().collect();
        Self {
            words: words.iter().map(|word| xxhash_rust::xxh3::xxh3_64(word.as_bytes())).collect(),
            characters: words.join(" ").chars().collect(),
        }
    }

    pub fn errors_of(&self, text: &str) -> Errors {
        let found = Self::new(text);
        Errors {
            words: levenshtein::distance(&found.words, &self.words),
            characters: levenshtein::distance(found.characters, self.characters.iter().copied()),
        }
    }
}

impl Errors {
    /// The edits that turn each text into its reference, counted on all cores.
    pub fn of_each(texts: &[String], references: &[String]) -> Vec<Self> {
        let errors = |(text, reference): (&String, &String)| Compared::new(reference).errors_of(text);
        texts.par_iter().zip(references).map(errors).collect()
    }
}

impl Decoder {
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
