//! Drawing sentences from any model.

use std::ops::Range;

use rayon::prelude::*;

use super::{BREAK, LanguageModel};
use crate::base::runtime::{Job, Random};
use crate::text::{BEGIN, END, Lexicon, WordId};
use crate::{Error, Result};

/// Sentences in one piece of parallel work.
const PIECE: usize = 1024;

/// Which sentences to draw. A seed names an endless sequence, so any stretch can be drawn alone.
#[derive(Clone)]
pub struct SampleRequest {
    /// The sequence.
    pub seed: u64,
    /// The places in it.
    pub numbers: Range<usize>,
    /// A sentence that reaches this many tokens is cut there.
    pub max_length: usize,
}

impl SampleRequest {
    /// The random numbers of one sentence.
    pub(super) fn random(&self, number: usize) -> Random {
        Random::new(self.seed, number as u64)
    }

    /// Calls `draw` on parts of `size` sentences in parallel, and gives them as lines.
    pub(super) fn as_text(
        &self,
        size: usize,
        lexicon: &Lexicon,
        draw: impl Fn(&Self) -> Result<Vec<WordId>> + Sync,
    ) -> Result<Vec<Vec<u8>>> {
        if self.max_length == 0 {
            return Err(Error::Option("the maximum length must be at least 1".into()));
        }
        let part = |first: usize| {
            let ids = draw(&Self { numbers: first..self.numbers.end.min(first + size), ..*self })?;
            let mut lines = Vec::with_capacity(8 * ids.len());
            for sentence in sentences(&ids) {
                let own = words(sentence);
                lexicon.write(&own[..own.len().min(self.max_length)], &mut lines);
                lines.push(b'\n');
            }
            Ok(lines)
        };
        self.numbers.clone().into_par_iter().step_by(size).map(part).collect()
    }
}

/// The sentences of ids that are laid out as in a [`super::Batch`], each with its [`BREAK`].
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

/// [`LanguageModel::draw_sentences`] for a model with no faster way.
pub(super) fn word_by_word(
    model: &(impl LanguageModel + ?Sized),
    request: &SampleRequest,
    job: &Job,
) -> Result<Vec<WordId>> {
    let mut ids = Vec::new();
    for number in request.numbers.clone() {
        let (mut random, start) = (request.random(number), ids.len());
        ids.push(BEGIN);
        while ids.len() - start <= request.max_length {
            job.check()?;
            match model.draw(&ids[start..], &mut random) {
                END => break,
                word => ids.push(word),
            }
        }
        ids.extend([END, BREAK]);
    }
    Ok(ids)
}
