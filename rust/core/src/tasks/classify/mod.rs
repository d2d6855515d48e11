//! Classifiers and regressors of texts and of matrix rows, fastText's classifiers, and the confusable-word checker.
//!
//! The methods are those of [`crate::learn::maxent`] (Goodman 2002; Goodman 2004) and [`crate::learn::rules`].

mod assemble;
mod confusables;
mod contexts;
mod examples;
mod explain;
mod fasttext;
mod held_out;
mod instances;
mod learner;
mod options;
mod predict;
mod predictor;
mod prune;
mod shrink;
mod train;

use serde::{Deserialize, Serialize};
use serde_json::Value;

pub use confusables::{Confusables, SetEvaluation};
pub use examples::{ConfusablesTrainer, Examples};
pub use explain::{Contribution, Explanation, Rule};
pub use fasttext::{FastText, Prediction, RankRequest, Rankings};
pub use options::{ClassifierOptions, Method, RegressionOptions};
pub use predict::Input;
pub use shrink::ShrinkingCost;
pub use train::{Metadata, Trained};

use predictor::Predictor;

use crate::base::store::{Contents, ModelFile, Stored};
use crate::learn::rules::RuleList;
use crate::text::features::{FeatureIndex, Template, Weighting};
use crate::{Error, Result};

/// The link function: how a model's scores become probabilities.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Link {
    /// Scores, normalised over the labels.
    Softmax,
    /// Scores for the labels and then for their groups. The list has each label's group.
    Factored(Vec<u32>),
    /// The log odds of each label, independently of the others.
    Independent,
    /// Scores, of which the highest wins.
    Highest,
    /// A list of rules.
    Rules,
    /// The one score is the answer, as in regression.
    Identity,
}

impl Link {
    /// The number of scores of a linear model with so many `labels`.
    fn outputs(&self, labels: usize) -> usize {
        match self {
            Self::Factored(groups) => labels + groups.iter().max().map_or(0, |&last| last as usize + 1),
            _ => labels,
        }
    }
}

/// What a model file says about a classifier.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Description {
    /// The labels, as the caller knows them. A regressor has one, the name of its score.
    pub labels: Vec<Value>,
    /// The options as they were given.
    pub options: ClassifierOptions,
    /// The prior's strength, as given or chosen.
    pub strength: Option<f64>,
    /// How texts become features; nothing for a model of matrix rows.
    #[serde(rename = "reading")]
    pub extraction: Option<(Template, Weighting)>,
    /// The number of features, without the bias.
    pub attributes: usize,
    /// The number of training instances.
    pub instances: usize,
    /// The number of weights that are not zero, or of rules.
    pub parameters: usize,
    /// See [`Link`].
    pub link: Link,
    /// For several labels, the probability from which each is given. Without any, that is one half.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub thresholds: Vec<f32>,
    /// What it cost to fit `max_size`, if the model was larger. A linear model is then packed.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub shrinking: Option<ShrinkingCost>,
    /// What the caller stores with the model: see `Notes`.
    pub notes: Value,
}

/// The names of a table's columns, the option `class_weight`, and a checker's count of each label.
#[derive(Deserialize)]
struct Notes {
    #[serde(default, rename = "columns")]
    _columns: Vec<String>,
    class_weight: Option<Value>,
    counts: Option<Vec<u64>>,
}

impl Description {
    /// Whether the labels, the notes, the method and the link agree with each other.
    fn is_consistent(&self) -> bool {
        let is_label = |label: &Value| label.is_string() || label.is_number() || label.is_boolean();
        let is_class_weight = |pair: &Value| {
            (is_label(&pair[0]) || pair[0].is_null()) && pair[1].is_number() && pair.get(2).is_none()
        };
        let notes_fit = Notes::deserialize(&self.notes).is_ok_and(|notes| {
            notes.counts.is_none_or(|counts| counts.len() == self.labels.len())
                && notes
                    .class_weight
                    .as_ref()
                    .and_then(Value::as_array)
                    .is_none_or(|pairs| pairs.iter().all(is_class_weight))
        });
        let link_fits = match self.options.learning {
            Method::Maxent(_) => !matches!(self.link, Link::Highest | Link::Rules | Link::Identity),
            Method::DecisionList(_) => self.link == Link::Rules,
            Method::Perceptron(_) => self.link == Link::Highest,
            Method::Regression(_) => self.link == Link::Identity,
        };
        let count = self.labels.len();
        let count_fits = match self.link {
            Link::Independent => count > 0 && [0, count].contains(&self.thresholds.len()),
            Link::Identity => count == 1,
            _ => count > 1,
        };
        self.notes.is_object() && notes_fit && link_fits && count_fits && self.labels.iter().all(is_label)
    }
}

/// A trained classifier or regressor.
///
/// ```
/// use corpuscle_core::base::runtime::Job;
/// use corpuscle_core::learn::maxent::Truth;
/// use corpuscle_core::tasks::classify::{Classifier, ClassifierOptions, Input, Metadata};
///
/// let job = Job::default();
/// let texts = Input::Texts(&["a fine film", "fine acting", "a dull film", "dull acting"]);
/// let metadata = Metadata { labels: vec!["good".into(), "bad".into()], notes: serde_json::json!({}) };
/// let options = ClassifierOptions::default();
/// let truth = Some(Truth::Label(vec![0, 0, 1, 1]));
/// let trained = Classifier::train(texts, truth, &[1.0; 4], metadata, &options, &job)?;
/// assert_eq!(trained.classifier.predict(Input::Texts(&["so dull", "so fine"]), &job)?, [1, 0]);
/// # Ok::<(), corpuscle_core::Error>(())
/// ```
#[derive(Clone)]
pub struct Classifier {
    description: Description,
    index: Option<FeatureIndex>,
    predictor: Predictor,
}

impl Classifier {
    /// The `kind` of its model files.
    pub const KIND: &str = "classifier";
    /// The `kind` of the files of regressors.
    pub const REGRESSOR_KIND: &str = "regressor";

    /// The options and sizes.
    pub fn description(&self) -> &Description {
        &self.description
    }

    /// The number of scores of a linear model: one for each label, and then for each group of labels.
    pub fn outputs(&self) -> usize {
        self.predictor.outputs()
    }

    /// Calls `take` with the attribute, the output and the value of each weight that is not zero. The last
    /// attribute is the bias.
    pub fn each_weight(&self, mut take: impl FnMut(usize, usize, f32)) {
        for attribute in 0..self.predictor.attributes() {
            self.predictor.each_weight(attribute, |output, weight| take(attribute, output, weight));
        }
    }

    /// What an attribute is called. A model that was made smaller has few names, and numbers the other features.
    pub fn name(&self, attribute: usize) -> String {
        match &self.index {
            _ if attribute == self.description.attributes => "<bias>".into(),
            Some(index) => {
                index.name(attribute).map_or_else(|| format!("<feature {attribute}>"), String::from)
            }
            None => format!("x{attribute}"),
        }
    }

    fn kind(&self) -> &'static str {
        if self.description.link == Link::Identity { Self::REGRESSOR_KIND } else { Self::KIND }
    }

    fn write<'a>(&'a self, prefix: &str, contents: &mut Contents<'a>) {
        if let Some(index) = &self.index {
            index.write(prefix, contents);
        }
        self.predictor.write(prefix, contents);
    }

    /// Uses the arrays of `file` in place.
    pub fn read(file: &ModelFile) -> Result<Self> {
        let kind = if file.kind() == Self::REGRESSOR_KIND { Self::REGRESSOR_KIND } else { Self::KIND };
        let model = Self::read_part("", file.description_of(kind)?, file)?;
        if model.kind() == kind { Ok(model) } else { Err(Error::damaged("its kind and its method disagree")) }
    }

    fn read_part(prefix: &str, description: Description, file: &ModelFile) -> Result<Self> {
        if !description.is_consistent() {
            return Err(Error::damaged("its labels and options disagree"));
        }
        let labels = description.labels.len();
        let is_packed = description.shrinking.is_some() && description.link != Link::Rules;
        let predictor = match &description.link {
            Link::Rules => Predictor::Rules(RuleList::read(prefix, labels, file)?),
            Link::Factored(groups)
                if groups.len() != labels || groups.iter().any(|&group| group as usize >= labels) =>
            {
                return Err(Error::damaged("its groups of labels"));
            }
            link => Predictor::read_linear(prefix, link.outputs(labels), is_packed, file)?,
        };
        if description.link != Link::Rules
            && predictor.attributes().checked_sub(1) != Some(description.attributes)
        {
            return Err(Error::damaged("its sizes disagree"));
        }
        let index =
            description.extraction.map(|extraction| FeatureIndex::read(prefix, extraction, is_packed, file));
        Ok(Self { description, index: index.transpose()?, predictor })
    }
}

impl Stored for Classifier {
    fn contents(&self) -> Contents<'_> {
        let mut contents = Contents::new(self.kind(), &self.description);
        self.write("", &mut contents);
        contents
    }
}
