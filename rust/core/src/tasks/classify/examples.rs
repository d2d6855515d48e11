//! Training a checker of confusable words: the examples of each set, and a classifier of them.

use crate::base::runtime::parallel::prelude::*;
use serde_json::Value;

use super::confusables::Confusables;
use super::contexts::{MemberFinder, Occurrence, add_clusters};
use super::{Classifier, ClassifierOptions, Input, Metadata};
use crate::base::runtime::Job;
use crate::learn::cluster::{ClusterOptions, Clusters};
use crate::learn::maxent::Truth;
use crate::text::features::Features;
use crate::text::{Block, Collector, Lines, TextOptions, WordOptions};
use crate::{Error, Result};

/// The training examples of one set of words.
#[derive(Clone, Default)]
pub struct Examples {
    /// The words around each occurrence of a member.
    pub contexts: Vec<String>,
    /// Which member each occurrence was.
    pub members: Vec<u32>,
}

/// Takes text block by block, and then gives the checker.
///
/// ```
/// use corpuscle_core::base::runtime::Job;
/// use corpuscle_core::tasks::classify::{ClassifierOptions, ConfusablesTrainer};
/// use corpuscle_core::text::Block;
///
/// let job = Job::default();
/// let mut trainer = ConfusablesTrainer::new(vec![vec!["than".into(), "then".into()]], 0)?;
/// let text = "she is taller than me\nit is bigger than that\nand then we left\nand then it rained\n";
/// trainer.read(&Block::new(&text.repeat(5)), &job)?;
/// let checker = trainer.finish(&ClassifierOptions::default(), &job)?;
/// let (corrected, _) = checker.correct(&["She is taller then me"], 0.5, &job)?;
/// assert_eq!(corrected, ["She is taller than me"]);
/// # Ok::<(), corpuscle_core::Error>(())
/// ```
pub struct ConfusablesTrainer {
    finder: MemberFinder,
    examples: Vec<Examples>,
    /// The text to cluster, and into how many classes.
    text: Option<(Collector, usize)>,
}

impl ConfusablesTrainer {
    /// The default number of word clusters.
    pub const CLASSES: usize = 256;

    /// A trainer for these sets of words, with features on `classes` word clusters, or on none if that is 0.
    pub fn new(sets: Vec<Vec<String>>, classes: usize) -> Result<Self> {
        // Words that occur once share a class, which unknown words then get.
        let text = Collector::new(WordOptions { min_count: 2, ..TextOptions::default().into() }, None)?;
        Ok(Self {
            examples: vec![Examples::default(); sets.len()],
            finder: MemberFinder::new(sets)?,
            text: (classes > 0).then_some((text, classes)),
        })
    }

    /// Collects the occurrences in `block`.
    pub fn read(&mut self, block: &Block, job: &Job) -> Result<()> {
        let collect = |lines: Lines| {
            let mut occurrences = Vec::new();
            let mut text = String::new();
            let mut keep = |occurrence: Occurrence| {
                occurrences.push((occurrence.set, occurrence.member as u32, occurrence.context.to_owned()));
                Ok(())
            };
            for line in block.sentences(lines) {
                text.extend([&self.finder.each(line, &mut keep)?, "\n"]);
            }
            job.check().map(|()| (occurrences, text))
        };
        let (occurrences, texts): (Vec<_>, Vec<_>) = block
            .lines()
            .pieces()
            .into_par_iter()
            .map(collect)
            .collect::<Result<Vec<_>>>()?
            .into_iter()
            .unzip();
        for (set, member, context) in occurrences.into_iter().flatten() {
            self.examples[set].contexts.push(context);
            self.examples[set].members.push(member);
        }
        self.text.as_mut().map_or(Ok(()), |(text, _)| text.read(&Block::new(&texts.concat()), job))
    }

    /// The examples of each set so far.
    pub fn examples(&self) -> &[Examples] {
        &self.examples
    }

    /// Trains the sets in parallel. A set with fewer than two members in the text gets no classifier.
    pub fn finish(mut self, options: &ClassifierOptions, job: &Job) -> Result<Confusables> {
        let text =
            self.text.filter(|_| self.examples.iter().any(|Examples { contexts, .. }| !contexts.is_empty()));
        let cluster = |(text, classes)| {
            Clusters::train(
                text,
                ClusterOptions { classes, rounds: Some(0), ..ClusterOptions::default() },
                job,
            )
        };
        // A small text has fewer classes, which needs no warning here.
        let clusters = job.quietly(|| text.map(cluster).transpose())?;
        if let Some(clusters) = &clusters {
            self.examples.iter_mut().for_each(|Examples { contexts, .. }| {
                contexts.par_iter_mut().for_each(|context| add_clusters(context, clusters));
            });
        }
        let options = ClassifierOptions { features: Features::Context, ..options.clone() };
        let train = |(Examples { contexts, members }, set): (&Examples, &Vec<String>)| {
            let counts: Vec<usize> = (0..set.len() as u32)
                .map(|member| members.iter().filter(|&&seen| seen == member).count())
                .collect();
            if counts.iter().filter(|&&count| count > 0).count() < 2 {
                return Ok(None);
            }
            let texts: Vec<&str> = contexts.iter().map(String::as_str).collect();
            let metadata = Metadata {
                labels: set.iter().map(|word| Value::from(&**word)).collect(),
                notes: serde_json::json!({"counts": counts}),
            };
            let weights = vec![1.0; texts.len()];
            let trained = Classifier::train(
                Input::Texts(&texts),
                Some(Truth::Label(members.clone())),
                &weights,
                metadata,
                &options,
                job,
            )?;
            Ok(Some(trained.classifier))
        };
        let sets = self.examples.par_iter().zip(&self.finder.sets).with_max_len(1);
        let classifiers: Vec<Option<Classifier>> = sets.map(train).collect::<Result<_>>()?;
        let unchecked =
            self.finder.sets.iter().zip(&classifiers).filter(|(_, classifier)| classifier.is_none());
        let unchecked: Vec<String> = unchecked.map(|(set, _)| set.join("/")).collect();
        if unchecked.len() == classifiers.len() {
            return Err(Error::Input(
                "the text has no two words of any set; give more text, or other sets".into(),
            ));
        } else if !unchecked.is_empty() {
            job.warn(format!(
                "the text has fewer than two words of {}; these will not be checked",
                unchecked.join(", ")
            ));
        }
        Ok(Confusables { finder: self.finder, classifiers, clusters })
    }
}
