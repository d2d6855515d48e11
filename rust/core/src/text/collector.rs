//! Gathers a text block by block, and then chooses its vocabulary.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::preprocess::Preprocessing;
use super::{Block, Corpus, Interner, Lexicon, MARKERS, TextOptions, Vocabulary, WordId};
use crate::base::error::option;
use crate::base::runtime::Job;
use crate::{Error, Result};

/// Which words and sentences a model is trained on.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct WordOptions {
    /// Rarer words become `<unk>`.
    pub min_count: u64,
    /// Keeps only this many words, the most frequent.
    pub vocab_size: Option<usize>,
    /// Whether a blank line is a sentence.
    pub keep_empty: bool,
    /// How lines are split.
    #[serde(flatten)]
    pub text: TextOptions,
}

impl From<TextOptions> for WordOptions {
    /// Every word, and no blank line.
    fn from(text: TextOptions) -> Self {
        Self { min_count: 1, vocab_size: None, keep_empty: false, text }
    }
}

/// Turns a text into word ids as it is read, and then chooses the vocabulary.
///
/// ```
/// use corpuscle_core::base::runtime::Job;
/// use corpuscle_core::text::{Block, Collector, TextOptions, UNKNOWN, WordOptions};
///
/// let job = Job::default();
/// let mut collector = Collector::new(WordOptions { min_count: 2, ..TextOptions::default().into() }, None)?;
/// collector.read(&Block::new("to be or not to be\n"), &job)?;
/// let (lexicon, corpus) = collector.finish(&job)?;
/// assert_eq!(corpus.words(), 6);
/// assert_eq!(lexicon.id("not"), UNKNOWN);
/// # Ok::<(), corpuscle_core::Error>(())
/// ```
pub struct Collector {
    /// The options that it was made with.
    pub options: WordOptions,
    /// What is done to the text before it is split; at first, nothing.
    pub preprocessing: Arc<Preprocessing>,
    pub(crate) words: Interner,
    /// With a fixed vocabulary, its words have the ids below this.
    fixed: Option<usize>,
    pub(crate) corpus: Corpus,
}

/// The error for a training text without words.
pub(crate) fn no_text() -> Error {
    Error::Input("there is no text to train on: no line has a word".into())
}

impl Collector {
    /// With `vocabulary`, the model has exactly those words, and any other is `<unk>`.
    pub fn new(options: WordOptions, vocabulary: Option<&[&str]>) -> Result<Self> {
        if vocabulary.is_some() && options.vocab_size.is_some() {
            return Err(Error::Option(format!(
                "give {} or {}, not both",
                option("vocab"),
                option("vocab_size")
            )));
        }
        let mut words = Interner::default();
        for word in vocabulary.unwrap_or_default() {
            words.intern_written(word.as_bytes(), options.text)?;
        }
        let fixed = vocabulary.map(|_| words.size());
        Ok(Self { options, preprocessing: Arc::default(), words, fixed, corpus: Corpus::default() })
    }

    /// Whether the words were given beforehand.
    pub fn is_fixed(&self) -> bool {
        self.fixed.is_some()
    }

    /// Adds sentences.
    pub fn read(&mut self, block: &Block, job: &Job) -> Result<()> {
        let WordOptions { text, keep_empty, .. } = self.options;
        self.corpus.read(block, text, &self.preprocessing, keep_empty, &mut self.words, job)
    }

    /// Fails unless there is something to train on.
    pub(crate) fn check_text(&self) -> Result<()> {
        if self.corpus.words() == 0 { Err(no_text()) } else { Ok(()) }
    }

    /// The vocabulary, by falling frequency, and the text in its ids.
    pub fn finish(mut self, job: &Job) -> Result<(Lexicon, Corpus)> {
        self.check_text()?;
        let (vocabulary, new_ids) = self.choose_words(&self.corpus.frequencies(self.words.size(), job)?);
        self.corpus.renumber(&new_ids, job)?;
        Ok((Lexicon::new(self.options.text, vocabulary).after(self.preprocessing), self.corpus))
    }

    /// The text in the ids of a model's vocabulary, as for a development text.
    pub fn finish_as(self, vocabulary: &Vocabulary, job: &Job) -> Result<Corpus> {
        if self.corpus.words() == 0 {
            return Err(Error::Input("the development text is empty: no line has a word".into()));
        }
        self.into_ids_of(vocabulary, job)
    }

    /// As [`Self::finish_as`], for a text that may be empty.
    pub(crate) fn into_ids_of(mut self, vocabulary: &Vocabulary, job: &Job) -> Result<Corpus> {
        let known = |id: WordId| vocabulary.id(&String::from_utf8_lossy(self.words.word(id)));
        let new_id = |id: WordId| if (id as usize) < MARKERS.len() { id } else { known(id) };
        let new_ids: Vec<WordId> = (0..self.words.size() as WordId).map(new_id).collect();
        self.corpus.renumber(&new_ids, job)?;
        Ok(self.corpus)
    }

    /// The vocabulary, by falling frequency, and the new id of every word.
    pub(crate) fn choose_words(&mut self, frequencies: &[u64]) -> (Vocabulary, Vec<WordId>) {
        let words = std::mem::take(&mut self.words);
        words.finish(&self.kept_words(&words, frequencies))
    }

    /// Those of `words` that the options keep, by falling frequency. Any fixed words must come first.
    pub(crate) fn kept_words(&self, words: &Interner, frequencies: &[u64]) -> Vec<WordId> {
        let frequency = |id: WordId| frequencies[id as usize];
        let mut kept = words.ranked(frequency);
        match (self.fixed, self.options.min_count) {
            (Some(fixed), _) => kept.retain(|&id| (id as usize) < fixed),
            (None, 1) => {}
            (None, min_count) => kept.retain(|&id| frequency(id) >= min_count),
        }
        kept.truncate(self.options.vocab_size.unwrap_or(usize::MAX));
        kept
    }
}
