//! The objective and its gradient over all sequences, on all cores, and L-BFGS on them.
//!
//! A first pass, by sequences, leaves the slope by each score in one table. A second, by attributes,
//! sums the rows where each occurs. No two threads add to one number, so their count changes no bit.

use std::ops::Range;

use rayon::prelude::*;

use super::chain::stride;
use super::hits::{Hit, add_scaled};
use super::pairs::Layout;
use super::problem::{Problem, Scratch};
use super::train::Watch;
use super::{Chain, CrfOptions, MARGIN};
use crate::Result;
use crate::base::runtime::cpu::{dispatch, prefetch};
use crate::base::runtime::ranges_of;
use crate::base::runtime::{Buffer, Job, split_lengths};
use crate::learn::optim::{Lasso, Lbfgs};

/// Occurrences that are summed before their sum joins the rest, which keeps single precision enough.
const RUN: usize = 1024;
const PIECE: usize = 1 << 14;

pub(super) struct Batch<'a> {
    problem: &'a Problem,
    layout: &'a Layout,
    job: &'a Job,
    sequences: Vec<Range<usize>>,
    attributes: Vec<Range<usize>>,
    table: Buffer<f32>,
    /// By slot.
    pub slopes: Vec<f32>,
}

impl<'a> Batch<'a> {
    pub fn new(problem: &'a Problem, layout: &'a Layout, job: &'a Job) -> Result<Self> {
        let rows = problem.targets.positions.len() + (problem.sequences.len() + 1) * MARGIN;
        // Each piece has its own counts of transitions, so there are fewer where those are large.
        let pieces = ((1 << 24) / Chain::size(problem.labels())).clamp(4, 256);
        let work = layout
            .attributes
            .iter()
            .map(|&(own, place)| (layout.occurrences.of(own).len() + 1) * (usize::from(place.len) + 32));
        Ok(Self {
            problem,
            layout,
            job,
            sequences: ranges_of(
                problem.sequences.iter().map(|own| own.positions.len()),
                (rows / pieces).max(512),
            ),
            attributes: ranges_of(work, 1 << 20),
            table: job.buffer(rows * stride(problem.labels()))?,
            slopes: vec![0.0; layout.live.len()],
        })
    }

    /// The loss of all sequences, without penalties. Its gradient goes to `slopes`; or with `curved`,
    /// its second derivative by each weight, as if positions were independent.
    pub fn evaluate(&mut self, weights: &[f32], curved: bool) -> Result<f64> {
        let (problem, job, stride) = (self.problem, self.job, stride(self.problem.labels()));
        let (chain, size) = (problem.chain(weights), |number: usize| {
            (problem.sequences[number].positions.len() + MARGIN) * stride
        });
        let tables = split_lengths(
            &mut self.table,
            self.sequences.iter().map(|numbers| numbers.clone().map(size).sum()),
        );
        let piece = |scratch: &mut Scratch, (numbers, table): (&Range<usize>, &mut [f32])| {
            let (mut loss, mut counts) = (0.0, vec![0.0; Chain::size(problem.labels())]);
            for (sequence, rows) in
                problem.sequences[numbers.clone()].iter().zip(split_lengths(table, numbers.clone().map(size)))
            {
                let (weight, rows) = (sequence.weight(), &mut rows[MARGIN * stride..]);
                if weight == 0.0 {
                    continue;
                }
                problem.score(sequence, weights, &mut scratch.trellis);
                if curved {
                    scratch.trellis.expect(&chain, Some((&mut counts, weight.into())));
                    rows.iter_mut()
                        .zip(&scratch.trellis.marginals)
                        .for_each(|(own, share)| *own = weight * (share * (1.0 - share)).abs());
                } else {
                    loss += problem.learn(sequence, &chain, scratch, rows, &mut counts);
                }
                job.check()?;
            }
            Ok((loss, counts))
        };
        let parts: Vec<(f64, Vec<f64>)> =
            self.sequences.par_iter().zip(tables).map_init(Scratch::default, piece).collect::<Result<_>>()?;
        for (at, slope) in self.slopes[problem.slots..].iter_mut().enumerate() {
            *slope = parts.iter().map(|part| part.1[at]).sum::<f64>() as f32;
        }
        self.gather(stride, curved)?;
        Ok(parts.iter().map(|part| part.0).sum())
    }

    fn gather(&mut self, stride: usize, squared: bool) -> Result<()> {
        let (layout, problem, table) = (self.layout, self.problem, &self.table[..]);
        let first_slot =
            |at: usize| layout.attributes.get(at).map_or(problem.slots, |own| own.1.start as usize);
        let slopes = split_lengths(
            &mut self.slopes,
            self.attributes.iter().map(|own| first_slot(own.end) - first_slot(own.start)),
        );
        self.attributes.par_iter().zip(slopes).try_for_each(|(range, slopes)| {
            slopes.fill(0.0);
            let (base, mut sums) = (first_slot(range.start), Vec::new());
            dispatch(
                #[inline(always)]
                || {
                    for at in range.clone() {
                        if let Some(&(ahead, _)) = layout.attributes.get(at + 16) {
                            prefetch(layout.occurrences.of(ahead), 0);
                            let next = layout.occurrences.of(layout.attributes[at + 8].0).iter().take(4);
                            next.for_each(|&(row, _)| prefetch(table, row as usize * stride));
                        }
                        let (attribute, place) = layout.attributes[at];
                        let (own, found) = (
                            &mut slopes[place.start as usize - base..][..place.len.into()],
                            layout.occurrences.of(attribute),
                        );
                        let source = Source { table, stride, squared, place, cells: &problem.cells };
                        let mut runs = found.chunks(RUN);
                        source.add(runs.next().unwrap_or_default(), own);
                        for run in runs {
                            sums.clear();
                            sums.resize(own.len(), 0.0);
                            source.add(run, &mut sums);
                            own.iter_mut().zip(&sums).for_each(|(own, sum)| *own += sum);
                        }
                    }
                },
            );
            self.job.check()
        })
    }

    /// Takes `weights` to the optimum. Each is measured in a unit that evens out some of the curvature.
    pub fn minimize(&mut self, weights: &mut [f32], options: &CrfOptions, watch: &mut Watch) -> Result<()> {
        self.evaluate(weights, true)?;
        let live: Vec<usize> = (0..weights.len()).filter(|&slot| self.layout.live[slot]).collect();
        // Features overlap, so many directions have no curvature but the penalty's. The full square
        // root would slow those down more than it speeds up the rest.
        let unit =
            |&slot: &usize| 1.0 / (2.0 * options.c2 as f32 + 0.1 + self.slopes[slot]).sqrt().sqrt().sqrt();
        let units: Vec<f32> = live.iter().map(unit).collect();
        let centres: Vec<f32> =
            live.iter().map(|&slot| if options.anchor { self.layout.start[slot] } else { 0.0 }).collect();
        let start =
            (0..live.len()).map(|at| f64::from((weights[live[at]] - centres[at]) / units[at])).collect();
        let rates: Vec<f64> =
            units.iter().filter(|_| options.c1 > 0.0).map(|&unit| options.c1 * f64::from(unit)).collect();
        let lasso = (!rates.is_empty()).then_some(Lasso { rates: &rates, non_negative: false });
        let firsts: Vec<usize> = live.iter().copied().step_by(PIECE).chain([weights.len()]).collect();
        let set = |weights: &mut [f32], x: &[f64]| {
            let pieces =
                split_lengths(&mut weights[firsts[0]..], firsts.windows(2).map(|pair| pair[1] - pair[0]));
            pieces.into_par_iter().enumerate().for_each(|(piece, weights)| {
                for at in piece * PIECE..x.len().min((piece + 1) * PIECE) {
                    weights[live[at] - firsts[piece]] = centres[at] + x[at] as f32 * units[at];
                }
            });
        };
        let mut tried = self.job.copy(weights)?;
        let objective = |x: &[f64], gradient: &mut [f64]| {
            set(&mut tried, x);
            let loss = self.evaluate(&tried, false)?;
            let squares = gradient.par_chunks_mut(PIECE).enumerate().map(|(piece, gradient)| {
                let mut sum = 0.0;
                for (at, slope) in (piece * PIECE..).zip(gradient) {
                    let (unit, weight) = (f64::from(units[at]), x[at] * f64::from(units[at]));
                    *slope = (f64::from(self.slopes[live[at]]) + 2.0 * options.c2 * weight) * unit;
                    sum += weight * weight;
                }
                sum
            });
            Ok(loss + options.c2 * squares.collect::<Vec<_>>().iter().sum::<f64>())
        };
        let mut search = Lbfgs::new(start, lasso, objective)?;
        loop {
            let before = search.value;
            search.step()?;
            if watch.has_held_out {
                set(weights, &search.x);
            }
            let earlier = watch.trace.len().checked_sub(options.period).map(|at| watch.trace[at].1);
            let flat = search.value >= before
                || earlier
                    .is_some_and(|earlier| earlier - search.value <= options.delta * search.value.max(1e-3));
            if !watch.goes_on(search.value, weights)? || flat {
                set(weights, &search.x);
                return Ok(());
            }
        }
    }
}

/// The rows that one attribute's slopes are summed from.
#[derive(Clone, Copy)]
struct Source<'a> {
    table: &'a [f32],
    stride: usize,
    squared: bool,
    place: Hit,
    cells: &'a [u16],
}

impl Source<'_> {
    #[inline(always)]
    fn add(self, found: &[(u32, f32)], sums: &mut [f32]) {
        let Self { table, stride, squared, place, cells } = self;
        for (at, &(row, value)) in found.iter().enumerate() {
            if let Some(&(ahead, _)) = found.get(at + 6) {
                (0..=sums.len() / 16).for_each(|line| prefetch(table, ahead as usize * stride + 16 * line));
            }
            let (rows, value) =
                (&table[row as usize * stride..], if squared { value * value } else { value });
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
