//! Random access to a table that does not fit in memory, by bringing the queries to it.
//!
//! The table is cut into *parts* that do fit. One pass writes the queries to a file, grouped by part. Then each
//! part in turn is loaded and answers its queries, and a last pass puts the answers back in the order of the
//! queries. All of that is sequential, and nothing is sorted. A table of one part is simply asked.

use std::ops::Range;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use bytemuck::Pod;

use super::cpu::prefetch;
use super::parallel::prelude::*;
use super::{CountingSort, Job, Spillable, atomic, ranges_of, steps};
use crate::Result;

/// A part's number has 16 bits.
pub const MAX_PARTS: usize = 1 << 15;
/// A block has about so many queries for each part, so that the disk is read in runs.
const QUERIES_PER_CELL: usize = if cfg!(test) { 4 } else { 1 << 13 };
/// So many items are fetched before they are needed.
const LOOK_AHEAD: usize = 32;

/// Makes the queries of the unit of work with this index.
type Ask<'a, Q> = &'a (dyn Fn(usize) -> Result<Vec<Q>> + Sync);

/// The queries of all parts, in *blocks* of consecutive units. Those of one block for one part are a *cell*.
pub struct Routed<'a, Q> {
    ask: Ask<'a, Q>,
    /// The places of each block's queries among all.
    blocks: Vec<Range<usize>>,
    filed: Option<Filed<Q>>,
}

/// Queries for a table of several parts.
struct Filed<Q> {
    /// Each block's queries, cell after cell.
    queries: Spillable<Q>,
    /// The part of each query, in the order in which they were asked.
    parts: Spillable<u16>,
    /// For each block, where in it each cell starts, and where the last ends.
    cell_starts: Vec<Vec<u32>>,
}

impl<'a, Q: Pod + Send + Sync> Routed<'a, Q> {
    /// `ask` makes as many queries for each of the `units` as its range has. The ranges follow each other.
    pub fn new(
        units: Vec<Range<usize>>,
        ask: Ask<'a, Q>,
        parts: usize,
        part_of: impl Fn(&Q) -> usize + Sync,
        job: &Job,
    ) -> Result<Self> {
        if parts <= 1 {
            return Ok(Self { ask, blocks: units, filed: None });
        }
        let most = job.working_bytes() / (4 * (size_of::<Q>() + 2) * rayon::current_num_threads());
        let groups = ranges_of(units.iter().map(Range::len), (parts * QUERIES_PER_CELL).min(most).max(1));
        let blocks: Vec<_> =
            groups.iter().map(|group| units[group.start].start..units[group.end - 1].end).collect();
        let len = units.last().map_or(0, |unit| unit.end);
        let mut filed = Filed {
            queries: job.workspace().on_disk(len)?,
            parts: job.workspace().on_disk(len)?,
            cell_starts: Vec::new(),
        };
        let targets =
            filed.queries.parts(blocks.clone()).into_par_iter().zip(filed.parts.parts(blocks.clone()));
        let cell_starts = targets.zip(groups).map(|((queries, numbers), group)| {
            let asked = group.map(ask).collect::<Result<Vec<_>>>()?;
            let mut part_numbers = Vec::with_capacity(asked.iter().map(Vec::len).sum());
            asked.iter().for_each(|unit| {
                part_numbers.extend(unit.iter().map(|query| part_of(query).min(parts - 1) as u16));
            });
            let mut cells = CountingSort::new(parts, part_numbers.iter().map(|&part| part.into()));
            queries.fill(|queries| {
                let mut numbers = part_numbers.iter();
                for unit in &asked {
                    unit.iter()
                        .zip(&mut numbers)
                        .for_each(|(query, &part)| queries[cells.take(part.into())] = *query);
                }
                job.check()
            })?;
            numbers.set(&part_numbers)?;
            Ok(cells.starts().into_iter().map(|start| start as u32).collect())
        });
        filed.cell_starts = cell_starts.collect::<Result<_>>()?;
        Ok(Self { ask, blocks, filed: Some(filed) })
    }

    /// The number of blocks.
    pub fn blocks(&self) -> usize {
        self.blocks.len()
    }

    /// The places of a cell's queries, and so of their answers until [`Self::restore`].
    pub fn cell(&self, block: usize, part: usize) -> Range<usize> {
        let whole = self.blocks[block].clone();
        let Some(filed) = &self.filed else { return whole };
        let starts = &filed.cell_starts[block];
        whole.start + starts[part] as usize..whole.start + starts[part + 1] as usize
    }

    /// [`Self::cell`] for each block.
    pub fn cells(&self, part: usize) -> impl Iterator<Item = Range<usize>> {
        (0..self.blocks()).map(move |block| self.cell(block, part))
    }

    /// Runs `work` on the queries of a cell, which are in the order in which they were asked.
    pub fn with_queries<R>(
        &self,
        block: usize,
        part: usize,
        work: impl FnOnce(&[Q]) -> Result<R>,
    ) -> Result<R> {
        match &self.filed {
            None => work(&(self.ask)(block)?),
            Some(filed) => work(&filed.queries.read(self.cell(block, part))?),
        }
    }

    /// Runs `work` on the queries of each cell of `part`, in parallel. Each is a unit of the job's progress.
    pub fn for_each(&self, part: usize, job: &Job, work: impl Fn(&[Q]) + Sync) -> Result<()> {
        (0..self.blocks()).into_par_iter().try_for_each(|block| {
            self.with_queries(block, part, |queries| {
                work(queries);
                job.advance(queries.len())
            })
        })
    }

    /// Puts the answers to the queries of each cell of `part` in its places, in parallel.
    pub fn answer<A: Pod + Send + Sync>(
        &self,
        part: usize,
        answers: &mut Spillable<A>,
        reply: impl Fn(&[Q], &mut [A]) -> Result<()> + Sync,
    ) -> Result<()> {
        answers.parts(self.cells(part)).into_par_iter().enumerate().try_for_each(|(block, cell)| {
            self.with_queries(block, part, |queries| cell.fill(|answers| reply(queries, answers)))
        })
    }

    /// Puts the answers of all parts in the order in which their queries were asked.
    pub fn restore<A: Pod + Send + Sync>(self, answers: &mut Spillable<A>, job: &Job) -> Result<()> {
        let Some(Filed { parts, cell_starts, .. }) = self.filed.filter(|_| !answers.is_empty()) else {
            return Ok(());
        };
        let blocks = answers.parts(self.blocks.clone()).into_par_iter().zip(self.blocks);
        blocks.zip(cell_starts).try_for_each(|((answers, block), mut next)| {
            answers.update(|answers| {
                let by_cell = answers.to_vec();
                for (answer, &part) in answers.iter_mut().zip(&*parts.read(block)?) {
                    *answer = by_cell[next[usize::from(part)] as usize];
                    next[usize::from(part)] += 1;
                }
                job.check()
            })
        })
    }
}

/// The parts of an array that is addressed by index. All but the last have one length.
pub struct IndexParts {
    /// The parts.
    pub ranges: Vec<Range<usize>>,
    /// 2^64 over that length, rounded up, which divides any index of 32 bits exactly (Lemire et al. 2019).
    reciprocal: u64,
}

impl IndexParts {
    /// Parts that fit in the working memory, and whose length is a multiple of `step`.
    pub fn of<T: Pod>(array: &Spillable<T>, step: usize, job: &Job) -> Self {
        let most = if array.is_resident() { array.len() } else { job.working_bytes() / size_of::<T>() };
        let parts = array.len().div_ceil(most.max(1)).clamp(1, MAX_PARTS);
        let len = array.len().div_ceil(parts).max(2).next_multiple_of(step);
        Self { ranges: steps(array.len(), len), reciprocal: u64::MAX / len as u64 + 1 }
    }

    /// The part that has `index`.
    #[inline(always)]
    pub fn part_of(&self, index: u32) -> usize {
        ((u128::from(self.reciprocal) * u128::from(index)) >> 64) as usize
    }
}

/// The item of `table` at each index that `ask` gives for the `units`, or zero if the table is too short.
pub fn gather<T: Pod + Send + Sync>(
    table: &Spillable<T>,
    units: Vec<Range<usize>>,
    ask: Ask<u32>,
    job: &Job,
) -> Result<Spillable<T>> {
    let mut answers = job.spillable(units.last().map_or(0, |unit| unit.end))?;
    let parts = IndexParts::of(table, 1, job);
    let routed = Routed::new(units, ask, parts.ranges.len(), |&index| parts.part_of(index), job)?;
    for (part, range) in parts.ranges.iter().enumerate() {
        let items = &*table.read(range.clone())?;
        routed.answer(part, &mut answers, |indices, answers| {
            for (answer, &index) in answers.iter_mut().zip(indices) {
                *answer = items.get(index as usize - range.start).copied().unwrap_or(T::zeroed());
            }
            job.check()
        })?;
    }
    routed.restore(&mut answers, job).map(|()| answers)
}

/// [`gather`] at the items of `indices`.
pub fn gather_at<T: Pod + Send + Sync>(
    table: &Spillable<T>,
    indices: &Spillable<u32>,
    job: &Job,
) -> Result<Spillable<T>> {
    let chunks = indices.chunks();
    gather(table, chunks.clone(), &|unit| Ok(indices.read(chunks[unit].clone())?.to_vec()), job)
}

/// Changes `table` at scattered places. The first number of each query is an index, and `apply` gets the
/// numbers of the item there, unless the table is too short. The order of the changes must not matter.
pub fn scatter<T: Pod + Send + Sync, const N: usize>(
    table: &mut Spillable<T>,
    units: Vec<Range<usize>>,
    ask: Ask<[u32; N]>,
    job: &Job,
    apply: impl Fn(&[AtomicU32], &[u32; N]) + Sync,
) -> Result<()>
where
    [u32; N]: Pod,
{
    let width = size_of::<T>() / 4;
    let parts = IndexParts::of(table, 1, job);
    let routed = Routed::new(units, ask, parts.ranges.len(), |query| parts.part_of(query[0]), job)?;
    for (part, range) in parts.ranges.iter().enumerate() {
        table.part(range.clone()).update(|items| {
            let numbers = atomic(bytemuck::cast_slice_mut(items));
            let place = |query: &[u32; N]| (query[0] as usize - range.start) * width;
            routed.for_each(part, job, |queries| {
                for (index, query) in queries.iter().enumerate() {
                    prefetch(numbers, queries.get(index + LOOK_AHEAD).map_or(0, place));
                    if let Some(item) = numbers.get(place(query)..place(query) + width) {
                        apply(item, query);
                    }
                }
            })
        })?;
    }
    Ok(())
}

/// Adds one to `counts` at each index that `ask` gives, unless it is too short.
pub fn tally(
    counts: &mut Spillable<u32>,
    units: Vec<Range<usize>>,
    ask: Ask<[u32; 1]>,
    job: &Job,
) -> Result<()> {
    scatter(counts, units, ask, job, |count, _| _ = count[0].fetch_add(1, Relaxed))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::{job_within, seeded};

    proptest! {
        #![proptest_config(seeded(100))]

        #[test]
        fn agrees_with_indexing_at_any_budget(
            table in prop::collection::vec(0..99_u32, 1..200),
            indices in prop::collection::vec(prop_oneof![9 => 0..220_u32, 1 => Just(u32::MAX)], 0..400),
            budget in prop::sample::select(vec![1, 300, 3000, 1 << 30]),
        ) {
            let job = &job_within(budget);
            let mut stored = Spillable::of(&table, job).unwrap();
            let gathered = gather_at(&stored, &Spillable::of(&indices, job).unwrap(), job).unwrap();
            let expected: Vec<_> = indices.iter().map(|&index| *table.get(index as usize).unwrap_or(&0)).collect();
            prop_assert_eq!(&*gathered.read_all().unwrap(), &expected[..]);

            let units = steps(indices.len(), 7);
            let ask = |unit: usize| Ok(indices[units[unit].clone()].iter().map(|&index| [index]).collect());
            tally(&mut stored, units.clone(), &ask, job).unwrap();
            let hits = |place| indices.iter().filter(|&&index| index == place).count() as u32;
            let expected: Vec<_> = (0..).zip(&table).map(|(place, count)| count + hits(place)).collect();
            prop_assert_eq!(&*stored.read_all().unwrap(), &expected[..]);
        }
    }
}
