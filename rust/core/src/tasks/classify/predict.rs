//! Applying a classifier.

use crate::base::runtime::parallel::prelude::*;

use super::{Classifier, Description, Link, Predictor};
use crate::base::runtime::math::{exp, first_greatest};
use crate::base::runtime::{Job, ScratchPool, cpu, split_lengths};
use crate::base::sparse::{Matrix, RowBuffer};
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

/// Reusable memory for classifying on one thread.
#[derive(Default)]
pub(super) struct Scratch {
    extractor: Extractor,
    bag: Bag,
    /// The features of the last instance, with the bias.
    pub row: RowBuffer,
    scores: Vec<f32>,
    probs: Vec<f64>,
}

impl Classifier {
    /// Leaves the features of instance `row` in `scratch`, with the bias.
    fn extract_features(&self, input: Input, row: usize, scratch: &mut Scratch) -> Result<()> {
        let Scratch { extractor, bag, row: features, .. } = scratch;
        match (input, &self.index) {
            (Input::Texts(texts), Some(index)) => {
                extractor.fill(&index.template, texts[row], bag).map_err(|cause| Error::Row(row, cause))?;
                cpu::dispatch(
                    #[inline(always)]
                    || index.look_up(&bag.keys, &bag.sums, features),
                );
            }
            (Input::Rows(rows), None) if rows.width() == self.description.attributes => {
                rows.row(row).indices.clone_into(&mut features.indices);
                rows.row(row).values.clone_into(&mut features.values);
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
        features.indices.push(self.description.attributes as u32);
        features.values.push(1.0);
        Ok(())
    }

    /// The probability of each label for instance `row`, or for a perceptron and a regressor its score.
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
        let Scratch { row: features, scores, probs, .. } = scratch;
        let instance = features.view();
        let labels = self.description.labels.len();
        probs.clear();
        match &self.predictor {
            Predictor::Rules(rules) => {
                probs.resize(labels, 0.0);
                rules.answer(rules.rule_for(instance), probs);
            }
            linear => {
                scores.resize(linear.outputs(), 0.0);
                cpu::dispatch(
                    #[inline(always)]
                    || linear.scores(instance, scores),
                );
                probs.extend(scores.iter().map(|&score| f64::from(score)));
            }
        }
        match link {
            Link::Softmax => _ = softmax(probs),
            Link::Factored(groups) => factored_softmax(groups, probs),
            Link::Independent => probs.iter_mut().for_each(|score| *score = 1.0 / (1.0 + exp(-*score))),
            Link::Highest | Link::Rules | Link::Identity => {}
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
        let classify = |scratch: &mut Scratch, part: &mut [T], first: usize| {
            for (row, items) in (first..).zip(part.chunks_mut(width)) {
                record(self.distribution_under(link, input, row, scratch)?, items);
            }
            job.check()
        };
        let scratches = ScratchPool::default();
        let classify =
            |(part, &first)| scratches.lend(Scratch::default, |scratch| classify(scratch, part, first));
        let outcomes: Vec<Result<()>> = parts.into_par_iter().zip(&firsts).map(classify).collect();
        outcomes.into_iter().collect::<Result<()>>().map(|()| result)
    }

    /// For each instance, the probability of each label; for a perceptron or a regressor, its score.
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
}
