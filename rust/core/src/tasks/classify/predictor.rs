//! The part of a classifier that turns a row of features into scores.

use crate::Result;
use crate::base::sparse::SparseRow;
use crate::base::store::{Contents, ModelFile};
use crate::learn::maxent::{PackedWeights, Weights};
use crate::learn::rules::RuleList;

/// Weights, whose last attribute is the bias, or rules.
#[derive(Clone)]
pub enum Predictor {
    Linear(Weights),
    Packed(PackedWeights),
    Rules(RuleList),
}

impl Predictor {
    /// The number of scores of a linear model: one for each label, and then for each group of labels.
    pub fn outputs(&self) -> usize {
        match self {
            Self::Linear(weights) => weights.outputs(),
            Self::Packed(weights) => weights.outputs(),
            Self::Rules(rules) => rules.labels(),
        }
    }

    /// The number of attributes that have weights, with the bias; none for rules.
    pub fn attributes(&self) -> usize {
        match self {
            Self::Linear(weights) => weights.attributes(),
            Self::Packed(weights) => weights.attributes(),
            Self::Rules(_) => 0,
        }
    }

    /// The number of weights that are not zero, or of rules.
    pub fn parameters(&self) -> usize {
        match self {
            Self::Linear(weights) => weights.values().iter().filter(|&&value| value != 0.0).count(),
            Self::Packed(weights) => {
                let mut count = 0;
                (0..weights.attributes())
                    .for_each(|attribute| weights.each_weight(attribute, |_, _| count += 1));
                count
            }
            Self::Rules(rules) => rules.questions().len() + 1,
        }
    }

    /// Calls `take` with each of an attribute's outputs and its weight, without the zeros.
    pub fn each_weight(&self, attribute: usize, mut take: impl FnMut(usize, f32)) {
        match self {
            Self::Linear(weights) => {
                weights.row(attribute).for_each(|(output, weight)| take(output as usize, weight));
            }
            Self::Packed(weights) => weights.each_weight(attribute, take),
            Self::Rules(_) => {}
        }
    }

    /// Fills `scores`, which has one for each output. Those of rules are probabilities.
    #[inline(always)]
    pub fn scores(&self, instance: SparseRow, scores: &mut [f32]) {
        match self {
            Self::Linear(weights) => weights.scores(instance, scores),
            Self::Packed(weights) => weights.scores(instance, scores),
            Self::Rules(rules) => {
                let mut probs = vec![0.0; scores.len()];
                rules.answer(rules.rule_for(instance), &mut probs);
                scores.iter_mut().zip(probs).for_each(|(score, prob)| *score = prob as f32);
            }
        }
    }

    pub fn write<'a>(&'a self, prefix: &str, contents: &mut Contents<'a>) {
        match self {
            Self::Linear(weights) => weights.write(prefix, contents),
            Self::Packed(weights) => weights.write(prefix, contents),
            Self::Rules(rules) => rules.write(prefix, contents),
        }
    }

    /// Uses the arrays of a linear model's file.
    pub fn read_linear(prefix: &str, outputs: usize, is_packed: bool, file: &ModelFile) -> Result<Self> {
        if is_packed {
            PackedWeights::read(prefix, outputs, file).map(Self::Packed)
        } else {
            Weights::read(prefix, outputs, file).map(Self::Linear)
        }
    }
}
