//! Seasonal indices, which find the pairs that come back at the same point of each week or year.

use std::ops::Range;

use super::Period;
use super::pairs::Series;
use super::score::{Rate, Scorer, g_statistic};

/// A peak of over this many times its height in other cycles is news in spite of its season.
const MAX_EXCESS: f64 = 4.0;

/// How a pair behaves at the same point of other cycles.
#[derive(Clone, Copy, Debug, Default)]
pub struct Season {
    /// The seasonal index: the pair's rate there over its rate throughout; 0 if there are too few other cycles.
    pub index: f64,
    /// `weekly` or `yearly`, if that cycle accounts for the pair's count.
    pub cycle: Option<&'static str>,
}

/// A week or a year.
struct Cycle {
    name: &'static str,
    /// The length in periods.
    length: f64,
    /// By how many periods a holiday may move.
    slack: i64,
    /// How many cycles are looked at on each side.
    reach: i32,
    /// The fewest other cycles that are evidence.
    min_cycles: usize,
    /// The least seasonal index of a pair that recurs. A pair of all five working days has 1.4.
    min_index: f64,
}

const WEEK: Cycle = Cycle { name: "weekly", length: 7.0, slack: 0, reach: 8, min_cycles: 2, min_index: 1.25 };

const fn year(length: f64, slack: i64) -> Cycle {
    Cycle { name: "yearly", length, slack, reach: 5, min_cycles: 1, min_index: 2.5 }
}

/// The cycle in which the pair recurs, or else the one with the highest index.
pub fn find(scorer: &Scorer, series: Series, period: usize) -> Season {
    let cycles: &[Cycle] = match scorer.archive.period {
        Period::Day => const { &[WEEK, year(365.2425, 7)] },
        Period::Week => const { &[year(365.2425 / 7.0, 1)] },
        Period::Month => const { &[year(12.0, 0)] },
    };
    let mut best = Season::default();
    for season in cycles.iter().map(|cycle| cycle.season(scorer, series, period)) {
        if best.cycle.is_none() && (season.cycle.is_some() || season.index > best.index) {
            best = season;
        }
    }
    best
}

impl Cycle {
    fn season(&self, scorer: &Scorer, series: Series, period: usize) -> Season {
        let numbers = &scorer.archive.numbers;
        let over = |periods: Range<usize>| scorer.rate(series, periods);
        let same_point = |step: i32| {
            let middle = i64::from(numbers[period]) + (f64::from(step) * self.length).round() as i64;
            let before = |end: i64| numbers.partition_point(|&number| i64::from(number) < end);
            before(middle - self.slack)..before(middle + self.slack + 1)
        };
        let current = over(period..period + 1);
        let mut in_season = Rate::default();
        let mut peaks = Vec::new();
        for periods in (-self.reach..=self.reach).filter(|&step| step != 0).map(same_point) {
            let rate = over(periods.clone());
            // With too little text, a cycle cannot show whether the pair came back.
            if rate.size > 0
                && (rate.size as f64 * current.ratio() >= periods.len() as f64 || current.count == 0)
            {
                in_season = in_season + rate;
                let peak = || periods.map(|other| over(other..other + 1).ratio()).fold(0.0, f64::max);
                peaks.push(if rate.count >= 2 { peak() } else { 0.0 });
            }
        }
        let whole = over(same_point(-self.reach).start..same_point(self.reach).end);
        if peaks.len() < self.min_cycles || whole.count == 0 {
            return Season::default();
        }
        let index = in_season.ratio() / whole.ratio();
        let off_season = whole.without(in_season + current);
        // A weak season accounts for less, and so does a single other cycle, which may be an anniversary.
        let excess = index.clamp(1.5, if peaks.len() == 1 { MAX_EXCESS / 2.0 } else { MAX_EXCESS });
        let similar = peaks.iter().filter(|&&peak| peak > 0.0 && excess * peak >= current.ratio()).count();
        let recurs = index >= self.min_index
            && 2 * similar > peaks.len()
            && g_statistic(in_season, off_season) >= scorer.scoring.significance;
        Season { index, cycle: recurs.then_some(self.name) }
    }
}
