//! EM for the unigram model of (word, replacement) pairs that aligns transcripts (Bisani et al. 2008).
//!
//! With `c` for expected counts, the M-step is
//!
//! ```text
//! p(replacement | word) = max(c(word, replacement) - 1, 0) / (c(word) + 1) + prior
//! prior                 = 0.1 exp(-3 cost)
//! ```
//!
//! Taking one from the count keeps a pair that occurs once from vouching for itself. The cost is the edge's
//! edit cost, and EM starts from `exp(-3 cost)`. The model is conditional on the spoken word, since every
//! path through a band has the same words.
//!
//! Two kinds of edge depart from the formula. An insertion has no word, and keeps its prior. All numbers
//! count as one word whose replacements are the forms, and a form scores `p(form)^0.1`, which is near 1.

use std::sync::atomic::{AtomicU64, Ordering};

use crate::base::runtime::parallel::prelude::*;
use foldhash::HashMap;

use super::{Action, BandedPair};
use crate::Result;
use crate::base::runtime::Job;
use crate::base::runtime::math::{exp, ln, log_add};

const ITERATIONS: usize = 4;
/// Expected counts are summed in fixed point with this scale, since integers add up the same in any order.
const COUNT_SCALE: f64 = 65536.0;

/// A distinct pair of a word and a replacement.
struct PairType {
    word: usize,
    action: Action,
    prior: f64,
}

/// Replaces the hash in `key` by its index among the distinct hashes.
fn renumber(key: &mut u64, indices: &mut HashMap<u64, u64>) {
    let next = indices.len() as u64;
    *key = *indices.entry(*key).or_insert(next);
}

/// Turns the keys of all edges into dense indices, and returns the natural log probability for each
/// `pair_key`.
pub fn estimate(documents: &mut [BandedPair], job: &Job) -> Result<Vec<f64>> {
    let mut word_indices = HashMap::default();
    let mut pair_indices = HashMap::default();
    let mut pair_types = Vec::new();
    for document in &mut *documents {
        for edge in &mut document.band.edges {
            renumber(&mut edge.word_key, &mut word_indices);
            renumber(&mut edge.pair_key, &mut pair_indices);
            if edge.pair_key as usize == pair_types.len() {
                let prior = 0.1 * exp(-3.0 * f64::from(edge.cost));
                pair_types.push(PairType { word: edge.word_key as usize, action: edge.action, prior });
            }
        }
        job.check()?;
    }
    let mut log_probs: Vec<f64> = pair_types.iter().map(|pair| ln(10.0 * pair.prior)).collect();
    for _ in 0..ITERATIONS {
        let counts = expected_counts(documents, &log_probs, job)?;
        let mut word_totals = vec![1.0; word_indices.len()];
        pair_types.iter().zip(&counts).for_each(|(pair, count)| word_totals[pair.word] += count);
        for ((log_prob, pair), count) in log_probs.iter_mut().zip(&pair_types).zip(counts) {
            *log_prob = match pair.action {
                Action::Insert => ln(pair.prior),
                // The commoner of two forms that give the same digits wins, but any number beats a
                // replacement.
                Action::Number(_) => 0.1 * ln((count + 0.1) / word_totals[pair.word]),
                _ => ln((count - 1.0).max(0.0) / word_totals[pair.word] + pair.prior),
            };
        }
    }
    Ok(log_probs)
}

/// The E-step: the expected count of each pair type, by forward-backward in every band.
fn expected_counts(documents: &[BandedPair], log_probs: &[f64], job: &Job) -> Result<Vec<f64>> {
    let log_sum = |a: f64, b: f64| if a.min(b) == f64::NEG_INFINITY { a.max(b) } else { log_add(a, b) };
    let counts: Vec<AtomicU64> = log_probs.iter().map(|_| AtomicU64::new(0)).collect();
    documents.par_iter().try_for_each(|document| {
        document.band.forward_backward(
            |edge| log_probs[edge.pair_key as usize],
            log_sum,
            |edge, log_posterior| {
                let count = (exp(log_posterior) * COUNT_SCALE) as u64;
                counts[edge.pair_key as usize].fetch_add(count, Ordering::Relaxed);
            },
        );
        job.check()
    })?;
    Ok(counts.into_iter().map(|count| count.into_inner() as f64 / COUNT_SCALE).collect())
}
