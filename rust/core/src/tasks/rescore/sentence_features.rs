//! Training a whole-sentence model for fewest word errors (Rosenfeld, Chen and Zhu 2001).
//!
//! Some of the model's features become features of the rescorer, whose tuned weights add to those that the model
//! has from maximum likelihood. Only a few can be tuned, so they are those that are both frequent in the lists
//! and badly modelled by the base model, which the paper found to matter most.

use std::any::Any;
use std::sync::Arc;

use foldhash::HashMap;
use serde::{Deserialize, Serialize};

use super::NbestList;
use crate::Result;
use crate::base::error::{option, require};
use crate::base::runtime::Job;
use crate::base::runtime::parallel::prelude::*;
use crate::learn::language_model::Scorer;
use crate::tasks::lm::SentenceModel;

/// A feature of a whole-sentence model that has a weight in the rescorer.
#[derive(Clone, Serialize, Deserialize)]
pub struct SentenceFeature {
    /// The index of the language model.
    model: usize,
    /// What that model knows the feature by.
    feature: u64,
    pub name: String,
}

fn sentence_models(models: &[Arc<dyn Scorer>]) -> impl Iterator<Item = (usize, &SentenceModel)> {
    models
        .iter()
        .enumerate()
        .filter_map(|(index, model)| Some((index, (&**model as &dyn Any).downcast_ref()?)))
}

/// For each feature that some hypothesis of `list` has, its value in every hypothesis.
fn columns(model: &SentenceModel, list: &NbestList) -> Result<HashMap<u64, Vec<f64>>> {
    let lines: Vec<&str> = list.texts().collect();
    let mut columns = HashMap::<u64, Vec<f64>>::default();
    for (hypothesis, values) in model.feature_values(&lines)?.into_iter().enumerate() {
        for value in values {
            columns.entry(value.feature).or_insert_with(|| vec![0.0; lines.len()])[hypothesis] +=
                f64::from(value.value);
        }
    }
    Ok(columns)
}

/// Up to `count` features of the whole-sentence models, by their `|z|` times the number of `lists` whose
/// hypotheses differ in them.
pub fn choose(
    models: &[Arc<dyn Scorer>],
    lists: &[NbestList],
    count: usize,
    job: &Job,
) -> Result<Vec<SentenceFeature>> {
    if count == 0 {
        return Ok(Vec::new());
    }
    require(
        sentence_models(models).next().is_some(),
        &format!("{} needs a whole-sentence model among the language models", option("sentence_features")),
    )?;
    let mut ranked = Vec::new();
    for (index, model) in sentence_models(models) {
        job.begin("choosing features", lists.len());
        let varying = |list: &NbestList| {
            let mut columns = columns(model, list)?;
            columns.retain(|_, values| values.iter().any(|&value| value != values[0]));
            job.advance(1).map(|()| columns.into_keys().collect())
        };
        let by_list: Vec<Vec<u64>> = lists.par_iter().map(varying).collect::<Result<_>>()?;
        let mut list_counts = HashMap::<u64, f32>::default();
        by_list.into_iter().flatten().for_each(|feature| *list_counts.entry(feature).or_default() += 1.0);
        ranked.extend(model.features().filter_map(|(feature, name, z)| {
            let importance = list_counts.get(&feature)? * z.abs();
            Some((
                importance,
                SentenceFeature { model: index, feature, name: format!("model{} {name}", index + 1) },
            ))
        }));
    }
    ranked.sort_by(|(a, _), (b, _)| b.total_cmp(a));
    Ok(ranked.into_iter().take(count).map(|(_, feature)| feature).collect())
}

/// Appends the value of each of `features` to the `rows` of the hypotheses of `list`.
pub fn append(
    features: &[SentenceFeature],
    models: &[Arc<dyn Scorer>],
    list: &NbestList,
    rows: &mut [Vec<f64>],
) -> Result<()> {
    let mut by_model = vec![HashMap::default(); models.len()];
    for (index, model) in sentence_models(models).filter(|_| !features.is_empty()) {
        by_model[index] = columns(model, list)?;
    }
    for SentenceFeature { model, feature, .. } in features {
        let column = by_model.get(*model).and_then(|columns| columns.get(feature));
        for (hypothesis, row) in rows.iter_mut().enumerate() {
            row.push(column.map_or(0.0, |values| values[hypothesis]));
        }
    }
    Ok(())
}
