//! Tuning: translate the development text, add its N-best lists to the earlier ones, and choose the weights
//! that do best on all of them, until nothing new appears.

use foldhash::HashSet;
use rayon::prelude::*;

use super::features::COPIES;
use super::quality::{Judge, Measure};
use super::{Request, Translator, TranslatorOptions, Tuner};
use crate::Result;
use crate::optim::{Lists, Tuning};
use crate::run::Job;
use crate::text::Tokens;
use crate::text::features::hash;

/// The translations of a sentence in each round.
const NBEST: usize = 100;
/// About what one more wrong word costs, against the prior. NIST's scores are some 15 times those of BLEU.
const SCALE: f64 = 3.0;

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

/// Weights whose sizes sum to 1, but for that of the copies, which stays 1.
pub fn normalised(weights: &[f64]) -> Vec<f32> {
    let sum =
        (weights.iter().map(|own| own.abs()).sum::<f64>() - weights[COPIES].abs()).max(f64::MIN_POSITIVE);
    weights.iter().enumerate().map(|(at, own)| if at == COPIES { 1.0 } else { (own / sum) as f32 }).collect()
}

impl Translator {
    /// Keeps the weights that did best. Returns the score before tuning and after each round.
    pub(super) fn tune(
        &mut self,
        text: &Development,
        first: &[f64],
        options: &TranslatorOptions,
        job: &Job,
    ) -> Result<Vec<f64>> {
        let measure = if options.tune == Tuner::SmoothNist { Measure::Nist } else { Measure::Bleu };
        let method = if options.tune == Tuner::Mert { Tuning::Powell } else { Tuning::Smooth };
        let (judge, sources) = (
            Judge::new(measure, &text.references, options.text),
            text.sources.iter().map(String::as_str).collect::<Vec<_>>(),
        );
        let mut lists: Vec<List> = sources.iter().map(|_| List::default()).collect();
        let (mut weights, mut trace, mut best) =
            (first.to_vec(), Vec::new(), (f64::NEG_INFINITY, Vec::new()));
        for round in 0..=options.rounds {
            self.description.weights = normalised(&weights);
            job.begin("translating the development text", sources.len());
            let count = if round == options.rounds { 1 } else { NBEST };
            let found =
                self.translate(&sources, &Request { count, trace: false, search: options.search }, job)?;
            let score = judge.score(found.iter().map(|own| &*own[0].text));
            trace.push(if measure == Measure::Bleu { 100.0 * score } else { score });
            if score + f64::from(crate::run::knob("LAST", 0.0)) >= best.0 {
                best = (score, self.description.weights.clone());
            }
            let merge = |tokens: &mut Tokens, (sentence, (list, found)): (usize, (&mut List, Vec<_>))| {
                let before = list.seen.len();
                for super::Translation { text, mut values, .. } in found {
                    if list.seen.insert(hash(text.as_bytes()) ^ hash(bytemuck::cast_slice(&values))) {
                        values[COPIES] = 0.0;
                        list.values.extend(values.into_iter().map(f64::from));
                        judge.statistics(sentence, &text, tokens, &mut list.statistics);
                    }
                }
                list.seen.len() - before
            };
            if round == options.rounds
                || lists.par_iter_mut().zip(found).enumerate().map_init(Tokens::default, merge).sum::<usize>()
                    == 0
            {
                break;
            }
            let mut all = Lists::new(weights.len(), measure.width());
            lists.iter().for_each(|list| all.push(&list.values, &list.statistics));
            let words: f64 = lists.iter().map(|list| f64::from(list.statistics[measure.width() - 1])).sum();
            let tau = f64::from(crate::run::knob("TAU", 0.0));
            let old = weights.clone();
            let scale = words * SCALE * f64::from(crate::run::knob("SCALE", 1.0))
                / if measure == Measure::Bleu { 1.0 } else { 15.0 };
            weights = all.tune(
                &|sums: &[f64]| -scale * measure.rounded(sums, tau),
                method,
                Some(&weights),
                options.seed.wrapping_add(round as u64),
                job,
            )?;
            let share = 1.0 / (round as f64 + 1.0 - f64::from(crate::run::knob("AVG", 99.0))).max(1.0);
            weights.iter_mut().zip(old).for_each(|(new, old)| *new = old + share * (*new - old));
        }
        self.description.weights = best.1;
        Ok(trace)
    }
}
