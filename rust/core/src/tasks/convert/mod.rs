//! Kana-kanji conversion, the task of Gao, Goodman, Cao and Li (2002).
//!
//! A dictionary of readings spans a lattice over the input, and a path scores `p(words)` times each
//! `p(reading | word)`. A word that is not in the dictionary is spelled out of *units*: characters, each with
//! its part of the reading, such as 大/だい. Three language models score a path:
//!
//! - the *word model*, in which a rare or spelled word stands as its *shape*, the kind of its last character;
//! - the *spelling model*, of the units within one word;
//! - the *unit model*, of the units of running text, which knows what words have in common.
//!
//! `train.rs` reads the text with `sentences.rs`, cuts its words into units with `align.rs`, trains the
//! models, and has `entries.rs` build the `dictionary.rs`. `decode.rs` is the search.

mod align;
mod decode;
mod dictionary;
mod entries;
mod kana;
mod sentences;
mod train;

use std::sync::Arc;

use serde::{Deserialize, Serialize};

pub use decode::Candidate;
pub use sentences::split_pairs;
pub use train::{ConverterOptions, ConverterTrainer, ModelKind};

use crate::Result;
use crate::base::store::{Contents, ModelFile, Stored};
use crate::learn::language_model::LanguageModel;
use crate::tasks::lm::read_model;
use dictionary::Dictionary;

#[derive(Serialize, Deserialize)]
struct Description {
    /// The training options, unless the user supplied the word model.
    options: Option<ConverterOptions>,
    training_sentences: usize,
    training_words: usize,
    /// The number of distinct pairs of a word and a reading.
    dictionary: usize,
    parameters: u64,
}

/// Turns kana into text.
///
/// ```
/// use corpuscle_core::base::runtime::Job;
/// use corpuscle_core::tasks::convert::{ConverterOptions, ConverterTrainer};
/// use corpuscle_core::text::{Block, Lines};
///
/// let text = "橋_はし を_を 渡る_わたる\n箸_はし で_で 食べる_たべる\n".repeat(5);
/// let job = Job::default();
/// let mut trainer = ConverterTrainer::default();
/// trainer.read(&Block::new(&text));
/// let converter = trainer.finish(ConverterOptions::default(), None, &job)?;
///
/// let candidates = converter.convert(Lines::Listed(&["はしをわたる", "はしでたべる"]), 1, &job)?;
/// assert_eq!(candidates[0][0].text, "橋を渡る");
/// assert_eq!(candidates[1][0].text, "箸で食べる");
/// # Ok::<(), corpuscle_core::Error>(())
/// ```
pub struct Converter {
    dictionary: Dictionary,
    word_model: Arc<dyn LanguageModel>,
    unit_model: Arc<dyn LanguageModel>,
    spelling_model: Arc<dyn LanguageModel>,
    description: Description,
}

impl Converter {
    /// The `kind` of its model files.
    pub const KIND: &str = "converter";

    /// The language model of the words.
    pub fn word_model(&self) -> &Arc<dyn LanguageModel> {
        &self.word_model
    }

    /// Uses the arrays of `file` in place.
    pub fn read(file: &ModelFile) -> Result<Self> {
        Ok(Self {
            description: file.description_of(Self::KIND)?,
            dictionary: Dictionary::read(file)?,
            word_model: read_model(&file.part("words")?)?,
            unit_model: read_model(&file.part("units")?)?,
            spelling_model: read_model(&file.part("spelling")?)?,
        })
    }
}

impl Stored for Converter {
    fn contents(&self) -> Contents<'_> {
        let mut contents = Contents::new(Self::KIND, &self.description);
        self.dictionary.write(&mut contents);
        contents.add_part("words", self.word_model.contents());
        contents.add_part("units", self.unit_model.contents());
        contents.add_part("spelling", self.spelling_model.contents());
        contents
    }
}
