//! Choosing the prior's strength on held-out data by training afresh at each, where training cannot go on
//! from one strength to the next: for solvers other than the dual one, and for models in several parts.

use crate::base::runtime::parallel::prelude::*;

use super::{MaxentOptions, Prior, Problem, softmax, solve};
use crate::Result;
use crate::base::runtime::Job;
use crate::base::runtime::math::ln;
use crate::learn::held_out::{Diagnosis, FOLDS, Trial, Walk, folds, strength_at};

/// Folds are tried until they hold out this many instances.
const MIN_HELD_OUT: usize = 4000;
/// The share of the loss that a step of the search must gain.
const MIN_GAIN: f64 = 0.05;

/// The options with the strength settled.
pub fn with_strength(problems: &[Problem], options: &MaxentOptions, job: &Job) -> Result<MaxentOptions> {
    options.validate()?;
    let strength = match options.strength {
        None if options.prior.has_strength() => Some(choose_strength(problems, options, job)?),
        strength => strength,
    };
    Ok(MaxentOptions { strength, ..options.clone() })
}

/// The one strength that gives all `problems` the best held-out likelihood. It walks downhill from
/// a guess that suits the scale of the values, and ends at the vertex of a parabola.
fn choose_strength(problems: &[Problem], options: &MaxentOptions, job: &Job) -> Result<f64> {
    let mut trials = Vec::new();
    for problem in problems {
        let count = (MIN_HELD_OUT * FOLDS).div_ceil(problem.labels.len().max(1) * problems.len());
        let folds =
            folds(&problem.data.rows, problem.weights, Some(problem.labels), count, usize::MAX, options.seed);
        trials.extend(folds.into_iter().map(|held_out| (*problem, held_out)));
    }
    let guess = first_guess(problems, options.prior);
    if trials.is_empty() {
        return Ok(strength_at(guess, 0.0));
    }
    let loss = |steps: i32| -> Result<Trial> {
        let strength = Some(strength_at(guess, steps.into()));
        let options = MaxentOptions { strength, tolerance: options.tolerance.max(1e-3), ..options.clone() };
        let losses =
            trials.par_iter().map(|(problem, held_out)| held_out_loss(*problem, held_out, &options, job));
        Ok(Trial { loss: losses.collect::<Result<Vec<_>>>()?.iter().sum(), diagnosis: Diagnosis::Unknown })
    };
    job.begin("choosing the strength", 0);
    let walk = Walk::downhill(MIN_GAIN, loss)?;
    job.begin("training", 0);
    Ok(strength_at(guess, walk.vertex()))
}

/// A Gaussian prior's strength goes with the squared norm of an instance, and the others' with the
/// size of one value.
fn first_guess(problems: &[Problem], prior: Prior) -> f64 {
    let mut total_weight = 1e-300;
    let mut squares = 0.0;
    let mut entries = 1e-300;
    for problem in problems.iter().take(1) {
        for (row, &weight) in problem.data.rows.rows().zip(problem.weights) {
            total_weight += f64::from(weight);
            squares += f64::from(weight) * row.squared_norm();
            entries += f64::from(weight) * row.indices.len() as f64;
        }
    }
    if prior == Prior::Gaussian { 0.01 * squares / total_weight } else { 0.7 * (squares / entries).sqrt() }
}

fn held_out_loss(problem: Problem, held_out: &[usize], options: &MaxentOptions, job: &Job) -> Result<f64> {
    let mut weights = problem.weights.to_vec();
    held_out.iter().for_each(|&row| weights[row] = 0.0);
    let model = solve(Problem { weights: &weights, ..problem }, options, job)?.weights;
    let loss = |&row: &usize| {
        let mut scores = vec![0.0; problem.outputs];
        model.scores(problem.data.rows.row(row), &mut scores);
        let mut probs: Vec<f64> = scores.into_iter().map(f64::from).collect();
        softmax(&mut probs);
        -f64::from(problem.weights[row]) * ln(probs[problem.labels[row] as usize].max(1e-12))
    };
    Ok(held_out.iter().map(loss).sum())
}
