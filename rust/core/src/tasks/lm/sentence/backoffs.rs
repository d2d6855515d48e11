//! Where the base model backs off: features matter most there, since it is only guessing.
//!
//! On its own training text it never does. There each n-gram is left out in turn: one that occurs
//! once counts as unseen, as it would be in held-out text.

use std::any::Any;

use rayon::prelude::*;

use super::finder::Finder;
use crate::Result;
use crate::base::runtime::Job;
use crate::base::runtime::sort_by;
use crate::tasks::lm::{BREAK, Batch, LanguageModel, Ngram};
use crate::text::WordId;
use crate::text::features::extend;

/// For each place, the length of its longest match if a model of `order` could have a longer one, or zero.
pub fn of(ids: &[WordId], lengths: &[u8], order: usize) -> Vec<u8> {
    let mut room = 0;
    let backoff = |(&id, &length): (&WordId, &u8)| {
        room = if id == BREAK { 0 } else { order.min(room + 1) };
        if usize::from(length) < room { length } else { 0 }
    };
    ids.iter().zip(lengths).map(backoff).collect()
}

/// The back-offs of each piece of a text with each n-gram left out, if `base` holds just its n-grams.
pub fn left_out(base: &dyn LanguageModel, pieces: &[Vec<WordId>], job: &Job) -> Result<Option<Vec<Vec<u8>>>> {
    let order = base.order();
    let known = |batch: &mut Batch, ids: &Vec<WordId>| {
        batch.ids.clone_from(ids);
        base.score_batch(batch);
        job.check().is_ok() && of(ids, &batch.lengths, order).iter().all(|&length| length == 0)
    };
    let ngram = (base as &dyn Any).downcast_ref::<Ngram>().filter(|_| order > 1);
    let Some(ngram) = ngram.filter(|_| pieces.par_iter().map_init(Batch::default, known).all(|own| own))
    else {
        return job.check().map(|()| None);
    };
    // For each place, the hash of the n-gram that ends there, or zero; and the longest that occurs twice.
    let first = |ids: &Vec<WordId>| {
        (
            ids.iter().map(|&id| if id == BREAK { 0 } else { extend(1, id.into()) }).collect(),
            vec![1; ids.len()],
        )
    };
    let (mut found, mut distinct): (Vec<(Vec<u64>, Vec<u8>)>, _) =
        (pieces.par_iter().map(first).collect(), 0);
    for length in 2..=order {
        found.par_iter_mut().zip(pieces).for_each(|((keys, _), ids)| {
            keys.iter_mut().zip(ids).fold(0, |shorter, (key, &id)| {
                std::mem::replace(
                    key,
                    if shorter == 0 || id == BREAK { 0 } else { extend(shorter, id.into()) },
                )
            });
        });
        let mut all: Vec<u64> =
            found.iter().flat_map(|own| &own.0).copied().filter(|&key| key != 0).collect();
        job.begin("counting", all.len());
        sort_by(&mut all, Ord::cmp, job)?;
        distinct = all.chunk_by(|a, b| a == b).count();
        let common =
            Finder::new(all.chunk_by(|a, b| a == b).filter(|run| run.len() > 1).map(|run| (run[0], 0)));
        found.par_iter_mut().for_each_init(Vec::new, |room, (keys, lengths)| {
            common.find(keys, room, |place, _| lengths[place] = length as u8);
        });
    }
    let same = ngram.description().ngrams.last() == Some(&distinct);
    Ok(same.then(|| pieces.iter().zip(&found).map(|(ids, own)| of(ids, &own.1, order)).collect()))
}
