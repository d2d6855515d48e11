//! The scripts of Japanese.

use std::ops::RangeInclusive;

use unicode_normalization::char::{compose, decompose_compatible};

/// Each has its katakana at [`SHIFT`] past it.
pub const HIRAGANA: RangeInclusive<char> = 'ぁ'..='ゔ';
const SHIFT: u32 = 0x60;

pub fn to_katakana(hiragana: char) -> char {
    char::from_u32(hiragana as u32 + SHIFT).unwrap_or(hiragana)
}

pub fn to_hiragana(found: char) -> char {
    char::from_u32((found as u32).wrapping_sub(SHIFT)).filter(|own| HIRAGANA.contains(own)).unwrap_or(found)
}

/// `text` with all its kana as composed, full-width hiragana. Nothing else changes.
pub fn fold(text: &str) -> String {
    let mut folded = String::with_capacity(text.len());
    for mut found in text.chars() {
        if ('\u{ff61}'..='\u{ff9f}').contains(&found) {
            decompose_compatible(found, |wide| found = wide);
        }
        let last = folded.chars().next_back().filter(|last| HIRAGANA.contains(last));
        let mark = match found {
            '゛' => '\u{3099}',
            '゜' => '\u{309a}',
            other => other,
        };
        if let Some(voiced) = last.and_then(|last| compose(to_katakana(last), mark)) {
            folded.pop();
            found = voiced;
        }
        folded.push(to_hiragana(found));
    }
    folded
}

/// Whether it only goes on with the syllable before it.
pub fn is_dependent(kana: char) -> bool {
    "ぁぃぅぇぉゃゅょゎっんー".contains(kana)
}

/// The token that stands for the rare words that end as `word` does. A last hiragana is an inflection.
pub fn shape(word: &str) -> String {
    match word.chars().next_back().unwrap_or(' ') {
        last @ 'ぁ'..='ゖ' => format!("<{last}>"),
        'ァ'..='ヺ' | 'ー' => "<katakana>".into(),
        '々' | '\u{3400}'..='\u{9fff}' | '\u{f900}'..='\u{faff}' | '\u{20000}'..='\u{3ffff}' => {
            "<kanji>".into()
        }
        '0'..='9' | '０'..='９' => "<number>".into(),
        _ => "<other>".into(),
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn every_form_of_kana_folds_and_nothing_else() {
        assert_eq!(super::fold("ガッコウ ｶﾞｯｺｰ｡ か\u{3099}ハ\u{309a}ヴ"), "がっこう がっこー。 がぱゔ");
        assert_eq!(super::fold("ﾜﾞか゛あ゛ヶ"), "ヷがあ゛ヶ");
        assert_eq!(super::fold("漢Ａe\u{301}\u{fa19}ヷ"), "漢Ａe\u{301}\u{fa19}ヷ");
    }
}
