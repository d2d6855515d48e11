//! From texts to a segmenter.

use std::collections::BTreeSet;
use std::sync::Arc;

use foldhash::HashSet;
use serde::Deserialize;

use super::course::Course;
use super::run::Engine;
use super::units::{Class, Gap, Sentence};
use super::words::Words;
use super::{Description, Method, Segmenter, SegmenterOptions, cotrain, joined, natural, strings};
use crate::base::runtime::Job;
use crate::text::{Block, split_spaces};
use crate::{Error, Result};

/// A dictionary is learned from if the segmented text has this many of its words.
const LEARNABLE: usize = 200;

/// A longer line is trained on in parts of about this many units, which stochastic steps need.
const LONGEST: usize = 500;

/// What a text is for.
#[derive(Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Text {
    /// Segmented, to train on.
    Labelled,
    /// Segmented, to tell when to stop and how to mix.
    Dev,
    /// Raw.
    Unlabelled,
    /// With spaces at some of its boundaries, as [`crate::formats::wikitext::strip_markup`] gives it.
    Partial,
}

/// The words of a segmented line. White space outside ASCII separates them too, unless it stands alone.
pub fn gold_words(line: &str) -> impl Iterator<Item = &str> {
    split_spaces(line).flat_map(|token| {
        let alone = token.trim().is_empty();
        token
            .split_inclusive(char::is_whitespace)
            .map(move |part| if alone { part } else { part.trim() })
            .filter(|part| !part.is_empty())
    })
}

/// Takes texts block by block, and then gives the segmenter.
pub struct SegmenterTrainer {
    options: SegmenterOptions,
    /// By [`Text`].
    texts: [Vec<Sentence>; 4],
    known: HashSet<String>,
    words: usize,
}

impl SegmenterTrainer {
    /// No text yet.
    pub fn new(options: SegmenterOptions) -> Result<Self> {
        options.crf().validate()?;
        if !(options.select > 0.0 && options.select <= 1.0) {
            return Err(Error::Option(format!(
                "select must be above 0 and at most 1, not {}",
                options.select
            )));
        }
        if options.partial_weight.is_some_and(|weight| !(1e-6..=1e6).contains(&weight)) {
            return Err(Error::Option("the partial weight must be from 1e-6 to 1e6".into()));
        }
        Ok(Self { options, texts: Default::default(), known: HashSet::default(), words: 0 })
    }

    /// Adds the lines of a block that are not blank. Returns how many sentences that text now has.
    pub fn read(&mut self, block: &Block, text: Text, job: &Job) -> Result<usize> {
        let (mut sentence, mut places, mut tidy) = (Sentence::default(), Vec::new(), String::new());
        for mut line in block.sentences(block.lines()) {
            let segmented = matches!(text, Text::Labelled | Text::Dev);
            if segmented {
                tidy.clear();
                for word in gold_words(line) {
                    tidy.extend([word, " "]);
                    self.words += usize::from(text == Text::Labelled);
                    if text == Text::Labelled && !self.known.contains(word) {
                        self.known.insert(word.into());
                    }
                }
                line = &tidy;
            }
            sentence.read(line, self.options.keep_whole, &mut places);
            if text == Text::Partial && self.options.link_words {
                natural::mark_links(line, &places, &mut sentence);
            }
            if segmented {
                self.texts[text as usize]
                    .extend(sentence.parts(|start, end| end - start >= LONGEST && sentence.is_cut(end)));
            } else {
                self.texts[text as usize].extend(sentence.parts(|start, end| {
                    sentence.ends_at(end) || (end - start >= LONGEST && sentence.gaps[end] != Gap::Joined)
                }));
            }
            job.check()?;
        }
        Ok(self.texts[text as usize].len())
    }

    /// Trains, with the words of a `dictionary`.
    pub fn finish(self, dictionary: &[&str], job: &Job) -> Result<Segmenter> {
        let Self { options, texts: [labelled, dev, pool, partial], known, words } = self;
        if labelled.is_empty() {
            return Err(Error::Input("there is no text to train on: no line has a word".into()));
        }
        if !labelled.iter().any(|sentence| sentence.gaps[1..].contains(&Gap::Cut)) {
            return Err(Error::Input(
                "no line of the training text has two words; put spaces between its words".into(),
            ));
        }
        let gaps = || labelled.iter().flat_map(|sentence| &sentence.gaps);
        let han = labelled.iter().flat_map(|sentence| &sentence.classes).filter(|&&own| own == Class::Han);
        let cuts = gaps().filter(|&&gap| gap == Gap::Cut).count();
        if han.count() > 4 * cuts || gaps().count() > 15 * cuts {
            job.warn("the training text has very long words; it needs a space between every two".into());
        }
        let dictionary: BTreeSet<&str> = dictionary.iter().copied().collect();
        let learnable = dictionary.iter().filter(|&&word| known.contains(word)).count() >= LEARNABLE;
        let units = |word: &&str| {
            let mut sentence = Sentence::default();
            sentence.read(word, options.keep_whole, &mut Vec::new());
            sentence
        };
        let listed: Vec<_> = dictionary.iter().filter(|_| learnable).map(units).collect();
        let raw = labelled.iter().chain(&pool);
        let strings =
            if pool.is_empty() || !options.word_features { Vec::new() } else { strings::measure(raw, job)? };
        let course = Course {
            options: &options,
            labelled: &labelled,
            dev: &dev,
            listed: &listed,
            strings: &strings,
            job,
        };
        let (engine, adapted_share, partial_sentences): (Arc<dyn Engine>, _, _) =
            if options.method == Method::Word {
                (Arc::new(Words::train(labelled.iter(), &listed, job)?), None, 0)
            } else {
                let guessed = if pool.is_empty() { Vec::new() } else { cotrain::label(&course, &pool)? };
                let base = course.train(&guessed, None)?;
                let (own, kept) = if partial.is_empty() {
                    (base, 0)
                } else {
                    natural::learn(&course, guessed, &base, partial)?
                };
                let share = own.mixed.as_ref().map(|&(_, share)| share);
                (Arc::new(own), share, kept)
            };
        let description = Description {
            options,
            training_sentences: labelled.len(),
            training_words: words,
            unlabelled_sentences: pool.len(),
            partial_sentences,
            dictionary_words: dictionary.len(),
            adapted_share,
            parameters: engine.parameters(),
        };
        let kept_whole = joined(dictionary.into_iter().filter(|_| !learnable));
        Ok(Segmenter::new(engine, joined(known.iter().map(String::as_str)), kept_whole, description))
    }
}
