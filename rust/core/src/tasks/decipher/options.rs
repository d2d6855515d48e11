//! The options of decipherment, and their defaults for words and for substitution ciphers.

use serde::{Deserialize, Serialize};

use crate::Result;
use crate::base::error::{option, option_set, require, require_option, within};
use crate::learn::language_model::check_order;
use crate::text::{TextOptions, Tokenize};

/// Where the first round's candidates come from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Start {
    /// Context vectors over the pairs of words that self-learning finds.
    Contexts,
    /// The target words that are nearest in relative rank of frequency, as in the paper.
    Ranks,
}

/// What a context vector holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum ContextVectors {
    /// Pointwise mutual information with nearby words, by their position.
    Pmi,
    /// The counts of the other words of the sentence, as in the paper.
    Counts,
}

/// The options of [`super::Trainer`]. One that is `None` has a default that suits words or, if the text is
/// split into characters, a substitution cipher.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct DecipherOptions {
    /// The most candidate translations of a source word in a round, the paper's `N_C`.
    pub candidates: Option<usize>,
    /// The most rounds, each with new candidates.
    pub rounds: usize,
    /// The EM iterations in a round. By default there are fewer for more text.
    pub iterations: Option<usize>,
    /// A round ends sooner once an iteration gains less log-likelihood than this, in nats per source word.
    pub tolerance: Option<f64>,
    /// Where the first round's candidates come from.
    pub start: Start,
    /// What a context vector holds.
    pub contexts: ContextVectors,
    /// Whether EM starts from the candidates' nearness and the last round's counts, and keeps that nearness as
    /// a prior. Otherwise each round starts from a uniform lexicon.
    pub prior: bool,
    /// The dictionary changes after about this many source words; 0 waits for the whole text, as plain EM
    /// does.
    pub batch: usize,
    /// The most words of each text, the commonest first, that the dictionary pairs. Other source words are
    /// copied.
    pub vocab_size: usize,
    /// The final order of the language model. EM starts with bigrams, and later rounds rise to this order.
    pub order: Option<usize>,
    /// Whether words may be inserted, deleted and swapped.
    pub edits: Option<bool>,
    /// How often the first round is run, from different starts. The likeliest run goes on.
    pub restarts: Option<usize>,
    /// The most hypotheses that are extended from a node of the lattice in training.
    pub beam: Option<usize>,
    /// Whether words that are spelled alike are taken for likely translations.
    pub seed_identical: bool,
    /// Decides the order of the sentences, and the restarts.
    pub seed: u64,
    /// How lines are split.
    #[serde(flatten)]
    pub text: TextOptions,
}

impl Default for DecipherOptions {
    fn default() -> Self {
        Self {
            candidates: None,
            rounds: 12,
            iterations: None,
            tolerance: None,
            start: Start::Contexts,
            contexts: ContextVectors::Pmi,
            prior: true,
            batch: 10_000,
            vocab_size: 20_000,
            order: None,
            edits: None,
            restarts: None,
            beam: None,
            seed_identical: false,
            seed: 0,
            text: TextOptions::default(),
        }
    }
}

impl DecipherOptions {
    /// Whether the source is taken for a cipher, whose signs are characters.
    pub(super) fn is_cipher(&self) -> bool {
        self.text.tokenize == Tokenize::Chars
    }

    pub(super) fn candidates(&self) -> usize {
        self.candidates.unwrap_or(if self.is_cipher() { 200 } else { 50 })
    }

    pub(super) fn order(&self) -> usize {
        self.order.unwrap_or(if self.is_cipher() { 5 } else { 3 })
    }

    pub(super) fn edits(&self) -> bool {
        self.edits.unwrap_or(!self.is_cipher())
    }

    pub(super) fn restarts(&self) -> usize {
        self.restarts.unwrap_or(if self.is_cipher() { 16 } else { 1 })
    }

    pub(super) fn beam(&self) -> usize {
        self.beam.unwrap_or(if self.is_cipher() { 30 } else { 6 })
    }

    /// The options that decide what a round does: the defaults are filled in, and the number of rounds is 0.
    fn for_one_round(&self) -> Self {
        Self {
            candidates: Some(self.candidates()),
            order: Some(self.order()),
            edits: Some(self.edits()),
            restarts: Some(self.restarts()),
            beam: Some(self.beam()),
            rounds: 0,
            ..*self
        }
    }

    /// Names, with its value in `self`, an option by which a round differs from one under `other`.
    pub(super) fn first_difference(&self, other: &Self) -> Option<String> {
        let [fields, other_fields] = [self, other].map(|options| serde_json::json!(options.for_one_round()));
        let (name, value) = fields.as_object()?.iter().find(|(name, value)| other_fields[name] != **value)?;
        Some(match name.as_str() {
            // The version is recorded with the options, but no user sets it.
            "tokenizer_version" => format!("{name} {value}"),
            _ if value.is_null() => format!("the default {}", option(name)),
            _ => option_set(name, value.clone()),
        })
    }

    /// Fails if an option is out of range.
    pub fn validate(&self) -> Result<()> {
        within("candidates", self.candidates(), 1, 100_000)?;
        within("rounds", self.rounds, 1, 1000)?;
        within("iterations", self.iterations.unwrap_or(1), 1, 100_000)?;
        require_option(self.tolerance.is_none_or(|gain| gain > 0.0), "tolerance", "be above 0")?;
        require(
            self.start == Start::Ranks || self.contexts == ContextVectors::Pmi,
            &format!("{} needs {}", option_set("contexts", "counts"), option_set("start", "ranks")),
        )?;
        within("vocab_size", self.vocab_size, 1, 1_000_000)?;
        within("restarts", self.restarts(), 1, 10_000)?;
        within("beam", self.beam(), 1, 100_000)?;
        check_order(self.order())
    }
}
