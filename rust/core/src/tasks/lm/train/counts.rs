//! The counts that smoothing works on: raw counts of all orders, adjusted counts, and counts of counts.

use std::sync::atomic::Ordering::Relaxed;

use crate::base::runtime::parallel::prelude::*;

use super::discount::CountsOfCounts;
use crate::Result;
use crate::base::runtime::cpu::prefetch;
use crate::base::runtime::{Buffer, Job, atomic, split_lengths};
use crate::tasks::lm::trie::{Columns, Trie, count_from_bits, count_to_bits};
use crate::text::BEGIN;

const PIECE: usize = 1 << 16;

/// Raises each count of `level` to the total of the n-gram's extensions. Returns how many counts
/// rose that were not zero.
pub fn add_extensions(trie: &Trie, level: usize, counts: &mut Columns<u32>, job: &Job) -> Result<usize> {
    let (below, above) = counts.split_at_mut(level + 1);
    let spans = trie.spans(level + 1);
    let parts = split_lengths(&mut below[level], spans.iter().map(|span| span.parents.len()));
    let raised_per_span =
        spans.par_iter().zip(parts).map_init(Vec::new, |sums: &mut Vec<u64>, (span, counts)| {
            let mut sum = 0_u64;
            sums.clear();
            sums.push(0);
            sums.extend(above[0][span.children.clone()].iter().map(|&bits| {
                sum = sum.wrapping_add(count_from_bits(bits));
                sum
            }));
            let sum_at = |start: u32| sums[start as usize - span.children.start];
            let mut raised = 0;
            for (count, range) in
                counts.iter_mut().zip(trie.levels[level].starts[span.parents.start..].windows(2))
            {
                raised += usize::from(raise(count, sum_at(range[1]).wrapping_sub(sum_at(range[0]))));
            }
            job.check().map(|()| raised)
        });
    raised_per_span.try_reduce(|| 0, |a, b| Ok(a + b))
}

/// As [`add_extensions`], for the extensions to the left.
pub fn add_left_extensions(
    links: &[u32],
    level: usize,
    counts: &mut Columns<u32>,
    job: &Job,
) -> Result<usize> {
    let mut sums = job.buffer::<u64>(counts[level].len())?;
    for (links, counts) in links.chunks(PIECE).zip(counts[level + 1].chunks(PIECE)) {
        for (&link, &count) in links.iter().zip(counts) {
            sums[link as usize] = sums[link as usize].saturating_add(count_from_bits(count));
        }
        job.check()?;
    }
    Ok(counts[level].iter_mut().zip(&*sums).map(|(count, &sum)| usize::from(raise(count, sum))).sum())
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
pub fn rare(counts: &[u32], min_count: u64, job: &Job) -> Result<Buffer<u8>> {
    let mut marks = job.buffer(if min_count > 1 { counts.len() } else { 0 })?;
    marks
        .par_iter_mut()
        .zip(counts)
        .for_each(|(mark, &bits)| *mark = u8::from(count_from_bits(bits) < min_count));
    Ok(marks)
}

/// Kneser-Ney's adjusted counts: below the top level, the number of distinct words seen before an
/// n-gram, unless it starts with `<s>`.
pub fn adjust(trie: &Trie, links: &Columns<u32>, counts: &mut Columns<u32>, job: &Job) -> Result<()> {
    job.begin("adjusting counts", trie.sizes().iter().skip(1).sum());
    let mut sentence_initial = BEGIN as usize..BEGIN as usize + 1;
    for (level, (counts, links)) in counts.iter_mut().zip(&links[1..]).enumerate() {
        let raw = job.copy(&counts[sentence_initial.clone()])?;
        counts.par_chunks_mut(PIECE).for_each(|counts| counts.fill(0));
        let shared = atomic(counts);
        links.par_chunks(PIECE).try_for_each(|links| {
            for (index, &link) in links.iter().enumerate() {
                prefetch(shared, links.get(index + 32).map_or(0, |&ahead| ahead as usize));
                shared[link as usize].fetch_add(1, Relaxed);
            }
            job.advance(links.len())
        })?;
        counts[sentence_initial.clone()].copy_from_slice(&raw);
        if level > 0 {
            // A counts file that was cut off may list an n-gram and nothing before it.
            counts
                .par_chunks_mut(PIECE)
                .for_each(|counts| counts.iter_mut().for_each(|count| *count = 1.max(*count)));
        }
        let starts = &trie.levels[level].starts;
        sentence_initial = starts[sentence_initial.start] as usize..starts[sentence_initial.end] as usize;
    }
    Ok(())
}

pub fn counts_of_counts(counts: &[u32]) -> CountsOfCounts {
    let tally = |counts: &[u32]| {
        let mut t = CountsOfCounts::default();
        // One vectorised pass for each count beats one pass of dependent increments.
        for (count, total) in (0..).zip(&mut t).skip(1) {
            *total = u64::from(counts.iter().map(|&other| u32::from(other == count)).sum::<u32>());
        }
        t
    };
    let add = |a: CountsOfCounts, b: CountsOfCounts| std::array::from_fn(|count| a[count] + b[count]);
    counts.par_chunks(4096).map(tally).reduce(CountsOfCounts::default, add)
}
