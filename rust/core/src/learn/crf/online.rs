//! Trainers that step after each sequence: `AdaGrad` (Duchi et al. 2011), the averaged perceptron
//! (Collins 2002), and those of [`super::margin`]. They use one core.

use super::chain::stride;
use super::dataset::Sequence;
use super::features::PREFETCH_DISTANCE;
use super::layout::{PlacedAttribute, WeightLayout};
use super::margin::PathDifference;
use super::problem::{Problem, Scratch};
use super::{Algorithm, Chain, CrfOptions, MARGIN};
use crate::Result;
use crate::base::runtime::cpu::{dispatch, prefetch};
use crate::base::runtime::{Buffer, Job, Random};

/// The settings of `AdaGrad`.
struct Schedule {
    initial_rate: f32,
    /// The sum of squared gradients that each weight starts with.
    initial_squares: f32,
}

const SGD_SCHEDULE: Schedule = Schedule { initial_rate: 0.3, initial_squares: 0.3 };
/// Before L-BFGS, nearly equal steps keep the weights out of the directions that only the penalty sees.
const WARM_UP_SCHEDULE: Schedule = Schedule { initial_rate: 1.0, initial_squares: 100.0 };

/// All updates for a sequence use the scores from before the first update. In a sequence longer than this
/// they would overshoot together, so they are damped.
const MAX_UNDAMPED_LENGTH: f32 = 256.0;

/// The learning rate and the penalties of one update.
#[derive(Clone, Copy)]
struct Step {
    rate: f32,
    /// The parts of the two penalties that fall to this occurrence.
    l1: f32,
    l2: f32,
}

impl Step {
    /// Returns the updated weight. `squares` is the sum of the weight's squared gradients, and infinity there
    /// freezes the weight. The penalties pull towards `centre`.
    #[inline(always)]
    fn adagrad(self, weight: f32, centre: f32, squares: &mut f32, gradient: f32) -> f32 {
        let gradient = gradient + self.l2 * (weight - centre);
        *squares += gradient * gradient;
        let rate = self.rate / squares.sqrt();
        let moved = (weight - centre) - rate * gradient;
        let shrunk = moved.abs() - rate * self.l1;
        centre + if shrunk > 0.0 { shrunk.copysign(moved) } else { 0.0 }
    }
}

/// How the updates of one feature are scaled.
#[derive(Clone, Copy)]
struct FeatureScale {
    /// One over the number of occurrences of the attribute, among which its penalty is spread.
    penalty: f32,
    /// One over the attribute's largest value, which would otherwise turn a normal step into a leap of scores.
    rate: f32,
}

pub(super) struct OnlineTrainer<'a> {
    pub problem: &'a Problem,
    pub layout: &'a WeightLayout,
    pub options: &'a CrfOptions,
    job: &'a Job,
    /// Whether it learns from its best paths, and not from probabilities.
    mistake_driven: bool,
    initial_rate: f32,
    pub weights: Buffer<f32>,
    /// For each weight, the sum of its squared gradients; where weights are averaged, the sum of its changes,
    /// each times its step number; or for AROW, its variance. Infinity marks a weight that is not learned.
    pub history: Buffer<f32>,
    /// One entry for each feature of the problem.
    scales: Vec<FeatureScale>,
    pub difference: PathDifference,
    pub steps: usize,
    random: Random,
}

impl<'a> OnlineTrainer<'a> {
    pub fn new(
        problem: &'a Problem,
        layout: &'a WeightLayout,
        options: &'a CrfOptions,
        job: &'a Job,
    ) -> Result<Self> {
        let mistake_driven = options.algorithm.is_mistake_driven();
        let mut history = job.buffer(layout.is_learned.len())?;
        let mut weights = job.buffer(layout.is_learned.len())?;
        // Until training starts, `history` and `weights` hold each attribute's two scales at its first slot.
        for &PlacedAttribute { attribute, place } in &layout.attributes {
            let occurrences = layout.occurrences.of(attribute);
            let start = place.first_slot as usize;
            history[start] = 1.0 / occurrences.len().max(1) as f32;
            weights[start] =
                1.0 / occurrences.iter().fold(1.0, |max, occurrence| occurrence.value.abs().max(max));
        }
        let scales = problem
            .features
            .iter()
            .map(|feature| FeatureScale {
                penalty: history[feature.first_slot as usize],
                rate: weights[feature.first_slot as usize],
            })
            .collect();
        let Schedule { initial_rate, initial_squares } = match options.algorithm {
            Algorithm::Lbfgs => WARM_UP_SCHEDULE,
            Algorithm::Sgd => SGD_SCHEDULE,
            Algorithm::Perceptron | Algorithm::Pa => Schedule { initial_rate: 1.0, initial_squares: 0.0 },
            Algorithm::Arow => Schedule { initial_rate: 1.0, initial_squares: options.variance as f32 },
        };
        history.iter_mut().zip(&layout.is_learned).for_each(|(squares, &is_learned)| {
            *squares = if is_learned { initial_squares } else { f32::INFINITY }
        });
        weights.copy_from_slice(&layout.initial_weights);
        let random = Random::new(options.seed, 0);
        Ok(Self {
            problem,
            layout,
            options,
            job,
            mistake_driven,
            initial_rate,
            weights,
            history,
            scales,
            difference: PathDifference::default(),
            steps: 0,
            random,
        })
    }

    /// Copies out the current weights, or their average over all steps.
    pub fn copy_weights(&self, weights: &mut [f32]) {
        weights.copy_from_slice(&self.weights);
        if self.options.averages() {
            let learned = weights.iter_mut().zip(&*self.history).filter(|(_, history)| history.is_finite());
            learned.for_each(|(weight, history)| *weight -= history / self.steps.max(1) as f32);
        }
    }

    /// Runs pass number `pass` of `passes`, over the sequences for which `is_used` holds, in a random order.
    /// The learning rate falls to zero over all the passes. Returns the sum of the losses, each from before
    /// its update.
    pub fn pass(&mut self, pass: usize, passes: usize, is_used: impl Fn(&Sequence) -> bool) -> Result<f64> {
        let problem = self.problem;
        let stride = stride(self.problem.labels());
        let mut order: Vec<_> = problem.sequences.iter().filter(|sequence| sequence.weight() > 0.0).collect();
        let penalty_scale = 1.0 / order.len() as f32;
        order.retain(|sequence| is_used(sequence));
        self.random.shuffle(&mut order);
        let mut chain = problem.chain(&self.weights);
        let mut scratch = Scratch::default();
        let mut total_loss = 0.0;
        let mut residuals = Vec::new();
        let mut counts = vec![0.0; Chain::size(problem.labels())];
        for (index, &sequence) in order.iter().enumerate() {
            residuals.clear();
            residuals.resize(problem.rows.rows_alone(sequence.positions.len()) * stride, 0.0);
            counts.fill(0.0);
            problem.score(sequence, &self.weights, &mut scratch.trellis);
            let compute_loss = if self.mistake_driven { Problem::perceptron_loss } else { Problem::log_loss };
            let mut loss = compute_loss(
                problem,
                sequence,
                &chain,
                &mut scratch,
                &mut residuals[MARGIN * stride..],
                &mut counts,
            );
            if loss > 0.0 && matches!(self.options.algorithm, Algorithm::Pa | Algorithm::Arow) {
                loss = self.update_by_margin(sequence, loss, &residuals, &counts);
                chain.set(&self.weights[problem.transitions_start..]);
            } else if !self.mistake_driven || loss > 0.0 {
                let rate = self.initial_rate
                    * (1.0 - (pass as f32 + index as f32 / order.len() as f32) / passes as f32)
                    * (MAX_UNDAMPED_LENGTH / sequence.positions.len() as f32).min(1.0).sqrt();
                dispatch(
                    #[inline(always)]
                    || {
                        self.update_attributes(sequence.features.clone(), &residuals, stride, rate);
                        let step = self.step(rate, penalty_scale);
                        for (slot, &count) in (problem.transitions_start..).zip(&counts) {
                            self.update_weight(slot, count as f32, step);
                        }
                    },
                );
                chain.set(&self.weights[problem.transitions_start..]);
            }
            total_loss += loss;
            self.steps += 1;
            self.job.check()?;
        }
        Ok(total_loss)
    }

    #[inline(always)]
    fn step(&self, rate: f32, penalty_scale: f32) -> Step {
        Step {
            rate,
            l1: self.options.c1 as f32 * penalty_scale,
            l2: 2.0 * self.options.c2 as f32 * penalty_scale,
        }
    }

    #[inline(always)]
    fn update_attributes(
        &mut self,
        features: std::ops::Range<usize>,
        residuals: &[f32],
        stride: usize,
        rate: f32,
    ) {
        let problem = self.problem;
        let is_plain_adagrad = !self.mistake_driven && !self.options.anchor;
        for index in features {
            if let Some(ahead) = problem.features.get(index + PREFETCH_DISTANCE) {
                prefetch(&self.history, ahead.first_slot as usize);
            }
            let feature = &problem.features[index];
            let step = self.step(rate * self.scales[index].rate, self.scales[index].penalty);
            let rows = &residuals[feature.row as usize * stride..];
            if feature.dense && is_plain_adagrad {
                let vectors = self.weights[feature.slots()]
                    .as_chunks_mut::<4>()
                    .0
                    .iter_mut()
                    .zip(self.history[feature.slots()].as_chunks_mut::<4>().0);
                for ((weights, history), row) in vectors.zip(rows.as_chunks::<4>().0) {
                    let before = *weights;
                    let mut squares = *history;
                    let row = *row;
                    *weights = std::array::from_fn(|lane| {
                        step.adagrad(before[lane], 0.0, &mut squares[lane], feature.value * row[lane])
                    });
                    *history = squares;
                    std::hint::black_box(());
                }
            } else {
                for (offset, slot) in feature.slots().enumerate() {
                    let cell = if feature.dense { offset } else { problem.cells[slot].into() };
                    self.update_weight(slot, feature.value * rows[cell], step);
                }
            }
        }
    }

    #[inline(always)]
    fn update_weight(&mut self, slot: usize, gradient: f32, step: Step) {
        let weight = &mut self.weights[slot];
        let history = &mut self.history[slot];
        if *history == f32::INFINITY {
            return;
        }
        if self.mistake_driven {
            *weight -= gradient;
            *history -= self.steps as f32 * gradient;
        } else {
            *weight = step.adagrad(
                *weight,
                if self.options.anchor { self.layout.initial_weights[slot] } else { 0.0 },
                history,
                gradient,
            );
        }
    }
}
