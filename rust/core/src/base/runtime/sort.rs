//! A parallel sort that notices cancellation.

use std::cmp::Ordering;

use super::{Job, parallel};
use crate::Result;

/// Longer slices are halved first.
const MAX_SERIAL_LEN: usize = 1 << 20;

/// Sorts `items`, with equal ones in any order. Each item is one unit of the job's progress.
pub fn sort_by<T: Send>(
    items: &mut [T],
    compare: impl Fn(&T, &T) -> Ordering + Copy + Sync,
    job: &Job,
) -> Result<()> {
    if items.len() <= MAX_SERIAL_LEN {
        items.sort_unstable_by(compare);
        return job.advance(items.len());
    }
    job.check()?;
    let (low, _, high) = items.select_nth_unstable_by(items.len() / 2, compare);
    let (low, high) = parallel::join(|| sort_by(low, compare, job), || sort_by(high, compare, job));
    low.and(high)
}
