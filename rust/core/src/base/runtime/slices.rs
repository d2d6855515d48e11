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
    let mut rest = weights.iter().sum::<u64>();
    let mut weight = 0;
    let mut cuts = vec![0];
    for (index, &next_weight) in weights.iter().enumerate() {
        let cuts_left = parts.saturating_sub(cuts.len()) as u64;
        if cuts_left > 0 && weight > 0 && 2 * weight + next_weight > 2 * rest / (cuts_left + 1) {
            cuts.push(index);
            rest -= weight;
            weight = 0;
        }
        weight += next_weight;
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

/// Groups items of these `sizes` into consecutive ranges. Each but the last just reaches `size` in all.
pub fn ranges_of(sizes: impl Iterator<Item = usize>, size: usize) -> Vec<Range<usize>> {
    let mut ranges = Vec::<Range<usize>>::new();
    let mut sum = size;
    for (index, item_size) in sizes.enumerate() {
        match ranges.last_mut() {
            Some(last) if sum < size => (last.end, sum) = (index + 1, sum + item_size),
            _ => {
                ranges.push(index..index + 1);
                sum = item_size;
            }
        }
    }
    ranges
}

/// A stable counting sort, which gives each item its position in the sorted order.
pub struct CountingSort(Vec<usize>);

impl CountingSort {
    /// Counts the `keys` of the items, which are below `size`.
    #[inline]
    pub fn new(size: usize, keys: impl Iterator<Item = usize>) -> Self {
        let mut next = vec![0; size + 2];
        keys.for_each(|key| next[key + 2] += 1);
        (2..next.len()).for_each(|index| next[index] += next[index - 1]);
        Self(next)
    }

    /// The number of items.
    pub fn size(&self) -> usize {
        self.0[self.0.len() - 1]
    }

    /// The position of the next item with `key`.
    #[inline(always)]
    pub fn take(&mut self, key: usize) -> usize {
        self.0[key + 1] += 1;
        self.0[key + 1] - 1
    }

    /// Once all positions are taken: where the items of each key start, and where the last end.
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
