//! Where a parser's tags come from: a tagger that it trains, or classes of words.

use std::ops::Range;

use crate::base::runtime::parallel::prelude::*;

use super::table::HashedTable;
use super::treebank::{RankedWords, Symbol, Treebank};
use crate::base::runtime::Job;
use crate::formats::conllu::{UPOS, XPOS};
use crate::learn::cluster::{Bigrams, Metric, Tree};
use crate::learn::crf::{Algorithm, CrfOptions, Role, Scheme};
use crate::tasks::tag::{FeatureSource, Labeller, Sequences, Tagger, TaggerTrainer};
use crate::text::features::extend;
use crate::text::{BEGIN, END, MARKERS, WordId};
use crate::{Error, Result};

const MAX_TAGS: usize = 200;
const WORD_CLASSES: usize = 32;
/// The tagger learns from at most about this many words.
const MAX_TAGGER_WORDS: usize = 2_000_000;

/// The training passes of the tagger that the parser keeps.
const TAGGER_PASSES: usize = 12;
/// The training passes of the taggers that predict one fold each.
const FOLD_TAGGER_PASSES: usize = 3;

/// The tags of a treebank.
pub struct TreebankTags {
    /// The column of CoNLL-U that the tags come from, or `None` if they are word classes.
    pub column: Option<usize>,
    pub names: Vec<String>,
    /// The tag of each word of the treebank.
    pub tags: Vec<Symbol>,
    /// The class of each word, by the key of [`class_key`].
    pub classes: HashedTable,
}

/// The key of a word's class, from the word's hash. `None` gives the key for unknown words.
pub fn class_key(word: Option<u64>) -> u64 {
    extend(1, word.unwrap_or(0))
}

impl TreebankTags {
    /// Takes the tags from UPOS if nearly all words have one, or else from XPOS, or else clusters the words.
    pub fn new(treebank: &Treebank, seed: u64, job: &Job) -> Result<Self> {
        let columns = [(UPOS, &treebank.upos), (XPOS, &treebank.xpos)];
        let len = treebank.words.len();
        for (number, column) in columns.into_iter().filter(|(_, column)| column.filled() * 10 > 9 * len) {
            let too_many = || {
                Error::Input(format!("there are over {MAX_TAGS} tags; put coarse ones in the column UPOS"))
            };
            let (names, tags) = column.symbols(MAX_TAGS).ok_or_else(too_many)?;
            if tags.len() == len && names.len() > 1 {
                return Ok(Self { column: Some(number), names, tags, classes: HashedTable::new(Vec::new()) });
            }
        }
        if treebank.upos.filled() + treebank.xpos.filled() > 0 {
            job.warn("only some of the words have tags, or all have the same, so the model uses classes of words instead".into());
        }
        Self::from_clusters(treebank, seed, job)
    }

    fn from_clusters(treebank: &Treebank, seed: u64, job: &Job) -> Result<Self> {
        let RankedWords { hashes, ranks } = treebank.ranked(usize::MAX, 3, true)?;
        let id = |word: &WordId| ranks[*word as usize] + MARKERS.len() as u32;
        let ids: Vec<WordId> = treebank
            .sentences()
            .flat_map(|sentence| {
                [BEGIN].into_iter().chain(treebank.words[sentence].iter().map(id)).chain([END])
            })
            .collect();
        let bigrams = Bigrams::new(&ids, hashes.len() + 1 + MARKERS.len(), job)?;
        let mut tree = Tree::new(&bigrams, Metric::Symmetric, seed);
        job.begin("clustering", WORD_CLASSES);
        tree.grow(WORD_CLASSES, job)?;
        let class = |id: usize| tree.class_of[id].min(tree.paths.len() as u32 - 1) as Symbol;
        let keys = hashes.iter().map(|&word| Some(word)).chain([None]).map(class_key);
        Ok(Self {
            column: None,
            names: (0..tree.paths.len()).map(|class| class.to_string()).collect(),
            tags: treebank.words.iter().map(|word| class(id(word) as usize)).collect(),
            classes: HashedTable::new(
                keys.zip(MARKERS.len()..).map(|(key, id)| (key, class(id).into())).collect(),
            ),
        })
    }

    /// For each tag, whether it is a closed class: over 60% of its tokens are of words that each make up at
    /// least a thousandth of the text.
    pub fn closed_classes(&self, treebank: &Treebank) -> Result<Vec<bool>> {
        let RankedWords { ranks, .. } = treebank.ranked(usize::MAX, 1, true)?;
        let mut counts = vec![0_usize; ranks.len() + 1];
        let rank = |word: &WordId| ranks[*word as usize] as usize;
        treebank.words.iter().for_each(|word| counts[rank(word)] += 1);
        let min_common_count = (treebank.words.len() / 1000).max(2);
        let mut common_tokens = vec![0; self.names.len()];
        let mut rare_tokens = vec![0; self.names.len()];
        for (word, &tag) in treebank.words.iter().zip(&self.tags) {
            let tokens =
                if counts[rank(word)] < min_common_count { &mut rare_tokens } else { &mut common_tokens };
            tokens[usize::from(tag)] += 1;
        }
        Ok(common_tokens.iter().zip(rare_tokens).map(|(common, rare)| 2 * common > 3 * rare).collect())
    }

    /// Trains a tagger on `sentences`, or on an even sample if they are many.
    fn train_tagger(
        &self,
        treebank: &Treebank,
        sentences: &[&Range<usize>],
        passes: usize,
        seed: u64,
        job: &Job,
    ) -> Result<Tagger> {
        let mut sequences = Sequences::default();
        let mut labels = Vec::new();
        let tokens: usize = sentences.iter().map(|sentence| sentence.len()).sum();
        for &sentence in sentences.iter().step_by(tokens.div_ceil(MAX_TAGGER_WORDS).max(1)) {
            sequences.push_words(treebank.words[sentence.clone()].iter().map(|&word| treebank.form(word)));
            labels.push(
                self.tags[sentence.clone()]
                    .iter()
                    .map(|&tag| vec![self.names[usize::from(tag)].clone()])
                    .collect(),
            );
        }
        let options = CrfOptions {
            algorithm: Algorithm::Sgd,
            c1: 0.02,
            c2: 0.1,
            max_iterations: Some(passes),
            scheme: Scheme::None,
            seed,
            ..CrfOptions::default()
        };
        let mut trainer =
            TaggerTrainer::new(options, FeatureSource::Template { columns: 1, custom: None }, None)?;
        trainer.add(&sequences, &labels, &vec![Role::Train(1.0); labels.len()], job)?;
        Ok(trainer.finish(None, job)?.0)
    }

    /// Returns a tagger trained on all `sentences`, or `None` if the tags are classes, and a predicted tag
    /// for each word. The sentences are cut into `folds` consecutive parts, and each part's tags come from a
    /// tagger that was trained on the other parts (jackknifing).
    pub fn taggers(
        &self,
        treebank: &Treebank,
        sentences: &[Range<usize>],
        folds: usize,
        seed: u64,
        job: &Job,
    ) -> Result<(Option<Tagger>, Vec<Symbol>)> {
        let mut predicted = self.tags.clone();
        if self.column.is_none() {
            return Ok((None, predicted));
        }
        let fold_of = |number: usize| number * folds / sentences.len();
        // Each fold's tagger needs at least two different tags in the other folds.
        let mut varied = sentences
            .iter()
            .enumerate()
            .filter(|(_, sentence)| self.tags[(*sentence).clone()].windows(2).any(|pair| pair[0] != pair[1]));
        let spans_two_folds = varied
            .next()
            .zip(varied.next_back())
            .is_some_and(|((first, _), (last, _))| fold_of(first) != fold_of(last));
        let folds = if spans_two_folds { folds } else { 0 };
        // Task 0 trains on all sentences, and each other task leaves out one fold.
        let train = |task: usize| {
            let kept: Vec<_> = sentences
                .iter()
                .enumerate()
                .filter(|&(number, _)| task == 0 || fold_of(number) != task - 1)
                .map(|(_, sentence)| sentence)
                .collect();
            self.train_tagger(
                treebank,
                &kept,
                if task == 0 { TAGGER_PASSES } else { FOLD_TAGGER_PASSES },
                seed,
                job,
            )
        };
        let mut taggers: Vec<Tagger> =
            (0..folds + 1).into_par_iter().with_max_len(1).map(train).collect::<Result<_>>()?;
        for (fold, tagger) in taggers[1..].iter().enumerate() {
            let mut labeller = Labeller::new(tagger);
            let symbols = symbols_of(tagger, &self.names);
            for (_, sentence) in sentences.iter().enumerate().filter(|&(number, _)| fold_of(number) == fold) {
                let labels =
                    labeller.label(treebank.words[sentence.clone()].iter().map(|&word| treebank.form(word)));
                predicted[sentence.clone()]
                    .iter_mut()
                    .zip(labels)
                    .for_each(|(tag, &label)| *tag = symbols[label as usize]);
                job.check()?;
            }
        }
        Ok((Some(taggers.swap_remove(0)), predicted))
    }
}

/// The index of a tag in `names`, or `names.len()` if the tag is unknown.
pub fn symbol_of(tag: &str, names: &[String]) -> Symbol {
    names.iter().position(|name| name == tag).unwrap_or(names.len()) as Symbol
}

/// [`symbol_of`] each of a tagger's labels.
pub fn symbols_of(tagger: &Tagger, names: &[String]) -> Vec<Symbol> {
    tagger.model().labels().iter().map(|label| symbol_of(label, names)).collect()
}
