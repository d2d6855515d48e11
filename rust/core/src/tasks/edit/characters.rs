//! Classes of characters and gaps, the case of a word, and the *atoms* that texts are cut into for alignment.

use std::borrow::Cow;
use std::ops::Range;

use serde::{Deserialize, Serialize};
use unicode_normalization::UnicodeNormalization;
use unicode_normalization::char::is_combining_mark;

use crate::text::is_unspaced;
use crate::text::sentence_ends::is_stop;
use crate::text::surface::recased;

/// Stands for a line break in a document that is written on one line.
const LINE_BREAK: &str = "<nl>";

/// Whether `character` is a punctuation mark, which belongs to a gap. Other signs, such as `%`, are words.
#[inline]
pub fn is_mark(character: char) -> bool {
    matches!(character,
        '.' | ',' | ';' | ':' | '?' | '!' | '(' | ')' | '[' | ']' | '{' | '}' | '"' | '\'' | '-' | '/' | '*'
        | '«' | '»' | '¡' | '¿' | '،' | '؛' | '؟' | '۔' | '।' | '॥' | '։' | '።' | '፣' | '။' | '၊' | '។' | '・'
        | '\u{2010}'..='\u{2027}' | '‹' | '›' | '、' | '。' | '\u{3008}'..='\u{3011}'
        | '！' | '（' | '）' | '，' | '．' | '：' | '；' | '？')
}

/// Whether `character` is a comma, in any script.
pub fn is_comma(character: char) -> bool {
    matches!(character, ',' | '，' | '、' | '،' | '፣' | '၊')
}

/// Whether a gap holds no mark and no line break.
#[inline]
pub fn is_blank(gap: &str) -> bool {
    gap == " " || gap.chars().all(|character| character.is_whitespace() && character != '\n')
}

/// Whether `gap` ends a sentence, a line or a heading.
pub fn is_boundary(gap: &str) -> bool {
    gap.contains(|mark| is_stop(mark) || matches!(mark, '\n' | ':' | '：'))
}

/// Whether `character` is a combining mark or a joiner, which belongs to the character before it.
fn is_combining(character: char) -> bool {
    !character.is_ascii() && (is_combining_mark(character) || matches!(character, '\u{200c}' | '\u{200d}'))
}

#[inline]
fn is_letter(character: char) -> bool {
    if character.is_ascii() {
        character.is_ascii_alphabetic() || character == '_'
    } else {
        is_combining(character) || (character.is_alphanumeric() && !is_unspaced(character))
    }
}

/// The byte ranges of the atoms of `text`. An atom is a run of letters (with inner apostrophes), a run of
/// digits (with a leading sign or point), or any single other character that is neither a mark nor a space.
pub fn atoms(text: &str) -> impl Iterator<Item = Range<usize>> {
    let mut end = 0;
    std::iter::from_fn(move || {
        let end_of_run = |from: usize, is_in_run: fn(char) -> bool| {
            text[from..].find(|next| !is_in_run(next)).map_or(text.len(), |len| from + len)
        };
        let mut start = end_of_run(end, |next| next.is_whitespace() || is_mark(next));
        let first = text[start..].chars().next()?;
        if first.is_ascii_digit() {
            end = end_of_run(start, |next| next.is_ascii_digit());
            let before_sign = text[..start].strip_suffix(['-', '.']);
            start -= usize::from(
                before_sign.is_some_and(|before| before.is_empty() || before.ends_with([' ', '\n', '('])),
            );
        } else if is_letter(first) {
            end = end_of_run(start, is_letter);
            while let Some(rest) =
                text[end..].strip_prefix(['\'', '’']).filter(|rest| rest.starts_with(is_letter))
            {
                end = end_of_run(text.len() - rest.len(), is_letter);
            }
        } else {
            end = end_of_run(start + first.len_utf8(), is_combining);
        }
        Some(start..end)
    })
}

/// The form under which a word is looked up: in lower case, composed, with a straight apostrophe.
#[inline]
pub fn fold(word: &str) -> Cow<'_, str> {
    if word.bytes().all(|byte| byte.is_ascii() && !byte.is_ascii_uppercase()) {
        // A recogniser's `<unk>` is a word to learn about, not the vocabulary's unknown word.
        Cow::Borrowed(if word == "<unk>" { "<UNK>" } else { word })
    } else if word.is_ascii() {
        word.to_ascii_lowercase().into()
    } else {
        word.to_lowercase().nfc().map(|letter| if letter == '’' { '\'' } else { letter }).collect()
    }
}

/// How a word's capitals differ from those of its usual form. Case is a mark on a word, not another word.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Case {
    /// The word is left as it is.
    Usual,
    /// The word gets an initial capital, unless it has a capital elsewhere, as `pH` does.
    Capital,
    /// The word is all in capitals.
    Upper,
    /// The word has no capitals.
    Lower,
}

impl Case {
    /// Every case, in the order of `case as usize`.
    pub const ALL: [Self; 4] = [Self::Usual, Self::Capital, Self::Upper, Self::Lower];

    /// Writes `word` in this case.
    pub fn apply(self, word: &str) -> Cow<'_, str> {
        match self {
            Self::Capital if !word.contains(char::is_uppercase) => recased(word, true).into(),
            Self::Upper => word.to_uppercase().into(),
            Self::Lower => word.to_lowercase().into(),
            _ => word.into(),
        }
    }
}

/// Trims a document, and writes `\n` for `\r\n` and for `<nl>` with the spaces beside it.
pub fn normalized(text: &str) -> Cow<'_, str> {
    if !text.contains(LINE_BREAK) && !text.contains('\r') {
        return text.trim().into();
    }
    let lines: Vec<&str> = text.split(LINE_BREAK).map(|line| line.trim_matches(' ')).collect();
    lines.join("\n").replace("\r\n", "\n").trim().to_owned().into()
}

/// Writes a document on one line, with `<nl>` for each line break.
pub fn as_line(text: String) -> String {
    if !text.contains('\n') {
        return text;
    }
    let parts = text.split('\n').flat_map(|line| [LINE_BREAK, line]).skip(1).filter(|part| !part.is_empty());
    parts.collect::<Vec<_>>().join(" ")
}
