//! Training back-off n-gram models from text or from counts.

mod counts;
mod counts_file;
mod discount;
mod options;
pub mod sharded;
mod smooth;
#[cfg(test)]
mod tests;
mod text;

use std::sync::Arc;

use counts::CountedTrie;
use counts_file::CountsFile;
pub use options::{NgramOptions, Smoothing};
use text::TrainingText;

use super::preprocessing::check_pieces_fit;
use super::trie::{Source, TrieWithValues};
use super::{Ngram, NgramTrie, Storage, TrainingInfo, check_text_options};
use crate::base::ragged::Ragged;
use crate::base::runtime::Job;
use crate::text::preprocess::Preprocessing;
use crate::text::{Block, Collector, Lexicon, Vocabulary, WordOptions, as_text};
use crate::{Error, Result};

/// Takes text or counts block by block, and then gives the model.
///
/// ```
/// use corpuscle_core::tasks::lm::{NgramOptions, Trainer};
/// use corpuscle_core::{base::runtime::Job, text::Block};
///
/// let job = Job::default();
/// let mut trainer = Trainer::new(NgramOptions { order: 2, ..Default::default() }, None)?;
/// trainer.read_text(&Block::new("a cat\na dog\n"), &job)?;
/// assert_eq!(trainer.finish(&job)?.description().ngrams, [6, 5]);
/// # Ok::<(), corpuscle_core::Error>(())
/// ```
pub struct Trainer {
    options: NgramOptions,
    text: TrainingText,
    counts: Option<CountsFile>,
}

impl Ngram {
    /// A model of `sentences`, whose items are written as their `names`. It is for use inside another model, so
    /// it gives no warnings.
    pub fn of_items(sentences: &Ragged<u32>, names: &[String], order: usize, job: &Job) -> Result<Self> {
        let mut trainer = Trainer::new(NgramOptions { order, ..NgramOptions::default() }, None)?;
        as_text(sentences.lists(), names, |block| trainer.read_text(block, job))?;
        job.quietly(|| trainer.finish(job))
    }
}

impl Trainer {
    /// With `vocabulary`, the model has exactly those words, and any other is `<unk>`.
    pub fn new(options: NgramOptions, vocabulary: Option<&[&str]>) -> Result<Self> {
        options.validate()?;
        let NgramOptions { vocab_size, keep_empty, .. } = options;
        let words =
            WordOptions { min_count: options.min_count(0), vocab_size, keep_empty, text: options.text() };
        Ok(Self { options, text: TrainingText::new(Collector::new(words, vocabulary)?), counts: None })
    }

    /// Sets what is done to all text, from now on and whenever the model is used.
    pub fn preprocess(&mut self, steps: Arc<Preprocessing>) -> Result<()> {
        check_text_options(&steps, self.options.text())?;
        self.text.collector.preprocessing = steps;
        Ok(())
    }

    /// Adds sentences.
    pub fn read_text(&mut self, block: &Block, job: &Job) -> Result<()> {
        self.text.read(block, job)
    }

    /// Adds lines of a counts file: an n-gram, then its count.
    pub fn read_counts(&mut self, block: &Block, job: &Job) -> Result<()> {
        self.counts.get_or_insert_default().read(block, self.options.order, job)
    }

    /// Estimates the model, in the fast layout.
    pub fn finish(self, job: &Job) -> Result<Ngram> {
        self.estimate(job)?.lay_out(Storage::Fast, job)
    }

    /// Estimates the model.
    pub fn estimate(self, job: &Job) -> Result<NgramTrie> {
        let Self { mut options, text, counts: file } = self;
        let TrainingText { sentences, words, .. } = text;
        let fixed_vocabulary = text.collector.is_fixed();
        let preprocessing = text.collector.preprocessing.clone();
        let is_from_file = file.is_some();
        let (vocabulary, mut counts) = match file {
            Some(_) if sentences > 0 => {
                return Err(Error::Option("train on text or on counts, not both".into()));
            }
            Some(file) => count_from_file(file, text.collector, &mut options, job)?,
            None => count_text(text, options.order, job)?,
        };
        if fixed_vocabulary || is_from_file {
            check_pieces_fit(&preprocessing, &vocabulary)?;
        }
        counts.adjust(&options, is_from_file, job)?;
        let counts_of_counts = counts.counts_of_counts(job)?;
        let discountings = smooth::discountings(options.smoothing, &counts_of_counts);
        smooth::warn_of_fallbacks(&counts_of_counts, &discountings, job);
        let model = counts.smooth(&discountings, job)?.finish(job)?;
        let lexicon = Lexicon::new(options.text(), vocabulary).after(preprocessing);
        NgramTrie::new(
            lexicon,
            model,
            Some(TrainingInfo { options, fixed_vocabulary, sentences, words }),
            job,
        )
    }
}

fn count_text(text: TrainingText, order: usize, job: &Job) -> Result<(Vocabulary, CountedTrie)> {
    let (vocabulary, sentences) = text.finish(job)?;
    let mut counted = TrieWithValues::new(Source::Sentences(sentences), order, vocabulary.size(), job)?;
    for level in (0..order - 1).rev() {
        counts::add_extensions(&counted.trie, level, &mut counted.values, job)?;
    }
    Ok((vocabulary, CountedTrie::new(counted.trie, counted.values, None, job)?))
}

fn count_from_file(
    mut file: CountsFile,
    mut text: Collector,
    options: &mut NgramOptions,
    job: &Job,
) -> Result<(Vocabulary, CountedTrie)> {
    let summary = file.resolve(options.text(), &mut text.words, job)?;
    if summary.max_length < options.order {
        job.warn(format!("the counts end at order {0}, so the model has order {0}", summary.max_length));
        options.order = summary.max_length;
        options.min_count.truncate(summary.max_length);
    }
    let (vocabulary, new_ids) = text.choose_words(&summary.frequencies);
    file.entries.renumber(&new_ids, job)?;
    let (mut counted, links) = TrieWithValues::with_suffix_closure(
        file.entries,
        Source::Counts,
        options.order,
        vocabulary.size(),
        job,
    )?;
    let mut raised = 0;
    for level in (0..options.order - 1).rev() {
        raised += counts::add_extensions(&counted.trie, level, &mut counted.values, job)?;
        raised += counts::add_left_extensions(&links[level + 1], level, &mut counted.values, job)?;
    }
    if raised > 0 {
        job.warn(format!(
            "raised {raised} counts that were below the total of the longer n-grams that hold them"
        ));
    }
    Ok((vocabulary, CountedTrie::new(counted.trie, counted.values, Some(links), job)?))
}
