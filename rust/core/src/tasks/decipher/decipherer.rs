//! The trained model, which translates by the best path through a sentence's lattice, and its file.

use std::sync::Arc;

use crate::base::runtime::parallel::prelude::*;
use serde::{Deserialize, Serialize};

use super::DecipherOptions;
use super::dictionary::{Dictionary, NULL_TARGET, total_count};
use super::lattice::{
    DeciphermentLattice, LatticePool, LatticeSettings, MAX_SOURCE_WORDS, MinShare, ScoreWeights,
};
use crate::base::ragged::Rows;
use crate::base::runtime::Job;
use crate::base::store::{Contents, ModelFile, Stored};
use crate::learn::language_model::LanguageModel;
use crate::learn::lattice::Beam;
use crate::tasks::lm::read_model;
use crate::text::surface::{Surface, is_word, recased, split_line};
use crate::text::typography::Typography;
use crate::text::verbatim::is_literal;
use crate::text::{MARKERS, TextOptions, Tokenize, Tokens, UNKNOWN, Vocabulary, WordId};
use crate::{Error, Result};

/// The lines in one piece of parallel work.
const LINES_PER_PIECE: usize = 64;
/// So many of the commonest source words are looked at to tell a language from a cipher of numbers.
const WORDS_CHECKED_FOR_NUMBERS: usize = 50;

/// What a finished round of training leaves on record.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct Round {
    /// The order of the language model that the round's EM used.
    pub order: usize,
    /// The log-likelihood of the source text, in nats per word.
    pub log_likelihood: f64,
}

/// The JSON description in the model file.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Description {
    pub options: DecipherOptions,
    /// How target tokens are joined and cased to give ordinary text.
    pub surface: Surface,
    /// The running words of the source text and of the target text.
    pub training_words: [usize; 2],
    /// A hash of the texts and the seed dictionary, so that training resumes only on the same input.
    #[serde(rename = "texts")]
    pub input_hash: String,
    pub rounds: Vec<Round>,
    /// The entries of the dictionary plus the parameters of the language model.
    pub parameters: u64,
}

/// The id in the language model `lm` of each of the `target_words`.
pub(super) fn lm_ids(lm: &dyn LanguageModel, target_words: &Vocabulary, text: TextOptions) -> Vec<WordId> {
    (0..target_words.size() as WordId).map(|id| lm.lexicon().id(&text.spell(target_words.word(id)))).collect()
}

/// A source word with one of its translations.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct LexiconEntry<'a> {
    /// The source word.
    pub source: &'a str,
    /// The target word, which is empty where the source word translates to nothing.
    pub target: &'a str,
    /// `p(target | source)`.
    pub probability: f32,
    /// The expected count of the pair in the source text.
    pub count: f32,
}

/// Translates word by word, with a dictionary and a language model of the target.
///
/// ```
/// use corpuscle_core::base::runtime::Job;
/// use corpuscle_core::tasks::decipher::{DecipherOptions, Texts};
/// use corpuscle_core::text::Block;
///
/// let job = Job::default();
/// let mut texts = Texts::new(DecipherOptions { edits: Some(false), ..Default::default() })?;
/// texts.read_source(&Block::new(&"le chat dort\nle chat\n".repeat(20)), &job)?;
/// texts.read_target(&Block::new(&"the cat\nthe cat sleeps\n".repeat(20)), &job)?;
/// let mut trainer = texts.finish(&job)?;
/// let decipherer = trainer.round(&job)?.expect("there is always a first round");
/// assert_eq!(decipherer.translate(&["le chat dort"], &job)?, ["the cat sleeps"]);
/// # Ok::<(), corpuscle_core::Error>(())
/// ```
pub struct Decipherer {
    pub(super) source_words: Vocabulary,
    pub(super) target_words: Vocabulary,
    pub(super) dictionary: Dictionary,
    /// The dictionary in the form that the model file has.
    packed_dictionary: Rows<[u32; 2]>,
    lm: Arc<dyn LanguageModel>,
    /// The id in `lm` of each target word.
    lm_ids: Vec<WordId>,
    /// Whether numbers and addresses stand for themselves. In a cipher they are signs like any other.
    copies_literals: bool,
    pub(super) description: Description,
}

impl Decipherer {
    /// The `kind` of its model files.
    pub const KIND: &str = "decipherer";

    pub(super) fn new(
        source_words: Vocabulary,
        target_words: Vocabulary,
        dictionary: Dictionary,
        lm: Arc<dyn LanguageModel>,
        mut description: Description,
    ) -> Result<Self> {
        description.parameters = dictionary.rows.items.len() as u64 + lm.parameters();
        // Words are numbered by frequency, and most of the commonest words of a language are not numbers.
        let commonest = (MARKERS.len()..source_words.size()).take(WORDS_CHECKED_FOR_NUMBERS);
        let literals = commonest.clone().filter(|&id| is_literal(source_words.word(id as WordId))).count();
        Ok(Self {
            packed_dictionary: dictionary.packed()?,
            lm_ids: lm_ids(&*lm, &target_words, description.options.text),
            copies_literals: !description.options.is_cipher() && 2 * literals < commonest.len(),
            source_words,
            target_words,
            dictionary,
            lm,
            description,
        })
    }

    /// Copies the dictionary of `file`, and uses the rest in place.
    pub fn read(file: &ModelFile) -> Result<Self> {
        let description: Description = file.description_of(Self::KIND)?;
        description.options.validate().map_err(Error::damaged)?;
        let source_words = Vocabulary::read_as("source", file)?;
        let target_words = Vocabulary::read_as("target", file)?;
        let dictionary = Dictionary::read(file, source_words.size(), target_words.size())?;
        Self::new(source_words, target_words, dictionary, read_model(&file.part("model")?)?, description)
    }

    /// The settings for translating. Unlike in training, `p(e|f)` counts too, and a word reward makes up for
    /// what a target word costs in the language model, which would otherwise favour short translations.
    fn decoding_settings(&self) -> LatticeSettings {
        let options = &self.description.options;
        LatticeSettings {
            beam: Beam { margin: 5.0, width: 4 * options.beam() },
            min_share: MinShare { substitution: 0.01, swap: 0.1, deletion: 0.02 },
            swap_score: options.edits().then_some(-1.0),
            weights: ScoreWeights { channel: 0.8, direct: 1.0, word_reward: 0.5 },
        }
    }

    /// The source id of each token, or `<unk>` for a token to be copied. The token at `sentence_start` may
    /// owe its capital to its position, so it is read in whichever case is commoner.
    fn source_ids(&self, tokens: &[&str], sentence_start: Option<usize>) -> Vec<WordId> {
        let mut ids: Vec<_> = tokens.iter().map(|token| self.source_words.id(token)).collect();
        if let Some(start) = sentence_start {
            // The commoner word has the lower id.
            let lower_case = self.source_words.id(&recased(tokens[start], false));
            ids[start] =
                [lower_case, ids[start]].into_iter().filter(|&id| id != UNKNOWN).min().unwrap_or(UNKNOWN);
        }
        if self.copies_literals {
            ids.iter_mut()
                .zip(tokens)
                .filter(|(_, token)| is_literal(token))
                .for_each(|(id, _)| *id = UNKNOWN);
        }
        ids
    }

    fn translate_line(
        &self,
        line: &str,
        lattice: &mut DeciphermentLattice,
        settings: &LatticeSettings,
        job: &Job,
    ) -> Result<String> {
        let Description { options, surface, .. } = &self.description;
        let mut tokens = Tokens::default();
        split_line(options.text, line, &mut tokens);
        let typography = options.text.has_unicode_words().then(|| Typography::of(line, &tokens));
        let tokens: Vec<_> = (0..tokens.len()).map(|position| tokens.text(position)).collect();
        let is_ordinary_text = options.text.tokenize == Tokenize::Words;
        let first_word = tokens.iter().position(|token| is_word(token));
        let ids = self.source_ids(&tokens, first_word.filter(|_| is_ordinary_text));
        let mut translation = Vec::new();
        for (ids, tokens) in ids.chunks(MAX_SOURCE_WORDS).zip(tokens.chunks(MAX_SOURCE_WORDS)) {
            let path = lattice.best_path(&self.dictionary, ids, settings);
            translation.extend(path.into_iter().filter_map(|aligned| match aligned.target {
                NULL_TARGET => None,
                UNKNOWN => tokens.get(aligned.source_position as usize).copied(),
                target => Some(self.target_words.word(target)),
            }));
            job.check()?;
        }
        if !is_ordinary_text {
            return Ok(translation.join(options.text.separator()));
        }
        let starts_with_capital = surface.capitals
            && first_word.is_some_and(|first| !tokens[first].starts_with(char::is_lowercase));
        let capitalised_positions: &[_] = if starts_with_capital { &[0] } else { &[] };
        Ok(surface.join(&translation, capitalised_positions, typography.as_ref()))
    }

    /// The best translation of each line. A word without candidates is copied.
    pub fn translate(&self, lines: &[&str], job: &Job) -> Result<Vec<String>> {
        let lattices = LatticePool::default();
        let settings = self.decoding_settings();
        let translate_piece = |lines: &[&str]| -> Result<Vec<_>> {
            lattices.lend(
                || DeciphermentLattice::new(&*self.lm, &self.lm_ids),
                |lattice| {
                    lines.iter().map(|line| self.translate_line(line, lattice, &settings, job)).collect()
                },
            )
        };
        Ok(lines.par_chunks(LINES_PER_PIECE).map(translate_piece).collect::<Result<Vec<_>>>()?.concat())
    }

    /// The `top` likeliest translations of each source word, the commonest source word first.
    pub fn lexicon(&self, top: usize) -> Vec<LexiconEntry<'_>> {
        let mut lexicon = Vec::new();
        for (source, row) in (0..).zip(self.dictionary.rows.lists()).skip(MARKERS.len()) {
            let source = self.source_words.word(source);
            let source_count = total_count(row).max(f32::MIN_POSITIVE);
            lexicon.extend(row.iter().take(top).map(|entry| LexiconEntry {
                source,
                target: if entry.target == NULL_TARGET { "" } else { self.target_words.word(entry.target) },
                probability: entry.count / source_count,
                count: entry.count,
            }));
        }
        lexicon
    }
}

impl Stored for Decipherer {
    fn contents(&self) -> Contents<'_> {
        let mut contents = Contents::new(Self::KIND, &self.description);
        self.source_words.write_as("source", &mut contents);
        self.target_words.write_as("target", &mut contents);
        self.packed_dictionary.write("dictionary", &mut contents);
        contents.add_part("model", self.lm.contents());
        contents
    }
}
