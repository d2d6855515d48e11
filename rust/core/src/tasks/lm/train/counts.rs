//! The counts that smoothing works on: raw counts of all orders, adjusted counts, and counts of counts.
//!
//! A trie that holds only a share of a text's n-grams has the count 0 for the prefixes that are not among them.

use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use super::NgramOptions;
use super::discount::CountsOfCounts;
use crate::Result;
use crate::base::runtime::parallel::prelude::*;
use crate::base::runtime::{Job, Spillable, scatter, tally};
use crate::tasks::lm::trie::{Columns, NONE, Span, Trie, count_from_bits, count_to_bits};
use crate::text::BEGIN;

/// The n-grams of all orders, with their counts and suffix links.
#[derive(Default)]
pub struct CountedTrie {
    pub trie: Trie,
    pub counts: Columns<u32>,
    pub links: Columns<u32>,
    /// After [`Self::adjust`], marks the n-grams that the model leaves out. It is empty for a level with none.
    pub dropped: Columns<u8>,
}

/// Raises each count of `level` to the total of the n-gram's extensions. Returns how many counts
/// rose that were not zero.
pub fn add_extensions(trie: &Trie, level: usize, counts: &mut Columns<u32>, job: &Job) -> Result<usize> {
    let (below, above) = counts.split_at_mut(level + 1);
    let spans = trie.spans(level + 1)?;
    let parts = below[level].parts(Span::parents_of(&spans));
    let raised_per_span =
        spans.par_iter().zip(parts).map_init(Vec::new, |sums: &mut Vec<u64>, (span, counts)| {
            let mut sum = 0_u64;
            sums.clear();
            sums.push(0);
            sums.extend(above[0].read(span.children.clone())?.iter().map(|&bits| {
                sum = sum.wrapping_add(count_from_bits(bits));
                sum
            }));
            counts.update(|counts| {
                let mut raised = 0;
                for (count, family) in counts.iter_mut().zip(span.families(&trie.starts_of(level + 1, span)?))
                {
                    raised += usize::from(raise(count, sums[family.end].wrapping_sub(sums[family.start])));
                }
                job.check().map(|()| raised)
            })
        });
    raised_per_span.try_reduce(|| 0, |a, b| Ok(a + b))
}

/// As [`add_extensions`], for the extensions to the left.
pub fn add_left_extensions(
    links: &Spillable<u32>,
    level: usize,
    counts: &mut Columns<u32>,
    job: &Job,
) -> Result<usize> {
    // Each sum is its low half and its high half.
    let mut sums = job.spillable::<[u32; 2]>(counts[level].len())?;
    let chunks = links.chunks();
    let ask = |unit: usize| {
        let (links, counts) =
            (links.read(chunks[unit].clone())?, counts[level + 1].read(chunks[unit].clone())?);
        Ok(links.iter().zip(&*counts).map(|(&link, &bits)| [link, bits]).collect())
    };
    scatter(&mut sums, chunks.clone(), &ask, job, |sum, &[_, bits]| {
        let count = count_from_bits(bits);
        let (_, carry) = sum[0].fetch_add(count as u32, Relaxed).overflowing_add(count as u32);
        sum[1].fetch_add((count >> 32) as u32 + u32::from(carry), Relaxed);
    })?;
    let raised = AtomicUsize::new(0);
    counts[level].update(job, |nodes, counts| {
        let raise_to = |(count, &[low, high]): (&mut u32, &[u32; 2])| {
            usize::from(raise(count, u64::from(high) << 32 | u64::from(low)))
        };
        raised.fetch_add(counts.iter_mut().zip(&*sums.read(nodes)?).map(raise_to).sum(), Relaxed);
        Ok(())
    })?;
    Ok(raised.into_inner())
}

/// Raises `count` to `minimum`, and tells whether that contradicts an exact count that was stated.
/// [`count_to_bits`] keeps the order, so the bits compare as the counts do.
#[inline(always)]
fn raise(count: &mut u32, minimum: u64) -> bool {
    let stated = *count;
    let minimum = count_to_bits(minimum);
    *count = stated.max(minimum);
    (stated != 0) & (stated < minimum) & (stated < 1 << 31)
}

/// Marks the n-grams that are rarer than `min_count`. Nothing is allocated if none can be.
fn rare(counts: &Spillable<u32>, min_count: u64, job: &Job) -> Result<Spillable<u8>> {
    Spillable::generate(if min_count > 1 { counts.len() } else { 0 }, job, |nodes, marks| {
        marks
            .iter_mut()
            .zip(&*counts.read(nodes)?)
            .for_each(|(mark, &bits)| *mark = u8::from(count_from_bits(bits) < min_count));
        Ok(())
    })
}

/// Runs `change` on each of the `counts` outside the range `spared`.
fn change_all_but(
    counts: &mut Spillable<u32>,
    spared: &Range<usize>,
    job: &Job,
    change: impl Fn(u32) -> u32 + Sync,
) -> Result<()> {
    counts.update(job, |nodes, counts| {
        let [start, end] =
            [spared.start, spared.end].map(|node| node.clamp(nodes.start, nodes.end) - nodes.start);
        for outside in [0..start, end..nodes.len()] {
            counts[outside].iter_mut().for_each(|count| *count = change(*count));
        }
        Ok(())
    })
}

impl CountedTrie {
    /// Raw counts. Fails if the disk cannot hold what smoothing will add to them.
    pub fn new(trie: Trie, counts: Columns<u32>, links: Option<Columns<u32>>, job: &Job) -> Result<Self> {
        // The links of all levels, and the queries for those of the largest.
        let largest = trie.sizes().into_iter().max().unwrap_or(0);
        job.workspace().require_space(4 * trie.higher_ngrams() + 10 * largest)?;
        let links = links.map_or_else(|| trie.links(job), Ok)?;
        Ok(Self { trie, counts, links, dropped: Vec::new() })
    }

    /// Marks the n-grams that are too rare, and makes the counts those that the smoothing works on.
    ///
    /// Kneser-Ney's count below the top level is the number of distinct words seen before an n-gram, unless it
    /// starts with `<s>`. A counts file that was cut off may list an n-gram and nothing before it, so with
    /// `is_from_file` that is at least 1.
    pub fn adjust(&mut self, options: &NgramOptions, is_from_file: bool, job: &Job) -> Result<()> {
        let Self { trie, counts, links, dropped } = self;
        let min_count = |level| if level == 0 { 1 } else { options.min_count(level) };
        let marks = counts.iter().enumerate().map(|(level, counts)| rare(counts, min_count(level), job));
        *dropped = marks.collect::<Result<_>>()?;
        job.begin("adjusting counts", trie.higher_ngrams());
        let mut sentence_initial = BEGIN as usize..BEGIN as usize + 1;
        for level in (0..trie.order() - 1).filter(|_| options.smoothing.adjusts_counts()) {
            let (below, above) = counts.split_at_mut(level + 1);
            let (links, chunks) = (&links[level + 1], links[level + 1].chunks());
            let ask = |unit: usize| {
                let (links, counts) =
                    (links.read(chunks[unit].clone())?, above[0].read(chunks[unit].clone())?);
                Ok(links
                    .iter()
                    .zip(&*counts)
                    .map(|(&link, &count)| [if count == 0 { NONE } else { link }])
                    .collect())
            };
            change_all_but(&mut below[level], &sentence_initial, job, |_| 0)?;
            tally(&mut below[level], chunks.clone(), &ask, job)?;
            if is_from_file && level > 0 {
                change_all_but(&mut below[level], &sentence_initial, job, |count| count.max(1))?;
            }
            let starts = &trie.starts[level];
            sentence_initial =
                starts.get(sentence_initial.start)? as usize..starts.get(sentence_initial.end)? as usize;
        }
        counts[0].part(BEGIN as usize..BEGIN as usize + 1).set(&[0])
    }
}

/// The slot of the count 0 has the number of n-grams with any other.
pub fn counts_of_counts(counts: &Spillable<u32>, job: &Job) -> Result<CountsOfCounts> {
    let tally = |counts: &[u32]| {
        // One vectorised pass for each count beats one pass of dependent increments.
        let of_count =
            |count: usize| counts.iter().map(|&other| u32::from(other == count as u32)).sum::<u32>();
        let mut t: CountsOfCounts = std::array::from_fn(|count| of_count(count).into());
        t[0] = counts.len() as u64 - t[0];
        t
    };
    let add = |a: CountsOfCounts, b: CountsOfCounts| std::array::from_fn(|count| a[count] + b[count]);
    let of_chunk = |counts: &[u32]| counts.chunks(4096).map(tally).fold(CountsOfCounts::default(), add);
    Ok(counts.map_chunks(job, of_chunk)?.into_iter().fold(CountsOfCounts::default(), add))
}
