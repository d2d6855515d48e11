//! What the models of both passes have in common: an n-gram model, and the weights of a candidate's scores.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::Result;
use crate::base::ragged::Ragged;
use crate::base::runtime::Job;
use crate::base::store::{Array, Contents, ModelFile, Stored};
use crate::learn::language_model::Scorer;
use crate::tasks::lm::Ngram;
use crate::text::WordId;

/// The weights of the log-linear score of a path, in which all logarithms are to base 10:
///
/// ```text
/// ngram * log p(items) + crf * sum of log CRF posteriors + speaker * log (p_mix(items) / p(items))
///     + edit_bias * edits + rewrite_bias * rewritten words
/// ```
#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(from = "[f32; Weights::COUNT]", into = "[f32; Weights::COUNT]")]
pub struct Weights {
    /// The weight of the n-gram model's log probability.
    pub ngram: f32,
    /// The weight of the CRF's log posterior.
    pub crf: f32,
    /// The bias for each deletion in the wording pass. In the format pass it is for each label with a change
    /// of case or any but the commonest gap, and for the end marker's label.
    pub edit_bias: f32,
    /// The bias for each word that is rewritten: as other words in the wording pass, as digits in the format
    /// pass.
    pub rewrite_bias: f32,
    /// The weight of the log ratio of the speaker's mixture to the background model.
    pub speaker: f32,
}

impl Weights {
    pub const COUNT: usize = 5;
}

impl From<[f32; Weights::COUNT]> for Weights {
    fn from([ngram, crf, edit_bias, rewrite_bias, speaker]: [f32; Weights::COUNT]) -> Self {
        Self { ngram, crf, edit_bias, rewrite_bias, speaker }
    }
}

impl From<Weights> for [f32; Weights::COUNT] {
    fn from(Weights { ngram, crf, edit_bias, rewrite_bias, speaker }: Weights) -> Self {
        [ngram, crf, edit_bias, rewrite_bias, speaker]
    }
}

#[derive(Serialize, Deserialize)]
struct Description {
    weights: Weights,
    parameters: u64,
}

/// The n-gram model of a pass, and the pass's weights.
#[derive(Clone)]
pub struct PassModel {
    pub ngram: Arc<Ngram>,
    /// The n-gram model's word id for each item.
    pub item_ids: Array<WordId>,
    pub weights: Weights,
}

impl PassModel {
    const KIND: &str = "pass";

    /// Estimates a Kneser-Ney model of `documents`, whose items are below `item_count`.
    pub fn train(
        documents: &Ragged<u32>,
        item_count: usize,
        order: usize,
        weights: Weights,
        job: &Job,
    ) -> Result<Self> {
        let names: Vec<String> = (0..item_count).map(|item| item.to_string()).collect();
        let ngram = Ngram::of_items(documents, &names, order, job)?;
        let item_ids: Vec<WordId> = names.iter().map(|name| ngram.lexicon().id(name)).collect();
        Ok(Self { ngram: Arc::new(ngram), item_ids: item_ids.into(), weights })
    }

    pub fn read(file: &ModelFile) -> Result<Self> {
        let Description { weights, .. } = file.description_of(Self::KIND)?;
        Ok(Self {
            ngram: Arc::new(Ngram::read(&file.part("ngram")?)?),
            item_ids: file.array("ids")?,
            weights,
        })
    }
}

impl Stored for PassModel {
    fn contents(&self) -> Contents<'_> {
        let description = Description { weights: self.weights, parameters: self.ngram.parameters() };
        let mut contents = Contents::new(Self::KIND, &description);
        contents.add("ids", &self.item_ids);
        contents.add_part("ngram", self.ngram.contents());
        contents
    }
}
