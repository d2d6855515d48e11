//! What a transcript's own marks bind a model to, if training has not taught it to judge them.

use crate::text::sentence_ends::is_stop;
use std::borrow::Cow;

use super::letters::{is_blank, is_boundary, is_comma};
use super::spoken::{Follows, Word};

/// How much of the gap before a word is the model's to choose.
#[derive(Clone, Copy, PartialEq)]
pub enum Given {
    /// All.
    Nothing,
    /// It is a line break, which marks may join.
    Break,
    /// It is a comma or a full stop, which another mark may replace.
    Pause,
    /// None.
    Exact,
}

/// Whether a mark can end a clause.
fn is_pause(mark: char) -> bool {
    is_stop(mark) || is_comma(mark) || matches!(mark, ';' | ':' | '：' | '；')
}

impl Given {
    /// For a word whose gap is not blank.
    pub fn of(word: &Word) -> Self {
        let mut marks = word.gap.trim_end_matches(' ').chars();
        match (marks.next(), marks.next()) {
            _ if word.gap.trim().is_empty() => Self::Break,
            (Some(mark), None)
                if word.follows == Follows::Other && (is_comma(mark) || matches!(mark, '.' | '。')) =>
            {
                Self::Pause
            }
            _ => Self::Exact,
        }
    }

    /// Whether a model should think of this gap at all.
    #[inline]
    pub fn allows(self, gap: &str) -> bool {
        let is_plain = || gap.chars().take_while(|&own| own != '\n').all(|own| own == ' ' || is_pause(own));
        self != Self::Pause || (gap.starts_with(is_pause) && is_plain())
    }

    /// What is written before `word` if the model has `chosen` this.
    #[inline]
    pub fn gap<'a>(self, word: &'a Word, chosen: &'a str) -> Cow<'a, str> {
        match self {
            Self::Nothing => chosen.into(),
            Self::Break if chosen.contains('\n') => chosen.into(),
            Self::Break if !is_blank(chosen) && Self::Pause.allows(chosen) => {
                format!("{}{}", chosen.trim_end(), word.gap).into()
            }
            // A full stop never becomes a comma, since the capital after it would stay.
            Self::Pause if self.allows(chosen) && (is_boundary(chosen) || !is_boundary(&word.gap)) => {
                let is_spaced = chosen.contains(char::is_whitespace) || !word.gap.ends_with(' ');
                let is_same_script = chosen.starts_with(|mark: char| mark.is_ascii()) == word.gap.is_ascii();
                if is_spaced && is_same_script { chosen } else { &word.gap }.into()
            }
            _ => Cow::Borrowed(&word.gap),
        }
    }
}
