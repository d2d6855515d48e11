//! Grammatical bigrams (Paskin 2001): a tree is as likely as the product of `p(dependent | head, side)`.
//!
//! Words are numbered by frequency. The number after the last stands for all others.

use super::chart::{Chart, ROOT, side};
use super::semiring::Semiring;
use super::table::{ContextCounts, HashedTable, context};
use super::words::Word;
use crate::Result;
use crate::base::runtime::Job;
use crate::base::runtime::math::ln32;

/// The Witten-Bell weight of an induced model, which leaves some probability to the links that EM has lost.
pub(super) const INDUCED_SMOOTHING: f64 = 0.1;
/// A small penalty for each word that a link spans, so that of equally likely trees the one with shorter
/// links wins.
const LENGTH_PENALTY: f32 = 1e-3;

// These numbers tell the kinds of key apart, and are part of the model file's format.
const WORD_ID: u64 = 1;
pub(super) const UNIGRAM: u64 = 2;
const LINK: u64 = 3;

/// The context of the dependents on one side of a head. `None` is the root.
pub(super) fn head_context(head: Option<u32>, side: usize) -> u64 {
    context([LINK, head.map_or(u64::MAX, u64::from), side as u64])
}

/// The entries of the table that map each word's hash to its number.
pub(super) fn vocabulary_entries(vocabulary: &[u64]) -> impl Iterator<Item = (u64, f32)> {
    let unknown = (context([WORD_ID]), vocabulary.len() as f32);
    vocabulary.iter().enumerate().map(|(id, &word)| (context([WORD_ID, word]), id as f32)).chain([unknown])
}

/// Sets the chart's factors for a sentence.
pub fn fill<S: Semiring>(table: &HashedTable, words: &[Word], chart: &mut Chart<S>) {
    let unknown = table.get(context([WORD_ID])).unwrap_or(0.0);
    let ids: Vec<u32> = words
        .iter()
        .map(|word| table.get(context([WORD_ID, word.whole])).unwrap_or(unknown) as u32)
        .collect();
    chart.reset(ids.len());
    for (word, &id) in ids.iter().enumerate() {
        let floor = table.probability(&[context([UNIGRAM])], id.into(), 1.0 / (unknown + 1.0));
        for (head, &head_id) in ids.iter().enumerate() {
            let link_context = if head == word {
                head_context(None, 0)
            } else {
                head_context(Some(head_id), side(head, word))
            };
            let score = ln32(table.probability(&[link_context], id.into(), floor).max(f32::MIN_POSITIVE))
                - LENGTH_PENALTY * head.abs_diff(word) as f32;
            chart.set_link(if head == word { ROOT } else { head }, word, S::from_log(score));
        }
    }
}

/// Estimates the model from trees, each a list of word numbers and a list of heads, by relative frequencies
/// with Witten-Bell smoothing.
pub fn train(
    vocabulary: &[u64],
    trees: impl Iterator<Item = (Vec<u32>, Vec<usize>)>,
    job: &Job,
) -> Result<HashedTable> {
    let mut counts = ContextCounts::default();
    for (ids, heads) in trees {
        for (word, (&id, &head)) in ids.iter().zip(&heads).enumerate() {
            counts.add(
                &[context([UNIGRAM]), head_context(ids.get(head).copied(), side(head, word))],
                id.into(),
                1.0,
            );
        }
        job.check()?;
    }
    Ok(HashedTable::new(vocabulary_entries(vocabulary).chain(counts.smoothed(1.0)).collect()))
}
