//! In how many texts of each period a word or a pair occurs.
//!
//! The `occurrences` of each word are listed first. A pair is then counted from those of its rarer word
//! (`counter`), so that a pair which is too rare to keep never takes memory.

use std::ops::Range;

use crate::base::runtime::parallel::prelude::*;

use super::archive::Archive;
use super::counter::{PairCounter, PartialCounts};
use super::occurrences::list_occurrences;
use super::pairs::{Counted, Pair, Pairing, RunningCount, Series, key};
use crate::base::ragged::{Ragged, Rows};
use crate::base::runtime::{Job, ScratchPool, prefix_sums, ranges_of};
use crate::base::store::{Array, Contents, ModelFile};
use crate::text::WordId;
use crate::{Error, Result};

/// The occurrences in one piece of parallel work, unless one word has more.
const OCCURRENCES_PER_PIECE: usize = 1 << 15;

/// The series of every word, and of the pairs that are common enough in some period.
pub struct Counts {
    words: Rows<RunningCount>,
    /// The pairs, in the order of their keys.
    pairs: Array<Pair>,
    /// The [`Counted::adjacent`] of each pair.
    adjacent: Array<f32>,
    /// The series of each pair.
    series: Rows<RunningCount>,
    /// The sum of all words' counts before each period, and after the last.
    sizes: Array<u64>,
}

impl Counts {
    /// Keeps the pairs that are in at least `min_count` texts of some period.
    pub fn new(archive: &Archive, pairing: Pairing, min_count: u32, job: &Job) -> Result<Self> {
        Self::for_words(0..pairing.paired.len(), archive, pairing, min_count, job)
    }

    /// As [`Self::new`], for only some `words` and their pairs with commoner words.
    pub fn for_words(
        words: Range<usize>,
        archive: &Archive,
        pairing: Pairing,
        min_count: u32,
        job: &Job,
    ) -> Result<Self> {
        let (occurrences, starts) = list_occurrences(archive, pairing, &words, job)?;
        let mut periods = vec![0; archive.size()];
        (0..archive.periods()).for_each(|period| periods[archive.texts(period)].fill(period as u32));
        let cuts =
            ranges_of(words.clone().map(|word| starts[word + 1] - starts[word]), OCCURRENCES_PER_PIECE);
        job.begin("counting", occurrences.len());
        let counters = ScratchPool::default();
        let new_counter = || PairCounter::new(archive.words.items(), &periods, pairing, min_count);
        let count = |cut: &Range<usize>| {
            let word_range = words.start + cut.start..words.start + cut.end;
            let mut part = PartialCounts::default();
            counters.lend(new_counter, |counter| {
                for word in word_range.clone() {
                    counter.count(
                        word as WordId,
                        &occurrences[starts[word]..],
                        starts[word + 1] - starts[word],
                        &mut part,
                    );
                }
            });
            job.advance(starts[word_range.end] - starts[word_range.start]).map(|()| part)
        };
        let parts = cuts.par_iter().with_max_len(1).map(count).collect::<Result<Vec<_>>>()?;
        drop(occurrences);
        Self::join(&parts, archive.periods(), job)
    }

    /// Joins the counts of consecutive ranges of words.
    pub fn join(parts: &[PartialCounts], periods: usize, job: &Job) -> Result<Self> {
        let join = |lists: fn(&PartialCounts) -> &Ragged<RunningCount>| {
            Rows::join(&parts.iter().map(lists).collect::<Vec<_>>(), job)
        };
        let words = join(|part| &part.words)?;
        let mut sizes = vec![0; periods];
        for word in 0..words.size() {
            Series(words.get(word)).counts().for_each(|(period, count)| sizes[period] += u64::from(count));
        }
        Ok(Self {
            words,
            series: join(|part| &part.series)?,
            pairs: parts.iter().map(|part| &part.pairs[..]).collect::<Vec<_>>().concat().into(),
            adjacent: parts.iter().flat_map(|part| &part.adjacent).copied().collect::<Vec<_>>().into(),
            sizes: prefix_sums(sizes.into_iter()).into(),
        })
    }

    /// A copy for [`Self::join`].
    pub fn part(&self) -> PartialCounts {
        let (pairs, adjacent) = (self.pairs.to_vec(), self.adjacent.to_vec());
        PartialCounts { words: self.words.to_ragged(), pairs, adjacent, series: self.series.to_ragged() }
    }

    pub fn word(&self, word: WordId) -> Series<'_> {
        Series(self.words.get(word as usize))
    }

    /// The number of pairs.
    pub fn pairs(&self) -> usize {
        self.pairs.len()
    }

    pub fn pair(&self, index: usize) -> Counted<'_> {
        Counted {
            pair: self.pairs[index],
            adjacent: self.adjacent[index],
            series: Series(self.series.get(index)),
        }
    }

    pub fn find(&self, pair: Pair) -> Option<Counted<'_>> {
        self.pairs.binary_search_by_key(&key(pair), |&stored| key(stored)).ok().map(|index| self.pair(index))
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
        contents.add("pairs.words", &self.pairs);
        contents.add("pairs.adjacent", &self.adjacent);
        self.series.write("pairs.series", contents);
        contents.add("periods.sizes", &self.sizes);
    }

    pub fn read(file: &ModelFile, periods: usize) -> Result<Self> {
        let (words, series) = (Rows::read("words.series", file)?, Rows::read("pairs.series", file)?);
        let (pairs, adjacent) = (file.array("pairs.words")?, file.array("pairs.adjacent")?);
        let counts = Self { words, series, pairs, adjacent, sizes: file.array("periods.sizes")? };
        let is_consistent = counts.pairs.len() == counts.adjacent.len()
            && counts.sizes.len() == periods + 1
            && counts.sizes.is_sorted()
            && counts.sizes[periods] <= u32::MAX.into();
        if is_consistent { Ok(counts) } else { Err(Error::damaged("its counts do not agree")) }
    }
}
