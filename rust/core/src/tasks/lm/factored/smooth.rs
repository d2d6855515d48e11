//! Interpolated Kneser-Ney for one factor, with its discounts fitted to development text.
//!
//! `p(y|h) = (a - D(a) + (s + sum_y' D(a')) p(y|h')) / (A + s)`, where `a` is the adjusted count of
//! `hy` and `A` their total. Counts after clusters run higher than after words, so the discount `D`
//! has a value for each of several bands of counts, and the strength `s` adds to the total.

use crate::base::runtime::parallel::prelude::*;

use super::classes::{ContextStep, OutcomeId};
use super::context_index::ContextIndex;
use super::count::FactorCounts;
use super::texts::DevToken;
use crate::Result;
use crate::base::runtime::math::{exp, ln};
use crate::base::runtime::{Buffer, Job};
use crate::learn::optim::Lbfgs;
use crate::tasks::lm::layers::{ByLayer, Layer, Layers, column, each_context, scatter};

/// The lowest count of each band, which also bounds its discount.
const BAND_STARTS: [u32; 6] = [1, 2, 3, 5, 9, 17];
/// A layer has a discount for each band and then the strength, which the optimiser treats as one vector.
const PARAMETERS: usize = BAND_STARTS.len() + 1;
/// The precision of the Gaussian prior that holds the parameters near their defaults.
const PRIOR_PRECISION: f64 = 0.5;
/// How much of one visit a context passes to its parent, as an estimate for new text.
const PASSED_TO_PARENT: f32 = 0.7;

/// The discounts and the strength of each layer, from the first up.
#[derive(Clone)]
pub struct Discounts(Vec<[f64; PARAMETERS]>);

#[inline(always)]
fn band(count: u32) -> usize {
    (32 - count.saturating_sub(1).leading_zeros() as usize).min(BAND_STARTS.len() - 1)
}

/// The counts that one development token meets in one layer.
struct LayerCounts {
    /// The adjusted count of the token's entry, or zero.
    count: u32,
    /// The total of the context's adjusted counts.
    total: f32,
    /// How many entries of the context are in each band.
    bands: [f32; BAND_STARTS.len()],
}

/// A factor's Kneser-Ney adjusted counts, in which each longer entry counts once.
pub struct AdjustedCounts {
    layers: Layers,
    counts: ByLayer<u32>,
    longest_counts: ByLayer<u32>,
}

impl AdjustedCounts {
    pub fn new(FactorCounts { layers, mut counts, longest_counts, .. }: FactorCounts) -> Self {
        for (depth, layer) in layers.layers.iter().enumerate().skip(1) {
            let (below, from_depth) = counts.split_at_mut(depth);
            scatter(&mut below[depth - 1], &layer.links, |entry, count| *count -= from_depth[0][entry] - 1);
        }
        Self { layers, counts, longest_counts }
    }

    /// The discounts that the counts alone suggest: `n1 / (n1 + 2 n2)`, growing with the count.
    pub fn default_discounts(&self) -> Discounts {
        let of_layer = |counts: &[u32]| {
            let number = |count| counts.iter().filter(|&&other| other == count).count() as f64;
            let y = ((number(1) + 1.0) / (number(1) + 2.0 * number(2) + 2.0)).clamp(0.1, 0.95);
            std::array::from_fn(|index| {
                BAND_STARTS.get(index).map_or(0.3, |&band_start| y * (1.0 + 0.6 * ln(f64::from(band_start))))
            })
        };
        Discounts(self.counts.iter().map(|counts| of_layer(counts)).collect())
    }

    /// The discounts under which `dev` is likeliest. The first layer keeps its defaults, since
    /// they serve the words that `dev` leaves out.
    pub fn tune(&self, steps: &[ContextStep], dev: &[DevToken], job: &Job) -> Result<Discounts> {
        let defaults = self.default_discounts();
        let dev_pieces = self.look_up(steps, dev, job)?;
        // Each parameter is the logistic function of a free variable, times its bound.
        let bound = |index: usize| {
            BAND_STARTS.get(index % PARAMETERS).map_or(1000.0, |&band_start| f64::from(band_start))
        };
        let start: Vec<f64> = defaults
            .0
            .as_flattened()
            .iter()
            .enumerate()
            .map(|(index, value)| ln(value / (bound(index) - value)))
            .collect();
        let settings = |free: &[f64]| -> Vec<[f64; PARAMETERS]> {
            let value = |index: usize| bound(index) / (1.0 + exp(-free[index].clamp(-20.0, 7.0)));
            (0..defaults.0.len())
                .map(|depth| std::array::from_fn(|index| value(depth * PARAMETERS + index)))
                .collect()
        };
        let loss = |free: &[f64], gradient: &mut [f64]| {
            let settings = settings(free);
            let losses: Vec<_> = dev_pieces.par_iter().map(|piece| loss(piece, &settings)).collect();
            let mut total: f64 = losses.iter().map(|loss| loss.value).sum();
            for (index, (slope, value)) in
                gradient.iter_mut().zip(settings.as_flattened()).enumerate().skip(PARAMETERS)
            {
                let derivative = losses.iter().map(|loss| loss.gradient.as_flattened()[index]).sum::<f64>();
                let moved = free[index] - start[index];
                *slope = derivative * value * (1.0 - value / bound(index)) + PRIOR_PRECISION * moved;
                total += PRIOR_PRECISION * moved * moved / 2.0;
            }
            job.check().map(|()| total)
        };
        let mut search = Lbfgs::new(start.clone(), None, loss)?;
        for _ in 0..30 {
            let before = search.value;
            search.step()?;
            if before - search.value <= 2e-6 * dev.len() as f64 {
                break;
            }
        }
        Ok(Discounts(settings(&search.x)))
    }

    /// Looks up the counts of each token of `dev`, in pieces for parallel work.
    fn look_up(&self, steps: &[ContextStep], dev: &[DevToken], job: &Job) -> Result<Vec<DevPiece>> {
        let tally = |(layer, counts): (&Layer, &Buffer<u32>)| {
            column(layer.contexts(), job, |context| {
                let mut tally = [0.0_f32; PARAMETERS];
                for &count in counts[layer.range(context)].iter().filter(|&&count| count > 0) {
                    tally[band(count)] += 1.0;
                    tally[BAND_STARTS.len()] += count as f32;
                }
                tally
            })
        };
        let tallies: Vec<_> =
            self.layers.layers.iter().zip(&self.counts).map(tally).collect::<Result<_>>()?;
        let lookup = ContextIndex::new(&self.layers, steps);
        let piece = |dev_tokens: &[DevToken]| {
            let mut piece = DevPiece::default();
            for &DevToken { history, target: OutcomeId { group, outcome } } in dev_tokens {
                for (depth, context) in lookup.contexts(history, group) {
                    let [bands @ .., total] = tallies[depth][context];
                    let count =
                        lookup.entry(depth, context, outcome).map_or(0, |entry| self.counts[depth][entry]);
                    piece.counts.push(LayerCounts { count, total, bands });
                }
                piece.tokens.push(TokenCounts {
                    uniform_prob: 1.0 / self.layers.layers[0].range(group as usize).len() as f64,
                    end: piece.counts.len(),
                });
            }
            piece
        };
        Ok(dev.par_chunks(4096).map(piece).collect())
    }

    /// The model, and how often each context may be expected to be a history's longest: a context
    /// that occurred rarely occurs less still in new text, and passes the rest on.
    pub fn smooth(self, discounts: &Discounts, job: &Job) -> Result<(Layers, ByLayer<f32>)> {
        let Self { mut layers, counts, longest_counts } = self;
        for (depth, (counts, settings)) in counts.iter().zip(&discounts.0).enumerate() {
            let (below, from_depth) = layers.layers.split_at_mut(depth);
            let layer = &mut from_depth[0];
            let discount = |count: u32| if count == 0 { 0.0 } else { settings[band(count)] };
            layer.probs = job.buffer(layer.entries())?;
            layer.backoffs = job.buffer(layer.contexts())?;
            each_context(
                &layer.starts,
                &mut layer.backoffs,
                &mut layer.probs,
                job,
                |_, range, backoff, probs| {
                    let add = |(total, reserved): (f64, f64), &count: &u32| {
                        (total + f64::from(count), reserved + discount(count))
                    };
                    let (total, reserved) = counts[range.clone()]
                        .iter()
                        .fold((settings[BAND_STARTS.len()], settings[BAND_STARTS.len()]), add);
                    let scale = 1.0 / total;
                    let uniform = 1.0 / range.len() as f32;
                    for (prob, entry) in probs.iter_mut().zip(range) {
                        let lower =
                            below.last().map_or(uniform, |lower| lower.probs[layer.links[entry] as usize]);
                        *prob = ((f64::from(counts[entry]) - discount(counts[entry])
                            + reserved * f64::from(lower))
                            * scale) as f32;
                    }
                    *backoff = (reserved * scale) as f32;
                },
            )?;
        }
        let mut visits: ByLayer<f32> = longest_counts
            .iter()
            .map(|longest_counts| column(longest_counts.len(), job, |index| longest_counts[index] as f32))
            .collect::<Result<_>>()?;
        for (depth, layer) in layers.layers.iter().enumerate().skip(1).rev() {
            let (below, from_depth) = visits.split_at_mut(depth);
            scatter(&mut below[depth - 1], &layer.parents, |context, parent| {
                let passed = PASSED_TO_PARENT * from_depth[0][context].min(1.0);
                from_depth[0][context] -= passed;
                *parent += passed;
            });
        }
        Ok((layers, visits))
    }
}

struct TokenCounts {
    /// The probability of the token's outcome under the uniform distribution over its group.
    uniform_prob: f64,
    /// Where the token's layers end in [`DevPiece::counts`].
    end: usize,
}

/// Some development tokens, each with its counts in every layer that has its context.
#[derive(Default)]
struct DevPiece {
    tokens: Vec<TokenCounts>,
    counts: Vec<LayerCounts>,
}

/// A negative log-likelihood, and its gradient by the parameters of each layer.
struct Loss {
    value: f64,
    gradient: Vec<[f64; PARAMETERS]>,
}

/// What the backward pass needs of one layer's interpolation.
#[derive(Clone, Copy, Default)]
struct Interpolation {
    lower_prob: f64,
    lower_weight: f64,
    /// `1 / (A + s)`.
    scale: f64,
}

/// Interpolates up the layers for each token, and then differentiates back down them.
fn loss(piece: &DevPiece, settings: &[[f64; PARAMETERS]]) -> Loss {
    let mut value = 0.0;
    let mut gradient = vec![[0.0; PARAMETERS]; settings.len()];
    let mut start = 0;
    let mut forward = vec![Interpolation::default(); settings.len()];
    for &TokenCounts { uniform_prob: mut prob, end } in &piece.tokens {
        let layers = &piece.counts[std::mem::replace(&mut start, end)..end];
        for ((counts, [discounts @ .., strength]), step) in layers.iter().zip(settings).zip(&mut forward) {
            let scale = 1.0 / (f64::from(counts.total) + strength);
            let discounted =
                counts.bands.iter().zip(discounts).map(|(&entries, discount)| f64::from(entries) * discount);
            let reserved = strength + discounted.sum::<f64>();
            *step = Interpolation { lower_prob: prob, lower_weight: reserved * scale, scale };
            prob = ((f64::from(counts.count) - discounts[band(counts.count)]).max(0.0) + reserved * prob)
                * scale;
        }
        value -= ln(prob);
        let mut slope = -1.0 / prob;
        for (
            (counts, [by_discounts @ .., by_strength]),
            &Interpolation { lower_prob, lower_weight, scale },
        ) in layers.iter().zip(&mut gradient).zip(&forward).rev()
        {
            for (by_discount, entries) in by_discounts.iter_mut().zip(counts.bands) {
                *by_discount += slope * scale * lower_prob * f64::from(entries);
            }
            by_discounts[band(counts.count)] -= slope * scale * f64::from(counts.count.min(1));
            *by_strength += slope * scale * (lower_prob - prob);
            prob = lower_prob;
            slope *= lower_weight;
        }
    }
    Loss { value, gradient }
}
