//! Days of the Gregorian calendar, and the ways in which people write them.

/// A day from the year 1 to 9999. The first is number 1, and a Monday, as in Python's `toordinal`.
pub type Day = u32;

/// 9999-12-31.
pub const LAST_DAY: Day = 3_652_059;
const UNIX_EPOCH: Day = 719_163;
const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];
const WEEKDAYS: [&str; 7] = ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"];

/// The days before the first of `month`, which may be 13.
fn days_before(year: u32, month: u32) -> u32 {
    // Years that start in March have their leap day last.
    let (year, month) = if month > 2 { (year, month - 3) } else { (year - 1, month + 9) };
    365 * year + year / 4 - year / 100 + year / 400 + (153 * month + 2) / 5 - 306
}

/// The day, if the calendar has it.
pub fn day_of(year: u32, month: u32, day: u32) -> Option<Day> {
    let valid = (1..=9999).contains(&year) && (1..=12).contains(&month) && (1..=31).contains(&day);
    valid.then(|| days_before(year, month) + day).filter(|&found| found <= days_before(year, month + 1))
}

/// The year, the month and the day of the month.
pub fn civil(day: Day) -> [u32; 3] {
    let day = day.clamp(1, LAST_DAY);
    let year = (day / 366 + 1..10_000).take_while(|&year| days_before(year, 1) < day).last().unwrap_or(1);
    let month = (1..=12).rfind(|&month| days_before(year, month) < day).unwrap_or(1);
    [year, month, day - days_before(year, month)]
}

/// As in `2006-05-14`.
pub fn iso(day: Day) -> String {
    let [year, month, day] = civil(day);
    format!("{year:04}-{month:02}-{day:02}")
}

/// The day that `written` means if days come before months, and if they come after; 0 where it means none.
///
/// A time and a zone are passed over, so the day is the writer's own. Unix time is in UTC.
pub fn read_date(written: &str) -> [Day; 2] {
    let written = written.trim_matches(|sign: char| sign.is_whitespace() || matches!(sign, '"' | '\''));
    let (digits, rest) = split_digits(written);
    let fraction = rest.strip_prefix('.').is_some_and(|rest| split_digits(rest).1.is_empty());
    if digits.len() < 8 {
        return spelled(written).unwrap_or_default();
    }
    let compact = || day_of(number(&digits[..4]), number(&digits[4..6]), number(&digits[6..8]));
    let unix = |places: usize| {
        Some(UNIX_EPOCH + (digits[..digits.len() - places].parse::<u64>().ok()? / 86_400) as Day)
    };
    let found = match digits.len() {
        8 if rest.starts_with(['T', ' ']) => compact(),
        _ if !(rest.is_empty() || fraction) => None,
        8 | 14 => compact(),
        9 | 10 => unix(0),
        12 => compact().filter(|_| matches!(&digits[..2], "19" | "20")).or_else(|| unix(3)),
        13 => unix(3),
        15 | 16 => unix(6),
        18 | 19 => unix(9),
        _ => None,
    };
    [found.unwrap_or(0); 2]
}

fn split_digits(text: &str) -> (&str, &str) {
    text.split_at(text.bytes().take_while(u8::is_ascii_digit).count())
}

fn number(digits: &str) -> u32 {
    digits.parse().unwrap_or(0)
}

/// Which of `names` starts with `word`, if that has three letters or more.
fn named(names: &[&str], word: &str) -> Option<u32> {
    let starts = |name: &&str| name.get(..word.len()).is_some_and(|start| start.eq_ignore_ascii_case(word));
    names.iter().position(starts).filter(|_| word.len() >= 3).map(|at| at as u32 + 1)
}

/// Three numbers, or two and the name of a month.
fn spelled(mut rest: &str) -> Option<[Day; 2]> {
    let (mut numbers, mut count, mut month, mut timed) = ([""; 3], 0, None, false);
    let whole = rest;
    while let Some(first) = rest.chars().next() {
        let before = whole[..whole.len() - rest.len()].chars().next_back();
        let complete = count + usize::from(month.is_some()) == 3;
        if first.is_ascii_digit() {
            let (digits, after) = split_digits(rest);
            rest = after;
            if after.starts_with(':') || complete {
                // After the date, only a time may follow.
                timed |= before == Some('T');
                let hour = after.starts_with([':', '.', 'h']) || timed || is_half_day(after.trim_start());
                timed = (hour && (timed || number(digits) <= 24)).then_some(true)?;
                rest =
                    after.trim_start_matches(|sign: char| sign.is_ascii_digit() || matches!(sign, ':' | '.'));
            } else {
                *numbers.get_mut(count)? = digits;
                count += 1;
            }
        } else if first.is_ascii_alphabetic() {
            let word;
            (word, rest) = rest.split_at(rest.bytes().take_while(u8::is_ascii_alphabetic).count());
            let filler = ["t", "z", "st", "nd", "rd", "th", "of", "at"]
                .iter()
                .any(|own| own.eq_ignore_ascii_case(word));
            if !(filler
                || timed && (complete || named(&MONTHS, word).is_none())
                || named(&WEEKDAYS, word).is_some())
            {
                month.replace(named(&MONTHS, word)?).is_none().then_some(())?;
            }
        } else {
            rest = &rest[first.len_utf8()..];
            let offset = matches!(first, '+' | '-') && (complete || timed && before == Some(' '));
            if offset && rest.get(2..3).is_none_or(|next| next == ":" || timed) {
                rest = rest.trim_start_matches(|sign: char| sign.is_ascii_digit() || sign == ':');
            } else if first.is_alphabetic() && !"年月日년월일".contains(first) {
                return None;
            }
        }
    }
    let year = |digits: &str| match (digits.len(), number(digits)) {
        (4, year) => year,
        (2, year) => year + if year < 69 { 2000 } else { 1900 },
        _ => 0,
    };
    let found = match (month, &numbers[..count]) {
        (Some(month), &[first, day]) if first.len() == 4 => [day_of(year(first), month, number(day)); 2],
        (Some(month), &[day, last]) => [day_of(year(last), month, number(day)); 2],
        (None, &[first, month, day]) if first.len() == 4 => {
            [day_of(year(first), number(month), number(day)); 2]
        }
        (None, &[a, b, last]) => {
            [(b, a), (a, b)].map(|(month, day)| day_of(year(last), number(month), number(day)))
        }
        _ => return None,
    };
    Some(found.map(|day| day.unwrap_or(0)))
}

fn is_half_day(text: &str) -> bool {
    text.get(..2).is_some_and(|start| ["am", "pm"].iter().any(|own| own.eq_ignore_ascii_case(start)))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn days_follow_each_other() {
        let all = (1..=9999)
            .flat_map(|year| (1..=12).flat_map(move |month| (1..=31).map(move |day| [year, month, day])));
        let mut next = 1;
        for (parts, day) in all.filter_map(|parts| Some((parts, day_of(parts[0], parts[1], parts[2])?))) {
            assert_eq!((day, civil(day)), (next, parts));
            next += 1;
        }
        assert_eq!((next - 1, iso(UNIX_EPOCH).as_str()), (LAST_DAY, "1970-01-01"));
    }

    proptest! {
        #![proptest_config(crate::testing::seeded(2000))]

        #[test]
        fn any_text_gives_a_day_or_none(text in "([0-9]{1,5}|[-+./: Té年]|May|pm){0,9}") {
            prop_assert!(read_date(&text).iter().all(|&day| day <= LAST_DAY));
        }
    }
}
