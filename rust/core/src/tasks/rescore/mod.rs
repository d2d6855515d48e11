//! Rescoring a recogniser's N-best lists.
//!
//! A hypothesis scores a weighted sum of its `features`, among them the recogniser's scores and those of any
//! language models. The weights are tuned for the fewest word errors on lists that have references.

mod features;
mod read;
mod sentence_features;

use std::sync::Arc;

use crate::base::runtime::parallel::prelude::*;
use serde::{Deserialize, Serialize};

pub use read::{ListReader, NbestList};

use crate::base::error::{option, within};
use crate::base::runtime::Job;
use crate::base::store::{Contents, ModelFile, Stored};
use crate::learn::language_model::Scorer;
use crate::learn::optim::{NbestLists, Tuning};
use crate::tasks::lm::read_scorer;
use crate::text::TextOptions;
use crate::{Error, Result};
use features::{FeatureTable, WordErrors, feature_names, fit_for_tuning};
use sentence_features::SentenceFeature;

/// A language model gets a warning if the lists have over this many more unknown words than known ones. A
/// smaller surplus may be chance.
const MAX_UNKNOWN_SURPLUS: isize = 20;
const MAX_SENTENCE_FEATURES: usize = 200;

/// The options of [`Rescorer::train`].
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[serde(default)]
pub struct RescorerOptions {
    /// How the weights are found.
    pub tune: Tuning,
    /// How many features of the whole-sentence models get a weight of their own.
    pub sentence_features: usize,
    /// Decides where Powell's method starts.
    pub seed: u64,
    /// How hypotheses and references become the tokens that are counted. Each language model splits them its
    /// own way.
    #[serde(flatten)]
    pub text: TextOptions,
}

impl Default for RescorerOptions {
    fn default() -> Self {
        Self { tune: Tuning::Powell, sentence_features: 0, seed: 0, text: TextOptions::default() }
    }
}

/// The JSON description in the model file.
#[derive(Serialize, Deserialize)]
struct Description {
    options: RescorerOptions,
    /// The names of the recogniser's scores, each empty if it has none.
    scores: Vec<String>,
    /// The number of language models.
    models: usize,
    #[serde(default)]
    sentence_features: Vec<SentenceFeature>,
    /// The name of each feature.
    features: Vec<String>,
    weights: Vec<f64>,
    /// The number of weights plus the parameters of the language models.
    parameters: u64,
}

/// How one N-best list fares before and after rescoring. Its *oracle* is a hypothesis with the fewest errors.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Outcome {
    /// The tokens of the reference.
    pub reference_words: usize,
    /// The errors of the recogniser's first hypothesis.
    pub first_pass_errors: usize,
    /// The errors of the hypothesis that the rescorer chooses.
    pub rescored_errors: usize,
    /// The errors of the oracle.
    pub oracle_errors: usize,
    /// The oracle's rank, from 1, in the recogniser's order.
    pub first_pass_oracle_rank: usize,
    /// The oracle's rank, from 1, in the rescorer's order.
    pub rescored_oracle_rank: usize,
}

impl Outcome {
    fn new(table: &FeatureTable, word_errors: &WordErrors, weights: &[f64]) -> Self {
        let errors = &word_errors.by_hypothesis;
        let oracle_errors = errors.iter().copied().min().unwrap_or(0);
        let ranking = table.ranking(weights);
        Self {
            reference_words: word_errors.reference_words,
            first_pass_errors: errors[0],
            rescored_errors: errors[ranking[0].index],
            oracle_errors,
            first_pass_oracle_rank: 1 + errors.iter().take_while(|&&count| count > oracle_errors).count(),
            rescored_oracle_rank: 1 + ranking
                .iter()
                .take_while(|scored| errors[scored.index] > oracle_errors)
                .count(),
        }
    }
}

/// Chooses among the hypotheses of N-best lists.
///
/// ```
/// use corpuscle_core::base::runtime::Job;
/// use corpuscle_core::tasks::rescore::{ListReader, Rescorer, RescorerOptions};
/// use corpuscle_core::text::Block;
///
/// let job = Job::default();
/// let mut reader = ListReader::default();
/// reader.read(&Block::new("u1\t1\t-9.0\tadd the the salt\nu1\t2\t-9.2\tadd the salt\n"), &job)?;
/// reader.finish(&job);
///
/// let references = [Some("add the salt".to_owned())];
/// let options = RescorerOptions::default();
/// let (rescorer, outcomes) = Rescorer::train(Vec::new(), &reader, &references, options, &job)?;
/// assert_eq!((outcomes[0].first_pass_errors, outcomes[0].rescored_errors), (1, 0));
/// let (best, _score) = rescorer.rank(&reader.lists, 1, &job)?[0][0];
/// assert_eq!(best, "add the salt");
/// # Ok::<(), corpuscle_core::Error>(())
/// ```
pub struct Rescorer {
    models: Vec<Arc<dyn Scorer>>,
    description: Description,
}

impl Rescorer {
    /// The `kind` of its model files.
    pub const KIND: &str = "rescorer";

    /// Applies `work` on all cores to each list, its features, and the `extra` that comes with the list.
    fn map_lists<'a, E: Send, T: Send>(
        &self,
        lists: Vec<(&'a NbestList, E)>,
        job: &Job,
        work: impl Fn(&'a NbestList, FeatureTable, E) -> T + Sync,
    ) -> Result<Vec<T>> {
        let map_list = |(list, extra)| {
            let table = FeatureTable::new(
                list,
                &self.models,
                &self.description.sentence_features,
                self.description.options.text,
            )?;
            job.advance(1).map(|()| (table.unknown_surplus.clone(), work(list, table, extra)))
        };
        let (surpluses, outputs): (Vec<_>, _) =
            lists.into_par_iter().map(map_list).collect::<Result<Vec<_>>>()?.into_iter().unzip();
        for model in 0..self.models.len() {
            if surpluses.iter().map(|by_model| by_model[model]).sum::<isize>() > MAX_UNKNOWN_SURPLUS {
                job.warn(format!(
                    "language model {} lacks most words of the lists; if they differ in case or spacing, \
                     train it with {} or {}",
                    model + 1,
                    option("lowercase"),
                    option("tokenize")
                ));
            }
        }
        Ok(outputs)
    }

    /// Applies `work` to the features and the word errors of each list that has a reference.
    fn map_lists_with_errors<T: Send>(
        &self,
        lists: &[NbestList],
        references: &[Option<String>],
        job: &Job,
        work: impl Fn(FeatureTable, WordErrors) -> T + Sync,
    ) -> Result<Vec<T>> {
        job.begin("scoring", lists.len());
        let with_references = lists
            .iter()
            .zip(references)
            .filter_map(|(list, reference)| Some((list, reference.as_ref()?)))
            .collect();
        let outputs = self.map_lists(with_references, job, |list, table, reference| {
            table.word_errors(&list.id, reference, job).map(|errors| work(table, errors))
        })?;
        outputs.into_iter().collect()
    }

    /// Tunes the weights on those of the reader's lists that have a reference, and tells how each of them
    /// then fares. `references` has an entry for each list.
    pub fn train(
        models: Vec<Arc<dyn Scorer>>,
        reader: &ListReader,
        references: &[Option<String>],
        options: RescorerOptions,
        job: &Job,
    ) -> Result<(Self, Vec<Outcome>)> {
        within("sentence_features", options.sentence_features, 0, MAX_SENTENCE_FEATURES)?;
        if let Some(name) = &reader.sparse_feature {
            job.warn(format!("sparse features, such as {name}, count only through the total score"));
        }
        let sentence_features =
            sentence_features::choose(&models, &reader.lists, options.sentence_features, job)?;
        let features = feature_names(&reader.score_names(), models.len(), &sentence_features);
        let parameters = models.iter().map(|model| model.parameters()).sum::<u64>() + features.len() as u64;
        // The only statistic of a hypothesis is its number of errors.
        let mut tuning_set = NbestLists::new(features.len(), 1);
        let description = Description {
            options,
            scores: reader.score_names(),
            models: models.len(),
            sentence_features,
            features,
            weights: Vec::new(),
            parameters,
        };
        let mut rescorer = Self { models, description };
        let lists = rescorer
            .map_lists_with_errors(&reader.lists, references, job, |table, errors| (table, errors))?;
        let tables: Vec<_> = lists.iter().map(|(table, _)| table).collect();
        let mut errors_differ = false;
        for ((table, word_errors), is_fit) in lists.iter().zip(fit_for_tuning(&tables)) {
            let hypotheses = (0..is_fit.len()).filter(|&index| is_fit[index]);
            let errors: Vec<f32> =
                hypotheses.clone().map(|index| word_errors.by_hypothesis[index] as f32).collect();
            let features: Vec<f64> = hypotheses.flat_map(|index| &table.rows[index]).copied().collect();
            tuning_set.push(&features, &errors);
            errors_differ |= errors.iter().any(|&count| count != errors[0]);
        }
        if !errors_differ {
            return Err(Error::Input(
                "there is nothing to tune on: in no list do the hypotheses differ in their errors".into(),
            ));
        }
        let total_errors = |statistics: &[f64]| statistics[0];
        let weights = tuning_set.tune(&total_errors, options.tune, None, options.seed, job)?;
        let outcomes = lists.iter().map(|(table, errors)| Outcome::new(table, errors, &weights)).collect();
        rescorer.description.weights = weights;
        Ok((rescorer, outcomes))
    }

    /// The language models.
    pub fn models(&self) -> &[Arc<dyn Scorer>] {
        &self.models
    }

    /// A reader that takes only lists with the scores that this rescorer was tuned on.
    pub fn reader(&self) -> ListReader {
        ListReader::for_scores(self.description.scores.clone())
    }

    /// For each list, the words and the score of up to `count` hypotheses, the best first.
    pub fn rank<'a>(
        &self,
        lists: &'a [NbestList],
        count: usize,
        job: &Job,
    ) -> Result<Vec<Vec<(&'a str, f64)>>> {
        self.map_lists(lists.iter().map(|list| (list, ())).collect(), job, |list, table, ()| {
            let ranking = table.ranking(&self.description.weights);
            ranking.into_iter().take(count).map(|scored| (list.words(scored.index), scored.score)).collect()
        })
    }

    /// How each list that has a reference fares.
    pub fn evaluate(
        &self,
        lists: &[NbestList],
        references: &[Option<String>],
        job: &Job,
    ) -> Result<Vec<Outcome>> {
        self.map_lists_with_errors(lists, references, job, |table, errors| {
            Outcome::new(&table, &errors, &self.description.weights)
        })
    }

    /// Uses the arrays of `file` in place.
    pub fn read(file: &ModelFile) -> Result<Self> {
        let description: Description = file.description_of(Self::KIND)?;
        let models =
            (1..=description.models).map(|number| read_scorer(&file.part(&format!("model{number}"))?));
        let models: Vec<_> = models.collect::<Result<_>>()?;
        let feature_count =
            feature_names(&description.scores, models.len(), &description.sentence_features).len();
        if description.weights.len() != feature_count || description.features.len() != feature_count {
            return Err(Error::damaged("its sizes disagree"));
        }
        Ok(Self { models, description })
    }
}

impl Stored for Rescorer {
    fn contents(&self) -> Contents<'_> {
        let mut contents = Contents::new(Self::KIND, &self.description);
        for (number, model) in (1..).zip(&self.models) {
            contents.add_part(&format!("model{number}"), model.contents());
        }
        contents
    }
}
