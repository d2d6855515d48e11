//! Learning a decision list from its end: each new rule is prepended to the others (Goodman 2002).
//!
//! A question's distribution comes from all the instances where it holds, so their cost under it is
//! fixed. Its gain is their cost under the list so far, less that fixed cost. Prepending a rule changes
//! the cost only of the instances that it covers, and so the gains only of their questions.
//!
//! Transformation-based learning is the same search with errors for bits: a rule "if q, change the
//! label to y" overrides the earlier rules, just as a rule in front of them does.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use serde::{Deserialize, Serialize};

use super::RuleList;
use crate::Result;
use crate::base::error::{option, require, require_option};
use crate::base::runtime::Job;
use crate::base::runtime::math::ln;
use crate::learn::maxent::{Problem, Weights};

/// Costs, in bits or errors, are multiplied by this and rounded, so that their sums are exact.
const COST_SCALE: f64 = 1_048_576.0;

/// How the rules are chosen.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Learner {
    /// Repeatedly prepends the question that lowers the training entropy most.
    Incremental,
    /// Sorts all questions by the entropy of their distributions (Yarowsky 1994).
    Sorted,
    /// Goes through the sorted list from its end, and keeps the questions that gain enough.
    Pruned,
    /// Repeatedly adds the rule that removes most errors (Brill 1995). A rule gives one label probability 1.
    Tbl,
}

/// The options of [`learn`].
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(default)]
pub struct ListOptions {
    /// How the rules are chosen.
    pub learner: Learner,
    /// The least gain of a rule: by default 3 bits, or for `Tbl` 2 errors.
    pub threshold: Option<f64>,
    /// The absolute discount: what each label's count loses to the unigram distribution of the labels.
    pub discount: f64,
}

impl Default for ListOptions {
    fn default() -> Self {
        Self { learner: Learner::Incremental, threshold: None, discount: 0.7 }
    }
}

impl ListOptions {
    /// Fails if an option is out of range, or has no effect.
    pub fn validate(&self) -> Result<()> {
        require_option(self.discount > 0.0 && self.discount < 1.0, "discount", "be between 0 and 1")?;
        require_option(self.threshold.is_none_or(|threshold| threshold > 0.0), "threshold", "be above 0")?;
        require(
            self.learner != Learner::Sorted || self.threshold.is_none(),
            &format!("the sorted list keeps every question, so it takes no {}", option("threshold")),
        )
    }
}

struct ListBuilder<'a> {
    problem: Problem<'a>,
    /// Whether costs are errors, as in transformation-based learning, and not bits.
    counts_errors: bool,
    discount: f64,
    /// The distribution of the last rule, which always holds: `p(y)`.
    default_probs: Vec<f64>,
    /// What each instance costs under the list so far.
    costs: Vec<i64>,
    /// Each label's cost under the question that was estimated last. While estimating, it holds the counts.
    by_label: Vec<f64>,
    /// The labels seen with that question, and their discounted probabilities.
    discounted: Vec<(u32, f64)>,
}

/// Learns a decision list.
pub fn learn(problem: Problem, options: &ListOptions, job: &Job) -> Result<RuleList> {
    options.validate()?;
    let threshold = options.threshold.unwrap_or(if options.learner == Learner::Tbl { 2.0 } else { 3.0 });
    let mut builder = ListBuilder::new(problem, options);
    let min_gain = ((threshold * COST_SCALE) as i64).max(1);
    job.begin("learning rules", 0);
    let mut questions = match options.learner {
        Learner::Incremental | Learner::Tbl => builder.greedily(min_gain, job)?,
        Learner::Sorted => builder.worst_first(job)?,
        Learner::Pruned => {
            let mut kept = Vec::new();
            for question in builder.worst_first(job)? {
                if builder.gain(question as usize) >= min_gain {
                    builder.prepend(question as usize, |_, _| {});
                    kept.push(question);
                }
                job.check()?;
            }
            kept
        }
    };
    // A question that was prepended again can no longer be reached further down.
    let mut seen = vec![false; problem.data.rows.width()];
    questions.reverse();
    questions.retain(|&question| !std::mem::replace(&mut seen[question as usize], true));

    let default_rule = (0..).zip(builder.default_probs.iter().map(|&prob| prob as f32)).collect();
    let answer = |&question: &u32| {
        builder.estimate(question as usize);
        builder.discounted.iter().map(|&(label, prob)| (label, prob as f32)).collect::<Vec<_>>()
    };
    let answers = Weights::from_rows(problem.outputs, questions.iter().map(answer).chain([default_rule]));
    Ok(RuleList::new(questions, seen.len(), answers))
}

impl<'a> ListBuilder<'a> {
    fn new(problem: Problem<'a>, options: &ListOptions) -> Self {
        let mut default_probs = problem.label_weights();
        let total = default_probs.iter().sum::<f64>();
        let counts_errors = options.learner == Learner::Tbl;
        let best = commonest_label((0..).zip(default_probs.iter().copied()));
        for (label, prob) in default_probs.iter_mut().enumerate() {
            *prob = if counts_errors { f64::from(label as u32 == best) } else { *prob / total };
        }
        let discount = options.discount;
        let by_label = vec![0.0; problem.outputs];
        let mut builder = Self {
            problem,
            counts_errors,
            discount,
            default_probs,
            costs: Vec::new(),
            by_label,
            discounted: Vec::new(),
        };
        let cost = |row| {
            builder.weighted_cost(row, builder.cost(builder.default_probs[problem.labels[row] as usize]))
        };
        builder.costs = (0..problem.labels.len()).map(cost).collect();
        builder
    }

    fn covered(&self, question: usize) -> impl Iterator<Item = usize> + use<'a> {
        let entries = self.problem.data.columns().row(question).entries();
        entries
            .take(if self.problem.hidden == Some(question) { 0 } else { usize::MAX })
            .filter(|&(_, value)| value > 0.0)
            .map(|(row, _)| row)
    }

    fn cost(&self, prob: f64) -> f64 {
        if self.counts_errors { 1.0 - prob } else { -ln(prob.max(1e-300)) / std::f64::consts::LN_2 }
    }

    fn weighted_cost(&self, row: usize, cost: f64) -> i64 {
        (f64::from(self.problem.weights[row]) * cost * COST_SCALE).min(1e15) as i64
    }

    /// Estimates the distribution of `question`: `p(y|q) = max(c(q,y) - d, 0) / c(q) + backoff p(y)`. Leaves
    /// the first terms in `discounted` and each seen label's cost in `by_label`. Returns `backoff`.
    fn estimate(&mut self, question: usize) -> f64 {
        self.discounted.drain(..).for_each(|(label, _)| self.by_label[label as usize] = 0.0);
        for row in self.covered(question).filter(|&row| self.problem.weights[row] > 0.0) {
            let label = self.problem.labels[row];
            self.discounted.extend((self.by_label[label as usize] == 0.0).then_some((label, 0.0)));
            self.by_label[label as usize] += f64::from(self.problem.weights[row]);
        }
        self.discounted.sort_by_key(|&(label, _)| label);
        let counts = || self.discounted.iter().map(|&(label, _)| (label, self.by_label[label as usize]));
        let total = counts().map(|(_, count)| count).sum::<f64>();
        let best = commonest_label(counts());
        for (label, prob) in &mut self.discounted {
            let kept = (self.by_label[*label as usize] - self.discount).max(0.0);
            *prob = if self.counts_errors { f64::from(*label == best) } else { kept / total };
        }
        let backoff = 1.0 - self.discounted.iter().map(|&(_, prob)| prob).sum::<f64>();
        for &(label, prob) in &self.discounted {
            self.by_label[label as usize] = self.cost(prob + backoff * self.default_probs[label as usize]);
        }
        backoff
    }

    fn new_cost(&self, row: usize) -> i64 {
        self.weighted_cost(row, self.by_label[self.problem.labels[row] as usize])
    }

    fn gain(&mut self, question: usize) -> i64 {
        self.estimate(question);
        self.covered(question).map(|row| self.costs[row] - self.new_cost(row)).sum()
    }

    /// Prepends `question`, and calls `changed` with each instance whose cost changes and the rise.
    fn prepend(&mut self, question: usize, mut changed: impl FnMut(usize, i64)) {
        self.estimate(question);
        for row in self.covered(question) {
            let rise = self.new_cost(row) - self.costs[row];
            if rise != 0 {
                self.costs[row] += rise;
                changed(row, rise);
            }
        }
    }

    fn greedily(&mut self, min_gain: i64, job: &Job) -> Result<Vec<u32>> {
        let rows = &self.problem.data.rows;
        let hidden = self.problem.hidden;
        let gains = (0..rows.width()).map(|question| job.check().map(|()| self.gain(question)));
        let mut gains: Vec<i64> = gains.collect::<Result<_>>()?;
        // The heap is lazy: a question that gains enough has an entry of `bounds[question]`, at least its gain.
        let mut bounds: Vec<i64> = gains.iter().map(|&gain| gain.max(min_gain - 1)).collect();
        let candidates = gains.iter().copied().zip((0..).map(Reverse)).filter(|&(gain, _)| gain >= min_gain);
        let mut heap: BinaryHeap<_> = candidates.collect();
        let mut prepended = Vec::new();
        let mut risen = Vec::new();
        while let Some((bound, Reverse(question))) = heap.pop() {
            if bound != bounds[question] {
                continue;
            }
            if gains[question] == bound {
                prepended.push(question as u32);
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
            bounds[question] = min_gain - 1;
            for other in risen.drain(..).chain([question]) {
                if gains[other] > bounds[other] {
                    bounds[other] = gains[other];
                    heap.push((gains[other], Reverse(other)));
                }
            }
        }
        Ok(prepended)
    }

    /// The questions whose distributions have less entropy than the default, the highest entropy first.
    fn worst_first(&mut self, job: &Job) -> Result<Vec<u32>> {
        let entropy = |probs: &[f64]| {
            probs.iter().filter(|&&prob| prob > 0.0).map(|&prob| -prob * ln(prob)).sum::<f64>()
        };
        let default_entropy = entropy(&self.default_probs);
        let mut ranked = Vec::new();
        for question in 0..self.problem.data.rows.width() {
            let backoff = self.estimate(question);
            let mut probs: Vec<f64> = self.default_probs.iter().map(|prob| backoff * prob).collect();
            self.discounted.iter().for_each(|&(label, prob)| probs[label as usize] += prob);
            ranked.extend(
                Some((entropy(&probs), question as u32)).filter(|&(entropy, _)| entropy < default_entropy),
            );
            job.check()?;
        }
        ranked.sort_by(|(a_entropy, a), (b_entropy, b)| b_entropy.total_cmp(a_entropy).then(b.cmp(a)));
        Ok(ranked.into_iter().map(|(_, question)| question).collect())
    }
}

/// The first label with the highest count.
fn commonest_label(counts: impl Iterator<Item = (u32, f64)>) -> u32 {
    let (label, _) = counts
        .fold((0, f64::MIN), |best @ (_, max), next @ (_, count)| if count > max { next } else { best });
    label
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
                rows.push((0..8).map(|question| (question, (bits >> question & bits >> (question / 2) & 1) as f32)));
            }
            let (labels, weights): (Vec<_>, Vec<_>) = instances.iter().map(|&(label, _, weight)| (label, f32::from(weight))).unzip();
            let problem = Problem { data: &Data::new(rows, Vec::new()), labels: &labels, weights: &weights, outputs: 3, hidden: None };
            let options = ListOptions { learner, ..ListOptions::default() };
            let min_gain = COST_SCALE as i64 / 4;

            let mut naive = ListBuilder::new(problem, &options);
            let mut expected = Vec::new();
            while let Some((_, Reverse(best))) = (0..8).map(|question| (naive.gain(question), Reverse(question))).max().filter(|&(gain, _)| gain >= min_gain) {
                naive.prepend(best, |_, _| {});
                expected.push(best as u32);
            }
            prop_assert_eq!(ListBuilder::new(problem, &options).greedily(min_gain, &Job::default()).unwrap(), expected);
        }
    }
}
