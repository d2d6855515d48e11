//! Smooths counts into a back-off model, one level at a time (Chen and Goodman 1998).
//!
//! With `A(h)` the total weight after a context `h` and `b(h)` the share of it that its n-grams do
//! not keep, `p(w|h) = kept(hw) / A(h) + b(h) p(w|h')`, and `b(h)` is the back-off. Katz's model
//! leaves out the second term and scales the back-off to make up for it.

use crate::base::runtime::parallel::prelude::*;

use super::NgramOptions;
use super::counts::{adjust, counts_of_counts, rare};
use super::discount::{Discounting, Mass};
use crate::Result;
use crate::base::runtime::math::log10;
use crate::base::runtime::{Buffer, Job, cpu, split_lengths};
use crate::learn::language_model::LOG_ZERO;
use crate::tasks::lm::trie::{BackoffTrie, Columns, Trie, count_from_bits, without};
use crate::text::BEGIN;

/// Katz's back-off divides by the lower order's mass for the unseen words. Where less than this is
/// left, the context is interpolated instead.
const MIN_UNSEEN_MASS: f64 = 1e-4;

/// The model of the raw `counts` of the n-grams of `trie`, whose suffix links are `links`.
pub fn smooth(
    mut trie: Trie,
    mut counts: Columns<u32>,
    mut links: Columns<u32>,
    options: &NgramOptions,
    job: &Job,
) -> Result<BackoffTrie> {
    let min_count = |level| if level == 0 { 1 } else { options.min_count(level) };
    let marks = counts.iter().enumerate().map(|(level, counts)| rare(counts, min_count(level), job));
    let dropped: Columns<u8> = marks.collect::<Result<_>>()?;
    if options.smoothing.adjusts_counts() {
        adjust(&trie, &links, &mut counts, job)?;
    }
    counts[0][BEGIN as usize] = 0;
    let discountings: Vec<Discounting> =
        counts.iter().map(|counts| Discounting::new(options.smoothing, &counts_of_counts(counts))).collect();
    warn_of_fallbacks(&trie.sizes(), &discountings, job);

    job.begin("smoothing", trie.sizes().iter().skip(1).sum());
    let (mut probs, mut backoffs): (Columns<f32>, Columns<f32>) = Default::default();
    for (level, (mut values, discounting)) in counts.into_iter().zip(discountings).enumerate() {
        if level == 0 {
            smooth_unigrams(&discounting, &mut values);
        } else {
            let links = std::mem::take(&mut links[level]);
            let lower = LowerOrder { probs: &probs[level - 1], links: &links };
            backoffs.push(smooth_level(
                &trie,
                level,
                &discounting,
                &mut values,
                &lower,
                &dropped[level],
                job,
            )?);
        }
        probs.push(values.cast());
    }
    backoffs.push(Buffer::default());

    for (level, dropped) in dropped.iter().enumerate().rev().filter(|(_, dropped)| !dropped.is_empty()) {
        trie.remove(level, dropped, job)?;
        probs[level] = without(&probs[level], dropped, job)?;
        backoffs[level] = without(&backoffs[level], dropped, job)?;
    }
    for column in probs.iter_mut().chain(&mut backoffs) {
        column.par_chunks_mut(1 << 16).try_for_each(|values| {
            cpu::dispatch(
                #[inline(always)]
                || values.iter_mut().for_each(|value| *value = logarithm(*value)),
            );
            job.check()
        })?;
    }
    probs[0][BEGIN as usize] = LOG_ZERO;
    Ok(BackoffTrie::new(trie, probs, backoffs))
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

/// The probabilities of the finished level below, and each n-gram's suffix in that level.
struct LowerOrder<'a> {
    probs: &'a [f32],
    links: &'a [u32],
}

/// Runs [`smooth_context`] on each parent of `level`, and returns their back-offs.
fn smooth_level(
    trie: &Trie,
    level: usize,
    discounting: &Discounting,
    values: &mut [u32],
    lower: &LowerOrder,
    dropped: &[u8],
    job: &Job,
) -> Result<Buffer<f32>> {
    let spans = trie.spans(level);
    let mut backoffs = job.buffer(trie.size(level - 1))?;
    let values = split_lengths(values, spans.iter().map(|span| span.children.len()));
    let parts = split_lengths(&mut backoffs, spans.iter().map(|span| span.parents.len()));
    spans.par_iter().zip(values).zip(parts).try_for_each(|((span, values), backoffs)| {
        let links = &lower.links[span.children.clone()];
        let lower: Vec<f32> = links.iter().map(|&link| lower.probs[link as usize]).collect();
        let dropped = dropped.get(span.children.clone()).unwrap_or_default();
        let starts = &trie.levels[level - 1].starts[span.parents.start..];
        let base = span.children.start;
        for (backoff, range) in backoffs.iter_mut().zip(starts.windows(2)) {
            let range = range[0] as usize - base..range[1] as usize - base;
            let dropped = dropped.get(range.clone()).unwrap_or_default();
            *backoff = smooth_context(discounting, &mut values[range.clone()], &lower[range], dropped);
        }
        job.advance(links.len())
    })?;
    Ok(backoffs)
}

/// Replaces the counts of one context's n-grams by the bits of their probabilities, and returns
/// the back-off. The n-grams marked in `dropped` give all their mass to the back-off.
#[inline(always)]
pub fn smooth_context(discounting: &Discounting, values: &mut [u32], lower: &[f32], dropped: &[u8]) -> f32 {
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

/// Warns of the orders whose discounts could not be estimated. `sizes` are the numbers of n-grams counted.
pub fn warn_of_fallbacks(sizes: &[usize], discountings: &[Discounting], job: &Job) {
    let levels = (0..discountings.len()).filter(|&level| discountings[level].fell_back && sizes[level] > 0);
    let orders: Vec<String> = levels.map(|level| (level + 1).to_string()).collect();
    if !orders.is_empty() {
        job.warn(format!(
            "too few rare n-grams to estimate the discounts of order {}; using fallback discounts there",
            orders.join(", ")
        ));
    }
}
