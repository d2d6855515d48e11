//! The discriminative word lexicon: for each target word, a binary maxent model of whether a translation has
//! it.
//!
//! A word's features are the triggers of the sentences that have it. Its negative examples are the other
//! sentences in which the decoder might choose it, and a random sample of the rest. Each sampled sentence is
//! weighted by the inverse of its chance, so the objective is an unbiased estimate of that of the whole text.

use crate::base::runtime::parallel::prelude::*;
use foldhash::HashMap;

use super::triggers::{CorpusTriggers, EMPTY_TRIGGER, TriggerId};
use super::{TriggerValue, ValuesByWord, sentences_by_word};
use crate::Result;
use crate::base::runtime::math::{exp32, ln, scale};
use crate::base::runtime::{Job, Random};
use crate::base::sparse::Matrix;
use crate::learn::maxent::{self, Data, MaxentOptions, Problem};
use crate::tasks::translate::extraction::AlignedCorpus;
use crate::tasks::translate::{SOURCE, TARGET};
use crate::text::WordId;

/// The target words are dealt out to this many pieces of parallel work.
const PIECES: usize = 64;
/// The decoder might choose a target word for a source word that is linked to it in this share of its
/// occurrences.
const MIN_LINKED_SHARE: f32 = 0.003;
/// A word draws a random sentence for each of its occurrences, and this many more.
const EXTRA_RANDOM_SENTENCES: usize = 30;
/// The value of the bias feature. Being above 1, it loosens the prior on that feature's weight.
const BIAS_VALUE: f32 = 2.0;
/// A smaller weight is dropped.
const MIN_WEIGHT: f32 = 0.02;
const MAX_CALIBRATION_STEPS: usize = 20;

/// For each target word, the source words that the decoder might translate as it.
fn source_partners(corpus: &AlignedCorpus) -> Vec<Vec<WordId>> {
    let mut link_counts = HashMap::<[WordId; 2], u32>::default();
    for (sentence, links) in corpus.alignment.links.lists().enumerate() {
        let words = corpus.words(sentence);
        for link in links {
            *link_counts
                .entry([SOURCE, TARGET].map(|side| words[side][usize::from(link[side])]))
                .or_default() += 1;
        }
    }
    let word_counts = &corpus.bitext.counts;
    let mut partners = vec![Vec::new(); word_counts[TARGET].len()];
    for ([source, target], count) in link_counts {
        if count as f32 >= MIN_LINKED_SHARE * word_counts[SOURCE][source as usize] as f32 {
            partners[target as usize].push(source);
        }
    }
    partners
}

/// What must be added to each example's `log_odds` so that the word is expected in as many sentences as have it.
///
/// The prior holds the bias back like any weight, which would make a rare word several times too likely.
fn calibrating_shift(log_odds: &[f32], problem: Problem) -> f32 {
    let [absent, present] = problem.label_weights()[..] else { return 0.0 };
    let mut shift = 0.0;
    // Newton's method on the logarithm of the expected count, which is nearly linear in the shift.
    for _ in 0..if absent > 0.0 { MAX_CALIBRATION_STEPS } else { 0 } {
        let mut expected = f64::MIN_POSITIVE;
        let mut variance = f64::MIN_POSITIVE;
        for (&odds, &weight) in log_odds.iter().zip(problem.weights) {
            let probability = f64::from(1.0 / (1.0 + exp32(-(odds + shift))));
            expected += f64::from(weight) * probability;
            variance += f64::from(weight) * probability * (1.0 - probability);
        }
        let step = (ln(present / expected) * expected / variance).clamp(-2.0, 2.0) as f32;
        shift += step;
        if step.abs() < 0.01 {
            break;
        }
    }
    shift
}

/// What the models of all target words are trained from.
struct WordModelTrainer<'a> {
    triggers: &'a CorpusTriggers,
    /// For each side and word, the sentences that have it.
    sentences_by_word: [Vec<Vec<u32>>; 2],
    source_partners: Vec<Vec<WordId>>,
    options: MaxentOptions,
}

impl WordModelTrainer<'_> {
    /// The positive and negative examples of a target word, and how many sentences each stands for.
    fn training_sentences(&self, word: usize) -> (Vec<u32>, Vec<f32>) {
        let [with_source_word, with_target_word] = &self.sentences_by_word;
        let positives = &with_target_word[word];
        let with_partner =
            self.source_partners[word].iter().flat_map(|&source| &with_source_word[source as usize]);
        let mut sentences: Vec<u32> = with_partner.chain(positives).copied().collect();
        sentences.sort_unstable();
        sentences.dedup();
        let certain = sentences.len();
        let total = self.triggers.of_sentences.size();
        let mut random = Random::new(0, word as u64);
        for _ in 0..EXTRA_RANDOM_SENTENCES + positives.len() {
            let sentence = scale(random.bits(), total) as u32;
            if sentences[..certain].binary_search(&sentence).is_err() {
                sentences.push(sentence);
            }
        }
        let mut weights = vec![1.0; certain];
        weights.resize(sentences.len(), (total - certain) as f32 / (sentences.len() - certain).max(1) as f32);
        (sentences, weights)
    }

    /// What each trigger adds to the log odds of a target word.
    ///
    /// `feature_numbers` is scratch space for the feature of each trigger, counted from 1. It is zero before
    /// and after.
    fn train_word(&self, word: usize, feature_numbers: &mut [u32], job: &Job) -> Result<Vec<TriggerValue>> {
        let positives = &self.sentences_by_word[TARGET][word];
        if positives.is_empty() {
            return Ok(Vec::new());
        }
        let (sentences, sentence_weights) = self.training_sentences(word);
        let triggers_of = |sentence: u32| &self.triggers.of_sentences[sentence as usize];
        let mut features: Vec<TriggerId> = Vec::new();
        for &trigger in positives.iter().flat_map(|&sentence| triggers_of(sentence)) {
            if feature_numbers[trigger as usize] == 0 {
                features.push(trigger);
                feature_numbers[trigger as usize] = features.len() as u32;
            }
        }
        let is_bias = |trigger: TriggerId| self.triggers.distinct[trigger as usize] == EMPTY_TRIGGER;
        let feature_values: Vec<f32> =
            features.iter().map(|&trigger| if is_bias(trigger) { BIAS_VALUE } else { 1.0 }).collect();
        let mut matrix = Matrix::new(features.len());
        for &sentence in &sentences {
            let active = triggers_of(sentence)
                .iter()
                .filter_map(|&trigger| feature_numbers[trigger as usize].checked_sub(1));
            matrix.push(active.map(|feature| (feature as usize, feature_values[feature as usize])));
        }
        features.iter().for_each(|&trigger| feature_numbers[trigger as usize] = 0);
        let labels: Vec<u32> =
            sentences.iter().map(|sentence| positives.binary_search(sentence).is_ok().into()).collect();
        let problem = Problem {
            data: &Data::new(matrix, Vec::new()),
            labels: &labels,
            weights: &sentence_weights,
            outputs: 2,
            hidden: None,
        };
        let weights = maxent::train(problem, &self.options, job)?.weights;
        let log_odds = |(feature, &trigger): (usize, &TriggerId)| {
            let signed =
                weights.row(feature).map(|(label, weight)| if label == 1 { weight } else { -weight });
            let value = feature_values[feature] * signed.sum::<f32>();
            TriggerValue { trigger, value: if value.abs() >= MIN_WEIGHT { value } else { 0.0 } }
        };
        let mut values: Vec<_> = features.iter().enumerate().map(log_odds).collect();
        let sums =
            problem.data.rows.rows().map(|row| row.entries().map(|(feature, _)| values[feature].value).sum());
        let shift = calibrating_shift(&sums.collect::<Vec<_>>(), problem);
        values.iter_mut().filter(|value| is_bias(value.trigger)).for_each(|bias| bias.value += shift);
        values.retain(|value| value.value != 0.0);
        Ok(values)
    }
}

/// Trains the model of each target word, in parallel.
pub fn train(triggers: &CorpusTriggers, corpus: &AlignedCorpus, job: &Job) -> Result<ValuesByWord> {
    let trainer = WordModelTrainer {
        triggers,
        sentences_by_word: [SOURCE, TARGET].map(|side| sentences_by_word(corpus, side)),
        source_partners: source_partners(corpus),
        options: MaxentOptions {
            strength: Some(4.0),
            tolerance: 0.01,
            max_iterations: 30,
            ..MaxentOptions::default()
        },
    };
    let word_count = corpus.bitext.counts[TARGET].len();
    let train_piece = |first_word: usize| {
        let mut feature_numbers = vec![0; triggers.distinct.len()];
        let words = (first_word..word_count).step_by(PIECES);
        words
            .map(|word| trainer.train_word(word, &mut feature_numbers, job))
            .collect::<Result<ValuesByWord>>()
    };
    let mut pieces: Vec<ValuesByWord> =
        (0..PIECES).into_par_iter().with_max_len(1).map(train_piece).collect::<Result<_>>()?;
    Ok((0..word_count).map(|word| std::mem::take(&mut pieces[word % PIECES][word / PIECES])).collect())
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::testing::seeded(200))]

        #[test]
        fn a_calibrated_word_is_expected_as_often_as_it_occurs(
            negatives in prop::collection::vec((-6.0..3.0_f32, 1.0..500.0_f32), 1..8),
            positive_odds in -3.0..3.0_f32,
        ) {
            let (mut log_odds, mut weights): (Vec<_>, Vec<_>) = negatives.into_iter().unzip();
            let mut labels = vec![0; weights.len()];
            log_odds.push(positive_odds);
            weights.push(1.0);
            labels.push(1);
            let data = Data::new(Matrix::new(0), Vec::new());
            let problem = Problem { data: &data, labels: &labels, weights: &weights, outputs: 2, hidden: None };
            let shift = calibrating_shift(&log_odds, problem);
            let counts = log_odds.iter().zip(&weights).map(|(odds, weight)| weight / (1.0 + (-odds - shift).exp()));
            prop_assert!((counts.sum::<f32>() - 1.0).abs() < 0.02);
        }
    }
}
