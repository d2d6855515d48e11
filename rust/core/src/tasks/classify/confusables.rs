//! Confusable words (Golding and Roth 1999; Banko and Brill 2001): one classifier for each set of
//! words, learned from text that is taken to be correct.

use rayon::prelude::*;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::contexts::{Finder, Occurrence, add_clusters};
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
struct Listing {
    sets: Vec<Vec<String>>,
    classifiers: Vec<Option<Description>>,
    /// The description of that part, if there is one.
    #[serde(default, skip_serializing)]
    clusters: Option<Value>,
}

/// What hiding each member of a set showed.
#[derive(Clone, Default)]
pub struct Mistakes {
    /// How often each member occurred.
    pub counts: Vec<usize>,
    /// How often another was chosen.
    pub errors: usize,
    /// The sum of `-ln p` of the right members, times 2^32.
    pub loss: u128,
}

/// Checks the members of some sets of words.
pub struct Confusables {
    pub(super) finder: Finder,
    pub(super) classifiers: Vec<Option<Classifier>>,
    pub(super) clusters: Option<Clusters>,
}

impl Confusables {
    /// The `kind` of its model files.
    pub const KIND: &str = "confusables";

    /// The classifier of each set, unless that is unchecked.
    pub fn classifiers(&self) -> &[Option<Classifier>] {
        &self.classifiers
    }

    /// Calls `each` with the checked occurrences of `line`, and their members' probabilities.
    fn judge(
        &self,
        line: &str,
        scratch: &mut Scratch,
        mut each: impl FnMut(&Occurrence, &[f64], bool),
    ) -> Result<()> {
        let judge = |at: Occurrence| {
            if let Some(classifier) = &self.classifiers[at.set] {
                let (scores, mut context) =
                    (classifier.description.link == Link::Highest, at.context.to_owned());
                self.clusters.iter().for_each(|clusters| add_clusters(&mut context, clusters));
                each(&at, classifier.answer(Input::Texts(&[&context]), 0, scratch)?, scores);
            }
            Ok(())
        };
        self.finder.each(line, judge).map(drop)
    }

    /// Each text, with every member replaced by another that has at least this probability; and the
    /// number of changes. All else stays byte for byte.
    pub fn correct(&self, texts: &[&str], confidence: f64, job: &Job) -> Result<(Vec<String>, usize)> {
        let correct = |scratch: &mut Scratch, text: &&str| {
            let (mut fixed, mut copied, mut changes) = (String::new(), 0, 0);
            for line in text.split('\n') {
                let base = line.as_ptr().addr() - text.as_ptr().addr();
                self.judge(line, scratch, |at, probs, scores| {
                    let best = first_greatest(probs);
                    if probs[best] > probs[at.member]
                        && (scores || probs[best] >= confidence)
                        && !is_address(line, at.span.start)
                    {
                        fixed.push_str(&text[copied..base + at.span.start]);
                        fixed.push_str(&styled(
                            &self.finder.sets[at.set][best],
                            &line[at.span.clone()],
                            line,
                        ));
                        (copied, changes) = (base + at.span.end, changes + 1);
                    }
                })?;
            }
            job.check().map(|()| (fixed + &text[copied..], changes))
        };
        let done: Vec<(String, usize)> =
            texts.par_iter().map_init(Scratch::default, correct).collect::<Result<_>>()?;
        let changes = done.iter().map(|&(_, changes)| changes).sum();
        Ok((done.into_iter().map(|(text, _)| text).collect(), changes))
    }

    /// Hides each member in `block` in turn.
    pub fn evaluate(&self, block: &Block, job: &Job) -> Result<Vec<Mistakes>> {
        let blank = || {
            self.finder
                .sets
                .iter()
                .map(|set| Mistakes { counts: vec![0; set.len()], ..Mistakes::default() })
                .collect::<Vec<_>>()
        };
        let piece = |lines: Lines| {
            let (mut found, mut scratch) = (blank(), Scratch::default());
            for line in block.sentences(lines) {
                self.judge(line, &mut scratch, |at, probs, _| {
                    found[at.set].counts[at.member] += 1;
                    found[at.set].errors += usize::from(first_greatest(probs) != at.member);
                    found[at.set].loss += (-ln(probs[at.member].max(1e-30)) * 4_294_967_296.0) as u128;
                })?;
            }
            job.check().map(|()| found)
        };
        block.lines().pieces().into_par_iter().map(piece).try_reduce(blank, |mut sum, more| {
            for (sum, more) in sum.iter_mut().zip(more) {
                sum.counts.iter_mut().zip(more.counts).for_each(|(sum, more)| *sum += more);
                (sum.errors, sum.loss) = (sum.errors + more.errors, sum.loss + more.loss);
            }
            Ok(sum)
        })
    }

    fn description(&self) -> Listing {
        let classifiers =
            self.classifiers.iter().map(|own| own.as_ref().map(|own| own.description.clone())).collect();
        Listing { sets: self.finder.sets.clone(), classifiers, clusters: None }
    }

    /// Uses the arrays of `file` in place.
    pub fn read(file: &ModelFile) -> Result<Self> {
        let Listing { sets, classifiers, clusters } = file.description_of(Self::KIND)?;
        let agree = |(set, own): (&Vec<String>, &Option<Description>)| {
            own.as_ref().is_none_or(|own| {
                own.labels.len() == set.len()
                    && own.link != Link::Independent
                    && own.notes["counts"].is_array()
            })
        };
        if sets.len() != classifiers.len()
            || classifiers.iter().all(Option::is_none)
            || !sets.iter().zip(&classifiers).all(agree)
        {
            return Err(Error::damaged("its sets of words"));
        }
        let read = |(set, own): (usize, Option<Description>)| {
            own.map(|own| Classifier::read_part(&format!("set{set}."), own, file)).transpose()
        };
        let classifiers = classifiers.into_iter().enumerate().map(read).collect::<Result<_>>()?;
        let clusters = clusters.map(|_| Clusters::read(&file.part("clusters")?)).transpose()?;
        Ok(Self { finder: Finder::new(sets).map_err(Error::damaged)?, classifiers, clusters })
    }
}

/// Whether the text between spaces around byte `at` is a web or e-mail address.
fn is_address(line: &str, at: usize) -> bool {
    const NEAR: usize = 2000;
    let (before, after) = line.as_bytes().split_at(at);
    let inside = |byte: &&u8| !byte.is_ascii_whitespace();
    let own = &line.as_bytes()[at - before.iter().rev().take(NEAR).take_while(inside).count()
        ..at + after.iter().take(NEAR).take_while(inside).count()];
    own.contains(&b'@') || own.starts_with(b"www.") || own.windows(3).any(|part| part == b"://")
}

/// `word` in the case of `old`, and with the kind of apostrophe that `line` uses.
fn styled(word: &str, old: &str, line: &str) -> String {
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
