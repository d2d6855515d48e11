//! Choosing the prior's strength on held-out data.

use crate::base::runtime::parallel::prelude::*;

use super::{MaxentOptions, Prior, Problem, softmax, solve};
use crate::Result;
use crate::base::runtime::math::{exp, ln};
use crate::base::runtime::{Job, Random};

const FOLDS: usize = 5;
/// Folds are tried until they hold out this many instances.
const MIN_HELD_OUT: usize = 4000;
/// Neighbouring strengths differ by this factor.
const STRENGTH_RATIO: f64 = 4.0;
const MAX_STEPS: i32 = 6;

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
        // Dealing out each label's instances in turn puts them in every fold.
        let mut order: Vec<usize> = (0..problem.labels.len()).collect();
        Random::new(options.seed, 1).shuffle(&mut order);
        order.sort_by_key(|&row| problem.labels[row]);
        let needed =
            (MIN_HELD_OUT * FOLDS).div_ceil(order.len().max(1) * problems.len()).min(FOLDS).min(order.len());
        trials.extend(
            (0..needed)
                .map(|fold| (*problem, order[fold..].iter().step_by(FOLDS).copied().collect::<Vec<_>>())),
        );
    }
    let guess = first_guess(problems, options.prior);
    let strength = |steps: f64| (guess * exp(steps * ln(STRENGTH_RATIO))).clamp(1e-12, 1e30);
    let loss = |steps: i32| -> Result<f64> {
        let tolerance = options.tolerance.max(1e-3);
        let options =
            MaxentOptions { strength: Some(strength(f64::from(steps))), tolerance, ..options.clone() };
        let losses =
            trials.par_iter().map(|(problem, held_out)| held_out_loss(*problem, held_out, &options, job));
        Ok(losses.collect::<Result<Vec<_>>>()?.iter().sum())
    };
    job.begin("choosing the strength", 0);
    // The walk stands at `steps`, between the losses one step `behind` and one step `ahead`.
    let mut behind = loss(-1)?;
    let mut here = loss(0)?;
    let direction = if behind < here { -1 } else { 1 };
    let mut steps = 0_i32;
    if direction == -1 {
        steps = -1;
        std::mem::swap(&mut behind, &mut here);
    }
    let ahead = loop {
        let ahead = loss(steps + direction)?;
        // A gain too small to matter is not worth a more extreme strength.
        if ahead > here * 0.95 || steps.abs() == MAX_STEPS {
            break ahead;
        }
        steps += direction;
        (behind, here) = (here, ahead);
    };
    job.begin("training", 0);
    let offset = (behind - ahead) / (2.0 * (behind - 2.0 * here + ahead).max(1e-12));
    Ok(strength(f64::from(steps) + f64::from(direction) * offset.clamp(-0.5, 0.5)))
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
