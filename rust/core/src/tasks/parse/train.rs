//! Trains a parser on a treebank, or induces one from raw text.

use std::ops::Range;

use super::discriminative::{ByTagSource, Discriminative, Example, FOLDS, MAX_RELATIONS};
use super::options::Limits;
use super::table::HashedTable;
use super::tags::TreebankTags;
use super::treebank::{RankedWords, Symbol, Treebank};
use super::valence_em::Biases;
use super::words::Word;
use super::{Description, Grammar, ModelKind, Parser, ParserOptions, bigram, tree, valence, valence_em};
use crate::base::error::option;
use crate::base::runtime::Job;
use crate::base::store::Stored;
use crate::{Error, Result};

/// The sentences of a treebank that are neither too long nor empty.
struct TrainingText<'a> {
    treebank: &'a Treebank,
    sentences: Vec<Range<usize>>,
    /// What the parsers see of each distinct form.
    distinct: Vec<Word>,
}

impl<'a> TrainingText<'a> {
    /// `punctuation` tells whether the model sees punctuation, which then counts towards `max_length`.
    fn new(treebank: &'a Treebank, max_length: usize, punctuation: bool, job: &Job) -> Result<Self> {
        let mut text = Self { treebank, sentences: Vec::new(), distinct: treebank.distinct() };
        let mut too_long = 0;
        for sentence in treebank.sentences() {
            match if punctuation { sentence.len() } else { text.non_punctuation(&sentence).count() } {
                0 => {}
                len if len > max_length => too_long += 1,
                _ => text.sentences.push(sentence),
            }
        }
        if text.sentences.is_empty() {
            let cause = if too_long > 0 {
                format!("every sentence has over {max_length} words; raise {}", option("max_length"))
            } else {
                format!("no sentence has a word{}", if punctuation { "" } else { " that is not punctuation" })
            };
            return Err(Error::Input(format!("there is nothing to train on: {cause}")));
        }
        if too_long > 0 {
            job.warn(format!(
                "skipped {too_long} sentence(s) of over {max_length} words; {} sets the limit",
                option("max_length")
            ));
        }
        Ok(text)
    }

    /// The positions in the treebank of a sentence's words that are not punctuation.
    fn non_punctuation(&self, sentence: &Range<usize>) -> impl Iterator<Item = usize> {
        sentence
            .clone()
            .filter(|&position| !self.distinct[self.treebank.words[position] as usize].punctuation)
    }

    fn words(&self, sentence: &Range<usize>) -> Vec<Word> {
        self.treebank.words[sentence.clone()].iter().map(|&word| self.distinct[word as usize]).collect()
    }

    /// Calls `work` with all sentences. Each is a slice of `symbol_at` for its words that are not
    /// punctuation.
    fn without_punctuation<T, R>(
        &self,
        symbol_at: impl Fn(usize) -> T,
        work: impl FnOnce(&[&[T]]) -> R,
    ) -> R {
        let symbols: Vec<T> = self
            .sentences
            .iter()
            .flat_map(|sentence| self.non_punctuation(sentence))
            .map(symbol_at)
            .collect();
        let mut rest = &symbols[..];
        let sentences: Vec<_> = self
            .sentences
            .iter()
            .filter_map(|sentence| rest.split_off(..self.non_punctuation(sentence).count()))
            .collect();
        work(&sentences)
    }

    fn bigram(&self, options: &ParserOptions, passes: usize, job: &Job) -> Result<(HashedTable, Vec<f64>)> {
        let treebank = self.treebank;
        let vocab_size = options.vocab_size.unwrap_or(ParserOptions::DEFAULT_VOCAB_SIZE);
        let RankedWords { hashes: vocabulary, ranks } =
            treebank.ranked(vocab_size, options.min_count.unwrap_or(1), false)?;
        let id = |position: usize| ranks[treebank.words[position] as usize];
        if !treebank.has_trees {
            return self.without_punctuation(id, |sentences| {
                super::bigram_em::induce(&vocabulary, sentences, passes, job)
            });
        }
        let tree = |sentence: &Range<usize>| {
            let kept: Vec<usize> =
                self.non_punctuation(sentence).map(|position| position - sentence.start).collect();
            (
                self.non_punctuation(sentence).map(id).collect(),
                tree::restricted(&treebank.heads[sentence.clone()], &kept),
            )
        };
        Ok((bigram::train(&vocabulary, self.sentences.iter().map(tree), job)?, Vec::new()))
    }

    fn valence(
        &self,
        treebank_tags: &TreebankTags,
        passes: usize,
        job: &Job,
    ) -> Result<(HashedTable, Vec<f64>)> {
        if self.treebank.has_trees {
            let trees = self.sentences.iter().map(|sentence| {
                (
                    self.words(sentence),
                    &treebank_tags.tags[sentence.clone()],
                    &self.treebank.heads[sentence.clone()],
                )
            });
            return Ok((valence::train(trees, job)?, Vec::new()));
        }
        let biases = Biases::new(&treebank_tags.names, &treebank_tags.closed_classes(self.treebank)?);
        self.without_punctuation(
            |position| treebank_tags.tags[position],
            |sentences| valence_em::induce(sentences, &biases, passes, job),
        )
    }

    /// Trains the discriminative model, and returns it with the names of its relations.
    fn discriminative(
        &self,
        tags: ByTagSource<&[Symbol]>,
        passes: usize,
        seed: u64,
        job: &Job,
    ) -> Result<(Discriminative, Vec<String>)> {
        let too_many = || Error::Input(format!("there are over {MAX_RELATIONS} relations; use coarser ones"));
        let (names, relations) = self.treebank.relations.symbols(MAX_RELATIONS).ok_or_else(too_many)?;
        let example = |(number, sentence): (usize, &Range<usize>)| Example {
            words: self.words(sentence),
            tags: tags.map(|tags| &tags[sentence.clone()]),
            heads: &self.treebank.heads[sentence.clone()],
            relations: &relations[sentence.clone()],
            fold: number * FOLDS / self.sentences.len(),
        };
        let examples: Vec<Example> = self.sentences.iter().enumerate().map(example).collect();
        Ok((Discriminative::train(&examples, names.len(), passes, seed, job)?, names))
    }
}

impl Parser {
    /// Learns from trees, or induces a model from text without them. The second result is the log-likelihood
    /// before each pass of EM.
    pub fn train(treebank: &Treebank, options: ParserOptions, job: &Job) -> Result<(Self, Vec<f64>)> {
        let Limits { max_length, passes } = options.resolve(treebank.has_trees)?;
        let ParserOptions { model: kind, seed, .. } = options;
        let text =
            TrainingText::new(treebank, max_length, treebank.has_trees && kind != ModelKind::Bigram, job)?;
        let mut description = Description {
            options,
            induced: !treebank.has_trees,
            training_sentences: text.sentences.len(),
            training_words: text.sentences.iter().map(Range::len).sum(),
            ..Description::default()
        };
        let mut tagger = None;
        let mut classes = HashedTable::new(Vec::new());
        let (grammar, trace) = if kind == ModelKind::Bigram {
            let (table, trace) = text.bigram(&options, passes, job)?;
            (Grammar::Generative(table), trace)
        } else {
            let treebank_tags = TreebankTags::new(treebank, seed, job)?;
            let is_discriminative = kind == ModelKind::Discriminative;
            let spans: Vec<_> =
                if is_discriminative { text.sentences.clone() } else { treebank.sentences().collect() };
            let (trained_tagger, predicted_tags) = treebank_tags.taggers(
                treebank,
                &spans,
                if is_discriminative { FOLDS } else { 0 },
                seed,
                job,
            )?;
            let trained = if is_discriminative {
                let (model, relations) = text.discriminative(
                    ByTagSource { gold: &treebank_tags.tags, predicted: &predicted_tags },
                    passes,
                    seed,
                    job,
                )?;
                description.relations = relations;
                description.stages = Some(model.settings.clone());
                (Grammar::Discriminative(Box::new(model)), Vec::new())
            } else {
                let (table, trace) = text.valence(&treebank_tags, passes, job)?;
                (Grammar::Generative(table), trace)
            };
            tagger = trained_tagger;
            classes = treebank_tags.classes;
            description.tags = treebank_tags.names;
            description.column = treebank_tags.column;
            trained
        };
        let grammar_size = match &grammar {
            Grammar::Generative(table) => table.size(),
            Grammar::Discriminative(model) => model.parameters(),
        };
        description.parameters =
            (grammar_size + classes.size()) as u64 + tagger.as_ref().map_or(0, Stored::parameters);
        Ok((Self { grammar, tagger, classes, description }, trace))
    }
}
