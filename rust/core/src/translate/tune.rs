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

/// Weights whose sizes sum to 1, but for that of the copies, which stays 1.
pub fn normalised(weights: &[f64]) -> Vec<f32> {
    let sum =
        (weights.iter().map(|own| own.abs()).sum::<f64>() - weights[COPIES].abs()).max(f64::MIN_POSITIVE);
    weights.iter().enumerate().map(|(at, own)| if at == COPIES { 1.0 } else { (own / sum) as f32 }).collect()
}

impl Translator {
    /// Keeps the last weights that do about as well as any. Returns the score before tuning and after each
    /// round, ending with that of those weights.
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
            let found = self.translate(
                &sources,
                &Request { count, trace: false, split_words: true, search: options.search },
                job,
            )?;
            let score = judge.score(found.iter().map(|own| &*own[0].text));
            trace.push(if measure == Measure::Bleu { 100.0 * score } else { score });
            if trace.iter().all(|earlier| trace[round] >= CLOSE * earlier) {
                best = (trace[round], self.description.weights.clone());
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
            let scale = words * SCALE / if measure == Measure::Bleu { 1.0 } else { 15.0 };
            let (loss, seed) =
                (|sums: &[f64]| -scale * measure.rounded(sums), options.seed.wrapping_add(round as u64));
            let new = all.tune(&loss, method, Some(&weights), seed, job)?;
            // One round's weights are noisy, so all but the first are averaged.
            weights.iter_mut().zip(new).for_each(|(mean, new)| *mean += (new - *mean) / round.max(1) as f64);
        }
        self.description.weights = best.1;
        trace.extend(trace.last().filter(|&&last| last != best.0).map(|_| best.0));
        Ok(trace)
    }
}
