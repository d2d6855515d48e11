//! The scores of all pairs, and of one that the user names.

use std::cmp::Ordering;

use rayon::prelude::*;

use super::count::{Counts, Pair, Series, add_text, key};
use super::network::Scene;
use super::score::Scorer;
use super::{Event, Growth, KEPT, Scores, Scoring, Trends};
use crate::run::Job;
use crate::text::calendar::{Day, iso};
use crate::text::{UNKNOWN, WordId};
use crate::{Error, Result};

/// The pairs in one piece of parallel work.
const PAIRS: usize = 512;

impl Trends {
    pub(super) fn scorer(&self, scoring: Scoring) -> Result<Scorer<'_>> {
        scoring.validate().map(|()| Scorer { archive: &self.archive, counts: &self.counts, scoring })
    }

    /// By period, and then best first.
    pub(super) fn order(&self, a: &Scores, b: &Scores) -> Ordering {
        let words = |own: &Scores| own.pair.map(|id| self.word(id));
        a.period
            .cmp(&b.period)
            .then(b.score.total_cmp(&a.score))
            .then(b.count.cmp(&a.count))
            .then_with(|| words(a).cmp(&words(b)))
    }

    fn select(
        &self,
        scoring: Scoring,
        job: &Job,
        wanted: impl Fn(&Scorer, &Scores) -> bool + Sync,
    ) -> Result<Vec<Scores>> {
        let scorer = self.scorer(scoring)?;
        let all = (scoring.min_count < KEPT)
            .then(|| Counts::new(&self.archive, self.pairing(), 1, job))
            .transpose()?;
        let scorer = Scorer { counts: all.as_ref().unwrap_or(&self.counts), ..scorer };
        job.begin("scoring", scorer.counts.pairs.len());
        let score = |(part, pairs): (usize, &[Pair])| {
            let mut found = Vec::new();
            for (index, &pair) in (part * PAIRS..).zip(pairs) {
                let series = scorer.counts.series(index);
                let common = series
                    .counts()
                    .filter(|&(period, count)| count >= scoring.min_count && period < self.archive.periods());
                found.extend(
                    common
                        .map(|(period, _)| scorer.scores(pair, series, period))
                        .filter(|own| wanted(&scorer, own)),
                );
            }
            job.advance(pairs.len()).map(|()| found)
        };
        let mut found = scorer
            .counts
            .pairs
            .par_chunks(PAIRS)
            .enumerate()
            .map(score)
            .collect::<Result<Vec<_>>>()?
            .concat();
        found.par_sort_unstable_by(|a, b| self.order(a, b));
        Ok(found)
    }

    /// Every pair in every period in which it has the least count, by period and then best first.
    pub fn scores(&self, scoring: Scoring, job: &Job) -> Result<Vec<Scores>> {
        self.select(scoring, job, |_, _| true)
    }

    /// The best `top` of each period, of the pairs that are new or of those that recur.
    pub fn top(&self, scoring: Scoring, top: usize, recurring: bool, job: &Job) -> Result<Vec<Scores>> {
        if recurring && !scoring.seasonal {
            return Err(Error::Option(
                "without the seasonal index no pair is recurring; leave out one of the two".into(),
            ));
        }
        let found = self.select(scoring, job, |scorer, scores| scorer.lists(scores, recurring))?;
        Ok(found
            .chunk_by(|a, b| a.period == b.period)
            .flat_map(|own| own.iter().take(top).copied())
            .collect())
    }

    fn id(&self, written: &str) -> Result<WordId> {
        let known = |word: &str| Some(self.archive.vocabulary.id(word)).filter(|&id| id != UNKNOWN);
        let cause = match (known(written), &self.split(written)[..]) {
            (Some(id), _) if self.pairing().has(id) => return Ok(id),
            (_, [word]) => match known(word) {
                Some(id) if self.pairing().has(id) => return Ok(id),
                Some(_) => "is a stop word, and so in no pair; train with other --stop-words".into(),
                None => "is in none of the texts".into(),
            },
            (_, []) => "is no word".into(),
            (_, words) => format!("is several words to the model, {words:?}; name one of them"),
        };
        Err(Error::Input(format!("{written:?} {cause}")))
    }

    /// A pair in its usual order, and its series, which the texts give if it is too rare to have been kept.
    fn look_up(&self, words: [&str; 2], job: &Job) -> Result<(Pair, Vec<[u32; 2]>)> {
        let pair = [self.id(words[0])?, self.id(words[1])?];
        if pair[0] == pair[1] {
            return Err(Error::Input(format!("a pair has two different words, not {:?} twice", words[0])));
        }
        if let Some(index) = self.counts.find(pair) {
            return Ok((self.counts.pairs[index], self.counts.series(index).0.to_vec()));
        }
        let (mut series, mut lead, usual) = (Vec::new(), 0_i64, [pair[0].min(pair[1]), pair[0].max(pair[1])]);
        for period in (0..self.archive.periods())
            .filter(|&period| pair.iter().all(|&word| self.counts.word(word).at(period) > 0))
        {
            for words in self
                .archive
                .texts(period)
                .map(|text| self.archive.words.get(text))
                .filter(|words| words.contains(&usual[1]))
            {
                let mut found = false;
                self.pairing().each(words, |own| {
                    if key(own) == key(pair) {
                        (found, lead) = (true, lead + if own == usual { 1 } else { -1 });
                    }
                });
                if found {
                    add_text(&mut series, 0, period as u32);
                }
            }
            job.check()?;
        }
        Ok((
            if series.is_empty() {
                pair
            } else if lead >= 0 {
                usual
            } else {
                [usual[1], usual[0]]
            },
            series,
        ))
    }

    /// The scores of a pair in every period that has text.
    pub fn curve(&self, words: [&str; 2], scoring: Scoring, job: &Job) -> Result<Vec<Scores>> {
        let (scorer, (pair, series)) = (self.scorer(scoring)?, self.look_up(words, job)?);
        Ok((0..self.archive.periods())
            .into_par_iter()
            .map(|period| scorer.scores(pair, Series(&series), period))
            .collect())
    }

    /// The periods that have a pair, each with its count.
    pub fn occurrences(&self, words: [&str; 2], job: &Job) -> Result<Vec<(usize, u32)>> {
        Ok(Series(&self.look_up(words, job)?.1)
            .counts()
            .filter(|own| own.0 < self.archive.periods())
            .collect())
    }

    /// The event that grows from a pair in the period that holds the day `at`, or else in that of its best score.
    pub fn describe(
        &self,
        words: [&str; 2],
        at: Option<Day>,
        scoring: Scoring,
        growth: Growth,
        job: &Job,
    ) -> Result<Event<'_>> {
        growth.validate()?;
        let mut curve = self.curve(words, scoring, job)?;
        curve.retain(|own| own.count > 0);
        let (period, window, [first, second]) = (self.archive.period, self.pairing().window, words);
        let distance = |own: &Scores, day| self.archive.numbers[own.period].abs_diff(period.number(day));
        let seed = match at {
            None => curve.into_iter().min_by(|a, b| b.score.total_cmp(&a.score)),
            Some(day) => curve.into_iter().min_by_key(|own| distance(own, day)),
        };
        let seed = seed.ok_or_else(|| {
            Error::Input(format!("no sentence has {first:?} within {window} words of {second:?}"))
        })?;
        if let Some(day) = at.filter(|&day| distance(&seed, day) > 0) {
            let (asked, nearest) = (iso(day), iso(self.archive.start(seed.period)));
            return Err(Error::Input(format!(
                "{first:?} and {second:?} are no pair in the {} of {asked}; the nearest in which they are starts on {nearest}",
                period.name()
            )));
        }
        let scorer = self.scorer(scoring)?;
        Ok(self.event(Scene::new(&scorer, self.pairing(), growth, seed.period).grow(seed), vec![seed.period]))
    }
}
