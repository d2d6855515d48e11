//! The scores that instances get from models which were not trained on them, and what follows from those.

use std::ops::Range;

use super::Link;
use super::instances::Instances;
use crate::base::runtime::math::{first_greatest, ln};
use crate::base::runtime::parallel::prelude::*;
use crate::learn::held_out::{
    Diagnosis, Rescaling, SoftmaxCases, Trial, YesNoCase, choose_thresholds, platt_scaling,
    pooled_platt_scaling,
};
use crate::learn::maxent::factored_softmax;

/// Each instance counts with this much more loss, so that the search ends where hardly any is left.
const LOSS_FLOOR: f64 = 0.05;
/// Under a sound prior a softmax is less sure than it should be, so that its scores must be scaled up by this or
/// more. A surer one has learned noise.
const MIN_SOUND_SCALE: f64 = 1.4;
/// Labels that are judged alone are best ranked where their scores need hardly any scaling.
const SOUND_YES_NO_SCALES: Range<f64> = 0.9..1.2;

/// Held-out instances with their scores.
#[derive(Default)]
pub struct HeldOut {
    rows: Vec<usize>,
    /// The same number for each row.
    scores: Vec<f32>,
}

/// What makes a model's probabilities come true.
#[derive(Default)]
pub struct Calibration {
    /// One for each output, or none.
    pub rescalings: Vec<Rescaling>,
    /// For a model of several labels, the probability from which each is given; or none.
    pub thresholds: Vec<f32>,
}

impl HeldOut {
    /// `score` fills the scores of a row's `outputs`.
    pub fn new(rows: &[usize], outputs: usize, score: impl Fn(usize, &mut [f32])) -> Self {
        let mut scores = vec![0.0; rows.len() * outputs];
        scores.chunks_mut(outputs).zip(rows).for_each(|(scores, &row)| score(row, scores));
        Self { rows: rows.to_vec(), scores }
    }

    /// The instances of all `folds`.
    pub fn join(folds: impl IntoIterator<Item = Self>) -> Self {
        let append = |mut all: Self, fold: Self| {
            all.rows.extend(fold.rows);
            all.scores.extend(fold.scores);
            all
        };
        folds.into_iter().reduce(append).unwrap_or_default()
    }

    pub fn size(&self) -> usize {
        self.rows.len()
    }

    fn outputs(&self) -> usize {
        self.scores.len() / self.rows.len().max(1)
    }

    /// Each row with its scores.
    fn scored(&self) -> impl Iterator<Item = (usize, &[f32])> {
        self.rows.iter().copied().zip(self.scores.chunks(self.outputs().max(1)))
    }

    /// How good the model is. Probabilities are judged after the best rescaling: so a strength counts by how it
    /// ranks labels, and not by how sure it is. The search for a softmax's scale starts at `scale`, and leaves it there.
    pub fn trial(&self, instances: &Instances, link: &Link, scale: &mut f64) -> Trial {
        let weight = |row: usize| instances.count(row);
        let loss = match link {
            Link::Identity => {
                let error = |row, score: f32| f64::from(score - instances.truth.score(row).unwrap_or(0.0));
                self.scored()
                    .map(|(row, scores)| weight(row) * error(row, scores[0]) * error(row, scores[0]))
                    .sum()
            }
            Link::Independent => {
                let (pooled, loss) = self.pooled_rescaling(instances);
                *scale = pooled.scale;
                loss
            }
            _ => {
                let (best, loss) = self.softmax_cases(instances, link).best_scale(*scale);
                *scale = best;
                loss
            }
        };
        Trial {
            loss: loss + LOSS_FLOOR * self.rows.iter().map(|&row| weight(row)).sum::<f64>(),
            diagnosis: match link {
                Link::Identity => Diagnosis::Unknown,
                Link::Independent if *scale < SOUND_YES_NO_SCALES.start => Diagnosis::Overfits,
                Link::Independent if *scale < SOUND_YES_NO_SCALES.end => Diagnosis::Sound,
                Link::Softmax if *scale < MIN_SOUND_SCALE => Diagnosis::Overfits,
                _ => Diagnosis::Underfits,
            },
        }
    }

    /// The cases of one label.
    fn yes_no_cases(&self, instances: &Instances, label: usize) -> impl Iterator<Item = YesNoCase> {
        self.scored().map(move |(row, scores)| yes_no_case(instances, row, label, scores[label]))
    }

    fn pooled_rescaling(&self, instances: &Instances) -> (Rescaling, f64) {
        pooled_platt_scaling(self.scored().flat_map(|(row, scores)| {
            scores.iter().enumerate().map(move |(label, &score)| yes_no_case(instances, row, label, score))
        }))
    }

    /// A factored model makes two choices for each instance: the group, and the label within it.
    fn softmax_cases(&self, instances: &Instances, link: &Link) -> SoftmaxCases {
        let mut cases = SoftmaxCases::default();
        for (row, scores) in self.scored() {
            let label = instances.truth.labels(row)[0] as usize;
            let weight = instances.count(row);
            if let Link::Factored(groups) = link {
                let (scores, group_scores) = scores.split_at(groups.len());
                cases.push(group_scores, group_scores[groups[label] as usize], weight);
                let members = scores.iter().zip(groups).filter(|&(_, &group)| group == groups[label]);
                cases.push(&members.map(|(&score, _)| score).collect::<Vec<_>>(), scores[label], weight);
            } else {
                cases.push(scores, scores[label], weight);
            }
        }
        cases
    }

    /// The calibration of a maxent model. The search for a softmax's scale starts at `scale`.
    pub fn calibration(&self, instances: &Instances, link: &Link, scale: f64) -> Calibration {
        match link {
            Link::Softmax | Link::Factored(_) => {
                let (scale, _) = self.softmax_cases(instances, link).best_scale(scale);
                Calibration {
                    rescalings: vec![Rescaling { scale, shift: 0.0 }; self.outputs()],
                    thresholds: Vec::new(),
                }
            }
            Link::Independent if self.size() > 0 => {
                let (pooled, _) = self.pooled_rescaling(instances);
                let calibrate = |label: usize| {
                    let mut cases: Vec<YesNoCase> = self.yes_no_cases(instances, label).collect();
                    let rescale = |cases: &mut [YesNoCase], rescaling: Rescaling| {
                        cases.iter_mut().for_each(|case| case.score = rescaling.apply(case.score) as f32);
                    };
                    rescale(&mut cases, pooled);
                    let further = platt_scaling(&cases);
                    rescale(&mut cases, further);
                    (pooled.then(further), cases)
                };
                let (rescalings, cases): (_, Vec<_>) =
                    (0..self.outputs()).into_par_iter().map(calibrate).unzip();
                Calibration { rescalings, thresholds: choose_thresholds(&cases) }
            }
            _ => Calibration::default(),
        }
    }

    /// In percent: the accuracy, or for several labels the micro F1, or for scores the variance explained.
    pub fn quality(&self, instances: &Instances, link: &Link, calibration: &Calibration) -> f64 {
        let mut gained = 0.0;
        let mut possible = 1e-300;
        let mut scores = Vec::new();
        for (row, raw) in self.scored() {
            scores.clear();
            scores.extend(raw.iter().map(|&score| f64::from(score)));
            scores
                .iter_mut()
                .zip(&calibration.rescalings)
                .for_each(|(score, rescaling)| *score = rescaling.apply(*score as f32));
            let labels = instances.truth.labels(row);
            let (gain, most) = if let Some(target) = instances.truth.score(row).map(f64::from) {
                (target * target - (scores[0] - target) * (scores[0] - target), target * target)
            } else if *link == Link::Independent {
                let is_given = |label: usize| {
                    let threshold = f64::from(calibration.thresholds.get(label).copied().unwrap_or(0.5));
                    scores[label] >= ln(threshold / (1.0 - threshold))
                };
                let hits = labels.iter().filter(|&&label| is_given(label as usize)).count();
                (
                    2.0 * hits as f64,
                    (labels.len() + (0..scores.len()).filter(|&label| is_given(label)).count()) as f64,
                )
            } else {
                if let Link::Factored(groups) = link {
                    factored_softmax(groups, &mut scores);
                }
                (f64::from(first_greatest(&scores[..instances.outputs]) == labels[0] as usize), 1.0)
            };
            gained += instances.count(row) * gain;
            possible += instances.count(row) * most;
        }
        100.0 * gained / possible
    }
}

fn yes_no_case(instances: &Instances, row: usize, label: usize, score: f32) -> YesNoCase {
    let is_true = instances.truth.labels(row).contains(&(label as u32));
    YesNoCase { score, is_true, weight: instances.count(row) }
}
