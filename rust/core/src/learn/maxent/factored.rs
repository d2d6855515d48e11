//! Models made of many problems, which are solved in parallel under one strength: labels factored through
//! groups (Goodman 2001), and one binary problem for each label.

use crate::base::runtime::parallel::prelude::*;

use super::tune::with_strength;
use super::{Data, MaxentOptions, Problem, Solution, Weights, softmax, solve};
use crate::Result;
use crate::base::runtime::Job;
use crate::base::runtime::math::exp;
use crate::base::sparse::Matrix;

/// The strength for all problems is chosen on at most this many.
const MAX_TUNED_PROBLEMS: usize = 32;

/// Puts outputs into `count` groups of about equal weight, the heaviest outputs first.
pub fn balanced_groups(problem: Problem, count: usize) -> Vec<u32> {
    let mass = problem.label_weights();
    let mut order: Vec<usize> = (0..problem.outputs).collect();
    order.sort_by(|&a, &b| mass[b].total_cmp(&mass[a]));
    // Square roots balance the work within the groups against that of choosing one.
    let total: f64 = mass.iter().map(|mass| mass.sqrt()).sum();
    let mut groups = vec![0; problem.outputs];
    let mut group = 0;
    let mut cumulative = 0.0;
    for label in order {
        groups[label] = group as u32;
        cumulative += mass[label].sqrt();
        group += usize::from(group + 1 < count && cumulative * count as f64 >= total * (group + 1) as f64);
    }
    groups
}

/// The problem of choosing among the outputs of one group, on the instances of that group.
struct GroupProblem {
    data: Data,
    labels: Vec<u32>,
    weights: Vec<f32>,
    /// The number in the whole problem of each attribute, and of each output.
    attributes: Vec<u32>,
    members: Vec<u32>,
}

/// Trains `p(y|x) = p(group|x) p(y|x, group)` (Goodman 2001), where `groups` has each output's group.
/// The weights have a column for each output and then one for each group.
pub fn train_factored(
    problem: Problem,
    groups: &[u32],
    options: &MaxentOptions,
    job: &Job,
) -> Result<Solution> {
    let count = groups.iter().max().map_or(0, |&last| last as usize + 1);
    let mut members = vec![Vec::new(); count];
    let mut rows = vec![Vec::new(); count];
    let mut rank = Vec::new();
    for (label, &group) in groups.iter().enumerate() {
        rank.push(members[group as usize].len() as u32);
        members[group as usize].push(label as u32);
    }
    let group_labels: Vec<u32> = problem.labels.iter().map(|&label| groups[label as usize]).collect();
    group_labels.iter().enumerate().for_each(|(row, &group)| rows[group as usize].push(row));
    let select = |(rows, members): (Vec<usize>, Vec<u32>)| {
        let (matrix, attributes) = problem.data.rows.select(&rows);
        let types = attributes
            .iter()
            .map_while(|&attribute| problem.data.types.get(attribute as usize).copied())
            .collect();
        let labels: Vec<u32> = rows.iter().map(|&row| rank[problem.labels[row] as usize]).collect();
        let weights: Vec<f32> = rows.iter().map(|&row| problem.weights[row]).collect();
        GroupProblem { data: Data::new(matrix, types), labels, weights, attributes, members }
    };
    let parts: Vec<_> =
        rows.into_par_iter().zip(members).filter(|(_, members)| members.len() > 1).map(select).collect();

    let mut problems = vec![Problem { labels: &group_labels, outputs: count, ..problem }];
    problems.extend(parts.iter().map(|GroupProblem { data, labels, weights, attributes, members }| {
        let hidden = problem.hidden.and_then(|hidden| attributes.binary_search(&(hidden as u32)).ok());
        Problem { data, labels, weights, outputs: members.len(), hidden }
    }));
    let options = with_strength(&problems[..problems.len().min(MAX_TUNED_PROBLEMS)], options, job)?;
    let solutions: Vec<Solution> =
        problems.par_iter().map(|&part| solve(part, &options, job)).collect::<Result<_>>()?;

    let group_weights = |attribute| {
        solutions[0].weights.row(attribute).map(|(group, value)| (group + groups.len() as u32, value))
    };
    let mut table: Vec<Vec<(u32, f32)>> =
        (0..problem.data.rows.width()).map(|attribute| group_weights(attribute).collect()).collect();
    for (GroupProblem { attributes, members, .. }, solution) in parts.iter().zip(&solutions[1..]) {
        for (local, &attribute) in attributes.iter().enumerate() {
            table[attribute as usize]
                .extend(solution.weights.row(local).map(|(rank, value)| (members[rank as usize], value)));
        }
    }
    let converged = solutions.iter().all(|solution| solution.converged);
    let trace = solutions.into_iter().next().map(|top| top.trace).unwrap_or_default();
    Ok(Solution {
        weights: Weights::from_rows(groups.len() + count, table),
        strength: options.strength,
        trace,
        converged,
    })
}

/// Turns the scores of [`train_factored`] into the probabilities of the outputs, which come first.
pub fn factored_softmax(groups: &[u32], scores: &mut [f64]) {
    let (outputs, group_probs) = scores.split_at_mut(groups.len());
    softmax(group_probs);
    let mut best = vec![f64::MIN; group_probs.len()];
    for (&score, &group) in outputs.iter().zip(groups) {
        best[group as usize] = best[group as usize].max(score);
    }
    let mut totals = vec![0.0; group_probs.len()];
    for (score, &group) in outputs.iter_mut().zip(groups) {
        *score = exp(*score - best[group as usize]);
        totals[group as usize] += *score;
    }
    for (score, &group) in outputs.iter_mut().zip(groups) {
        *score *= group_probs[group as usize] / totals[group as usize];
    }
}

/// Trains one binary problem for each row of `targets`, which lists the positive instances. With
/// `hide_diagonal`, problem `k` does not see attribute `k`. The weights are the log odds of the positive class.
pub fn train_independent(
    data: &Data,
    targets: &Matrix,
    weights: &[f32],
    hide_diagonal: bool,
    options: &MaxentOptions,
    job: &Job,
) -> Result<Solution> {
    let labels = |target: usize| {
        let mut labels = vec![0; weights.len()];
        targets.row(target).entries().for_each(|(row, _)| labels[row] = 1);
        labels
    };
    let problem = |target: usize| Problem {
        data,
        labels: &[],
        weights,
        outputs: 2,
        hidden: hide_diagonal.then_some(target),
    };
    let sample: Vec<_> = (0..targets.height())
        .step_by(targets.height() / MAX_TUNED_PROBLEMS + 1)
        .map(|target| (target, labels(target)))
        .collect();
    let sample: Vec<_> =
        sample.iter().map(|(target, labels)| Problem { labels, ..problem(*target) }).collect();
    let options = with_strength(&sample, options, job)?;

    let train = |target: usize| {
        let solution = solve(Problem { labels: &labels(target), ..problem(target) }, &options, job)?;
        let odds = |attribute| {
            solution
                .weights
                .row(attribute)
                .map(|(label, value)| if label == 1 { value } else { -value })
                .sum()
        };
        let mut row = Matrix::new(data.rows.width());
        row.push((0..data.rows.width()).map(|attribute| (attribute, odds(attribute))));
        Ok((row, solution.converged))
    };
    let trained: Vec<(Matrix, bool)> =
        (0..targets.height()).into_par_iter().map(train).collect::<Result<_>>()?;
    let converged = trained.iter().all(|&(_, converged)| converged);
    let table =
        Matrix::stack(data.rows.width(), trained.into_iter().map(|(row, _)| row).collect()).transpose();
    let rows = table.rows().map(|row| row.entries().map(|(target, value)| (target as u32, value)));
    Ok(Solution {
        weights: Weights::from_rows(targets.height(), rows),
        strength: options.strength,
        trace: Vec::new(),
        converged,
    })
}
