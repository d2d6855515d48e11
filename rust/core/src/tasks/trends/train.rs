//! From dated rows to a model. Adding to a model starts again from its texts, so the result is the same.

use std::sync::Arc;

use super::archive::Archive;
use super::read::Reader;
use super::{Description, Gathered, MAX_WINDOW, StopWords, Trends, TrendsOptions, split, stop};
use crate::base::error::within;
use crate::base::ragged::Rows;
use crate::base::runtime::Job;
use crate::base::store::{Contents, ModelFile};
use crate::tasks::segment::Segmenter;
use crate::text::calendar::iso;
use crate::text::{Dated, Tokenize, WordId, is_unspaced};
use crate::{Error, Result};

/// The bytes of text that are split at once. The first few are fewer, since all their words are new.
const FIRST_STEP: usize = 128 << 10;
const STEP: usize = 8 << 20;

/// Follows a growing list of rows.
pub struct Trainer {
    options: TrendsOptions,
    segmenter: Option<Arc<Segmenter>>,
    reader: Reader,
    /// The bytes of the rows' texts that have been read.
    done: usize,
    /// The rows that an earlier model left out as duplicates, and as having no word.
    left_out: [usize; 2],
}

impl Trainer {
    /// With a `segmenter`, that finds the words.
    pub fn new(mut options: TrendsOptions, segmenter: Option<Arc<Segmenter>>) -> Result<Self> {
        within("window", options.window, 1, MAX_WINDOW)?;
        if segmenter.is_some() && options.text.tokenize != Tokenize::Words {
            return Err(Error::Option(
                "a segmenter finds the words itself; leave out the tokenize option".into(),
            ));
        }
        if let StopWords::Listed(words) = &mut options.stop_words {
            words.sort_unstable();
            words.dedup();
        }
        Ok(Self { reader: Reader::new(options.text), options, segmenter, done: 0, left_out: [0; 2] })
    }

    /// With the options of `model`, and the rows to add to.
    pub fn resume(model: &Trends) -> Result<(Self, Dated)> {
        let Description { options, duplicates, without_words, .. } = &model.description;
        let trainer = Self {
            left_out: [duplicates.saturating_sub(model.archive.copies()), *without_words],
            ..Self::new(options.clone(), model.segmenter.clone())?
        };
        Ok((trainer, Dated::known(model.archive.rows())))
    }

    /// Splits the rows that are new since the last call.
    pub fn read(&mut self, dated: &Dated, job: &Job) -> Result<()> {
        while let Some(rest) = dated.texts().get(self.done..).filter(|rest| !rest.is_empty()) {
            let least = self.done.clamp(FIRST_STEP, STEP).min(rest.len() - 1);
            let end =
                memchr::memchr(b'\n', &rest.as_bytes()[least..]).map_or(rest.len(), |end| least + end + 1);
            self.reader.read(&rest[..end], self.segmenter.as_deref(), job)?;
            self.done += end;
        }
        Ok(())
    }

    /// The rows of a part of one file and their words, for another trainer to [`Self::absorb`].
    pub fn to_bytes(&mut self, dated: &Dated, job: &Job) -> Result<Vec<u8>> {
        self.read(dated, job)?;
        let piece = self.reader.joined();
        let (ids, mut contents) = (Rows::new(piece.words)?, Contents::message());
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
        self.done = dated.texts().len();
        self.reader.absorb(&message, job)
    }

    /// Counts.
    pub fn finish(self, dated: Dated, job: &Job) -> Result<Trends> {
        self.gather(dated, job)?.count(job)
    }

    /// Does all but the counting.
    pub fn gather(mut self, dated: Dated, job: &Job) -> Result<Gathered> {
        self.read(&dated, job)?;
        job.begin("sorting", 0);
        dated.notice_strays(job);
        let Self { options, segmenter, reader, left_out, .. } = self;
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
        let paired = stop::paired(&archive, &frequencies, &options.stop_words, &listed);
        if without_words > 0 {
            job.warn(format!("{without_words} row(s) have no word, and are left out"));
        }
        notice_shortcomings(
            &archive,
            &frequencies,
            segmenter.is_none() && options.text.tokenize == Tokenize::Words,
            job,
        );
        let description = Description {
            options,
            texts: archive.size(),
            duplicates: duplicates.saturating_add(left_out[0]),
            without_words: without_words.saturating_add(left_out[1]),
            training_words: frequencies.iter().sum(),
            vocabulary: archive.vocabulary.size(),
            periods: archive.periods(),
            first_period: iso(archive.start(0)),
            last_period: iso(archive.start(archive.periods() - 1)),
            pairs: 0,
            segmented: segmenter.is_some(),
            parameters: 0,
        };
        Ok(Gathered { description, archive, paired, frequencies, segmenter })
    }
}

fn notice_shortcomings(archive: &Archive, frequencies: &[u64], by_rule: bool, job: &Job) {
    if archive.periods() == 1 {
        job.warn(format!(
            "all the texts are of one {}, so nothing can be compared, and its strongest pairs are listed, new or not",
            archive.period.name()
        ));
    }
    let unspaced = |&(id, _): &(WordId, &u64)| archive.vocabulary.word(id).starts_with(is_unspaced);
    if by_rule
        && 2 * (0..).zip(frequencies).take(10_000).filter(unspaced).map(|own| own.1).sum::<u64>()
            > frequencies.iter().sum()
    {
        job.warn(
            "the text is written without spaces, so each character counts as a word; pass --segmenter".into(),
        );
    }
}
