//! Which words are in no pair.

use std::collections::BTreeSet;

use rayon::prelude::*;

use super::StopWords;
use super::archive::Archive;
use super::score::is_burst;
use crate::text::calendar::civil;
use crate::text::{END, MARKERS, WordId};

/// A word that is chosen by frequency is one in so many at the least, and occurs so often.
const SHARE: u64 = 400;
const LEAST: u64 = 20;
/// It has no more letters than this. To keep a long function word costs far less than to lose a topic.
const LETTERS: usize = 4;
/// Fewer than one in so many of its occurrences are in bursts, which have this G statistic.
const IN_BURSTS: u64 = 100;
const SURE: f64 = 10.83;

/// For each word, 1 if it is in pairs. `listed` are the user's stop words as the tokeniser gives them.
pub fn paired(archive: &Archive, frequencies: &[u64], choice: &StopWords, listed: &[String]) -> Vec<u8> {
    let mut paired = vec![1; frequencies.len()];
    let commonest = if let StopWords::Commonest(Some(count)) = choice { *count } else { 0 };
    paired.iter_mut().take(MARKERS.len().saturating_add(commonest)).for_each(|flag| *flag = 0);
    listed.iter().for_each(|word| paired[archive.vocabulary.id(word) as usize] = 0);
    if let StopWords::Commonest(None) = choice {
        steady(archive, frequencies).into_iter().for_each(|id| paired[id] = 0);
        calendar(archive).for_each(|word| paired[archive.vocabulary.id(&word) as usize] = 0);
    }
    paired
}

/// The numbers that texts give their own date by, which come and go without being news.
fn calendar(archive: &Archive) -> impl Iterator<Item = String> {
    let years: BTreeSet<u32> = (0..archive.periods())
        .map(|period| civil(archive.start(period))[0])
        .flat_map(|year| [year, year + 1])
        .collect();
    (1..=31).chain(years).flat_map(|number| [number.to_string(), format!("{number:02}")])
}

/// The words that are common and short, and hardly ever burst.
fn steady(archive: &Archive, frequencies: &[u64]) -> Vec<usize> {
    let total: u64 = frequencies.iter().sum();
    let common = |&&count: &&u64| count >= LEAST && count * SHARE >= total;
    let end = MARKERS.len() + frequencies[MARKERS.len()..].iter().take_while(common).count();
    let excesses = |period| {
        let mut counts = vec![0_u64; end + 1];
        let words = archive.texts(period).flat_map(|text| archive.words.get(text));
        words.for_each(|&id| counts[end.min(id as usize)] += 1);
        let size = counts.iter().sum::<u64>() - counts[END as usize];
        let excess = |id: usize| {
            let (own, rest) =
                ([counts[id], size], [frequencies[id].saturating_sub(counts[id]), total - size]);
            if id >= MARKERS.len() && is_burst(own, rest, SURE) { own[0] } else { 0 }
        };
        (0..end).map(excess).collect::<Vec<_>>()
    };
    let add = |a: Vec<u64>, b: Vec<u64>| a.iter().zip(b).map(|(a, b)| a + b).collect();
    let bursts = (0..archive.periods()).into_par_iter().map(excesses).reduce(|| vec![0; end], add);
    let is_short = |id: usize| archive.vocabulary.word(id as WordId).chars().count() <= LETTERS;
    (MARKERS.len()..end).filter(|&id| is_short(id) && bursts[id] * IN_BURSTS < frequencies[id]).collect()
}
