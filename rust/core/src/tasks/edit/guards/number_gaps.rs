//! Keeps the marks and spaces around numbers from making one number of two, or two of one.

use super::numbers::{NumberGuard, segments_of};
use crate::tasks::edit::characters::{is_blank, is_boundary};
use crate::tasks::edit::english::{Lexeme, NumberRun, unit_symbol};
use crate::tasks::edit::render::Segment;
use crate::tasks::edit::words::Word;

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

impl<'a> NumberGuard<'a> {
    /// If one number ends and another starts at `position`, the words that were deleted between the two.
    fn deleted_between_numbers(&self, position: usize) -> Option<&'a [Word<'a>]> {
        let before = self.words[..position].last()?;
        let word = self.words.get(position)?;
        let is_in_number = |position: usize| {
            let run = self.runs.get(self.runs.partition_point(|run| run.words.end <= position));
            self.words[position].lexeme == Lexeme::Digits
                || run.is_some_and(|run| run.words.start <= position)
        };
        (before.lexeme.ends_number()
            && word.lexeme != Lexeme::A
            && is_in_number(position - 1)
            && is_in_number(position))
        .then(|| &self.spoken[word.deleted_before()])
    }

    /// The mark that must join the number at `position` to the one before it, if there is one.
    pub(super) fn connector_before(&self, position: usize) -> Option<&'static str> {
        let deleted = self.deleted_between_numbers(position)?;
        let word = &self.words[position];
        let said = &self.spoken[word.spoken_position as usize];
        // An "oh" that became `0` ends a size such as `3-0`.
        if word.lexeme == Lexeme::Digits && said.lexeme == Lexeme::Oh {
            Some("-")
        } else {
            connector(deleted.iter())
        }
    }

    /// Whether the gap before `segment` may stay, where it lies inside one number or inside an ambiguous run.
    fn may_stand_inside(&self, run: &NumberRun, segment: &Segment) -> bool {
        let is_counting = || {
            let mut lexemes = self.words[run.words.clone()].iter().map(|word| word.lexeme);
            run.numbers.is_empty()
                && lexemes.all(|lexeme| matches!(lexeme, Lexeme::Small(1..=9 | 21..)))
                && self.context(&run.words).unit().is_none()
        };
        match (self.words[segment.words.start - 1].lexeme, self.words[segment.words.start].lexeme) {
            (tens, Lexeme::Small(1..=9) | Lexeme::Ordinal(1..=9)) if tens.tens().is_some() => {
                segment.gap == "-"
            }
            (Lexeme::Small(1..=9), Lexeme::Ordinal(3..)) => segment.gap == "-",
            // A comma must not choose a reading, as it would in "eight, seventy five".
            (Lexeme::Small(1..=9), Lexeme::Small(1..=9)) | (Lexeme::Small(21..), Lexeme::Small(10..)) => {
                segment.gap == ", " && is_counting()
            }
            _ => false,
        }
    }

    /// Whether the gap before `segment` may stay, where it lies between `run` and a word on either side.
    fn may_stand_beside(&self, run: &NumberRun, before: &Segment, segment: &Segment) -> bool {
        let word = &self.words[segment.words.start];
        let gap = &*segment.gap;
        let follows_run = segment.words.start >= run.words.end;
        let (number, neighbour) = if follows_run { (before, segment) } else { (segment, before) };
        // Digits may touch a symbol, as in `Q3` and `5mg`, but not a word.
        let max_symbol_len = if follows_run { 3 } else { 1 };
        match gap {
            // "5. Mg" would be an item of a list.
            _ if follows_run && is_boundary(gap) => {
                !(word.deleted_before().is_empty() && unit_symbol(&word.folded).is_some())
            }
            _ if gap.len() > 1 || gap.contains(char::is_whitespace) => true,
            "." | "," if !follows_run => false,
            _ if !neighbour.text.starts_with(char::is_alphanumeric) => true,
            "-" => number.form.is_some() || !run.numbers.is_empty(),
            "" if neighbour.text.len() > max_symbol_len && neighbour.text.ends_with(char::is_lowercase) => {
                false
            }
            _ => number.form.is_some(),
        }
    }

    /// The gap that must replace the one between two segments, of which at least one belongs to `run`.
    fn mended_gap(&self, run: &NumberRun, before: &Segment, segment: &Segment) -> Option<&'static str> {
        let start = segment.words.start;
        let gap = &*segment.gap;
        let word = &self.words[start];
        let are_digits = before.form.is_some() && segment.form.is_some();
        let is_inside = start > run.words.start && start < run.words.end;
        if !is_blank(&word.gap) || word.gap.is_empty() || segment.text.is_empty() {
            None
        } else if is_inside && run.numbers.iter().all(|number| number.words.start != start) {
            (!self.may_stand_inside(run, segment)).then_some(" ")
        } else if is_inside && run.is_range {
            let is_clear = are_digits && matches!(gap, "-" | "–" | ", ");
            (!is_clear).then_some(if are_digits { "-" } else { " " })
        } else if let Some(mark) = self.connector_before(start) {
            let is_ratio = gap == ":" && before.text == "1";
            let fits = gap.trim() == mark || (mark == "-" && (gap.trim() == "–" || is_ratio));
            (!fits || !are_digits).then_some(if are_digits { mark } else { " – " })
        } else if let Some(deleted) = self.deleted_between_numbers(start) {
            let is_date = matches!(self.words[start - 1].lexeme, Lexeme::Ordinal(_)) && deleted.is_empty();
            // The first number may end a name, as in `C4-5` and `CO2 26`.
            let follows_name = before.gap.is_empty() && before.words.start > 0 && matches!(gap, "-" | " ");
            let was_changed = are_digits || !deleted.is_empty();
            let is_unclear = !gap.contains(char::is_whitespace)
                || (gap == " " && was_changed && !is_date && run.numbers.len() != 2);
            (is_unclear && !follows_name).then_some(", ")
        } else {
            (!self.may_stand_beside(run, before, segment)).then_some(" ")
        }
    }

    /// Mends the gaps inside `run` and at its two ends.
    pub(super) fn mend_gaps(&self, run: &NumberRun, segments: &mut [Segment<'a>]) {
        let indices = segments_of(segments, &run.words);
        for index in indices.start.max(1)..segments.len().min(indices.end + 1) {
            let mended = self.mended_gap(run, &segments[index - 1], &segments[index]);
            let segment = &mut segments[index];
            if let Some(mended) = mended.filter(|&mended| mended != segment.gap) {
                if is_boundary(&segment.gap) && segment.form.is_none() {
                    segment.text = self.words[segment.words.start].base_form().into();
                }
                segment.gap = mended.into();
            }
        }
        // A hyphen or a point right before the digits would be their sign, or their decimal point.
        if let Some(segment) = segments.get_mut(indices.start).filter(|segment| segment.form.is_some())
            && let Some(rest) = segment.gap.strip_suffix(['-', '.'])
            && (rest.ends_with(char::is_whitespace) || segment.words.start == 0)
            && is_blank(&self.words[segment.words.start].gap)
        {
            segment.gap.to_mut().push(' ');
        }
    }
}
