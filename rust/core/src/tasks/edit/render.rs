//! The last stage of editing: writes the decisions of both passes as text, and traces each token and each
//! edit back to the transcript.

use std::borrow::Cow;
use std::ops::Range;

use serde::Serialize;

use super::characters::is_blank;
use super::json::serialize_as_array;
use super::tokens::{TokenKind, TokenSpan, token_spans};
use super::words::{Replacement, Word};

/// A private-use character that stands in a gap for the number of a list's first item.
pub const FIRST_ITEM: char = '\u{e000}';
/// A private-use character that stands in a gap for the number of any later item.
pub const NEXT_ITEM: char = '\u{e001}';
/// The opening and the closing mark of each kind of bracket.
const BRACKETS: [[char; 2]; 5] = [['(', ')'], ['[', ']'], ['“', '”'], ['「', '」'], ['"', '"']];

/// The probabilities that a decision's gap and its text are right.
#[derive(Clone, Copy, Debug, Default)]
pub struct Confidence {
    pub gap: f32,
    pub text: f32,
}

impl Confidence {
    #[inline]
    pub fn both(probability: f32) -> Self {
        Self { gap: probability, text: probability }
    }
}

/// The format pass's output for one word, or for the words of one number. The document is the segments' gaps
/// and texts, joined. The last segment is the end marker's, and has no text.
pub struct Segment<'a> {
    pub gap: Cow<'a, str>,
    pub text: Cow<'a, str>,
    /// The positions of the words that the segment writes.
    pub words: Range<usize>,
    /// The form of the number, if the segment is one in digits.
    pub form: Option<&'static str>,
    pub confidence: Confidence,
}

/// The decisions of both passes about one transcript.
pub struct Decisions<'a> {
    pub spoken: &'a [Word<'a>],
    /// The replacement of each spoken word.
    pub replacements: &'a [Replacement<'a>],
    pub replacement_confidence: &'a [f32],
    /// The words that the replacements leave.
    pub words: &'a [Word<'a>],
    pub segments: Vec<Segment<'a>>,
}

/// A range of a transcript's space-separated tokens.
#[derive(Clone, Copy, Debug)]
pub struct SourceRange {
    /// The index of the first token.
    pub start: u32,
    /// The index after the last token.
    pub end: u32,
}

serialize_as_array!(SourceRange { start, end });

/// A token of an edited document, traced back to the transcript.
#[derive(Clone, Debug, Serialize)]
pub struct OutputToken {
    /// The token as it is written.
    pub text: String,
    /// The kind of token.
    pub kind: TokenKind,
    /// The part of the transcript that the token comes from.
    pub source: SourceRange,
    /// The probability that the token is right.
    pub confidence: f32,
}

/// A difference between a transcript and its document.
#[derive(Clone, Debug, Serialize)]
pub struct Edit {
    /// `delete`, `replace`, `number`, `case` or `punctuation`.
    pub kind: &'static str,
    /// The text before the edit.
    pub before: String,
    /// The text after the edit.
    pub after: String,
    /// The part of the transcript that is edited. For punctuation it is an empty range between two tokens.
    pub source: SourceRange,
    /// The probability that the edit is right.
    pub confidence: f32,
}

/// The result of editing a transcript. The lists are empty unless details were asked for.
#[derive(Clone, Debug, Default, Serialize)]
pub struct EditedDocument {
    /// The finished text.
    pub text: String,
    /// The tokens of the text.
    pub tokens: Vec<OutputToken>,
    /// The changes to the transcript, in its order.
    pub edits: Vec<Edit>,
}

impl EditedDocument {
    /// Passes on, unchanged, a transcript of nothing but punctuation.
    pub(super) fn without_words(text: &str, detailed: bool) -> Self {
        let mut source_token = 0;
        let mut previous_end = 0;
        let trace = |TokenSpan { kind, range }| {
            // A line break belongs to the source token before it.
            if kind != TokenKind::Break {
                source_token += u32::from(text[previous_end..range.start].contains(char::is_whitespace));
                previous_end = range.end;
            }
            let source = SourceRange { start: source_token, end: source_token + 1 };
            OutputToken { text: text[range].into(), kind, source, confidence: 1.0 }
        };
        Self {
            text: text.into(),
            tokens: token_spans(text).into_iter().filter(|_| detailed).map(trace).collect(),
            edits: Vec::new(),
        }
    }
}

impl Decisions<'_> {
    /// Joins the segments, and numbers the items of lists.
    pub fn render(mut self, detailed: bool) -> EditedDocument {
        self.remove_unpaired_brackets();
        let mut text = String::with_capacity(self.segments.len() * 8);
        let mut item_number = 0_u8;
        for segment in &mut self.segments {
            if text.is_empty() {
                segment.gap = segment.gap.trim_start().to_owned().into();
            }
            if !segment.gap.is_ascii() {
                let numbered = segment.gap.chars().map(|mark| match mark {
                    FIRST_ITEM | NEXT_ITEM => {
                        item_number = if mark == FIRST_ITEM { 1 } else { item_number.saturating_add(1) };
                        item_number.to_string()
                    }
                    _ => mark.into(),
                });
                segment.gap = numbered.collect();
            }
            text.push_str(&segment.gap);
            // A spoken number at the start of a line is an item's number too, and the list goes on from it.
            if text.is_empty() || text.ends_with('\n') {
                item_number = segment.text.parse().unwrap_or(item_number);
            }
            text.push_str(&segment.text);
        }
        text.truncate(text.trim_end().len());
        if detailed {
            EditedDocument { tokens: self.tokens(&text), edits: self.edits(), text }
        } else {
            EditedDocument { text, ..EditedDocument::default() }
        }
    }

    /// Removes the brackets and quotes that the model added and that have no partner on their line.
    fn remove_unpaired_brackets(&mut self) {
        // A bracket's location is the index of its segment and its byte in that segment's gap.
        let mut open = [None; BRACKETS.len()];
        let mut unpaired = Vec::new();
        for (index, segment) in self.segments.iter().enumerate().filter(|(_, segment)| segment.gap != " ") {
            for (byte, mark) in segment.gap.char_indices() {
                if mark == '\n' {
                    unpaired.extend(open.iter_mut().filter_map(Option::take));
                }
                let Some(kind) = BRACKETS.iter().position(|pair| pair.contains(&mark)) else { continue };
                let [opening, _] = BRACKETS[kind];
                let before = &segment.gap[..byte];
                if mark == opening && (mark != '"' || index == 0 || before.ends_with(char::is_whitespace)) {
                    unpaired.extend(open[kind].replace((index, byte)));
                } else if open[kind].take().is_none() {
                    // The marks of `2)` and `17"` need no partner.
                    let previous =
                        before.chars().last().or_else(|| self.segments[..index].last()?.text.chars().last());
                    let follows_number = previous
                        .is_some_and(|last| last.is_numeric() || matches!(last, FIRST_ITEM | NEXT_ITEM));
                    unpaired.extend((!follows_number).then_some((index, byte)));
                }
            }
        }
        unpaired.extend(open.into_iter().flatten());
        unpaired.sort_unstable();
        for (index, byte) in unpaired.into_iter().rev() {
            let segment = &mut self.segments[index];
            let input_gap = &self.words[segment.words.start].gap;
            if !segment.gap[byte..].starts_with(|mark: char| input_gap.contains(mark)) {
                let gap = segment.gap.to_mut();
                if gap.remove(byte).is_ascii() && gap.is_empty() {
                    gap.push(' ');
                }
            }
        }
    }

    fn source(&self, segment: &Segment) -> SourceRange {
        SourceRange {
            start: self.words[segment.words.start].source_token,
            end: self.words[segment.words.end - 1].source_token + 1,
        }
    }

    /// The confidence in a segment's text: the format pass's, times the wording pass's for its least sure
    /// word.
    fn text_confidence(&self, segment: &Segment) -> f32 {
        let of_replacements = self.words[segment.words.clone()]
            .iter()
            .filter_map(|word| self.replacement_confidence.get(word.spoken_position as usize));
        segment.confidence.text * of_replacements.copied().fold(1.0, f32::min)
    }

    /// The tokens of the rendered `text`, each traced to the segments that it overlaps.
    fn tokens(&self, text: &str) -> Vec<OutputToken> {
        let segments = &self.segments;
        let ends: Vec<usize> = segments
            .iter()
            .scan(0, |end, segment| {
                *end += segment.gap.len() + segment.text.len();
                Some(*end)
            })
            .collect();
        let text_start = |index: usize| ends[index] - segments[index].text.len();
        let trace = |TokenSpan { kind, range }| {
            let first = ends.partition_point(|&end| end <= range.start);
            let last = ends.partition_point(|&end| end < range.end);
            // A mark in a gap belongs to the previous word if it touches that, and otherwise to the next.
            let belongs_to_previous = range.end <= text_start(last)
                && last > 0
                && (segments[last].text.is_empty()
                    || !text[ends[last - 1]..range.end].contains(char::is_whitespace));
            let last_source = if belongs_to_previous { last - 1 } else { last };
            let source = SourceRange {
                start: self.source(&segments[first.min(last_source)]).start,
                end: self.source(&segments[last_source]).end,
            };
            let of_gaps = (first..=last)
                .filter(|&index| range.start < text_start(index))
                .map(|index| segments[index].confidence.gap);
            let of_texts = (first..=last)
                .filter(|&index| range.end > text_start(index))
                .map(|index| self.text_confidence(&segments[index]));
            let confidence = of_gaps.chain(of_texts).fold(1.0, f32::min);
            OutputToken { text: text[range].into(), kind, source, confidence }
        };
        token_spans(text).into_iter().map(trace).collect()
    }

    fn edits(&self) -> Vec<Edit> {
        let mut edits = Vec::new();
        let mut push = |kind, before: &str, after: &str, source, confidence| {
            edits.push(Edit { kind, before: before.into(), after: after.into(), source, confidence });
        };
        for ((word, replacement), &confidence) in
            self.spoken.iter().zip(self.replacements).zip(self.replacement_confidence)
        {
            if *replacement != Replacement::Keep {
                let kind = if *replacement == Replacement::Delete { "delete" } else { "replace" };
                let source = SourceRange { start: word.source_token, end: word.source_token + 1 };
                push(kind, &word.text, replacement.name(), source, confidence);
            }
        }
        for segment in &self.segments {
            let words = &self.words[segment.words.clone()];
            let source = self.source(segment);
            let input_gap = &words[0].gap;
            let is_at_edge = segment.words.start == 0 || segment.text.is_empty();
            if segment.gap != *input_gap && !(is_at_edge && is_blank(&segment.gap) && is_blank(input_gap)) {
                let start = source.start + u32::from(segment.text.is_empty());
                push(
                    "punctuation",
                    input_gap,
                    &segment.gap,
                    SourceRange { start, end: start },
                    segment.confidence.gap,
                );
            }
            let before = words.iter().map(|word| &*word.text).collect::<Vec<_>>().join(" ");
            if segment.text != before {
                let is_number = words.len() > 1
                    || (segment.text.contains(char::is_numeric) && !before.contains(char::is_numeric));
                let kind = if is_number { "number" } else { "case" };
                push(kind, &before, &segment.text, source, self.text_confidence(segment));
            }
        }
        edits.sort_by_key(|edit| (edit.source.start, edit.kind != "punctuation"));
        edits
    }
}
