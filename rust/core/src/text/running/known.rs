//! The tokens that a model was trained on, which show how its text was split and spelled.

use std::borrow::Cow;

use foldhash::HashSet;

use crate::text::surface::lowered;
use crate::text::words::normalize::composed;

/// Words keep their hyphens if one known token in this many has one inside.
const HYPHENATED_ONE_IN: usize = 30;
/// How the Penn Treebank writes brackets.
const BRACKETS: [(&str, &str); 6] =
    [("(", "-LRB-"), (")", "-RRB-"), ("[", "-LSB-"), ("]", "-RSB-"), ("{", "-LCB-"), ("}", "-RCB-")];

/// A set of tokens.
#[derive(Default)]
pub struct KnownTokens {
    tokens: HashSet<Box<str>>,
    /// Whether `well-known` is one token.
    pub(super) keeps_hyphens: bool,
    /// Whether the point of an abbreviation is part of it.
    pub(super) keeps_points: bool,
}

impl<'a> FromIterator<&'a str> for KnownTokens {
    fn from_iter<I: IntoIterator<Item = &'a str>>(tokens: I) -> Self {
        let tokens: HashSet<Box<str>> = tokens.into_iter().map(Box::from).collect();
        let is_word = |part: &str| !part.is_empty() && part.chars().all(char::is_alphabetic);
        let is_hyphenated = |token: &str| token.contains('-') && token.split('-').all(is_word);
        Self {
            keeps_hyphens: HYPHENATED_ONE_IN * tokens.iter().filter(|token| is_hyphenated(token)).count()
                > tokens.len(),
            keeps_points: tokens.iter().any(|token| token.strip_suffix('.').is_some_and(is_word)),
            tokens,
        }
    }
}

impl KnownTokens {
    /// Whether [`Self::spelling`] could be another than the `written` one.
    #[inline]
    pub fn may_respell(written: &str) -> bool {
        !written.is_ascii() || matches!(written, "\"" | "(" | ")" | "[" | "]" | "{" | "}")
    }

    fn has_exactly(&self, token: &str) -> bool {
        self.tokens.contains(token)
    }

    /// Whether the token is known in some case or spelling.
    pub(super) fn has(&self, token: &str) -> bool {
        let has =
            |token: &str| self.has_exactly(token) || self.has_exactly(lowered(token, &mut String::new()));
        has(token) || (!token.is_ascii() && has(&plain(token)))
    }

    /// Whether a word with a capital is known in small letters too. The known tokens may all be in lower case,
    /// so only a short word counts.
    pub(super) fn is_common_word(&self, word: &str) -> bool {
        word.chars().count() <= 4 && self.has_exactly(&word.to_lowercase())
    }

    /// A token as the model spells it, where that differs only in accents, quotes, dashes or brackets. `closes`
    /// tells which end of a quotation a straight quote is.
    pub fn spelling<'a>(&'a self, written: &'a str, closes: bool) -> &'a str {
        if !Self::may_respell(written) || self.has_exactly(written) {
            return written;
        }
        let known = |token: &str| self.tokens.get(token).map(AsRef::as_ref);
        let escaped = match written {
            "”" => Some("''"),
            "“" | "„" => Some("``"),
            "\"" => Some(if closes { "''" } else { "``" }),
            _ => BRACKETS.iter().find(|&&(bracket, _)| bracket == written).map(|&(_, name)| name),
        };
        known(&composed(written.into()))
            .or_else(|| known(&plain(written)))
            .or_else(|| escaped.and_then(known))
            .unwrap_or(written)
    }
}

/// `token` with composed accents, and with the marks of a typewriter.
fn plain(token: &str) -> String {
    let typed = |sign: char| -> Cow<str> {
        match sign {
            '’' | '‘' | 'ʼ' => "'".into(),
            '“' | '”' | '„' => "\"".into(),
            '…' => "...".into(),
            '—' | '–' => "--".into(),
            _ => sign.to_string().into(),
        }
    };
    composed(token.into()).chars().map(typed).collect()
}
