//! The back-off n-gram model, in any layout.

use std::sync::{Arc, OnceLock};

use serde::{Deserialize, Serialize};

use super::compact::Compact;
use super::fast::Fast;
use super::kenlm::{BuildOptions, KenLm, Opened};
use super::sampler::Sampler;
use super::trie::{BackoffTrie, ResidentModel};
use super::{NgramOptions, NgramTrie, Target, vocabulary_budget};
use super::{layout, preprocessing};
use crate::base::error::{require, within};
use crate::base::runtime::cpu::dispatch;
use crate::base::runtime::math::{exp10, log10};
use crate::base::runtime::{Job, Random};
use crate::base::store::{Contents, ModelFile, Stored, Tool};
use crate::learn::language_model::{
    Batch, LanguageModel, MAX_ORDER, SampleRequest, Score, Scorer, State, draw_by_scoring,
};
use crate::text::preprocess::Preprocessing;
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
    /// A binary file of KenLM, as it is.
    KenLm,
}

impl Storage {
    /// Fails unless a model can be converted to this layout.
    pub fn validate(self) -> Result<()> {
        match self {
            Self::Fast => Ok(()),
            Self::Compact { bits } => within("bits", bits as usize, 2, 16),
            Self::KenLm => require(false, "only build_binary writes KenLM's layouts"),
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
    /// How a KenLM file was built.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub kenlm: Option<BuildOptions>,
}

#[derive(Clone)]
pub(super) enum Tables {
    Fast(Fast),
    Compact(Compact),
    KenLm(KenLm),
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

/// Runs `$body` on whichever layout the model has, compiled for each and for the CPU at hand; or `$foreign` on
/// a KenLM file.
macro_rules! on_layout {
    ($model:expr, |$layout:ident| $body:expr, |$file:ident| $foreign:expr) => {
        match &$model.tables {
            Tables::Fast($layout) => dispatch(
                #[inline(always)]
                || $body,
            ),
            Tables::Compact($layout) => dispatch(
                #[inline(always)]
                || $body,
            ),
            Tables::KenLm($file) => $foreign,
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
        NgramTrie::new(lexicon, model, training, job)?.lay_out(Storage::Fast, job)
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
        model.probs[0].part(0..model.trie.size(0)).update(|probs| {
            let [begin, end] = [BEGIN, END].map(|marker| probs[marker as usize]);
            probs.fill(log10((1.0 - exp10(end.into()) as f32) / (probs.len() - 2) as f32));
            (probs[BEGIN as usize], probs[END as usize]) = (begin, end);
            Ok(())
        })?;
        Self::new(self.lexicon().clone(), model, None, job)
    }

    /// The same model in another layout.
    pub fn compile(&self, storage: Storage, job: &Job) -> Result<Self> {
        storage.validate()?;
        if storage == self.description.storage {
            let description = self.description.clone();
            return Ok(Self::of_tables(self.lexicon.clone(), self.tables.clone(), description));
        }
        self.list(job)?.lay_out(storage, job)
    }

    /// Its n-grams in order.
    pub fn list(&self, job: &Job) -> Result<NgramTrie> {
        let vocabulary = &self.lexicon.vocabulary;
        vocabulary_budget::reserve(vocabulary.size(), vocabulary.text_bytes(), job);
        let model = self.unpack(job)?;
        let is_foreign = self.description.kenlm.is_some();
        let description = Description {
            ngrams: model.trie.sizes(),
            parameters: if is_foreign { model.parameters(job)? } else { self.description.parameters },
            kenlm: None,
            ..self.description.clone()
        };
        Ok(NgramTrie { lexicon: self.lexicon.clone(), model, description })
    }

    /// The same n-grams, for raw text that these `steps` turn into the model's words.
    pub fn after(&self, steps: Arc<Preprocessing>) -> Result<Self> {
        let lexicon = preprocessing::with_steps(self.lexicon.clone(), steps)?;
        Ok(Self::of_tables(lexicon, self.tables.clone(), self.description.clone()))
    }

    pub(super) fn of_tables(lexicon: Lexicon, tables: Tables, description: Description) -> Self {
        Self { lexicon, tables, description, sampler: OnceLock::new() }
    }

    /// Lists the n-grams as a trie again.
    pub(super) fn unpack(&self, job: &Job) -> Result<BackoffTrie> {
        let model = match &self.tables {
            Tables::Fast(fast) => fast.unpack(job)?,
            Tables::Compact(compact) => compact.unpack(job)?,
            Tables::KenLm(file) => return file.unpack(&self.lexicon.vocabulary, job),
        };
        if model.trie.sizes() != self.description.ngrams
            || model.trie.size(0) != self.lexicon.vocabulary.size()
        {
            return Err(Error::damaged("its sizes disagree"));
        }
        Ok(model)
    }

    /// Uses the arrays of `file`, which may be KenLM's, in place.
    pub fn read(file: &ModelFile) -> Result<Self> {
        if let Some(bytes) = file.foreign(Tool::KenLm) {
            let model = Self::of_kenlm(KenLm::open(bytes)?);
            return Ok(Self { lexicon: preprocessing::read(model.lexicon, file)?, ..model });
        }
        let description: Description = file.description_of(Self::KIND)?;
        let order = description.ngrams.len();
        if !(1..=MAX_ORDER).contains(&order) {
            return Err(Error::damaged("its order"));
        }
        let tables = match description.storage {
            Storage::Fast => Tables::Fast(Fast::read(file, order)?),
            Storage::Compact { .. } => Tables::Compact(Compact::read(file, order)?),
            Storage::KenLm => return Err(Error::damaged("no KenLM file")),
        };
        let lexicon = preprocessing::read(Lexicon::new(description.text, Vocabulary::read(file)?), file)?;
        if file.array::<layout::Weights>("unigrams")?.len() != lexicon.vocabulary.size() {
            return Err(Error::damaged("its sizes disagree"));
        }
        Ok(Self::of_tables(lexicon, tables, description))
    }

    fn of_kenlm(Opened { model, vocabulary, ngrams, options }: Opened) -> Self {
        let text = TextOptions::FOREIGN;
        let description = Description {
            // KenLM has a back-off for each n-gram below the highest order.
            parameters: 2 * ngrams.iter().sum::<usize>() - ngrams[ngrams.len() - 1],
            ngrams,
            storage: Storage::KenLm,
            text,
            training: None,
            pruned: None,
            kenlm: Some(options),
        };
        Self::of_tables(Lexicon::new(text, vocabulary), Tables::KenLm(model), description)
    }
}

impl Scorer for Ngram {
    fn lexicon(&self) -> &Lexicon {
        &self.lexicon
    }

    fn score_batch(&self, batch: &mut Batch) {
        on_layout!(self, |tables| layout::score_batch(tables, batch), |file| file.score_batch(batch));
    }
}

impl LanguageModel for Ngram {
    fn order(&self) -> usize {
        self.description.ngrams.len()
    }

    #[inline]
    fn score(&self, state: &State, word: WordId) -> (Score, State) {
        on_layout!(self, |tables| layout::score(tables, state, word), |file| file.score(state, word))
    }

    fn prefetch(&self, state: &State, word: WordId) {
        match &self.tables {
            Tables::Fast(tables) => layout::prefetch_score(tables, state, word),
            Tables::Compact(_) => {}
            Tables::KenLm(file) => file.prefetch(state, word),
        }
    }

    fn prepare_draws(&self, job: &Job) -> Result<()> {
        self.lexicon.vocabulary.require_spellings("sampling")?;
        let lists_ngrams = !matches!(&self.tables, Tables::KenLm(file) if !file.lists_ngrams());
        if lists_ngrams && self.sampler.get().is_none() {
            let sampler = Sampler::new(&ResidentModel::new(self.unpack(job)?, job)?, job)?;
            self.sampler.get_or_init(|| sampler);
        }
        Ok(())
    }

    fn draw(&self, history: &[WordId], random: &mut Random) -> WordId {
        match self.sampler.get() {
            Some(sampler) => sampler.draw(self, history, random),
            None => draw_by_scoring(self, history, random),
        }
    }

    fn draw_sentences(&self, request: &SampleRequest, job: &Job) -> Result<Vec<WordId>> {
        match self.sampler.get() {
            Some(sampler) => sampler.draw_sentences(self, request, job),
            None => crate::learn::language_model::draw_word_by_word(self, request, job),
        }
    }
}

/// What the file of a model starts with.
pub(super) fn contents_without_tables<'a>(lexicon: &'a Lexicon, description: &Description) -> Contents<'a> {
    let mut contents = Contents::new(Ngram::KIND, description);
    if description.storage != Storage::KenLm {
        lexicon.vocabulary.write(&mut contents);
    }
    preprocessing::write(lexicon, &mut contents);
    contents
}

impl Stored for Ngram {
    fn contents(&self) -> Contents<'_> {
        let mut contents = contents_without_tables(&self.lexicon, &self.description);
        match &self.tables {
            Tables::Fast(fast) => fast.write(&mut contents),
            Tables::Compact(compact) => compact.write(&mut contents),
            Tables::KenLm(file) => file.write(&mut contents),
        }
        contents
    }
}
