//! EM for `p(e | sentence) = mean over its triggers of t(e | trigger)`.
//!
//! An occurrence of `e` is shared out by the values of `e` alone, so the E-step goes word by word, with that
//! word's values spread over an array of all triggers. No triplet is ever looked up.

use rayon::prelude::*;

use super::{Columns, Triggers};
use crate::Result;
use crate::base::runtime::Job;
use crate::base::runtime::math::ln;

/// The words are dealt out to this many pieces of parallel work.
const PIECES: usize = 32;

/// The probabilities of one word after the first iteration, in which all the triggers of a sentence are equal. `totals` are
/// that iteration's counts of the triggers.
fn start(triggers: &Triggers, sentences: &[u32], totals: &[f64], cells: &mut [[f32; 2]]) -> Vec<(u32, f32)> {
    let mut found = Vec::new();
    for own in sentences.iter().map(|&sentence| &triggers.sentences[sentence as usize]) {
        for &trigger in own {
            let count = &mut cells[trigger as usize][1];
            found.extend((*count == 0.0).then_some(trigger));
            *count += 1.0 / own.len() as f32;
        }
    }
    found
        .into_iter()
        .map(|own| (own, std::mem::take(&mut cells[own as usize][1]) / totals[own as usize] as f32))
        .collect()
}

/// Turns the probabilities of one word into its counts, and returns its part of the log-likelihood. `cells` are zero
/// before and after.
fn expect(
    triggers: &Triggers,
    sentences: &[u32],
    column: &mut [(u32, f32)],
    cells: &mut [[f32; 2]],
    job: &Job,
) -> Result<f64> {
    let mut likelihood = 0.0;
    column.iter().for_each(|&(trigger, value)| cells[trigger as usize][0] = value);
    for same in sentences.chunk_by(|a, b| a == b) {
        let own = &triggers.sentences[same[0] as usize];
        let sum: f32 = own.iter().map(|&trigger| cells[trigger as usize][0]).sum();
        if sum > 0.0 {
            let share = same.len() as f32 / sum;
            own.iter().for_each(|&trigger| {
                let cell = &mut cells[trigger as usize];
                cell[1] += cell[0] * share;
            });
            likelihood += same.len() as f64 * ln(f64::from(sum) / own.len() as f64);
        }
        job.check()?;
    }
    column.iter_mut().for_each(|(trigger, value)| *value = std::mem::take(&mut cells[*trigger as usize])[1]);
    job.advance(sentences.len()).map(|()| likelihood)
}

/// `sentences` are those of each target word. Also returns the log-likelihood after each iteration but the last.
///
/// It drops the values whose counts are under `trim`. A word takes its first two iterations at once, so that the untrimmed values of
/// all words are never held together.
pub fn train(
    triggers: &Triggers,
    sentences: &[Vec<u32>],
    iterations: usize,
    trim: f32,
    job: &Job,
) -> Result<(Columns, Vec<f64>)> {
    let (mut columns, mut trace): (Columns, _) = (vec![Vec::new(); sentences.len()], Vec::new());
    let (mut lengths, mut totals) = (vec![0.0; triggers.sentences.size()], vec![0.0; triggers.all.len()]);
    sentences.iter().flatten().for_each(|&sentence| lengths[sentence as usize] += 1.0);
    for (own, length) in triggers.sentences.lists().zip(lengths) {
        own.iter().for_each(|&trigger| totals[trigger as usize] += length / own.len() as f64);
    }
    job.begin("training a lexicon", (iterations - 1) * sentences.iter().map(Vec::len).sum::<usize>());
    for iteration in 1..iterations {
        let mut pieces: Vec<Vec<_>> = (0..PIECES).map(|_| Vec::new()).collect();
        columns.iter_mut().zip(sentences).enumerate().for_each(|(word, own)| pieces[word % PIECES].push(own));
        let piece = |words: Vec<(&mut Vec<_>, &Vec<u32>)>| {
            let mut cells = vec![[0.0; 2]; triggers.all.len()];
            let one = |(column, sentences): (&mut Vec<_>, &Vec<u32>)| {
                if iteration == 1 {
                    *column = start(triggers, sentences, &totals, &mut cells);
                }
                let likelihood = expect(triggers, sentences, column, &mut cells, job);
                column.retain(|own| own.1 > trim);
                column.shrink_to_fit();
                likelihood
            };
            words.into_iter().map(one).sum()
        };
        let likelihoods: Vec<f64> =
            pieces.into_par_iter().with_max_len(1).map(piece).collect::<Result<_>>()?;
        trace.push(likelihoods.iter().sum());
        totals.fill(0.0);
        columns.iter().flatten().for_each(|&(trigger, count)| totals[trigger as usize] += f64::from(count));
        columns
            .par_iter_mut()
            .flatten_iter()
            .for_each(|(trigger, value)| *value /= totals[*trigger as usize] as f32);
    }
    Ok((columns, trace))
}
