//! What a model keeps of one pass: its n-grams and its weights.

use std::sync::Arc as Shared;

use serde::{Deserialize, Serialize};

use super::search::Weights;
use crate::Result;
use crate::base::ragged::Ragged;
use crate::base::runtime::Job;
use crate::base::store::{Array, Contents, ModelFile, Stored};
use crate::tasks::lm::{Ngram, Scorer};
use crate::text::WordId;

#[derive(Serialize, Deserialize)]
struct Description {
    weights: Weights,
    parameters: u64,
}

/// The n-gram model of a pass, and its weights.
#[derive(Clone)]
pub struct Pass {
    pub ngram: Shared<Ngram>,
    /// The model's id of each item.
    pub ids: Array<WordId>,
    pub weights: Weights,
}

impl Pass {
    const KIND: &str = "pass";

    /// Of documents of items below `size`.
    pub fn train(
        items: &Ragged<u32>,
        size: usize,
        order: usize,
        weights: Weights,
        job: &Job,
    ) -> Result<Self> {
        let names: Vec<String> = (0..size).map(|item| item.to_string()).collect();
        let ngram = Ngram::of_items(items, &names, order, job)?;
        let ids: Vec<WordId> = names.iter().map(|name| ngram.lexicon().id(name)).collect();
        Ok(Self { ngram: Shared::new(ngram), ids: ids.into(), weights })
    }

    pub fn read(file: &ModelFile) -> Result<Self> {
        let Description { weights, .. } = file.description_of(Self::KIND)?;
        Ok(Self { ngram: Shared::new(Ngram::read(&file.part("ngram")?)?), ids: file.array("ids")?, weights })
    }
}

impl Stored for Pass {
    fn contents(&self) -> Contents<'_> {
        let mut contents = Contents::new(
            Self::KIND,
            &Description { weights: self.weights, parameters: self.ngram.parameters() },
        );
        contents.add("ids", &self.ids);
        contents.add_part("ngram", self.ngram.contents());
        contents
    }
}
