//! What each word of a text adds to its label's lead.

use std::collections::BTreeMap;

use super::output::RankRequest;
use super::subwords::Subwords;
use super::{FastText, Worker};
use crate::Result;
use crate::tasks::classify::{Contribution, Explanation};
use crate::text::Tokens;

impl FastText {
    /// The mean of a word's own row and of those of its n-grams of characters.
    pub fn word_vector(&self, word: &str) -> Vec<f32> {
        let mut tokens = Tokens::default();
        tokens.push(&word.replace('\0', " "));
        let rows = self.rows_by_feature(&tokens).into_values().next().unwrap_or_default();
        self.sum_of(&rows).iter().map(|sum| sum / rows.len().max(1) as f32).collect()
    }

    /// The sum of these `rows` of the input matrix.
    fn sum_of(&self, rows: &[u32]) -> Vec<f32> {
        let mut sum = vec![0.0; self.input.padded_columns()];
        self.input.add_rows(rows, &mut sum);
        sum.truncate(self.input.columns);
        sum
    }

    /// The rows of each distinct word, which include its n-grams of characters, and of each n-gram of words.
    fn rows_by_feature(&self, tokens: &Tokens) -> BTreeMap<String, Vec<u32>> {
        let mut subwords = Subwords::default();
        self.features.look_up(tokens, &(0..tokens.len()).collect::<Vec<_>>(), &mut subwords);
        let mut rows = BTreeMap::<String, Vec<u32>>::new();
        let (mut words, mut hashes) = (Vec::new(), Vec::new());
        for index in 0..tokens.len() {
            if let Some(word) = self.features.word(tokens, index, subwords.of(index)) {
                rows.entry(tokens.text(index).into())
                    .or_default()
                    .extend(word.row.iter().chain(word.subwords));
                words.push(tokens.text(index));
                hashes.push(word.hash);
            }
        }
        self.features
            .each_word_ngram(&hashes, |row, range| rows.entry(words[range].join(" ")).or_default().push(row));
        rows
    }

    /// Why `text` gets its label: what its words and their n-grams add to the log odds against the runner-up.
    pub fn explain(&self, text: &str) -> Result<Explanation> {
        let mut best = Vec::new();
        let (probs, count) = self.with_worker(|Worker { embedder, output }| -> Result<_> {
            let count = embedder.embed(&self.features, &self.input, text);
            let best_two = RankRequest { count: 2, threshold: 0.0, as_fasttext: false };
            self.output.rank(embedder.mean(), best_two, output, &mut best)?;
            self.output.compute(embedder.mean(), output)?;
            Ok((output.probabilities.iter().map(|&probability| probability.into()).collect(), count))
        })?;
        let direction = self.output.direction(best[0].label, best[best.len() - 1].label);
        let mut tokens = Tokens::default();
        self.features.split(text, &mut tokens);
        let contribution = |(feature, rows): (String, Vec<u32>)| {
            let sum = self.sum_of(&rows);
            let product: f64 =
                sum.iter().zip(&direction).map(|(value, weight)| f64::from(value * weight)).sum();
            Contribution { feature, score: product / count.max(1) as f64 }
        };
        Ok(Explanation::of_features(probs, self.rows_by_feature(&tokens).into_iter().map(contribution)))
    }
}
