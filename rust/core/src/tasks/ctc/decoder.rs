//! The model: labels, a language model and weights.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::alphabet::{Alphabet, LabelId};
use super::frames::Logits;
use super::look_ahead::{LookAhead, unigrams};
use super::matching::{Matching, Step};
use super::options::{CtcOptions, SearchOptions, Weights};
use super::tune::tune;
use crate::base::ragged::Ragged;
use crate::base::runtime::Job;
use crate::base::store::{Contents, ModelFile, Stored};
use crate::learn::language_model::LanguageModel;
use crate::tasks::lm::read_model;
use crate::{Error, Result};

/// The JSON description in the model file.
#[derive(Serialize, Deserialize)]
struct Description {
    options: CtcOptions,
    /// The labels as they were given.
    labels: Vec<String>,
    weights: Weights,
    has_language_model: bool,
    /// The number of weights plus the parameters of the language model.
    parameters: u64,
}

/// Turns a CTC recogniser's output into text.
///
/// ```
/// use std::sync::Arc;
///
/// use corpuscle_core::base::runtime::Job;
/// use corpuscle_core::tasks::ctc::{CtcOptions, Decoder, Logits, Search, SearchOptions, Searcher};
///
/// let job = Job::default();
/// let decoder = Decoder::new(vec!["<pad>".into(), "a".into()], None, CtcOptions::default(), &job)?;
/// let mut search = Search::new(Searcher::new(Arc::new(decoder), SearchOptions::default(), &[], &job)?);
/// // Each frame is most likely a blank, but three of the four alignments spell "a".
/// search.feed(Logits::Single(&[0.6, 0.4, 0.6, 0.4]), &job)?;
/// assert_eq!(search.text(), "a");
/// # Ok::<(), corpuscle_core::Error>(())
/// ```
pub struct Decoder {
    description: Description,
    pub(super) alphabet: Alphabet,
    pub(super) matching: Matching,
    /// What each label does to the language score.
    pub(super) steps: Ragged<Step>,
    pub(super) look_ahead: Option<LookAhead>,
}

impl Decoder {
    /// The `kind` of its model files.
    pub const KIND: &str = "ctc";

    /// A decoder with the default weights, apart from those that `options` give.
    pub fn new(
        labels: Vec<String>,
        model: Option<&Arc<dyn LanguageModel>>,
        options: CtcOptions,
        job: &Job,
    ) -> Result<Self> {
        let fixed = options.fixed_weights(model.is_some())?;
        let defaults = Weights::DEFAULT.to_array();
        let description = Description {
            options,
            labels,
            weights: Weights::from_array(std::array::from_fn(|index| {
                fixed[index].unwrap_or(defaults[index])
            })),
            has_language_model: model.is_some(),
            parameters: model.map_or(0, |model| model.parameters()) + Weights::COUNT as u64,
        };
        let decoder = Self::assemble(description, model)?;
        if let Some(look_ahead) = &decoder.look_ahead {
            look_ahead.check_coverage(&decoder.alphabet)?.into_iter().for_each(|warning| job.warn(warning));
        }
        Ok(decoder)
    }

    fn assemble(description: Description, model: Option<&Arc<dyn LanguageModel>>) -> Result<Self> {
        description.weights.validate()?;
        SearchOptions::default().pruning(description.options.beam, description.weights.lm_weight)?;
        let alphabet = Alphabet::new(&description.labels, description.options.blank)?;
        let unigrams = model.map(|model| unigrams(&**model)).transpose()?.unwrap_or_default();
        let matching = Matching::new(&alphabet, &unigrams);
        let look_ahead = model.map(|model| LookAhead::new(model, &unigrams, &matching));
        Ok(Self { description, steps: matching.steps_of_labels(&alphabet), alphabet, matching, look_ahead })
    }

    /// The same decoder, with the weights that make the fewest errors on these utterances.
    pub fn tuned(self: &Arc<Self>, utterances: &[Logits], references: &[String], job: &Job) -> Result<Self> {
        let fixed = self.options().fixed_weights(self.model().is_some())?;
        let weights = tune(self, fixed, utterances, references, job)?;
        let description =
            Description { weights, labels: self.description.labels.clone(), ..self.description };
        Self::assemble(description, self.model())
    }

    /// The options that it was made with.
    pub fn options(&self) -> &CtcOptions {
        &self.description.options
    }

    /// The weights that it searches with.
    pub fn weights(&self) -> Weights {
        self.description.weights
    }

    /// The language model.
    pub fn model(&self) -> Option<&Arc<dyn LanguageModel>> {
        self.look_ahead.as_ref().map(|look_ahead| &look_ahead.model)
    }

    /// The number of values that a frame has.
    pub fn width(&self) -> usize {
        self.alphabet.labels.len()
    }

    /// The blank's column.
    pub fn blank(&self) -> usize {
        self.alphabet.blank
    }

    /// The share of the words of `texts` that the language model has, if it is one of words.
    pub fn known_share(&self, texts: &[String]) -> Option<f64> {
        let trie = &self.look_ahead.as_ref().filter(|_| self.matching.has_words())?.trie;
        let is_known = |word: &str| {
            let letters = word.trim_matches(|character: char| !character.is_alphanumeric());
            trie.get(self.matching.folded(letters).as_bytes()).is_some()
        };
        let known: Vec<bool> = texts.iter().flat_map(|text| text.split_whitespace()).map(is_known).collect();
        (!known.is_empty())
            .then(|| known.iter().filter(|&&is_known| is_known).count() as f64 / known.len() as f64)
    }

    /// How bytes of the labels are written in a transcript.
    pub(super) fn written(&self, bytes: &[u8]) -> String {
        let text = String::from_utf8_lossy(bytes);
        if self.options().lowercase { self.matching.lowercase(&text) } else { text.into() }
    }

    /// The text of emitted labels, with one space between two words.
    pub(super) fn text_of(&self, labels: impl Iterator<Item = LabelId>) -> String {
        let mut bytes: Vec<u8> =
            labels.flat_map(|label| &self.alphabet.labels[label as usize].text).copied().collect();
        bytes.dedup_by(|a, b| *a == b' ' && *b == b' ');
        self.written(bytes.trim_ascii())
    }

    /// Uses the language model of `file` in place, and builds the look-ahead from its words.
    pub fn read(file: &ModelFile) -> Result<Self> {
        let description: Description = file.description_of(Self::KIND)?;
        let model = description.has_language_model.then(|| read_model(&file.part("lm")?)).transpose()?;
        Self::assemble(description, model.as_ref())
            .map_err(|_| Error::damaged("its labels or weights cannot be used"))
    }
}

impl Stored for Decoder {
    fn contents(&self) -> Contents<'_> {
        let mut contents = Contents::new(Self::KIND, &self.description);
        if let Some(model) = self.model() {
            contents.add_part("lm", model.contents());
        }
        contents
    }
}
