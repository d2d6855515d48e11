//! The scores of all pairs, and of one that the user names.

use std::cmp::Ordering;

use rayon::prelude::*;

use super::count::Counts;
use super::network::Scene;
use super::pairs::{Counted, Pair, Series, Stance, add_text, key};
use super::score::Scorer;
use super::{Event, Growth, KEPT, Scores, Scoring, Trends};
use crate::base::runtime::{Job, sort_by};
use crate::text::calendar::{Day, iso};
use crate::text::{UNKNOWN, WordId};
use crate::{Error, Result};

/// The pairs in one piece of parallel work.
const PAIRS: usize = 512;

/// `[k, n]` is every `n`th period, from number `k` on.
type Share = [usize; 2];
const ALL: Share = [0, 1];

/// Leaves the first `most` of each run of one period.
fn keep_first(found: &mut Vec<Scores>, most: usize) {
    let (mut period, mut rank) = (None, 0);
    found.retain(|own| {
        rank = if period.replace(own.period) == Some(own.period) { rank + 1 } else { 0 };
        rank < most
    });
}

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

    /// The best `most` of each period, of those that are `wanted`.
    fn select(
        &self,
        scoring: Scoring,
        [share, shares]: Share,
        most: usize,
        job: &Job,
        wanted: impl Fn(&Scorer, &Scores) -> bool + Sync,
    ) -> Result<Vec<Scores>> {
        let scorer = self.scorer(scoring)?;
        let all = (scoring.min_count < KEPT)
            .then(|| Counts::new(&self.archive, self.pairing(), 1, job))
            .transpose()?;
        let scorer = Scorer { counts: all.as_ref().unwrap_or(&self.counts), ..scorer };
        let pairs = scorer.counts.pairs();
        job.begin("scoring", pairs);
        let room = self.archive.periods().saturating_mul(most).saturating_mul(2).max(PAIRS);
        let score = |mut found: Vec<Scores>, part: usize| {
            let indices = part * PAIRS..pairs.min((part + 1) * PAIRS);
            for counted in indices.clone().map(|index| scorer.counts.pair(index)) {
                let common = counted
                    .series
                    .counts()
                    .filter(|&(period, count)| count >= scoring.min_count && period < self.archive.periods())
                    .filter(|&(period, _)| period % shares.max(1) == share);
                found.extend(
                    common
                        .map(|(period, _)| scorer.scores(counted, period))
                        .filter(|own| wanted(&scorer, own)),
                );
            }
            if found.len() > room {
                found.sort_by(|a, b| self.order(a, b));
                keep_first(&mut found, most);
            }
            job.advance(indices.len()).map(|()| found)
        };
        // The order is total, so how the parts are shared changes nothing.
        let parts = pairs.div_ceil(PAIRS);
        let pieces = (0..parts).into_par_iter().with_min_len(parts / (8 * rayon::current_num_threads()) + 1);
        let mut found = pieces.try_fold(Vec::new, score).collect::<Result<Vec<_>>>()?.concat();
        job.begin("ranking", found.len());
        sort_by(&mut found, |a, b| self.order(a, b), job)?;
        keep_first(&mut found, most);
        Ok(found)
    }

    /// Every pair in every period in which it has the least count, by period and then best first.
    pub fn scores(&self, scoring: Scoring, job: &Job) -> Result<Vec<Scores>> {
        self.select(scoring, ALL, usize::MAX, job, |_, _| true)
    }

    /// The best `top` of each period, of the pairs that are new or of those that recur.
    pub fn top(&self, scoring: Scoring, top: usize, recurring: bool, job: &Job) -> Result<Vec<Scores>> {
        self.top_of(ALL, scoring, top, recurring, job)
    }

    /// The same for a share of the periods.
    pub fn top_of(
        &self,
        share: Share,
        scoring: Scoring,
        top: usize,
        recurring: bool,
        job: &Job,
    ) -> Result<Vec<Scores>> {
        if recurring && !scoring.seasonal {
            return Err(Error::Option(
                "without the seasonal index no pair is recurring; leave out one of the two".into(),
            ));
        }
        self.select(scoring, share, top, job, |scorer, scores| scorer.lists(scores, recurring))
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

    /// If the pair is too rare to have been kept, the texts give its series, which `spare` then holds.
    fn look_up<'a>(
        &'a self,
        words: [&str; 2],
        spare: &'a mut Vec<[u32; 2]>,
        job: &Job,
    ) -> Result<Counted<'a>> {
        let pair: Pair = [self.id(words[0])?, self.id(words[1])?];
        if pair[0] == pair[1] {
            return Err(Error::Input(format!("a pair has two different words, not {:?} twice", words[0])));
        }
        if let Some(counted) = self.counts.find(pair) {
            return Ok(counted);
        }
        let mut stance = Stance::default();
        let has_both = |&period: &usize| pair.iter().all(|&word| self.counts.word(word).at(period) > 0);
        for period in (0..self.archive.periods()).filter(has_both) {
            let texts = self.archive.texts(period).map(|text| self.archive.words.get(text));
            for words in texts.filter(|words| pair.iter().all(|word| words.contains(word))) {
                let mut found = false;
                self.pairing().each(words, |own, adjacent| {
                    if key(own) == key(pair) {
                        found = true;
                        stance.add(own[0] < own[1], adjacent);
                    }
                });
                if found {
                    add_text(spare, 0, period as u32);
                }
            }
            job.check()?;
        }
        let (usual, adjacent) = stance.settle(pair);
        Ok(Counted { pair: if spare.is_empty() { pair } else { usual }, adjacent, series: Series(spare) })
    }

    /// The scores of a pair in every period that has text.
    pub fn curve(&self, words: [&str; 2], scoring: Scoring, job: &Job) -> Result<Vec<Scores>> {
        let (scorer, mut spare) = (self.scorer(scoring)?, Vec::new());
        let counted = self.look_up(words, &mut spare, job)?;
        Ok((0..self.archive.periods()).into_par_iter().map(|period| scorer.scores(counted, period)).collect())
    }

    /// The periods that have a pair, each with its count.
    pub fn occurrences(&self, words: [&str; 2], job: &Job) -> Result<Vec<(usize, u32)>> {
        Ok(self
            .look_up(words, &mut Vec::new(), job)?
            .series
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
        Ok(self.event(
            Scene::new(&scorer, self.pairing(), growth, seed.period, job)?.grow(seed)?,
            vec![seed.period],
        ))
    }
}
