//! From dated rows to a model. Adding to a model starts again from its texts, so the result is the same.

use std::sync::Arc;

use super::archive::Archive;
use super::read::TextReader;
use super::{Description, MAX_WINDOW, PreparedTexts, StopWords, Trends, TrendsOptions, split, stop_words};
use crate::base::error::{option, within};
use crate::base::ragged::Rows;
use crate::base::runtime::Job;
use crate::base::store::{Contents, ModelFile};
use crate::tasks::segment::Segmenter;
use crate::text::calendar::date_of;
use crate::text::{Dated, Tokenize, WordId, is_unspaced};
use crate::{Error, Result};

/// The bytes of text that are split at once. The first batches are smaller, since all their words are new.
const MIN_BATCH_BYTES: usize = 128 << 10;
const MAX_BATCH_BYTES: usize = 8 << 20;

/// Splits the texts of a growing list of rows as they come, and then builds the model.
pub struct Trainer {
    options: TrendsOptions,
    segmenter: Option<Arc<Segmenter>>,
    reader: TextReader,
    /// The bytes of the rows' texts that have been read.
    bytes_read: usize,
    /// The rows that an earlier model left out as duplicates.
    earlier_duplicates: usize,
    /// The rows that an earlier model left out because they have no word.
    earlier_without_words: usize,
}

impl Trainer {
    /// If there is a `segmenter`, it finds the words.
    pub fn new(mut options: TrendsOptions, segmenter: Option<Arc<Segmenter>>) -> Result<Self> {
        within("window", options.window, 1, MAX_WINDOW)?;
        if segmenter.is_some() && options.text.tokenize != Tokenize::Words {
            return Err(Error::Option(format!(
                "a segmenter finds the words itself; leave out {}",
                option("tokenize")
            )));
        }
        if let StopWords::Listed(words) = &mut options.stop_words {
            words.sort_unstable();
            words.dedup();
        }
        Ok(Self {
            reader: TextReader::new(options.text),
            options,
            segmenter,
            bytes_read: 0,
            earlier_duplicates: 0,
            earlier_without_words: 0,
        })
    }

    /// A trainer with the options of `model`, and the model's rows, to which more can be added.
    pub fn resume(model: &Trends) -> Result<(Self, Dated)> {
        let Description { options, duplicates, without_words, .. } = &model.description;
        let trainer = Self {
            earlier_duplicates: duplicates.saturating_sub(model.archive.copies()),
            earlier_without_words: *without_words,
            ..Self::new(options.clone(), model.segmenter.clone())?
        };
        Ok((trainer, Dated::known(model.archive.rows())))
    }

    /// Splits the rows that are new since the last call.
    pub fn read(&mut self, dated: &Dated, job: &Job) -> Result<()> {
        while let Some(rest) = dated.texts().get(self.bytes_read..).filter(|rest| !rest.is_empty()) {
            let min_bytes = self.bytes_read.clamp(MIN_BATCH_BYTES, MAX_BATCH_BYTES).min(rest.len() - 1);
            let end = memchr::memchr(b'\n', &rest.as_bytes()[min_bytes..])
                .map_or(rest.len(), |end| min_bytes + end + 1);
            self.reader.read(&rest[..end], self.segmenter.as_deref(), job)?;
            self.bytes_read += end;
        }
        Ok(())
    }

    /// The rows of a part of one file and their words, for another trainer to [`Self::absorb`].
    pub fn to_bytes(&mut self, dated: &Dated, job: &Job) -> Result<Vec<u8>> {
        self.read(dated, job)?;
        let piece = self.reader.joined();
        let ids = Rows::new(piece.words)?;
        let mut contents = Contents::message();
        dated.write(&mut contents);
        self.reader.words.write(&mut contents);
        ids.write("ids", &mut contents);
        contents.add("hashes", &piece.hashes);
        contents.to_bytes(job)
    }

    /// Adds rows that were split elsewhere to the current file of `dated`.
    pub fn absorb(&mut self, dated: &mut Dated, bytes: &[u8], job: &Job) -> Result<()> {
        self.read(dated, job)?;
        let message = ModelFile::from_bytes(bytes, job)?;
        dated.absorb(&message)?;
        self.bytes_read = dated.texts().len();
        self.reader.absorb(&message, job)
    }

    /// Builds the model on this machine.
    pub fn finish(self, dated: Dated, job: &Job) -> Result<Trends> {
        self.prepare(dated, job)?.count(job)
    }

    /// Does all but the counting.
    pub fn prepare(mut self, dated: Dated, job: &Job) -> Result<PreparedTexts> {
        self.read(&dated, job)?;
        job.begin("sorting", 0);
        dated.warn_of_outliers(job);
        let Self { options, segmenter, reader, earlier_duplicates, earlier_without_words, .. } = self;
        let (archive, frequencies, without_words) = Archive::new(&dated, &reader, &options, job)?;
        let duplicates = dated.days().len() - without_words - archive.size();
        drop((dated, reader));
        let mut listed = Vec::new();
        if let StopWords::Listed(words) = &options.stop_words {
            for word in words {
                // A segmenter may cut a word on its own that it keeps whole in a sentence.
                let parts = split(word, options.text, None);
                listed.extend(if segmenter.is_some() { vec![parts.concat()] } else { parts });
            }
        }
        let paired = stop_words::paired(&archive, &frequencies, &options.stop_words, &listed);
        if without_words > 0 {
            job.warn(format!("{without_words} row(s) have no word, and are left out"));
        }
        warn_of_shortcomings(
            &archive,
            &frequencies,
            segmenter.is_none() && options.text.tokenize == Tokenize::Words,
            job,
        );
        let description = Description {
            options,
            texts: archive.size(),
            duplicates: duplicates.saturating_add(earlier_duplicates),
            without_words: without_words.saturating_add(earlier_without_words),
            training_words: frequencies.iter().sum(),
            vocabulary: archive.vocabulary.size(),
            periods: archive.periods(),
            first_period: date_of(archive.start(0)).to_string(),
            last_period: date_of(archive.start(archive.periods() - 1)).to_string(),
            pairs: 0,
            segmented: segmenter.is_some(),
            parameters: 0,
        };
        Ok(PreparedTexts { description, archive, paired, frequencies, segmenter })
    }
}

fn warn_of_shortcomings(archive: &Archive, frequencies: &[u64], by_rule: bool, job: &Job) {
    if archive.periods() == 1 {
        job.warn(format!(
            "all the texts are of one {}, so nothing can be compared, and its strongest pairs are listed, new or not",
            archive.period.name()
        ));
    }
    let unspaced = |&(id, _): &(WordId, &u64)| archive.vocabulary.word(id).starts_with(is_unspaced);
    if by_rule
        && 2 * (0..).zip(frequencies).take(10_000).filter(unspaced).map(|(_, count)| count).sum::<u64>()
            > frequencies.iter().sum()
    {
        job.warn(format!(
            "the text is written without spaces, so each character counts as a word; pass {}",
            option("segmenter")
        ));
    }
}
