//! Takes back the deletions and replacements of the wording pass that would change what was said: a number,
//! its unit or its sign, a negation, or a word that was spelled out.

use std::ops::Range;

use super::number_gaps::connector;
use crate::tasks::edit::Grammar;
use crate::tasks::edit::english::{Lexeme, NumberRun, Unit, is_negation, is_roman_for, unit_symbol};
use crate::tasks::edit::words::{Replacement, Word};

/// Sets to [`Replacement::Keep`] those `replacements` of the `spoken` words that would change the meaning.
/// `runs` are the number runs of those words.
pub fn restore_meaning(
    spoken: &[Word],
    runs: &[NumberRun],
    grammar: Grammar,
    replacements: &mut [Replacement],
) {
    MeaningGuard { spoken, runs, replacements, grammar }.restore();
}

struct MeaningGuard<'a, 'r> {
    spoken: &'a [Word<'a>],
    runs: &'a [NumberRun],
    replacements: &'a mut [Replacement<'r>],
    grammar: Grammar,
}

impl MeaningGuard<'_, '_> {
    fn restore(&mut self) {
        for position in 0..self.replacements.len() {
            if matches!(&self.replacements[position], Replacement::Text(text) if !self.may_replace(position, text))
            {
                self.replacements[position] = Replacement::Keep;
            }
        }
        for stretch in self.deleted_stretches() {
            // The words are checked from left to right, since a unit stays if its number does.
            for position in stretch.clone() {
                if self.must_stay(position, &stretch) {
                    self.replacements[position] = Replacement::Keep;
                }
            }
        }
        for stretch in self.deleted_stretches() {
            if self.joins_numbers(&stretch) {
                let words = stretch.filter(|&position| self.spoken[position].lexeme != Lexeme::Filler);
                words.for_each(|position| self.replacements[position] = Replacement::Keep);
            }
        }
        self.restore_spellings();
    }

    /// The maximal ranges of words that are to be deleted.
    fn deleted_stretches(&self) -> Vec<Range<usize>> {
        let mut stretches: Vec<Range<usize>> = Vec::new();
        for position in (0..self.replacements.len())
            .filter(|&position| self.replacements[position] == Replacement::Delete)
        {
            match stretches.last_mut().filter(|last| last.end == position) {
                Some(last) => last.end += 1,
                None => stretches.push(position..position + 1),
            }
        }
        stretches
    }

    fn run_at(&self, position: usize) -> Option<&NumberRun> {
        self.runs
            .get(self.runs.partition_point(|run| run.words.end <= position))
            .filter(|run| run.words.start <= position)
    }

    /// The position of the last word of a number, if only fillers stand between that word and `position`.
    fn number_before(&self, position: usize) -> Option<usize> {
        let before =
            (0..position).rev().take(4).find(|&earlier| self.spoken[earlier].lexeme != Lexeme::Filler)?;
        let lexeme = self.spoken[before].lexeme;
        (lexeme.ends_number() || matches!(lexeme, Lexeme::Part(_))).then_some(before)
    }

    /// Whether the word at `position` is the unit of a number. Some units are spelled like fillers: "mm", and
    /// "um" for µm.
    fn is_unit(&self, position: usize) -> bool {
        let word = &*self.spoken[position].folded;
        let next = &*self.spoken[position + 1].folded;
        let is_microns =
            word == "um" && matches!(next, "wide" | "long" | "thick" | "deep" | "across" | "diameter");
        self.number_before(position).is_some() && (is_microns || Unit::of(word).is_some())
    }

    fn is_negation(&self, word: &str) -> bool {
        self.grammar == Grammar::English && is_negation(word)
    }

    /// Whether writing `text` for the word at `position` keeps the meaning.
    fn may_replace(&self, position: usize, text: &str) -> bool {
        let word = &self.spoken[position];
        let is_number =
            |part: &str| part.contains(char::is_numeric) || Lexeme::of(part, self.grammar).is_number();
        let keeps_word = text.split(' ').any(|part| part == word.folded);
        let adds_number = text.split(' ').any(|part| part != word.folded && is_number(part));
        if word.lexeme == Lexeme::Oh && text == "0" {
            // A size such as "three oh" is written `3-0`.
            let is_pair = self
                .run_at(position)
                .is_some_and(|run| run.words.len() == 2 && run.words.end == position + 1);
            return is_pair
                && matches!(self.spoken[position - 1].lexeme, Lexeme::Small(1..=12))
                && Unit::of(&self.spoken[position + 1].folded).is_none();
        }
        // A number word may only gain other words, or become a Roman numeral, and only if it stands alone.
        if word.lexeme.is_number() || self.run_at(position).is_some() {
            let is_alone = self.run_at(position).is_none_or(|run| run.words.len() == 1);
            return is_alone && !adds_number && (keeps_word || is_roman_for(text, word.lexeme));
        }
        // Without a grammar, this is how number words become digits.
        if adds_number && self.grammar == Grammar::English {
            return false;
        }
        // A unit may not become the symbol of another unit, nor be replaced after a number that stays in
        // words.
        if self.is_unit(position) && !keeps_word {
            let symbol = unit_symbol(&word.folded);
            let is_symbol = symbol.is_some_and(|symbol| symbol.eq_ignore_ascii_case(&word.folded));
            let run = self.number_before(position).and_then(|last| self.run_at(last));
            let number_stays_in_words = run.is_some_and(|run| run.numbers.is_empty());
            return !number_stays_in_words
                && unit_symbol(text)
                    .map_or(!is_symbol, |new_symbol| symbol.is_none_or(|symbol| symbol == new_symbol));
        }
        let negates = text.split(' ').any(|part| self.is_negation(part));
        // A negation may be added only by a contraction, as "do not" becomes "don't".
        let contracts = || {
            self.is_negation(&self.spoken[position + 1].folded)
                && self.replacements[position + 1] == Replacement::Delete
        };
        negates == self.is_negation(&word.folded) || (negates && contracts())
    }

    /// Whether the word at `position`, in a `stretch` that is to be deleted, says something that no word
    /// beside the stretch says.
    fn must_stay(&self, position: usize, stretch: &Range<usize>) -> bool {
        let word = &self.spoken[position];
        let next_lexeme = self.spoken[position + 1].lexeme;
        let is_said_again =
            || self.spoken[stretch.end..].iter().take(stretch.len() + 2).any(|later| later.hash == word.hash);
        let substitute = |position: usize| match self.replacements.get(position) {
            Some(Replacement::Text(text)) => Some(&**text),
            _ => None,
        };
        if self.is_unit(position) {
            // In "millimeters of mercury" the last word may be what becomes the symbol.
            let keeps_number = self
                .number_before(position)
                .is_some_and(|last| self.replacements[last] != Replacement::Delete);
            return keeps_number && substitute(stretch.end).is_none();
        }
        // A number word may go only if it stands alone and is said again at once.
        if let Some(run) =
            self.run_at(position).filter(|_| !matches!(word.lexeme, Lexeme::Filler | Lexeme::And))
        {
            let mut later = (stretch.end..self.spoken.len()).take(stretch.len() + 2);
            let is_restarted =
                later.find(|&position| self.spoken[position].lexeme.is_number()).is_some_and(|next| {
                    self.spoken[next].hash == word.hash
                        && self.run_at(next).is_none_or(|run| run.words.len() == 1)
                });
            return !(run.words.len() == 1 && is_restarted);
        }
        match word.lexeme {
            Lexeme::Minus | Lexeme::Month(_) if next_lexeme.starts_number() => !is_said_again(),
            Lexeme::Part(2) => !is_said_again(),
            _ if self.is_negation(&word.folded) => {
                let is_contracted =
                    substitute(position.wrapping_sub(1)).is_some_and(|text| self.is_negation(text));
                let later = self.spoken[stretch.end..].iter().take(stretch.len() + 2);
                !is_contracted && !later.into_iter().any(|later| self.is_negation(&later.folded))
            }
            _ => false,
        }
    }

    /// Whether deleting `stretch` would put two numbers side by side with nothing to show for it. A word that
    /// is mostly deleted is a spoken command such as "period", and a [`connector`] becomes its mark.
    fn joins_numbers(&self, stretch: &Range<usize>) -> bool {
        let Some(before) = stretch.start.checked_sub(1) else { return false };
        if !(self.spoken[before].lexeme.ends_number() && self.spoken[stretch.end].lexeme.starts_number()) {
            return false;
        }
        let words = &self.spoken[stretch.clone()];
        if connector(words.iter()).is_some() {
            return [before, stretch.end]
                .into_iter()
                .any(|position| self.run_at(position).is_none_or(|run| run.numbers.is_empty()));
        }
        let is_inside = self.run_at(before).is_some_and(|run| run.words.contains(&stretch.end));
        !is_inside && !words.iter().all(|word| word.entry.is_filler() || word.lexeme == Lexeme::Filler)
    }

    /// Letters in a row spell a word, and may be joined but not changed. "I I" and "a a" are stutters.
    fn restore_spellings(&mut self) {
        let is_letter = |word: &Word| matches!(word.folded.as_bytes(), [b'a'..=b'z']);
        let min_letters = if self.grammar == Grammar::English { 2 } else { 3 };
        let mut start = 0;
        for words in self.spoken.chunk_by(|a, b| is_letter(a) && is_letter(b)) {
            let positions = start..start + words.len();
            start = positions.end;
            if words.len() < min_letters || words.iter().all(|word| matches!(&*word.folded, "a" | "i")) {
                continue;
            }
            let written =
                words.iter().zip(&self.replacements[positions.clone()]).flat_map(|(word, replacement)| {
                    let text =
                        if *replacement == Replacement::Keep { &word.folded } else { replacement.name() };
                    text.chars().filter(|letter| letter.is_alphanumeric())
                });
            if !written.eq(words.iter().flat_map(|word| word.folded.chars())) {
                self.replacements[positions].fill(Replacement::Keep);
            }
        }
    }
}
