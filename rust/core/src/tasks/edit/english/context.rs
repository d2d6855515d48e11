//! What the words on either side of some number words tell of how to read them.

use super::Lexeme as L;
use super::units::Unit;
use crate::tasks::edit::characters::is_blank;
use crate::tasks::edit::words::Word;

/// How strongly the context suggests a time of day.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub enum TimeEvidence {
    Absent,
    /// A word such as "at" precedes the number.
    Weak,
    /// Words such as "p m" follow the number.
    Strong,
}

/// The spoken word before a number and the three after it, without fillers. A missing word is empty.
#[derive(Clone, Copy)]
pub struct NumberContext<'a> {
    pub before: &'a str,
    pub lexeme_before: L,
    pub lexeme_after: L,
    after: [&'a str; 3],
}

impl<'a> NumberContext<'a> {
    /// The context of the `spoken` words from `first` to `last`, both included.
    pub fn around(spoken: &'a [Word], first: usize, last: usize) -> Self {
        let is_word = |word: &&Word| word.lexeme != L::Filler;
        let before = spoken[..first].iter().rev().take(4).find(is_word);
        let mut later =
            spoken[last + 1..].iter().take(6).take_while(|word| is_blank(&word.gap)).filter(is_word);
        let after: [_; 3] = std::array::from_fn(|_| later.next());
        let text = |word: Option<&'a Word>| word.map_or("", |word| &*word.folded);
        let lexeme = |word: Option<&Word>| word.map_or(L::Other, |word| word.lexeme);
        Self {
            before: text(before),
            lexeme_before: lexeme(before.filter(|_| is_blank(&spoken[first].gap))),
            lexeme_after: lexeme(after[0]),
            after: after.map(text),
        }
    }

    /// The unit that follows the number. Before a word such as "tablets" the unit counts as singular.
    pub fn unit(self) -> Option<Unit> {
        let is_portion =
            matches!(self.after[1], "tablets" | "tabs" | "capsules" | "pills" | "doses" | "vials");
        Unit::of(self.after[0]).map(|unit| Unit { is_plural: unit.is_plural && !is_portion, ..unit })
    }

    pub fn time_evidence(self) -> TimeEvidence {
        match (self.before, self.after) {
            _ if self.unit().is_some() => TimeEvidence::Absent,
            (
                _,
                ["am" | "pm" | "a.m" | "p.m" | "o'clock" | "tonight", ..]
                | ["a" | "p", "m", _]
                | ["in", "the", "morning" | "afternoon" | "evening"]
                | ["this", "morning" | "afternoon" | "evening", _],
            ) => TimeEvidence::Strong,
            ("at" | "by" | "until" | "till" | "from" | "before" | "after" | "around" | "since", _) => {
                TimeEvidence::Weak
            }
            _ => TimeEvidence::Absent,
        }
    }

    /// Whether a year is to be expected.
    pub fn suggests_year(self) -> bool {
        matches!(self.lexeme_before, L::Month(_) | L::Ordinal(_))
            || matches!(self.before, "in" | "by" | "since" | "until" | "through" | "year" | "fiscal")
    }

    /// Whether a part of a date is to be expected, which may start with a zero.
    pub fn is_in_date(self) -> bool {
        self.unit().is_none()
            && (matches!(self.lexeme_before, L::Month(_) | L::Ordinal(_) | L::Over)
                || self.lexeme_after == L::Over)
    }

    /// Whether a day of a month is to be expected.
    pub fn suggests_day(self) -> bool {
        matches!(self.lexeme_before, L::Month(_)) || matches!(self.lexeme_after, L::Month(_) | L::Of)
    }
}
