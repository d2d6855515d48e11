//! Which features a text has.

use std::borrow::Cow;

use serde::{Deserialize, Serialize};

use super::characters::CharacterExtractor;
use super::{Bag, Sink, extend, hash, key};
use crate::base::sparse::Matrix;
use crate::text::{TextOptions, Tokens};

/// Pairs of nearby words come from this many tokens at the start of a text, which bounds their cost.
const MAX_PAIR_STARTS: usize = 32;
/// The furthest that the two words of a pair are apart.
const MAX_PAIR_DISTANCE: usize = 4;
const PREFIX_CHARS: usize = 4;
/// With more slots than this, only pairs of them are joined.
const MAX_SLOTS_FOR_SUBSETS: usize = 6;

// The types of features, which are the low byte of a key.
const WORD: u8 = 1;
const PREFIX: u8 = 2;
const PAIR: u8 = 3;
const WINDOW: u8 = 4;
/// The type of an n-gram is this plus its length. Those of characters come after those of words.
const NGRAM: u8 = 8;
/// The type of a conjunction of slots or of context words is this plus the number of its pattern.
const PATTERN: u8 = 32;

/// Offsets from the hidden word of a context, as whole words.
const WORD_PATTERNS: [&[isize]; 13] = [
    &[-1],
    &[1],
    &[-2],
    &[2],
    &[-2, -1],
    &[-1, 1],
    &[1, 2],
    &[-3],
    &[3],
    &[-3, -2, -1],
    &[-2, -1, 1],
    &[-1, 1, 2],
    &[1, 2, 3],
];
/// Offsets that are taken by their endings, which stand in for parts of speech, and then as words.
const ENDING_PATTERNS: [(&[isize], &[isize]); 11] = [
    (&[-1], &[]),
    (&[1], &[]),
    (&[-2], &[]),
    (&[2], &[]),
    (&[-2, -1], &[]),
    (&[-1, 1], &[]),
    (&[1, 2], &[]),
    (&[-1], &[1]),
    (&[1], &[-1]),
    (&[-2], &[-1]),
    (&[2], &[1]),
];

/// In a context, what follows this token is the cluster of each word from -3 to 3, as a path of bits.
pub const CLUSTERS: &str = "<clusters>";
/// Clusters are seen at these depths of their tree.
const DEPTHS: [usize; 2] = [5, usize::MAX];

/// Which features a text has.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Features {
    /// Words and their n-grams, the starts of words, and pairs of nearby words.
    Text,
    /// Words and their n-grams alone.
    Ngrams,
    /// Characters, their n-grams of one length, also across words, and whole words.
    Chars,
    /// Slots between tabs, or else between spaces, and their conjunctions, exact and coarse.
    Columns,
    /// `name:value` between spaces, as in svmlight. A bare name has the value 1.
    Values,
    /// The tokens around a hidden word, as many on each side, and perhaps [`CLUSTERS`].
    Context,
}

/// [`Features`] with their options.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Template {
    /// The kind of features.
    pub features: Features,
    /// The longest n-grams, or the most slots in a conjunction.
    pub ngrams: usize,
    /// The longest n-grams of characters within a word, from two characters on. Under two there are none.
    #[serde(default, skip_serializing_if = "is_zero")]
    pub char_ngrams: usize,
    /// How words are found.
    #[serde(flatten)]
    pub text: TextOptions,
}

#[allow(clippy::trivially_copy_pass_by_ref)]
fn is_zero(number: &usize) -> bool {
    *number == 0
}

impl Template {
    /// How much the feature counts beside a word, under tf-idf. Chosen by cross-validation.
    pub(super) fn importance(key: u64) -> f32 {
        match key as u8 {
            PREFIX => 0.7,
            PAIR | WINDOW => 0.4,
            NGRAM..PATTERN => 0.6,
            _ => 1.0,
        }
    }
}

/// Applies a [`Template`], with memory that is reused from text to text.
#[derive(Default)]
pub struct Extractor {
    tokens: Tokens,
    hashes: Vec<u64>,
    characters: CharacterExtractor,
}

impl Extractor {
    /// Replaces the contents of `bag` with the features of `text`.
    pub fn fill(&mut self, template: &Template, text: &str, bag: &mut Bag) -> Result<(), String> {
        bag.clear();
        self.extract(template, text, bag)?;
        bag.merge();
        Ok(())
    }

    /// Passes each occurrence of a feature to `sink`. Only a bad number can fail.
    pub fn extract(&mut self, template: &Template, text: &str, sink: &mut impl Sink) -> Result<(), String> {
        self.tokens.clear();
        match template.features {
            Features::Values => return values(text, sink),
            Features::Chars => {
                let normal = template.text.normalize(text);
                self.characters.of_text(&normal, template.ngrams, template.text.lowercase, sink);
                return Ok(());
            }
            Features::Text | Features::Ngrams => template.text.split(text, &mut self.tokens),
            Features::Context => self.tokens.split(text),
            Features::Columns => self.push_slots(text, template.text.lowercase),
        }
        self.hashes.clear();
        self.hashes.extend((0..self.tokens.len()).map(|position| self.tokens.hash(position, usize::MAX)));
        match template.features {
            Features::Columns => self.conjunctions(template.ngrams, sink),
            Features::Context => self.context(sink),
            _ => self.ngrams(template, sink),
        }
        if template.features == Features::Text {
            self.prefixes_and_pairs(sink);
        }
        if template.char_ngrams > 1 {
            for position in 0..self.tokens.len() {
                self.characters.of_word(self.tokens.text(position), template.char_ngrams, sink);
            }
        }
        Ok(())
    }

    /// N-grams of two or more tokens may start with `<s>` and end with `</s>`.
    fn ngrams(&self, template: &Template, sink: &mut impl Sink) {
        let tokens = &self.tokens;
        let hashes = &self.hashes[..];
        for (position, &word_hash) in hashes.iter().enumerate() {
            sink.add(key(word_hash, WORD), 1.0, || tokens.text(position).into());
        }
        let padded = |position: usize| {
            hashes.get(position.wrapping_sub(1)).copied().unwrap_or(u64::from(position == 0) + 1)
        };
        let word = |position: usize| match position {
            0 => "<s>",
            _ if position > hashes.len() => "</s>",
            _ => tokens.text(position - 1),
        };
        for length in 2..=template.ngrams.min(hashes.len() + 1) {
            for first in 0..hashes.len() + 3 - length {
                let joined = (first + 1..first + length).map(padded).fold(padded(first), extend);
                let name =
                    || (first..first + length).map(word).collect::<Vec<_>>().join(template.text.separator());
                sink.add(key(joined, NGRAM + length as u8), 1.0, name);
            }
        }
    }

    fn prefixes_and_pairs(&self, sink: &mut impl Sink) {
        let tokens = &self.tokens;
        let hashes = &self.hashes[..];
        for (position, word) in (0..tokens.len())
            .map(|position| (position, tokens.get(position)))
            .filter(|(_, word)| word.len() >= PREFIX_CHARS)
        {
            let mut starts =
                (0..=word.len()).filter(|&byte| word.get(byte).is_none_or(|&lead| lead as i8 >= -0x40));
            let ascii_end = word[..PREFIX_CHARS].is_ascii().then_some(PREFIX_CHARS);
            if let Some(end) = ascii_end.or_else(|| starts.nth(PREFIX_CHARS)) {
                sink.add(key(tokens.hash(position, end), PREFIX), 1.0, || {
                    format!("{}*", &tokens.text(position)[..end])
                });
            }
        }
        for first in 0..hashes.len().min(MAX_PAIR_STARTS) {
            for second in first + 1..hashes.len().min(first + 1 + MAX_PAIR_DISTANCE) {
                let (a, b) = (hashes[first], hashes[second]);
                let name = || {
                    let (a, b) = (tokens.text(first), tokens.text(second));
                    format!("{} ~ {}", a.min(b), a.max(b))
                };
                sink.add(key(extend(a.min(b), a.max(b)), PAIR), 1.0, name);
            }
        }
    }

    /// The slots, and then a coarser form of each: `<number>`, `<Name>` or a word's first letters.
    fn push_slots(&mut self, text: &str, lowercase: bool) {
        let slots: Vec<&str> = if text.contains('\t') {
            text.split('\t').map(str::trim).collect()
        } else {
            text.split_ascii_whitespace().collect()
        };
        for slot in &slots {
            self.tokens.push(&if lowercase { slot.to_lowercase().into() } else { Cow::from(*slot) });
        }
        for (index, slot) in slots.iter().enumerate() {
            let word = self.tokens.text(index);
            let coarse = match word.char_indices().nth(PREFIX_CHARS - 1) {
                _ if slot.contains(|character: char| character.is_ascii_digit()) => "<number>".into(),
                _ if slot.starts_with(char::is_uppercase) => "<Name>".into(),
                Some((last, character)) => format!("{}*", &word[..last + character.len_utf8()]),
                None => word.to_owned(),
            };
            self.tokens.push(&coarse);
        }
    }

    fn conjunctions(&self, max_slots: usize, sink: &mut impl Sink) {
        let size = self.hashes.len() / 2;
        let hashes = &self.hashes[..];
        let mut emit = |slots: &[usize], kind: usize| {
            let differs = slots.iter().any(|&slot| hashes[slot] != hashes[size + slot]);
            for base in [0, size].into_iter().take(1 + usize::from(differs)) {
                let joined = slots
                    .iter()
                    .fold(0, |joined, &slot| extend(extend(joined, slot as u64 + 1), hashes[base + slot]));
                let part = |&slot: &usize| format!("{}={}", slot + 1, self.tokens.text(base + slot));
                sink.add(key(joined, PATTERN + kind as u8), 1.0, || {
                    slots.iter().map(part).collect::<Vec<_>>().join(" & ")
                });
            }
        };
        if size <= MAX_SLOTS_FOR_SUBSETS {
            let mut slots = Vec::new();
            for subset in (1_usize..1 << size).filter(|subset| subset.count_ones() as usize <= max_slots) {
                slots.clear();
                slots.extend((0..size).filter(|slot| subset >> slot & 1 == 1));
                emit(&slots, subset);
            }
            return;
        }
        for first in 0..size {
            emit(&[first], 64);
            (first + 1..size.min(first + 64))
                .filter(|_| max_slots > 1)
                .for_each(|second| emit(&[first, second], 65));
        }
    }

    fn context(&self, sink: &mut impl Sink) {
        let tokens = &self.tokens;
        let marker = tokens.len().checked_sub(7).filter(|&index| tokens.text(index) == CLUSTERS);
        let window = &self.hashes[..marker.unwrap_or(tokens.len())];
        let middle = window.len() as isize / 2;
        if middle < 3 {
            return;
        }
        let position_of = |offset: isize| (middle + offset - isize::from(offset > 0)) as usize;
        let ending = |offset: isize| {
            let word = tokens.text(position_of(offset));
            if word.len() <= 4 {
                word
            } else {
                word.char_indices().nth_back(1).map_or(word, |(start, _)| &word[start..])
            }
        };
        let words = WORD_PATTERNS.into_iter().map(|words| (&[][..], words));
        for (number, (endings, words)) in words.chain(ENDING_PATTERNS).enumerate() {
            let hashes = endings
                .iter()
                .map(|&offset| hash(ending(offset).as_bytes()))
                .chain(words.iter().map(|&offset| self.hashes[position_of(offset)]));
            let name = || {
                let endings = endings.iter().map(|&offset| format!("{offset:+}=*{}", ending(offset)));
                endings
                    .chain(
                        words
                            .iter()
                            .map(|&offset| format!("{offset:+}={}", tokens.text(position_of(offset)))),
                    )
                    .collect::<Vec<_>>()
                    .join(" & ")
            };
            sink.add(key(hashes.fold(number as u64 + 1, extend), PATTERN + number as u8), 1.0, name);
        }
        if let Some(marker) = marker {
            self.clusters(marker + 1, sink);
        }
        for (position, &word_hash) in window.iter().enumerate() {
            let side = if (position as isize) < middle { "before" } else { "after" };
            sink.add(key(extend(side.len() as u64, word_hash), WINDOW), 1.0, || {
                format!("{side}={}", tokens.text(position))
            });
        }
    }

    /// The word patterns, on the six paths from token `first` on.
    fn clusters(&self, first: usize, sink: &mut impl Sink) {
        let mut number = WORD_PATTERNS.len() + ENDING_PATTERNS.len();
        let position_of = |offset: isize| (3 + offset - isize::from(offset > 0)) as usize;
        for depth in DEPTHS {
            let paths: [&str; 6] = std::array::from_fn(|index| self.tokens.text(first + index))
                .map(|path| path.get(..depth).unwrap_or(path));
            let hashes = paths.map(|path| hash(path.as_bytes()));
            for pattern in WORD_PATTERNS {
                let joined =
                    pattern.iter().map(|&offset| hashes[position_of(offset)]).fold(number as u64 + 1, extend);
                let mark = if depth == usize::MAX { "" } else { "*" };
                let name = || {
                    pattern
                        .iter()
                        .map(|&offset| format!("{offset:+}=#{}{mark}", paths[position_of(offset)]))
                        .collect::<Vec<_>>()
                        .join(" & ")
                };
                sink.add(key(joined, PATTERN + number as u8), 1.0, name);
                number += 1;
            }
        }
    }
}

fn values(text: &str, sink: &mut impl Sink) -> Result<(), String> {
    for token in text.split_ascii_whitespace() {
        let (name, value) = token.rsplit_once(':').unwrap_or((token, "1"));
        let Some(value) = value.parse::<f32>().ok().filter(|value| value.abs() < Matrix::LARGEST) else {
            return Err(format!(
                "{name} has the value {value}; it must be a number below 1e15 in size, not NaN or infinite"
            ));
        };
        sink.add(key(hash(name.as_bytes()), WORD), value, || name.into());
    }
    Ok(())
}
