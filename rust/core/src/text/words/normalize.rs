//! One spelling for each word: composed accents, plain apostrophes, no invisible marks, and folded case.

use std::borrow::Cow;
use std::sync::OnceLock;

use caseless::Caseless;
use unicode_normalization::char::{canonical_combining_class, is_combining_mark};
use unicode_normalization::{IsNormalized, UnicodeNormalization, is_nfc_quick};

use super::next_non_ascii_stretch;

/// The plain signs that stand inside words: the apostrophe, and the quote that Hebrew has in acronyms.
pub const INNER_MARKS: [char; 2] = ['\'', '"'];

/// The index in [`INNER_MARKS`] of the mark that `sign` is a way to write.
pub fn inner_mark(sign: char) -> Option<usize> {
    match sign {
        '\'' | '’' | 'ʼ' | '׳' => Some(0),
        '"' | '”' | '״' => Some(1),
        _ => None,
    }
}

/// The offset and the form of each of the [`INNER_MARKS`] that `text` has inside a word or a number.
pub fn inner_marks(text: &str) -> impl Iterator<Item = (usize, char)> {
    text.char_indices().filter(|&(offset, sign)| {
        inner_mark(sign).is_some()
            && text[..offset].ends_with(|before: char| before.is_alphanumeric() || is_combining_mark(before))
            && text[offset + sign.len_utf8()..].starts_with(char::is_alphanumeric)
    })
}

/// `text` with `forms` for the two kinds of its [`inner_marks`].
pub fn with_inner_marks(text: &str, forms: [char; 2]) -> Cow<'_, str> {
    let mut rewritten = String::new();
    let mut copied = 0;
    for (offset, sign) in inner_marks(text) {
        if let Some(form) = inner_mark(sign).map(|kind| forms[kind]).filter(|&form| form != sign) {
            rewritten.push_str(&text[copied..offset]);
            rewritten.push(form);
            copied = offset + sign.len_utf8();
        }
    }
    if copied == 0 { text.into() } else { (rewritten + &text[copied..]).into() }
}

/// Soft hyphens, word joiners and marks of direction. None changes a word.
#[inline]
fn is_invisible(sign: char) -> bool {
    matches!(sign, '\u{ad}' | '\u{61c}' | '\u{200e}' | '\u{200f}' | '\u{202a}'..='\u{202e}' | '\u{2060}'
        | '\u{2066}'..='\u{2069}' | '\u{feff}')
}

/// Whether `sign` surely stays as it is, but for the case of ASCII.
#[inline]
fn is_plain(sign: char, fold_case: bool) -> bool {
    matches!(sign, '\0'..='\x7f' | 'à'..='ÿ' | 'а'..='џ' | '–'..='‘' | '„'..='…' | '“' | '\u{4e00}'..='\u{9fff}')
        || !fold_case && matches!(sign, 'À'..='ɏ' | 'Ѐ'..='Я')
}

/// What becomes of a character when its word is normalised and its case folded.
#[derive(Clone, Copy, PartialEq)]
enum Stability {
    Stays,
    /// It stays, but two such combining marks in a row may have to change places.
    StaysAlone,
    MayChange,
}

/// Worked out for 128 characters at a time, when a text first has one of them.
fn stability(sign: char) -> Stability {
    const BLOCK: usize = 128;
    static BLOCKS: [OnceLock<[Stability; BLOCK]>; 0x1_0000 / BLOCK] = [const { OnceLock::new() }; _];
    let work_out = |sign: char| {
        let text = sign.to_string();
        let is_composed = is_nfc_quick(text.chars()) == IsNormalized::Yes;
        let is_other_mark = inner_mark(sign).is_some() && !sign.is_ascii();
        if !is_composed || is_other_mark || normalize_word(&text, true) != text {
            Stability::MayChange
        } else if canonical_combining_class(sign) == 0 {
            Stability::Stays
        } else {
            Stability::StaysAlone
        }
    };
    let number = sign as usize;
    let fill = || {
        let sign = |offset| char::from_u32((number / BLOCK * BLOCK + offset) as u32);
        std::array::from_fn(|offset| sign(offset).map_or(Stability::MayChange, work_out))
    };
    BLOCKS.get(number / BLOCK).map_or(Stability::MayChange, |block| block.get_or_init(fill)[number % BLOCK])
}

/// Whether `word` surely stays as it is, but for the case of ASCII.
#[inline]
fn is_normal(word: &str, fold_case: bool) -> bool {
    let mut previous = Stability::Stays;
    word.chars().all(|sign| {
        let current = if is_plain(sign, fold_case) { Stability::Stays } else { stability(sign) };
        let follows_mark = std::mem::replace(&mut previous, current) == Stability::StaysAlone;
        current == Stability::Stays || (current == Stability::StaysAlone && !follows_mark)
    })
}

/// `line` with each word in its one spelling. The case of ASCII letters is left to the caller.
pub fn normalize(line: &str, fold_case: bool) -> Cow<'_, str> {
    let mut normal = String::new();
    let mut copied = 0;
    let mut from = 0;
    while from < line.len() {
        let stretch = next_non_ascii_stretch(line.as_bytes(), from);
        let word = &line[stretch.clone()];
        if !is_normal(word, fold_case)
            && let Cow::Owned(word) = normalize_word(word, fold_case)
        {
            normal.reserve(line.len() - copied);
            normal.extend([&line[copied..stretch.start], &word]);
            copied = stretch.end;
        }
        from = stretch.end;
    }
    if copied == 0 { line.into() } else { (normal + &line[copied..]).into() }
}

fn normalize_word(word: &str, fold_case: bool) -> Cow<'_, str> {
    let mut word = Cow::from(word);
    if word.contains(is_invisible) {
        word = word.replace(is_invisible, "").into();
    }
    word = composed(word);
    if let Cow::Owned(plain) = with_inner_marks(&word, INNER_MARKS) {
        word = plain.into();
    }
    if fold_case
        && word.contains(|sign: char| !sign.is_ascii() && (sign.is_lowercase() || !is_caseless(sign)))
    {
        word = composed(folded(&word).into());
    }
    word
}

/// The variation selectors of emoji, and the Arabic tatweel. Case folding also removes these.
fn is_ornament(sign: char) -> bool {
    matches!(sign, '\u{fe0e}' | '\u{fe0f}' | '\u{640}')
}

/// Title-case letters and the dot of `İ` are neither upper nor lower case, and yet are folded.
fn is_caseless(sign: char) -> bool {
    !sign.is_uppercase() && !matches!(sign, 'ǅ'..='ǲ' | 'ᾈ'..='ῼ' | '\u{307}') && !is_ornament(sign)
}

/// `text` in normal form C.
pub fn composed(text: Cow<'_, str>) -> Cow<'_, str> {
    if is_nfc_quick(text.chars()) == IsNormalized::Yes { text } else { text.nfc().collect() }
}

/// Unicode's full case folding, with Turkish rules for a word that shows itself Turkish by its `İ`.
fn folded(text: &str) -> String {
    let dotted = |word: &str| {
        if word.contains('İ') { word.replace('İ', "i").replace('I', "ı") } else { word.into() }
    };
    let words = text.split_inclusive(|sign: char| !sign.is_alphabetic()).map(dotted).collect::<String>();
    let folded: String = words.chars().filter(|&sign| !is_ornament(sign)).default_case_fold().collect();
    // Tokens are also output, where a Greek word must end in ς, as it does in lower case.
    let folded = if folded.contains('σ') { folded.replace('σ', "Σ").to_lowercase() } else { folded };
    // Other programs put İ in lower case as i and a second dot.
    if folded.contains('\u{307}') { folded.replace("i\u{307}", "i") } else { folded }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn spellings_of_one_word_become_one() {
        let written = "don’t 5’11 İZMİR/IT ❤\u{fe0f} İZMİR DİYARBAKIR i\u{307}zmir Hoch\u{ad}wasser Straße ΟΔΌΣ CAFE\u{301} צה״ל ‘a’";
        assert_eq!(
            normalize(written, true).to_ascii_lowercase(),
            "don't 5'11 izmir/it ❤ izmir diyarbakır izmir hochwasser strasse οδός café צה\"ל ‘a’"
        );
        assert_eq!(normalize("L’E\u{301}té İ ß", false), "L'Été İ ß");
    }

    proptest! {
        #![proptest_config(crate::testing::seeded(2000))]

        #[test]
        fn the_shortcuts_change_nothing(line in "[a-zA-Z\u{a1}-\u{6ff}\u{900}-\u{9ff}\u{1100}-\u{11ff}가-갛\u{1e00}-\u{2030}中]{1,4}", fold_case: bool) {
            let plain: String = line.chars().filter(|&sign| !is_invisible(sign)).nfc().collect();
            let plain = with_inner_marks(&plain, INNER_MARKS);
            let slow: String = if fold_case { folded(&plain).nfc().collect() } else { plain.into() };
            let fast = normalize(&line, fold_case);
            prop_assert_eq!(if fold_case { fast.to_ascii_lowercase() } else { fast.into() }, slow);
        }
    }
}
