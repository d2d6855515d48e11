//! Days of the Gregorian calendar.

use chrono::{Datelike, NaiveDate};

/// A day from the year 1 to 9999. The first is number 1, and a Monday, as in Python's `toordinal`.
pub type Day = u32;

/// 9999-12-31.
pub const LAST_DAY: Day = 3_652_059;

/// The first day of a month, if that is from the year 1 to 9999.
pub fn first_of_month(year: u32, month: u32) -> Option<Day> {
    let date = NaiveDate::from_ymd_opt(year.try_into().ok()?, month, 1)?;
    Day::try_from(date.num_days_from_ce()).ok().filter(|day| (1..=LAST_DAY).contains(day))
}

/// The date of `day`, or of the nearest day in the calendar's range. It is displayed as in `2006-05-14`.
pub fn date_of(day: Day) -> NaiveDate {
    NaiveDate::from_num_days_from_ce_opt(day.clamp(1, LAST_DAY) as i32).unwrap_or_default()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn days_are_numbered_as_in_python() {
        let dates = [0, 1, 719_163, LAST_DAY].map(|day| date_of(day).to_string());
        assert_eq!(dates, ["0001-01-01", "0001-01-01", "1970-01-01", "9999-12-31"]);
        assert_eq!(first_of_month(1970, 1), Some(719_163));
        assert_eq!(
            [(0, 12), (10_000, 1), (1970, 13)].map(|(year, month)| first_of_month(year, month)),
            [None; 3]
        );
    }
}
