//! Builds an n-gram model from an ARPA file.

use super::complete::{complete, to_value};
use crate::Result;
use crate::base::runtime::Job;
use crate::formats::arpa;
use crate::learn::language_model::MAX_ORDER;
use crate::tasks::lm::Ngram;
use crate::tasks::lm::trie::NgramList;
use crate::text::{Block, Interner};

/// Takes an ARPA file block by block, and then gives the model.
pub struct ArpaReader {
    file: arpa::Reader,
    entries: NgramList,
    /// The words as the file writes them.
    words: Interner,
}

impl ArpaReader {
    /// A reader for the file that messages call `source`.
    pub fn new(source: String) -> Self {
        Self {
            file: arpa::Reader::new(source, MAX_ORDER),
            entries: NgramList::default(),
            words: Interner::default(),
        }
    }

    /// Reads the next lines.
    pub fn read(&mut self, block: &Block, job: &Job) -> Result<()> {
        self.file.read(block, |section| {
            self.entries.read(section.text, &mut self.words, job, |row| {
                let arpa::Entry { words, log_prob, backoff } = section.parse_entry(row)?;
                Ok((words, to_value(log_prob, backoff)))
            })
        })
    }

    /// Builds the model.
    pub fn finish(self, job: &Job) -> Result<Ngram> {
        let arpa::Header { order, text } = self.file.finish(|warning| job.warn(warning))?;
        complete(self.file.source(), self.entries, &self.words, order, text, job)
    }
}
