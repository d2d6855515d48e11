//! The updates of passive-aggressive training (Crammer et al. 2006) and of AROW (Crammer et al. 2009, for
//! sequences by Mejer and Crammer 2010), with CRFsuite's losses.
//!
//! Where the best path is wrong, let `g` be its features less those of the true path. Its score is `w g` too
//! high, and both methods move the weights against `g` until the true path leads by a margin.

use super::dataset::Sequence;
use super::online::OnlineTrainer;
use super::{Algorithm, CrfOptions};

/// A sparse `g`.
#[derive(Default)]
pub(super) struct PathDifference {
    /// The slots and their values.
    entries: Vec<(u32, f32)>,
}

impl PathDifference {
    /// Adds up the entries of each slot.
    fn merge(&mut self) {
        self.entries.sort_by_key(|&(slot, _)| slot);
        self.entries.dedup_by(|(later_slot, later), (slot, sum)| {
            *sum += if later_slot == slot { *later } else { 0.0 };
            later_slot == slot
        });
    }
}

impl OnlineTrainer<'_> {
    /// Updates the weights after a sequence with so many `errors`, and returns its loss. `residuals` and
    /// `transitions` are the difference of the two paths. They and `errors` include the sequence's weight.
    pub(super) fn update_by_margin(
        &mut self,
        sequence: &Sequence,
        errors: f64,
        residuals: &[f32],
        transitions: &[f64],
    ) -> f64 {
        let problem = self.problem;
        let stride = super::chain::stride(problem.labels());
        let sequence_weight = f64::from(sequence.weight());
        let entries = &mut self.difference.entries;
        entries.clear();
        for feature in &problem.features[sequence.features.clone()] {
            let rows = &residuals[feature.row as usize * stride..];
            for (offset, slot) in feature.slots().enumerate() {
                let residual = rows[if feature.dense { offset } else { problem.cells[slot].into() }];
                entries.extend((residual != 0.0).then_some((slot as u32, feature.value * residual)));
            }
        }
        let counts =
            (problem.transitions_start as u32..).zip(transitions).filter(|(_, count)| **count != 0.0);
        entries.extend(counts.map(|(slot, &count)| (slot, count as f32)));
        self.difference.merge();
        let entries = self
            .difference
            .entries
            .iter()
            .map(|&(slot, value)| (slot as usize, f64::from(value) / sequence_weight));
        let excess: f64 = entries.clone().map(|(slot, value)| f64::from(self.weights[slot]) * value).sum();
        let learned = entries.filter(|&(slot, _)| self.layout.is_learned[slot]);
        let errors = errors / sequence_weight;

        let CrfOptions { algorithm, gamma, error_sensitive, .. } = *self.options;
        if algorithm == Algorithm::Arow {
            // `history` holds the variance of each weight.
            let loss = excess + errors;
            let spread: f64 =
                learned.clone().map(|(slot, value)| f64::from(self.history[slot]) * value * value).sum();
            // A sequence that counts more is one whose mistakes are regularised less.
            let gamma = gamma / sequence_weight;
            for (slot, value) in learned {
                let variance = f64::from(self.history[slot]);
                self.weights[slot] -= (loss / (spread + gamma) * variance * value) as f32;
                self.history[slot] = (1.0 / (1.0 / variance + value * value / gamma)) as f32;
            }
            return sequence_weight * loss;
        }
        let loss = excess + if error_sensitive { errors.sqrt() } else { 1.0 };
        let squares: f64 = learned.clone().map(|(_, value)| value * value).sum();
        let step = sequence_weight * passive_aggressive_step(loss, squares, self.options);
        for (slot, value) in learned.filter(|_| squares > 0.0) {
            self.weights[slot] -= (step * value) as f32;
            self.history[slot] -= self.steps as f32 * (step * value) as f32;
        }
        sequence_weight * loss
    }
}

/// The step `tau` of PA, PA-I or PA-II, where `squares` is the squared length of `g`.
fn passive_aggressive_step(loss: f64, squares: f64, options: &CrfOptions) -> f64 {
    match options.pa_type {
        0 => loss / squares,
        1 => (loss / squares).min(options.c),
        _ => loss / (squares + 0.5 / options.c),
    }
}
