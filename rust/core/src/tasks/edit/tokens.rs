//! The tokens of a written document, and the way back to its text.

use std::borrow::Cow;
use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::letters::{Case, atoms, is_boundary, is_mark};
use crate::text::is_unspaced;

/// The most tokens of a heading, and the most if its script has no capitals.
const HEADING: [usize; 2] = [12, 4];

/// What a token is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Kind {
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
pub struct Span {
    /// What it is.
    pub kind: Kind,
    /// Its bytes.
    pub range: Range<usize>,
}

/// A token that stands by itself.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Token {
    /// What it is.
    pub kind: Kind,
    /// In lower case, if `case` can restore it.
    pub text: String,
    /// Its capitals.
    pub case: Case,
    /// The white space before it.
    pub space: String,
}

/// The tokens of `text`, from which [`render`] gives it back.
pub fn tokenize(text: &str) -> Vec<Token> {
    let (mut spans, mut done) = (spans(text), 0);
    if spans.last().map_or(0, |last| last.range.end) < text.len() {
        spans.push(Span { kind: Kind::End, range: text.len()..text.len() });
    }
    let token = |Span { kind, range }: Span| {
        let (space, own) = (&text[std::mem::replace(&mut done, range.end)..range.start], &text[range]);
        let lower = own.to_lowercase();
        let marked = Case::ALL.into_iter().find(|case| case.apply(&lower) == own);
        let (text, case) = marked.map_or_else(|| (own.into(), Case::Usual), |case| (lower, case));
        Token { kind, text, case, space: space.into() }
    };
    spans.into_iter().map(token).collect()
}

/// The text of `tokens`.
pub fn render(tokens: &[Token]) -> String {
    tokens.iter().flat_map(|own| [Cow::from(&own.space), own.case.apply(&own.text)]).collect()
}

/// The places of the tokens of `text`. Only white space lies between them.
pub fn spans(text: &str) -> Vec<Span> {
    let (simple, mut found, mut at) = (simple_spans(text), Vec::<Span>::new(), 0);
    while let Some(first) = simple.get(at) {
        let starts_line = found.last().is_none_or(|last| last.kind == Kind::Break);
        let starts_sentence = found.last().is_some_and(|last| {
            last.kind != Kind::Word
                && last.range.end < first.range.start
                && is_boundary(&text[last.range.clone()])
        });
        let (kind, len) = if starts_line && is_item(text, &simple[at..]) {
            (Kind::Item, 2)
        } else if (starts_line || starts_sentence)
            && let Some(len) = heading(text, &simple[at..], starts_line)
        {
            (Kind::Heading, len)
        } else {
            (first.kind, 1)
        };
        at += len;
        found.push(Span { kind, range: first.range.start..simple[at - 1].range.end });
    }
    found
}

/// Words, numbers, marks and line breaks.
fn simple_spans(text: &str) -> Vec<Span> {
    let (mut found, mut done) = (Vec::<Span>::new(), 0);
    let joins = |own: char| own == '_' || (own.is_alphanumeric() && !is_unspaced(own));
    for atom in atoms(text).chain(std::iter::once(text.len()..text.len())) {
        let (gap, own) = (&text[done..atom.start], &text[atom.clone()]);
        let kind = if own.ends_with(|last: char| last.is_ascii_digit()) { Kind::Number } else { Kind::Word };
        if let Some(last) = found.last_mut()
            && matches!(gap, "" | "'" | "’" | "." | "," | ":" | "/" | "-")
            && own.starts_with(joins)
            && (last.kind == Kind::Number || text[last.range.start..].starts_with(joins))
        {
            *last = Span {
                kind: if last.kind == kind { kind } else { Kind::Word },
                range: last.range.start..atom.end,
            };
        } else {
            for (at, mark) in gap.char_indices().filter(|&(_, own)| own == '\n' || is_mark(own)) {
                let kind = if mark == '\n' { Kind::Break } else { Kind::Punctuation };
                found.push(Span { kind, range: done + at..done + at + mark.len_utf8() });
            }
            found.extend((!own.is_empty()).then(|| Span { kind, range: atom.clone() }));
        }
        done = atom.end;
    }
    found
}

fn is_item(text: &str, spans: &[Span]) -> bool {
    let Range { start, end } = spans[0].range;
    end - start <= 2
        && text[start..end].bytes().all(|own| own.is_ascii_digit())
        && text[end..].strip_prefix(['.', ')']).is_some_and(|rest| rest.starts_with([' ', '\t']))
}

/// How many of `spans` make a heading: capitals up to a colon; or at the start of a line, also a title up to a
/// colon, or capitals up to its end.
fn heading(text: &str, spans: &[Span], starts_line: bool) -> Option<usize> {
    let word = |span: &Span| &text[span.range.clone()];
    if spans[0].kind != Kind::Word || word(&spans[0]).starts_with(char::is_lowercase) {
        return None;
    }
    let ends =
        |span: &Span| span.kind == Kind::Break || (span.kind == Kind::Punctuation && is_boundary(word(span)));
    let len = spans.iter().take(HEADING[0] + 1).position(ends)?;
    let whole = &text[spans[0].range.start..spans[len - 1].range.end];
    let (upper, lower) = (whole.contains(char::is_uppercase), whole.contains(char::is_lowercase));
    if !matches!(word(&spans[len]), ":" | "：") {
        return (starts_line && spans[len].kind == Kind::Break && upper && !lower).then_some(len);
    }
    let is_title = || {
        let minor = |own: &str| own.chars().count() <= 3 || !own.starts_with(char::is_lowercase);
        (upper || len <= HEADING[1]) && spans[..len].iter().map(word).all(minor)
    };
    ((upper && !lower) || (starts_line && is_title())).then_some(len + 1)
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
            prop_assert!(tokens.iter().all(|own| own.space.trim().is_empty()));
        }
    }

    #[test]
    fn finds_each_kind() {
        use Kind::{Break, Heading, Item, Number, Punctuation, Word};
        let text = "Plan of Care:\n1. A 61-year-old, 4.5%. HEART RATE: fine. He said: no\nEND\n";
        let found: Vec<_> = spans(text).into_iter().map(|own| (own.kind, &text[own.range])).collect();
        let (stop, line) = ((Punctuation, "."), (Break, "\n"));
        #[rustfmt::skip]
        assert_eq!(found, [
            (Heading, "Plan of Care:"), line, (Item, "1."), (Word, "A"), (Word, "61-year-old"), (Punctuation, ","),
            (Number, "4.5"), (Word, "%"), stop, (Heading, "HEART RATE:"), (Word, "fine"), stop, (Word, "He"),
            (Word, "said"), (Punctuation, ":"), (Word, "no"), line, (Heading, "END"), line,
        ]);
    }
}
