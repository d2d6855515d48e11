//! A finished clustering of a text's words.

use serde::{Deserialize, Serialize};

use super::entropy::Entropy;
use super::exchange::Exchange;
use super::{Bigrams, Metric, Tree};
use crate::base::runtime::Job;
use crate::base::store::{Array, Contents, ModelFile, Stored};
use crate::text::{BEGIN, Collector, Lexicon, TextOptions, Vocabulary, WordId, WordOptions, as_text};
use crate::{Error, Result};

/// The options of [`Clusters::train`].
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[serde(default)]
pub struct ClusterOptions {
    /// How many classes to make.
    pub classes: usize,
    /// The objective that the classes are made for.
    pub metric: Metric,
    /// The rounds of splitting and merging that follow the growth of the tree. By default, fewer
    /// for more classes.
    pub rounds: Option<usize>,
    /// Decides where splits start.
    pub seed: u64,
}

impl Default for ClusterOptions {
    fn default() -> Self {
        Self { classes: 100, metric: Metric::Symmetric, rounds: None, seed: 0 }
    }
}

#[derive(Serialize, Deserialize)]
struct Description {
    options: ClusterOptions,
    words: WordOptions,
    /// The number of words that have a class.
    parameters: usize,
    /// The mutual information of the two sides of a bigram under the metric, in bits.
    information: f64,
    /// The path from the root to each class, in sorted order.
    paths: Vec<String>,
}

/// A word's class, and its count in the training text.
#[derive(Clone, Copy, Debug)]
pub struct WordClass {
    /// The number of the class.
    pub class: u32,
    /// How often the word occurred.
    pub count: u32,
}

/// Words with their classes, which are the leaves of a binary tree, numbered from left to right.
///
/// ```
/// use corpuscle_core::base::runtime::Job;
/// use corpuscle_core::learn::cluster::{ClusterOptions, Clusters};
/// use corpuscle_core::text::{Block, Collector, TextOptions};
///
/// let job = Job::default();
/// let mut text = Collector::new(TextOptions::default().into(), None)?;
/// text.read(&Block::new("the cat\nthe dog\na cat\na dog\n"), &job)?;
/// let clusters = Clusters::train(text, ClusterOptions { classes: 2, ..ClusterOptions::default() }, &job)?;
/// assert_eq!(clusters.path("cat"), clusters.path("dog"));
/// assert_ne!(clusters.path("cat"), clusters.path("the"));
/// # Ok::<(), corpuscle_core::Error>(())
/// ```
pub struct Clusters {
    lexicon: Lexicon,
    /// The class and the count of each word. The markers have the class after the last.
    entries: Array<[u32; 2]>,
    description: Description,
}

impl Clusters {
    /// The `kind` of its model files.
    pub const KIND: &str = "clusters";

    /// Clusters the words of `text`.
    pub fn train(text: Collector, options: ClusterOptions, job: &Job) -> Result<Self> {
        let words = text.options;
        let (lexicon, corpus) = text.finish(job)?;
        let bigrams = Bigrams::new(&corpus.into_ids(), lexicon.vocabulary.size(), job)?;
        let mut tree = Tree::new(&bigrams, options.metric, options.seed);
        let classes = options.classes.clamp(1, tree.capacity());
        let parameters = tree.capacity();
        if classes < options.classes {
            job.warn(format!("the text has only {classes} distinct words, so each gets a class of its own"));
        }
        let rounds = options.rounds.unwrap_or((2048 / classes).min(4));
        job.begin("clustering", classes.saturating_mul(rounds.saturating_add(1)));
        tree.grow(classes, job)?;
        tree.refine(rounds, job)?;

        let Tree { mut class_of, paths, .. } = tree;
        let information = mutual_information(&bigrams, options.metric, &mut class_of, classes);
        let mut sorted = paths.clone();
        sorted.sort();
        let numbers: Vec<usize> =
            paths.iter().map(|path| sorted.partition_point(|other| other < path)).collect();
        let entry =
            |(&class, &count): (&u32, &u32)| [*numbers.get(class as usize).unwrap_or(&classes) as u32, count];
        let entries: Vec<[u32; 2]> = class_of.iter().zip(&bigrams.counts).map(entry).collect();
        let description = Description { options, words, parameters, information, paths: sorted };
        Ok(Self { lexicon, entries: entries.into(), description })
    }

    /// The class of each item of `sentences`, for use inside another model. Items whose `counts` are below two
    /// share the class after the last.
    pub fn of_items<'a>(
        sentences: impl Iterator<Item = &'a [u32]>,
        counts: &[u32],
        classes: usize,
        seed: u64,
        job: &Job,
    ) -> Result<Vec<u32>> {
        let name = |item: usize| if counts[item] > 1 { item.to_string() } else { "0".into() };
        let names: Vec<String> = (0..counts.len()).map(name).collect();
        let mut collector = Collector::new(WordOptions::from(TextOptions::default()), None)?;
        as_text(sentences, &names, |block| collector.read(block, job))?;
        let options = ClusterOptions { classes, rounds: Some(0), seed, ..ClusterOptions::default() };
        let clusters = job.quietly(|| Self::train(collector, options, job))?;
        let class = |name: &String| {
            clusters.entry(clusters.lexicon.vocabulary.id(name)).map_or(0, |entry| entry.class)
        };
        Ok(names
            .iter()
            .zip(counts)
            .map(|(name, &count)| if count > 1 { class(name) } else { classes as u32 })
            .collect())
    }

    /// The words and the text options.
    pub fn lexicon(&self) -> &Lexicon {
        &self.lexicon
    }

    /// The class and the count of a word, unless it is a marker or did not occur.
    pub fn entry(&self, word: WordId) -> Option<WordClass> {
        let &[class, count] = self.entries.get(word as usize)?;
        ((class as usize) < self.description.paths.len()).then_some(WordClass { class, count })
    }

    /// The path from the root to the class of `word`, or to that of `<unk>`, in zeros and ones.
    pub fn path(&self, word: &str) -> Option<&str> {
        self.entry(self.lexicon.vocabulary.id(word))
            .map(|entry| &*self.description.paths[entry.class as usize])
    }

    /// Uses the arrays of `file` in place.
    pub fn read(file: &ModelFile) -> Result<Self> {
        let description: Description = file.description_of(Self::KIND)?;
        let lexicon = Lexicon::new(description.words.text, Vocabulary::read(file)?);
        let entries = file.array("entries")?;
        if entries.len() != lexicon.vocabulary.size() || description.paths.is_empty() {
            return Err(Error::damaged("its sizes disagree"));
        }
        Ok(Self { lexicon, entries, description })
    }
}

impl Stored for Clusters {
    fn contents(&self) -> Contents<'_> {
        let mut contents = Contents::new(Self::KIND, &self.description);
        self.lexicon.vocabulary.write(&mut contents);
        contents.add("entries", &self.entries);
        contents
    }
}

/// The objective with the terms that no partition changes, in bits a bigram.
fn mutual_information(bigrams: &Bigrams, metric: Metric, class_of: &mut [u32], classes: usize) -> f64 {
    let entropy = Entropy::new();
    let sentences = bigrams.counts[BEGIN as usize];
    let total = bigrams.counts.iter().sum::<u32>() - sentences;
    // The markers share a class, but each side of a bigram has only one of them.
    let mut value = metric.sides() * (entropy.of(2 * sentences) - entropy.of(sentences)) + entropy.of(total);
    if metric != Metric::Symmetric {
        value -= bigrams.counts.iter().map(|&count| entropy.of(count)).sum::<f64>() - entropy.of(sentences);
    }
    value += Exchange::new(bigrams, metric, class_of, classes).objective();
    value / f64::from(total) / std::f64::consts::LN_2
}
