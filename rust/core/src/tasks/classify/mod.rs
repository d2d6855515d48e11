//! Classifiers of texts and of matrix rows, fastText's classifiers, and the confusable-word checker.
//!
//! The methods are those of [`crate::learn::maxent`] (Goodman 2002; Goodman 2004) and [`crate::learn::rules`].

mod confusables;
mod contexts;
mod examples;
mod fasttext;
mod instances;
mod predict;
mod train;

use serde::{Deserialize, Serialize};
use serde_json::Value;

pub use confusables::{Confusables, SetEvaluation};
pub use examples::{ConfusablesTrainer, Examples};
pub use fasttext::{FastText, Prediction, RankRequest, Rankings};
pub use predict::{Contribution, Explanation, Input, Rule};
pub use train::{ClassifierOptions, Metadata, Method, Targets, Trained};

use crate::base::store::{Contents, ModelFile, Stored};
use crate::learn::maxent::Weights;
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
}

/// What a model file says about a classifier.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Description {
    /// The labels, as the caller knows them.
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
            Method::Maxent(_) => !matches!(self.link, Link::Highest | Link::Rules),
            Method::DecisionList(_) => self.link == Link::Rules,
            Method::Perceptron(_) => self.link == Link::Highest,
        };
        let labels_fit =
            self.labels.iter().all(is_label) && (self.labels.len() > 1 || self.link == Link::Independent);
        self.notes.is_object() && notes_fit && link_fits && labels_fit
    }
}

#[derive(Clone)]
enum Predictor {
    /// The last attribute is the bias.
    Linear(Weights),
    Rules(RuleList),
}

/// A trained classifier.
///
/// ```
/// use corpuscle_core::base::runtime::Job;
/// use corpuscle_core::tasks::classify::{Classifier, ClassifierOptions, Input, Metadata, Targets};
///
/// let job = Job::default();
/// let texts = Input::Texts(&["a fine film", "fine acting", "a dull film", "dull acting"]);
/// let metadata = Metadata { labels: vec!["good".into(), "bad".into()], notes: serde_json::json!({}) };
/// let options = ClassifierOptions::default();
/// let trained = Classifier::train(texts, Targets::Single(&[0, 0, 1, 1]), &[1.0; 4], metadata, &options, &job)?;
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

    /// The options and sizes.
    pub fn description(&self) -> &Description {
        &self.description
    }

    /// The weights, unless the model is a list of rules. The last attribute is the bias.
    pub fn weights(&self) -> Option<&Weights> {
        if let Predictor::Linear(weights) = &self.predictor { Some(weights) } else { None }
    }

    /// What an attribute is called.
    pub fn name(&self, attribute: usize) -> String {
        match &self.index {
            _ if attribute == self.description.attributes => "<bias>".into(),
            Some(index) => index.name(attribute).into(),
            None => format!("x{attribute}"),
        }
    }

    fn write<'a>(&'a self, prefix: &str, contents: &mut Contents<'a>) {
        if let Some(index) = &self.index {
            index.write(prefix, contents);
        }
        match &self.predictor {
            Predictor::Linear(weights) => weights.write(prefix, contents),
            Predictor::Rules(rules) => rules.write(prefix, contents),
        }
    }

    /// Uses the arrays of `file` in place.
    pub fn read(file: &ModelFile) -> Result<Self> {
        Self::read_part("", file.description_of(Self::KIND)?, file)
    }

    fn read_part(prefix: &str, description: Description, file: &ModelFile) -> Result<Self> {
        if !description.is_consistent() {
            return Err(Error::damaged("its labels and options disagree"));
        }
        let labels = description.labels.len();
        let predictor = match &description.link {
            Link::Rules => Predictor::Rules(RuleList::read(prefix, labels, file)?),
            Link::Factored(groups)
                if groups.len() != labels || groups.iter().any(|&group| group as usize >= labels) =>
            {
                return Err(Error::damaged("its groups of labels"));
            }
            Link::Factored(groups) => {
                let count = groups.iter().max().map_or(0, |&last| last as usize + 1);
                Predictor::Linear(Weights::read(prefix, labels + count, file)?)
            }
            _ => Predictor::Linear(Weights::read(prefix, labels, file)?),
        };
        if let Predictor::Linear(weights) = &predictor
            && weights.attributes().checked_sub(1) != Some(description.attributes)
        {
            return Err(Error::damaged("its sizes disagree"));
        }
        let index = description
            .extraction
            .map(|(template, weighting)| FeatureIndex::read(prefix, template, weighting, file));
        Ok(Self { description, index: index.transpose()?, predictor })
    }
}

impl Stored for Classifier {
    fn contents(&self) -> Contents<'_> {
        let mut contents = Contents::new(Self::KIND, &self.description);
        self.write("", &mut contents);
        contents
    }
}
