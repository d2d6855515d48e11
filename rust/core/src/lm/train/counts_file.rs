//! Counts files, as SRILM and Google publish them: on each line an n-gram, then its count.

use crate::lm::trie::Entries;
use crate::run::Job;
use crate::text::{BEGIN, Block, END, Interner, MARKERS, Row, TextOptions, WordId};
use crate::{Error, Result};

/// The lines read so far. Words stay as they are written until [`Self::resolve`].
#[derive(Default)]
pub struct CountsFile {
    pub entries: Entries,
    written: Interner,
}

/// What the lines of a counts file hold.
pub struct Summary {
    /// For each word, its count at the end of the shortest n-grams.
    pub frequencies: Vec<u64>,
    pub longest: usize,
}

impl CountsFile {
    /// Passes over n-grams that are longer than `order`.
    pub fn read(&mut self, block: &Block, order: usize, job: &Job) -> Result<()> {
        let parse = |row: &Row| {
            let (length, fault) = (row.width() - 1, |cause| block.error_at(row.field(0), cause));
            let count = row
                .field(length)
                .trim_end_matches(".0")
                .parse::<u64>()
                .ok()
                .filter(|&count| length > 0 && count < 1 << 56);
            let count = count.ok_or_else(|| fault("expected an n-gram, then its count as a whole number"))?;
            let is = |index, marker: WordId| row.field(index).eq_ignore_ascii_case(MARKERS[marker as usize]);
            if (1..length).any(|index| is(index, BEGIN) || is(index - 1, END)) {
                return Err(fault("<s> can only start an n-gram, and </s> only end one"));
            }
            Ok((0..if count > 0 && length <= order { length } else { 0 }, count))
        };
        self.entries.read(block.text, &mut self.written, job, parse).map(drop)
    }

    /// Turns the written words into ids of `words`.
    pub fn resolve(&mut self, text: TextOptions, words: &mut Interner, job: &Job) -> Result<Summary> {
        let ids =
            (0..self.written.size() as WordId).map(|id| words.intern_written(self.written.word(id), text));
        self.entries.renumber(&ids.collect::<Result<Vec<_>>>()?, job)?;
        let (mut frequencies, mut shortest, mut longest) = (vec![0_u64; words.size()], usize::MAX, 0);
        for piece in self.entries.pieces() {
            Entries::visit(piece, |ngram, count| {
                if ngram.len() < shortest {
                    shortest = ngram.len();
                    frequencies.fill(0);
                }
                if ngram.len() == shortest {
                    let total = &mut frequencies[ngram[shortest - 1] as usize];
                    *total = total.saturating_add(count);
                }
                longest = longest.max(ngram.len());
            });
            job.check()?;
        }
        if longest == 0 {
            return Err(Error::Input(
                "there are no counts of n-grams within the order; raise --order".into(),
            ));
        }
        Ok(Summary { frequencies, longest })
    }
}
