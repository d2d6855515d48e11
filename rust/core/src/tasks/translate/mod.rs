//! Phrase-based translation with gaps (Koehn, Och and Marcu 2003; Simard et al. 2005).
//!
//! A phrase is a sequence of words and gaps, in which a gap stands for exactly one word: `ne _ pas`.
//!
//! | Stage | Module |
//! |---|---|
//! | Training, from start to end | `train` |
//! | Phrase pairs and their scores, from word alignments | `extraction`, `phrase_table` |
//! | Language models, and lexicons that see the whole source sentence | `language_models`, `lexicon` |
//! | The weights of the features | `tuning` |
//! | New phrase probabilities, by forced alignment | `forced` |
//! | From a line to words, and from derivations to text | `input`, `run` |
//! | The search, and what it scores | `decoder`, `features` |
//! | Moses' tables | `import`, `export` |

mod decoder;
mod export;
mod extraction;
mod features;
mod forced;
mod import;
mod input;
mod language_models;
mod lexicon;
mod options;
mod phrase_table;
mod run;
mod span;
#[cfg(test)]
mod testing;
mod train;
mod tuning;

use std::sync::{Arc, OnceLock};

use serde::{Deserialize, Serialize};

pub use export::MosesTables;
pub use import::{Importer, MosesConfiguration};
pub use lexicon::{RankedWord, TriggerWeight};
pub use options::{
    Cepts, Estimate, Interpolation, LeaveOut, LexiconKind, Library, PhraseScores, Phrases, SearchOptions,
    TranslatorOptions, Tuner,
};
pub use run::{Request, TracedPhrase, Translation};
pub use train::Trainer;
pub use tuning::{DevelopmentSet, nist};

use crate::base::store::{Array, Contents, ModelFile, Stored};
use crate::learn::language_model::LanguageModel;
use crate::tasks::lm::read_model;
use crate::text::surface::Surface;
use crate::text::{TextOptions, Vocabulary};
use crate::{Error, Result};
use features::FeatureLayout;
use language_models::TokenView;
use lexicon::Lexicon;
use phrase_table::PhraseTable;

/// Target phrases are made of *tokens*. A token is a target word together with the source words that it is
/// aligned to, or in an imported model together with its factors. Its [`TokenView`] gives the word.
type TokenId = u32;

/// In a phrase of words or tokens, stands for exactly one word of another phrase.
const GAP: u32 = u32::MAX;
const MAX_LANGUAGE_MODELS: usize = 4;

/// The index of the source language, in an array with an item for each side.
const SOURCE: usize = 0;
/// The index of the target language.
const TARGET: usize = 1;

/// The part of a model file that is JSON.
#[derive(Default, Serialize, Deserialize)]
struct Description {
    /// The options of training. An imported model has none.
    options: Option<TranslatorOptions>,
    text: TextOptions,
    search: SearchOptions,
    layout: FeatureLayout,
    weights: Vec<f32>,
    /// How ordinary text in the target language is spaced and capitalised.
    surface: Surface,
    /// The common endings of source words, if unknown words are to be read as known ones.
    endings: Option<Vec<String>>,
    /// Which factor of an input token is the word, if input has factors.
    input_factor: Option<usize>,
    training_pairs: usize,
    phrase_pairs: usize,
    gapped_pairs: usize,
    /// How forced alignment went, if there was any.
    forced: Option<forced::Report>,
    /// The number of values in the phrase table, the lexicons, the weights and the language models.
    parameters: u64,
}

impl Description {
    /// A description with these features, and defaults for all else.
    fn new(layout: FeatureLayout, weights: Vec<f32>) -> Self {
        Self { layout, weights, ..Self::default() }
    }
}

/// What is computed from a translator's arrays when it is first needed.
#[derive(Default)]
struct Cache {
    /// For each target token, whether it is a number, a placeholder or an address.
    literal_tokens: OnceLock<Vec<bool>>,
    /// Whether the source language makes compounds.
    makes_compounds: OnceLock<bool>,
}

/// Translates sentences.
///
/// ```
/// use corpuscle_core::base::runtime::Job;
/// use corpuscle_core::tasks::translate::{DevelopmentSet, Request, Trainer, TranslatorOptions, Tuner};
/// use corpuscle_core::text::Block;
///
/// let job = Job::default();
/// let french = "il mange\nelle mange\nil dort\nelle chante\n".repeat(5);
/// let english = "he eats\nshe eats\nhe sleeps\nshe sings\n".repeat(5);
/// let options = TranslatorOptions { tune: Tuner::None, ..TranslatorOptions::default() };
/// let request = Request { count: 1, trace: false, split_words: true, search: options.search };
///
/// let mut trainer = Trainer::new(options)?;
/// trainer.read(&[Block::new(&french), Block::new(&english)], &job)?;
/// let (translator, _) = trainer.finish(DevelopmentSet::default(), &job)?;
/// let nbest_lists = translator.translate(&["elle dort"], &request, &job)?;
/// assert_eq!(nbest_lists[0][0].text, "she sleeps");
/// # Ok::<(), corpuscle_core::Error>(())
/// ```
pub struct Translator {
    vocabularies: [Vocabulary; 2],
    /// How often each source word was in the training text, or zero if no phrase pair translates it alone.
    source_counts: Array<u32>,
    token_views: Array<TokenView>,
    table: PhraseTable,
    models: Vec<Arc<dyn LanguageModel>>,
    lexicons: Vec<Lexicon>,
    description: Description,
    cache: Cache,
}

impl Translator {
    /// The `kind` of its model files.
    pub const KIND: &str = "translator";

    /// The language models.
    pub fn models(&self) -> &[Arc<dyn LanguageModel>] {
        &self.models
    }

    /// Brings the sizes in the description up to date with the table and the weights.
    fn update_sizes(&mut self) {
        let description = &mut self.description;
        let in_table = self.table.pair_count() * description.layout.row_width();
        let in_lexicons: usize = self.lexicons.iter().map(Lexicon::value_count).sum();
        let in_models: u64 = self.models.iter().map(|model| model.parameters()).sum();
        description.parameters = in_models + (in_table + in_lexicons + description.weights.len()) as u64;
        description.phrase_pairs = self.table.pair_count();
        description.gapped_pairs = self.table.gapped_pair_count();
    }

    /// Uses the arrays of `file` in place.
    pub fn read(file: &ModelFile) -> Result<Self> {
        let description: Description = file.description_of(Self::KIND)?;
        let layout = &description.layout;
        layout.validate(&description.weights).and(description.search.validate()).map_err(Error::damaged)?;
        let models =
            (1..=layout.models.len()).map(|number| read_model(&file.part(&format!("model{number}"))?));
        Ok(Self {
            vocabularies: [Vocabulary::read_as("source", file)?, Vocabulary::read_as("target", file)?],
            source_counts: file.array("source.counts")?,
            token_views: file.array("views")?,
            table: PhraseTable::read(file, layout.row_width())?,
            models: models.collect::<Result<_>>()?,
            lexicons: layout.lexicons.iter().map(|&kind| Lexicon::read(kind, file)).collect::<Result<_>>()?,
            description,
            cache: Cache::default(),
        })
    }
}

impl Stored for Translator {
    fn contents(&self) -> Contents<'_> {
        let mut contents = Contents::new(Self::KIND, &self.description);
        self.vocabularies[SOURCE].write_as("source", &mut contents);
        self.vocabularies[TARGET].write_as("target", &mut contents);
        contents.add("source.counts", &self.source_counts);
        contents.add("views", &self.token_views);
        self.table.write(&mut contents);
        self.lexicons.iter().for_each(|lexicon| lexicon.write(&mut contents));
        for (number, model) in (1..).zip(&self.models) {
            contents.add_part(&format!("model{number}"), model.contents());
        }
        contents
    }
}
