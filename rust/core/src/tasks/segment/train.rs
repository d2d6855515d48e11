//! Reads the training texts, and chooses the steps that lead from them to a segmenter.

use std::collections::BTreeSet;
use std::sync::Arc;

use foldhash::HashSet;
use serde::{Deserialize, Serialize};

use super::characters::CharacterModel;
use super::crf_trainer::CrfTrainer;
use super::engine::Engine;
use super::string_statistics::grade_strings;
use super::trust::Trust;
use super::units::{Class, Gap, Sentence};
use super::words::WordModel;
use super::{
    Description, Method, Segmenter, SegmenterOptions, cotrain, natural_annotation, pack_words, trust,
};
use crate::base::runtime::Job;
use crate::text::{Block, split_spaces};
use crate::{Error, Result};

/// A dictionary gives features only if the labelled text has this many of its words, from which to learn
/// their weights. Otherwise its words are kept whole.
const MIN_DICTIONARY_OVERLAP: usize = 200;
/// A longer line is trained on in parts of about this many units, since stochastic steps need short
/// sentences.
const MAX_SENTENCE_UNITS: usize = 500;

/// What a training text is for.
#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum TextRole {
    /// Segmented text to train on.
    Labelled,
    /// Segmented text that tells when to stop and how to interpolate.
    Dev,
    /// Raw text.
    Unlabelled,
    /// Text with spaces at some of its boundaries, as [`crate::formats::wikitext::strip_markup`] gives it.
    Partial,
}

/// The words of a segmented line. White space outside ASCII separates them too, unless it stands alone.
pub fn gold_words(line: &str) -> impl Iterator<Item = &str> {
    split_spaces(line).flat_map(|token| {
        let is_only_space = token.trim().is_empty();
        token
            .split_inclusive(char::is_whitespace)
            .map(move |part| if is_only_space { part } else { part.trim() })
            .filter(|part| !part.is_empty())
    })
}

/// Takes texts block by block, and then gives the segmenter.
pub struct SegmenterTrainer {
    options: SegmenterOptions,
    /// The sentences of each [`TextRole`].
    texts: [Vec<Sentence>; 4],
    /// The distinct words of the labelled text.
    vocabulary: HashSet<String>,
    /// The running words of the labelled text.
    word_count: usize,
}

impl SegmenterTrainer {
    /// Fails if an option is out of range.
    pub fn new(options: SegmenterOptions) -> Result<Self> {
        options.validate()?;
        Ok(Self { options, texts: Default::default(), vocabulary: HashSet::default(), word_count: 0 })
    }

    /// Adds the lines of `block` that are not blank to the text with this `role`, and returns how many
    /// sentences that text has so far.
    pub fn read(&mut self, block: &Block, role: TextRole, job: &Job) -> Result<usize> {
        let is_segmented = matches!(role, TextRole::Labelled | TextRole::Dev);
        let text = &mut self.texts[role as usize];
        let mut sentence = Sentence::default();
        let mut spans = Vec::new();
        let mut spaced_words = String::new();
        for mut line in block.sentences(block.lines()) {
            if is_segmented {
                spaced_words.clear();
                for word in gold_words(line) {
                    spaced_words.extend([word, " "]);
                    if role == TextRole::Labelled {
                        self.word_count += 1;
                        if !self.vocabulary.contains(word) {
                            self.vocabulary.insert(word.into());
                        }
                    }
                }
                line = &spaced_words;
            }
            sentence.read(line, self.options.keep_whole, &mut spans);
            if role == TextRole::Partial && self.options.link_words != Some(false) {
                natural_annotation::mark_links(line, &spans, &mut sentence);
            }
            text.extend(sentence.parts(|start, end| {
                let is_long = end - start >= MAX_SENTENCE_UNITS;
                if is_segmented {
                    is_long && sentence.is_cut(end)
                } else {
                    sentence.follows_final_punctuation(end) || (is_long && sentence.gaps[end] != Gap::Joined)
                }
            }));
            job.check()?;
        }
        Ok(text.len())
    }

    /// Trains the segmenter. The words of `dictionary` give features if enough of them are in the labelled
    /// text, and otherwise are kept whole.
    pub fn finish(self, dictionary: &[&str], job: &Job) -> Result<Segmenter> {
        let Self { options, texts: [labelled, dev, pool, partial], vocabulary, word_count } = self;
        check_is_segmented(&labelled, job)?;
        let dictionary: BTreeSet<&str> = dictionary.iter().copied().collect();
        let dictionary_words = dictionary.len();
        let overlap = dictionary.iter().filter(|&&word| vocabulary.contains(word)).count();
        let (learned_words, user_words) = if overlap >= MIN_DICTIONARY_OVERLAP {
            (dictionary.iter().map(|word| Sentence::of(word, options.keep_whole)).collect(), BTreeSet::new())
        } else {
            (Vec::new(), dictionary)
        };
        let strings = if options.word_features && options.raw_features && !pool.is_empty() {
            grade_strings(labelled.iter().chain(&pool), job)?
        } else {
            Vec::new()
        };
        let mut adapted_share = None;
        let mut partial_sentences = 0;
        let mut trust = None;
        let engine: Arc<dyn Engine> = match options.method {
            Method::Word => Arc::new(WordModel::train(labelled.iter(), &learned_words, job)?),
            Method::Crf => {
                let trainer = CrfTrainer {
                    options: &options,
                    labelled: &labelled,
                    dev: &dev,
                    dictionary: &learned_words,
                    strings: &strings,
                    auto_segmented: &[],
                    guessed: &[],
                    job,
                };
                let model;
                (model, partial_sentences, trust) = train_character_model(&trainer, &pool, &partial)?;
                adapted_share = model.adapted.as_ref().map(|adapted| adapted.share);
                Arc::new(model)
            }
        };
        let description = Description {
            options,
            training_sentences: labelled.len(),
            training_words: word_count,
            unlabelled_sentences: pool.len(),
            partial_sentences,
            trust,
            dictionary_words,
            adapted_share,
            parameters: engine.parameters(),
        };
        let vocabulary = pack_words(vocabulary.iter().map(String::as_str));
        Ok(Segmenter::new(engine, vocabulary, pack_words(user_words.into_iter()), description))
    }
}

/// Fails if the `labelled` text has no word boundaries, and warns if it has too few to be fully segmented.
fn check_is_segmented(labelled: &[Sentence], job: &Job) -> Result<()> {
    if labelled.is_empty() {
        return Err(Error::Input("there is no text to train on: no line has a word".into()));
    }
    if !labelled.iter().any(|sentence| sentence.gaps[1..].contains(&Gap::Cut)) {
        return Err(Error::Input(
            "no line of the training text has two words; put spaces between its words".into(),
        ));
    }
    let units: usize = labelled.iter().map(Sentence::len).sum();
    let han_units =
        labelled.iter().flat_map(|sentence| &sentence.classes).filter(|&&class| class == Class::Han).count();
    let words = labelled.iter().flat_map(|sentence| &sentence.gaps).filter(|&&gap| gap == Gap::Cut).count();
    if han_units > 4 * words || units > 15 * words {
        job.warn("the training text has very long words; it needs a space between every two".into());
    }
    Ok(())
}

/// Trains on the labelled text and the unlabelled `pool`, and then adapts to any `partial` text. Also returns
/// how many of the partial sentences were used, and how.
fn train_character_model(
    trainer: &CrfTrainer,
    pool: &[Sentence],
    partial: &[Sentence],
) -> Result<(CharacterModel, usize, Option<Trust>)> {
    let segmented_pool = if pool.is_empty() { Vec::new() } else { cotrain::segment_pool(trainer, pool)? };
    let pool_if = |is_used: bool| if is_used { &segmented_pool[..] } else { &[] };
    let trainer = CrfTrainer {
        auto_segmented: pool_if(trainer.options.raw_features),
        guessed: pool_if(trainer.options.train_on_raw),
        ..*trainer
    };
    let base = trainer.train(None)?;
    let Some(trust) =
        (!partial.is_empty()).then(|| trust::choose(&trainer, &base, partial)).transpose()?.flatten()
    else {
        return Ok((base, 0, None));
    };
    let (model, selected) = natural_annotation::adapt(&trainer, &base, partial, trust)?;
    Ok((model, selected, Some(trust)))
}
