//! The memory that the words take, which alone cannot go to disk.

use crate::base::error::option;
use crate::base::runtime::Job;
use crate::text::Interner;
use crate::{Error, Result};

/// Beside its text, the bytes of a word in the tables and arrays that are as long as the vocabulary: at most,
/// which is while the words are ranked, and after that.
const PEAK_BYTES_PER_WORD: usize = 160;
const BYTES_PER_WORD: usize = 100;

/// The most memory that `words` will take.
pub fn peak_bytes(words: &Interner) -> usize {
    2 * words.text_bytes() + PEAK_BYTES_PER_WORD * words.size()
}

/// Takes the memory of `words` off the job's budget, or fails. `remedy` is what else the error may advise.
pub fn require_room(words: &Interner, remedy: &str, job: &Job) -> Result<()> {
    let workspace = job.workspace();
    if peak_bytes(words) > workspace.max_vocabulary_bytes() {
        let message = format!(
            "{} distinct words already fill the memory; {remedy}raise {}",
            words.size(),
            option("memory")
        );
        return Err(Error::Input(message));
    }
    reserve(words.size(), words.text_bytes(), job);
    Ok(())
}

/// Takes the memory of so many words off the job's budget.
pub fn reserve(words: usize, text_bytes: usize, job: &Job) {
    job.workspace().reserve_for_vocabulary(2 * text_bytes + BYTES_PER_WORD * words);
}
