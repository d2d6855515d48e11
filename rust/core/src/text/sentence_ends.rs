//! Where the sentences of ordinary text end. A point after an abbreviation need not end one.

use super::Tokens;

/// Abbreviations that a name follows, so that their point ends no sentence.
const TITLES: [&str; 28] = [
    "capt", "col", "dott", "dr", "dra", "fr", "gen", "gov", "hon", "hr", "ing", "lt", "messrs", "mlle",
    "mme", "mr", "mrs", "ms", "mt", "pres", "prof", "rep", "rev", "sen", "sgt", "sr", "sra", "st",
];
/// Other usual ones of European languages. Those without a vowel need no listing.
const ABBREVIATIONS: [&str; 32] = [
    "abs", "al", "approx", "apr", "aug", "ave", "ca", "co", "corp", "dec", "dept", "est", "etc", "evtl",
    "feb", "fig", "inc", "incl", "inkl", "jan", "jul", "jun", "nov", "oct", "okt", "pág", "sep", "sept",
    "sog", "tel", "usw", "vol",
];
const QUOTES: &str = "\"'“”„‘’«»‹›「」『』";
const BRACKETS: &str = "()[]（）¿¡";
/// After an abbreviation, a word opens a sentence only if it is this many times commoner in lower case.
const AFTER_ABBREVIATION: u32 = 10;

/// Whether it is a mark that can end a sentence.
#[inline]
#[rustfmt::skip]
pub fn is_stop(found: char) -> bool {
    matches!(found, '.' | '?' | '!' | '…' | '。' | '！' | '？' | '．' | '؟' | '۔' | '।' | '॥' | '։' | '።' | '။' | '។')
}

/// Whether a token is such as `U.S`, `e.g.` or `Ph.D`, with or without its last point.
pub fn is_initials(token: &str) -> bool {
    let is_initial = |part: &str| match part.chars().count() {
        1 => part.starts_with(|letter: char| letter.is_lowercase() || letter.is_uppercase()),
        2 => part.starts_with(char::is_uppercase) && part.ends_with(char::is_lowercase),
        _ => false,
    };
    let token = token.strip_suffix('.').unwrap_or(token);
    token.contains('.') && token.split('.').all(is_initial)
}

fn is_title(word: &str) -> bool {
    word.starts_with(char::is_uppercase) && TITLES.iter().any(|title| title.eq_ignore_ascii_case(word))
}

/// Whether a point after `word` may be the word's own.
pub fn is_abbreviation(word: &str) -> bool {
    let lower = word.to_lowercase();
    // In capitals, as `BBC` is, a word without vowels is a name.
    let consonants = lower.bytes().all(|byte| byte.is_ascii_lowercase() && !b"aeiouy".contains(&byte))
        && word.ends_with(char::is_lowercase);
    let letter = word.chars().count() == 1
        && word.starts_with(|sign: char| sign.is_lowercase() || sign.is_uppercase());
    letter || consonants || is_title(word) || is_initials(word) || ABBREVIATIONS.contains(&lower.as_str())
}

/// The first token of each sentence or quoted sentence, but for the line's first.
///
/// `commoner_in_lower_case` tells whether a word is so by more than some factor.
pub fn sentence_starts(tokens: &Tokens, commoner_in_lower_case: impl Fn(&str, u32) -> bool) -> Vec<usize> {
    let is_among =
        |at: usize, signs: &str| tokens.text(at).parse().is_ok_and(|sign: char| signs.contains(sign));
    let start_before = |word: usize| {
        let first = tokens.text(word);
        if !first.starts_with(|letter: char| letter.is_alphabetic() && !letter.is_lowercase()) {
            return None;
        }
        let last = (0..word).rfind(|&at| !is_among(at, QUOTES) && !is_among(at, BRACKETS))?;
        // The marks that close a sentence touch it.
        let start = (last + 1..word).find(|&at| !tokens.touches_previous(at)).unwrap_or(word);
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
        let quoted = (start..word).any(|at| is_among(at, QUOTES))
            && (is_among(last, ",:") || commoner_in_lower_case(first, 1));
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
            starts.iter().map(|&at| [tokens.text(at), tokens.text(at + 1)].join(" ")).collect();
        assert_eq!(openings, ["Ann saw", "The end", "“ Go", "“ Now"]);
    }
}
