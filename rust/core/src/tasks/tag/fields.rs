//! Which format a tagger's file has, and what its columns and its labels mean.

use std::borrow::Cow;

use serde::{Deserialize, Serialize};

use super::sequences::add_given_feature;
use super::template::Template;
use crate::formats::columns::{self, Layout, Sentence};
use crate::formats::{conllu, crfsuite};
use crate::learn::crf::FeatureSink;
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
    /// A token a line, with its label and then its features; see [`crfsuite::data`].
    Crfsuite,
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
    /// Fails if a column does not exist, or if the `template` of a model does not fit these fields. A model
    /// without a template reads features, and one with a template the number of columns that it was made for.
    pub(super) fn check(&self, template: Option<&Template>) -> Result<()> {
        if self.inputs.iter().chain(&self.label).any(|&column| column >= self.width) {
            return Err(Error::Option(format!("a column is beyond the {} of the file", self.width)));
        }
        let cause = match (template, self.format) {
            (None, Format::Crfsuite) => return Ok(()),
            (None, _) => "the model takes features, so it reads only files in CRFsuite's format".into(),
            (Some(_), Format::Crfsuite) => {
                "the file has features in CRFsuite's format, but a template needs columns".into()
            }
            (Some(template), _) if template.columns == self.inputs.len() => return Ok(()),
            (Some(template), _) => {
                format!(
                    "the model takes {} column(s) for each token, not {}",
                    template.columns,
                    self.inputs.len()
                )
            }
        };
        Err(Error::Input(cause))
    }

    /// The label that a cell of the label column spells.
    pub(super) fn label_in<'a>(&self, cell: &'a str) -> Cow<'a, str> {
        if self.format == Format::Crfsuite { crfsuite::data::unescape(cell) } else { cell.into() }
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
            Format::Crfsuite => crfsuite::data::read(self.label.is_some(), text, sentence),
        }
    }
}

/// Adds the features of a well-formed sentence to `sink`: those of the `template`, or without one those that
/// its lines list. `hashes` is scratch memory.
#[inline]
pub(super) fn extract(
    template: Option<&Template>,
    sentence: &Sentence,
    hashes: &mut Vec<u64>,
    sink: &mut impl FeatureSink,
) {
    if let Some(template) = template {
        return template.extract(&sentence.cells, sentence.len(), hashes, sink);
    }
    for (position, line) in sentence.lines.iter().enumerate() {
        crfsuite::data::attributes(line)
            .for_each(|(name, value)| add_given_feature(&name, value, position, sink));
    }
}
