//! Smooths one range of keys.
//!
//! In a trie of [`Source::Windows`](crate::tasks::lm::trie::Source::Windows) the parent of an n-gram is its suffix, and
//! its children are its extensions to the left. Only the n-grams of one context must still be brought together.

use super::branch::Branch;
use super::{Parcel, Plan};
use crate::Result;
use crate::base::runtime::{Buffer, Job, sort_by};
use crate::tasks::lm::train::counts::counts_of_counts;
use crate::tasks::lm::train::discount::{CountsOfCounts, Rule};
use crate::tasks::lm::train::smooth::{context, logarithm, unigrams};
use crate::tasks::lm::trie::{count_from_bits, count_to_bits};
use crate::text::{BEGIN, WordId};

/// What smoothing must know of all ranges; theirs add up. First comes the number of bigrams that end in each
/// word, and then for each higher order its counts of counts, with the number of its n-grams in place of none.
pub type Totals = [u64];

/// A value in a parcel is the bits of a logarithm, and then one bit that tells a back-off from a probability.
fn tagged(value: f32, is_backoff: bool) -> u64 {
    u64::from(logarithm(value).to_bits()) << 1 | u64::from(is_backoff)
}

/// Puts a probability in the high half, and a back-off in the low one.
pub fn half(tagged: u64) -> u64 {
    tagged >> 1 << if tagged & 1 == 0 { 32 } else { 0 }
}

/// What the next level needs of an n-gram.
#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
struct Smoothed {
    context: u32,
    predicted: WordId,
    prob: f32,
}

/// An n-gram among those of its context.
#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
struct Item {
    /// The context of its suffix, and the word before that.
    context: u64,
    predicted: WordId,
    node: u32,
    count: u32,
    lower: f32,
}

impl Plan {
    /// The counts of one level that smoothing works on; see [`crate::tasks::lm::train::counts::adjust`].
    fn adjusted(&self, branch: &Branch, level: usize) -> Vec<u32> {
        let level = &branch.levels[level];
        let mut counts = level.first.to_vec();
        if self.recipe.options.smoothing.adjusts_counts() {
            for (count, ends) in counts.iter_mut().zip(level.starts.windows(2)) {
                *count = if ends[0] < ends[1] { ends[1] - ends[0] } else { *count };
            }
        }
        counts
    }

    pub(super) fn tally(&self, branch: &Branch) -> Vec<u64> {
        let mut totals = vec![0; self.vocabulary.size()];
        branch.levels[1].words.iter().for_each(|&word| totals[word as usize] += 1);
        for level in 1..self.order() {
            let counts = self.adjusted(branch, level);
            totals.push(counts.len() as u64);
            totals.extend(&counts_of_counts(&counts)[1..]);
        }
        totals
    }

    /// The probability of each word, and each level's rule and number of n-grams.
    pub(super) fn foundation(&self, totals: &Totals) -> (Vec<f32>, Vec<Rule>, Vec<usize>) {
        let smoothing = self.recipe.options.smoothing;
        let (ends, higher) = totals.split_at(totals.len().min(self.vocabulary.size()));
        let counts = if smoothing.adjusts_counts() && self.order() > 1 { ends } else { &self.frequencies };
        let mut values: Vec<u32> = counts.iter().map(|&count| count_to_bits(count)).collect();
        values[BEGIN as usize] = 0;
        let (mut rules, mut sizes) =
            (vec![Rule::new(smoothing, &counts_of_counts(&values))], vec![values.len()]);
        for counts in higher.as_chunks().0 {
            rules.push(Rule::new(smoothing, counts as &CountsOfCounts));
            sizes.push(counts[0] as usize);
        }
        unigrams(&rules[0], &mut values);
        (values.into_iter().map(f32::from_bits).collect(), rules, sizes)
    }

    /// The probabilities of a range that [`Self::merge`] gave and the back-offs of their contexts, for each
    /// range of first words.
    pub fn estimate(&self, merged: &[u8], totals: &Totals, job: &Job) -> Result<Vec<Vec<u8>>> {
        let (unigrams, rules, _) = self.foundation(totals);
        let mut parcels = vec![Parcel::default(); self.ranges()];
        Branch::open(merged, self.order(), job, |branch| {
            // The words of each context of the level below, and what is known of that level's n-grams.
            let (mut contexts, mut below) = (branch.levels[0].words.to_vec(), Buffer::default());
            for (level, rule) in rules.iter().enumerate().skip(1) {
                let items = self.by_context(branch, level, &below, &unigrams, job)?;
                let (raw, least) = (branch.levels[level].first, self.recipe.options.min_count(level));
                let shorter = std::mem::take(&mut contexts);
                let (mut values, mut lower, mut dropped, mut ngram) = (vec![], vec![], vec![], vec![]);
                below = job.buffer(items.len())?;
                for (id, items) in (0..).zip(items.chunk_by(|a, b| a.context == b.context)) {
                    let (suffix, width) = ((items[0].context >> 32) as usize, 1.max(level - 1));
                    ngram.clear();
                    ngram.extend((level > 1).then_some(items[0].context as WordId));
                    ngram.extend_from_slice(&shorter[suffix * width..][..width]);
                    contexts.extend_from_slice(&ngram);
                    let is_rare = |item: &Item| least > 1 && count_from_bits(raw[item.node as usize]) < least;
                    refill(&mut values, items, |item| item.count);
                    refill(&mut lower, items, |item| item.lower);
                    refill(&mut dropped, items, |item| u8::from(is_rare(item)));
                    let backoff = context(rule, &mut values, &lower, &dropped);
                    let parcel = &mut parcels[self.range_of(ngram[0])];
                    if dropped.contains(&0) {
                        parcel.push(&ngram, tagged(backoff, true));
                    }
                    ngram.push(0);
                    for ((item, &bits), &dropped) in items.iter().zip(&values).zip(&dropped) {
                        let prob = f32::from_bits(bits);
                        below[item.node as usize] = Smoothed { context: id, predicted: item.predicted, prob };
                        if dropped == 0 {
                            ngram[level] = item.predicted;
                            parcel.push(&ngram, tagged(prob, false));
                        }
                    }
                    job.check()?;
                }
            }
            Ok(())
        })?;
        Ok(parcels.into_iter().map(Parcel::finish).collect())
    }

    /// The n-grams of `level`, by context and then by their last word, as one machine has them.
    fn by_context(
        &self,
        branch: &Branch,
        level: usize,
        below: &[Smoothed],
        unigrams: &[f32],
        job: &Job,
    ) -> Result<Buffer<Item>> {
        let (words, counts) = (branch.levels[level].words, self.adjusted(branch, level));
        let mut items = job.buffer(words.len())?;
        for (parent, ends) in branch.levels[level - 1].starts.windows(2).enumerate() {
            for node in ends[0]..ends[1] {
                let (word, count) = (words[node as usize], counts[node as usize]);
                let (context, predicted, lower) = match below.get(parent) {
                    Some(suffix) => {
                        (u64::from(suffix.context) << 32 | u64::from(word), suffix.predicted, suffix.prob)
                    }
                    None => ((parent as u64) << 32, word, unigrams[word as usize]),
                };
                items[node as usize] = Item { context, predicted, node, count, lower };
            }
        }
        // Those of one key are together already.
        let key = |item: &Item| u128::from(item.context) << 32 | u128::from(item.predicted);
        let mut ends = branch.levels[0].starts.to_vec();
        for between in &branch.levels[1..level] {
            ends.iter_mut().for_each(|end| *end = between.starts[*end as usize]);
        }
        for ends in ends.windows(2) {
            sort_by(&mut items[ends[0] as usize..ends[1] as usize], |a, b| key(a).cmp(&key(b)), job)?;
        }
        Ok(items)
    }
}

#[inline(always)]
fn refill<T>(column: &mut Vec<T>, items: &[Item], value: impl Fn(&Item) -> T) {
    column.clear();
    column.extend(items.iter().map(value));
}
