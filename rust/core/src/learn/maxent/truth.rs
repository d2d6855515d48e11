//! What a linear model is to predict.

use crate::base::runtime::math::ln;
use crate::base::sparse::Matrix;

/// The right answer for each instance.
#[derive(Clone)]
pub enum Truth {
    /// One output.
    Label(Vec<u32>),
    /// Any number of outputs: a row for each instance, with a column for each output.
    Labels(Matrix),
    /// A number, which a model with one output is to give.
    Score(Vec<f32>),
}

impl Truth {
    /// The outputs that are right for an instance, ascending. A score has none.
    #[inline(always)]
    pub fn labels(&self, row: usize) -> &[u32] {
        match self {
            Self::Label(labels) => std::slice::from_ref(&labels[row]),
            Self::Labels(sets) => sets.row(row).indices,
            Self::Score(_) => &[],
        }
    }

    /// The score of an instance, if answers are scores.
    pub fn score(&self, row: usize) -> Option<f32> {
        if let Self::Score(scores) = self { Some(scores[row]) } else { None }
    }

    /// Whether it answers so many `instances`, with outputs below `outputs`.
    pub fn fits(&self, instances: usize, outputs: usize) -> bool {
        match self {
            Self::Label(labels) => {
                labels.len() == instances && labels.iter().all(|&label| (label as usize) < outputs)
            }
            Self::Labels(sets) => (sets.height(), sets.width()) == (instances, outputs),
            Self::Score(scores) => {
                (scores.len(), outputs) == (instances, 1) && scores.iter().all(|score| score.is_finite())
            }
        }
    }

    /// The answers of some `rows`.
    #[must_use]
    pub fn select(&self, rows: impl Iterator<Item = usize>) -> Self {
        match self {
            Self::Label(labels) => Self::Label(rows.map(|row| labels[row]).collect()),
            Self::Score(scores) => Self::Score(rows.map(|row| scores[row]).collect()),
            Self::Labels(sets) => {
                let mut selected = Matrix::new(sets.width());
                rows.for_each(|row| selected.push(sets.row(row).entries()));
                Self::Labels(selected)
            }
        }
    }

    /// The total weight of each output's instances.
    pub fn label_weights(&self, weights: &[f32], outputs: usize) -> Vec<f64> {
        let mut totals = vec![0.0; outputs];
        for (row, &weight) in weights.iter().enumerate() {
            self.labels(row).iter().for_each(|&label| totals[label as usize] += f64::from(weight));
        }
        totals
    }

    /// The loss of the best model without attributes, but at least the mean weight. Scores must have a mean
    /// of zero.
    pub(super) fn loss_scale(&self, weights: &[f32], outputs: usize) -> f64 {
        let total = total_weight(weights);
        let masses = self.label_weights(weights, outputs).into_iter();
        let loss: f64 = match self {
            Self::Label(_) => masses.map(|mass| information(mass, total)).sum(),
            Self::Labels(_) => {
                masses.map(|mass| information(mass, total) + information(total - mass, total)).sum()
            }
            Self::Score(scores) => {
                let squares = scores.iter().zip(weights).map(|(score, weight)| weight * score * score);
                squares.map(f64::from).sum::<f64>() / 2.0
            }
        };
        loss.max(total / weights.len().max(1) as f64)
    }
}

/// The sum of the weights of instances.
pub fn total_weight(weights: &[f32]) -> f64 {
    weights.iter().map(|&weight| f64::from(weight)).sum()
}

/// The nats that it takes to name an outcome every time that it occurs, given its `mass` of the `total`.
fn information(mass: f64, total: f64) -> f64 {
    if mass > 0.0 { mass * ln(total / mass) } else { 0.0 }
}
