//! Training in steps that run on different machines, and give the bytes that one machine would.
//!
//! The key of an n-gram is its last word but one (after Brants et al. 2007). The n-grams of one context share
//! it, and so do an n-gram, its suffixes and its extensions to the left. So a range of keys can be smoothed on
//! its own, given only [`Totals`]. Each step takes and gives bytes, and may be repeated:
//!
//! 1. [`Plan::choose`] turns the shards' word counts into the vocabulary and the ranges.
//! 2. [`Plan::count`] counts one shard, into a message for each range of keys.
//! 3. [`Plan::merge`] adds up the messages of one range.
//! 4. [`Plan::estimate`] smooths that range, into a message for each range of first words.
//! 5. [`Plan::arrange`] sorts the messages of one such range into a branch.
//! 6. [`Assembly`] joins the branches. It sees no count, nor any n-gram that the model leaves out.

mod assemble;
mod message;
mod packed;
mod range;

use std::ops::Range;

pub use assemble::Assembly;
use packed::PackedNgrams;
pub use range::Totals;

use super::{NgramOptions, Trainer};
use crate::Result;
use crate::base::runtime::{Job, Spool, even_cuts, steps};
use crate::base::store::{Array, Contents, ModelFile};
use crate::tasks::lm::TrainingInfo;
use crate::tasks::lm::trie::{SPAN, Source, TrieWithValues, count_from_bits};
use crate::text::{BEGIN, Collector, END, Vocabulary, WordCounts, WordId, no_text};

/// A range holds about so many of the text's words at most, unless one word is commoner.
const WORDS_PER_RANGE: u64 = 8 << 20;

/// What all steps must agree on.
#[derive(Clone)]
pub struct Plan {
    training: TrainingInfo,
    vocabulary: Vocabulary,
    frequencies: Array<u64>,
    /// The first word of each range, and the size of the vocabulary.
    cuts: Array<WordId>,
}

impl Plan {
    /// The bytes of a plan with at least `min_ranges` ranges, if there are so many words. The other arguments
    /// are as for [`Trainer::new`].
    pub fn choose(
        options: NgramOptions,
        vocabulary: Option<&[&str]>,
        word_counts: &[&[u8]],
        min_ranges: usize,
        job: &Job,
    ) -> Result<Vec<u8>> {
        let Trainer { options, text, .. } = Trainer::new(options, vocabulary)?;
        let mut text = text.collector;
        let WordCounts { words, counts } =
            WordCounts::sum(std::mem::take(&mut text.words), word_counts, job)?;
        let sentences = counts[BEGIN as usize];
        let tokens = counts.iter().sum::<u64>();
        if tokens == 2 * sentences {
            return Err(no_text());
        }
        text.words = words;
        let (vocabulary, new_ids) = text.choose_words(&counts);
        let mut frequencies = vec![0; vocabulary.size()];
        new_ids.iter().zip(counts).for_each(|(&id, count)| frequencies[id as usize] += count);
        let mut weights = frequencies.clone();
        weights[END as usize] = 0;
        let ranges = min_ranges.max(tokens.div_ceil(WORDS_PER_RANGE) as usize);
        let cuts: Vec<WordId> = even_cuts(&weights, ranges).into_iter().map(|cut| cut as WordId).collect();
        let words = (tokens - 2 * sentences) as usize;
        let sentences = sentences as usize;
        let training = TrainingInfo { options, fixed_vocabulary: text.is_fixed(), sentences, words };
        let mut contents = Contents::new("plan", &training);
        vocabulary.write(&mut contents);
        contents.add("frequencies", &frequencies);
        contents.add("cuts", &cuts);
        contents.to_bytes(job)
    }

    /// Opens what [`Self::choose`] gave.
    pub fn read(bytes: &[u8], job: &Job) -> Result<Self> {
        let file = ModelFile::from_bytes(bytes, job)?;
        Ok(Self {
            training: file.description_of("plan")?,
            vocabulary: Vocabulary::read(&file)?,
            frequencies: file.array("frequencies")?,
            cuts: file.array("cuts")?,
        })
    }

    /// The number of ranges. A model of single words needs none.
    pub fn ranges(&self) -> usize {
        if self.order() > 1 { self.cuts.len() - 1 } else { 0 }
    }

    fn order(&self) -> usize {
        self.training.options.order
    }

    fn words(&self, range: usize) -> Range<usize> {
        self.cuts[range] as usize..self.cuts[range + 1] as usize
    }

    fn range_of(&self, word: WordId) -> usize {
        self.cuts.partition_point(|&cut| cut <= word) - 1
    }

    fn build(&self, source: Source, job: &Job) -> Result<TrieWithValues> {
        TrieWithValues::new(source, self.order(), self.vocabulary.size(), job)
    }

    /// The counts of one shard's [`Source::Windows`], for each range.
    pub fn count(&self, text: Collector, job: &Job) -> Result<Vec<Vec<u8>>> {
        let mut sentences = Spool::default();
        text.into_ids_of(&self.vocabulary, job)?
            .chunks
            .pieces()
            .into_iter()
            .try_for_each(|piece| sentences.push(piece.to_vec(), job))?;
        let counted = self.build(Source::Windows(sentences), job)?;
        let mut messages = vec![PackedNgrams::default(); self.ranges()];
        for level in 1..self.order() {
            for nodes in steps(counted.trie.size(level), SPAN) {
                let (windows, counts) =
                    (counted.trie.ngrams(level, nodes.clone())?, counted.values[level].read(nodes)?);
                for (window, &count) in
                    windows.chunks(level + 1).zip(&*counts).filter(|&(_, &count)| count > 0)
                {
                    messages[self.range_of(window[0])].push(window, count_from_bits(count));
                }
                job.check()?;
            }
        }
        Ok(messages.into_iter().map(PackedNgrams::finish).collect())
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::base::store::Stored;
    use crate::tasks::lm::{Ngram, Storage};
    use crate::testing::{file_bytes, job_within, seeded};
    use crate::text::Block;

    fn column(lists: &[Vec<Vec<u8>>], range: usize) -> Vec<&[u8]> {
        lists.iter().map(|list| &list[range][..]).collect()
    }

    fn sharded(
        options: &NgramOptions,
        words: Option<&[&str]>,
        shards: &[String],
        min_ranges: usize,
        job: &Job,
    ) -> Result<Ngram> {
        let read = |shard: &String| {
            let mut text = Trainer::new(options.clone(), None).unwrap().text.collector;
            text.read(&Block::new(shard), job).unwrap();
            text
        };
        let count_words = |shard| WordCounts::of(read(shard), job)?.to_bytes(job);
        let word_counts = shards.iter().map(count_words).collect::<Result<Vec<_>>>()?;
        let word_counts: Vec<&[u8]> = word_counts.iter().map(Vec::as_slice).collect();
        let plan = Plan::read(&Plan::choose(options.clone(), words, &word_counts, min_ranges, job)?, job)?;
        let ranges = || 0..plan.ranges();
        let counted: Vec<_> = ranges()
            .take(1)
            .flat_map(|_| shards)
            .map(|shard| plan.count(read(shard), job).unwrap())
            .collect();
        let (merged, partial_totals): (Vec<_>, Vec<_>) =
            ranges().map(|range| plan.merge(&column(&counted, range), job).unwrap()).unzip();
        let size = partial_totals.first().map_or(0, Vec::len);
        let totals: Vec<u64> =
            (0..size).map(|index| partial_totals.iter().map(|part| part[index]).sum()).collect();
        let estimated: Vec<_> =
            ranges().map(|range| plan.estimate(range, &merged[range], &totals, job).unwrap()).collect();
        let (branches, sizes): (Vec<_>, Vec<_>) =
            ranges().map(|range| plan.arrange(range, &column(&estimated, range), job).unwrap()).unzip();
        let mut assembly = Assembly::new(plan.clone(), &totals, &sizes, job)?;
        branches.iter().try_for_each(|branch| assembly.add(branch, job))?;
        assembly.finish(job)?.lay_out(Storage::Fast, job)
    }

    proptest! {
        #![proptest_config(seeded(150))]

        #[test]
        fn gives_the_bytes_of_one_machine(
            shards in prop::collection::vec("(((a|a|b|[a-k]|<unk>|<s>) ){0,9}\n){0,20}", 1..5),
            (min_ranges, words) in (1_usize..9, 0_usize..6),
            options in crate::tasks::lm::train::tests::options(),
            budget in prop_oneof![3 => Just(1 << 30), 1 => Just(4000)],
        ) {
            let options = NgramOptions { vocab_size: (words == 1).then_some(4), ..options };
            let words = (words == 0).then_some(&["z", "b", "c"][..]);
            let (mut alone, job) = (Trainer::new(options.clone(), words).unwrap(), Job::default());
            alone.read_text(&Block::new(&shards.concat()), &job).unwrap();
            let bytes = |model: Result<Ngram>| model.map(|model| file_bytes(&model.contents())).map_err(|error| error.to_string());
            prop_assert!(bytes(alone.finish(&job)) == bytes(sharded(&options, words, &shards, min_ranges, &job_within(budget))));
        }
    }
}
