//! Temporal mutual information (Teng and Chen 2008), and its change.
//!
//! With `n` the sum of all words' counts, `I = (c(x,y) / n) ln(c(x,y) n / (c(x) c(y)))`. The change is
//! `C = I - I'`, where `I'` is that of the periods before, and the relative change is
//! `C / (max(I', 0) + damping * ln(n) / n)`.

use std::ops::{Add, Range};

use super::archive::Archive;
use super::count::Counts;
use super::pairs::{Counted, Pair, Series};
use super::season::{self, Season};
use super::{Score, Scoring};
use crate::base::runtime::math::ln;

/// A count, and the size of the text that it is from.
#[derive(Clone, Copy, Default)]
pub struct Rate {
    pub count: u64,
    pub size: u64,
}

impl Rate {
    /// The rate in the rest of the text, without its `part`.
    pub fn without(self, part: Self) -> Self {
        Self { count: self.count.saturating_sub(part.count), size: self.size.saturating_sub(part.size) }
    }

    /// The relative frequency.
    pub fn ratio(self) -> f64 {
        self.count as f64 / self.size.max(1) as f64
    }
}

impl Add for Rate {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self { count: self.count + other.count, size: self.size + other.size }
    }
}

/// The rates of a word or a pair in one period, and in the periods that it is compared with.
#[derive(Clone, Copy)]
pub struct Rates {
    pub current: Rate,
    pub history: Rate,
}

/// The G statistic of the difference between two rates. It is negative if the first is the lower.
pub fn g_statistic(rate: Rate, baseline: Rate) -> f64 {
    let both = rate + baseline;
    let pooled = both.count as f64 / both.size as f64;
    let term = |Rate { count, size }| {
        if count == 0 || size == 0 { 0.0 } else { count as f64 * ln(count as f64 / (pooled * size as f64)) }
    };
    let statistic = (2.0 * (term(rate) + term(baseline))).max(0.0);
    let is_higher = rate.count as f64 * baseline.size as f64 >= baseline.count as f64 * rate.size as f64;
    if is_higher { statistic } else { -statistic }
}

/// Whether a rate is over so many `times` the baseline, with a G statistic of at least `significance`.
pub fn is_burst(rate: Rate, baseline: Rate, times: f64, significance: f64) -> bool {
    rate.count as f64 * baseline.size as f64 > times * baseline.count as f64 * rate.size as f64
        && g_statistic(rate, baseline) >= significance
}

/// The scores of a pair in one period.
#[derive(Clone, Copy, Debug)]
pub struct Scores {
    /// The index of the period among those with text.
    pub period: usize,
    /// The words.
    pub pair: Pair,
    /// What the pair is ranked by: see [`Score`].
    pub score: f64,
    /// The number of texts that have the pair.
    pub count: u32,
    /// The temporal mutual information, `I`.
    pub mi: f64,
    /// The change of the mutual information, `C`.
    pub change: f64,
    /// The relative change.
    pub relative: f64,
    /// The G statistic of the pair's count against the periods before.
    pub significance: f64,
    /// The share of the pair's occurrences, in all periods, with no word between the two.
    pub adjacent: f64,
    /// How the pair behaves at this point of other weeks or years.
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

    /// The rate of a word or a pair over some periods.
    pub fn rate(&self, series: Series, periods: Range<usize>) -> Rate {
        Rate { count: series.sum(periods.clone()), size: self.counts.size(periods) }
    }

    pub fn rates(&self, series: Series, period: usize) -> Rates {
        let current = self.rate(series, period..period + 1);
        Rates { current, history: self.rate(series, self.window(period)).without(current) }
    }

    pub fn scores(&self, Counted { pair, adjacent, series }: Counted, period: usize) -> Scores {
        let words = pair.map(|word| self.counts.word(word));
        let rates = self.rates(series, period);
        let cumulative = |series| Rates {
            current: self.rate(series, 0..period + 1),
            history: self.rate(series, 0..period),
        };
        let (joint, [first, second]) = if self.scoring.incremental {
            (cumulative(series), words.map(cumulative))
        } else {
            (rates, words.map(|word| self.rates(word, period)))
        };
        let mi = mutual_information(joint.current, first.current, second.current);
        let before = mutual_information(joint.history, first.history, second.history);
        let size = joint.current.size.max(2) as f64;
        let change = mi - before;
        let relative = change / (before.max(0.0) + self.scoring.damping * ln(size) / size);
        let count = rates.current.count as u32;
        let adjacent = f64::from(adjacent);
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
            significance: g_statistic(rates.current, rates.history),
            season,
            adjacent,
        }
    }

    /// Whether a pair that is common enough belongs in the list of new or of recurring ones.
    pub fn is_listed(&self, scores: &Scores, recurring: bool) -> bool {
        let is_significant =
            recurring || self.archive.periods() == 1 || scores.significance >= self.scoring.significance;
        scores.season.cycle.is_some() == recurring
            && (self.scoring.significance == 0.0 || is_significant && scores.change > 0.0)
    }
}

/// `I`, from the rates of a pair and of its two words in the same text.
fn mutual_information(pair: Rate, first: Rate, second: Rate) -> f64 {
    let counts = [pair.count, pair.size, first.count, second.count];
    if counts.contains(&0) {
        return 0.0;
    }
    let [both, size, first, second] = counts.map(|count| count as f64);
    both / size * ln(both * size / (first * second))
}
