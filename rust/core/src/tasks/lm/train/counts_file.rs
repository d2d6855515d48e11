//! Counts files, as SRILM and Google publish them: on each line an n-gram, then its count.

use crate::base::error::option;
use crate::base::runtime::Job;
use crate::tasks::lm::trie::NgramList;
use crate::tasks::lm::vocabulary_budget::require_room;
use crate::text::{BEGIN, Block, END, Interner, MARKERS, Row, TextOptions, Tokenize, WordId};
use crate::{Error, Result};

const MISPLACED: &str = "<s> can only start an n-gram, and </s> only end one";

/// The lines read so far. Words stay as they are written until [`Self::resolve`].
#[derive(Default)]
pub struct CountsFile {
    pub entries: NgramList,
    written: Interner,
}

/// What the lines of a counts file hold.
pub struct Summary {
    /// For each word, its greatest count at any one position of the shortest n-grams.
    pub frequencies: Vec<u64>,
    /// The length of the longest n-grams.
    pub max_length: usize,
}

impl CountsFile {
    /// Reads the next lines, and skips n-grams that are longer than `order`.
    pub fn read(&mut self, block: &Block, order: usize, job: &Job) -> Result<()> {
        let parse = |row: &Row| {
            let length = row.width() - 1;
            let fault = |cause| block.error_at(row.field(0), cause);
            let count = row
                .field(length)
                .trim_end_matches(".0")
                .parse::<u64>()
                .ok()
                .filter(|&count| length > 0 && count < 1 << 56);
            let count = count.ok_or_else(|| fault("expected an n-gram, then its count as a whole number"))?;
            let is_marker = |index, marker: WordId| row.field(index) == MARKERS[marker as usize];
            if (1..length).any(|index| is_marker(index, BEGIN) || is_marker(index - 1, END)) {
                return Err(fault(MISPLACED));
            }
            Ok((0..if count > 0 && length <= order { length } else { 0 }, count))
        };
        self.entries.read(block.text, &mut self.written, job, parse)?;
        require_room(&self.written, "", job)
    }

    /// Normalises the written words as `text` says, and renumbers the entries to the ids of `words`.
    pub fn resolve(&mut self, text: TextOptions, words: &mut Interner, job: &Job) -> Result<Summary> {
        // Google's files write the markers in upper case.
        let upper = self.written.find("<S>").is_some() && self.written.find("<s>").is_none();
        let normalized_id = |id| {
            let word = self.written.word(id);
            let marker = MARKERS.iter().find(|marker| upper && word.eq_ignore_ascii_case(marker.as_bytes()));
            words.intern_written(marker.map_or(word, |marker| marker.as_bytes()), text)
        };
        let ids = (0..self.written.size() as WordId).map(normalized_id).collect::<Result<Vec<_>>>()?;
        if text.tokenize == Tokenize::Chars {
            let ordinary =
                (MARKERS.len()..words.size()).map(|id| String::from_utf8_lossy(words.word(id as WordId)));
            if let Some(word) = ordinary.into_iter().find(|word| word.chars().nth(1).is_some()) {
                return Err(Error::Input(format!(
                    "{word:?} is not one character; put spaces between the characters"
                )));
            }
        }
        self.entries.renumber(&ids, job)?;
        let mut sums = Vec::new();
        let mut min_length = usize::MAX;
        let mut max_length = 0;
        let mut misplaced = false;
        for piece in 0..self.entries.piece_sizes().len() {
            self.entries.visit(piece, |ngram, count| {
                if ngram.len() < min_length {
                    min_length = ngram.len();
                    sums = vec![0_u64; words.size() * min_length];
                }
                for (position, &word) in ngram.iter().enumerate().filter(|_| ngram.len() == min_length) {
                    let sum = &mut sums[word as usize * min_length + position];
                    *sum = sum.saturating_add(count);
                }
                max_length = max_length.max(ngram.len());
                misplaced |= ngram.windows(2).any(|pair| pair[0] == END || pair[1] == BEGIN);
            })?;
            job.check()?;
        }
        if misplaced {
            return Err(Error::Input(format!("in counts, {MISPLACED}")));
        }
        if max_length == 0 {
            return Err(Error::Input(format!(
                "there are no counts of n-grams within the order; raise {}",
                option("order")
            )));
        }
        let frequencies =
            sums.chunks(min_length).map(|sums| sums.iter().copied().max().unwrap_or(0)).collect();
        Ok(Summary { frequencies, max_length })
    }
}
