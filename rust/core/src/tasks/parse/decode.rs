//! Parses sentences: tags the words, cuts long sentences into parts, and finds each part's best tree.

use std::borrow::Cow;

use crate::base::runtime::parallel::prelude::*;
use serde::{Deserialize, Serialize};

use super::chart::{Chart, ROOT};
use super::discriminative::SentenceState;
use super::input::{self, InputSentence, ReadOptions};
use super::morphology::{LemmaScratch, Spelling};
use super::semiring::{Log, Viterbi};
use super::tags::{class_key, symbol_of, symbols_of};
use super::treebank::Symbol;
use super::valence::{Sentence, ValenceScorer};
use super::words::Word;
use super::{Grammar, MAX_CHART_WORDS, ModelKind, Parser, bigram, tree};
use crate::base::error::{option, option_set};
use crate::base::runtime::Job;
use crate::formats::conllu::BLANK;
use crate::tasks::tag::Labeller;
use crate::text::{Block, MalformedLines};
use crate::{Error, Result};

/// How to parse.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Request {
    /// Whether to use the tags of the input instead of predicting them.
    pub use_tags: bool,
    /// Whether to compute the posterior probabilities of links too.
    pub posteriors: bool,
    /// A longer sentence is parsed in parts, whose roots are attached to the root of the first part.
    pub max_length: usize,
}

impl Request {
    /// The default of `max_length`.
    pub const MAX_LENGTH: usize = 250;
}

/// A sentence from memory.
pub struct SentenceToParse<'a> {
    /// The words.
    pub words: Vec<&'a str>,
    /// The tag of each word, which is needed only with [`Request::use_tags`].
    pub tags: Vec<&'a str>,
}

/// The probability of one head of a word.
#[derive(Clone, Copy)]
pub struct HeadPosterior {
    /// The head, numbered as in [`ParsedSentence::heads`].
    pub head: usize,
    /// The total probability of the trees that have this link.
    pub probability: f32,
}

/// The tree of a sentence.
#[derive(Default)]
pub struct ParsedSentence<'a> {
    /// The predicted or given tag of each word. This is empty if the model has no tagger.
    pub tags: Vec<&'a str>,
    /// The XPOS and the features of each word, if the model has learned full tags.
    pub xpos: Vec<&'a str>,
    /// See [`Self::xpos`].
    pub features: Vec<&'a str>,
    /// The lemma of each word, if the model has learned lemmas.
    pub lemmas: Vec<Cow<'a, str>>,
    /// The number of each word's head from 1, or 0 for the root.
    pub heads: Vec<usize>,
    /// The relation of each word to its head.
    pub relations: Vec<&'a str>,
    /// For each word, the heads whose probability is not negligible. This is empty unless
    /// [`Request::posteriors`] is set.
    pub posteriors: Vec<Vec<HeadPosterior>>,
}

/// The working memory of one thread.
pub(super) struct Worker<'a> {
    parser: &'a Parser,
    request: Request,
    /// The parser's tagger, and the symbol of each of that tagger's labels.
    tagger: Option<(Labeller<'a>, Vec<Symbol>)>,
    lemma_scratch: LemmaScratch,
    state: SentenceState,
    viterbi_chart: Chart<Viterbi>,
    posterior_chart: Chart<Log>,
}

/// Where the first part of a sentence ends: after the last punctuation in the second half of what fits.
fn part_end(words: &[Word], max_length: usize) -> usize {
    if words.len() <= max_length {
        return words.len();
    }
    (max_length / 2..max_length).rfind(|&word| words[word].punctuation).map_or(max_length, |word| word + 1)
}

impl<'a> Worker<'a> {
    pub fn new(parser: &'a Parser, request: Request) -> Self {
        let tagger = parser
            .tagger
            .as_ref()
            .map(|tagger| (Labeller::new(tagger), symbols_of(tagger, &parser.description.tags)));
        Self {
            parser,
            request,
            tagger,
            lemma_scratch: LemmaScratch::default(),
            state: SentenceState::default(),
            viterbi_chart: Chart::default(),
            posterior_chart: Chart::default(),
        }
    }

    /// The best tree over `words`. If the request asks for posteriors, those are left in `posterior_chart`.
    fn search(&mut self, words: &[Word], tags: &[Symbol]) -> Vec<usize> {
        let Self { parser, request, state, viterbi_chart, posterior_chart, .. } = self;
        match &parser.grammar {
            Grammar::Discriminative(model) => {
                if request.posteriors {
                    model.posteriors(words, tags, state, posterior_chart);
                }
                model.best(words, tags, state, viterbi_chart)
            }
            Grammar::Generative(table) if parser.description.options.model == ModelKind::Bigram => {
                if request.posteriors {
                    bigram::fill(table, words, posterior_chart);
                    posterior_chart.inside_outside(&());
                }
                bigram::fill(table, words, viterbi_chart);
                viterbi_chart.best(&())
            }
            Grammar::Generative(table) => {
                let scorer = ValenceScorer { table, sentence: Sentence { words, tags } };
                if request.posteriors {
                    scorer.fill(posterior_chart);
                    posterior_chart.inside_outside(&scorer);
                }
                scorer.fill(viterbi_chart);
                viterbi_chart.best(&scorer)
            }
        }
    }

    /// Appends the tree of one part of a sentence.
    fn parse_part(&mut self, words: &[Word], tags: &[Symbol], parsed: &mut ParsedSentence<'a>) {
        let parser = self.parser;
        let start = parsed.heads.len();
        let sees_punctuation =
            parser.description.options.model != ModelKind::Bigram && !parser.description.induced;
        let mut kept: Vec<usize> =
            (0..words.len()).filter(|&word| sees_punctuation || !words[word].punctuation).collect();
        kept.extend(kept.is_empty().then_some(0));
        let (kept_words, kept_tags): (Vec<Word>, Vec<Symbol>) =
            kept.iter().map(|&word| (words[word], tags[word])).unzip();
        let heads = tree::completed(&self.search(&kept_words, &kept_tags), &kept, words.len());
        let relations = match &parser.grammar {
            Grammar::Discriminative(model) if sees_punctuation => model.relations(&heads, &mut self.state),
            _ => vec![None; heads.len()],
        };
        // The root of a later part goes under the root of the first.
        let root_head = parsed.heads.iter().position(|&head| head == 0).map_or(0, |root| root + 1);
        let number = |head: usize| if head == ROOT { root_head } else { start + head + 1 };
        for (word, (&head, relation)) in heads.iter().zip(relations).enumerate() {
            let default_relation = if number(head) == 0 {
                "root"
            } else if words[word].punctuation {
                "punct"
            } else {
                "dep"
            };
            let relation = relation
                .and_then(|relation| parser.description.relations.get(relation))
                .filter(|&name| name != BLANK && (head != ROOT || root_head == 0));
            parsed.heads.push(number(head));
            parsed.relations.push(relation.map_or(default_relation, String::as_str));
            parsed.posteriors.extend(self.request.posteriors.then(|| match kept.binary_search(&word) {
                Ok(dependent) => {
                    let link = |other: usize| {
                        if other == dependent {
                            (root_head, self.posterior_chart.link_posterior(ROOT, dependent))
                        } else {
                            (number(kept[other]), self.posterior_chart.link_posterior(other, dependent))
                        }
                    };
                    (0..kept.len())
                        .map(link)
                        .filter(|&(_, probability)| probability > 1e-9)
                        .map(|(head, probability)| HeadPosterior {
                            head,
                            probability: probability.min(1.0) as f32,
                        })
                        .collect()
                }
                Err(_) => vec![HeadPosterior { head: number(head), probability: 1.0 }],
            }));
        }
    }

    /// The tag of each word: the given one, the tagger's, or else its class.
    fn guess_tags(&mut self, forms: &[&'a str], words: &[Word], given_tags: &[&str]) -> Vec<Symbol> {
        let Parser { classes, description, .. } = self.parser;
        let class =
            |word: &Word| classes.get(class_key(Some(word.whole))).or_else(|| classes.get(class_key(None)));
        let mut tags: Vec<Symbol> = match &mut self.tagger {
            Some(_) if self.request.use_tags => {
                given_tags.iter().map(|tag| symbol_of(tag, &description.tags)).collect()
            }
            Some((labeller, symbols)) => {
                labeller.label(forms.iter().copied()).iter().map(|&label| symbols[label as usize]).collect()
            }
            None => words.iter().map(|word| class(word).unwrap_or(0.0) as Symbol).collect(),
        };
        tags.resize(words.len(), 0);
        tags
    }

    /// Finds the full tags and the lemmas, if the model has any. `words` and `tags` are brought in line with those.
    fn inflect(
        &mut self,
        forms: &[&'a str],
        words: &mut [Word],
        tags: &mut [Symbol],
        parsed: &mut ParsedSentence<'a>,
    ) {
        let Parser { full_tagger: Some(tagger), lemmatizer, .. } = self.parser else { return };
        let spellings: Vec<Spelling> = forms.iter().map(|form| Spelling::new(form)).collect();
        for (word, index) in tagger.tag(&spellings, tags, self.request.use_tags).into_iter().enumerate() {
            let tag = &tagger.tag_set.tags()[index as usize];
            words[word].inflection = tagger.tag_set.inflection(index);
            tags[word] = if self.request.use_tags { tags[word] } else { tag.class };
            parsed.xpos.push(&tag.xpos);
            parsed.features.push(&tag.features);
            let lemma = lemmatizer
                .as_ref()
                .map(|model| model.lemma(forms[word], index, tag, word == 0, &mut self.lemma_scratch));
            parsed.lemmas.extend(lemma);
        }
    }

    /// Parses the words `forms`. `given_tags` are used only if the request says so.
    pub fn parse(
        &mut self,
        forms: &[&'a str],
        given_tags: &[&'a str],
        job: &Job,
    ) -> Result<ParsedSentence<'a>> {
        let mut scratch = String::new();
        let mut parsed = ParsedSentence::default();
        let mut words: Vec<Word> = forms.iter().map(|form| Word::new(form, &mut scratch)).collect();
        let mut tags = self.guess_tags(forms, &words, given_tags);
        self.inflect(forms, &mut words, &mut tags, &mut parsed);
        let name =
            |&tag: &Symbol| self.parser.description.tags.get(usize::from(tag)).map_or(BLANK, String::as_str);
        if self.request.use_tags {
            parsed.tags = given_tags.to_vec();
        } else if self.tagger.is_some() {
            parsed.tags = tags.iter().map(name).collect();
        }
        while parsed.heads.len() < words.len() {
            let start = parsed.heads.len();
            let part = start..start + part_end(&words[start..], self.request.max_length);
            self.parse_part(&words[part.clone()], &tags[part], &mut parsed);
            job.check()?;
        }
        Ok(parsed)
    }
}

/// The error for tags that are asked of plain text.
pub(super) fn no_tags() -> Error {
    Error::Option(format!(
        "plain lines have no tags; give CoNLL-U, or leave out {}",
        option_set("use_tags", true)
    ))
}

impl Parser {
    /// Checks `request` against the model, and returns the column that the input's tags come from if they are
    /// used.
    pub(super) fn check_request(&self, request: Request) -> Result<Option<usize>> {
        let limit = if request.posteriors { Request::MAX_LENGTH } else { MAX_CHART_WORDS };
        if !(1..=limit).contains(&request.max_length) {
            return Err(Error::Option(format!(
                "{} must be from 1 to {MAX_CHART_WORDS}, or with {} to {}",
                option("max_length"),
                option_set("posteriors", true),
                Request::MAX_LENGTH
            )));
        }
        if request.use_tags && self.description.column.is_none() {
            return Err(Error::Option(format!(
                "this model was made without tags, so it cannot use any; leave out {}",
                option_set("use_tags", true)
            )));
        }
        Ok(self.description.column.filter(|_| request.use_tags))
    }

    fn warn_of_unknown_tags(&self, tags: &[&str], job: &Job) {
        if tags.iter().all(|tag| !self.description.tags.iter().any(|known| known == tag)) && !tags.is_empty()
        {
            job.warn(format!(
                "some sentences have none of the model's tags, which are {}",
                self.description.tags.join(" ")
            ));
        }
    }

    /// Parses sentences on all cores.
    pub fn parse<'a>(
        &'a self,
        sentences: &[SentenceToParse<'a>],
        request: Request,
        job: &Job,
    ) -> Result<Vec<ParsedSentence<'a>>> {
        self.check_request(request)?;
        if let Some(row) = sentences
            .iter()
            .position(|SentenceToParse { words, tags }| request.use_tags && words.len() != tags.len())
        {
            return Err(Error::Row(
                row,
                format!("{} words but {} tags", sentences[row].words.len(), sentences[row].tags.len()),
            ));
        }
        let parse = |worker: &mut Worker<'a>, SentenceToParse { words, tags }: &SentenceToParse<'a>| {
            self.warn_of_unknown_tags(tags, job);
            worker.parse(words, tags, job)
        };
        sentences.par_iter().with_min_len(8).map_init(|| Worker::new(self, request), parse).collect()
    }

    /// Parses a block of whole sentences on all cores. `emit` gets each sentence, its tree and the output of
    /// its piece. The model and the request decide the tag column and the tokeniser of `reading`.
    pub(super) fn each_parsed<'a, T: Default + Send>(
        &'a self,
        block: &Block<'a>,
        reading: ReadOptions,
        request: Request,
        job: &Job,
        emit: impl Fn(&InputSentence<'a>, ParsedSentence<'a>, &mut T) + Sync,
    ) -> Result<(Vec<T>, MalformedLines)> {
        let reading = ReadOptions {
            tag_column: self.check_request(request)?,
            tokenizer_version: self.description.tokenizer_version,
            ..reading
        };
        if request.use_tags && !reading.is_conllu && !block.text.trim().is_empty() {
            return Err(no_tags());
        }
        let piece = |worker: &mut Worker<'a>, text: &'a str| {
            let mut output = T::default();
            let faults = input::each_sentence(block, text, reading, |sentence| {
                let tags = reading.tag_column.map(|column| sentence.column(column)).unwrap_or_default();
                self.warn_of_unknown_tags(&tags, job);
                emit(sentence, worker.parse(&sentence.words(), &tags, job)?, &mut output);
                Ok(())
            })?;
            Ok((output, faults))
        };
        let pieces: Vec<_> = input::pieces(block.text, reading.is_conllu)
            .into_par_iter()
            .map_init(|| Worker::new(self, request), piece)
            .collect::<Result<_>>()?;
        Ok(MalformedLines::gather(pieces))
    }

    /// The words and the tree of each well-formed sentence of a block. A blank line of plain text counts as a
    /// sentence.
    #[allow(clippy::type_complexity)]
    pub fn parse_block<'a>(
        &'a self,
        block: &Block<'a>,
        is_conllu: bool,
        request: Request,
        job: &Job,
    ) -> Result<(Vec<(Vec<&'a str>, ParsedSentence<'a>)>, MalformedLines)> {
        let emit = |sentence: &InputSentence<'a>, parsed, trees: &mut Vec<_>| {
            trees.extend((sentence.len() > 0 || !is_conllu).then(|| (sentence.words(), parsed)));
        };
        let reading = ReadOptions { is_conllu, ..ReadOptions::default() };
        let (pieces, faults) = self.each_parsed(block, reading, request, job, emit)?;
        Ok((pieces.into_iter().flatten().collect(), faults))
    }
}
