//! Entropy pruning (Stolcke 1998), on true marginals and with the remaining probabilities fitted again.
//!
//! An entry of mass `n` that is removed joins its context's escapes, of mass `m`, and gets the
//! share `s` of them that the layer below gives it. That costs
//! `D = n ln(n / (s (n + m))) + m ln(m / ((1 - s) (n + m)))`, which is Stolcke's formula. The masses
//! come from the whole model, not from the chain rule, which Kneser-Ney's lower orders would spoil
//! (Chelba et al. 2010). Removing entries changes the costs of the others, so pruning takes two rounds.

use crate::base::runtime::parallel::prelude::*;

use super::{ByLayer, Layer, Layers, PIECE, column, each_context, gather, scatter, update};
use crate::Result;
use crate::base::runtime::math::ln32;
use crate::base::runtime::prefix_sums;
use crate::base::runtime::{Buffer, Job, cpu, split_lengths};
use crate::tasks::lm::trie::NONE;

/// When pruning stops.
#[derive(Clone, Copy)]
pub enum Limit {
    /// At this many parameters, or when only the first layer is left.
    Parameters(usize),
    /// When each entry is needed by another or is worth this many nats, times the total mass.
    Cost(f32),
}

/// For each entry and each context, the threshold at which it is removed.
struct Priorities {
    entries: ByLayer<f32>,
    contexts: ByLayer<f32>,
}

/// The new index of each entry and each context of a pruned layer, or [`NONE`].
struct NewIndices {
    entries: Buffer<u32>,
    contexts: Buffer<u32>,
}

impl Layers {
    /// A smaller model, fitted to the marginals of this one, which must have been computed.
    pub fn pruned(&self, limit: Limit, job: &Job) -> Result<Self> {
        let round = |layers: &Self, slack: f64| match limit {
            Limit::Parameters(max_parameters) => {
                let first_layer = self.layers[0].entries();
                layers.cut(
                    Limit::Parameters(
                        first_layer + (max_parameters.saturating_sub(first_layer) as f64 * slack) as usize,
                    ),
                    job,
                )
            }
            Limit::Cost(min_cost) => layers.cut(Limit::Cost(min_cost / (slack * slack) as f32), job),
        };
        round(&round(self, 1.4)?, 1.0)
    }

    /// One round of pruning and refitting.
    pub fn cut(&self, limit: Limit, job: &Job) -> Result<Self> {
        let Priorities { entries, contexts } = self.priorities(matches!(limit, Limit::Parameters(_)), job)?;
        let threshold = match limit {
            Limit::Cost(min_cost) => min_cost,
            Limit::Parameters(max_parameters) => {
                let columns: Vec<&[f32]> =
                    entries[1..].iter().chain(&contexts[1..]).map(|column| &**column).collect();
                threshold_for(&columns, max_parameters.saturating_sub(self.layers[0].entries()))
            }
        };
        // The first layer stays, even if damaged probabilities make other costs infinite too.
        let mut smaller = self.retain(&entries, &contexts, threshold.min(f32::MAX), job)?;
        smaller.refit(job).map(|()| smaller)
    }

    /// Nothing gets a lower priority than an entry that needs it. With `per_parameter`, the costs of a context's
    /// entries must together justify the context's back-off too.
    fn priorities(&self, per_parameter: bool, job: &Job) -> Result<Priorities> {
        let (mut entries, mut contexts): (ByLayer<f32>, ByLayer<f32>) = Default::default();
        for (depth, layer) in self.layers.iter().enumerate().rev() {
            let mut best = column(layer.contexts(), job, |_| if depth == 0 { f32::INFINITY } else { 0.0 })?;
            let mut values = match depth.checked_sub(1) {
                Some(below) => layer.costs(&self.layers[below], job)?,
                None => column(layer.entries(), job, |_| f32::INFINITY)?,
            };
            if per_parameter && depth > 0 {
                each_context(&layer.starts, &mut best, &mut values, job, |_, _, _, costs| {
                    share_backoff(costs);
                })?;
            }
            if let (Some(above), Some(longer), Some(extended)) =
                (self.layers.get(depth + 1), entries.last(), contexts.last())
            {
                scatter(&mut values, &above.links, |entry, value| *value = value.max(longer[entry]));
                if self.contexts_are_ngrams {
                    scatter(&mut values, &above.symbols, |context, value| {
                        *value = value.max(extended[context]);
                    });
                }
            }
            scatter(&mut best, &layer.context_of, |entry, best| *best = best.max(values[entry]));
            job.check()?;
            entries.push(values);
            contexts.push(best);
        }
        entries.reverse();
        contexts.reverse();
        Ok(Priorities { entries, contexts })
    }

    /// The entries and contexts whose priorities pass `threshold`.
    fn retain(
        &self,
        entries: &ByLayer<f32>,
        contexts: &ByLayer<f32>,
        threshold: f32,
        job: &Job,
    ) -> Result<Self> {
        let mut layers = Vec::new();
        let mut below: Option<NewIndices> = None;
        for (old, (entries, contexts)) in self.layers.iter().zip(entries.iter().zip(contexts)) {
            let (kept_entries, entry_indices) = passing(entries, threshold, job)?;
            let (kept_contexts, context_indices) = passing(contexts, threshold, job)?;
            let context_of = column(kept_entries.len(), job, |index| {
                context_indices[old.context_of[kept_entries[index] as usize] as usize]
            })?;
            let mut starts = job.buffer(kept_contexts.len() + 1)?;
            (1..).zip(&*context_of).for_each(|(end, &context)| starts[context as usize + 1] = end);
            let escape = |index: usize| {
                let context = kept_contexts[index] as usize;
                let dropped = old
                    .range(context)
                    .map(|entry| if entries[entry] > threshold { 0.0 } else { f64::from(old.masses[entry]) });
                old.escapes[context] + dropped.sum::<f64>() as f32
            };
            let mut layer = Layer {
                starts,
                escapes: column(kept_contexts.len(), job, escape)?,
                context_of,
                outcomes: gather(&old.outcomes, &kept_entries, job)?,
                probs: gather(&old.probs, &kept_entries, job)?,
                masses: gather(&old.masses, &kept_entries, job)?,
                ..Layer::default()
            };
            if let Some(NewIndices { entries: lower_entries, contexts: lower_contexts }) = &below {
                layer.links = gather(lower_entries, &gather(&old.links, &kept_entries, job)?, job)?;
                layer.parents = gather(lower_contexts, &gather(&old.parents, &kept_contexts, job)?, job)?;
                layer.symbols = gather(&old.symbols, &kept_contexts, job)?;
                if self.contexts_are_ngrams {
                    update(&mut layer.symbols, job, |_, entry| lower_entries[entry as usize])?;
                }
            }
            layers.push(layer);
            below = Some(NewIndices { entries: entry_indices, contexts: context_indices });
        }
        Ok(Self { layers, contexts_are_ngrams: self.contexts_are_ngrams })
    }
}

impl Layer {
    /// The relative entropy that removing each entry alone would cost, which is positive.
    fn costs(&self, lower: &Self, job: &Job) -> Result<Buffer<f32>> {
        let mut costs = gather(&lower.probs, &self.links, job)?;
        let unseen = super::remainders(&self.starts, job, |entry| costs[entry])?;
        let pieces = costs
            .par_chunks_mut(1024)
            .zip(self.context_of.par_chunks(1024))
            .zip(self.masses.par_chunks(1024));
        pieces.for_each(|((costs, context_of), masses)| {
            let mut escapes = [0.0; 1024];
            let mut unseen_masses = [0.0; 1024];
            for ((escape, unseen_mass), &context) in
                escapes.iter_mut().zip(&mut unseen_masses).zip(context_of)
            {
                *escape = self.escapes[context as usize];
                *unseen_mass = unseen[context as usize];
            }
            cpu::dispatch(
                #[inline(always)]
                || {
                    for ((cost, &n), (&m, &unseen_mass)) in
                        costs.iter_mut().zip(masses).zip(escapes.iter().zip(&unseen_masses))
                    {
                        let scale = (n + m) / (*cost + unseen_mass);
                        *cost = (divergence(n, *cost * scale) + divergence(m, unseen_mass * scale))
                            .max(f32::MIN_POSITIVE);
                    }
                },
            );
        });
        Ok(costs)
    }
}

/// `a ln(a / b) - a + b`, with care where the two are close.
#[inline(always)]
fn divergence(a: f32, b: f32) -> f32 {
    let a = a.max(1e-30);
    let b = b.max(1e-30);
    let t = (a - b) / (a + b);
    if t.abs() < 0.05 { (a - b) * t * (1.0 + t * (1.0 + t) / 3.0) } else { a * ln32(a / b) - a + b }
}

/// Caps the costs of one context's entries at the greatest cost per parameter of any subset of them, where
/// the context's back-off counts as one more parameter.
#[inline(always)]
fn share_backoff(costs: &mut [f32]) {
    let mut cap = costs.iter().fold(0.0, |greatest: f32, &cost| greatest.max(cost)) / 2.0;
    for _ in 0..if costs.len() > 1 { 2 } else { 0 } {
        let add = |(sum, count): (f32, f32), &cost: &f32| {
            if cost > cap { (sum + cost, count + 1.0) } else { (sum, count) }
        };
        let (sum, count) = costs.iter().fold((0.0, 1.0), add);
        cap = cap.max(sum / count);
    }
    costs.iter_mut().for_each(|cost| *cost = cost.min(cap));
}

/// The lowest threshold that at most `max_passing` of the values pass, by radix selection. No value is negative,
/// so they compare as their bits do, which are settled sixteen at a time.
fn threshold_for(columns: &[&[f32]], mut max_passing: usize) -> f32 {
    let mut threshold_bits = 0_u32;
    for shift in [16, 0] {
        let tally = |mut counts: Vec<usize>, values: &[f32]| {
            for bits in values
                .iter()
                .map(|value| value.to_bits())
                .filter(|bits| shift > 0 || bits >> 16 == threshold_bits >> 16)
            {
                counts[usize::from((bits >> shift) as u16)] += 1;
            }
            counts
        };
        let pieces: Vec<&[f32]> = columns.iter().flat_map(|values| values.chunks(PIECE)).collect();
        let add = |a: Vec<usize>, b: Vec<usize>| a.iter().zip(b).map(|(a, b)| a + b).collect();
        let counts = pieces
            .into_par_iter()
            .with_min_len(64)
            .fold(|| vec![0; 1 << 16], tally)
            .reduce_with(add)
            .unwrap_or_default();
        let mut digit = counts.len().saturating_sub(1);
        while digit > 0 && counts[digit] <= max_passing {
            max_passing -= counts[digit];
            digit -= 1;
        }
        threshold_bits |= (digit as u32) << shift;
    }
    f32::from_bits(threshold_bits)
}

/// The indices of the values above `threshold`, and each value's index among those, or [`NONE`].
fn passing(values: &[f32], threshold: f32, job: &Job) -> Result<(Buffer<u32>, Buffer<u32>)> {
    let count = |values: &[f32]| values.iter().filter(|&&value| value > threshold).count();
    let counts: Vec<usize> = values.par_chunks(PIECE).map(count).collect();
    let mut kept = job.buffer(counts.iter().sum())?;
    let mut new_indices = job.buffer(values.len())?;
    let firsts = prefix_sums(counts.iter().copied());
    let parts = split_lengths(&mut kept, counts).into_par_iter().zip(new_indices.par_chunks_mut(PIECE));
    parts.enumerate().for_each(|(piece, (kept, new_indices))| {
        let mut len = 0;
        for ((index, new_index), &value) in (piece * PIECE..).zip(new_indices).zip(&values[piece * PIECE..]) {
            if let Some(next) = kept.get_mut(len) {
                *next = index as u32;
            }
            *new_index =
                std::hint::select_unpredictable(value > threshold, (firsts[piece] + len) as u32, NONE);
            len += usize::from(value > threshold);
        }
    });
    Ok((kept, new_indices))
}
