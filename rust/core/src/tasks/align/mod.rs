//! Word alignment. Direction `d` explains each word of side `1 - d` by a word of side `d`, or by none.
//!
//! [`columns`] trains the two simple models and starts the third, which [`agree`] trains with [`hmm`].
//! All of them leave a [`lexicon::Lexicon`].

mod agree;
mod cells;
mod columns;
mod hmm;
mod jumps;
mod lexicon;
mod links;
mod pairs;
mod run;
mod train;

use serde::{Deserialize, Serialize};

pub use links::{Link, Symmetrize, read_links};
pub use run::{Aligned, Entry, Format, Request, Room};

use crate::base::error::{require, within};
use crate::base::store::{Contents, ModelFile, Stored};
use crate::text::{TextOptions, Vocabulary};
use crate::{Error, Result};
use jumps::Jumps;
use lexicon::Lexicon;

/// The most that [`AlignerOptions::max_length`] may be.
const LONGEST: usize = 500;
/// The prior probability that a word comes from none, in the simple models.
const NULL_PRIOR: f32 = 0.08;

/// What decides where a word's partner is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Method {
    /// Nothing but the words (Brown et al. 1993).
    Ibm1,
    /// A pull to the diagonal (Dyer et al. 2013).
    Diagonal,
    /// The partner of the word before (Vogel et al. 1996), with both directions trained to agree.
    Hmm,
}

/// The options of [`Aligner::train`].
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[serde(default)]
pub struct AlignerOptions {
    /// The model.
    pub model: Method,
    /// Its passes of EM: by default 3 for the HMM, which a simple model starts, and otherwise 5.
    pub iterations: Option<usize>,
    /// A longer pair is left out of training, and aligned in parts.
    pub max_length: usize,
    /// How lines are split.
    #[serde(flatten)]
    pub text: TextOptions,
}

impl Default for AlignerOptions {
    fn default() -> Self {
        Self { model: Method::Hmm, iterations: None, max_length: 200, text: TextOptions::default() }
    }
}

impl AlignerOptions {
    /// Fails if one is out of range.
    pub fn validate(&self) -> Result<()> {
        require(self.iterations != Some(0), "iterations must be at least 1")?;
        within("max_length", self.max_length, 1, LONGEST)
    }
}

#[derive(Serialize, Deserialize)]
struct Description {
    #[serde(flatten)]
    options: AlignerOptions,
    training_pairs: usize,
    /// The strength of the pull to the diagonal, in each direction.
    tension: [f32; 2],
    word_pairs: usize,
    stem_pairs: usize,
    /// Their sum.
    parameters: usize,
}

/// Links the words of sentences to those of their translations.
pub struct Aligner {
    vocabularies: [Vocabulary; 2],
    lexicon: Lexicon,
    jumps: Option<[Jumps; 2]>,
    description: Description,
}

const SIDES: [&str; 2] = ["source", "target"];

impl Aligner {
    /// The `kind` of its model files.
    pub const KIND: &str = "aligner";

    /// The options that it was trained with.
    pub fn options(&self) -> &AlignerOptions {
        &self.description.options
    }

    /// Uses the arrays of `file` in place.
    pub fn read(file: &ModelFile) -> Result<Self> {
        let description: Description = file.description_of(Self::KIND)?;
        description.options.validate().map_err(Error::damaged)?;
        let jumps = match description.options.model {
            Method::Hmm => Some([Jumps::read(SIDES[0], file)?, Jumps::read(SIDES[1], file)?]),
            _ => None,
        };
        let vocabularies = [Vocabulary::read_as(SIDES[0], file)?, Vocabulary::read_as(SIDES[1], file)?];
        Ok(Self {
            vocabularies,
            lexicon: Lexicon::read(file, [description.word_pairs, description.stem_pairs])?,
            jumps,
            description,
        })
    }
}

impl Stored for Aligner {
    fn contents(&self) -> Contents<'_> {
        let mut contents = Contents::new(Self::KIND, &self.description);
        SIDES.iter().zip(&self.vocabularies).for_each(|(name, own)| own.write_as(name, &mut contents));
        SIDES.iter().zip(self.jumps.iter().flatten()).for_each(|(name, own)| own.write(name, &mut contents));
        self.lexicon.write(&mut contents);
        contents
    }
}
