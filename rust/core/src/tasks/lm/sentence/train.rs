//! From a text and some parts to all that the rounds of training need.

use std::sync::{Arc, OnceLock};

use rayon::prelude::*;

use super::chunks::Chunker;
use super::draws::PIECE;
use super::features::{Features, Function, Named, Piece};
use super::finder::Finder;
use super::rounds::Rounds;
use super::templates::{Classes, Template, names_of};
use super::{Description, Kind, SentenceModel, SentenceOptions, backoffs};
use crate::base::runtime::Job;
use crate::learn::cluster::{Bigrams, Metric, Tree};
use crate::tasks::lm::{BREAK, LanguageModel};
use crate::tasks::tag::Tagger;
use crate::text::{Collector, END, UNKNOWN, WordId};
use crate::{Error, Result};

/// The numbers of fine and of coarse classes.
const CLASSES: [usize; 2] = [128, 24];
/// A text is cut into at least this many pieces, if it has the sentences, so that some can be held out.
const PIECES: usize = 200;

/// What a whole-sentence model is built from, beside text.
pub struct Parts {
    /// The model to correct.
    pub base: Arc<dyn LanguageModel>,
    /// Gives the chunker parts of speech.
    pub tagger: Option<Arc<Tagger>>,
    /// For chunk features.
    pub chunker: Option<Arc<Tagger>>,
    /// The user's features, by name.
    pub functions: Vec<(String, Function)>,
}

/// The symbols of the words of `ids`, with classes if there is a `seed` for them.
///
/// A word that occurs once looks like `<unk>`, and so does one that does not occur. Features could
/// otherwise learn that new words never come, which holds only for this text.
fn symbols(ids: &[WordId], size: usize, seed: Option<u64>, job: &Job) -> Result<Classes> {
    let mut counts = vec![0_u8; size];
    ids.iter().for_each(|&id| counts[id as usize] = counts[id as usize].saturating_add(1));
    let own = |(id, &count): (WordId, &u8)| [if count > 1 || id <= END { id } else { UNKNOWN }; 3];
    let mut classes: Vec<[WordId; 3]> = (0..).zip(&counts).map(own).collect();
    let common: Vec<WordId> = ids.iter().map(|&id| classes[id as usize][0]).collect();
    if let Some(seed) = seed {
        let bigrams = Bigrams::new(&common, size, job)?;
        let mut tree = Tree::new(&bigrams, Metric::Symmetric, seed);
        job.begin("clustering", CLASSES[0]);
        for view in [2, 1] {
            tree.grow(CLASSES[view - 1], job)?;
            let mut heads = vec![None; tree.paths.len() + 1];
            for word in bigrams.words().into_iter().filter(|&word| word != UNKNOWN) {
                classes[word as usize][view] =
                    *heads[tree.class_of[word as usize] as usize].get_or_insert(word);
            }
        }
    }
    Ok(classes.into())
}

/// Sentences with both markers, in pieces that are laid out as batches.
fn cut(ids: &[WordId]) -> Vec<Vec<WordId>> {
    let sentences: Vec<&[WordId]> = ids.split_inclusive(|&id| id == END).collect();
    let join = |part: &[&[WordId]]| part.iter().flat_map(|own| own.iter().copied().chain([BREAK])).collect();
    sentences.par_chunks((sentences.len() / PIECES).clamp(1, PIECE)).map(join).collect()
}

impl SentenceModel {
    /// A model with no templates yet.
    fn untrained(parts: Parts, options: SentenceOptions) -> Result<Self> {
        options.validate()?;
        let chunked = options.features.contains(&Kind::Chunk);
        let fault = match &parts.chunker {
            None if chunked => Some("chunk features need a chunker; give one from tag train with --chunker"),
            None if parts.tagger.is_some() => Some("a tagger serves only a chunker; give --chunker too"),
            Some(_) if !chunked => Some("a chunker serves only chunk features; add chunk to the features"),
            _ if options.features.is_empty() && parts.functions.is_empty() => {
                Some("give at least one kind of feature, or a function")
            }
            _ => None,
        };
        fault.map_or(Ok(()), |fault| Err(Error::Option(fault.into())))?;
        let named = |(name, function)| (Named { name, centre: 0.0, unit: 1.0 }, function);
        let (named, functions): (Vec<_>, Vec<_>) = parts.functions.into_iter().map(named).unzip();
        Ok(Self {
            base: parts.base,
            base_length: OnceLock::new(),
            keys: Vec::new().into(),
            weights: vec![0.0; named.len()].into(),
            table: Finder::new([].into_iter()),
            sources: Vec::new().into(),
            names: Vec::new().into(),
            counts: Vec::new().into(),
            features: Features {
                templates: Vec::new(),
                classes: Vec::new().into(),
                chunker: parts.chunker.map(|chunker| Chunker::new(parts.tagger, chunker)).transpose()?,
                named,
                functions: OnceLock::from(functions),
            },
            description: Description { options, ..Description::default() },
        })
    }

    fn pieces(&self, parts: Vec<Vec<WordId>>, job: &Job) -> Result<Vec<Piece>> {
        job.begin("reading sentences", parts.len());
        parts.into_par_iter().map(|ids| job.advance(1).and_then(|()| self.piece(ids))).collect()
    }

    /// Trains on `text`, which is split as the base model splits. `dev` chooses the prior, and how far
    /// the weights are trusted.
    pub fn train(
        parts: Parts,
        text: Collector,
        dev: Option<Collector>,
        options: SentenceOptions,
        job: &Job,
    ) -> Result<Self> {
        let (base, kinds, seed) = (parts.base.clone(), options.features.clone(), options.seed);
        let (mut model, vocabulary) = (Self::untrained(parts, options)?, &base.lexicon().vocabulary);
        text.check_text()?;
        let (text, dev) =
            (text.finish_as(vocabulary, job)?, dev.map(|dev| dev.finish_as(vocabulary, job)).transpose()?);
        let (sentences, words, ids) = (text.sentences, text.words(), text.into_ids());
        let unknown = ids.iter().filter(|&&id| id == UNKNOWN).count();
        if 2 * unknown > words {
            job.warn(format!(
                "the base model lacks {}% of the text's words, and features see those as <unk>",
                100 * unknown / words
            ));
        }
        let clustered = kinds.iter().any(|kind| matches!(kind, Kind::Class | Kind::Repeat));
        model.features.classes = symbols(&ids, vocabulary.size(), clustered.then_some(seed), job)?;
        let text = cut(&ids);
        drop(ids);
        let left_out = backoffs::left_out(&*base, &text, job)?;
        let names: Vec<String> =
            kinds.iter().flat_map(|&kind| names_of(kind, left_out.as_ref().map(|_| base.order()))).collect();
        model.features.templates = names.iter().filter_map(|name| Template::parse(name)).collect();
        let description = &mut model.description;
        (description.templates, description.training_sentences, description.training_words) =
            (names, sentences, words);

        let (mut real, dev) =
            (model.pieces(text, job)?, dev.map(|dev| model.pieces(cut(&dev.into_ids()), job)).transpose()?);
        let exact = left_out.is_some();
        real.iter_mut().zip(left_out.unwrap_or_default()).for_each(|(piece, own)| piece.notes.backoffs = own);
        let rounds = Rounds::new(model, real, dev, job)?;
        if !exact {
            rounds.warn_if_seen();
        }
        rounds.run()
    }
}
