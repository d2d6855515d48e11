//! Days of the Gregorian calendar.

/// A day from the year 1 to 9999. The first is number 1, and a Monday, as in Python's `toordinal`.
pub type Day = u32;

/// 9999-12-31.
pub const LAST_DAY: Day = 3_652_059;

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

#[cfg(test)]
mod tests {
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
        assert_eq!((next - 1, iso(719_163).as_str()), (LAST_DAY, "1970-01-01"));
    }
}
