//! L-BFGS on the objective itself, for problems on which dual ascent stalls.
//!
//! Those have few attributes and much data, as a table of measurements does. The search is over the weights of
//! attributes that are centred and scaled, so that neither their units nor their offsets slow it.

use super::DualProblem;
use crate::Result;
use crate::base::runtime::math::{exp, log_add};
use crate::learn::maxent::{Progress, Truth, softmax};
use crate::learn::optim::Lbfgs;

/// The search ends when so many iterations together gain under this share of the tolerance.
const FLAT_SPAN: usize = 8;
const FLAT_SHARE: f64 = 0.01;

/// An instance that is trained on.
#[derive(Clone, Copy)]
pub struct WeightedRow {
    pub row: usize,
    pub weight: f64,
}

/// What standardises an attribute. The factor of a hidden one is zero.
#[derive(Clone, Copy)]
struct Standard {
    mean: f64,
    factor: f64,
}

/// The weights of the optimum, `outputs` for each attribute.
pub fn minimise(
    problem: DualProblem,
    instances: &[WeightedRow],
    strength: f64,
    progress: &mut Progress,
) -> Result<Vec<f64>> {
    let DualProblem { rows, truth, outputs, .. } = problem;
    let job = progress.job;
    let standards = standards(problem, instances, strength);
    let bias = (rows.width() - 1) * outputs;
    let weights_at = |point: &[f64]| {
        let mut weights = vec![0.0; point.len()];
        for (index, &value) in point.iter().enumerate() {
            let Standard { mean, factor } = standards[index / outputs];
            weights[index] += factor * value;
            weights[bias + index % outputs] -= mean * factor * value;
        }
        weights
    };
    let objective = |point: &[f64], gradient: &mut [f64]| {
        let weights = weights_at(point);
        let mut value = strength / 2.0 * weights.iter().map(|weight| weight * weight).sum::<f64>();
        let mut slopes: Vec<f64> = weights.iter().map(|weight| strength * weight).collect();
        let mut scores = vec![0.0; outputs];
        for &WeightedRow { row, weight } in instances {
            scores.fill(0.0);
            for (attribute, x) in rows.row(row).entries() {
                add(&mut scores, x.into(), &weights[attribute * outputs..]);
            }
            value += weight * loss_and_slopes(truth, row, &mut scores);
            for (attribute, x) in rows.row(row).entries() {
                add(&mut slopes[attribute * outputs..], weight * f64::from(x), &scores);
            }
        }
        for (index, slope) in gradient.iter_mut().enumerate() {
            let Standard { mean, factor } = standards[index / outputs];
            *slope = factor * (slopes[index] - mean * slopes[bias + index % outputs]);
        }
        job.check().map(|()| value)
    };
    let mut search = Lbfgs::new(vec![0.0; bias + outputs], None, objective)?;
    let mut values = vec![search.value];
    loop {
        search.step()?;
        values.push(search.value);
        let earlier = values.len().checked_sub(FLAT_SPAN + 1).map(|index| values[index]);
        let is_flat =
            earlier.is_some_and(|value| progress.is_negligible((value - search.value) / FLAT_SHARE));
        if !progress.record(search.value, is_flat)? {
            return Ok(weights_at(&search.x));
        }
    }
}

fn standards(problem: DualProblem, instances: &[WeightedRow], strength: f64) -> Vec<Standard> {
    let width = problem.rows.width();
    let total = instances.iter().map(|instance| instance.weight).sum::<f64>().max(1e-300);
    let mut sums = vec![0.0; width];
    let mut squares = vec![0.0; width];
    for &WeightedRow { row, weight } in instances {
        for (attribute, value) in problem.rows.row(row).entries() {
            sums[attribute] += weight * f64::from(value);
            squares[attribute] += weight * f64::from(value) * f64::from(value);
        }
    }
    let standard = |attribute: usize| {
        let mean = if attribute == width - 1 { 0.0 } else { sums[attribute] / total };
        let spread = (squares[attribute] - total * mean * mean).max(0.0);
        let factor = 1.0 / (spread + strength * (1.0 + mean * mean)).sqrt();
        Standard { mean, factor: if problem.hidden == Some(attribute) { 0.0 } else { factor } }
    };
    (0..width).map(standard).collect()
}

/// The loss of an instance. Each of its `scores` becomes the loss's derivative by that score.
fn loss_and_slopes(truth: &Truth, row: usize, scores: &mut [f64]) -> f64 {
    if let Some(target) = truth.score(row) {
        scores[0] -= f64::from(target);
        return scores[0] * scores[0] / 2.0;
    }
    let labels = truth.labels(row);
    let true_scores: f64 = labels.iter().map(|&label| scores[label as usize]).sum();
    let to_probability = |score: &mut f64| {
        let log_z = log_add(0.0, *score);
        *score = exp(*score - log_z);
        log_z
    };
    let log_z = match truth {
        Truth::Label(_) => softmax(scores),
        _ => scores.iter_mut().map(to_probability).sum(),
    };
    labels.iter().for_each(|&label| scores[label as usize] -= 1.0);
    log_z - true_scores
}

/// Adds `factor` times `terms` to `sums`, as far as both go.
fn add(sums: &mut [f64], factor: f64, terms: &[f64]) {
    sums.iter_mut().zip(terms).for_each(|(sum, term)| *sum += factor * term);
}
