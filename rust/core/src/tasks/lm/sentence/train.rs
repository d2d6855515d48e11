//! Prepares the rounds of training: checks the parts, clusters the words, and annotates the text.

use std::sync::{Arc, OnceLock};

use crate::base::runtime::parallel::prelude::*;

use super::backoffs::leave_one_out;
use super::chunks::ShallowParser;
use super::features::{FeatureExtractor, FeatureFunction, FunctionInfo, Piece};
use super::filtered_table::FilteredTable;
use super::rounds::Trainer;
use super::sampling::SENTENCES_PER_PIECE;
use super::templates::{Template, template_names};
use super::views::{SymbolTable, View};
use super::{Description, FeatureKind, SentenceModel, SentenceOptions};
use crate::base::error::option;
use crate::base::runtime::Job;
use crate::learn::cluster::{Bigrams, Metric, Tree};
use crate::learn::language_model::{BREAK, LanguageModel};
use crate::tasks::tag::Tagger;
use crate::text::{Collector, END, UNKNOWN, WordId};
use crate::{Error, Result};

const FINE_CLASSES: usize = 128;
const COARSE_CLASSES: usize = 24;
/// A text is cut into at least this many pieces, if it has the sentences, so that some can be held out.
const MIN_PIECES: usize = 200;

/// What a whole-sentence model is built from, beside text.
pub struct SentenceModelParts {
    /// The model to correct.
    pub base: Arc<dyn LanguageModel>,
    /// Gives the chunker parts of speech.
    pub tagger: Option<Arc<Tagger>>,
    /// Labels the chunks that chunk features see.
    pub chunker: Option<Arc<Tagger>>,
    /// The user's features, by name.
    pub functions: Vec<(String, FeatureFunction)>,
}

impl SentenceModelParts {
    /// Fails unless the parts are just those that these `kinds` of feature need.
    fn check(&self, kinds: &[FeatureKind]) -> Result<()> {
        let has_chunk_features = kinds.contains(&FeatureKind::Chunk);
        Err(Error::Option(match &self.chunker {
            None if has_chunk_features => {
                format!("chunk features need a chunker; give one from tag train with {}", option("chunker"))
            }
            None if self.tagger.is_some() => {
                format!("a tagger serves only a chunker; give {} too", option("chunker"))
            }
            Some(_) if !has_chunk_features => {
                format!("a chunker serves only chunk features; add chunk to {}", option("features"))
            }
            _ if kinds.is_empty() && self.functions.is_empty() => {
                "give at least one kind of feature, or a function".into()
            }
            _ => return Ok(()),
        }))
    }
}

/// The symbols of each word, from the text `ids`. Without a `clustering_seed`, a word is its own class.
///
/// A word that occurs once looks like `<unk>`, and so does one that does not occur. Features could otherwise
/// learn that new words never come, which holds only for this text.
fn symbol_table(
    ids: &[WordId],
    vocab_size: usize,
    clustering_seed: Option<u64>,
    job: &Job,
) -> Result<SymbolTable> {
    let mut counts = vec![0_u8; vocab_size];
    ids.iter().for_each(|&id| counts[id as usize] = counts[id as usize].saturating_add(1));
    let unclustered = |(id, &count): (WordId, &u8)| [if count > 1 || id <= END { id } else { UNKNOWN }; 3];
    let mut table: Vec<[WordId; 3]> = (0..).zip(&counts).map(unclustered).collect();
    if let Some(seed) = clustering_seed {
        let text: Vec<WordId> = ids.iter().map(|&id| table[id as usize][View::Word as usize]).collect();
        let bigrams = Bigrams::new(&text, vocab_size, job)?;
        let mut tree = Tree::new(&bigrams, Metric::Symmetric, seed);
        job.begin("clustering", FINE_CLASSES);
        for (view, classes) in [(View::CoarseClass, COARSE_CLASSES), (View::FineClass, FINE_CLASSES)] {
            tree.grow(classes, job)?;
            // The words come commonest first, and each class is known by its first word.
            let mut first_words = vec![None; tree.paths.len() + 1];
            for word in bigrams.words().into_iter().filter(|&word| word != UNKNOWN) {
                table[word as usize][view as usize] =
                    *first_words[tree.class_of[word as usize] as usize].get_or_insert(word);
            }
        }
    }
    Ok(table.into())
}

/// Cuts a text of sentences with both markers into pieces, each laid out as a batch.
fn split_into_pieces(ids: &[WordId]) -> Vec<Vec<WordId>> {
    let sentences: Vec<&[WordId]> = ids.split_inclusive(|&id| id == END).collect();
    let as_batch = |piece: &[&[WordId]]| {
        piece.iter().flat_map(|sentence| sentence.iter().copied().chain([BREAK])).collect()
    };
    sentences.par_chunks((sentences.len() / MIN_PIECES).clamp(1, SENTENCES_PER_PIECE)).map(as_batch).collect()
}

impl SentenceModel {
    /// A model with no templates yet, and with weight zero for each function.
    fn untrained(parts: SentenceModelParts, options: SentenceOptions) -> Result<Self> {
        options.validate()?;
        parts.check(&options.features)?;
        let with_info = |(name, function)| (FunctionInfo { name, centre: 0.0, unit: 1.0 }, function);
        let (function_infos, functions): (Vec<_>, Vec<_>) =
            parts.functions.into_iter().map(with_info).unzip();
        Ok(Self {
            base: parts.base,
            mean_base_length: OnceLock::new(),
            keys: Vec::new().into(),
            weights: vec![0.0; function_infos.len()].into(),
            weights_by_key: FilteredTable::empty(),
            template_indices: Vec::new().into(),
            names: Vec::new().into(),
            discrepancy_counts: Vec::new().into(),
            extractor: FeatureExtractor {
                templates: Vec::new(),
                symbols: Vec::new().into(),
                parser: parts.chunker.map(|chunker| ShallowParser::new(parts.tagger, chunker)).transpose()?,
                function_infos,
                functions: OnceLock::from(functions),
            },
            description: Description { options, ..Description::default() },
        })
    }

    fn annotated_pieces(&self, pieces: Vec<Vec<WordId>>, job: &Job) -> Result<Vec<Piece>> {
        job.begin("reading sentences", pieces.len());
        pieces.into_par_iter().map(|ids| job.advance(1).and_then(|()| self.annotated_piece(ids))).collect()
    }

    /// Trains on `text`, which must have been split as the base model splits. The development text `dev`
    /// chooses the prior, and how far the weights are trusted.
    pub fn train(
        parts: SentenceModelParts,
        text: Collector,
        dev: Option<Collector>,
        options: SentenceOptions,
        job: &Job,
    ) -> Result<Self> {
        let base = parts.base.clone();
        let vocabulary = &base.lexicon().vocabulary;
        vocabulary.require_spellings("a whole-sentence model")?;
        let mut model = Self::untrained(parts, options)?;
        let options = model.description.options.clone();
        text.check_text()?;
        let text = text.finish_as(vocabulary, job)?;
        let dev = dev.map(|dev| dev.finish_as(vocabulary, job)).transpose()?;
        let words = text.words();
        model.description.training_sentences = text.sentences;
        model.description.training_words = words;
        let ids = text.into_ids();
        let unknown = ids.iter().filter(|&&id| id == UNKNOWN).count();
        if 2 * unknown > words {
            job.warn(format!(
                "the base model lacks {}% of the text's words, and features see those as <unk>",
                100 * unknown / words
            ));
        }
        let needs_classes =
            options.features.iter().any(|kind| matches!(kind, FeatureKind::Class | FeatureKind::Repeat));
        model.extractor.symbols =
            symbol_table(&ids, vocabulary.size(), needs_classes.then_some(options.seed), job)?;
        let text = split_into_pieces(&ids);
        drop(ids);

        let left_out_backoffs = leave_one_out(&*base, &text, job)?;
        let base_order_if_exact = left_out_backoffs.is_some().then(|| base.order());
        let names: Vec<_> =
            options.features.iter().flat_map(|&kind| template_names(kind, base_order_if_exact)).collect();
        model.extractor.templates = names.iter().filter_map(|name| Template::parse(name)).collect();
        model.description.templates = names;

        let mut text = model.annotated_pieces(text, job)?;
        let dev =
            dev.map(|dev| model.annotated_pieces(split_into_pieces(&dev.into_ids()), job)).transpose()?;
        for (piece, backoff_lengths) in text.iter_mut().zip(left_out_backoffs.unwrap_or_default()) {
            piece.annotations.backoff_lengths = backoff_lengths;
        }
        let trainer = Trainer::new(model, text, dev, job)?;
        if base_order_if_exact.is_none() {
            trainer.warn_if_base_has_seen_text();
        }
        trainer.run()
    }
}
