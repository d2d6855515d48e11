//! Editing transcripts.

use rayon::prelude::*;

use super::capitals::mend_capitals;
use super::dictionary::unit;
use super::english::runs;
use super::guards::keep_apart;
use super::joint::{Voice, Worker};
use super::letters::{atoms, normalized};
use super::meaning::Meaning;
use super::render::{Decisions, Edited};
use super::speakers::Speaker;
use super::spoken::{Replacement, Word, reword, words};
use super::values::Values;
use super::{Decider, Editor, MAX_WORDS, Request, check_length};
use crate::base::runtime::{Job, Spares};
use crate::text::UNKNOWN;
use crate::{Error, Result};

fn check_words(text: &str) -> Result<()> {
    if text.len() > MAX_WORDS && atoms(text).nth(MAX_WORDS).is_some() {
        let start: String = text.chars().take(30).collect();
        return Err(Error::Input(format!(
            "the document that starts with {start:?} has over {MAX_WORDS} words, which is the limit; split it"
        )));
    }
    Ok(())
}

impl Editor {
    /// The document for each transcript. `speakers` has a name for each, or none at all; one that the editor does
    /// not know gets the background. Tokens and edits are listed only if it is to be `detailed`.
    pub fn edit(
        &self,
        transcripts: &[&str],
        speakers: &[&str],
        request: Request,
        detailed: bool,
        job: &Job,
    ) -> Result<Vec<Edited>> {
        request.validate(self.description.options.method)?;
        if !speakers.is_empty() && speakers.len() != transcripts.len() {
            return Err(Error::Input(format!(
                "there are {} transcripts but {} speakers",
                transcripts.len(),
                speakers.len()
            )));
        }
        let (nobody, workers) = (Speaker::default(), Spares::default());
        let one = |(at, text): (usize, &&str)| {
            check_length(text).and(check_words(text)).and(job.check())?;
            let speaker = self.speaker(speakers.get(at).copied().unwrap_or_default())?.unwrap_or(&nobody);
            workers.lend(
                || None,
                |worker| self.edit_one(&normalized(text), speaker, request, detailed, worker, job),
            )
        };
        transcripts.par_iter().enumerate().map(one).collect()
    }

    pub(super) fn speaker(&self, name: &str) -> Result<Option<&Speaker>> {
        self.speakers.get(name, |usage| match &self.decider {
            Decider::Joint(joint) => joint.voice(usage, &self.dictionary),
            Decider::Rules(..) => Voice::default(),
        })
    }

    fn edit_one<'a>(
        &'a self,
        text: &str,
        speaker: &'a Speaker,
        request: Request,
        detailed: bool,
        worker: &mut Option<Worker<'a>>,
        job: &Job,
    ) -> Result<Edited> {
        let (grammar, style) = (self.description.options.numbers, &self.style.0);
        let mut spoken = words(text, grammar);
        if spoken.len() == 1 {
            return Ok(Edited::without_words(text, detailed));
        }
        spoken.iter_mut().for_each(|word| self.look_up(word, speaker));
        let (mut replacements, confidence) = match &self.decider {
            Decider::Joint(joint) => worker
                .get_or_insert_with(|| Worker::new(joint, style, request))
                .reword(&spoken, &speaker.voice, job)?,
            Decider::Rules(rules, _) => rules.reword(&spoken, &speaker.profile.rules, job)?,
        };
        for (at, replacement) in replacements.iter_mut().enumerate() {
            let is_new = self.description.abbreviates && spoken[at].entry.id == UNKNOWN;
            if let Some(symbol) =
                (is_new && *replacement == Replacement::Keep).then(|| unit(&spoken, at)).flatten()
            {
                *replacement = Replacement::Text(symbol.into());
            }
        }
        let runs = runs(&spoken, &spoken, |_| false);
        Meaning { spoken: &spoken, runs: &runs, replacements: &mut replacements, grammar }.restore();
        for at in runs.iter().flat_map(|run| &run.numbers).flat_map(|number| number.words.clone()) {
            if let Some(respelled) = style.respelled(&spoken, at) {
                replacements[at] = respelled;
            }
        }
        let mut words = reword(&spoken, &replacements, grammar);
        let is_new =
            |word: &&mut Word| matches!(replacements.get(word.origin as usize), Some(Replacement::Text(_)));
        words.iter_mut().filter(is_new).for_each(|word| self.look_up(word, speaker));
        let mut pieces = match &self.decider {
            _ if words.len() == 1 => Vec::new(),
            Decider::Joint(joint) => worker
                .get_or_insert_with(|| Worker::new(joint, style, request))
                .format(&spoken, &words, &speaker.voice, job)?,
            Decider::Rules(rules, _) => rules.format(&spoken, &words, style, &speaker.profile.rules, job)?,
        };
        if !pieces.is_empty() {
            Values::new(&spoken, &words, &pieces, style).enforce(&mut pieces);
        }
        keep_apart(&mut pieces, &words, style);
        mend_capitals(&mut pieces, &words, style);
        Ok(Decisions {
            spoken: &spoken,
            replacements: &replacements,
            confidence: &confidence,
            words: &words,
            pieces,
        }
        .render(detailed))
    }

    #[inline]
    fn look_up<'a>(&'a self, word: &mut Word<'a>, speaker: &'a Speaker) {
        word.entry = self.dictionary.get(&word.folded);
        if word.entry.id == UNKNOWN {
            word.entry.usual = speaker.profile.forms.get(&*word.folded).map_or("", |form| form);
        }
    }
}
