//! Learning a list from its end: each new rule is put in front of the others.
//!
//! A question's answer comes from all the instances where it holds, so their cost under it is
//! fixed. Its gain is their cost under the list so far, less that. Putting a rule in front changes
//! the cost only of the instances that it covers, and so the gains only of their questions.
//!
//! Transformation-based learning is the same search with errors for bits: a rule "if q, change the
//! label to y" overrides the earlier rules, just as a rule in front of them does.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use serde::{Deserialize, Serialize};

use super::RuleList;
use crate::Result;
use crate::base::error::require;
use crate::base::runtime::Job;
use crate::base::runtime::math::ln;
use crate::learn::maxent::{Problem, Weights};

/// Costs are whole numbers of this fraction of a bit or an error, so that sums are exact.
const UNIT: f64 = 1_048_576.0;

/// How the rules are chosen.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Learner {
    /// Again and again, the question that lowers the training entropy most.
    Incremental,
    /// All questions, by the entropy of their answers (Yarowsky 1994).
    Sorted,
    /// Those of the sorted list that gain enough, from its end to its start.
    Pruned,
    /// Again and again, the rule that removes most errors. Its answers are certain.
    Tbl,
}

/// The options of [`learn`].
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(default)]
pub struct ListOptions {
    /// The learner.
    pub learner: Learner,
    /// The least gain of a rule: by default 3 bits, or for `Tbl` 2 errors.
    pub threshold: Option<f64>,
    /// What each label's count loses to the overall distribution.
    pub discount: f64,
}

impl Default for ListOptions {
    fn default() -> Self {
        Self { learner: Learner::Incremental, threshold: None, discount: 0.7 }
    }
}

impl ListOptions {
    /// Fails if one is out of range, or has no effect.
    pub fn validate(&self) -> Result<()> {
        require(
            self.discount > 0.0 && self.discount < 1.0 && self.threshold.is_none_or(|least| least > 0.0),
            "the discount must be between 0 and 1, and the threshold above 0",
        )?;
        require(
            self.learner != Learner::Sorted || self.threshold.is_none(),
            "the sorted list keeps every question, so it takes no threshold",
        )
    }
}

struct Search<'a> {
    problem: Problem<'a>,
    certain: bool,
    discount: f64,
    overall: Vec<f64>,
    /// What each instance costs under the list so far.
    costs: Vec<i64>,
    /// The counts and the answer of the question that was asked last.
    counts: Vec<f64>,
    own: Vec<(u32, f64)>,
}

/// Learns a list.
pub fn learn(problem: Problem, options: &ListOptions, job: &Job) -> Result<RuleList> {
    options.validate()?;
    let threshold = options.threshold.unwrap_or(if options.learner == Learner::Tbl { 2.0 } else { 3.0 });
    let (mut search, least) = (Search::new(problem, options), ((threshold * UNIT) as i64).max(1));
    job.begin("learning rules", 0);
    let mut questions = match options.learner {
        Learner::Incremental | Learner::Tbl => search.greedily(least, job)?,
        Learner::Sorted => search.worst_first(job)?,
        Learner::Pruned => {
            let mut kept = Vec::new();
            for question in search.worst_first(job)? {
                if search.gain(question as usize) >= least {
                    search.prepend(question as usize, |_, _| {});
                    kept.push(question);
                }
                job.check()?;
            }
            kept
        }
    };
    // A question that was put in front again can no longer be reached further down.
    let mut seen = vec![false; problem.data.rows.width()];
    questions.reverse();
    questions.retain(|&question| !std::mem::replace(&mut seen[question as usize], true));

    let otherwise = (0..).zip(search.overall.iter().map(|&prob| prob as f32)).collect();
    let answer = |&question: &u32| {
        search.ask(question as usize);
        search.own.iter().map(|&(label, prob)| (label, prob as f32)).collect::<Vec<_>>()
    };
    let answers = Weights::from_rows(problem.outputs, questions.iter().map(answer).chain([otherwise]));
    Ok(RuleList::new(questions, seen.len(), answers))
}

impl<'a> Search<'a> {
    fn new(problem: Problem<'a>, options: &ListOptions) -> Self {
        let mut overall = problem.label_weights();
        let (total, certain) = (overall.iter().sum::<f64>(), options.learner == Learner::Tbl);
        let best = first_best((0..).zip(overall.iter().copied()));
        for (label, prob) in overall.iter_mut().enumerate() {
            *prob = if certain { f64::from(label as u32 == best) } else { *prob / total };
        }
        let (discount, counts) = (options.discount, vec![0.0; problem.outputs]);
        let mut search =
            Self { problem, certain, discount, overall, costs: Vec::new(), counts, own: Vec::new() };
        let cost = |row| search.weigh(row, search.cost(search.overall[problem.labels[row] as usize]));
        search.costs = (0..problem.labels.len()).map(cost).collect();
        search
    }

    fn covered(&self, question: usize) -> impl Iterator<Item = usize> + use<'a> {
        let entries = self.problem.data.columns().row(question).entries();
        entries
            .take(if self.problem.hidden == Some(question) { 0 } else { usize::MAX })
            .filter(|&(_, value)| value > 0.0)
            .map(|(row, _)| row)
    }

    fn cost(&self, prob: f64) -> f64 {
        if self.certain { 1.0 - prob } else { -ln(prob.max(1e-300)) / std::f64::consts::LN_2 }
    }

    fn weigh(&self, row: usize, cost: f64) -> i64 {
        (f64::from(self.problem.weights[row]) * cost * UNIT).min(1e15) as i64
    }

    /// Works out the answer to `question`: `p(y|q) = max(c(q,y) - d, 0) / c(q) + rest p(y)`. Leaves
    /// the first terms in `own` and each seen label's cost in `counts`. Returns `rest`.
    fn ask(&mut self, question: usize) -> f64 {
        self.own.drain(..).for_each(|(label, _)| self.counts[label as usize] = 0.0);
        for row in self.covered(question).filter(|&row| self.problem.weights[row] > 0.0) {
            let label = self.problem.labels[row];
            self.own.extend((self.counts[label as usize] == 0.0).then_some((label, 0.0)));
            self.counts[label as usize] += f64::from(self.problem.weights[row]);
        }
        self.own.sort_by_key(|&(label, _)| label);
        let counts = || self.own.iter().map(|&(label, _)| (label, self.counts[label as usize]));
        let (total, best) = (counts().map(|(_, count)| count).sum::<f64>(), first_best(counts()));
        for (label, prob) in &mut self.own {
            let kept = (self.counts[*label as usize] - self.discount).max(0.0);
            *prob = if self.certain { f64::from(*label == best) } else { kept / total };
        }
        let rest = 1.0 - self.own.iter().map(|&(_, prob)| prob).sum::<f64>();
        for &(label, prob) in &self.own {
            self.counts[label as usize] = self.cost(prob + rest * self.overall[label as usize]);
        }
        rest
    }

    fn new_cost(&self, row: usize) -> i64 {
        self.weigh(row, self.counts[self.problem.labels[row] as usize])
    }

    fn gain(&mut self, question: usize) -> i64 {
        self.ask(question);
        self.covered(question).map(|row| self.costs[row] - self.new_cost(row)).sum()
    }

    /// Puts `question` in front, and tells `changed` of each instance whose cost rises, and by how much.
    fn prepend(&mut self, question: usize, mut changed: impl FnMut(usize, i64)) {
        self.ask(question);
        for row in self.covered(question) {
            let rise = self.new_cost(row) - self.costs[row];
            if rise != 0 {
                self.costs[row] += rise;
                changed(row, rise);
            }
        }
    }

    fn greedily(&mut self, least: i64, job: &Job) -> Result<Vec<u32>> {
        let (rows, hidden) = (&self.problem.data.rows, self.problem.hidden);
        let gains = (0..rows.width()).map(|question| job.check().map(|()| self.gain(question)));
        let mut gains: Vec<i64> = gains.collect::<Result<_>>()?;
        // Each question that gains enough has an entry with at least its gain, namely `bounds`.
        let mut bounds: Vec<i64> = gains.iter().map(|&gain| gain.max(least - 1)).collect();
        let worthy = gains.iter().copied().zip((0..).map(Reverse)).filter(|&(gain, _)| gain >= least);
        let (mut heap, mut chosen, mut risen): (BinaryHeap<_>, _, _) =
            (worthy.collect(), Vec::new(), Vec::new());
        while let Some((bound, Reverse(question))) = heap.pop() {
            if bound != bounds[question] {
                continue;
            }
            if gains[question] == bound {
                chosen.push(question as u32);
                self.prepend(question, |row, rise| {
                    for (other, _) in
                        rows.row(row).entries().filter(|&(other, value)| value > 0.0 && hidden != Some(other))
                    {
                        gains[other] += rise;
                        risen.extend((gains[other] > bounds[other]).then_some(other));
                    }
                });
                job.advance(1)?;
            }
            bounds[question] = least - 1;
            for other in risen.drain(..).chain([question]) {
                if gains[other] > bounds[other] {
                    bounds[other] = gains[other];
                    heap.push((gains[other], Reverse(other)));
                }
            }
        }
        Ok(chosen)
    }

    /// The questions whose answers are surer than the overall distribution, the least sure first.
    fn worst_first(&mut self, job: &Job) -> Result<Vec<u32>> {
        let entropy = |probs: &[f64]| {
            probs.iter().filter(|&&prob| prob > 0.0).map(|&prob| -prob * ln(prob)).sum::<f64>()
        };
        let (ceiling, mut ranked) = (entropy(&self.overall), Vec::new());
        for question in 0..self.problem.data.rows.width() {
            let rest = self.ask(question);
            let mut probs: Vec<f64> = self.overall.iter().map(|prob| rest * prob).collect();
            self.own.iter().for_each(|&(label, prob)| probs[label as usize] += prob);
            ranked.extend(Some((entropy(&probs), question as u32)).filter(|&(own, _)| own < ceiling));
            job.check()?;
        }
        ranked.sort_by(|a, b| b.0.total_cmp(&a.0).then(b.1.cmp(&a.1)));
        Ok(ranked.into_iter().map(|(_, question)| question).collect())
    }
}

fn first_best(counts: impl Iterator<Item = (u32, f64)>) -> u32 {
    counts.fold((0, f64::MIN), |best, next| if next.1 > best.1 { next } else { best }).0
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::base::sparse::Matrix;
    use crate::learn::maxent::Data;

    proptest! {
        #![proptest_config(crate::testing::seeded(200))]

        #[test]
        fn the_efficient_learner_equals_the_naive_one(
            instances in prop::collection::vec((0_u32..3, 0_u32..256, 1_u8..4), 1..80),
            learner in prop::sample::select(vec![Learner::Incremental, Learner::Tbl]),
        ) {
            let mut rows = Matrix::new(8);
            for &(_, bits, _) in &instances {
                rows.push((0..8).map(|at| (at, (bits >> at & bits >> (at / 2) & 1) as f32)));
            }
            let (labels, weights): (Vec<_>, Vec<_>) = instances.iter().map(|&(label, _, weight)| (label, f32::from(weight))).unzip();
            let problem = Problem { data: &Data::new(rows, Vec::new()), labels: &labels, weights: &weights, outputs: 3, hidden: None };
            let (options, least) = (ListOptions { learner, ..ListOptions::default() }, UNIT as i64 / 4);

            let (mut naive, mut expected) = (Search::new(problem, &options), Vec::new());
            while let Some((_, Reverse(best))) = (0..8).map(|at| (naive.gain(at), Reverse(at))).max().filter(|best| best.0 >= least) {
                naive.prepend(best, |_, _| {});
                expected.push(best as u32);
            }
            prop_assert_eq!(Search::new(problem, &options).greedily(least, &Job::default()).unwrap(), expected);
        }
    }
}
