//! The class-factored maximum-entropy model (Goodman 2001; Chen 2009).
//!
//! Each factor has a feature for every n-gram that occurs. The class factor also sees the classes
//! of the history, and each earlier word alone. The word factor sees the last word's class.

mod class_features;
mod fit;
mod word_features;

use serde::{Deserialize, Serialize};

use super::classes::{ContextStep, FactorKind, Outcomes, Partition};
use super::texts::{Text, Texts, TuningSplit};
use super::{FACTOR_KINDS, FACTOR_NAMES, Factored, Trained, TrainedFactor};
use crate::base::error::option;
use crate::base::runtime::Job;
use crate::learn::cluster::{Metric, Tree};
use crate::learn::language_model::check_order;
use crate::learn::maxent::{MaxentOptions, Prior};
use crate::{Error, Result};
use fit::{FactorTrainer, Features};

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
    /// The prior's strength. By default, each feature template gets the one that suits the development text.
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
            return Err(Error::Option(format!(
                "a language model needs a {}, or new text would get no probability",
                option("prior")
            )));
        }
        if let Some(strength) = self.strength.filter(|&strength| strength <= 0.0) {
            return Err(Error::Option(format!("{} must be above 0, not {strength}", option("strength"))));
        }
        MaxentOptions { prior: self.prior, strength: self.strength, ..MaxentOptions::default() }
            .validate()?;
        check_order(self.order)
    }
}

/// A text with its classes.
struct ClusteredText<'a> {
    text: &'a Text,
    options: &'a MaxentLmOptions,
    partition: Partition,
    outcomes: Outcomes,
}

impl<'a> ClusteredText<'a> {
    fn new(text: &'a Text, options: &'a MaxentLmOptions, job: &Job) -> Result<Self> {
        let mut tree = Tree::new(&text.bigrams, Metric::Symmetric, options.seed);
        // With the markers' class, the default number is a multiple of the SIMD width.
        let default_classes = (tree.capacity().isqrt() * 5 / 4).next_multiple_of(8).clamp(8, 256) - 1;
        let classes = options.classes.unwrap_or(default_classes).min(tree.capacity());
        job.begin("clustering", 2 * classes);
        tree.grow(classes, job)?;
        tree.refine(usize::from(classes <= 2048), job)?;
        let partition = Partition::new(&tree);
        Ok(Self { text, options, outcomes: Outcomes::new(&partition), partition })
    }

    fn features(&self, kind: FactorKind, job: &Job) -> Result<Box<dyn Features>> {
        let MaxentLmOptions { order, class_features, skip_features, .. } = *self.options;
        let mut word_steps = ContextStep::chain(order, &[None]);
        let class = Some(self.partition.clone());
        if kind == FactorKind::Word {
            if class_features && order > 1 {
                word_steps.insert(0, ContextStep { back: 1, partition: class });
            }
            return Ok(Box::new(word_features::WordFeatures::new(
                &self.text.ids,
                &self.outcomes,
                word_steps,
                job,
            )?));
        }
        let mut trees = vec![word_steps];
        trees.extend((class_features && order > 1).then(|| ContextStep::chain(order, &[class])));
        trees.extend(
            (2..order).filter(|_| skip_features).map(|back| vec![ContextStep { back, partition: None }]),
        );
        Ok(Box::new(class_features::ClassFeatures::new(&self.text.ids, &self.outcomes, trees, job)?))
    }

    /// Sets up one factor with these strengths or the defaults, and tunes them if there is a `split`.
    fn trainer(
        &self,
        kind: FactorKind,
        strengths: Option<Vec<f64>>,
        split: Option<&TuningSplit>,
        job: &Job,
    ) -> Result<FactorTrainer> {
        let mut trainer = FactorTrainer::new(self.features(kind, job)?, self.options, strengths);
        if let Some(split) = split {
            trainer.tune(&split.dev_tokens(&self.outcomes, kind), job)?;
        }
        Ok(trainer)
    }
}

impl Factored {
    /// Clusters the words, tunes the prior's strengths unless they are given, and trains the model.
    pub fn train_maxent(texts: &Texts, options: &MaxentLmOptions, job: &Job) -> Result<Self> {
        options.validate()?;
        let needs_tuning = options.strength.is_none() && options.prior.has_strength();
        let mut split =
            needs_tuning.then(|| texts.tuning_split(TUNING_TOKENS, options.seed, job)).transpose()?;
        let mut strengths = [None, None];
        if let Some(split) = split.take_if(|split| split.subset.is_some()) {
            let clustered = ClusteredText::new(split.train(), options, job)?;
            for (strengths, kind) in strengths.iter_mut().zip(FACTOR_KINDS) {
                *strengths = Some(clustered.trainer(kind, None, Some(&split), job)?.strengths);
            }
        }
        let clustered = ClusteredText::new(&texts.whole, options, job)?;
        if options.classes.is_some_and(|classes| classes >= clustered.outcomes.classes()) {
            job.warn(format!(
                "the text has fewer distinct words than {}, so each gets a class of its own",
                option("classes")
            ));
        }
        let mut chosen = serde_json::json!({"classes": clustered.outcomes.classes()});
        let mut build = |index: usize| -> Result<TrainedFactor> {
            let mut trainer =
                clustered.trainer(FACTOR_KINDS[index], strengths[index].take(), split.as_ref(), job)?;
            trainer.converge(job)?;
            if options.prior.has_strength() {
                chosen[format!("{}_strengths", FACTOR_NAMES[index])] = trainer.strengths.clone().into();
            }
            trainer.finish(texts.lexicon.vocabulary.size(), job)
        };
        let factors = [build(0)?, build(1)?];
        Ok(Self::new(
            Self::MAXENT,
            texts,
            options.order,
            options,
            Trained { outcomes: clustered.outcomes, factors, chosen },
        ))
    }
}
