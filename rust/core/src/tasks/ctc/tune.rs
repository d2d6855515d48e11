//! Finding the weights with the fewest errors, by an evolution strategy (Hansen 2016, without covariances).
//!
//! Each round decodes the development set under weights that are drawn around a mean, and moves the mean to
//! the average of the better ones. Errors are a jagged function of the weights, and on a small set its lowest
//! point is mostly luck. An average finds the middle of a valley instead.

use std::sync::Arc;

use super::decoder::Decoder;
use super::errors::Compared;
use super::frames::Logits;
use super::options::{SearchOptions, Weights};
use super::searcher::Searcher;
use crate::Result;
use crate::base::runtime::{Job, Random};

const ROUNDS: usize = 8;
/// The weights of a round come in so many pairs, which lie opposite each other.
const PAIRS: usize = 12;
/// So many of them, the best, make the next mean.
const PARENTS: usize = 8;
/// How far each weight is drawn from the mean in the first round, and the factor for each further round.
const FIRST_SPREADS: [f32; Weights::COUNT] = [0.4, 1.5, 3.0, 0.4, 1.0];
const SHRINKAGE: f32 = 0.85;
/// A round takes utterances at random until it has so many frames, so a large set takes no longer.
const FRAMES_PER_ROUND: usize = 60_000;
/// A character error counts as this much of a word error. There are more of those, so they vary less by chance.
const CHARACTER_COST: f32 = 0.3;

/// Weights, and the errors under them.
struct Trial {
    weights: [f32; Weights::COUNT],
    cost: f32,
}

/// The utterances of one round, with their references.
fn sample<'a>(
    utterances: &[Logits<'a>],
    references: &[String],
    decoder: &Decoder,
    random: &mut Random,
) -> (Vec<Logits<'a>>, Vec<Compared>) {
    let mut order: Vec<_> = utterances.iter().zip(references).collect();
    random.shuffle(&mut order);
    let mut frames = 0;
    let has_room = |(logits, _): &(&Logits, &String)| {
        let earlier = frames;
        frames += logits.size() / decoder.width();
        earlier < FRAMES_PER_ROUND
    };
    order
        .into_iter()
        .take_while(has_room)
        .map(|(&logits, reference)| (logits, Compared::new(reference, &decoder.matching)))
        .unzip()
}

/// The best weights for `decoder`, starting from its own. Those of `fixed` stay.
pub fn tune(
    decoder: &Arc<Decoder>,
    fixed: [Option<f32>; Weights::COUNT],
    utterances: &[Logits],
    references: &[String],
    job: &Job,
) -> Result<Weights> {
    let mut mean = decoder.weights().to_array();
    let mut spreads: [f32; Weights::COUNT] =
        std::array::from_fn(|index| if fixed[index].is_some() { 0.0 } else { FIRST_SPREADS[index] });
    if fixed.iter().all(Option::is_some) {
        return Ok(decoder.weights());
    }
    let width = decoder.alphabet.labels.len();
    let mut random = Random::new(decoder.options().seed, 0);
    let samples: Vec<_> = (0..ROUNDS).map(|_| sample(utterances, references, decoder, &mut random)).collect();
    let values: usize =
        samples.iter().flat_map(|(utterances, _)| utterances).map(|logits| logits.size()).sum();
    job.begin("tuning", 2 * PAIRS * values / width);
    for (utterances, references) in &samples {
        let mut trials = Vec::new();
        for _ in 0..PAIRS {
            let offsets = spreads.map(|spread| spread * (2.0 * random.uniform() as f32 - 1.0));
            for sign in [1.0, -1.0] {
                let weights = std::array::from_fn(|index| {
                    (mean[index] + sign * offsets[index]).max(Weights::LOWEST[index])
                });
                let options =
                    SearchOptions { weights: Some(Weights::from_array(weights)), ..SearchOptions::default() };
                let searcher = Searcher::new(decoder.clone(), options, &[], job)?;
                let errors = searcher.search_each(utterances, job, |search, index| {
                    references[index].errors_of(&search.text(), &decoder.matching)
                })?;
                let cost = errors
                    .iter()
                    .map(|errors| errors.words as f32 + CHARACTER_COST * errors.characters as f32)
                    .sum();
                trials.push(Trial { weights, cost });
            }
        }
        // Equals keep their order, so where the errors tell nothing, pairs cancel out and the mean stays.
        trials.sort_by(|a, b| a.cost.total_cmp(&b.cost));
        let average = |index: usize| {
            trials[..PARENTS].iter().map(|trial| trial.weights[index]).sum::<f32>() / PARENTS as f32
        };
        mean =
            std::array::from_fn(|index| fixed[index].unwrap_or((1000.0 * average(index)).round() / 1000.0));
        spreads = spreads.map(|spread| spread * SHRINKAGE);
    }
    Ok(Weights::from_array(mean))
}
