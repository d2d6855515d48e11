//! Builds a trie from n-grams in any order. One sort gives all the levels: in sorted rows, each row
//! adds the prefixes that it does not share with the row before it.

use std::ops::Range;

use super::rows::{Packing, slabs, sorted_rows};
use super::runs::Runs;
use super::source::ValueKind;
use super::{Columns, NONE, SPAN, Source, Trie, count_to_bits};
use crate::base::error::option;
use crate::base::runtime::parallel::prelude::*;
use crate::base::runtime::{Job, Part, Spillable, ranges_from, release_freed};
use crate::text::WordId;
use crate::{Error, Result};

/// A trie with the values that its source gave. An n-gram that occurred only as a prefix has zeros.
#[derive(Default)]
pub struct TrieWithValues {
    pub trie: Trie,
    /// The bits of each n-gram's count or probability.
    pub values: Columns<u32>,
    /// The bits of each n-gram's back-off. The columns are empty for counts and for the top level.
    pub backoffs: Columns<u32>,
    /// How many scores were dropped because their n-gram was listed again.
    pub repeated: usize,
}

impl TrieWithValues {
    /// The n-grams of `source`, which are no longer than `order`, and their prefixes.
    pub fn new(source: Source, order: usize, vocabulary_size: usize, job: &Job) -> Result<Self> {
        let packing = Packing::new(order, vocabulary_size);
        let width = |kind| match packing.key_len + usize::from(kind != ValueKind::Ones) {
            5 => 6,
            7.. => 11,
            width => width,
        };
        let mut kind = source.value_kind();
        let rows: usize = source.piece_sizes().iter().sum();
        let is_in_memory = rows * width(kind) * size_of::<u64>() <= job.working_bytes();
        if !is_in_memory && kind == ValueKind::Ones {
            kind = ValueKind::Counts;
        }
        let of_width = match width(kind) {
            1 => build::<1>,
            2 => build::<2>,
            3 => build::<3>,
            4 => build::<4>,
            6 => build::<6>,
            _ => build::<11>,
        };
        job.begin("counting", if is_in_memory { 3 } else { 4 } * rows);
        let mut built = of_width(source, &packing, kind, is_in_memory, job)?;
        built.add_missing_words(vocabulary_size, kind, job).map(|()| built)
    }

    /// A trie of zeros with `sizes` n-grams in its levels, and columns for scores.
    pub fn blank(sizes: &[usize], job: &Job) -> Result<Self> {
        let mut built = Self::allocate(sizes, ValueKind::Scores, |len| job.spillable(len))?;
        built.end_starts().map(|()| built)
    }

    fn allocate(
        sizes: &[usize],
        kind: ValueKind,
        column: impl Fn(usize) -> Result<Spillable<u32>>,
    ) -> Result<Self> {
        check_sizes(sizes)?;
        let mut built = Self::default();
        for (level, &size) in sizes.iter().enumerate() {
            let is_below_top = level + 1 < sizes.len();
            let optional =
                |is_needed: bool, len| if is_needed { column(len) } else { Ok(Spillable::default()) };
            built.trie.words.push(column(size)?);
            built.trie.starts.push(optional(is_below_top, size + 1)?);
            built.values.push(column(size)?);
            built.backoffs.push(optional(is_below_top && kind.are_scores(), size)?);
        }
        Ok(built)
    }

    /// Makes columns on disk longer, for `sizes` n-grams in all.
    fn grow(&mut self, sizes: &[usize]) -> Result<()> {
        check_sizes(sizes)?;
        for (level, &size) in sizes.iter().enumerate() {
            let Trie { words, starts } = &mut self.trie;
            let columns =
                [&mut starts[level], &mut words[level], &mut self.values[level], &mut self.backoffs[level]];
            let mut on_disk = columns
                .into_iter()
                .zip([size + 1, size, size, size])
                .filter(|(column, _)| !column.is_resident());
            on_disk.try_for_each(|(column, len)| column.grow(len))?;
        }
        Ok(())
    }

    /// Notes where the extensions of each level's last n-gram end.
    fn end_starts(&mut self) -> Result<()> {
        let sizes = self.trie.sizes();
        let mut levels = self.trie.starts.iter_mut().zip(sizes.windows(2));
        levels.try_for_each(|(starts, sizes)| starts.part(sizes[0]..sizes[0] + 1).set(&[sizes[1] as u32]))
    }

    /// Level 0 has only the words that begin an n-gram, and must have all.
    fn add_missing_words(&mut self, vocabulary_size: usize, kind: ValueKind, job: &Job) -> Result<()> {
        self.end_starts()?;
        let all: Vec<WordId> = (0..vocabulary_size as WordId).collect();
        let present = std::mem::replace(&mut self.trie.words[0], Spillable::of(&all, job)?);
        let present = &*present.read_all()?;
        let has_backoffs = kind.are_scores() && self.trie.order() > 1;
        for column in
            std::iter::once(&mut self.values[0]).chain(has_backoffs.then_some(&mut self.backoffs[0]))
        {
            let mut spread = vec![0; vocabulary_size];
            present
                .iter()
                .zip(&*column.read_all()?)
                .for_each(|(&word, &value)| spread[word as usize] = value);
            *column = Spillable::of(&spread, job)?;
        }
        if self.trie.order() > 1 {
            let (mut spread, starts) =
                (Vec::with_capacity(vocabulary_size + 1), self.trie.starts[0].read_all()?.to_vec());
            let words = present.iter().map(|&word| word as usize).chain([vocabulary_size]);
            words.zip(starts).for_each(|(word, start)| spread.resize(word + 1, start));
            self.trie.starts[0] = Spillable::of(&spread, job)?;
        }
        Ok(())
    }

    /// Writes the n-grams of `slabs`, whose places in each level are `targets[level][slab]`.
    fn fill<const N: usize>(
        &mut self,
        slabs: &[Slab<N>],
        targets: &[Vec<Range<usize>>],
        packing: &Packing,
        kind: ValueKind,
        job: &Job,
    ) -> Result<()> {
        let mut parts: Vec<Vec<[Part<u32>; 4]>> = slabs.iter().map(|_| Vec::new()).collect();
        let columns = self
            .trie
            .words
            .iter_mut()
            .zip(&mut self.trie.starts)
            .zip(&mut self.values)
            .zip(&mut self.backoffs);
        for ((((words, starts), values), backoffs), targets) in columns.zip(targets) {
            let mut of_columns =
                [words, starts, values, backoffs].map(|column| column.parts(targets.clone()).into_iter());
            for parts in &mut parts {
                parts.push(of_columns.each_mut().map(|parts| parts.next().expect("each slab has a part")));
            }
        }
        let filled = slabs.par_iter().zip(parts).enumerate().map(|(index, (slab, mut parts))| {
            let open = parts.iter_mut().zip(targets).map(|(parts, targets)| {
                let [words, starts, values, backoffs] = parts.each_mut().map(Part::blank);
                LevelSlice { words, starts, values, backoffs, base: targets[index].start, filled: 0 }
            });
            let repeated = slab.write(packing, kind, &mut open.collect::<Vec<_>>());
            parts.into_iter().flatten().try_for_each(Part::commit)?;
            job.advance(slab.rows.len()).map(|()| repeated)
        });
        self.repeated += filled.try_reduce(|| 0, |a, b| Ok(a + b))?;
        Ok(())
    }
}

fn check_sizes(sizes: &[usize]) -> Result<()> {
    sizes.iter().position(|&size| size >= NONE as usize).map_or(Ok(()), |level| {
        let message =
            format!("the n-grams of order {} pass the limit of 2^32; lower {}", level + 1, option("order"));
        Err(Error::Input(message))
    })
}

/// Sorts in memory if the rows fit, and otherwise merges sorted runs.
fn build<const N: usize>(
    source: Source,
    packing: &Packing,
    kind: ValueKind,
    is_in_memory: bool,
    job: &Job,
) -> Result<TrieWithValues> {
    let mut sizes = vec![0; packing.order];
    if is_in_memory {
        let rows = sorted_rows::<N>(&source, 0..source.piece_sizes().len(), packing, kind, job)?;
        drop(source);
        release_freed(rows.len());
        let slabs = Slab::following(&mut [0; N], slabs(&rows, SPAN, packing));
        let targets = places(&slabs, &mut sizes, packing);
        let mut built = TrieWithValues::allocate(&sizes, kind, |len| job.spillable(len))?;
        return built.fill(&slabs, &targets, packing, kind, job).map(|()| built);
    }
    let runs = Runs::<N>::sort(source, packing, kind, job)?;
    let mut built = TrieWithValues::allocate(&sizes, kind, |len| job.workspace().on_disk(len))?;
    let mut previous = [0; N];
    let repeated = runs.merge(job, |merged| {
        let slabs = Slab::following(&mut previous, merged.iter().map(Vec::as_slice));
        let targets = places(&slabs, &mut sizes, packing);
        built.grow(&sizes)?;
        built.fill(&slabs, &targets, packing, kind, job)
    })?;
    Ok(TrieWithValues { repeated, ..built })
}

/// For each level, the places of each slab's n-grams after the `sizes` that it has. Adds them to those.
fn places<const N: usize>(
    slabs: &[Slab<N>],
    sizes: &mut [usize],
    packing: &Packing,
) -> Vec<Vec<Range<usize>>> {
    let added: Vec<Vec<usize>> = slabs.par_iter().map(|slab| slab.new_ngrams(packing)).collect();
    let of_level = |(level, size): (usize, &mut usize)| {
        let places = ranges_from(*size, added.iter().map(|added| added[level]));
        *size = places.last().map_or(*size, |last| last.end);
        places
    };
    sizes.iter_mut().enumerate().map(of_level).collect()
}

/// Consecutive sorted rows. No other slab has a row of the same n-gram.
struct Slab<'a, const N: usize> {
    /// The row before the first, or zeros.
    previous: [u64; N],
    rows: &'a [[u64; N]],
}

/// The part of one level's arrays that one slab fills.
struct LevelSlice<'a> {
    words: &'a mut [WordId],
    starts: &'a mut [u32],
    values: &'a mut [u32],
    backoffs: &'a mut [u32],
    /// The index of the slice's first n-gram in the whole level.
    base: usize,
    filled: usize,
}

impl<'a, const N: usize> Slab<'a, N> {
    /// Slabs of `rows` that come after the row `previous`, which then is their last.
    fn following(previous: &mut [u64; N], rows: impl Iterator<Item = &'a [[u64; N]]>) -> Vec<Self> {
        rows.filter_map(|rows| Some(Self { previous: std::mem::replace(previous, *rows.last()?), rows }))
            .collect()
    }

    /// How many n-grams it adds to each level.
    fn new_ngrams(&self, packing: &Packing) -> Vec<usize> {
        let (mut opened, mut closed) = ([0; 32], [0; 32]);
        let mut previous = &self.previous;
        for row in self.rows {
            let fresh = packing.fresh(previous, row);
            opened[fresh.start % 32] += 1;
            closed[fresh.end % 32] += 1;
            previous = row;
        }
        let size =
            |level: usize| opened[..=level].iter().sum::<usize>() - closed[..=level].iter().sum::<usize>();
        (0..packing.order).map(size).collect()
    }

    /// Writes its n-grams, and returns how many scores were repeated.
    fn write(&self, packing: &Packing, kind: ValueKind, levels: &mut [LevelSlice]) -> usize {
        let (mut previous, mut total, mut repeated) = (&self.previous, 0_u64, 0);
        for row in self.rows {
            let fresh = packing.fresh(previous, row);
            for level in fresh.clone() {
                let start = levels.get(level + 1).map(|next| next.base + next.filled);
                let slice = &mut levels[level];
                slice.words[slice.filled] = packing.word(row, level);
                if let Some(start) = start {
                    slice.starts[slice.filled] = start as u32;
                }
                slice.filled += 1;
            }
            let value = if kind == ValueKind::Ones { 1 } else { row[N - 1] };
            total = kind.combine(if fresh.is_empty() { total } else { 0 }, value, &mut repeated);
            let slice = &mut levels[fresh.end - 1];
            if kind.are_scores() {
                slice.values[slice.filled - 1] = (total >> 32) as u32;
                if let Some(backoff) = slice.backoffs.get_mut(slice.filled - 1) {
                    *backoff = total as u32;
                }
            } else {
                slice.values[slice.filled - 1] = count_to_bits(total);
            }
            previous = row;
        }
        repeated
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use proptest::prelude::*;

    use super::*;
    use crate::tasks::lm::trie::{EntryHead, NgramList};
    use crate::testing::{job_within, seeded};

    proptest! {
        #![proptest_config(seeded(60))]

        /// The sizes of vocabulary and the orders reach every width of row.
        #[test]
        fn agrees_with_a_sorted_map(
            listed in prop::collection::vec((prop::collection::vec(0_u32..3, 1..=20), 1_u64..9), 0..40),
            order in 1_usize..=20,
            size in prop::sample::select(vec![3_u32, 255, 256, 70_000]),
            budget in prop::sample::select(vec![1, 2000, 20_000, 1 << 30]),
        ) {
            let budget = if size > 256 { budget.max(20_000) } else { budget };
            let (job, mut entries, mut expected) = (job_within(budget), NgramList::default(), BTreeMap::new());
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
                let ngrams = built.trie.ngrams(level, 0..built.trie.size(level)).unwrap();
                let (counts, links) = (built.values[level].read_all().unwrap(), links.read_all().unwrap());
                let actual = ngrams.chunks(level + 1).zip(counts.iter().map(|&count| u64::from(count)));
                let of_level = expected.iter().filter(|(ngram, _)| ngram.len() == level + 1);
                prop_assert!(actual.eq(of_level.map(|(ngram, &count)| (&ngram[..], count))));
                for (ngram, &link) in ngrams.chunks(level + 1).zip(links.iter()).filter(|&(_, &link)| link != NONE) {
                    prop_assert_eq!(built.trie.ngrams(level - 1, link as usize..link as usize + 1).unwrap(), &ngram[1..]);
                }
            }
        }
    }
}
