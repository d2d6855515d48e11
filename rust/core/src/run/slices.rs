//! Sharing one array among threads.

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

/// Where about `parts` runs of about equal weight start, and where the last ends. No item is cut.
pub fn even_cuts(weights: &[u64], parts: usize) -> Vec<usize> {
    let (share, mut weight, mut cuts) =
        (weights.iter().sum::<u64>().div_ceil(parts.max(1) as u64), 0, vec![0]);
    for (at, &more) in weights.iter().enumerate() {
        if weight > 0 && weight + more / 2 >= share {
            cuts.push(at);
            weight = 0;
        }
        weight += more;
    }
    cuts.push(weights.len());
    cuts
}
