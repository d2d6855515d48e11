//! Smooths counts into a back-off model, one level at a time (Chen and Goodman 1998).
//!
//! With `A(h)` the total weight after a context `h` and `b(h)` the share of it that its n-grams do
//! not keep, `p(w|h) = kept(hw) / A(h) + b(h) p(w|h')`, and `b(h)` is the back-off. Katz's model
//! leaves out the second term and scales the back-off to make up for it.

use crate::base::runtime::parallel::prelude::*;

use super::Smoothing;
use super::counts::{CountedTrie, counts_of_counts};
use super::discount::{CountsOfCounts, Discounting, Mass};
use crate::Result;
use crate::base::runtime::math::log10;
use crate::base::runtime::{Job, Spillable, cpu, gather_at};
use crate::learn::language_model::LOG_ZERO;
use crate::tasks::lm::trie::{BackoffTrie, Columns, Span, Trie, count_from_bits, without};
use crate::text::BEGIN;

/// Katz's back-off divides by the lower order's mass for the unseen words. Where less than this is
/// left, the context is interpolated instead.
const MIN_UNSEEN_MASS: f64 = 1e-4;

/// The probabilities and back-offs of all counted n-grams, not yet as logarithms.
pub struct Smoothed {
    pub trie: Trie,
    pub probs: Columns<f32>,
    pub backoffs: Columns<f32>,
    /// See [`CountedTrie::dropped`].
    pub dropped: Columns<u8>,
}

/// The discounting of each level, from its counts of counts.
pub fn discountings(smoothing: Smoothing, levels: &[CountsOfCounts]) -> Vec<Discounting> {
    levels.iter().map(|counts| Discounting::new(smoothing, counts)).collect()
}

impl CountedTrie {
    /// The counts of counts of each level.
    pub fn counts_of_counts(&self, job: &Job) -> Result<Vec<CountsOfCounts>> {
        self.counts.iter().map(|counts| counts_of_counts(counts, job)).collect()
    }

    /// Smooths counts that have been adjusted.
    pub fn smooth(self, discountings: &[Discounting], job: &Job) -> Result<Smoothed> {
        let Self { trie, counts, links, dropped } = self;
        job.begin("smoothing", trie.higher_ngrams());
        let mut smoothed = Smoothed { trie, probs: Vec::new(), backoffs: Vec::new(), dropped };
        for (level, ((mut values, links), discounting)) in
            counts.into_iter().zip(links).zip(discountings).enumerate()
        {
            if level == 0 {
                let words = values.len();
                values.part(0..words).update(|values| {
                    smooth_unigrams(discounting, values);
                    Ok(())
                })?;
            } else {
                let lower = gather_at(&smoothed.probs[level - 1], &links, job)?;
                drop(links);
                smoothed.backoffs.push(smoothed.smooth_level(
                    level,
                    discounting,
                    &mut values,
                    &lower,
                    job,
                )?);
            }
            smoothed.probs.push(values.cast());
        }
        smoothed.backoffs.push(Spillable::default());
        Ok(smoothed)
    }
}

impl Smoothed {
    /// Runs [`smooth_context`] on each parent of `level`, and returns their back-offs. `lower` has the
    /// probability of each n-gram's suffix.
    fn smooth_level(
        &self,
        level: usize,
        discounting: &Discounting,
        values: &mut Spillable<u32>,
        lower: &Spillable<f32>,
        job: &Job,
    ) -> Result<Spillable<f32>> {
        let spans = self.trie.spans(level)?;
        let mut backoffs = job.spillable(self.trie.size(level - 1))?;
        let parts = values
            .parts(Span::children_of(&spans))
            .into_par_iter()
            .zip(backoffs.parts(Span::parents_of(&spans)));
        parts.zip(&spans).try_for_each(|((values, mut backoffs), span)| {
            let (lower, dropped) =
                (&*lower.read(span.children.clone())?, &*self.dropped[level].read(span.children.clone())?);
            values.update(|values| {
                for (backoff, family) in
                    backoffs.blank().iter_mut().zip(span.families(&self.trie.starts_of(level, span)?))
                {
                    let dropped = dropped.get(family.clone()).unwrap_or_default();
                    *backoff =
                        smooth_context(discounting, &mut values[family.clone()], &lower[family], dropped);
                }
                job.advance(values.len())
            })?;
            backoffs.commit()
        })?;
        Ok(backoffs)
    }

    /// The model of the n-grams that are kept.
    pub fn finish(self, job: &Job) -> Result<BackoffTrie> {
        let Self { mut trie, mut probs, mut backoffs, dropped } = self;
        for (level, dropped) in
            dropped.into_iter().enumerate().rev().filter(|(_, dropped)| !dropped.is_empty())
        {
            trie.remove(level, &dropped, job)?;
            probs[level] = without(&probs[level], &dropped, job)?;
            backoffs[level] = without(&backoffs[level], &dropped, job)?;
        }
        for column in probs.iter_mut().chain(&mut backoffs) {
            column.update(job, |_, values| {
                cpu::dispatch(
                    #[inline(always)]
                    || values.iter_mut().for_each(|value| *value = logarithm(*value)),
                );
                Ok(())
            })?;
        }
        probs[0].part(BEGIN as usize..BEGIN as usize + 1).set(&[LOG_ZERO])?;
        BackoffTrie::new(trie, probs, backoffs, job)
    }
}

/// What a model stores for a probability or a back-off.
#[inline(always)]
pub fn logarithm(value: f32) -> f32 {
    log10(value.max(f32::MIN_POSITIVE))
}

/// [`smooth_context`] for the empty context, whose lower order is the uniform distribution.
pub fn smooth_unigrams(discounting: &Discounting, values: &mut [u32]) {
    let mut uniform = vec![1.0 / (values.len() - 1) as f32; values.len()];
    uniform[BEGIN as usize] = 0.0;
    smooth_context(&Discounting { interpolates: true, ..*discounting }, values, &uniform, &[]);
}

/// Replaces the counts of one context's n-grams by the bits of their probabilities, and returns
/// the back-off. The n-grams marked in `dropped` give all their mass to the back-off.
#[inline(always)]
fn smooth_context(discounting: &Discounting, values: &mut [u32], lower: &[f32], dropped: &[u8]) -> f32 {
    let mut total = 0.0;
    let mut kept = 0.0;
    let mut unseen = 1.0;
    let mut any_stored = false;
    for (index, (&bits, &lower)) in values.iter().zip(lower).enumerate() {
        let Mass { weight, discounted } = discounting.mass(count_from_bits(bits));
        total += weight;
        if dropped.get(index).is_none_or(|&mark| mark == 0) {
            kept += discounted;
            unseen -= f64::from(lower);
            any_stored = true;
        }
    }
    if !any_stored {
        return 1.0;
    }
    // Katz discounts no large count, so a context may need one more count to leave anything over.
    let total = if total - kept > 1e-9 { total } else { total + 1.0 };
    let scale = 1.0 / total;
    let reserved = (total - kept) / total;
    let (lower_weight, backoff) = if discounting.interpolates || unseen < MIN_UNSEEN_MASS {
        (reserved, reserved)
    } else {
        (0.0, reserved / unseen)
    };
    for (bits, &lower) in values.iter_mut().zip(lower) {
        *bits = ((discounting.mass(count_from_bits(*bits)).discounted * scale
            + lower_weight * f64::from(lower)) as f32)
            .to_bits();
    }
    backoff as f32
}

/// Warns of the orders whose discounts could not be estimated.
pub fn warn_of_fallbacks(counts: &[CountsOfCounts], discountings: &[Discounting], job: &Job) {
    let levels =
        (0..discountings.len()).filter(|&level| discountings[level].fell_back && counts[level][0] > 0);
    let orders: Vec<String> = levels.map(|level| (level + 1).to_string()).collect();
    if !orders.is_empty() {
        job.warn(format!(
            "too few rare n-grams to estimate the discounts of order {}; using fallback discounts there",
            orders.join(", ")
        ));
    }
}
