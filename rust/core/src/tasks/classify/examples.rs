//! Training a checker of confusable words: the examples of each set, and a classifier of them.

use rayon::prelude::*;
use serde_json::Value;

use super::confusables::Confusables;
use super::contexts::{Finder, Occurrence, add_clusters};
use super::{Classifier, ClassifierOptions, Input, Targets};
use crate::base::runtime::Job;
use crate::learn::cluster::{ClusterOptions, Clusters};
use crate::text::features::Features;
use crate::text::{Block, Collector, Lines, TextOptions, WordOptions};
use crate::{Error, Result};

/// Takes text block by block, and then gives the checker.
pub struct ConfusablesTrainer {
    finder: Finder,
    examples: Vec<(Vec<String>, Vec<u32>)>,
    /// The text to cluster, and into how many classes.
    text: Option<(Collector, usize)>,
}

impl ConfusablesTrainer {
    /// The usual number of word clusters.
    pub const CLASSES: usize = 256;

    /// For these sets of words, with features on so many word clusters, which may be none.
    pub fn new(sets: Vec<Vec<String>>, classes: usize) -> Result<Self> {
        // Words that occur once share a class, which unknown words then get.
        let text = Collector::new(WordOptions { min_count: 2, ..TextOptions::default().into() }, None)?;
        Ok(Self {
            examples: vec![Default::default(); sets.len()],
            finder: Finder::new(sets)?,
            text: (classes > 0).then_some((text, classes)),
        })
    }

    /// Collects the occurrences in `block`.
    pub fn read(&mut self, block: &Block, job: &Job) -> Result<()> {
        let collect = |lines: Lines| {
            let (mut found, mut text) = (Vec::new(), String::new());
            let mut keep = |at: Occurrence| {
                found.push((at.set, at.member as u32, at.context.to_owned()));
                Ok(())
            };
            for line in block.sentences(lines) {
                text.extend([&self.finder.each(line, &mut keep)?, "\n"]);
            }
            job.check().map(|()| (found, text))
        };
        let (found, texts): (Vec<_>, Vec<_>) =
            block.lines().pieces().into_par_iter().map(collect).collect::<Result<_>>()?;
        for (set, member, context) in found.into_iter().flatten() {
            self.examples[set].0.push(context);
            self.examples[set].1.push(member);
        }
        self.text.as_mut().map_or(Ok(()), |(text, _)| text.read(&Block::new(&texts.concat()), job))
    }

    /// For each set, the contexts so far and which member each had.
    pub fn examples(&self) -> &[(Vec<String>, Vec<u32>)] {
        &self.examples
    }

    /// Trains the sets in parallel. One with fewer than two members in the text is left unchecked.
    pub fn finish(mut self, options: &ClassifierOptions, job: &Job) -> Result<Confusables> {
        let text = self.text.filter(|_| self.examples.iter().any(|(contexts, _)| !contexts.is_empty()));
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
            self.examples.iter_mut().for_each(|(contexts, _)| {
                contexts.par_iter_mut().for_each(|context| add_clusters(context, clusters));
            });
        }
        let options = ClassifierOptions { features: Features::Context, ..options.clone() };
        let train = |((contexts, labels), set): (&(Vec<String>, Vec<u32>), &Vec<String>)| {
            let counts: Vec<usize> =
                (0..set.len() as u32).map(|at| labels.iter().filter(|&&label| label == at).count()).collect();
            if counts.iter().filter(|&&count| count > 0).count() < 2 {
                return Ok(None);
            }
            let texts: Vec<&str> = contexts.iter().map(String::as_str).collect();
            let (kept, weights) = (
                (
                    set.iter().map(|word| Value::from(&**word)).collect(),
                    serde_json::json!({"counts": counts}),
                ),
                vec![1.0; texts.len()],
            );
            Ok(Some(
                Classifier::train(Input::Texts(&texts), Targets::One(labels), &weights, kept, &options, job)?
                    .0,
            ))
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
