//! A grammar of numbers as they are said in English. Nothing else in the editor knows a language.
//!
//! [`readings`] lists every way to write the words that start at some position. It never chooses: each
//! reading has a *form*, such as `9.9` or `mm/dd/yy`, and a model learns where each form is used, whatever
//! the value. [`number_runs`] tells which numbers were really said, and the guards check the model's choice
//! against that.
//!
//! Both work on the lexemes of `lexeme.rs`. `integers.rs` parses whole numbers, `calendar.rs` dates and
//! times, and `context.rs` and `units.rs` give the evidence of the neighbouring words.

mod calendar;
mod context;
mod integers;
mod lexeme;
mod runs;
#[cfg(test)]
mod tests;
mod units;

pub use context::NumberContext;
pub use lexeme::{Lexeme, is_negation, is_roman_for};
pub use runs::{NumberKind, NumberRun, SpokenNumber, number_runs};
pub use units::{Dimension, Unit, unit_symbol, unit_symbol_at};

use super::characters::is_blank;
use super::words::Word;
use Lexeme as L;
use integers::{Parse, cardinals, digit_strings, ordinal_suffix, ordinals, with_commas};

/// A reading takes at most this many words.
const MAX_NUMBER_WORDS: usize = 32;

/// One way to write some number words in digits.
#[derive(Clone, Debug, PartialEq)]
pub struct Reading {
    /// The number of words that are read.
    pub len: usize,
    /// The pattern of `text`, which all values of the same shape share: `999` for "105", `$9.99` for
    /// "$31.60".
    pub form: &'static str,
    pub text: String,
}

impl Reading {
    fn new(len: usize, form: &'static str, text: String) -> Self {
        Self { len, form, text }
    }
}

/// The form that stands in for one that training never saw.
pub fn fallback_form(form: &str) -> Option<&'static str> {
    Some(match form {
        "999" | "9.9" | "-9" | "0" => "99",
        "9,999" | "9999" => "999",
        "year" => "9999",
        "99th" => "9th",
        "$9.9" | "$9.99" | "$9 million" => "$9",
        _ => return None,
    })
}

/// Fills `output` with the readings that start at the first of `words`. A reading may pass over fillers.
#[inline]
pub fn readings(words: &[Word], output: &mut Vec<Reading>) {
    output.clear();
    let may_follow = |next: &Word| next.lexeme != L::Other;
    match words[0].lexeme {
        L::Digits => {
            let text = &words[0].text;
            let form = if text.contains('.') { "9.9" } else { ["9", "99", "999"][text.len().min(3) - 1] };
            output.push(Reading::new(1, form, text.to_string()));
        }
        first if first.is_number() || (first.can_start_reading() && words.get(1).is_some_and(may_follow)) => {
            let rest = words[1..].iter().take_while(|word| may_follow(word) && is_blank(&word.gap));
            let said = (1..)
                .zip(words[..1].iter().chain(rest))
                .take(MAX_NUMBER_WORDS)
                .filter(|(_, word)| word.lexeme != L::Filler);
            let (ends, lexemes): (Vec<usize>, Vec<L>) = said.map(|(end, word)| (end, word.lexeme)).unzip();
            add_readings(&lexemes, output);
            // The lengths were counted in lexemes, and must include the fillers between them.
            output.iter_mut().for_each(|reading| reading.len = ends[reading.len - 1]);
        }
        _ => {}
    }
}

/// Whether the word at `position` is the "and" of "a hundred and five", and not that of "one hundred and five
/// hundred".
#[inline]
pub fn is_inner_and(words: &[Word], position: usize) -> bool {
    let lexeme =
        |position: usize| words.get(position).filter(|word| is_blank(&word.gap)).map(|word| word.lexeme);
    let after = || {
        (position + 1..words.len()).map(lexeme).find(|later| !matches!(later, Some(L::Small(_)))).flatten()
    };
    words[position].lexeme == L::And
        && lexeme(position).is_some()
        && matches!(lexeme(position + 1), Some(L::Small(1..)))
        && words[..position].last().is_some_and(|before| {
            matches!(before.lexeme, L::Hundred | L::Scale(3)) && after() != Some(before.lexeme)
        })
}

/// Whether the word at `position` is an "oh" among the digits after a decimal point.
#[inline]
pub fn is_decimal_oh(words: &[Word], position: usize) -> bool {
    let before = || {
        words[..position]
            .iter()
            .rev()
            .take(MAX_NUMBER_WORDS)
            .map(|word| word.lexeme)
            .find(|lexeme| !matches!(lexeme, L::Oh | L::Small(0..=9)))
    };
    let is_last = || {
        !matches!(words[position + 1].lexeme, L::Oh | L::Small(_))
            && (position < 2 || !words[position - 2].lexeme.is_number())
    };
    words[position].lexeme == L::Oh && before() == Some(L::Point) && !is_last()
}

/// Adds every reading that starts at the first of `lexemes`.
fn add_readings(lexemes: &[L], output: &mut Vec<Reading>) {
    let numbers = quantities(lexemes);
    for number in &numbers {
        add_amounts(lexemes, number, output);
        if lexemes.get(number.len) == Some(&L::Over) {
            let denominators = quantities(&lexemes[number.len + 1..]);
            output.extend(denominators.iter().map(|denominator| {
                Reading::new(
                    number.len + 1 + denominator.len,
                    "9/9",
                    format!("{}/{}", number.text, denominator.text),
                )
            }));
        }
    }
    output.extend(numbers);
    if lexemes[0] == L::Minus {
        output.extend(
            quantities(&lexemes[1..])
                .iter()
                .map(|number| Reading::new(number.len + 1, "-9", format!("-{}", number.text))),
        );
    }
    for Parse { len, value } in ordinals(lexemes) {
        output.push(Reading::new(
            len,
            if value < 10 { "9th" } else { "99th" },
            format!("{value}{}", ordinal_suffix(value)),
        ));
        output.extend((value <= 31).then(|| Reading::new(len, "day", value.to_string())));
    }
    add_fractions(lexemes, output);
    calendar::add_readings(lexemes, output);
}

/// The readings as whole numbers, as strings of digits and as decimals.
fn quantities(lexemes: &[L]) -> Vec<Reading> {
    let mut readings = Vec::new();
    for Parse { len, value } in cardinals(lexemes) {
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
        readings.push(Reading::new(len, form, value.to_string()));
        if value >= 1000 {
            readings.push(Reading::new(
                len,
                if value % 1_000_000 == 0 { "9,000,000" } else { "9,999" },
                with_commas(value),
            ));
        }
    }
    for Parse { len, value: digits } in digit_strings(lexemes) {
        let is_year = digits.len() == 4 && matches!(lexemes[0], L::Small(15..=20));
        let form = match digits.len() {
            _ if is_year => "year",
            _ if digits.starts_with('0') => "09",
            digit_count if digit_count == len => ["9 9", "9 9 9"][usize::from(digit_count > 2)],
            3 => "9 99",
            4 => "99 99",
            _ => "9 99 99",
        };
        if !readings.iter().any(|reading| reading.len == len && reading.text == digits) {
            readings.push(Reading::new(len, form, digits));
        }
    }
    let without_whole_part = [Reading::new(0, "9.9", "0".into()), Reading::new(0, ".9", String::new())];
    let mut decimals = Vec::new();
    for whole in
        readings.iter().chain(&without_whole_part).filter(|whole| lexemes.get(whole.len) == Some(&L::Point))
    {
        for Parse { len, value: digits } in digit_strings(&lexemes[whole.len + 1..]) {
            let form = if whole.form == ".9" { ".9" } else { "9.9" };
            decimals.push(Reading::new(whole.len + 1 + len, form, format!("{}.{digits}", whole.text)));
        }
    }
    readings.extend(decimals);
    readings
}

/// Adds the sums of money that start with `number`.
fn add_amounts(lexemes: &[L], number: &Reading, output: &mut Vec<Reading>) {
    let Reading { len, ref text, .. } = *number;
    let are_cents = |value: u64| value < 100;
    let is_whole = !text.contains('.');
    match lexemes[len..] {
        // In "two billion five hundred million" the last word scales only the five hundred.
        [L::Scale(6..), ..] if lexemes[..len].iter().any(|lexeme| matches!(lexeme, L::Scale(6..))) => {}
        [L::Scale(power @ 6..), L::Currency(sign), ..] => {
            let scale = ["million", "billion", "trillion"][usize::from(power / 3 - 2)];
            output.push(Reading::new(len + 2, "$9 million", format!("{sign}{text} {scale}")));
        }
        [L::Currency(sign), ref rest @ ..] => {
            let form = match number.form {
                "9999" | "year" | "9000000" => "$9999",
                "9,000,000" => "$9,000,000",
                _ if is_whole => "$9",
                _ => "$9.9",
            };
            output.push(Reading::new(len + 1, form, format!("{sign}{text}")));
            let and_len = usize::from(rest.first() == Some(&L::And));
            for Parse { len: cents_len, value } in
                cardinals(&rest[and_len..]).into_iter().filter(|parse| is_whole && are_cents(parse.value))
            {
                let unit_len = usize::from(rest.get(and_len + cents_len) == Some(&L::Cents));
                if unit_len >= and_len && form != "$9999" {
                    output.push(Reading::new(
                        len + 1 + and_len + cents_len + unit_len,
                        "$9.99",
                        format!("{sign}{text}.{value:02}"),
                    ));
                }
            }
        }
        [L::Cents, ..] => {
            let value = text.parse().ok().filter(|&value| are_cents(value));
            output.extend(value.map(|value| Reading::new(len + 1, "$0.99", format!("$0.{value:02}"))));
        }
        _ => {}
    }
}

/// Adds the readings of "three quarters" and of "two and a half".
fn add_fractions(lexemes: &[L], output: &mut Vec<Reading>) {
    let fraction = |lexemes: &[L]| match *lexemes {
        [L::A | L::Small(1), L::Part(denominator) | L::Ordinal(denominator @ 3..=16), ..] => {
            Some((1, denominator))
        }
        [L::Small(numerator @ 2..), L::Part(denominator), ..] if numerator < denominator => {
            Some((numerator, denominator))
        }
        _ => None,
    };
    output.extend(
        fraction(lexemes)
            .map(|(numerator, denominator)| Reading::new(2, "1/2", format!("{numerator}/{denominator}"))),
    );
    for Parse { len, value } in
        cardinals(lexemes).into_iter().filter(|parse| lexemes.get(parse.len) == Some(&L::And))
    {
        if let Some((numerator, denominator)) = fraction(&lexemes[len + 1..]) {
            output.push(Reading::new(len + 3, "9 1/2", format!("{value} {numerator}/{denominator}")));
            output.push(Reading::new(len + 3, "9-1/2", format!("{value}-{numerator}/{denominator}")));
            output.extend((denominator == 2).then(|| Reading::new(len + 3, "9.5", format!("{value}.5"))));
        }
    }
}
