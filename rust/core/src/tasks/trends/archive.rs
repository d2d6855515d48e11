//! The texts of a model by period, in an order that does not depend on how they were read.

use std::ops::Range;

use crate::base::runtime::parallel;
use crate::base::runtime::parallel::prelude::*;
use foldhash::HashSet;

use super::floods::{is_flood, may_be_typed};
use super::read::TextReader;
use super::{Period, TrendsOptions};
use crate::base::error::option;
use crate::base::ragged::Rows;
use crate::base::runtime::{Job, prefix_sums, sort_by, split_lengths};
use crate::base::store::{Array, Contents, Element, ModelFile};
use crate::text::calendar::{Day, LAST_DAY};
use crate::text::{Dated, END, Lines, Vocabulary, WordId, frequencies};
use crate::{Error, Result};

/// The texts, grouped by period. A period is known by its index among those that have text.
pub struct Archive {
    pub period: Period,
    /// The words, by falling frequency.
    pub vocabulary: Vocabulary,
    /// The words of each text, with [`END`] after each sentence.
    pub words: Rows<WordId>,
    /// The [`Period::number`] of each period.
    pub numbers: Array<u32>,
    /// The first text of each period, and then the number of texts.
    firsts: Array<u32>,
    /// The day of each text.
    days: Array<Day>,
    bytes: Array<u8>,
    /// Where each text starts in `bytes`, and where the last ends.
    offsets: Array<u64>,
    /// The duplicates that were left out, but would count if more texts made them a flood.
    left_out: Array<Duplicates>,
}

/// The number of further copies of one text.
#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
struct Duplicates {
    text: u32,
    copies: u32,
}

impl Element for Duplicates {
    const DTYPE: safetensors::Dtype = u32::DTYPE;
}

/// Sorts the rows by period, with the rows that have the same words next to each other.
#[derive(Clone, Copy)]
struct Key {
    /// The [`Period::number`].
    period: u32,
    /// The hash of the row's words.
    hash: u64,
    row: u32,
}

struct Row<'a> {
    day: Day,
    text: &'a str,
    words: &'a [WordId],
}

impl Row<'_> {
    fn plain_words(&self) -> impl Iterator<Item = &WordId> {
        self.words.iter().filter(|&&id| id != END)
    }

    fn may_be_typed(&self) -> bool {
        may_be_typed(self.text, self.plain_words().count())
    }
}

/// Leaves one of the rows of a period that have the same words: the earliest that may have been typed, or else the
/// earliest. If those words are a flood in any period, it stays once for each typed row in every period, so that the
/// periods compare. Returns the new order and [`Archive::left_out`], and corrects the words' `frequencies`.
fn merge_duplicates(order: &[Key], rows: &[Row], frequencies: &mut [u64]) -> (Vec<Key>, Vec<Duplicates>) {
    let row = |key: &Key| &rows[key.row as usize];
    let are_alike = |a: &Key, b: &Key| {
        (a.period, a.hash) == (b.period, b.hash) && row(a).plain_words().eq(row(b).plain_words())
    };
    let typed = |duplicates: &[Key]| duplicates.iter().filter(|key| row(key).may_be_typed()).count();
    let mut floods = HashSet::default();
    for period in order.chunk_by(|a, b| a.period == b.period) {
        let distinct = period.chunk_by(|a, b| a.hash == b.hash).count();
        for duplicates in period.chunk_by(|a, b| a.hash == b.hash).filter(|duplicates| duplicates.len() > 1) {
            if is_flood(typed(duplicates), row(&duplicates[0]).plain_words().count(), distinct) {
                floods.insert(duplicates[0].hash);
            }
        }
    }
    let mut kept = Vec::with_capacity(order.len());
    let mut left_out = Vec::new();
    for duplicates in order.chunk_by(are_alike) {
        if let [only] = duplicates {
            kept.push(*only);
            continue;
        }
        let first = duplicates.iter().find(|key| row(key).may_be_typed()).unwrap_or(&duplicates[0]);
        let typed = typed(duplicates);
        let times = if floods.contains(&first.hash) { typed.max(1) } else { 1 };
        left_out.extend(
            (typed > times).then(|| Duplicates { text: kept.len() as u32, copies: (typed - times) as u32 }),
        );
        kept.extend(std::iter::repeat_n(first, times));
        row(first).words.iter().for_each(|&id| frequencies[id as usize] += times as u64);
        duplicates.iter().flat_map(|key| row(key).words).for_each(|&id| frequencies[id as usize] -= 1);
    }
    (kept, left_out)
}

impl Archive {
    /// Sorts the rows and merges their duplicates. Also returns how often each word occurs, and how many rows
    /// have no word.
    pub fn new(
        dated: &Dated,
        reader: &TextReader,
        options: &TrendsOptions,
        job: &Job,
    ) -> Result<(Self, Vec<u64>, usize)> {
        let count = u32::try_from(dated.days().len())
            .map_err(|_| Error::Input("there are over 4 billion rows".into()))?;
        let mut rows = Vec::with_capacity(count as usize);
        let mut order = Vec::with_capacity(count as usize);
        let (mut last_day, mut period) = (0, 0);
        let lists = reader.pieces.iter().flat_map(|piece| piece.words.lists().zip(&piece.hashes));
        for ((&day, text), (words, &hash)) in dated.days().iter().zip(Lines::Joined(dated.texts())).zip(lists)
        {
            if last_day != day {
                (last_day, period) = (day, options.period.number(day));
            }
            if !words.is_empty() {
                order.push(Key { period, hash, row: rows.len() as u32 });
                rows.push(Row { day, text, words });
            }
        }
        if rows.is_empty() {
            return Err(Error::Input(format!(
                "there is no text to train on: no row has a word; is that the right {}?",
                option("text_column")
            )));
        }
        let row = |key: &Key| &rows[key.row as usize];
        let content = |key: &Key| (row(key).day, row(key).text);
        sort_by(
            &mut order,
            |a, b| (a.period, a.hash).cmp(&(b.period, b.hash)).then_with(|| content(a).cmp(&content(b))),
            job,
        )?;
        let pieces: Vec<&[WordId]> = reader.pieces.iter().map(|piece| &piece.words.items[..]).collect();
        let mut frequencies = frequencies(&pieces, reader.words.size(), job)?;
        let (order, left_out) = if options.keep_duplicates {
            (order, Vec::new())
        } else {
            merge_duplicates(&order, &rows, &mut frequencies)
        };
        let words = || {
            let mut ranked = reader.words.ranked(|id| frequencies[id as usize]);
            ranked.retain(|&id| frequencies[id as usize] > 0);
            let (vocabulary, new_ids) = reader.words.finish(&ranked);
            let words = concatenate(&order, |key| row(key).words, |id| new_ids[id as usize], job);
            (ranked, vocabulary, words)
        };
        let texts = || concatenate(&order, |key| row(key).text.as_bytes(), |byte| byte, job);
        let ((ranked, vocabulary, words), texts) = parallel::join(words, texts);
        let (words, starts) = words?;
        let (bytes, offsets) = texts?;
        let periods = || order.chunk_by(|a, b| a.period == b.period);
        let archive = Self {
            period: options.period,
            vocabulary,
            words: Rows::between(words, &starts)?,
            numbers: periods().map(|keys| keys[0].period).collect::<Vec<_>>().into(),
            firsts: prefix_sums(periods().map(|keys| keys.len() as u32)).into(),
            days: order.iter().map(|key| row(key).day).collect::<Vec<_>>().into(),
            bytes,
            offsets: offsets.into(),
            left_out: left_out.into(),
        };
        let markers = std::iter::repeat_n(0, archive.vocabulary.size() - ranked.len());
        let frequencies = markers.chain(ranked.iter().map(|&id| frequencies[id as usize])).collect();
        Ok((archive, frequencies, count as usize - rows.len()))
    }

    /// The number of texts.
    pub fn size(&self) -> usize {
        self.days.len()
    }

    /// The number of periods.
    pub fn periods(&self) -> usize {
        self.numbers.len()
    }

    /// The texts of a period.
    pub fn texts(&self, period: usize) -> Range<usize> {
        self.firsts[period] as usize..self.firsts[period + 1] as usize
    }

    /// The first day of a period.
    pub fn start(&self, period: usize) -> Day {
        self.period.start(self.numbers[period])
    }

    /// A text as it was read, with `\r` for its line breaks, and its day.
    pub fn text(&self, index: usize) -> (Day, &str) {
        let bytes = self.bytes.get(self.offsets[index] as usize..self.offsets[index + 1] as usize);
        (self.days[index].clamp(1, LAST_DAY), crate::text::valid_utf8_prefix(bytes.unwrap_or_default()))
    }

    /// The texts, with a copy for each duplicate that could yet become part of a flood.
    pub fn rows(&self) -> impl Iterator<Item = (Day, &str)> {
        let copies = self
            .left_out
            .iter()
            .flat_map(|&Duplicates { text, copies }| std::iter::repeat_n(text as usize, copies as usize));
        (0..self.size()).chain(copies).map(|text| self.text(text))
    }

    /// The number of copies that [`Self::rows`] adds.
    pub fn copies(&self) -> usize {
        self.left_out.iter().map(|duplicates| duplicates.copies as usize).sum()
    }

    pub fn write<'a>(&'a self, contents: &mut Contents<'a>) {
        self.vocabulary.write(contents);
        self.words.write("texts.words", contents);
        contents.add("texts.days", &self.days);
        contents.add("texts.bytes", &self.bytes);
        contents.add("texts.offsets", &self.offsets);
        if !self.left_out.is_empty() {
            contents.add("texts.left_out", &self.left_out);
        }
        contents.add("periods.numbers", &self.numbers);
        contents.add("periods.firsts", &self.firsts);
    }

    pub fn read(file: &ModelFile, period: Period) -> Result<Self> {
        let archive = Self {
            period,
            vocabulary: Vocabulary::read(file)?,
            words: Rows::read("texts.words", file)?,
            numbers: file.array("periods.numbers")?,
            firsts: file.array("periods.firsts")?,
            days: file.array("texts.days")?,
            bytes: file.array("texts.bytes")?,
            offsets: file.array("texts.offsets")?,
            left_out: file.array("texts.left_out").unwrap_or_else(|_| Vec::new().into()),
        };
        let is_consistent = archive.periods() > 0
            && [archive.offsets.len(), archive.words.size() + 1] == [archive.size() + 1; 2]
            && archive.firsts.len() == archive.periods() + 1
            && archive.firsts.is_sorted()
            && archive.left_out.iter().all(|duplicates| (duplicates.text as usize) < archive.size())
            && archive.firsts[archive.periods()] as usize == archive.size()
            && archive.numbers.is_sorted_by(|a, b| a < b)
            && archive.numbers[archive.periods() - 1] <= LAST_DAY;
        if is_consistent { Ok(archive) } else { Err(Error::damaged("its texts and periods do not agree")) }
    }
}

/// Concatenates the `list` of each of `keys`, with `change` applied to each item. Also returns where each list
/// starts, and where the last ends.
fn concatenate<'a, K: Sync, T: Element>(
    keys: &[K],
    list: impl Fn(&K) -> &'a [T] + Sync,
    change: impl Fn(T) -> T + Sync,
    job: &Job,
) -> Result<(Array<T>, Vec<u64>)> {
    const TEXTS_PER_PIECE: usize = 4096;
    let starts = prefix_sums(keys.iter().map(|key| list(key).len() as u64));
    let mut items = job.buffer(starts[keys.len()] as usize)?;
    let lengths = (0..keys.len())
        .step_by(TEXTS_PER_PIECE)
        .map(|first| (starts[keys.len().min(first + TEXTS_PER_PIECE)] - starts[first]) as usize);
    split_lengths(&mut items, lengths).into_par_iter().zip(keys.par_chunks(TEXTS_PER_PIECE)).try_for_each(
        |(mut unfilled, keys)| {
            for source in keys.iter().map(&list) {
                let new = unfilled.split_off_mut(..source.len()).unwrap_or_default();
                new.iter_mut().zip(source).for_each(|(new, &old)| *new = change(old));
            }
            job.check()
        },
    )?;
    Ok((items.into(), starts))
}
