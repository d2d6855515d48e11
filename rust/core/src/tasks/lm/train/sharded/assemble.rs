//! Sorts the scores of each range of first words into a branch of the trie, and joins the branches.

use super::message::write_columns;
use super::packed::unpack;
use super::range::untag;
use super::{Plan, Totals};
use crate::Result;
use crate::base::runtime::{Job, Spillable};
use crate::base::store::{Contents, ModelFile};
use crate::learn::language_model::LOG_ZERO;
use crate::tasks::lm::NgramTrie;
use crate::tasks::lm::train::smooth::{discountings, logarithm, smooth_unigrams, warn_of_fallbacks};
use crate::tasks::lm::trie::{BackoffTrie, Columns, Source, TrieWithValues};
use crate::tasks::lm::vocabulary_budget::reserve;
use crate::text::{BEGIN, Lexicon, WordId};

/// The columns of a branch, with their names in a message.
fn named_columns(branch: &mut TrieWithValues) -> [(&'static str, &mut Columns<u32>); 4] {
    let TrieWithValues { trie, values, backoffs, .. } = branch;
    [("words", &mut trie.words), ("starts", &mut trie.starts), ("probs", values), ("backoffs", backoffs)]
}

impl Plan {
    /// The branch of one range of first words, and its number of n-grams of each order.
    pub fn arrange(&self, range: usize, messages: &[&[u8]], job: &Job) -> Result<(Vec<u8>, Vec<usize>)> {
        let mut branch = self.build(Source::SplitScores(unpack(messages, untag, job)?), job)?;
        for (_, columns) in named_columns(&mut branch) {
            let of_range = Spillable::of(&columns[0].read(self.words(range))?, job)?;
            columns[0] = of_range;
        }
        let (sizes, mut contents) = (branch.trie.sizes(), Contents::message());
        named_columns(&mut branch)
            .into_iter()
            .for_each(|(name, columns)| write_columns(name, columns, &mut contents));
        Ok((contents.to_bytes(job)?, sizes))
    }
}

/// Takes the branches in the order of their ranges.
pub struct Assembly {
    plan: Plan,
    /// The log10 probability of each word.
    unigrams: Vec<f32>,
    joined: TrieWithValues,
    /// The n-grams of each level so far.
    filled: Vec<usize>,
}

impl Assembly {
    /// `sizes` holds, for each branch, its number of n-grams of each order.
    pub fn new(plan: Plan, totals: &Totals, sizes: &[Vec<usize>], job: &Job) -> Result<Self> {
        reserve(plan.vocabulary.size(), plan.vocabulary.text_bytes(), job);
        let (counts, levels) = plan.global_counts(totals, job)?;
        let discountings = discountings(plan.training.options.smoothing, &levels);
        warn_of_fallbacks(&levels, &discountings, job);
        let mut values = counts.read_all()?.to_vec();
        smooth_unigrams(&discountings[0], &mut values);
        let mut unigrams: Vec<f32> = values.into_iter().map(|bits| logarithm(f32::from_bits(bits))).collect();
        unigrams[BEGIN as usize] = LOG_ZERO;
        let higher = (1..plan.order()).map(|level| sizes.iter().map(|branch| branch[level]).sum());
        let joined =
            TrieWithValues::blank(&[unigrams.len()].into_iter().chain(higher).collect::<Vec<_>>(), job)?;
        Ok(Self { filled: vec![0; plan.order()], plan, unigrams, joined })
    }

    /// Adds what [`Plan::arrange`] gave for the next range.
    pub fn add(&mut self, branch: &[u8], job: &Job) -> Result<()> {
        let branch = ModelFile::from_bytes(branch, job)?;
        for level in 0..self.plan.order() {
            let (start, added) = (self.filled[level], branch.array::<u32>(&format!("words{level}"))?.len());
            let children_before = self.filled.get(level + 1).map_or(0, |&filled| filled as u32);
            for (name, columns) in
                named_columns(&mut self.joined).into_iter().filter(|(_, columns)| !columns[level].is_empty())
            {
                let items = branch.array::<u32>(&format!("{name}{level}"))?;
                let offset = if name == "starts" { children_before } else { 0 };
                columns[level].part(start..start + added).fill(|slots| {
                    slots.iter_mut().zip(&*items).for_each(|(slot, item)| *slot = item + offset);
                    job.check()
                })?;
            }
            self.filled[level] += added;
        }
        Ok(())
    }

    /// The model of all branches.
    pub fn finish(self, job: &Job) -> Result<NgramTrie> {
        let TrieWithValues { mut trie, values, backoffs, .. } = self.joined;
        let Plan { training, vocabulary, .. } = self.plan;
        let [mut probs, backoffs]: [Columns<f32>; 2] =
            [values, backoffs].map(|columns| columns.into_iter().map(Spillable::cast).collect());
        trie.words[0] = Spillable::of(&(0..vocabulary.size() as WordId).collect::<Vec<_>>(), job)?;
        probs[0] = Spillable::of(&self.unigrams, job)?;
        let lexicon = Lexicon::new(training.options.text(), vocabulary);
        NgramTrie::new(lexicon, BackoffTrie::new(trie, probs, backoffs, job)?, Some(training), job)
    }
}
