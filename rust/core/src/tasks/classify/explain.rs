//! Which features and rules a classifier's answers come from.

use super::predict::Scratch;
use super::{Classifier, Input, Link, Predictor};
use crate::Result;
use crate::base::runtime::math::first_greatest;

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
    /// What each feature adds to the label's lead over the runner-up, the greatest in size first. For one of
    /// several labels and for regression, what it adds to the score.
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

/// An attribute with its weight for some label.
#[derive(Clone, Copy)]
pub(super) struct HeavyAttribute {
    pub attribute: usize,
    pub weight: f64,
}

impl Classifier {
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

    /// The `count` features with the greatest weights for each label, among those that have a name. A regressor
    /// has two lists: the features that raise its score most, and those that lower it most.
    pub fn top_features(&self, count: usize) -> Vec<Vec<Contribution>> {
        let has_name = |attribute| self.index.as_ref().is_none_or(|index| index.name(attribute).is_some());
        let contribution =
            |heavy: HeavyAttribute| Contribution { feature: self.name(heavy.attribute), score: heavy.weight };
        let lists = self.heaviest_attributes(count, has_name).into_iter();
        lists.map(|list| list.into_iter().map(contribution).collect()).collect()
    }

    /// The attributes of [`Self::top_features`], among those that are `wanted`.
    pub(super) fn heaviest_attributes(
        &self,
        count: usize,
        wanted: impl Fn(usize) -> bool,
    ) -> Vec<Vec<HeavyAttribute>> {
        let is_regressor = self.description.link == Link::Identity;
        let mut lists =
            vec![Vec::<HeavyAttribute>::new(); self.description.labels.len() + usize::from(is_regressor)];
        for attribute in
            (0..self.predictor.attributes().saturating_sub(1)).filter(|&attribute| wanted(attribute))
        {
            self.each_label_weight(attribute, |label, weight| {
                let list = &mut lists[if is_regressor { usize::from(weight < 0.0) } else { label }];
                let is_heavy =
                    list.len() < count || list.last().is_some_and(|last| weight.abs() > last.weight.abs());
                if is_heavy && (weight > 0.0 || is_regressor) {
                    let place = list.partition_point(|other| other.weight.abs() >= weight.abs());
                    list.insert(place, HeavyAttribute { attribute, weight });
                    list.truncate(count);
                }
            });
        }
        lists
    }

    /// Calls `take` with labels and an attribute's weight for each, plus its weight for the label's group.
    fn each_label_weight(&self, attribute: usize, mut take: impl FnMut(usize, f64)) {
        let Link::Factored(groups) = &self.description.link else {
            return self.predictor.each_weight(attribute, |label, weight| take(label, weight.into()));
        };
        let mut weights = vec![0.0; self.outputs()];
        self.predictor.each_weight(attribute, |output, weight| weights[output] = f64::from(weight));
        for (label, &group) in groups.iter().enumerate() {
            take(label, weights[label] + weights[groups.len() + group as usize]);
        }
    }

    /// Why instance `row` gets its best label; or what speaks for and against another `label`.
    pub fn explain(&self, input: Input, row: usize, label: Option<usize>) -> Result<Explanation> {
        let mut scratch = Scratch::default();
        let probs = self.distribution(input, row, &mut scratch)?.to_vec();
        let instance = scratch.row.view();
        if let Predictor::Rules(rules) = &self.predictor {
            return Ok(Explanation {
                probs,
                rule: Some(rules.rule_for(instance)),
                contributions: Vec::new(),
            });
        }
        let label = label.filter(|&label| label < probs.len()).unwrap_or_else(|| first_greatest(&probs));
        let mut others = probs.clone();
        others[label] = f64::NEG_INFINITY;
        let has_rival = !matches!(self.description.link, Link::Independent | Link::Identity);
        let rival = has_rival.then(|| first_greatest(&others));
        let mut names = match (input, &self.index, &self.predictor) {
            (Input::Texts(texts), Some(index), Predictor::Packed(_)) => index.names_in(texts[row]),
            _ => foldhash::HashMap::default(),
        };
        let contribution = |(attribute, value): (usize, f32)| {
            let mut lead = 0.0;
            self.each_label_weight(attribute, |other, weight| {
                lead += weight * (f64::from(other == label) - f64::from(Some(other) == rival));
            });
            let feature = names.remove(&attribute).unwrap_or_else(|| self.name(attribute));
            Contribution { feature, score: f64::from(value) * lead }
        };
        Ok(Explanation::of_features(probs, instance.entries().map(contribution)))
    }
}
