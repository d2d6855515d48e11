//! Sequence taggers: a CRF (Lafferty et al. 2001) that may learn from partial labels (Yang and Vozila 2014).
//! The features come from a template over the columns of the tokens, or from the caller.

mod annotations;
mod chunks;
mod crfsuite;
mod decode;
mod fields;
mod macros;
mod sequences;
mod template;
mod text;
mod train;
mod word_lists;
mod write;

use std::sync::OnceLock;

use serde::{Deserialize, Serialize};

pub use annotations::{AnnotatedText, Annotation};
pub use chunks::{ChunkLabel, chunks};
pub use decode::{DecodeOptions, Decoded, Labeller, TaggedSentence};
pub use fields::{Fields, Format};
pub use sequences::{AllowedLabels, Sequences};
pub use text::{Span, TaggedText};
pub use train::{FeatureSource, TaggerTrainer, TemplateText};
pub use word_lists::WordLists;
pub use write::OutputOptions;

use crate::base::store::{Contents, ModelFile, Stored, Tool};
use crate::learn::crf::{AttributeGroup, CrfOptions, LabelId, Model, Scheme};
use crate::text::TokenizerVersion;
use crate::text::running::{Affixes, KnownTokens};
use crate::{Error, Result};
use template::Template;
use word_lists::ListValues;

#[derive(Default, Serialize, Deserialize)]
struct Description {
    options: CrfOptions,
    /// The text of the template, or `None` if the caller gave the features.
    template: Option<String>,
    /// Whether the template is the built-in one of the release that trained the model.
    built_in: bool,
    /// The number of columns that the template may use.
    columns: usize,
    /// How the training file was laid out, if there was one.
    fields: Option<Fields>,
    scheme: Scheme,
    training_sentences: usize,
    training_tokens: usize,
    /// The number of training tokens that allow more than one label.
    partial_tokens: usize,
    iterations: usize,
    /// The final objective, if L-BFGS trained the model.
    objective: Option<f64>,
    parameters: u64,
    /// Decides which spaces separate the words of a plain line.
    #[serde(default = "TokenizerVersion::first", skip_serializing_if = "TokenizerVersion::is_first")]
    tokenizer_version: TokenizerVersion,
    /// Set if the weights come from a file of CRFsuite, which says nothing of how they were trained.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    crfsuite: Option<crfsuite::Imported>,
    /// Set if the model learned from spans alone, and so from text that it split itself.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    affixes: Option<Affixes>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    lists: Option<ListValues>,
}

/// Labels sequences of tokens.
///
/// ```
/// use corpuscle_core::base::runtime::Job;
/// use corpuscle_core::learn::crf::{CrfOptions, Role};
/// use corpuscle_core::tasks::tag::{FeatureSource, Labeller, Sequences, TaggerTrainer};
///
/// let mut sequences = Sequences::default();
/// sequences.push_words(["dogs", "bark"]);
/// let labels = [vec![vec!["NOUN".into()], vec!["VERB".into()]]];
/// let job = Job::default();
/// let features = FeatureSource::Template { columns: 1, custom: None };
/// let mut trainer = TaggerTrainer::new(CrfOptions::default(), features, None)?;
/// trainer.add(&sequences, &labels, &[Role::Train(1.0)], &job)?;
/// let (tagger, _) = trainer.finish(None, &job)?;
///
/// assert_eq!(tagger.model().labels(), ["NOUN", "VERB"]);
/// assert_eq!(Labeller::new(&tagger).label(["cats", "bark"].into_iter()), [0, 1]);
/// # Ok::<(), corpuscle_core::Error>(())
/// ```
pub struct Tagger {
    model: Model,
    template: Option<Template>,
    description: Description,
    /// Made when running text first needs it.
    known_tokens: OnceLock<KnownTokens>,
}

impl Tagger {
    /// The `kind` of its model files.
    pub const KIND: &str = "crf";

    /// Opens the model of `file`, which may be CRFsuite's.
    pub fn read(file: &ModelFile) -> Result<Self> {
        if let Some(bytes) = file.foreign(Tool::CrfSuite) {
            return Self::from_crfsuite(&bytes);
        }
        let description: Description = file.description_of(Self::KIND)?;
        let lists = WordLists::read(description.lists.clone().unwrap_or_default(), file)?;
        let template = description
            .template
            .as_ref()
            .map(|text| Template::parse(text, "its template", description.columns, lists));
        Ok(Self {
            model: Model::read(&file.part("weights")?)?,
            template: template.transpose().map_err(Error::damaged)?,
            description,
            known_tokens: OnceLock::new(),
        })
    }

    /// The labels and the weights.
    pub fn model(&self) -> &Model {
        &self.model
    }

    /// The number of columns of a token, or `None` if the caller gives the features.
    pub fn columns(&self) -> Option<usize> {
        self.template.as_ref().map(|_| self.description.columns)
    }

    /// The words that have a feature of their own.
    pub fn known_tokens(&self) -> &KnownTokens {
        self.known_tokens.get_or_init(|| {
            let groups = self.template.as_ref().map(Template::word_groups).unwrap_or_default();
            let mut words = Vec::new();
            self.model.each_attribute(|attribute| {
                words.extend(attribute.parts.first().filter(|_| groups.contains(&attribute.group)));
            });
            words.into_iter().collect()
        })
    }

    /// See [`KnownTokens::spelling`].
    #[inline]
    pub fn spelling<'a>(&'a self, written: &'a str, closes: bool) -> &'a str {
        if KnownTokens::may_respell(written) {
            self.known_tokens().spelling(written, closes)
        } else {
            written
        }
    }

    /// Calls `visit` for each weight of a feature, with the label, the weight and a function that gives the
    /// feature's name. That of a `B` line ends with the earlier label.
    pub fn each_weight(&self, mut visit: impl FnMut(LabelId, f32, &dyn Fn() -> String)) {
        let labels = self.model.labels().len();
        self.model.each_attribute(|attribute| {
            for (&cell, &weight) in attribute.cells.iter().zip(attribute.weights) {
                let row = cell / labels;
                let name = || match &self.template {
                    None => attribute.parts.concat(),
                    Some(template) if attribute.span == AttributeGroup::EDGE => {
                        format!("{} after {}", template.name(attribute, 0), self.model.labels()[row])
                    }
                    Some(template) => template.name(attribute, row),
                };
                visit((cell % labels) as LabelId, weight, &name);
            }
        });
    }

    /// For each label, the names and weights of the `count` features with the largest positive weights.
    pub fn top_features(&self, count: usize) -> Vec<Vec<(String, f32)>> {
        // Each label has the weight that a feature must exceed, and its best features so far.
        let mut tops = vec![(0.0, Vec::<(String, f32)>::new()); self.model.labels().len()];
        let trim = |top: &mut Vec<(String, f32)>| {
            top.sort_by(|(_, a), (_, b)| b.total_cmp(a));
            top.truncate(count);
            top.last().map_or(0.0, |&(_, weight)| weight)
        };
        self.each_weight(|label, weight, name| {
            let (min_weight, top) = &mut tops[label as usize];
            top.extend((weight > *min_weight).then(|| (name(), weight)));
            if top.len() / 2 > count {
                *min_weight = trim(top);
            }
        });
        tops.iter_mut().for_each(|(_, top)| _ = trim(top));
        tops.into_iter().map(|(_, top)| top).collect()
    }
}

impl Stored for Tagger {
    fn contents(&self) -> Contents<'_> {
        let mut contents = Contents::new(Self::KIND, &self.description);
        contents.add_part("weights", self.model.contents());
        self.template.iter().for_each(|template| template.lists.write(&mut contents));
        contents
    }
}
