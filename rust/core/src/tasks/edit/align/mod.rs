//! The first stage of training: pairs each spoken word with its replacement (Bisani et al. 2008).
//!
//! A document is cut into *atoms*: runs of letters, runs of digits, and single signs such as `%`. `band.rs`
//! lists the plausible ways to pair the transcript's words with those atoms, `em.rs` estimates a unigram
//! model of (word, replacement) pairs over all the bands, and the best path under that model is the
//! alignment. `example.rs` reads the right decisions of both passes off an alignment.
//!
//! The paper aligns punctuation too, as tokens. Here it is read off afterwards, from the gaps between the
//! aligned atoms.

mod band;
mod em;
mod example;
#[cfg(test)]
mod tests;

use std::borrow::Cow;
use std::ops::Range;

use crate::base::runtime::parallel::prelude::*;

pub use example::{Example, Target, TargetKind, for_each_example};

use super::characters::{atoms, normalized};
use super::tokens::{TokenKind, token_spans};
use super::words::split_words;
use super::{Grammar, check_document_size};
use crate::base::runtime::Job;
use crate::{Error, Result};
use band::{Band, Edge, WrittenSide};

/// A pair is unrelated if less than this share of its words and atoms are kept or read as numbers.
const MIN_MATCHED_SHARE: f64 = 0.3;
/// A pair whose sides are both this short may differ in every word.
const SHORT_PAIR_WORDS: usize = 3;

/// An edit operation, from the transcript to the document.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Action {
    Keep,
    Delete,
    Replace,
    /// Writes some words as a number of this form.
    Number(&'static str),
    Insert,
    /// Inserts a sign such as `%`, or a part of a heading that nobody said. That text joins a gap.
    InsertIntoGap,
    /// Inserts the number of a list item.
    InsertItemNumber,
}

/// One step of an alignment.
#[derive(Clone, Debug)]
struct Step {
    action: Action,
    /// The number of spoken words that the step consumes.
    word_count: u8,
    in_heading: bool,
    /// The bytes of the document that the step writes.
    bytes: Range<u32>,
}

/// Transcripts with their documents.
#[derive(Clone, Copy)]
pub struct Documents<'a> {
    /// The transcripts.
    pub spoken: &'a [&'a str],
    /// The finished document of each transcript.
    pub written: &'a [&'a str],
    /// The speaker of each transcript, or an empty name if that is not known. The whole list may be empty.
    pub speakers: &'a [&'a str],
}

/// The indices of the pairs that could not be learned from.
#[derive(Clone, Debug, Default)]
pub struct Skipped {
    /// The pairs of which one side has no word.
    pub empty: Vec<usize>,
    /// The pairs whose sides have too little in common.
    pub unrelated: Vec<usize>,
}

/// A transcript aligned with its document.
pub struct AlignedPair<'a> {
    /// The speaker's name, which is empty if it is not known.
    pub speaker: &'a str,
    spoken: Cow<'a, str>,
    written: Cow<'a, str>,
    grammar: Grammar,
    steps: Vec<Step>,
}

impl AlignedPair<'_> {
    /// The number of spoken words.
    pub fn word_count(&self) -> usize {
        self.steps.iter().map(|step| usize::from(step.word_count)).sum()
    }
}

/// A pair with the band of its possible alignments.
struct BandedPair<'a> {
    /// The pair, still without steps.
    pair: AlignedPair<'a>,
    band: Band,
    word_count: usize,
    /// The bytes of each atom of the document.
    atoms: Vec<Range<usize>>,
    /// The atoms of each heading.
    headings: Vec<Range<u32>>,
    /// Whether each atom is the number of a list item.
    is_item_number: Vec<bool>,
}

impl<'a> BandedPair<'a> {
    fn new(spoken: &'a str, written: &'a str, speaker: &'a str, grammar: Grammar) -> Self {
        let pair = AlignedPair {
            speaker,
            spoken: normalized(spoken),
            written: normalized(written),
            grammar,
            steps: Vec::new(),
        };
        let text = &*pair.written;
        let atoms: Vec<_> = atoms(text).collect();
        let mut is_item_number = vec![false; atoms.len()];
        let mut headings = Vec::new();
        let atom_from = |byte: usize| atoms.partition_point(|atom| atom.start < byte);
        for span in token_spans(text) {
            match span.kind {
                TokenKind::Item => is_item_number[atom_from(span.range.start)] = true,
                TokenKind::Heading => {
                    headings.push(atom_from(span.range.start) as u32..atom_from(span.range.end) as u32);
                }
                _ => {}
            }
        }
        let words = split_words(&pair.spoken, grammar);
        let word_count = words.len() - 1;
        let band = Band::new(&words, &WrittenSide { text, atoms: &atoms, is_item_number: &is_item_number });
        Self { pair, band, word_count, atoms, headings, is_item_number }
    }

    /// Whether the two sides have enough in common to be a transcript and its document.
    fn is_related(&self) -> bool {
        let (mut matched_words, mut matched_atoms) = (0, 0);
        for edge in self.band.best_path(|edge| -f64::from(edge.cost)) {
            if matches!(edge.action, Action::Keep | Action::Number(_)) {
                matched_words += usize::from(edge.word_count);
                matched_atoms += edge.atoms.len();
            }
        }
        let share = (matched_words + matched_atoms) as f64 / (self.word_count + self.atoms.len()) as f64;
        // A document may be all that was worth keeping of a much longer transcript.
        share >= MIN_MATCHED_SHARE
            || (matched_atoms == self.atoms.len() && share >= MIN_MATCHED_SHARE / 3.0)
            || self.word_count.max(self.atoms.len()) <= SHORT_PAIR_WORDS
    }

    /// Takes the best path under the `log_probs` that [`em::estimate`] gave.
    fn into_aligned(self, log_probs: &[f64]) -> AlignedPair<'a> {
        let path = self.band.best_path(|edge| log_probs[edge.pair_key as usize]);
        let indices = |atoms: &Range<u32>| atoms.start as usize..atoms.end as usize;
        let mut was_spoken = vec![false; self.atoms.len()];
        for edge in path.iter().filter(|edge| edge.word_count > 0) {
            was_spoken[indices(&edge.atoms)].fill(true);
        }
        // For each atom, this tells whether any part of its heading was spoken. It is `None` outside
        // headings.
        let mut heading_was_spoken = vec![None; self.atoms.len()];
        for heading in &self.headings {
            heading_was_spoken[indices(heading)].fill(Some(was_spoken[indices(heading)].contains(&true)));
        }
        let step = |edge: &Edge| {
            let first_atom = edge.atoms.start as usize;
            let atoms = &self.atoms[indices(&edge.atoms)];
            let bytes = atoms.first().zip(atoms.last()).map_or(0..0, |(first, last)| first.start..last.end);
            let is_sign = || !self.pair.written[bytes.clone()].contains(char::is_alphanumeric);
            let action = match edge.action {
                Action::Insert if self.is_item_number[first_atom] => Action::InsertItemNumber,
                Action::Insert if heading_was_spoken[first_atom] == Some(false) || is_sign() => {
                    Action::InsertIntoGap
                }
                other => other,
            };
            let in_heading = !atoms.is_empty() && heading_was_spoken[first_atom].is_some();
            Step {
                action,
                word_count: edge.word_count,
                in_heading,
                bytes: bytes.start as u32..bytes.end as u32,
            }
        };
        AlignedPair { steps: path.into_iter().map(step).collect(), ..self.pair }
    }
}

/// Aligns the pairs that can be learned from. A pair with no word on either side is dropped without a report.
pub fn align<'a>(
    documents: Documents<'a>,
    grammar: Grammar,
    job: &Job,
) -> Result<(Vec<AlignedPair<'a>>, Skipped)> {
    let Documents { spoken, written, speakers } = documents;
    if spoken.len() != written.len() || (!speakers.is_empty() && speakers.len() != spoken.len()) {
        return Err(Error::Input("each transcript needs one document, and one speaker if any has".into()));
    }
    job.begin("aligning", spoken.len());
    let build_band = |index: usize| {
        check_document_size(spoken[index]).and(check_document_size(written[index]))?;
        let speaker = speakers.get(index).copied().unwrap_or_default();
        let pair = BandedPair::new(spoken[index], written[index], speaker, grammar);
        job.advance(1).map(|()| (pair.is_related(), pair))
    };
    let all: Vec<_> = (0..spoken.len()).into_par_iter().map(build_band).collect::<Result<_>>()?;
    let mut usable = Vec::new();
    let mut skipped = Skipped::default();
    for (index, (is_related, pair)) in all.into_iter().enumerate() {
        match (pair.word_count, pair.atoms.len()) {
            (0, 0) => {}
            (0, _) | (_, 0) => skipped.empty.push(index),
            _ if is_related => usable.push(pair),
            _ => skipped.unrelated.push(index),
        }
    }
    let log_probs = em::estimate(&mut usable, job)?;
    Ok((usable.into_par_iter().map(|pair| pair.into_aligned(&log_probs)).collect(), skipped))
}
