//! Sequential conditional GIS (Goodman 2002): one weight at a time, against cached scores.
//!
//! A sweep visits the columns in random order. On a large problem it goes in *rounds*, each of which gives the
//! next columns to a few *lanes*. A lane is sequential, on a copy of the scores of its own, and after the round
//! the copies are merged. So a step misses only the other lanes' steps of the same round, which are a small part
//! of any instance's features. The rounds and the lanes follow from the data alone, so the weights do not depend
//! on the number of threads. If a sweep should ever raise the objective, the rest have one lane.
//!
//! Columns that share no instance could step at once exactly. But a long text has thousands of columns, which
//! leaves only microseconds between two waits.

mod cache;
mod step;

use std::ops::Range;

use super::Progress;
use super::objective::Objective;
use crate::Result;
use crate::base::runtime::parallel::prelude::*;
use crate::base::runtime::{Job, Random, cpu, ranges_of, split_lengths};
use cache::Cache;
use step::Column;

/// Every so many sweeps, the scores are computed afresh and the weights at zero are all tried.
const FULL_SWEEP_INTERVAL: usize = 6;
/// A lane's work in a round is about this many entries for each cached score. More would let the lanes miss more
/// of each other, and less would leave too much of the time to merging.
const WORK_PER_SCORE: usize = 3;
/// It is also at least this many entries, which outweighs waking a thread.
const MIN_LANE_WORK: usize = 100_000;
/// A sweep has as many lanes as leave it this many rounds.
const MIN_ROUNDS: usize = 8;
const MAX_LANES: usize = 4;
/// The columns that are fetched ahead of their visit.
const LOOKAHEAD: usize = 2;

/// The state of training between sweeps.
struct Solver<'a> {
    objective: &'a Objective<'a>,
    is_plain: bool,
    cache: Cache,
    /// A copy of `cache` for each lane, made when it is first needed.
    copies: Vec<Cache>,
    max_lanes: usize,
    job: &'a Job,
}

pub fn solve(objective: &Objective, progress: &mut Progress) -> Result<Vec<f64>> {
    let features = &objective.features;
    let job = progress.job;
    let is_plain = progress.options.plain_step;
    let mut solver = Solver {
        objective,
        is_plain,
        cache: Cache::new(objective, job)?,
        copies: Vec::new(),
        max_lanes: if is_plain { 1 } else { MAX_LANES },
        job,
    };
    let mut weights = vec![0.0; features.size()];
    let mut is_active = vec![true; features.size()];
    let mut random = Random::new(progress.options.seed, 0);
    loop {
        solver.cache.refresh(objective, &weights);
        let mut columns = columns(objective, &mut weights, &mut is_active);
        // The first sweep leaves many weights at zero too soon, so the second is a full one too.
        for sweep in 0..if progress.trace.is_empty() { 1 } else { FULL_SWEEP_INTERVAL } {
            if !is_plain {
                random.shuffle(&mut columns);
            }
            let value = solver.sweep(&mut columns)? + solver.cache.loss(objective.problem.labels);
            if progress.trace.last().is_some_and(|last| value > last.objective) {
                solver.max_lanes = 1;
            }
            let is_flat = progress.is_flat(value, 2);
            // Without an L1 penalty, no sweep skips a weight.
            let is_full = sweep == 0 || objective.lasso().is_none();
            if !progress.record(value, is_flat && is_full)? {
                drop(columns);
                return Ok(weights);
            }
            if is_flat {
                break;
            }
        }
    }
}

/// The columns that have features, with all their features active.
fn columns<'a>(
    objective: &'a Objective,
    weights: &'a mut [f64],
    is_active: &'a mut [bool],
) -> Vec<Column<'a>> {
    let matrix = objective.problem.data.columns();
    let features = |attribute| objective.features.of(attribute);
    let attributes = (0..matrix.height()).filter(|&attribute| !features(attribute).is_empty());
    let lengths = attributes.clone().map(|attribute| features(attribute).len());
    is_active.fill(true);
    let parts = split_lengths(weights, lengths.clone()).into_iter().zip(split_lengths(is_active, lengths));
    let column = |(attribute, (weights, is_active))| {
        Column::new(matrix.row(attribute), features(attribute).start, weights, is_active)
    };
    attributes.zip(parts).map(column).collect()
}

impl Solver<'_> {
    /// Visits all `columns`, and returns the penalty of their new weights.
    fn sweep(&mut self, mut columns: &mut [Column]) -> Result<f64> {
        let Self { objective, is_plain, job, .. } = *self;
        let problem = objective.problem;
        let lane_work = (WORK_PER_SCORE * problem.labels.len() * problem.outputs).max(MIN_LANE_WORK);
        let total_work: usize = columns.iter().map(Column::work).sum();
        let lanes = (total_work / (MIN_ROUNDS * lane_work)).clamp(1, self.max_lanes);
        // An odd lane would leave one of two cores waiting.
        let lanes = 1 << lanes.ilog2();
        if lanes == 1 {
            return visit_all(columns, objective, &mut self.cache, is_plain, job);
        }
        while self.copies.len() < lanes {
            self.copies.push(Cache::new(objective, job)?);
        }
        let mut penalty = 0.0;
        let runs: Vec<Range<usize>> = ranges_of(columns.iter().map(Column::work), lane_work);
        for round in runs.chunks(lanes) {
            let parts: Vec<_> = round.iter().filter_map(|run| columns.split_off_mut(..run.len())).collect();
            let copies = &mut self.copies[..round.len()];
            let run_lane = |(copy, columns): (&mut Cache, &mut [Column])| {
                copy.copy_from(&self.cache);
                visit_all(columns, objective, copy, is_plain, job)
            };
            let penalties: Vec<f64> =
                copies.par_iter_mut().zip(parts).with_max_len(1).map(run_lane).collect::<Result<_>>()?;
            penalty += penalties.iter().sum::<f64>();
            self.cache.merge(copies);
        }
        Ok(penalty)
    }
}

/// Visits `columns` in their order, and returns the penalty of their new weights.
fn visit_all(
    columns: &mut [Column],
    objective: &Objective,
    cache: &mut Cache,
    is_plain: bool,
    job: &Job,
) -> Result<f64> {
    cpu::dispatch(
        #[inline(always)]
        || {
            let mut penalty = 0.0;
            for index in 0..columns.len() {
                if let Some(ahead) = columns.get(index + LOOKAHEAD) {
                    ahead.prefetch(objective);
                }
                penalty += columns[index].visit(objective, cache, is_plain);
                job.check()?;
            }
            Ok(penalty)
        },
    )
}

#[cfg(test)]
mod tests {
    use crate::base::runtime::{Job, Random, pool};
    use crate::base::sparse::Matrix;
    use crate::learn::maxent::{self, Data, MaxentOptions, Problem, Solver};

    const ATTRIBUTES: usize = 600;
    const OUTPUTS: usize = 3;

    /// The objective after each sweep, on a problem that is large enough for lanes. Each attribute has so many
    /// identical `copies`.
    fn objectives(solver: Solver, threads: usize, copies: usize) -> Vec<f64> {
        let mut random = Random::new(0, 0);
        let mut rows = Matrix::new(ATTRIBUTES);
        let labels: Vec<u32> = (0..2000).map(|row| row % OUTPUTS as u32).collect();
        for &label in &labels {
            let chance = |attribute: usize| if attribute % OUTPUTS == label as usize { 0.55 } else { 0.5 };
            let present: Vec<_> =
                (0..ATTRIBUTES / copies).map(|attribute| random.uniform() < chance(attribute)).collect();
            rows.push(
                (0..ATTRIBUTES)
                    .filter(|attribute| present[attribute / copies])
                    .map(|attribute| (attribute, 1.0)),
            );
        }
        let data = Data::new(rows, Vec::new());
        let problem = Problem {
            data: &data,
            labels: &labels,
            weights: &vec![1.0; labels.len()],
            outputs: OUTPUTS,
            hidden: None,
        };
        let options =
            MaxentOptions { solver, strength: Some(2000.0), tolerance: 1e-4, ..MaxentOptions::default() };
        let solution =
            pool(Some(threads)).unwrap().install(|| maxent::train(problem, &options, &Job::default()));
        solution.unwrap().trace.iter().map(|iteration| iteration.objective).collect()
    }

    #[test]
    fn lanes_reach_the_optimum_alike_on_any_number_of_threads() {
        let on_one = objectives(Solver::Scgis, 1, 1);
        assert_eq!(on_one, objectives(Solver::Scgis, 3, 1));
        let optimum = objectives(Solver::Lbfgs, 2, 1).pop().unwrap();
        assert!((on_one[on_one.len() - 1] / optimum - 1.0).abs() < 2e-3);
    }

    #[test]
    fn lanes_that_repeat_each_others_steps_still_reach_the_optimum() {
        let [found, optimum] =
            [Solver::Scgis, Solver::Lbfgs].map(|solver| objectives(solver, 2, 100).pop().unwrap());
        assert!((found / optimum - 1.0).abs() < 2e-3, "{found} {optimum}");
    }
}
