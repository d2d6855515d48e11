//! Word alignment by IBM model 1 (Brown et al. 1993), the diagonal model (Dyer, Chahuneau and Smith 2013) and
//! the HMM (Vogel, Ney and Tillmann 1996).
//!
//! Each model is trained in both directions. In direction `d`, each word of side `1 - d` is *generated* by a
//! word of the *given* side `d`, or by the null word. Arrays with an item for each direction are indexed by
//! the given side.
//!
//! | Stage | Module |
//! |---|---|
//! | Training, from start to end | `train` |
//! | EM for model 1 and the diagonal model, which also starts the HMM | `ibm` |
//! | EM for the two HMMs, trained to agree | `agreement` |
//! | Translation probabilities, and the HMM's transitions | `lexicon`, `pair_table`, `jumps` |
//! | The posteriors of the links of one sentence pair | `emissions`, `hmm` |
//! | From posteriors to links | `symmetrize`, `run` |

mod agreement;
mod emissions;
mod hmm;
mod ibm;
mod jumps;
mod lexicon;
mod pair_table;
mod run;
mod symmetrize;
mod train;
mod word_list;

use serde::{Deserialize, Serialize};

pub use run::{AlignedPair, Format, Link, Request, Workspace};
pub use symmetrize::Symmetrize;
pub use word_list::WordTranslation;

use crate::base::error::{require_option, within};
use crate::base::store::{Contents, ModelFile, Stored};
use crate::text::{TextOptions, Vocabulary};
use crate::{Error, Result};
use jumps::Jumps;
use lexicon::Lexicon;

/// The most that [`AlignerOptions::max_length`] may be.
const MAX_SENTENCE_WORDS: usize = 500;
/// The prior probability that the null word generates a word, in model 1 and the diagonal model.
const NULL_PRIOR: f32 = 0.08;

/// The index of the source language in an array with an item for each side, and of the direction in which it
/// is given.
const SOURCE: usize = 0;
/// The same for the target language.
const TARGET: usize = 1;
/// What a model file calls the sides.
const SIDE_NAMES: [&str; 2] = ["source", "target"];

/// The alignment model, which gives the prior probability of each link.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Method {
    /// IBM model 1, in which all positions are equally likely (Brown et al. 1993).
    Ibm1,
    /// IBM model 2 with a prior that favours the diagonal (Dyer et al. 2013).
    Diagonal,
    /// The HMM, in which a link depends on that of the word before (Vogel et al. 1996), with both directions
    /// trained to agree.
    Hmm,
}

/// The options of [`Aligner::train`].
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[serde(default)]
pub struct AlignerOptions {
    /// The model.
    pub model: Method,
    /// The iterations of EM: by default 3 for the HMM, which the diagonal model starts, and otherwise 5.
    pub iterations: Option<usize>,
    /// A sentence pair with more words on a side is left out of training, and aligned in parts.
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
    /// Fails if an option is out of range.
    pub fn validate(&self) -> Result<()> {
        require_option(self.iterations != Some(0), "iterations", "be at least 1")?;
        within("max_length", self.max_length, 1, MAX_SENTENCE_WORDS)
    }
}

/// The part of a model file that is JSON.
#[derive(Serialize, Deserialize)]
struct Description {
    #[serde(flatten)]
    options: AlignerOptions,
    training_pairs: usize,
    /// How strongly the diagonal model favours the diagonal, in each direction.
    tension: [f32; 2],
    word_pairs: usize,
    stem_pairs: usize,
    /// The sum of `word_pairs` and `stem_pairs`.
    parameters: usize,
}

/// Links the words of sentences to those of their translations.
///
/// ```
/// use corpuscle_core::base::runtime::Job;
/// use corpuscle_core::tasks::align::{Aligner, AlignerOptions, Request, Workspace};
/// use corpuscle_core::text::{Bitext, Block, read_pairs};
///
/// let job = Job::default();
/// let options = AlignerOptions::default();
/// let french = "il mange\nelle mange\nil dort\nelle chante\n".repeat(5);
/// let english = "he eats\nshe eats\nhe sleeps\nshe sings\n".repeat(5);
/// let mut sides = Default::default();
/// read_pairs(&mut sides, &[Block::new(&french), Block::new(&english)], options.text, &job)?;
/// let aligner = Aligner::train(&Bitext::new(sides, (0..20).collect()), options, &job)?;
///
/// let mut workspace = Workspace::default();
/// aligner.align(["elle dort", "she sleeps"], Request::default(), &mut workspace, &job)?;
/// let links: Vec<_> = workspace.result.links.iter().map(|link| link.positions).collect();
/// assert_eq!(links, [[0, 0], [1, 1]]);
/// # Ok::<(), corpuscle_core::Error>(())
/// ```
pub struct Aligner {
    vocabularies: [Vocabulary; 2],
    lexicon: Lexicon,
    /// The transitions in each direction, if the model is the HMM.
    jumps: Option<[Jumps; 2]>,
    description: Description,
}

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
            Method::Hmm => {
                Some([Jumps::read(SIDE_NAMES[SOURCE], file)?, Jumps::read(SIDE_NAMES[TARGET], file)?])
            }
            _ => None,
        };
        let vocabularies =
            [Vocabulary::read_as(SIDE_NAMES[SOURCE], file)?, Vocabulary::read_as(SIDE_NAMES[TARGET], file)?];
        Ok(Self {
            vocabularies,
            lexicon: Lexicon::read(file, description.word_pairs, description.stem_pairs)?,
            jumps,
            description,
        })
    }
}

impl Stored for Aligner {
    fn contents(&self) -> Contents<'_> {
        let mut contents = Contents::new(Self::KIND, &self.description);
        SIDE_NAMES
            .iter()
            .zip(&self.vocabularies)
            .for_each(|(side, vocabulary)| vocabulary.write_as(side, &mut contents));
        SIDE_NAMES
            .iter()
            .zip(self.jumps.iter().flatten())
            .for_each(|(side, jumps)| jumps.write(side, &mut contents));
        self.lexicon.write(&mut contents);
        contents
    }
}
