//! Where a parser's tags come from: a tagger that it trains, or classes of words.

use std::ops::Range;

use rayon::prelude::*;

use super::read::{UPOS, XPOS};
use super::table::Table;
use super::treebank::{Symbol, Treebank};
use crate::base::runtime::Job;
use crate::learn::cluster::{Bigrams, Metric, Tree};
use crate::learn::crf::{Algorithm, CrfOptions, Role, Scheme};
use crate::tasks::tag::{Features, Labeller, Sequences, Tagger, TaggerTrainer};
use crate::text::features::extend;
use crate::text::{BEGIN, END, MARKERS, WordId};
use crate::{Error, Result};

const MOST_TAGS: usize = 200;
const CLASSES: usize = 32;
/// The tagger learns from at most about this many words.
const TAGGED: usize = 2_000_000;

/// The passes of the tagger that is kept, and of those of the folds.
const PASSES: [usize; 2] = [12, 3];

/// The tags of a treebank.
pub struct Tagged {
    /// The column of CoNLL-U that they are from, unless they are classes.
    pub column: Option<usize>,
    pub names: Vec<String>,
    /// That of each word of the text.
    pub tags: Vec<Symbol>,
    /// The class of each word, by the key of [`class_key`].
    pub classes: Table,
}

/// The key of a word's class, from the word's hash; without one, that of the class of all others.
pub fn class_key(word: Option<u64>) -> u64 {
    extend(1, word.unwrap_or(0))
}

impl Tagged {
    /// UPOS if nearly all words have one, or else XPOS, or else classes.
    pub fn new(text: &Treebank, seed: u64, job: &Job) -> Result<Self> {
        let (columns, len) = ([(UPOS, &text.upos), (XPOS, &text.xpos)], text.words.len());
        for (number, column) in columns.into_iter().filter(|own| own.1.filled() * 10 > 9 * len) {
            let many = || {
                Error::Input(format!("there are over {MOST_TAGS} tags; put coarse ones in the column UPOS"))
            };
            let (names, tags) = column.symbols(MOST_TAGS).ok_or_else(many)?;
            if tags.len() == len && names.len() > 1 {
                return Ok(Self { column: Some(number), names, tags, classes: Table::new(Vec::new()) });
            }
        }
        if text.upos.filled() + text.xpos.filled() > 0 {
            job.warn("only some of the words have tags, or all have the same, so the model uses classes of words instead".into());
        }
        let (hashes, places) = text.ranked(usize::MAX, 3, true)?;
        let id = |word: &WordId| places[*word as usize] + MARKERS.len() as u32;
        let ids: Vec<WordId> = text
            .sentences()
            .flat_map(|own| [BEGIN].into_iter().chain(text.words[own].iter().map(id)).chain([END]))
            .collect();
        let bigrams = Bigrams::new(&ids, hashes.len() + 1 + MARKERS.len(), job)?;
        let mut tree = Tree::new(&bigrams, Metric::Symmetric, seed);
        job.begin("clustering", CLASSES);
        tree.grow(CLASSES, job)?;
        let class = |id: usize| tree.class_of[id].min(tree.paths.len() as u32 - 1) as Symbol;
        let keys = hashes.iter().map(|&word| Some(word)).chain([None]).map(class_key);
        Ok(Self {
            column: None,
            names: (0..tree.paths.len()).map(|class| class.to_string()).collect(),
            tags: text.words.iter().map(|word| class(id(word) as usize)).collect(),
            classes: Table::new(keys.zip(MARKERS.len()..).map(|(key, id)| (key, class(id).into())).collect()),
        })
    }

    /// For each tag, whether it is of a closed class: most of its tokens are of words that each make a
    /// thousandth of the text.
    pub fn closed(&self, text: &Treebank) -> Result<Vec<bool>> {
        let (_, places) = text.ranked(usize::MAX, 1, true)?;
        let (mut counts, mut sums) = (vec![0_usize; places.len() + 1], vec![[0; 2]; self.names.len()]);
        let place = |word: &WordId| places[*word as usize] as usize;
        text.words.iter().for_each(|word| counts[place(word)] += 1);
        let rare = (text.words.len() / 1000).max(2);
        for (word, &tag) in text.words.iter().zip(&self.tags) {
            sums[usize::from(tag)][usize::from(counts[place(word)] < rare)] += 1;
        }
        Ok(sums.iter().map(|&[common, rare]| 2 * common > 3 * rare).collect())
    }

    /// A tagger that learns from some sentences.
    fn tagger(
        &self,
        text: &Treebank,
        sentences: &[&Range<usize>],
        passes: usize,
        seed: u64,
        job: &Job,
    ) -> Result<Tagger> {
        let (mut sequences, mut labels) = (Sequences::default(), Vec::new());
        let tokens: usize = sentences.iter().map(|own| own.len()).sum();
        for &own in sentences.iter().step_by(tokens.div_ceil(TAGGED).max(1)) {
            for &word in &text.words[own.clone()] {
                sequences.push(&[text.form(word)], 1.0);
                sequences.end_token();
            }
            sequences.end_sequence();
            labels.push(
                self.tags[own.clone()]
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
        let mut trainer = TaggerTrainer::new(options, Features::Template { columns: 1, own: None }, None)?;
        trainer.add(&sequences, &labels, &vec![Role::Train(1.0); labels.len()], job)?;
        Ok(trainer.finish(job)?.0)
    }

    /// The tagger of all `sentences`, unless the tags are classes; and the tag of each word as a tagger
    /// guesses it that has not seen its part, of `folds` consecutive ones.
    pub fn taggers(
        &self,
        text: &Treebank,
        sentences: &[Range<usize>],
        folds: usize,
        seed: u64,
        job: &Job,
    ) -> Result<(Option<Tagger>, Vec<Symbol>)> {
        let mut guessed = self.tags.clone();
        if self.column.is_none() {
            return Ok((None, guessed));
        }
        let fold_of = |number: usize| number * folds / sentences.len();
        // Each fold's tagger needs two tags from the others.
        let mut varied = sentences
            .iter()
            .enumerate()
            .filter(|(_, own)| self.tags[(*own).clone()].windows(2).any(|pair| pair[0] != pair[1]));
        let apart = varied
            .next()
            .zip(varied.next_back())
            .is_some_and(|(first, last)| fold_of(first.0) != fold_of(last.0));
        let folds = if apart { folds } else { 0 };
        let train = |task: usize| {
            let kept: Vec<_> = sentences
                .iter()
                .enumerate()
                .filter(|own| task == 0 || fold_of(own.0) != task - 1)
                .map(|own| own.1)
                .collect();
            self.tagger(text, &kept, PASSES[usize::from(task > 0)], seed, job)
        };
        let mut taggers: Vec<Tagger> =
            (0..folds + 1).into_par_iter().with_max_len(1).map(train).collect::<Result<_>>()?;
        for (fold, tagger) in taggers[1..].iter().enumerate() {
            let (mut labeller, symbols) = (Labeller::new(tagger), symbols_of(tagger, &self.names));
            for (_, own) in sentences.iter().enumerate().filter(|own| fold_of(own.0) == fold) {
                let labels = labeller.label(text.words[own.clone()].iter().map(|&word| text.form(word)));
                guessed[own.clone()]
                    .iter_mut()
                    .zip(labels)
                    .for_each(|(tag, &label)| *tag = symbols[label as usize]);
                job.check()?;
            }
        }
        Ok((Some(taggers.swap_remove(0)), guessed))
    }
}

/// The place of a tag among `names`, or the one after the last.
pub fn symbol_of(tag: &str, names: &[String]) -> Symbol {
    names.iter().position(|name| name == tag).unwrap_or(names.len()) as Symbol
}

/// That for each of a tagger's labels.
pub fn symbols_of(tagger: &Tagger, names: &[String]) -> Vec<Symbol> {
    tagger.model().labels().iter().map(|label| symbol_of(label, names)).collect()
}
