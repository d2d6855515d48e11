//! The `words` tokeniser: the word boundaries of Unicode Standard Annex 29. It needs no language to be named.
//!
//! Saved models hold tokens, so a change to these rules needs a new [`super::TokenizerVersion`].

mod ascii;
pub mod normalize;
pub mod version1;

use std::ops::Range;

use unicode_segmentation::UnicodeSegmentation;

use super::MARKERS;
use super::spaces::is_blank;
use crate::base::runtime::cpu::is_space;

/// Whether a character is of a script without spaces: Thai and Lao, Myanmar, Khmer, kana, and the Han blocks.
pub fn is_unspaced(character: char) -> bool {
    matches!(u32::from(character),
        0xe00..=0xeff | 0x1000..=0x109f | 0x1780..=0x17ff | 0x3005..=0x3007 | 0x3040..=0x30ff | 0xff66..=0xff9f
        | 0x3400..=0x9fff | 0xf900..=0xfaff | 0x2_0000..=0x3_ffff)
}

/// Calls `emit` with the start and end of each token. `<s>`, `</s>` and `<unk>` are one token each.
#[inline]
pub fn split(line: &str, mut emit: impl FnMut(usize, usize)) {
    let mut consumed = 0;
    loop {
        let marker =
            find_marker(&line[consumed..]).map(|marker| consumed + marker.start..consumed + marker.end);
        let end = marker.as_ref().map_or(line.len(), |marker| marker.start);
        split_text(&line[consumed..end], |start, end| emit(consumed + start, consumed + end));
        let Some(marker) = marker else { return };
        emit(marker.start, marker.end);
        consumed = marker.end;
    }
}

/// No word crosses a space, so only the stretches between spaces that are not ASCII need Unicode's tables.
#[inline]
fn split_text(text: &str, mut emit: impl FnMut(usize, usize)) {
    let bytes = text.as_bytes();
    let mut consumed = 0;
    while consumed < bytes.len() {
        let stretch = next_non_ascii_stretch(bytes, consumed);
        if consumed + 1 < stretch.start || stretch.is_empty() {
            ascii::split::<true>(&bytes[consumed..stretch.start], |start, end| {
                emit(consumed + start, consumed + end);
            });
        }
        for part in text[stretch.clone()].split(is_blank).filter(|part| !part.is_empty()) {
            let offset = part.as_ptr().addr() - text.as_ptr().addr();
            if part.chars().all(is_european_letter) {
                emit(offset, offset + part.len());
            } else {
                let words = part.split_word_bound_indices();
                words.for_each(|(start, word)| emit(offset + start, offset + start + word.len()));
            }
        }
        consumed = stretch.end;
    }
}

/// The next stretch between ASCII spaces that has some other character, or else the empty one at the end.
#[inline]
fn next_non_ascii_stretch(bytes: &[u8], from: usize) -> Range<usize> {
    let ascii_chunks = bytes[from..].chunks(16).take_while(|chunk| chunk.is_ascii()).count();
    let Some(non_ascii) = (from + 16 * ascii_chunks..bytes.len()).find(|&offset| !bytes[offset].is_ascii())
    else {
        return bytes.len()..bytes.len();
    };
    let start = (from..non_ascii).rfind(|&offset| is_space(bytes[offset])).map_or(from, |space| space + 1);
    start..(non_ascii..bytes.len()).find(|&offset| is_space(bytes[offset])).unwrap_or(bytes.len())
}

/// The usual Latin, Greek and Cyrillic letters, any run of which is one word.
#[inline]
fn is_european_letter(character: char) -> bool {
    matches!(character, 'a'..='z' | 'A'..='Z' | 'À'..='Ö' | 'Ø'..='ö' | 'ø'..='ɏ' | 'Σ'..='ώ' | 'Ѐ'..='ҁ')
}

#[inline]
fn find_marker(text: &str) -> Option<Range<usize>> {
    memchr::memchr_iter(b'<', text.as_bytes())
        .find_map(|start| Some(start..start + marker_length(&text[start..])?))
}

fn marker_length(text: &str) -> Option<usize> {
    let starts =
        |marker: &&str| text.get(..marker.len()).is_some_and(|head| head.eq_ignore_ascii_case(marker));
    MARKERS.into_iter().find(starts).map(str::len)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn tokens(line: &str) -> Vec<&str> {
        let mut tokens = Vec::new();
        split(line, |start, end| tokens.push(&line[start..end]));
        tokens
    }

    proptest! {
        #![proptest_config(crate::testing::seeded(2000))]

        #[test]
        fn the_fast_paths_equal_the_library(
            line in "([aZ_19'.,:;\"> \t\x01]{1,9}|a{70}|[À-ԯ’·中カ👩\u{200d}\u{a0}\u{202f}\u{2028} ]){0,30}"
        ) {
            let slow: Vec<&str> = line.split(is_blank).flat_map(str::split_word_bounds).collect();
            prop_assert_eq!(tokens(&line), slow);
        }
    }

    #[test]
    fn one_word_is_one_token() {
        let line = "Don't pay $1,200.50, 'x_2'…\u{a0}हिन्दी 中user_name文 <unk>-b 👩\u{200d}💻🇵🇹 l·l צה\"ל oui\u{202f}!";
        assert_eq!(
            tokens(line).join(" "),
            "Don't pay $ 1,200.50 , ' x_2 ' … हिन्दी 中 user_name 文 <unk> - b 👩\u{200d}💻 🇵🇹 l·l צה\"ל oui !"
        );
    }
}
