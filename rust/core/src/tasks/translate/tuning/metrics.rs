//! BLEU (Papineni et al. 2002) and NIST (Doddington 2002), from sufficient statistics that add up over
//! sentences.
//!
//! The statistics of a translation are its matches of each order, then its n-grams of each order, and last
//! the length of the reference.

use foldhash::HashMap;

use crate::base::runtime::math::{exp, ln};
use crate::text::features::extend;
use crate::text::{TextOptions, Tokens};

/// The hash of the n-gram of no words, which [`extend`] makes longer.
const EMPTY_NGRAM: u64 = 1;
/// The highest order of any metric.
const MAX_ORDER: usize = 5;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Metric {
    Bleu,
    Nist,
}

impl Metric {
    fn order(self) -> usize {
        match self {
            Self::Bleu => 4,
            Self::Nist => MAX_ORDER,
        }
    }

    /// The number of statistics of a translation.
    pub fn statistics_len(self) -> usize {
        2 * self.order() + 1
    }

    /// The index of the reference's length among the statistics.
    pub fn reference_length_index(self) -> usize {
        2 * self.order()
    }

    /// The score of a text with these summed statistics. BLEU is from 0 to 1, and smoothed just enough to
    /// have a slope.
    pub fn score(self, statistics: &[f64]) -> f64 {
        let (matches, totals) = statistics.split_at(self.order());
        let reference_length = statistics[self.reference_length_index()];
        let length_ratio = (totals[0].max(1e-9) / reference_length.max(1e-9)).min(1.0);
        let orders = matches.iter().zip(totals);
        match self {
            Self::Bleu => {
                let log_precisions =
                    orders.map(|(matches, total)| ln((matches.max(0.0) + 0.01) / (total.max(0.0) + 0.01)));
                exp(log_precisions.sum::<f64>() / 4.0 + 1.0 - 1.0 / length_ratio)
            }
            Self::Nist => {
                // The brevity penalty halves the score of a text of two thirds the reference's length.
                let brevity_penalty = exp(ln(0.5) * (ln(length_ratio) / ln(1.5)).powi(2));
                orders.map(|(matches, total)| matches / total.max(1.0)).sum::<f64>() * brevity_penalty
            }
        }
    }

    /// The score with the corner of BLEU's brevity penalty rounded off, since a gradient search would stall
    /// there.
    pub fn differentiable_score(self, statistics: &[f64]) -> f64 {
        const CORNER_WIDTH: f64 = 0.003;
        let length = statistics[self.order()];
        let from_corner = (statistics[self.reference_length_index()] / length.max(1e-9) - 1.0).abs();
        let rounding =
            if self == Self::Bleu { CORNER_WIDTH * ln(1.0 + exp(-from_corner / CORNER_WIDTH)) } else { 0.0 };
        self.score(statistics) * exp(-rounding)
    }
}

/// An n-gram of the references of one sentence.
struct ReferenceNgram {
    /// Its number among that sentence's distinct n-grams.
    index: usize,
    /// The most times that one reference has it, at which matches are clipped.
    max_count: u32,
    /// What a match counts: 1 for BLEU, and its information in bits for NIST.
    weight: f32,
}

/// The references of one sentence.
#[derive(Default)]
struct References {
    ngrams: HashMap<u64, ReferenceNgram>,
    lengths: Vec<usize>,
}

/// An n-gram of the references of the whole text.
#[derive(Default)]
struct CorpusNgram {
    count: f64,
    /// The hash of the n-gram without its last word.
    prefix: u64,
}

/// Compares translations with the references of a text.
pub struct MetricScorer {
    pub metric: Metric,
    text: TextOptions,
    sentences: Vec<References>,
}

fn word_hashes(line: &str, text: TextOptions, tokens: &mut Tokens) -> Vec<u64> {
    tokens.clear();
    text.split_sentence(line, tokens);
    (0..tokens.len()).map(|index| tokens.hash(index, usize::MAX)).collect()
}

impl MetricScorer {
    /// `references` has a list for each sentence. A blank reference counts only if its sentence has no other.
    pub fn new(metric: Metric, references: &[Vec<String>], text: TextOptions) -> Self {
        let mut corpus_ngrams = HashMap::<u64, CorpusNgram>::default();
        let mut tokens = Tokens::default();
        let read_sentence = |lines: &Vec<String>| {
            let mut sentence = References::default();
            for words in lines
                .iter()
                .map(|line| word_hashes(line, text, &mut tokens))
                .filter(|words| !words.is_empty())
            {
                let mut counts = HashMap::<u64, u32>::default();
                corpus_ngrams.entry(EMPTY_NGRAM).or_default().count += words.len() as f64;
                for start in 0..words.len() {
                    let mut prefix = EMPTY_NGRAM;
                    for &word in words[start..].iter().take(metric.order()) {
                        let ngram = extend(prefix, word);
                        corpus_ngrams.entry(ngram).or_insert(CorpusNgram { count: 0.0, prefix }).count += 1.0;
                        *counts.entry(ngram).or_default() += 1;
                        prefix = ngram;
                    }
                }
                for (hash, count) in counts {
                    let new = ReferenceNgram { index: sentence.ngrams.len(), max_count: 0, weight: 1.0 };
                    let ngram = sentence.ngrams.entry(hash).or_insert(new);
                    ngram.max_count = ngram.max_count.max(count);
                }
                sentence.lengths.push(words.len());
            }
            sentence
        };
        let mut sentences: Vec<References> = references.iter().map(read_sentence).collect();
        if metric == Metric::Nist {
            for (hash, ngram) in sentences.iter_mut().flat_map(|sentence| &mut sentence.ngrams) {
                let CorpusNgram { count, prefix } = corpus_ngrams[hash];
                ngram.weight = (ln(corpus_ngrams[&prefix].count / count) * std::f64::consts::LOG2_E) as f32;
            }
        }
        Self { metric, text, sentences }
    }

    /// Appends the statistics of a translation of one sentence. `tokens` is scratch space.
    pub fn add_statistics(
        &self,
        sentence: usize,
        translation: &str,
        tokens: &mut Tokens,
        out: &mut Vec<f32>,
    ) {
        let References { ngrams, lengths } = &self.sentences[sentence];
        let order = self.metric.order();
        let words = word_hashes(translation, self.text, tokens);
        let mut counts = vec![0; ngrams.len()];
        let mut matches = [0.0; MAX_ORDER];
        for start in 0..words.len() {
            let mut hash = EMPTY_NGRAM;
            for (&word, matches) in words[start..].iter().zip(&mut matches[..order]) {
                hash = extend(hash, word);
                let Some(ngram) = ngrams.get(&hash) else { break };
                counts[ngram.index] += 1;
                *matches += if counts[ngram.index] <= ngram.max_count { ngram.weight } else { 0.0 };
            }
        }
        out.extend_from_slice(&matches[..order]);
        out.extend((1..=order).map(|n| words.len().saturating_sub(n - 1) as f32));
        out.push(match self.metric {
            Metric::Bleu => {
                let closest = lengths.iter().min_by_key(|&&length| (length.abs_diff(words.len()), length));
                closest.map_or(0.0, |&length| length as f32)
            }
            Metric::Nist => lengths.iter().sum::<usize>() as f32 / lengths.len().max(1) as f32,
        });
    }

    /// The score of a text, from a translation of each sentence.
    pub fn score<'a>(&self, translations: impl Iterator<Item = &'a str>) -> f64 {
        let mut sums = vec![0.0; self.metric.statistics_len()];
        let mut tokens = Tokens::default();
        let mut statistics = Vec::new();
        for (sentence, translation) in translations.take(self.sentences.len()).enumerate() {
            self.add_statistics(sentence, translation, &mut tokens, &mut statistics);
            sums.iter_mut()
                .zip(statistics.drain(..))
                .for_each(|(sum, statistic)| *sum += f64::from(statistic));
        }
        self.metric.score(&sums)
    }
}

/// The NIST score of lines with spaces between their tokens. `references` has a list for each line.
pub fn nist(translations: &[String], references: &[Vec<String>]) -> f64 {
    MetricScorer::new(Metric::Nist, references, TextOptions::default())
        .score(translations.iter().map(String::as_str))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::runtime::Random;
    use crate::learn::optim::{NbestLists, check_gradient};

    #[test]
    fn the_smoothed_gradients_equal_finite_differences() {
        for (metric, length) in [(Metric::Bleu, 7), (Metric::Bleu, 10), (Metric::Nist, 7), (Metric::Nist, 10)]
        {
            let mut random = Random::new(0, 0);
            let mut random_line = |length| {
                (0..length).map(|_| ["a ", "b ", "c "][random.bits() as usize % 3]).collect::<String>()
            };
            let references: Vec<_> = (0..40).map(|_| vec![random_line(9), random_line(10)]).collect();
            let scorer = MetricScorer::new(metric, &references, TextOptions::default());
            let mut nbest_lists = NbestLists::new(3, metric.statistics_len());
            for sentence in 0..references.len() {
                let mut feature_values = Vec::new();
                let mut statistics = Vec::new();
                for text in (0..6).map(|extra| random_line(length + extra % 3)) {
                    scorer.add_statistics(sentence, &text, &mut Tokens::default(), &mut statistics);
                    feature_values
                        .extend(["a", "b c", " "].map(|pattern| text.matches(pattern).count() as f64));
                }
                nbest_lists.push(&feature_values, &statistics);
            }
            check_gradient(&nbest_lists, &|statistics: &[f64]| {
                -400.0 * metric.differentiable_score(statistics)
            });
        }
    }
}
