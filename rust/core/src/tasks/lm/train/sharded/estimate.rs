//! Smooths one range of keys.
//!
//! In a trie of [`Source::Windows`](crate::tasks::lm::trie::Source::Windows) the parent of an n-gram is its suffix, and
//! its children are its extensions to the left. Only the n-grams of one context must still be brought together.

use super::subtrie::Subtrie;
use super::{PackedNgrams, Plan};
use crate::Result;
use crate::base::runtime::{Buffer, Job, sort_by};
use crate::tasks::lm::train::counts::counts_of_counts;
use crate::tasks::lm::train::discount::{CountsOfCounts, Discounting};
use crate::tasks::lm::train::smooth::{logarithm, smooth_context, smooth_unigrams};
use crate::tasks::lm::trie::{count_from_bits, count_to_bits};
use crate::text::{BEGIN, WordId};

/// What smoothing must know of all ranges: the element-wise sum of each range's totals. First comes the number of
/// bigrams that end in each word. Each higher order follows with its counts of counts, where the slot of count 0
/// holds the number of its n-grams.
pub type Totals = [u64];

/// A score as it is sent: the bits of its logarithm, and then one bit that tells a back-off from a probability.
fn tagged(value: f32, is_backoff: bool) -> u64 {
    u64::from(logarithm(value).to_bits()) << 1 | u64::from(is_backoff)
}

/// Turns a [`tagged`] score into a value with a probability in the high half, or a back-off in the low one.
pub fn untag(tagged: u64) -> u64 {
    tagged >> 1 << if tagged & 1 == 0 { 32 } else { 0 }
}

/// What every range derives from the [`Totals`].
pub(super) struct GlobalEstimates {
    /// The probability of each word.
    pub unigrams: Vec<f32>,
    /// The discounting of each level.
    pub discountings: Vec<Discounting>,
    /// The number of n-grams that were counted in each level.
    pub ngram_counts: Vec<usize>,
}

/// What the next level needs of an n-gram.
#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
struct Smoothed {
    context: u32,
    predicted: WordId,
    prob: f32,
}

/// An n-gram, with all that smoothing it among the others of its context needs.
#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
struct Unsmoothed {
    /// The id of the suffix's context in the high half, and the n-gram's first word in the low half.
    context: u64,
    predicted: WordId,
    node: u32,
    count: u32,
    /// The probability of the suffix.
    lower: f32,
}

impl Plan {
    /// The counts of one level that smoothing works on; see [`crate::tasks::lm::train::counts::adjust`].
    fn adjusted(&self, subtrie: &Subtrie, level: usize) -> Vec<u32> {
        let level = &subtrie.levels[level];
        let mut counts = level.values.to_vec();
        if self.training.options.smoothing.adjusts_counts() {
            for (count, ends) in counts.iter_mut().zip(level.starts.windows(2)) {
                *count = if ends[0] < ends[1] { ends[1] - ends[0] } else { *count };
            }
        }
        counts
    }

    /// One range's part of the [`Totals`].
    pub(super) fn tally(&self, subtrie: &Subtrie) -> Vec<u64> {
        let mut totals = vec![0; self.vocabulary.size()];
        subtrie.levels[1].words.iter().for_each(|&word| totals[word as usize] += 1);
        for level in 1..self.order() {
            let counts = self.adjusted(subtrie, level);
            totals.push(counts.len() as u64);
            totals.extend(&counts_of_counts(&counts)[1..]);
        }
        totals
    }

    pub(super) fn global_estimates(&self, totals: &Totals) -> GlobalEstimates {
        let smoothing = self.training.options.smoothing;
        let (left_neighbours, higher) = totals.split_at(totals.len().min(self.vocabulary.size()));
        let counts =
            if smoothing.adjusts_counts() && self.order() > 1 { left_neighbours } else { &self.frequencies };
        let mut values: Vec<u32> = counts.iter().map(|&count| count_to_bits(count)).collect();
        values[BEGIN as usize] = 0;
        let mut discountings = vec![Discounting::new(smoothing, &counts_of_counts(&values))];
        let mut sizes = vec![values.len()];
        for counts in higher.as_chunks().0 {
            discountings.push(Discounting::new(smoothing, counts as &CountsOfCounts));
            sizes.push(counts[0] as usize);
        }
        smooth_unigrams(&discountings[0], &mut values);
        GlobalEstimates {
            unigrams: values.into_iter().map(f32::from_bits).collect(),
            discountings,
            ngram_counts: sizes,
        }
    }

    /// Smooths the counts that [`Self::merge`] gave. Returns the probabilities, and the back-offs of their contexts,
    /// as a message for each range of first words.
    pub fn estimate(&self, merged: &[u8], totals: &Totals, job: &Job) -> Result<Vec<Vec<u8>>> {
        let GlobalEstimates { unigrams, discountings, .. } = self.global_estimates(totals);
        let mut messages = vec![PackedNgrams::default(); self.ranges()];
        Subtrie::open(merged, self.order(), job, |subtrie| {
            // The words of each context of the level below, and what is known of that level's n-grams.
            let mut contexts = subtrie.levels[0].words.to_vec();
            let mut below = Buffer::default();
            for (level, discounting) in discountings.iter().enumerate().skip(1) {
                let ngrams = self.by_context(subtrie, level, &below, &unigrams, job)?;
                let raw = subtrie.levels[level].values;
                let min_count = self.training.options.min_count(level);
                let shorter = std::mem::take(&mut contexts);
                let mut values = vec![];
                let mut lower = vec![];
                let mut dropped = vec![];
                let mut ngram = vec![];
                below = job.buffer(ngrams.len())?;
                for (id, ngrams) in (0..).zip(ngrams.chunk_by(|a, b| a.context == b.context)) {
                    let suffix = (ngrams[0].context >> 32) as usize;
                    let width = 1.max(level - 1);
                    ngram.clear();
                    ngram.extend((level > 1).then_some(ngrams[0].context as WordId));
                    ngram.extend_from_slice(&shorter[suffix * width..][..width]);
                    contexts.extend_from_slice(&ngram);
                    let is_rare = |member: &Unsmoothed| {
                        min_count > 1 && count_from_bits(raw[member.node as usize]) < min_count
                    };
                    refill(&mut values, ngrams, |member| member.count);
                    refill(&mut lower, ngrams, |member| member.lower);
                    refill(&mut dropped, ngrams, |member| u8::from(is_rare(member)));
                    let backoff = smooth_context(discounting, &mut values, &lower, &dropped);
                    let message = &mut messages[self.range_of(ngram[0])];
                    if dropped.contains(&0) {
                        message.push(&ngram, tagged(backoff, true));
                    }
                    ngram.push(0);
                    for ((member, &bits), &dropped) in ngrams.iter().zip(&values).zip(&dropped) {
                        let prob = f32::from_bits(bits);
                        below[member.node as usize] =
                            Smoothed { context: id, predicted: member.predicted, prob };
                        if dropped == 0 {
                            ngram[level] = member.predicted;
                            message.push(&ngram, tagged(prob, false));
                        }
                    }
                    job.check()?;
                }
            }
            Ok(())
        })?;
        Ok(messages.into_iter().map(PackedNgrams::finish).collect())
    }

    /// The n-grams of `level`, by context and then by their last word, as one machine has them.
    fn by_context(
        &self,
        subtrie: &Subtrie,
        level: usize,
        below: &[Smoothed],
        unigrams: &[f32],
        job: &Job,
    ) -> Result<Buffer<Unsmoothed>> {
        let words = subtrie.levels[level].words;
        let counts = self.adjusted(subtrie, level);
        let mut ngrams = job.buffer(words.len())?;
        for (parent, ends) in subtrie.levels[level - 1].starts.windows(2).enumerate() {
            for node in ends[0]..ends[1] {
                let word = words[node as usize];
                let count = counts[node as usize];
                let (context, predicted, lower) = match below.get(parent) {
                    Some(suffix) => {
                        (u64::from(suffix.context) << 32 | u64::from(word), suffix.predicted, suffix.prob)
                    }
                    None => ((parent as u64) << 32, word, unigrams[word as usize]),
                };
                ngrams[node as usize] = Unsmoothed { context, predicted, node, count, lower };
            }
        }
        // The n-grams of one key are together already, so each key is sorted alone.
        let key = |member: &Unsmoothed| u128::from(member.context) << 32 | u128::from(member.predicted);
        let mut ends = subtrie.levels[0].starts.to_vec();
        for between in &subtrie.levels[1..level] {
            ends.iter_mut().for_each(|end| *end = between.starts[*end as usize]);
        }
        for ends in ends.windows(2) {
            sort_by(&mut ngrams[ends[0] as usize..ends[1] as usize], |a, b| key(a).cmp(&key(b)), job)?;
        }
        Ok(ngrams)
    }
}

#[inline(always)]
fn refill<T>(column: &mut Vec<T>, ngrams: &[Unsmoothed], value: impl Fn(&Unsmoothed) -> T) {
    column.clear();
    column.extend(ngrams.iter().map(value));
}
