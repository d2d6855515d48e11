//! Trainers that step after each sequence: `AdaGrad` (Duchi et al. 2011), and the averaged perceptron
//! (Collins 2002). They use one core.

use super::chain::stride;
use super::dataset::Sequence;
use super::hits::AHEAD;
use super::pairs::Layout;
use super::problem::{Problem, Scratch};
use super::{Algorithm, Chain, CrfOptions, MARGIN};
use crate::Result;
use crate::base::runtime::cpu::{dispatch, prefetch};
use crate::base::runtime::{Buffer, Job, Random};

/// The first rate, and the squares that a weight starts with.
const ADAPTIVE: (f32, f32) = (0.3, 0.3);
/// The same before L-BFGS. Nearly equal steps keep the weights out of directions that only the penalty sees.
const EVEN: (f32, f32) = (1.0, 100.0);

/// All steps of a sequence rest on the scores from before the first. In a longer one than this they
/// would overshoot together, so they are shortened.
const LONG: f32 = 256.0;

/// How one weight moves against its slope.
#[derive(Clone, Copy)]
struct Step {
    rate: f32,
    /// The parts of the two penalties that fall to this occurrence.
    l1: f32,
    l2: f32,
}

impl Step {
    /// `squares` sums those of the weight's slopes. Infinity there holds it still.
    #[inline(always)]
    fn adaptive(self, weight: f32, centre: f32, squares: &mut f32, slope: f32) -> f32 {
        let slope = slope + self.l2 * (weight - centre);
        *squares += slope * slope;
        let rate = self.rate / squares.sqrt();
        let moved = (weight - centre) - rate * slope;
        let shrunk = moved.abs() - rate * self.l1;
        centre + if shrunk > 0.0 { shrunk.copysign(moved) } else { 0.0 }
    }
}

pub(super) struct Online<'a> {
    problem: &'a Problem,
    layout: &'a Layout,
    options: &'a CrfOptions,
    job: &'a Job,
    perceptron: bool,
    rate: f32,
    weights: Buffer<f32>,
    /// For each weight, its squared slopes; or for the perceptron, its changes times when they came.
    history: Buffer<f32>,
    /// For each hit, one over the occurrences of its attribute, among which a penalty is spread; and one
    /// over its largest value, which would otherwise turn a step of the usual size into a leap of scores.
    shares: Vec<[f32; 2]>,
    steps: usize,
    random: Random,
}

impl<'a> Online<'a> {
    pub fn new(
        problem: &'a Problem,
        layout: &'a Layout,
        options: &'a CrfOptions,
        job: &'a Job,
    ) -> Result<Self> {
        let (perceptron, mut history) =
            (options.algorithm == Algorithm::Perceptron, job.buffer(layout.live.len())?);
        let mut weights = job.buffer(layout.live.len())?;
        // Until training starts, these two hold the shares by slot.
        for &(attribute, place) in &layout.attributes {
            let (own, start) = (layout.occurrences.of(attribute), place.start as usize);
            history[start] = 1.0 / own.len().max(1) as f32;
            weights[start] = 1.0 / own.iter().fold(1.0, |top, &(_, value)| value.abs().max(top));
        }
        let shares = problem
            .hits
            .iter()
            .map(|hit| [history[hit.start as usize], weights[hit.start as usize]])
            .collect();
        let (rate, first) = match options.algorithm {
            Algorithm::Lbfgs => EVEN,
            Algorithm::Sgd => ADAPTIVE,
            Algorithm::Perceptron => (1.0, 0.0),
        };
        history
            .iter_mut()
            .zip(&layout.live)
            .for_each(|(own, &live)| *own = if live { first } else { f32::INFINITY });
        weights.copy_from_slice(&layout.start);
        let random = Random::new(options.seed, 0);
        Ok(Self {
            problem,
            layout,
            options,
            job,
            perceptron,
            rate,
            weights,
            history,
            shares,
            steps: 0,
            random,
        })
    }

    /// Writes the weights so far; for the perceptron, their mean over all steps.
    pub fn read(&self, weights: &mut [f32]) {
        weights.copy_from_slice(&self.weights);
        if self.perceptron {
            let learned = weights.iter_mut().zip(&*self.history).filter(|(_, history)| history.is_finite());
            learned.for_each(|(weight, history)| *weight -= history / self.steps.max(1) as f32);
        }
    }

    /// Pass `number` of `count` over the `wanted` sequences, in a random order.
    /// The rate falls to zero over all passes. Returns the sum of the losses as they were met.
    pub fn pass(&mut self, number: usize, count: usize, wanted: impl Fn(&Sequence) -> bool) -> Result<f64> {
        let (problem, stride) = (self.problem, stride(self.problem.labels()));
        let mut order: Vec<_> = problem.sequences.iter().filter(|own| own.weight() > 0.0).collect();
        let share = 1.0 / order.len() as f32;
        order.retain(|own| wanted(own));
        self.random.shuffle(&mut order);
        let (mut chain, mut scratch, mut total) = (problem.chain(&self.weights), Scratch::default(), 0.0);
        let (mut residuals, mut counts) = (Vec::new(), vec![0.0; Chain::size(problem.labels())]);
        for (at, &sequence) in order.iter().enumerate() {
            residuals.clear();
            residuals.resize((sequence.positions.len() + 2 * MARGIN) * stride, 0.0);
            counts.fill(0.0);
            problem.score(sequence, &self.weights, &mut scratch.trellis);
            let learn = if self.perceptron { Problem::correct } else { Problem::learn };
            let loss = learn(
                problem,
                sequence,
                &chain,
                &mut scratch,
                &mut residuals[MARGIN * stride..],
                &mut counts,
            );
            if !self.perceptron || loss > 0.0 {
                let rate = self.rate
                    * (1.0 - (number as f32 + at as f32 / order.len() as f32) / count as f32)
                    * (LONG / sequence.positions.len() as f32).min(1.0).sqrt();
                dispatch(
                    #[inline(always)]
                    || {
                        self.move_attributes(sequence.hits.clone(), &residuals, stride, rate);
                        let step = self.step(rate, share);
                        for (slot, &count) in (problem.slots..).zip(&counts) {
                            self.move_one(slot, count as f32, step);
                        }
                    },
                );
                chain.set(&self.weights[problem.slots..]);
            }
            (total, self.steps) = (total + loss, self.steps + 1);
            self.job.check()?;
        }
        Ok(total)
    }

    #[inline(always)]
    fn step(&self, rate: f32, share: f32) -> Step {
        Step { rate, l1: self.options.c1 as f32 * share, l2: 2.0 * self.options.c2 as f32 * share }
    }

    #[inline(always)]
    fn move_attributes(&mut self, hits: std::ops::Range<usize>, residuals: &[f32], stride: usize, rate: f32) {
        let (problem, plain) = (self.problem, !self.perceptron && !self.options.anchor);
        for at in hits {
            if let Some(ahead) = problem.hits.get(at + AHEAD) {
                prefetch(&self.history, ahead.start as usize);
            }
            let hit = &problem.hits[at];
            let (step, rows) = (
                self.step(rate * self.shares[at][1], self.shares[at][0]),
                &residuals[hit.row as usize * stride..],
            );
            if hit.dense && plain {
                let own = self.weights[hit.slots()]
                    .as_chunks_mut::<4>()
                    .0
                    .iter_mut()
                    .zip(self.history[hit.slots()].as_chunks_mut::<4>().0);
                for ((weights, history), row) in own.zip(rows.as_chunks::<4>().0) {
                    let (before, mut squares, row) = (*weights, *history, *row);
                    *weights = std::array::from_fn(|at| {
                        step.adaptive(before[at], 0.0, &mut squares[at], hit.value * row[at])
                    });
                    *history = squares;
                    std::hint::black_box(());
                }
            } else {
                for (place, slot) in hit.slots().enumerate() {
                    let cell = if hit.dense { place } else { problem.cells[slot].into() };
                    self.move_one(slot, hit.value * rows[cell], step);
                }
            }
        }
    }

    #[inline(always)]
    fn move_one(&mut self, slot: usize, slope: f32, step: Step) {
        let (weight, history) = (&mut self.weights[slot], &mut self.history[slot]);
        if *history == f32::INFINITY {
            return;
        }
        if self.perceptron {
            *weight -= slope;
            *history -= self.steps as f32 * slope;
        } else {
            *weight = step.adaptive(
                *weight,
                if self.options.anchor { self.layout.start[slot] } else { 0.0 },
                history,
                slope,
            );
        }
    }
}
