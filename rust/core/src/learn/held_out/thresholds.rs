//! The probability from which each of several labels is given.
//!
//! With calibrated probabilities, F1 is greatest at a threshold of half that F1 (Lipton et al. 2014). The sum of
//! micro and macro F1 is likewise greatest where each label's threshold is a mean of half the micro F1 and half
//! its own, weighted by how much one more answer moves each. That takes only counts from held-out data, which
//! vary far less for a rare label than the best cut of its ranking does.

use super::YesNoCase;
use crate::base::runtime::math::ln;

const ROUNDS: usize = 12;
/// A label's F1 is smoothed towards the micro F1 by this many answers and true labels.
const SMOOTHING: f64 = 10.0;
const MIN_THRESHOLD: f64 = 0.02;

/// The parts of F1, which is `2 hits / mentions`.
#[derive(Clone, Copy, Default)]
struct Tally {
    hits: f64,
    /// The answers plus the true labels.
    mentions: f64,
}

/// A threshold for each label, given its cases with calibrated scores.
pub fn choose_thresholds(labels: &[Vec<YesNoCase>]) -> Vec<f32> {
    let mut thresholds = vec![0.3; labels.len()];
    for _ in 0..ROUNDS {
        let tallies: Vec<Tally> =
            labels.iter().zip(&thresholds).map(|(cases, &from)| tally(cases, from)).collect();
        // Without any evidence, a label is given where it is more likely than not.
        let mentions = tallies.iter().map(|tally| tally.mentions).sum::<f64>() + SMOOTHING;
        let micro = (tallies.iter().map(|tally| tally.hits).sum::<f64>() + SMOOTHING / 2.0) / mentions;
        for (threshold, tally) in thresholds.iter_mut().zip(&tallies) {
            let label_mentions = tally.mentions + SMOOTHING;
            let half_f1 = (tally.hits + SMOOTHING * micro) / label_mentions;
            let share = mentions / (mentions + labels.len() as f64 * label_mentions);
            let best = (share * half_f1 + (1.0 - share) * micro).max(MIN_THRESHOLD);
            // Half steps keep the thresholds from swinging.
            *threshold = f64::midpoint(*threshold, best);
        }
    }
    thresholds.into_iter().map(|threshold| (threshold * 1000.0).round() as f32 / 1000.0).collect()
}

fn tally(cases: &[YesNoCase], threshold: f64) -> Tally {
    let min_odds = ln(threshold / (1.0 - threshold)) as f32;
    let mut tally = Tally::default();
    for case in cases {
        let is_given = case.score >= min_odds;
        tally.hits += case.weight * f64::from(is_given && case.is_true);
        tally.mentions += case.weight * (f64::from(is_given) + f64::from(case.is_true));
    }
    tally
}
