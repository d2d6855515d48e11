//! What raw text tells of a string: a word has many different neighbours (Feng et al. 2004), and its
//! parts keep together.

use foldhash::HashMap;
use rayon::prelude::*;

use super::units::{Class, OUTSIDE, Sentence};
use crate::Result;
use crate::base::runtime::Job;
use crate::base::runtime::math::ln;

const LONGEST: usize = 4;
/// Rarer strings are left out.
const LEAST: usize = 2;

/// Strings, each with a grade of its neighbours and one of its cohesion.
pub(super) type Strings = Vec<(Vec<char>, [u8; 2])>;

/// The different symbols among sorted `neighbours`, on a logarithmic scale from 0 to 7. Each sign or edge is new.
fn variety(neighbours: &[char]) -> u8 {
    let count: usize = neighbours.chunk_by(|a, b| a == b && *a != OUTSIDE).count();
    [2, 3, 4, 6, 10, 20, 50].iter().filter(|&&least| count >= least).count() as u8
}

pub(super) fn measure<'a>(sentences: impl Iterator<Item = &'a Sentence>, job: &Job) -> Result<Strings> {
    job.begin("counting strings", LONGEST);
    let mut text = vec![OUTSIDE];
    for Sentence { symbols, classes, .. } in sentences {
        text.extend(symbols.iter().zip(classes).map(|(&symbol, class)| {
            if [Class::Sign, Class::Space].contains(class) { OUTSIDE } else { symbol }
        }));
        text.push(OUTSIDE);
    }
    text.extend([OUTSIDE; LONGEST]);
    let mut starts: Vec<usize> = (0..text.len()).filter(|&at| text[at] != OUTSIDE).collect();
    let units = starts.len() as f64;
    starts.par_sort_unstable_by_key(|&at| &text[at..=at + LONGEST]);
    let (mut counts, mut strings, mut neighbours) =
        (HashMap::<&[char], f64>::default(), Strings::new(), Vec::new());
    for len in 1..=LONGEST {
        starts.retain(|&at| text[at + len - 1] != OUTSIDE);
        for run in
            starts.chunk_by(|&a, &b| text[a..a + len] == text[b..b + len]).filter(|run| run.len() >= LEAST)
        {
            let (string, count) = (&text[run[0]..run[0] + len], run.len() as f64);
            counts.insert(string, count);
            let [before, after] = [-1, len as isize].map(|offset| {
                neighbours.clear();
                neighbours.extend(run.iter().map(|&at| text[at.wrapping_add_signed(offset)]));
                neighbours.sort_unstable();
                variety(&neighbours)
            });
            // The mutual information across the weakest point.
            let chance = (1..len)
                .map(|cut| counts[&string[..cut]] * counts[&string[cut..]] / units)
                .fold(0.0, f64::max);
            if len > 1 {
                let cohesion = ln(count / chance).clamp(0.0, 11.0) as u8;
                let frequency = [3, 6, 20].iter().filter(|&&least| run.len() >= least).count() as u8;
                strings.push((string.into(), [1 + 8 * before + after, 1 + 4 * cohesion + frequency]));
            }
            job.check()?;
        }
        job.advance(1)?;
    }
    Ok(strings)
}
