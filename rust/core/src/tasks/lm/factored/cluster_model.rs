//! The asymmetric cluster model (Gao, Goodman, Cao and Li 2002).
//!
//! `p(w|h) = p(P|h) p(w|h, P)`, where `P` is the word's predictive cluster, and each factor is a
//! back-off model that sees the history through conditional clusters of its own. Beyond the paper,
//! a factor may see each word at two levels: it then backs off from the word to its cluster before
//! it forgets the word.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::classes::{ContextStep, FactorKind, Outcomes, Partition};
use super::count::FactorCounts;
use super::factor::Factor;
use super::search::{Search, Settings};
use super::smooth::AdjustedCounts;
use super::texts::{Text, Texts};
use super::{FACTOR_KINDS, Factored, Trained, TrainedFactor};
use crate::base::error::{option, option_set};
use crate::base::runtime::Job;
use crate::learn::cluster::{Metric, Tree};
use crate::learn::language_model::check_order;
use crate::tasks::lm::layers::Limit;
use crate::{Error, Result};

/// The levels of the cluster tree at which a factor sees each earlier word, from coarse to fine. `None` is the
/// word itself. With an empty list, the factor ignores the history.
pub type Levels = Vec<Option<u8>>;

const MAX_LEVEL: u8 = 16;

/// The whole model or one of its special cases.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Form {
    /// Every level is free.
    Asymmetric,
    /// The contexts are words.
    Predictive,
    /// No cluster is predicted.
    Conditional,
    /// One symmetric clustering, and the word depends on its cluster alone (Brown et al. 1992).
    Ibm,
}

/// The options of [`Factored::train_class`]. A level that is not given is searched for.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(default)]
pub struct ClassOptions {
    /// The length of the longest n-grams.
    pub order: usize,
    /// Which levels are free.
    pub form: Form,
    /// The most probabilities and back-offs to store.
    pub max_params: Option<usize>,
    /// There are up to two to the power of this many predicted clusters.
    pub predicted_level: Option<u8>,
    /// The levels at which the cluster's factor sees the history.
    pub class_levels: Option<Levels>,
    /// The levels at which the word's factor sees the history.
    pub word_levels: Option<Levels>,
    /// Decides the clusters and what is held out.
    pub seed: u64,
}

impl Default for ClassOptions {
    fn default() -> Self {
        Self {
            order: 3,
            form: Form::Asymmetric,
            max_params: None,
            predicted_level: None,
            class_levels: None,
            word_levels: None,
            seed: 0,
        }
    }
}

impl ClassOptions {
    /// Fails if the options contradict each other.
    pub fn validate(&self) -> Result<()> {
        let lists = || [&self.class_levels, &self.word_levels].into_iter().flatten();
        let ascends =
            |levels: &Levels| levels.iter().map(|level| level.unwrap_or(u8::MAX)).is_sorted_by(|a, b| a < b);
        let message = match self.form {
            Form::Predictive | Form::Ibm if lists().next().is_some() => {
                "the predictive and ibm forms fix the levels of the contexts; leave those out".into()
            }
            Form::Conditional if self.predicted_level.is_some() || self.class_levels.is_some() => {
                format!(
                    "{} predicts no cluster; give only {}",
                    option_set("form", "conditional"),
                    option("word_levels")
                )
            }
            _ if lists()
                .flatten()
                .chain([&self.predicted_level])
                .flatten()
                .any(|level| !(1..=MAX_LEVEL).contains(level)) =>
            {
                format!("a level must be from 1 to {MAX_LEVEL}")
            }
            _ if !lists().all(ascends) => "levels must go from coarse to fine, as in 6,all".into(),
            _ => return check_order(self.order),
        };
        Err(Error::Option(message))
    }
}

/// The partitions of a text's words at some levels.
pub struct Clusterings {
    order: usize,
    predicted: BTreeMap<u8, Partition>,
    contexts: BTreeMap<u8, Partition>,
}

impl Clusterings {
    /// Level 0 of `predicted` is one class, which holds `</s>` too.
    pub fn new(
        text: &Text,
        options: &ClassOptions,
        predicted: &[u8],
        contexts: &[u8],
        job: &Job,
    ) -> Result<Self> {
        let cut = |metric: Metric, levels: &[u8]| {
            let mut tree = Tree::new(&text.bigrams, metric, options.seed);
            let mut partitions = BTreeMap::new();
            partitions.insert(0, Partition::whole(text.bigrams.counts.len()));
            for level in 1..=levels.iter().copied().max().unwrap_or(0) {
                tree.grow(1 << level, job)?;
                // A tree that has stopped growing gives one partition for all deeper levels.
                partitions.insert(level, Partition::new(&tree));
            }
            Ok::<_, Error>(partitions)
        };
        job.begin(
            "clustering",
            [predicted, contexts].iter().map(|levels| 1 << levels.iter().max().unwrap_or(&0)).sum(),
        );
        let (predicted, contexts) = if options.form == Form::Ibm {
            cut(Metric::Symmetric, predicted).map(|both| (both.clone(), both))?
        } else {
            (cut(Metric::Predictive, predicted)?, cut(Metric::Conditional, contexts)?)
        };
        Ok(Self { order: options.order, predicted, contexts })
    }

    pub fn outcomes(&self, level: u8) -> Outcomes {
        Outcomes::new(&self.predicted[&level])
    }

    pub fn steps(&self, levels: &Levels) -> Vec<ContextStep> {
        let views: Vec<_> =
            levels.iter().map(|level| level.map(|level| self.contexts[&level].clone())).collect();
        ContextStep::chain(self.order, &views)
    }
}

impl Factored {
    /// Searches for the best levels within the size allowed, and trains the model.
    pub fn train_class(texts: &Texts, options: &ClassOptions, job: &Job) -> Result<Self> {
        options.validate()?;
        let split = texts.tuning_split(usize::MAX, options.seed, job)?;
        let search = Search::new(&split, options, job)?;
        let Settings { level, factors, class_share, .. } = search.best(job)?;
        let clusterings = if split.subset.is_none() {
            search.clusterings
        } else {
            let contexts: Vec<u8> =
                factors.iter().flat_map(|factor| factor.levels.iter().flatten().copied()).collect();
            Clusterings::new(&texts.whole, options, &[level], &contexts, job)?
        };

        job.begin("estimating", 2);
        let outcomes = clusterings.outcomes(level);
        let words = texts.lexicon.vocabulary.size();
        let mut budget = options
            .max_params
            .map(|max_params| max_params.saturating_sub(outcomes.classes() + outcomes.members.len()));
        let mut build = |index: usize| {
            let steps = clusterings.steps(&factors[index].levels);
            let adjusted = AdjustedCounts::new(FactorCounts::new(
                &texts.whole.ids,
                &outcomes,
                FACTOR_KINDS[index],
                &steps,
                job,
            )?);
            let (mut layers, visits) = adjusted.smooth(&factors[index].discounts, job)?;
            if let Some(budget) = &mut budget {
                let first = layers.layers[0].entries();
                let share = if FACTOR_KINDS[index] == FactorKind::Class { class_share } else { 1.0 };
                let max_params = first + (*budget as f64 * share) as usize;
                if layers.parameters() > max_params {
                    layers.compute_marginals(visits, job)?;
                    layers = layers.pruned(Limit::Parameters(max_params), job)?;
                }
                *budget -= layers.parameters() - first;
            }
            let parameters = layers.parameters();
            let weights = layers.weights(job)?;
            job.advance(1)?;
            Ok::<_, Error>(TrainedFactor {
                factor: Factor::nested(layers, weights, &steps, words, job)?,
                parameters,
            })
        };
        let trained = [build(0)?, build(1)?];
        let chosen = serde_json::json!({
            "classes": outcomes.classes(),
            "predicted_level": level,
            "class_levels": factors[0].levels,
            "word_levels": factors[1].levels,
        });
        Ok(Self::new(
            Self::CLASS,
            texts,
            options.order,
            options,
            Trained { outcomes, factors: trained, chosen },
        ))
    }

    /// The best development perplexity that the search finds at a range of sizes, as pairs of
    /// parameters and perplexity. Words that are not in the training text are left out.
    pub fn class_curve(texts: &Texts, options: &ClassOptions, job: &Job) -> Result<Vec<(usize, f64)>> {
        options.validate()?;
        Search::new(&texts.tuning_split(usize::MAX, options.seed, job)?, options, job)?.envelope(job)
    }
}
