//! Scores stored as short codes into a code book.
//!
//! A book is found by splitting, again and again, the range of values with the greatest squared
//! error at its mean. Each code stands for the mean of its range.

use std::collections::BinaryHeap;
use std::ops::Range;

use super::bits::{FLAGS, Flags, pack, pack_flags, rank, read};
use crate::base::runtime::cpu::prefetch;
use crate::base::runtime::{Appender, Job};
use crate::base::store::{Array, Contents, ModelFile};
use crate::tasks::lm::layout::{DEAD_END, is_dead_end};
use crate::{Error, Result};

/// Values are first gathered into at most this many bins of equal width.
const BINS: usize = 1 << 18;
/// Scores beyond this are stored as this, or one of them would stretch the bins for all.
const MAX_MAGNITUDE: f32 = 999.0;

/// One score for each n-gram of a level.
#[derive(Clone)]
pub struct Quantized {
    /// A power of two in length. Code 0 is [`DEAD_END`] if any score is.
    book: Array<f32>,
    /// Marks the scores that have a code of their own; the others have the commonest code. If it is empty, all do.
    flags: Array<Flags>,
    /// The commonest code, and then the codes of the marked scores.
    codes: Array<u64>,
}

impl Quantized {
    /// Probabilities, with a code of `bits` for each.
    pub fn probs(scores: impl Iterator<Item = f32> + Clone, bits: u32, job: &Job) -> Result<Self> {
        let (book, code) = code_book(scores.clone(), 1 << bits);
        job.check()?;
        Self::new(book, Appender::new(job), [0].into_iter().chain(scores.map(code)), bits, job)
    }

    /// Back-offs. Most have one value, that of a context seen once, which takes a single bit.
    pub fn backoffs(scores: impl Iterator<Item = f32> + Clone, bits: u32, job: &Job) -> Result<Self> {
        let (book, code) = code_book(scores.clone().filter(|&score| !is_dead_end(score)), (1 << bits) - 1);
        let book = [DEAD_END].into_iter().chain(book.into_iter().map(|value| value + 0.0)).collect();
        let codes = scores.map(|score| if is_dead_end(score) { 0 } else { code(score) + 1 });
        let mut uses = vec![0_usize; 1 << bits];
        codes.clone().for_each(|code| uses[code as usize] += 1);
        job.check()?;
        let commonest = (0..1 << bits).max_by_key(|&code| uses[code as usize]).unwrap_or(0);
        let mut flags = Appender::new(job);
        pack_flags(codes.clone().map(|code| code != commonest), &mut flags);
        Self::new(
            book,
            flags,
            [commonest].into_iter().chain(codes.filter(|&code| code != commonest)),
            bits,
            job,
        )
    }

    fn new(
        mut book: Vec<f32>,
        flags: Appender<Flags>,
        codes: impl Iterator<Item = u64>,
        bits: u32,
        job: &Job,
    ) -> Result<Self> {
        book.resize(1 << bits, 0.0);
        let mut words = Appender::new(job);
        pack(codes, bits, &mut words);
        words.push(0);
        Ok(Self {
            book: book.into(),
            flags: Array::of_spillable(flags.finish()?, job)?,
            codes: Array::of_spillable(words.finish()?, job)?,
        })
    }

    #[inline(always)]
    fn code_index(&self, index: usize) -> usize {
        if self.flags.is_empty() {
            return index + 1;
        }
        let (coded, before) = rank(&self.flags, index);
        (before + 1) * usize::from(coded)
    }

    #[inline(always)]
    pub fn get(&self, index: usize) -> f32 {
        let bits = self.book.len().trailing_zeros();
        self.book[read(&self.codes, self.code_index(index) * bits as usize, bits) as usize]
    }

    /// The first of two steps that bring a score into the cache.
    #[inline(always)]
    pub fn prefetch_flag(&self, index: usize) {
        prefetch(&self.flags, index / FLAGS);
    }

    /// The second step, and for probabilities the only one.
    #[inline(always)]
    pub fn prefetch_code(&self, index: usize) {
        prefetch(&self.codes, self.code_index(index) * self.book.len().trailing_zeros() as usize / 64);
    }

    pub fn write<'a>(&'a self, name: &str, contents: &mut Contents<'a>) {
        contents.add(&format!("{name}.book"), &self.book);
        contents.add(&format!("{name}.flags"), &self.flags);
        contents.add(&format!("{name}.codes"), &self.codes);
    }

    pub fn read(name: &str, file: &ModelFile) -> Result<Self> {
        let book: Array<f32> = file.array(&format!("{name}.book"))?;
        if !book.len().is_power_of_two() {
            return Err(Error::damaged("a code book's size"));
        }
        Ok(Self {
            book,
            flags: file.array(&format!("{name}.flags"))?,
            codes: file.array(&format!("{name}.codes"))?,
        })
    }
}

/// The count, the sum and the sum of squares of some scores.
#[derive(Clone, Copy, Default)]
struct Moments {
    count: f64,
    sum: f64,
    squares: f64,
}

/// A bin that holds at least one score.
struct UsedBin {
    index: usize,
    mean: f64,
}

/// A range of used bins that share a code. Clusters are ordered by their squared error.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Cluster {
    /// The bits of non-negative floats sort as the floats do.
    error_bits: u64,
    start: usize,
    end: usize,
}

/// At most `size` values that stand for `scores`, and the function from a score to its code.
fn code_book(scores: impl Iterator<Item = f32> + Clone, size: usize) -> (Vec<f32>, impl Fn(f32) -> u64) {
    let scores = scores.map(|score| score.clamp(-MAX_MAGNITUDE, MAX_MAGNITUDE));
    let widen =
        |(low, high, count): (f32, f32, usize), score: f32| (low.min(score), high.max(score), count + 1);
    let (low, high, count) = scores.clone().fold((f32::MAX, f32::MIN, 0), widen);
    let bins = (count * 256).clamp(2, BINS);
    let factor = (bins - 1) as f32 / (high - low).max(1e-6);
    let bin = move |score: f32| (((score - low) * factor) as usize).min(bins - 1);

    // `totals[i]` becomes the moments of the bins before `i`, with each score taken as its bin's mean.
    let mut totals = vec![Moments::default(); bins + 1];
    scores.for_each(|score| {
        let total = &mut totals[bin(score) + 1];
        total.count += 1.0;
        total.sum += f64::from(score);
    });
    let mut used = Vec::new();
    for index in 0..bins {
        let Moments { count, sum, .. } = totals[index + 1];
        let squares = if count > 0.0 { sum * sum / count } else { 0.0 };
        used.extend((count > 0.0).then(|| UsedBin { index, mean: sum / count }));
        let before = totals[index];
        totals[index + 1] =
            Moments { count: before.count + count, sum: before.sum + sum, squares: before.squares + squares };
    }
    let mean_and_error = |range: Range<usize>| {
        let first = totals[used[range.start].index];
        let end = totals[used[range.end - 1].index + 1];
        let count = end.count - first.count;
        let sum = end.sum - first.sum;
        if range.len() == 1 {
            (used[range.start].mean, 0.0)
        } else {
            (sum / count, (end.squares - first.squares - sum * sum / count).max(1e-30))
        }
    };

    let cluster = |start: usize, end: usize| {
        let (_, error) = mean_and_error(start..end);
        Cluster { error_bits: error.to_bits(), start, end }
    };
    let mut clusters: BinaryHeap<_> =
        (!used.is_empty()).then(|| cluster(0, used.len())).into_iter().collect();
    while let Some(&Cluster { start, end, .. }) =
        clusters.peek().filter(|worst| worst.error_bits > 0 && clusters.len() < size)
    {
        let (mean, _) = mean_and_error(start..end);
        let cut = start + used[start..end].partition_point(|bin| bin.mean < mean).clamp(1, end - start - 1);
        clusters.pop();
        clusters.extend([cluster(start, cut), cluster(cut, end)]);
    }
    let mut clusters = clusters.into_vec();
    clusters.sort_by_key(|cluster| cluster.start);
    let mut book = Vec::with_capacity(clusters.len());
    let mut codes = vec![0_u16; bins];
    for (code, &Cluster { start, end, .. }) in clusters.iter().enumerate() {
        let (mean, _) = mean_and_error(start..end);
        book.push(mean as f32);
        used[start..end].iter().for_each(|bin| codes[bin.index] = code as u16);
    }
    (book, move |score| u64::from(codes[bin(score)]))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn few_values_are_kept_exactly_and_many_closely() {
        let few = [-0.5, DEAD_END, -0.5, 0.0, -99.0, -0.5].repeat(40);
        let coded = Quantized::backoffs(few.iter().copied(), 2, &Job::default()).unwrap();
        assert!(few.iter().enumerate().all(|(index, score)| coded.get(index).to_bits() == score.to_bits()));
        let many: Vec<f32> = (0..5000_u16).map(|index| f32::from(index) / -1000.0).collect();
        let coded = Quantized::probs(many.iter().copied(), 8, &Job::default()).unwrap();
        assert!(many.iter().enumerate().all(|(index, score)| (coded.get(index) - score).abs() < 0.011));
    }
}
