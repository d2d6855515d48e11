//! Dates, decades and times of day.

use super::integers::{Parse, below_hundred, cardinals, digit_strings, ordinals};
use super::{Lexeme as L, Reading};

/// The ways to write a date in digits. A doubled letter is padded with a zero.
#[rustfmt::skip]
const DATE_FORMS: [&str; 23] = [
    "mm/dd/yyyy", "mm/dd/yy", "m/d/yyyy", "m/d/yy", "m/dd/yy", "mm-dd-yyyy", "mm-dd-yy", "m-d-yyyy", "m-d-yy",
    "dd/mm/yyyy", "dd/mm/yy", "d/m/yyyy", "d/m/yy", "dd.mm.yyyy", "dd.mm.yy", "d.m.yyyy", "dd-mm-yyyy", "yyyy-mm-dd",
    "yyyy/mm/dd", "mm/dd", "m/d", "dd/mm", "d/m",
];

/// Adds the dates, decades and times that start at the first of `lexemes`.
pub fn add_readings(lexemes: &[L], output: &mut Vec<Reading>) {
    for Parse { len, value: MonthDay { month, day } } in month_days(lexemes) {
        let no_year = Parse { len: 0, value: String::new() };
        for Parse { len: year_len, value: year } in years(&lexemes[len..]).into_iter().chain([no_year]) {
            // A year is written with as many digits as were said.
            let forms = DATE_FORMS.into_iter().filter(|form| form.matches('y').count() == year.len());
            output.extend(forms.map(|form| {
                let text = form.replace("mm", &format!("{month:02}")).replace("dd", &format!("{day:02}"));
                let text = text.replace('m', &month.to_string()).replace('d', &day.to_string());
                Reading::new(len + year_len, form, text.replace("yyyy", "yy").replace("yy", &year))
            }));
        }
    }
    match *lexemes {
        [L::Decade(tens), ..] => output.push(Reading::new(1, "90s", format!("{tens}s"))),
        [L::Small(century @ 10..=20), L::Decade(tens), ..] => {
            output.push(Reading::new(2, "90s", format!("{century}{tens}s")));
        }
        _ => {}
    }
    add_times(lexemes, output);
}

struct MonthDay {
    month: u8,
    day: u64,
}

/// Parses "May the fifth" and "the fifth of May".
fn month_days(lexemes: &[L]) -> Vec<Parse<MonthDay>> {
    let days_from = |start: usize| {
        let start = start + usize::from(lexemes.get(start) == Some(&L::The));
        let numbers = ordinals(&lexemes[start..]).into_iter().chain(below_hundred(&lexemes[start..]));
        numbers
            .filter(|day| (1..=31).contains(&day.value))
            .map(move |day| Parse { len: start + day.len, ..day })
    };
    let date = |len, month, day| Parse { len, value: MonthDay { month, day } };
    if let L::Month(month) = lexemes[0] {
        return days_from(1).map(|day| date(day.len, month, day.value)).collect();
    }
    let with_month = |day: Parse| match lexemes[day.len..] {
        [L::Of, L::Month(month), ..] => Some(date(day.len + 2, month, day.value)),
        [L::Month(month), ..] => Some(date(day.len + 1, month, day.value)),
        _ => None,
    };
    days_from(0).filter_map(with_month).collect()
}

/// Parses a year of two or four digits.
fn years(lexemes: &[L]) -> Vec<Parse<String>> {
    let mut years = digit_strings(lexemes);
    years.retain(|year| {
        year.value.len() == 2 || (year.value.len() == 4 && matches!(lexemes[0], L::Small(15..=20)))
    });
    let said_in_full = cardinals(lexemes).into_iter().filter(|year| (1500..2100).contains(&year.value));
    years.extend(said_in_full.map(|year| Parse { len: year.len, value: year.value.to_string() }));
    years
}

/// Adds the times of day, each with and without a leading zero.
fn add_times(lexemes: &[L], output: &mut Vec<Reading>) {
    const BARE_HOUR: [&str; 2] = ["h:00", "hh:00"];
    const WITH_MINUTES: [&str; 2] = ["h:mm", "hh:mm"];
    let mut push = |len, [plain_form, padded_form]: [&'static str; 2], hour: u64, minute: u64| {
        output.push(Reading::new(len, plain_form, format!("{hour}:{minute:02}")));
        output.push(Reading::new(len, padded_form, format!("{hour:02}:{minute:02}")));
    };
    for Parse { len, value: hour } in below_hundred(lexemes).filter(|hour| hour.value <= 24) {
        push(len, BARE_HOUR, hour, 0);
        match lexemes[len..] {
            [L::Oclock, ..] => push(len + 1, WITH_MINUTES, hour, 0),
            [L::Oh | L::Small(0), L::Small(minute @ 0..=9), ..] => {
                push(len + 2, WITH_MINUTES, hour, minute.into());
            }
            ref rest => {
                for minute in below_hundred(rest).filter(|minute| (10..60).contains(&minute.value)) {
                    push(len + minute.len, WITH_MINUTES, hour, minute.value);
                }
            }
        }
    }
    // The minutes may come first, as in "ten past two" and "a quarter to one".
    let part_of_hour = match *lexemes {
        [L::Part(part @ (2 | 4)), ..] => Some(Parse { len: 1, value: 60 / u64::from(part) }),
        [L::A, L::Part(4), ..] => Some(Parse { len: 2, value: 15 }),
        _ => None,
    };
    let minutes = below_hundred(lexemes).filter(|minute| (1..30).contains(&minute.value));
    for Parse { len, value: minute } in minutes.chain(part_of_hour) {
        match lexemes[len..] {
            [L::Past, L::Small(hour @ 1..=12), ..] => push(len + 2, WITH_MINUTES, hour.into(), minute),
            // "Five to ten" is far more often a range.
            [L::To, L::Small(hour @ 1..=12), ..] if part_of_hour.is_some() && minute == 15 => {
                push(len + 2, WITH_MINUTES, (u64::from(hour) + 10) % 12 + 1, 45);
            }
            _ => {}
        }
    }
}
