//! Curating a corpus: models add fields to each record, and conditions on any fields decide which are kept.
//!
//! Conditions are tried in order. A model runs when a condition first needs it, on the records that are left.

mod condition;
mod json_lines;
mod models;

use serde::Deserialize;

pub use condition::{Condition, Operand, Operator};
pub use json_lines::CuratedLines;
use models::Question;
pub use models::{Model, Score};

use crate::Result;
use crate::base::error::require;
use crate::base::runtime::Job;
use crate::base::runtime::parallel::prelude::*;
use crate::text::Lines;

/// What is asked of one model.
#[derive(Deserialize)]
pub struct Request {
    /// What messages call the model.
    pub name: String,
    /// A classifier's labels, by id.
    pub labels: Vec<serde_json::Value>,
    /// The label whose probability is wanted, if not the best.
    pub label: Option<usize>,
}

/// A field that a model adds.
#[derive(Deserialize)]
pub struct NewField {
    /// Its name.
    pub name: String,
    /// The index of the model.
    pub model: usize,
    /// Whether it holds the label, and not the number.
    pub is_label: bool,
    /// Whether records get it. If not, only conditions look at it.
    pub is_wanted: bool,
}

/// All that a [`Curator`] does, but for the models themselves.
#[derive(Deserialize)]
pub struct Plan {
    /// One for each model.
    pub requests: Vec<Request>,
    /// The fields that the models add.
    pub new_fields: Vec<NewField>,
    /// The records' own fields that conditions look at.
    pub own_fields: Vec<String>,
    /// All must hold.
    pub conditions: Vec<Condition>,
}

/// What a condition looks at.
enum Subject {
    /// One of the plan's `own_fields`.
    Own(usize),
    /// The number that this model gives.
    Number(usize),
    /// The label that this model gives, and whether the condition holds for each.
    Label(usize, Vec<bool>),
}

/// What becomes of a record.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fate {
    /// It passes every condition.
    Kept,
    /// The index of the first condition that it fails.
    Rejected(usize),
    /// A condition cannot be applied to it.
    Faulty,
}

/// Some records, as columns of one length.
#[derive(Clone, Copy)]
pub struct Batch<'a> {
    /// Their texts.
    pub texts: &'a [&'a str],
    /// Their values of each of the plan's `own_fields`.
    pub fields: &'a [Vec<&'a str>],
}

/// What was found of each record of a [`Batch`].
#[derive(Default)]
pub struct Verdicts {
    /// What becomes of each record.
    pub fates: Vec<Fate>,
    /// For each model, the score of each record. It is null where it was not needed.
    pub scores: Vec<Vec<Score>>,
    /// For each condition, whether each record was found to fail it.
    pub failures: Vec<Vec<bool>>,
    /// The row of each faulty record, in order, and what is wrong with it.
    pub faults: Vec<(usize, String)>,
}

/// Applies a [`Plan`].
pub struct Curator {
    plan: Plan,
    questions: Vec<Question>,
    subjects: Vec<Subject>,
}

impl Curator {
    /// `models` has one for each of the plan's requests.
    pub fn new(plan: Plan, models: Vec<Model>) -> Result<Self> {
        let is_sound = models.len() == plan.requests.len()
            && plan.new_fields.iter().all(|field| field.model < models.len());
        require(is_sound, "each field needs a model")?;
        let subject = |condition: &Condition| {
            let Some(field) = plan.new_fields.iter().find(|field| field.name == condition.field) else {
                return plan.own_fields.iter().position(|name| *name == condition.field).map(Subject::Own);
            };
            let holds = |label| condition.holds_for(&condition::as_text(label)).unwrap_or(false);
            Some(if field.is_label {
                Subject::Label(field.model, plan.requests[field.model].labels.iter().map(holds).collect())
            } else {
                Subject::Number(field.model)
            })
        };
        let subjects: Vec<_> = plan.conditions.iter().filter_map(subject).collect();
        require(subjects.len() == plan.conditions.len(), "each condition needs a field")?;
        let question =
            |(request, model): (&Request, _)| Question::new(request.name.clone(), model, request.label);
        Ok(Self { questions: plan.requests.iter().zip(models).map(question).collect(), plan, subjects })
    }

    /// The plan.
    pub fn plan(&self) -> &Plan {
        &self.plan
    }

    /// The fields that records get.
    pub fn wanted_fields(&self) -> impl Iterator<Item = &NewField> {
        self.plan.new_fields.iter().filter(|field| field.is_wanted)
    }

    /// Judges a batch on this thread. With `is_thorough`, a record that has failed still gets every score and
    /// meets every condition.
    pub fn judge_here(&self, batch: Batch, is_thorough: bool) -> Result<Verdicts> {
        self.judge_rows(batch, 0..batch.texts.len(), is_thorough)
    }

    /// [`Self::judge_here`], on every thread.
    pub fn judge(&self, batch: Batch, is_thorough: bool, job: &Job) -> Result<Verdicts> {
        let firsts = Lines::numbered_pieces(batch.texts).into_iter().map(|(first, _)| first);
        let firsts: Vec<usize> = firsts.chain([batch.texts.len()]).collect();
        let judge_piece = |piece: usize| {
            job.check().and_then(|()| self.judge_rows(batch, firsts[piece]..firsts[piece + 1], is_thorough))
        };
        let pieces: Vec<Verdicts> =
            (0..firsts.len() - 1).into_par_iter().with_max_len(1).map(judge_piece).collect::<Result<_>>()?;
        let mut all = self.judge_rows(batch, 0..0, is_thorough)?;
        for piece in pieces {
            all.fates.extend(piece.fates);
            all.scores.iter_mut().zip(piece.scores).for_each(|(all, more)| all.extend(more));
            all.failures.iter_mut().zip(piece.failures).for_each(|(all, more)| all.extend(more));
            all.faults.extend(piece.faults);
        }
        Ok(all)
    }

    fn judge_rows(&self, batch: Batch, rows: std::ops::Range<usize>, is_thorough: bool) -> Result<Verdicts> {
        let texts = &batch.texts[rows.clone()];
        let mut verdicts = Verdicts {
            fates: vec![Fate::Kept; texts.len()],
            scores: vec![vec![Score::NULL; texts.len()]; self.questions.len()],
            failures: vec![vec![false; texts.len()]; self.subjects.len()],
            faults: Vec::new(),
        };
        let Verdicts { fates, scores, failures, faults } = &mut verdicts;
        let mut left: Vec<usize> = (0..texts.len()).collect();
        let mut is_asked = vec![false; self.questions.len()];
        let mut ask = |model: usize, left: &[usize], scores: &mut [Vec<Score>]| {
            if std::mem::replace(&mut is_asked[model], true) {
                return Ok(());
            }
            let with_text = left.iter().copied().filter(|&row| !texts[row].trim_start().is_empty());
            let answers =
                self.questions[model].ask(&with_text.clone().map(|row| texts[row]).collect::<Vec<_>>());
            answers.map(|answers| with_text.zip(answers).for_each(|(row, score)| scores[model][row] = score))
        };
        for (index, (condition, subject)) in self.plan.conditions.iter().zip(&self.subjects).enumerate() {
            if let &(Subject::Number(model) | Subject::Label(model, _)) = subject {
                ask(model, &left, scores)?;
            }
            for &row in &left {
                let holds = match subject {
                    Subject::Number(model) => condition.holds_for_number(scores[*model][row].value),
                    Subject::Label(model, holds) => {
                        let label = scores[*model][row].label;
                        label.map_or(condition.holds_for_null(), |label| {
                            holds.get(label as usize) == Some(&true)
                        })
                    }
                    Subject::Own(field) => {
                        let value = batch.fields[*field][rows.start + row];
                        condition.holds_for(value).unwrap_or_else(|_| {
                            if fates[row] == Fate::Kept {
                                fates[row] = Fate::Faulty;
                                faults.push((rows.start + row, condition.fault_of(value)));
                            }
                            false
                        })
                    }
                };
                failures[index][row] = !holds;
                if !holds && fates[row] == Fate::Kept {
                    fates[row] = Fate::Rejected(index);
                }
            }
            left.retain(|&row| is_thorough || fates[row] == Fate::Kept);
        }
        self.wanted_fields().try_for_each(|field| ask(field.model, &left, scores))?;
        faults.sort_unstable();
        Ok(verdicts)
    }
}
