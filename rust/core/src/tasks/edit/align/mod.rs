//! Pairs each spoken word with its replacement, by EM under a unigram model of such pairs.

mod band;
mod example;
#[cfg(test)]
mod tests;

use std::borrow::Cow;
use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering};

pub use example::{Example, Look, Shape, each_example};
use foldhash::HashMap;
use rayon::prelude::*;

use super::Grammar;
use super::letters::{atoms, normalized};
use super::spoken::words;
use super::tokens::{Kind, spans};
use crate::base::runtime::Job;
use crate::base::runtime::math::log_add;
use crate::base::runtime::math::{exp, ln};
use crate::{Error, Result};
use band::{Band, Edge, Written};

const ITERATIONS: usize = 4;
/// Expected counts are summed in so many parts.
const UNIT: f64 = 65536.0;
/// A pair is unrelated if less than this share of its words and atoms are kept or read as numbers.
const RELATED: f64 = 0.3;
/// Sides that are both this short can differ in every word.
const SHORT: usize = 3;

/// What an editor did.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Action {
    Keep,
    Delete,
    Replace,
    /// Wrote the words as a number of this form.
    Number(&'static str),
    Insert,
    /// Inserted a sign or a whole heading, which counts as punctuation.
    Decorate,
    /// Inserted the number of an item.
    Enumerate,
}

#[derive(Clone, Debug)]
struct Step {
    action: Action,
    words: u8,
    in_heading: bool,
    /// Its bytes of the document.
    text: Range<u32>,
}

/// Transcripts with their documents.
#[derive(Clone, Copy)]
pub struct Documents<'a> {
    /// The transcripts.
    pub spoken: &'a [&'a str],
    /// The documents.
    pub written: &'a [&'a str],
    /// Who spoke each, where that is known; or nothing at all.
    pub speakers: &'a [&'a str],
}

/// The numbers of the pairs that could not be learned from.
#[derive(Clone, Debug, Default)]
pub struct Skipped {
    /// One side has no word.
    pub empty: Vec<usize>,
    /// The sides have too little in common.
    pub unrelated: Vec<usize>,
}

/// A transcript aligned with its document.
pub struct Pair<'a> {
    /// Empty if it is not known.
    pub speaker: &'a str,
    spoken: Cow<'a, str>,
    written: Cow<'a, str>,
    grammar: Grammar,
    steps: Vec<Step>,
}

impl Pair<'_> {
    /// How many were spoken.
    pub fn words(&self) -> usize {
        self.steps.iter().map(|step| usize::from(step.words)).sum()
    }
}

/// A pair on its way.
struct Draft<'a> {
    pair: Pair<'a>,
    band: Band,
    atoms: Vec<Range<usize>>,
    /// The atoms of each heading.
    headings: Vec<Range<u32>>,
    items: Vec<bool>,
    words: usize,
}

impl<'a> Draft<'a> {
    fn new(spoken: &'a str, written: &'a str, speaker: &'a str, grammar: Grammar) -> Self {
        let pair = Pair {
            speaker,
            spoken: normalized(spoken),
            written: normalized(written),
            grammar,
            steps: Vec::new(),
        };
        let (text, words) = (&*pair.written, words(&pair.spoken, grammar));
        let atoms: Vec<_> = atoms(text).collect();
        let (mut items, mut headings) = (vec![false; atoms.len()], Vec::new());
        let first = |byte: usize| atoms.partition_point(|atom| atom.start < byte);
        for span in spans(text) {
            match span.kind {
                Kind::Item => items[first(span.range.start)] = true,
                Kind::Heading => headings.push(first(span.range.start) as u32..first(span.range.end) as u32),
                _ => {}
            }
        }
        let (band, words) =
            (Band::new(&words, &Written { text, atoms: &atoms, items: &items }), words.len() - 1);
        Self { pair, band, atoms, headings, items, words }
    }

    fn is_related(&self) -> bool {
        let path = self.band.best(|edge| -f64::from(edge.cost));
        let kept = path.iter().filter(|edge| matches!(edge.action, Action::Keep | Action::Number(_)));
        let [words, atoms] =
            kept.fold([0, 0], |sums, edge| [sums[0] + usize::from(edge.words), sums[1] + edge.atoms.len()]);
        let share = (words + atoms) as f64 / (self.words + self.atoms.len()) as f64;
        // A document may be all that was worth keeping of a much longer transcript.
        share >= RELATED
            || (atoms == self.atoms.len() && share >= RELATED / 3.0)
            || self.words.max(self.atoms.len()) <= SHORT
    }

    fn finish(self, scores: &[f64]) -> Pair<'a> {
        let path = self.band.best(|edge| scores[edge.keys[1] as usize]);
        let (mut spoken, mut headings) = (vec![false; self.atoms.len()], vec![None; self.atoms.len()]);
        let range = |atoms: &Range<u32>| atoms.start as usize..atoms.end as usize;
        path.iter().filter(|edge| edge.words > 0).for_each(|edge| spoken[range(&edge.atoms)].fill(true));
        self.headings
            .iter()
            .for_each(|own| headings[range(own)].fill(Some(spoken[range(own)].contains(&true))));
        let step = |edge: &Edge| {
            let (first, atoms) = (edge.atoms.start as usize, &self.atoms[range(&edge.atoms)]);
            let text = atoms.first().zip(atoms.last()).map_or(0..0, |(first, last)| first.start..last.end);
            let is_sign = || !self.pair.written[text.clone()].contains(char::is_alphanumeric);
            let action = match edge.action {
                Action::Insert if self.items[first] => Action::Enumerate,
                Action::Insert if headings[first] == Some(false) || is_sign() => Action::Decorate,
                other => other,
            };
            let in_heading = !atoms.is_empty() && headings[first].is_some();
            Step { action, words: edge.words, in_heading, text: text.start as u32..text.end as u32 }
        };
        Pair { steps: path.into_iter().map(step).collect(), ..self.pair }
    }
}

/// Aligns the pairs that can be learned from. Pairs that are blank on both sides are not pairs at all.
pub fn align<'a>(documents: Documents<'a>, grammar: Grammar, job: &Job) -> Result<(Vec<Pair<'a>>, Skipped)> {
    let Documents { spoken, written, speakers } = documents;
    if spoken.len() != written.len() || (!speakers.is_empty() && speakers.len() != spoken.len()) {
        return Err(Error::Input("each transcript needs one document, and one speaker if any has".into()));
    }
    job.begin("aligning", spoken.len());
    let draft = |at: usize| {
        super::check_length(spoken[at]).and(super::check_length(written[at]))?;
        let draft =
            Draft::new(spoken[at], written[at], speakers.get(at).copied().unwrap_or_default(), grammar);
        job.advance(1).map(|()| (draft.is_related(), draft))
    };
    let (mut drafts, mut skipped) = (Vec::new(), Skipped::default());
    let all: Vec<_> = (0..spoken.len()).into_par_iter().map(draft).collect::<Result<_>>()?;
    for (at, (related, draft)) in all.into_iter().enumerate() {
        match (draft.words, draft.atoms.len()) {
            (0, 0) => {}
            (0, _) | (_, 0) => skipped.empty.push(at),
            _ if related => drafts.push(draft),
            _ => skipped.unrelated.push(at),
        }
    }
    let scores = estimate(&mut drafts, job)?;
    Ok((drafts.into_par_iter().map(|draft| draft.finish(&scores)).collect(), skipped))
}

/// Numbers the keys of the edges, and gives the log probability of each pair of a word and a replacement.
///
/// That is its expected count less one, which keeps a pair from vouching for itself, over its word's; plus a
/// small prior that falls with the pair's cost.
fn estimate(drafts: &mut [Draft], job: &Job) -> Result<Vec<f64>> {
    let mut numbers = [HashMap::<u64, u64>::default(), HashMap::default()];
    let mut pairs = Vec::new();
    for draft in &mut *drafts {
        for edge in &mut draft.band.edges {
            for (key, numbers) in edge.keys.iter_mut().zip(&mut numbers) {
                let next = numbers.len() as u64;
                *key = *numbers.entry(*key).or_insert(next);
            }
            if edge.keys[1] as usize == pairs.len() {
                pairs.push((edge.keys[0] as usize, edge.action, 0.1 * exp(-3.0 * f64::from(edge.cost))));
            }
        }
        job.check()?;
    }
    let mut scores: Vec<f64> = pairs.iter().map(|pair| ln(10.0 * pair.2)).collect();
    let log_sum = |a: f64, b: f64| {
        if a.min(b) == f64::NEG_INFINITY { a.max(b) } else { log_add(a, b) }
    };
    for _ in 0..ITERATIONS {
        // Whole numbers add up the same in any order.
        let counts: Vec<AtomicU64> = pairs.iter().map(|_| AtomicU64::new(0)).collect();
        drafts.par_iter().try_for_each(|draft| {
            draft.band.sweep(
                |edge| scores[edge.keys[1] as usize],
                log_sum,
                |edge, share| {
                    counts[edge.keys[1] as usize].fetch_add((exp(share) * UNIT) as u64, Ordering::Relaxed);
                },
            );
            job.check()
        })?;
        let counts: Vec<f64> = counts.into_iter().map(|count| count.into_inner() as f64 / UNIT).collect();
        let mut totals = vec![1.0; numbers[0].len()];
        pairs.iter().zip(&counts).for_each(|(pair, count)| totals[pair.0] += count);
        for ((score, &(word, action, prior)), count) in scores.iter_mut().zip(&pairs).zip(counts) {
            *score = match action {
                Action::Insert => ln(prior),
                // The commoner of two forms that give the same digits wins, but any number beats a replacement.
                Action::Number(_) => 0.1 * ln((count + 0.1) / totals[word]),
                _ => ln((count - 1.0).max(0.0) / totals[word] + prior),
            };
        }
    }
    Ok(scores)
}
