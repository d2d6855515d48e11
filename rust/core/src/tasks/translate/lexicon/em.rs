//! EM for the triplet lexicon and IBM model 1: `p(e | sentence) = mean over its triggers of t(e | trigger)`.
//!
//! An occurrence of `e` is shared among the triggers by the probabilities of `e` alone. So the E-step goes
//! word by word, with that word's probabilities spread over an array of all triggers, and no triplet is ever
//! looked up.

use crate::base::runtime::parallel::prelude::*;

use super::triggers::CorpusTriggers;
use super::{TriggerValue, ValuesByWord};
use crate::Result;
use crate::base::runtime::Job;
use crate::base::runtime::math::ln;

/// The target words are dealt out to this many pieces of parallel work.
const PIECES: usize = 32;

/// What is known of one trigger and the target word at hand. Between words, both numbers are zero.
#[derive(Clone, Copy, Default)]
struct Cell {
    probability: f32,
    expected_count: f32,
}

/// The probabilities of one target word after the first iteration, in which all the triggers of a sentence
/// are equally likely. The word occurs in `sentences`, and `trigger_totals` are that iteration's counts over
/// all words.
fn first_iteration(
    triggers: &CorpusTriggers,
    sentences: &[u32],
    trigger_totals: &[f64],
    cells: &mut [Cell],
) -> Vec<TriggerValue> {
    let mut cooccurring = Vec::new();
    for of_sentence in sentences.iter().map(|&sentence| &triggers.of_sentences[sentence as usize]) {
        for &trigger in of_sentence {
            let count = &mut cells[trigger as usize].expected_count;
            cooccurring.extend((*count == 0.0).then_some(trigger));
            *count += 1.0 / of_sentence.len() as f32;
        }
    }
    let normalise = |trigger: u32| {
        let count = std::mem::take(&mut cells[trigger as usize].expected_count);
        TriggerValue { trigger, value: count / trigger_totals[trigger as usize] as f32 }
    };
    cooccurring.into_iter().map(normalise).collect()
}

/// The E-step for one target word, which occurs in `sentences`. It replaces the probabilities in `values`
/// with expected counts, and returns the word's part of the log-likelihood.
fn e_step(
    triggers: &CorpusTriggers,
    sentences: &[u32],
    values: &mut [TriggerValue],
    cells: &mut [Cell],
    job: &Job,
) -> Result<f64> {
    let mut log_likelihood = 0.0;
    values.iter().for_each(|&TriggerValue { trigger, value }| cells[trigger as usize].probability = value);
    for occurrences in sentences.chunk_by(|a, b| a == b) {
        let of_sentence = &triggers.of_sentences[occurrences[0] as usize];
        let sum: f32 = of_sentence.iter().map(|&trigger| cells[trigger as usize].probability).sum();
        if sum > 0.0 {
            let normaliser = occurrences.len() as f32 / sum;
            for &trigger in of_sentence {
                let cell = &mut cells[trigger as usize];
                cell.expected_count += cell.probability * normaliser;
            }
            log_likelihood += occurrences.len() as f64 * ln(f64::from(sum) / of_sentence.len() as f64);
        }
        job.check()?;
    }
    for TriggerValue { trigger, value } in values {
        *value = std::mem::take(&mut cells[*trigger as usize]).expected_count;
    }
    job.advance(sentences.len()).map(|()| log_likelihood)
}

/// Returns `t(e | trigger)`, and the log-likelihood after each iteration but the last.
///
/// A triplet whose expected count is no more than `trim_count` is dropped. Each word takes its first two
/// iterations at once, so that the untrimmed triplets of all words are never in memory together.
pub fn train(
    triggers: &CorpusTriggers,
    sentences_by_word: &[Vec<u32>],
    iterations: usize,
    trim_count: f32,
    job: &Job,
) -> Result<(ValuesByWord, Vec<f64>)> {
    let mut target_lengths = vec![0.0; triggers.of_sentences.size()];
    sentences_by_word.iter().flatten().for_each(|&sentence| target_lengths[sentence as usize] += 1.0);
    let mut trigger_totals = vec![0.0; triggers.distinct.len()];
    for (of_sentence, length) in triggers.of_sentences.lists().zip(target_lengths) {
        of_sentence
            .iter()
            .for_each(|&trigger| trigger_totals[trigger as usize] += length / of_sentence.len() as f64);
    }
    let mut values_by_word: ValuesByWord = vec![Vec::new(); sentences_by_word.len()];
    let mut log_likelihoods = Vec::new();
    job.begin("training a lexicon", (iterations - 1) * sentences_by_word.iter().map(Vec::len).sum::<usize>());
    for iteration in 1..iterations {
        let mut pieces: Vec<Vec<_>> = (0..PIECES).map(|_| Vec::new()).collect();
        for (word, (values, sentences)) in values_by_word.iter_mut().zip(sentences_by_word).enumerate() {
            pieces[word % PIECES].push((values, sentences));
        }
        let count_piece = |words: Vec<(&mut Vec<_>, &Vec<u32>)>| {
            let mut cells = vec![Cell::default(); triggers.distinct.len()];
            let count_word = |(values, sentences): (&mut Vec<_>, &Vec<u32>)| {
                if iteration == 1 {
                    *values = first_iteration(triggers, sentences, &trigger_totals, &mut cells);
                }
                let log_likelihood = e_step(triggers, sentences, values, &mut cells, job);
                values.retain(|count| count.value > trim_count);
                values.shrink_to_fit();
                log_likelihood
            };
            words.into_iter().map(count_word).sum()
        };
        let of_pieces: Vec<f64> =
            pieces.into_par_iter().with_max_len(1).map(count_piece).collect::<Result<_>>()?;
        log_likelihoods.push(of_pieces.iter().sum());

        // The M-step.
        trigger_totals.fill(0.0);
        for count in values_by_word.iter().flatten() {
            trigger_totals[count.trigger as usize] += f64::from(count.value);
        }
        let counts = values_by_word.par_iter_mut().flatten_iter();
        counts.for_each(|count| count.value /= trigger_totals[count.trigger as usize] as f32);
    }
    Ok((values_by_word, log_likelihoods))
}
