//! The asymmetric cluster model (Gao, Goodman, Cao and Li 2002).
//!
//! `p(w|h) = p(P|h) p(w|h, P)`, where `P` is the word's predictive cluster, and each factor is a
//! back-off model that sees the history through conditional clusters of its own. Beyond the paper,
//! a factor may see each word at two levels: it then backs off from the word to its cluster before
//! it forgets the word.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::classes::{Outcomes, Part, Partition, Step};
use super::count::Counted;
use super::factor::Factor;
use super::search::{Choice, Search};
use super::smooth::Adjusted;
use super::texts::{Text, Texts};
use super::{Factored, PARTS, Trained, check_order};
use crate::base::runtime::Job;
use crate::learn::cluster::{Metric, Tree};
use crate::tasks::lm::layers::Limit;
use crate::{Error, Result};

/// Levels of the tree, coarse to fine, where `None` is the word itself. An empty list sees nothing.
pub type Levels = Vec<Option<u8>>;

const DEEPEST: u8 = 16;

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
    /// How the cluster's factor sees the history.
    pub class_levels: Option<Levels>,
    /// How the word's factor sees it.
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
                "the predictive and ibm forms fix the levels of the contexts; leave those out"
            }
            Form::Conditional if self.predicted_level.is_some() || self.class_levels.is_some() => {
                "the conditional form predicts no cluster; give only the word levels"
            }
            _ if lists()
                .flatten()
                .chain([&self.predicted_level])
                .flatten()
                .any(|level| !(1..=DEEPEST).contains(level)) =>
            {
                "a level must be from 1 to 16"
            }
            _ if !lists().all(ascends) => "levels must go from coarse to fine, as in 6,all",
            _ => return check_order(self.order),
        };
        Err(Error::Option(message.into()))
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
            let (mut tree, mut found) = (Tree::new(&text.bigrams, metric, options.seed), BTreeMap::new());
            found.insert(0, Partition::whole(text.bigrams.counts.len()));
            for level in 1..=levels.iter().copied().max().unwrap_or(0) {
                tree.grow(1 << level, job)?;
                // A tree that has stopped growing gives one partition for all deeper levels.
                found.insert(level, Partition::new(&tree));
            }
            Ok::<_, Error>(found)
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

    pub fn steps(&self, levels: &Levels) -> Vec<Step> {
        let views: Vec<_> =
            levels.iter().map(|level| level.map(|level| self.contexts[&level].clone())).collect();
        Step::chain(self.order, &views)
    }
}

impl Factored {
    /// Searches for the best levels within the size allowed, and trains the model.
    pub fn train_class(texts: &Texts, options: &ClassOptions, job: &Job) -> Result<Self> {
        options.validate()?;
        let trial = texts.trial(usize::MAX, options.seed, job)?;
        let search = Search::new(&trial, options, job)?;
        let Choice { level, factors, class_share } = search.best(job)?;
        let clusterings = if trial.part.is_none() {
            search.clusterings
        } else {
            let contexts: Vec<u8> =
                factors.iter().flat_map(|factor| factor.levels.iter().flatten().copied()).collect();
            Clusterings::new(&texts.whole, options, &[level], &contexts, job)?
        };

        job.begin("estimating", 2);
        let (outcomes, words) = (clusterings.outcomes(level), texts.lexicon.vocabulary.size());
        let mut left =
            options.max_params.map(|most| most.saturating_sub(outcomes.classes() + outcomes.members.len()));
        let mut build = |at: usize| {
            let steps = clusterings.steps(&factors[at].levels);
            let adjusted = Adjusted::new(Counted::new(&texts.whole.ids, &outcomes, PARTS[at], &steps, job)?);
            let (mut layers, visits) = adjusted.smooth(&factors[at].discounts, job)?;
            if let Some(left) = &mut left {
                let (first, share) =
                    (layers.layers[0].entries(), if PARTS[at] == Part::Class { class_share } else { 1.0 });
                let most = first + (*left as f64 * share) as usize;
                if layers.parameters() > most {
                    layers.weigh(visits, job)?;
                    layers = layers.pruned(Limit::Parameters(most), job)?;
                }
                *left -= layers.parameters() - first;
            }
            let (parameters, weights) = (layers.parameters(), layers.weights(job)?);
            job.advance(1)?;
            Ok::<_, Error>((Factor::nested(layers, weights, &steps, words, job)?, parameters))
        };
        let both = [build(0)?, build(1)?];
        let chosen = serde_json::json!({
            "classes": outcomes.classes(),
            "predicted_level": level,
            "class_levels": factors[0].levels,
            "word_levels": factors[1].levels,
        });
        Ok(Self::new(Self::CLASS, texts, options.order, options, Trained { outcomes, factors: both, chosen }))
    }

    /// The best development perplexity that the search finds at a range of sizes, as pairs of
    /// parameters and perplexity. Words that are not in the training text are left out.
    pub fn class_curve(texts: &Texts, options: &ClassOptions, job: &Job) -> Result<Vec<(usize, f64)>> {
        options.validate()?;
        Search::new(&texts.trial(usize::MAX, options.seed, job)?, options, job)?.envelope(job)
    }
}
