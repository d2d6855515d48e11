//! Sharing one array among threads.

use std::ops::Range;
use std::sync::atomic::AtomicU32;

/// Cuts consecutive pieces of the given lengths off the front of `slice`.
pub fn split_lengths<T>(mut slice: &mut [T], lengths: impl IntoIterator<Item = usize>) -> Vec<&mut [T]> {
    let cut = |length| {
        let (piece, rest) = std::mem::take(&mut slice).split_at_mut(length);
        slice = rest;
        piece
    };
    lengths.into_iter().map(cut).collect()
}

/// Lets several threads update `slice` at scattered places.
#[allow(unsafe_code)]
pub fn atomic(slice: &mut [u32]) -> &[AtomicU32] {
    const { assert!(align_of::<AtomicU32>() == align_of::<u32>()) };
    // SAFETY: the two types have the same size, alignment and valid values, and the exclusive
    // borrow rules out any plain access for as long as the atomic view lives.
    unsafe { &*(std::ptr::from_mut(slice) as *const [AtomicU32]) }
}

/// Where up to `parts` runs of about equal weight start, and where the last ends. No item is cut.
pub fn even_cuts(weights: &[u64], parts: usize) -> Vec<usize> {
    let (mut rest, mut weight, mut cuts) = (weights.iter().sum::<u64>(), 0, vec![0]);
    for (at, &more) in weights.iter().enumerate() {
        let left = parts.saturating_sub(cuts.len()) as u64;
        if left > 0 && weight > 0 && 2 * weight + more > 2 * rest / (left + 1) {
            cuts.push(at);
            (rest, weight) = (rest - weight, 0);
        }
        weight += more;
    }
    cuts.push(weights.len());
    cuts
}

/// Zero, and the sum after each of `items`.
pub fn prefix_sums<T: Copy + Default + std::ops::Add<Output = T>>(items: impl Iterator<Item = T>) -> Vec<T> {
    let mut sums = vec![T::default()];
    sums.extend(items.scan(T::default(), |sum, item| {
        *sum = *sum + item;
        Some(*sum)
    }));
    sums
}

/// Consecutive ranges that each just reach `size` in all, but for the last, given the size of each item.
pub fn ranges_of(sizes: impl Iterator<Item = usize>, size: usize) -> Vec<Range<usize>> {
    let (mut ranges, mut sum) = (Vec::<Range<usize>>::new(), size);
    for (at, own) in sizes.enumerate() {
        match ranges.last_mut() {
            Some(last) if sum < size => (last.end, sum) = (at + 1, sum + own),
            _ => {
                ranges.push(at..at + 1);
                sum = own;
            }
        }
    }
    ranges
}

/// The places of a stable counting sort.
pub struct Places(Vec<usize>);

impl Places {
    /// For items with these `keys`, which are below `size`.
    #[inline]
    pub fn new(size: usize, keys: impl Iterator<Item = usize>) -> Self {
        let mut next = vec![0; size + 2];
        keys.for_each(|key| next[key + 2] += 1);
        (2..next.len()).for_each(|at| next[at] += next[at - 1]);
        Self(next)
    }

    /// The number of items.
    pub fn size(&self) -> usize {
        self.0[self.0.len() - 1]
    }

    /// The place of the next item with `key`.
    #[inline(always)]
    pub fn take(&mut self, key: usize) -> usize {
        self.0[key + 1] += 1;
        self.0[key + 1] - 1
    }

    /// Once all are taken: where the items of each key start, and where the last end.
    pub fn starts(mut self) -> Vec<usize> {
        self.0.pop();
        self.0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_heavy_item_leaves_the_other_runs_even() {
        assert_eq!(even_cuts(&[0, 90, 1, 1, 1, 1, 1, 1], 4), [0, 2, 4, 6, 8]);
        assert_eq!(even_cuts(&[5, 5], 9), [0, 1, 2]);
    }
}
