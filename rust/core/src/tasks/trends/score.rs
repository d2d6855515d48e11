//! Temporal mutual information (Teng and Chen 2008), and its change.
//!
//! With `n` the sum of all words' counts, `I = (c(x,y) / n) ln(c(x,y) n / (c(x) c(y)))`. The change is
//! `C = I - I'`, where `I'` is that of the periods before, and the relative change is
//! `C / (max(I', 0) + damping * ln(n) / n)`.

use std::ops::Range;

use super::archive::Archive;
use super::count::Counts;
use super::pairs::{Counted, Pair, Series};
use super::season::{self, Season};
use super::{Score, Scoring};
use crate::base::runtime::math::ln;

/// A count, and the size of the text that it is from.
pub type Rate = [u64; 2];

/// The G statistic of the difference between two rates. It is negative if the first is the lower.
pub fn rise(own: Rate, other: Rate) -> f64 {
    let pooled = (own[0] + other[0]) as f64 / (own[1] + other[1]) as f64;
    let term = |[count, size]: Rate| {
        if count == 0 || size == 0 { 0.0 } else { count as f64 * ln(count as f64 / (pooled * size as f64)) }
    };
    let statistic = (2.0 * (term(own) + term(other))).max(0.0);
    if own[0] as f64 * other[1] as f64 >= other[0] as f64 * own[1] as f64 { statistic } else { -statistic }
}

/// Whether a rate is so many `times` another, with a G statistic of `sure`.
pub fn is_burst(own: Rate, other: Rate, times: f64, sure: f64) -> bool {
    own[0] as f64 * other[1] as f64 > times * other[0] as f64 * own[1] as f64 && rise(own, other) >= sure
}

/// A pair in one period.
#[derive(Clone, Copy, Debug)]
pub struct Scores {
    /// The place of the period among those with text.
    pub period: usize,
    /// The words.
    pub pair: Pair,
    /// What ranks it.
    pub score: f64,
    /// The texts that have it.
    pub count: u32,
    /// `I`.
    pub mi: f64,
    /// `C`.
    pub change: f64,
    /// The relative change.
    pub relative: f64,
    /// The G statistic of its count against the periods before.
    pub significance: f64,
    /// The share of its occurrences, in all periods, with no word between the two.
    pub adjacent: f64,
    /// What it does at this point of other weeks or years.
    pub season: Season,
}

pub struct Scorer<'a> {
    pub archive: &'a Archive,
    pub counts: &'a Counts,
    pub scoring: Scoring,
}

impl Scorer<'_> {
    /// A period and those that it is compared with. The very first have too little past, and make it up to
    /// three from the periods after them; with more, a story that goes on would hide its own start.
    fn window(&self, period: usize) -> Range<usize> {
        let history = self.scoring.history.unwrap_or(self.archive.period.history());
        period.saturating_sub(history)..self.archive.periods().min(period.max(history.min(3)) + 1)
    }

    /// The rate in a period, and in those that it is compared with.
    pub fn rates(&self, series: Series, period: usize) -> [Rate; 2] {
        let (own, window) = ([series.at(period), self.counts.size(period..period + 1)], self.window(period));
        [own, [series.sum(window.clone()).saturating_sub(own[0]), self.counts.size(window) - own[1]]]
    }

    pub fn scores(&self, Counted { pair, adjacent, series }: Counted, period: usize) -> Scores {
        let all = [series, self.counts.word(pair[0]), self.counts.word(pair[1])];
        let rates = self.rates(series, period);
        let sides = if self.scoring.incremental {
            [period + 1, period].map(|end| all.map(|own| [own.sum(0..end), self.counts.size(0..end)]))
        } else {
            let words = [all[1], all[2]].map(|own| self.rates(own, period));
            [0, 1].map(|side| [rates[side], words[0][side], words[1][side]])
        };
        let [mi, before] = sides.map(information);
        let size = sides[0][0][1].max(2) as f64;
        let change = mi - before;
        let relative = change / (before.max(0.0) + self.scoring.damping * ln(size) / size);
        let (count, adjacent) = (rates[0][0] as u32, f64::from(adjacent));
        let weight = 1.0 - (1.0 - self.scoring.apart) * (1.0 - adjacent);
        let score = match self.scoring.score {
            Score::Relative => relative * weight,
            Score::Change => change * weight,
            Score::Mi => mi,
            Score::Count => count.into(),
        };
        let season =
            if self.scoring.seasonal { season::find(self, series, period) } else { Season::default() };
        Scores {
            period,
            pair,
            score,
            count,
            mi,
            change,
            relative,
            significance: rise(rates[0], rates[1]),
            season,
            adjacent,
        }
    }

    /// Whether a pair that is common enough belongs in the list of new or of recurring ones.
    pub fn lists(&self, scores: &Scores, recurring: bool) -> bool {
        let sure =
            recurring || self.archive.periods() == 1 || scores.significance >= self.scoring.significance;
        scores.season.cycle.is_some() == recurring
            && (self.scoring.significance == 0.0 || sure && scores.change > 0.0)
    }
}

/// `I`, from the rates of a pair and of its words.
fn information([[both, size], [first, _], [second, _]]: [Rate; 3]) -> f64 {
    if [both, size, first, second].contains(&0) {
        return 0.0;
    }
    let [both, size, first, second] = [both, size, first, second].map(|count| count as f64);
    both / size * ln(both * size / (first * second))
}
