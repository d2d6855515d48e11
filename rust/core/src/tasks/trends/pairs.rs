//! What a pair is, and its counts over time.

use std::ops::Range;

use crate::base::store::Element;
use crate::text::{END, WordId};

/// Two words, in the order that they mostly have.
pub type Pair = [WordId; 2];

/// A number that identifies a pair, whichever order its words are in.
pub fn key([a, b]: Pair) -> u64 {
    u64::from(a.max(b)) << 32 | u64::from(a.min(b))
}

/// One period of a [`Series`].
#[derive(Clone, Copy, Default, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
pub struct RunningCount {
    pub period: u32,
    /// The number of texts in this period and in all earlier ones.
    pub texts: u32,
}

impl Element for RunningCount {
    const DTYPE: safetensors::Dtype = u32::DTYPE;
}

/// The time series of a word or a pair: the periods in which it occurs, ascending.
#[derive(Clone, Copy)]
pub struct Series<'a>(pub &'a [RunningCount]);

impl Series<'_> {
    /// The number of texts in these periods.
    pub fn sum(self, periods: Range<usize>) -> u64 {
        let before = |end: usize| {
            let earlier = &self.0[..self.0.partition_point(|count| (count.period as usize) < end)];
            earlier.last().map_or(0, |count| count.texts)
        };
        before(periods.end).saturating_sub(before(periods.start)).into()
    }

    /// The number of texts in one period.
    pub fn at(self, period: usize) -> u64 {
        self.sum(period..period + 1)
    }

    /// Each period, with the number of texts in that period alone.
    pub fn counts(self) -> impl Iterator<Item = (usize, u32)> {
        self.0.iter().scan(0, |before, &RunningCount { period, texts }| {
            Some((period as usize, texts.saturating_sub(std::mem::replace(before, texts))))
        })
    }
}

/// Adds one text to the series that starts at `first` in `series`.
#[inline]
pub fn add_text(series: &mut Vec<RunningCount>, first: usize, period: u32) {
    match series[first..].last_mut() {
        Some(last) if last.period == period => last.texts += 1,
        last => {
            let texts = last.map_or(1, |last| last.texts + 1);
            series.push(RunningCount { period, texts });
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

    /// Calls `take` with each occurrence of a pair in a text, in the text's order, and whether it is adjacent.
    #[inline]
    pub fn each(self, words: &[WordId], mut take: impl FnMut(Pair, bool)) {
        for (position, &first) in words.iter().enumerate().filter(|&(_, &word)| self.has(word)) {
            let following = words[position + 1..].iter().take(self.window).take_while(|&&word| word != END);
            for (between, &second) in
                following.enumerate().filter(|&(_, &word)| word != first && self.has(word))
            {
                take([first, second], between == 0);
            }
        }
    }
}

/// A pair with its counts.
#[derive(Clone, Copy)]
pub struct Counted<'a> {
    pub pair: Pair,
    /// The share of its occurrences with no word between the two.
    pub adjacent: f32,
    pub series: Series<'a>,
}

/// The order and the distance of a pair's two words, over all its occurrences.
#[derive(Clone, Copy, Default)]
pub struct OrderCounts {
    all: u32,
    /// The occurrences that have the commoner word first.
    leading: u32,
    /// The occurrences with no word between the two.
    adjacent: u32,
}

impl OrderCounts {
    #[inline(always)]
    pub fn add(&mut self, leading: bool, adjacent: bool) {
        self.all = self.all.saturating_add(1);
        self.leading = self.leading.saturating_add(leading.into());
        self.adjacent = self.adjacent.saturating_add(adjacent.into());
    }

    /// The pair in its more frequent order, and its [`Counted::adjacent`].
    pub fn summarise(self, [a, b]: Pair) -> (Pair, f32) {
        let commoner_first = self.leading >= self.all - self.leading;
        (
            if commoner_first == (a < b) { [a, b] } else { [b, a] },
            self.adjacent as f32 / self.all.max(1) as f32,
        )
    }
}
