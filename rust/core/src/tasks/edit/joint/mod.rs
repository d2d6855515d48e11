//! The joint model of Bisani et al. (2008): an n-gram model over pairs of a word and its replacement, decoded
//! by minimum risk.
//!
//! Each of the two passes builds a lattice of candidates, which an n-gram model and a CRF's posteriors score.
//! The CRFs see what n-grams see poorly: the words to the right, and words that are said again. That of the
//! format pass stands in for the paper's separate punctuation step.
//!
//! | Part | Files |
//! |---|---|
//! | The wording pass: the paper's model, without punctuation | `wording.rs` |
//! | The format pass | `labels.rs`, `format.rs`, `format_lattice.rs` |
//! | The n-gram model and the weights of a pass | `pass.rs`, `tune.rs` |
//! | The CRFs | `features.rs`, `crf_training.rs` |
//! | The paper's single model, in place of both passes | `pairs.rs`, `single_pass.rs` |
//! | Decoding a lattice | `search.rs` |
//! | Adapting to a speaker | `speaker_bigrams.rs`, `speaker_labels.rs` |
//!
//! The symbols of an n-gram model are called *items*, since they are pairs, labels and classes as well as
//! words. They have nothing to do with the items of a list.

mod crf_training;
mod features;
mod format;
mod format_lattice;
mod labels;
mod pairs;
mod pass;
mod search;
mod single_pass;
mod speaker_bigrams;
mod speaker_labels;
#[cfg(test)]
mod tests;
mod tune;
mod wording;

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::align::{AlignedPair, Example};
use super::dictionary::Dictionary;
use super::render::Segment;
use super::style::Style;
use super::words::{Replacement, Word};
use super::{DecodingOptions, EditorOptions, PerPass};
use crate::Result;
use crate::base::runtime::Job;
use crate::base::runtime::parallel;
use crate::base::store::{Contents, ModelFile, Stored};
use crate::learn::crf;
use crf_training::CrfTrainer;
use format::FormatModel;
use format_lattice::NumberCandidate;
use search::{Decision, Lattice, Searcher};
pub use single_pass::SinglePassModel;
use speaker_bigrams::{PairCounts, SpeakerBigrams};
use speaker_labels::LabelCorrections;
use wording::{ReplacementCounts, SpeakerReplacements, WordingModel};

/// The background models of both passes.
#[derive(Clone)]
pub struct JointModel {
    wording: WordingModel,
    format: FormatModel,
}

/// What was counted in a speaker's documents. Counts are stored, not a model, so that documents can be added.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct SpeakerCounts {
    /// The bigrams of each pass's items.
    bigrams: PerPass<PairCounts>,
    /// The replacements of each folded word.
    #[serde(rename = "habits")]
    replacements: BTreeMap<String, ReplacementCounts>,
    /// For each context of a label that the background model predicted, the labels that were right. These
    /// give the [`LabelCorrections`].
    labels: PairCounts,
}

impl SpeakerCounts {
    /// Sums equal entries. This must follow the calls of [`JointDecoder::count_for_speaker`].
    pub fn merge(&mut self) {
        self.bigrams.wording.merge();
        self.bigrams.format.merge();
        self.labels.merge();
    }
}

/// What adapts the background model to one speaker. The default leaves the background as it is.
#[derive(Default)]
pub struct SpeakerModel {
    bigrams: PerPass<Option<SpeakerBigrams>>,
    replacements: SpeakerReplacements,
    label_corrections: LabelCorrections,
}

impl JointModel {
    pub fn train(
        pairs: &[AlignedPair],
        dictionary: &Dictionary,
        style: &Style,
        options: &EditorOptions,
        job: &Job,
    ) -> Result<Self> {
        let (mut wording, repair_trainer) = WordingModel::prepare(pairs, dictionary, options, job)?;
        let (labels, pass, label_trainer) = FormatModel::prepare(pairs, dictionary, style, options, job)?;
        let train = |trainer: CrfTrainer| trainer.train(options.seed, job);
        let (label_crf, repair_crf) =
            parallel::join(|| train(label_trainer), || repair_trainer.map(train).transpose());
        wording.crf = repair_crf?.map(Into::into);
        Ok(Self { wording, format: FormatModel { labels, pass, crf: label_crf?.into() } })
    }

    pub fn speaker_model(&self, counts: &SpeakerCounts, dictionary: &Dictionary) -> SpeakerModel {
        SpeakerModel {
            bigrams: PerPass {
                wording: Some(SpeakerBigrams::new(&counts.bigrams.wording)),
                format: Some(SpeakerBigrams::new(&counts.bigrams.format)),
            },
            replacements: self.wording.speaker_replacements(&counts.replacements, dictionary),
            label_corrections: LabelCorrections::new(&counts.labels),
        }
    }

    pub fn parameters(&self) -> u64 {
        self.wording.parameters() + self.format.parameters()
    }

    pub fn write<'a>(&'a self, contents: &mut Contents<'a>) {
        contents.add_part("wording", self.wording.contents());
        contents.add_part("format", self.format.contents());
    }

    pub fn read(file: &ModelFile) -> Result<Self> {
        Ok(Self {
            wording: WordingModel::read(&file.part("wording")?)?,
            format: FormatModel::read(&file.part("format")?)?,
        })
    }
}

/// Runs both passes on one thread, and keeps its buffers from one transcript to the next.
pub struct JointDecoder<'a> {
    model: &'a JointModel,
    style: &'a Style,
    options: DecodingOptions,
    repair_crf: Option<crf::Decoder<'a>>,
    label_crf: crf::Decoder<'a>,
    searchers: PerPass<Searcher<'a>>,
    /// The lattice that was built last, by either pass.
    lattice: Lattice,
    /// The numbers that the format pass's lattice refers to.
    numbers: Vec<NumberCandidate>,
}

impl<'a> JointDecoder<'a> {
    pub fn new(model: &'a JointModel, style: &'a Style, options: DecodingOptions) -> Self {
        let JointModel { wording, format } = model;
        Self {
            model,
            style,
            options,
            repair_crf: wording.crf.as_deref().map(crf::Decoder::new),
            label_crf: crf::Decoder::new(&format.crf),
            searchers: PerPass {
                wording: Searcher::new(&wording.pass, wording.pass.weights),
                format: Searcher::new(&format.pass, format.pass.weights),
            },
            lattice: Lattice::new(),
            numbers: Vec::new(),
        }
    }

    /// The wording pass: returns the replacement of each spoken word, and the confidence in each replacement.
    pub fn choose_replacements(
        &mut self,
        spoken: &[Word],
        speaker: &'a SpeakerModel,
        job: &Job,
    ) -> Result<(Vec<Replacement<'a>>, Vec<f32>)> {
        let wording = &self.model.wording;
        wording.build_lattice(
            spoken,
            self.repair_crf.as_mut(),
            &speaker.replacements,
            self.options.deletion_cost,
            &mut self.lattice,
        );
        let decisions = self.searchers.wording.decode(
            &self.lattice,
            speaker.bigrams.wording.as_ref(),
            self.options,
            job,
        )?;
        let replacement = |(word, decision): (&Word, &Decision)| {
            let candidate = &self.lattice[decision.arc].label;
            (wording.replacement(word, candidate, &speaker.replacements), decision.confidence.text)
        };
        Ok(spoken.iter().zip(&decisions).map(replacement).unzip())
    }

    /// The format pass, over the `words` that the wording pass left of the `spoken` ones.
    pub fn format<'w>(
        &'w mut self,
        spoken: &[Word],
        words: &'w [Word],
        speaker: &'a SpeakerModel,
        job: &Job,
    ) -> Result<Vec<Segment<'w>>> {
        let format = &self.model.format;
        let style = self.style;
        format.build_lattice(spoken, words, style, &mut self.label_crf, &mut self.numbers, &mut self.lattice);
        // This pass deletes nothing, so the cost of a deletion must not widen its beam.
        let options = DecodingOptions { deletion_cost: 1.0, ..self.options };
        let mut decisions =
            self.searchers.format.decode(&self.lattice, speaker.bigrams.format.as_ref(), options, job)?;
        speaker.label_corrections.apply(&format.labels, words, &mut self.lattice, &mut decisions);
        let segment = |Decision { arc, confidence }| {
            let arc = &self.lattice[arc];
            let word = &words[arc.from as usize];
            Segment {
                gap: format.gap(word, &arc.label, style),
                text: format.text(word, &arc.label, style, &self.numbers),
                words: arc.from as usize..arc.to as usize,
                form: self.numbers.get(arc.label.number as usize).map(|number| number.reading.form),
                confidence,
            }
        };
        Ok(decisions.into_iter().map(segment).collect())
    }

    /// Adds one of a speaker's documents to that speaker's `counts`.
    pub fn count_for_speaker(
        &mut self,
        example: &Example,
        counts: &mut SpeakerCounts,
        job: &Job,
    ) -> Result<()> {
        let JointModel { wording, format } = self.model;
        let Example { spoken, replacements, words, targets } = example;
        counts.bigrams.wording.add_bigrams(&wording.items(example));
        counts.bigrams.format.add_bigrams(&format::encode(&format.labels, self.style, example).items);
        for (word, replacement) in spoken.iter().zip(replacements) {
            let of_word = counts.replacements.entry(word.folded.to_string()).or_default();
            wording::count_replacement(of_word, word, replacement);
        }
        format.build_lattice(
            spoken,
            words,
            self.style,
            &mut self.label_crf,
            &mut self.numbers,
            &mut self.lattice,
        );
        for decision in self.searchers.format.decode(&self.lattice, None, self.options, job)? {
            let arc = &self.lattice[decision.arc];
            let position = arc.from as usize;
            let target = &targets[position];
            let kind = self.style.label_kind(&words[position], target);
            let correct = kind.and_then(|kind| format.labels.index_of(&target.gap, kind));
            speaker_labels::count(words, position, arc.label.index, correct, &mut counts.labels);
        }
        Ok(())
    }
}
