//! Which numbers a *run* of number words says, if that is beyond doubt.
//!
//! The grammar offers every way to write some of the words, and a model may choose "8" and "75" for "eight
//! seventy five". Here the whole run is read at once. If people could mean two things by it, as by "two
//! twenty milligram tablets", the run is *ambiguous*: it has no numbers, and stays in words.

use std::ops::Range;

use super::context::{NumberContext, TimeEvidence};
use super::integers::{Parse, below_hundred, cardinals, ordinals};
use super::units::Dimension;
use super::{Lexeme as L, is_inner_and};
use crate::tasks::edit::characters::is_blank;
use crate::tasks::edit::words::Word;

/// What a number may be written as.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum NumberKind {
    Quantity,
    Time,
    QuantityOrTime,
    /// Digits that were said one by one.
    Digits,
    Ordinal,
    Fraction,
    Decade,
}

/// One number of a run.
pub struct SpokenNumber {
    pub words: Range<usize>,
    pub kind: NumberKind,
}

/// Number words with nothing but fillers between them.
pub struct NumberRun {
    pub words: Range<usize>,
    /// The numbers that the words say. The list is empty if the run is ambiguous.
    pub numbers: Vec<SpokenNumber>,
    /// Whether the run is two numbers that a hyphen may join.
    pub is_range: bool,
}

/// How a run's lexemes divide into numbers.
struct Split {
    /// The length in lexemes and the kind of each number.
    numbers: Vec<Parse<NumberKind>>,
    is_range: bool,
}

impl Split {
    fn one(len: usize, kind: NumberKind) -> Self {
        Self { numbers: vec![Parse { len, value: kind }], is_range: false }
    }

    fn quantities(lengths: impl IntoIterator<Item = usize>, is_range: bool) -> Self {
        Self {
            numbers: lengths.into_iter().map(|len| Parse { len, value: NumberKind::Quantity }).collect(),
            is_range,
        }
    }
}

/// Finds the runs in `words`, which are the `spoken` words or what the wording pass left of them. If
/// `stands_alone` holds for the position of a run's first word, that word is a run by itself.
pub fn number_runs(words: &[Word], spoken: &[Word], stands_alone: impl Fn(usize) -> bool) -> Vec<NumberRun> {
    let mut runs = Vec::new();
    let mut position = 0;
    while let Some(skipped) = words[position..].iter().position(|word| word.lexeme != L::Other) {
        position += skipped;
        let mut members = members(words, spoken, position);
        if members.len() > 1 && stands_alone(position) {
            members.truncate(1);
        }
        let (Some(&first), Some(&last)) = (members.first(), members.last()) else {
            position += 1;
            continue;
        };
        let lexemes: Vec<L> = members.iter().map(|&member| words[member].lexeme).collect();
        let context = NumberContext::around(
            spoken,
            words[first].spoken_position as usize,
            words[last].spoken_position as usize,
        );
        let Split { numbers, is_range } =
            split_run(&lexemes, context).unwrap_or(Split::quantities([], false));
        let mut rest = &members[..];
        let locate = |Parse { len, value: kind }| {
            let positions = rest.split_off(..len)?;
            Some(SpokenNumber { words: positions[0]..positions[len - 1] + 1, kind })
        };
        position = last + 1;
        runs.push(NumberRun {
            words: first..position,
            numbers: numbers.into_iter().filter_map(locate).collect(),
            is_range,
        });
    }
    runs
}

fn is_digit(lexeme: L) -> bool {
    matches!(lexeme, L::Oh | L::Small(0..=9))
}

/// The positions of the words of the run that starts at `start`, without its fillers.
fn members(words: &[Word], spoken: &[Word], start: usize) -> Vec<usize> {
    // A mark in the transcript ends a run, and so does a deleted word that was no part of the number.
    let continues_run = |position: usize| {
        let mut deleted = words[position].deleted_before();
        is_blank(&words[position].gap)
            && deleted.all(|position| spoken[position].lexeme == L::Filler || is_inner_and(spoken, position))
    };
    let next_word = |position: usize| {
        (position + 1..words.len())
            .take_while(|&later| continues_run(later))
            .find(|&later| words[later].lexeme != L::Filler)
    };
    let lexeme = |position: Option<usize>| position.map_or(L::Other, |position| words[position].lexeme);
    let mut members = Vec::new();
    let mut upcoming = Some(start);
    while let Some(position) = upcoming {
        let previous = members.last().map(|&previous: &usize| words[previous].lexeme);
        upcoming = next_word(position);
        let is_member = match (previous, words[position].lexeme) {
            (Some(L::Ordinal(_) | L::Decade(_)), _) | (_, L::Digits) => false,
            // In "a ten second pause" the "second" is a unit.
            (Some(previous), L::Ordinal(2)) => previous.tens().is_some(),
            (None, L::Ordinal(2)) => words[..position].last().is_none_or(|before| !before.lexeme.is_number()),
            (None, L::A) => matches!(lexeme(upcoming), L::Hundred | L::Scale(_)),
            (None, L::Oh) => {
                lexeme(upcoming) == L::Point
                    || (is_digit(lexeme(upcoming)) && is_digit(lexeme(upcoming.and_then(next_word))))
            }
            (Some(_), L::Oh) => true,
            (_, L::Point) => matches!(lexeme(upcoming), L::Small(_) | L::Oh),
            (Some(_), L::And) => is_inner_and(words, position),
            (_, other) => other.is_number(),
        };
        if !is_member {
            break;
        }
        members.push(position);
    }
    members
}

/// Divides a run into its numbers, or returns `None` if the run is ambiguous.
fn split_run(lexemes: &[L], context: NumberContext) -> Option<Split> {
    let one_number = |kind| Some(Split::one(lexemes.len(), kind));
    match *lexemes {
        _ if lexemes.len() > super::MAX_NUMBER_WORDS => None,
        // "At ten to two" is not at ten.
        [L::Small(5 | 10 | 20)] if context.lexeme_after == L::To => one_number(NumberKind::Quantity),
        [L::Small(_)] if context.time_evidence() > TimeEvidence::Absent => {
            one_number(NumberKind::QuantityOrTime)
        }
        [L::Small(_)] => one_number(NumberKind::Quantity),
        [L::Decade(_)] | [L::Small(10..=20), L::Decade(_)] => one_number(NumberKind::Decade),
        [L::Small(1), L::Ordinal(3..=16)] => one_number(NumberKind::Fraction),
        [L::Small(2..=9), L::Ordinal(3..=16)] | [L::Small(1..), L::Oh, L::Small(1..), L::Oh] => None,
        [.., L::Ordinal(_)] => split_before_ordinal(lexemes, context),
        // The number began before the run, as in "5 hundred" and "half a million".
        [L::Hundred | L::Point | L::A, ..] if matches!(context.lexeme_before, L::Digits | L::Part(_)) => None,
        [L::Hundred] => None,
        // The year may end at any word of "in two thousand twenty five percent of sales".
        [L::Small(2), L::Scale(3), L::Small(_), L::Small(_), ..]
            if context.suggests_year() && context.unit().is_some() =>
        {
            None
        }
        [L::Point, ..] if matches!(context.before, "this" | "that" | "which" | "some" | "any" | "what") => {
            None
        }
        _ if is_year(lexemes, context) && (context.unit().is_none() || context.before == "fiscal") => {
            one_number(NumberKind::Quantity)
        }
        [L::Small(0) | L::Oh, L::Small(0..=9)] if context.is_in_date() => one_number(NumberKind::Digits),
        // "July twenty two thousand six" is a date, and "July five twenty" may be one.
        _ if is_quantity(lexemes, context) && split_dates(lexemes, context).is_some() => {
            split_dates(lexemes, context).filter(|_| lexemes[..lexemes.len() - 1].contains(&L::Scale(3)))
        }
        _ => match (is_quantity(lexemes, context), context.time_evidence()) {
            (true, TimeEvidence::Weak) if is_time(lexemes) => one_number(NumberKind::QuantityOrTime),
            (_, TimeEvidence::Weak | TimeEvidence::Strong) if is_time(lexemes) => {
                one_number(NumberKind::Time)
            }
            (true, _) => one_number(NumberKind::Quantity),
            _ if is_digit_string(lexemes, context) => one_number(NumberKind::Digits),
            _ => split_dates(lexemes, context).or_else(|| split_list(lexemes, context)),
        },
    }
}

/// Divides a run that ends in an ordinal.
fn split_before_ordinal(lexemes: &[L], context: NumberContext) -> Option<Split> {
    let (earlier, last) = lexemes.split_at(lexemes.len() - 1);
    if let Some(&Parse { len, value }) = ordinals(lexemes).first() {
        let may_be_seconds = len > 1 && last == [L::Ordinal(2)] && !context.suggests_day();
        return (value < 1000 && !may_be_seconds).then(|| Split::one(len, NumberKind::Ordinal));
    }
    // In "twenty twenty first quarter" the second twenty can go with either neighbour.
    let can_join = earlier.last().is_some_and(|before| before.tens().is_some());
    (!can_join && (earlier.len() == 1 || is_year(earlier, context))).then(|| Split {
        numbers: vec![
            Parse { len: earlier.len(), value: NumberKind::Quantity },
            Parse { len: 1, value: NumberKind::Ordinal },
        ],
        is_range: false,
    })
}

/// The value of all of `lexemes`, if that is from 0 to 99.
fn value_below_hundred(lexemes: &[L]) -> Option<u64> {
    below_hundred(lexemes).find(|parse| parse.len == lexemes.len()).map(|parse| parse.value)
}

/// The value of all of `lexemes`, if they are the last two digits of a year or a time, as in "oh five".
fn two_digits(lexemes: &[L]) -> Option<u64> {
    match *lexemes {
        [L::Oh | L::Small(0), L::Small(ones @ 0..=9)] => Some(ones.into()),
        _ => value_below_hundred(lexemes).filter(|&value| value >= 10),
    }
}

fn is_cardinal(lexemes: &[L]) -> bool {
    // "Twelve hundred five thousand" is two numbers.
    let is_two_numbers =
        |value: u64| value >= 1_000_000 && !lexemes.iter().any(|lexeme| matches!(lexeme, L::Scale(6..)));
    cardinals(lexemes).iter().any(|&Parse { len, value }| len == lexemes.len() && !is_two_numbers(value))
}

fn is_year(lexemes: &[L], context: NumberContext) -> bool {
    let [L::Small(century), ref rest @ ..] = *lexemes else { return false };
    match (century, two_digits(rest)) {
        // "Nineteen twenty" and "twenty thirty" are also ways to say "about so many".
        (19, Some(year)) if year != 20 => true,
        (20, Some(..30)) => true,
        (15..=20, Some(_)) => context.suggests_year(),
        _ => false,
    }
}

fn is_time(lexemes: &[L]) -> bool {
    let is_minute = |rest: &[L]| two_digits(rest).is_some_and(|minute| minute < 60);
    below_hundred(lexemes).last().is_some_and(|hour| hour.value <= 24 && is_minute(&lexemes[hour.len..]))
}

/// Whether `lexemes` say a number without its "hundred", as "one thirty eight" says 138.
fn is_short_hundred(lexemes: &[L], context: NumberContext) -> bool {
    let [L::Small(hundreds @ 1..=9), ref rest @ ..] = *lexemes else { return false };
    let may_be_two =
        context.unit().is_some_and(|unit| !unit.is_plural || unit.dimension == Dimension::Duration);
    match (rest.first(), two_digits(rest)) {
        (_, None) => false,
        (Some(L::Oh | L::Small(0)), _) => true,
        // "Five ten" is mostly a range.
        (_, Some(..20)) if hundreds > 1 && context.lexeme_after != L::Over => false,
        _ => !may_be_two,
    }
}

/// Whether all of `lexemes` is one whole or decimal number, maybe before a word such as "million".
fn is_quantity(lexemes: &[L], context: NumberContext) -> bool {
    let is_whole = |lexemes: &[L]| is_cardinal(lexemes) || is_short_hundred(lexemes, context);
    if let Some(thousand) = lexemes.iter().position(|&lexeme| lexeme == L::Scale(3))
        && is_short_hundred(&lexemes[thousand + 1..], context)
    {
        // "Two thousand five fifty" may start with a year.
        return lexemes[..thousand] != [L::Small(2)] && is_cardinal(&lexemes[..=thousand]);
    }
    let unscaled = if let [rest @ .., L::Scale(_)] = lexemes { rest } else { lexemes };
    match unscaled.iter().position(|&lexeme| lexeme == L::Point) {
        None => is_cardinal(lexemes) || is_short_hundred(unscaled, context),
        Some(point) => {
            let (whole, decimals) = (&unscaled[..point], &unscaled[point + 1..]);
            (matches!(whole, [] | [L::Oh]) || is_whole(whole))
                && (decimals.iter().all(|&lexeme| is_digit(lexeme)) || two_digits(decimals).is_some())
        }
    }
}

/// Whether `lexemes` are single digits, as in a telephone number. "One two three" is as likely to be
/// counting.
fn is_digit_string(lexemes: &[L], context: NumberContext) -> bool {
    let is_counting =
        lexemes.windows(2).all(|pair| matches!(*pair, [L::Small(a), L::Small(b)] if a.abs_diff(b) == 1));
    lexemes.len() >= 3
        && lexemes.iter().all(|&lexeme| is_digit(lexeme))
        && !is_counting
        && context.unit().is_none()
}

/// Divides a run into a day or a quarter and then its year, or into two years.
fn split_dates(lexemes: &[L], context: NumberContext) -> Option<Split> {
    let is_any_year = |lexemes: &[L]| {
        is_year(lexemes, context)
            || (lexemes.starts_with(&[L::Small(2), L::Scale(3)]) && is_cardinal(lexemes))
    };
    let fits = |&split: &usize| {
        let (first, second) = lexemes.split_at(split);
        match value_below_hundred(first).or(two_digits(first)) {
            Some(1..=31) if matches!(context.lexeme_before, L::Month(_)) => {
                is_any_year(second) || two_digits(second).is_some()
            }
            Some(1..=4) if matches!(context.before, "q" | "h" | "quarter") => is_any_year(second),
            _ => is_any_year(first) && is_any_year(second),
        }
    };
    // A split parts "twenty" from "two" only before "thousand".
    let parts_tens = |split: usize| {
        value_below_hundred(&lexemes[split - 1..=split]).is_some()
            && !lexemes[split..].starts_with(&[L::Small(2), L::Scale(3)])
    };
    let mut splits = (1..lexemes.len()).filter(|&split| !parts_tens(split)).filter(fits);
    let split = splits.next().filter(|_| splits.next().is_none() && context.unit().is_none())?;
    Some(Split::quantities([split, lexemes.len() - split], false))
}

/// Divides a run into small numbers that nobody would take for one: a range, two shares of a whole, or the
/// steps of a scale.
fn split_list(lexemes: &[L], context: NumberContext) -> Option<Split> {
    let mut lengths = Vec::new();
    let mut values = Vec::new();
    let mut rest = lexemes;
    while !rest.is_empty() {
        let Parse { len, value } = below_hundred(rest).last()?;
        lengths.push(len);
        values.push(value);
        rest = &rest[len..];
    }
    let unit = context.unit();
    let is_approximate = unit.is_some_and(|unit| {
        unit.dimension == Dimension::Share || (unit.dimension == Dimension::Duration && unit.is_plural)
    });
    let fits = match values[..] {
        [low @ 1..=9, high @ 1..=9] => {
            high == low + 1 && (is_approximate || unit.is_none_or(|unit| unit.is_plural))
        }
        [first @ 10..=90, second @ 10..=90] if unit.is_none() => first + second == 100 && first % 5 == 0,
        [low @ (10..=18 | 21..), high] => is_approximate && low < high && high <= low + 10,
        [_, _] => false,
        _ => {
            let steps = values.is_sorted_by(|a, b| a < b) || values.is_sorted_by(|a, b| a > b);
            steps
                && values.iter().all(|&value| value >= 10)
                && (is_approximate || unit.is_some_and(|unit| unit.is_plural))
        }
    };
    // "Two three over four" has a fraction.
    (fits && context.lexeme_after != L::Over).then(|| Split::quantities(lengths, values.len() == 2))
}
