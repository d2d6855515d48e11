//! The features of single sentences, for tuning their weights on N-best lists.

use super::SentenceModel;
use super::features::SentenceScratch;
use crate::Result;
use crate::learn::language_model::{BREAK, Batch, Scorer};
use crate::text::{BEGIN, END, Tokens};

/// The value of one feature in one sentence. A feature that fires several times is listed as often.
#[derive(Clone, Copy)]
pub struct FeatureValue {
    /// The feature's key, or for a function its number from 1.
    pub feature: u64,
    /// Its value.
    pub value: f32,
}

impl SentenceModel {
    /// The model's features in each of `lines`.
    pub fn feature_values(&self, lines: &[&str]) -> Result<Vec<Vec<FeatureValue>>> {
        let lexicon = self.lexicon();
        let mut batch = Batch::default();
        let mut tokens = Tokens::default();
        let mut words = Vec::new();
        for line in lines {
            tokens.clear();
            words.clear();
            lexicon.with_splitter(|splitter| splitter.split_sentence(line, &mut tokens));
            lexicon.vocabulary.ids(&tokens, &mut words);
            batch.ids.extend([BEGIN].iter().chain(&words).chain(&[END, BREAK]));
        }
        let annotations = self.score_base_and_annotate(&mut batch)?;
        let SentenceScratch { views, keys, lookups, .. } = batch.scratch.get();
        self.extractor.load_views(&batch.ids, &annotations, views);
        let of_functions = |sentence| {
            let values = (1..).zip(self.extractor.function_features(&annotations, sentence));
            values.map(|(feature, value)| FeatureValue { feature, value }).collect()
        };
        let mut values: Vec<Vec<_>> = (0..lines.len()).map(of_functions).collect();
        for template in &self.extractor.templates {
            template.keys(views, &annotations.chunk_starts, keys);
            self.weights_by_key.find(keys, lookups, |position, _| {
                let sentence = views.spans.partition_point(|span| span.end <= position);
                if let Some(values) = values.get_mut(sentence) {
                    values.push(FeatureValue { feature: keys[position], value: 1.0 });
                }
            });
        }
        Ok(values)
    }

    /// Each feature as [`FeatureValue::feature`] has it, with its name and the `z` of its discrepancy.
    pub fn features(&self) -> impl Iterator<Item = (u64, &str, f32)> {
        let functions = (1..).zip(self.extractor.function_infos.iter().map(|info| &*info.name));
        let keyed = self.keys.iter().copied().zip(self.keyed_names());
        functions
            .chain(keyed)
            .zip(&*self.discrepancy_counts)
            .map(|((feature, name), &[.., z])| (feature, name, z))
    }

    /// The names of the features that are no functions.
    pub(super) fn keyed_names(&self) -> impl Iterator<Item = &str> {
        self.names.split(|&byte| byte == b'\n').map(|name| std::str::from_utf8(name).unwrap_or_default())
    }
}
