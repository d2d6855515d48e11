//! The normalisers of CCNet (Wenzek et al. 2020) and of datatrove, whose perplexities they reproduce.
//!
//! Both put a text in lower case, decompose it, drop its nonspacing marks, write digits as `0`, give some
//! punctuation its ASCII form, and delete control characters. A line break is one of those, so the last word of
//! a line joins the first of the next. No step looks across a space.

use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use serde::{Deserialize, Serialize};
use unicode_normalization::UnicodeNormalization;
use unicode_normalization::char::{canonical_combining_class, decompose_canonical};
use unicode_properties::{GeneralCategory, UnicodeGeneralCategory};

/// Whose rules a text is normalised by.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Normalization {
    /// Each digit becomes a `0`.
    Ccnet,
    /// A whole number, with any one decimal separator, becomes one `0`.
    Datatrove,
}

fn is_mark(character: char) -> bool {
    character.general_category() == GeneralCategory::NonspacingMark
}

fn is_digit(character: char) -> bool {
    character.general_category() == GeneralCategory::DecimalNumber
}

/// Python's `str.isspace`.
fn is_python_space(character: char) -> bool {
    character.is_whitespace() || ('\x1c'..='\x1f').contains(&character)
}

/// Appends what is left of a decomposed character in lower case.
fn push_simplified(character: char, out: &mut String) {
    let ascii = match character {
        '，' | '、' => ",",
        '。' => ".",
        '．' => ". ",
        '…' => "...",
        '„' | '”' | '“' | '«' | '»' | '」' | '「' | '《' | '》' => "\"",
        '´' | '’' => "'",
        '∶' | '：' => ":",
        '；' => ";",
        '？' => "?",
        '！' => "!",
        '（' => "(",
        '）' => ")",
        '\u{3008}' => "<",
        '\u{3009}' => ">",
        '【' => "[",
        '】' => "]",
        '–' | '━' | '►' => "-",
        '—' => " - ",
        '～' => "~",
        '％' => "%",
        _ if character.is_control() || is_mark(character) => "",
        _ => return out.push(character),
    };
    out.push_str(ascii);
}

/// What becomes of a character.
#[derive(Clone, Copy, PartialEq)]
enum Fate {
    Becomes(char),
    Vanishes,
    Digit,
    /// It becomes its canonical decomposition, as a Hangul syllable does.
    Decomposes,
    /// It becomes several other characters.
    Expands,
    /// Its neighbours matter: a capital sigma, or a spacing mark that decomposition may move.
    Depends,
}

impl Fate {
    /// Those without a character. Each is coded as its place here, from 1.
    const PLAIN: [Self; 5] = [Self::Vanishes, Self::Digit, Self::Decomposes, Self::Expands, Self::Depends];
    const FIRST_CHARACTER: u32 = 8;

    /// The fate, from a table that fills as characters are met.
    #[inline]
    fn of(character: char) -> Self {
        static CODES: [AtomicU32; 1 << 17] = [const { AtomicU32::new(0) }; 1 << 17];
        let Some(entry) = CODES.get(character as usize) else { return Self::work_out(character) };
        match entry.load(Relaxed) {
            0 => {
                let fate = Self::work_out(character);
                entry.store(fate.code(), Relaxed);
                fate
            }
            code @ ..Self::FIRST_CHARACTER => Self::PLAIN[code as usize - 1],
            code => char::from_u32(code - Self::FIRST_CHARACTER).map_or(Self::Depends, Self::Becomes),
        }
    }

    fn code(self) -> u32 {
        match self {
            Self::Becomes(character) => character as u32 + Self::FIRST_CHARACTER,
            _ => Self::PLAIN.iter().position(|&fate| fate == self).map_or(0, |place| place as u32 + 1),
        }
    }

    #[cold]
    fn work_out(character: char) -> Self {
        let may_move = |part: char| canonical_combining_class(part) != 0 && !is_mark(part);
        if character == 'Σ' || character.to_lowercase().nfd().any(may_move) {
            return Self::Depends;
        }
        if is_digit(character) {
            return Self::Digit;
        }
        let mut result = String::new();
        character.to_lowercase().nfd().for_each(|part| push_simplified(part, &mut result));
        let mut parts = result.chars();
        match (parts.next(), parts.next()) {
            (None, _) => Self::Vanishes,
            (Some(only), None) => Self::Becomes(only),
            _ if result.chars().eq(character.nfd()) => Self::Decomposes,
            _ => Self::Expands,
        }
    }
}

/// What follows the number whose first digit stood before `rest`.
fn after_number(rest: &str, is_digit: impl Fn(char) -> bool + Copy) -> &str {
    let rest = rest.trim_start_matches(is_digit);
    let fraction = rest.strip_prefix(['.', ',', '،', '٫', '⎖', '⎗', '⎘']);
    fraction
        .filter(|digits| digits.starts_with(is_digit))
        .map_or(rest, |digits| digits.trim_start_matches(is_digit))
}

impl Normalization {
    /// A whole text without the white space at its ends. Datatrove drops the marks before it looks for that.
    pub(super) fn trim(self, text: &str) -> &str {
        text.trim_matches(|character: char| {
            is_python_space(character)
                || (self == Self::Datatrove && !character.is_ascii() && character.nfd().all(is_mark))
        })
    }

    /// Replaces `out` with the normal form of a trimmed text, or of any of its parts between spaces.
    #[inline(always)]
    pub(super) fn apply(self, text: &str, out: &mut String) {
        out.clear();
        let mut characters = text.chars();
        while let Some(character) = characters.next() {
            if (' '..='~').contains(&character) && !character.is_ascii_digit() {
                out.push(character.to_ascii_lowercase());
                continue;
            }
            match Fate::of(character) {
                Fate::Becomes(other) => out.push(other),
                Fate::Vanishes => {}
                Fate::Digit => {
                    out.push('0');
                    if self == Self::Datatrove {
                        characters =
                            after_number(characters.as_str(), |next| Fate::of(next) == Fate::Digit).chars();
                    }
                }
                Fate::Decomposes => decompose_canonical(character, |part| out.push(part)),
                Fate::Expands => character.to_lowercase().nfd().for_each(|part| push_simplified(part, out)),
                Fate::Depends => return self.apply_step_by_step(text, out),
            }
        }
    }

    /// [`Self::apply`], with a pass over the text for each step.
    #[cold]
    fn apply_step_by_step(self, text: &str, out: &mut String) {
        let lowered = text.to_lowercase();
        let mut zeroed = String::with_capacity(lowered.len());
        let mut characters = lowered.chars();
        while let Some(character) = characters.next() {
            zeroed.push(if is_digit(character) { '0' } else { character });
            if self == Self::Datatrove && is_digit(character) {
                characters = after_number(characters.as_str(), is_digit).chars();
            }
        }
        out.clear();
        zeroed.nfd().for_each(|character| push_simplified(character, out));
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::Normalization::{Ccnet, Datatrove};
    use super::*;

    fn normalized(rules: Normalization, text: &str) -> String {
        let mut out = String::new();
        rules.apply(rules.trim(text), &mut out);
        out
    }

    #[test]
    fn the_two_differ_in_numbers() {
        let text = " Été—1.234,5 ٣٫١\nΟΔΟΣ «İ»… ";
        assert_eq!(normalized(Ccnet, text), "ete - 0.000,0 0٫0οδος \"i\"...");
        assert_eq!(normalized(Datatrove, text), "ete - 0,0 0οδος \"i\"...");
    }

    proptest! {
        #![proptest_config(crate::testing::seeded(500))]

        #[test]
        fn one_pass_equals_the_steps(text in r"([0-9.,A-C \n한é१—\u{301}]|\PC){0,12}") {
            for rules in [Ccnet, Datatrove] {
                let mut slow = String::new();
                rules.apply_step_by_step(rules.trim(&text), &mut slow);
                prop_assert_eq!(normalized(rules, &text), slow);
            }
        }
    }
}
