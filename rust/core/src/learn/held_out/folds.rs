//! Which instances to hold out.

use std::ops::Range;

use crate::base::runtime::Random;
use crate::base::sparse::Matrix;

/// A fold holds out one instance in this many, unless that would be too many.
pub const FOLDS: usize = 5;
/// The weight of a row that recurs often: more than the raters of one text would give it.
const OFTEN: f64 = 20.0;
/// Rows that do not recur stand for the data only if they have this share of the weight.
const MIN_SHARE: f64 = 0.1;

/// The rows of each of up to `count` folds, with none empty and none of much over `max_rows`. Equal `rows` must be neighbours.
///
/// Equal rows share a fold, or each would be judged by a model that knows only the other's label. With `labels`,
/// each label's rows are dealt out in turn, and a label's only row is never held out.
///
/// Nor is a row that recurs often with several answers. New data have it too, so how a model does without it is
/// beside the point. There are no folds if nearly all rows are such, as in a table of a few categories.
pub fn folds(
    rows: &Matrix,
    weights: &[f32],
    labels: Option<&[u32]>,
    count: usize,
    max_rows: usize,
    seed: u64,
) -> Vec<Vec<usize>> {
    let mut runs: Vec<Range<usize>> = Vec::new();
    for row in 0..rows.height() {
        match runs.last_mut() {
            Some(run) if rows.row(run.start) == rows.row(row) => run.end += 1,
            _ => runs.push(row..row + 1),
        }
    }
    let weight =
        |run: &Range<usize>| weights[run.clone()].iter().map(|&weight| f64::from(weight)).sum::<f64>();
    runs.retain(|run| run.len() == 1 || weight(run) < OFTEN);
    if runs.iter().map(weight).sum::<f64>() < MIN_SHARE * weight(&(0..weights.len())) {
        return Vec::new();
    }
    Random::new(seed, 1).shuffle(&mut runs);
    if let Some(labels) = labels {
        runs.sort_by_key(|run| labels[run.start]);
        let by_label = runs.chunk_by(|a, b| labels[a.start] == labels[b.start]);
        runs = by_label.filter(|runs| runs.len() > 1).flatten().cloned().collect();
    }
    let count = if runs.len() > 1 { count.min(FOLDS).min(runs.len()) } else { 0 };
    let period = FOLDS.max(runs.len() / max_rows);
    (0..count).map(|fold| runs[fold..].iter().step_by(period).cloned().flatten().collect()).collect()
}
