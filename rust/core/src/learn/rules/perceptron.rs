//! The averaged perceptron with a margin (Krauth and Mézard 1987; Freund and Schapire 1999).

use serde::{Deserialize, Serialize};

use crate::Result;
use crate::base::error::require_option;
use crate::base::runtime::running_sums;
use crate::base::runtime::{Job, Random};
use crate::base::sparse::SparseRow;
use crate::learn::maxent::{Problem, Weights};

/// The options of [`train_perceptron`].
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(default)]
pub struct PerceptronOptions {
    /// The true label must lead by more than this, or the weights are updated. By default, the mean
    /// squared norm of an instance.
    pub margin: Option<f64>,
    /// The passes over the data.
    pub iterations: usize,
    /// Decides the order of the instances.
    pub seed: u64,
}

impl Default for PerceptronOptions {
    fn default() -> Self {
        Self { margin: None, iterations: 10, seed: 0 }
    }
}

impl PerceptronOptions {
    /// Fails if an option is out of range.
    pub fn validate(&self) -> Result<()> {
        require_option(self.margin.is_none_or(|margin| margin >= 0.0), "margin", "be at least 0")?;
        require_option(self.iterations > 0, "iterations", "be at least 1")
    }
}

/// Returns the mean of the weights over all steps. The last attribute is the bias.
pub fn train_perceptron(problem: Problem, options: &PerceptronOptions, job: &Job) -> Result<Weights> {
    options.validate()?;
    let rows = &problem.data.rows;
    let outputs = problem.outputs;
    let squares: f64 = rows.rows().map(SparseRow::squared_norm).sum();
    let margin = options.margin.unwrap_or(squares / rows.height() as f64);
    // Among large values, a bias that moved in steps of 1 would never catch up.
    let bias_rate = (squares / rows.entries() as f64).max(1.0) as f32;
    let mut current = job.buffer::<f32>(rows.width() * outputs)?;
    let mut mean = job.buffer::<f32>(rows.width() * outputs)?;
    let mut order: Vec<usize> = (0..rows.height()).collect();
    let mut random = Random::new(options.seed, 0);
    let steps = options.iterations.saturating_mul(order.len());
    let mut scores = vec![0.0; outputs];
    let cumulative_weights = running_sums(problem.weights.iter().map(|&weight| f64::from(weight)));
    job.begin("training", steps);
    for step in 0..steps {
        if step % order.len() == 0 {
            // A pass visits each instance in proportion to its weight.
            let offset = random.uniform();
            let size = order.len() as f64;
            for (position, row) in order.iter_mut().enumerate() {
                let point =
                    (position as f64 + offset) / size * cumulative_weights[cumulative_weights.len() - 1];
                *row =
                    cumulative_weights[..cumulative_weights.len() - 1].partition_point(|&sum| sum <= point);
            }
            random.shuffle(&mut order);
        }
        let row = order[step % order.len()];
        let instance = rows.row(row);
        let label = problem.labels[row] as usize;
        scores.fill(0.0);
        for (attribute, value) in instance.entries() {
            scores
                .iter_mut()
                .zip(&current[attribute * outputs..])
                .for_each(|(score, weight)| *score += value * weight);
        }
        let rival =
            (0..outputs).filter(|&other| other != label).max_by(|&a, &b| scores[a].total_cmp(&scores[b]));
        if let Some(rival) = rival.filter(|&rival| f64::from(scores[label] - scores[rival]) <= margin) {
            // An update counts towards the mean for all the steps that are left.
            let remaining_share = (steps - step) as f32 / steps as f32;
            for (attribute, value) in
                instance.entries().filter(|&(attribute, _)| problem.hidden != Some(attribute))
            {
                let value = if attribute + 1 == rows.width() { value * bias_rate } else { value };
                for (output, change) in [(label, value), (rival, -value)] {
                    current[attribute * outputs + output] += change;
                    mean[attribute * outputs + output] += change * remaining_share;
                }
            }
        }
        job.advance(1)?;
    }
    Ok(Weights::from_rows(outputs, mean.chunks(outputs).map(|row| (0..).zip(row.iter().copied()))))
}
