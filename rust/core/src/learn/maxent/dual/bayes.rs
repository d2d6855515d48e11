//! The weights of naive Bayes, as the mean of a prior over the pairs that occur.
//!
//! A model with weights for those pairs alone cannot learn that an attribute speaks against a label that it was
//! never seen with. Naive Bayes says so in another way: each pair that occurs starts with a weight above zero,
//! `ln(1 + sum / smoothing)`, where the sum is over the label's instances, as if all labels had the same mass.

use super::DualProblem;
use crate::Result;
use crate::base::runtime::Job;
use crate::base::runtime::math::{ln, ln32};
use crate::base::sparse::Matrix;
use crate::learn::maxent::{Truth, total_weight};

/// The smoothing, as a share of the mean value of an attribute in an instance.
const SMOOTHING: f64 = 0.5;
/// Naive Bayes is far too sure, and its weights would leave no errors to learn from. So they count by this factor.
const TRUST: f64 = 0.25;
/// Stands for zero, which a [`Matrix`] would leave out.
const NOTHING: f32 = 1e-30;

/// For each attribute, the labels that it occurs with and the mean of each weight. Labels that are judged alone
/// start with no more than their odds, in the bias.
pub fn prior_means(problem: DualProblem, weights: &[f32], job: &Job) -> Result<Matrix> {
    let DualProblem { rows, truth, outputs, .. } = problem;
    let bias = rows.width() - 1;
    let mut members = vec![Vec::new(); outputs];
    let mut label_masses = vec![0.0; outputs];
    let mut entries = 0.0;
    let mut squares = 0.0;
    for (row, &weight) in weights.iter().enumerate().filter(|&(_, &weight)| weight > 0.0) {
        let values = rows.row(row).values.split_last().map_or(&[][..], |(_bias, values)| values);
        let mass = f64::from(weight) * f64::from(values.iter().map(|value| value.abs()).sum::<f32>());
        squares += f64::from(weight) * f64::from(values.iter().map(|value| value * value).sum::<f32>());
        entries += values.len() as f64;
        for &label in truth.labels(row) {
            members[label as usize].push(row);
            label_masses[label as usize] += mass;
        }
    }
    let mass = label_masses.iter().sum::<f64>().max(1e-30);
    let smoothing = SMOOTHING * mass / entries.max(1.0);
    let total = total_weight(weights);
    // The scores are the same in whatever units the values are.
    let length = (squares / total).sqrt().max(1e-15);
    let is_softmax = matches!(truth, Truth::Label(_));
    let trust = if is_softmax { (TRUST / length) as f32 } else { 0.0 };

    let mut by_label = Matrix::new(rows.width());
    let mut sums = vec![0.0_f32; rows.width()];
    let mut seen = Vec::new();
    for (members, label_mass) in members.iter().zip(label_masses) {
        for &row in members {
            for (attribute, value) in rows.row(row).entries() {
                seen.extend((sums[attribute] == 0.0).then_some(attribute));
                sums[attribute] += (weights[row] * value).max(NOTHING);
            }
        }
        seen.extend(members.is_empty().then_some(bias));
        let rate = (mass / outputs as f64 / label_mass.max(1e-30) / smoothing) as f32;
        let mean = |attribute: usize| {
            let sum = std::mem::take(&mut sums[attribute]);
            let mean = match attribute {
                _ if attribute != bias => trust * ln32(1.0 + (sum * rate).min(1e30)),
                _ if is_softmax => 0.0,
                // A label that never occurs counts as half an instance.
                _ if members.is_empty() => ln(0.5 / weights.len() as f64) as f32,
                _ => ln(f64::from(sum) / total) as f32,
            };
            (attribute, if mean == 0.0 { NOTHING } else { mean })
        };
        by_label.push(seen.drain(..).map(mean));
        job.check()?;
    }
    Ok(by_label.transpose())
}
