//! Transformation-based learning (Brill 1995), many rules a round (Bisani et al. 2008).
//!
//! Each error proposes, for each template, the rule that would mend it. A rule's gain is the errors that it mends less
//! those that it causes. A round takes rules by falling gain, each judged again on the words that no earlier one of the
//! round has taken. The gain that a rule needs halves from round to round.

use std::cmp::Reverse;

use foldhash::HashMap;
use rayon::prelude::*;

use super::list::{Field, List, Round, Rule, Template, Unit, field, hashed, key};
use crate::Result;
use crate::base::runtime::Job;
use Field::{Kind, Repair, Tag, Word};

/// The rounds at the least gain.
const LAST_ROUNDS: usize = 2;
/// A rule of the first round must gain one word in so many.
const FIRST_SHARE: usize = 4000;
/// The units between documents.
const APART: usize = 2;

#[rustfmt::skip]
const TEMPLATES: [&Template; 25] = [
    &[(0, Word)], &[(-1, Word)], &[(-1, Tag)], &[(1, Tag)], &[(0, Repair)], &[(0, Kind)],
    &[(-1, Word), (0, Word)], &[(0, Word), (1, Word)], &[(-2, Word), (-1, Word)], &[(-1, Word), (1, Word)],
    &[(-1, Tag), (0, Word)], &[(0, Word), (1, Tag)], &[(-1, Word), (-1, Tag)], &[(-1, Tag), (1, Tag)],
    &[(0, Word), (0, Repair)], &[(0, Repair), (1, Tag)], &[(-1, Tag), (-1, Repair)], &[(-1, Word), (0, Kind)],
    &[(-1, Kind), (0, Word)], &[(-1, Word), (0, Word), (1, Word)], &[(0, Word), (1, Word), (2, Word)],
    &[(-2, Word), (-1, Word), (0, Word)], &[(-1, Tag), (0, Word), (1, Word)], &[(-1, Word), (-1, Tag), (0, Word)],
    &[(-2, Word), (-1, Word), (0, Word), (1, Word)],
];

/// Documents with the tags that they have and those that they should have.
#[derive(Default)]
pub struct Course {
    units: Vec<Unit>,
    /// Zero where any tag will do.
    wanted: Vec<u64>,
    /// Whether a rule for this must name the word.
    specific: Vec<bool>,
    names: HashMap<u64, String>,
}

/// A rule on its way.
struct Candidate {
    template: usize,
    to: u64,
    gain: i64,
    places: Vec<u32>,
}

impl Course {
    /// Adds a word: its fields, and its right tag if it has one, with whether only a rule for this word may give that.
    pub fn push(&mut self, fields: [&str; 4], wanted: &str, specific: bool) {
        let mut name = |value: &str| {
            self.names.entry(hashed(value)).or_insert_with(|| value.into());
            hashed(value)
        };
        let (unit, wanted) = (fields.map(&mut name), name(wanted));
        self.units.push(unit);
        self.wanted.push(wanted);
        self.specific.push(specific);
    }

    /// Ends a document.
    pub fn close(&mut self) {
        (0..APART).for_each(|_| self.push([""; 4], "", false));
    }

    fn is_wrong(&self, at: usize) -> bool {
        self.wanted[at] != 0 && self.wanted[at] != self.units[at][Tag as usize]
    }

    /// Changes the tags as a round of rules says.
    pub fn apply(&mut self, round: &Round) {
        round.apply(&mut self.units, |_, rule| {
            _ = self.names.entry(hashed(&rule.to)).or_insert_with(|| rule.to.clone());
        });
    }

    pub fn errors(&self) -> usize {
        (0..self.units.len()).filter(|&at| self.is_wrong(at)).count()
    }

    /// The share of the words whose tag is right.
    pub fn accuracy(&self) -> f32 {
        1.0 - self.errors() as f32 / self.wanted.iter().filter(|&&own| own != 0).count().max(1) as f32
    }

    /// Rules that gain at least `least` each.
    pub fn learn(&mut self, least: usize, job: &Job) -> Result<List> {
        let halved = std::iter::successors(Some(self.units.len() / FIRST_SHARE), |gain| Some(gain / 2));
        let mut rounds = Vec::new();
        for needed in halved.take_while(|&gain| gain > least).chain([least; LAST_ROUNDS]) {
            let rules = self.round(needed as i64, job)?;
            rounds.extend((!rules.is_empty()).then(|| Round::new(rules)));
        }
        Ok(List { rounds })
    }

    fn round(&mut self, needed: i64, job: &Job) -> Result<Vec<Rule>> {
        let errors: Vec<usize> = (0..self.units.len()).filter(|&at| self.is_wrong(at)).collect();
        let propose = |template| job.check().map(|()| self.candidates(template, &errors, needed));
        let proposed: Vec<Vec<Candidate>> =
            (0..TEMPLATES.len()).into_par_iter().map(propose).collect::<Result<_>>()?;
        let mut candidates: Vec<Candidate> = proposed.into_iter().flatten().collect();
        candidates.sort_unstable_by_key(|own| (Reverse(own.gain), own.template, own.places[0]));
        let (mut rules, mut changes) = (Vec::new(), vec![0; self.units.len()]);
        for Candidate { template, to, mut places, .. } in candidates {
            places.retain(|&at| changes[at as usize] == 0);
            let [mended, caused] = self.effects(&places, to);
            if i64::from(mended) - i64::from(caused) >= needed {
                places.iter().for_each(|&at| changes[at as usize] = to);
                let name = |own| {
                    self.names.get(&field(&self.units, places[0] as usize, own)).cloned().unwrap_or_default()
                };
                let when = TEMPLATES[template].iter().map(|&own| (own.0, own.1, name(own))).collect();
                rules.push(Rule {
                    when,
                    from: name((0, Tag)),
                    to: self.names[&to].clone(),
                    counts: [places.len() as u32, mended, caused],
                });
            }
        }
        self.units
            .iter_mut()
            .zip(changes)
            .filter(|own| own.1 != 0)
            .for_each(|(unit, to)| unit[Tag as usize] = to);
        Ok(rules)
    }

    /// How many errors it would mend, and how many it would cause, to give these words the tag `to`.
    fn effects(&self, places: &[u32], to: u64) -> [u32; 2] {
        let count = |tag: &dyn Fn(usize) -> u64| {
            places.iter().filter(|&&at| self.wanted[at as usize] == tag(at as usize)).count() as u32
        };
        [count(&|_| to), count(&|at| self.units[at][Tag as usize])]
    }

    /// For each context that a template sees, the rule that mends most, if it gains enough.
    fn candidates(&self, template: usize, errors: &[usize], needed: i64) -> Vec<Candidate> {
        let fields = TEMPLATES[template];
        let proposing = errors.iter().filter(|&&at| !self.specific[at] || fields.contains(&(0, Word)));
        let mut proposals: Vec<(u64, u64)> =
            proposing.map(|&at| (key(fields, &self.units, at), self.wanted[at])).collect();
        proposals.sort_unstable();
        let mut found = HashMap::default();
        for rivals in proposals.chunk_by(|a, b| a.0 == b.0) {
            if let Some(best) = rivals
                .chunk_by(|a, b| a == b)
                .max_by_key(|own| own.len())
                .filter(|own| own.len() as i64 >= needed)
            {
                found.insert(best[0].0, Candidate { template, to: best[0].1, gain: 0, places: Vec::new() });
            }
        }
        for at in 0..if found.is_empty() { 0 } else { self.units.len() } {
            found
                .get_mut(&key(fields, &self.units, at))
                .into_iter()
                .for_each(|own| own.places.push(at as u32));
        }
        let judged = found.into_values().map(|own| {
            let [mended, caused] = self.effects(&own.places, own.to);
            Candidate { gain: i64::from(mended) - i64::from(caused), ..own }
        });
        judged.filter(|own| own.gain >= needed).collect()
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::seeded;

    type Document = Vec<(String, String)>;

    fn course(documents: &[Document]) -> Course {
        let mut course = Course::default();
        for words in documents {
            words.iter().for_each(|(word, tag)| course.push([word, "x", "", ""], tag, false));
            course.close();
        }
        course
    }

    /// Reads each rule as it is written, on each document alone.
    fn slowly(round: &Round, words: &Document, tags: &[String]) -> Vec<String> {
        let value = |at: usize, own: Field| match own {
            Word => words.get(at).map_or("", |word| &word.0),
            Tag => tags.get(at).map_or("", |tag| tag),
            _ => "",
        };
        let fits = |rule: &Rule, at: usize| {
            rule.from == tags[at]
                && rule.when.iter().all(|own| value(at.wrapping_add_signed(own.0.into()), own.1) == own.2)
        };
        (0..tags.len())
            .map(|at| {
                round.rules.iter().find(|rule| fits(rule, at)).map_or(&tags[at], |rule| &rule.to).clone()
            })
            .collect()
    }

    proptest! {
            #![proptest_config(seeded(100))]

            #[test]
            fn rules_gain_what_they_claim(documents in prop::collection::vec(prop::collection::vec(("[abc]", "[xxyz]"), 0..12), 1..8)) {
                let list = course(&documents).learn(2, &Job::default()).unwrap();
                let (mut fast, mut tags) = (course(&documents), documents.iter().map(|own| vec!["x".to_owned(); own.len()]).collect::<Vec<_>>());
                for round in &list.rounds {
                    let expected = round.rules.iter().fold(fast.errors() as u32, |errors, rule| errors + rule.counts[2] - rule.counts[1]) as usize;
                    tags = documents.iter().zip(&tags).map(|(words, tags)| slowly(round, words, tags)).collect();
                    let errors = documents.iter().flatten().zip(tags.iter().flatten()).filter(|(word, tag)| word.1 != **tag).count();
                    fast.apply(round);
    prop_assert_eq!((errors, fast.errors()), (expected, expected));
                }
            }
        }
}
