//! Phrase-based translation with gaps (Koehn, Och and Marcu 2003; Simard et al. 2005).
//!
//! Training aligns the text, [`extract`]s pairs of phrases, scores them in [`library`], and trains the
//! language models of [`views`]. [`search`] combines the pairs under [`features`], whose weights [`tune`] finds.
//! [`forced`] estimates the pairs anew, and a [`lexicon`] scores words by the whole source sentence.

mod cepts;
mod choices;
mod extract;
mod features;
mod forced;
mod guess;
mod import;
mod lexicon;
mod library;
mod linked;
mod literals;
mod moses;
mod occurrences;
mod options;
mod pending;
mod quality;
mod run;
mod search;
mod source;
mod span;
mod table;
#[cfg(test)]
mod tests;
mod train;
mod tune;
mod unknown;
mod views;
mod weighing;

use std::sync::{Arc, OnceLock};

use serde::{Deserialize, Serialize};

pub use import::{Configuration, Importer};
pub use lexicon::Ranked;
pub use options::{
    Cepts, Estimate, Interpolation, LeaveOut, LexiconKind, Phrases, SearchOptions, TranslatorOptions, Tuner,
};
pub use quality::nist;
pub use run::{Phrase, Request, Translation};
pub use train::Trainer;
pub use tune::Development;

use crate::base::store::{Array, Contents, ModelFile, Stored};
use crate::tasks::lm::{LanguageModel, read_model};
use crate::text::surface::Surface;
use crate::text::{TextOptions, Vocabulary};
use crate::{Error, Result};
use features::Layout;
use lexicon::Lexicon;
use table::Table;
use views::View;

/// In a phrase, stands for exactly one word of another.
const GAP: u32 = u32::MAX;
/// The most language models of one translator.
const MODELS: usize = 4;

#[derive(Default, Serialize, Deserialize)]
struct Description {
    /// An imported model has none.
    options: Option<TranslatorOptions>,
    text: TextOptions,
    search: SearchOptions,
    layout: Layout,
    weights: Vec<f32>,
    surface: Surface,
    /// If unknown words are taken apart, the endings to try on them.
    endings: Option<Vec<String>>,
    /// Which part between bars of each input token is the word, if they have parts.
    input_factor: Option<usize>,
    training_pairs: usize,
    phrase_pairs: usize,
    gapped_pairs: usize,
    /// How forced alignment went, if there was any.
    forced: Option<forced::Report>,
    /// The numbers of the pairs and of the lexicons, the weights, and the parameters of the language models.
    parameters: u64,
}

impl Description {
    /// With the usual search, and nothing known of the text.
    fn new(layout: Layout, weights: Vec<f32>) -> Self {
        Self { layout, weights, ..Self::default() }
    }
}

/// What is worked out from a translator's arrays when it is first needed.
#[derive(Default)]
struct Derived {
    /// For each target token, whether it is a number, a placeholder or an address.
    literal_targets: OnceLock<Vec<bool>>,
    /// Whether the source language makes compounds.
    makes_compounds: OnceLock<bool>,
}

/// Translates sentences.
pub struct Translator {
    vocabularies: [Vocabulary; 2],
    /// How often each source word was in the training text; zero if no pair translates it alone.
    counts: Array<u32>,
    views: Array<View>,
    table: Table,
    models: Vec<Arc<dyn LanguageModel>>,
    lexicons: Vec<Lexicon>,
    description: Description,
    derived: Derived,
}

impl Translator {
    /// The `kind` of its model files.
    pub const KIND: &str = "translator";

    /// The language models.
    pub fn models(&self) -> &[Arc<dyn LanguageModel>] {
        &self.models
    }

    /// Fills in the sizes of its description.
    fn measure(&mut self) {
        let own = self.table.size() * self.description.layout.row()
            + self.description.weights.len()
            + self.lexicons.iter().map(Lexicon::size).sum::<usize>();
        self.description.parameters =
            self.models.iter().map(|own| own.parameters()).sum::<u64>() + own as u64;
        self.description.phrase_pairs = self.table.size();
        self.description.gapped_pairs = self.table.gapped();
    }

    fn measured(mut self) -> Self {
        self.measure();
        self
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
            counts: file.array("source.counts")?,
            views: file.array("views")?,
            table: Table::read(file, layout.row())?,
            models: models.collect::<Result<_>>()?,
            lexicons: layout.lexicons.iter().map(|&kind| Lexicon::read(kind, file)).collect::<Result<_>>()?,
            description,
            derived: Derived::default(),
        })
    }
}

impl Stored for Translator {
    fn contents(&self) -> Contents<'_> {
        let mut contents = Contents::new(Self::KIND, &self.description);
        self.vocabularies[0].write_as("source", &mut contents);
        self.vocabularies[1].write_as("target", &mut contents);
        contents.add("source.counts", &self.counts);
        contents.add("views", &self.views);
        self.table.write(&mut contents);
        self.lexicons.iter().for_each(|own| own.write(&mut contents));
        (1..)
            .zip(&self.models)
            .for_each(|(at, own)| contents.add_part(&format!("model{at}"), own.contents()));
        contents
    }
}
