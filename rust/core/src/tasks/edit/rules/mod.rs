//! Editing by transformation-based rules (Bisani et al. 2008), in the same two passes as the joint model.
//!
//! An *instance* is a word, or in the format pass the words of a number. Each starts with a *tag* that leaves
//! it as it is, and rules change the tags, as in a Brill tagger. The paper's rules substitute one run of
//! words for another, and its pairs are aligned again after each round. These rules leave every word in its
//! place, so that is needed only where several alignments are equally good; `realign.rs` does it on request.
//!
//! `instances.rs` defines what the rules of each pass see and what their tags mean, `list.rs` applies rules,
//! `learn.rs` learns them, and `describe.rs` puts them into words.

mod describe;
mod instances;
mod learn;
mod list;
mod realign;

use std::borrow::Cow;

use serde::{Deserialize, Serialize};

pub use describe::{RuleDescription, describe};
pub use list::RuleList;

use super::align::{AlignedPair, for_each_example};
use super::characters::Case;
use super::dictionary::{Dictionary, LoneWords};
use super::english::Reading;
use super::guards::{is_part_of_value, may_delete};
use super::render::{Confidence, Segment};
use super::style::Style;
use super::words::{Replacement, Word};
use super::{EditorOptions, Pass, PerPass};
use crate::Result;
use crate::base::runtime::Job;
use instances::{FormCount, FormatTag, Instance, Spelling};
use learn::{Learning, TaggedCorpus};
use list::{Field, HashedFields, Rule, hash_field};

/// The general rules, which apply to every speaker.
#[derive(Clone, Serialize, Deserialize)]
pub struct RuleModel {
    pub lists: PerPass<RuleList>,
    /// For each form of a number, how often it was used, as a share of the times that it could have been.
    #[serde(rename = "rates")]
    form_rates: Vec<f32>,
    /// The share of right tags, which serves as the confidence in a word that no rule changed.
    accuracy: PerPass<f32>,
}

impl RuleModel {
    /// Learns the rules that gain enough. If there are `held_out` pairs, only the rounds up to
    /// the fewest errors on them are kept.
    pub fn train(
        pairs: &[AlignedPair],
        held_out: &[AlignedPair],
        dictionary: &Dictionary,
        style: &Style,
        options: &EditorOptions,
        job: &Job,
    ) -> Result<Self> {
        let mut form_counts = vec![FormCount::default(); style.number_forms.len()];
        job.begin("finding errors", 2 * pairs.len() + held_out.len());
        for_each_example(
            pairs,
            job,
            |example| example,
            |example| {
                instances::count_forms(&example, style, &mut form_counts);
                Ok(())
            },
        )?;
        let form_rates =
            form_counts.iter().map(|count| count.used as f32 / count.possible.max(1) as f32).collect();
        let mut model = Self { lists: PerPass::default(), form_rates, accuracy: PerPass::default() };
        let mut training = model.tagged_corpora(pairs, dictionary, style, LoneWords::AsUnknown, job)?;
        let mut validation = model.tagged_corpora(held_out, dictionary, style, LoneWords::Known, job)?;
        job.begin("learning rules", 0);
        for pass in Pass::BOTH {
            let mut corpus = std::mem::take(training.get_mut(pass));
            let mut list = corpus.learn(Learning::of(pass, options), job)?;
            *model.accuracy.get_mut(pass) = if held_out.is_empty() {
                corpus.accuracy()
            } else {
                validation.get_mut(pass).stop_early(&mut list)
            };
            *model.lists.get_mut(pass) = list;
        }
        Ok(model)
    }

    pub fn rule_count(&self) -> usize {
        self.lists.wording.rules().count() + self.lists.format.rules().count()
    }

    /// The instances of `pairs` for each pass, with their initial tags and their right tags.
    fn tagged_corpora(
        &self,
        pairs: &[AlignedPair],
        dictionary: &Dictionary,
        style: &Style,
        lone_words: LoneWords,
        job: &Job,
    ) -> Result<PerPass<TaggedCorpus>> {
        let mut corpora = PerPass::<TaggedCorpus>::default();
        for_each_example(
            pairs,
            job,
            |example| dictionary.annotate(example, lone_words),
            |example| {
                for instance in instances::for_wording(&example.spoken) {
                    corpora
                        .wording
                        .push(instance.values(), &instances::gold_replacement(&example, &instance));
                }
                for instance in
                    instances::for_format(&example.spoken, &example.words, style, &self.form_rates)
                {
                    corpora
                        .format
                        .push(instance.values(), &instances::gold_label(&example, style, &instance));
                }
                corpora.wording.end_document();
                corpora.format.end_document();
                Ok(())
            },
        )?;
        Ok(corpora)
    }

    /// Appends to `speaker_rules` the rules that mend what they and the general rules leave wrong in `pairs`.
    pub fn extend_speaker_rules(
        &self,
        speaker_rules: &mut PerPass<RuleList>,
        pairs: &[AlignedPair],
        dictionary: &Dictionary,
        style: &Style,
        options: &EditorOptions,
        job: &Job,
    ) -> Result<()> {
        let mut corpora = self.tagged_corpora(pairs, dictionary, style, LoneWords::Known, job)?;
        for pass in Pass::BOTH {
            let mut corpus = std::mem::take(corpora.get_mut(pass));
            let speaker_rounds = &mut speaker_rules.get_mut(pass).rounds;
            self.lists.get(pass).rounds.iter().chain(&*speaker_rounds).for_each(|round| corpus.apply(round));
            speaker_rounds.extend(corpus.learn(Learning::of(pass, options), job)?.rounds);
        }
        Ok(())
    }

    /// Applies the general rules of a pass, and then the speaker's. Returns the last rule that changed each
    /// instance.
    fn apply<'a>(
        &'a self,
        pass: Pass,
        instances: &[Instance],
        speaker_rules: &'a PerPass<RuleList>,
        job: &Job,
    ) -> Result<Vec<Option<&'a Rule>>> {
        let mut hashed: Vec<HashedFields> =
            instances.iter().map(|instance| instance.values().map(hash_field)).collect();
        let mut last_rules = vec![None; instances.len()];
        for round in self.lists.get(pass).rounds.iter().chain(&speaker_rules.get(pass).rounds) {
            round.apply(&mut hashed, |position, rule| last_rules[position] = Some(rule));
            job.check()?;
        }
        Ok(last_rules)
    }

    /// The wording pass: returns the replacement of each spoken word, and the confidence in each replacement.
    pub fn choose_replacements<'a>(
        &'a self,
        spoken: &[Word],
        speaker_rules: &'a PerPass<RuleList>,
        job: &Job,
    ) -> Result<(Vec<Replacement<'a>>, Vec<f32>)> {
        // A word that the guards protect from deletion is changed only by a rule that names it, and by no
        // rule at all if the change could alter a number.
        let may_apply = |rule: &Rule, position: usize| {
            may_delete(spoken, position) || (rule.word_at(0).is_some() && !is_part_of_value(spoken, position))
        };
        let decide = |(position, rule): (usize, Option<&'a Rule>)| match rule {
            Some(rule) if may_apply(rule, position) => {
                (instances::parse_wording_tag(&rule.to), rule.precision())
            }
            _ => (Replacement::Keep, self.accuracy.wording),
        };
        let last_rules = self.apply(Pass::Wording, &instances::for_wording(spoken), speaker_rules, job)?;
        Ok(last_rules.into_iter().enumerate().map(decide).unzip())
    }

    /// The format pass, over the `words` that the wording pass left of the `spoken` ones.
    pub fn format<'w>(
        &'w self,
        spoken: &'w [Word],
        words: &'w [Word],
        style: &Style,
        speaker_rules: &'w PerPass<RuleList>,
        job: &Job,
    ) -> Result<Vec<Segment<'w>>> {
        let instances = instances::for_format(spoken, words, style, &self.form_rates);
        let last_rules = self.apply(Pass::Format, &instances, speaker_rules, job)?;
        let mut segments = Vec::with_capacity(words.len());
        for (rule, mut instance) in last_rules.into_iter().zip(instances) {
            let tag = FormatTag::parse(rule.map_or(&instance.fields[Field::Tag as usize], |rule| &rule.to));
            let confidence = Confidence::both(rule.map_or(self.accuracy.format, Rule::precision));
            let first_word = &words[instance.words.start];
            let gap = Cow::from(style.gap_constraint(first_word).resolve(first_word, tag.gap).into_owned());
            if let Spelling::Digits(form) = tag.spelling
                && !instance.readings.is_empty()
            {
                let index = instance.readings.iter().position(|reading| reading.form == form).unwrap_or(0);
                let Reading { text, form, .. } = instance.readings.swap_remove(index);
                segments.push(Segment {
                    gap,
                    text: text.into(),
                    words: instance.words,
                    form: Some(form),
                    confidence,
                });
                continue;
            }
            // Where the transcript's gap has overruled the tag's, the tag's case no longer fits.
            let is_overruled = gap.trim_end() != tag.gap.trim_end() && instance.words.start > 0;
            let case = match tag.spelling {
                _ if is_overruled => style.case_after(&gap),
                Spelling::Word(case) => case,
                Spelling::Digits(_) => Case::Usual,
            };
            // Number words that stay words become a segment each, and only the first has the label.
            let mut label = Some((gap, style.allowed_case(first_word, case)));
            for position in instance.words {
                let word = &words[position];
                let (gap, case) = label.take().unwrap_or((Cow::from(&*word.gap), Case::Usual));
                let text = case.apply(word.base_form());
                segments.push(Segment { gap, text, words: position..position + 1, form: None, confidence });
            }
        }
        Ok(segments)
    }
}
