//! Draws sentences from any language model, in parallel and as text.

use crate::base::runtime::parallel::prelude::*;

use crate::Result;
use crate::base::error::require_option;
use crate::base::runtime::Job;
use crate::learn::language_model::{BREAK, LanguageModel, SampleRequest};
use crate::text::{BEGIN, END, Lexicon, WordId};

/// Sentences in one piece of parallel work.
const PIECE: usize = 1024;

impl SampleRequest {
    /// Calls `draw` in parallel on requests for `size` sentences each, and gives a block of lines for each call.
    pub(super) fn as_text(
        &self,
        size: usize,
        lexicon: &Lexicon,
        draw: impl Fn(&Self) -> Result<Vec<WordId>> + Sync,
    ) -> Result<Vec<Vec<u8>>> {
        require_option(self.max_length > 0, "max_length", "be at least 1")?;
        let part = |first: usize| {
            let ids = draw(&Self { numbers: first..self.numbers.end.min(first + size), ..*self })?;
            let mut lines = Vec::with_capacity(8 * ids.len());
            for sentence in sentences(&ids) {
                let tokens = words(sentence);
                lexicon.write(&tokens[..tokens.len().min(self.max_length)], &mut lines);
                lines.push(b'\n');
            }
            Ok(lines)
        };
        self.numbers.clone().into_par_iter().step_by(size).map(part).collect()
    }
}

/// Splits ids that are laid out as in a [`Batch`](crate::learn::language_model::Batch) into sentences, each with its [`BREAK`].
pub(super) fn sentences(ids: &[WordId]) -> impl Iterator<Item = &[WordId]> {
    ids.split_inclusive(|&id| id == BREAK)
}

/// One of the [`sentences`] without its markers.
pub(super) fn words(sentence: &[WordId]) -> &[WordId] {
    let sentence = sentence.strip_prefix(&[BEGIN]).unwrap_or(sentence);
    let sentence = sentence.strip_suffix(&[BREAK]).unwrap_or(sentence);
    sentence.strip_suffix(&[END]).unwrap_or(sentence)
}

/// The sentences of `request`, as blocks of lines.
pub fn sample(model: &dyn LanguageModel, request: &SampleRequest, job: &Job) -> Result<Vec<Vec<u8>>> {
    model.prepare_draws(job)?;
    request.as_text(PIECE, model.lexicon(), |part| model.draw_sentences(part, job))
}
