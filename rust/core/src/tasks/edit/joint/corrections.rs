//! Where a speaker's documents mostly have another label than the background chooses.
//!
//! The mixed n-gram model cannot overrule a CRF that is sure of itself, as it is of a comma that all but one speaker
//! write. So each label that the background chooses in a speaker's documents is counted with the right one: by its
//! word, by the word before, and alone.

use foldhash::HashMap;

use super::mixing::Counts;
use super::search::{Lattice, NONE, Taken};
use super::table::{Table, rare_class};
use crate::tasks::edit::spoken::Word;
use crate::text::features::extend;

/// A correction must have been right in more than this share of its cases, had there been two more that were wrong.
const SHARE: f32 = 0.6;

/// The contexts of a label that was chosen for the word `at`, the narrowest first.
fn keys(words: &[Word], at: usize, chosen: u32) -> [u32; 3] {
    let before = words[..at].last().map_or(0, |word| word.hash);
    [(1, words[at].hash), (2, before), (3, 0)]
        .map(|(kind, word)| extend(extend(kind, word), chosen.into()) as u32)
}

/// Counts a choice with the right label, if the table has that.
pub fn count(words: &[Word], at: usize, chosen: u32, right: Option<usize>, counts: &mut Counts) {
    let other = right.map(|place| place as u32).filter(|&place| place != chosen);
    counts.extend(keys(words, at, chosen).map(|key| [key, other.unwrap_or(NONE), 1]));
}

/// By context, the label to write instead, and the share of the cases where it was right.
#[derive(Default)]
pub struct Corrections(HashMap<u32, (u32, f32)>);

impl Corrections {
    pub fn new(counts: &Counts) -> Self {
        let correction = |own: &[[u32; 3]]| {
            let &[key, label, count] = own.iter().max_by_key(|one| one[2])?;
            let share = count as f32 / own.iter().fold(2.0, |sum, one| sum + one[2] as f32);
            (label != NONE && share > SHARE).then_some((key, (label, share)))
        };
        Self(counts.chunk_by(|a, b| a[0] == b[0]).filter_map(correction).collect())
    }

    /// Changes the labels of the choices that were taken. A word stays a word, and a number a number.
    pub fn apply(&self, table: &Table, words: &[Word], lattice: &mut Lattice, taken: &mut [Taken]) {
        let kind = |label: u32| table.labels.get(label as usize).map(|own| rare_class(own.next));
        for (place, confidence) in taken.iter_mut().filter(|_| !self.0.is_empty()) {
            let (at, chosen) = (lattice[*place].from as usize, &mut lattice[*place].label.what[0]);
            let mut found = keys(words, at, *chosen).into_iter().filter_map(|key| self.0.get(&key));
            if let Some(&(label, share)) = found.find(|own| {
                kind(own.0) == kind(*chosen) && (at > 0 || table.labels[own.0 as usize].may_start)
            }) {
                (*chosen, *confidence) = (label, [share; 2]);
            }
        }
    }
}
