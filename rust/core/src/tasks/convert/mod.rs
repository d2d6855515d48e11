//! Kana-kanji conversion.
//!
//! A dictionary of readings spans a lattice over the input, and a path scores `p(words)` times each
//! `p(reading|word)`. A word that is not in the dictionary is spelled out of units: characters, each
//! with its piece of the reading. An n-gram model of the units of running text scores all paths too,
//! since it knows what words share with each other.

mod align;
mod decode;
mod dictionary;
mod entries;
mod kana;
mod pairs;
mod train;

use std::sync::Arc;

use serde::{Deserialize, Serialize};

pub use decode::Candidate;
pub use pairs::split_pairs;
pub use train::{ConverterOptions, ConverterTrainer, Kind};

use crate::Result;
use crate::base::store::{Contents, ModelFile, Stored};
use crate::tasks::lm::{LanguageModel, read_model};
use dictionary::Dictionary;

#[derive(Serialize, Deserialize)]
struct Description {
    /// None if the model of the words was given.
    options: Option<ConverterOptions>,
    training_sentences: usize,
    training_words: usize,
    /// The pairs of a word and a reading.
    dictionary: usize,
    parameters: u64,
}

/// Turns kana into text.
pub struct Converter {
    dictionary: Dictionary,
    words: Arc<dyn LanguageModel>,
    units: Arc<dyn LanguageModel>,
    spelling: Arc<dyn LanguageModel>,
    description: Description,
}

impl Converter {
    /// The `kind` of its model files.
    pub const KIND: &str = "converter";

    /// The model of the words.
    pub fn words(&self) -> &Arc<dyn LanguageModel> {
        &self.words
    }

    /// Uses the arrays of `file` in place.
    pub fn read(file: &ModelFile) -> Result<Self> {
        Ok(Self {
            description: file.description_of(Self::KIND)?,
            dictionary: Dictionary::read(file)?,
            words: read_model(&file.part("words")?)?,
            units: read_model(&file.part("units")?)?,
            spelling: read_model(&file.part("spelling")?)?,
        })
    }
}

impl Stored for Converter {
    fn contents(&self) -> Contents<'_> {
        let mut contents = Contents::new(Self::KIND, &self.description);
        self.dictionary.write(&mut contents);
        contents.add_part("words", self.words.contents());
        contents.add_part("units", self.units.contents());
        contents.add_part("spelling", self.spelling.contents());
        contents
    }
}
