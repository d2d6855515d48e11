//! Takes back the deletions and replacements of the first pass that would change what was said: a number, its unit
//! or its sign, a negation, or a word that was spelled out.

use std::ops::Range;

use super::Grammar;
use super::english::{Lexeme, Run, Unit, is_negation, is_roman_for, symbol_of};
use super::spoken::{Replacement, Word};
use super::values::connector;

/// The `spoken` words of a document, their `runs` of number words, and what is to become of each word.
pub struct Meaning<'a, 'r> {
    pub spoken: &'a [Word<'a>],
    pub runs: &'a [Run],
    pub replacements: &'a mut [Replacement<'r>],
    pub grammar: Grammar,
}

impl Meaning<'_, '_> {
    /// Afterwards the replacements keep the meaning.
    pub fn restore(&mut self) {
        for at in 0..self.replacements.len() {
            if matches!(&self.replacements[at], Replacement::Text(text) if !self.may_replace(at, text)) {
                self.replacements[at] = Replacement::Keep;
            }
        }
        for stretch in self.deleted_stretches() {
            // In order, since a unit stays if its number does.
            for at in stretch.clone() {
                if self.must_stay(at, &stretch) {
                    self.replacements[at] = Replacement::Keep;
                }
            }
        }
        for stretch in self.deleted_stretches() {
            if self.joins_numbers(&stretch) {
                let words = stretch.filter(|&at| self.spoken[at].lexeme != Lexeme::Filler);
                words.for_each(|at| self.replacements[at] = Replacement::Keep);
            }
        }
        self.restore_spellings();
    }

    fn deleted_stretches(&self) -> Vec<Range<usize>> {
        let mut stretches: Vec<Range<usize>> = Vec::new();
        for at in (0..self.replacements.len()).filter(|&at| self.replacements[at] == Replacement::Delete) {
            match stretches.last_mut().filter(|last| last.end == at) {
                Some(last) => last.end += 1,
                None => stretches.push(at..at + 1),
            }
        }
        stretches
    }

    fn run_at(&self, at: usize) -> Option<&Run> {
        self.runs
            .get(self.runs.partition_point(|run| run.words.end <= at))
            .filter(|run| run.words.start <= at)
    }

    /// The place of the last word of a number, if only fillers stand between that and the word `at`.
    fn number_before(&self, at: usize) -> Option<usize> {
        let before = (0..at).rev().take(4).find(|&earlier| self.spoken[earlier].lexeme != Lexeme::Filler)?;
        let lexeme = self.spoken[before].lexeme;
        (lexeme.ends_number() || matches!(lexeme, Lexeme::Part(_))).then_some(before)
    }

    /// Whether the word `at` is the unit of a number. Some are spelled like fillers: "mm" mostly, and "um" for µm.
    fn is_unit(&self, at: usize) -> bool {
        let (word, next) = (&*self.spoken[at].folded, &*self.spoken[at + 1].folded);
        let is_microns =
            word == "um" && matches!(next, "wide" | "long" | "thick" | "deep" | "across" | "diameter");
        self.number_before(at).is_some() && (is_microns || Unit::of(word).is_some())
    }

    fn is_negation(&self, word: &str) -> bool {
        self.grammar == Grammar::English && is_negation(word)
    }

    fn may_replace(&self, at: usize, text: &str) -> bool {
        let word = &self.spoken[at];
        let is_number =
            |part: &str| part.contains(char::is_numeric) || Lexeme::of(part, self.grammar).is_number();
        let keeps_word = text.split(' ').any(|part| part == word.folded);
        let adds_number = text.split(' ').any(|part| part != word.folded && is_number(part));
        if word.lexeme == Lexeme::Oh && text == "0" {
            // A size such as "three oh" is written `3-0`.
            let is_pair = self.run_at(at).is_some_and(|run| run.words.len() == 2 && run.words.end == at + 1);
            return is_pair
                && matches!(self.spoken[at - 1].lexeme, Lexeme::Small(1..=12))
                && Unit::of(&self.spoken[at + 1].folded).is_none();
        }
        if word.lexeme.is_number() || self.run_at(at).is_some() {
            let is_alone = self.run_at(at).is_none_or(|run| run.words.len() == 1);
            return is_alone && !adds_number && (keeps_word || is_roman_for(text, word.lexeme));
        }
        // Without a grammar, this is how number words become digits.
        if adds_number && self.grammar == Grammar::English {
            return false;
        }
        if self.is_unit(at) && !keeps_word {
            let symbol = symbol_of(&word.folded);
            let is_symbol = symbol.is_some_and(|symbol| symbol.eq_ignore_ascii_case(&word.folded));
            let run = self.number_before(at).and_then(|last| self.run_at(last));
            let follows_words = run.is_some_and(|run| run.numbers.is_empty());
            return !follows_words
                && symbol_of(text).map_or(!is_symbol, |other| symbol.is_none_or(|own| own == other));
        }
        let negates = text.split(' ').any(|part| self.is_negation(part));
        let merges = || {
            self.is_negation(&self.spoken[at + 1].folded) && self.replacements[at + 1] == Replacement::Delete
        };
        negates == self.is_negation(&word.folded) || (negates && merges())
    }

    /// Whether the word `at` of a `stretch` that is to be deleted says something that no word beside the stretch does.
    fn must_stay(&self, at: usize, stretch: &Range<usize>) -> bool {
        let (word, next) = (&self.spoken[at], self.spoken[at + 1].lexeme);
        let is_said_again =
            || self.spoken[stretch.end..].iter().take(stretch.len() + 2).any(|later| later.hash == word.hash);
        let replaced = |at: usize| match self.replacements.get(at) {
            Some(Replacement::Text(text)) => Some(&**text),
            _ => None,
        };
        if self.is_unit(at) {
            // In "millimeters of mercury" the last word may be what becomes the symbol.
            let keeps_number =
                self.number_before(at).is_some_and(|last| self.replacements[last] != Replacement::Delete);
            return keeps_number && replaced(stretch.end).is_none();
        }
        if let Some(run) = self.run_at(at).filter(|_| !matches!(word.lexeme, Lexeme::Filler | Lexeme::And)) {
            let mut later = (stretch.end..self.spoken.len()).take(stretch.len() + 2);
            let is_restarted = later.find(|&at| self.spoken[at].lexeme.is_number()).is_some_and(|next| {
                self.spoken[next].hash == word.hash
                    && self.run_at(next).is_none_or(|run| run.words.len() == 1)
            });
            return !(run.words.len() == 1 && is_restarted);
        }
        match word.lexeme {
            Lexeme::Minus | Lexeme::Month(_) if next.starts_number() => !is_said_again(),
            Lexeme::Part(2) => !is_said_again(),
            _ if self.is_negation(&word.folded) => {
                let is_merged = replaced(at.wrapping_sub(1)).is_some_and(|text| self.is_negation(text));
                let later = self.spoken[stretch.end..].iter().take(stretch.len() + 2);
                !is_merged && !later.into_iter().any(|later| self.is_negation(&later.folded))
            }
            _ => false,
        }
    }

    /// Whether deleting `stretch` would put two numbers side by side with nothing to show for it. A word that is
    /// mostly deleted is a spoken command such as "period", and a [`connector`] becomes its mark.
    fn joins_numbers(&self, stretch: &Range<usize>) -> bool {
        let Some(before) = stretch.start.checked_sub(1) else { return false };
        if !(self.spoken[before].lexeme.ends_number() && self.spoken[stretch.end].lexeme.starts_number()) {
            return false;
        }
        let words = &self.spoken[stretch.clone()];
        if connector(words.iter()).is_some() {
            return [before, stretch.end]
                .into_iter()
                .any(|at| self.run_at(at).is_none_or(|run| run.numbers.is_empty()));
        }
        let is_inside = self.run_at(before).is_some_and(|run| run.words.contains(&stretch.end));
        !is_inside && !words.iter().all(|word| word.entry.is_filler() || word.lexeme == Lexeme::Filler)
    }

    /// Letters in a row spell a word, and may be joined but not changed. "I I" and "a a" are stutters.
    fn restore_spellings(&mut self) {
        let is_letter = |word: &Word| matches!(word.folded.as_bytes(), [b'a'..=b'z']);
        let least = if self.grammar == Grammar::English { 2 } else { 3 };
        let mut start = 0;
        for words in self.spoken.chunk_by(|a, b| is_letter(a) && is_letter(b)) {
            let places = start..start + words.len();
            start = places.end;
            if words.len() < least || words.iter().all(|word| matches!(&*word.folded, "a" | "i")) {
                continue;
            }
            let written =
                words.iter().zip(&self.replacements[places.clone()]).flat_map(|(word, replacement)| {
                    let text =
                        if *replacement == Replacement::Keep { &word.folded } else { replacement.name() };
                    text.chars().filter(|letter| letter.is_alphanumeric())
                });
            if !written.eq(words.iter().flat_map(|word| word.folded.chars())) {
                self.replacements[places].fill(Replacement::Keep);
            }
        }
    }
}
