//! The *label* of a word: the gap before it, and whether it gets capitals or becomes digits.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use super::align::{Example, Look, Pair, Shape, each_example};
use super::dictionary::Dictionary;
use super::english::{Reading, fallback, is_decimal_oh, is_inner_and, readings};
use super::given::Given;
use super::letters::{Case, is_blank, is_boundary};
use super::spoken::{Follows, Replacement, Word};
use crate::Result;
use crate::base::runtime::Job;

/// A mark that transcripts had this often is one that the model has learned to judge.
const LEARNED: u32 = 20;

/// What follows a gap.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Next {
    Word(Case),
    Number,
    End,
}

/// How the documents are written, and what the transcripts came with.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Style {
    /// For each gap, how often each case surely followed.
    cases: BTreeMap<String, [u32; 4]>,
    /// The forms of the numbers, in order.
    pub forms: Vec<String>,
    /// The gaps that transcripts often had.
    given_gaps: BTreeSet<String>,
    /// Whether they often had capitals.
    given_case: bool,
    /// Whether they often had an "and" as in "a hundred and five".
    given_and: bool,
    /// Whether the documents have sums in `£`. Otherwise "pounds" are a weight.
    #[serde(default)]
    pub writes_pounds: bool,
    /// The first words of the documents' headings, if they were noted.
    #[serde(default)]
    heading_starts: Option<BTreeSet<String>>,
}

/// The cases that turn `word` into `look`; or else the nearest.
fn fitting(word: &Word, look: &Look) -> [bool; 4] {
    let base = word.base();
    if base == look.text && base.starts_with(|first: char| first.is_ascii_lowercase()) {
        return [true, false, false, false];
    }
    let capitals = |text: &str| text.chars().map(char::is_uppercase).collect::<Vec<_>>();
    let wanted = capitals(look.text);
    let mut fits = Case::ALL.map(|case| capitals(&case.apply(base)) == wanted);
    fits[Case::Lower as usize] &= !fits[Case::Usual as usize];
    if !fits.contains(&true) {
        fits[usize::from(look.text.starts_with(char::is_uppercase))] = true;
    }
    fits
}

impl Style {
    pub fn train(pairs: &[Pair], dictionary: &Dictionary, job: &Job) -> Result<Self> {
        let (mut style, mut forms, mut given, mut cased) =
            (Self::default(), BTreeSet::new(), BTreeMap::<String, u32>::new(), 0);
        let (mut ands, mut marks, mut heading_starts) = (0, [0; 2], BTreeSet::new());
        job.begin("counting marks", pairs.len());
        each_example(
            pairs,
            job,
            |example| dictionary.annotate(example, true),
            |Example { words, looks, .. }| {
                for (at, (word, look)) in words.iter().zip(&looks).enumerate() {
                    cased += u32::from(word.cased);
                    ands += u32::from(is_inner_and(&words, at));
                    marks = [
                        marks[0] + usize::from(!is_blank(&word.gap)),
                        marks[1] + usize::from(!is_blank(&look.gap)),
                    ];
                    if !is_blank(&word.gap) || (word.gap.is_empty() && at > 0 && look.shape != Shape::End) {
                        *given.entry(word.gap.to_string()).or_default() += 1;
                    }
                    if look.in_heading && (at == 0 || is_boundary(&look.gap)) {
                        heading_starts.insert(word.folded.to_string());
                    }
                    match look.shape {
                        Shape::Number(form, _) => {
                            forms.insert(form);
                            style.writes_pounds |= look.text.starts_with('£');
                        }
                        Shape::Word => {
                            let fits = fitting(word, look);
                            if let (Some(case), 1) =
                                (fits.iter().position(|&own| own), fits.iter().filter(|&&own| own).count())
                            {
                                match style.cases.get_mut(&*look.gap) {
                                    Some(own) => own[case] += 1,
                                    None => style.cases.entry(look.gap.to_string()).or_default()[case] += 1,
                                }
                            }
                        }
                        _ => {}
                    }
                }
                Ok(())
            },
        )?;
        style.cases.retain(|_, own| own.iter().sum::<u32>() > 1);
        style.heading_starts = Some(heading_starts);
        style.forms = forms.into_iter().map(String::from).collect();
        style.given_gaps = given.into_iter().filter(|own| own.1 >= LEARNED).map(|own| own.0).collect();
        (style.given_case, style.given_and) = (cased >= LEARNED, ands >= LEARNED);
        if marks[0] > 10 * marks[1] + LEARNED as usize {
            job.warn(
                "the transcripts have far more punctuation than the documents; are the two swapped?".into(),
            );
        }
        Ok(style)
    }

    /// Of the cases that `fit`, the commonest after `gap`.
    pub fn commonest(&self, gap: &str, fits: [bool; 4]) -> Case {
        let counts = self.cases.get(gap).copied().unwrap_or_default();
        Case::ALL
            .into_iter()
            .rev()
            .filter(|&case| fits[case as usize])
            .max_by_key(|&case| counts[case as usize])
            .unwrap_or(Case::Usual)
    }

    /// The case of a sentence's first word, which follows `gap`.
    pub fn case_of_first(&self, gap: &str) -> Case {
        self.commonest(if self.cases.contains_key(gap) { gap } else { ". " }, [true, true, false, false])
    }

    /// Whether a document may open with a heading that starts with this word.
    pub fn may_open_document(&self, folded: &str) -> bool {
        self.heading_starts.as_ref().is_none_or(|starts| starts.contains(folded))
    }

    /// The second half of a word's label, unless it is inside a number.
    pub fn next(&self, word: &Word, look: &Look) -> Option<Next> {
        match look.shape {
            Shape::Word => Some(Next::Word(match fitting(word, look) {
                [true, false, false, false] => Case::Usual,
                fits => self.commonest(&look.gap, fits),
            })),
            Shape::Number(..) => Some(Next::Number),
            Shape::Inside => None,
            Shape::End => Some(Next::End),
        }
    }

    /// What the gap that was given before `word` leaves to the model.
    #[inline]
    pub fn given(&self, word: &Word) -> Given {
        if is_blank(&word.gap) || self.given_gaps.contains(&*word.gap) {
            Given::Nothing
        } else {
            Given::of(word)
        }
    }

    /// Whether the model can judge where to put a space between words that were given without one.
    pub fn judges_spaces(&self) -> bool {
        self.given_gaps.contains("")
    }

    /// `case`, unless the word is an address, or was given in a way that the model cannot judge.
    #[inline]
    pub fn allowed(&self, word: &Word, case: Case) -> Case {
        let is_barred = match case {
            Case::Usual => false,
            Case::Lower => word.cased && !self.given_case,
            _ if word.folded.contains('.')
                && (word.folded.contains(['@', '/']) || word.folded.starts_with("www.")) =>
            {
                true
            }
            _ => {
                word.follows == Follows::Abbreviation && word.gap == ". " && self.given(word) == Given::Exact
            }
        };
        if is_barred { Case::Usual } else { case }
    }

    /// What makes the word `at` of a number look as the model knows it, if the documents write such numbers in digits.
    #[inline]
    pub fn respelled(&self, words: &[Word], at: usize) -> Option<Replacement<'static>> {
        if is_inner_and(words, at) {
            (!self.given_and && self.form("999").is_some()).then_some(Replacement::Delete)
        } else {
            (is_decimal_oh(words, at) && self.form("9.9").is_some()).then(|| Replacement::Text("zero".into()))
        }
    }

    /// The place of a form.
    pub fn form(&self, name: &str) -> Option<usize> {
        self.forms.binary_search_by(|own| own.as_str().cmp(name)).ok()
    }

    /// Replaces `found` with the readings from the first of `words` on that the documents use, or that are of a
    /// size that they never had. Each comes with the place of the form that it counts as.
    #[inline]
    pub fn readings(&self, words: &[Word], found: &mut Vec<(Reading, usize)>) {
        let (mut all, mut unseen) = (Vec::new(), Vec::new());
        readings(words, &mut all);
        found.clear();
        for own in all {
            match self.form(own.form) {
                Some(form) => found.push((own, form)),
                None => unseen.push(own),
            }
        }
        for own in unseen {
            let mut others = std::iter::successors(fallback(own.form), |form| fallback(form));
            if let Some(form) = others.find_map(|form| self.form(form))
                && !found
                    .iter()
                    .any(|other| other.0.len == own.len && !other.0.form.contains([':', '/', ' ']))
            {
                found.push((own, form));
            }
        }
    }
}
