//! Training back-off n-gram models from text or from counts.

mod counts;
mod counts_file;
mod discount;
mod options;
mod smooth;

use counts_file::CountsFile;
pub use options::{Smoothing, TrainOptions};

use super::trie::{Built, Columns, Source};
use super::{Ngram, Recipe};
use crate::run::Job;
use crate::text::{Block, Corpus, Interner, Lexicon, Vocabulary, WordId};
use crate::{Error, Result};

/// Takes text or counts block by block, and then gives the model.
///
/// ```
/// use corpuscle_core::lm::{Trainer, TrainOptions};
/// use corpuscle_core::{run::Job, text::Block};
///
/// let job = Job::default();
/// let mut trainer = Trainer::new(TrainOptions { order: 2, ..Default::default() }, None)?;
/// trainer.read_text(&Block::new("a cat\na dog\n"), &job)?;
/// assert_eq!(trainer.finish(&job)?.description().ngrams, [6, 5]);
/// # Ok::<(), corpuscle_core::Error>(())
/// ```
pub struct Trainer {
    options: TrainOptions,
    words: Interner,
    /// With a fixed vocabulary, its words have the ids below this.
    fixed: Option<usize>,
    corpus: Corpus,
    counts: Option<CountsFile>,
}

impl Trainer {
    /// With `vocabulary`, the model has exactly those words, and any other is `<unk>`.
    pub fn new(options: TrainOptions, vocabulary: Option<&[&str]>) -> Result<Self> {
        options.validate()?;
        if vocabulary.is_some() && options.vocab_size.is_some() {
            return Err(Error::Option("give a vocabulary or a vocabulary size, not both".into()));
        }
        let mut words = Interner::default();
        for word in vocabulary.unwrap_or_default() {
            words.intern_written(word.as_bytes(), options.text())?;
        }
        let fixed = vocabulary.map(|_| words.size());
        Ok(Self { options, words, fixed, corpus: Corpus::default(), counts: None })
    }

    /// Adds sentences.
    pub fn read_text(&mut self, block: &Block, job: &Job) -> Result<()> {
        self.corpus.read(block, self.options.text(), self.options.keep_empty, &mut self.words, job)
    }

    /// Adds lines of a counts file: an n-gram, then its count.
    pub fn read_counts(&mut self, block: &Block, job: &Job) -> Result<()> {
        self.counts.get_or_insert_default().read(block, self.options.order, job)
    }

    /// Estimates the model.
    pub fn finish(mut self, job: &Job) -> Result<Ngram> {
        let (sentences, words) = (self.corpus.sentences, self.corpus.words());
        let (vocabulary, built, links) = match self.counts.take() {
            Some(_) if sentences > 0 => {
                return Err(Error::Option("train on text or on counts, not both".into()));
            }
            Some(file) => self.count_listed(file, job)?,
            None if words == 0 => {
                return Err(Error::Input("there is no text to train on: no line has a word".into()));
            }
            None => self.count_text(job)?,
        };
        let model = smooth::smooth(built.trie, built.first, links, &self.options, job)?;
        let lexicon = Lexicon { text: self.options.text(), vocabulary };
        let recipe =
            Recipe { options: self.options, fixed_vocabulary: self.fixed.is_some(), sentences, words };
        Ngram::new(lexicon, model, Some(recipe), job)
    }

    fn count_text(&mut self, job: &Job) -> Result<(Vocabulary, Built, Columns<u32>)> {
        let mut corpus = std::mem::take(&mut self.corpus);
        let (vocabulary, new_ids) = self.choose_words(&corpus.frequencies(self.words.size(), job)?);
        corpus.renumber(&new_ids, job)?;
        let mut built =
            Built::new(Source::Sentences(corpus.chunks), self.options.order, vocabulary.size(), job)?;
        for level in (0..self.options.order - 1).rev() {
            counts::add_extensions(&built.trie, level, &mut built.first, job)?;
        }
        let links = built.trie.links(job)?;
        Ok((vocabulary, built, links))
    }

    fn count_listed(&mut self, mut file: CountsFile, job: &Job) -> Result<(Vocabulary, Built, Columns<u32>)> {
        let summary = file.resolve(self.options.text(), &mut self.words, job)?;
        if summary.longest < self.options.order {
            job.warn(format!("the counts end at order {0}, so the model has order {0}", summary.longest));
            self.options.order = summary.longest;
            self.options.min_count.truncate(summary.longest);
        }
        let (vocabulary, new_ids) = self.choose_words(&summary.frequencies);
        file.entries.renumber(&new_ids, job)?;
        let order = self.options.order;
        let (mut built, links) = Built::closed(file.entries, Source::Counts, order, vocabulary.size(), job)?;
        let mut raised = 0;
        for level in (0..order - 1).rev() {
            raised += counts::add_extensions(&built.trie, level, &mut built.first, job)?;
            raised += counts::add_left_extensions(&links[level + 1], level, &mut built.first, job)?;
        }
        if raised > 0 {
            job.warn(format!(
                "raised {raised} counts that were below the total of the longer n-grams that hold them"
            ));
        }
        Ok((vocabulary, built, links))
    }

    /// The vocabulary, by falling frequency, and the new id of every word.
    fn choose_words(&mut self, frequencies: &[u64]) -> (Vocabulary, Vec<WordId>) {
        let words = std::mem::take(&mut self.words);
        let frequency = |id: WordId| frequencies[id as usize];
        let mut kept = words.ranked(frequency);
        match (self.fixed, self.options.min_count(0)) {
            (Some(fixed), _) => kept.retain(|&id| (id as usize) < fixed),
            (None, 1) => {}
            (None, least) => kept.retain(|&id| frequency(id) >= least),
        }
        kept.truncate(self.options.vocab_size.unwrap_or(usize::MAX));
        words.finish(&kept)
    }
}
