//! What raw text tells of whether a string is a word: a word has many different neighbours (its accessor
//! variety, Feng et al. 2004), and its parts occur together more often than by chance (its cohesion).

use foldhash::HashMap;
use rayon::slice::ParallelSliceMut;

use super::units::{Class, OUTSIDE, Sentence};
use crate::Result;
use crate::base::runtime::Job;
use crate::base::runtime::math::ln;

/// The most units of a string that is graded.
const MAX_STRING_UNITS: usize = 4;
/// A string that occurs less often is not graded.
const MIN_COUNT: usize = 2;

/// A string of two or more units, with its two grades for the lexicon. Neither is 0.
pub(super) struct GradedString {
    pub symbols: Vec<char>,
    /// The levels of its left and right accessor variety, in one number.
    pub variety_grade: u8,
    /// The levels of its cohesion and of its frequency, in one number.
    pub cohesion_grade: u8,
}

/// The number of different symbols among `sorted_neighbours`, on a logarithmic scale from 0 to 7. Each sign
/// or edge of a sentence counts as different from all others.
fn variety_level(sorted_neighbours: &[char]) -> u8 {
    let variety: usize = sorted_neighbours.chunk_by(|a, b| a == b && *a != OUTSIDE).count();
    [2, 3, 4, 6, 10, 20, 50].iter().filter(|&&threshold| variety >= threshold).count() as u8
}

/// Grades the repeated strings of `sentences`. No string reaches across a sign or a space.
pub(super) fn grade_strings<'a>(
    sentences: impl Iterator<Item = &'a Sentence>,
    job: &Job,
) -> Result<Vec<GradedString>> {
    job.begin("counting strings", MAX_STRING_UNITS);
    let mut text = vec![OUTSIDE];
    for Sentence { symbols, classes, .. } in sentences {
        text.extend(symbols.iter().zip(classes).map(|(&symbol, class)| {
            if [Class::Sign, Class::Space].contains(class) { OUTSIDE } else { symbol }
        }));
        text.push(OUTSIDE);
    }
    text.extend([OUTSIDE; MAX_STRING_UNITS]);
    // In this suffix array, the occurrences of each string are consecutive.
    let mut suffixes: Vec<usize> = (0..text.len()).filter(|&start| text[start] != OUTSIDE).collect();
    let total_units = suffixes.len() as f64;
    suffixes.par_sort_unstable_by_key(|&start| &text[start..=start + MAX_STRING_UNITS]);
    let mut counts = HashMap::<&[char], f64>::default();
    let mut graded = Vec::new();
    let mut neighbours = Vec::new();
    for len in 1..=MAX_STRING_UNITS {
        suffixes.retain(|&start| text[start + len - 1] != OUTSIDE);
        let by_string = suffixes.chunk_by(|&a, &b| text[a..a + len] == text[b..b + len]);
        for occurrences in by_string.filter(|occurrences| occurrences.len() >= MIN_COUNT) {
            let string = &text[occurrences[0]..occurrences[0] + len];
            let count = occurrences.len();
            counts.insert(string, count as f64);
            if len > 1 {
                let [left_variety, right_variety] = [-1, len as isize].map(|offset| {
                    neighbours.clear();
                    neighbours
                        .extend(occurrences.iter().map(|&start| text[start.wrapping_add_signed(offset)]));
                    neighbours.sort_unstable();
                    variety_level(&neighbours)
                });
                // Cohesion is the pointwise mutual information of two parts, at the cut where that is lowest.
                let expected_count = (1..len)
                    .map(|cut| counts[&string[..cut]] * counts[&string[cut..]] / total_units)
                    .fold(0.0, f64::max);
                let cohesion = ln(count as f64 / expected_count).clamp(0.0, 11.0) as u8;
                let frequency = [3, 6, 20].iter().filter(|&&threshold| count >= threshold).count() as u8;
                graded.push(GradedString {
                    symbols: string.into(),
                    variety_grade: 1 + 8 * left_variety + right_variety,
                    cohesion_grade: 1 + 4 * cohesion + frequency,
                });
            }
            job.check()?;
        }
        job.advance(1)?;
    }
    Ok(graded)
}
