//! In how many texts of each period a word or a pair occurs.
//!
//! The places of each word are listed first. A pair is then counted from the places of its rarer word, in an
//! array over the commoner ones, so that nothing is hashed and no pair is held unless it is kept.

use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;

use rayon::prelude::*;

use super::archive::{Archive, running};
use crate::ragged::{Ragged, Rows};
use crate::run::cpu::prefetch;
use crate::run::{Job, Spares, atomic};
use crate::store::{Array, Contents, ModelFile};
use crate::text::{END, WordId};
use crate::{Error, Result};

/// The places in one piece of parallel work, unless one word has more.
const PLACES: usize = 1 << 15;

/// Two words, in the order that they mostly have.
pub type Pair = [WordId; 2];

/// The same for both orders.
pub fn key([a, b]: Pair) -> u64 {
    u64::from(a.max(b)) << 32 | u64::from(a.min(b))
}

/// The periods in which something occurs, each with the number of its texts up to and with that one.
#[derive(Clone, Copy)]
pub struct Series<'a>(pub &'a [[u32; 2]]);

impl Series<'_> {
    /// The texts in these periods.
    pub fn sum(self, periods: Range<usize>) -> u64 {
        let before = |end: usize| {
            self.0[..self.0.partition_point(|own| (own[0] as usize) < end)].last().map_or(0, |own| own[1])
        };
        before(periods.end).saturating_sub(before(periods.start)).into()
    }

    /// The texts in one period.
    pub fn at(self, period: usize) -> u64 {
        self.sum(period..period + 1)
    }

    /// Each period, with its own texts.
    pub fn counts(self) -> impl Iterator<Item = (usize, u32)> {
        self.0.iter().scan(0, |before, &[period, sum]| {
            Some((period as usize, sum.saturating_sub(std::mem::replace(before, sum))))
        })
    }
}

/// Adds one text to the series that starts at `first` in `series`.
#[inline]
pub fn add_text(series: &mut Vec<[u32; 2]>, first: usize, period: u32) {
    match series[first..].last_mut() {
        Some(last) if last[0] == period => last[1] += 1,
        last => {
            let sum = last.map_or(1, |last| last[1] + 1);
            series.push([period, sum]);
        }
    }
}

/// What makes two words of a text a pair.
#[derive(Clone, Copy)]
pub struct Pairing<'a> {
    pub window: usize,
    /// For each word, 1 unless it is a stop word.
    pub paired: &'a [u8],
}

impl Pairing<'_> {
    #[inline(always)]
    pub fn has(self, word: WordId) -> bool {
        self.paired.get(word as usize).is_some_and(|&flag| flag != 0)
    }

    /// Calls `take` with the pairs of a text as they stand, repeats too.
    #[inline]
    pub fn each(self, words: &[WordId], mut take: impl FnMut(Pair)) {
        for (at, &first) in words.iter().enumerate().filter(|&(_, &word)| self.has(word)) {
            let near = words[at + 1..].iter().take(self.window).take_while(|&&word| word != END);
            near.filter(|&&word| word != first && self.has(word)).for_each(|&second| take([first, second]));
        }
    }
}

/// The series of every word, and of the pairs that are common enough in some period.
pub struct Counts {
    words: Rows<[u32; 2]>,
    /// In the order of their keys.
    pub pairs: Array<Pair>,
    series: Rows<[u32; 2]>,
    /// The sum of all words' counts before each period, and after the last.
    sizes: Array<u64>,
}

/// What is known of the pair of some word with the one that is being counted.
#[derive(Clone, Copy, Default)]
struct Cell {
    /// Of its last text and period, plus one.
    text: u32,
    period: u32,
    /// Its texts in that period, and the most in any.
    count: u32,
    most: u32,
    /// The number of its periods, and then where the next is written.
    periods: u32,
    /// How much more often that word is first.
    lead: i32,
}

#[derive(Default)]
struct Part {
    words: Ragged<[u32; 2]>,
    pairs: Vec<Pair>,
    series: Ragged<[u32; 2]>,
}

struct Counter<'a> {
    words: &'a [WordId],
    /// That of each text.
    periods: &'a [u32],
    pairing: Pairing<'a>,
    least: u32,
    cells: Vec<Cell>,
    near: Vec<[u32; 2]>,
    /// The other word and the period, for each text of each pair.
    seen: Vec<[u32; 2]>,
    others: Vec<WordId>,
}

impl Counter<'_> {
    /// `places` has the index in `words` and the text of each occurrence, and `ahead` some later ones.
    fn count(&mut self, word: WordId, places: &[[u32; 2]], ahead: &[[u32; 2]], part: &mut Part) {
        let (first, mut last) = (part.words.items.len(), u32::MAX);
        for (index, &[place, text]) in places.iter().enumerate() {
            if let Some(&[place, text]) = ahead.get(index) {
                prefetch(self.words, place.saturating_sub(4) as usize);
                prefetch(self.words, place as usize + 4);
                prefetch(self.periods, text as usize);
            }
            let period = self.periods[text as usize];
            if std::mem::replace(&mut last, text) != text {
                add_text(&mut part.words.items, first, period);
            }
            let found = self.look_around(word, place as usize);
            for &[other, leads] in &self.near[..found] {
                let cell = &mut self.cells[other as usize];
                cell.lead = cell.lead.saturating_add(2 * leads as i32 - 1);
                if cell.text != text + 1 {
                    if cell.text == 0 {
                        self.others.push(other);
                    }
                    let same = cell.period == period + 1;
                    cell.count = if same { cell.count + 1 } else { 1 };
                    (cell.text, cell.period) = (text + 1, period + 1);
                    (cell.most, cell.periods) = (cell.most.max(cell.count), cell.periods + u32::from(!same));
                    self.seen.push([other, period]);
                }
            }
        }
        part.words.close();
        self.keep(word, part);
    }

    /// Lists the commoner words around a place, each with whether it comes first. No branch depends on them.
    #[inline(always)]
    fn look_around(&mut self, word: WordId, place: usize) -> usize {
        let mut found = 0;
        for (leads, step) in [(1, -1), (0, 1)] {
            let mut within = true;
            for distance in 1..=self.pairing.window as isize {
                let other =
                    self.words.get(place.wrapping_add_signed(step * distance)).copied().unwrap_or(END);
                within &= other != END;
                self.near[found] = [other, leads];
                found += usize::from(within & (other < word) & self.pairing.has(other));
            }
        }
        found
    }

    /// Writes the pairs that are common enough, and clears the cells.
    fn keep(&mut self, word: WordId, part: &mut Part) {
        let (cells, least) = (&mut self.cells, self.least);
        self.others.retain(|&other| {
            let kept = cells[other as usize].most >= least;
            if !kept {
                cells[other as usize] = Cell::default();
            }
            kept
        });
        self.others.sort_unstable();
        let start = part.series.items.len();
        for &other in &self.others {
            let (cell, first) = (&mut cells[other as usize], part.series.items.len());
            part.pairs.push(if cell.lead >= 0 { [other, word] } else { [word, other] });
            part.series.push(std::iter::repeat_n([0; 2], cell.periods as usize));
            (cell.periods, cell.period, cell.count) = ((first - start) as u32, 0, 0);
        }
        if !self.others.is_empty() {
            for &[other, period] in &self.seen {
                let cell = &mut cells[other as usize];
                if cell.most > 0 {
                    cell.periods += u32::from(cell.period != period + 1);
                    (cell.period, cell.count) = (period + 1, cell.count + 1);
                    part.series.items[start + cell.periods as usize - 1] = [period, cell.count];
                }
            }
        }
        self.others.drain(..).for_each(|other| cells[other as usize] = Cell::default());
        self.seen.clear();
    }
}

/// The index among all words and the text of each occurrence, by word, and where each word's start.
fn places(
    archive: &Archive,
    pairing: Pairing,
    job: &Job,
) -> Result<(crate::run::Buffer<[u32; 2]>, Vec<usize>)> {
    // Each share has its own table, so there are few of them. They leave no trace in the result.
    let share = archive.size().div_ceil(rayon::current_num_threads().min(8));
    let shares: Vec<_> =
        (0..archive.size()).step_by(share).map(|start| start..archive.size().min(start + share)).collect();
    let tally = |texts: &Range<usize>| {
        let (mut counts, mut words) = (vec![0_usize; pairing.paired.len()], 0);
        for &word in texts.clone().flat_map(|text| archive.words.get(text)) {
            *counts.get_mut(word as usize).ok_or_else(|| Error::damaged("a word is out of range"))? += 1;
            words += 1;
        }
        Ok((counts, words))
    };
    let mut tallies = shares.par_iter().map(tally).collect::<Result<Vec<(Vec<usize>, usize)>>>()?;
    let firsts = running(tallies.iter().map(|own| own.1));
    if firsts[shares.len()] != archive.words.items().len() {
        return Err(Error::damaged("its texts overlap"));
    }
    let mut starts = vec![0];
    for (word, &paired) in pairing.paired.iter().enumerate() {
        let mut next = starts[word];
        for (counts, _) in &mut tallies {
            next += std::mem::replace(&mut counts[word], next) * usize::from(paired != 0);
        }
        starts.push(next);
    }
    let mut places = job.buffer::<[u32; 2]>(starts[pairing.paired.len()])?;
    let cells = atomic(places.as_flattened_mut());
    (shares, tallies, firsts).into_par_iter().try_for_each(|(texts, (mut next, _), mut place)| {
        for text in texts {
            for &word in archive.words.get(text) {
                if pairing.has(word) {
                    let at = &mut next[word as usize];
                    cells[2 * *at].store(place as u32, Relaxed);
                    cells[2 * *at + 1].store(text as u32, Relaxed);
                    *at += 1;
                }
                place += 1;
            }
            job.check()?;
        }
        Ok(())
    })?;
    Ok((places, starts))
}

impl Counts {
    /// Keeps the pairs that are in `least` texts of some period.
    pub fn new(archive: &Archive, pairing: Pairing, least: u32, job: &Job) -> Result<Self> {
        let (places, starts) = places(archive, pairing, job)?;
        let mut periods = vec![0; archive.size()];
        (0..archive.periods()).for_each(|period| periods[archive.texts(period)].fill(period as u32));
        let mut cuts = vec![0];
        for word in 1..=pairing.paired.len() {
            if word == pairing.paired.len() || starts[word] - starts[cuts[cuts.len() - 1]] >= PLACES {
                cuts.push(word);
            }
        }
        job.begin("counting", places.len());
        let counters = Spares::default();
        let new_counter = || Counter {
            words: archive.words.items(),
            periods: &periods,
            pairing,
            least,
            cells: vec![Cell::default(); pairing.paired.len()],
            near: vec![[0; 2]; 2 * pairing.window + 1],
            seen: Vec::new(),
            others: Vec::new(),
        };
        let count = |cut: &[usize]| {
            let mut part = Part::default();
            counters.lend(new_counter, |counter| {
                for word in cut[0]..cut[1] {
                    let ahead = places.get(starts[word] + 8..).unwrap_or_default();
                    counter.count(word as WordId, &places[starts[word]..starts[word + 1]], ahead, &mut part);
                }
            });
            job.advance(starts[cut[1]] - starts[cut[0]]).map(|()| part)
        };
        let parts = cuts.par_windows(2).with_max_len(1).map(count).collect::<Result<Vec<_>>>()?;
        drop(places);
        let join = |lists: fn(&Part) -> &Ragged<[u32; 2]>| {
            Rows::join(&parts.iter().map(lists).collect::<Vec<_>>(), job)
        };
        let words = join(|part| &part.words)?;
        let mut sizes = vec![0; archive.periods()];
        for word in 0..words.size() {
            Series(words.get(word)).counts().for_each(|(period, count)| sizes[period] += u64::from(count));
        }
        Ok(Self {
            words,
            series: join(|part| &part.series)?,
            pairs: parts.iter().map(|part| &part.pairs[..]).collect::<Vec<_>>().concat().into(),
            sizes: running(sizes.into_iter()).into(),
        })
    }

    pub fn word(&self, word: WordId) -> Series<'_> {
        Series(self.words.get(word as usize))
    }

    /// That of one of `pairs`.
    pub fn series(&self, index: usize) -> Series<'_> {
        Series(self.series.get(index))
    }

    /// The place of a pair in `pairs`.
    pub fn find(&self, pair: Pair) -> Option<usize> {
        self.pairs.binary_search_by_key(&key(pair), |&own| key(own)).ok()
    }

    /// The sum of all words' counts in these periods.
    pub fn size(&self, periods: Range<usize>) -> u64 {
        self.sizes[periods.end].saturating_sub(self.sizes[periods.start])
    }

    pub fn parameters(&self) -> usize {
        self.words.items().len() + self.series.items().len()
    }

    pub fn write<'a>(&'a self, contents: &mut Contents<'a>) {
        self.words.write("words.series", contents);
        contents.add("pairs", &self.pairs);
        self.series.write("pairs.series", contents);
        contents.add("periods.sizes", &self.sizes);
    }

    pub fn read(file: &ModelFile, periods: usize) -> Result<Self> {
        let (words, series) = (Rows::read("words.series", file)?, Rows::read("pairs.series", file)?);
        let counts = Self { words, series, pairs: file.array("pairs")?, sizes: file.array("periods.sizes")? };
        let sound = counts.sizes.len() == periods + 1
            && counts.sizes.is_sorted()
            && counts.sizes[periods] <= u32::MAX.into();
        if sound { Ok(counts) } else { Err(Error::damaged("its periods have no sizes")) }
    }
}
