//! The text options that a model stores and applies to all that it reads.

use std::borrow::Cow;
use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::spaces::{may_have_wide_blank, split_tokens};
use super::tokens::Span;
use super::words::normalize;
use super::{BEGIN, END, MARKERS, Tokens, WordId, split_spaces, words};
use crate::base::runtime::cpu::is_space;

/// How a line becomes tokens.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Tokenize {
    /// Split on white space, and change nothing.
    #[default]
    Whitespace,
    /// Give each word one spelling, and split into words, numbers and single signs.
    Words,
    /// Every character is a token, the space too.
    Chars,
}

/// The edition of the rules of [`Tokenize`]. A model keeps the one that it was trained with.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "u32", into = "u32")]
pub enum TokenizerVersion {
    /// ASCII white space, as other tools' models have it; and the word rules of `words::version1`.
    V1 = 1,
    /// Unicode's white space, word boundaries and case folding.
    #[default]
    V2 = 2,
}

impl TokenizerVersion {
    /// The version of a description that names none.
    pub fn first() -> Self {
        Self::V1
    }

    /// Whether this is the first version, which a description need not name.
    pub fn is_first(&self) -> bool {
        *self == Self::V1
    }

    /// Calls `take` with each token of a line that is split already.
    #[inline]
    pub fn each_token<'a>(self, line: &'a str, take: impl FnMut(&'a str)) {
        if self.is_first() || !may_have_wide_blank(line) {
            split_spaces(line).for_each(take);
        } else {
            split_tokens(line).for_each(take);
        }
    }
}

impl From<TokenizerVersion> for u32 {
    fn from(version: TokenizerVersion) -> Self {
        version as Self
    }
}

impl TryFrom<u32> for TokenizerVersion {
    type Error = String;

    fn try_from(number: u32) -> Result<Self, String> {
        let known = [Self::V1, Self::V2].into_iter().find(|&version| version as u32 == number);
        known.ok_or_else(|| format!("there is no tokeniser of version {number}"))
    }
}

/// What is done to a line before its tokens are looked up.
///
/// ```
/// use corpuscle_core::text::{TextOptions, Tokenize, Tokens};
///
/// let mut tokens = Tokens::default();
/// TextOptions::new(Tokenize::Words, true).split("Don’t stop!", &mut tokens);
/// let words: Vec<&str> = (0..tokens.len()).map(|index| tokens.text(index)).collect();
/// assert_eq!(words, ["don't", "stop", "!"]);
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct TextOptions {
    /// Whether to put the line in lower case.
    pub lowercase: bool,
    /// How to split the line.
    pub tokenize: Tokenize,
    /// The edition of the rules to split by.
    pub tokenizer_version: TokenizerVersion,
}

/// Which ends of a sentence are marked.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Edges {
    /// `<s>` comes first.
    pub begin: bool,
    /// `</s>` comes last.
    pub end: bool,
}

impl Edges {
    /// A whole sentence.
    pub const BOTH: Self = Self { begin: true, end: true };
}

/// See [`TextOptions::meaning`].
pub enum Meaning<'a> {
    /// One of the [`MARKERS`].
    Marker(WordId),
    /// An ordinary token, as the tokeniser would give it.
    Token(Cow<'a, str>),
}

impl TextOptions {
    /// The options of an ARPA file or a phrase table, which give the tokens of KenLM and Moses.
    pub const FOREIGN: Self =
        Self { lowercase: false, tokenize: Tokenize::Whitespace, tokenizer_version: TokenizerVersion::V1 };

    /// Options with the newest rules.
    pub fn new(tokenize: Tokenize, lowercase: bool) -> Self {
        Self { lowercase, tokenize, tokenizer_version: TokenizerVersion::default() }
    }

    /// Whether the two give the same words. Versions differ in more than rare spaces only under `words`.
    pub fn splits_like(self, other: Self) -> bool {
        (self.lowercase, self.tokenize) == (other.lowercase, other.tokenize)
            && (self.tokenize != Tokenize::Words || self.tokenizer_version == other.tokenizer_version)
    }

    /// Whether tokens are the words of Unicode's rules.
    pub fn has_unicode_words(self) -> bool {
        self.tokenize == Tokenize::Words && self.tokenizer_version != TokenizerVersion::V1
    }

    /// Calls `emit` with the start and end of each token of `line`, which is taken as it is.
    #[inline]
    pub fn find_tokens(self, line: &str, mut emit: impl FnMut(usize, usize)) {
        let mut emit_slice = |token: &str| {
            let start = token.as_ptr().addr() - line.as_ptr().addr();
            emit(start, start + token.len());
        };
        match (self.tokenize, self.tokenizer_version) {
            (Tokenize::Whitespace, version) => version.each_token(line, emit_slice),
            (Tokenize::Words, TokenizerVersion::V1) => words::version1::split(line, emit),
            (Tokenize::Words, TokenizerVersion::V2) => words::split(line, emit),
            (Tokenize::Chars, _) if line.bytes().all(is_space) => {}
            (Tokenize::Chars, _) => line.split_inclusive(|_| true).for_each(&mut emit_slice),
        }
    }

    /// Appends the tokens of `line`. A blank line has none.
    #[inline]
    pub fn split(self, line: &str, tokens: &mut Tokens) {
        let line = self.normalize(line);
        let range = tokens.store(&line);
        let base = range.start;
        if self.lowercase {
            tokens.bytes[range.clone()].make_ascii_lowercase();
        }
        let has_ascii_spaces =
            || self.tokenizer_version == TokenizerVersion::V1 || !may_have_wide_blank(&line);
        if self.tokenize == Tokenize::Whitespace && has_ascii_spaces() {
            tokens.split_stored(range);
        } else {
            self.find_tokens(&line, |start, end| {
                tokens.spans.push(Span { start: base + start, end: base + end });
            });
        }
    }

    /// Appends `word` as one token, in the form that [`Self::split`] would give it.
    #[inline]
    pub fn push_word(self, word: &str, tokens: &mut Tokens) {
        let Range { start, end } = tokens.store(&self.normalize(word));
        if self.lowercase {
            tokens.bytes[start..end].make_ascii_lowercase();
        }
        tokens.spans.push(Span { start, end });
    }

    /// As [`Self::split`], less a first `<s>` and a last `</s>`; tells which of them were there.
    #[inline]
    pub fn split_sentence(self, line: &str, tokens: &mut Tokens) -> Edges {
        let first = tokens.len();
        self.split(line, tokens);
        let is_marker =
            |tokens: &Tokens, index, marker| tokens.get(index) == MARKERS[marker as usize].as_bytes();
        let end = tokens.len() > first && is_marker(tokens, tokens.len() - 1, END);
        tokens.truncate(tokens.len() - usize::from(end));
        let begin = tokens.len() > first && is_marker(tokens, first, BEGIN);
        if begin {
            tokens.remove(first);
        }
        Edges { begin, end }
    }

    /// Lower case and one spelling for each word, where asked for. ASCII is left to the caller.
    #[inline]
    pub(super) fn normalize(self, line: &str) -> Cow<'_, str> {
        let compose = self.tokenize == Tokenize::Words;
        if !(self.lowercase || compose) || line.is_ascii() {
            return line.into();
        }
        if self.has_unicode_words() {
            return normalize::normalize(line, self.lowercase);
        }
        let line: Cow<str> = if self.lowercase { line.to_lowercase().into() } else { line.into() };
        if compose { normalize::composed(line) } else { line }
    }

    /// What goes between two tokens of output.
    pub fn separator(self) -> &'static str {
        if self.tokenize == Tokenize::Chars { "" } else { " " }
    }

    /// How an ordinary token is written in a list of words, where it must not be taken for white
    /// space or a marker: `<space>`, `<U+0009>`, and `\<s>` for an `<s>` inside a line.
    pub fn spell(self, token: &str) -> Cow<'_, str> {
        match *token.as_bytes() {
            [b' '] => "<space>".into(),
            [byte] if self.tokenize == Tokenize::Chars && byte.is_ascii_control() => {
                format!("<U+{byte:04X}>").into()
            }
            [b'<' | b'\\', ..] if looks_like_marker(token) => format!("\\{token}").into(),
            _ => token.into(),
        }
    }

    /// What a word stands for that is in a list of words, or otherwise given outside a line.
    pub fn meaning(self, written: &str) -> Meaning<'_> {
        let matches_written = |marker: &&str| {
            if self.lowercase { marker.eq_ignore_ascii_case(written) } else { *marker == written }
        };
        if let Some(marker) = MARKERS.iter().position(matches_written) {
            return Meaning::Marker(marker as WordId);
        }
        let token = match self.unspell(written) {
            Cow::Borrowed(token) => self.normalize(token),
            coded @ Cow::Owned(_) => coded,
        };
        Meaning::Token(if self.lowercase && token.bytes().any(|byte| byte.is_ascii_uppercase()) {
            token.to_ascii_lowercase().into()
        } else {
            token
        })
    }

    /// Undoes [`Self::spell`].
    fn unspell(self, written: &str) -> Cow<'_, str> {
        if self.tokenize == Tokenize::Chars {
            let digits = written.strip_prefix("<U+").and_then(|rest| rest.strip_suffix('>'));
            let coded = digits.and_then(|digits| char::from_u32(u32::from_str_radix(digits, 16).ok()?));
            if let Some(character) = coded.or((written == "<space>").then_some(' ')) {
                return character.to_string().into();
            }
        }
        written.strip_prefix('\\').filter(|rest| looks_like_marker(rest)).unwrap_or(written).into()
    }
}

fn looks_like_marker(token: &str) -> bool {
    MARKERS[1..].contains(&token.trim_start_matches('\\'))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sentence(tokenize: Tokenize, lowercase: bool, line: &str) -> (String, Edges) {
        let mut tokens = Tokens::default();
        let edges = TextOptions::new(tokenize, lowercase).split_sentence(line, &mut tokens);
        ((0..tokens.len()).map(|index| tokens.text(index)).collect::<Vec<_>>().join("|"), edges)
    }

    #[test]
    fn markers_count_only_at_the_edges() {
        assert_eq!(
            sentence(Tokenize::Whitespace, false, " <s> a </s> <s> </s>"),
            ("a|</s>|<s>".into(), Edges::BOTH)
        );
        assert_eq!(sentence(Tokenize::Words, true, "<S> <unk> A. </s>"), ("<unk>|a|.".into(), Edges::BOTH));
        assert_eq!(sentence(Tokenize::Chars, true, "<s> É"), ("<|s|>| |é".into(), Edges::default()));
    }

    #[test]
    fn only_words_composes_accents() {
        assert_eq!(sentence(Tokenize::Words, true, "CAFE\u{301}").0, "café");
        assert_eq!(sentence(Tokenize::Whitespace, false, "cafe\u{301}\u{a0}x").0, "cafe\u{301}\u{a0}x");
    }

    #[test]
    fn spelling_can_be_undone() {
        let chars = TextOptions::new(Tokenize::Chars, false);
        let words = ["<s>", "\\</s>", "\\", "<space>", "<U+0020>", "\x01"]
            .map(|token| (TextOptions::default(), token));
        for (options, token) in [" ", "\t", "\\", "é"].map(|token| (chars, token)).into_iter().chain(words) {
            let written = options.spell(token);
            assert!(!written.bytes().any(is_space) && !MARKERS.contains(&&*written));
            assert_eq!(options.unspell(&written), token);
        }
    }
}
