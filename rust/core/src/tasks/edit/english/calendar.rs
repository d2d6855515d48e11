//! Dates, decades and times of day.

use super::whole::{cardinals, ordinals, smalls, strings};
use super::{Lexeme as L, Reading};

/// The ways to write a date in digits. A doubled letter is padded with a zero.
#[rustfmt::skip]
const DATES: [&str; 23] = [
    "mm/dd/yyyy", "mm/dd/yy", "m/d/yyyy", "m/d/yy", "m/dd/yy", "mm-dd-yyyy", "mm-dd-yy", "m-d-yyyy", "m-d-yy",
    "dd/mm/yyyy", "dd/mm/yy", "d/m/yyyy", "d/m/yy", "dd.mm.yyyy", "dd.mm.yy", "d.m.yyyy", "dd-mm-yyyy", "yyyy-mm-dd",
    "yyyy/mm/dd", "mm/dd", "m/d", "dd/mm", "d/m",
];

/// Adds the readings that start at the first word.
pub fn read(said: &[L], found: &mut Vec<Reading>) {
    for (len, month, day) in days(said) {
        for (more, year) in years(&said[len..]).into_iter().chain([(0, String::new())]) {
            // A year is written with as many digits as were said.
            let forms = DATES.into_iter().filter(|form| form.matches('y').count() == year.len());
            found.extend(forms.map(|form| {
                let text = form.replace("mm", &format!("{month:02}")).replace("dd", &format!("{day:02}"));
                let text = text.replace('m', &month.to_string()).replace('d', &day.to_string());
                Reading::new(len + more, form, text.replace("yyyy", "yy").replace("yy", &year))
            }));
        }
    }
    match *said {
        [L::Decade(tens), ..] => found.push(Reading::new(1, "90s", format!("{tens}s"))),
        [L::Small(century @ 10..=20), L::Decade(tens), ..] => {
            found.push(Reading::new(2, "90s", format!("{century}{tens}s")));
        }
        _ => {}
    }
    times(said, found);
}

/// "May the fifth" and "the fifth of May": the length, the month and the day.
fn days(said: &[L]) -> Vec<(usize, u8, u64)> {
    let numbers = |start: usize| {
        let start = start + usize::from(said.get(start) == Some(&L::The));
        let all = ordinals(&said[start..]).into_iter().chain(smalls(&said[start..]));
        all.filter(|own| (1..=31).contains(&own.1)).map(move |(len, day)| (start + len, day))
    };
    if let L::Month(month) = said[0] {
        return numbers(1).map(|(len, day)| (len, month, day)).collect();
    }
    let with_month = |(len, day): (usize, u64)| match said[len..] {
        [L::Of, L::Month(month), ..] => Some((len + 2, month, day)),
        [L::Month(month), ..] => Some((len + 1, month, day)),
        _ => None,
    };
    numbers(0).filter_map(with_month).collect()
}

fn years(said: &[L]) -> Vec<(usize, String)> {
    let mut found = strings(said);
    found.retain(|(_, own)| own.len() == 2 || (own.len() == 4 && matches!(said[0], L::Small(15..=20))));
    let long = cardinals(said).into_iter().filter(|own| (1500..2100).contains(&own.1));
    found.extend(long.map(|(len, value)| (len, value.to_string())));
    found
}

fn times(said: &[L], found: &mut Vec<Reading>) {
    let mut push = |len, forms: [&'static str; 2], hour: u64, minute: u64| {
        found.push(Reading::new(len, forms[0], format!("{hour}:{minute:02}")));
        found.push(Reading::new(len, forms[1], format!("{hour:02}:{minute:02}")));
    };
    for (len, hour) in smalls(said).filter(|own| own.1 <= 24) {
        push(len, ["h:00", "hh:00"], hour, 0);
        match said[len..] {
            [L::Oclock, ..] => push(len + 1, ["h:mm", "hh:mm"], hour, 0),
            [L::Oh | L::Small(0), L::Small(minute @ 0..=9), ..] => {
                push(len + 2, ["h:mm", "hh:mm"], hour, minute.into());
            }
            ref rest => {
                for (more, minute) in smalls(rest).filter(|own| (10..60).contains(&own.1)) {
                    push(len + more, ["h:mm", "hh:mm"], hour, minute);
                }
            }
        }
    }
    let parts = match *said {
        [L::Part(part @ (2 | 4)), ..] => Some((1, 60 / u64::from(part))),
        [L::A, L::Part(4), ..] => Some((2, 15)),
        _ => None,
    };
    for (len, minute) in smalls(said).filter(|own| (1..30).contains(&own.1)).chain(parts) {
        match said[len..] {
            [L::Past, L::Small(hour @ 1..=12), ..] => push(len + 2, ["h:mm", "hh:mm"], hour.into(), minute),
            // "Five to ten" is far more often a range.
            [L::To, L::Small(hour @ 1..=12), ..] if parts.is_some() && minute == 15 => {
                push(len + 2, ["h:mm", "hh:mm"], (u64::from(hour) + 10) % 12 + 1, 45);
            }
            _ => {}
        }
    }
}
