//! Editing by transformation-based rules, in the same two passes as the joint model.
//!
//! A rule changes the tag of one word and leaves the word in its place, so the pairs are aligned only once.

mod learn;
mod list;
mod show;
mod units;

use std::borrow::Cow;

pub use list::List;
use serde::{Deserialize, Serialize};
pub use show::{Shown, show};

use super::align::{Pair, each_example};
use super::dictionary::Dictionary;
use super::english::Reading;
use super::guards::{is_expendable, is_value};
use super::labels::Style;
use super::letters::Case;
use super::render::Piece;
use super::spoken::{Replacement, Word};
use crate::Result;
use crate::base::runtime::Job;
use learn::Course;
use list::{Field, Rule, Unit, hashed};
use units::Seen;

/// The general rules.
#[derive(Clone, Serialize, Deserialize)]
pub struct Rules {
    pub lists: [List; 2],
    /// For each form of a number, the share of its chances that it took.
    rates: Vec<f32>,
    /// For each pass, the share of right tags, which is the confidence in a word that no rule changed.
    accuracy: [f32; 2],
}

impl Rules {
    /// With `held_out` pairs, it keeps only the rounds up to the fewest errors on them.
    pub fn train(
        pairs: &[Pair],
        held_out: &[Pair],
        dictionary: &Dictionary,
        style: &Style,
        least: usize,
        job: &Job,
    ) -> Result<Self> {
        let mut counts = vec![[0; 2]; style.forms.len()];
        job.begin("finding errors", 2 * pairs.len() + held_out.len());
        each_example(
            pairs,
            job,
            |example| example,
            |example| {
                units::count_forms(&example, style, &mut counts);
                Ok(())
            },
        )?;
        let rates = counts.into_iter().map(|[used, offered]| used as f32 / offered.max(1) as f32).collect();
        let mut rules = Self { lists: Default::default(), rates, accuracy: [1.0; 2] };
        let (courses, tests) = (
            rules.courses(pairs, dictionary, style, true, job)?,
            rules.courses(held_out, dictionary, style, false, job)?,
        );
        job.begin("learning rules", 0);
        for (pass, (mut course, mut test)) in courses.into_iter().zip(tests).enumerate() {
            let mut list = course.learn(least, job)?;
            rules.accuracy[pass] = course.accuracy();
            if !held_out.is_empty() {
                let mut best = (test.errors(), 0, test.accuracy());
                for (rounds, round) in (1..).zip(&list.rounds) {
                    test.apply(round);
                    let errors = test.errors();
                    if errors <= best.0 {
                        best = (errors, rounds, test.accuracy());
                    }
                }
                let (_, rounds, accuracy) = best;
                list.rounds.truncate(rounds);
                rules.accuracy[pass] = accuracy;
            }
            rules.lists[pass] = list;
        }
        Ok(rules)
    }

    fn courses(
        &self,
        pairs: &[Pair],
        dictionary: &Dictionary,
        style: &Style,
        seem_new: bool,
        job: &Job,
    ) -> Result<[Course; 2]> {
        let mut courses = [Course::default(), Course::default()];
        each_example(
            pairs,
            job,
            |example| dictionary.annotate(example, seem_new),
            |example| {
                for unit in units::spoken(&example.spoken) {
                    let (wanted, specific) = units::right_replacement(&example, &unit);
                    courses[0].push(unit.values(), &wanted, specific);
                }
                for unit in units::written(&example.spoken, &example.words, style, &self.rates) {
                    let (wanted, specific) = units::right_label(&example, style, &unit);
                    courses[1].push(unit.values(), &wanted, specific);
                }
                courses.iter_mut().for_each(Course::close);
                Ok(())
            },
        )?;
        Ok(courses)
    }

    /// Adds to a speaker's `own` rules those that mend what is still wrong in `pairs`.
    pub fn extend(
        &self,
        own: &mut [List; 2],
        pairs: &[Pair],
        dictionary: &Dictionary,
        style: &Style,
        least: usize,
        job: &Job,
    ) -> Result<()> {
        for ((mut course, general), own) in
            self.courses(pairs, dictionary, style, false, job)?.into_iter().zip(&self.lists).zip(own)
        {
            general.rounds.iter().chain(&own.rounds).for_each(|round| course.apply(round));
            own.rounds.extend(course.learn(least, job)?.rounds);
        }
        Ok(())
    }

    /// The last rule that changed each unit.
    fn apply<'a>(
        &'a self,
        pass: usize,
        seen: &[Seen],
        own: &'a [List; 2],
        job: &Job,
    ) -> Result<Vec<Option<&'a Rule>>> {
        let (mut units, mut last) = (
            seen.iter().map(|unit| unit.values().map(hashed)).collect::<Vec<Unit>>(),
            vec![None; seen.len()],
        );
        for round in self.lists[pass].rounds.iter().chain(&own[pass].rounds) {
            round.apply(&mut units, |at, rule| last[at] = Some(rule));
            job.check()?;
        }
        Ok(last)
    }

    /// The first pass: the replacement of each word, and the confidence in it.
    pub fn reword<'a>(
        &'a self,
        spoken: &[Word],
        own: &'a [List; 2],
        job: &Job,
    ) -> Result<(Vec<Replacement<'a>>, Vec<f32>)> {
        let names_word = |rule: &Rule| rule.when.iter().any(|own| (own.0, own.1) == (0, Field::Word));
        let decide = |(at, rule): (usize, Option<&'a Rule>)| match rule
            .filter(|rule| is_expendable(spoken, at) || (names_word(rule) && !is_value(spoken, at)))
        {
            Some(rule) => (units::replacement(&rule.to), rule.precision()),
            None => (Replacement::Keep, self.accuracy[0]),
        };
        Ok(self.apply(0, &units::spoken(spoken), own, job)?.into_iter().enumerate().map(decide).unzip())
    }

    /// The second pass.
    pub fn format<'w>(
        &'w self,
        spoken: &'w [Word],
        words: &'w [Word],
        style: &Style,
        own: &'w [List; 2],
        job: &Job,
    ) -> Result<Vec<Piece<'w>>> {
        let (seen, mut pieces) =
            (units::written(spoken, words, style, &self.rates), Vec::with_capacity(words.len()));
        for (rule, mut unit) in self.apply(1, &seen, own, job)?.into_iter().zip(seen) {
            let (gap, look) = units::label(rule.map_or(&unit.fields[Field::Tag as usize], |rule| &rule.to));
            let (first, confidence) =
                (&words[unit.words.start], [rule.map_or(self.accuracy[1], Rule::precision); 2]);
            let (chosen, gap) = (gap, Cow::from(style.given(first).gap(first, gap).into_owned()));
            if let (Err(form), false) = (look, unit.readings.is_empty()) {
                let Reading { text, form, .. } = unit
                    .readings
                    .swap_remove(unit.readings.iter().position(|own| own.form == form).unwrap_or(0));
                pieces.push(Piece {
                    gap,
                    text: text.into(),
                    words: unit.words,
                    form: Some(form),
                    confidence,
                });
                continue;
            }
            let is_overruled = gap.trim_end() != chosen.trim_end() && unit.words.start > 0;
            let case =
                if is_overruled { style.commonest(&gap, units::PLAIN) } else { look.unwrap_or(Case::Usual) };
            let mut label = Some((gap, style.allowed(first, case)));
            for at in unit.words {
                let (gap, case) = label.take().unwrap_or((Cow::from(&*words[at].gap), Case::Usual));
                pieces.push(Piece {
                    gap,
                    text: case.apply(words[at].base()),
                    words: at..at + 1,
                    form: None,
                    confidence,
                });
            }
        }
        Ok(pieces)
    }
}
