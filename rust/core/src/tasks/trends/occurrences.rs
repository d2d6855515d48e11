//! An inverted index: where each word occurs.

use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;

use crate::base::runtime::parallel::prelude::*;

use super::archive::Archive;
use super::pairs::Pairing;
use crate::base::runtime::{Buffer, Job, atomic, prefix_sums};
use crate::{Error, Result};

/// One occurrence of a word.
#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
pub struct Occurrence {
    /// The index among the words of all texts.
    pub position: u32,
    pub text: u32,
}

/// The occurrences of the `wanted` words, grouped by word; and for every word, where its group starts.
pub fn list_occurrences(
    archive: &Archive,
    pairing: Pairing,
    wanted: &Range<usize>,
    job: &Job,
) -> Result<(Buffer<Occurrence>, Vec<usize>)> {
    // Each share of the texts needs a table over all words, so there are few. The result does not depend on them.
    let share = archive.size().div_ceil(rayon::current_num_threads().min(8));
    let shares: Vec<_> =
        (0..archive.size()).step_by(share).map(|start| start..archive.size().min(start + share)).collect();
    let tally = |texts: &Range<usize>| {
        let mut counts = vec![0_usize; pairing.paired.len()];
        let mut words = 0;
        for &word in texts.clone().flat_map(|text| archive.words.get(text)) {
            *counts.get_mut(word as usize).ok_or_else(|| Error::damaged("a word is out of range"))? += 1;
            words += 1;
            if words % (1 << 20) == 0 {
                job.check()?;
            }
        }
        Ok((counts, words))
    };
    let mut tallies = shares.par_iter().map(tally).collect::<Result<Vec<(Vec<usize>, usize)>>>()?;
    let firsts = prefix_sums(tallies.iter().map(|&(_, words)| words));
    if firsts[shares.len()] != archive.words.items().len() {
        return Err(Error::damaged("its texts overlap"));
    }
    let mut starts = vec![0];
    for (word, &paired) in pairing.paired.iter().enumerate() {
        let mut next = starts[word];
        for (counts, _) in &mut tallies {
            next += std::mem::replace(&mut counts[word], next)
                * usize::from(paired != 0 && wanted.contains(&word));
        }
        starts.push(next);
    }
    let mut occurrences = job.buffer::<Occurrence>(starts[pairing.paired.len()])?;
    let fields = atomic(bytemuck::cast_slice_mut(&mut occurrences));
    (shares, tallies, firsts).into_par_iter().try_for_each(|(texts, (mut next, _), mut position)| {
        for text in texts {
            for &word in archive.words.get(text) {
                if pairing.has(word) & wanted.contains(&(word as usize)) {
                    let slot = &mut next[word as usize];
                    fields[2 * *slot].store(position as u32, Relaxed);
                    fields[2 * *slot + 1].store(text as u32, Relaxed);
                    *slot += 1;
                }
                position += 1;
            }
            job.check()?;
        }
        Ok(())
    })?;
    Ok((occurrences, starts))
}
