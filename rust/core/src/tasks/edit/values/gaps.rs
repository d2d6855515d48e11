//! Keeps the marks and spaces around numbers from making one number of two, or two of one.

use super::{Values, pieces_of};
use crate::tasks::edit::english::{Lexeme, Run, symbol_of};
use crate::tasks::edit::letters::{is_blank, is_boundary};
use crate::tasks::edit::render::Piece;
use crate::tasks::edit::spoken::Word;

/// The mark that stands for some deleted words between two numbers, as "to" does in `2-3`.
pub fn connector<'a>(deleted: impl Iterator<Item = &'a Word<'a>>) -> Option<&'static str> {
    let said: Vec<&str> =
        deleted.filter(|word| word.lexeme != Lexeme::Filler).map(|word| &*word.folded).collect();
    match said[..] {
        ["to" | "through" | "dash" | "hyphen"] => Some("-"),
        ["over" | "slash"] | ["out", "of"] => Some("/"),
        ["colon"] => Some(":"),
        _ => None,
    }
}

impl<'a> Values<'a> {
    /// The words that were deleted between the word `at` and a number before it, if it starts a number too.
    fn deleted_between_numbers(&self, at: usize) -> Option<&'a [Word<'a>]> {
        let (before, word) = (self.words[..at].last()?, self.words.get(at)?);
        let is_in_number = |at: usize| {
            let run = self.runs.get(self.runs.partition_point(|run| run.words.end <= at));
            self.words[at].lexeme == Lexeme::Digits || run.is_some_and(|run| run.words.start <= at)
        };
        (before.lexeme.ends_number() && word.lexeme != Lexeme::A && is_in_number(at - 1) && is_in_number(at))
            .then(|| &self.spoken[word.dropped.start as usize..word.dropped.end as usize])
    }

    pub(super) fn connector_before(&self, at: usize) -> Option<&'static str> {
        let deleted = self.deleted_between_numbers(at)?;
        let (word, said) = (&self.words[at], &self.spoken[self.words[at].origin as usize]);
        // The "oh" of a size such as `3-0`.
        if word.lexeme == Lexeme::Digits && said.lexeme == Lexeme::Oh {
            Some("-")
        } else {
            connector(deleted.iter())
        }
    }

    /// Whether the gap before `piece` may stay, between two words of one number or of a run with two readings.
    fn may_stand_inside(&self, run: &Run, piece: &Piece) -> bool {
        let is_counting = || {
            let mut lexemes = self.words[run.words.clone()].iter().map(|word| word.lexeme);
            run.numbers.is_empty()
                && lexemes.all(|lexeme| matches!(lexeme, Lexeme::Small(1..=9 | 21..)))
                && self.context(&run.words).unit().is_none()
        };
        match (self.words[piece.words.start - 1].lexeme, self.words[piece.words.start].lexeme) {
            (tens, Lexeme::Small(1..=9) | Lexeme::Ordinal(1..=9)) if tens.tens().is_some() => {
                piece.gap == "-"
            }
            (Lexeme::Small(1..=9), Lexeme::Ordinal(3..)) => piece.gap == "-",
            // A comma must not choose a reading, as it would in "eight, seventy five".
            (Lexeme::Small(1..=9), Lexeme::Small(1..=9)) | (Lexeme::Small(21..), Lexeme::Small(10..)) => {
                piece.gap == ", " && is_counting()
            }
            _ => false,
        }
    }

    /// The same between `run` and the word on one side of it.
    fn may_stand_beside(&self, run: &Run, before: &Piece, piece: &Piece) -> bool {
        let (word, gap, is_after) =
            (&self.words[piece.words.start], &*piece.gap, piece.words.start >= run.words.end);
        let (number, other) = if is_after { (before, piece) } else { (piece, before) };
        // Digits may touch a symbol, as in `Q3` and `5mg`, but not a word.
        let longest_symbol = if is_after { 3 } else { 1 };
        match gap {
            // "5. Mg" would be an item of a list.
            _ if is_after && is_boundary(gap) => {
                !(word.dropped.is_empty() && symbol_of(&word.folded).is_some())
            }
            _ if gap.len() > 1 || gap.contains(char::is_whitespace) => true,
            "." | "," if !is_after => false,
            _ if !other.text.starts_with(char::is_alphanumeric) => true,
            "-" => number.form.is_some() || !run.numbers.is_empty(),
            "" if other.text.len() > longest_symbol && other.text.ends_with(char::is_lowercase) => false,
            _ => number.form.is_some(),
        }
    }

    /// What must replace the gap between two pieces, of which one at least is of `run`.
    fn mended_gap(&self, run: &Run, before: &Piece, piece: &Piece) -> Option<&'static str> {
        let (start, gap) = (piece.words.start, &*piece.gap);
        let (word, are_digits) = (&self.words[start], before.form.is_some() && piece.form.is_some());
        let is_inside = start > run.words.start && start < run.words.end;
        if !is_blank(&word.gap) || word.gap.is_empty() || piece.text.is_empty() {
            None
        } else if is_inside && run.numbers.iter().all(|number| number.words.start != start) {
            (!self.may_stand_inside(run, piece)).then_some(" ")
        } else if is_inside && run.is_range {
            let is_clear = are_digits && matches!(gap, "-" | "–" | ", ");
            (!is_clear).then_some(if are_digits { "-" } else { " " })
        } else if let Some(mark) = self.connector_before(start) {
            let is_ratio = gap == ":" && before.text == "1";
            let fits = gap.trim() == mark || (mark == "-" && (gap.trim() == "–" || is_ratio));
            (!fits || !are_digits).then_some(if are_digits { mark } else { " – " })
        } else if let Some(deleted) = self.deleted_between_numbers(start) {
            let is_date = matches!(self.words[start - 1].lexeme, Lexeme::Ordinal(_)) && deleted.is_empty();
            // As in `C4-5` and `CO2 26`.
            let follows_name = before.gap.is_empty() && before.words.start > 0 && matches!(gap, "-" | " ");
            let was_changed = are_digits || !deleted.is_empty();
            let is_unclear = !gap.contains(char::is_whitespace)
                || (gap == " " && was_changed && !is_date && run.numbers.len() != 2);
            (is_unclear && !follows_name).then_some(", ")
        } else {
            (!self.may_stand_beside(run, before, piece)).then_some(" ")
        }
    }

    /// Mends the gaps inside `run` and at its two ends.
    pub(super) fn mend_gaps(&self, run: &Run, pieces: &mut [Piece<'a>]) {
        let places = pieces_of(pieces, &run.words);
        for at in places.start.max(1)..pieces.len().min(places.end + 1) {
            let mended = self.mended_gap(run, &pieces[at - 1], &pieces[at]);
            let piece = &mut pieces[at];
            if let Some(mended) = mended.filter(|&mended| mended != piece.gap) {
                if is_boundary(&piece.gap) && piece.form.is_none() {
                    piece.text = self.words[piece.words.start].base().into();
                }
                piece.gap = mended.into();
            }
        }
        // A hyphen or a point right before the digits would be their sign, or their decimal point.
        if let Some(piece) = pieces.get_mut(places.start).filter(|piece| piece.form.is_some())
            && let Some(rest) = piece.gap.strip_suffix(['-', '.'])
            && (rest.ends_with(char::is_whitespace) || piece.words.start == 0)
            && is_blank(&self.words[piece.words.start].gap)
        {
            piece.gap.to_mut().push(' ');
        }
    }
}
