//! What training tells a caller who follows it iteration by iteration, as the users of CRFsuite do.

use std::sync::{Mutex, PoisonError};

use serde::Serialize;

use super::LabelId;

/// How often one label is right, predicted and true.
#[derive(Clone, Serialize)]
pub struct LabelCounts {
    label: String,
    right: usize,
    predicted: usize,
    expected: usize,
}

/// How well the held-out sequences are labelled.
#[derive(Clone, Serialize)]
pub struct Evaluation {
    labels: Vec<LabelCounts>,
    positions: usize,
    /// The positions whose best label is not allowed there.
    pub(super) wrong_positions: usize,
    sequences: usize,
    wrong_sequences: usize,
}

impl Evaluation {
    pub(super) fn new(labels: &[String]) -> Self {
        let counts =
            |label: &String| LabelCounts { label: label.clone(), right: 0, predicted: 0, expected: 0 };
        Self {
            labels: labels.iter().map(counts).collect(),
            positions: 0,
            wrong_positions: 0,
            sequences: 0,
            wrong_sequences: 0,
        }
    }

    /// Adds a sequence: its best path, and the labels that each position allows.
    pub(super) fn add<'a>(&mut self, path: &[LabelId], allowed: impl Iterator<Item = &'a [LabelId]>) {
        let wrong_before = self.wrong_positions;
        for (label, allowed) in path.iter().zip(allowed) {
            let is_right = allowed.contains(label);
            self.labels[*label as usize].predicted += 1;
            self.labels[*label as usize].right += usize::from(is_right);
            if let Some(&expected) = if is_right { Some(label) } else { allowed.first() } {
                self.labels[expected as usize].expected += 1;
            }
            self.wrong_positions += usize::from(!is_right);
        }
        self.positions += path.len();
        self.sequences += 1;
        self.wrong_sequences += usize::from(self.wrong_positions > wrong_before);
    }
}

/// A step of training. `seconds` count from its start.
#[derive(Serialize)]
#[serde(tag = "event", rename_all = "lowercase")]
pub enum Event {
    /// The weights to learn have been chosen.
    Prepared {
        /// When.
        seconds: f64,
        /// Their number.
        weights: usize,
    },
    /// An iteration has ended.
    Iteration {
        /// When.
        seconds: f64,
        /// See [`super::TracePoint::objective`].
        objective: f64,
        /// The Euclidean length of the weights.
        weight_norm: f64,
        /// The number of weights that are not zero.
        active_weights: usize,
        /// How the weights do on the held-out sequences, if there are any.
        held_out: Option<Evaluation>,
    },
}

/// The events that have not been taken yet. Another thread may take them while training runs.
#[derive(Default)]
pub struct TrainingLog(Mutex<Vec<Event>>);

impl TrainingLog {
    pub(super) fn push(&self, event: Event) {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).push(event);
    }

    /// The events since the last call.
    pub fn take(&self) -> Vec<Event> {
        std::mem::take(&mut self.0.lock().unwrap_or_else(PoisonError::into_inner))
    }
}
