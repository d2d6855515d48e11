//! The back-off n-gram model, in either layout.

use std::sync::OnceLock;

use serde::{Deserialize, Serialize};

use super::compact::Compact;
use super::fast::Fast;
use super::layout;
use super::sampler::Sampler;
use super::trie::BackoffTrie;
use super::{NgramOptions, Target};
use crate::base::error::{require, within};
use crate::base::runtime::cpu::dispatch;
use crate::base::runtime::math::{exp10, log10};
use crate::base::runtime::{Job, Random};
use crate::base::store::{Contents, ModelFile, Stored};
use crate::learn::language_model::{Batch, LanguageModel, MAX_ORDER, SampleRequest, Score, Scorer, State};
use crate::text::{BEGIN, END, Lexicon, TextOptions, Vocabulary, WordId};
use crate::{Error, Result};

/// How the n-grams are stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(tag = "layout", rename_all = "lowercase")]
pub enum Storage {
    /// Hash tables with exact scores.
    Fast,
    /// A compressed trie.
    Compact {
        /// The size of each quantised score, from 2 to 16.
        #[serde(default = "default_bits")]
        bits: u32,
    },
}

impl Storage {
    /// Fails if the number of bits is out of range.
    pub fn validate(self) -> Result<()> {
        match self {
            Self::Fast => Ok(()),
            Self::Compact { bits } => within("bits", bits as usize, 2, 16),
        }
    }
}

fn default_bits() -> u32 {
    8
}

/// How a model was trained.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct TrainingInfo {
    /// The options.
    pub options: NgramOptions,
    /// Whether the user supplied the vocabulary.
    pub fixed_vocabulary: bool,
    /// The sentences of the training text; none if the model was trained from counts.
    pub sentences: usize,
    /// The words of the training text.
    pub words: usize,
}

/// What a model file says about an n-gram model.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Description {
    /// The number of n-grams of each order.
    pub ngrams: Vec<usize>,
    /// The number of stored probabilities and back-offs.
    pub parameters: usize,
    /// The layout.
    pub storage: Storage,
    /// The text options.
    pub text: TextOptions,
    /// How the model was trained, which is unknown for a model from an ARPA file.
    pub training: Option<TrainingInfo>,
    /// The target that the model was last pruned to.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub pruned: Option<Target>,
}

#[derive(Clone)]
enum Tables {
    Fast(Fast),
    Compact(Compact),
}

/// A back-off n-gram model.
///
/// ```
/// use corpuscle_core::learn::language_model::{LanguageModel, Scorer};
/// use corpuscle_core::tasks::lm::{NgramOptions, Storage, Trainer};
/// use corpuscle_core::{base::runtime::Job, text::Block};
///
/// let job = Job::default();
/// let mut trainer = Trainer::new(NgramOptions { order: 2, ..Default::default() }, None)?;
/// trainer.read_text(&Block::new("the cat\nthe dog\n"), &job)?;
/// let model = trainer.finish(&job)?.compile(Storage::Compact { bits: 8 }, &job)?;
///
/// let first_word = |word| model.score(&model.begin(), model.lexicon().id(word)).0.log_prob;
/// assert!(first_word("the") > first_word("cat"));
/// # Ok::<(), corpuscle_core::Error>(())
/// ```
pub struct Ngram {
    lexicon: Lexicon,
    tables: Tables,
    pub(super) description: Description,
    sampler: OnceLock<Sampler>,
}

/// Runs `$body` on whichever layout the model has, compiled for each and for the CPU at hand.
macro_rules! on_layout {
    ($model:expr, |$layout:ident| $body:expr) => {
        match &$model.tables {
            Tables::Fast($layout) => dispatch(
                #[inline(always)]
                || $body,
            ),
            Tables::Compact($layout) => dispatch(
                #[inline(always)]
                || $body,
            ),
        }
    };
}

impl Ngram {
    /// The `kind` of its model files.
    pub const KIND: &str = "ngram";

    pub(super) fn new(
        lexicon: Lexicon,
        model: BackoffTrie,
        training: Option<TrainingInfo>,
        job: &Job,
    ) -> Result<Self> {
        let ngrams = model.trie.sizes();
        let parameters = model.parameters();
        let description = Description {
            ngrams,
            parameters,
            storage: Storage::Fast,
            text: lexicon.text,
            training,
            pruned: None,
        };
        Ok(Self {
            lexicon,
            tables: Tables::Fast(Fast::new(model, job)?),
            description,
            sampler: OnceLock::new(),
        })
    }

    /// The options and sizes.
    pub fn description(&self) -> &Description {
        &self.description
    }

    /// This unigram model with all its words equally likely. `</s>` keeps its probability, and so sentences their
    /// mean length.
    pub fn uniform(&self, job: &Job) -> Result<Self> {
        require(self.description.ngrams.len() == 1, "only a unigram model can be made uniform")?;
        let mut model = self.unpack(job)?;
        let probs = &mut model.probs[0];
        let [begin, end] = [BEGIN, END].map(|marker| probs[marker as usize]);
        let of_word = log10((1.0 - exp10(end.into()) as f32) / (probs.len() - 2) as f32);
        probs.fill(of_word);
        probs[BEGIN as usize] = begin;
        probs[END as usize] = end;
        Self::new(self.lexicon().clone(), model, None, job)
    }

    /// The same model in another layout.
    pub fn compile(&self, storage: Storage, job: &Job) -> Result<Self> {
        storage.validate()?;
        let tables = match storage {
            _ if storage == self.description.storage => self.tables.clone(),
            Storage::Fast => Tables::Fast(Fast::new(self.unpack(job)?, job)?),
            Storage::Compact { bits } => Tables::Compact(Compact::new(&self.unpack(job)?, bits, job)?),
        };
        let description = Description { storage, ..self.description.clone() };
        Ok(Self { lexicon: self.lexicon.clone(), tables, description, sampler: OnceLock::new() })
    }

    /// Lists the n-grams as a trie again.
    pub(super) fn unpack(&self, job: &Job) -> Result<BackoffTrie> {
        let model = match &self.tables {
            Tables::Fast(fast) => fast.unpack(job)?,
            Tables::Compact(compact) => compact.unpack(job)?,
        };
        if model.trie.sizes() != self.description.ngrams
            || model.trie.size(0) != self.lexicon.vocabulary.size()
        {
            return Err(Error::damaged("its sizes disagree"));
        }
        Ok(model)
    }

    /// Uses the arrays of `file` in place.
    pub fn read(file: &ModelFile) -> Result<Self> {
        let description: Description = file.description_of(Self::KIND)?;
        let order = description.ngrams.len();
        if !(1..=MAX_ORDER).contains(&order) {
            return Err(Error::damaged("its order"));
        }
        let tables = match description.storage {
            Storage::Fast => Tables::Fast(Fast::read(file, order)?),
            Storage::Compact { .. } => Tables::Compact(Compact::read(file, order)?),
        };
        let lexicon = Lexicon { text: description.text, vocabulary: Vocabulary::read(file)? };
        if file.array::<layout::Weights>("unigrams")?.len() != lexicon.vocabulary.size() {
            return Err(Error::damaged("its sizes disagree"));
        }
        Ok(Self { lexicon, tables, description, sampler: OnceLock::new() })
    }
}

impl Scorer for Ngram {
    fn lexicon(&self) -> &Lexicon {
        &self.lexicon
    }

    fn score_batch(&self, batch: &mut Batch) {
        on_layout!(self, |tables| layout::score_batch(tables, batch));
    }
}

impl LanguageModel for Ngram {
    fn order(&self) -> usize {
        self.description.ngrams.len()
    }

    #[inline]
    fn score(&self, state: &State, word: WordId) -> (Score, State) {
        on_layout!(self, |tables| layout::score(tables, state, word))
    }

    fn prefetch(&self, state: &State, word: WordId) {
        if let Tables::Fast(tables) = &self.tables {
            layout::prefetch_score(tables, state, word);
        }
    }

    fn prepare_draws(&self, job: &Job) -> Result<()> {
        if self.sampler.get().is_none() {
            let sampler = Sampler::new(&self.unpack(job)?, job)?;
            self.sampler.get_or_init(|| sampler);
        }
        Ok(())
    }

    fn draw(&self, history: &[WordId], random: &mut Random) -> WordId {
        self.sampler.get().map_or(END, |sampler| sampler.draw(self, history, random))
    }

    fn draw_sentences(&self, request: &SampleRequest, job: &Job) -> Result<Vec<WordId>> {
        match self.sampler.get() {
            Some(sampler) => sampler.draw_sentences(self, request, job),
            None => crate::learn::language_model::draw_word_by_word(self, request, job),
        }
    }
}

impl Stored for Ngram {
    fn contents(&self) -> Contents<'_> {
        let mut contents = Contents::new(Self::KIND, &self.description);
        self.lexicon.vocabulary.write(&mut contents);
        match &self.tables {
            Tables::Fast(fast) => fast.write(&mut contents),
            Tables::Compact(compact) => compact.write(&mut contents),
        }
        contents
    }
}
