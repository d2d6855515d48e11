//! Makes each number read back as what was said, whatever the format pass chose.
//!
//! Each number of a [`NumberRun`] ends up as one segment in digits, or wholly in words. `number_gaps.rs` then
//! sees to it that no gap makes one number of two.

use std::ops::Range;

use crate::tasks::edit::characters::{Case, is_boundary};
use crate::tasks::edit::english::{
    Dimension, Lexeme, NumberContext, NumberKind, NumberRun, Reading, SpokenNumber, number_runs, readings,
};
use crate::tasks::edit::render::Segment;
use crate::tasks::edit::style::Style;
use crate::tasks::edit::words::Word;
use NumberKind::{Decade, Digits, Fraction, Ordinal, Quantity, QuantityOrTime, Time};

/// Mends the `segments`, which cover `words` in order. `words` are what the wording pass left of the `spoken`
/// ones.
pub fn mend_numbers<'a>(
    segments: &mut Vec<Segment<'a>>,
    spoken: &'a [Word<'a>],
    words: &'a [Word<'a>],
    style: &'a Style,
) {
    if !segments.is_empty() {
        NumberGuard::new(spoken, words, segments, style).mend(segments);
    }
}

/// The words of one document, and the numbers that they say.
pub(super) struct NumberGuard<'a> {
    pub spoken: &'a [Word<'a>],
    pub words: &'a [Word<'a>],
    style: &'a Style,
    pub runs: Vec<NumberRun>,
}

fn overlap(a: &Range<usize>, b: &Range<usize>) -> bool {
    a.start < b.end && b.start < a.end
}

/// The indices of the segments that write any of these `words`.
pub(super) fn segments_of(segments: &[Segment], words: &Range<usize>) -> Range<usize> {
    segments.partition_point(|segment| segment.words.end <= words.start)
        ..segments.partition_point(|segment| segment.words.start < words.end)
}

impl<'a> NumberGuard<'a> {
    fn new(spoken: &'a [Word<'a>], words: &'a [Word<'a>], segments: &[Segment], style: &'a Style) -> Self {
        // The form of the segment at a word, if that segment is the digits that end a name such as `CO2`.
        let form_in_name = |position: usize| {
            let segment = &segments[segments_of(segments, &(position..position + 1)).start];
            let follows_letter = words[..position].last().is_some_and(|word| word.folded.len() == 1);
            (follows_letter && segment.words.start == position && segment.gap.is_empty())
                .then_some(segment.form)
                .flatten()
        };
        let mut runs =
            number_runs(words, spoken, |position| matches!(form_in_name(position), Some("1" | "9")));
        // "C o two twenty six" has two numbers, and "f one fifty" has one.
        for run in runs.iter_mut().filter(|run| form_in_name(run.words.start) == Some("9 99")) {
            run.numbers.clear();
        }
        Self { spoken, words, style, runs }
    }

    fn mend(&self, segments: &mut Vec<Segment<'a>>) {
        if self.runs.is_empty() {
            return;
        }
        self.merge_cents(segments);
        let misread_quantities = self.spell_out_misreadings(segments);
        for run in &self.runs {
            let next = misread_quantities.partition_point(|words| words.end <= run.words.start);
            let was_misread = misread_quantities.get(next).is_some_and(|words| overlap(words, &run.words));
            self.write_run_in_digits(run, was_misread, segments);
        }
        segments.retain(|segment| !segment.words.is_empty());
        for run in &self.runs {
            self.mend_gaps(run, segments);
        }
    }

    pub fn context(&self, words: &Range<usize>) -> NumberContext<'a> {
        let spoken_position = |position: usize| self.words[position].spoken_position as usize;
        NumberContext::around(self.spoken, spoken_position(words.start), spoken_position(words.end - 1))
    }

    /// Whether `words` are all of `number`, or all but the "million" that stays a word after its digits.
    fn covers(&self, words: &Range<usize>, number: &SpokenNumber) -> bool {
        let is_scale = |position: usize| matches!(self.words[position].lexeme, Lexeme::Scale(_));
        let last = number.words.end - 1;
        words.start <= number.words.start
            && (words.end > last
                || (words.end == last && is_scale(last) && !(number.words.start..last).any(is_scale)))
    }

    /// Whether writing these `words` in this `form` keeps the value that was said.
    fn is_faithful(&self, words: &Range<usize>, form: &str) -> bool {
        let first = self.runs.partition_point(|run| run.words.end <= words.start);
        let touched_runs = || self.runs[first..].iter().take_while(|run| run.words.start < words.end);
        let numbers =
            || touched_runs().flat_map(|run| &run.numbers).filter(|number| overlap(&number.words, words));
        if touched_runs().any(|run| run.numbers.is_empty())
            || !numbers().all(|number| self.covers(words, number))
        {
            return false;
        }
        let said = &self.words[words.clone()];
        let context = self.context(words);
        let has = |lexeme: Lexeme| said.iter().any(|word| word.lexeme == lexeme);
        let ends_in_number = said[said.len() - 1].lexeme.is_number();
        if said.iter().any(|word| matches!(word.lexeme, Lexeme::Month(_))) {
            // In "they may one day" the month is a verb.
            let may_be_verb =
                has(Lexeme::Month(5)) && said.len() == 2 && numbers().all(|day| day.kind != Ordinal);
            return !may_be_verb && context.unit().is_none();
        }
        let are_joined = |(earlier, later): (&SpokenNumber, &SpokenNumber)| {
            self.words[earlier.words.end..later.words.start].iter().all(|word| word.lexeme == Lexeme::Filler)
        };
        let joins_two = numbers().zip(numbers().skip(1)).any(are_joined);
        let all_of_kinds = |allowed: &[NumberKind]| numbers().all(|number| allowed.contains(&number.kind));
        !joins_two
            && match form {
                _ if form.contains(':') => {
                    let is_named = has(Lexeme::Oclock) || has(Lexeme::Past) || has(Lexeme::To);
                    context.unit().is_none() && (is_named || all_of_kinds(&[Time, QuantityOrTime]))
                }
                "9th" | "99th" | "day" => all_of_kinds(&[Ordinal]),
                "1/2" | "9 1/2" | "9-1/2" | "9.5" => {
                    all_of_kinds(&[Quantity, QuantityOrTime, Fraction, Ordinal])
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
                    let is_sum_of_two =
                        has(Lexeme::And) && numbers().count() > 1 && !form.starts_with('$') && form != "9/9";
                    !is_sum_of_two && all_of_kinds(&[Quantity, QuantityOrTime, Digits, Decade])
                }
            }
    }

    /// Makes `$31.60` of `$31` and the "sixty cents" after it.
    fn merge_cents(&self, segments: &mut Vec<Segment<'a>>) {
        let mut candidates = Vec::new();
        for index in (0..segments.len()).rev() {
            if segments[index].form != Some("$9") {
                continue;
            }
            let start = segments[index].words.start;
            readings(&self.words[start..], &mut candidates);
            let has_cents = |reading: &Reading| {
                reading.form == "$9.99" && self.words[start + reading.len - 1].lexeme == Lexeme::Cents
            };
            if let Some(reading) = candidates.drain(..).find(has_cents) {
                let words = start..start + reading.len;
                let merged = segments_of(segments, &words);
                if segments[merged.end - 1].words.end == words.end {
                    segments.drain(index + 1..merged.end);
                    let segment = &mut segments[index];
                    segment.text = reading.text.into();
                    segment.form = Some(reading.form);
                    segment.words = words;
                }
            }
        }
    }

    /// Writes out in words each segment that misreads its number. Returns the words of the misread
    /// quantities, which the model did want in digits.
    fn spell_out_misreadings(&self, segments: &mut Vec<Segment<'a>>) -> Vec<Range<usize>> {
        let is_faithful = |segment: &Segment| {
            segment.form.is_none_or(|form| {
                self.words[segment.words.start].lexeme == Lexeme::Digits
                    || self.is_faithful(&segment.words, form)
            })
        };
        let mut misread_quantities = Vec::new();
        let Some(first_wrong) = segments.iter().position(|segment| !is_faithful(segment)) else {
            return misread_quantities;
        };
        for segment in segments.split_off(first_wrong) {
            if is_faithful(&segment) {
                segments.push(segment);
                continue;
            }
            // The forms of times have a colon, and those of dates a `d`.
            if segment.form.is_some_and(|form| !form.contains([':', 'd'])) {
                misread_quantities.push(segment.words.clone());
            }
            let starts_sentence = segment.words.start == 0 || is_boundary(&segment.gap);
            let case =
                if starts_sentence { self.style.sentence_initial_case(&segment.gap) } else { Case::Usual };
            let mut first_label = Some((segment.gap, case));
            segments.extend(segment.words.map(|position| {
                let word = &self.words[position];
                let (gap, case) = first_label.take().unwrap_or(((&*word.gap).into(), Case::Usual));
                Segment {
                    gap,
                    text: case.apply(word.base_form()),
                    words: position..position + 1,
                    form: None,
                    ..segment
                }
            }));
        }
        misread_quantities
    }

    /// The plainest reading of `number`, in a form that the documents use if there is one.
    fn plainest_reading(&self, number: &SpokenNumber) -> Option<Reading> {
        let mut candidates = Vec::new();
        readings(&self.words[number.words.start..], &mut candidates);
        let is_time = number.kind == Time;
        candidates.retain(|reading| {
            let words = number.words.start..number.words.start + reading.len;
            words.end <= number.words.end
                && reading.form.contains(':') == is_time
                && reading.form != "day"
                && self.is_faithful(&words, reading.form)
        });
        candidates
            .into_iter()
            .min_by_key(|reading| (self.style.form_index(reading.form).is_none(), reading.len))
    }

    /// Writes all the numbers of `run` in digits if some part of the run is in digits or `was_misread`, or if
    /// only digits would read right. A segment that is merged into another is left without words.
    fn write_run_in_digits(&self, run: &NumberRun, was_misread: bool, segments: &mut [Segment<'a>]) {
        let has_digits = |indices: Range<usize>, segments: &[Segment]| {
            segments[indices].iter().any(|segment| segment.form.is_some())
        };
        let was_oh = |word: &Word| {
            word.lexeme == Lexeme::Small(0) && self.spoken[word.spoken_position as usize].lexeme == Lexeme::Oh
        };
        let is_connected = [run.words.start, run.words.end]
            .into_iter()
            .any(|position| self.connector_before(position).is_some());
        let in_digits = was_misread
            || is_connected
            || (run.numbers.len() > 1 && has_digits(segments_of(segments, &run.words), segments))
            || self.words[run.words.clone()].iter().any(was_oh);
        for number in run.numbers.iter().filter(|_| in_digits) {
            let indices = segments_of(segments, &number.words);
            let is_lone_ordinal = number.kind == Ordinal && number.words.len() == 1;
            if let Some(reading) = self
                .plainest_reading(number)
                .filter(|_| !is_lone_ordinal && !has_digits(indices.clone(), segments))
            {
                let end = number.words.start + reading.len;
                let confidence = segments[indices.clone()]
                    .iter()
                    .map(|segment| segment.confidence.text)
                    .fold(1.0, f32::min);
                let (first, rest) = segments[indices].split_first_mut().expect("a number has words");
                first.text = reading.text.into();
                first.form = Some(reading.form);
                first.words.end = end;
                first.confidence.text = confidence;
                rest.iter_mut()
                    .filter(|segment| segment.words.start < end)
                    .for_each(|segment| segment.words = end..end);
            }
        }
    }
}
