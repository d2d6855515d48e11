//! What a user can choose.

use serde::{Deserialize, Serialize};

use crate::Result;
use crate::base::error::within;
use crate::tasks::lm::check_order;
use crate::text::{TextOptions, Tokenize};

/// The options of [`super::Trainer`]. Those that are not given suit words, or with `chars` a substitution cipher.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct DecipherOptions {
    /// The most target words that a source word has to choose from in a round.
    pub candidates: Option<usize>,
    /// The most rounds, each with new candidates.
    pub rounds: usize,
    /// The passes of EM in a round. By default there are fewer for more text.
    pub iterations: Option<usize>,
    /// The dictionary changes after about this many source words; 0 waits for the whole text, as plain EM does.
    pub batch: usize,
    /// The commonest so many words of each text are matched.
    pub vocab_size: usize,
    /// The order of the language model, which starts at 2 and grows by the round.
    pub order: Option<usize>,
    /// Whether words may be inserted, deleted and swapped.
    pub edits: Option<bool>,
    /// How often the first round is run, of which the likeliest goes on.
    pub restarts: Option<usize>,
    /// The most hypotheses that go on from a node in training.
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
    fn usual<T>(&self, for_words: T, for_ciphers: T) -> T {
        if self.text.tokenize == Tokenize::Chars { for_ciphers } else { for_words }
    }

    pub(super) fn candidates(&self) -> usize {
        self.candidates.unwrap_or(self.usual(50, 200))
    }

    pub(super) fn order(&self) -> usize {
        self.order.unwrap_or(self.usual(3, 5))
    }

    pub(super) fn edits(&self) -> bool {
        self.edits.unwrap_or(self.usual(true, false))
    }

    pub(super) fn restarts(&self) -> usize {
        self.restarts.unwrap_or(self.usual(1, 16))
    }

    pub(super) fn beam(&self) -> usize {
        self.beam.unwrap_or(self.usual(6, 30))
    }

    /// The same with the usual values filled in, and without the number of rounds.
    fn of_a_round(&self) -> Self {
        let [candidates, order, restarts, beam] =
            [self.candidates(), self.order(), self.restarts(), self.beam()].map(Some);
        Self { candidates, order, restarts, beam, edits: Some(self.edits()), rounds: 0, ..*self }
    }

    /// The name and value of an option that makes a round differ from one of `other`.
    pub(super) fn difference(&self, other: &Self) -> Option<String> {
        let [own, other] = [self, other].map(|own| serde_json::json!(own.of_a_round()));
        let (name, value) = own.as_object()?.iter().find(|(name, value)| other[name] != **value)?;
        Some(if value.is_null() { format!("the default {name}") } else { format!("{name} {value}") })
    }

    /// Fails if one is out of range.
    pub fn validate(&self) -> Result<()> {
        within("candidates", self.candidates(), 1, 100_000)?;
        within("rounds", self.rounds, 1, 1000)?;
        within("iterations", self.iterations.unwrap_or(1), 1, 100_000)?;
        within("vocab_size", self.vocab_size, 1, 1_000_000)?;
        within("restarts", self.restarts(), 1, 10_000)?;
        within("beam", self.beam(), 1, 100_000)?;
        check_order(self.order())
    }
}
