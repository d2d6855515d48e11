//! Decision lists and their baselines (Goodman 2002, "An incremental decision list learner").
//!
//! Each attribute is a question, which holds where its value is positive.

mod learn;
mod perceptron;

pub use learn::{Learner, ListOptions, learn};
pub use perceptron::{PerceptronOptions, train_perceptron};

use crate::Result;
use crate::base::sparse::SparseRow;
use crate::base::store::{Array, Contents, ModelFile};
use crate::learn::maxent::Weights;

/// Rules in order; the first whose question holds answers, and the last always holds.
#[derive(Clone)]
pub struct RuleList {
    /// The attribute that each rule but the last asks about.
    questions: Array<u32>,
    /// For each attribute, the number of its rule, or that of the last rule if it has none.
    ranks: Array<u32>,
    /// For each rule, the discounted probabilities of the labels seen with its question. The rest of its
    /// mass backs off to the distribution of the last rule.
    answers: Weights,
}

impl RuleList {
    fn new(questions: Vec<u32>, width: usize, answers: Weights) -> Self {
        let mut ranks = vec![questions.len() as u32; width];
        for (rank, &question) in questions.iter().enumerate() {
            ranks[question as usize] = rank as u32;
        }
        Self { questions: questions.into(), ranks: ranks.into(), answers }
    }

    /// The attributes that the rules ask about, in order.
    pub fn questions(&self) -> &[u32] {
        &self.questions
    }

    /// The number of labels.
    pub fn labels(&self) -> usize {
        self.answers.outputs()
    }

    /// The list of some `rules`, whose numbers ascend, and of the last rule.
    #[must_use]
    pub fn select(&self, rules: &[usize]) -> Self {
        let answers = rules.iter().copied().chain([self.questions.len()]).map(|rule| self.answers.row(rule));
        let questions = rules.iter().map(|&rule| self.questions[rule]).collect();
        Self::new(questions, self.ranks.len(), Weights::from_rows(self.labels(), answers))
    }

    /// The same list for data whose attribute `k` is the question of rule `k`.
    #[must_use]
    pub fn renumbered(self) -> Self {
        Self::new((0..self.questions.len() as u32).collect(), self.questions.len(), self.answers)
    }

    /// The rule that answers for an instance.
    pub fn rule_for(&self, instance: SparseRow) -> usize {
        let ranks = instance
            .entries()
            .filter(|&(_, value)| value > 0.0)
            .filter_map(|(attribute, _)| self.ranks.get(attribute));
        ranks.fold(self.questions.len(), |first, &rank| first.min(rank as usize))
    }

    /// Fills `probs` with a rule's distribution.
    pub fn answer(&self, rule: usize, probs: &mut [f64]) {
        probs.fill(0.0);
        self.answers.row(rule).for_each(|(label, prob)| probs[label as usize] = f64::from(prob));
        let backoff = 1.0 - probs.iter().sum::<f64>();
        self.answers
            .row(self.questions.len())
            .for_each(|(label, prob)| probs[label as usize] += backoff.max(0.0) * f64::from(prob));
        let total: f64 = probs.iter().sum();
        probs.iter_mut().for_each(|prob| *prob /= total);
    }

    /// Adds the arrays to a model file.
    pub fn write<'a>(&'a self, prefix: &str, contents: &mut Contents<'a>) {
        contents.add(&format!("{prefix}questions"), &self.questions);
        contents.add(&format!("{prefix}ranks"), &self.ranks);
        self.answers.write(prefix, contents);
    }

    /// Uses the arrays of a model file.
    pub fn read(prefix: &str, labels: usize, file: &ModelFile) -> Result<Self> {
        let questions = file.array(&format!("{prefix}questions"))?;
        let ranks = file.array(&format!("{prefix}ranks"))?;
        Ok(Self { questions, ranks, answers: Weights::read(prefix, labels, file)? })
    }
}
