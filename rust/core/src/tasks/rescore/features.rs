//! The features of each hypothesis of an N-best list, and its word errors.
//!
//! The features are, in this order: the recogniser's scores, or the logarithm of the rank if there are none;
//! each language model's log10 probability and number of unknown words; the words; the characters; the
//! agreement; and any features of whole-sentence models.

use std::sync::Arc;

use foldhash::{HashMap, HashMapExt};

use rapidfuzz::distance::levenshtein;

use super::read::{NbestList, is_finite_score};
use super::sentence_features::{self, SentenceFeature};
use crate::base::runtime::Job;
use crate::base::runtime::math::ln;
use crate::learn::language_model::Scorer;
use crate::tasks::lm::{ScoringOptions, score_each};
use crate::text::features::{extend, hash};
use crate::text::{Lines, TextOptions, Tokens};
use crate::{Error, Result};

/// The most tokens of a hypothesis or a reference, since edit distance takes time with the square of the
/// length.
const MAX_COMPARED_TOKENS: usize = 20_000;
/// A feature's value is an outlier if it is this many times as far from its list's median as is typical.
const OUTLIER_FACTOR: f64 = 50.0;

/// The names of the features, all different, given those of the recogniser's scores and the number of models.
pub fn feature_names(
    score_names: &[String],
    models: usize,
    sentence_features: &[SentenceFeature],
) -> Vec<String> {
    let distinct_name = |(index, name): (usize, &String)| {
        let uses_among = |names: &[String]| names.iter().filter(|other| *other == name).count();
        if name.is_empty() {
            format!("score{}", index + 1)
        } else if uses_among(score_names) == 1 {
            name.clone()
        } else {
            format!("{name}.{}", uses_among(&score_names[..=index]))
        }
    };
    let mut names: Vec<String> = score_names.iter().enumerate().map(distinct_name).collect();
    names.extend(score_names.is_empty().then(|| "log rank".into()));
    let model_names =
        (1..=models).flat_map(|model| [format!("model{model}"), format!("model{model} unknown")]);
    let sentence_names = sentence_features.iter().map(|feature| feature.name.clone());
    for name in
        model_names.chain(["words", "characters", "agreement"].map(String::from)).chain(sentence_names)
    {
        names.push(if names.contains(&name) { format!("own {name}") } else { name });
    }
    names
}

/// Replaces `tokens` with those of `line`, and returns their hashes.
fn token_hashes(line: &str, text: TextOptions, tokens: &mut Tokens) -> Vec<u64> {
    tokens.clear();
    text.split_sentence(line, tokens);
    (0..tokens.len()).map(|position| hash(tokens.get(position))).collect()
}

fn count_characters(tokens: &Tokens) -> usize {
    // In UTF-8, every byte but a continuation byte starts a character.
    let characters = |token: &[u8]| token.iter().filter(|&&byte| byte as i8 >= -0x40).count();
    (0..tokens.len()).map(|position| characters(tokens.get(position))).sum()
}

/// The occurrences of one bigram within an N-best list.
#[derive(Default)]
struct BigramCount {
    /// The hypotheses that have the bigram.
    hypotheses: u32,
    /// The number, from 1, of the latest hypothesis to have it.
    latest_hypothesis: usize,
    /// How often it has come again in that hypothesis.
    repeats: u64,
}

/// The *agreement* of each of the `hypotheses`: the sum over its bigrams of the share of the list that has
/// the bigram, less the share that lacks it. The hypothesis that is nearest to all the others has the
/// highest.
fn agreements(hypotheses: &[Vec<u64>]) -> Vec<f64> {
    const SENTENCE_EDGE: &[u64] = &[0];
    let mut bigram_ids = HashMap::with_capacity(4 * hypotheses[0].len());
    let mut counts = Vec::<BigramCount>::new();
    let mut id_of = |key: u64, counts: &mut Vec<BigramCount>| {
        let id = *bigram_ids.entry(key).or_insert(counts.len());
        counts.extend((id == counts.len()).then(BigramCount::default));
        id
    };
    let mut occurrences = Vec::with_capacity(hypotheses.iter().map(|tokens| tokens.len() + 1).sum());
    for (number, tokens) in (1..).zip(hypotheses) {
        for (&first, &second) in SENTENCE_EDGE.iter().chain(tokens).zip(tokens.iter().chain(SENTENCE_EDGE)) {
            let mut id = id_of(extend(first, second), &mut counts);
            let count = &mut counts[id];
            let is_repeat = std::mem::replace(&mut count.latest_hypothesis, number) == number;
            count.repeats = if is_repeat { count.repeats + 1 } else { 0 };
            if is_repeat {
                // Each further occurrence in one hypothesis counts as a different bigram.
                id = id_of(extend(extend(first, second), count.repeats), &mut counts);
            }
            counts[id].hypotheses += 1;
            occurrences.push(id);
        }
    }
    let mut terms =
        occurrences.iter().map(|&id| 2.0 * f64::from(counts[id].hypotheses) / hypotheses.len() as f64 - 1.0);
    hypotheses.iter().map(|tokens| terms.by_ref().take(tokens.len() + 1).sum()).collect()
}

/// Replaces each infinite feature by the nearest finite value in its column, and returns whether each row had
/// no more infinite features than any other.
fn clamp_infinite_features(rows: &mut [Vec<f64>]) -> Vec<bool> {
    let infinite_counts: Vec<usize> =
        rows.iter().map(|row| row.iter().filter(|&&feature| !is_finite_score(feature)).count()).collect();
    if infinite_counts.iter().any(|&count| count > 0) {
        for column in 0..rows[0].len() {
            let finite = rows.iter().map(|row| row[column]).filter(|&feature| is_finite_score(feature));
            let [low, high] =
                [f64::min, f64::max].map(|extreme| finite.clone().reduce(extreme).unwrap_or(0.0));
            rows.iter_mut().for_each(|row| row[column] = row[column].max(low).min(high));
        }
    }
    let fewest = infinite_counts.iter().min();
    infinite_counts.iter().map(|count| Some(count) == fewest).collect()
}

/// The word errors of an N-best list against its reference.
pub struct WordErrors {
    pub reference_words: usize,
    /// The edit distance of each hypothesis.
    pub by_hypothesis: Vec<usize>,
}

/// A hypothesis, by its index in its N-best list, with the weighted sum of its features.
pub struct ScoredHypothesis {
    pub index: usize,
    pub score: f64,
}

/// The features of one N-best list.
pub struct FeatureTable {
    /// The features of each hypothesis, all finite.
    pub rows: Vec<Vec<f64>>,
    /// Whether each hypothesis can be chosen, because it had no more infinite scores than any other.
    eligible: Vec<bool>,
    /// For each language model, the list's unknown words less its known words.
    pub unknown_surplus: Vec<isize>,
    /// The hashes of the tokens of each hypothesis.
    tokens: Vec<Vec<u64>>,
    text: TextOptions,
}

impl FeatureTable {
    pub fn new(
        list: &NbestList,
        models: &[Arc<dyn Scorer>],
        sentence_features: &[SentenceFeature],
        text: TextOptions,
    ) -> Result<Self> {
        let lines: Vec<&str> = list.texts().collect();
        let first_pass_features = |index: usize| {
            let mut row = Vec::with_capacity(list.scores(index).len() + 2 * models.len() + 4);
            row.extend_from_slice(list.scores(index));
            row.extend(row.is_empty().then(|| ln(index as f64 + 1.0)));
            row
        };
        let mut rows: Vec<Vec<f64>> = (0..lines.len()).map(first_pass_features).collect();
        let mut unknown_surplus = vec![0; models.len()];
        for (model, surplus) in models.iter().zip(&mut unknown_surplus) {
            let mut rows = rows.iter_mut();
            score_each(&**model, Lines::Listed(&lines), ScoringOptions::default(), |line| {
                let unknown = line.unknown();
                if let Some(row) = rows.next() {
                    row.extend([line.log_prob(), unknown as f64]);
                }
                // The tokens include `</s>`, which is no word.
                let known = line.tokens() as isize - 1 - unknown as isize;
                *surplus += unknown as isize - known;
            })?;
        }
        let mut scratch = Tokens::default();
        let mut tokens = Vec::with_capacity(lines.len());
        for (row, line) in rows.iter_mut().zip(&lines) {
            let hashes = token_hashes(line, text, &mut scratch);
            row.extend([hashes.len() as f64, count_characters(&scratch) as f64]);
            tokens.push(hashes);
        }
        rows.iter_mut().zip(agreements(&tokens)).for_each(|(row, agreement)| row.push(agreement));
        sentence_features::append(sentence_features, models, list, &mut rows)?;
        let eligible = clamp_infinite_features(&mut rows);
        Ok(Self { rows, eligible, unknown_surplus, tokens, text })
    }

    /// Compares each hypothesis with the `reference` of utterance `id`.
    pub fn word_errors(&self, id: &str, reference: &str, job: &Job) -> Result<WordErrors> {
        let reference = token_hashes(reference, self.text, &mut Tokens::default());
        if let Some(long) =
            self.tokens.iter().chain([&reference]).find(|tokens| tokens.len() > MAX_COMPARED_TOKENS)
        {
            return Err(Error::Input(format!(
                "utterance {id} has {} tokens, but errors are counted in {MAX_COMPARED_TOKENS} at most; cut \
                 it into parts",
                long.len()
            )));
        }
        let errors =
            self.tokens.iter().map(|tokens| job.check().map(|()| levenshtein::distance(tokens, &reference)));
        Ok(WordErrors { reference_words: reference.len(), by_hypothesis: errors.collect::<Result<_>>()? })
    }

    /// The hypotheses with their scores under `weights`, the best first. Equals keep their order.
    pub fn ranking(&self, weights: &[f64]) -> Vec<ScoredHypothesis> {
        let scored = |(index, (row, &is_eligible)): (usize, (&Vec<f64>, &bool))| {
            let score = if is_eligible {
                row.iter().zip(weights).fold(0.0, |sum, (feature, weight)| sum + feature * weight)
            } else {
                f64::NEG_INFINITY
            };
            ScoredHypothesis { index, score }
        };
        let mut ranking: Vec<_> = self.rows.iter().zip(&self.eligible).enumerate().map(scored).collect();
        ranking.sort_by(|a, b| b.score.total_cmp(&a.score));
        ranking
    }
}

/// The value that this `share` of the `values` is below, or 0 if there are none.
fn quantile(mut values: Vec<f64>, share: f64) -> f64 {
    if values.is_empty() {
        return 0.0;
    }
    let index = (values.len() as f64 * share) as usize;
    let (_, &mut quantile, _) = values.select_nth_unstable_by(index, f64::total_cmp);
    quantile
}

/// For each table, whether each hypothesis is fit to tune on: it is eligible, and none of its features is an
/// outlier, which would set the scale of that feature for all lists.
pub fn fit_for_tuning(tables: &[&FeatureTable]) -> Vec<Vec<bool>> {
    let mut is_fit: Vec<Vec<bool>> = tables.iter().map(|table| table.eligible.clone()).collect();
    for column in 0..tables.first().map_or(0, |table| table.rows[0].len()) {
        let distances_from_median = |table: &&FeatureTable| {
            let median = quantile(table.rows.iter().map(|row| row[column]).collect(), 0.5);
            table.rows.iter().map(|row| (row[column] - median).abs()).collect::<Vec<_>>()
        };
        let distances: Vec<_> = tables.iter().flat_map(distances_from_median).collect();
        let typical = quantile(distances.iter().copied().filter(|&distance| distance > 0.0).collect(), 0.9);
        for (is_fit, distance) in is_fit.iter_mut().flatten().zip(distances) {
            *is_fit &= distance <= OUTLIER_FACTOR * typical;
        }
    }
    is_fit
}
