//! Learning from raw text by co-training (Yang and Vozila 2013).
//!
//! A CRF that labels characters finds new words, and a model that sees only words is consistent
//! about known ones. In each round both segment the pool and rank it by their confidence. Where one
//! ranks a sentence far above the other, the other trains on its segmentation.

use super::UnlabelledMethod;
use super::characters::{Characters, Lesson};
use super::course::Course;
use super::run::Engine;
use super::units::{Gap, Sentence};
use super::words::Words;
use crate::Result;

/// The place of each sentence from the least confident up.
fn ranks(answers: &[(Sentence, f64)]) -> Vec<isize> {
    let (mut order, mut ranks): (Vec<usize>, _) = ((0..answers.len()).collect(), vec![0; answers.len()]);
    order.sort_by(|&a, &b| answers[a].1.total_cmp(&answers[b].1));
    (0..).zip(order).for_each(|(rank, at)| ranks[at] = rank);
    ranks
}

/// The `pool`, segmented.
pub(super) fn label(course: &Course, pool: &[Sentence]) -> Result<Vec<Sentence>> {
    let teacher = match course.options.unlabelled_method {
        UnlabelledMethod::SelfTraining => course.train(&[], None)?,
        UnlabelledMethod::CoTraining => co_train(course, pool)?,
    };
    teacher.label(pool, course.job)
}

/// A sentence of the word model as partial labels. That model cuts every new word into single units,
/// and a CRF that learned this would lose what it is best at, so only its longer words count.
fn longer_words(found: &Sentence) -> Sentence {
    let is_single = |at: usize| found.is_cut(at) && found.is_cut(at + 1);
    let gap = |at: usize| match found.is_cut(at) {
        false => Gap::Joined,
        true if at > 0 && (is_single(at - 1) || is_single(at)) => Gap::Open,
        true => Gap::Cut,
    };
    Sentence { gaps: (0..found.len()).map(gap).collect(), ..found.clone() }
}

fn co_train(course: &Course, pool: &[Sentence]) -> Result<Characters> {
    let job = course.job;
    let (mut pool, mut for_crf, mut for_words) = (pool.to_vec(), Vec::new(), Vec::new());
    let mut rounds = course.options.rounds;
    loop {
        let taught = Lesson { partial: true, ..Lesson::new(&for_crf) };
        let crf = course.train(&[], Some(taught))?;
        if pool.is_empty() || rounds == 0 {
            return Ok(crf);
        }
        let words = Words::train(course.labelled.iter().chain(&for_words), course.listed, job)?;
        let (by_crf, by_words) = (crf.cut_all(&pool, true, job)?, words.cut_all(&pool, true, job)?);
        let leads = ranks(&by_crf).into_iter().zip(ranks(&by_words)).map(|(crf, words)| crf - words);
        let mut order: Vec<(isize, usize)> = leads.zip(0..).collect();
        order.sort_unstable();
        let taken = pool.len().div_ceil(rounds);
        let (low, rest) = order.split_at(taken / 2);
        let (left, high) = rest.split_at(pool.len() - taken);
        for_crf.extend(low.iter().map(|&(_, at)| longer_words(&by_words[at].0)));
        for_words.extend(high.iter().map(|&(_, at)| by_crf[at].0.clone()));
        (pool, rounds) = (left.iter().map(|&(_, at)| std::mem::take(&mut pool[at])).collect(), rounds - 1);
    }
}
