//! Trains a parser on a treebank, or induces one from raw text.

use std::ops::Range;

use super::discriminative::{ByTagSource, Discriminative, Example, FOLDS, MAX_RELATIONS, TaggedWords};
use super::morphology::{FullTagger, Guesses, Lemmatizer, TagSet, TrainingTags};
use super::options::Limits;
use super::table::HashedTable;
use super::tags::TreebankTags;
use super::text::{Multiwords, Tokenizer};
use super::treebank::{RankedWords, Symbol, Treebank};
use super::valence_em::Biases;
use super::words::Word;
use super::{Description, Grammar, ModelKind, Parser, ParserOptions, bigram, tree, valence, valence_em};
use crate::base::error::option;
use crate::base::runtime::Job;
use crate::base::runtime::parallel::join;
use crate::base::store::Stored;
use crate::formats::conllu::UPOS;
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
        full_tags: Option<(&TagSet, &Guesses)>,
        passes: usize,
        seed: u64,
        job: &Job,
    ) -> Result<(Discriminative, Vec<String>)> {
        let too_many = || Error::Input(format!("there are over {MAX_RELATIONS} relations; use coarser ones"));
        let (names, relations) = self.treebank.relations.symbols(MAX_RELATIONS).ok_or_else(too_many)?;
        let example = |(number, sentence): (usize, &Range<usize>)| {
            let mut tagged =
                tags.map(|tags| TaggedWords { words: self.words(sentence), tags: &tags[sentence.clone()] });
            if let Some((tag_set, guesses)) = full_tags {
                for (tagged, guesses) in
                    [(&mut tagged.gold, &guesses.gold), (&mut tagged.predicted, &guesses.predicted)]
                {
                    let inflections = guesses[sentence.clone()].iter().map(|&tag| tag_set.inflection(tag));
                    tagged
                        .words
                        .iter_mut()
                        .zip(inflections)
                        .for_each(|(word, inflection)| word.inflection = inflection);
                }
            }
            Example {
                sentence: tagged,
                heads: &self.treebank.heads[sentence.clone()],
                relations: &relations[sentence.clone()],
                fold: number * FOLDS / self.sentences.len(),
            }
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
        let (tokenizer, multiwords) = join(
            || {
                treebank
                    .written
                    .has_spacing()
                    .then(|| Tokenizer::train(&treebank.written, seed, job))
                    .transpose()
            },
            || Multiwords::train(treebank, seed, job),
        );
        let mut parser = Self {
            grammar: Grammar::Generative(HashedTable::new(Vec::new())),
            tagger: None,
            classes: HashedTable::new(Vec::new()),
            tokenizer: tokenizer?,
            multiwords: multiwords?,
            full_tagger: None,
            lemmatizer: None,
            description: Description {
                options,
                induced: !treebank.has_trees,
                training_sentences: text.sentences.len(),
                training_words: text.sentences.iter().map(Range::len).sum(),
                ..Description::default()
            },
        };
        let mut trace = Vec::new();
        if kind == ModelKind::Bigram {
            let table;
            (table, trace) = text.bigram(&options, passes, job)?;
            parser.grammar = Grammar::Generative(table);
        } else {
            let tags = TreebankTags::new(treebank, seed, job)?;
            if kind == ModelKind::Discriminative {
                parser.learn_discriminative(&text, &tags, passes, job)?;
            } else {
                (parser.tagger, _) =
                    tags.taggers(treebank, &treebank.sentences().collect::<Vec<_>>(), 0, seed, job)?;
                let table;
                (table, trace) = text.valence(&tags, passes, job)?;
                parser.grammar = Grammar::Generative(table);
            }
            parser.classes = tags.classes;
            parser.description.tags = tags.names;
            parser.description.column = tags.column;
        }
        parser.describe_stages();
        Ok((parser, trace))
    }

    /// Learns tags, then full tags and lemmas if the tags are universal ones, and then trees.
    fn learn_discriminative(
        &mut self,
        text: &TrainingText,
        tags: &TreebankTags,
        passes: usize,
        job: &Job,
    ) -> Result<()> {
        let TrainingText { treebank, sentences, .. } = text;
        let seed = self.description.options.seed;
        let mut predicted;
        (self.tagger, predicted) = tags.taggers(treebank, sentences, FOLDS, seed, job)?;
        let mut guesses = None;
        if tags.column == Some(UPOS) {
            job.begin("learning features and lemmas", 0);
            let (tag_set, full_tags) = TagSet::of(treebank, &tags.tags);
            let classes = ByTagSource { gold: &tags.tags[..], predicted: &predicted[..] };
            let training_tags = TrainingTags { tag_set: tag_set.clone(), full_tags: &full_tags, classes };
            let (trained, lemmatizer) = join(
                || FullTagger::train(treebank, sentences, training_tags, seed, job),
                || Lemmatizer::train(treebank, tag_set.tags(), &full_tags, seed, job),
            );
            let (full_tagger, jackknifed) = trained?;
            predicted = jackknifed.predicted.iter().map(|&tag| tag_set.tags()[tag as usize].class).collect();
            self.full_tagger = Some(full_tagger);
            self.lemmatizer = lemmatizer?;
            guesses = Some(jackknifed);
        }
        let full_tags = self.full_tagger.as_ref().map(|tagger| &tagger.tag_set).zip(guesses.as_ref());
        let classes = ByTagSource { gold: &tags.tags[..], predicted: &predicted[..] };
        let (model, relations) = text.discriminative(classes, full_tags, passes, seed, job)?;
        self.description.relations = relations;
        self.description.stages = Some(model.settings.clone());
        self.grammar = Grammar::Discriminative(Box::new(model));
        Ok(())
    }

    /// Puts the settings and the sizes of what has been learned into the description.
    fn describe_stages(&mut self) {
        let description = &mut self.description;
        description.tokenizer = self.tokenizer.as_ref().map(|model| model.settings.clone());
        description.multiword_edits = self.multiwords.as_ref().map(|model| model.edits.clone());
        description.full_tags = self.full_tagger.as_ref().map(|model| model.tag_set.clone());
        description.lemma_edits = self.lemmatizer.as_ref().map(|model| model.edits.clone());
        let sizes = [
            match &self.grammar {
                Grammar::Generative(table) => table.size(),
                Grammar::Discriminative(model) => model.parameters(),
            },
            self.classes.size(),
            self.tokenizer.as_ref().map_or(0, Tokenizer::parameters),
            self.multiwords.as_ref().map_or(0, Multiwords::parameters),
            self.full_tagger.as_ref().map_or(0, |model| model.weights.parameters()),
            self.lemmatizer.as_ref().map_or(0, Lemmatizer::parameters),
        ];
        description.parameters =
            sizes.iter().sum::<usize>() as u64 + self.tagger.as_ref().map_or(0, Stored::parameters);
    }
}
