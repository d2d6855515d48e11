//! Splits running text by rule, for a model that has learned no tokeniser: by the word boundaries of Unicode,
//! adjusted to the tokens that the model knows.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::{Ending, KnownTokens, TextToken, address_in, is_separator};
use crate::text::sentence_ends::{is_abbreviation, is_initials};
use crate::text::{is_unspaced, words};

/// A known token is looked for among this many touching words and marks.
const MAX_PARTS: usize = 8;
const APOSTROPHES: [char; 2] = ['\'', '’'];

/// The starts and ends of words that are tokens of their own, the longest first.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Affixes {
    /// Such as the Arabic conjunction.
    pub prefixes: Vec<String>,
    /// Such as the particles of Korean.
    pub suffixes: Vec<String>,
}

/// The rules, with what adjusts them.
#[derive(Clone, Copy)]
pub enum RuleSplitter<'a> {
    /// Gives the tokens that a model was trained on, as far as they are known.
    Known(&'a KnownTokens),
    /// For a model that was trained on text which these rules had split. They also cut at every apostrophe.
    Fine(&'a Affixes),
}

impl RuleSplitter<'_> {
    /// Replaces `tokens` with those of `text`. A line break ends a sentence.
    pub fn split(self, text: &str, tokens: &mut Vec<TextToken>) {
        tokens.clear();
        let mut parts = Vec::new();
        for chunk in text.split(is_separator).filter(|chunk| !chunk.is_empty()) {
            let start = chunk.as_ptr().addr() - text.as_ptr().addr();
            let end = start + chunk.len();
            if let Some(address) = address_in(chunk) {
                self.split_words(text, start..start + address.start, &mut parts, tokens);
                tokens.push(TextToken::new(start + address.start..start + address.end));
                self.split_words(text, start + address.end..end, &mut parts, tokens);
            } else {
                self.split_words(text, start..end, &mut parts, tokens);
            }
        }
        for index in 0..tokens.len() {
            tokens[index].ends_sentence = tokens.get(index + 1).is_none_or(|next| {
                text[tokens[index].end..next.start].contains(['\n', '\r'])
                    || self.starts_sentence(next.of(text), Ending::of(text, &tokens[..=index], next.start))
            });
        }
    }

    fn starts_sentence(self, token: &str, after: Ending) -> bool {
        match (after, self) {
            (Ending::Stop, _) => !token.starts_with(char::is_lowercase),
            (Ending::Abbreviation, Self::Known(known)) => {
                token.starts_with(char::is_uppercase) && known.is_common_word(token)
            }
            _ => false,
        }
    }

    /// Appends the tokens of a `stretch` without spaces. `parts` is scratch memory.
    fn split_words(
        self,
        text: &str,
        stretch: Range<usize>,
        parts: &mut Vec<Range<usize>>,
        tokens: &mut Vec<TextToken>,
    ) {
        parts.clear();
        words::split(&text[stretch.clone()], |start, end| {
            parts.push(stretch.start + start..stretch.start + end);
        });
        let mut rest = &parts[..];
        while let Some(first) = rest.first() {
            let count = self.parts_in_token(text, rest);
            let range = first.start..rest[count - 1].end;
            let mut start = range.start;
            for cut in self.cuts(&text[range.clone()]).into_iter().chain([range.len()]) {
                tokens.extend((range.start + cut > start).then(|| TextToken::new(start..range.start + cut)));
                start = start.max(range.start + cut);
            }
            rest = &rest[count..];
        }
    }

    /// How many of the touching `parts` make the first token.
    fn parts_in_token(self, text: &str, parts: &[Range<usize>]) -> usize {
        let part = |index: usize| parts.get(index).map_or("", |range| &text[range.clone()]);
        let first = part(0);
        let has_point = part(1) == "." && part(2) != ".";
        let mut count = match first {
            "." | "-" | "!" | "?" | "*" | "=" | "~" => {
                (0..parts.len()).take_while(|&index| part(index) == first).count()
            }
            _ => 1 + usize::from(has_point && is_initials(first)),
        };
        let Self::Known(known) = self else { return count };
        let is_word =
            |part: &str| part.starts_with(|sign: char| sign.is_alphanumeric() && !is_unspaced(sign));
        while known.keeps_hyphens && is_word(first) && part(count) == "-" && is_word(part(count + 1)) {
            count += 2;
        }
        let is_known = |&count: &usize| {
            let joined = &text[parts[0].start..parts[count - 1].end];
            // A word that was once seen with its point may still end a sentence.
            let word = joined.strip_suffix('.').filter(|word| word.ends_with(char::is_alphanumeric));
            known.has(joined) && word.is_none_or(|word| is_abbreviation(word) || !known.has(word))
        };
        (count + 1..=parts.len().min(MAX_PARTS)).rfind(is_known).unwrap_or_else(|| {
            let keeps_point = count == 1 && has_point && known.keeps_points && is_word(first);
            count + usize::from(keeps_point && !known.has(first) && is_abbreviation(first))
        })
    }

    /// Where a word is cut into several tokens, in ascending order.
    fn cuts(self, word: &str) -> Vec<usize> {
        let mut apostrophes = word.match_indices(APOSTROPHES).map(|(start, mark)| start..start + mark.len());
        match self {
            Self::Known(known) => {
                let Some(mark) = apostrophes.next_back().filter(|_| !known.has(word)) else {
                    return Vec::new();
                };
                let letter = word[..mark.start].char_indices().next_back().map_or(0, |(start, _)| start);
                let clitic = [letter, mark.start].into_iter().find(|&cut| cut > 0 && known.has(&word[cut..]));
                clitic.or_else(|| known.has(&word[..mark.end]).then_some(mark.end)).into_iter().collect()
            }
            Self::Fine(Affixes { prefixes, suffixes }) => {
                let prefix = prefixes.iter().find(|prefix| word.starts_with(*prefix)).map(String::len);
                let suffix = suffixes.iter().find_map(|suffix| word.strip_suffix(suffix)).map(str::len);
                let mut cuts: Vec<usize> =
                    apostrophes.flat_map(|mark| [mark.start, mark.end]).chain(prefix).chain(suffix).collect();
                cuts.sort_unstable();
                cuts
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn split(splitter: RuleSplitter, text: &str) -> String {
        let mut tokens = Vec::new();
        splitter.split(text, &mut tokens);
        tokens
            .iter()
            .flat_map(|token| [token.of(text), if token.ends_sentence { "|" } else { " " }])
            .collect()
    }

    #[test]
    fn known_tokens_adjust_the_rules() {
        let known: KnownTokens = "do n't 's l' Mr. it it. we e-mail 我们 我".split(' ').collect();
        assert_eq!(
            split(
                RuleSplitter::Known(&known),
                "Don’t e-mail it. Mr. Li's l'an... We need approx. 5 (a@b.example). 我们走。好"
            ),
            "Do n’t e-mail it .|Mr. Li 's l' an ...|We need approx. 5 ( a@b.example ) .|我们 走 。|好|"
        );
    }

    proptest! {
        #![proptest_config(crate::testing::seeded(500))]

        #[test]
        fn tokens_hold_all_but_the_separators(text in "([aZ1'’.@ \n-]|://|www[.]|[é中👩\u{200d}\u{301}\u{a0}]){0,40}") {
            let known: KnownTokens = ["a", "'a", "a.", "Z-1", "a'"].into_iter().collect();
            let affixes = Affixes { prefixes: vec!["a".into()], suffixes: vec!["Z".into()] };
            for splitter in [RuleSplitter::Known(&known), RuleSplitter::Fine(&affixes)] {
                prop_assert_eq!(split(splitter, &text).replace(['|', ' '], ""), text.replace(is_separator, ""));
            }
        }
    }
}
