//! Joins the branches that the workers made into one model.

use super::branch::Branch;
use super::{Plan, Totals};
use crate::Result;
use crate::base::runtime::{Buffer, Job};
use crate::tasks::lm::train::smooth::{logarithm, warn_of_fallbacks};
use crate::tasks::lm::trie::{BackoffTrie, Built, Columns};
use crate::tasks::lm::{NEVER, Ngram};
use crate::text::{BEGIN, Lexicon};

/// Takes the branches in the order of their ranges.
pub struct Assembly {
    plan: Plan,
    unigrams: Vec<f32>,
    built: Built,
    /// The n-grams of each level so far.
    filled: Vec<usize>,
}

impl Assembly {
    /// `sizes` are those of all branches.
    pub fn new(plan: Plan, totals: &Totals, sizes: &[Vec<usize>], job: &Job) -> Result<Self> {
        let (unigrams, rules, counted) = plan.foundation(totals);
        warn_of_fallbacks(&counted, &rules, job);
        let higher = (1..plan.order()).map(|level| sizes.iter().map(|own| own[level]).sum());
        let built = Built::blank(&[unigrams.len()].into_iter().chain(higher).collect::<Vec<_>>(), job)?;
        Ok(Self { filled: vec![0; plan.order()], plan, unigrams, built })
    }

    /// Adds what [`Plan::arrange`] gave for the next range.
    pub fn add(&mut self, branch: &[u8], job: &Job) -> Result<()> {
        Branch::open(branch, self.plan.order(), job, |branch| {
            let Built { trie, first, second, .. } = &mut self.built;
            for (at, (level, own)) in trie.levels.iter_mut().zip(&branch.levels).enumerate() {
                let (start, base) = (self.filled[at], self.filled.get(at + 1).map_or(0, |&next| next as u32));
                let put = |column: &mut [u32], items: &[u32], base: u32| {
                    column.iter_mut().skip(start).zip(items).for_each(|(place, item)| *place = item + base);
                };
                put(&mut level.words, own.words, 0);
                put(&mut level.starts, own.starts, base);
                put(&mut first[at], own.first, 0);
                put(&mut second[at], own.second, 0);
                self.filled[at] += own.words.len();
                job.check()?;
            }
            Ok(())
        })
    }

    /// Lays the model out for queries.
    pub fn finish(self, job: &Job) -> Result<Ngram> {
        let (Built { mut trie, first, second, .. }, Plan { recipe, vocabulary, .. }) =
            (self.built, self.plan);
        let [mut probs, backoffs]: [Columns<f32>; 2] =
            [first, second].map(|columns| columns.into_iter().map(Buffer::cast).collect());
        for (id, prob) in self.unigrams.into_iter().enumerate() {
            (trie.levels[0].words[id], probs[0][id]) = (id as u32, logarithm(prob));
        }
        probs[0][BEGIN as usize] = NEVER;
        let lexicon = Lexicon { text: recipe.options.text(), vocabulary };
        Ngram::new(lexicon, BackoffTrie::new(trie, probs, backoffs), Some(recipe), job)
    }
}
