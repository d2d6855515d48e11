//! Builds an n-gram model from an ARPA file.

use super::complete::{complete, to_value};
use crate::Result;
use crate::base::runtime::Job;
use crate::formats::arpa;
use crate::learn::language_model::MAX_ORDER;
use crate::tasks::lm::NgramTrie;
use crate::tasks::lm::trie::NgramList;
use crate::tasks::lm::vocabulary_budget::require_room;
use crate::text::{Block, Interner};

/// Without a stated budget, reading takes about the memory of the finished model, and no less than this.
const MIN_ROOM: usize = 256 << 20;
const ROOM_PER_NGRAM: usize = 18;
/// What an n-gram takes in a sorted run, about.
const RUN_BYTES: usize = 16;

/// Takes an ARPA file block by block, and then gives the model.
pub struct ArpaReader {
    file: arpa::Reader,
    entries: NgramList,
    /// The words as the file writes them.
    words: Interner,
    has_planned: bool,
}

impl ArpaReader {
    /// A reader for the file that messages call `source`.
    pub fn new(source: String) -> Self {
        Self {
            file: arpa::Reader::new(source, MAX_ORDER),
            entries: NgramList::default(),
            words: Interner::default(),
            has_planned: false,
        }
    }

    /// Reads the next lines.
    pub fn read(&mut self, block: &Block, job: &Job) -> Result<()> {
        self.file.read(block, |section| {
            self.entries.read(section.text, &mut self.words, job, |row| {
                let arpa::Entry { words, log_prob, backoff } = section.parse_entry(row)?;
                Ok((words, to_value(log_prob, backoff)))
            })
        })?;
        require_room(&self.words, "", job)?;
        // A header may be false, so the file must first show that it is a large one.
        if !self.has_planned && self.entries.size() > MIN_ROOM / 1024 {
            self.has_planned = true;
            let sizes = self.file.stated_sizes();
            let disk_bytes =
                (1..).zip(&sizes).map(|(order, size)| size.saturating_mul(8 + 4 * order + RUN_BYTES));
            let disk_bytes = disk_bytes.fold(0, usize::saturating_add);
            let ngrams = sizes.into_iter().fold(0, usize::saturating_add);
            job.workspace().economise(ngrams.saturating_mul(ROOM_PER_NGRAM).max(MIN_ROOM), disk_bytes);
            job.workspace().require_space(disk_bytes)?;
        }
        Ok(())
    }

    /// Builds the model.
    pub fn finish(self, job: &Job) -> Result<NgramTrie> {
        let arpa::Header { order, text } = self.file.finish(|warning| job.warn(warning))?;
        complete(self.file.source(), self.entries, self.words, order, text, job)
    }
}
