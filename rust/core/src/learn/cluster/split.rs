//! Cutting one cluster in two, while all else stays as it is.

use super::entropy::Entropy;
use crate::Result;
use crate::base::runtime::{Job, Random, running_sums};

const PASSES: usize = 8;
/// Passes end when one gains less than this many nats a token.
const TOLERANCE: f64 = 3e-3;

/// The words of one cluster, the most frequent first, each with its contexts.
#[derive(Default)]
pub struct Members {
    /// Contexts, numbered from zero, with their counts.
    cells: Vec<(u32, u32)>,
    /// Where each word's cells end.
    ends: Vec<usize>,
    counts: Vec<u32>,
    /// The contexts that have numbers, and each context's number plus one.
    used: Vec<u32>,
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

    /// The gain of a split, and each word's half. A total counts `sides` times.
    pub fn split(&self, sides: f64, random: &mut Random, job: &Job) -> Result<(f64, Vec<u8>)> {
        let sums = running_sums(self.counts.iter().map(|&count| f64::from(count)));
        let (first, second) = (random.pick(&sums), random.pick(&sums));
        self.grow([first, if second == first { usize::from(first == 0) } else { second }], sides, job)
    }

    /// Lets each word join the better of two halves that start with one seed each, and then move.
    fn grow(&self, seeds: [usize; 2], sides: f64, job: &Job) -> Result<(f64, Vec<u8>)> {
        const NEITHER: u8 = 2;
        let (entropy, size) = (Entropy::new(), self.counts.len());
        let (mut halves, mut table, mut totals) =
            (vec![NEITHER; size], vec![[0; 2]; self.used.len()], [0; 2]);
        let cells = |word: usize| {
            &self.cells[word.checked_sub(1).map_or(0, |before| self.ends[before])..self.ends[word]]
        };
        for pass in 0..PASSES {
            let mut gained = 0.0;
            for word in seeds.into_iter().take(if pass == 0 { 2 } else { 0 }).chain(0..size) {
                let (count, old) = (self.counts[word], halves[word]);
                if totals.get(usize::from(old)) == Some(&count) {
                    continue;
                }
                let gain = |pair: [u32; 2], count: u32| {
                    let without = |half: u8| pair[usize::from(half)] - if old == half { count } else { 0 };
                    entropy.gain(without(1), count) - entropy.gain(without(0), count)
                };
                let leaning = cells(word)
                    .iter()
                    .map(|&(context, count)| gain(table[context as usize], count))
                    .sum::<f64>()
                    - sides * gain(totals, count);
                let new = totals.iter().position(|&total| total == 0).unwrap_or(usize::from(leaning > 0.0));
                if new != usize::from(old) {
                    let shift = |pair: &mut [u32; 2], count: u32| {
                        pair[new] += count;
                        pair[1 - new] -= if old == NEITHER { 0 } else { count };
                    };
                    cells(word)
                        .iter()
                        .for_each(|&(context, count)| shift(&mut table[context as usize], count));
                    shift(&mut totals, count);
                    (halves[word], gained) = (new as u8, gained + leaning.abs());
                }
            }
            job.check()?;
            if pass > 0 && gained < TOLERANCE * f64::from(totals[0] + totals[1]) {
                break;
            }
        }
        let apart = |[a, b]: [u32; 2]| entropy.of(a) + entropy.of(b) - entropy.of(a + b);
        Ok((table.into_iter().map(apart).sum::<f64>() - sides * apart(totals), halves))
    }
}
