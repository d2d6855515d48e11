//! The options of training and of a search.

use serde::{Deserialize, Serialize};

use crate::Result;
use crate::base::error::{require_option, within};

const MAX_BEAM: usize = 100_000;
const MAX_NBEST: usize = 10_000;
/// No weight is further from 0, and no threshold higher, so that probabilities stay within `f64`.
const MAX_NATS: f32 = 80.0;
/// A beam keeps one more of the texts that share a future for each so many places that it has.
const BEAM_PER_RIVAL: usize = 256;

/// What the parts of a score count for, in nats.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Weights {
    /// The factor of the language model's log probabilities.
    pub lm_weight: f32,
    /// Is added for each token of the language model.
    pub word_bonus: f32,
    /// Is taken off for each token that the language model lacks.
    pub unknown_penalty: f32,
    /// The factor of the log probability of such a token's spelling.
    pub spelling_weight: f32,
    /// Is taken off the blank's logit in each frame.
    pub blank_penalty: f32,
}

impl Weights {
    /// How many there are.
    pub(super) const COUNT: usize = 5;
    const NAMES: [&str; Self::COUNT] =
        ["lm_weight", "word_bonus", "unknown_penalty", "spelling_weight", "blank_penalty"];
    /// The least value of each.
    pub(super) const LOWEST: [f32; Self::COUNT] = [0.0, -MAX_NATS, -MAX_NATS, 0.0, -MAX_NATS];
    /// The weights without tuning, chosen on development sets of read books and of telephone calls.
    pub(super) const DEFAULT: Self = Self::from_array([0.8, 1.0, 4.5, 0.6, 0.5]);

    pub(super) const fn from_array(values: [f32; Self::COUNT]) -> Self {
        let [lm_weight, word_bonus, unknown_penalty, spelling_weight, blank_penalty] = values;
        Self { lm_weight, word_bonus, unknown_penalty, spelling_weight, blank_penalty }
    }

    pub(super) fn to_array(self) -> [f32; Self::COUNT] {
        [self.lm_weight, self.word_bonus, self.unknown_penalty, self.spelling_weight, self.blank_penalty]
    }

    pub(super) fn validate(self) -> Result<()> {
        for ((name, value), lowest) in Self::NAMES.into_iter().zip(self.to_array()).zip(Self::LOWEST) {
            let must = format!("be from {lowest} to {MAX_NATS}, not {value}");
            require_option((lowest..=MAX_NATS).contains(&value), name, &must)?;
        }
        Ok(())
    }
}

/// The options of [`super::Decoder::new`]. A weight that is given is not tuned; see [`Weights`].
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[serde(default)]
#[allow(missing_docs)]
pub struct CtcOptions {
    /// The blank's column. A negative one counts from the end of the labels.
    pub blank: Option<isize>,
    /// The most hypotheses that go on from a frame.
    pub beam: usize,
    pub lm_weight: Option<f32>,
    pub word_bonus: Option<f32>,
    pub unknown_penalty: Option<f32>,
    pub spelling_weight: Option<f32>,
    pub blank_penalty: Option<f32>,
    /// Whether transcripts are in lower case, whatever the labels are in.
    pub lowercase: bool,
    /// Decides which weights tuning tries.
    pub seed: u64,
}

impl Default for CtcOptions {
    fn default() -> Self {
        Self {
            blank: None,
            beam: 48,
            lm_weight: None,
            word_bonus: None,
            unknown_penalty: None,
            spelling_weight: None,
            blank_penalty: None,
            lowercase: false,
            seed: 0,
        }
    }
}

impl CtcOptions {
    /// The weights that stay as they are. Without a language model, that is all but the blank's penalty.
    pub(super) fn fixed_weights(&self, has_model: bool) -> Result<[Option<f32>; Weights::COUNT]> {
        let mut fixed =
            [self.lm_weight, self.word_bonus, self.unknown_penalty, self.spelling_weight, self.blank_penalty];
        if !has_model {
            for (weight, name) in fixed[..Weights::COUNT - 1].iter_mut().zip(Weights::NAMES) {
                require_option(weight.replace(0.0).is_none(), name, "be left out without a language model")?;
            }
        }
        Ok(fixed)
    }
}

/// How one search departs from what its decoder was trained with.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[serde(default)]
pub struct SearchOptions {
    /// The most hypotheses that go on from a frame.
    pub beam: Option<usize>,
    /// A hypothesis is dropped once it is so many nats behind the best. By default that grows with the beam.
    pub threshold: Option<f32>,
    /// The same for the further texts of an N-best list. By default it is twice as much.
    pub rival_threshold: Option<f32>,
    /// The same for a label within its frame.
    pub label_threshold: Option<f32>,
    /// The weights.
    pub weights: Option<Weights>,
    /// How many transcripts are wanted.
    pub nbest: usize,
    /// The factor of the hot words' bonus.
    pub hot_weight: f32,
    /// Whether the language model takes an utterance for a whole sentence, between `<s>` and `</s>`.
    pub is_sentence: bool,
}

impl Default for SearchOptions {
    fn default() -> Self {
        Self {
            beam: None,
            threshold: None,
            rival_threshold: None,
            label_threshold: None,
            weights: None,
            nbest: 1,
            hot_weight: 1.0,
            is_sentence: true,
        }
    }
}

/// What a search leaves out.
#[derive(Clone, Copy, Debug)]
pub(super) struct Pruning {
    /// The most futures that go on from a frame. Hypotheses share a future if whatever follows scores alike.
    pub beam: usize,
    /// The most texts that are kept for one future.
    pub rivals: usize,
    /// See [`SearchOptions::threshold`].
    pub threshold: f32,
    /// See [`SearchOptions::rival_threshold`].
    pub rival_threshold: f32,
    /// See [`SearchOptions::label_threshold`].
    pub label_threshold: f32,
}

impl SearchOptions {
    /// Checks the options, for a decoder that was trained with `trained_beam` and now has `lm_weight`.
    pub(super) fn pruning(&self, trained_beam: usize, lm_weight: f32) -> Result<Pruning> {
        let beam = self.beam.unwrap_or(trained_beam);
        within("beam", beam, 1, MAX_BEAM)?;
        within("nbest", self.nbest, 1, MAX_NBEST)?;
        require_option((0.0..=10.0).contains(&self.hot_weight), "hot_weight", "be from 0 to 10")?;
        // The more the language model counts, the further behind is a hypothesis that it can still rescue.
        let usual = (3.0 + 0.5 * (beam as f32).sqrt()) * (1.0 + 0.6 * lm_weight);
        let threshold = self.threshold.unwrap_or(usual);
        let label_threshold = self.label_threshold.unwrap_or(0.7 * threshold);
        Ok(Pruning {
            beam,
            rivals: self.nbest.max(beam.div_ceil(BEAM_PER_RIVAL)),
            threshold: threshold.clamp(0.0, MAX_NATS),
            rival_threshold: self.rival_threshold.unwrap_or(2.0 * threshold).clamp(0.0, MAX_NATS),
            label_threshold: label_threshold.clamp(0.0, MAX_NATS),
        })
    }
}
