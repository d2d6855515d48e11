//! Pairs that come back at the same point of each week or year.

use std::ops::Range;

use super::Period;
use super::pairs::Series;
use super::score::{Rate, Scorer, rise};

/// A peak of more times its height in other cycles is news in spite of its season.
const EXCESS: f64 = 4.0;

/// What a pair does at the same point of other cycles.
#[derive(Clone, Copy, Debug, Default)]
pub struct Season {
    /// Its rate there over its rate throughout; 0 if there are too few other cycles.
    pub index: f64,
    /// `weekly` or `yearly`, if that accounts for its count.
    pub cycle: Option<&'static str>,
}

/// In periods.
struct Cycle {
    name: &'static str,
    length: f64,
    /// How far a feast may move.
    slack: i64,
    /// How many cycles are looked at on each side, and the fewest in all that are evidence.
    reach: i32,
    least: usize,
    /// The least seasonal index of a pair that recurs. That of all five working days is 1.4.
    index: f64,
}

const WEEK: Cycle = Cycle { name: "weekly", length: 7.0, slack: 0, reach: 8, least: 2, index: 1.25 };

const fn year(length: f64, slack: i64) -> Cycle {
    Cycle { name: "yearly", length, slack, reach: 5, least: 1, index: 2.5 }
}

/// The cycle in which the pair recurs, or else the one with the highest index.
pub fn find(scorer: &Scorer, series: Series, period: usize) -> Season {
    let cycles: &[Cycle] = match scorer.archive.period {
        Period::Day => const { &[WEEK, year(365.2425, 7)] },
        Period::Week => const { &[year(365.2425 / 7.0, 1)] },
        Period::Month => const { &[year(12.0, 0)] },
    };
    let mut best = Season::default();
    for found in cycles.iter().map(|cycle| cycle.season(scorer, series, period)) {
        if best.cycle.is_none() && (found.cycle.is_some() || found.index > best.index) {
            best = found;
        }
    }
    best
}

fn rate([count, size]: Rate) -> f64 {
    count as f64 / size.max(1) as f64
}

impl Cycle {
    fn season(&self, scorer: &Scorer, series: Series, period: usize) -> Season {
        let numbers = &scorer.archive.numbers;
        let over = |periods: Range<usize>| [series.sum(periods.clone()), scorer.counts.size(periods)];
        let near = |step: i32| {
            let middle = i64::from(numbers[period]) + (f64::from(step) * self.length).round() as i64;
            let before = |end: i64| numbers.partition_point(|&number| i64::from(number) < end);
            before(middle - self.slack)..before(middle + self.slack + 1)
        };
        let own = over(period..period + 1);
        let (mut others, mut peaks) = ([0, 0], Vec::new());
        for periods in (-self.reach..=self.reach).filter(|&step| step != 0).map(near) {
            let there = over(periods.clone());
            // With too little text, a cycle cannot show whether the pair came back.
            if there[1] > 0 && (there[1] as f64 * rate(own) >= periods.len() as f64 || own[0] == 0) {
                others = [others[0] + there[0], others[1] + there[1]];
                let peak = || periods.map(|other| rate(over(other..other + 1))).fold(0.0, f64::max);
                peaks.push(if there[0] >= 2 { peak() } else { 0.0 });
            }
        }
        let whole = over(near(-self.reach).start..near(self.reach).end);
        if peaks.len() < self.least || whole[0] == 0 {
            return Season::default();
        }
        let (index, rest) =
            (rate(others) / rate(whole), [0, 1].map(|at| whole[at].saturating_sub(others[at] + own[at])));
        // A weak season accounts for less, and so does a single other cycle, which may be an anniversary.
        let excess = index.clamp(1.5, if peaks.len() == 1 { EXCESS / 2.0 } else { EXCESS });
        let alike = peaks.iter().filter(|&&peak| peak > 0.0 && excess * peak >= rate(own)).count();
        let recurs = index >= self.index
            && 2 * alike > peaks.len()
            && rise(others, rest) >= scorer.scoring.significance;
        Season { index, cycle: recurs.then_some(self.name) }
    }
}
