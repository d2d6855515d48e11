//! Taggers: a CRF whose features come from a template over columns, or are given.

mod columns;
mod forms;
mod run;
mod sentence;
mod template;
mod train;
mod write;

use serde::{Deserialize, Serialize};

pub(crate) use columns::Paragraph;
pub use columns::{Fields, Format};
pub use run::{Answer, Labeller, Question};
pub use sentence::{Allowed, Sequences};
pub use train::{Features, TaggerTrainer};
pub use write::Report;

use crate::base::store::{Contents, ModelFile, Stored};
use crate::learn::crf::{CrfOptions, LabelId, Model, Scheme};
use crate::text::TokenizerVersion;
use crate::{Error, Result};
use template::Template;

#[derive(Serialize, Deserialize)]
struct Description {
    options: CrfOptions,
    /// None if the features were given.
    template: Option<String>,
    /// Whether the template is that of the release that trained it.
    built_in: bool,
    /// The columns that the template may use.
    columns: usize,
    /// How the training file was laid out, if there was one.
    fields: Option<Fields>,
    scheme: Scheme,
    training_sentences: usize,
    training_tokens: usize,
    /// Those among them that may have several labels.
    partial_tokens: usize,
    iterations: usize,
    /// None unless L-BFGS trained it.
    objective: Option<f64>,
    parameters: u64,
    /// Which spaces part the words of a plain line.
    #[serde(default = "TokenizerVersion::first", skip_serializing_if = "TokenizerVersion::is_first")]
    tokenizer_version: TokenizerVersion,
}

/// Labels sequences of tokens.
pub struct Tagger {
    model: Model,
    template: Option<Template>,
    description: Description,
}

impl Tagger {
    /// The `kind` of its model files.
    pub const KIND: &str = "crf";

    /// Opens the model of `file`.
    pub fn read(file: &ModelFile) -> Result<Self> {
        let description: Description = file.description_of(Self::KIND)?;
        let template = description
            .template
            .as_ref()
            .map(|text| Template::parse(text, "its template", description.columns));
        Ok(Self {
            model: Model::read(&file.part("weights")?)?,
            template: template.transpose().map_err(Error::damaged)?,
            description,
        })
    }

    /// The labels and the weights.
    pub fn model(&self) -> &Model {
        &self.model
    }

    /// The columns of a token; none if tokens are given as features.
    pub fn columns(&self) -> Option<usize> {
        self.template.as_ref().map(|_| self.description.columns)
    }

    /// Shows `visit` each label and weight of a feature, and a way to the feature's name.
    pub fn each_weight(&self, mut visit: impl FnMut(LabelId, f32, &dyn Fn() -> String)) {
        let labels = self.model.labels().len();
        self.model.each_attribute(|own| {
            for (&cell, &weight) in own.cells.iter().zip(own.weights) {
                let name = || {
                    self.template
                        .as_ref()
                        .map_or_else(|| own.parts.concat(), |template| template.name(own, cell / labels))
                };
                visit((cell % labels) as LabelId, weight, &name);
            }
        });
    }

    /// For each label, the `count` features that speak for it most, with their weights.
    pub fn top_features(&self, count: usize) -> Vec<Vec<(String, f32)>> {
        let mut tops = vec![(0.0, Vec::<(String, f32)>::new()); self.model.labels().len()];
        let trim = |top: &mut Vec<(String, f32)>| {
            top.sort_by(|a, b| b.1.total_cmp(&a.1));
            top.truncate(count);
            top.last().map_or(0.0, |last| last.1)
        };
        self.each_weight(|label, weight, name| {
            let (least, top) = &mut tops[label as usize];
            top.extend((weight > *least).then(|| (name(), weight)));
            if top.len() / 2 > count {
                *least = trim(top);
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
        contents
    }
}
