//! Learning from raw text by co-training (Yang and Vozila 2013).
//!
//! The character model finds new words, and the word model is consistent about known ones. In each round both
//! segment the unlabelled pool and rank its sentences by their confidence. Where one model ranks a sentence
//! far above the other, the sentence leaves the pool, and the other model trains on the confident one's
//! segmentation. The rounds hand over half of the pool in all: in the rest neither model is clearly the surer,
//! and training on it did worse.

use super::UnlabelledMethod;
use super::characters::CharacterModel;
use super::crf_trainer::{CrfTrainer, TrainingSet};
use super::engine::{Engine, Segmentation};
use super::units::{Gap, Sentence};
use super::words::WordModel;
use crate::Result;

/// Segments the unlabelled `pool` with a CRF, which is co-trained on that pool unless the method is
/// self-training.
pub(super) fn segment_pool(trainer: &CrfTrainer, pool: &[Sentence]) -> Result<Vec<Sentence>> {
    let model = match trainer.options.unlabelled_method {
        UnlabelledMethod::SelfTraining => trainer.train(None)?,
        UnlabelledMethod::CoTraining => co_train(trainer, pool)?,
    };
    model.segment_all(pool, trainer.job)
}

/// The rank of each segmentation, from 0 for the least confident.
fn confidence_ranks(segmentations: &[Segmentation]) -> Vec<isize> {
    let mut order: Vec<usize> = (0..segmentations.len()).collect();
    order.sort_by(|&a, &b| segmentations[a].confidence.total_cmp(&segmentations[b].confidence));
    let mut ranks = vec![0; segmentations.len()];
    (0..).zip(order).for_each(|(rank, index)| ranks[index] = rank);
    ranks
}

/// Turns a segmentation by the word model into partial labels. That model cuts every new word into single
/// units, and a CRF that learned this would lose what it is best at, so the gaps next to a single unit are
/// left open.
fn as_partial_labels(segmented: &Sentence) -> Sentence {
    let is_single = |unit: usize| segmented.is_cut(unit) && segmented.is_cut(unit + 1);
    let gap_before = |unit: usize| match segmented.is_cut(unit) {
        false => Gap::Joined,
        true if unit > 0 && (is_single(unit - 1) || is_single(unit)) => Gap::Open,
        true => Gap::Cut,
    };
    segmented.with_gaps((0..segmented.len()).map(gap_before).collect())
}

fn co_train(trainer: &CrfTrainer, pool: &[Sentence]) -> Result<CharacterModel> {
    let job = trainer.job;
    let mut pool = pool.to_vec();
    let mut added_for_crf = Vec::new();
    let mut added_for_words = Vec::new();
    let mut rounds_left = trainer.options.rounds;
    let per_round = pool.len().div_ceil(2 * rounds_left.max(1));
    loop {
        let added = TrainingSet { is_partial: true, ..TrainingSet::new(&added_for_crf) };
        let crf = trainer.train(Some(added))?;
        if pool.is_empty() || rounds_left == 0 {
            return Ok(crf);
        }
        let word_model =
            WordModel::train(trainer.labelled.iter().chain(&added_for_words), trainer.dictionary, job)?;
        let by_crf = crf.decode_all(&pool, true, job)?;
        let by_words = word_model.decode_all(&pool, true, job)?;
        let rank_differences = (confidence_ranks(&by_crf).into_iter().zip(confidence_ranks(&by_words)))
            .map(|(crf_rank, word_rank)| crf_rank - word_rank);
        let mut order: Vec<(isize, usize)> = rank_differences.zip(0..).collect();
        order.sort_unstable();
        // Half of a round's sentences come from either end of the order.
        let taken = per_round.min(pool.len());
        let (words_surer, rest) = order.split_at(taken / 2);
        let (undecided, crf_surer) = rest.split_at(pool.len() - taken);
        added_for_crf
            .extend(words_surer.iter().map(|&(_, index)| as_partial_labels(&by_words[index].sentence)));
        added_for_words.extend(crf_surer.iter().map(|&(_, index)| by_crf[index].sentence.clone()));
        pool = undecided.iter().map(|&(_, index)| std::mem::take(&mut pool[index])).collect();
        rounds_left -= 1;
    }
}
