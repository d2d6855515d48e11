//! The stages of training: from pairs of documents to an editor, and from a speaker's pairs to a profile.

use rayon::slice::ParallelSlice;

use crate::base::runtime::parallel::prelude::*;

use super::align::{AlignedPair, Documents, Skipped, align, for_each_example};
use super::dictionary::{Dictionary, LoneWords, SpellingCounts};
use super::joint::{JointDecoder, JointModel, SinglePassModel};
use super::json::{WithJson, to_json};
use super::rules::RuleModel;
use super::speakers::{Speaker, Speakers};
use super::style::Style;
use super::{Background, DecodingOptions, Description, Editor, EditorOptions, Method};
use crate::base::runtime::Job;
use crate::text::UNKNOWN;
use crate::{Error, Result};

/// The number of word clusters that the CRFs have as features.
const WORD_CLUSTERS: usize = 128;
/// Held-out pairs are sampled down to about this many words.
const MAX_TUNING_WORDS: usize = 150_000;

/// The pairs that [`Editor::train`] could not use.
#[derive(Clone, Debug)]
pub struct SkippedInTraining {
    /// Among the training pairs.
    pub training: Skipped,
    /// Among the held-out pairs.
    pub held_out: Skipped,
}

/// Aligns `documents`, and fails if no pair is usable. `purpose` completes "there is nothing to".
fn align_usable<'a>(
    documents: Documents<'a>,
    options: &EditorOptions,
    purpose: &str,
    job: &Job,
) -> Result<(Vec<AlignedPair<'a>>, Skipped)> {
    let (pairs, skipped) = align(documents, options.numbers, job)?;
    let cause = match (skipped.unrelated.len(), skipped.empty.len()) {
        _ if !pairs.is_empty() => return Ok((pairs, skipped)),
        (0, 0) => "the text is empty",
        (0, _) => "one side of every pair is empty",
        _ => "no transcript has much in common with its document; are both in the same order?",
    };
    Err(Error::Input(format!("there is nothing to {purpose}: {cause}")))
}

impl Editor {
    /// Trains on `documents`. The `held_out` pairs tune the weights of a joint model, or decide how many
    /// rounds of rules to keep.
    pub fn train(
        documents: Documents,
        held_out: Option<Documents>,
        options: EditorOptions,
        job: &Job,
    ) -> Result<(Self, SkippedInTraining)> {
        options.validate()?;
        let (held_out, skipped_held_out) = match held_out {
            Some(documents) => align_usable(documents, &options, "tune on", job)?,
            None => Default::default(),
        };
        let (mut pairs, skipped) = align_usable(documents, &options, "train on", job)?;

        let clusters =
            if options.method == Method::Joint && !options.single_pass { WORD_CLUSTERS } else { 0 };
        let (dictionary, abbreviates_units) = Dictionary::train(&pairs, clusters, options.seed, job)?;
        let style = Style::train(&pairs, &dictionary, job)?;

        let background = match options.method {
            Method::Joint if options.single_pass => Background::SinglePass(
                SinglePassModel::train(&pairs, &dictionary, &style, options.order, job)?.into(),
            ),
            Method::Joint => {
                Background::Joint(JointModel::train(&pairs, &dictionary, &style, &options, job)?.into())
            }
            Method::Rules => {
                let rules = RuleModel::train(&pairs, &held_out, &dictionary, &style, &options, job)?;
                Background::Rules(WithJson::new(rules))
            }
        };
        let description = Description {
            options,
            training_pairs: pairs.len(),
            training_words: pairs.iter().map(AlignedPair::word_count).sum(),
            abbreviates_units,
            speakers: 0,
            parameters: match &background {
                Background::Joint(joint) => joint.parameters(),
                Background::SinglePass(model) => model.parameters(),
                Background::Rules(rules) => rules.rule_count() as u64,
            },
        };
        let style = WithJson::new(style);
        let without_speakers =
            Self { description, dictionary, style, background, speakers: Speakers::empty()? };

        let mut editor = without_speakers.with_speakers(&mut pairs, job)?;
        editor.tune(&held_out, job)?;
        Ok((editor, SkippedInTraining { training: skipped, held_out: skipped_held_out }))
    }

    /// Tunes the weights of a joint model, if there are `held_out` pairs.
    fn tune(&mut self, held_out: &[AlignedPair], job: &Job) -> Result<()> {
        if held_out.is_empty() || self.description.options.method == Method::Rules {
            return Ok(());
        }
        let unknown_speaker = Speaker::default();
        let stride = held_out.iter().map(AlignedPair::word_count).sum::<usize>().div_ceil(MAX_TUNING_WORDS);
        let example_with_speaker = |pair| {
            let example = self.dictionary.annotate(AlignedPair::example(pair), LoneWords::Known);
            Ok((example, &self.speaker(pair.speaker)?.unwrap_or(&unknown_speaker).model))
        };
        let examples =
            held_out.par_iter().step_by(stride).map(example_with_speaker).collect::<Result<Vec<_>>>()?;
        self.background = match &self.background {
            Background::Joint(joint) => Background::Joint(joint.tune(&examples, &self.style, job)?.into()),
            Background::SinglePass(model) => {
                Background::SinglePass(model.tune(&examples, &self.style, job)?.into())
            }
            Background::Rules(_) => return Ok(()),
        };
        Ok(())
    }

    /// A copy of this editor that has also learned from `documents` of new or known speakers. The background
    /// model stays as it is.
    pub fn add_speakers(&self, documents: Documents, job: &Job) -> Result<(Self, Skipped)> {
        let lacks_speaker = |&index: &usize| {
            documents.speakers.get(index).is_none_or(|name| name.is_empty())
                && !documents.spoken[index].trim().is_empty()
        };
        if let Some(index) = (0..documents.spoken.len()).find(lacks_speaker) {
            return Err(Error::Input(format!(
                "transcript {} has no speaker, so there is nobody to add it to",
                index + 1
            )));
        }
        let (mut pairs, skipped) = align_usable(documents, &self.description.options, "add", job)?;
        Ok((self.with_speakers(&mut pairs, job)?, skipped))
    }

    /// A copy of this editor with each of `pairs` added to its speaker's profile. Sorts `pairs` by speaker.
    fn with_speakers(&self, pairs: &mut [AlignedPair], job: &Job) -> Result<Self> {
        pairs.sort_by_key(|pair| pair.speaker);
        let named = &pairs[pairs.partition_point(|pair| pair.speaker.is_empty())..];
        // Rules go through a speaker's pairs a second time, in `extend_speaker_rules`.
        let sweeps = if let Background::Rules(_) = self.background { 2 } else { 1 };
        job.begin("learning speakers", named.len() * sweeps);
        let profiles = named
            .par_chunk_by(|a, b| a.speaker == b.speaker)
            .map(|pairs| Ok((pairs[0].speaker, self.extended_profile(pairs, job)?)));
        let speakers = self.speakers.with_profiles(&profiles.collect::<Result<Vec<_>>>()?)?;
        let description = Description { speakers: speakers.names().len(), ..self.description.clone() };
        Ok(Self {
            description,
            dictionary: self.dictionary.clone(),
            style: self.style.clone(),
            background: self.background.clone(),
            speakers,
        })
    }

    /// Adds `pairs`, which all have one speaker, to that speaker's profile, and returns the profile as JSON.
    fn extended_profile(&self, pairs: &[AlignedPair], job: &Job) -> Result<Vec<u8>> {
        let Self { dictionary, style, .. } = self;
        let mut profile = self.speakers.profile(pairs[0].speaker)?;
        let mut spellings = SpellingCounts::default();
        let mut decoder = match &self.background {
            Background::Joint(joint) => Some(JointDecoder::new(joint, style, DecodingOptions::default())),
            Background::SinglePass(_) | Background::Rules(_) => None,
        };
        for_each_example(
            pairs,
            job,
            |example| dictionary.annotate(example, LoneWords::Known),
            |example| {
                spellings.add(&example);
                if let Background::SinglePass(model) = &self.background {
                    model.count_for_speaker(&example, style, &mut profile.counts);
                }
                match &mut decoder {
                    Some(decoder) => decoder.count_for_speaker(&example, &mut profile.counts, job),
                    None => Ok(()),
                }
            },
        )?;
        profile.counts.merge();
        let of_new_words =
            spellings.usual_forms().into_iter().filter(|(word, _)| dictionary.get(word).id == UNKNOWN);
        profile.usual_forms.extend(of_new_words.map(|(word, form)| (word.into(), form.into())));
        if let Background::Rules(rules) = &self.background {
            let options = &self.description.options;
            rules.extend_speaker_rules(&mut profile.rules, pairs, dictionary, style, options, job)?;
        }
        Ok(to_json(&profile))
    }
}
