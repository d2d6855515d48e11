//! Applying a classifier, and explaining it.

use crate::base::runtime::parallel::prelude::*;

use super::{Classifier, Description, Link, Predictor};
use crate::base::runtime::math::{exp, first_greatest};
use crate::base::runtime::{Job, cpu, split_lengths};
use crate::base::sparse::{Matrix, SparseRow};
use crate::learn::maxent::{factored_softmax, softmax};
use crate::text::Lines;
use crate::text::features::{Bag, Extractor};
use crate::{Error, Result};

/// Matrix rows in one piece of parallel work.
const ROWS_PER_PIECE: usize = 512;

/// Instances to train on or to classify.
#[derive(Clone, Copy)]
pub enum Input<'a> {
    /// Texts, which the model turns into features.
    Texts(&'a [&'a str]),
    /// Rows of features.
    Rows(&'a Matrix),
}

impl Input<'_> {
    /// The number of instances.
    pub fn size(self) -> usize {
        match self {
            Self::Texts(texts) => texts.len(),
            Self::Rows(rows) => rows.height(),
        }
    }
}

/// What one feature adds to a label's score.
pub struct Contribution {
    /// The feature's name.
    pub feature: String,
    /// The amount that it adds.
    pub score: f64,
}

/// One rule of a decision list.
pub struct Rule {
    /// The feature that the rule asks about; nothing for the last rule, which always holds.
    pub question: Option<String>,
    /// The probability of each label.
    pub probs: Vec<f64>,
}

/// Why an instance gets its label.
pub struct Explanation {
    /// The probability of each label; for a perceptron, its score.
    pub probs: Vec<f64>,
    /// For a decision list, the number of the rule that answered.
    pub rule: Option<usize>,
    /// What each feature adds to the label's lead over the runner-up, the greatest in size first.
    pub contributions: Vec<Contribution>,
}

impl Explanation {
    /// The explanation by those `contributions` that are not zero.
    pub(super) fn of_features(probs: Vec<f64>, contributions: impl Iterator<Item = Contribution>) -> Self {
        let mut contributions: Vec<_> =
            contributions.filter(|contribution| contribution.score != 0.0).collect();
        contributions.sort_by(|a, b| b.score.abs().total_cmp(&a.score.abs()));
        Self { probs, rule: None, contributions }
    }
}

/// Reusable memory for classifying on one thread.
#[derive(Default)]
pub(super) struct Scratch {
    extractor: Extractor,
    bag: Bag,
    entries: Vec<(usize, f32)>,
    indices: Vec<u32>,
    values: Vec<f32>,
    scores: Vec<f32>,
    probs: Vec<f64>,
}

impl Classifier {
    /// Leaves the features of instance `row` in `scratch`, with the bias.
    fn extract_features(&self, input: Input, row: usize, scratch: &mut Scratch) -> Result<()> {
        let Scratch { extractor, bag, entries, indices, values, .. } = scratch;
        match (input, &self.index) {
            (Input::Texts(texts), Some(index)) => {
                extractor.fill(&index.template, texts[row], bag).map_err(|cause| Error::Row(row, cause))?;
                index.look_up(&bag.keys, &bag.sums, entries);
            }
            (Input::Rows(rows), None) if rows.width() == self.description.attributes => {
                entries.clear();
                entries.extend(rows.row(row).entries());
            }
            (_, Some(_)) => {
                return Err(Error::Input("the model was trained on texts or dicts, not on a matrix".into()));
            }
            (_, None) => {
                return Err(Error::Input(format!(
                    "the model needs a matrix of {} columns",
                    self.description.attributes
                )));
            }
        }
        entries.push((self.description.attributes, 1.0));
        indices.clear();
        indices.extend(entries.iter().map(|&(attribute, _)| attribute as u32));
        values.clear();
        values.extend(entries.iter().map(|&(_, value)| value));
        Ok(())
    }

    /// The probability of each label for instance `row`, or under [`Link::Highest`] its score.
    pub(super) fn distribution<'s>(
        &self,
        input: Input,
        row: usize,
        scratch: &'s mut Scratch,
    ) -> Result<&'s [f64]> {
        self.distribution_under(&self.description.link, input, row, scratch)
    }

    fn distribution_under<'s>(
        &self,
        link: &Link,
        input: Input,
        row: usize,
        scratch: &'s mut Scratch,
    ) -> Result<&'s [f64]> {
        self.extract_features(input, row, scratch)?;
        let Scratch { indices, values, scores, probs, .. } = scratch;
        let instance = SparseRow { indices, values };
        let labels = self.description.labels.len();
        probs.clear();
        match &self.predictor {
            Predictor::Rules(rules) => {
                probs.resize(labels, 0.0);
                rules.answer(rules.rule_for(instance), probs);
            }
            Predictor::Linear(weights) => {
                scores.resize(weights.outputs(), 0.0);
                cpu::dispatch(
                    #[inline(always)]
                    || weights.scores(instance, scores),
                );
                probs.extend(scores.iter().map(|&score| f64::from(score)));
            }
        }
        match link {
            Link::Softmax => _ = softmax(probs),
            Link::Factored(groups) => factored_softmax(groups, probs),
            Link::Independent => probs.iter_mut().for_each(|score| *score = 1.0 / (1.0 + exp(-*score))),
            Link::Highest | Link::Rules => {}
        }
        Ok(&probs[..labels])
    }

    /// Calls `record` with each instance's probabilities or scores, and the `width` cells of the result to fill.
    fn map<T: Clone + Default + Send>(
        &self,
        link: &Link,
        input: Input,
        width: usize,
        job: &Job,
        record: impl Fn(&[f64], &mut [T]) + Sync,
    ) -> Result<Vec<T>> {
        let mut firsts: Vec<usize> = match input {
            Input::Texts(texts) => {
                Lines::numbered_pieces(texts).into_iter().map(|(first, _)| first).collect()
            }
            Input::Rows(rows) => (0..rows.height()).step_by(ROWS_PER_PIECE).collect(),
        };
        firsts.push(input.size());
        let mut result = vec![T::default(); input.size() * width];
        let parts = split_lengths(&mut result, firsts.windows(2).map(|range| (range[1] - range[0]) * width));
        let classify = |scratch: &mut Scratch, (part, &first): (&mut [T], &usize)| {
            for (row, items) in (first..).zip(part.chunks_mut(width)) {
                record(self.distribution_under(link, input, row, scratch)?, items);
            }
            job.check()
        };
        let outcomes: Vec<Result<()>> =
            parts.into_par_iter().zip(&firsts).map_init(Scratch::default, classify).collect();
        outcomes.into_iter().collect::<Result<()>>().map(|()| result)
    }

    /// For each instance, the probability of each label; for a perceptron, its score.
    pub fn probabilities(&self, input: Input, job: &Job) -> Result<Vec<f64>> {
        let Description { link, labels, .. } = &self.description;
        self.map(link, input, labels.len(), job, |probs, out| out.copy_from_slice(probs))
    }

    /// Calls `take` with [`Self::probabilities`] of each text, on this thread.
    pub fn each_distribution(&self, texts: &[&str], mut take: impl FnMut(&[f64])) -> Result<()> {
        let mut scratch = Scratch::default();
        (0..texts.len())
            .try_for_each(|row| self.distribution(Input::Texts(texts), row, &mut scratch).map(&mut take))
    }

    /// The likeliest label of each instance.
    pub fn predict(&self, input: Input, job: &Job) -> Result<Vec<u32>> {
        // A softmax keeps the order of the scores.
        let link = match &self.description.link {
            Link::Softmax => &Link::Highest,
            other => other,
        };
        self.map(link, input, 1, job, |probs, out| out[0] = first_greatest(probs) as u32)
    }

    /// The rules of a decision list, from number `first` on.
    pub fn rules(&self, first: usize) -> impl Iterator<Item = Rule> {
        let list = if let Predictor::Rules(rules) = &self.predictor { Some(rules) } else { None };
        list.into_iter().flat_map(move |rules| {
            (first..=rules.questions().len()).map(|rule| {
                let mut probs = vec![0.0; self.description.labels.len()];
                rules.answer(rule, &mut probs);
                Rule {
                    question: rules.questions().get(rule).map(|&question| self.name(question as usize)),
                    probs,
                }
            })
        })
    }

    /// The `count` features with the greatest weights for each label.
    pub fn top_features(&self, count: usize) -> Vec<Vec<Contribution>> {
        let mut best = vec![Vec::<(f64, usize)>::new(); self.description.labels.len()];
        let mut scores = Vec::new();
        for attribute in
            0..self.weights().map_or(0, |weights| weights.attributes().min(self.description.attributes))
        {
            self.label_weights(attribute, &mut scores);
            for (best, &score) in best.iter_mut().zip(&scores).filter(|&(_, &score)| score > 0.0) {
                if best.len() < count || best.last().is_some_and(|&(lowest, _)| score > lowest) {
                    best.insert(best.partition_point(|&(other, _)| other >= score), (score, attribute));
                    best.truncate(count);
                }
            }
        }
        best.iter()
            .map(|best| {
                best.iter()
                    .map(|&(score, attribute)| Contribution { feature: self.name(attribute), score })
                    .collect()
            })
            .collect()
    }

    /// Fills `scores` with an attribute's weight for each label, plus its weight for the label's group.
    fn label_weights(&self, attribute: usize, scores: &mut Vec<f64>) {
        let Some(weights) = self.weights() else { return };
        scores.clear();
        scores.resize(weights.outputs(), 0.0);
        weights.row(attribute).for_each(|(output, weight)| scores[output as usize] = f64::from(weight));
        if let Link::Factored(groups) = &self.description.link {
            (0..groups.len())
                .for_each(|label| scores[label] += scores[groups.len() + groups[label] as usize]);
        }
    }

    /// Why instance `row` gets its label.
    pub fn explain(&self, input: Input, row: usize) -> Result<Explanation> {
        let mut scratch = Scratch::default();
        let probs = self.distribution(input, row, &mut scratch)?.to_vec();
        let instance = SparseRow { indices: &scratch.indices, values: &scratch.values };
        if let Predictor::Rules(rules) = &self.predictor {
            return Ok(Explanation {
                probs,
                rule: Some(rules.rule_for(instance)),
                contributions: Vec::new(),
            });
        }
        let best = first_greatest(&probs);
        let mut others = probs.clone();
        let mut scores = Vec::new();
        others[best] = f64::NEG_INFINITY;
        let runner_up = first_greatest(&others);
        let contribution = |(attribute, value): (usize, f32)| {
            self.label_weights(attribute, &mut scores);
            Contribution {
                feature: self.name(attribute),
                score: f64::from(value) * (scores[best] - scores[runner_up]),
            }
        };
        Ok(Explanation::of_features(probs, instance.entries().map(contribution)))
    }
}
