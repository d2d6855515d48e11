//! Confusable words (Golding and Roth 1999; Banko and Brill 2001): one classifier for each set of
//! words, learned from text that is taken to be correct.

use crate::base::runtime::parallel::prelude::*;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::contexts::{MemberFinder, Occurrence, add_clusters};
use super::predict::Scratch;
use super::{Classifier, Description, Input, Link};
use crate::base::runtime::Job;
use crate::base::runtime::math::first_greatest;
use crate::base::runtime::math::ln;
use crate::base::store::{Contents, ModelFile, Stored};
use crate::learn::cluster::Clusters;
use crate::text::surface::recased;
use crate::text::{Block, Lines};
use crate::{Error, Result};

#[derive(Serialize, Deserialize)]
struct ConfusablesDescription {
    sets: Vec<Vec<String>>,
    classifiers: Vec<Option<Description>>,
    /// The description of the part with the word clusters, if there is one.
    #[serde(default, skip_serializing)]
    clusters: Option<Value>,
}

/// The result of hiding each member of one set in a text, and predicting it.
#[derive(Clone, Default)]
pub struct SetEvaluation {
    /// How often each member occurred.
    pub counts: Vec<usize>,
    /// How often another member was predicted.
    pub errors: usize,
    /// The sum of `-ln p` of the right members, times 2^32.
    pub loss: u128,
}

/// Finds and corrects the wrong members of some sets of confusable words.
pub struct Confusables {
    pub(super) finder: MemberFinder,
    pub(super) classifiers: Vec<Option<Classifier>>,
    pub(super) clusters: Option<Clusters>,
}

impl Confusables {
    /// The `kind` of its model files.
    pub const KIND: &str = "confusables";

    /// The classifier of each set, or nothing for a set that training saw too little of.
    pub fn classifiers(&self) -> &[Option<Classifier>] {
        &self.classifiers
    }

    /// Calls `each` for every occurrence in `line` whose set has a classifier, with the probabilities of the
    /// set's members, and whether those are only a perceptron's scores.
    fn classify_line(
        &self,
        line: &str,
        scratch: &mut Scratch,
        mut each: impl FnMut(&Occurrence, &[f64], bool),
    ) -> Result<()> {
        let classify = |occurrence: Occurrence| {
            if let Some(classifier) = &self.classifiers[occurrence.set] {
                let are_scores = classifier.description.link == Link::Highest;
                let mut context = occurrence.context.to_owned();
                self.clusters.iter().for_each(|clusters| add_clusters(&mut context, clusters));
                each(
                    &occurrence,
                    classifier.distribution(Input::Texts(&[&context]), 0, scratch)?,
                    are_scores,
                );
            }
            Ok(())
        };
        self.finder.each(line, classify).map(drop)
    }

    /// Returns the texts, with a member replaced wherever another has a probability of at least `confidence`,
    /// and the number of changes. All else stays byte for byte.
    pub fn correct(&self, texts: &[&str], confidence: f64, job: &Job) -> Result<(Vec<String>, usize)> {
        let correct = |scratch: &mut Scratch, text: &&str| {
            let mut fixed = String::new();
            let mut copied = 0;
            let mut changes = 0;
            for line in text.split('\n') {
                let line_start = line.as_ptr().addr() - text.as_ptr().addr();
                self.classify_line(line, scratch, |occurrence, probs, are_scores| {
                    let best = first_greatest(probs);
                    if probs[best] > probs[occurrence.member]
                        && (are_scores || probs[best] >= confidence)
                        && !is_address(line, occurrence.span.start)
                    {
                        fixed.push_str(&text[copied..line_start + occurrence.span.start]);
                        fixed.push_str(&in_style_of(
                            &self.finder.sets[occurrence.set][best],
                            &line[occurrence.span.clone()],
                            line,
                        ));
                        copied = line_start + occurrence.span.end;
                        changes += 1;
                    }
                })?;
            }
            job.check().map(|()| (fixed + &text[copied..], changes))
        };
        let corrected: Vec<(String, usize)> =
            texts.par_iter().map_init(Scratch::default, correct).collect::<Result<_>>()?;
        let changes = corrected.iter().map(|&(_, changes)| changes).sum();
        Ok((corrected.into_iter().map(|(text, _)| text).collect(), changes))
    }

    /// Hides each member in `block` in turn, and counts the errors of each set.
    pub fn evaluate(&self, block: &Block, job: &Job) -> Result<Vec<SetEvaluation>> {
        let blank = || {
            self.finder
                .sets
                .iter()
                .map(|set| SetEvaluation { counts: vec![0; set.len()], ..SetEvaluation::default() })
                .collect::<Vec<_>>()
        };
        let piece = |lines: Lines| {
            let mut evaluations = blank();
            let mut scratch = Scratch::default();
            for line in block.sentences(lines) {
                self.classify_line(line, &mut scratch, |occurrence, probs, _| {
                    evaluations[occurrence.set].counts[occurrence.member] += 1;
                    evaluations[occurrence.set].errors +=
                        usize::from(first_greatest(probs) != occurrence.member);
                    evaluations[occurrence.set].loss +=
                        (-ln(probs[occurrence.member].max(1e-30)) * 4_294_967_296.0) as u128;
                })?;
            }
            job.check().map(|()| evaluations)
        };
        block.lines().pieces().into_par_iter().map(piece).try_reduce(blank, |mut sum, more| {
            for (sum, more) in sum.iter_mut().zip(more) {
                sum.counts.iter_mut().zip(more.counts).for_each(|(sum, more)| *sum += more);
                sum.errors += more.errors;
                sum.loss += more.loss;
            }
            Ok(sum)
        })
    }

    fn description(&self) -> ConfusablesDescription {
        let classifiers = self
            .classifiers
            .iter()
            .map(|classifier| classifier.as_ref().map(|classifier| classifier.description.clone()))
            .collect();
        ConfusablesDescription { sets: self.finder.sets.clone(), classifiers, clusters: None }
    }

    /// Uses the arrays of `file` in place.
    pub fn read(file: &ModelFile) -> Result<Self> {
        let ConfusablesDescription { sets, classifiers, clusters } = file.description_of(Self::KIND)?;
        let agree = |(set, description): (&Vec<String>, &Option<Description>)| {
            description.as_ref().is_none_or(|description| {
                description.labels.len() == set.len()
                    && !matches!(description.link, Link::Independent | Link::Identity)
                    && description.notes["counts"].is_array()
            })
        };
        if sets.len() != classifiers.len()
            || classifiers.iter().all(Option::is_none)
            || !sets.iter().zip(&classifiers).all(agree)
        {
            return Err(Error::damaged("its sets of words"));
        }
        let read = |(set, description): (usize, Option<Description>)| {
            description
                .map(|description| Classifier::read_part(&format!("set{set}."), description, file))
                .transpose()
        };
        let classifiers = classifiers.into_iter().enumerate().map(read).collect::<Result<_>>()?;
        let clusters = clusters.map(|_| Clusters::read(&file.part("clusters")?)).transpose()?;
        Ok(Self { finder: MemberFinder::new(sets).map_err(Error::damaged)?, classifiers, clusters })
    }
}

/// Whether the text between spaces around the byte at `offset` is a web or e-mail address.
fn is_address(line: &str, offset: usize) -> bool {
    const MAX_REACH: usize = 2000;
    let (before, after) = line.as_bytes().split_at(offset);
    let inside = |byte: &&u8| !byte.is_ascii_whitespace();
    let chunk = &line.as_bytes()[offset - before.iter().rev().take(MAX_REACH).take_while(inside).count()
        ..offset + after.iter().take(MAX_REACH).take_while(inside).count()];
    chunk.contains(&b'@') || chunk.starts_with(b"www.") || chunk.windows(3).any(|part| part == b"://")
}

/// `word` in the case of `old`, and with the kind of apostrophe that `line` uses.
fn in_style_of(word: &str, old: &str, line: &str) -> String {
    let word = if line.contains('’') && !line.contains('\'') {
        word.replace('\'', "’")
    } else {
        word.to_owned()
    };
    let capitals = old.chars().filter(|letter| letter.is_uppercase()).count();
    if capitals > 1 && !old.chars().any(char::is_lowercase) {
        word.to_uppercase()
    } else if old.starts_with(char::is_uppercase) {
        recased(&word, true)
    } else {
        word
    }
}

impl Stored for Confusables {
    fn contents(&self) -> Contents<'_> {
        let mut contents = Contents::new(Self::KIND, &self.description());
        for (set, classifier) in self.classifiers.iter().enumerate() {
            classifier.iter().for_each(|classifier| classifier.write(&format!("set{set}."), &mut contents));
        }
        self.clusters.iter().for_each(|clusters| contents.add_part("clusters", clusters.contents()));
        contents
    }
}
