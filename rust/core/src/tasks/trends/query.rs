//! The scores of all pairs, and of one that the user names.

use std::cmp::Ordering;

use crate::base::runtime::parallel::prelude::*;

use super::count::Counts;
use super::network::PeriodGraph;
use super::pairs::{Counted, OrderCounts, Pair, RunningCount, Series, add_text, key};
use super::score::Scorer;
use super::{Event, Growth, MIN_STORED_COUNT, Scores, Scoring, Trends};
use crate::base::error::{option, option_set};
use crate::base::runtime::{Job, sort_by};
use crate::text::calendar::{Day, date_of};
use crate::text::{UNKNOWN, WordId};
use crate::{Error, Result};

/// The pairs in one piece of parallel work.
const PAIRS_PER_PIECE: usize = 512;

/// Every `stride`th period, from number `offset` on: the periods of one worker.
#[derive(Clone, Copy)]
pub struct PeriodShare {
    /// The first period.
    pub offset: usize,
    /// The distance between periods.
    pub stride: usize,
}

impl PeriodShare {
    const ALL: Self = Self { offset: 0, stride: 1 };
}

/// Keeps the first `limit` pairs of each run of one period.
fn keep_first(pairs: &mut Vec<Scores>, limit: usize) {
    let mut period = None;
    let mut rank = 0;
    pairs.retain(|scores| {
        rank = if period.replace(scores.period) == Some(scores.period) { rank + 1 } else { 0 };
        rank < limit
    });
}

impl Trends {
    pub(super) fn scorer(&self, scoring: Scoring) -> Result<Scorer<'_>> {
        scoring.validate().map(|()| Scorer { archive: &self.archive, counts: &self.counts, scoring })
    }

    /// Orders pairs by period, and then best first.
    pub(super) fn order(&self, a: &Scores, b: &Scores) -> Ordering {
        let words = |scores: &Scores| scores.pair.map(|id| self.word(id));
        a.period
            .cmp(&b.period)
            .then(b.score.total_cmp(&a.score))
            .then(b.count.cmp(&a.count))
            .then_with(|| words(a).cmp(&words(b)))
    }

    /// The best `limit` pairs of each period, of those that are `wanted`.
    fn select(
        &self,
        scoring: Scoring,
        share: PeriodShare,
        limit: usize,
        job: &Job,
        wanted: impl Fn(&Scorer, &Scores) -> bool + Sync,
    ) -> Result<Vec<Scores>> {
        let scorer = self.scorer(scoring)?;
        let with_rare_pairs = (scoring.min_count < MIN_STORED_COUNT)
            .then(|| Counts::new(&self.archive, self.pairing(), 1, job))
            .transpose()?;
        let scorer = Scorer { counts: with_rare_pairs.as_ref().unwrap_or(&self.counts), ..scorer };
        let pairs = scorer.counts.pairs();
        job.begin("scoring", pairs);
        let max_buffered =
            self.archive.periods().saturating_mul(limit).saturating_mul(2).max(PAIRS_PER_PIECE);
        let score = |mut selected: Vec<Scores>, part: usize| {
            let indices = part * PAIRS_PER_PIECE..pairs.min((part + 1) * PAIRS_PER_PIECE);
            for counted in indices.clone().map(|index| scorer.counts.pair(index)) {
                let common = counted
                    .series
                    .counts()
                    .filter(|&(period, count)| count >= scoring.min_count && period < self.archive.periods())
                    .filter(|&(period, _)| period % share.stride.max(1) == share.offset);
                selected.extend(
                    common
                        .map(|(period, _)| scorer.scores(counted, period))
                        .filter(|scores| wanted(&scorer, scores)),
                );
            }
            if selected.len() > max_buffered {
                selected.sort_by(|a, b| self.order(a, b));
                keep_first(&mut selected, limit);
            }
            job.advance(indices.len()).map(|()| selected)
        };
        // The order is total, so how the parts are shared changes nothing.
        let parts = pairs.div_ceil(PAIRS_PER_PIECE);
        let pieces = (0..parts).into_par_iter().with_min_len(parts / (8 * rayon::current_num_threads()) + 1);
        let mut selected = pieces.try_fold(Vec::new, score).collect::<Result<Vec<_>>>()?.concat();
        job.begin("ranking", selected.len());
        sort_by(&mut selected, |a, b| self.order(a, b), job)?;
        keep_first(&mut selected, limit);
        Ok(selected)
    }

    /// Every pair in every period in which it reaches `min_count`, by period and then best first.
    pub fn scores(&self, scoring: Scoring, job: &Job) -> Result<Vec<Scores>> {
        self.select(scoring, PeriodShare::ALL, usize::MAX, job, |_, _| true)
    }

    /// The best `top` of each period, of the pairs that are new or of those that recur.
    pub fn top(&self, scoring: Scoring, top: usize, recurring: bool, job: &Job) -> Result<Vec<Scores>> {
        self.top_of(PeriodShare::ALL, scoring, top, recurring, job)
    }

    /// As [`Self::top`], for a share of the periods.
    pub fn top_of(
        &self,
        share: PeriodShare,
        scoring: Scoring,
        top: usize,
        recurring: bool,
        job: &Job,
    ) -> Result<Vec<Scores>> {
        if recurring && !scoring.seasonal {
            return Err(Error::Option(format!(
                "with {} no pair is recurring; leave out that or {}",
                option_set("seasonal", false),
                option_set("recurring", true)
            )));
        }
        self.select(scoring, share, top, job, |scorer, scores| scorer.is_listed(scores, recurring))
    }

    fn id(&self, written: &str) -> Result<WordId> {
        let known = |word: &str| Some(self.archive.vocabulary.id(word)).filter(|&id| id != UNKNOWN);
        let cause = match (known(written), &self.split(written)[..]) {
            (Some(id), _) if self.pairing().has(id) => return Ok(id),
            (_, [word]) => match known(word) {
                Some(id) if self.pairing().has(id) => return Ok(id),
                Some(_) => {
                    format!("is a stop word, and so in no pair; train with other {}", option("stop_words"))
                }
                None => "is in none of the texts".into(),
            },
            (_, []) => "is no word".into(),
            (_, words) => format!("is several words to the model, {words:?}; name one of them"),
        };
        Err(Error::Input(format!("{written:?} {cause}")))
    }

    /// The counts of a pair. If it is too rare to be stored, it is counted from the texts, into `scratch`.
    fn look_up<'a>(
        &'a self,
        words: [&str; 2],
        scratch: &'a mut Vec<RunningCount>,
        job: &Job,
    ) -> Result<Counted<'a>> {
        let pair: Pair = [self.id(words[0])?, self.id(words[1])?];
        if pair[0] == pair[1] {
            return Err(Error::Input(format!("a pair has two different words, not {:?} twice", words[0])));
        }
        if let Some(counted) = self.counts.find(pair) {
            return Ok(counted);
        }
        let mut order_counts = OrderCounts::default();
        let has_both = |&period: &usize| pair.iter().all(|&word| self.counts.word(word).at(period) > 0);
        for period in (0..self.archive.periods()).filter(has_both) {
            let texts = self.archive.texts(period).map(|text| self.archive.words.get(text));
            for words in texts.filter(|words| pair.iter().all(|word| words.contains(word))) {
                let mut has_pair = false;
                self.pairing().each(words, |seen, adjacent| {
                    if key(seen) == key(pair) {
                        has_pair = true;
                        order_counts.add(seen[0] < seen[1], adjacent);
                    }
                });
                if has_pair {
                    add_text(scratch, 0, period as u32);
                }
            }
            job.check()?;
        }
        let (ordered, adjacent) = order_counts.summarise(pair);
        Ok(Counted {
            pair: if scratch.is_empty() { pair } else { ordered },
            adjacent,
            series: Series(scratch),
        })
    }

    /// The scores of a pair in every period that has text.
    pub fn curve(&self, words: [&str; 2], scoring: Scoring, job: &Job) -> Result<Vec<Scores>> {
        let scorer = self.scorer(scoring)?;
        let mut scratch = Vec::new();
        let counted = self.look_up(words, &mut scratch, job)?;
        Ok((0..self.archive.periods()).into_par_iter().map(|period| scorer.scores(counted, period)).collect())
    }

    /// The periods that have a pair, each with its count.
    pub fn occurrences(&self, words: [&str; 2], job: &Job) -> Result<Vec<(usize, u32)>> {
        Ok(self
            .look_up(words, &mut Vec::new(), job)?
            .series
            .counts()
            .filter(|&(period, _)| period < self.archive.periods())
            .collect())
    }

    /// The event that grows from a pair in the period that holds `day`, or else in that of the pair's best score.
    pub fn describe(
        &self,
        words: [&str; 2],
        day: Option<Day>,
        scoring: Scoring,
        growth: Growth,
        job: &Job,
    ) -> Result<Event<'_>> {
        growth.validate()?;
        let mut curve = self.curve(words, scoring, job)?;
        curve.retain(|scores| scores.count > 0);
        let period = self.archive.period;
        let window = self.pairing().window;
        let [first, second] = words;
        let distance =
            |scores: &Scores, day| self.archive.numbers[scores.period].abs_diff(period.number(day));
        let seed = match day {
            None => curve.into_iter().min_by(|a, b| b.score.total_cmp(&a.score)),
            Some(day) => curve.into_iter().min_by_key(|scores| distance(scores, day)),
        };
        let seed = seed.ok_or_else(|| {
            Error::Input(format!("no sentence has {first:?} within {window} words of {second:?}"))
        })?;
        if let Some(day) = day.filter(|&day| distance(&seed, day) > 0) {
            let asked = date_of(day);
            let nearest = date_of(self.archive.start(seed.period));
            return Err(Error::Input(format!(
                "{first:?} and {second:?} are no pair in the {} of {asked}; the nearest in which they are starts on {nearest}",
                period.name()
            )));
        }
        let scorer = self.scorer(scoring)?;
        Ok(self.event(
            PeriodGraph::new(&scorer, self.pairing(), growth, seed.period, job)?.grow(seed)?,
            vec![seed.period],
        ))
    }
}
