//! Lexicons that see the whole source sentence (Mauser, Hasan and Ney 2009): IBM model 1, the triplet lexicon
//! and the discriminative word lexicon.
//!
//! All three have one form. A source sentence has [`triggers`], each trigger has a value for some target
//! words, and a target word's probability follows from the sum of its values. So the sums are computed once
//! for each sentence.

mod discriminative;
mod em;
mod rank;
#[cfg(test)]
mod tests;
mod triggers;

pub use rank::{RankedWord, TriggerWeight};

use super::decoder::TranslationOption;
use super::extraction::AlignedCorpus;
use super::features::{Accumulator, FeatureFunction};
use super::language_models::TokenView;
use super::{LexiconKind, TARGET, Translator, TranslatorOptions};
use crate::base::ragged::{Ragged, Rows};
use crate::base::runtime::Job;
use crate::base::runtime::math::{exp32, ln32};
use crate::base::store::{Array, Contents, Element, ModelFile};
use crate::text::WordId;
use crate::{Error, Result};
use triggers::{CorpusTriggers, Trigger, TriggerId};

/// A pair of source words is a trigger if it occurs so often.
const MIN_PAIR_COUNT: u32 = 3;
const EM_ITERATIONS: usize = 5;
/// EM trims a triplet whose expected count is no more than this.
const TRIM_COUNT: f32 = 0.01;
/// This is added to each probability, so that a lexicon cannot forbid a word.
const PROBABILITY_FLOOR: f32 = 1e-4;

/// What one trigger adds to the sum of the target word at hand.
#[derive(Clone, Copy)]
struct TriggerValue {
    trigger: TriggerId,
    value: f32,
}

/// A lexicon while it is trained: for each target word, the triggers that have a value for it.
type ValuesByWord = Vec<Vec<TriggerValue>>;

/// What the trigger at hand adds to the sum of one target word.
#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
struct WordValue {
    word: WordId,
    value: f32,
}

/// A model file holds the bits of the value as an integer.
impl Element for WordValue {
    const DTYPE: safetensors::Dtype = safetensors::Dtype::U32;
}

impl LexiconKind {
    fn name(self) -> &'static str {
        match self {
            Self::Ibm1 => "ibm1",
            Self::Triplet => "triplet",
            Self::Dwl => "dwl",
        }
    }

    /// The weight of each of its features before tuning.
    pub(super) fn initial_weights(self) -> &'static [f32] {
        match self {
            Self::Ibm1 | Self::Triplet => &[0.1],
            Self::Dwl => &[0.1, -0.1],
        }
    }

    /// A target word's probability, from its sum over the triggers of a sentence. For the discriminative
    /// lexicon the sum is the log odds, and for the others the probability is the mean.
    #[inline(always)]
    fn probability(self, sum: f32, trigger_count: usize) -> f32 {
        if self == Self::Dwl { 1.0 / (1.0 + exp32(-sum)) } else { sum / trigger_count as f32 }
    }
}

/// For each word of a side, the sentences that have it, in order. A sentence is listed once for each
/// occurrence.
fn sentences_by_word(corpus: &AlignedCorpus, side: usize) -> Vec<Vec<u32>> {
    let mut sentences: Vec<_> =
        corpus.bitext.counts[side].iter().map(|&count| Vec::with_capacity(count as usize)).collect();
    for sentence in 0..corpus.sentence_count() {
        corpus.words(sentence)[side].iter().for_each(|&word| sentences[word as usize].push(sentence as u32));
    }
    sentences
}

/// A trained lexicon.
pub struct Lexicon {
    kind: LexiconKind,
    /// The triggers that have any value, sorted.
    triggers: Array<Trigger>,
    /// The values of each trigger, sorted by target word.
    values: Rows<WordValue>,
}

impl Lexicon {
    pub fn train(
        kind: LexiconKind,
        corpus: &AlignedCorpus,
        options: &TranslatorOptions,
        job: &Job,
    ) -> Result<Self> {
        job.begin("training a lexicon", 0);
        let has_pairs = kind != LexiconKind::Dwl || options.dwl_bigrams;
        let triggers =
            CorpusTriggers::new(kind, corpus, if has_pairs { MIN_PAIR_COUNT } else { u32::MAX }, job)?;
        let values = match kind {
            LexiconKind::Dwl => discriminative::train(&triggers, corpus, job)?,
            LexiconKind::Ibm1 | LexiconKind::Triplet => {
                let sentences = sentences_by_word(corpus, TARGET);
                let (probabilities, _) = em::train(&triggers, &sentences, EM_ITERATIONS, TRIM_COUNT, job)?;
                probabilities
            }
        };
        Self::new(kind, &triggers.distinct, &values)
    }

    /// Transposes the values, so that they can be looked up by trigger.
    fn new(kind: LexiconKind, triggers: &[Trigger], by_word: &ValuesByWord) -> Result<Self> {
        let mut by_trigger = vec![Vec::new(); triggers.len()];
        for (word, values) in (0..).zip(by_word) {
            for &TriggerValue { trigger, value } in values {
                by_trigger[trigger as usize].push(WordValue { word, value });
            }
        }
        let mut kept_triggers = Vec::new();
        let mut values = Ragged::default();
        for (&trigger, row) in triggers.iter().zip(by_trigger).filter(|(_, row)| !row.is_empty()) {
            kept_triggers.push(trigger);
            values.push(row);
        }
        Ok(Self { kind, triggers: kept_triggers.into(), values: Rows::new(values)? })
    }

    pub fn value_count(&self) -> usize {
        (0..self.values.size()).map(|trigger| self.values.get(trigger).len()).sum()
    }

    #[inline(always)]
    fn values_of(&self, trigger: Trigger) -> &[WordValue] {
        self.triggers.binary_search(&trigger).map_or(&[], |index| self.values.get(index))
    }

    pub fn write<'a>(&'a self, contents: &mut Contents<'a>) {
        contents.add(&format!("{}.triggers", self.kind.name()), &self.triggers);
        self.values.write(&format!("{}.entries", self.kind.name()), contents);
    }

    pub fn read(kind: LexiconKind, file: &ModelFile) -> Result<Self> {
        let triggers = file.array(&format!("{}.triggers", kind.name()))?;
        let values = Rows::read(&format!("{}.entries", kind.name()), file)?;
        if triggers.len() != values.size() {
            return Err(Error::damaged("its sizes disagree"));
        }
        Ok(Self { kind, triggers, values })
    }
}

/// What a lexicon says of the target words, given one source sentence.
struct SentenceScores<'a> {
    lexicon: &'a Lexicon,
    triggers: Vec<Trigger>,
    /// For each target word, the sum of its values over `triggers`.
    sums: Vec<f32>,
}

impl<'a> SentenceScores<'a> {
    fn new(lexicon: &'a Lexicon, target_vocabulary_size: usize) -> Self {
        Self { lexicon, triggers: Vec::new(), sums: vec![0.0; target_vocabulary_size] }
    }

    fn set_sentence(&mut self, source: &[WordId]) {
        self.lexicon.kind.triggers(source, &mut self.triggers);
        let sums = &mut self.sums[..];
        sums.fill(0.0);
        for &WordValue { word, value } in
            self.triggers.iter().flat_map(|&trigger| self.lexicon.values_of(trigger))
        {
            if let Some(sum) = sums.get_mut(word as usize) {
                *sum += value;
            }
        }
    }

    /// The probability of a target word, or `None` for one that is not in the vocabulary.
    #[inline(always)]
    fn probability(&self, word: WordId) -> Option<f32> {
        Some(self.lexicon.kind.probability(*self.sums.get(word as usize)?, self.triggers.len()))
    }
}

/// The lexicons as features: the log probability of each target word, and for the discriminative lexicon also
/// that of the word's absence.
pub struct LexiconFeatures<'a> {
    lexicons: Vec<SentenceScores<'a>>,
    token_views: &'a [TokenView],
    first_feature: usize,
}

impl<'a> LexiconFeatures<'a> {
    pub fn new(translator: &'a Translator) -> Self {
        let vocabulary_size = translator.vocabularies[TARGET].size();
        Self {
            lexicons: translator
                .lexicons
                .iter()
                .map(|lexicon| SentenceScores::new(lexicon, vocabulary_size))
                .collect(),
            token_views: &translator.token_views,
            first_feature: translator.description.layout.first_lexicon_feature(),
        }
    }
}

impl FeatureFunction for LexiconFeatures<'_> {
    type State = ();

    fn start_sentence(&mut self, source: &[WordId]) {
        self.lexicons.iter_mut().for_each(|scores| scores.set_sentence(source));
    }

    #[inline(always)]
    fn score_option(&self, option: &TranslationOption, accumulator: &mut impl Accumulator) {
        let mut feature = self.first_feature;
        for scores in &self.lexicons {
            // Gaps and copies have no view, and score nothing.
            let views = option.target.iter().filter_map(|&token| self.token_views.get(token as usize));
            for probability in views.filter_map(|view| scores.probability(view.word)) {
                accumulator.add(feature, ln32(probability + PROBABILITY_FLOOR));
                if scores.lexicon.kind == LexiconKind::Dwl {
                    accumulator.add(feature + 1, ln32(1.0 - probability + PROBABILITY_FLOOR));
                }
            }
            feature += scores.lexicon.kind.initial_weights().len();
        }
    }
}
