//! The stop words, which are in no pair.

use chrono::Datelike;
use std::collections::BTreeSet;

use crate::base::runtime::parallel::prelude::*;

use super::StopWords;
use super::archive::Archive;
use super::score::{Rate, is_burst};
use crate::base::runtime::math::exp;
use crate::text::calendar::date_of;
use crate::text::{END, MARKERS, WordId};

/// An automatic stop word is at least one token in this many.
const MIN_ONE_IN: u64 = 400;
/// An automatic stop word occurs at least this often.
const MIN_COUNT: u64 = 20;
/// An automatic stop word is short: to keep a long function word costs far less than to lose a topic.
const MAX_LETTERS: usize = 4;
/// The largest share of the text that may be in a steady word's lulls.
const MAX_IN_LULLS: f64 = 0.2;
/// The largest share of a steady word's occurrences that may be in its bursts.
const MAX_IN_BURSTS: f64 = 0.02;
/// A burst has this many times the word's rate in the other periods, with at least this G statistic.
const BURST_RATIO: f64 = 5.0;
const BURST_SIGNIFICANCE: f64 = 10.83;

/// For each word, 1 if it is in pairs. `listed` are the user's stop words as the tokeniser gives them.
pub fn paired(archive: &Archive, frequencies: &[u64], choice: &StopWords, listed: &[String]) -> Vec<u8> {
    let mut paired = vec![1; frequencies.len()];
    let commonest = if let StopWords::Commonest(Some(count)) = choice { *count } else { 0 };
    paired.iter_mut().take(MARKERS.len().saturating_add(commonest)).for_each(|flag| *flag = 0);
    listed.iter().for_each(|word| paired[archive.vocabulary.id(word) as usize] = 0);
    if let StopWords::Commonest(None) = choice {
        steady_words(archive, frequencies).into_iter().for_each(|id| paired[id] = 0);
        date_numbers(archive).for_each(|word| paired[archive.vocabulary.id(&word) as usize] = 0);
    }
    paired
}

/// The numbers that texts give their own date by, which come and go without being news.
fn date_numbers(archive: &Archive) -> impl Iterator<Item = String> {
    let years: BTreeSet<i32> = (0..archive.periods())
        .map(|period| date_of(archive.start(period)).year())
        .flat_map(|year| [year, year + 1])
        .collect();
    (1..=31).chain(years).flat_map(|number| [number.to_string(), format!("{number:02}")])
}

/// The words that are common and short, and neither burst nor go away.
fn steady_words(archive: &Archive, frequencies: &[u64]) -> Vec<usize> {
    let total: u64 = frequencies.iter().sum();
    let common = |&&count: &&u64| count >= MIN_COUNT && count * MIN_ONE_IN >= total;
    let end = MARKERS.len() + frequencies[MARKERS.len()..].iter().take_while(common).count();
    let is_short = |&id: &usize| archive.vocabulary.word(id as WordId).chars().count() <= MAX_LETTERS;
    let candidates: Vec<usize> = (MARKERS.len()..end).filter(is_short).collect();
    let count = |period| {
        let mut counts = vec![0_u64; end + 1];
        let words = archive.texts(period).flat_map(|text| archive.words.get(text));
        words.for_each(|&id| counts[end.min(id as usize)] += 1);
        let size = counts.iter().sum::<u64>() - counts[END as usize];
        candidates.iter().map(|&id| Rate { count: counts[id], size }).collect()
    };
    let rates: Vec<Vec<Rate>> = (0..archive.periods()).into_par_iter().map(count).collect();
    let is_stop_word = |&(index, &id): &(usize, &usize)| {
        is_steady(rates.iter().map(|period| period[index]), Rate { count: frequencies[id], size: total })
    };
    candidates.iter().enumerate().filter(is_stop_word).map(|(_, &id)| id).collect()
}

fn is_steady(periods: impl Iterator<Item = Rate>, whole: Rate) -> bool {
    let mut bursts = 0;
    let mut lulls = 0.0;
    for rate @ Rate { count, size } in periods {
        bursts +=
            if is_burst(rate, whole.without(rate), BURST_RATIO, BURST_SIGNIFICANCE) { count } else { 0 };
        // A lull has under a quarter of the expected count. A small period often has one by chance.
        let expected = whole.count as f64 * size as f64 / whole.size as f64;
        let chance = exp(if expected <= 4.0 { -expected } else { -0.4 * expected });
        lulls += size as f64 * (f64::from(4.0 * (count as f64) < expected) - chance);
    }
    (bursts as f64) < MAX_IN_BURSTS * whole.count as f64 && lulls < MAX_IN_LULLS * whole.size as f64
}
