//! Builds a trie from n-grams in any order. One sort gives all the levels: in sorted rows, each row
//! adds the prefixes that it does not share with the row before it.

use std::ops::Range;

use crate::base::runtime::parallel::prelude::*;

use super::rows::{Packing, scatter, sort};
use super::{Columns, Level, NONE, NgramList, Trie};
use crate::base::error::option;
use crate::base::runtime::{Buffer, Job, split_lengths};
use crate::learn::language_model::MAX_ORDER;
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
    Counts(NgramList),
    /// A value holds a probability in its high half and a back-off in its low half. Of equal n-grams, the
    /// greatest value is kept.
    Scores(NgramList),
    /// As `Scores`, but the probability and the back-off each come in an entry of their own, with zero for the other.
    SplitScores(NgramList),
}

impl Source {
    pub(super) fn pieces(&self) -> Vec<&[u32]> {
        match self {
            Self::Sentences(chunks) | Self::Windows(chunks) => chunks.pieces(),
            Self::Counts(entries) | Self::Scores(entries) | Self::SplitScores(entries) => entries.pieces(),
        }
    }

    /// Calls `each` with the n-grams of `piece` and their values, which sentences lack.
    #[inline(always)]
    pub(super) fn visit(&self, piece: &[u32], order: usize, mut each: impl FnMut(&[WordId], u64)) {
        if self.value_kind() != ValueKind::Ones {
            return NgramList::visit(piece, each);
        }
        let is_windows = matches!(self, Self::Windows(_));
        let mut window = [0; MAX_ORDER];
        for sentence in piece.split_inclusive(|&id| id == END) {
            for position in usize::from(is_windows)..sentence.len() {
                let ngram = if is_windows {
                    let len = order.min(position + 1);
                    (2..len).for_each(|back| window[back] = sentence[position - back]);
                    window[..2].copy_from_slice(&sentence[position - 1..=position]);
                    &window[..len]
                } else {
                    &sentence[position..sentence.len().min(position + order)]
                };
                each(ngram, 0);
            }
        }
    }

    #[inline(always)]
    fn value_kind(&self) -> ValueKind {
        match self {
            Self::Sentences(_) | Self::Windows(_) => ValueKind::Ones,
            Self::Counts(_) => ValueKind::Counts,
            Self::Scores(_) => ValueKind::Scores,
            Self::SplitScores(_) => ValueKind::SplitScores,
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

/// A trie with the values that its source gave. An n-gram that occurred only as a prefix has zeros.
pub struct TrieWithValues {
    pub trie: Trie,
    /// The bits of each n-gram's count or probability.
    pub values: Columns<u32>,
    /// The bits of each n-gram's back-off. The buffers are empty for counts and for the top level.
    pub backoffs: Columns<u32>,
    /// How many scores were dropped because their n-gram was listed again.
    pub repeated: usize,
}

impl TrieWithValues {
    /// The n-grams of `source`, which are no longer than `order`, and their prefixes.
    pub fn new(source: Source, order: usize, vocabulary_size: usize, job: &Job) -> Result<Self> {
        let packing = Packing::new(order, vocabulary_size);
        let build = match packing.key_len + usize::from(source.value_kind() != ValueKind::Ones) {
            1 => build::<1>,
            2 => build::<2>,
            3 => build::<3>,
            4 => build::<4>,
            5 | 6 => build::<6>,
            _ => build::<11>,
        };
        build(source, &packing, vocabulary_size, job)
    }

    /// A trie of zeros with `sizes` n-grams in its levels, and columns for scores.
    pub fn blank(sizes: &[usize], job: &Job) -> Result<Self> {
        allocate(sizes, ValueKind::Scores, job)
    }
}

/// What the values of a [`Source`] are, and so how those of equal n-grams combine.
#[derive(Clone, Copy, PartialEq)]
enum ValueKind {
    Ones,
    Counts,
    Scores,
    SplitScores,
}

impl ValueKind {
    #[inline(always)]
    fn are_scores(self) -> bool {
        matches!(self, Self::Scores | Self::SplitScores)
    }
}

/// The part of one level's arrays that one bucket of rows fills.
struct LevelSlice<'a> {
    words: &'a mut [WordId],
    starts: &'a mut [u32],
    values: &'a mut [u32],
    backoffs: &'a mut [u32],
    /// The index of the slice's first n-gram in the whole level.
    base: usize,
    filled: usize,
}

fn build<const N: usize>(
    source: Source,
    packing: &Packing,
    vocabulary_size: usize,
    job: &Job,
) -> Result<TrieWithValues> {
    let value_kind = source.value_kind();
    let (mut rows, buckets) = scatter::<N>(&source, packing, vocabulary_size, job)?;
    drop(source);
    let mut runs = split_lengths(&mut rows, buckets.iter().map(|bucket| bucket.len));
    let sorted = runs.par_iter_mut().zip(&buckets).with_max_len(1).map(|(run, bucket)| {
        sort(run, packing, job)?;
        Ok(count_new_ngrams(run, packing, bucket.words.len()))
    });
    let sizes: Vec<Vec<usize>> = sorted.collect::<Result<_>>()?;

    let totals: Vec<usize> =
        (0..packing.order).map(|depth| sizes.iter().map(|bucket| bucket[depth]).sum()).collect();
    let mut built = allocate(&totals, value_kind, job)?;
    let mut parts: Vec<Vec<LevelSlice>> = buckets.iter().map(|_| Vec::new()).collect();
    let columns = built.values.iter_mut().zip(&mut built.backoffs);
    for (depth, (level, (values, backoffs))) in built.trie.levels.iter_mut().zip(columns).enumerate() {
        let mut columns = [&mut level.words, &mut level.starts, values, backoffs].map(|column| &mut **column);
        let mut base = 0;
        for (bucket, sizes) in parts.iter_mut().zip(&sizes) {
            let [words, starts, values, backoffs] =
                columns.each_mut().map(|column| column.split_off_mut(..sizes[depth]).unwrap_or_default());
            bucket.push(LevelSlice { words, starts, values, backoffs, base, filled: 0 });
            base += sizes[depth];
        }
    }
    let filled =
        runs.par_iter().zip(parts).zip(&buckets).with_max_len(1).map(|((run, mut parts), bucket)| {
            fill(run, packing, value_kind, bucket.words.clone(), &mut parts, job)
        });
    built.repeated = filled.try_reduce(|| 0, |a, b| Ok(a + b))?;
    Ok(built)
}

/// How many n-grams sorted rows add to each level.
fn count_new_ngrams<const N: usize>(rows: &[[u64; N]], packing: &Packing, words: usize) -> Vec<usize> {
    let mut opened = [0; 32];
    let mut with_suffix_closure = [0; 32];
    let mut previous = &[0; N];
    for row in rows {
        let fresh = packing.fresh(previous, row);
        opened[fresh.start % 32] += 1;
        with_suffix_closure[fresh.end % 32] += 1;
        previous = row;
    }
    let size = |level: usize| {
        opened[..=level].iter().sum::<usize>() - with_suffix_closure[..=level].iter().sum::<usize>()
    };
    (0..packing.order).map(|level| if level == 0 { words } else { size(level) }).collect()
}

fn allocate(totals: &[usize], value_kind: ValueKind, job: &Job) -> Result<TrieWithValues> {
    let mut built =
        TrieWithValues { trie: Trie { levels: vec![] }, values: vec![], backoffs: vec![], repeated: 0 };
    for (level, &total) in totals.iter().enumerate() {
        if total >= NONE as usize {
            let order = level + 1;
            return Err(Error::Input(format!(
                "{total} n-grams of order {order} pass the limit of 2^32; lower {}",
                option("order")
            )));
        }
        let mut starts = Buffer::default();
        if let Some(&next) = totals.get(level + 1) {
            starts = job.buffer(total + 1)?;
            starts[total] = next as u32;
        }
        built.values.push(job.buffer(total)?);
        built.backoffs.push(job.buffer(if value_kind.are_scores() && !starts.is_empty() {
            total
        } else {
            0
        })?);
        built.trie.levels.push(Level { words: job.buffer(total)?, starts });
    }
    Ok(built)
}

/// Writes one bucket's n-grams, and returns how many scores were repeated.
fn fill<const N: usize>(
    rows: &[[u64; N]],
    packing: &Packing,
    value_kind: ValueKind,
    words: Range<usize>,
    parts: &mut [LevelSlice],
    job: &Job,
) -> Result<usize> {
    let push = |parts: &mut [LevelSlice], level: usize, word: WordId| {
        let start = parts.get(level + 1).map(|next| next.base + next.filled);
        let part = &mut parts[level];
        part.words[part.filled] = word;
        if let Some(start) = start {
            part.starts[part.filled] = start as u32;
        }
        part.filled += 1;
    };
    let push_words = |parts: &mut [LevelSlice], end: usize| {
        (words.start + parts[0].filled..end).for_each(|word| push(parts, 0, word as WordId));
    };
    let mut previous = &[0; N];
    let mut total = 0_u64;
    let mut repeated = 0;
    for run in rows.chunks(1 << 16) {
        for row in run {
            let fresh = packing.fresh(previous, row);
            if fresh.start == 0 {
                push_words(parts, packing.word(row, 0) as usize + 1);
            }
            (fresh.start.max(1)..fresh.end).for_each(|level| push(parts, level, packing.word(row, level)));
            let value = if value_kind == ValueKind::Ones { 1 } else { row[N - 1] };
            let part = &mut parts[fresh.end - 1];
            let earlier = if fresh.is_empty() { total } else { 0 };
            if value_kind.are_scores() {
                total = if value_kind == ValueKind::Scores { value.max(earlier) } else { value | earlier };
                repeated += usize::from(value.min(earlier) != 0);
                part.values[part.filled - 1] = (total >> 32) as u32;
                if let Some(backoffs) = part.backoffs.get_mut(part.filled - 1) {
                    *backoffs = total as u32;
                }
            } else {
                total = value.saturating_add(earlier);
                part.values[part.filled - 1] = count_to_bits(total);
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
    use crate::tasks::lm::trie::EntryHead;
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
            let (job, mut entries, mut expected) = (Job::default(), NgramList::default(), BTreeMap::new());
            expected.extend((0..size).map(|word| (vec![word], 0)));
            for (ngram, count) in listed {
                let ngram: Vec<WordId> = ngram.iter().take(order).map(|word| word * (size - 1) / 2).collect();
                for len in 1..=ngram.len() {
                    *expected.entry(ngram[..len].to_vec()).or_insert(0) += if len == ngram.len() { count } else { 0 };
                }
                entries.extend(&[(ngram.clone(), vec![EntryHead { length: ngram.len(), value: count }])], &job).unwrap();
            }
            let built = TrieWithValues::new(Source::Counts(entries), order, size as usize, &job).unwrap();
            let links = built.trie.links(&job).unwrap();
            for (level, links) in links.iter().enumerate() {
                let ngrams = built.trie.ngrams(level, 0..built.trie.size(level));
                let actual = ngrams.chunks(level + 1).zip(built.values[level].iter().map(|&count| u64::from(count)));
                let of_level = expected.iter().filter(|(ngram, _)| ngram.len() == level + 1);
                prop_assert!(actual.eq(of_level.map(|(ngram, &count)| (&ngram[..], count))));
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
