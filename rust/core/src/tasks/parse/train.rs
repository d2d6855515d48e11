//! From a treebank or raw text to a parser.

use std::ops::Range;

use super::discriminative::{Discriminative, Example, FOLDS, MOST_RELATIONS};
use super::table::Table;
use super::tags::Tagged;
use super::treebank::{Symbol, Treebank};
use super::valence_em::Biases;
use super::words::Word;
use super::{Description, Grammar, Kind, Parser, ParserOptions, bigram, tree, valence, valence_em};
use crate::base::runtime::Job;
use crate::base::store::Stored;
use crate::{Error, Result};

/// The sentences that are not too long, and what is seen of each distinct word.
struct Text<'a> {
    bank: &'a Treebank,
    sentences: Vec<Range<usize>>,
    distinct: Vec<Word>,
}

impl<'a> Text<'a> {
    fn new(bank: &'a Treebank, most: usize, punctuation: bool, job: &Job) -> Result<Self> {
        let mut text = Self { bank, sentences: Vec::new(), distinct: bank.distinct() };
        let mut long = 0;
        for own in bank.sentences() {
            match if punctuation { own.len() } else { text.kept(&own).count() } {
                0 => {}
                len if len > most => long += 1,
                _ => text.sentences.push(own),
            }
        }
        if text.sentences.is_empty() {
            let cause = if long > 0 {
                format!("every sentence has over {most} words; raise --max-length")
            } else {
                format!("no sentence has a word{}", if punctuation { "" } else { " that is not punctuation" })
            };
            return Err(Error::Input(format!("there is nothing to train on: {cause}")));
        }
        if long > 0 {
            job.warn(format!("skipped {long} sentence(s) of over {most} words; --max-length sets the limit"));
        }
        Ok(text)
    }

    /// The places in the text of a sentence's words that are not punctuation.
    fn kept(&self, sentence: &Range<usize>) -> impl Iterator<Item = usize> {
        sentence.clone().filter(|&at| !self.distinct[self.bank.words[at] as usize].punctuation)
    }

    fn words(&self, sentence: &Range<usize>) -> Vec<Word> {
        self.bank.words[sentence.clone()].iter().map(|&word| self.distinct[word as usize]).collect()
    }

    /// Calls `work` with all sentences, each as a value for each word that is not punctuation.
    fn without_punctuation<T, R>(&self, value: impl Fn(usize) -> T, work: impl FnOnce(&[&[T]]) -> R) -> R {
        let all: Vec<T> = self.sentences.iter().flat_map(|own| self.kept(own)).map(value).collect();
        let mut rest = &all[..];
        work(
            &self
                .sentences
                .iter()
                .filter_map(|own| rest.split_off(..self.kept(own).count()))
                .collect::<Vec<_>>(),
        )
    }

    fn bigram(&self, options: &ParserOptions, passes: usize, job: &Job) -> Result<(Table, Vec<f64>)> {
        let (bank, (vocabulary, places)) =
            (self.bank, self.bank.ranked(options.vocab_size.unwrap_or(ParserOptions::VOCABULARY), 1, false)?);
        let id = |at: usize| places[bank.words[at] as usize];
        if !bank.trees {
            return self.without_punctuation(id, |sentences| {
                super::bigram_em::induce(&vocabulary, sentences, passes, job)
            });
        }
        let tree = |own: &Range<usize>| {
            let kept: Vec<usize> = self.kept(own).map(|at| at - own.start).collect();
            (self.kept(own).map(id).collect(), tree::restricted(&bank.heads[own.clone()], &kept))
        };
        Ok((bigram::train(&vocabulary, self.sentences.iter().map(tree), job)?, Vec::new()))
    }

    fn valence(&self, tagged: &Tagged, passes: usize, job: &Job) -> Result<(Table, Vec<f64>)> {
        if self.bank.trees {
            let trees = self
                .sentences
                .iter()
                .map(|own| (self.words(own), &tagged.tags[own.clone()], &self.bank.heads[own.clone()]));
            return Ok((valence::train(trees, job)?, Vec::new()));
        }
        let biases = Biases::new(&tagged.names, &tagged.closed(self.bank)?);
        self.without_punctuation(
            |at| tagged.tags[at],
            |sentences| valence_em::induce(sentences, &biases, passes, job),
        )
    }

    /// The model, and the names of its relations.
    fn discriminative(
        &self,
        tags: [&[Symbol]; 2],
        passes: usize,
        seed: u64,
        job: &Job,
    ) -> Result<(Discriminative, Vec<String>)> {
        let many = || Error::Input(format!("there are over {MOST_RELATIONS} relations; use coarser ones"));
        let (names, relations) = self.bank.relations.symbols(MOST_RELATIONS).ok_or_else(many)?;
        let example = |(number, own): (usize, &Range<usize>)| Example {
            words: self.words(own),
            tags: tags.map(|tags| &tags[own.clone()]),
            heads: &self.bank.heads[own.clone()],
            relations: &relations[own.clone()],
            fold: number * FOLDS / self.sentences.len(),
        };
        let examples: Vec<Example> = self.sentences.iter().enumerate().map(example).collect();
        Ok((Discriminative::train(&examples, names.len(), passes, seed, job)?, names))
    }
}

impl Parser {
    /// Learns from trees, or induces a model from text without them. The second result is the log
    /// likelihood before each pass of EM.
    pub fn train(bank: &Treebank, options: ParserOptions, job: &Job) -> Result<(Self, Vec<f64>)> {
        let ([most, passes], kind, seed) = (options.resolve(bank.trees)?, options.model, options.seed);
        let text = Text::new(bank, most, bank.trees && kind != Kind::Bigram, job)?;
        let mut description = Description {
            options,
            induced: !bank.trees,
            training_sentences: text.sentences.len(),
            training_words: text.sentences.iter().map(Range::len).sum(),
            ..Description::default()
        };
        let (mut labeller, mut classes) = (None, Table::new(Vec::new()));
        let (grammar, trace) = if kind == Kind::Bigram {
            let (table, trace) = text.bigram(&options, passes, job)?;
            (Grammar::Counted(table), trace)
        } else {
            let (tagged, weighted) = (Tagged::new(bank, seed, job)?, kind == Kind::Discriminative);
            let spans: Vec<_> = if weighted { text.sentences.clone() } else { bank.sentences().collect() };
            let (own, guesses) = tagged.taggers(bank, &spans, if weighted { FOLDS } else { 0 }, seed, job)?;
            let found = if weighted {
                let (model, relations) = text.discriminative([&tagged.tags, &guesses], passes, seed, job)?;
                (description.relations, description.stages) = (relations, Some(model.settings.clone()));
                (Grammar::Weighted(Box::new(model)), Vec::new())
            } else {
                let (table, trace) = text.valence(&tagged, passes, job)?;
                (Grammar::Counted(table), trace)
            };
            (labeller, classes, description.tags, description.column) =
                (own, tagged.classes, tagged.names, tagged.column);
            found
        };
        let own = match &grammar {
            Grammar::Counted(table) => table.size(),
            Grammar::Weighted(model) => model.parameters(),
        };
        description.parameters =
            (own + classes.size()) as u64 + labeller.as_ref().map_or(0, Stored::parameters);
        Ok((Self { grammar, tagger: labeller, classes, description }, trace))
    }
}
