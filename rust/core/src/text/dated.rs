//! The rows of tables that have a date and a text.

use std::collections::BTreeMap;

use rayon::prelude::*;
use serde::Deserialize;

use super::calendar::{Day, iso, read_date};
use super::{Block, Faults, Lines, count_lines};
use crate::run::Job;
use crate::store::{Contents, ModelFile};
use crate::{Error, Result};

/// How to read lines of cells between tabs.
#[derive(Deserialize)]
pub struct DatedLayout {
    /// The column of the date, from 0.
    pub date: usize,
    /// Those of the text.
    pub text: Vec<usize>,
    /// The number of columns.
    pub width: usize,
    /// What the header has above the dates. Files that were joined repeat it.
    pub name: Option<String>,
    /// Whether `01/02/2020` is in February. By default the whole file decides.
    pub day_first: Option<bool>,
}

/// Rows from any number of files.
#[derive(Default)]
pub struct Dated {
    /// A line for each row, with `\r` for the line breaks inside its text.
    texts: String,
    /// For the rows of the files that have ended.
    days: Vec<Day>,
    /// Both readings for each of the others.
    open: Vec<[Day; 2]>,
    /// The line of each row in its file.
    lines: Vec<u64>,
    /// Each file's name, and where its rows end.
    files: Vec<(String, usize)>,
}

#[derive(Default)]
struct Piece {
    texts: String,
    readings: Vec<[Day; 2]>,
    lines: Vec<u64>,
    faults: Faults,
}

impl DatedLayout {
    /// Leaves the cells of `line` in `cells`. A row that is blank or a header has no date.
    fn split<'a>(
        &self,
        line: &'a str,
        cells: &mut Vec<&'a str>,
    ) -> std::result::Result<Option<&'a str>, String> {
        cells.clear();
        let mut rest = line;
        for _ in 1..self.width {
            let end = memchr::memchr(b'\t', rest.as_bytes()).unwrap_or(rest.len());
            cells.push(&rest[..end]);
            rest = rest.get(end + 1..).unwrap_or_default();
        }
        // A tab in the last column's text can be nothing else.
        if self.text.last() != Some(&(self.width - 1)) && rest.trim_end().contains('\t') {
            return Err(format!(
                "the row has {} cells, not {}",
                line.trim_end().split('\t').count(),
                self.width
            ));
        }
        cells.push(rest);
        let date = cells[self.date].trim();
        Ok(Some(date)
            .filter(|_| self.name.as_deref() != Some(date) && !(date.is_empty() && line.trim().is_empty())))
    }

    fn readings(&self, date: &str) -> std::result::Result<[Day; 2], String> {
        let both = read_date(date);
        let shown = || date.chars().take(40).collect::<String>();
        match self.day_first.map_or(both, |day_first| [both[usize::from(!day_first)]; 2]) {
            [0, 0] if date.is_empty() => Err("the row has no date".into()),
            [0, 0] if ["nan", "NaT", "<NA>"].contains(&date) => Err("the date is missing".into()),
            [0, 0]
                if date
                    .split('.')
                    .next()
                    .is_some_and(|whole| whole.len() == 5 && whole.parse::<u32>().is_ok()) =>
            {
                Err(format!(
                    "{:?} is not a date, unless a spreadsheet's; give that column a date format",
                    shown()
                ))
            }
            [0, 0] if both == [0, 0] => Err(format!("{:?} is not a date such as 2006-05-14", shown())),
            [0, 0] => Err(format!(
                "{:?} is no date with the {} first",
                shown(),
                if both[0] == 0 { "day" } else { "month" }
            )),
            found => Ok(found),
        }
    }

    fn read(&self, text: &str, number: impl Fn(usize) -> usize) -> Piece {
        let mut piece = Piece { texts: String::with_capacity(text.len()), ..Piece::default() };
        let (mut cells, mut last) = (Vec::new(), None);
        for (index, line) in Lines::Joined(text).enumerate() {
            let found = self.split(line, &mut cells).and_then(|date| match (date, last) {
                (None, _) => Ok(None),
                (Some(date), Some((same, _))) if date == same => Ok(last),
                (Some(date), _) => Ok(Some((date, self.readings(date)?))),
            });
            match found {
                Ok(None) => {}
                Ok(Some((date, readings))) => {
                    last = Some((date, readings));
                    for (place, &column) in self.text.iter().enumerate() {
                        piece.texts.push_str(cells[column].trim());
                        piece.texts.push(if place + 1 < self.text.len() { '\r' } else { '\n' });
                    }
                    piece.readings.push(readings);
                    piece.lines.push(number(index) as u64);
                }
                Err(cause) => piece.faults.add(|| (number(index), cause)),
            }
        }
        piece
    }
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

    /// Adds rows of the current file. `numbers` are their lines in it, if the block's own are not.
    pub fn read(&mut self, block: &Block, layout: &DatedLayout, numbers: &[usize]) -> Result<Faults> {
        if layout.text.is_empty() || layout.text.iter().chain([&layout.date]).any(|&at| at >= layout.width) {
            return Err(Error::Option("the table lacks a column that is asked for".into()));
        }
        let mut first = 0;
        let placed = super::block::pieces(block.text).map(|piece| {
            let start = first;
            first += count_lines(piece.as_bytes());
            (piece, start)
        });
        let number = |index: usize| numbers.get(index).copied().unwrap_or(block.first_line + index);
        let read = |(piece, start): (&str, usize)| layout.read(piece, |index| number(start + index));
        let mut faults = Faults::default();
        self.texts.reserve(block.text.len());
        for piece in placed.collect::<Vec<_>>().into_par_iter().map(read).collect::<Vec<_>>() {
            self.texts.push_str(&piece.texts);
            self.open.extend(piece.readings);
            self.lines.extend(piece.lines);
            faults.extend(piece.faults);
        }
        Ok(faults)
    }

    /// Adds the rows of a file that has not ended to a message, for [`Self::absorb`].
    pub fn write<'a>(&'a self, contents: &mut Contents<'a>) {
        contents.add("texts", self.texts.as_bytes());
        contents.add("readings", &self.open);
        contents.add("lines", &self.lines);
    }

    /// Adds rows of the current file that were read elsewhere.
    pub fn absorb(&mut self, message: &ModelFile) -> Result<()> {
        self.texts.push_str(super::valid_start(&message.array::<u8>("texts")?));
        self.open.extend_from_slice(&message.array("readings")?);
        self.lines.extend_from_slice(&message.array("lines")?);
        Ok(())
    }

    /// Settles the order of day and month for the rows since the last call, and returns their number.
    /// Rows that come from no file have an empty `name`.
    pub fn end_file(&mut self, name: &str) -> Result<usize> {
        let (open, start) = (std::mem::take(&mut self.open), self.days.len());
        self.files.push((name.into(), self.lines.len()));
        let lines = &self.lines[self.lines.len() - open.len()..];
        let place = |row: usize| place(name, lines[row]);
        let advice = if name.is_empty() {
            "pass day_first=True or False"
        } else {
            "pass --day-first or --month-first"
        };
        let side = match [0, 1].map(|side| open.iter().position(|both| both[side] == 0)) {
            [Some(month), Some(day)] => {
                let (first, second) = (place(day), place(month));
                return Err(Error::Input(format!(
                    "{first} has the day first, but {second} the month; mend one, or {advice}"
                )));
            }
            [Some(_), None] => 1,
            [None, Some(_)] => 0,
            [None, None] => match open.iter().position(|both| both[0] != both[1]) {
                None => 0,
                Some(row) => {
                    let [first, second] = open[row].map(iso);
                    return Err(Error::Input(format!(
                        "{}: the date may be {first} or {second}, and no other row settles that; {advice}",
                        place(row)
                    )));
                }
            },
        };
        self.days.extend(open.iter().map(|both| both[side]));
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

    /// Warns of the few rows that are further from the others than those are from each other, and over a year.
    pub fn notice_strays(&self, job: &Job) {
        let mut rows: BTreeMap<Day, usize> = BTreeMap::new();
        self.days.chunk_by(PartialEq::eq).for_each(|same| *rows.entry(same[0]).or_default() += same.len());
        let few = (self.days.len() / 100).max(usize::from(self.days.len() > 2));
        let inner = |mut rows: &mut dyn Iterator<Item = (&Day, &usize)>| {
            let mut passed = 0;
            (&mut rows)
                .find(|(_, count)| {
                    passed += *count;
                    passed > few
                })
                .map_or(0, |(&day, _)| day)
        };
        let (mut low, mut high) = (inner(&mut rows.iter()), inner(&mut rows.iter().rev()));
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
            let name = self.files.iter().find(|file| row < file.1).map_or("", |file| &file.0);
            job.warn(format!(
                "{}: {} is far from the other dates, {} to {}; {} such row(s) are kept in periods of their own",
                place(name, self.lines[row]),
                iso(days[row]),
                iso(low),
                iso(high),
                strays.count() + 1
            ));
        }
    }
}

fn place(name: &str, line: u64) -> String {
    if name.is_empty() { format!("row {line}") } else { format!("{name}, line {line}") }
}
