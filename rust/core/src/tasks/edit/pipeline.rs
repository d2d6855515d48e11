//! The stages of editing a transcript, in order. Start reading at [`Editor::edit_one`].

use crate::base::runtime::parallel::prelude::*;

use super::characters::{atoms, normalized};
use super::english::{number_runs, unit_symbol_at};
use super::guards::{mend_capitals, mend_numbers, restore_input_gaps, restore_meaning};
use super::joint::{JointDecoder, SinglePassModel, SpeakerModel};
use super::render::{Decisions, EditedDocument};
use super::speakers::Speaker;
use super::words::{Replacement, Word, apply_replacements, split_words};
use super::{Background, DecodingOptions, Editor, MAX_TRANSCRIPT_WORDS, check_document_size};
use crate::base::runtime::{Job, ScratchPool};
use crate::text::UNKNOWN;
use crate::{Error, Result};

fn check_word_count(text: &str) -> Result<()> {
    // A word takes at least a byte, so a short text need not be counted.
    if text.len() > MAX_TRANSCRIPT_WORDS && atoms(text).nth(MAX_TRANSCRIPT_WORDS).is_some() {
        let start: String = text.chars().take(30).collect();
        return Err(Error::Input(format!(
            "the document that starts with {start:?} has over {MAX_TRANSCRIPT_WORDS} words, which is the \
             limit; split it"
        )));
    }
    Ok(())
}

impl Editor {
    /// Edits each transcript. `speakers` has a name for each transcript, or is empty; an unknown speaker gets
    /// the background model. Tokens and edits are listed only if `detailed` is set.
    pub fn edit(
        &self,
        transcripts: &[&str],
        speakers: &[&str],
        options: DecodingOptions,
        detailed: bool,
        job: &Job,
    ) -> Result<Vec<EditedDocument>> {
        options.validate(self.description.options.method)?;
        if !speakers.is_empty() && speakers.len() != transcripts.len() {
            return Err(Error::Input(format!(
                "there are {} transcripts but {} speakers",
                transcripts.len(),
                speakers.len()
            )));
        }
        let unknown_speaker = Speaker::default();
        let decoders = ScratchPool::default();
        let edit = |(index, text): (usize, &&str)| {
            check_document_size(text).and(check_word_count(text)).and(job.check())?;
            let name = speakers.get(index).copied().unwrap_or_default();
            let speaker = self.speaker(name)?.unwrap_or(&unknown_speaker);
            decoders.lend(
                || None,
                |decoder| self.edit_one(&normalized(text), speaker, options, detailed, decoder, job),
            )
        };
        transcripts.par_iter().enumerate().map(edit).collect()
    }

    /// The speaker of this name, whose model is built on first use.
    pub(super) fn speaker(&self, name: &str) -> Result<Option<&Speaker>> {
        self.speakers.load(name, |counts| match &self.background {
            Background::Joint(joint) => joint.speaker_model(counts, &self.dictionary),
            Background::SinglePass(_) => SinglePassModel::speaker_model(counts),
            Background::Rules(_) => SpeakerModel::default(),
        })
    }

    /// Edits one normalised transcript. A joint model creates `decoder` on first use, and reuses its buffers.
    fn edit_one<'a>(
        &'a self,
        text: &str,
        speaker: &'a Speaker,
        options: DecodingOptions,
        detailed: bool,
        decoder: &mut Option<JointDecoder<'a>>,
        job: &Job,
    ) -> Result<EditedDocument> {
        let grammar = self.description.options.numbers;
        let style = &*self.style;
        let mut spoken = split_words(text, grammar);
        // A transcript without words has only the end marker.
        if spoken[0].is_end() {
            return Ok(EditedDocument::without_words(text, detailed));
        }
        spoken.iter_mut().for_each(|word| self.look_up(word, speaker));

        // The wording pass, and its guards. A single pass also makes the `choices` of the format pass here.
        let mut choices = Vec::new();
        let (mut replacements, replacement_confidence) = match &self.background {
            Background::Joint(joint) => decoder
                .get_or_insert_with(|| JointDecoder::new(joint, style, options))
                .choose_replacements(&spoken, &speaker.model, job)?,
            Background::SinglePass(model) => {
                choices = model.choose(&spoken, style, &speaker.model, options, job)?;
                let of_words = choices[..spoken.len() - 1].iter();
                of_words.map(|choice| (choice.replacement(), choice.confidence.text)).unzip()
            }
            Background::Rules(rules) => rules.choose_replacements(&spoken, &speaker.profile.rules, job)?,
        };
        if self.description.abbreviates_units {
            abbreviate_unknown_units(&spoken, &mut replacements);
        }
        // A run is a sequence of number words that must be read as a whole.
        let runs = number_runs(&spoken, &spoken, |_| false);
        restore_meaning(&spoken, &runs, grammar, &mut replacements);
        for position in runs.iter().flat_map(|run| &run.numbers).flat_map(|number| number.words.clone()) {
            if let Some(replacement) = style.normalize_number_word(&spoken, position) {
                replacements[position] = replacement;
            }
        }
        let mut words = apply_replacements(&spoken, &replacements, grammar);
        let is_substitute = |word: &&mut Word| {
            matches!(replacements.get(word.spoken_position as usize), Some(Replacement::Text(_)))
        };
        words.iter_mut().filter(is_substitute).for_each(|word| self.look_up(word, speaker));

        // The format pass, and its guards.
        let mut segments = match &self.background {
            // Every word was deleted, and only the end marker is left.
            _ if words.len() == 1 => Vec::new(),
            Background::Joint(joint) => decoder
                .get_or_insert_with(|| JointDecoder::new(joint, style, options))
                .format(&spoken, &words, &speaker.model, job)?,
            Background::SinglePass(model) => model.format(&words, &choices, style),
            Background::Rules(rules) => rules.format(&spoken, &words, style, &speaker.profile.rules, job)?,
        };
        mend_numbers(&mut segments, &spoken, &words, style);
        restore_input_gaps(&mut segments, &words, style);
        mend_capitals(&mut segments, &words, style);

        let decisions = Decisions {
            spoken: &spoken,
            replacements: &replacements,
            replacement_confidence: &replacement_confidence,
            words: &words,
            segments,
        };
        Ok(decisions.render(detailed))
    }

    /// Fills in the dictionary entry of `word`. The speaker's profile may know the usual form of an unknown
    /// word.
    #[inline]
    fn look_up<'a>(&'a self, word: &mut Word<'a>, speaker: &'a Speaker) {
        word.entry = self.dictionary.get(&word.folded);
        if word.entry.id == UNKNOWN {
            word.entry.usual_form = speaker.profile.usual_forms.get(&*word.folded).map_or("", |form| form);
        }
    }
}

/// Replaces the units that training never saw by their symbols.
fn abbreviate_unknown_units(spoken: &[Word], replacements: &mut [Replacement]) {
    for (position, replacement) in replacements.iter_mut().enumerate() {
        if spoken[position].entry.id == UNKNOWN
            && *replacement == Replacement::Keep
            && let Some(symbol) = unit_symbol_at(spoken, position)
        {
            *replacement = Replacement::Text(symbol.into());
        }
    }
}
