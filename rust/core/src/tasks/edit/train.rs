//! From pairs to an editor, and from a speaker's pairs to a profile.

use rayon::prelude::*;

use super::align::{Documents, Pair, Skipped, align, each_example};
use super::dictionary::{Dictionary, Spellings};
use super::joint::{Joint, Worker};
use super::labels::Style;
use super::rules::Rules;
use super::speakers::{Speaker, Speakers, to_json};
use super::{Decider, Description, Editor, EditorOptions, Method, Request};
use crate::base::runtime::Job;
use crate::text::UNKNOWN;
use crate::{Error, Result};

/// The clusters of words that the CRFs see.
const CLUSTERS: usize = 128;
/// The most words that the weights are tuned on.
const TUNING_WORDS: usize = 150_000;

/// Aligns `documents`, of which some must be usable.
fn usable<'a>(
    documents: Documents<'a>,
    options: &EditorOptions,
    purpose: &str,
    job: &Job,
) -> Result<(Vec<Pair<'a>>, Skipped)> {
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
    /// Trains on `documents`, and tunes on those that are `held_out`. Tells what it skipped of both.
    pub fn train(
        documents: Documents,
        held_out: Option<Documents>,
        options: EditorOptions,
        job: &Job,
    ) -> Result<(Self, [Skipped; 2])> {
        options.validate()?;
        let (tests, left) =
            held_out.map(|own| usable(own, &options, "tune on", job)).transpose()?.unwrap_or_default();
        let (mut pairs, skipped) = usable(documents, &options, "train on", job)?;
        let training_words = pairs.iter().map(Pair::words).sum::<usize>();
        let clusters = if options.method == Method::Joint { CLUSTERS } else { 0 };
        let (dictionary, abbreviates) = Dictionary::train(&pairs, clusters, options.seed, job)?;
        let style = Style::train(&pairs, &dictionary, job)?;
        let (decider, parameters) = if options.method == Method::Joint {
            let joint = Joint::train(&pairs, &dictionary, &style, &options, job)?;
            let parameters = joint.parameters();
            (Decider::Joint(joint.into()), parameters)
        } else {
            let rules = Rules::train(&pairs, &tests, &dictionary, &style, options.min_gain, job)?;
            let (json, count) = (to_json(&rules), rules.lists[0].size() + rules.lists[1].size());
            (Decider::Rules(rules, json.into()), count as u64)
        };
        let description = Description {
            options,
            training_pairs: pairs.len(),
            training_words,
            abbreviates,
            speakers: 0,
            parameters,
        };
        let json = to_json(&style).into();
        let background =
            Self { description, dictionary, style: (style, json), decider, speakers: Speakers::none()? };
        let mut editor = background.with_speakers(&mut pairs, job)?;
        editor.tune(&tests, job)?;
        Ok((editor, [skipped, left]))
    }

    fn tune(&mut self, tests: &[Pair], job: &Job) -> Result<()> {
        let (Decider::Joint(joint), false) = (&self.decider, tests.is_empty()) else { return Ok(()) };
        let (nobody, step) =
            (Speaker::default(), tests.iter().map(Pair::words).sum::<usize>().div_ceil(TUNING_WORDS));
        let example = |pair| {
            Ok((
                self.dictionary.annotate(Pair::example(pair), false),
                &self.speaker(pair.speaker)?.unwrap_or(&nobody).voice,
            ))
        };
        let examples = tests.par_iter().step_by(step).map(example).collect::<Result<Vec<_>>>()?;
        self.decider = Decider::Joint(joint.tune(&examples, &self.style.0, job)?.into());
        Ok(())
    }

    /// This editor with more documents of speakers, new or known. The background stays as it is.
    pub fn add_speakers(&self, documents: Documents, job: &Job) -> Result<(Self, Skipped)> {
        if let Some(at) = (0..documents.spoken.len()).find(|&at| {
            documents.speakers.get(at).is_none_or(|name| name.is_empty())
                && !documents.spoken[at].trim().is_empty()
        }) {
            return Err(Error::Input(format!(
                "transcript {} has no speaker, so there is nobody to add it to",
                at + 1
            )));
        }
        let (mut pairs, skipped) = usable(documents, &self.description.options, "add", job)?;
        Ok((self.with_speakers(&mut pairs, job)?, skipped))
    }

    fn with_speakers(&self, pairs: &mut [Pair], job: &Job) -> Result<Self> {
        pairs.sort_by_key(|pair| pair.speaker);
        let named = &pairs[pairs.partition_point(|pair| pair.speaker.is_empty())..];
        job.begin(
            "learning speakers",
            named.len() * if let Decider::Joint(_) = self.decider { 1 } else { 2 },
        );
        let profiles = named
            .par_chunk_by(|a, b| a.speaker == b.speaker)
            .map(|own| Ok((own[0].speaker, self.profile(own, job)?)));
        let speakers = self.speakers.with(&profiles.collect::<Result<Vec<_>>>()?)?;
        let description = Description { speakers: speakers.names().len(), ..self.description.clone() };
        Ok(Self {
            description,
            dictionary: self.dictionary.clone(),
            style: self.style.clone(),
            decider: self.decider.clone(),
            speakers,
        })
    }

    /// The profile of the speaker of `pairs`, with them added, in JSON.
    fn profile(&self, pairs: &[Pair], job: &Job) -> Result<Vec<u8>> {
        let Self { dictionary, style: (style, _), .. } = self;
        let (mut profile, mut spellings) = (self.speakers.profile(pairs[0].speaker)?, Spellings::default());
        let mut worker = match &self.decider {
            Decider::Joint(joint) => Some(Worker::new(joint, style, Request::default())),
            Decider::Rules(..) => None,
        };
        each_example(
            pairs,
            job,
            |example| dictionary.annotate(example, false),
            |example| {
                spellings.add(&example);
                worker.as_mut().map_or(Ok(()), |own| own.count(&example, &mut profile.usage, job))
            },
        )?;
        profile.usage.finish();
        let new = spellings.usual().into_iter().filter(|own| dictionary.get(own.0).id == UNKNOWN);
        profile.forms.extend(new.map(|(word, form)| (word.into(), form.into())));
        if let Decider::Rules(rules, _) = &self.decider {
            rules.extend(
                &mut profile.rules,
                pairs,
                dictionary,
                style,
                self.description.options.min_gain,
                job,
            )?;
        }
        Ok(to_json(&profile))
    }
}
