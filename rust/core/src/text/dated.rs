//! The rows of tables that have a date and a text.

use std::collections::BTreeMap;

use super::calendar::{Day, date_of};
use super::{Column, MalformedLines};
use crate::base::error::{option, option_set};
use crate::base::runtime::Job;
use crate::base::store::{Contents, ModelFile};
use crate::{Error, Result};

/// The day that a date means if the day, the month or the year comes first; 0 where it means none.
pub type Readings = [Day; 3];
const ORDERS: [&str; 3] = ["day", "month", "year"];
const YEAR_FIRST: usize = 2;

/// A date without the time of ISO 8601, so that the rows of one day share their reading.
pub fn day_part(date: &str) -> &str {
    let is_time = |time: &[u8]| time.iter().all(|byte| byte.is_ascii_digit() || b":.+-Z".contains(byte));
    match date.as_bytes() {
        [_, _, _, _, b'-', _, _, b'-', _, _, b'T' | b' ', b'0'..=b'2', _, b':', time @ ..]
            if is_time(time) =>
        {
            &date[..10]
        }
        _ => date,
    }
}

/// Rows from any number of files.
#[derive(Default)]
pub struct Dated {
    /// A line for each row, with `\r` for the line breaks inside its text.
    texts: String,
    /// The day of each row of the files that have ended.
    days: Vec<Day>,
    /// The readings of each row of the current file, whose order of day and month is not settled yet.
    pending: Vec<Readings>,
    /// The line of each row in its file.
    lines: Vec<u64>,
    files: Vec<SourceFile>,
}

struct SourceFile {
    name: String,
    /// Where the file's rows end in [`Dated::lines`].
    end: usize,
}

impl Dated {
    /// Rows that were read before, and come from no file.
    pub fn known<'a>(rows: impl Iterator<Item = (Day, &'a str)>) -> Self {
        let mut dated = Self::default();
        for (day, text) in rows {
            dated.texts.extend([&text.replace('\n', "\r"), "\n"]);
            dated.days.push(day);
        }
        dated
    }

    /// Adds rows of the current file, which stand on its `lines`. `read_date` gives a date's readings, or
    /// what is wrong with it.
    pub fn read<'a>(
        &mut self,
        dates: &Column,
        texts: &Column,
        lines: &[usize],
        read_date: impl Fn(&str) -> &'a std::result::Result<Readings, String>,
    ) -> MalformedLines {
        let mut faults = MalformedLines::default();
        let mut last = None;
        self.pending.reserve(lines.len());
        for ((date, text), &line) in dates.strings().zip(texts.strings()).zip(lines) {
            // Rows of one day mostly stand together.
            let readings = last
                .filter(|&(previous, _)| previous == date)
                .map_or_else(|| read_date(date), |(_, readings)| readings);
            last = Some((date, readings));
            match readings {
                Ok(readings) => {
                    if memchr::memchr(b'\n', text.as_bytes()).is_some() {
                        self.texts.push_str(&text.trim().replace("\r\n", "\r").replace('\n', "\r"));
                    } else {
                        self.texts.push_str(text.trim());
                    }
                    self.texts.push('\n');
                    self.pending.push(*readings);
                    self.lines.push(line as u64);
                }
                Err(_) if date.trim().is_empty() && text.trim().is_empty() => {}
                Err(cause) => faults.add(|| (line, cause.clone())),
            }
        }
        faults
    }

    /// Adds the rows of a file that has not ended to a message, for [`Self::absorb`].
    pub fn write<'a>(&'a self, contents: &mut Contents<'a>) {
        contents.add("texts", self.texts.as_bytes());
        contents.add("readings", &self.pending);
        contents.add("lines", &self.lines);
    }

    /// Adds rows of the current file that were read elsewhere.
    pub fn absorb(&mut self, message: &ModelFile) -> Result<()> {
        self.texts.push_str(super::valid_utf8_prefix(&message.array::<u8>("texts")?));
        self.pending.extend_from_slice(&message.array("readings")?);
        self.lines.extend_from_slice(&message.array("lines")?);
        Ok(())
    }

    /// Settles the order of day, month and year for the rows since the last call, and returns their number.
    /// Rows that come from no file have an empty `name`.
    pub fn end_file(&mut self, name: &str) -> Result<usize> {
        let pending = std::mem::take(&mut self.pending);
        let start = self.days.len();
        self.files.push(SourceFile { name: name.into(), end: self.lines.len() });
        let lines = &self.lines[self.lines.len() - pending.len()..];
        let location = |row: usize| location(name, lines[row]);
        let advice = |has_short_year: bool| {
            let (day_first, month_first) = (option_set("day_first", true), option_set("day_first", false));
            if has_short_year {
                format!("pass {day_first}, {month_first} or a {} such as %y.%m.%d", option("date_format"))
            } else {
                format!("pass {day_first} or {month_first}")
            }
        };
        // For each order, the first row that is no date in it.
        let misfits = [0, 1, 2].map(|order| pending.iter().position(|readings| readings[order] == 0));
        let fitting: Vec<usize> = (0..3).filter(|&order| misfits[order].is_none()).collect();
        let Some(&order) = fitting.first() else {
            // The order that holds longest fits every row before `row`.
            let (row, order) = misfits.into_iter().flatten().zip(0..).max().unwrap_or_default();
            let other = pending[row].iter().position(|&day| day != 0).unwrap_or_default();
            return Err(Error::Input(format!(
                "{} has the {} first, but {} the {}; mend one, or {} and skip the others",
                location(misfits[other].unwrap_or_default()),
                ORDERS[order],
                location(row),
                ORDERS[other],
                advice(order.max(other) == YEAR_FIRST)
            )));
        };
        for &other in fitting.iter().rev() {
            if let Some(row) = pending.iter().position(|readings| readings[order] != readings[other]) {
                return Err(Error::Input(format!(
                    "{}: the date may be {} or {}, and no other row settles that; {}",
                    location(row),
                    date_of(pending[row][order]),
                    date_of(pending[row][other]),
                    advice(other == YEAR_FIRST)
                )));
            }
        }
        self.days.extend(pending.iter().map(|readings| readings[order]));
        Ok(self.days.len() - start)
    }

    /// A line for each row.
    pub fn texts(&self) -> &str {
        &self.texts
    }

    /// The day of each row, once its file has ended.
    pub fn days(&self) -> &[Day] {
        &self.days
    }

    /// Warns of outliers: the few rows that are further from the others than those are from each other, and
    /// over a year.
    pub fn warn_of_outliers(&self, job: &Job) {
        let mut rows: BTreeMap<Day, usize> = BTreeMap::new();
        self.days.chunk_by(PartialEq::eq).for_each(|same| *rows.entry(same[0]).or_default() += same.len());
        let max_outliers = (self.days.len() / 100).max(usize::from(self.days.len() > 2));
        let first_inlier = |mut rows: &mut dyn Iterator<Item = (&Day, &usize)>| {
            let mut passed = 0;
            (&mut rows)
                .find(|(_, count)| {
                    passed += *count;
                    passed > max_outliers
                })
                .map_or(0, |(&day, _)| day)
        };
        let mut low = first_inlier(&mut rows.iter());
        let mut high = first_inlier(&mut rows.iter().rev());
        let gap = high.saturating_sub(low).max(366);
        while let Some((&day, _)) = rows.range(low.saturating_sub(gap)..low).next() {
            low = day;
        }
        while let Some((&day, _)) = rows.range(high + 1..=high + gap).next_back() {
            high = day;
        }
        let days = &self.days[self.days.len().saturating_sub(self.lines.len())..];
        let mut strays = (0..days.len()).filter(|&row| !(low..=high).contains(&days[row]));
        if let Some(row) = strays.next() {
            let name = self.files.iter().find(|file| row < file.end).map_or("", |file| &file.name);
            job.warn(format!(
                "{}: {} is far from the other dates, {} to {}; {} such row(s) are kept in periods of their own",
                location(name, self.lines[row]),
                date_of(days[row]),
                date_of(low),
                date_of(high),
                strays.count() + 1
            ));
        }
    }
}

fn location(name: &str, line: u64) -> String {
    if name.is_empty() { format!("row {line}") } else { format!("{name}, line {line}") }
}
