//! Cutting one cluster in two, while all else stays as it is.

use super::entropy::Entropy;
use crate::Result;
use crate::base::runtime::{Job, Random, running_sums};

const MAX_PASSES: usize = 8;
/// Passes end when one gains less than this many nats a token.
const TOLERANCE: f64 = 3e-3;

/// The words of one cluster, the most frequent first, each with its contexts.
#[derive(Default)]
pub struct Members {
    /// Contexts, numbered from zero, with their counts.
    cells: Vec<(u32, u32)>,
    /// Where each word's cells end.
    ends: Vec<usize>,
    /// The count of each word.
    counts: Vec<u32>,
    /// The contexts that have been numbered, in order.
    used: Vec<u32>,
    /// Each context's number plus one, or 0 if it has none.
    numbers: Vec<u32>,
}

impl Members {
    pub fn clear(&mut self) {
        self.used.drain(..).for_each(|context| self.numbers[context as usize] = 0);
        self.cells.clear();
        self.ends.clear();
        self.counts.clear();
    }

    pub fn push(&mut self, count: u32, contexts: impl Iterator<Item = (u32, u32)>) {
        for (context, count) in contexts {
            if context as usize >= self.numbers.len() {
                self.numbers.resize(2 * context as usize + 1, 0);
            }
            if self.numbers[context as usize] == 0 {
                self.used.push(context);
                self.numbers[context as usize] = self.used.len() as u32;
            }
            self.cells.push((self.numbers[context as usize] - 1, count));
        }
        self.ends.push(self.cells.len());
        self.counts.push(count);
    }

    /// Returns the gain of a split, and each word's half. The count of a half enters the objective `sides` times.
    pub fn split(&self, sides: f64, random: &mut Random, job: &Job) -> Result<(f64, Vec<u8>)> {
        let sums = running_sums(self.counts.iter().map(|&count| f64::from(count)));
        let (first, second) = (random.pick(&sums), random.pick(&sums));
        self.grow([first, if second == first { usize::from(first == 0) } else { second }], sides, job)
    }

    /// Starts each half with one seed, lets every word join the better half, and then exchanges words.
    fn grow(&self, seeds: [usize; 2], sides: f64, job: &Job) -> Result<(f64, Vec<u8>)> {
        const NEITHER: u8 = 2;
        let entropy = Entropy::new();
        let size = self.counts.len();
        let mut halves = vec![NEITHER; size];
        let mut table = vec![[0; 2]; self.used.len()];
        let mut totals = [0; 2];
        let cells = |word: usize| {
            &self.cells[word.checked_sub(1).map_or(0, |before| self.ends[before])..self.ends[word]]
        };
        for pass in 0..MAX_PASSES {
            let mut gained = 0.0;
            for word in seeds.into_iter().take(if pass == 0 { 2 } else { 0 }).chain(0..size) {
                let count = self.counts[word];
                let old = halves[word];
                if totals.get(usize::from(old)) == Some(&count) {
                    continue;
                }
                let gain = |pair: [u32; 2], count: u32| {
                    let without = |half: u8| pair[usize::from(half)] - if old == half { count } else { 0 };
                    entropy.gain(without(1), count) - entropy.gain(without(0), count)
                };
                let preference = cells(word)
                    .iter()
                    .map(|&(context, count)| gain(table[context as usize], count))
                    .sum::<f64>()
                    - sides * gain(totals, count);
                let new =
                    totals.iter().position(|&total| total == 0).unwrap_or(usize::from(preference > 0.0));
                if new != usize::from(old) {
                    let shift = |pair: &mut [u32; 2], count: u32| {
                        pair[new] += count;
                        pair[1 - new] -= if old == NEITHER { 0 } else { count };
                    };
                    cells(word)
                        .iter()
                        .for_each(|&(context, count)| shift(&mut table[context as usize], count));
                    shift(&mut totals, count);
                    halves[word] = new as u8;
                    gained += preference.abs();
                }
            }
            job.check()?;
            if pass > 0 && gained < TOLERANCE * f64::from(totals[0] + totals[1]) {
                break;
            }
        }
        let split_gain = |[a, b]: [u32; 2]| entropy.of(a) + entropy.of(b) - entropy.of(a + b);
        Ok((table.into_iter().map(split_gain).sum::<f64>() - sides * split_gain(totals), halves))
    }
}
