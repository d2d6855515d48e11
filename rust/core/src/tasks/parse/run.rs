//! Parsing sentences.

use rayon::prelude::*;
use serde::Deserialize;

use super::chart::{Chart, ROOT};
use super::discriminative::Work;
use super::read::{self, Needs, Read};
use super::semiring::{Best, Log};
use super::tags::{class_key, symbol_of, symbols_of};
use super::treebank::Symbol;
use super::valence::{Scored, Sentence};
use super::words::Word;
use super::{Grammar, Kind, LONGEST, Parser, bigram, tree};
use crate::base::runtime::Job;
use crate::tasks::tag::Labeller;
use crate::text::{Block, Faults};
use crate::{Error, Result};

/// How to parse.
#[derive(Clone, Copy, Deserialize)]
pub struct Request {
    /// Whether to take the tags of the input, and not guess any.
    pub use_tags: bool,
    /// Whether to find the probabilities of links too.
    pub posteriors: bool,
    /// A longer sentence is parsed in parts, whose roots go under the first one's.
    pub max_length: usize,
}

impl Request {
    /// The usual `max_length`.
    pub const MAX_LENGTH: usize = 250;
}

/// The tree of a sentence.
#[derive(Default)]
pub struct Parsed<'a> {
    /// Those that were guessed or given; none if the model has no tagger.
    pub tags: Vec<&'a str>,
    /// The number of each word's head from 1, or 0 for the root.
    pub heads: Vec<usize>,
    /// The relation of each word to its head.
    pub relations: Vec<&'a str>,
    /// If asked for: for each word, its heads of some probability, numbered in the same way.
    pub posteriors: Vec<Vec<(usize, f32)>>,
}

/// One thread's memory.
pub(super) struct Worker<'a> {
    parser: &'a Parser,
    request: Request,
    tagger: Option<(Labeller<'a>, Vec<Symbol>)>,
    work: Work,
    best: Chart<Best>,
    sums: Chart<Log>,
}

/// Where the first part of a sentence ends: after the last punctuation in the second half of what fits.
fn part_end(words: &[Word], most: usize) -> usize {
    if words.len() <= most {
        return words.len();
    }
    (most / 2..most).rfind(|&at| words[at].punctuation).map_or(most, |at| at + 1)
}

impl<'a> Worker<'a> {
    fn new(parser: &'a Parser, request: Request) -> Self {
        let tagger =
            parser.tagger.as_ref().map(|own| (Labeller::new(own), symbols_of(own, &parser.description.tags)));
        Self {
            parser,
            request,
            tagger,
            work: Work::default(),
            best: Chart::default(),
            sums: Chart::default(),
        }
    }

    /// The best tree of some words. If asked for, the shares of all links are left in `sums`.
    fn search(&mut self, words: &[Word], tags: &[Symbol]) -> Vec<usize> {
        let Self { parser, request, work, best, sums, .. } = self;
        match &parser.grammar {
            Grammar::Weighted(model) => {
                if request.posteriors {
                    model.shares(words, tags, work, sums);
                }
                model.best(words, tags, work, best)
            }
            Grammar::Counted(table) if parser.description.options.model == Kind::Bigram => {
                if request.posteriors {
                    bigram::fill(table, words, sums);
                    sums.inside_outside(&());
                }
                bigram::fill(table, words, best);
                best.best(&())
            }
            Grammar::Counted(table) => {
                let scored = Scored { table, sentence: Sentence { words, tags } };
                if request.posteriors {
                    scored.fill(sums);
                    sums.inside_outside(&scored);
                }
                scored.fill(best);
                best.best(&scored)
            }
        }
    }

    /// Appends the tree of one part of a sentence.
    fn part(&mut self, words: &[Word], tags: &[Symbol], found: &mut Parsed<'a>) {
        let (parser, start) = (self.parser, found.heads.len());
        let all = parser.description.options.model != Kind::Bigram && !parser.description.induced;
        let mut kept: Vec<usize> = (0..words.len()).filter(|&at| all || !words[at].punctuation).collect();
        kept.extend(kept.is_empty().then_some(0));
        let (own, own_tags): (Vec<Word>, Vec<Symbol>) = kept.iter().map(|&at| (words[at], tags[at])).unzip();
        let heads = tree::completed(&self.search(&own, &own_tags), &kept, words.len());
        let named = match &parser.grammar {
            Grammar::Weighted(model) if all => model.relations(&heads, &mut self.work),
            _ => vec![None; heads.len()],
        };
        let above = found.heads.iter().position(|&head| head == 0).map_or(0, |root| root + 1);
        let number = |head: usize| if head == ROOT { above } else { start + head + 1 };
        for (word, (&head, named)) in heads.iter().zip(named).enumerate() {
            let plain = if number(head) == 0 {
                "root"
            } else if words[word].punctuation {
                "punct"
            } else {
                "dep"
            };
            let named = named
                .and_then(|own| parser.description.relations.get(own))
                .filter(|&name| name != "_" && (head != ROOT || above == 0));
            found.heads.push(number(head));
            found.relations.push(named.map_or(plain, String::as_str));
            found.posteriors.extend(self.request.posteriors.then(|| match kept.binary_search(&word) {
                Ok(at) => {
                    let link = |other: usize| {
                        if other == at {
                            (above, self.sums.link_share(ROOT, at))
                        } else {
                            (number(kept[other]), self.sums.link_share(other, at))
                        }
                    };
                    (0..kept.len())
                        .map(link)
                        .filter(|own| own.1 > 1e-9)
                        .map(|(head, share)| (head, share.min(1.0) as f32))
                        .collect()
                }
                Err(_) => vec![(number(head), 1.0)],
            }));
        }
    }

    /// The tree of `forms`, which have these `tags` if any are to be used.
    pub fn parse(&mut self, forms: &[&'a str], given: &[&'a str], job: &Job) -> Result<Parsed<'a>> {
        let (Parser { classes, description, .. }, mut room, mut found) =
            (self.parser, String::new(), Parsed::default());
        let words: Vec<Word> = forms.iter().map(|form| Word::new(form, &mut room)).collect();
        let mut tags: Vec<Symbol> = match &mut self.tagger {
            Some(_) if self.request.use_tags => {
                found.tags = given.to_vec();
                given.iter().map(|tag| symbol_of(tag, &description.tags)).collect()
            }
            Some((labeller, symbols)) => {
                let tags: Vec<Symbol> = labeller
                    .label(forms.iter().copied())
                    .iter()
                    .map(|&label| symbols[label as usize])
                    .collect();
                found.tags = (0..forms.len())
                    .map(|at| {
                        tags.get(at)
                            .and_then(|&tag| description.tags.get(usize::from(tag)))
                            .map_or("_", String::as_str)
                    })
                    .collect();
                tags
            }
            None => words
                .iter()
                .map(|word| {
                    classes
                        .get(class_key(Some(word.whole)))
                        .or_else(|| classes.get(class_key(None)))
                        .unwrap_or(0.0) as Symbol
                })
                .collect(),
        };
        tags.resize(words.len(), 0);
        while found.heads.len() < words.len() {
            let part = found.heads.len()
                ..found.heads.len() + part_end(&words[found.heads.len()..], self.request.max_length);
            self.part(&words[part.clone()], &tags[part], &mut found);
            job.check()?;
        }
        Ok(found)
    }
}

impl Parser {
    /// The column that `request` takes tags from, if it does. Fails if it does not fit the model.
    fn given_column(&self, request: Request) -> Result<Option<usize>> {
        if !(1..=if request.posteriors { Request::MAX_LENGTH } else { LONGEST }).contains(&request.max_length)
        {
            return Err(Error::Option(format!(
                "the maximum length must be from 1 to {LONGEST}, or with posteriors to {}",
                Request::MAX_LENGTH
            )));
        }
        if request.use_tags && self.description.column.is_none() {
            return Err(Error::Option(
                "this model was made without tags, so it cannot use any; leave out --use-tags".into(),
            ));
        }
        Ok(self.description.column.filter(|_| request.use_tags))
    }

    fn warn_of_strange(&self, tags: &[&str], job: &Job) {
        if tags.iter().all(|tag| !self.description.tags.iter().any(|own| own == tag)) && !tags.is_empty() {
            job.warn(format!(
                "some sentences have none of the model's tags, which are {}",
                self.description.tags.join(" ")
            ));
        }
    }

    /// Parses sentences of words, each with its tags if those are to be used, on all cores.
    pub fn parse<'a>(
        &'a self,
        sentences: &[[Vec<&'a str>; 2]],
        request: Request,
        job: &Job,
    ) -> Result<Vec<Parsed<'a>>> {
        self.given_column(request)?;
        if let Some(row) =
            sentences.iter().position(|[words, tags]| request.use_tags && words.len() != tags.len())
        {
            return Err(Error::Row(
                row,
                format!("{} words but {} tags", sentences[row][0].len(), sentences[row][1].len()),
            ));
        }
        let parse = |worker: &mut Worker<'a>, [words, tags]: &[Vec<&'a str>; 2]| {
            self.warn_of_strange(tags, job);
            worker.parse(words, tags, job)
        };
        sentences.par_iter().with_min_len(8).map_init(|| Worker::new(self, request), parse).collect()
    }

    /// Parses a block of whole sentences on all cores. `take` gets each with its tree and the output of its piece.
    pub(super) fn each_parsed<'a, T: Default + Send>(
        &'a self,
        block: &Block<'a>,
        [conllu, tree]: [bool; 2],
        request: Request,
        job: &Job,
        take: impl Fn(&Read<'a>, Parsed<'a>, &mut T) + Sync,
    ) -> Result<(Vec<T>, Faults)> {
        let needs = Needs {
            tree,
            tags: self.given_column(request)?,
            tokenizer_version: self.description.tokenizer_version,
        };
        if request.use_tags && !conllu && !block.text.trim().is_empty() {
            return Err(Error::Option(
                "plain lines have no tags; give CoNLL-U, or leave out --use-tags".into(),
            ));
        }
        let piece = |worker: &mut Worker<'a>, text: &'a str| {
            let mut output = T::default();
            let faults = read::each_sentence(block, text, conllu, needs, |own| {
                let tags = needs.tags.map(|column| own.column(column)).unwrap_or_default();
                self.warn_of_strange(&tags, job);
                take(own, worker.parse(&own.words(), &tags, job)?, &mut output);
                Ok(())
            })?;
            Ok((output, faults))
        };
        let pieces: Vec<_> = read::pieces(block, conllu)
            .into_par_iter()
            .map_init(|| Worker::new(self, request), piece)
            .collect::<Result<_>>()?;
        Ok(Faults::gather(pieces))
    }

    /// The words and the tree of each well-formed sentence of a block. A blank line of plain text counts as one.
    #[allow(clippy::type_complexity)]
    pub fn parse_block<'a>(
        &'a self,
        block: &Block<'a>,
        conllu: bool,
        request: Request,
        job: &Job,
    ) -> Result<(Vec<(Vec<&'a str>, Parsed<'a>)>, Faults)> {
        let take = |own: &Read<'a>, parsed, found: &mut Vec<_>| {
            found.extend((own.len() > 0 || !conllu).then(|| (own.words(), parsed)));
        };
        let (pieces, faults) = self.each_parsed(block, [conllu, false], request, job, take)?;
        Ok((pieces.into_iter().flatten().collect(), faults))
    }
}
