//! Word segmentation, for text that is written without spaces.
//!
//! `characters` labels units with a CRF, and `words` searches a lattice. `cotrain` lets the two teach each
//! other on raw text, and `natural` learns from the boundaries that punctuation and `markup` give away.

mod characters;
mod cotrain;
mod course;
mod features;
mod folded;
mod lexicon;
mod matcher;
mod natural;
mod options;
mod run;
mod strings;
#[cfg(test)]
mod tests;
mod train;
mod units;
mod user;
mod words;

use std::collections::BTreeSet;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

pub use options::{Adapt, Method, PartialMethod, SegmenterOptions, UnlabelledMethod};
pub use run::{Splitter, push_spaced};
pub use train::{SegmenterTrainer, Text, gold_words};

use crate::base::store::{Array, Contents, ModelFile, Stored};
use crate::{Error, Result};
use characters::Characters;
use run::Engine;
use user::UserWords;
use words::Words;

#[derive(Clone, Serialize, Deserialize)]
struct Description {
    options: SegmenterOptions,
    training_sentences: usize,
    training_words: usize,
    unlabelled_sentences: usize,
    /// Those that were kept.
    partial_sentences: usize,
    dictionary_words: usize,
    /// The share of the adapted CRF, if two are mixed.
    adapted_share: Option<f32>,
    parameters: u64,
}

/// Cuts text into words.
pub struct Segmenter {
    engine: Arc<dyn Engine>,
    /// The words of the training text, and the user's words that are kept whole. Each ends a line.
    known: Array<u8>,
    listed: Array<u8>,
    user: Option<UserWords>,
    description: Description,
}

fn lines(bytes: &[u8]) -> impl Iterator<Item = &str> {
    std::str::from_utf8(bytes).unwrap_or_default().split_terminator('\n')
}

/// Each word once, in order, as [`lines`] reads them.
fn joined<'a>(words: impl Iterator<Item = &'a str>) -> Array<u8> {
    let text: String = words.collect::<BTreeSet<_>>().into_iter().flat_map(|word| [word, "\n"]).collect();
    text.into_bytes().into()
}

impl Segmenter {
    /// The `kind` of its model files.
    pub const KIND: &str = "segmenter";

    fn new(engine: Arc<dyn Engine>, known: Array<u8>, listed: Array<u8>, description: Description) -> Self {
        let user =
            (!listed.is_empty()).then(|| UserWords::new(lines(&listed), description.options.keep_whole));
        Self { engine, known, listed, user, description }
    }

    /// Opens the model of `file`.
    pub fn read(file: &ModelFile) -> Result<Self> {
        let description: Description = file.description_of(Self::KIND)?;
        if description.adapted_share.is_some_and(|share| !(0.0..=1.0).contains(&share)) {
            return Err(Error::damaged("a share is out of range"));
        }
        let engine: Arc<dyn Engine> = match description.options.method {
            Method::Crf => Arc::new(Characters::read(file, description.adapted_share)?),
            Method::Word => Arc::new(Words::read(file)?),
        };
        Ok(Self::new(engine, file.array("known")?, file.array("listed")?, description))
    }

    /// The words of the segmented text that it was trained on.
    pub fn vocabulary(&self) -> impl Iterator<Item = &str> {
        lines(&self.known)
    }

    /// The same model, which also keeps these words whole.
    #[must_use]
    pub fn with_words(&self, words: &[&str]) -> Self {
        let (listed, mut description) =
            (joined(lines(&self.listed).chain(words.iter().copied())), self.description.clone());
        description.dictionary_words += lines(&listed).count().saturating_sub(lines(&self.listed).count());
        Self::new(Arc::clone(&self.engine), self.known.clone(), listed, description)
    }
}

impl Stored for Segmenter {
    fn contents(&self) -> Contents<'_> {
        let mut contents = Contents::new(Self::KIND, &self.description);
        contents.add("known", &self.known);
        contents.add("listed", &self.listed);
        self.engine.write(&mut contents);
        contents
    }
}
