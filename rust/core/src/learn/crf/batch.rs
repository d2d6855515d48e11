//! Batch training: the objective and its gradient over all sequences, on all cores, minimised by L-BFGS.
//!
//! A first pass, over the sequences, leaves the gradient with respect to each label score (its *residual*) in
//! one table. A second pass, over the attributes, sums the rows where each attribute occurs. No two threads
//! add to one number, so the number of threads changes no bit of the result.

use std::ops::Range;

use crate::base::runtime::parallel::prelude::*;

use super::chain::stride;
use super::features::{ActiveFeature, add_scaled};
use super::forward_backward::TransitionCounts;
use super::layout::{Occurrence, PlacedAttribute, WeightLayout};
use super::problem::{Problem, Scratch};
use super::train::TrainingMonitor;
use super::{Chain, CrfOptions, MARGIN};
use crate::Result;
use crate::base::runtime::cpu::{dispatch, prefetch};
use crate::base::runtime::{Buffer, Job, ranges_of, split_lengths};
use crate::learn::optim::{L1Penalty, Lbfgs};

/// This many occurrences are summed before their sum joins the total, which keeps single precision accurate
/// enough.
const OCCURRENCES_PER_SUM: usize = 1024;
/// The number of weights in one piece of parallel work.
const WEIGHTS_PER_PIECE: usize = 1 << 14;

pub(super) struct BatchTrainer<'a> {
    problem: &'a Problem,
    layout: &'a WeightLayout,
    job: &'a Job,
    sequence_pieces: Vec<Range<usize>>,
    attribute_pieces: Vec<Range<usize>>,
    /// The rows of every sequence, with margins between the sequences.
    residuals: Buffer<f32>,
    /// The gradient of the loss with respect to each weight.
    pub gradient: Vec<f32>,
}

impl<'a> BatchTrainer<'a> {
    pub fn new(problem: &'a Problem, layout: &'a WeightLayout, job: &'a Job) -> Result<Self> {
        let positions = problem.targets.positions.len();
        let rows = positions + (problem.sequences.len() + 1) * MARGIN;
        // Each piece has its own counts of transitions, so there are fewer where those are large.
        let pieces = ((1 << 24) / Chain::size(problem.labels())).clamp(4, 256);
        let work = layout.attributes.iter().map(|&PlacedAttribute { attribute, place }| {
            (layout.occurrences.of(attribute).len() + 1) * (usize::from(place.slot_count) + 32)
        });
        Ok(Self {
            problem,
            layout,
            job,
            sequence_pieces: ranges_of(
                problem.sequences.iter().map(|sequence| sequence.positions.len()),
                (rows / pieces).max(512),
            ),
            attribute_pieces: ranges_of(work, 1 << 20),
            residuals: job.buffer(
                (problem.rows.rows_together(problem.sequences.len(), positions) + MARGIN)
                    * stride(problem.labels()),
            )?,
            gradient: vec![0.0; layout.is_learned.len()],
        })
    }

    /// Returns the loss of all sequences, without penalties, and leaves its gradient in `gradient`. With
    /// `curvature`, `gradient` gets the second derivative for each weight instead, as if positions were
    /// independent.
    pub fn evaluate(&mut self, weights: &[f32], curvature: bool) -> Result<f64> {
        let problem = self.problem;
        let job = self.job;
        let stride = stride(self.problem.labels());
        let chain = problem.chain(weights);
        let table_size =
            |number: usize| problem.rows.rows_together(1, problem.sequences[number].positions.len()) * stride;
        let tables = split_lengths(
            &mut self.residuals,
            self.sequence_pieces.iter().map(|numbers| numbers.clone().map(table_size).sum()),
        );
        let piece = |scratch: &mut Scratch, (numbers, residuals): (&Range<usize>, &mut [f32])| {
            let mut loss = 0.0;
            let mut counts = vec![0.0; Chain::size(problem.labels())];
            for (sequence, rows) in problem.sequences[numbers.clone()]
                .iter()
                .zip(split_lengths(residuals, numbers.clone().map(table_size)))
            {
                let weight = sequence.weight();
                let rows = &mut rows[MARGIN * stride..];
                if weight == 0.0 {
                    continue;
                }
                problem.score(sequence, weights, &mut scratch.trellis);
                if curvature {
                    scratch.trellis.forward_backward(
                        &chain,
                        Some(TransitionCounts { counts: &mut counts, weight: weight.into() }),
                    );
                    rows.iter_mut().zip(&scratch.trellis.marginals).for_each(|(residual, marginal)| {
                        *residual = weight * (marginal * (1.0 - marginal)).abs();
                    });
                } else {
                    loss += problem.log_loss(sequence, &chain, scratch, rows, &mut counts);
                }
                job.check()?;
            }
            Ok((loss, counts))
        };
        let parts: Vec<(f64, Vec<f64>)> = self
            .sequence_pieces
            .par_iter()
            .zip(tables)
            .map_init(Scratch::default, piece)
            .collect::<Result<_>>()?;
        for (transition, derivative) in self.gradient[problem.transitions_start..].iter_mut().enumerate() {
            *derivative = parts.iter().map(|(_, counts)| counts[transition]).sum::<f64>() as f32;
        }
        self.sum_by_attribute(stride, curvature)?;
        Ok(parts.iter().map(|(loss, _)| loss).sum())
    }

    /// Sets the attributes' `gradient` from the residuals. With `squared`, the features' values are squared.
    fn sum_by_attribute(&mut self, stride: usize, squared: bool) -> Result<()> {
        let layout = self.layout;
        let problem = self.problem;
        let residuals = &self.residuals[..];
        let first_slot = |index: usize| {
            layout
                .attributes
                .get(index)
                .map_or(problem.transitions_start, |placed| placed.place.first_slot as usize)
        };
        let gradient = split_lengths(
            &mut self.gradient,
            self.attribute_pieces.iter().map(|piece| first_slot(piece.end) - first_slot(piece.start)),
        );
        self.attribute_pieces.par_iter().zip(gradient).try_for_each(|(range, gradient)| {
            gradient.fill(0.0);
            let base = first_slot(range.start);
            let mut sums = Vec::new();
            dispatch(
                #[inline(always)]
                || {
                    for index in range.clone() {
                        if let Some(ahead) = layout.attributes.get(index + 16) {
                            prefetch(layout.occurrences.of(ahead.attribute), 0);
                            let next =
                                layout.occurrences.of(layout.attributes[index + 8].attribute).iter().take(4);
                            next.for_each(|occurrence| prefetch(residuals, occurrence.row as usize * stride));
                        }
                        let PlacedAttribute { attribute, place } = layout.attributes[index];
                        let attribute_gradient =
                            &mut gradient[place.first_slot as usize - base..][..place.slot_count.into()];
                        let occurrences = layout.occurrences.of(attribute);
                        let rows = ResidualRows { residuals, stride, squared, place, cells: &problem.cells };
                        let mut runs = occurrences.chunks(OCCURRENCES_PER_SUM);
                        rows.add(runs.next().unwrap_or_default(), attribute_gradient);
                        for run in runs {
                            sums.clear();
                            sums.resize(attribute_gradient.len(), 0.0);
                            rows.add(run, &mut sums);
                            attribute_gradient
                                .iter_mut()
                                .zip(&sums)
                                .for_each(|(derivative, sum)| *derivative += sum);
                        }
                    }
                },
            );
            self.job.check()
        })
    }

    /// Moves `weights` to the optimum. Each weight is measured in a unit that evens out some of the
    /// curvature, which is a diagonal preconditioner.
    pub fn minimize(
        &mut self,
        weights: &mut [f32],
        options: &CrfOptions,
        monitor: &mut TrainingMonitor,
    ) -> Result<()> {
        self.evaluate(weights, true)?;
        let learned_slots: Vec<usize> =
            (0..weights.len()).filter(|&slot| self.layout.is_learned[slot]).collect();
        // Features overlap, so many directions have no curvature but the penalty's. The full square
        // root would slow those down more than it speeds up the rest.
        let unit =
            |&slot: &usize| 1.0 / (2.0 * options.c2 as f32 + 0.1 + self.gradient[slot]).sqrt().sqrt().sqrt();
        let units: Vec<f32> = learned_slots.iter().map(unit).collect();
        let centres: Vec<f32> = learned_slots
            .iter()
            .map(|&slot| if options.anchor { self.layout.initial_weights[slot] } else { 0.0 })
            .collect();
        let start = (0..learned_slots.len())
            .map(|index| f64::from((weights[learned_slots[index]] - centres[index]) / units[index]))
            .collect();
        let rates: Vec<f64> =
            units.iter().filter(|_| options.c1 > 0.0).map(|&unit| options.c1 * f64::from(unit)).collect();
        let lasso = (!rates.is_empty()).then_some(L1Penalty { rates: &rates, non_negative: false });
        let piece_starts: Vec<usize> =
            learned_slots.iter().copied().step_by(WEIGHTS_PER_PIECE).chain([weights.len()]).collect();
        let set_weights = |weights: &mut [f32], scaled_weights: &[f64]| {
            let pieces = split_lengths(
                &mut weights[piece_starts[0]..],
                piece_starts.windows(2).map(|pair| pair[1] - pair[0]),
            );
            pieces.into_par_iter().enumerate().for_each(|(piece, weights)| {
                for index in
                    piece * WEIGHTS_PER_PIECE..scaled_weights.len().min((piece + 1) * WEIGHTS_PER_PIECE)
                {
                    weights[learned_slots[index] - piece_starts[piece]] =
                        centres[index] + scaled_weights[index] as f32 * units[index];
                }
            });
        };
        let mut trial_weights = self.job.copy(weights)?;
        let objective = |scaled_weights: &[f64], scaled_gradient: &mut [f64]| {
            set_weights(&mut trial_weights, scaled_weights);
            let loss = self.evaluate(&trial_weights, false)?;
            let squares = scaled_gradient.par_chunks_mut(WEIGHTS_PER_PIECE).enumerate().map(
                |(piece, scaled_gradient)| {
                    let mut sum = 0.0;
                    for (index, derivative) in (piece * WEIGHTS_PER_PIECE..).zip(scaled_gradient) {
                        let unit = f64::from(units[index]);
                        let weight = scaled_weights[index] * f64::from(units[index]);
                        *derivative = (f64::from(self.gradient[learned_slots[index]])
                            + 2.0 * options.c2 * weight)
                            * unit;
                        sum += weight * weight;
                    }
                    sum
                },
            );
            Ok(loss + options.c2 * squares.collect::<Vec<_>>().iter().sum::<f64>())
        };
        let mut search = Lbfgs::new(start, lasso, objective)?;
        loop {
            let previous_value = search.value;
            search.step()?;
            if monitor.needs_weights {
                set_weights(weights, &search.x);
            }
            let earlier = monitor
                .trace
                .len()
                .checked_sub(options.period)
                .map(|iteration| monitor.trace[iteration].objective);
            let has_converged = search.value >= previous_value
                || earlier
                    .is_some_and(|earlier| earlier - search.value <= options.delta * search.value.max(1e-3));
            if !monitor.record_iteration(search.value, weights)? || has_converged {
                set_weights(weights, &search.x);
                return Ok(());
            }
        }
    }
}

/// The residuals from which one attribute's gradient is summed.
#[derive(Clone, Copy)]
struct ResidualRows<'a> {
    residuals: &'a [f32],
    stride: usize,
    squared: bool,
    place: ActiveFeature,
    cells: &'a [u16],
}

impl ResidualRows<'_> {
    #[inline(always)]
    fn add(self, occurrences: &[Occurrence], sums: &mut [f32]) {
        let Self { residuals, stride, squared, place, cells } = self;
        for (index, &Occurrence { row, value }) in occurrences.iter().enumerate() {
            if let Some(ahead) = occurrences.get(index + 6) {
                (0..=sums.len() / 16)
                    .for_each(|line| prefetch(residuals, ahead.row as usize * stride + 16 * line));
            }
            let rows = &residuals[row as usize * stride..];
            let value = if squared { value * value } else { value };
            if !place.dense {
                sums.iter_mut()
                    .zip(&cells[place.slots()])
                    .for_each(|(sum, &cell)| *sum += value * rows[usize::from(cell)]);
            } else if stride == 4 {
                add_scaled::<4>(sums, rows, value);
            } else {
                add_scaled::<8>(sums, rows, value);
            }
        }
    }
}
