//! The joint model as Bisani et al. (2008) have it: one n-gram model over pairs of a spoken word and all that
//! is written for it, punctuation and capitals included. It has no CRF.
//!
//! One search makes the decisions of both passes. The guards then run as they do between two passes, and a word
//! whose replacement they took back is written plainly.

use std::borrow::Cow;
use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use super::format_lattice::{NUMBER_WORD_LOG_PROB, text_key};
use super::pairs::{Label, Pair, PairTable, Source, pairs_of};
use super::pass::{PassModel, Weights};
use super::search::{Candidate, DELETED, Lattice, NONE, Searcher};
use super::speaker_bigrams::SpeakerBigrams;
use super::{SpeakerCounts, SpeakerModel};
use crate::Result;
use crate::base::ragged::Ragged;
use crate::base::runtime::Job;
use crate::base::runtime::parallel::prelude::*;
use crate::base::store::{Contents, ModelFile, Stored};
use crate::learn::lattice::Arc;
use crate::tasks::edit::align::{AlignedPair, Example, for_each_example};
use crate::tasks::edit::characters::{Case, is_blank};
use crate::tasks::edit::dictionary::{Dictionary, LoneWords};
use crate::tasks::edit::guards::may_delete;
use crate::tasks::edit::json::WithJson;
use crate::tasks::edit::render::{Confidence, Segment};
use crate::tasks::edit::style::{AllowedReading, LabelKind, Style};
use crate::tasks::edit::words::{Replacement, Word};
use crate::tasks::edit::{DecodingOptions, PerPass};

const DEFAULT_WEIGHTS: Weights =
    Weights { ngram: 1.0, crf: 0.0, edit_bias: 0.0, rewrite_bias: 0.0, speaker: 0.3 };
/// The values of [`Weights::edit_bias`] and of [`Weights::speaker`] that tuning tries, beside the defaults.
const EDIT_BIASES: [f32; 3] = [-0.3, -0.15, 0.15];
const SPEAKER_WEIGHTS: [f32; 2] = [0.6, 1.0];

/// The part of the model that its file holds as JSON.
#[derive(Clone, Serialize, Deserialize)]
struct Inventory {
    table: PairTable,
    /// The gaps that documents start with.
    starting_gaps: BTreeSet<String>,
}

/// The background model of an editor with a single pass.
#[derive(Clone)]
pub struct SinglePassModel {
    inventory: WithJson<Inventory>,
    pass: PassModel,
}

/// What the search chose for one spoken word.
#[derive(Clone, Copy)]
pub struct ChosenPair<'a> {
    /// `None` for a later word of a number.
    pair: Option<&'a Pair>,
    /// The spoken words that the pair takes.
    len: usize,
    pub confidence: Confidence,
}

impl<'a> ChosenPair<'a> {
    pub fn replacement(&self) -> Replacement<'a> {
        self.pair.map_or(Replacement::Keep, |pair| Replacement::from_name(&pair.replacement))
    }
}

impl SinglePassModel {
    pub fn train(
        documents: &[AlignedPair],
        dictionary: &Dictionary,
        style: &Style,
        order: usize,
        job: &Job,
    ) -> Result<Self> {
        let mut occurrences: Vec<Vec<Pair>> = Vec::new();
        let mut starting_gaps = BTreeSet::new();
        job.begin("counting replacements", documents.len());
        for_each_example(
            documents,
            job,
            |example| dictionary.annotate(example, LoneWords::AsUnknown),
            |example| {
                starting_gaps.insert(example.targets[0].gap.to_string());
                occurrences.push(pairs_of(&example, style).into_iter().map(|(_, pair)| pair).collect());
                Ok(())
            },
        )?;
        let table = PairTable::new(occurrences.iter().flatten());
        let mut items = Ragged::default();
        occurrences.iter().for_each(|pairs| items.push(pairs.iter().filter_map(|pair| table.item_of(pair))));
        let pass = PassModel::train(&items, table.size(), order, DEFAULT_WEIGHTS, job)?;
        Ok(Self { inventory: WithJson::new(Inventory { table, starting_gaps }), pass })
    }

    /// A copy of the model with the weights that make the fewest errors on `examples`, each of which has its
    /// speaker's model.
    pub fn tune(&self, examples: &[(Example, &SpeakerModel)], style: &Style, job: &Job) -> Result<Self> {
        let has_speakers = examples.iter().any(|(_, speaker)| speaker.bigrams.wording.is_some());
        let speaker_weights = if has_speakers { &SPEAKER_WEIGHTS[..] } else { &[] };
        job.begin("tuning", (1 + EDIT_BIASES.len() + speaker_weights.len()) * examples.len());
        let mut best = self.clone();
        let mut fewest_errors = best.count_errors(examples, style, job)?;
        let mut keep_if_better = |change: &dyn Fn(&mut Weights)| {
            let mut trial = best.clone();
            change(&mut trial.pass.weights);
            let errors = trial.count_errors(examples, style, job)?;
            if errors < fewest_errors {
                best = trial;
                fewest_errors = errors;
            }
            Result::Ok(())
        };
        EDIT_BIASES.iter().try_for_each(|&bias| keep_if_better(&|weights| weights.edit_bias = bias))?;
        speaker_weights.iter().try_for_each(|&weight| keep_if_better(&|weights| weights.speaker = weight))?;
        Ok(best)
    }

    /// The wrong gaps and the wrongly written words in `examples`.
    fn count_errors(&self, examples: &[(Example, &SpeakerModel)], style: &Style, job: &Job) -> Result<usize> {
        let errors_in = |(example, speaker): &(Example, &SpeakerModel)| {
            let choices = self.choose(&example.spoken, style, speaker, DecodingOptions::default(), job)?;
            let errors = |(position, right): (usize, Pair)| {
                let Some(chosen) = choices[position].pair else { return 1 };
                let [chosen_label, right_label] = [chosen, &right].map(|pair| pair.labels.first());
                let has_same_text = chosen.replacement == right.replacement
                    && chosen_label.map(|label| label.kind) == right_label.map(|label| label.kind);
                let [chosen_gap, right_gap] =
                    [chosen_label, right_label].map(|label| label.map_or(" ", |label| &label.gap));
                usize::from(!has_same_text) + usize::from(chosen_gap != right_gap)
            };
            job.advance(1).map(|()| pairs_of(example, style).into_iter().map(errors).sum())
        };
        Ok(examples.par_iter().map(errors_in).collect::<Result<Vec<usize>>>()?.iter().sum())
    }

    /// Adds one of a speaker's documents to that speaker's `counts`.
    pub fn count_for_speaker(&self, example: &Example, style: &Style, counts: &mut SpeakerCounts) {
        let pairs = pairs_of(example, style);
        let items: Vec<_> = pairs.iter().filter_map(|(_, pair)| self.inventory.table.item_of(pair)).collect();
        counts.bigrams.wording.add_bigrams(&items);
    }

    pub fn speaker_model(counts: &SpeakerCounts) -> SpeakerModel {
        let bigrams = PerPass { wording: Some(SpeakerBigrams::new(&counts.bigrams.wording)), format: None };
        SpeakerModel { bigrams, ..SpeakerModel::default() }
    }

    /// The pairs that each of the `spoken` words, and each reading of a number, may have.
    fn lattice(&self, spoken: &[Word], style: &Style) -> Lattice {
        let table = &self.inventory.table;
        let mut lattice = Lattice::new();
        let mut readings = Vec::new();
        for (position, word) in spoken.iter().enumerate() {
            let constraint = style.gap_constraint(word);
            let source = Source::of(word);
            // A word always has its plain pair, whose gap gives way to the transcript's.
            let is_allowed = |pair: &Pair| match pair.labels.first() {
                Some(label) => constraint.allows(&label.gap) || pair.is_plain(),
                None => may_delete(spoken, position),
            };
            let mut push = |item: u32, in_class_log_prob: f32, len: usize, text: &str| {
                let pair = table.pair(item);
                let label = pair.labels.first();
                let candidate = Candidate {
                    label_item: NONE,
                    word_item: item,
                    in_class_log_prob,
                    edits: f32::from(!pair.is_plain()),
                    rewritten_words: if text.is_empty() { 0.0 } else { len as f32 },
                    gap_key: text_key(label.map_or(" ", |label| &label.gap)),
                    text_key: match label.map(|label| label.kind) {
                        Some(LabelKind::Word(case)) => text_key(&pair.replacement) ^ case as u32,
                        Some(_) => text_key(text),
                        None => DELETED,
                    },
                    index: item,
                    number: NONE,
                    ..Candidate::default()
                };
                if is_allowed(pair) {
                    lattice.push(Arc {
                        from: position as u32,
                        to: (position + len) as u32,
                        label: candidate,
                    });
                }
            };
            table.allowed(source).for_each(|(item, in_class_log_prob)| push(item, in_class_log_prob, 1, ""));
            style.allowed_readings(&spoken[position..], &mut readings);
            for AllowedReading { reading, form_index } in &readings {
                for (item, _) in table.allowed(Source::Number(*form_index)) {
                    push(item, NUMBER_WORD_LOG_PROB * reading.len as f32, reading.len, &reading.text);
                }
            }
        }
        lattice
    }

    /// Searches, and returns the choice for each of the `spoken` words and for the end marker.
    pub fn choose(
        &self,
        spoken: &[Word],
        style: &Style,
        speaker: &SpeakerModel,
        options: DecodingOptions,
        job: &Job,
    ) -> Result<Vec<ChosenPair<'_>>> {
        let lattice = self.lattice(spoken, style);
        let mut searcher = Searcher::new(&self.pass, self.pass.weights);
        let mut choices = Vec::with_capacity(spoken.len());
        for decision in searcher.decode(&lattice, speaker.bigrams.wording.as_ref(), options, job)? {
            let arc = &lattice[decision.arc];
            let pair = Some(self.inventory.table.pair(arc.label.index));
            let choice =
                ChosenPair { pair, len: (arc.to - arc.from) as usize, confidence: decision.confidence };
            choices.push(choice);
            choices.resize(arc.to as usize, ChosenPair { pair: None, ..choice });
        }
        Ok(choices)
    }

    /// Writes the `words` that are left of the spoken ones, by the labels of their `choices`.
    pub fn format<'w>(
        &'w self,
        words: &'w [Word],
        choices: &[ChosenPair<'w>],
        style: &Style,
    ) -> Vec<Segment<'w>> {
        let mut segments = Vec::with_capacity(words.len());
        let mut readings = Vec::new();
        let mut position = 0;
        while let Some(word) = words.get(position) {
            let spoken_position =
                if word.is_end() { choices.len() - 1 } else { word.spoken_position as usize };
            let ChosenPair { pair, len, confidence } = choices[spoken_position];
            let earlier = words[..position].iter().rev();
            let index = earlier
                .take_while(|other| !word.is_end() && other.spoken_position == word.spoken_position)
                .count();
            let (mut gap, kind) = match pair.and_then(|pair| pair.labels.get(index)) {
                Some(Label { gap, kind }) => (&**gap, *kind),
                None => (if word.is_end() { "" } else { " " }, LabelKind::Word(Case::Usual)),
            };
            if position == 0 && !is_blank(gap) && !self.inventory.starting_gaps.contains(gap) {
                gap = "";
            }
            let case = if let LabelKind::Word(case) = kind { case } else { Case::Usual };
            let mut segment = Segment {
                gap: style.gap_constraint(word).resolve(word, gap),
                text: style.allowed_case(word, case).apply(word.base_form()),
                words: position..position + 1,
                form: None,
                confidence,
            };
            if let Some(Pair { source: Source::Number(form), .. }) = pair {
                style.allowed_readings(&words[position..], &mut readings);
                let is_chosen =
                    |allowed: &AllowedReading| allowed.form_index == *form && allowed.reading.len == len;
                if let Some(AllowedReading { reading, .. }) = readings.drain(..).find(is_chosen) {
                    segment.text = Cow::Owned(reading.text);
                    segment.words = position..position + len;
                    segment.form = Some(reading.form);
                }
            }
            position = segment.words.end;
            segments.push(segment);
        }
        segments
    }

    pub fn parameters(&self) -> u64 {
        self.pass.parameters()
    }

    pub fn write<'a>(&'a self, contents: &mut Contents<'a>) {
        self.inventory.write("pairs", contents);
        contents.add_part("pass", self.pass.contents());
    }

    pub fn read(file: &ModelFile) -> Result<Self> {
        let inventory = WithJson::<Inventory>::read("pairs", file)?;
        inventory.table.validate()?;
        Ok(Self { inventory, pass: PassModel::read(&file.part("pass")?)? })
    }
}
