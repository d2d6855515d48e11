//! From labelled texts or rows to a classifier.

use std::borrow::Cow;

use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::instances::Instances;
use super::{Classifier, Description, Input, Link, Predictor};
use crate::base::error::{option, within};
use crate::base::runtime::{Job, release_freed};
use crate::base::sparse::Matrix;
use crate::learn::maxent::{self, Data, Iteration, MaxentOptions, Prior, Problem, Solution, Weights};
use crate::learn::rules::{ListOptions, PerceptronOptions, learn, train_perceptron};
use crate::text::features::{FeatureIndex, Features, Template, Weighting};
use crate::text::{TextOptions, Tokenize};
use crate::{Error, Result};

const MAX_NGRAMS: usize = 12;

/// A way to learn, with its options.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(tag = "method", rename_all = "kebab-case")]
pub enum Method {
    /// Maximum entropy.
    Maxent(MaxentOptions),
    /// A decision list, or transformation-based rules.
    DecisionList(ListOptions),
    /// The averaged perceptron.
    Perceptron(PerceptronOptions),
}

/// The options of [`Classifier::train`]. An option that is `None` follows from the others.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(default)]
pub struct ClassifierOptions {
    /// The method.
    pub learning: Method,
    /// Which features a text has.
    pub features: Features,
    /// The longest n-grams, by default 2; or the most slots in a conjunction, by default all.
    pub ngrams: Option<usize>,
    /// By default tf-idf for texts, unless the model is meant to be small.
    pub weighting: Option<Weighting>,
    /// How many texts must have a feature. By default 2 for words, and otherwise 1.
    pub min_count: Option<usize>,
    /// See [`TextOptions::lowercase`].
    pub lowercase: bool,
    /// See [`TextOptions::tokenize`].
    pub tokenize: Tokenize,
    /// Factors a maxent model's labels through this many groups.
    pub groups: Option<usize>,
}

impl Default for ClassifierOptions {
    fn default() -> Self {
        Self {
            learning: Method::Maxent(MaxentOptions::default()),
            features: Features::Text,
            ngrams: None,
            weighting: None,
            min_count: None,
            lowercase: true,
            tokenize: Tokenize::Words,
            groups: None,
        }
    }
}

impl ClassifierOptions {
    /// Fails if an option is out of range, or contradicts another.
    pub fn validate(&self) -> Result<()> {
        within("ngrams", self.ngrams.unwrap_or(1), 1, MAX_NGRAMS)?;
        match &self.learning {
            Method::Maxent(options) => options.validate(),
            Method::DecisionList(options) => options.validate(),
            Method::Perceptron(options) => options.validate(),
        }
    }

    /// The template, the weighting and the least count of a feature, for training on so many `texts`.
    fn extraction(&self, texts: usize) -> (Template, Weighting, usize) {
        let has_words = matches!(self.features, Features::Text | Features::Ngrams);
        let ngrams = self.ngrams.unwrap_or(if has_words { 2 } else { MAX_NGRAMS });
        let is_sparse = match &self.learning {
            Method::Maxent(options) => !matches!(options.prior, Prior::Gaussian | Prior::None),
            Method::DecisionList(_) => true,
            Method::Perceptron(_) => false,
        };
        let weighting = self.weighting.unwrap_or(match self.features {
            Features::Values => Weighting::Count,
            Features::Columns | Features::Context => Weighting::Binary,
            _ if is_sparse => Weighting::Binary,
            _ => Weighting::Tfidf,
        });
        // With few texts, most of what is known about a label has been seen once.
        let min_count =
            self.min_count.unwrap_or(if (has_words || self.features == Features::Context) && texts >= 1000 {
                2
            } else {
                1
            });
        let text = TextOptions::new(self.tokenize, self.lowercase);
        (Template { features: self.features, ngrams, text }, weighting, min_count)
    }
}

/// What is to be predicted.
#[derive(Clone, Copy)]
pub enum Targets<'a> {
    /// One label for each instance.
    Single(&'a [u32]),
    /// Any number of labels for each instance.
    Multilabel {
        /// A row for each instance, with a column for each label.
        labels: &'a Matrix,
        /// Whether label `k` must not see attribute `k`, as when items are recommended from each other.
        hide_diagonal: bool,
    },
}

/// What a model stores for its caller, and training does not look into.
pub struct Metadata {
    /// The labels, as the caller knows them.
    pub labels: Vec<Value>,
    /// See [`Description::notes`].
    pub notes: Value,
}

/// The result of [`Classifier::train`].
pub struct Trained {
    /// The model.
    pub classifier: Classifier,
    /// The iterations of a maxent solver; empty for the other methods.
    pub trace: Vec<Iteration>,
}

impl Classifier {
    /// Trains on instances with these targets and weights.
    pub fn train(
        input: Input,
        targets: Targets,
        weights: &[f32],
        Metadata { labels, notes }: Metadata,
        options: &ClassifierOptions,
        job: &Job,
    ) -> Result<Trained> {
        options.validate()?;
        let instances = input.size();
        let outputs = labels.len();
        let fits = match targets {
            Targets::Single(label_ids) => {
                label_ids.len() == instances && label_ids.iter().all(|&label| (label as usize) < outputs)
            }
            Targets::Multilabel { labels: label_sets, .. } => {
                (label_sets.height(), label_sets.width()) == (instances, outputs)
            }
        };
        if !fits || weights.len() != instances || !weights.iter().any(|&weight| weight > 0.0) {
            return Err(Error::Input(
                "there must be a label and a weight for each instance, and some weight".into(),
            ));
        }
        let (draft, rows) = match input {
            Input::Rows(rows) => (None, Cow::Borrowed(rows)),
            Input::Texts(texts) => {
                let (template, weighting, min_count) = options.extraction(instances);
                let (draft, rows) = FeatureIndex::fit(template, weighting, min_count, texts, job)?;
                if rows.width() == 0 {
                    return Err(Error::Input(format!(
                        "no feature occurs in {min_count} or more of the texts"
                    )));
                }
                release_freed(rows.entries());
                (Some((draft, texts, weighting)), Cow::Owned(rows))
            }
        };
        let mut attributes = rows.width();
        let types = draft.as_ref().map(|(draft, ..)| draft.types()).unwrap_or_default();
        job.begin("training", 0);
        let Learned { mut predictor, link, strength, trace } = match (targets, &options.learning) {
            (Targets::Single(label_ids), _) => {
                let Instances { rows: distinct, labels, weights } = Instances::new(&rows, label_ids, weights);
                drop(rows);
                release_freed(distinct.entries());
                let data = &Data::new(distinct, types);
                learn_single_label(
                    Problem { data, labels: &labels, weights: &weights, outputs, hidden: None },
                    options,
                    job,
                )?
            }
            (Targets::Multilabel { labels: label_sets, hide_diagonal }, Method::Maxent(options)) => {
                let data = Data::new(rows.with_bias(0..instances), types);
                let solution = maxent::train_independent(
                    &data,
                    &label_sets.transpose(),
                    weights,
                    hide_diagonal,
                    options,
                    job,
                )?;
                Learned::from_maxent(solution, Link::Independent, job)
            }
            (Targets::Multilabel { .. }, _) => {
                return Err(Error::Option("only maxent takes several labels at once".into()));
            }
        };

        let mut index = None;
        if let Some((draft, texts, weighting)) = draft {
            let kept;
            (predictor, kept) = drop_unused(predictor, attributes, weighting);
            attributes = kept.as_ref().map_or(attributes, Vec::len);
            index = Some(draft.finish(kept.as_deref(), texts, job)?);
        }
        let parameters = match &predictor {
            Predictor::Linear(weights) => weights.values().iter().filter(|&&value| value != 0.0).count(),
            Predictor::Rules(rules) => rules.questions().len() + 1,
        };
        let extraction = index.as_ref().map(|index| (index.template, index.weighting));
        let options = options.clone();
        let description = Description {
            labels,
            options,
            strength,
            extraction,
            attributes,
            instances,
            parameters,
            link,
            notes,
        };
        Ok(Trained { classifier: Self { description, index, predictor }, trace })
    }
}

struct Learned {
    predictor: Predictor,
    link: Link,
    strength: Option<f64>,
    trace: Vec<Iteration>,
}

impl Learned {
    fn from_maxent(
        Solution { weights, strength, trace, converged }: Solution,
        link: Link,
        job: &Job,
    ) -> Self {
        if !converged {
            job.warn(format!(
                "training reached its limit of iterations before it converged; raise {}",
                option("max_iterations")
            ));
        }
        Self { predictor: Predictor::Linear(weights), link, strength, trace }
    }
}

fn learn_single_label(problem: Problem, options: &ClassifierOptions, job: &Job) -> Result<Learned> {
    let plain = |predictor, link| Learned { predictor, link, strength: None, trace: Vec::new() };
    Ok(match (&options.learning, options.groups) {
        (Method::Maxent(options), None) => {
            Learned::from_maxent(maxent::train(problem, options, job)?, Link::Softmax, job)
        }
        (Method::Maxent(options), Some(count)) => {
            let groups = maxent::balanced_groups(problem, count);
            Learned::from_maxent(
                maxent::train_factored(problem, &groups, options, job)?,
                Link::Factored(groups),
                job,
            )
        }
        (_, Some(_)) => {
            return Err(Error::Option(format!(
                "only maxent can factor its labels through {}",
                option("groups")
            )));
        }
        (Method::Perceptron(options), None) => {
            plain(Predictor::Linear(train_perceptron(problem, options, job)?), Link::Highest)
        }
        (Method::DecisionList(options), None) => {
            let without_bias = Problem { hidden: Some(problem.data.rows.width() - 1), ..problem };
            plain(Predictor::Rules(learn(without_bias, options, job)?), Link::Rules)
        }
    })
}

/// Drops the attributes that the predictor does not use. Also returns the old numbers of those that are
/// kept, or nothing if the predictor needs all.
fn drop_unused(
    predictor: Predictor,
    attributes: usize,
    weighting: Weighting,
) -> (Predictor, Option<Vec<u32>>) {
    match predictor {
        Predictor::Rules(rules) => {
            let kept = rules.questions().to_vec();
            (Predictor::Rules(rules.renumbered()), Some(kept))
        }
        // Under tf-idf, a feature with no weight still counts towards a text's length.
        Predictor::Linear(weights) if weighting != Weighting::Tfidf => {
            let kept: Vec<u32> = (0..attributes as u32)
                .filter(|&attribute| weights.row(attribute as usize).next().is_some())
                .collect();
            let rows = kept
                .iter()
                .map(|&attribute| attribute as usize)
                .chain([attributes])
                .map(|attribute| weights.row(attribute));
            (Predictor::Linear(Weights::from_rows(weights.outputs(), rows)), Some(kept))
        }
        linear @ Predictor::Linear(_) => (linear, None),
    }
}
