//! The first version of the `words` tokeniser, which is part of the format of the models that have it.
//!
//! A word is a run of letters, digits and underscores, with apostrophes between letters and points
//! or commas between digits. Each other sign is a token, and so is each character of a script that
//! is written without spaces. Combining marks stay with what they follow.

use unicode_normalization::char::is_combining_mark;

use super::{ascii, find_marker, is_unspaced, marker_length};
use crate::text::sentence_ends::is_stop;

#[derive(Clone, Copy, PartialEq)]
enum Class {
    Space,
    Letter,
    Digit,
    Mark,
    Single,
}

#[inline]
fn class(character: char) -> Class {
    match character {
        'a'..='z' | 'A'..='Z' | '_' => Class::Letter,
        '0'..='9' => Class::Digit,
        ' ' | '\t'..='\r' | '\u{200b}' | '\u{feff}' => Class::Space,
        '\0'..='\x7f' => Class::Single,
        '\u{ad}' | '\u{200c}' | '\u{200d}' | '\u{1f3fb}'..='\u{1f3ff}' => Class::Mark,
        _ if is_combining_mark(character) => Class::Mark,
        _ if character.is_whitespace() => Class::Space,
        _ if is_unspaced(character) => Class::Single,
        _ if character.is_alphabetic() => Class::Letter,
        _ if character.is_numeric() => Class::Digit,
        _ => Class::Single,
    }
}

/// Calls `emit` with the start and end of each token.
#[inline]
pub fn split(line: &str, emit: impl FnMut(usize, usize)) {
    if line.is_ascii() && find_marker(line).is_none() {
        ascii::split::<false>(line.as_bytes(), emit);
    } else {
        split_any(line, emit);
    }
}

fn split_any(line: &str, mut emit: impl FnMut(usize, usize)) {
    let mut start = 0;
    while let Some(first) = line[start..].chars().next() {
        if class(first) == Class::Space {
            start += first.len_utf8();
            continue;
        }
        let rest = &line[start..];
        let marker = if first == '<' { marker_length(rest) } else { None };
        let end = start + marker.unwrap_or_else(|| token_length(first, rest));
        emit(start, end);
        start = end;
    }
}

#[inline]
fn token_length(first: char, text: &str) -> usize {
    let mut last = class(first);
    for (offset, character) in text.char_indices().skip(1) {
        let next = || text[offset + character.len_utf8()..].chars().next().map(class);
        match (last, class(character), character) {
            (_, Class::Mark, _) => {}
            (Class::Letter | Class::Digit, current @ (Class::Letter | Class::Digit), _) => last = current,
            (Class::Letter, _, '\'' | '’') | (Class::Digit, _, '.' | ',') if next() == Some(last) => {}
            _ => return offset,
        }
    }
    text.len()
}

/// Whether `trends` takes a point after `word` for part of an abbreviation, as after `Mr`, `Gov`, `J` and `vs`.
pub fn is_abbreviation(word: &str) -> bool {
    let mut rest = word.chars().skip(1);
    ["v", "vs"].contains(&word)
        || word.starts_with(char::is_uppercase) && word.chars().count() <= 3 && rest.all(char::is_lowercase)
}

/// Whether the translator starts a sentence at the last of three tokens. Any short word may be an abbreviation.
pub fn starts_sentence([word, sign, next]: [&str; 3]) -> bool {
    let ends = if sign == "." { word.chars().count() > 3 } else { sign.parse().is_ok_and(is_stop) };
    ends && next.starts_with(|first: char| first.is_alphabetic() && !first.is_lowercase())
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(crate::testing::seeded(1000))]

        #[test]
        fn the_ascii_path_equals_the_general_one(line in "([aZ_19'.,> \t\x01]|a{70}){0,130}") {
            let (mut fast, mut slow) = (Vec::new(), Vec::new());
            super::ascii::split::<false>(line.as_bytes(), |start, end| fast.push((start, end)));
            super::split_any(&line, |start, end| slow.push((start, end)));
            prop_assert_eq!(fast, slow);
        }
    }

    #[test]
    fn splits_words_numbers_signs_and_unspaced_scripts() {
        let line = "Don't pay $1,200.50, 'x_2'…\u{a0}हिन्दी 中文ok <unk>-b";
        let mut tokens = Vec::new();
        super::split(line, |start, end| tokens.push(&line[start..end]));
        assert_eq!(tokens.join(" "), "Don't pay $ 1,200.50 , ' x_2 ' … हिन्दी 中 文 ok <unk> - b");
    }
}
