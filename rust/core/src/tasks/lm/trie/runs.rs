//! Sorting more rows than fit in memory: sorted runs on disk, and their merge.
//!
//! A run has one row for each of its n-grams, whose last integer is the value. It is stored in blocks. In a
//! block each integer is given by the bytes in which it differs from the one above it, which halves the size.

use std::cmp::Ordering;
use std::ops::Range;

use super::rows::{Packing, slabs, sorted_rows};
use super::source::ValueKind;
use super::{SPAN, Source};
use crate::Result;
use crate::base::runtime::parallel::prelude::*;
use crate::base::runtime::{Job, Spool, ranges_of};

/// The rows of one block.
const BLOCK: usize = SPAN / 4;

/// Compares the n-grams of two rows.
#[inline(always)]
fn compare<const N: usize>(a: &[u64; N], b: &[u64; N]) -> Ordering {
    // Comparing two integers as one takes no branch.
    let head = |row: &[u64; N]| u128::from(row[0]) << 64 | if N > 2 { u128::from(row[1]) } else { 0 };
    if N <= 3 || head(a) != head(b) { head(a).cmp(&head(b)) } else { a[..N - 1].cmp(&b[..N - 1]) }
}

/// Leaves one of the sorted `rows` for each n-gram. Returns how many scores were repeated.
fn combine<const N: usize>(rows: &mut Vec<[u64; N]>, kind: ValueKind) -> usize {
    let (mut kept, mut repeated, mut current) = (0, 0, [0; N]);
    for index in 0..rows.len() {
        let mut row = rows[index];
        let is_new = compare(&current, &row).is_ne();
        row[N - 1] = kind.combine(if is_new { 0 } else { current[N - 1] }, row[N - 1], &mut repeated);
        kept += usize::from(is_new);
        (rows[kept - 1], current) = (row, row);
    }
    rows.truncate(kept);
    repeated
}

/// For each integer, a byte with the number of bytes that differ and of the equal ones below them; then those
/// that differ. The number of rows comes first, and eight spare bytes last.
fn encode<const N: usize>(rows: &[[u64; N]]) -> Vec<u8> {
    let mut bytes = vec![0; 16 + 9 * N * rows.len()];
    bytes[..8].copy_from_slice(&(rows.len() as u64).to_le_bytes());
    let (mut above, mut end) = (&[0; N], 8);
    for row in rows {
        for column in 0..N {
            let difference = row[column] ^ above[column];
            let below = difference.trailing_zeros() / 8 % 8;
            let len = 8 - (difference >> (8 * below)).leading_zeros() / 8;
            let target = &mut bytes[end..end + 9];
            target[0] = (below << 4 | len) as u8;
            target[1..].copy_from_slice(&(difference >> (8 * below)).to_le_bytes());
            end += 1 + len as usize;
        }
        above = row;
    }
    bytes.truncate(end + 8);
    bytes
}

/// Undoes [`encode`], and appends the rows.
fn decode<const N: usize>(bytes: &[u8], rows: &mut Vec<[u64; N]>) {
    let integer_at =
        |start: usize| bytes[start..].first_chunk().map_or(0, |&eight| u64::from_le_bytes(eight));
    let (mut row, mut start) = ([0; N], 8);
    rows.extend((0..integer_at(0)).map(|_| {
        for integer in &mut row {
            let (below, len) = (bytes[start] >> 4, bytes[start] & 15);
            let mask = u64::MAX.unbounded_shr(64 - 8 * u32::from(len));
            *integer ^= (integer_at(start + 1) & mask) << (8 * below);
            start += 1 + usize::from(len);
        }
        row
    }));
}

/// Sorted runs in one file.
pub struct Runs<const N: usize> {
    blocks: Spool<u8>,
    /// The blocks of each run.
    extents: Vec<Range<usize>>,
    kind: ValueKind,
    repeated: usize,
}

/// The rows of a run that have been read and not yet merged.
struct Cursor<const N: usize> {
    unread: Range<usize>,
    rows: Vec<[u64; N]>,
    merged: usize,
}

impl<const N: usize> Runs<N> {
    fn new(kind: ValueKind) -> Self {
        Self { blocks: Spool::default(), extents: Vec::new(), kind, repeated: 0 }
    }

    /// Sorts as many pieces of `source` at a time as the working memory holds.
    pub fn sort(source: Source, packing: &Packing, kind: ValueKind, job: &Job) -> Result<Self> {
        let mut runs = Self::new(kind);
        let batches =
            ranges_of(source.piece_sizes().into_iter(), (job.working_bytes() / size_of::<[u64; N]>()).max(1));
        // The last batch may be a short one.
        let later_batches = batches.len().saturating_sub(2);
        for pieces in batches {
            let rows = sorted_rows::<N>(&source, pieces, packing, kind, job)?;
            runs.begin_run();
            runs.append(&slabs(&rows, BLOCK, packing).collect::<Vec<_>>(), job)?;
            if let [first] = &runs.extents[..] {
                let bytes: usize = first.clone().map(|block| runs.blocks.piece_len(block)).sum();
                job.workspace().require_space(bytes * later_batches)?;
            }
        }
        drop(source);
        Ok(runs)
    }

    fn begin_run(&mut self) {
        self.extents.push(self.blocks.pieces()..self.blocks.pieces());
    }

    /// Adds a block to the last run for each of `slabs`.
    fn append(&mut self, slabs: &[&[[u64; N]]], job: &Job) -> Result<()> {
        let kind = self.kind;
        let block = |slab: &&[[u64; N]]| {
            // Few of the rows are left of a slab that is long because one n-gram fills it.
            let (mut rows, mut repeated) = (Vec::new(), 0);
            for chunk in slab.chunks(2 * BLOCK) {
                rows.extend_from_slice(chunk);
                repeated += combine(&mut rows, kind);
            }
            (encode(&rows), repeated)
        };
        for wave in slabs.chunks(16 * rayon::current_num_threads()) {
            for (bytes, repeated) in wave.par_iter().map(block).collect::<Vec<_>>() {
                self.blocks.push_to_disk(&bytes, job)?;
                self.repeated += repeated;
            }
            job.advance(wave.iter().map(|slab| slab.len()).sum())?;
        }
        self.extents.last_mut().into_iter().for_each(|run| run.end = self.blocks.pieces());
        Ok(())
    }

    /// Passes all n-grams to `sink` in order, many slabs at a time. Returns how many scores were repeated.
    pub fn merge(mut self, job: &Job, sink: impl FnMut(&[Vec<[u64; N]>]) -> Result<()>) -> Result<usize> {
        // The cursors may hold twice this, and the merged rows as much again.
        let most_rows = job.working_bytes() / (5 * size_of::<[u64; N]>());
        let most_runs = (most_rows / BLOCK).max(2);
        while self.extents.len() > most_runs {
            let mut fewer = Self { repeated: self.repeated, ..Self::new(self.kind) };
            for runs in self.extents.chunks(most_runs) {
                fewer.begin_run();
                fewer.repeated += self.merge_runs(runs, most_rows, |merged| {
                    fewer.append(&merged.iter().flat_map(|rows| rows.chunks(BLOCK)).collect::<Vec<_>>(), job)
                })?;
            }
            self = fewer;
        }
        Ok(self.repeated + self.merge_runs(&self.extents, most_rows, sink)?)
    }

    /// Each round takes from all runs the rows that no unread row can come before.
    fn merge_runs(
        &self,
        runs: &[Range<usize>],
        most_rows: usize,
        mut sink: impl FnMut(&[Vec<[u64; N]>]) -> Result<()>,
    ) -> Result<usize> {
        let round_rows =
            (16 * SPAN * rayon::current_num_threads()).max(4 * BLOCK * runs.len()).min(most_rows);
        let rows_per_run = (round_rows / runs.len().max(1)).max(1);
        let mut cursors: Vec<_> =
            runs.iter().map(|run| Cursor { unread: run.clone(), rows: Vec::new(), merged: 0 }).collect();
        let mut repeated = 0;
        loop {
            cursors
                .par_iter_mut()
                .with_max_len(1)
                .try_for_each(|cursor| cursor.refill(&self.blocks, rows_per_run))?;
            let unfinished = cursors.iter().filter(|cursor| !cursor.unread.is_empty());
            let bound = unfinished.filter_map(|cursor| cursor.rows.last().copied()).min_by(compare);
            let taken: Vec<_> = cursors.iter_mut().map(|cursor| cursor.take_up_to(bound.as_ref())).collect();
            let (merged, repeats): (Vec<_>, Vec<_>) = merge_slices(&taken, self.kind).into_iter().unzip();
            repeated += repeats.iter().sum::<usize>();
            sink(&merged)?;
            if bound.is_none() {
                return Ok(repeated);
            }
        }
    }
}

impl<const N: usize> Cursor<N> {
    fn refill(&mut self, blocks: &Spool<u8>, wanted: usize) -> Result<()> {
        if 2 * (self.rows.len() - self.merged) <= wanted {
            self.rows.drain(..std::mem::take(&mut self.merged));
            while self.rows.len() < wanted
                && let Some(block) = self.unread.next()
            {
                decode(&blocks.read(block)?, &mut self.rows);
            }
        }
        Ok(())
    }

    fn take_up_to(&mut self, bound: Option<&[u64; N]>) -> &[[u64; N]] {
        let rest = &self.rows[self.merged..];
        let len = count_up_to(rest, bound);
        self.merged += len;
        &rest[..len]
    }
}

/// How many of the sorted `rows` come no later than `bound`, if there is one.
fn count_up_to<const N: usize>(rows: &[[u64; N]], bound: Option<&[u64; N]>) -> usize {
    bound.map_or(rows.len(), |bound| rows.partition_point(|row| compare(row, bound).is_le()))
}

/// Merges sorted slices into slabs that fit the cache, on all cores. Each comes with its repeated scores.
fn merge_slices<const N: usize>(slices: &[&[[u64; N]]], kind: ValueKind) -> Vec<(Vec<[u64; N]>, usize)> {
    const SAMPLES_PER_SLAB: usize = SPAN.isqrt();
    let step = SPAN / SAMPLES_PER_SLAB;
    let mut samples: Vec<_> =
        slices.iter().flat_map(|rows| rows.iter().skip(step / 2).step_by(step)).collect();
    samples.sort_unstable_by(|a, b| compare(a, b));
    let bounds: Vec<_> = samples.into_iter().step_by(SAMPLES_PER_SLAB).skip(1).collect();
    let slab = |index: usize| {
        let start = |rows| index.checked_sub(1).map_or(0, |before| count_up_to(rows, Some(bounds[before])));
        let pieces: Vec<_> = slices
            .iter()
            .map(|rows| &rows[start(rows)..count_up_to(rows, bounds.get(index).copied())])
            .collect();
        let mut rows = pieces.concat();
        // This sort finds the runs, and only merges them.
        rows.sort_by(compare);
        let repeated = combine(&mut rows, kind);
        (rows, repeated)
    };
    (0..bounds.len() + 1).into_par_iter().with_max_len(1).map(slab).collect()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::testing::seeded(100))]

        #[test]
        fn a_block_gives_its_rows_back(parts in prop::collection::vec(prop::array::uniform3((any::<u64>(), 0..65_u32, 0..64_u32)), 0..20)) {
            let rows: Vec<_> = parts.iter().map(|row| row.map(|(bits, high, low)| bits.unbounded_shr(high) << low)).collect();
            let mut decoded = Vec::new();
            decode::<3>(&encode(&rows), &mut decoded);
            prop_assert_eq!(decoded, rows);
        }
    }
}
