use proptest::prelude::*;

use super::integers::{ordinal_suffix, with_commas};
use super::{Reading, readings};
use crate::tasks::edit::Grammar;
use crate::tasks::edit::words::split_words;
use crate::testing::seeded;

const ONES: &str = "zero one two three four five six seven eight nine ten eleven twelve thirteen fourteen \
                    fifteen sixteen seventeen eighteen nineteen";
const TENS: &str = "twenty thirty forty fifty sixty seventy eighty ninety";
const MONTHS: &str = "january february march april may june july august september october november december";

fn nth(list: &str, index: u64) -> String {
    list.split(' ').nth(index as usize).unwrap().into()
}

fn say(value: u64, and: bool) -> String {
    let scales = [(12, "trillion"), (9, "billion"), (6, "million"), (3, "thousand"), (2, "hundred")];
    match scales.map(|(power, name)| (10_u64.pow(power), name)).into_iter().find(|&(scale, _)| scale <= value)
    {
        Some((scale, name)) => {
            let rest = match value % scale {
                0 => String::new(),
                rest @ ..100 if and => format!(" and {}", say(rest, and)),
                rest => format!(" {}", say(rest, and)),
            };
            format!("{} {name}{rest}", say(value / scale, and))
        }
        None if value < 20 => nth(ONES, value),
        None if value.is_multiple_of(10) => nth(TENS, value / 10 - 2),
        None => {
            format!("{}{}{}", nth(TENS, value / 10 - 2), if and { "-" } else { " " }, nth(ONES, value % 10))
        }
    }
}

fn say_ordinal(value: u64) -> String {
    let irregular =
        [("one", "first"), ("two", "second"), ("three", "third"), ("five", "fifth"), ("eight", "eighth")];
    let said = say(value, false);
    let mut endings =
        irregular.into_iter().chain([("nine", "ninth"), ("twelve", "twelfth"), ("y", "ieth"), ("", "th")]);
    endings.find_map(|(old, new)| Some(format!("{}{new}", said.strip_suffix(old)?))).unwrap()
}

/// The readings of all the words.
fn read(said: &str) -> Vec<Reading> {
    let words = split_words(said, Grammar::English);
    let mut all = Vec::new();
    readings(&words, &mut all);
    all.retain(|reading| reading.len == words.len() - 1);
    all
}

fn reads(said: &str, written: &str) -> bool {
    read(said).iter().any(|reading| reading.text == written)
}

proptest! {
    #![proptest_config(seeded(500))]

    #[test]
    fn a_number_that_is_said_reads_back(value in 0_u64..1_000_000_000_000_000, cut in 0_u32..15, and: bool) {
        let value = value / 10_u64.pow(cut);
        let said = say(value, and);
        prop_assert!(reads(&said, &value.to_string()) && reads(&said, &with_commas(value)));
        let mut whole = read(&said).into_iter().filter(|reading| !reading.form.contains(':'));
        prop_assert!(whole.all(|reading| reading.text.replace(',', "") == value.to_string()));
    }

    #[test]
    fn decimals_amounts_and_ordinals_read_back(value in 1_u64..1000, cents in 1_u64..100, digits in "[0-9]{1,5}") {
        let whole = say(value, false);
        let spelled = digits.bytes().map(|digit| nth(ONES, u64::from(digit - b'0')));
        let cases = [
            (format!("{whole} point {}", spelled.collect::<Vec<_>>().join(" ")), format!("{value}.{digits}")),
            (format!("{whole} dollars and {} cents", say(cents, true)), format!("${value}.{cents:02}")),
            (format!("{whole} million euros"), format!("€{value} million")),
            (format!("minus {whole}"), format!("-{value}")),
            (say_ordinal(value), format!("{value}{}", ordinal_suffix(value))),
        ];
        for (said, written) in cases {
            prop_assert!(reads(&said, &written), "{}", said);
        }
    }

    #[test]
    fn dates_and_times_read_back(
        year in 1910_u64..2000,
        month in 1_u64..=12,
        day in 1_u64..=31,
        hour in 0_u64..24,
        minute in 10_u64..60,
    ) {
        let name = nth(MONTHS, month - 1);
        let ordinal = say_ordinal(day);
        let long = format!("nineteen {}", say(year % 100, false));
        let cases = [
            (format!("{name} {ordinal} {long}"), format!("{month:02}/{day:02}/{year}")),
            (format!("the {ordinal} of {name} {}", say(year, true)), format!("{year}-{month:02}-{day:02}")),
            (format!("{} {}", say(hour, true), say(minute, false)), format!("{hour}:{minute}")),
        ];
        for (said, written) in cases {
            prop_assert!(reads(&said, &written), "{}", said);
        }
    }
}

#[test]
fn reads_numbers_as_people_say_them() {
    #[rustfmt::skip]
    let cases = [
        ("a hundred and four", "104"), ("twelve hundred", "1,200"), ("one twenty over eighty", "120/80"),
        ("nineteen oh five", "1905"), ("point five", "0.5"), ("three point twenty five", "3.25"),
        ("nineteen sixties", "1960s"), ("twenty-first", "21st"), ("eleventh", "11th"), ("five cents", "$0.05"),
        ("two and a half", "2.5"), ("three quarters", "3/4"), ("half past two", "2:30"), ("a quarter to one", "12:45"),
        ("nine oh five", "09:05"), ("ten o'clock", "10:00"), ("four point three billion dollars", "$4.3 billion"),
    ];
    for (said, written) in cases {
        assert!(reads(said, written), "{said}");
    }
    for said in ["a", "point", "five to ten", "twenty, one", "thousand million", "one and"] {
        assert_eq!(read(said), [], "{said}");
    }
}
