//! What the rules of each pass see of a text, and the tags that they give it.
//!
//! A tag of the wording pass is `>` and the name of a replacement, as in `>KEEP` or `>mg`. A tag of the
//! format pass is a case or the form of a number, then `|`, then the gap, as in `capital|. `.

use std::borrow::Cow;
use std::ops::Range;

use super::list::Fields;
use crate::tasks::edit::align::{Example, TargetKind};
use crate::tasks::edit::characters::{Case, is_blank};
use crate::tasks::edit::english::Reading;
use crate::tasks::edit::gap_constraint::GapConstraint;
use crate::tasks::edit::guards::learnable_name;
use crate::tasks::edit::style::{AllowedReading, LabelKind, Style};
use crate::tasks::edit::words::{Replacement, Word, repeat_distance};

/// Several words become one instance if they have a reading whose form has at least this rate of use.
const MIN_FORM_RATE: f32 = 0.25;
/// The name of each of [`Case::ALL`] in a tag.
const CASE_NAMES: [&str; 4] = ["usual", "capital", "upper", "lower"];
/// The word field of the end marker.
pub const END_WORD: &str = "<END>";
/// The format pass's repair field of a word before which nothing was deleted.
pub const NOTHING_DELETED: &str = "NONE";

/// What gets a tag: a word, or in the format pass the words of a number.
pub struct Instance<'a> {
    pub words: Range<usize>,
    /// The tag field holds the initial tag.
    pub fields: Fields<Cow<'a, str>>,
    /// The readings of all of `words`, the likeliest first.
    pub readings: Vec<Reading>,
}

impl Instance<'_> {
    pub fn values(&self) -> Fields<&str> {
        self.fields.each_ref().map(|value| &**value)
    }
}

/// The right tag of an instance. The default stands for an instance whose tag does not count.
#[derive(Default)]
pub struct GoldTag {
    pub tag: String,
    /// Whether a rule that gives this tag is proposed only with a condition on the word. That holds for
    /// a substitution, a number and the end marker, whose tags do not carry over to other words.
    pub is_lexical: bool,
}

/// The value of [`super::Field::Kind`] for `word`.
fn word_kind<'a>(word: &'a Word) -> Cow<'a, str> {
    match word.folded.char_indices().nth_back(2) {
        _ if word.is_fragment() => "broken off".into(),
        _ if word.lexeme.is_number() => "a number".into(),
        Some((ending_start @ 2.., _)) => format!("-{}", &word.folded[ending_start..]).into(),
        _ => "short".into(),
    }
}

/// The instances of the wording pass, one for each spoken word. At first every word is kept.
pub fn for_wording<'a>(spoken: &'a [Word]) -> Vec<Instance<'a>> {
    let instance = |(position, word): (usize, &'a Word)| {
        let repeat = repeat_distance(spoken, position).map_or("not said again".into(), |distance| {
            let repeats_next =
                distance > 1 && spoken[position + 1].hash == spoken[position + distance + 1].hash;
            format!("said again{} {distance} later", if repeats_next { " with the next" } else { "" }).into()
        });
        Instance {
            words: position..position + 1,
            fields: [Cow::from(&*word.folded), ">KEEP".into(), repeat, word_kind(word)],
            readings: Vec::new(),
        }
    };
    spoken[..spoken.len() - 1].iter().enumerate().map(instance).collect()
}

/// The right tag of an instance of the wording pass.
pub fn gold_replacement(example: &Example, instance: &Instance) -> GoldTag {
    let position = instance.words.start;
    let replacement = &example.replacements[position];
    GoldTag {
        is_lexical: matches!(replacement, Replacement::Text(_)),
        ..wording_tag(learnable_name(&example.spoken[position], replacement))
    }
}

/// The tag of the replacement with this name.
pub fn wording_tag(name: &str) -> GoldTag {
    GoldTag {
        tag: format!(">{name}"),
        is_lexical: matches!(Replacement::from_name(name), Replacement::Text(_)),
    }
}

pub fn parse_wording_tag(tag: &str) -> Replacement<'_> {
    Replacement::from_name(tag.strip_prefix('>').unwrap_or(tag))
}

/// How often the documents used a form of numbers, and how often they could have.
#[derive(Clone, Copy, Default)]
pub struct FormCount {
    pub used: u32,
    pub possible: u32,
}

/// Adds the numbers of `example` to `counts`, which has an entry for each of the style's forms.
pub fn count_forms(example: &Example, style: &Style, counts: &mut [FormCount]) {
    let mut readings = Vec::new();
    for (position, target) in example.targets.iter().enumerate() {
        let len = match target.kind {
            TargetKind::InsideNumber => continue,
            TargetKind::Number { len, .. } => len,
            TargetKind::Word | TargetKind::End => 1,
        };
        style.allowed_readings(&example.words[position..], &mut readings);
        for AllowedReading { reading, form_index } in
            readings.iter().filter(|allowed| allowed.reading.len >= len)
        {
            counts[*form_index].used += u32::from(reading.text == target.text);
            counts[*form_index].possible += 1;
        }
    }
}

/// The instances of the format pass. Number words are grouped from the left, by the longest reading whose
/// form is often used. At first every instance keeps its gap, and stays in words.
pub fn for_format<'a>(
    spoken: &'a [Word],
    words: &'a [Word],
    style: &Style,
    form_rates: &[f32],
) -> Vec<Instance<'a>> {
    let rate = |allowed: &AllowedReading| form_rates.get(allowed.form_index).copied().unwrap_or(0.0);
    let mut instances = Vec::with_capacity(words.len());
    let mut readings = Vec::new();
    let mut position = 0;
    while let Some(word) = words.get(position) {
        style.allowed_readings(&words[position..], &mut readings);
        let often_used = readings.iter().filter(|allowed| rate(allowed) >= MIN_FORM_RATE);
        let len = often_used.map(|allowed| allowed.reading.len).fold(1, usize::max);
        readings.retain(|allowed| allowed.reading.len == len);
        readings.sort_by(|a, b| rate(b).total_cmp(&rate(a)));
        let word_field: Cow<str> = match readings.first() {
            _ if word.is_end() => END_WORD.into(),
            Some(likeliest) if len > 1 => format!("<{}>", style.number_forms[likeliest.form_index]).into(),
            _ => word.lexeme.class().unwrap_or(&word.folded).into(),
        };
        // The rules know nothing of marks that training never had, so they see the words without them.
        let input_gap = if style.gap_constraint(word) == GapConstraint::Free { &*word.gap } else { " " };
        let case =
            if is_blank(input_gap) || word.is_end() { Case::Usual } else { style.case_after(input_gap) };
        let gap = if is_blank(input_gap) && (position == 0 || word.is_end()) { "" } else { input_gap };
        let tag = format!("{}|{gap}", CASE_NAMES[case as usize]);
        let last_deleted =
            spoken[word.deleted_before()].last().map_or(NOTHING_DELETED, |deleted| &deleted.folded);
        instances.push(Instance {
            words: position..position + len,
            fields: [word_field, tag.into(), last_deleted.into(), word_kind(word)],
            readings: readings.drain(..).map(|allowed| allowed.reading).collect(),
        });
        position += len;
    }
    instances
}

/// The right tag of an instance of the format pass. There is none if the document groups the words otherwise.
pub fn gold_label(example: &Example, style: &Style, instance: &Instance) -> GoldTag {
    let position = instance.words.start;
    let target = &example.targets[position];
    let spelling = match (target.kind, style.label_kind(&example.words[position], target)) {
        (TargetKind::Number { form, len }, _) if len == instance.words.len() => form,
        (_, Some(LabelKind::Word(case))) => CASE_NAMES[case as usize],
        (TargetKind::End, _) => CASE_NAMES[Case::Usual as usize],
        _ => return GoldTag::default(),
    };
    GoldTag {
        tag: format!("{spelling}|{}", target.gap),
        is_lexical: matches!(target.kind, TargetKind::Number { .. } | TargetKind::End),
    }
}

/// How a tag of the format pass writes its instance.
#[derive(Clone, Copy)]
pub enum Spelling<'a> {
    Word(Case),
    /// As a number of this form.
    Digits(&'a str),
}

/// The two parts of a tag of the format pass.
pub struct FormatTag<'a> {
    pub gap: &'a str,
    pub spelling: Spelling<'a>,
}

impl<'a> FormatTag<'a> {
    pub fn parse(tag: &'a str) -> Self {
        let (name, gap) = tag.split_once('|').unwrap_or((tag, " "));
        let case = CASE_NAMES.iter().position(|&case_name| case_name == name);
        Self { gap, spelling: case.map_or(Spelling::Digits(name), |case| Spelling::Word(Case::ALL[case])) }
    }
}
