//! Protects the punctuation that a transcript already has.
//!
//! A model that was trained on unpunctuated transcripts has not learned to judge such marks, so it may only
//! adjust them.

use std::borrow::Cow;

use super::characters::{is_blank, is_boundary, is_comma};
use super::words::{Predecessor, Word};
use crate::text::sentence_ends::is_stop;

/// How far a model may change the gap that the transcript has before a word.
#[derive(Clone, Copy, PartialEq)]
pub enum GapConstraint {
    /// The model chooses the gap.
    Free,
    /// The transcript has a line break, to which the model may add marks.
    LineBreak,
    /// The transcript has a comma or a full stop, which the model may replace by another mark that ends a
    /// clause.
    Pause,
    /// The transcript's gap is copied.
    Fixed,
}

/// Whether a mark can end a clause.
fn is_pause(mark: char) -> bool {
    is_stop(mark) || is_comma(mark) || matches!(mark, ';' | ':' | '：' | '；')
}

impl GapConstraint {
    /// The constraint for a word whose gap is not blank, and is not one that training taught the model to
    /// judge.
    pub fn of(word: &Word) -> Self {
        let mut marks = word.gap.trim_end_matches(' ').chars();
        match (marks.next(), marks.next()) {
            _ if word.gap.trim().is_empty() => Self::LineBreak,
            (Some(mark), None)
                if word.predecessor == Predecessor::Other
                    && (is_comma(mark) || matches!(mark, '.' | '。')) =>
            {
                Self::Pause
            }
            _ => Self::Fixed,
        }
    }

    /// Whether a label with this `gap` is a candidate under the constraint.
    #[inline]
    pub fn allows(self, gap: &str) -> bool {
        let is_plain =
            || gap.chars().take_while(|&mark| mark != '\n').all(|mark| mark == ' ' || is_pause(mark));
        self != Self::Pause || (gap.starts_with(is_pause) && is_plain())
    }

    /// The gap to write before `word`, where the model has `predicted` this one.
    #[inline]
    pub fn resolve<'a>(self, word: &'a Word, predicted: &'a str) -> Cow<'a, str> {
        match self {
            Self::Free => predicted.into(),
            Self::LineBreak if predicted.contains('\n') => predicted.into(),
            Self::LineBreak if !is_blank(predicted) && Self::Pause.allows(predicted) => {
                format!("{}{}", predicted.trim_end(), word.gap).into()
            }
            // A full stop never becomes a comma, since the capital after it would stay.
            Self::Pause if self.allows(predicted) && (is_boundary(predicted) || !is_boundary(&word.gap)) => {
                let is_spaced = predicted.contains(char::is_whitespace) || !word.gap.ends_with(' ');
                let is_same_script =
                    predicted.starts_with(|mark: char| mark.is_ascii()) == word.gap.is_ascii();
                if is_spaced && is_same_script { predicted } else { &word.gap }.into()
            }
            _ => Cow::Borrowed(&word.gap),
        }
    }
}
