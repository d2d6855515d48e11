//! The search for a class model's levels and sizes. Size and log-likelihood are sums over the two
//! factors, so for each predicted level each factor is tried alone, and the results are combined.

use rayon::prelude::*;

use super::PARTS;
use super::class::{ClassOptions, Clusterings, Form, Levels};
use super::classes::{Outcomes, Part};
use super::count::Counted;
use super::find::Finder;
use super::smooth::{Adjusted, Discounts};
use super::texts::Trial;
use crate::base::runtime::Job;
use crate::base::runtime::math::{exp, ln};
use crate::tasks::lm::layers::{Layers, Limit};
use crate::{Error, Result};

/// The ways to share the parameters between the factors that are compared.
const SHARES: usize = 50;

/// One factor, as it was tried.
#[derive(Clone)]
pub struct Tried {
    pub levels: Levels,
    pub discounts: Discounts,
    /// The parameters beyond the first layer and the loss in nats, from the largest size down.
    curve: Vec<(usize, f64)>,
}

/// A whole model's settings.
pub struct Choice {
    pub level: u8,
    pub factors: [Tried; 2],
    /// The class factor's share of the parameters beyond the first layers.
    pub class_share: f64,
}

/// Each factor's trials under one predicted level.
struct Row {
    level: u8,
    /// The parameters of the first layers.
    fixed: usize,
    tried: [Vec<Tried>; 2],
}

pub struct Search<'a> {
    trial: &'a Trial<'a>,
    options: &'a ClassOptions,
    predicted: Vec<u8>,
    /// The candidates for each factor, where the form leaves them free.
    contexts: [Vec<Levels>; 2],
    pub clusterings: Clusterings,
}

impl<'a> Search<'a> {
    pub fn new(trial: &'a Trial, options: &'a ClassOptions, job: &Job) -> Result<Self> {
        let words = trial.train().bigrams.counts.len();
        // About this level has the square root of the words as its clusters.
        let middle = (words.ilog2() as u8).div_ceil(2);
        let near = |offsets: &[i8]| {
            let mut levels: Vec<u8> =
                offsets.iter().map(|&offset| middle.saturating_add_signed(offset).max(1)).collect();
            levels.dedup();
            levels
        };
        let mut predicted = match (options.form, options.predicted_level) {
            (Form::Conditional, _) => vec![0],
            (_, Some(level)) => vec![level],
            (Form::Ibm, _) => near(&[0, 1, 2, 3]),
            _ => near(&[-2, -1, 0, 1]),
        };
        let least = |level: u8| words - 1 + if level == 0 { 1 } else { (1 << level).min(words - 2) + 1 };
        if let Some(most) = options.max_params {
            let needed = least(predicted[0]);
            predicted.retain(|&level| least(level) <= most);
            if predicted.is_empty() {
                return Err(Error::Option(format!(
                    "the words and their clusters alone need {needed} parameters, more than {most}; allow that many, or set a smaller --vocab-size"
                )));
            }
        }
        let free = |given: &Option<Levels>| match (options.form, given) {
            (_, Some(levels)) => vec![levels.clone()],
            (Form::Predictive, _) => vec![vec![None]],
            (Form::Ibm, _) => vec![vec![]],
            _ => {
                let single = near(&[1, 3]).into_iter().map(|level| vec![Some(level)]);
                let double = near(&[-3, -1, 1]).into_iter().map(|level| vec![Some(level), None]);
                [vec![None]].into_iter().chain(single).chain(double).collect()
            }
        };
        let class =
            if options.form == Form::Conditional { vec![vec![]] } else { free(&options.class_levels) };
        let contexts = [class, free(&options.word_levels)];
        let levels: Vec<u8> = contexts.iter().flatten().flatten().flatten().copied().collect();
        let clusterings = Clusterings::new(trial.train(), options, &predicted, &levels, job)?;
        Ok(Self { trial, options, predicted, contexts, clusterings })
    }

    /// The settings that are best within the options' size.
    pub fn best(&self, job: &Job) -> Result<Choice> {
        let most = self.options.max_params;
        let sizes = |fixed: usize, _| {
            most.map_or(Vec::new(), |most| {
                [1.7, 1.0, 0.7, 0.45, 0.25, 0.1]
                    .map(|share| (most.saturating_sub(fixed) as f64 * share) as usize)
                    .to_vec()
            })
        };
        let rows = self.rows(sizes, job)?;
        let choices = rows.iter().map(|row| row.best(most.unwrap_or(usize::MAX)));
        Ok(choices.min_by(|a, b| a.0.total_cmp(&b.0)).expect("some clustering is always tried").1)
    }

    /// The lowest perplexity at sizes that double, up to that of the best unpruned model.
    pub fn envelope(&self, job: &Job) -> Result<Vec<(usize, f64)>> {
        let halves = |fixed: usize, whole: usize| {
            (1..40).map(|step| whole >> step).take_while(|&size| size > fixed / 8).collect()
        };
        let rows = self.rows(halves, job)?;
        let tokens = self.trial.events(&self.clusterings.outcomes(0), Part::Class).len() as f64;
        if tokens == 0.0 {
            return Err(Error::Input(
                "the text is too short to hold any out for a plot; give more, or --dev".into(),
            ));
        }
        let best = |most: usize| {
            rows.iter()
                .filter(|row| row.fixed <= most)
                .map(|row| (row.best(most), row.fixed))
                .min_by(|a, b| a.0.0.total_cmp(&b.0.0))
        };
        let Some(((loss, choice), fixed)) = best(usize::MAX) else { return Ok(Vec::new()) };
        let whole = fixed + choice.factors.iter().map(|factor| factor.curve[0].0).sum::<usize>();
        let sizes = (0..40)
            .map(|step| (2 * self.trial.train().bigrams.counts.len()) << step)
            .take_while(|&size| size < whole);
        let points = sizes.filter_map(|size| Some((size, best(size)?.0.0))).chain([(whole, loss)]);
        Ok(points.map(|(size, loss)| (size, exp(loss / tokens))).collect())
    }

    /// Tries each candidate, unpruned and at the `sizes` that its fixed and its other parameters give.
    fn rows(&self, sizes: impl Fn(usize, usize) -> Vec<usize> + Sync, job: &Job) -> Result<Vec<Row>> {
        job.begin("searching", self.predicted.len() * self.contexts.iter().map(Vec::len).sum::<usize>());
        let row = |&level: &u8| {
            let outcomes = self.clusterings.outcomes(level);
            let fixed = outcomes.classes() + outcomes.members.len();
            let factor = |at: usize| {
                let ibm = [vec![Some(level)]];
                let candidates =
                    if self.options.form == Form::Ibm && at == 0 { &ibm[..] } else { &self.contexts[at] };
                // Two at a time use the cores well, and bound the memory.
                let attempt =
                    |levels| self.attempt(&outcomes, PARTS[at], levels, |whole| sizes(fixed, whole), job);
                let pairs =
                    candidates.chunks(2).map(|pair| pair.par_iter().map(attempt).collect::<Result<Vec<_>>>());
                pairs.collect::<Result<Vec<_>>>().map(|all| all.concat())
            };
            Ok(Row { level, fixed, tried: [factor(0)?, factor(1)?] })
        };
        self.predicted.iter().map(row).collect()
    }

    fn attempt(
        &self,
        outcomes: &Outcomes,
        part: Part,
        levels: &Levels,
        sizes: impl Fn(usize) -> Vec<usize>,
        job: &Job,
    ) -> Result<Tried> {
        let (steps, dev) = (self.clusterings.steps(levels), self.trial.events(outcomes, part));
        let adjusted = Adjusted::new(Counted::new(&self.trial.train().ids, outcomes, part, &steps, job)?);
        let discounts = adjusted.tune(&steps, &dev, job)?;
        let (mut layers, visits) = adjusted.smooth(&discounts, job)?;
        let first = layers.layers[0].entries();
        let point = |layers: &Layers| {
            let finder = Finder::new(layers, &steps);
            let loss =
                dev.iter().map(|event| -ln(f64::from(finder.prob(event.history, event.target)).max(1e-300)));
            (layers.parameters() - first, loss.sum::<f64>())
        };
        let (mut curve, mut visits) = (vec![point(&layers)], Some(visits));
        for size in sizes(curve[0].0) {
            if size < curve[curve.len() - 1].0 {
                visits.take().map_or(Ok(()), |visits| layers.weigh(visits, job))?;
                layers = layers.cut(Limit::Parameters(first + size), job)?;
                curve.push(point(&layers));
            }
        }
        job.advance(1).map(|()| Tried { levels: levels.clone(), discounts, curve })
    }
}

impl Tried {
    /// The loss at `size`, between those that were measured. Below them it is unknown, and so infinite.
    fn loss(&self, size: usize) -> f64 {
        let Some(at) = self.curve.iter().position(|point| point.0 <= size) else { return f64::INFINITY };
        let (small, large, log) =
            (self.curve[at], self.curve[at.saturating_sub(1)], |size: usize| ln(size as f64 + 1.0));
        if large.0 <= size {
            small.1
        } else {
            small.1 + (large.1 - small.1) * (log(size) - log(small.0)) / (log(large.0) - log(small.0))
        }
    }
}

impl Row {
    /// The least loss within `most` parameters, and how it is reached.
    fn best(&self, most: usize) -> (f64, Choice) {
        let spare = most.saturating_sub(self.fixed) as f64;
        let split = |step: usize| {
            let class_share = step as f64 / SHARES as f64;
            let best = |at: usize, share: f64| {
                let losses = self.tried[at].iter().map(|tried| (tried.loss((spare * share) as usize), tried));
                losses.fold(
                    (f64::INFINITY, &self.tried[at][0]),
                    |best, own| if own.0 < best.0 { own } else { best },
                )
            };
            let (class, word) = (best(0, class_share), best(1, 1.0 - class_share));
            (class.0 + word.0, class_share, [class.1, word.1])
        };
        let (loss, class_share, factors) = (0..=SHARES)
            .map(split)
            .fold(split(SHARES / 2), |best, own| if own.0 < best.0 { own } else { best });
        (loss, Choice { level: self.level, factors: factors.map(Tried::clone), class_share })
    }
}
