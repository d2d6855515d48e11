//! Where each word occurs.

use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;

use rayon::prelude::*;

use super::archive::Archive;
use super::pairs::Pairing;
use crate::base::runtime::prefix_sums;
use crate::base::runtime::{Buffer, Job, atomic};
use crate::{Error, Result};

/// The index among all words and the text of each occurrence, by word, and where each word's start. Only
/// the `wanted` words have any.
pub fn places(
    archive: &Archive,
    pairing: Pairing,
    wanted: &Range<usize>,
    job: &Job,
) -> Result<(Buffer<[u32; 2]>, Vec<usize>)> {
    // Each share has its own table, so there are few of them. They leave no trace in the result.
    let share = archive.size().div_ceil(rayon::current_num_threads().min(8));
    let shares: Vec<_> =
        (0..archive.size()).step_by(share).map(|start| start..archive.size().min(start + share)).collect();
    let tally = |texts: &Range<usize>| {
        let (mut counts, mut words) = (vec![0_usize; pairing.paired.len()], 0);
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
    let firsts = prefix_sums(tallies.iter().map(|own| own.1));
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
    let mut places = job.buffer::<[u32; 2]>(starts[pairing.paired.len()])?;
    let cells = atomic(places.as_flattened_mut());
    (shares, tallies, firsts).into_par_iter().try_for_each(|(texts, (mut next, _), mut place)| {
        for text in texts {
            for &word in archive.words.get(text) {
                if pairing.has(word) & wanted.contains(&(word as usize)) {
                    let at = &mut next[word as usize];
                    cells[2 * *at].store(place as u32, Relaxed);
                    cells[2 * *at + 1].store(text as u32, Relaxed);
                    *at += 1;
                }
                place += 1;
            }
            job.check()?;
        }
        Ok(())
    })?;
    Ok((places, starts))
}
