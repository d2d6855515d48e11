//! Interpolated Kneser-Ney for one factor, with its discounts fitted to development text.
//!
//! `p(y|h) = (a - D(a) + (s + sum_y' D(a')) p(y|h')) / (A + s)`, where `a` is the adjusted count of
//! `hy` and `A` their total. Counts after clusters run higher than after words, so the discount `D`
//! has a value for each of several bands of counts, and the strength `s` adds to the total.

use rayon::prelude::*;

use super::classes::Step;
use super::count::Counted;
use super::find::Finder;
use super::texts::Event;
use crate::Result;
use crate::base::runtime::Job;
use crate::base::runtime::math::{exp, ln};
use crate::learn::optim::Lbfgs;
use crate::tasks::lm::layers::{Layers, column, each_context, scatter};
use crate::tasks::lm::trie::Columns;

/// The least count of each band, which also bounds its discount.
const BANDS: [u32; 6] = [1, 2, 3, 5, 9, 17];
/// The strength comes after the discounts.
const SIZE: usize = BANDS.len() + 1;
/// How firmly the settings are held at their usual values, in nats.
const PRIOR: f64 = 0.5;
/// How many of a context's visits go to its parent in new text.
const PASSED_ON: f32 = 0.7;

/// The settings of each layer, from the first up.
#[derive(Clone)]
pub struct Discounts(Vec<[f64; SIZE]>);

#[inline(always)]
fn band(count: u32) -> usize {
    (32 - count.saturating_sub(1).leading_zeros() as usize).min(BANDS.len() - 1)
}

/// A development token in one layer.
struct Visit {
    /// The adjusted count of its entry, or zero.
    count: u32,
    total: f32,
    /// How many entries of its context are in each band.
    bands: [f32; BANDS.len()],
}

/// A factor's adjusted counts: each longer entry counts once.
pub struct Adjusted {
    layers: Layers,
    counts: Columns<u32>,
    ends: Columns<u32>,
}

impl Adjusted {
    pub fn new(Counted { layers, mut counts, ends, .. }: Counted) -> Self {
        for (depth, layer) in layers.layers.iter().enumerate().skip(1) {
            let (below, own) = counts.split_at_mut(depth);
            scatter(&mut below[depth - 1], &layer.links, |entry, count| *count -= own[0][entry] - 1);
        }
        Self { layers, counts, ends }
    }

    /// The discounts that the counts alone suggest: `n1 / (n1 + 2 n2)`, growing with the count.
    pub fn usual(&self) -> Discounts {
        let of_layer = |counts: &[u32]| {
            let number = |count| counts.iter().filter(|&&own| own == count).count() as f64;
            let y = ((number(1) + 1.0) / (number(1) + 2.0 * number(2) + 2.0)).clamp(0.1, 0.95);
            std::array::from_fn(|at| {
                BANDS.get(at).map_or(0.3, |&least| y * (1.0 + 0.6 * ln(f64::from(least))))
            })
        };
        Discounts(self.counts.iter().map(|counts| of_layer(counts)).collect())
    }

    /// The discounts under which `dev` is likeliest. The first layer keeps its usual ones, since
    /// they serve the words that `dev` leaves out.
    pub fn tune(&self, steps: &[Step], dev: &[Event], job: &Job) -> Result<Discounts> {
        let (usual, visits) = (self.usual(), self.visits(steps, dev, job)?);
        // Each setting is the logistic function of a free number, times its bound.
        let bound = |at: usize| BANDS.get(at % SIZE).map_or(1000.0, |&least| f64::from(least));
        let start: Vec<f64> = usual
            .0
            .as_flattened()
            .iter()
            .enumerate()
            .map(|(at, value)| ln(value / (bound(at) - value)))
            .collect();
        let settings = |free: &[f64]| -> Vec<[f64; SIZE]> {
            let value = |at: usize| bound(at) / (1.0 + exp(-free[at].clamp(-20.0, 7.0)));
            (0..usual.0.len()).map(|depth| std::array::from_fn(|at| value(depth * SIZE + at))).collect()
        };
        let loss = |free: &[f64], gradient: &mut [f64]| {
            let settings = settings(free);
            let pieces: Vec<_> = visits.par_iter().map(|piece| loss(piece, &settings)).collect();
            let mut total: f64 = pieces.iter().map(|piece| piece.0).sum();
            for (at, (slope, value)) in
                gradient.iter_mut().zip(settings.as_flattened()).enumerate().skip(SIZE)
            {
                let (own, moved) = (
                    pieces.iter().map(|piece| piece.1.as_flattened()[at]).sum::<f64>(),
                    free[at] - start[at],
                );
                *slope = own * value * (1.0 - value / bound(at)) + PRIOR * moved;
                total += PRIOR * moved * moved / 2.0;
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

    /// For pieces of `dev`, each token's uniform probability and number of visits, and the visits.
    fn visits(&self, steps: &[Step], dev: &[Event], job: &Job) -> Result<Vec<Piece>> {
        let tally =
            |(layer, counts): (&crate::tasks::lm::layers::Layer, &crate::base::runtime::Buffer<u32>)| {
                column(layer.contexts(), job, |context| {
                    let mut tally = [0.0_f32; SIZE];
                    for &count in counts[layer.range(context)].iter().filter(|&&count| count > 0) {
                        tally[band(count)] += 1.0;
                        tally[BANDS.len()] += count as f32;
                    }
                    tally
                })
            };
        let tallies: Vec<_> =
            self.layers.layers.iter().zip(&self.counts).map(tally).collect::<Result<_>>()?;
        let finder = Finder::new(&self.layers, steps);
        let piece = |events: &[Event]| {
            let mut piece = Piece::default();
            for &Event { history, target: [group, outcome] } in events {
                for (depth, context) in finder.contexts(history, group) {
                    let [bands @ .., total] = tallies[depth][context];
                    let count =
                        finder.entry(depth, context, outcome).map_or(0, |entry| self.counts[depth][entry]);
                    piece.visits.push(Visit { count, total, bands });
                }
                piece.tokens.push((
                    1.0 / self.layers.layers[0].range(group as usize).len() as f64,
                    piece.visits.len(),
                ));
            }
            piece
        };
        Ok(dev.par_chunks(4096).map(piece).collect())
    }

    /// The model, and how often each context may be expected to be a history's longest: a context
    /// that occurred rarely occurs less still in new text, and passes the rest on.
    pub fn smooth(self, discounts: &Discounts, job: &Job) -> Result<(Layers, Columns<f32>)> {
        let Self { mut layers, counts, ends } = self;
        for (depth, (counts, settings)) in counts.iter().zip(&discounts.0).enumerate() {
            let (below, own) = layers.layers.split_at_mut(depth);
            let (layer, discount) =
                (&mut own[0], |count: u32| if count == 0 { 0.0 } else { settings[band(count)] });
            (layer.probs, layer.backoffs) = (job.buffer(layer.entries())?, job.buffer(layer.contexts())?);
            each_context(
                &layer.starts,
                &mut layer.backoffs,
                &mut layer.probs,
                job,
                |_, range, backoff, probs| {
                    let add = |(total, spare): (f64, f64), &count: &u32| {
                        (total + f64::from(count), spare + discount(count))
                    };
                    let (total, spare) = counts[range.clone()]
                        .iter()
                        .fold((settings[BANDS.len()], settings[BANDS.len()]), add);
                    let (scale, uniform) = (1.0 / total, 1.0 / range.len() as f32);
                    for (prob, entry) in probs.iter_mut().zip(range) {
                        let lower =
                            below.last().map_or(uniform, |lower| lower.probs[layer.links[entry] as usize]);
                        *prob = ((f64::from(counts[entry]) - discount(counts[entry])
                            + spare * f64::from(lower))
                            * scale) as f32;
                    }
                    *backoff = (spare * scale) as f32;
                },
            )?;
        }
        let mut visits: Columns<f32> =
            ends.iter().map(|ends| column(ends.len(), job, |at| ends[at] as f32)).collect::<Result<_>>()?;
        for (depth, layer) in layers.layers.iter().enumerate().skip(1).rev() {
            let (below, own) = visits.split_at_mut(depth);
            scatter(&mut below[depth - 1], &layer.parents, |context, parent| {
                let passed = PASSED_ON * own[0][context].min(1.0);
                (own[0][context], *parent) = (own[0][context] - passed, *parent + passed);
            });
        }
        Ok((layers, visits))
    }
}

#[derive(Default)]
struct Piece {
    /// Each token's uniform probability, and where its visits end.
    tokens: Vec<(f64, usize)>,
    visits: Vec<Visit>,
}

/// The negative log-likelihood, and its gradient.
fn loss(piece: &Piece, settings: &[[f64; SIZE]]) -> (f64, Vec<[f64; SIZE]>) {
    let (mut total, mut gradient, mut start) = (0.0, vec![[0.0; SIZE]; settings.len()], 0);
    // For each layer: the lower probability, its share, and one over the total.
    let mut trail = vec![(0.0, 0.0, 0.0); settings.len()];
    for &(mut prob, end) in &piece.tokens {
        let visits = &piece.visits[std::mem::replace(&mut start, end)..end];
        for ((visit, [discounts @ .., strength]), trail) in visits.iter().zip(settings).zip(&mut trail) {
            let scale = 1.0 / (f64::from(visit.total) + strength);
            let spare = strength
                + visit
                    .bands
                    .iter()
                    .zip(discounts)
                    .map(|(&number, own)| f64::from(number) * own)
                    .sum::<f64>();
            *trail = (prob, spare * scale, scale);
            prob = ((f64::from(visit.count) - discounts[band(visit.count)]).max(0.0) + spare * prob) * scale;
        }
        total -= ln(prob);
        let mut slope = -1.0 / prob;
        for ((visit, [discounts @ .., strength]), &(lower, share, scale)) in
            visits.iter().zip(&mut gradient).zip(&trail).rev()
        {
            discounts
                .iter_mut()
                .zip(visit.bands)
                .for_each(|(own, number)| *own += slope * scale * lower * f64::from(number));
            discounts[band(visit.count)] -= slope * scale * f64::from(visit.count.min(1));
            *strength += slope * scale * (lower - prob);
            (prob, slope) = (lower, slope * share);
        }
    }
    (total, gradient)
}
