//! The best residuals for one instance, with those of all others fixed, under each kind of loss.

use super::lanes::{LANES, Lanes, at_least, at_most, dot, greatest};
use crate::base::runtime::math::{exp32, ln, ln32, sum32};

/// The logarithm of a probability that counts as zero.
const LOG_ZERO: f32 = -60.0;
/// The least probability whose logarithm is taken.
const MIN_PROBABILITY: f32 = 1e-26;
const MAX_NEWTON_STEPS: usize = 50;

/// The right answer for the visited instance.
#[derive(Clone, Copy)]
pub enum Answer<'a> {
    Label(usize),
    Labels(&'a [u32]),
    Score(f32),
}

/// How the visited instance acts on its own scores.
#[derive(Clone, Copy)]
pub struct Response {
    /// What a unit of residual adds to the score.
    pub stiffness: f32,
    /// A smaller change of a residual is not made.
    pub min_change: f32,
}

/// An instance's shares of the loss and of the duality gap, before its update.
#[derive(Clone, Copy, Default)]
pub struct Shares {
    pub loss: f64,
    pub gap: f64,
}

/// The memory of a visit.
#[derive(Default)]
pub struct Step {
    outputs: usize,
    /// The instance's scores. A softmax shifts them all alike.
    pub scores: Vec<Lanes>,
    /// Its residuals before [`Self::take`], and their changes afterwards.
    pub changes: Vec<Lanes>,
    new: Vec<Lanes>,
    logs: Vec<Lanes>,
    scratch: Vec<Lanes>,
}

impl Step {
    /// Makes room for so many outputs.
    #[inline(always)]
    pub fn resize(&mut self, outputs: usize) {
        self.outputs = outputs;
        for vectors in self.vectors() {
            vectors.resize(outputs.div_ceil(LANES), [0.0; LANES]);
        }
    }

    #[inline(always)]
    fn vectors(&mut self) -> [&mut Vec<Lanes>; 5] {
        [&mut self.scores, &mut self.changes, &mut self.new, &mut self.logs, &mut self.scratch]
    }

    /// Replaces the residuals with their changes. The padding must have residuals of zero, and keeps them.
    #[inline(always)]
    pub fn take(&mut self, answer: Answer, response: Response) -> Shares {
        // Under a strong prior all probabilities stay small, and are all that there is to learn from.
        let min_change = response.min_change.min(0.1 / self.outputs as f32);
        match answer {
            Answer::Label(label) => self.softmax(label, Response { min_change, ..response }),
            // A rare label has very many instances against it, each with little.
            Answer::Labels(labels) => {
                self.logistic(labels, Response { min_change: min_change / 10.0, ..response })
            }
            Answer::Score(target) => {
                let error = target - self.scores[0][0];
                let excess = error - self.changes[0][0];
                self.changes[0][0] = excess / (1.0 + response.stiffness);
                Shares { loss: f64::from(error * error / 2.0), gap: f64::from(excess * excess / 2.0) }
            }
        }
    }

    #[inline(always)]
    fn softmax(&mut self, label: usize, Response { stiffness, min_change }: Response) -> Shares {
        let outputs = self.outputs;
        let [scores, old, new, logs, scratch] = self.vectors().map(|vectors| vectors.as_flattened_mut());
        scores[outputs..].fill(f32::MIN);
        let best = greatest(scores);
        scores.iter_mut().for_each(|score| *score = at_least(*score - best, -1e9));
        old.iter_mut().for_each(|residual| *residual = -*residual);
        old[label] += 1.0;
        for (((log, q), exp_score), (&old, &score)) in
            logs.iter_mut().zip(&mut *new).zip(&mut *scratch).zip(old.iter().zip(&*scores))
        {
            *q = at_least(old, MIN_PROBABILITY);
            (*log, *exp_score) = (ln32(*q), exp32(score));
        }
        let log_z = ln(f64::from(sum32(scratch)));
        let gap = f64::from(dot(old, logs) - dot(old, scores)) + log_z;

        best_distribution(scores, old, stiffness, logs, new, scratch);
        let change = old;
        let scale = 1.0 / sum32(new);
        for (change, q) in change.iter_mut().zip(&*new) {
            *change = if (*change - scale * q).abs() < min_change { 0.0 } else { *change - scale * q };
        }
        change[outputs..].fill(0.0);
        // The true label's change follows from the others', which are known more precisely.
        change[label] = 0.0;
        change[label] = -sum32(change);
        Shares { loss: log_z - f64::from(scores[label]), gap }
    }

    /// Each output has its own probability of the wrong answer, which is the size of its residual.
    #[inline(always)]
    fn logistic(&mut self, labels: &[u32], Response { stiffness, min_change }: Response) -> Shares {
        let signs = self.scratch.as_flattened_mut();
        signs.fill(1.0);
        signs[self.outputs..].fill(0.0);
        labels.iter().for_each(|&label| signs[label as usize] = -1.0);
        let mut losses = [0.0; LANES];
        let mut gaps = [0.0; LANES];
        for ((signs, scores), changes) in self.scratch.iter().zip(&self.scores).zip(&mut self.changes) {
            let mut old = [0.0; LANES];
            let mut pulls = [0.0; LANES];
            for lane in 0..LANES {
                let wrong_odds = signs[lane] * scores[lane];
                let wrong = -signs[lane] * changes[lane];
                let loss = at_least(wrong_odds, 0.0) + ln32(1.0 + exp32(-wrong_odds.abs()));
                let negative_entropy = wrong * ln32(at_least(wrong, MIN_PROBABILITY))
                    + (1.0 - wrong) * ln32(at_least(1.0 - wrong, MIN_PROBABILITY));
                losses[lane] += signs[lane].abs() * loss;
                gaps[lane] += signs[lane].abs() * (loss - wrong * wrong_odds + negative_entropy);
                old[lane] = wrong;
                pulls[lane] = wrong_odds + stiffness * wrong;
            }
            let new = best_probabilities(pulls, stiffness);
            for lane in 0..LANES {
                let change = signs[lane] * (old[lane] - new[lane]);
                changes[lane] = if change.abs() < min_change { 0.0 } else { change };
            }
        }
        Shares { loss: f64::from(sum32(&losses)), gap: f64::from(sum32(&gaps)) }
    }
}

/// The `q` for which `logit q + stiffness q` equals each of `pulls`, by Newton's method on the logit. The
/// equation is symmetric about one half, and convex below it, where the method cannot fail.
#[inline(always)]
fn best_probabilities(pulls: Lanes, stiffness: f32) -> Lanes {
    let mut lower = [0.0; LANES];
    let mut logits = [0.0; LANES];
    let mut q = [0.0; LANES];
    for lane in 0..LANES {
        lower[lane] = at_most(pulls[lane], stiffness - pulls[lane]);
        let ceiling = ln32((at_least(lower[lane], 0.0) + 1.0) / stiffness);
        logits[lane] = at_most(at_most(lower[lane], ceiling), 0.0);
    }
    for _ in 0..MAX_NEWTON_STEPS {
        let mut moved = [0.0; LANES];
        for lane in 0..LANES {
            let probability = 1.0 / (1.0 + exp32(-logits[lane]));
            let slope = probability * (1.0 - probability);
            let step = (lower[lane] - logits[lane] - stiffness * probability) / (1.0 + stiffness * slope);
            logits[lane] = at_most(logits[lane] + step, 0.0);
            q[lane] = at_most(at_least(probability + slope * step, 0.0), 0.5);
            moved[lane] = step.abs();
        }
        if greatest(&moved) < 0.02 {
            break;
        }
    }
    std::array::from_fn(|lane| if lower[lane] < pulls[lane] { 1.0 - q[lane] } else { q[lane] })
}

/// Maximises `H(q) + scores . q - stiffness |q - old|^2 / 2` over distributions `q`, by Newton's
/// method on `logs = ln q`, where `q` starts as `old`. At the optimum,
/// `ln q + stiffness (q - old) - score` is the same for all outputs.
#[inline(always)]
fn best_distribution(
    scores: &[f32],
    old: &[f32],
    stiffness: f32,
    logs: &mut [f32],
    q: &mut [f32],
    scratch: &mut [f32],
) {
    let size = q.len();
    let inverse_stiffness = 1.0 / stiffness;
    let scores = &scores[..size];
    let old = &old[..size];
    let logs = &mut logs[..size];
    let scratch = &mut scratch[..size];
    for _ in 0..MAX_NEWTON_STEPS {
        for output in 0..size {
            scratch[output] = q[output] / (1.0 + stiffness * q[output]);
        }
        let sensitivity = sum32(scratch);
        let excess = sum32(q) - 1.0;
        for output in 0..size {
            scratch[output] *= scores[output] - logs[output] - stiffness * (q[output] - old[output]);
        }
        let multiplier = (sum32(scratch) + excess) / sensitivity;
        let moved = &mut *scratch;
        for output in 0..size {
            let residual = scores[output] - logs[output] - stiffness * (q[output] - old[output]) - multiplier;
            // Newton overshoots upwards, but the stiffness alone already limits the rise.
            let ceiling = ln32(at_most(q[output] + at_least(residual, 0.0) * inverse_stiffness, 1.0));
            logs[output] =
                at_least(at_most(logs[output] + residual / (1.0 + stiffness * q[output]), ceiling), LOG_ZERO);
        }
        // In a separate loop, the chain of dependent steps is short enough for several vectors to overlap.
        for output in 0..size {
            let next = exp32(logs[output]);
            (moved[output], q[output]) = ((next - q[output]).abs(), next);
        }
        if sum32(moved) < at_least(0.1 / (1.0 + stiffness), 2e-6) {
            break;
        }
    }
}
