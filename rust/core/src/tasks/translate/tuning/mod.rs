//! Tuning the weights of the features, by MERT (Och 2003) or on a smoothed metric (Simard et al. 2005).
//!
//! Each round translates the development set, merges its N-best lists with the earlier ones, and optimises
//! the weights on all of them. Tuning stops early when no new translation appears.

mod metrics;
mod schedule;

use crate::base::runtime::parallel::prelude::*;
use foldhash::HashSet;

pub use metrics::nist;
pub use schedule::TuningSchedule;

use super::extraction::COLUMNS;
use super::features::UNKNOWN_WORD_PENALTY;
use super::{Library, Request, Translation, Translator, TranslatorOptions, Tuner};
use crate::Result;
use crate::base::runtime::Job;
use crate::learn::optim::{self, NbestLists};
use crate::text::Tokens;
use crate::text::features::hash;
use metrics::{Metric, MetricScorer};

/// The length of the N-best lists of each round.
const NBEST: usize = 100;
/// The loss is minus BLEU, times this for each reference word. That sets its strength against the optimiser's
/// prior.
const LOSS_PER_WORD: f64 = 1.5;
/// NIST scores are about this many times those of BLEU.
const NIST_PER_BLEU: f64 = 15.0;
/// When all weights are tuned, a later round is preferred if it has this share of the best score, since it
/// has seen more translations and the difference may be noise.
const MIN_SHARE_OF_BEST: f64 = 0.99;

/// Sentences to tune on.
#[derive(Default)]
pub struct DevelopmentSet {
    /// The source sentences.
    pub sources: Vec<String>,
    /// The references of each.
    pub references: Vec<Vec<String>>,
}

/// The L1 norm of the weights that are tuned.
fn weight_norm(weights: &[f64]) -> f64 {
    let norm = weights.iter().map(|weight| weight.abs()).sum::<f64>() - weights[UNKNOWN_WORD_PENALTY].abs();
    norm.max(f64::MIN_POSITIVE)
}

/// The weights as a model stores them: with a [`weight_norm`] of 1, and 1 for the unknown word penalty.
pub fn normalised(weights: &[f64]) -> Vec<f32> {
    let norm = weight_norm(weights);
    let scale =
        |(feature, weight)| if feature == UNKNOWN_WORD_PENALTY { 1.0 } else { (weight / norm) as f32 };
    weights.iter().copied().enumerate().map(scale).collect()
}

/// A direction in the space of weights, along which tuning may move.
struct Direction {
    vector: Vec<f64>,
    /// The multiple of `vector` that tuning starts from.
    initial_coordinate: f64,
}

impl Direction {
    /// The direction that changes the weight of one feature alone.
    fn of_feature(feature: usize, feature_count: usize, initial_weight: f64) -> Self {
        let vector = (0..feature_count).map(|index| f64::from(index == feature)).collect();
        Self { vector, initial_coordinate: initial_weight }
    }
}

/// The linear combinations of some directions, among which one stage of tuning searches.
struct Subspace {
    directions: Vec<Direction>,
}

impl Subspace {
    fn initial_point(&self) -> Vec<f64> {
        self.directions.iter().map(|direction| direction.initial_coordinate).collect()
    }

    /// The weights at a point, which has a coordinate for each direction.
    fn weights(&self, point: &[f64]) -> Vec<f64> {
        let weight = |feature: usize| {
            self.directions
                .iter()
                .zip(point)
                .map(|(direction, coordinate)| direction.vector[feature] * coordinate)
                .sum()
        };
        (0..self.directions[0].vector.len()).map(weight).collect()
    }

    /// How fast a translation's model score grows along each direction. The optimiser takes these as its
    /// features.
    fn project(&self, feature_values: &[f32]) -> impl Iterator<Item = f64> {
        self.directions.iter().map(move |direction| {
            let terms = direction.vector.iter().zip(feature_values).enumerate();
            let tuned = terms.filter(|&(feature, _)| feature != UNKNOWN_WORD_PENALTY);
            tuned.map(|(_, (component, &value))| component * f64::from(value)).sum()
        })
    }
}

/// The distinct translations of one sentence, from all rounds so far.
#[derive(Default)]
struct MergedNbestList {
    /// A hash of the text and the feature values of each translation.
    seen: HashSet<u64>,
    /// For each translation, its feature values projected on the subspace.
    projected_values: Vec<f64>,
    /// For each translation, the sufficient statistics of the metric.
    statistics: Vec<f32>,
}

/// Finds weights on a development set. Its weights are not normalised, but at the scale that makes model
/// scores log probabilities.
pub struct WeightTuner<'a> {
    sources: Vec<&'a str>,
    scorer: MetricScorer,
    options: &'a TranslatorOptions,
    /// The score before tuning and after each round, ending with that of the weights that are kept.
    pub development_scores: Vec<f64>,
}

impl<'a> WeightTuner<'a> {
    pub fn new(development: &'a DevelopmentSet, options: &'a TranslatorOptions) -> Self {
        let metric = if options.tune == Tuner::SmoothNist { Metric::Nist } else { Metric::Bleu };
        Self {
            sources: development.sources.iter().map(String::as_str).collect(),
            scorer: MetricScorer::new(metric, &development.references, options.text),
            options,
            development_scores: Vec::new(),
        }
    }

    /// Tunes all the weights, starting from `initial`.
    ///
    /// Beside the consistent pairs, few translations have a gap, so what gaps gain is less than the noise of
    /// tuning everything anew. Their weights then come last, with the others held in proportion.
    fn tune_all(&mut self, translator: &mut Translator, initial: &[f64], job: &Job) -> Result<Vec<f64>> {
        let layout = &translator.description.layout;
        let gap_features: Vec<_> = COLUMNS
            .iter()
            .filter(|column| column.is_of_gaps && self.options.library == Library::Consistent)
            .filter_map(|column| layout.feature_of_column(column.name))
            .collect();
        let other_features = (0..initial.len()).filter(|feature| !gap_features.contains(feature));
        let directions =
            other_features.map(|feature| Direction::of_feature(feature, initial.len(), initial[feature]));
        let subspace = Subspace { directions: directions.collect() };
        if gap_features.is_empty() {
            return self.tune_in(&subspace, self.options.rounds, MIN_SHARE_OF_BEST, translator, job);
        }
        // The decoder uses no gapped pairs while the description says that there are none.
        let gapped_pairs = std::mem::take(&mut translator.description.gapped_pairs);
        let weights = self.tune_in(&subspace, self.options.rounds, MIN_SHARE_OF_BEST, translator, job)?;
        translator.description.gapped_pairs = gapped_pairs;
        if gapped_pairs == 0 {
            return Ok(weights);
        }
        let growth = weight_norm(&weights) / weight_norm(&subspace.weights(&subspace.initial_point()));
        let gap_directions = gap_features
            .into_iter()
            .map(|feature| Direction::of_feature(feature, initial.len(), growth * initial[feature]));
        self.tune_along(translator, weights, gap_directions, job)
    }

    /// Tunes only the scale of the `base` weights, and how far to move from them along some directions.
    fn tune_along(
        &mut self,
        translator: &mut Translator,
        base: Vec<f64>,
        directions: impl IntoIterator<Item = Direction>,
        job: &Job,
    ) -> Result<Vec<f64>> {
        let scale = Direction { vector: base, initial_coordinate: 1.0 };
        let subspace = Subspace { directions: [scale].into_iter().chain(directions).collect() };
        self.tune_in(&subspace, self.options.rounds.div_ceil(2), 1.0, translator, job)
    }

    /// Runs up to `rounds` rounds, and returns the last weights whose score had `min_share_of_best` of every
    /// score before it.
    fn tune_in(
        &mut self,
        subspace: &Subspace,
        rounds: usize,
        min_share_of_best: f64,
        translator: &mut Translator,
        job: &Job,
    ) -> Result<Vec<f64>> {
        let first_score = self.development_scores.len();
        let mut merged_lists: Vec<_> = self.sources.iter().map(|_| MergedNbestList::default()).collect();
        let mut point = subspace.initial_point();
        let mut kept_point = point.clone();
        let mut kept_score = 0.0;
        for round in 0..=rounds {
            translator.description.weights = normalised(&subspace.weights(&point));
            job.begin("translating the development text", self.sources.len());
            // The last pass only scores the weights of the last round.
            let count = if round == rounds { 1 } else { NBEST };
            let request = Request { count, trace: false, split_words: true, search: self.options.search };
            let nbest_lists = translator.translate(&self.sources, &request, job)?;
            let score = self.scorer.score(nbest_lists.iter().map(|nbest| &*nbest[0].text))
                * if self.scorer.metric == Metric::Bleu { 100.0 } else { 1.0 };
            if self.development_scores[first_score..]
                .iter()
                .all(|earlier| score >= min_share_of_best * earlier)
            {
                kept_point.clone_from(&point);
                kept_score = score;
            }
            self.development_scores.push(score);
            if round == rounds || self.merge(nbest_lists, &mut merged_lists, subspace) == 0 {
                break;
            }
            let optimum = self.optimise(&merged_lists, &point, round, job)?;
            // One round's optimum is noisy, so those of all rounds but the first are averaged.
            point
                .iter_mut()
                .zip(optimum)
                .for_each(|(mean, new)| *mean += (new - *mean) / round.max(1) as f64);
        }
        if self.development_scores.last() != Some(&kept_score) {
            self.development_scores.push(kept_score);
        }
        Ok(subspace.weights(&kept_point))
    }

    /// Adds one round's translations to `merged_lists`, and returns how many of them were new.
    fn merge(
        &self,
        nbest_lists: Vec<Vec<Translation>>,
        merged_lists: &mut [MergedNbestList],
        subspace: &Subspace,
    ) -> usize {
        let sentences = merged_lists.par_iter_mut().zip(nbest_lists).enumerate();
        let added = sentences.map_init(Tokens::default, |tokens, (sentence, (merged, nbest))| {
            let old_size = merged.seen.len();
            for Translation { text, feature_values, .. } in nbest {
                if merged.seen.insert(hash(text.as_bytes()) ^ hash(bytemuck::cast_slice(&feature_values))) {
                    merged.projected_values.extend(subspace.project(&feature_values));
                    self.scorer.add_statistics(sentence, &text, tokens, &mut merged.statistics);
                }
            }
            merged.seen.len() - old_size
        });
        added.sum()
    }

    /// The point that does best on the merged lists, searched for from `start`.
    fn optimise(
        &self,
        merged_lists: &[MergedNbestList],
        start: &[f64],
        round: usize,
        job: &Job,
    ) -> Result<Vec<f64>> {
        let metric = self.scorer.metric;
        let mut lists = NbestLists::new(start.len(), metric.statistics_len());
        merged_lists.iter().for_each(|list| lists.push(&list.projected_values, &list.statistics));
        let reference_words: f64 =
            merged_lists.iter().map(|list| f64::from(list.statistics[metric.reference_length_index()])).sum();
        let scale =
            reference_words * LOSS_PER_WORD / if metric == Metric::Bleu { 1.0 } else { NIST_PER_BLEU };
        let loss = |statistics: &[f64]| -scale * metric.differentiable_score(statistics);
        let method =
            if self.options.tune == Tuner::Mert { optim::Tuning::Powell } else { optim::Tuning::Smooth };
        lists.tune(&loss, method, Some(start), self.options.seed.wrapping_add(round as u64), job)
    }
}
