//! Numbers as they are said in English. Nothing else in the editor knows a language.
//!
//! The grammar lists every way to write the words that start at some place. It never chooses: each reading has
//! a *form*, such as `9.9` or `mm/dd/yy`, and a model learns where each form is used, whatever its value.
//! Which of them say what was said is for [`runs`] to tell.

mod calendar;
mod context;
mod lexeme;
mod runs;
#[cfg(test)]
mod tests;
mod units;
mod whole;

pub use context::Context;
pub use lexeme::{Lexeme, is_negation, is_roman_for};
pub use runs::{Kind, Number, Run, runs};
pub use units::{Dimension, UNITS, Unit, symbol_of};

use super::letters::is_blank;
use super::spoken::Word;
use Lexeme as L;
use whole::{cardinals, grouped, strings};

/// The most words of one reading.
pub const LONGEST: usize = 32;

/// One way to write some words.
#[derive(Clone, Debug, PartialEq)]
pub struct Reading {
    /// How many words.
    pub len: usize,
    pub form: &'static str,
    pub text: String,
}

impl Reading {
    fn new(len: usize, form: &'static str, text: String) -> Self {
        Self { len, form, text }
    }
}

/// The form that stands in for one that training never saw.
pub fn fallback(form: &str) -> Option<&'static str> {
    Some(match form {
        "999" | "9.9" | "-9" | "0" => "99",
        "9,999" | "9999" => "999",
        "year" => "9999",
        "99th" => "9th",
        "$9.9" | "$9.99" | "$9 million" => "$9",
        _ => return None,
    })
}

/// Replaces `found` with the readings that start at the first of `words`. They may pass over fillers.
#[inline]
pub fn readings(words: &[Word], found: &mut Vec<Reading>) {
    found.clear();
    let may_follow = |next: &Word| next.lexeme != L::Other;
    match words[0].lexeme {
        L::Digits => {
            let text = &words[0].text;
            let form = if text.contains('.') { "9.9" } else { ["9", "99", "999"][text.len().min(3) - 1] };
            found.push(Reading::new(1, form, text.to_string()));
        }
        own if own.is_number() || (own.can_start() && words.get(1).is_some_and(may_follow)) => {
            let rest = words[1..].iter().take_while(|own| may_follow(own) && is_blank(&own.gap));
            let said = (1..)
                .zip(words[..1].iter().chain(rest))
                .take(LONGEST)
                .filter(|own| own.1.lexeme != L::Filler);
            let (ends, lexemes): (Vec<usize>, Vec<L>) = said.map(|(end, word)| (end, word.lexeme)).unzip();
            read(&lexemes, found);
            found.iter_mut().for_each(|own| own.len = ends[own.len - 1]);
        }
        _ => {}
    }
}

/// Whether the word `at` is the "and" of "a hundred and five", and not that of "one hundred and five hundred".
#[inline]
pub fn is_inner_and(words: &[Word], at: usize) -> bool {
    let lexeme = |at: usize| words.get(at).filter(|word| is_blank(&word.gap)).map(|word| word.lexeme);
    let after = || (at + 1..words.len()).map(lexeme).find(|own| !matches!(own, Some(L::Small(_)))).flatten();
    words[at].lexeme == L::And
        && lexeme(at).is_some()
        && matches!(lexeme(at + 1), Some(L::Small(1..)))
        && words[..at].last().is_some_and(|before| {
            matches!(before.lexeme, L::Hundred | L::Scale(3)) && after() != Some(before.lexeme)
        })
}

/// Whether it is an "oh" among the digits after a point.
#[inline]
pub fn is_decimal_oh(words: &[Word], at: usize) -> bool {
    let before = || {
        words[..at]
            .iter()
            .rev()
            .take(LONGEST)
            .map(|word| word.lexeme)
            .find(|own| !matches!(own, L::Oh | L::Small(0..=9)))
    };
    let is_last = || {
        !matches!(words[at + 1].lexeme, L::Oh | L::Small(_)) && (at < 2 || !words[at - 2].lexeme.is_number())
    };
    words[at].lexeme == L::Oh && before() == Some(L::Point) && !is_last()
}

fn read(said: &[L], found: &mut Vec<Reading>) {
    let plain = quantities(said);
    for own in &plain {
        amounts(said, own, found);
        if said.get(own.len) == Some(&L::Over) {
            let below = quantities(&said[own.len + 1..]);
            found.extend(below.iter().map(|other| {
                Reading::new(own.len + 1 + other.len, "9/9", format!("{}/{}", own.text, other.text))
            }));
        }
    }
    found.extend(plain);
    if said[0] == L::Minus {
        found.extend(
            quantities(&said[1..])
                .iter()
                .map(|own| Reading::new(own.len + 1, "-9", format!("-{}", own.text))),
        );
    }
    for (len, value) in whole::ordinals(said) {
        found.push(Reading::new(
            len,
            if value < 10 { "9th" } else { "99th" },
            format!("{value}{}", whole::suffix(value)),
        ));
        found.extend((value <= 31).then(|| Reading::new(len, "day", value.to_string())));
    }
    fractions(said, found);
    calendar::read(said, found);
}

/// Whole numbers, strings of digits and decimals.
fn quantities(said: &[L]) -> Vec<Reading> {
    let mut found = Vec::new();
    for (len, value) in cardinals(said) {
        let form = match value {
            0 => "0",
            1 => "1",
            2..=9 => "9",
            10..=99 => "99",
            100..=999 => "999",
            _ if value % 1_000_000 == 0 => "9000000",
            1900..=2099 => "year",
            _ => "9999",
        };
        found.push(Reading::new(len, form, value.to_string()));
        if value >= 1000 {
            found.push(Reading::new(
                len,
                if value % 1_000_000 == 0 { "9,000,000" } else { "9,999" },
                grouped(value),
            ));
        }
    }
    for (len, digits) in strings(said) {
        let is_year = digits.len() == 4 && matches!(said[0], L::Small(15..=20));
        let form = match digits.len() {
            _ if is_year => "year",
            _ if digits.starts_with('0') => "09",
            own if own == len => ["9 9", "9 9 9"][usize::from(own > 2)],
            3 => "9 99",
            4 => "99 99",
            _ => "9 99 99",
        };
        if !found.iter().any(|own| own.len == len && own.text == digits) {
            found.push(Reading::new(len, form, digits));
        }
    }
    let bare = [Reading::new(0, "9.9", "0".into()), Reading::new(0, ".9", String::new())];
    let mut decimals = Vec::new();
    for own in found.iter().chain(&bare).filter(|own| said.get(own.len) == Some(&L::Point)) {
        for (len, digits) in strings(&said[own.len + 1..]) {
            let form = if own.form == ".9" { ".9" } else { "9.9" };
            decimals.push(Reading::new(own.len + 1 + len, form, format!("{}.{digits}", own.text)));
        }
    }
    found.extend(decimals);
    found
}

/// The sums of money that start with `number`.
fn amounts(said: &[L], number: &Reading, found: &mut Vec<Reading>) {
    let Reading { len, ref text, .. } = *number;
    let (cents, is_whole) = (|value: u64| value < 100, !text.contains('.'));
    match said[len..] {
        // In "two billion five hundred million" the last word scales only the five hundred.
        [L::Scale(6..), ..] if said[..len].iter().any(|lexeme| matches!(lexeme, L::Scale(6..))) => {}
        [L::Scale(power @ 6..), L::Currency(sign), ..] => {
            let scale = ["million", "billion", "trillion"][usize::from(power / 3 - 2)];
            found.push(Reading::new(len + 2, "$9 million", format!("{sign}{text} {scale}")));
        }
        [L::Currency(sign), ref rest @ ..] => {
            let form = match number.form {
                "9999" | "year" | "9000000" => "$9999",
                "9,000,000" => "$9,000,000",
                _ if is_whole => "$9",
                _ => "$9.9",
            };
            found.push(Reading::new(len + 1, form, format!("{sign}{text}")));
            let and = usize::from(rest.first() == Some(&L::And));
            for (more, value) in cardinals(&rest[and..]).into_iter().filter(|own| is_whole && cents(own.1)) {
                let named = usize::from(rest.get(and + more) == Some(&L::Cents));
                if named >= and && form != "$9999" {
                    found.push(Reading::new(
                        len + 1 + and + more + named,
                        "$9.99",
                        format!("{sign}{text}.{value:02}"),
                    ));
                }
            }
        }
        [L::Cents, ..] => {
            let value = text.parse().ok().filter(|&value| cents(value));
            found.extend(value.map(|value| Reading::new(len + 1, "$0.99", format!("$0.{value:02}"))));
        }
        _ => {}
    }
}

/// `three quarters`, and `two and a half`.
fn fractions(said: &[L], found: &mut Vec<Reading>) {
    let fraction = |said: &[L]| match *said {
        [L::A | L::Small(1), L::Part(below) | L::Ordinal(below @ 3..=16), ..] => Some((1, below)),
        [L::Small(above @ 2..), L::Part(below), ..] if above < below => Some((above, below)),
        _ => None,
    };
    found.extend(fraction(said).map(|(above, below)| Reading::new(2, "1/2", format!("{above}/{below}"))));
    for (len, value) in cardinals(said).into_iter().filter(|own| said.get(own.0) == Some(&L::And)) {
        if let Some((above, below)) = fraction(&said[len + 1..]) {
            found.push(Reading::new(len + 3, "9 1/2", format!("{value} {above}/{below}")));
            found.push(Reading::new(len + 3, "9-1/2", format!("{value}-{above}/{below}")));
            found.extend((below == 2).then(|| Reading::new(len + 3, "9.5", format!("{value}.5"))));
        }
    }
}
