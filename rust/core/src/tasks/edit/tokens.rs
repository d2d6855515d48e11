//! The tokens of a written document, and the way back to its text.
//!
//! As in Bisani et al. (2008), a punctuation mark, a line break, the number of a list item and a whole
//! heading are each one token. Errors are counted over these tokens, and confidence is reported for them.

use std::borrow::Cow;
use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::characters::{Case, atoms, is_boundary, is_mark};
use crate::text::is_unspaced;

/// The length limit of a heading, in words, numbers and marks.
const MAX_HEADING_TOKENS: usize = 12;
/// The same limit for a heading in a script that has no capitals.
const MAX_UNCASED_HEADING_TOKENS: usize = 4;

/// What a token is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum TokenKind {
    /// Letters, maybe with digits and inner hyphens; or a sign such as `%`.
    Word,
    /// Digits, maybe with inner marks: a number, a date or a time.
    Number,
    /// One mark.
    Punctuation,
    /// A line break.
    Break,
    /// The `1.` or `1)` that starts an item of a list.
    Item,
    /// A whole heading, with its colon.
    Heading,
    /// White space at the end of the text.
    End,
}

/// A token, as a place in its text.
#[derive(Clone, Debug)]
pub struct TokenSpan {
    /// The kind of token.
    pub kind: TokenKind,
    /// The token's bytes in the text.
    pub range: Range<usize>,
}

/// A token that owns its text.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Token {
    /// The kind of token.
    pub kind: TokenKind,
    /// The token's text, in lower case if `case` can restore the capitals.
    pub text: String,
    /// The case that turns `text` into what was written.
    pub case: Case,
    /// The white space before the token.
    pub space: String,
}

/// The tokens of `text`. [`render`] is the inverse.
///
/// ```
/// use corpuscle_core::tasks::edit::{render, tokenize};
///
/// let tokens = tokenize("PLAN: Rest, 4.5 days.");
/// let texts: Vec<&str> = tokens.iter().map(|token| &*token.text).collect();
/// assert_eq!(texts, ["plan:", "rest", ",", "4.5", "days", "."]);
/// assert_eq!(render(&tokens), "PLAN: Rest, 4.5 days.");
/// ```
pub fn tokenize(text: &str) -> Vec<Token> {
    let mut spans = token_spans(text);
    if spans.last().map_or(0, |last| last.range.end) < text.len() {
        spans.push(TokenSpan { kind: TokenKind::End, range: text.len()..text.len() });
    }
    let mut previous_end = 0;
    let token = |TokenSpan { kind, range }: TokenSpan| {
        let space = &text[previous_end..range.start];
        previous_end = range.end;
        let written = &text[range];
        let lower = written.to_lowercase();
        let case = Case::ALL.into_iter().find(|case| case.apply(&lower) == written);
        let text = if case.is_some() { lower } else { written.into() };
        Token { kind, text, case: case.unwrap_or(Case::Usual), space: space.into() }
    };
    spans.into_iter().map(token).collect()
}

/// The text of `tokens`.
pub fn render(tokens: &[Token]) -> String {
    tokens.iter().flat_map(|token| [Cow::from(&token.space), token.case.apply(&token.text)]).collect()
}

/// Locates the tokens of `text`. Only white space lies between them.
pub fn token_spans(text: &str) -> Vec<TokenSpan> {
    let simple = simple_spans(text);
    let mut spans = Vec::<TokenSpan>::new();
    let mut index = 0;
    while let Some(first) = simple.get(index) {
        let starts_line = spans.last().is_none_or(|last| last.kind == TokenKind::Break);
        let starts_sentence = spans.last().is_some_and(|last| {
            last.kind != TokenKind::Word
                && last.range.end < first.range.start
                && is_boundary(&text[last.range.clone()])
        });
        let (kind, len) = if starts_line && is_item(text, &simple[index..]) {
            (TokenKind::Item, 2)
        } else if (starts_line || starts_sentence)
            && let Some(len) = heading_len(text, &simple[index..], starts_line)
        {
            (TokenKind::Heading, len)
        } else {
            (first.kind, 1)
        };
        index += len;
        spans.push(TokenSpan { kind, range: first.range.start..simple[index - 1].range.end });
    }
    spans
}

/// Locates the words, numbers, marks and line breaks, of which items and headings are made.
fn simple_spans(text: &str) -> Vec<TokenSpan> {
    let mut spans = Vec::<TokenSpan>::new();
    let mut previous_end = 0;
    let can_join =
        |character: char| character == '_' || (character.is_alphanumeric() && !is_unspaced(character));
    for atom in atoms(text).chain(std::iter::once(text.len()..text.len())) {
        let gap = &text[previous_end..atom.start];
        let atom_text = &text[atom.clone()];
        let kind = if atom_text.ends_with(|last: char| last.is_ascii_digit()) {
            TokenKind::Number
        } else {
            TokenKind::Word
        };
        // Atoms with at most one such mark between them are one token, as in `4.5` and `61-year-old`.
        if let Some(last) = spans.last_mut()
            && matches!(gap, "" | "'" | "’" | "." | "," | ":" | "/" | "-")
            && atom_text.starts_with(can_join)
            && (last.kind == TokenKind::Number || text[last.range.start..].starts_with(can_join))
        {
            *last = TokenSpan {
                kind: if last.kind == kind { kind } else { TokenKind::Word },
                range: last.range.start..atom.end,
            };
        } else {
            for (offset, mark) in gap.char_indices().filter(|&(_, mark)| mark == '\n' || is_mark(mark)) {
                let kind = if mark == '\n' { TokenKind::Break } else { TokenKind::Punctuation };
                spans.push(TokenSpan {
                    kind,
                    range: previous_end + offset..previous_end + offset + mark.len_utf8(),
                });
            }
            spans.extend((!atom_text.is_empty()).then(|| TokenSpan { kind, range: atom.clone() }));
        }
        previous_end = atom.end;
    }
    spans
}

/// Whether `spans` start with the number of a list item, such as `1.` or `12)`.
fn is_item(text: &str, spans: &[TokenSpan]) -> bool {
    let Range { start, end } = spans[0].range;
    end - start <= 2
        && text[start..end].bytes().all(|byte| byte.is_ascii_digit())
        && text[end..].strip_prefix(['.', ')']).is_some_and(|rest| rest.starts_with([' ', '\t']))
}

/// How many of `spans` make a heading, if they start with one. A heading is capitals up to a colon. At the
/// start of a line it may also be a title up to a colon, or capitals up to the end of the line.
fn heading_len(text: &str, spans: &[TokenSpan], starts_line: bool) -> Option<usize> {
    let text_of = |span: &TokenSpan| &text[span.range.clone()];
    if spans[0].kind != TokenKind::Word || text_of(&spans[0]).starts_with(char::is_lowercase) {
        return None;
    }
    let ends_heading = |span: &TokenSpan| {
        span.kind == TokenKind::Break || (span.kind == TokenKind::Punctuation && is_boundary(text_of(span)))
    };
    let len = spans.iter().take(MAX_HEADING_TOKENS + 1).position(ends_heading)?;
    let whole = &text[spans[0].range.start..spans[len - 1].range.end];
    let has_upper = whole.contains(char::is_uppercase);
    let has_lower = whole.contains(char::is_lowercase);
    if !matches!(text_of(&spans[len]), ":" | "：") {
        return (starts_line && spans[len].kind == TokenKind::Break && has_upper && !has_lower)
            .then_some(len);
    }
    let is_title = || {
        let fits_title = |word: &str| word.chars().count() <= 3 || !word.starts_with(char::is_lowercase);
        (has_upper || len <= MAX_UNCASED_HEADING_TOKENS) && spans[..len].iter().map(text_of).all(fits_title)
    };
    ((has_upper && !has_lower) || (starts_line && is_title())).then_some(len + 1)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::seeded;

    proptest! {
        #![proptest_config(seeded(1000))]

        #[test]
        fn rendering_inverts_tokenising(text in "([aBİßΣ19 \n\t.,:'’)$%_猫。\u{301}-]|\\PC){0,30}") {
            let tokens = tokenize(&text);
            prop_assert_eq!(render(&tokens), text);
            prop_assert!(tokens.iter().all(|token| token.space.trim().is_empty()));
        }
    }

    #[test]
    fn finds_each_kind() {
        use TokenKind::{Break, Heading, Item, Number, Punctuation, Word};
        let text = "Plan of Care:\n1. A 61-year-old, 4.5%. HEART RATE: fine. He said: no\nEND\n";
        let tokens: Vec<_> =
            token_spans(text).into_iter().map(|span| (span.kind, &text[span.range])).collect();
        let (stop, line) = ((Punctuation, "."), (Break, "\n"));
        #[rustfmt::skip]
        assert_eq!(tokens, [
            (Heading, "Plan of Care:"), line, (Item, "1."), (Word, "A"), (Word, "61-year-old"), (Punctuation, ","),
            (Number, "4.5"), (Word, "%"), stop, (Heading, "HEART RATE:"), (Word, "fine"), stop, (Word, "He"),
            (Word, "said"), (Punctuation, ":"), (Word, "no"), line, (Heading, "END"), line,
        ]);
    }
}
