//! From decisions to text.

use std::borrow::Cow;
use std::ops::Range;

use serde::Serialize;

use super::letters::is_blank;
use super::spoken::{Replacement, Word};
use super::tokens::{Kind, Span, spans};

/// Stands in a gap for the number of the first item of a list. No gap holds this character otherwise.
pub const FIRST_ITEM: char = '\u{e000}';
/// The same for any later item.
pub const NEXT_ITEM: char = '\u{e001}';
const BRACKETS: [[char; 2]; 5] = [['(', ')'], ['[', ']'], ['“', '”'], ['「', '」'], ['"', '"']];

/// A word or a number as it is to be written.
pub struct Piece<'a> {
    pub gap: Cow<'a, str>,
    pub text: Cow<'a, str>,
    /// The words that it stands for.
    pub words: Range<usize>,
    /// The form of its digits, if it is a number.
    pub form: Option<&'static str>,
    /// In the gap and in the text.
    pub confidence: [f32; 2],
}

/// All that was decided about a transcript.
pub struct Decisions<'a> {
    pub spoken: &'a [Word<'a>],
    pub replacements: &'a [Replacement<'a>],
    /// In each replacement.
    pub confidence: &'a [f32],
    pub words: &'a [Word<'a>],
    pub pieces: Vec<Piece<'a>>,
}

/// A token of the output.
#[derive(Clone, Debug, Serialize)]
pub struct Traced {
    /// As it is written.
    pub text: String,
    /// What it is.
    pub kind: Kind,
    /// The first of the transcript's words that it comes from, and the one after the last.
    pub source: [u32; 2],
    /// The probability that it is right.
    pub confidence: f32,
}

/// A difference between a transcript and its document.
#[derive(Clone, Debug, Serialize)]
pub struct Edit {
    /// `delete`, `replace`, `number`, `case` or `punctuation`.
    pub kind: &'static str,
    /// What was there.
    pub before: String,
    /// What is there now.
    pub after: String,
    /// As in [`Traced`]. Punctuation has no words: it stands before this one.
    pub source: [u32; 2],
    /// The probability that it is right.
    pub confidence: f32,
}

/// A document. The lists are empty unless they were asked for.
#[derive(Clone, Debug, Default, Serialize)]
pub struct Edited {
    /// The text.
    pub text: String,
    /// Its tokens.
    pub tokens: Vec<Traced>,
    /// What was changed.
    pub edits: Vec<Edit>,
}

impl Edited {
    /// A transcript of nothing but marks, as it is.
    pub(super) fn without_words(text: &str, detailed: bool) -> Self {
        let (mut word, mut done) = (0, 0);
        let trace = |Span { kind, range }| {
            // A line break goes with the word before it.
            word += u32::from(kind != Kind::Break && text[done..range.start].contains(char::is_whitespace));
            done = if kind == Kind::Break { done } else { range.end };
            Traced { text: text[range].into(), kind, source: [word, word + 1], confidence: 1.0 }
        };
        Self {
            text: text.into(),
            tokens: spans(text).into_iter().filter(|_| detailed).map(trace).collect(),
            edits: Vec::new(),
        }
    }
}

impl Decisions<'_> {
    pub fn render(mut self, detailed: bool) -> Edited {
        self.balance();
        let (mut text, mut item) = (String::with_capacity(self.pieces.len() * 8), 0_u8);
        for piece in &mut self.pieces {
            if text.is_empty() {
                piece.gap = piece.gap.trim_start().to_owned().into();
            }
            if !piece.gap.is_ascii() {
                let numbered = piece.gap.chars().map(|own| match own {
                    FIRST_ITEM | NEXT_ITEM => {
                        item = if own == FIRST_ITEM { 1 } else { item.saturating_add(1) };
                        item.to_string()
                    }
                    _ => own.into(),
                });
                piece.gap = numbered.collect();
            }
            text.push_str(&piece.gap);
            if text.is_empty() || text.ends_with('\n') {
                item = piece.text.parse().unwrap_or(item);
            }
            text.push_str(&piece.text);
        }
        text.truncate(text.trim_end().len());
        if detailed {
            Edited { tokens: self.tokens(&text), edits: self.edits(), text }
        } else {
            Edited { text, ..Edited::default() }
        }
    }

    /// Takes out the brackets and quotes that were added with no partner on their line.
    fn balance(&mut self) {
        let (mut open, mut lone) = ([None; BRACKETS.len()], Vec::new());
        for (at, piece) in self.pieces.iter().enumerate().filter(|own| own.1.gap != " ") {
            for (byte, mark) in piece.gap.char_indices() {
                if mark == '\n' {
                    lone.extend(open.iter_mut().filter_map(Option::take));
                }
                let Some(kind) = BRACKETS.iter().position(|own| own.contains(&mark)) else { continue };
                let (before, place) = (&piece.gap[..byte], (at, byte));
                if mark == BRACKETS[kind][0]
                    && (mark != '"' || at == 0 || before.ends_with(char::is_whitespace))
                {
                    lone.extend(open[kind].replace(place));
                } else if open[kind].take().is_none() {
                    // "2)" and 17" need none.
                    let last =
                        before.chars().last().or_else(|| self.pieces[..at].last()?.text.chars().last());
                    let after_number =
                        last.is_some_and(|own| own.is_numeric() || matches!(own, FIRST_ITEM | NEXT_ITEM));
                    lone.extend((!after_number).then_some(place));
                }
            }
        }
        lone.extend(open.into_iter().flatten());
        lone.sort_unstable();
        for (at, byte) in lone.into_iter().rev() {
            let piece = &mut self.pieces[at];
            if !piece.gap[byte..].starts_with(|mark| self.words[piece.words.start].gap.contains::<char>(mark))
            {
                let gap = piece.gap.to_mut();
                if gap.remove(byte).is_ascii() && gap.is_empty() {
                    gap.push(' ');
                }
            }
        }
    }

    fn source(&self, piece: &Piece) -> [u32; 2] {
        [self.words[piece.words.start].source, self.words[piece.words.end - 1].source + 1]
    }

    /// In the text of a piece, after both kinds of decision.
    fn sureness(&self, piece: &Piece) -> f32 {
        let origins = self.words[piece.words.clone()]
            .iter()
            .filter_map(|word| self.confidence.get(word.origin as usize));
        piece.confidence[1] * origins.copied().fold(1.0, f32::min)
    }

    fn tokens(&self, text: &str) -> Vec<Traced> {
        let ends: Vec<usize> = self
            .pieces
            .iter()
            .scan(0, |end, piece| {
                *end += piece.gap.len() + piece.text.len();
                Some(*end)
            })
            .collect();
        let start = |at: usize| ends[at] - self.pieces[at].text.len();
        let trace = |span: Span| {
            let Range { start: from, end: to } = span.range;
            let (first, last) =
                (ends.partition_point(|&end| end <= from), ends.partition_point(|&end| end < to));
            // A mark belongs to the word that it touches, and otherwise to the next.
            let touches = |at: usize| {
                at > 0
                    && (self.pieces[at].text.is_empty()
                        || !text[ends[at - 1]..to].contains(char::is_whitespace))
            };
            let last_word = if to <= start(last) && touches(last) { last - 1 } else { last };
            let gaps = (first..=last).filter(|&at| from < start(at)).map(|at| self.pieces[at].confidence[0]);
            let texts = (first..=last).filter(|&at| to > start(at)).map(|at| self.sureness(&self.pieces[at]));
            let source =
                [self.source(&self.pieces[first.min(last_word)])[0], self.source(&self.pieces[last_word])[1]];
            Traced {
                text: text[from..to].into(),
                kind: span.kind,
                source,
                confidence: gaps.chain(texts).fold(1.0, f32::min),
            }
        };
        spans(text).into_iter().map(trace).collect()
    }

    fn edits(&self) -> Vec<Edit> {
        let mut edits = Vec::new();
        let mut push = |kind, before: &str, after: &str, source, confidence| {
            edits.push(Edit { kind, before: before.into(), after: after.into(), source, confidence });
        };
        for ((word, replacement), &confidence) in
            self.spoken.iter().zip(self.replacements).zip(self.confidence)
        {
            if *replacement != Replacement::Keep {
                let kind = if *replacement == Replacement::Delete { "delete" } else { "replace" };
                push(kind, &word.text, replacement.name(), [word.source, word.source + 1], confidence);
            }
        }
        for piece in &self.pieces {
            let (words, source) = (&self.words[piece.words.clone()], self.source(piece));
            let is_edge = piece.words.start == 0 || piece.text.is_empty();
            if piece.gap != words[0].gap && !(is_edge && is_blank(&piece.gap) && is_blank(&words[0].gap)) {
                let place = source[0] + u32::from(piece.text.is_empty());
                push("punctuation", &words[0].gap, &piece.gap, [place; 2], piece.confidence[0]);
            }
            let before = words.iter().map(|word| &*word.text).collect::<Vec<_>>().join(" ");
            if piece.text != before {
                let is_number = words.len() > 1
                    || (piece.text.contains(char::is_numeric) && !before.contains(char::is_numeric));
                push(
                    if is_number { "number" } else { "case" },
                    &before,
                    &piece.text,
                    source,
                    self.sureness(piece),
                );
            }
        }
        edits.sort_by_key(|edit| (edit.source[0], edit.kind != "punctuation"));
        edits
    }
}
