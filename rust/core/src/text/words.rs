//! The `words` tokeniser. It needs no language to be named.
//!
//! A word is a run of letters, digits and underscores, with apostrophes between letters and points
//! or commas between digits. Each other sign is a token, and so is each character of a script that
//! is written without spaces. Combining marks stay with what they follow.

use unicode_normalization::char::is_combining_mark;

use super::MARKERS;
use crate::run::cpu::space_mask;

#[derive(Clone, Copy, PartialEq)]
enum Class {
    Space,
    Letter,
    Digit,
    Mark,
    Single,
}

#[inline]
fn class(found: char) -> Class {
    match found {
        'a'..='z' | 'A'..='Z' | '_' => Class::Letter,
        '0'..='9' => Class::Digit,
        ' ' | '\t'..='\r' | '\u{200b}' | '\u{feff}' => Class::Space,
        '\0'..='\x7f' => Class::Single,
        '\u{ad}' | '\u{200c}' | '\u{200d}' | '\u{1f3fb}'..='\u{1f3ff}' => Class::Mark,
        _ if is_combining_mark(found) => Class::Mark,
        _ if found.is_whitespace() => Class::Space,
        _ if is_unspaced(found) => Class::Single,
        _ if found.is_alphabetic() => Class::Letter,
        _ if found.is_numeric() => Class::Digit,
        _ => Class::Single,
    }
}

/// Whether it is of a script without spaces: Thai and Lao, Myanmar, Khmer, kana, and the Han blocks.
pub fn is_unspaced(found: char) -> bool {
    matches!(u32::from(found),
        0xe00..=0xeff | 0x1000..=0x109f | 0x1780..=0x17ff | 0x3005..=0x3007 | 0x3040..=0x30ff | 0xff66..=0xff9f
        | 0x3400..=0x9fff | 0xf900..=0xfaff | 0x2_0000..=0x3_ffff)
}

/// Calls `emit` with the start and end of each token.
#[inline]
pub fn split(line: &str, emit: impl FnMut(usize, usize)) {
    let has_marker =
        || memchr::memchr_iter(b'<', line.as_bytes()).any(|at| marker_length(&line[at..]).is_some());
    if line.is_ascii() && !has_marker() { split_ascii(line.as_bytes(), emit) } else { split_any(line, emit) }
}

/// Classifies 64 bytes at a time, and finds the tokens in the bit masks.
#[inline]
fn split_ascii(line: &[u8], mut emit: impl FnMut(usize, usize)) {
    // Two bytes on each side settle whether the first and the last are joined to their neighbours.
    const STEP: usize = 60;
    let mut open = None;
    for offset in (0..line.len()).step_by(STEP) {
        let (mut window, part) =
            ([b' '; 64], &line[offset.saturating_sub(2)..line.len().min(offset + STEP + 2)]);
        window[2 - offset.min(2)..][..part.len()].copy_from_slice(part);
        let mask = |test: fn(u8) -> bool| space_mask(&window.map(|byte| if test(byte) { b' ' } else { 0 }));
        let (letters, digits) =
            (mask(|byte| byte.is_ascii_alphabetic() | (byte == b'_')), mask(|byte| byte.is_ascii_digit()));
        let between = |class: u64| class << 1 & class >> 1;
        let inner = mask(|byte| byte == b'\'') & between(letters)
            | mask(|byte| (byte == b'.') | (byte == b',')) & between(digits);
        let (word, filled) = (letters | digits | inner, !space_mask(&window));
        let own = |bits: u64| bits >> 2 & ((1 << STEP) - 1);
        let (mut starts, mut lasts) = (own(filled & !(word & word << 1)), own(filled & !(word & word >> 1)));
        while lasts != 0 {
            let start = open.take().unwrap_or_else(|| {
                let start = offset + starts.trailing_zeros() as usize;
                starts &= starts.wrapping_sub(1);
                start
            });
            emit(start, offset + lasts.trailing_zeros() as usize + 1);
            lasts &= lasts - 1;
        }
        open = open.or((starts != 0).then(|| offset + starts.trailing_zeros() as usize));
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

fn marker_length(text: &str) -> Option<usize> {
    let starts =
        |marker: &&str| text.get(..marker.len()).is_some_and(|head| head.eq_ignore_ascii_case(marker));
    MARKERS.into_iter().find(starts).map(str::len)
}

#[inline]
fn token_length(first: char, text: &str) -> usize {
    let mut last = class(first);
    for (at, found) in text.char_indices().skip(1) {
        let next = || text[at + found.len_utf8()..].chars().next().map(class);
        match (last, class(found), found) {
            (_, Class::Mark, _) => {}
            (Class::Letter | Class::Digit, now @ (Class::Letter | Class::Digit), _) => last = now,
            (Class::Letter, _, '\'' | '’') | (Class::Digit, _, '.' | ',') if next() == Some(last) => {}
            _ => return at,
        }
    }
    text.len()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(crate::testing::seeded(1000))]

        #[test]
        fn the_ascii_path_equals_the_general_one(line in "([aZ_19'.,> \t\x01]|a{70}){0,130}") {
            let (mut fast, mut slow) = (Vec::new(), Vec::new());
            super::split_ascii(line.as_bytes(), |start, end| fast.push((start, end)));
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
