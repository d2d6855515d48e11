//! Grammatical bigrams (Paskin 2001): a tree is as likely as the product of `p(dependent | head, side)`.
//!
//! Words are numbered by frequency. The number after the last stands for all others.

use super::chart::{Chart, ROOT, side};
use super::semiring::Semiring;
use super::table::{Counts, Table, context};
use super::words::Word;
use crate::Result;
use crate::base::runtime::Job;
use crate::base::runtime::math::ln32;

/// What the links that induction has lost get, as a count.
pub(super) const SMOOTHING: f64 = 0.1;
/// Of equally likely trees, the one with shorter links wins.
const NEARER: f32 = 1e-3;

const NUMBER: u64 = 1;
pub(super) const ANY: u64 = 2;
const LINK: u64 = 3;

pub(super) fn head_context(head: Option<u32>, side: usize) -> u64 {
    context([LINK, head.map_or(u64::MAX, u64::from), side as u64])
}

/// The entries that give each word its number.
pub(super) fn numbers(vocabulary: &[u64]) -> impl Iterator<Item = (u64, f32)> {
    let others = (context([NUMBER]), vocabulary.len() as f32);
    vocabulary.iter().enumerate().map(|(at, &word)| (context([NUMBER, word]), at as f32)).chain([others])
}

/// Sets the factors of a sentence.
pub fn fill<S: Semiring>(table: &Table, words: &[Word], chart: &mut Chart<S>) {
    let others = table.get(context([NUMBER])).unwrap_or(0.0);
    let ids: Vec<u32> =
        words.iter().map(|word| table.get(context([NUMBER, word.whole])).unwrap_or(others) as u32).collect();
    chart.reset(ids.len());
    for (word, &id) in ids.iter().enumerate() {
        let floor = table.probability(&[context([ANY])], id.into(), 1.0 / (others + 1.0));
        for (head, &above) in ids.iter().enumerate() {
            let own = if head == word {
                head_context(None, 0)
            } else {
                head_context(Some(above), side(head, word))
            };
            let score = ln32(table.probability(&[own], id.into(), floor).max(f32::MIN_POSITIVE))
                - NEARER * head.abs_diff(word) as f32;
            chart.set_link(if head == word { ROOT } else { head }, word, S::lift(score));
        }
    }
}

/// Relative frequencies in some trees, with Witten-Bell smoothing.
pub fn train(
    vocabulary: &[u64],
    trees: impl Iterator<Item = (Vec<u32>, Vec<usize>)>,
    job: &Job,
) -> Result<Table> {
    let mut counts = Counts::default();
    for (ids, heads) in trees {
        for (word, (&id, &head)) in ids.iter().zip(&heads).enumerate() {
            counts.add(
                &[context([ANY]), head_context(ids.get(head).copied(), side(head, word))],
                id.into(),
                1.0,
            );
        }
        job.check()?;
    }
    Ok(Table::new(numbers(vocabulary).chain(counts.smoothed(1.0)).collect()))
}
