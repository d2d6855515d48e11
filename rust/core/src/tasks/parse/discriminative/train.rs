//! Trains the stages. Each learner runs on one thread, and several run side by side.
//!
//! The tree scorer must see the pruner as it will behave on new text, so each sentence's candidates come from
//! a pruner that was trained without the sentence's fold. Passes alternate between gold and predicted tags.

use crate::base::runtime::parallel::prelude::*;

use super::stages::{Candidate, Candidates, SentenceState, StageTemplates, WeightedTriples};
use super::{Discriminative, RelationUse, Settings};
use crate::Result;
use crate::base::runtime::cpu::dispatch;
use crate::base::runtime::{Job, Random};
use crate::tasks::parse::chart::{Chart, ROOT};
use crate::tasks::parse::semiring::Log;
use crate::tasks::parse::tree::is_projective;
use crate::tasks::parse::treebank::Symbol;
use crate::tasks::parse::weights::{AdaGrad, MAX_ROW, MIN_GRADIENT, QuantizedWeights, softmax};
use crate::tasks::parse::words::{Inflection, Word};

/// The number of consecutive folds for jackknifing the tagger and the pruner.
pub const FOLDS: usize = 4;
/// One row of weights holds a weight for every relation.
pub const MAX_RELATIONS: usize = MAX_ROW;
/// The tree scorer's weights are the mean of this many learners.
const LEARNERS: usize = 2;
const PRUNER_PASSES: usize = 3;
const LABELLER_PASSES: usize = 6;
/// The tree scorer sees this fraction of the words as unknown ones (word dropout).
const WORD_DROPOUT: f64 = 0.15;
/// The hash that replaces a dropped word and its stem.
const DROPPED_WORD: u64 = 3;
/// One sentence in this many is held out from the first learner, to calibrate the scores on.
const HELD_OUT_PERIOD: usize = 40;

/// Where the tags of a training sentence come from.
#[derive(Clone, Copy)]
enum TagSource {
    Gold,
    Predicted,
}

/// A value under the treebank's tags, and another under a tagger's.
#[derive(Clone, Copy)]
pub struct ByTagSource<T> {
    pub gold: T,
    pub predicted: T,
}

impl<T> ByTagSource<T> {
    pub fn map<U>(self, mut convert: impl FnMut(T) -> U) -> ByTagSource<U> {
        ByTagSource { gold: convert(self.gold), predicted: convert(self.predicted) }
    }

    fn as_ref(&self) -> ByTagSource<&T> {
        ByTagSource { gold: &self.gold, predicted: &self.predicted }
    }

    fn get(&self, source: TagSource) -> &T {
        match source {
            TagSource::Gold => &self.gold,
            TagSource::Predicted => &self.predicted,
        }
    }
}

/// The candidate heads of an example, which include the gold ones.
type PrunedExample = ByTagSource<Candidates>;

/// A sentence with its tags, and with the inflections that go with those.
pub struct TaggedWords<'a> {
    pub words: Vec<Word>,
    pub tags: &'a [Symbol],
}

/// A tree to learn from.
pub struct Example<'a> {
    pub sentence: ByTagSource<TaggedWords<'a>>,
    pub heads: &'a [usize],
    pub relations: &'a [Symbol],
    pub fold: usize,
}

struct Trainer<'a> {
    templates: StageTemplates,
    examples: &'a [Example<'a>],
    tokens: usize,
    /// Whether any tree has crossing links.
    crosses: bool,
    seed: u64,
    job: &'a Job,
}

impl Trainer<'_> {
    /// A learner whose table has `weights_per_token` for each training token, up to `max_size`.
    fn learner(&self, weights_per_token: usize, max_size: usize, rate: f32) -> AdaGrad {
        // Few of a small treebank's features recur, so it needs more room for each token.
        let tokens = self.tokens.max((5 * self.tokens).min(100_000));
        AdaGrad::new((tokens * weights_per_token).clamp(1 << 12, max_size), rate)
    }

    /// Makes `passes` over the examples for which `is_used` holds, in an order drawn from the random
    /// `stream`. `visit` gets each example's number and source of tags, and a state that has been set to the
    /// example.
    #[inline(always)]
    fn passes(
        &self,
        stream: usize,
        passes: usize,
        is_used: impl Fn(usize) -> bool,
        mut visit: impl FnMut(usize, TagSource, &mut SentenceState, &mut Random),
    ) -> Result<()> {
        let mut random = Random::new(self.seed, stream as u64);
        let mut state = SentenceState::default();
        let mut order: Vec<usize> = (0..self.examples.len()).filter(|&number| is_used(number)).collect();
        for pass in 0..passes {
            random.shuffle(&mut order);
            for &number in &order {
                let example = &self.examples[number];
                let tag_source =
                    if (pass + number) % 2 == 0 { TagSource::Gold } else { TagSource::Predicted };
                dispatch(
                    #[inline(always)]
                    || {
                        let TaggedWords { words, tags } = example.sentence.get(tag_source);
                        state.tokens.set(words, tags);
                        visit(number, tag_source, &mut state, &mut random);
                    },
                );
                self.job.advance(1)?;
            }
        }
        Ok(())
    }

    /// Trains a pruner by log loss, on all folds but `fold`. With `fold == FOLDS`, it trains on all.
    fn train_pruner(&self, fold: usize) -> Result<QuantizedWeights> {
        let mut learner = self.learner(4, 1 << 22, 0.05);
        let mut residuals = Vec::new();
        self.passes(
            fold,
            PRUNER_PASSES,
            |number| self.examples[number].fold != fold,
            #[inline(always)]
            |number, _, state, _| {
                state.start_pruning(&self.templates);
                for (word, &gold_head) in self.examples[number].heads.iter().enumerate() {
                    state.head_probabilities(&self.templates, &learner, word, &mut residuals);
                    residuals[if gold_head == ROOT { word } else { gold_head }] -= 1.0;
                    for (head, &residual) in
                        residuals.iter().enumerate().filter(|(_, residual)| residual.abs() > MIN_GRADIENT)
                    {
                        state.pruner_features(&self.templates, head, word);
                        state.features.iter().for_each(|&feature| learner.update(feature, 0, -residual));
                    }
                }
                learner.end_step();
            },
        )?;
        Ok(QuantizedWeights::new(&learner.averaged()))
    }

    /// Trains one learner of the tree scorer by the structured hinge loss: the gold tree must win by 1 for
    /// each wrong head.
    fn train_tree_scorer(&self, run: usize, passes: usize, pruned: &[PrunedExample]) -> Result<Vec<f32>> {
        let mut learner = self.learner(20, 1 << 25, 0.03);
        let mut chart = Chart::default();
        let mut gradient = Vec::new();
        self.passes(
            FOLDS + 2 + run,
            passes,
            |number| run > 0 || number % HELD_OUT_PERIOD != HELD_OUT_PERIOD - 1,
            #[inline(always)]
            |number, tag_source, state, random| {
                let gold = self.examples[number].heads;
                let candidates = pruned[number].get(tag_source);
                let TaggedWords { words, tags } = self.examples[number].sentence.get(tag_source);
                let drop_out = |&word: &Word| {
                    if random.uniform() < WORD_DROPOUT {
                        Word { whole: DROPPED_WORD, stem: DROPPED_WORD, ..word }
                    } else {
                        word
                    }
                };
                state.tokens.set(&words.iter().map(drop_out).collect::<Vec<_>>(), tags);
                state.start_tree_scoring(&self.templates, candidates);
                state.fill(
                    &self.templates,
                    &learner,
                    1.0,
                    candidates,
                    |head, word| f32::from(head != gold[word]),
                    &mut chart,
                );
                let mut predicted = chart.best(&WeightedTriples { state, weights: &learner, scale: 1.0 });
                if self.crosses {
                    state.climb(&self.templates, &learner, candidates, &mut predicted);
                }
                gradient.clear();
                for (heads, other, sign) in [(gold, &predicted[..], 1.0), (&predicted[..], gold, -1.0)]
                    .into_iter()
                    .filter(|_| predicted != *gold)
                {
                    state.difference(&self.templates, candidates, heads, other);
                    gradient.extend(state.features.iter().map(|&feature| (feature, sign)));
                }
                gradient.sort_unstable_by_key(|&(feature, _): &(u32, f32)| feature);
                for same_feature in gradient.chunk_by(|(a, _), (b, _)| a == b) {
                    let (feature, _) = same_feature[0];
                    learner.update(feature, 0, same_feature.iter().map(|(_, sign)| sign).sum());
                }
                learner.end_step();
            },
        )?;
        Ok(learner.averaged())
    }

    /// Trains the labeller by log loss, for `count` relations.
    fn train_labeller(&self, count: usize) -> Result<QuantizedWeights> {
        let mut learner = self.learner(10, 1 << 24, 0.1);
        let mut residuals = vec![0.0; count];
        self.passes(
            FOLDS + 1,
            if count > 1 { LABELLER_PASSES } else { 0 },
            |_| true,
            #[inline(always)]
            |number, _, state, _| {
                let Example { heads, relations, .. } = self.examples[number];
                state.start_relations(&self.templates, heads);
                for (word, &gold) in relations.iter().enumerate() {
                    state.score_relations(&self.templates, &learner, heads, word, &mut residuals);
                    softmax(&mut residuals);
                    residuals[usize::from(gold)] -= 1.0;
                    for (relation, &residual) in
                        residuals.iter().enumerate().filter(|(_, residual)| residual.abs() > MIN_GRADIENT)
                    {
                        state
                            .features
                            .iter()
                            .for_each(|&feature| learner.update(feature, relation, -residual));
                    }
                }
                learner.end_step();
            },
        )?;
        Ok(QuantizedWeights::new(&learner.averaged()))
    }

    /// Prunes the heads of an example under both sources of tags.
    fn prune(
        &self,
        example: &Example,
        pruner: &QuantizedWeights,
        state: &mut SentenceState,
    ) -> PrunedExample {
        example.sentence.as_ref().map(|TaggedWords { words, tags }| {
            state.tokens.set(words, tags);
            let mut candidates = dispatch(
                #[inline(always)]
                || state.candidates(&self.templates, pruner),
            );
            for (word_candidates, &head) in
                candidates.iter_mut().zip(example.heads).filter(|(word_candidates, head)| {
                    word_candidates.iter().all(|candidate| candidate.head() != **head)
                })
            {
                word_candidates.push(Candidate { head: head as u16, rank: u8::MAX, surprisal: u8::MAX });
            }
            candidates
        })
    }

    /// The scale at which the posteriors of the held-out links have the least squared error.
    fn calibrate(&self, weights: &QuantizedWeights, pruned: &[PrunedExample]) -> Result<f32> {
        let loss = |scale: f32| {
            let mut state = SentenceState::default();
            let mut chart = Chart::<Log>::default();
            let mut sum = 0.0;
            for (Example { sentence, heads, .. }, ByTagSource { predicted: candidates, .. }) in self
                .examples
                .iter()
                .zip(pruned)
                .skip(HELD_OUT_PERIOD - 1)
                .step_by(HELD_OUT_PERIOD)
                .filter(|(example, _)| example.heads.len() < 50)
                .take(200)
            {
                state.tokens.set(&sentence.predicted.words, sentence.predicted.tags);
                state.start_tree_scoring(&self.templates, candidates);
                state.fill(&self.templates, weights, scale, candidates, |_, _| 0.0, &mut chart);
                chart.inside_outside(&WeightedTriples { state: &state, weights, scale });
                for (word, head) in candidates
                    .iter()
                    .enumerate()
                    .flat_map(|(word, heads)| heads.iter().map(move |candidate| (word, candidate.head())))
                {
                    let error = chart.link_posterior(head, word) - f64::from(head == heads[word]);
                    sum += error * error;
                }
                self.job.check()?;
            }
            Ok(sum)
        };
        let scales = [1.0, 0.35, 0.5, 0.7, 1.4, 2.0, 2.8, 4.0];
        let losses: Vec<f64> = scales.into_par_iter().map(loss).collect::<Result<_>>()?;
        let best =
            (0..scales.len()).fold(0, |best, index| if losses[index] < losses[best] { index } else { best });
        Ok(scales[best])
    }
}

impl Discriminative {
    /// Trains on trees with this number of `relations`. The tree scorer makes `passes` over them.
    pub fn train(
        examples: &[Example],
        relations: usize,
        passes: usize,
        seed: u64,
        job: &Job,
    ) -> Result<Self> {
        let is_inflected = |example: &Example| {
            example.sentence.gold.words.iter().any(|word| word.inflection != Inflection::default())
        };
        let trainer = Trainer {
            templates: StageTemplates::built_in(examples.iter().any(is_inflected)),
            crosses: examples.iter().any(|example| !is_projective(example.heads)),
            examples,
            tokens: examples.iter().map(|example| example.heads.len()).sum(),
            seed,
            job,
        };
        job.begin("learning heads and relations", 0);
        // The tasks are a pruner without each fold, a pruner of all folds, and the labeller.
        let run_task = |task: usize| {
            if task <= FOLDS { trainer.train_pruner(task) } else { trainer.train_labeller(relations) }
        };
        let mut weights: Vec<QuantizedWeights> =
            (0..FOLDS + 2).into_par_iter().with_max_len(1).map(run_task).collect::<Result<_>>()?;
        let labeller = weights.remove(FOLDS + 1);
        let pruner = weights.remove(FOLDS);
        let fold_pruners = weights;
        let prune_example = |state: &mut SentenceState, example: &Example| {
            job.check().map(|()| trainer.prune(example, &fold_pruners[example.fold], state))
        };
        let pruned_examples: Vec<_> =
            examples.par_iter().map_init(SentenceState::default, prune_example).collect::<Result<_>>()?;
        job.begin("learning trees", passes.saturating_mul(LEARNERS * examples.len()));
        let runs: Vec<Vec<f32>> = (0..LEARNERS)
            .into_par_iter()
            .with_max_len(1)
            .map(|run| trainer.train_tree_scorer(run, passes, &pruned_examples))
            .collect::<Result<_>>()?;
        let mean: Vec<f32> = (0..runs[0].len())
            .map(|slot| runs.iter().map(|run| run[slot]).sum::<f32>() / LEARNERS as f32)
            .collect();
        let mut relation_uses = vec![RelationUse::default(); relations];
        for (&relation, &head) in
            examples.iter().flat_map(|example| example.relations.iter().zip(example.heads))
        {
            let uses = &mut relation_uses[usize::from(relation)];
            uses.at_root |= head == ROOT;
            uses.below_word |= head != ROOT;
        }
        let settings = Settings {
            scale: trainer.calibrate(&QuantizedWeights::new(&runs[0]), &pruned_examples)?,
            templates: trainer.templates,
            relation_uses,
            crosses: trainer.crosses,
        };
        Ok(Self { settings, pruner, tree_scorer: QuantizedWeights::new(&mean), labeller })
    }
}
