//! Tuning: translate the development text, add its N-best lists to the earlier ones, and choose the weights
//! that do best on all of them, until nothing new appears.

use foldhash::HashSet;
use rayon::prelude::*;

use super::features::COPIES;
use super::library::{COLUMNS, WITHOUT_GAPS};
use super::quality::{Judge, Measure};
use super::{Request, Translation, Translator, TranslatorOptions, Tuner};
use crate::Result;
use crate::base::runtime::Job;
use crate::learn::optim::{self, Lists};
use crate::text::Tokens;
use crate::text::features::hash;

/// The translations of a sentence in each round.
const NBEST: usize = 100;
/// About what one more wrong word costs, against the prior. NIST's scores are some 15 times those of BLEU.
const SCALE: f64 = 1.5;

/// A score that is this share of the best may be as good.
const CLOSE: f64 = 0.99;

/// Sentences to tune on.
#[derive(Default)]
pub struct Development {
    /// The sources.
    pub sources: Vec<String>,
    /// The references of each.
    pub references: Vec<Vec<String>>,
}

/// The translations of one sentence so far.
#[derive(Default)]
struct List {
    seen: HashSet<u64>,
    values: Vec<f64>,
    statistics: Vec<f32>,
}

/// The sum of the weights' sizes, but for that of the copies.
fn size(weights: &[f64]) -> f64 {
    (weights.iter().map(|own| own.abs()).sum::<f64>() - weights[COPIES].abs()).max(f64::MIN_POSITIVE)
}

/// Weights of [`size`] 1. That of the copies is 1 too.
pub fn normalised(weights: &[f64]) -> Vec<f32> {
    let sum = size(weights);
    weights.iter().enumerate().map(|(at, own)| if at == COPIES { 1.0 } else { (own / sum) as f32 }).collect()
}

/// The weights to search among: sums of multiples of some directions.
struct Stage {
    directions: Vec<Vec<f64>>,
    /// The multiples to start from.
    start: Vec<f64>,
    rounds: usize,
    /// It keeps the last weights whose score is this share of the best.
    close: f64,
}

impl Stage {
    fn weights(&self, multiples: &[f64]) -> Vec<f64> {
        let weight =
            |at: usize| self.directions.iter().zip(multiples).map(|(own, times)| own[at] * times).sum();
        (0..self.directions[0].len()).map(weight).collect()
    }

    /// How fast a translation's score grows in each direction. Copies are not tuned.
    fn slopes(&self, values: &[f32]) -> impl Iterator<Item = f64> {
        self.directions.iter().map(move |own| {
            own.iter()
                .zip(values)
                .enumerate()
                .filter(|own| own.0 != COPIES)
                .map(|(_, (own, &value))| own * f64::from(value))
                .sum()
        })
    }
}

/// The direction of one feature.
pub fn axis(feature: usize, features: usize) -> Vec<f64> {
    (0..features).map(|at| f64::from(at == feature)).collect()
}

/// Finds weights on a development text. Weights here are at a scale that makes scores log probabilities.
pub struct Tuning<'a> {
    sources: Vec<&'a str>,
    judge: Judge,
    options: &'a TranslatorOptions,
    /// The score before tuning and after each round, ending with that of the weights that are kept.
    pub trace: Vec<f64>,
}

impl<'a> Tuning<'a> {
    pub fn new(text: &'a Development, options: &'a TranslatorOptions) -> Self {
        let measure = if options.tune == Tuner::SmoothNist { Measure::Nist } else { Measure::Bleu };
        let (sources, judge) = (
            text.sources.iter().map(String::as_str).collect(),
            Judge::new(measure, &text.references, options.text),
        );
        Self { sources, judge, options, trace: Vec::new() }
    }

    /// All the weights.
    ///
    /// The weights of gaps come last, with the others held in proportion. Few translations have a gap, so
    /// what gaps gain is less than the noise of tuning everything anew.
    pub fn all(&mut self, model: &mut Translator, first: &[f64], job: &Job) -> Result<Vec<f64>> {
        let of_gaps: Vec<_> = COLUMNS[WITHOUT_GAPS..]
            .iter()
            .filter_map(|own| model.description.layout.feature(own.0))
            .collect();
        let (directions, start) = (0..first.len())
            .filter(|at| !of_gaps.contains(at))
            .map(|at| (axis(at, first.len()), first[at]))
            .unzip();
        let (stage, gapped) = (
            Stage { directions, start, rounds: self.options.rounds, close: CLOSE },
            std::mem::take(&mut model.description.gapped_pairs),
        );
        let weights = self.stage(model, &stage, job)?;
        model.description.gapped_pairs = gapped;
        if gapped == 0 {
            return Ok(weights);
        }
        let growth = size(&weights) / size(&stage.weights(&stage.start));
        self.along(
            model,
            weights,
            of_gaps.into_iter().map(|at| (axis(at, first.len()), growth * first[at])),
            job,
        )
    }

    /// Adds multiples of some directions, each with its first, to weights that are held in proportion.
    pub fn along(
        &mut self,
        model: &mut Translator,
        held: Vec<f64>,
        others: impl IntoIterator<Item = (Vec<f64>, f64)>,
        job: &Job,
    ) -> Result<Vec<f64>> {
        let (directions, start) = [(held, 1.0)].into_iter().chain(others).unzip();
        self.stage(
            model,
            &Stage { directions, start, rounds: self.options.rounds.div_ceil(2), close: 1.0 },
            job,
        )
    }

    fn stage(&mut self, model: &mut Translator, stage: &Stage, job: &Job) -> Result<Vec<f64>> {
        let Self { sources, judge, options, trace } = self;
        let (measure, method) = (
            judge.measure,
            if options.tune == Tuner::Mert { optim::Tuning::Powell } else { optim::Tuning::Smooth },
        );
        let mut lists: Vec<List> = sources.iter().map(|_| List::default()).collect();
        let (mut point, earlier, mut kept) = (stage.start.clone(), trace.len(), (0.0, stage.start.clone()));
        for round in 0..=stage.rounds {
            model.description.weights = normalised(&stage.weights(&point));
            job.begin("translating the development text", sources.len());
            let count = if round == stage.rounds { 1 } else { NBEST };
            let found = model.translate(
                sources,
                &Request { count, trace: false, split_words: true, search: options.search },
                job,
            )?;
            let score = judge.score(found.iter().map(|own| &*own[0].text))
                * if measure == Measure::Bleu { 100.0 } else { 1.0 };
            if trace[earlier..].iter().all(|other| score >= stage.close * other) {
                kept = (score, point.clone());
            }
            trace.push(score);
            let merge = |tokens: &mut Tokens, (sentence, (list, found)): (usize, (&mut List, Vec<_>))| {
                let before = list.seen.len();
                for Translation { text, values, .. } in found {
                    if list.seen.insert(hash(text.as_bytes()) ^ hash(bytemuck::cast_slice(&values))) {
                        list.values.extend(stage.slopes(&values));
                        judge.statistics(sentence, &text, tokens, &mut list.statistics);
                    }
                }
                list.seen.len() - before
            };
            if round == stage.rounds
                || lists.par_iter_mut().zip(found).enumerate().map_init(Tokens::default, merge).sum::<usize>()
                    == 0
            {
                break;
            }
            let mut all = Lists::new(point.len(), measure.width());
            lists.iter().for_each(|list| all.push(&list.values, &list.statistics));
            let words: f64 = lists.iter().map(|list| f64::from(list.statistics[measure.width() - 1])).sum();
            let scale = words * SCALE / if measure == Measure::Bleu { 1.0 } else { 15.0 };
            let (loss, seed) =
                (|sums: &[f64]| -scale * measure.rounded(sums), options.seed.wrapping_add(round as u64));
            let new = all.tune(&loss, method, Some(&point), seed, job)?;
            // One round's weights are noisy, so all but the first are averaged.
            point.iter_mut().zip(new).for_each(|(mean, new)| *mean += (new - *mean) / round.max(1) as f64);
        }
        trace.extend(trace.last().filter(|&&last| last != kept.0).map(|_| kept.0));
        Ok(stage.weights(&kept.1))
    }
}
