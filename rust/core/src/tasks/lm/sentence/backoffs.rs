//! Where the base model backs off. Features matter most there, since the base model is only guessing.
//!
//! On its own training text an n-gram model never backs off. There each n-gram is therefore left out in turn:
//! one that occurs once counts as unseen, as it would be in held-out text.

use std::any::Any;

use crate::base::runtime::parallel::prelude::*;

use super::filtered_table::FilteredTable;
use crate::Result;
use crate::base::runtime::{Job, sort_by};
use crate::learn::language_model::{BREAK, Batch, LanguageModel};
use crate::tasks::lm::Ngram;
use crate::text::WordId;
use crate::text::features::extend;

/// Stands for the hash of an n-gram that would reach across the start or the end of a sentence.
const NO_NGRAM: u64 = 0;

/// For each position of `ids`, the length of the n-gram that a model of `order` backed off to, or zero if it
/// did not back off. `match_lengths` are the lengths of the longest n-grams that the model has.
pub fn backoff_lengths(ids: &[WordId], match_lengths: &[u8], order: usize) -> Vec<u8> {
    let mut longest_possible = 0;
    let backoff_length = |(&id, &length): (&WordId, &u8)| {
        longest_possible = if id == BREAK { 0 } else { order.min(longest_possible + 1) };
        if usize::from(length) < longest_possible { length } else { 0 }
    };
    ids.iter().zip(match_lengths).map(backoff_length).collect()
}

/// The n-grams that end at each position of a piece of text.
struct PieceNgrams {
    /// The hash of the n-gram of the current length, or [`NO_NGRAM`].
    hashes: Vec<u64>,
    /// The length of the longest n-gram that the text has at least twice, or 1.
    repeated_lengths: Vec<u8>,
}

impl PieceNgrams {
    fn unigrams(ids: &[WordId]) -> Self {
        Self {
            hashes: ids.iter().map(|&id| if id == BREAK { NO_NGRAM } else { extend(1, id.into()) }).collect(),
            repeated_lengths: vec![1; ids.len()],
        }
    }

    /// Makes each n-gram one word longer, by extending the one that ends at the position before.
    fn lengthen(&mut self, ids: &[WordId]) {
        let mut prefix = NO_NGRAM;
        for (hash, &id) in self.hashes.iter_mut().zip(ids) {
            let longer = if prefix == NO_NGRAM || id == BREAK { NO_NGRAM } else { extend(prefix, id.into()) };
            prefix = std::mem::replace(hash, longer);
        }
    }
}

/// The [`backoff_lengths`] of each piece of a text by leaving one out, or `None` unless `base` is an n-gram
/// model that holds exactly the n-grams of that text.
pub fn leave_one_out(
    base: &dyn LanguageModel,
    pieces: &[Vec<WordId>],
    job: &Job,
) -> Result<Option<Vec<Vec<u8>>>> {
    let order = base.order();
    let never_backs_off = |batch: &mut Batch, ids: &Vec<WordId>| {
        batch.ids.clone_from(ids);
        base.score_batch(batch);
        job.check().is_ok() && backoff_lengths(ids, &batch.lengths, order).iter().all(|&length| length == 0)
    };
    let has_all_ngrams = || pieces.par_iter().map_init(Batch::default, never_backs_off).all(|holds| holds);
    let Some(model) = (base as &dyn Any).downcast_ref::<Ngram>().filter(|_| order > 1 && has_all_ngrams())
    else {
        return job.check().map(|()| None);
    };
    let mut ngrams: Vec<_> = pieces.par_iter().map(|ids| PieceNgrams::unigrams(ids)).collect();
    let mut distinct_ngrams = 0;
    for length in 2..=order {
        ngrams.par_iter_mut().zip(pieces).for_each(|(piece, ids)| piece.lengthen(ids));
        let mut hashes: Vec<u64> =
            ngrams.iter().flat_map(|piece| &piece.hashes).copied().filter(|&hash| hash != NO_NGRAM).collect();
        job.begin("counting", hashes.len());
        sort_by(&mut hashes, Ord::cmp, job)?;
        let runs = || hashes.chunk_by(|a, b| a == b);
        distinct_ngrams = runs().count();
        let repeated = FilteredTable::new(runs().filter(|run| run.len() > 1).map(|run| (run[0], 0)));
        ngrams.par_iter_mut().for_each_init(Vec::new, |scratch, PieceNgrams { hashes, repeated_lengths }| {
            repeated.find(hashes, scratch, |position, _| repeated_lengths[position] = length as u8);
        });
    }
    let has_no_other_ngrams = model.description().ngrams.last() == Some(&distinct_ngrams);
    Ok(has_no_other_ngrams.then(|| {
        pieces
            .iter()
            .zip(&ngrams)
            .map(|(ids, piece)| backoff_lengths(ids, &piece.repeated_lengths, order))
            .collect()
    }))
}
