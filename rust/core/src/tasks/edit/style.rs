//! The house style of the documents, which both methods consult in the format pass: the case that follows
//! each gap, the forms of numbers in use, and what the training transcripts already came with.
//!
//! *Input* gaps and capitals are those that a transcript has before it is edited. A model may overrule them
//! only if its training transcripts had the like.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use super::align::{AlignedPair, Example, Target, TargetKind, for_each_example};
use super::characters::{Case, is_blank, is_boundary};
use super::dictionary::{Dictionary, LoneWords};
use super::english::{Reading, fallback_form, is_decimal_oh, is_inner_and, readings};
use super::gap_constraint::GapConstraint;
use super::words::{Predecessor, Replacement, Word};
use crate::Result;
use crate::base::runtime::Job;

/// A model is trusted to judge a gap, capitals or an "and" in its input only if the training transcripts had
/// them this often.
const MIN_INPUT_COUNT: u32 = 20;

/// The part of a label that tells what follows its gap.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum LabelKind {
    /// A word in this case.
    Word(Case),
    /// A number in digits.
    Number,
    /// The end of the document.
    End,
}

/// A set of cases, indexed by `Case as usize`: usual, capital, upper, lower.
type CaseSet = [bool; Case::ALL.len()];
const ONLY_USUAL: CaseSet = [true, false, false, false];
const USUAL_OR_CAPITAL: CaseSet = [true, true, false, false];

/// A reading that the style allows.
pub struct AllowedReading {
    pub reading: Reading,
    /// The index in [`Style::number_forms`] of the reading's form, or of the form that stands in for it.
    pub form_index: usize,
}

/// How the training documents are written, and what their transcripts came with.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Style {
    /// For each gap, how often each case followed it. Words that several cases would explain are not counted.
    #[serde(rename = "cases")]
    case_counts: BTreeMap<String, [u32; Case::ALL.len()]>,
    /// The forms of the documents' numbers, sorted.
    #[serde(rename = "forms")]
    pub number_forms: Vec<String>,
    /// The gaps that the transcripts often had.
    #[serde(rename = "given_gaps")]
    input_gaps: BTreeSet<String>,
    /// Whether the transcripts often had capitals.
    #[serde(rename = "given_case")]
    input_has_case: bool,
    /// Whether the transcripts often had an "and" as in "a hundred and five".
    #[serde(rename = "given_and")]
    input_has_inner_and: bool,
    /// Whether the documents have sums in `£`. Otherwise "pounds" are a weight.
    #[serde(default)]
    pub writes_pounds: bool,
    /// The first words of the documents' headings. Older model files lack them.
    #[serde(default)]
    heading_starts: Option<BTreeSet<String>>,
}

/// The cases that give `word` the capitals of its `target`, or else the nearest case.
fn fitting_cases(word: &Word, target: &Target) -> CaseSet {
    let base_form = word.base_form();
    if base_form == target.text && base_form.starts_with(|first: char| first.is_ascii_lowercase()) {
        return ONLY_USUAL;
    }
    let capitals = |text: &str| text.chars().map(char::is_uppercase).collect::<Vec<_>>();
    let target_capitals = capitals(target.text);
    let mut fits = Case::ALL.map(|case| capitals(&case.apply(base_form)) == target_capitals);
    // Where the usual form is in lower case already, lowering it is no separate explanation.
    fits[Case::Lower as usize] &= !fits[Case::Usual as usize];
    if !fits.contains(&true) {
        let nearest = if target.text.starts_with(char::is_uppercase) { Case::Capital } else { Case::Usual };
        fits[nearest as usize] = true;
    }
    fits
}

impl Style {
    pub fn train(pairs: &[AlignedPair], dictionary: &Dictionary, job: &Job) -> Result<Self> {
        let mut style = Self::default();
        let mut number_forms = BTreeSet::new();
        let mut heading_starts = BTreeSet::new();
        let mut input_gap_counts = BTreeMap::<String, u32>::new();
        let mut cased_words = 0;
        let mut inner_ands = 0;
        let mut spoken_marks = 0;
        let mut written_marks = 0;
        job.begin("counting marks", pairs.len());
        for_each_example(
            pairs,
            job,
            |example| dictionary.annotate(example, LoneWords::AsUnknown),
            |Example { words, targets, .. }| {
                for (position, (word, target)) in words.iter().zip(&targets).enumerate() {
                    cased_words += u32::from(word.has_input_case);
                    inner_ands += u32::from(is_inner_and(&words, position));
                    spoken_marks += usize::from(!is_blank(&word.gap));
                    written_marks += usize::from(!is_blank(&target.gap));
                    let lacks_space = word.gap.is_empty() && position > 0 && target.kind != TargetKind::End;
                    if !is_blank(&word.gap) || lacks_space {
                        *input_gap_counts.entry(word.gap.to_string()).or_default() += 1;
                    }
                    if target.in_heading && (position == 0 || is_boundary(&target.gap)) {
                        heading_starts.insert(word.folded.to_string());
                    }
                    match target.kind {
                        TargetKind::Number { form, .. } => {
                            number_forms.insert(form);
                            style.writes_pounds |= target.text.starts_with('£');
                        }
                        TargetKind::Word => style.count_case(word, target),
                        _ => {}
                    }
                }
                Ok(())
            },
        )?;
        style.case_counts.retain(|_, counts| counts.iter().sum::<u32>() > 1);
        style.heading_starts = Some(heading_starts);
        style.number_forms = number_forms.into_iter().map(String::from).collect();
        input_gap_counts.retain(|_, count| *count >= MIN_INPUT_COUNT);
        style.input_gaps = input_gap_counts.into_keys().collect();
        style.input_has_case = cased_words >= MIN_INPUT_COUNT;
        style.input_has_inner_and = inner_ands >= MIN_INPUT_COUNT;
        if spoken_marks > 10 * written_marks + MIN_INPUT_COUNT as usize {
            job.warn(
                "the transcripts have far more punctuation than the documents; are the two swapped?".into(),
            );
        }
        Ok(style)
    }

    /// Counts the case of `word` after its gap, if exactly one case explains how the word was written.
    fn count_case(&mut self, word: &Word, target: &Target) {
        let fits = fitting_cases(word, target);
        let mut cases = (0..fits.len()).filter(|&case| fits[case]);
        if let (Some(case), None) = (cases.next(), cases.next()) {
            match self.case_counts.get_mut(&*target.gap) {
                Some(counts) => counts[case] += 1,
                None => self.case_counts.entry(target.gap.to_string()).or_default()[case] += 1,
            }
        }
    }

    /// The commonest of `cases` after `gap`. Ties go to the earlier of [`Case::ALL`].
    fn commonest_case(&self, gap: &str, cases: CaseSet) -> Case {
        let counts = self.case_counts.get(gap).copied().unwrap_or_default();
        Case::ALL
            .into_iter()
            .rev()
            .filter(|&case| cases[case as usize])
            .max_by_key(|&case| counts[case as usize])
            .unwrap_or(Case::Usual)
    }

    /// The case that `gap` alone calls for: an initial capital, or the usual form.
    pub fn case_after(&self, gap: &str) -> Case {
        self.commonest_case(gap, USUAL_OR_CAPITAL)
    }

    /// The case of a sentence's first word, which follows `gap`. An unseen gap counts as a full stop.
    pub fn sentence_initial_case(&self, gap: &str) -> Case {
        self.case_after(if self.case_counts.contains_key(gap) { gap } else { ". " })
    }

    /// Whether a document may open with a heading that starts with this word.
    pub fn may_open_document(&self, folded: &str) -> bool {
        self.heading_starts.as_ref().is_none_or(|starts| starts.contains(folded))
    }

    /// The kind of the label that writes `word` as `target`. A word inside a number has no label.
    pub fn label_kind(&self, word: &Word, target: &Target) -> Option<LabelKind> {
        match target.kind {
            TargetKind::Word => Some(LabelKind::Word(match fitting_cases(word, target) {
                ONLY_USUAL => Case::Usual,
                cases => self.commonest_case(&target.gap, cases),
            })),
            TargetKind::Number { .. } => Some(LabelKind::Number),
            TargetKind::InsideNumber => None,
            TargetKind::End => Some(LabelKind::End),
        }
    }

    /// How far a model may change the gap that the transcript has before `word`.
    #[inline]
    pub fn gap_constraint(&self, word: &Word) -> GapConstraint {
        if is_blank(&word.gap) || self.input_gaps.contains(&*word.gap) {
            GapConstraint::Free
        } else {
            GapConstraint::of(word)
        }
    }

    /// Whether a model has learned where to put a space between words that the transcript joins.
    pub fn may_insert_spaces(&self) -> bool {
        self.input_gaps.contains("")
    }

    /// Returns `case`, or the usual case if `word` must not be recased: it is an address, it follows the
    /// point of an abbreviation, or it has capitals that the model has not learned to judge.
    #[inline]
    pub fn allowed_case(&self, word: &Word, case: Case) -> Case {
        let is_address = || {
            word.folded.contains('.') && (word.folded.contains(['@', '/']) || word.folded.starts_with("www."))
        };
        let follows_abbreviation = || {
            word.predecessor == Predecessor::Abbreviation
                && word.gap == ". "
                && self.gap_constraint(word) == GapConstraint::Fixed
        };
        let is_barred = match case {
            Case::Usual => false,
            Case::Lower => word.has_input_case && !self.input_has_case,
            Case::Capital | Case::Upper => is_address() || follows_abbreviation(),
        };
        if is_barred { Case::Usual } else { case }
    }

    /// The replacement, if any, that makes the word at `position` of a number look as it did in training: an
    /// inner "and" goes, and a decimal "oh" becomes "zero". It applies only if the documents write such
    /// numbers in digits.
    #[inline]
    pub fn normalize_number_word(&self, words: &[Word], position: usize) -> Option<Replacement<'static>> {
        if is_inner_and(words, position) {
            (!self.input_has_inner_and && self.form_index("999").is_some()).then_some(Replacement::Delete)
        } else {
            (is_decimal_oh(words, position) && self.form_index("9.9").is_some())
                .then(|| Replacement::Text("zero".into()))
        }
    }

    /// The index of `form` in [`Self::number_forms`].
    pub fn form_index(&self, form: &str) -> Option<usize> {
        self.number_forms.binary_search_by(|known| known.as_str().cmp(form)).ok()
    }

    /// Fills `allowed` with the readings that start at the first of `words` and have a form that the
    /// documents use. A reading in an unseen form borrows a related form, unless its words can already be
    /// written as a plain number.
    #[inline]
    pub fn allowed_readings(&self, words: &[Word], allowed: &mut Vec<AllowedReading>) {
        let mut all = Vec::new();
        let mut unseen = Vec::new();
        readings(words, &mut all);
        allowed.clear();
        for reading in all {
            match self.form_index(reading.form) {
                Some(form_index) => allowed.push(AllowedReading { reading, form_index }),
                None => unseen.push(reading),
            }
        }
        for reading in unseen {
            let mut fallbacks =
                std::iter::successors(fallback_form(reading.form), |form| fallback_form(form));
            // A plain number is no time, date or fraction, whose forms have one of these characters.
            let is_plain_rival = |rival: &AllowedReading| {
                rival.reading.len == reading.len && !rival.reading.form.contains([':', '/', ' '])
            };
            if let Some(form_index) = fallbacks.find_map(|form| self.form_index(form))
                && !allowed.iter().any(is_plain_rival)
            {
                allowed.push(AllowedReading { reading, form_index });
            }
        }
    }
}
