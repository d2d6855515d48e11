//! Which numbers a *run* of number words says, if that is beyond doubt.
//!
//! The grammar offers every way to write some of the words, and a model may choose "8" and "75" for "eight seventy
//! five". Here the whole run is read at once. If people could mean two things by it, as by "two twenty milligram
//! tablets", it says no numbers, and stays in words.

use std::ops::Range;

use super::context::{Clock, Context};
use super::units::Dimension;
use super::whole::{cardinals, ordinals, smalls};
use super::{Lexeme as L, is_inner_and};
use crate::tasks::edit::letters::is_blank;
use crate::tasks::edit::spoken::Word;

/// What a number may be written as.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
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
pub struct Number {
    pub words: Range<usize>,
    pub kind: Kind,
}

/// Number words with nothing but fillers between them.
pub struct Run {
    pub words: Range<usize>,
    /// None if the words have two readings.
    pub numbers: Vec<Number>,
    /// Whether it is two numbers that a hyphen may join.
    pub is_range: bool,
}

/// The number of words and the kind of each number, and whether they are a range.
struct Cut {
    numbers: Vec<(usize, Kind)>,
    is_range: bool,
}

impl Cut {
    fn one(len: usize, kind: Kind) -> Self {
        Self { numbers: vec![(len, kind)], is_range: false }
    }

    fn quantities(lengths: impl IntoIterator<Item = usize>, is_range: bool) -> Self {
        Self { numbers: lengths.into_iter().map(|len| (len, Kind::Quantity)).collect(), is_range }
    }
}

/// The runs of `words`, which are the `spoken` ones or what is left of them. A first word that `stands_alone` is a
/// run by itself.
pub fn runs(words: &[Word], spoken: &[Word], stands_alone: impl Fn(usize) -> bool) -> Vec<Run> {
    let (mut found, mut at) = (Vec::new(), 0);
    while let Some(skipped) = words[at..].iter().position(|word| word.lexeme != L::Other) {
        at += skipped;
        let mut members = members(words, spoken, at);
        if members.len() > 1 && stands_alone(at) {
            members.truncate(1);
        }
        let (Some(&first), Some(&last)) = (members.first(), members.last()) else {
            at += 1;
            continue;
        };
        let said: Vec<L> = members.iter().map(|&member| words[member].lexeme).collect();
        let context = Context::around(spoken, words[first].origin as usize, words[last].origin as usize);
        let Cut { numbers, is_range } = cut(&said, context).unwrap_or(Cut::quantities([], false));
        let mut rest = &members[..];
        let place = |(len, kind): (usize, Kind)| {
            let taken = rest.split_off(..len)?;
            Some(Number { words: taken[0]..taken[len - 1] + 1, kind })
        };
        at = last + 1;
        found.push(Run {
            words: first..at,
            numbers: numbers.into_iter().filter_map(place).collect(),
            is_range,
        });
    }
    found
}

fn is_digit(lexeme: L) -> bool {
    matches!(lexeme, L::Oh | L::Small(0..=9))
}

/// The places of the words of the run that starts at `start`, without its fillers.
fn members(words: &[Word], spoken: &[Word], start: usize) -> Vec<usize> {
    // A mark in the transcript ends a run, and so does a deleted word that was no part of the number.
    let goes_on = |at: usize| {
        let mut dropped = words[at].dropped.start as usize..words[at].dropped.end as usize;
        is_blank(&words[at].gap)
            && dropped.all(|at| spoken[at].lexeme == L::Filler || is_inner_and(spoken, at))
    };
    let next = |at: usize| {
        (at + 1..words.len())
            .take_while(|&later| goes_on(later))
            .find(|&later| words[later].lexeme != L::Filler)
    };
    let lexeme = |at: Option<usize>| at.map_or(L::Other, |at| words[at].lexeme);
    let (mut members, mut place) = (Vec::new(), Some(start));
    while let Some(at) = place {
        let earlier = members.last().map(|&earlier: &usize| words[earlier].lexeme);
        place = next(at);
        let is_member = match (earlier, words[at].lexeme) {
            (Some(L::Ordinal(_) | L::Decade(_)), _) | (_, L::Digits) => false,
            // In "a ten second pause" it is a unit.
            (Some(earlier), L::Ordinal(2)) => earlier.tens().is_some(),
            (None, L::Ordinal(2)) => words[..at].last().is_none_or(|before| !before.lexeme.is_number()),
            (None, L::A) => matches!(lexeme(place), L::Hundred | L::Scale(_)),
            (None, L::Oh) => {
                lexeme(place) == L::Point
                    || (is_digit(lexeme(place)) && is_digit(lexeme(place.and_then(next))))
            }
            (Some(_), L::Oh) => true,
            (_, L::Point) => matches!(lexeme(place), L::Small(_) | L::Oh),
            (Some(_), L::And) => is_inner_and(words, at),
            (_, other) => other.is_number(),
        };
        if !is_member {
            break;
        }
        members.push(at);
    }
    members
}

fn cut(said: &[L], context: Context) -> Option<Cut> {
    let whole = |kind| Some(Cut::one(said.len(), kind));
    match *said {
        _ if said.len() > super::LONGEST => None,
        // "At ten to two" is not at ten.
        [L::Small(5 | 10 | 20)] if context.lexeme_after == L::To => whole(Kind::Quantity),
        [L::Small(_)] if context.clock() > Clock::No => whole(Kind::QuantityOrTime),
        [L::Small(_)] => whole(Kind::Quantity),
        [L::Decade(_)] | [L::Small(10..=20), L::Decade(_)] => whole(Kind::Decade),
        [L::Small(1), L::Ordinal(3..=16)] => whole(Kind::Fraction),
        [L::Small(2..=9), L::Ordinal(3..=16)] | [L::Small(1..), L::Oh, L::Small(1..), L::Oh] => None,
        [.., L::Ordinal(_)] => cut_before_ordinal(said, context),
        // The number began before the run, as in "5 hundred" and "half a million".
        [L::Hundred | L::Point | L::A, ..] if matches!(context.lexeme_before, L::Digits | L::Part(_)) => None,
        [L::Hundred] => None,
        // As in "in two thousand twenty five percent of sales".
        [L::Small(2), L::Scale(3), L::Small(_), L::Small(_), ..]
            if context.suggests_year() && context.unit().is_some() =>
        {
            None
        }
        [L::Point, ..] if matches!(context.before, "this" | "that" | "which" | "some" | "any" | "what") => {
            None
        }
        _ if is_year(said, context) && (context.unit().is_none() || context.before == "fiscal") => {
            whole(Kind::Quantity)
        }
        [L::Small(0) | L::Oh, L::Small(0..=9)] if context.is_in_date() => whole(Kind::Digits),
        // "July twenty two thousand six" is a date, and "July five twenty" may be one.
        _ if is_quantity(said, context) && cut_dates(said, context).is_some() => {
            cut_dates(said, context).filter(|_| said[..said.len() - 1].contains(&L::Scale(3)))
        }
        _ => match (is_quantity(said, context), context.clock()) {
            (true, Clock::Maybe) if is_time(said) => whole(Kind::QuantityOrTime),
            (_, Clock::Maybe | Clock::Surely) if is_time(said) => whole(Kind::Time),
            (true, _) => whole(Kind::Quantity),
            _ if is_digit_string(said, context) => whole(Kind::Digits),
            _ => cut_dates(said, context).or_else(|| cut_list(said, context)),
        },
    }
}

fn cut_before_ordinal(said: &[L], context: Context) -> Option<Cut> {
    let (earlier, last) = said.split_at(said.len() - 1);
    if let Some(&(len, value)) = ordinals(said).first() {
        let may_be_seconds = len > 1 && last == [L::Ordinal(2)] && !context.suggests_day();
        return (value < 1000 && !may_be_seconds).then(|| Cut::one(len, Kind::Ordinal));
    }
    // In "twenty twenty first quarter" the second twenty can go with either neighbour.
    let can_join = earlier.last().is_some_and(|before| before.tens().is_some());
    (!can_join && (earlier.len() == 1 || is_year(earlier, context)))
        .then(|| Cut { numbers: vec![(earlier.len(), Kind::Quantity), (1, Kind::Ordinal)], is_range: false })
}

/// The value of all of `said`, if that is from 0 to 99.
fn small(said: &[L]) -> Option<u64> {
    smalls(said).find(|&(len, _)| len == said.len()).map(|(_, value)| value)
}

/// The same for the last two digits of a year or a time, as in "oh five".
fn two_digits(said: &[L]) -> Option<u64> {
    match *said {
        [L::Oh | L::Small(0), L::Small(ones @ 0..=9)] => Some(ones.into()),
        _ => small(said).filter(|&value| value >= 10),
    }
}

fn is_cardinal(said: &[L]) -> bool {
    // "Twelve hundred five thousand" is two numbers.
    let is_two =
        |value: u64| value >= 1_000_000 && !said.iter().any(|lexeme| matches!(lexeme, L::Scale(6..)));
    cardinals(said).iter().any(|&(len, value)| len == said.len() && !is_two(value))
}

fn is_year(said: &[L], context: Context) -> bool {
    let [L::Small(century), ref rest @ ..] = *said else { return false };
    match (century, two_digits(rest)) {
        // "Nineteen twenty" and "twenty thirty" are also ways to say "about so many".
        (19, Some(year)) if year != 20 => true,
        (20, Some(..30)) => true,
        (15..=20, Some(_)) => context.suggests_year(),
        _ => false,
    }
}

fn is_time(said: &[L]) -> bool {
    let is_minute = |rest: &[L]| two_digits(rest).is_some_and(|minute| minute < 60);
    smalls(said).last().is_some_and(|(len, hour)| hour <= 24 && is_minute(&said[len..]))
}

/// As in "one thirty eight" for 138.
fn is_short_hundred(said: &[L], context: Context) -> bool {
    let [L::Small(hundreds @ 1..=9), ref rest @ ..] = *said else { return false };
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

/// Whether all of `said` is one whole or decimal number, maybe before a word such as "million".
fn is_quantity(said: &[L], context: Context) -> bool {
    let is_whole = |said: &[L]| is_cardinal(said) || is_short_hundred(said, context);
    if let Some(thousand) = said.iter().position(|&lexeme| lexeme == L::Scale(3))
        && is_short_hundred(&said[thousand + 1..], context)
    {
        // "Two thousand five fifty" may start with a year.
        return said[..thousand] != [L::Small(2)] && is_cardinal(&said[..=thousand]);
    }
    let unscaled = if let [rest @ .., L::Scale(_)] = said { rest } else { said };
    match unscaled.iter().position(|&lexeme| lexeme == L::Point) {
        None => is_cardinal(said) || is_short_hundred(unscaled, context),
        Some(point) => {
            let (whole, decimals) = (&unscaled[..point], &unscaled[point + 1..]);
            (matches!(whole, [] | [L::Oh]) || is_whole(whole))
                && (decimals.iter().all(|&lexeme| is_digit(lexeme)) || two_digits(decimals).is_some())
        }
    }
}

/// As in a telephone number. "One two three" is as likely to be counting.
fn is_digit_string(said: &[L], context: Context) -> bool {
    let counts =
        said.windows(2).all(|pair| matches!(*pair, [L::Small(a), L::Small(b)] if a.abs_diff(b) == 1));
    said.len() >= 3 && said.iter().all(|&lexeme| is_digit(lexeme)) && !counts && context.unit().is_none()
}

/// A day or a quarter and then its year, or two years.
fn cut_dates(said: &[L], context: Context) -> Option<Cut> {
    let is_any_year = |said: &[L]| {
        is_year(said, context) || (said.starts_with(&[L::Small(2), L::Scale(3)]) && is_cardinal(said))
    };
    let fits = |&split: &usize| {
        let (first, second) = said.split_at(split);
        match small(first).or(two_digits(first)) {
            Some(1..=31) if matches!(context.lexeme_before, L::Month(_)) => {
                is_any_year(second) || two_digits(second).is_some()
            }
            Some(1..=4) if matches!(context.before, "q" | "h" | "quarter") => is_any_year(second),
            _ => is_any_year(first) && is_any_year(second),
        }
    };
    // A split parts "twenty" from "two" only before "thousand".
    let parts_tens = |split: usize| {
        small(&said[split - 1..=split]).is_some() && !said[split..].starts_with(&[L::Small(2), L::Scale(3)])
    };
    let mut splits = (1..said.len()).filter(|&split| !parts_tens(split)).filter(fits);
    let split = splits.next().filter(|_| splits.next().is_none() && context.unit().is_none())?;
    Some(Cut::quantities([split, said.len() - split], false))
}

/// Small numbers that nobody would take for one: a range, two shares of a whole, or the steps of a scale.
fn cut_list(said: &[L], context: Context) -> Option<Cut> {
    let (mut lengths, mut values, mut rest) = (Vec::new(), Vec::new(), said);
    while !rest.is_empty() {
        let (len, value) = smalls(rest).last()?;
        lengths.push(len);
        values.push(value);
        rest = &rest[len..];
    }
    let unit = context.unit();
    let is_rough = unit.is_some_and(|unit| {
        unit.dimension == Dimension::Share || (unit.dimension == Dimension::Duration && unit.is_plural)
    });
    let fits = match values[..] {
        [low @ 1..=9, high @ 1..=9] => {
            high == low + 1 && (is_rough || unit.is_none_or(|unit| unit.is_plural))
        }
        [first @ 10..=90, second @ 10..=90] if unit.is_none() => first + second == 100 && first % 5 == 0,
        [low @ (10..=18 | 21..), high] => is_rough && low < high && high <= low + 10,
        [_, _] => false,
        _ => {
            let steps = values.is_sorted_by(|a, b| a < b) || values.is_sorted_by(|a, b| a > b);
            steps
                && values.iter().all(|&value| value >= 10)
                && (is_rough || unit.is_some_and(|unit| unit.is_plural))
        }
    };
    // "Two three over four" has a fraction.
    (fits && context.lexeme_after != L::Over).then(|| Cut::quantities(lengths, values.len() == 2))
}
