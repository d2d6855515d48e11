//! What the base model gets wrong: each feature's count in the training text, beside its counts in samples.

use std::f64::consts::LOG10_E;

use serde::Serialize;

use super::features::FeatureExtractor;
use super::matrix::FeatureMatrix;
use super::select::z_score;
use super::{FeatureKind, SentenceModel};
use crate::Result;
use crate::base::runtime::Job;

/// How often a feature shows. The counts are of sentences, in a text of the training text's size; for a
/// function they are sums of its values.
#[derive(Serialize)]
pub struct Discrepancy<'a> {
    feature: &'a str,
    kind: FeatureKind,
    /// The count in the training text.
    real: f32,
    /// The count under the base model.
    base: f32,
    /// The count under this model.
    model: f32,
    /// How many standard deviations the real count is above the base model's.
    z: f32,
    /// What one occurrence adds to a log10 score.
    weight: f64,
}

impl SentenceModel {
    /// The `count` features that the base model gets most wrong, the worst first, of any kind or `only_kind`.
    pub fn explain(&self, count: usize, only_kind: Option<FeatureKind>) -> Vec<Discrepancy<'_>> {
        let FeatureExtractor { function_infos, templates, .. } = &self.extractor;
        let functions = function_infos.iter().map(|info| (&*info.name, FeatureKind::Function, info.unit));
        let keyed_features = self
            .keyed_names()
            .zip(&*self.template_indices)
            .map(|(name, &template)| (name, templates[usize::from(template)].kind, 1.0));
        let mut discrepancies: Vec<_> = functions
            .chain(keyed_features)
            .zip(self.discrepancy_counts.iter().zip(&*self.weights))
            .map(|((feature, kind, unit), (&[real, base, model, z], &weight))| {
                let weight = f64::from(weight) * LOG10_E / unit;
                Discrepancy { feature, kind, real, base, model, z, weight }
            })
            .filter(|discrepancy| only_kind.is_none_or(|kind| kind == discrepancy.kind))
            .collect();
        discrepancies.sort_by(|a, b| b.z.abs().total_cmp(&a.z.abs()));
        discrepancies.truncate(count);
        discrepancies
    }

    /// The `real`, `base`, `model` and `z` of each feature's [`Discrepancy`], from the training `text` and a
    /// `sample` of the base model.
    pub(super) fn measure_discrepancies(
        &self,
        text: &FeatureMatrix,
        sample: &FeatureMatrix,
        job: &Job,
    ) -> Result<Vec<[f32; 4]>> {
        let text_size = text.sentence_count() as f64;
        let sample_size = sample.sentence_count() as f64;
        let real_rates = text.rates(None, job)?;
        let base_rates = sample.rates(None, job)?;
        let model_rates = sample.rates(Some(&self.parameters_to_fit()), job)?;
        let real_squares = text.function_mean_squares(job)?;
        let base_squares = sample.function_mean_squares(job)?;
        let measure = |feature: usize| {
            let [real, base, model] = [&real_rates, &base_rates, &model_rates].map(|rates| rates[feature]);
            let Some(info) = self.extractor.function_infos.get(feature) else {
                let z = z_score(real * text_size, text_size, base * sample_size, sample_size);
                return [real * text_size, base * text_size, model * text_size, z];
            };
            // For a function, `z` tests the difference of two means, with their pooled variance.
            let pooled =
                |real: f64, base: f64| (real * text_size + base * sample_size) / (text_size + sample_size);
            let mean = pooled(real, base);
            let variance = (pooled(real_squares[feature], base_squares[feature]) - mean * mean)
                * (1.0 / text_size + 1.0 / sample_size);
            let z = if variance > 0.0 { (real - base) / variance.sqrt() } else { 0.0 };
            let total = |mean: f64| (mean * info.unit + info.centre) * text_size;
            [total(real), total(base), total(model), z]
        };
        Ok((0..text.feature_count).map(|feature| measure(feature).map(|figure| figure as f32)).collect())
    }
}
