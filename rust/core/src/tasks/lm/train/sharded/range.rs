//! The steps for one range of keys. They are those of one machine, on a trie of the range's n-grams.
//!
//! That trie also holds the n-grams' prefixes, which may have other keys. Those get the count 0, and their
//! scores are not used.

use std::ops::Range;

use super::Plan;
use super::message::{read_columns, write_columns};
use super::packed::{PackedNgrams, unpack};
use crate::Result;
use crate::base::runtime::{Job, Spillable, steps};
use crate::base::store::{Contents, ModelFile};
use crate::tasks::lm::train::counts::{CountedTrie, add_extensions, counts_of_counts};
use crate::tasks::lm::train::discount::CountsOfCounts;
use crate::tasks::lm::train::smooth::{Smoothed, discountings, logarithm};
use crate::tasks::lm::trie::{EntryHead, NgramList, SPAN, Source, Trie, count_from_bits, count_to_bits};
use crate::text::{BEGIN, WordId};

/// What smoothing must know of all ranges: the element-wise sum of each range's totals. First comes the adjusted
/// count of each word, and then the counts of counts of each higher order.
pub type Totals = [u64];

/// A score as it is sent: the bits of its logarithm, and then one bit that tells a back-off from a probability.
fn tagged(value: f32, is_backoff: bool) -> u64 {
    u64::from(logarithm(value).to_bits()) << 1 | u64::from(is_backoff)
}

/// Turns a [`tagged`] score into a value with a probability in the high half, or a back-off in the low one.
pub fn untag(tagged: u64) -> u64 {
    tagged >> 1 << if tagged & 1 == 0 { 32 } else { 0 }
}

impl Plan {
    /// The adjusted counts of the range that `messages` are for, and its part of the [`Totals`].
    pub fn merge(&self, messages: &[&[u8]], job: &Job) -> Result<(Vec<u8>, Vec<u64>)> {
        let counted = self.build(Source::Counts(self.ngrams_of_windows(messages, job)?), job)?;
        let mut counts = CountedTrie::new(counted.trie, counted.values, None, job)?;
        counts.adjust(&self.training.options, false, job)?;
        let mut totals: Vec<u64> = counts.counts[0].read_all()?.iter().map(|&count| count.into()).collect();
        totals.extend(counts.counts_of_counts(job)?[1..].as_flattened());
        let mut contents = Contents::message();
        for (name, columns) in [
            ("words", &counts.trie.words),
            ("starts", &counts.trie.starts),
            ("counts", &counts.counts),
            ("links", &counts.links),
        ] {
            write_columns(name, columns, &mut contents);
        }
        write_columns("dropped", &counts.dropped, &mut contents);
        Ok((contents.to_bytes(job)?, totals))
    }

    /// Every n-gram of two or more words that ends one of the windows of `messages`, with its count.
    fn ngrams_of_windows(&self, messages: &[&[u8]], job: &Job) -> Result<NgramList> {
        let mut windows = self.build(Source::Counts(unpack(messages, |count| count, job)?), job)?;
        for level in (1..self.order() - 1).rev() {
            add_extensions(&windows.trie, level, &mut windows.values, job)?;
        }
        let mut ngrams = NgramList::default();
        ngrams.add_from(&windows.trie, job, |level, nodes, mut words| {
            if level == 0 {
                return Ok(Default::default());
            }
            for window in words.chunks_mut(level + 1) {
                window.swap(0, 1);
                window.reverse();
            }
            let head = |&count: &u32| EntryHead { length: level + 1, value: count_from_bits(count) };
            Ok((words, windows.values[level].read(nodes)?.iter().map(head).collect()))
        })?;
        Ok(ngrams)
    }

    /// The adjusted count of each word, and the counts of counts of each level.
    pub(super) fn global_counts(
        &self,
        totals: &Totals,
        job: &Job,
    ) -> Result<(Spillable<u32>, Vec<CountsOfCounts>)> {
        let (adjusted, higher) = totals.split_at(totals.len().min(self.vocabulary.size()));
        let adjusts = self.training.options.smoothing.adjusts_counts() && self.order() > 1;
        let mut unigrams: Vec<u32> = if adjusts { adjusted } else { &self.frequencies }
            .iter()
            .map(|&count| count_to_bits(count))
            .collect();
        unigrams[BEGIN as usize] = 0;
        let unigrams = Spillable::of(&unigrams, job)?;
        let levels = [&[counts_of_counts(&unigrams, job)?], higher.as_chunks().0].concat();
        Ok((unigrams, levels))
    }

    /// Smooths the counts that [`Self::merge`] gave for a range. Returns the probabilities, and the back-offs of
    /// their contexts, as a message for each range of first words.
    pub fn estimate(&self, range: usize, merged: &[u8], totals: &Totals, job: &Job) -> Result<Vec<Vec<u8>>> {
        let file = ModelFile::from_bytes(merged, job)?;
        let columns = |name| read_columns(name, self.order(), &file, job);
        let mut counts = CountedTrie {
            trie: Trie { words: columns("words")?, starts: columns("starts")? },
            counts: columns("counts")?,
            links: columns("links")?,
            dropped: read_columns("dropped", self.order(), &file, job)?,
        };
        drop(file);
        let levels;
        (counts.counts[0], levels) = self.global_counts(totals, job)?;
        let smoothed = counts.smooth(&discountings(self.training.options.smoothing, &levels), job)?;
        self.scores_of(&smoothed, &self.words(range), job)
    }

    /// The scores that belong to the range with these `keys`, packed by first word.
    fn scores_of(&self, smoothed: &Smoothed, keys: &Range<usize>, job: &Job) -> Result<Vec<Vec<u8>>> {
        let mut messages = vec![PackedNgrams::default(); self.ranges()];
        let is_key = |word: WordId| keys.contains(&(word as usize));
        for (level, size) in smoothed.trie.sizes().into_iter().enumerate() {
            for nodes in steps(size, SPAN) {
                let (probs, backoffs) = (
                    smoothed.probs[level].read(nodes.clone())?,
                    smoothed.backoffs[level].read(nodes.clone())?,
                );
                let dropped = smoothed.dropped[level].read(nodes.clone())?;
                for (index, ngram) in smoothed.trie.ngrams(level, nodes)?.chunks(level + 1).enumerate() {
                    let mut send = |value| messages[self.range_of(ngram[0])].push(ngram, value);
                    if level > 0
                        && is_key(ngram[level - 1])
                        && dropped.get(index).is_none_or(|&mark| mark == 0)
                    {
                        send(tagged(probs[index], false));
                    }
                    if let Some(&backoff) =
                        backoffs.get(index).filter(|&&backoff| is_key(ngram[level]) && backoff != 1.0)
                    {
                        send(tagged(backoff, true));
                    }
                }
                job.check()?;
            }
        }
        Ok(messages.into_iter().map(PackedNgrams::finish).collect())
    }
}
