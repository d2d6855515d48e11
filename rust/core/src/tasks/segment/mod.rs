//! Word segmentation, for text that is written without spaces (Yang and Vozila 2013, 2014).
//!
//! A line is first read as `units`. The model of `characters` labels each unit with a CRF, and the model of
//! `words` searches a lattice of known words. `cotrain` lets the two teach each other on raw text, and
//! `natural_annotation` learns from the boundaries that punctuation and markup give away.

mod characters;
mod consistency;
mod cotrain;
mod crf_trainer;
mod engine;
mod features;
mod lexicon;
mod matcher;
mod natural_annotation;
mod options;
mod score_tables;
mod splitter;
mod string_statistics;
#[cfg(test)]
mod tests;
mod train;
mod trust;
mod units;
mod user_dictionary;
mod words;

use std::collections::BTreeSet;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

pub use consistency::Consistency;
pub use options::{Adapt, Method, PartialMethod, SegmenterOptions, UnlabelledMethod};
pub use splitter::{Splitter, push_spaced};
pub use train::{SegmenterTrainer, TextRole, gold_words};

use crate::base::store::{Array, Contents, ModelFile, Stored};
use crate::{Error, Result};
use characters::CharacterModel;
use engine::Engine;
use user_dictionary::UserDictionary;
use words::WordModel;

/// The JSON description in the model file.
#[derive(Clone, Serialize, Deserialize)]
struct Description {
    options: SegmenterOptions,
    training_sentences: usize,
    training_words: usize,
    unlabelled_sentences: usize,
    /// The marked-up sentences that were selected for training.
    partial_sentences: usize,
    /// How they were used, where the options may leave that open.
    #[serde(default)]
    trust: Option<trust::Trust>,
    dictionary_words: usize,
    /// The share of the adapted CRF, if two are interpolated.
    adapted_share: Option<f32>,
    parameters: u64,
}

/// Cuts text into words.
///
/// ```
/// use corpuscle_core::base::runtime::Job;
/// use corpuscle_core::tasks::segment::{SegmenterOptions, SegmenterTrainer, TextRole};
/// use corpuscle_core::text::Block;
///
/// let job = Job::default();
/// let mut trainer = SegmenterTrainer::new(SegmenterOptions::default())?;
/// trainer.read(&Block::new(&"我们 喜欢 猫\n猫 喜欢 牛奶\n".repeat(20)), TextRole::Labelled, &job)?;
/// let segmenter = trainer.finish(&[], &job)?;
///
/// let line = "我们喜欢牛奶";
/// let words: Vec<_> = segmenter.splitter().split(line).iter().map(|word| &line[word.clone()]).collect();
/// assert_eq!(words, ["我们", "喜欢", "牛奶"]);
/// # Ok::<(), corpuscle_core::Error>(())
/// ```
pub struct Segmenter {
    engine: Arc<dyn Engine>,
    /// The words of the labelled text, packed by [`pack_words`].
    vocabulary: Array<u8>,
    /// The user's words that are kept whole, packed likewise.
    user_words: Array<u8>,
    /// Finds the `user_words` in a line, if there are any.
    user_dictionary: Option<UserDictionary>,
    description: Description,
}

/// The distinct `words`, sorted, with a line end after each.
fn pack_words<'a>(words: impl Iterator<Item = &'a str>) -> Array<u8> {
    let text: String = words.collect::<BTreeSet<_>>().into_iter().flat_map(|word| [word, "\n"]).collect();
    text.into_bytes().into()
}

/// The words of an array that has a line end after each. A damaged array has none.
fn unpack_words(bytes: &[u8]) -> impl Iterator<Item = &str> {
    std::str::from_utf8(bytes).unwrap_or_default().split_terminator('\n')
}

impl Segmenter {
    /// The `kind` of its model files.
    pub const KIND: &str = "segmenter";

    fn new(
        engine: Arc<dyn Engine>,
        vocabulary: Array<u8>,
        user_words: Array<u8>,
        description: Description,
    ) -> Self {
        let user_dictionary = (!user_words.is_empty())
            .then(|| UserDictionary::new(unpack_words(&user_words), description.options.keep_whole));
        Self { engine, vocabulary, user_words, user_dictionary, description }
    }

    /// Opens the model of `file`.
    pub fn read(file: &ModelFile) -> Result<Self> {
        let description: Description = file.description_of(Self::KIND)?;
        if description.adapted_share.is_some_and(|share| !(0.0..=1.0).contains(&share)) {
            return Err(Error::damaged("a share is out of range"));
        }
        let engine: Arc<dyn Engine> = match description.options.method {
            Method::Crf => Arc::new(CharacterModel::read(file, description.adapted_share)?),
            Method::Word => Arc::new(WordModel::read(file)?),
        };
        Ok(Self::new(engine, file.array("known")?, file.array("listed")?, description))
    }

    /// The words of the segmented text that it was trained on.
    pub fn vocabulary(&self) -> impl Iterator<Item = &str> {
        unpack_words(&self.vocabulary)
    }

    /// The same model, which also keeps these words whole.
    #[must_use]
    pub fn with_words(&self, words: &[&str]) -> Self {
        let user_words = pack_words(unpack_words(&self.user_words).chain(words.iter().copied()));
        let mut description = self.description.clone();
        description.dictionary_words +=
            unpack_words(&user_words).count().saturating_sub(unpack_words(&self.user_words).count());
        Self::new(Arc::clone(&self.engine), self.vocabulary.clone(), user_words, description)
    }
}

impl Stored for Segmenter {
    fn contents(&self) -> Contents<'_> {
        let mut contents = Contents::new(Self::KIND, &self.description);
        contents.add("known", &self.vocabulary);
        contents.add("listed", &self.user_words);
        self.engine.write(&mut contents);
        contents
    }
}
