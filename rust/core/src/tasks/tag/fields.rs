//! Which format a tagger's file has, and what its columns and its labels mean.

use serde::{Deserialize, Serialize};

use super::template::Template;
use crate::formats::columns::{self, Layout, Sentence};
use crate::formats::conllu;
use crate::text::{self, TokenizerVersion};
use crate::{Error, Result};

/// How a file writes its sentences.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Format {
    /// A token a line; see [`columns`].
    Columns,
    /// CoNLL-U; see [`conllu`].
    Conllu,
    /// A sentence a line, with white space between its words.
    Lines,
}

/// The format of a file, and which of its columns are used. Columns count from 0.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Fields {
    /// The format.
    pub format: Format,
    /// The number of columns in a line.
    pub width: usize,
    /// Whether a line that has tabs is split at the tabs alone.
    pub tabs: bool,
    /// The columns that a template sees, in the order in which the template numbers them.
    pub inputs: Vec<usize>,
    /// The column of the label, if there is one.
    pub label: Option<usize>,
    /// The label that stands for any label, such as `?`, if there is one.
    pub unknown: Option<String>,
    /// Whether `A|B` allows either label.
    pub alternatives: bool,
    /// The prefixes of the file's comments that could pass for tokens. A model does not store them.
    #[serde(default, skip_serializing)]
    pub comments: Vec<String>,
}

impl Fields {
    /// Returns the `template` of a model that can read these fields. Fails if a column does not exist, if the
    /// model has no template, or if the template takes another number of columns.
    pub(super) fn check<'t>(&self, template: Option<&'t Template>) -> Result<&'t Template> {
        if self.inputs.iter().chain(&self.label).any(|&column| column >= self.width) {
            return Err(Error::Option(format!("a column is beyond the {} of the file", self.width)));
        }
        match template {
            Some(template) if template.columns == self.inputs.len() => Ok(template),
            Some(template) => Err(Error::Input(format!(
                "the model takes {} column(s) for each token, not {}",
                template.columns,
                self.inputs.len()
            ))),
            None => Err(Error::Input(
                "the model was trained on features from Python, so it cannot read files".into(),
            )),
        }
    }

    /// The labels that a cell of the label column allows. No labels stand for all.
    pub(super) fn allowed_labels<'a>(
        &self,
        cell: &'a str,
    ) -> impl Iterator<Item = &'a str> + Clone + use<'a> {
        let max_labels = if self.unknown.as_deref() == Some(cell) {
            0
        } else if self.alternatives && cell.contains('|') && !cell.split('|').any(str::is_empty) {
            usize::MAX
        } else {
            1
        };
        cell.splitn(max_labels, '|')
    }

    /// Cuts `text` into runs of whole sentences, for parallel work.
    pub(super) fn pieces<'a>(&self, text: &'a str) -> Vec<&'a str> {
        if self.format == Format::Lines { text::pieces(text).collect() } else { columns::pieces(text) }
    }

    /// Moves the first sentence of `text` into `sentence`. Returns false if there is no more text.
    pub(super) fn read<'a>(
        &self,
        tokenizer: TokenizerVersion,
        text: &mut &'a str,
        sentence: &mut Sentence<'a>,
    ) -> bool {
        let layout = Layout { width: self.width, tabs: self.tabs, inputs: &self.inputs, label: self.label };
        match self.format {
            Format::Columns => layout.read(&self.comments, text, sentence),
            Format::Conllu => conllu::read(&layout, text, sentence),
            Format::Lines => layout.read_words(tokenizer, text, sentence),
        }
    }
}
