//! The feature templates of the character CRF (Yang and Vozila 2013). Model files hold the ids of the groups.
//!
//! A feature of a [`AttributeGroup`] is added once and has a weight for each of the `span` consecutive units that see
//! it.

use super::lexicon::Grades;
use super::matcher::Match;
use super::units::{OUTSIDE, Sentence};
use crate::learn::crf::{AttributeGroup, FeatureSink};

/// A symbol, seen from the units at offsets -2 to +2.
pub(super) const UNIGRAM: AttributeGroup = AttributeGroup { id: 0, span: 5 };
/// Two adjacent symbols, seen from their own units and from one more on either side.
pub(super) const BIGRAM: AttributeGroup = AttributeGroup { id: 1, span: 4 };
/// The symbols at offsets -1 and +1 of a unit.
pub(super) const SKIP_BIGRAM: AttributeGroup = AttributeGroup { id: 2, span: 1 };
/// A unit's [`ClassContext`].
pub(super) const CLASSES: AttributeGroup = AttributeGroup { id: 3, span: 1 };
/// A word of up to [`MAX_SHORT_WORD`] units has the group with this id plus its length. Its feature is a
/// source of the lexicon with the word's grade there.
const SHORT_WORD_BASE_ID: u16 = 4;
pub(super) const MAX_SHORT_WORD: usize = 6;
/// One unit of a longer word: a source of the lexicon, and whether the unit is the word's beginning, middle
/// or end.
const LONG_WORD: AttributeGroup =
    AttributeGroup { id: SHORT_WORD_BASE_ID + MAX_SHORT_WORD as u16 + 1, span: 1 };

/// The character classes around a unit, and its reduplication.
#[derive(Clone, Copy)]
pub(super) struct ClassContext {
    /// The letters of the classes at offsets -1, 0 and +1.
    pub classes: [u8; 3],
    /// An ASCII digit: 1 if the symbol repeats the one before it, plus 2 if it repeats the one before that.
    pub repeats: u8,
}

impl ClassContext {
    /// `window` starts with the symbols at offsets -2, -1 and 0 of `unit`.
    #[inline(always)]
    pub fn of(sentence: &Sentence, unit: usize, window: &[char]) -> Self {
        let class = |unit: usize| sentence.classes.get(unit).map_or(OUTSIDE as u8, |&class| class as u8);
        Self {
            classes: [class(unit.wrapping_sub(1)), class(unit), class(unit + 1)],
            repeats: b'0' + u8::from(window[2] == window[1]) + 2 * u8::from(window[2] == window[0]),
        }
    }
}

/// Adds the feature of `group` with these `parts`, whose span starts at `first_unit`.
#[inline(always)]
fn add<const N: usize>(
    sink: &mut impl FeatureSink,
    group: AttributeGroup,
    first_unit: isize,
    parts: [char; N],
) {
    sink.add(group, group.key(parts.map(u64::from)), first_unit, 1.0, || parts.map(String::from).into());
}

/// Replaces `padded` with the symbols of `sentence`, between two [`OUTSIDE`] symbols on either side.
pub(super) fn pad(sentence: &Sentence, padded: &mut Vec<char>) {
    padded.clear();
    padded.reserve(sentence.len() + 4);
    padded.extend([OUTSIDE; 2]);
    padded.extend_from_slice(&sentence.symbols);
    padded.extend([OUTSIDE; 2]);
}

/// Adds the features that come from the symbols and their classes. `padded` is working memory.
pub(super) fn add_symbol_features(sentence: &Sentence, padded: &mut Vec<char>, sink: &mut impl FeatureSink) {
    pad(sentence, padded);
    for (first_unit, &symbol) in (-4..).zip(&*padded) {
        add(sink, UNIGRAM, first_unit, [symbol]);
    }
    for (first_unit, pair) in (-3..).zip(padded.windows(2)) {
        add(sink, BIGRAM, first_unit, [pair[0], pair[1]]);
    }
    for (unit, window) in padded.windows(4).take(sentence.len()).enumerate() {
        let ClassContext { classes: [before, class, after], repeats } =
            ClassContext::of(sentence, unit, window);
        add(sink, SKIP_BIGRAM, unit as isize, [window[1], window[3]]);
        add(sink, CLASSES, unit as isize, [before, class, after, repeats].map(char::from));
    }
}

/// Adds the features of the lexicon's words that are `matches` in a sentence. `grades` are those of all its
/// words.
#[inline(always)]
pub(super) fn add_word_features(matches: &[Match], grades: &[Grades], sink: &mut impl FeatureSink) {
    for &Match { start, len, word } in matches {
        let word_grades = grades.get(word).copied().unwrap_or_default();
        for (source, grade) in (b'0'..).zip(word_grades).filter(|&(_, grade)| grade > 0) {
            let source = char::from(source);
            if len <= MAX_SHORT_WORD {
                let group = AttributeGroup { id: SHORT_WORD_BASE_ID + len as u16, span: len as u8 };
                add(sink, group, start as isize, [source, char::from(grade)]);
            } else {
                for offset in 0..len {
                    let label = match offset {
                        0 => 'B',
                        _ if offset + 1 < len => 'M',
                        _ => 'E',
                    };
                    add(sink, LONG_WORD, (start + offset) as isize, [source, label]);
                }
            }
        }
    }
}
