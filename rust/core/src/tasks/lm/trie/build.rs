//! From n-grams in any order to a trie. One sort gives all the levels: in sorted rows, each row
//! adds the n-grams that it does not share with the row before it.

use std::ops::Range;

use rayon::prelude::*;

use super::rows::{Packing, scatter, sort};
use super::{Columns, Entries, Level, NONE, Trie};
use crate::base::runtime::{Buffer, Job, split_lengths};
use crate::tasks::lm::MAX_ORDER;
use crate::text::{Chunks, END, WordId};
use crate::{Error, Result};

/// Where n-grams come from, which also says what their values mean.
pub enum Source {
    /// Each position of each sentence counts once, for the longest n-gram that starts there.
    Sentences(Chunks),
    /// Each word and `</s>` counts once, for the longest n-gram that ends there, whose words are in the order:
    /// the last but one, the last, and the rest backwards. The order must be at least 2.
    Windows(Chunks),
    /// Values are counts, and those of equal n-grams add up.
    Counts(Entries),
    /// Values are two numbers of 32 bits. Of equal n-grams the greatest value is kept.
    Pairs(Entries),
    /// As pairs, but each of the two numbers comes in an entry of its own, with zero for the other.
    Halves(Entries),
}

impl Source {
    pub(super) fn pieces(&self) -> Vec<&[u32]> {
        match self {
            Self::Sentences(chunks) | Self::Windows(chunks) => chunks.pieces(),
            Self::Counts(entries) | Self::Pairs(entries) | Self::Halves(entries) => entries.pieces(),
        }
    }

    /// Calls `each` with the n-grams of `piece` and their values, which sentences lack.
    #[inline(always)]
    pub(super) fn visit(&self, piece: &[u32], order: usize, mut each: impl FnMut(&[WordId], u64)) {
        if self.values() != Values::Ones {
            return Entries::visit(piece, each);
        }
        let (turned, mut window) = (matches!(self, Self::Windows(_)), [0; MAX_ORDER]);
        for sentence in piece.split_inclusive(|&id| id == END) {
            for at in usize::from(turned)..sentence.len() {
                let ngram = if turned {
                    let len = order.min(at + 1);
                    (2..len).for_each(|back| window[back] = sentence[at - back]);
                    window[..2].copy_from_slice(&sentence[at - 1..=at]);
                    &window[..len]
                } else {
                    &sentence[at..sentence.len().min(at + order)]
                };
                each(ngram, 0);
            }
        }
    }

    #[inline(always)]
    fn values(&self) -> Values {
        match self {
            Self::Sentences(_) | Self::Windows(_) => Values::Ones,
            Self::Counts(_) => Values::Counts,
            Self::Pairs(_) => Values::Pairs,
            Self::Halves(_) => Values::Halves,
        }
    }
}

/// A count in 32 bits: exact below 2^31, and as a marked `f32` from there.
#[inline(always)]
pub fn count_to_bits(count: u64) -> u32 {
    if count < 1 << 31 { count as u32 } else { (count as f32).to_bits() | 1 << 31 }
}

/// Undoes [`count_to_bits`].
#[inline(always)]
pub fn count_from_bits(bits: u32) -> u64 {
    if bits < 1 << 31 { u64::from(bits) } else { f32::from_bits(bits ^ 1 << 31) as u64 }
}

/// A trie with the values that its source gave. An n-gram that was only implied has zeros.
pub struct Built {
    pub trie: Trie,
    /// The count, or the high half of the pair.
    pub first: Columns<u32>,
    /// The low half of the pair. The buffers are empty for counts and for the top level.
    pub second: Columns<u32>,
    /// How many pairs gave way to another of the same n-gram.
    pub repeated: usize,
}

impl Built {
    /// The n-grams of `source`, which are no longer than `order`, and their prefixes.
    pub fn new(source: Source, order: usize, vocabulary_size: usize, job: &Job) -> Result<Self> {
        let packing = Packing::new(order, vocabulary_size);
        let build = match packing.key_len + usize::from(source.values() != Values::Ones) {
            1 => build::<1>,
            2 => build::<2>,
            3 => build::<3>,
            4 => build::<4>,
            5 | 6 => build::<6>,
            _ => build::<11>,
        };
        build(source, &packing, vocabulary_size, job)
    }

    /// Room for so many n-grams in each level, with pairs.
    pub fn blank(sizes: &[usize], job: &Job) -> Result<Self> {
        allocate(sizes, Values::Pairs, job)
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Values {
    Ones,
    Counts,
    Pairs,
    Halves,
}

impl Values {
    #[inline(always)]
    fn are_two(self) -> bool {
        matches!(self, Self::Pairs | Self::Halves)
    }
}

/// One bucket's share of one level.
struct Part<'a> {
    words: &'a mut [WordId],
    starts: &'a mut [u32],
    first: &'a mut [u32],
    second: &'a mut [u32],
    /// The index of its first n-gram in the whole level.
    base: usize,
    filled: usize,
}

fn build<const N: usize>(
    source: Source,
    packing: &Packing,
    vocabulary_size: usize,
    job: &Job,
) -> Result<Built> {
    let values = source.values();
    let (mut rows, buckets) = scatter::<N>(&source, packing, vocabulary_size, job)?;
    drop(source);
    let mut runs = split_lengths(&mut rows, buckets.iter().map(|bucket| bucket.len));
    let sorted = runs.par_iter_mut().zip(&buckets).with_max_len(1).map(|(run, bucket)| {
        sort(run, packing, job)?;
        Ok(measure(run, packing, bucket.words.len()))
    });
    let sizes: Vec<Vec<usize>> = sorted.collect::<Result<_>>()?;

    let totals: Vec<usize> =
        (0..packing.order).map(|at| sizes.iter().map(|bucket| bucket[at]).sum()).collect();
    let mut built = allocate(&totals, values, job)?;
    let mut parts: Vec<Vec<Part>> = buckets.iter().map(|_| Vec::new()).collect();
    let columns = built.first.iter_mut().zip(&mut built.second);
    for (at, (level, (first, second))) in built.trie.levels.iter_mut().zip(columns).enumerate() {
        let (mut columns, mut base) =
            ([&mut level.words, &mut level.starts, first, second].map(|all| &mut **all), 0);
        for (bucket, sizes) in parts.iter_mut().zip(&sizes) {
            let [words, starts, first, second] =
                columns.each_mut().map(|column| column.split_off_mut(..sizes[at]).unwrap_or_default());
            bucket.push(Part { words, starts, first, second, base, filled: 0 });
            base += sizes[at];
        }
    }
    let filled =
        runs.par_iter().zip(parts).zip(&buckets).with_max_len(1).map(|((run, mut parts), bucket)| {
            fill(run, packing, values, bucket.words.clone(), &mut parts, job)
        });
    built.repeated = filled.try_reduce(|| 0, |a, b| Ok(a + b))?;
    Ok(built)
}

/// How many n-grams sorted rows add to each level.
fn measure<const N: usize>(rows: &[[u64; N]], packing: &Packing, words: usize) -> Vec<usize> {
    let (mut opened, mut closed, mut previous) = ([0; 32], [0; 32], &[0; N]);
    for row in rows {
        let fresh = packing.fresh(previous, row);
        opened[fresh.start % 32] += 1;
        closed[fresh.end % 32] += 1;
        previous = row;
    }
    let size = |at: usize| opened[..=at].iter().sum::<usize>() - closed[..=at].iter().sum::<usize>();
    (0..packing.order).map(|at| if at == 0 { words } else { size(at) }).collect()
}

fn allocate(totals: &[usize], values: Values, job: &Job) -> Result<Built> {
    let mut built = Built { trie: Trie { levels: vec![] }, first: vec![], second: vec![], repeated: 0 };
    for (at, &total) in totals.iter().enumerate() {
        if total >= NONE as usize {
            let order = at + 1;
            return Err(Error::Input(format!(
                "{total} n-grams of order {order} pass the limit of 2^32; lower --order"
            )));
        }
        let mut starts = Buffer::default();
        if let Some(&next) = totals.get(at + 1) {
            starts = job.buffer(total + 1)?;
            starts[total] = next as u32;
        }
        built.first.push(job.buffer(total)?);
        built.second.push(job.buffer(if values.are_two() && !starts.is_empty() { total } else { 0 })?);
        built.trie.levels.push(Level { words: job.buffer(total)?, starts });
    }
    Ok(built)
}

/// Writes one bucket's n-grams, and returns how many pairs were repeated.
fn fill<const N: usize>(
    rows: &[[u64; N]],
    packing: &Packing,
    values: Values,
    words: Range<usize>,
    parts: &mut [Part],
    job: &Job,
) -> Result<usize> {
    let push = |parts: &mut [Part], at: usize, word: WordId| {
        let start = parts.get(at + 1).map(|next| next.base + next.filled);
        let part = &mut parts[at];
        part.words[part.filled] = word;
        if let Some(start) = start {
            part.starts[part.filled] = start as u32;
        }
        part.filled += 1;
    };
    let push_words = |parts: &mut [Part], end: usize| {
        (words.start + parts[0].filled..end).for_each(|word| push(parts, 0, word as WordId));
    };
    let (mut previous, mut total, mut repeated) = (&[0; N], 0_u64, 0);
    for run in rows.chunks(1 << 16) {
        for row in run {
            let fresh = packing.fresh(previous, row);
            if fresh.start == 0 {
                push_words(parts, packing.word(row, 0) as usize + 1);
            }
            (fresh.start.max(1)..fresh.end).for_each(|at| push(parts, at, packing.word(row, at)));
            let value = if values == Values::Ones { 1 } else { row[N - 1] };
            let part = &mut parts[fresh.end - 1];
            let earlier = if fresh.is_empty() { total } else { 0 };
            if values.are_two() {
                total = if values == Values::Pairs { value.max(earlier) } else { value | earlier };
                repeated += usize::from(value.min(earlier) != 0);
                part.first[part.filled - 1] = (total >> 32) as u32;
                if let Some(second) = part.second.get_mut(part.filled - 1) {
                    *second = total as u32;
                }
            } else {
                total = value.saturating_add(earlier);
                part.first[part.filled - 1] = count_to_bits(total);
            }
            previous = row;
        }
        job.advance(run.len())?;
    }
    push_words(parts, words.end);
    Ok(repeated)
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use proptest::prelude::*;

    use super::*;
    use crate::testing::seeded;

    proptest! {
        #![proptest_config(seeded(60))]

        /// The sizes of vocabulary and the orders reach every width of row.
        #[test]
        fn agrees_with_a_sorted_map(
            listed in prop::collection::vec((prop::collection::vec(0_u32..3, 1..=20), 1_u64..9), 0..40),
            order in 1_usize..=20,
            size in prop::sample::select(vec![3_u32, 255, 256, 70_000]),
        ) {
            let (job, mut entries, mut expected) = (Job::default(), Entries::default(), BTreeMap::new());
            expected.extend((0..size).map(|word| (vec![word], 0)));
            for (ngram, count) in listed {
                let ngram: Vec<WordId> = ngram.iter().take(order).map(|word| word * (size - 1) / 2).collect();
                for len in 1..=ngram.len() {
                    *expected.entry(ngram[..len].to_vec()).or_insert(0) += if len == ngram.len() { count } else { 0 };
                }
                entries.extend(&[(ngram.clone(), vec![(ngram.len(), count)])], &job).unwrap();
            }
            let built = Built::new(Source::Counts(entries), order, size as usize, &job).unwrap();
            let links = built.trie.links(&job).unwrap();
            for (level, links) in links.iter().enumerate() {
                let ngrams = built.trie.ngrams(level, 0..built.trie.size(level));
                let found = ngrams.chunks(level + 1).zip(built.first[level].iter().map(|&count| u64::from(count)));
                let wanted = expected.iter().filter(|(ngram, _)| ngram.len() == level + 1);
                prop_assert!(found.eq(wanted.map(|(ngram, &count)| (&ngram[..], count))));
                for (ngram, &link) in ngrams.chunks(level + 1).zip(links.iter()).filter(|&(_, &link)| link != NONE) {
                    prop_assert_eq!(built.trie.ngrams(level - 1, link as usize..link as usize + 1), &ngram[1..]);
                }
            }
        }
    }

    #[test]
    fn large_counts_keep_their_order_and_size() {
        let counts = [0, (1 << 31) - 1, 1 << 31, 1 << 40, 1 << 55];
        assert!(counts.map(count_to_bits).is_sorted());
        assert_eq!(counts.map(count_to_bits).map(count_from_bits), counts);
    }
}
