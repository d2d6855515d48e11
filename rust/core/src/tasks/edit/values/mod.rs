//! Makes what is written read back as what was said, whatever a model chose in its second pass.
//!
//! Each number of a [`Run`] ends up as one piece in digits or wholly in words, and no gap makes one number of two.

mod gaps;

pub use gaps::connector;

use std::ops::Range;

use super::english::{Context, Dimension, Kind, Lexeme, Number, Reading, Run, readings, runs};
use super::labels::Style;
use super::letters::{Case, is_boundary};
use super::render::Piece;
use super::spoken::Word;

/// The words of one document, and its numbers.
pub struct Values<'a> {
    spoken: &'a [Word<'a>],
    words: &'a [Word<'a>],
    style: &'a Style,
    runs: Vec<Run>,
}

fn overlap(a: &Range<usize>, b: &Range<usize>) -> bool {
    a.start < b.end && b.start < a.end
}

/// The places of the pieces that have any of these words.
fn pieces_of(pieces: &[Piece], words: &Range<usize>) -> Range<usize> {
    pieces.partition_point(|piece| piece.words.end <= words.start)
        ..pieces.partition_point(|piece| piece.words.start < words.end)
}

impl<'a> Values<'a> {
    /// `words` are what the first pass left of the `spoken` ones, and the `pieces` cover them in order.
    pub fn new(spoken: &'a [Word<'a>], words: &'a [Word<'a>], pieces: &[Piece], style: &'a Style) -> Self {
        // The piece at this word, if it is digits that end a name such as `CO2`.
        let in_name = |at: usize| {
            let piece = &pieces[pieces_of(pieces, &(at..at + 1)).start];
            let follows_letter = words[..at].last().is_some_and(|word| word.folded.len() == 1);
            (follows_letter && piece.words.start == at && piece.gap.is_empty())
                .then_some(piece.form)
                .flatten()
        };
        let mut runs = runs(words, spoken, |at| matches!(in_name(at), Some("1" | "9")));
        // "C o two twenty six" has two numbers, and "f one fifty" has one.
        for run in runs.iter_mut().filter(|run| in_name(run.words.start) == Some("9 99")) {
            run.numbers.clear();
        }
        Self { spoken, words, style, runs }
    }

    /// Mends the `pieces`.
    pub fn enforce(&self, pieces: &mut Vec<Piece<'a>>) {
        if self.runs.is_empty() {
            return;
        }
        self.take_in_cents(pieces);
        let wanted = self.spell_out_misreadings(pieces);
        for run in &self.runs {
            let next = wanted.partition_point(|words| words.end <= run.words.start);
            let is_wanted = wanted.get(next).is_some_and(|words| overlap(words, &run.words));
            self.write_whole(run, is_wanted, pieces);
        }
        pieces.retain(|piece| !piece.words.is_empty());
        for run in &self.runs {
            self.mend_gaps(run, pieces);
        }
    }

    fn context(&self, words: &Range<usize>) -> Context<'a> {
        let origin = |at: usize| self.words[at].origin as usize;
        Context::around(self.spoken, origin(words.start), origin(words.end - 1))
    }

    /// Whether `words` are all of `number`, or all but the "million" that stays a word after its digits.
    fn covers(&self, words: &Range<usize>, number: &Number) -> bool {
        let is_scale = |at: usize| matches!(self.words[at].lexeme, Lexeme::Scale(_));
        let last = number.words.end - 1;
        words.start <= number.words.start
            && (words.end > last
                || (words.end == last && is_scale(last) && !(number.words.start..last).any(is_scale)))
    }

    /// Whether a reading of these `words` in this `form` says what they say.
    fn is_faithful(&self, words: &Range<usize>, form: &str) -> bool {
        let first = self.runs.partition_point(|run| run.words.end <= words.start);
        let touched = || self.runs[first..].iter().take_while(|run| run.words.start < words.end);
        let numbers =
            || touched().flat_map(|run| &run.numbers).filter(|number| overlap(&number.words, words));
        if touched().any(|run| run.numbers.is_empty()) || !numbers().all(|number| self.covers(words, number))
        {
            return false;
        }
        let (said, context) = (&self.words[words.clone()], self.context(words));
        let has = |lexeme: Lexeme| said.iter().any(|word| word.lexeme == lexeme);
        let ends_in_number = said[said.len() - 1].lexeme.is_number();
        if said.iter().any(|word| matches!(word.lexeme, Lexeme::Month(_))) {
            // In "they may one day" it is a verb.
            let may_be_verb =
                has(Lexeme::Month(5)) && said.len() == 2 && numbers().all(|day| day.kind != Kind::Ordinal);
            return !may_be_verb && context.unit().is_none();
        }
        let are_joined = |(earlier, later): (&Number, &Number)| {
            self.words[earlier.words.end..later.words.start].iter().all(|word| word.lexeme == Lexeme::Filler)
        };
        let joins_two = numbers().zip(numbers().skip(1)).any(are_joined);
        let only = |allowed: &[Kind]| numbers().all(|number| allowed.contains(&number.kind));
        !joins_two
            && match form {
                _ if form.contains(':') => {
                    let is_named = has(Lexeme::Oclock) || has(Lexeme::Past) || has(Lexeme::To);
                    context.unit().is_none() && (is_named || only(&[Kind::Time, Kind::QuantityOrTime]))
                }
                "9th" | "99th" | "day" => only(&[Kind::Ordinal]),
                "1/2" | "9 1/2" | "9-1/2" | "9.5" => {
                    only(&[Kind::Quantity, Kind::QuantityOrTime, Kind::Fraction, Kind::Ordinal])
                }
                // "Negative two days later" is no number below zero, nor is "ten minus two".
                "-9" if context.unit().is_some_and(|unit| unit.dimension == Dimension::Duration)
                    || context.lexeme_before.is_number() =>
                {
                    false
                }
                // The cents that follow would look like another number.
                "$9" if matches!(context.lexeme_after, Lexeme::Small(_)) => false,
                "$9.99" if ends_in_number && context.unit().is_some() => false,
                _ if has(Lexeme::Currency('£')) && !self.style.writes_pounds => false,
                _ => {
                    let adds_two =
                        has(Lexeme::And) && numbers().count() > 1 && !form.starts_with('$') && form != "9/9";
                    !adds_two && only(&[Kind::Quantity, Kind::QuantityOrTime, Kind::Digits, Kind::Decade])
                }
            }
    }

    /// Makes `$31.60` of `$31` and the "sixty cents" after it.
    fn take_in_cents(&self, pieces: &mut Vec<Piece<'a>>) {
        let mut found = Vec::new();
        for at in (0..pieces.len()).rev() {
            if pieces[at].form != Some("$9") {
                continue;
            }
            let start = pieces[at].words.start;
            readings(&self.words[start..], &mut found);
            let has_cents = |reading: &Reading| {
                reading.form == "$9.99" && self.words[start + reading.len - 1].lexeme == Lexeme::Cents
            };
            if let Some(reading) = found.drain(..).find(has_cents) {
                let words = start..start + reading.len;
                let taken = pieces_of(pieces, &words);
                if pieces[taken.end - 1].words.end == words.end {
                    pieces.drain(at + 1..taken.end);
                    let piece = &mut pieces[at];
                    (piece.text, piece.form, piece.words) = (reading.text.into(), Some(reading.form), words);
                }
            }
        }
    }

    /// Replaces each piece that misreads its words by those words. Returns the words of the misread quantities.
    fn spell_out_misreadings(&self, pieces: &mut Vec<Piece<'a>>) -> Vec<Range<usize>> {
        let is_right = |piece: &Piece| {
            piece.form.is_none_or(|form| {
                self.words[piece.words.start].lexeme == Lexeme::Digits || self.is_faithful(&piece.words, form)
            })
        };
        let mut wanted = Vec::new();
        let Some(first_wrong) = pieces.iter().position(|piece| !is_right(piece)) else { return wanted };
        for piece in pieces.split_off(first_wrong) {
            if is_right(&piece) {
                pieces.push(piece);
                continue;
            }
            if piece.form.is_some_and(|form| !form.contains([':', 'd'])) {
                wanted.push(piece.words.clone());
            }
            let starts_sentence = piece.words.start == 0 || is_boundary(&piece.gap);
            let case = if starts_sentence { self.style.case_of_first(&piece.gap) } else { Case::Usual };
            let mut first = Some((piece.gap, case));
            pieces.extend(piece.words.map(|at| {
                let word = &self.words[at];
                let (gap, case) = first.take().unwrap_or(((&*word.gap).into(), Case::Usual));
                Piece { gap, text: case.apply(word.base()), words: at..at + 1, form: None, ..piece }
            }));
        }
        wanted
    }

    /// The plainest reading of `number`, in a form that the documents use if there is one.
    fn reading(&self, number: &Number) -> Option<Reading> {
        let mut found = Vec::new();
        readings(&self.words[number.words.start..], &mut found);
        let is_time = number.kind == Kind::Time;
        found.retain(|reading| {
            let words = number.words.start..number.words.start + reading.len;
            words.end <= number.words.end
                && reading.form.contains(':') == is_time
                && reading.form != "day"
                && self.is_faithful(&words, reading.form)
        });
        found.into_iter().min_by_key(|reading| (self.style.form(reading.form).is_none(), reading.len))
    }

    /// Writes all the numbers of `run` in digits if any part of it is, or if only digits would read right.
    /// A piece that another takes in is left without words.
    fn write_whole(&self, run: &Run, is_wanted: bool, pieces: &mut [Piece<'a>]) {
        let has_digits =
            |places: Range<usize>, pieces: &[Piece]| pieces[places].iter().any(|piece| piece.form.is_some());
        let was_oh = |word: &Word| {
            word.lexeme == Lexeme::Small(0) && self.spoken[word.origin as usize].lexeme == Lexeme::Oh
        };
        let is_connected =
            [run.words.start, run.words.end].into_iter().any(|at| self.connector_before(at).is_some());
        let in_digits = is_wanted
            || is_connected
            || (run.numbers.len() > 1 && has_digits(pieces_of(pieces, &run.words), pieces))
            || self.words[run.words.clone()].iter().any(was_oh);
        for number in run.numbers.iter().filter(|_| in_digits) {
            let places = pieces_of(pieces, &number.words);
            let is_lone_ordinal = number.kind == Kind::Ordinal && number.words.len() == 1;
            if let Some(reading) =
                self.reading(number).filter(|_| !is_lone_ordinal && !has_digits(places.clone(), pieces))
            {
                let end = number.words.start + reading.len;
                let confidence =
                    pieces[places.clone()].iter().map(|piece| piece.confidence[1]).fold(1.0, f32::min);
                let (first, rest) = pieces[places].split_first_mut().expect("a number has words");
                (first.text, first.form) = (reading.text.into(), Some(reading.form));
                (first.words.end, first.confidence[1]) = (end, confidence);
                rest.iter_mut()
                    .filter(|piece| piece.words.start < end)
                    .for_each(|piece| piece.words = end..end);
            }
        }
    }
}
