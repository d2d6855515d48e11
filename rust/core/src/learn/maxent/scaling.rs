//! GIS (Darroch and Ratcliff 1972) and IIS (Della Pietra et al. 1997): all weights step at once.
//!
//! With `m` the sum of an instance's absolute values, each step `d` solves
//! `observed = sum_m expected_m e^(d m) + the prior's slope`. GIS takes the largest `m` for all
//! instances; IIS gathers them into classes, each with its own largest. The negative values of a
//! feature form classes of their own, with `-m` (Collins, Schapire and Singer 2002).

use super::Progress;
use super::objective::Objective;
use crate::Result;
use crate::base::runtime::math::{exp, ln};

/// Sums within this factor of each other share a class.
const CLASS_RATIO: f64 = 1.1;
/// No step changes a score by more than this, so a feature that was never observed stays finite.
const MAX_STEP: f64 = 8.0;

/// One attribute's classes: their signed `m`, and the expectation of each feature in each.
#[derive(Default)]
struct Scratch {
    sums: Vec<f64>,
    expected: Vec<f64>,
    /// For each class and sign, its index in `sums` plus one, or 0 if it has not occurred.
    slots: Vec<usize>,
}

pub fn solve(objective: &Objective, improved: bool, progress: &mut Progress) -> Result<Vec<f64>> {
    let problem = objective.problem;
    let features = &objective.features;
    let job = progress.job;
    let (class_of, class_sums) = classes(objective, improved);
    let columns = problem.data.columns();
    let outputs = problem.outputs;
    let has_one_class =
        !improved && problem.data.rows.rows().all(|row| row.values.iter().all(|&value| value > 0.0));
    let mut weights = vec![0.0; features.size()];
    let mut mass = job.buffer(class_of.len() * outputs)?;
    objective.forward(&weights, &mut mass, job)?;
    loop {
        objective.each_attribute(&mut weights, job, |scratch: &mut Scratch, attribute, weights| {
            let Scratch { sums, expected, slots } = scratch;
            let feature_ids = features.of(attribute);
            sums.clear();
            expected.clear();
            if has_one_class {
                sums.push(class_sums[0]);
                expected.resize(feature_ids.len(), 0.0);
                objective.expect(attribute, columns.row(attribute), &mass, expected);
            } else {
                slots.clear();
                slots.resize(2 * class_sums.len(), 0);
                for (row, value) in columns.row(attribute).entries() {
                    let slot = &mut slots[2 * class_of[row] + usize::from(value < 0.0)];
                    if *slot == 0 {
                        sums.push(class_sums[class_of[row]].copysign(f64::from(value)));
                        expected.resize(sums.len() * feature_ids.len(), 0.0);
                        *slot = sums.len();
                    }
                    for (sum, &label) in expected[(*slot - 1) * feature_ids.len()..]
                        .iter_mut()
                        .zip(&features.labels[feature_ids.clone()])
                    {
                        *sum += f64::from(value) * mass[row * outputs + label as usize];
                    }
                }
            }
            for (index, (weight, feature)) in weights.iter_mut().zip(feature_ids.clone()).enumerate() {
                let terms =
                    sums.iter().copied().zip(expected[index..].iter().copied().step_by(feature_ids.len()));
                *weight = step(objective, feature, *weight, &terms);
            }
        })?;
        let value = objective.forward(&weights, &mut mass, job)? + objective.penalty(&weights);
        if !progress.record(value, progress.is_flat(value, 10))? {
            return Ok(weights);
        }
    }
}

/// The class of each instance, and the largest sum in each class.
fn classes(objective: &Objective, improved: bool) -> (Vec<usize>, Vec<f64>) {
    let sum = |row: crate::base::sparse::SparseRow| {
        let used = row.entries().filter(|&(attribute, _)| !objective.features.of(attribute).is_empty());
        used.map(|(_, value)| f64::from(value.abs())).sum::<f64>().max(1e-30)
    };
    let sums: Vec<f64> = objective.problem.data.rows.rows().map(sum).collect();
    let largest = sums.iter().copied().fold(1e-30, f64::max);
    let class =
        |&sum: &f64| if improved { ((ln(largest / sum) / ln(CLASS_RATIO)) as usize).min(63) } else { 0 };
    let class_of: Vec<usize> = sums.iter().map(class).collect();
    let mut class_sums = vec![0.0_f64; class_of.iter().max().map_or(1, |last| last + 1)];
    for (&class, &sum) in class_of.iter().zip(&sums) {
        class_sums[class] = class_sums[class].max(sum);
    }
    (class_of, class_sums)
}

/// The new weight, given each class's `m` and expectation.
#[inline(always)]
pub fn step(
    objective: &Objective,
    feature: usize,
    weight: f64,
    terms: &(impl Iterator<Item = (f64, f64)> + Clone),
) -> f64 {
    let observed = objective.features.observed[feature];
    let precision = objective.precision;
    let accumulate = |(sum, curvature, largest): (f64, f64, f64), (m, expectation): (f64, f64)| {
        (sum + expectation, curvature + m * expectation, largest.max(m.abs()))
    };
    let (expected, mut curvature, largest) = terms.clone().fold((0.0, 0.0, 0.0), accumulate);
    let gradient = expected - observed + precision * weight;
    let mut slope = objective.lasso().map_or(gradient, |lasso| lasso.slope(feature, weight, gradient));
    if slope == 0.0 {
        return weight;
    }
    // Newton's method, kept within a bracket that holds the root or ends at the longest step.
    let constant = slope - expected;
    let mut near = 0.0;
    let mut far = -(MAX_STEP / largest).copysign(slope);
    let mut d = 0.0;
    for _ in 0..40 {
        let newton = d - slope / (curvature + precision);
        let next = if (newton - near) * (far - newton) >= 0.0 { newton } else { f64::midpoint(near, far) };
        let change = (next - d).abs() * largest;
        d = next;
        if change < 0.02 {
            break;
        }
        let add = |(sum, curvature): (f64, f64), (m, expectation): (f64, f64)| {
            let scaled = expectation * exp(d * m);
            (sum + scaled, curvature + m * scaled)
        };
        (slope, curvature) = terms.clone().fold((constant + precision * d, 0.0), add);
        *(if slope * d < 0.0 { &mut near } else { &mut far }) = d;
    }
    if objective.lasso().is_some() && weight * (weight + d) < 0.0 { 0.0 } else { weight + d }
}
