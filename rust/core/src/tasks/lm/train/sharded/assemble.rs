//! Joins the subtries that the workers made into one model.

use super::estimate::GlobalEstimates;
use super::subtrie::Subtrie;
use super::{Plan, Totals};
use crate::Result;
use crate::base::runtime::{Buffer, Job};
use crate::learn::language_model::LOG_ZERO;
use crate::tasks::lm::Ngram;
use crate::tasks::lm::train::smooth::{logarithm, warn_of_fallbacks};
use crate::tasks::lm::trie::{BackoffTrie, Columns, TrieWithValues};
use crate::text::{BEGIN, Lexicon};

/// Takes the subtries in the order of their ranges.
pub struct Assembly {
    plan: Plan,
    unigrams: Vec<f32>,
    counted: TrieWithValues,
    /// The n-grams of each level so far.
    filled: Vec<usize>,
}

impl Assembly {
    /// `sizes` holds, for each subtrie, its number of n-grams of each order.
    pub fn new(plan: Plan, totals: &Totals, sizes: &[Vec<usize>], job: &Job) -> Result<Self> {
        let GlobalEstimates { unigrams, discountings, ngram_counts } = plan.global_estimates(totals);
        warn_of_fallbacks(&ngram_counts, &discountings, job);
        let higher = (1..plan.order()).map(|level| sizes.iter().map(|subtrie| subtrie[level]).sum());
        let counted =
            TrieWithValues::blank(&[unigrams.len()].into_iter().chain(higher).collect::<Vec<_>>(), job)?;
        Ok(Self { filled: vec![0; plan.order()], plan, unigrams, counted })
    }

    /// Adds what [`Plan::arrange`] gave for the next range.
    pub fn add(&mut self, subtrie: &[u8], job: &Job) -> Result<()> {
        Subtrie::open(subtrie, self.plan.order(), job, |subtrie| {
            let TrieWithValues { trie, values, backoffs, .. } = &mut self.counted;
            for (depth, (level, source)) in trie.levels.iter_mut().zip(&subtrie.levels).enumerate() {
                let start = self.filled[depth];
                let base = self.filled.get(depth + 1).map_or(0, |&next| next as u32);
                let append = |column: &mut [u32], items: &[u32], base: u32| {
                    column.iter_mut().skip(start).zip(items).for_each(|(slot, item)| *slot = item + base);
                };
                append(&mut level.words, source.words, 0);
                append(&mut level.starts, source.starts, base);
                append(&mut values[depth], source.values, 0);
                append(&mut backoffs[depth], source.backoffs, 0);
                self.filled[depth] += source.words.len();
                job.check()?;
            }
            Ok(())
        })
    }

    /// Lays the model out for queries.
    pub fn finish(self, job: &Job) -> Result<Ngram> {
        let TrieWithValues { mut trie, values, backoffs, .. } = self.counted;
        let Plan { training, vocabulary, .. } = self.plan;
        let [mut probs, backoffs]: [Columns<f32>; 2] =
            [values, backoffs].map(|columns| columns.into_iter().map(Buffer::cast).collect());
        for (id, prob) in self.unigrams.into_iter().enumerate() {
            trie.levels[0].words[id] = id as u32;
            probs[0][id] = logarithm(prob);
        }
        probs[0][BEGIN as usize] = LOG_ZERO;
        let lexicon = Lexicon::new(training.options.text(), vocabulary);
        Ngram::new(lexicon, BackoffTrie::new(trie, probs, backoffs), Some(training), job)
    }
}
