//! Overrules the background model's label where a speaker's documents mostly have another. This goes beyond
//! the paper.
//!
//! The mixed n-gram model cannot overrule a CRF that is sure of itself, as it is of a comma that all but one
//! speaker write. So the background model decodes the speaker's documents, and each label that it predicts is
//! counted with the correct one, in three contexts: with its word, with the previous word, and alone.

use foldhash::HashMap;

use super::labels::{LabelSet, rare_class};
use super::search::{Decision, Lattice, NONE};
use super::speaker_bigrams::{PairCount, PairCounts};
use crate::tasks::edit::render::Confidence;
use crate::tasks::edit::words::Word;
use crate::text::features::extend;

/// A correction must be right in more than this share of its context's cases.
const MIN_PRECISION: f32 = 0.6;
/// This many cases against the correction are added to every context, so that chance makes no corrections.
const PRIOR_CASES: f32 = 2.0;

/// The hashes of the contexts of the label `predicted` for the word at `position`, the narrowest first.
fn contexts(words: &[Word], position: usize, predicted: u32) -> [u32; 3] {
    let previous = words[..position].last().map_or(0, |word| word.hash);
    [(1, words[position].hash), (2, previous), (3, 0)]
        .map(|(template, word)| extend(extend(template, word), predicted.into()) as u32)
}

/// Counts a prediction. The outcome is the `correct` label, or [`NONE`] if the prediction was right or the
/// correct label is not in the label set.
pub fn count(
    words: &[Word],
    position: usize,
    predicted: u32,
    correct: Option<usize>,
    counts: &mut PairCounts,
) {
    let outcome = correct.map(|label| label as u32).filter(|&label| label != predicted).unwrap_or(NONE);
    for context in contexts(words, position, predicted) {
        counts.add(context, outcome);
    }
}

struct Correction {
    /// The label to write in place of the prediction.
    label: u32,
    /// The smoothed share of the context's cases in which that label was right.
    precision: f32,
}

/// A speaker's corrections, by context.
#[derive(Default)]
pub struct LabelCorrections(HashMap<u32, Correction>);

impl LabelCorrections {
    pub fn new(counts: &PairCounts) -> Self {
        let correction = |outcomes: &[PairCount]| {
            let &PairCount { context, outcome: label, count } =
                outcomes.iter().max_by_key(|entry| entry.count)?;
            let precision =
                count as f32 / outcomes.iter().fold(PRIOR_CASES, |sum, entry| sum + entry.count as f32);
            (label != NONE && precision > MIN_PRECISION).then_some((context, Correction { label, precision }))
        };
        Self(counts.by_context().filter_map(correction).collect())
    }

    /// Changes the labels of the decoded arcs in `lattice`. A word stays a word, and a number a number.
    pub fn apply(
        &self,
        labels: &LabelSet,
        words: &[Word],
        lattice: &mut Lattice,
        decisions: &mut [Decision],
    ) {
        if self.0.is_empty() {
            return;
        }
        let kind_of = |label: u32| labels.all.get(label as usize).map(|label| rare_class(label.kind));
        for decision in decisions {
            let arc = &mut lattice[decision.arc];
            let position = arc.from as usize;
            let predicted = arc.label.index;
            let is_possible = |correction: &&Correction| {
                kind_of(correction.label) == kind_of(predicted)
                    && (position > 0 || labels.all[correction.label as usize].may_start)
            };
            let mut corrections =
                contexts(words, position, predicted).into_iter().filter_map(|context| self.0.get(&context));
            if let Some(correction) = corrections.find(is_possible) {
                arc.label.index = correction.label;
                decision.confidence = Confidence::both(correction.precision);
            }
        }
    }
}
