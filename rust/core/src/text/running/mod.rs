//! Running text, as people write it: where its tokens and its sentences are.

mod known;
mod rules;

use std::ops::Range;

pub use known::KnownTokens;
pub use rules::{Affixes, RuleSplitter};

use super::is_unspaced;
use super::sentence_ends::{is_abbreviation, is_initials, is_letter, is_stop, is_title};
use super::spaces::is_blank;

/// The marks that may close a sentence after its stop.
const CLOSING_MARKS: &str = "\"')]}”“’»«›」』）》";
/// The most of those in a row.
const MAX_CLOSING_MARKS: usize = 3;
/// No abbreviation has more bytes.
const MAX_ABBREVIATION: usize = 24;

/// A token of a text.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TextToken {
    /// Where it starts, in bytes.
    pub start: usize,
    /// Where it ends.
    pub end: usize,
    /// Whether it is the last of its sentence.
    pub ends_sentence: bool,
}

impl TextToken {
    /// A token that does not end its sentence.
    pub fn new(Range { start, end }: Range<usize>) -> Self {
        Self { start, end, ends_sentence: false }
    }

    /// The token as it is written in `text`.
    pub fn of(self, text: &str) -> &str {
        &text[self.start..self.end]
    }
}

/// Whether a character is never part of a token: a space of any kind, or a control character.
#[inline]
pub fn is_separator(sign: char) -> bool {
    is_blank(sign) || sign.is_control()
}

/// The first URL or e-mail address in `chunk`, which has no space, without the marks around it.
pub fn address_in(chunk: &str) -> Option<Range<usize>> {
    let sign = chunk.find("://").or_else(|| chunk.find("www.")).or_else(|| chunk.find('@'))?;
    let is_mail = chunk[sign..].starts_with('@');
    let is_in_mail = |sign: char| sign.is_ascii_alphanumeric() || "._%+-".contains(sign);
    let head = chunk[..sign]
        .trim_end_matches(|sign| if is_mail { is_in_mail(sign) } else { sign.is_ascii_alphabetic() });
    let start = head.len() + chunk[head.len()..sign].find(char::is_alphanumeric).unwrap_or(sign - head.len());
    let ends = |sign: char| match sign {
        _ if is_mail => !is_in_mail(sign),
        '<' | '>' | '"' | '[' | ']' => true,
        _ => !sign.is_ascii() && (is_unspaced(sign) || !sign.is_alphanumeric()),
    };
    let tail = chunk[sign + 1..].split(ends).next().unwrap_or_default();
    let has_bracket = tail.contains('(');
    let tail = tail.trim_end_matches(|sign| ".,;:!?'*}".contains(sign) || (sign == ')' && !has_bracket));
    let is_whole = if is_mail { start < sign && tail.contains('.') } else { tail.len() > 4 };
    is_whole.then_some(start..sign + 1 + tail.len())
}

/// What the marks before a gap between two tokens say of the sentence.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Ending {
    /// It goes on.
    None,
    /// It goes on, unless a common word with a capital follows.
    Abbreviation,
    /// It ends, unless a small letter follows.
    Stop,
}

impl Ending {
    /// The ending of `tokens`, after which the next token starts at the byte `next` of `text`.
    pub fn of(text: &str, tokens: &[TextToken], next: usize) -> Self {
        let is_closing = |token: &TextToken| token.of(text).chars().all(|sign| CLOSING_MARKS.contains(sign));
        let closing =
            tokens.iter().rev().take(MAX_CLOSING_MARKS).take_while(|token| is_closing(token)).count();
        let Some((last, earlier)) = tokens[..tokens.len() - closing].split_last() else { return Self::None };
        let written = last.of(text);
        let Some(stop) = written.chars().next_back().filter(|&sign| is_stop(sign)) else { return Self::None };
        // Scripts without spaces have their own stops, which need no space after them.
        let is_apart = tokens[tokens.len() - 1].end < next
            || ("。！？".contains(stop)
                && !text[next..].starts_with(|sign| is_stop(sign) || "”’」』）》".contains(sign)));
        let word = match earlier.last() {
            Some(word) if written == "." && word.end == last.start => word.of(text),
            _ => written.trim_end_matches(is_stop),
        };
        if !is_apart {
            Self::None
        } else if stop != '.' || !(1..MAX_ABBREVIATION).contains(&word.len()) {
            Self::Stop
        } else if is_title(word) || (is_letter(word) && word != "I") {
            Self::None
        } else if is_abbreviation(word) || is_initials(word) || written.len() > 1 {
            Self::Abbreviation
        } else {
            Self::Stop
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn addresses_leave_their_marks_outside() {
        for (chunk, address) in [
            ("(https://a.example/b_(c)?d=1).", Some("https://a.example/b_(c)?d=1)")),
            ("(www.a.example),", Some("www.a.example")),
            ("<a.b@c.example>", Some("a.b@c.example")),
            ("见http://a.example。", Some("http://a.example")),
            ("@ann", None),
            ("www.", None),
        ] {
            assert_eq!(address_in(chunk).map(|range| &chunk[range]), address);
        }
    }
}
