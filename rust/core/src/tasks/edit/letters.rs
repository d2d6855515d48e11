//! Kinds of character, capitals, and the *atoms* that both sides of a pair are cut into.

use crate::text::sentence_ends::is_stop;
use std::borrow::Cow;
use std::ops::Range;

use serde::{Deserialize, Serialize};
use unicode_normalization::UnicodeNormalization;
use unicode_normalization::char::is_combining_mark;

use crate::text::is_unspaced;
use crate::text::surface::recased;

/// A line break inside a document that is one line.
const BREAK: &str = "<nl>";

/// Whether it is punctuation, which stands in the gaps between words. Other signs are words.
#[inline]
pub fn is_mark(found: char) -> bool {
    matches!(found,
        '.' | ',' | ';' | ':' | '?' | '!' | '(' | ')' | '[' | ']' | '{' | '}' | '"' | '\'' | '-' | '/' | '*'
        | '«' | '»' | '¡' | '¿' | '،' | '؛' | '؟' | '۔' | '।' | '॥' | '։' | '።' | '፣' | '။' | '၊' | '។' | '・'
        | '\u{2010}'..='\u{2027}' | '‹' | '›' | '、' | '。' | '\u{3008}'..='\u{3011}'
        | '！' | '（' | '）' | '，' | '．' | '：' | '；' | '？')
}

/// Whether it is a comma, in any script.
pub fn is_comma(found: char) -> bool {
    matches!(found, ',' | '，' | '、' | '،' | '፣' | '၊')
}

/// Whether a gap holds no mark and no line break.
#[inline]
pub fn is_blank(gap: &str) -> bool {
    gap == " " || gap.chars().all(|own| own.is_whitespace() && own != '\n')
}

/// Whether a sentence, a line or what follows a heading can start after this gap.
pub fn is_boundary(gap: &str) -> bool {
    gap.contains(|own| is_stop(own) || matches!(own, '\n' | ':' | '：'))
}

fn is_attached(found: char) -> bool {
    !found.is_ascii() && (is_combining_mark(found) || matches!(found, '\u{200c}' | '\u{200d}'))
}

#[inline]
fn is_letter(found: char) -> bool {
    if found.is_ascii() {
        found.is_ascii_alphabetic() || found == '_'
    } else {
        is_attached(found) || (found.is_alphanumeric() && !is_unspaced(found))
    }
}

/// The runs of letters (with inner apostrophes), the runs of digits (with a leading sign or point), and the
/// single other characters that are neither marks nor spaces.
pub fn atoms(text: &str) -> impl Iterator<Item = Range<usize>> {
    let mut at = 0;
    std::iter::from_fn(move || {
        let span = |from: usize, goes_on: fn(char) -> bool| {
            text[from..].find(|own| !goes_on(own)).map_or(text.len(), |len| from + len)
        };
        let mut start = span(at, |own| own.is_whitespace() || is_mark(own));
        let first = text[start..].chars().next()?;
        if first.is_ascii_digit() {
            at = span(start, |own| own.is_ascii_digit());
            let before = text[..start].strip_suffix(['-', '.']);
            start -= usize::from(before.is_some_and(|own| own.is_empty() || own.ends_with([' ', '\n', '('])));
        } else if is_letter(first) {
            at = span(start, is_letter);
            while let Some(rest) =
                text[at..].strip_prefix(['\'', '’']).filter(|own| own.starts_with(is_letter))
            {
                at = span(text.len() - rest.len(), is_letter);
            }
        } else {
            at = span(start + first.len_utf8(), is_attached);
        }
        Some(start..at)
    })
}

/// The form by which a word is known: in lower case, composed, with a straight apostrophe.
#[inline]
pub fn fold(word: &str) -> Cow<'_, str> {
    if word.bytes().all(|own| own.is_ascii() && !own.is_ascii_uppercase()) {
        // A recogniser's `<unk>` is a word to learn about, not the vocabulary's own.
        Cow::Borrowed(if word == "<unk>" { "<UNK>" } else { word })
    } else if word.is_ascii() {
        word.to_ascii_lowercase().into()
    } else {
        word.to_lowercase().nfc().map(|own| if own == '’' { '\'' } else { own }).collect()
    }
}

/// A mark on a word, which tells how it differs from its usual form.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Case {
    /// Not at all.
    Usual,
    /// It starts with a capital, unless it has one elsewhere, as `pH` does.
    Capital,
    /// It is all capitals.
    Upper,
    /// It has none.
    Lower,
}

impl Case {
    /// All of them.
    pub const ALL: [Self; 4] = [Self::Usual, Self::Capital, Self::Upper, Self::Lower];

    /// The word with this mark.
    pub fn apply(self, word: &str) -> Cow<'_, str> {
        match self {
            Self::Capital if !word.contains(char::is_uppercase) => recased(word, true).into(),
            Self::Upper => word.to_uppercase().into(),
            Self::Lower => word.to_lowercase().into(),
            _ => word.into(),
        }
    }
}

/// A document without white space at its ends, and with `\n` for `\r\n` and for `<nl>` and the spaces beside it.
pub fn normalized(text: &str) -> Cow<'_, str> {
    if !text.contains(BREAK) && !text.contains('\r') {
        return text.trim().into();
    }
    let lines: Vec<&str> = text.split(BREAK).map(|line| line.trim_matches(' ')).collect();
    lines.join("\n").replace("\r\n", "\n").trim().to_owned().into()
}

/// A document as one line.
pub fn as_line(text: String) -> String {
    if !text.contains('\n') {
        return text;
    }
    let parts = text.split('\n').flat_map(|line| [BREAK, line]).skip(1).filter(|part| !part.is_empty());
    parts.collect::<Vec<_>>().join(" ")
}
