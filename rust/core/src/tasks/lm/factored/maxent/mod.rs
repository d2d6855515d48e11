//! The class-factored maximum-entropy model (Goodman 2001; Chen 2009).
//!
//! Each factor has a feature for every n-gram that occurs. The class factor also sees the classes
//! of the history, and each earlier word alone. The word factor sees the last word's class.

mod fit;
mod nested;
mod rows;

use serde::{Deserialize, Serialize};

use super::classes::{Outcomes, Part, Partition, Step};
use super::factor::Factor;
use super::texts::{Text, Texts, Trial};
use super::{Factored, NAMES, PARTS, Trained, check_order};
use crate::base::runtime::Job;
use crate::learn::cluster::{Metric, Tree};
use crate::learn::maxent::{MaxentOptions, Prior};
use crate::{Error, Result};
use fit::{Features, Fit};

/// Strengths are tuned on at most about this many tokens; they vary little with the size of a text.
const TUNING_TOKENS: usize = 1_500_000;

/// The options of [`Factored::train_maxent`].
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(default)]
pub struct MaxentLmOptions {
    /// The length of the longest n-grams.
    pub order: usize,
    /// The prior on the weights.
    pub prior: Prior,
    /// Its strength. By default, each kind of feature gets the one that suits the development text.
    pub strength: Option<f64>,
    /// Whether features look at the classes of the history.
    pub class_features: bool,
    /// Whether features look at single words before the last.
    pub skip_features: bool,
    /// The number of word classes; by default, a little over the square root of the words.
    pub classes: Option<usize>,
    /// Decides the classes and what is held out.
    pub seed: u64,
}

impl Default for MaxentLmOptions {
    fn default() -> Self {
        Self {
            order: 3,
            prior: Prior::Gaussian,
            strength: None,
            class_features: true,
            skip_features: true,
            classes: None,
            seed: 0,
        }
    }
}

impl MaxentLmOptions {
    /// Fails if the options contradict each other.
    pub fn validate(&self) -> Result<()> {
        if self.prior == Prior::None {
            return Err(Error::Option(
                "a language model needs a prior, or new text would get no probability".into(),
            ));
        }
        if let Some(strength) = self.strength.filter(|&strength| strength <= 0.0) {
            return Err(Error::Option(format!("the strength must be above 0, not {strength}")));
        }
        MaxentOptions { prior: self.prior, strength: self.strength, ..MaxentOptions::default() }
            .validate()?;
        check_order(self.order)
    }
}

/// A text with its classes.
struct Problem<'a> {
    text: &'a Text,
    options: &'a MaxentLmOptions,
    partition: Partition,
    outcomes: Outcomes,
}

impl<'a> Problem<'a> {
    fn new(text: &'a Text, options: &'a MaxentLmOptions, job: &Job) -> Result<Self> {
        let mut tree = Tree::new(&text.bigrams, Metric::Symmetric, options.seed);
        // With the markers' class, the default fills whole vectors.
        let usual = (tree.capacity().isqrt() * 5 / 4).next_multiple_of(8).clamp(8, 256) - 1;
        let classes = options.classes.unwrap_or(usual).min(tree.capacity());
        job.begin("clustering", 2 * classes);
        tree.grow(classes, job)?;
        tree.refine(usize::from(classes <= 2048), job)?;
        let partition = Partition::new(&tree);
        Ok(Self { text, options, outcomes: Outcomes::new(&partition), partition })
    }

    fn features(&self, part: Part, job: &Job) -> Result<Box<dyn Features>> {
        let MaxentLmOptions { order, class_features, skip_features, .. } = *self.options;
        let (mut words, class) = (Step::chain(order, &[None]), Some(self.partition.clone()));
        if part == Part::Word {
            if class_features && order > 1 {
                words.insert(0, Step { back: 1, partition: class });
            }
            return Ok(Box::new(nested::Nested::new(&self.text.ids, &self.outcomes, words, job)?));
        }
        let mut chains = vec![words];
        chains.extend((class_features && order > 1).then(|| Step::chain(order, &[class])));
        chains.extend((2..order).filter(|_| skip_features).map(|back| vec![Step { back, partition: None }]));
        Ok(Box::new(rows::Rows::new(&self.text.ids, &self.outcomes, chains, job)?))
    }

    /// Trains one factor, from these strengths or the usual ones, and tunes them if there is a trial.
    fn fit(&self, part: Part, strengths: Option<Vec<f64>>, trial: Option<&Trial>, job: &Job) -> Result<Fit> {
        let mut fit = Fit::new(self.features(part, job)?, self.options, strengths);
        if let Some(trial) = trial {
            fit.tune(&trial.events(&self.outcomes, part), job)?;
        }
        Ok(fit)
    }
}

impl Factored {
    /// Clusters the words, tunes the prior's strengths unless they are given, and trains the model.
    pub fn train_maxent(texts: &Texts, options: &MaxentLmOptions, job: &Job) -> Result<Self> {
        options.validate()?;
        let tuned = options.strength.is_none() && options.prior.has_strength();
        let mut trial = tuned.then(|| texts.trial(TUNING_TOKENS, options.seed, job)).transpose()?;
        let mut strengths = [None, None];
        if let Some(trial) = trial.take_if(|trial| trial.part.is_some()) {
            let problem = Problem::new(trial.train(), options, job)?;
            for (strengths, part) in strengths.iter_mut().zip(PARTS) {
                *strengths = Some(problem.fit(part, None, Some(&trial), job)?.strengths);
            }
        }
        let problem = Problem::new(&texts.whole, options, job)?;
        if options.classes.is_some_and(|classes| classes >= problem.outcomes.classes()) {
            job.warn(
                "the text has fewer distinct words than classes, so each gets a class of its own".into(),
            );
        }
        let mut chosen = serde_json::json!({"classes": problem.outcomes.classes()});
        let mut build = |at: usize| -> Result<(Factor, usize)> {
            let mut fit = problem.fit(PARTS[at], strengths[at].take(), trial.as_ref(), job)?;
            fit.converge(job)?;
            if options.prior.has_strength() {
                chosen[format!("{}_strengths", NAMES[at])] = fit.strengths.clone().into();
            }
            fit.finish(texts.lexicon.vocabulary.size(), job)
        };
        let factors = [build(0)?, build(1)?];
        Ok(Self::new(
            Self::MAXENT,
            texts,
            options.order,
            options,
            Trained { outcomes: problem.outcomes, factors, chosen },
        ))
    }
}
