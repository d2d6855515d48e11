//! Applying a classifier, and explaining it.

use rayon::prelude::*;

use super::{Classifier, Description, Link, Predictor};
use crate::base::runtime::math::{exp, first_greatest};
use crate::base::runtime::{Job, cpu, split_lengths};
use crate::base::sparse::{Matrix, Sparse};
use crate::learn::maxent::{factored_softmax, softmax};
use crate::text::Lines;
use crate::text::features::{Bag, Extractor};
use crate::{Error, Result};

/// Matrix rows in one piece of parallel work.
const PIECE: usize = 512;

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

/// A feature's name, and what it adds to a label's score.
pub type Reason = (String, f64);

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
    /// Leaves the features of instance `at` in `scratch`, with the bias.
    fn features(&self, input: Input, at: usize, scratch: &mut Scratch) -> Result<()> {
        let Scratch { extractor, bag, entries, indices, values, .. } = scratch;
        match (input, &self.index) {
            (Input::Texts(texts), Some(index)) => {
                extractor.fill(&index.template, texts[at], bag).map_err(|cause| Error::Row(at, cause))?;
                index.look_up(&bag.keys, &bag.sums, entries);
            }
            (Input::Rows(rows), None) if rows.width() == self.description.attributes => {
                entries.clear();
                entries.extend(rows.row(at).entries());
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

    /// The probability of each label for instance `at`, or under [`Link::Highest`] its score.
    pub(super) fn answer<'s>(&self, input: Input, at: usize, scratch: &'s mut Scratch) -> Result<&'s [f64]> {
        self.answer_by(&self.description.link, input, at, scratch)
    }

    fn answer_by<'s>(
        &self,
        link: &Link,
        input: Input,
        at: usize,
        scratch: &'s mut Scratch,
    ) -> Result<&'s [f64]> {
        self.features(input, at, scratch)?;
        let Scratch { indices, values, scores, probs, .. } = scratch;
        let (instance, labels) = (Sparse { indices, values }, self.description.labels.len());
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

    /// Runs `record` on each instance's probabilities or scores, with its `width` items of the result.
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
            Input::Rows(rows) => (0..rows.height()).step_by(PIECE).collect(),
        };
        firsts.push(input.size());
        let mut result = vec![T::default(); input.size() * width];
        let parts = split_lengths(&mut result, firsts.windows(2).map(|range| (range[1] - range[0]) * width));
        let classify = |scratch: &mut Scratch, (part, &first): (&mut [T], &usize)| {
            for (at, items) in (first..).zip(part.chunks_mut(width)) {
                record(self.answer_by(link, input, at, scratch)?, items);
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

    /// The likeliest label of each instance.
    pub fn predict(&self, input: Input, job: &Job) -> Result<Vec<u32>> {
        // A softmax keeps the order of the scores.
        let link = match &self.description.link {
            Link::Softmax => &Link::Highest,
            other => other,
        };
        self.map(link, input, 1, job, |probs, out| out[0] = first_greatest(probs) as u32)
    }

    /// The list's rules from `first` on: each question, or nothing for the last, and its distribution.
    pub fn rules(&self, first: usize) -> impl Iterator<Item = (Option<String>, Vec<f64>)> {
        let list = if let Predictor::Rules(rules) = &self.predictor { Some(rules) } else { None };
        list.into_iter().flat_map(move |rules| {
            (first..=rules.questions().len()).map(|rule| {
                let mut probs = vec![0.0; self.description.labels.len()];
                rules.answer(rule, &mut probs);
                (rules.questions().get(rule).map(|&question| self.name(question as usize)), probs)
            })
        })
    }

    /// The `count` features with the greatest weights for each label.
    pub fn top_features(&self, count: usize) -> Vec<Vec<Reason>> {
        let mut best = vec![Vec::<(f64, usize)>::new(); self.description.labels.len()];
        let mut scores = Vec::new();
        for attribute in
            0..self.weights().map_or(0, |weights| weights.attributes().min(self.description.attributes))
        {
            self.label_weights(attribute, &mut scores);
            for (best, &score) in best.iter_mut().zip(&scores).filter(|&(_, &score)| score > 0.0) {
                if best.len() < count || best.last().is_some_and(|&(least, _)| score > least) {
                    best.insert(best.partition_point(|&(other, _)| other >= score), (score, attribute));
                    best.truncate(count);
                }
            }
        }
        best.iter()
            .map(|best| best.iter().map(|&(score, attribute)| (self.name(attribute), score)).collect())
            .collect()
    }

    /// An attribute's weight for each label, with that for the label's group.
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

    /// Why instance `at` gets its label: the answers, the number of the rule if there is one, and what
    /// each feature adds to the label's lead over the runner-up, the greatest in size first.
    pub fn explain(&self, input: Input, at: usize) -> Result<(Vec<f64>, Option<usize>, Vec<Reason>)> {
        let mut scratch = Scratch::default();
        let probs = self.answer(input, at, &mut scratch)?.to_vec();
        let instance = Sparse { indices: &scratch.indices, values: &scratch.values };
        if let Predictor::Rules(rules) = &self.predictor {
            return Ok((probs, Some(rules.rule_for(instance)), Vec::new()));
        }
        let (best, mut others, mut scores) = (first_greatest(&probs), probs.clone(), Vec::new());
        others[best] = f64::NEG_INFINITY;
        let second = first_greatest(&others);
        let reason = |(attribute, value): (usize, f32)| {
            self.label_weights(attribute, &mut scores);
            (self.name(attribute), f64::from(value) * (scores[best] - scores[second]))
        };
        let mut reasons: Vec<Reason> =
            instance.entries().map(reason).filter(|&(_, lead)| lead != 0.0).collect();
        reasons.sort_by(|a, b| b.1.abs().total_cmp(&a.1.abs()));
        Ok((probs, None, reasons))
    }
}
