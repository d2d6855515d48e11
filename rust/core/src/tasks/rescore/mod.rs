//! Rescoring a recogniser's N-best lists with a weighted sum of its scores, language models and more.

mod columns;
mod features;
mod read;

use std::sync::Arc;

use rayon::prelude::*;
use serde::{Deserialize, Serialize};

pub use read::{List, ListReader};

use crate::base::runtime::Job;
use crate::base::store::{Contents, ModelFile, Stored};
use crate::learn::optim::{Lists, Tuning};
use crate::tasks::lm::{Scorer, read_scorer};
use crate::text::TextOptions;
use crate::{Error, Result};
use features::Table;

/// So many more unknown than known words may be chance.
const FEW: isize = 20;

/// The options of [`Rescorer::train`].
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[serde(default)]
pub struct RescorerOptions {
    /// How the weights are found.
    pub tune: Tuning,
    /// Decides where Powell's method starts.
    pub seed: u64,
    /// How hypotheses and references become the tokens that are counted. Each model has its own way.
    #[serde(flatten)]
    pub text: TextOptions,
}

impl Default for RescorerOptions {
    fn default() -> Self {
        Self { tune: Tuning::Powell, seed: 0, text: TextOptions::default() }
    }
}

#[derive(Serialize, Deserialize)]
struct Description {
    options: RescorerOptions,
    /// The names of the recogniser's scores, each empty if it has none.
    scores: Vec<String>,
    models: usize,
    features: Vec<String>,
    weights: Vec<f64>,
    /// The weights, and the parameters of the models.
    parameters: u64,
}

/// How one list fares: the tokens of its reference; the errors of the first hypothesis, the chosen
/// one and the best; and the rank of the best, from 1, before and after.
pub type Outcome = [usize; 6];

/// Chooses from N-best lists.
pub struct Rescorer {
    models: Vec<Arc<dyn Scorer>>,
    description: Description,
}

fn outcome(table: &Table, (length, errors): &(usize, Vec<usize>), weights: &[f64]) -> Outcome {
    let (fewest, ranking) = (errors.iter().copied().min().unwrap_or(0), table.ranking(weights));
    let before = errors.iter().take_while(|&&own| own > fewest).count();
    let after = ranking.iter().take_while(|own| errors[own.0] > fewest).count();
    [*length, errors[0], errors[ranking[0].0], fewest, before + 1, after + 1]
}

impl Rescorer {
    /// The `kind` of its model files.
    pub const KIND: &str = "rescorer";

    /// Applies `work` to some lists in parallel, with their features and whatever goes with them.
    fn each<'a, E: Send, T: Send>(
        &self,
        lists: Vec<(&'a List, E)>,
        job: &Job,
        work: impl Fn(&'a List, Table, E) -> T + Sync,
    ) -> Result<Vec<T>> {
        let one = |(list, extra)| {
            let table = Table::new(list, &self.models, self.description.options.text)?;
            job.advance(1).map(|()| (table.strangers.clone(), work(list, table, extra)))
        };
        let (strangers, found): (Vec<_>, _) =
            lists.into_par_iter().map(one).collect::<Result<Vec<_>>>()?.into_iter().unzip();
        for model in (0..self.models.len())
            .filter(|&model| strangers.iter().map(|own| own[model]).sum::<isize>() > FEW)
        {
            job.warn(format!(
                "language model {} lacks most words of the lists; if they differ in case or spacing, train it with --lowercase or --tokenize",
                model + 1
            ));
        }
        Ok(found)
    }

    /// Applies `work` to each list that has a reference, with its features and errors.
    fn judged<T: Send>(
        &self,
        lists: &[List],
        references: &[Option<String>],
        job: &Job,
        work: impl Fn(Table, (usize, Vec<usize>)) -> T + Sync,
    ) -> Result<Vec<T>> {
        job.begin("scoring", lists.len());
        let known =
            lists.iter().zip(references).filter_map(|(list, own)| Some((list, own.as_ref()?))).collect();
        self.each(known, job, |list, table, reference| {
            table.errors(&list.id, reference, job).map(|errors| work(table, errors))
        })?
        .into_iter()
        .collect()
    }

    /// Tunes on those of the reader's lists that have a reference, and tells how each then fares.
    pub fn train(
        models: Vec<Arc<dyn Scorer>>,
        reader: &ListReader,
        references: &[Option<String>],
        options: RescorerOptions,
        job: &Job,
    ) -> Result<(Self, Vec<Outcome>)> {
        let features = features::names(&reader.names(), models.len());
        let parameters = models.iter().map(|model| model.parameters()).sum::<u64>() + features.len() as u64;
        let mut lists = Lists::new(features.len(), 1);
        let description = Description {
            options,
            scores: reader.names(),
            models: models.len(),
            features,
            weights: Vec::new(),
            parameters,
        };
        let mut rescorer = Self { models, description };
        let judged = rescorer.judged(&reader.lists, references, job, |table, errors| (table, errors))?;
        let mut telling = false;
        let usual = features::usual(&judged.iter().map(|own| &own.0).collect::<Vec<_>>());
        for ((table, (_, errors)), usual) in judged.iter().zip(usual) {
            let possible = (0..errors.len()).filter(|&at| usual[at]);
            let own: Vec<f32> = possible.clone().map(|at| errors[at] as f32).collect();
            lists.push(&possible.flat_map(|at| &table.rows[at]).copied().collect::<Vec<_>>(), &own);
            telling |= own.iter().any(|errors| errors.total_cmp(&own[0]).is_ne());
        }
        if !telling {
            return Err(Error::Input(
                "there is nothing to tune on: in no list do the hypotheses differ in their errors".into(),
            ));
        }
        let weights = lists.tune(&|sums: &[f64]| sums[0], options.tune, None, options.seed, job)?;
        let outcomes = judged.iter().map(|(table, errors)| outcome(table, errors, &weights)).collect();
        rescorer.description.weights = weights;
        Ok((rescorer, outcomes))
    }

    /// The language models.
    pub fn models(&self) -> &[Arc<dyn Scorer>] {
        &self.models
    }

    /// A reader for lists with the scores that it was tuned on.
    pub fn reader(&self) -> ListReader {
        ListReader::new(Some(self.description.scores.clone()))
    }

    /// For each list, up to `count` hypotheses with their scores, the best first.
    pub fn rank<'a>(&self, lists: &'a [List], count: usize, job: &Job) -> Result<Vec<Vec<(&'a str, f64)>>> {
        self.each(lists.iter().map(|list| (list, ())).collect(), job, |list, table, ()| {
            let ranking = table.ranking(&self.description.weights);
            ranking.into_iter().take(count).map(|(at, score)| (list.words(at), score)).collect()
        })
    }

    /// How each list that has a reference fares.
    pub fn evaluate(&self, lists: &[List], references: &[Option<String>], job: &Job) -> Result<Vec<Outcome>> {
        self.judged(lists, references, job, |table, errors| {
            outcome(&table, &errors, &self.description.weights)
        })
    }

    /// Uses the arrays of `file` in place.
    pub fn read(file: &ModelFile) -> Result<Self> {
        let description: Description = file.description_of(Self::KIND)?;
        let models =
            (1..=description.models).map(|number| read_scorer(&file.part(&format!("model{number}"))?));
        let models: Vec<_> = models.collect::<Result<_>>()?;
        if [description.weights.len(), description.features.len()]
            != [features::names(&description.scores, models.len()).len(); 2]
        {
            return Err(Error::damaged("its sizes disagree"));
        }
        Ok(Self { models, description })
    }
}

impl Stored for Rescorer {
    fn contents(&self) -> Contents<'_> {
        let mut contents = Contents::new(Self::KIND, &self.description);
        (1..)
            .zip(&self.models)
            .for_each(|(number, model)| contents.add_part(&format!("model{number}"), model.contents()));
        contents
    }
}
