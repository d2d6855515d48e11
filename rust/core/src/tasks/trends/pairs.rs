//! What a pair is, and its counts over time.

use std::ops::Range;

use crate::text::{END, WordId};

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

    /// Calls `take` with the pairs of a text as they stand, repeats too, and whether they are side by side.
    #[inline]
    pub fn each(self, words: &[WordId], mut take: impl FnMut(Pair, bool)) {
        for (at, &first) in words.iter().enumerate().filter(|&(_, &word)| self.has(word)) {
            let near = words[at + 1..].iter().take(self.window).take_while(|&&word| word != END);
            for (between, &second) in near.enumerate().filter(|&(_, &word)| word != first && self.has(word)) {
                take([first, second], between == 0);
            }
        }
    }
}

/// What is known of a pair.
#[derive(Clone, Copy)]
pub struct Counted<'a> {
    pub pair: Pair,
    /// The share of its occurrences with no word between the two.
    pub adjacent: f32,
    pub series: Series<'a>,
}

/// How the two words of a pair stand, over all their occurrences.
#[derive(Clone, Copy, Default)]
pub struct Stance {
    all: u32,
    /// Those that have the commoner word first, and those with no word between.
    leading: u32,
    adjacent: u32,
}

impl Stance {
    #[inline(always)]
    pub fn add(&mut self, leading: bool, adjacent: bool) {
        self.all = self.all.saturating_add(1);
        self.leading = self.leading.saturating_add(leading.into());
        self.adjacent = self.adjacent.saturating_add(adjacent.into());
    }

    /// The pair in its usual order, and [`Counted::adjacent`].
    pub fn settle(self, [a, b]: Pair) -> (Pair, f32) {
        let commoner_first = self.leading >= self.all - self.leading;
        (
            if commoner_first == (a < b) { [a, b] } else { [b, a] },
            self.adjacent as f32 / self.all.max(1) as f32,
        )
    }
}
