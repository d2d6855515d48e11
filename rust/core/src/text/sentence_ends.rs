//! Where the sentences of ordinary text end. A point after an abbreviation need not end one.

use super::Tokens;

/// Abbreviations that a name follows, so that their point ends no sentence.
const TITLES: &str = "Capt Col Dott Dr Dra Fr Gen Gov Hon Hr Ing Lt Messrs Mlle Mme Mr Mrs Ms Mt Pres Prof Rep Rev Sen Sgt Sr Sra St";
/// Other common abbreviations of European languages. Those without a vowel need no listing.
const ABBREVIATIONS: &str = "abs al approx apr ariz aug ave ca calif co colo conn corp dec dept est etc evtl feb fig fla \
    inc incl inkl jan jul jun mich minn nov oct okla okt pág sep sept sog tel tenn usw vol";
/// Abbreviations that are ordinary words unless they have a capital.
const CAPITALISED: &str = "Art Ill Mar Mass No Nos";
/// Symbols of units, which take no point.
const UNITS: &str = "cm kg km mg ml mm mph";
const QUOTES: &str = "\"'“”„‘’«»‹›「」『』";
const BRACKETS: &str = "()[]（）¿¡";
/// After an abbreviation, a word opens a sentence only if it is this many times commoner in lower case.
const AFTER_ABBREVIATION: u32 = 10;

/// Whether a character is a mark that can end a sentence.
#[inline]
#[rustfmt::skip]
pub fn is_stop(sign: char) -> bool {
    matches!(sign, '.' | '?' | '!' | '…' | '。' | '！' | '？' | '．' | '؟' | '۔' | '।' | '॥' | '։' | '።' | '။' | '។')
}

/// Whether a token is such as `U.S`, `e.g.` or `Ph.D`, with or without its last point.
pub fn is_initials(token: &str) -> bool {
    let is_syllable = |part: &str| {
        part.chars().count() == 2
            && part.starts_with(char::is_uppercase)
            && part.ends_with(char::is_lowercase)
    };
    let mut parts = token.strip_suffix('.').unwrap_or(token).split('.');
    parts.clone().nth(1).is_some()
        && parts.clone().any(is_letter)
        && parts.all(|part| is_letter(part) || is_syllable(part))
}

/// Whether a token is one letter of a script with capitals.
pub fn is_letter(token: &str) -> bool {
    token.parse().is_ok_and(|sign: char| sign.is_lowercase() || sign.is_uppercase())
}

fn is_among(list: &str, word: &str) -> bool {
    list.split(' ').any(|listed| listed == word)
}

/// Whether a word is an abbreviation that a name follows.
pub fn is_title(word: &str) -> bool {
    word.starts_with(char::is_uppercase) && TITLES.split(' ').any(|title| title.eq_ignore_ascii_case(word))
}

/// Whether a point after `word` may be part of an abbreviation.
pub fn is_abbreviation(word: &str) -> bool {
    let lower = word.to_lowercase();
    // In capitals, as `BBC` is, a word without vowels is a name.
    let has_no_vowel = lower.bytes().all(|byte| byte.is_ascii_lowercase() && !b"aeiouy".contains(&byte))
        && word.ends_with(char::is_lowercase)
        && !is_among(UNITS, word);
    let is_listed = is_title(word) || is_among(ABBREVIATIONS, &lower) || is_among(CAPITALISED, word);
    is_letter(word) || has_no_vowel || is_listed || is_initials(word)
}

/// The first token of each sentence or quoted sentence, but for the line's first.
///
/// `commoner_in_lower_case` tells whether a word is commoner in lower case by more than the given factor.
pub fn sentence_starts(tokens: &Tokens, commoner_in_lower_case: impl Fn(&str, u32) -> bool) -> Vec<usize> {
    let is_one_of =
        |index: usize, signs: &str| tokens.text(index).parse().is_ok_and(|sign: char| signs.contains(sign));
    let start_before = |word: usize| {
        let first = tokens.text(word);
        if !first.starts_with(|letter: char| letter.is_alphabetic() && !letter.is_lowercase()) {
            return None;
        }
        let last = (0..word).rfind(|&index| !is_one_of(index, QUOTES) && !is_one_of(index, BRACKETS))?;
        // The marks that close a sentence touch it.
        let start = (last + 1..word).find(|&index| !tokens.touches_previous(index)).unwrap_or(word);
        let before = if last > 0 { tokens.text(last - 1) } else { "" };
        let stops = match tokens.text(last) {
            "." if is_title(before) => false,
            // A small number may be an ordinal, as in German.
            "." if is_abbreviation(before) || (before.len() <= 2 && before.parse::<u8>().is_ok()) => {
                commoner_in_lower_case(first, AFTER_ABBREVIATION)
            }
            token if is_initials(token) => commoner_in_lower_case(first, AFTER_ABBREVIATION),
            token => token.parse().is_ok_and(is_stop),
        };
        let quoted = (start..word).any(|index| is_one_of(index, QUOTES))
            && (is_one_of(last, ",:") || commoner_in_lower_case(first, 1));
        (stops || quoted).then_some(start)
    };
    (1..tokens.len()).filter_map(start_before).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::text::surface::split_line;
    use crate::text::{TextOptions, Tokenize};

    #[test]
    fn short_words_end_sentences_and_abbreviations_need_not() {
        let line =
            "Do it. Ann saw Prof. The and approx. Ten of the U.S. Army, etc. The end!” “Go,” he said, “Now.”";
        let mut tokens = Tokens::default();
        split_line(TextOptions::new(Tokenize::Words, false), line, &mut tokens);
        let starts = sentence_starts(&tokens, |word, _| word == "The");
        let openings: Vec<_> =
            starts.iter().map(|&index| [tokens.text(index), tokens.text(index + 1)].join(" ")).collect();
        assert_eq!(openings, ["Ann saw", "The end", "“ Go", "“ Now"]);
    }
}
