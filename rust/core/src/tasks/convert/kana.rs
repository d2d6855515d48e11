//! The scripts of Japanese.

use std::ops::RangeInclusive;

use unicode_normalization::char::{compose, decompose_compatible};

/// The hiragana. The katakana of each lies [`KATAKANA_OFFSET`] code points further on.
pub const HIRAGANA: RangeInclusive<char> = 'ぁ'..='ゔ';
const KATAKANA_OFFSET: u32 = 0x60;

pub fn to_katakana(hiragana: char) -> char {
    char::from_u32(hiragana as u32 + KATAKANA_OFFSET).unwrap_or(hiragana)
}

/// The hiragana for a katakana. Any other character is returned as it is.
pub fn to_hiragana(character: char) -> char {
    char::from_u32((character as u32).wrapping_sub(KATAKANA_OFFSET))
        .filter(|shifted| HIRAGANA.contains(shifted))
        .unwrap_or(character)
}

/// `text` with all its kana as composed, full-width hiragana. Nothing else changes.
pub fn fold(text: &str) -> String {
    let mut folded = String::with_capacity(text.len());
    for mut character in text.chars() {
        if ('\u{ff61}'..='\u{ff9f}').contains(&character) {
            decompose_compatible(character, |wide| character = wide);
        }
        let last = folded.chars().next_back().filter(|last| HIRAGANA.contains(last));
        let mark = match character {
            '゛' => '\u{3099}',
            '゜' => '\u{309a}',
            other => other,
        };
        if let Some(voiced) = last.and_then(|last| compose(to_katakana(last), mark)) {
            folded.pop();
            character = voiced;
        }
        folded.push(to_hiragana(character));
    }
    folded
}

/// Whether `kana` can only continue the syllable before it, and so starts no reading.
pub fn continues_syllable(kana: char) -> bool {
    "ぁぃぅぇぉゃゅょゎっんー".contains(kana)
}

/// The token that stands for the rare words that end as `word` does. A final hiragana is an inflection, so
/// each has a token to itself.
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
