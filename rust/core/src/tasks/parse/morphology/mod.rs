//! Full tags and lemmas.
//!
//! A *full tag* is a word's part of speech with its XPOS and its features. The words of a sentence get theirs from
//! left to right, seeing what the parser's CRF has guessed for them all. First the part of speech is chosen, and
//! then one of its full tags. That scores the sum of its *parts*, such as `Case=Acc`, so that rare tags learn
//! from common ones (Müller et al. 2013).

mod features;
mod lemmas;
mod tag_set;
mod train;

pub use features::Spelling;
pub use lemmas::{Lemmatizer, Scratch as LemmaScratch};
pub use tag_set::{FullTag, TagSet};
pub use train::{Guesses, TrainingTags};

use super::treebank::Symbol;
use super::weights::{QuantizedWeights, Weights, feature};
use crate::base::runtime::cpu::dispatch;
use crate::base::runtime::math::first_greatest;

/// Chooses full tags.
pub struct FullTagger {
    pub tag_set: TagSet,
    pub weights: QuantizedWeights,
}

/// The features that a full tag has as a whole, and not through its parts.
#[inline(always)]
fn whole_tag_features(tag: u32, spelling: &Spelling) -> [u32; 3] {
    [feature([100, tag]), feature([101, tag, spelling.word]), feature([102, tag, spelling.suffixes[1]])]
}

/// Replaces `scores` with those of the `candidates`, given the scores of all parts.
#[inline(always)]
fn score_full_tags(
    tag_set: &TagSet,
    weights: &impl Weights,
    candidates: &[u32],
    spelling: &Spelling,
    part_scores: &[f32],
    scores: &mut Vec<f32>,
) {
    let score = |&tag: &u32| {
        let parts = tag_set.tags()[tag as usize].parts.iter().map(|&part| part_scores[usize::from(part)]);
        parts.sum::<f32>() + weights.sum(&whole_tag_features(tag, spelling))
    };
    scores.clear();
    scores.extend(candidates.iter().map(score));
}

impl FullTagger {
    /// The index of each word's full tag. With `are_given`, those have the parts of speech that are `guessed`.
    pub fn tag(&self, spellings: &[Spelling], guessed: &[Symbol], are_given: bool) -> Vec<u32> {
        let tag_set = &self.tag_set;
        let mut tags = Vec::with_capacity(spellings.len());
        let mut features = Vec::new();
        let mut part_scores = vec![0.0; tag_set.width()];
        let mut scores = Vec::new();
        dispatch(
            #[inline(always)]
            || {
                for (word, spelling) in spellings.iter().enumerate() {
                    features::extract(spellings, guessed, &tags, &mut features);
                    self.weights.sum_rows(&features, &mut part_scores);
                    let given = Some(usize::from(guessed[word]))
                        .filter(|&given| are_given && given < tag_set.classes());
                    let class = given.unwrap_or_else(|| first_greatest(&part_scores[..tag_set.classes()]));
                    let candidates = tag_set.of_class(class);
                    score_full_tags(tag_set, &self.weights, candidates, spelling, &part_scores, &mut scores);
                    tags.push(candidates[first_greatest(&scores)]);
                }
            },
        );
        tags
    }
}
