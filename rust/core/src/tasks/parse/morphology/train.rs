//! Trains the choice of full tags by log loss, and jackknifes it for the parser.

use std::ops::Range;

use super::{FullTagger, Spelling, TagSet, features, score_full_tags, whole_tag_features};
use crate::Result;
use crate::base::runtime::cpu::dispatch;
use crate::base::runtime::math::first_greatest;
use crate::base::runtime::parallel::prelude::*;
use crate::base::runtime::{Job, Random};
use crate::tasks::parse::discriminative::{ByTagSource, FOLDS};
use crate::tasks::parse::treebank::{Symbol, Treebank};
use crate::tasks::parse::weights::{AdaGrad, MIN_GRADIENT, QuantizedWeights, Weights, softmax};

const PASSES: usize = 14;
/// The passes of the taggers that predict one fold each.
const FOLD_PASSES: usize = 4;
/// Each visit leaves out this share of the features.
const DROPOUT: f64 = 0.4;

/// The tags that a [`FullTagger`] learns from, for each word of a treebank.
pub struct TrainingTags<'a> {
    pub tag_set: TagSet,
    pub full_tags: &'a [u32],
    /// The true parts of speech, and those of a CRF that was not trained on the word.
    pub classes: ByTagSource<&'a [Symbol]>,
}

/// The full tag of each word of a treebank, from a tagger that was not trained on it. One is chosen given the true
/// parts of speech, and one freely.
pub type Guesses = ByTagSource<Vec<u32>>;

struct Trainer<'a> {
    tags: TrainingTags<'a>,
    spellings: Vec<Spelling>,
    seed: u64,
    job: &'a Job,
}

impl Trainer<'_> {
    fn train(&self, mut sentences: Vec<Range<usize>>, passes: usize) -> Result<FullTagger> {
        let TrainingTags { tag_set, full_tags, classes } = &self.tags;
        let words = full_tags.len();
        let mut learner =
            AdaGrad::new((64 * words).min(1 << 21).max(12 * words).clamp(1 << 12, 1 << 24), 0.15);
        let mut random = Random::new(self.seed, 102);
        let mut features = Vec::new();
        let mut earlier = Vec::new();
        let mut part_scores = vec![0.0; tag_set.width()];
        let mut residuals = vec![0.0; tag_set.width()];
        let mut scores = Vec::new();
        for pass in 0..passes {
            random.shuffle(&mut sentences);
            for sentence in &sentences {
                let spellings = &self.spellings[sentence.clone()];
                earlier.clear();
                for (spelling, &right) in spellings.iter().zip(&full_tags[sentence.clone()]) {
                    features::extract(
                        spellings,
                        &classes.predicted[sentence.clone()],
                        &earlier,
                        &mut features,
                    );
                    features.retain(|_| random.uniform() >= DROPOUT);
                    part_scores.fill(0.0);
                    dispatch(
                        #[inline(always)]
                        || features.iter().for_each(|&feature| learner.add_row(feature, &mut part_scores)),
                    );
                    let class = usize::from(tag_set.tags()[right as usize].class);
                    residuals.fill(0.0);
                    residuals[..tag_set.classes()].copy_from_slice(&part_scores[..tag_set.classes()]);
                    softmax(&mut residuals[..tag_set.classes()]);
                    residuals[class] -= 1.0;
                    let candidates = tag_set.of_class(class);
                    score_full_tags(tag_set, &learner, candidates, spelling, &part_scores, &mut scores);
                    // Later words learn to bear the mistakes that they will meet.
                    earlier.push(if pass == 0 { right } else { candidates[first_greatest(&scores)] });
                    softmax(&mut scores);
                    for (&tag, probability) in candidates.iter().zip(&scores) {
                        let residual = probability - f32::from(tag == right);
                        tag_set.tags()[tag as usize]
                            .parts
                            .iter()
                            .for_each(|&part| residuals[usize::from(part)] += residual);
                        if residual.abs() > MIN_GRADIENT {
                            whole_tag_features(tag, spelling)
                                .iter()
                                .for_each(|&feature| learner.update(feature, 0, -residual));
                        }
                    }
                    for (part, residual) in
                        residuals.iter().enumerate().filter(|(_, residual)| residual.abs() > MIN_GRADIENT)
                    {
                        features.iter().for_each(|&feature| learner.update(feature, part, -residual));
                    }
                }
                learner.end_step();
                self.job.check()?;
            }
        }
        Ok(FullTagger { tag_set: tag_set.clone(), weights: QuantizedWeights::new(&learner.averaged()) })
    }
}

impl FullTagger {
    /// Trains on the `sentences` of a treebank, which are cut into the parser's folds.
    pub fn train(
        treebank: &Treebank,
        sentences: &[Range<usize>],
        tags: TrainingTags,
        seed: u64,
        job: &Job,
    ) -> Result<(Self, Guesses)> {
        let spellings =
            (0..treebank.words.len()).map(|position| Spelling::new(treebank.word(position))).collect();
        let trainer = Trainer { tags, spellings, seed, job };
        let in_fold = |fold: usize, is_inside: bool| {
            let is_wanted =
                move |&(number, _): &(usize, _)| (number * FOLDS / sentences.len() == fold) == is_inside;
            sentences.iter().cloned().enumerate().filter(is_wanted).map(|(_, sentence)| sentence)
        };
        // The first task is the longest: it leaves out a fold that does not exist.
        let train = |fold: usize| {
            trainer.train(in_fold(fold, false).collect(), if fold == FOLDS { PASSES } else { FOLD_PASSES })
        };
        let mut taggers: Vec<Self> = (0..FOLDS + 1)
            .into_par_iter()
            .with_max_len(1)
            .map(|task| train(FOLDS - task))
            .collect::<Result<_>>()?;
        let TrainingTags { full_tags, classes, .. } = &trainer.tags;
        let mut guesses = Guesses { gold: full_tags.to_vec(), predicted: full_tags.to_vec() };
        for (fold, tagger) in taggers.drain(1..).rev().enumerate() {
            for sentence in in_fold(fold, true) {
                let tag = |classes: &[Symbol], are_given| {
                    tagger.tag(&trainer.spellings[sentence.clone()], &classes[sentence.clone()], are_given)
                };
                guesses.gold[sentence.clone()].copy_from_slice(&tag(classes.gold, true));
                guesses.predicted[sentence.clone()].copy_from_slice(&tag(classes.predicted, false));
                job.check()?;
            }
        }
        Ok((taggers.swap_remove(0), guesses))
    }
}
