//! The text options that a model stores and applies to all that it reads.

use std::borrow::Cow;
use std::ops::Range;

use serde::{Deserialize, Serialize};
use unicode_normalization::{IsNormalized, UnicodeNormalization, is_nfc_quick};

use super::tokens::Span;
use super::{BEGIN, END, MARKERS, Tokens, WordId, words};
use crate::run::cpu::is_space;

/// How a line becomes tokens.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Tokenize {
    /// Split on ASCII white space, and change nothing.
    #[default]
    Whitespace,
    /// Compose accents, and split into words, numbers and single signs.
    Words,
    /// Every character is a token, the space too.
    Chars,
}

/// What is done to a line before its tokens are looked up.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct TextOptions {
    /// Whether to put the line in lower case.
    pub lowercase: bool,
    /// How to split it.
    pub tokenize: Tokenize,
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
    /// Appends the tokens of `line`. A blank line has none.
    #[inline]
    pub fn split(self, line: &str, tokens: &mut Tokens) {
        let line = self.normalize(line);
        let range = tokens.store(&line);
        let base = range.start;
        if self.lowercase {
            tokens.bytes[range.clone()].make_ascii_lowercase();
        }
        let mut emit = |start, end| tokens.spans.push(Span { start: base + start, end: base + end });
        match self.tokenize {
            Tokenize::Whitespace => tokens.split_stored(range),
            Tokenize::Words => words::split(&line, emit),
            Tokenize::Chars if line.bytes().all(is_space) => {}
            Tokenize::Chars => line.char_indices().for_each(|(at, found)| emit(at, at + found.len_utf8())),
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
        let is = |tokens: &Tokens, index, marker| tokens.get(index) == MARKERS[marker as usize].as_bytes();
        let end = tokens.len() > first && is(tokens, tokens.len() - 1, END);
        tokens.truncate(tokens.len() - usize::from(end));
        let begin = tokens.len() > first && is(tokens, first, BEGIN);
        if begin {
            tokens.remove(first);
        }
        Edges { begin, end }
    }

    /// Lower case and composed accents, where asked for. ASCII is left to the caller.
    #[inline]
    fn normalize(self, line: &str) -> Cow<'_, str> {
        let compose = self.tokenize == Tokenize::Words;
        if !(self.lowercase || compose) || line.is_ascii() {
            return line.into();
        }
        let line: Cow<str> = if self.lowercase { line.to_lowercase().into() } else { line.into() };
        if compose && is_nfc_quick(line.chars()) != IsNormalized::Yes { line.nfc().collect() } else { line }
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

    /// What a word in a list, or one that is given on its own, stands for.
    pub fn meaning(self, written: &str) -> Meaning<'_> {
        let is = |marker: &&str| {
            if self.lowercase { marker.eq_ignore_ascii_case(written) } else { *marker == written }
        };
        if let Some(marker) = MARKERS.iter().position(is) {
            return Meaning::Marker(marker as WordId);
        }
        let token = match self.unspell(written) {
            Cow::Borrowed(token) => self.normalize(token),
            coded @ Cow::Owned(_) => coded,
        };
        Meaning::Token(if self.lowercase && token.is_ascii() {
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
            if let Some(found) = coded.or((written == "<space>").then_some(' ')) {
                return found.to_string().into();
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
        let edges = TextOptions { lowercase, tokenize }.split_sentence(line, &mut tokens);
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
        let chars = TextOptions { lowercase: false, tokenize: Tokenize::Chars };
        let words = ["<s>", "\\</s>", "\\", "<space>", "<U+0020>", "\x01"]
            .map(|token| (TextOptions::default(), token));
        for (options, token) in [" ", "\t", "\\", "é"].map(|token| (chars, token)).into_iter().chain(words) {
            let written = options.spell(token);
            assert!(!written.bytes().any(is_space) && !MARKERS.contains(&&*written));
            assert_eq!(options.unspell(&written), token);
        }
    }
}
