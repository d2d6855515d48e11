//! What is known about each hypothesis of a list.

use std::sync::Arc;

use foldhash::{HashMap, HashMapExt};

use super::read::{HUGE, List};
use crate::base::runtime::Job;
use crate::base::runtime::math::ln;
use crate::tasks::lm::{Reading, Scorer, score_each};
use crate::text::features::{extend, hash};
use crate::text::{Lines, TextOptions, Tokens, edit_distance};
use crate::{Error, Result};

/// Counting errors takes time with the square of the length.
const MAX_COMPARED: usize = 20_000;

/// The names of the features, given those of the recogniser's scores. Without any, the rank stands in.
pub fn names(scores: &[String], models: usize) -> Vec<String> {
    let name = |(at, own): (usize, &String)| match scores.iter().filter(|other| *other == own).count() {
        _ if own.is_empty() => format!("score{}", at + 1),
        1 => own.clone(),
        _ => format!("{own}.{}", scores[..=at].iter().filter(|other| *other == own).count()),
    };
    let mut names: Vec<String> = scores.iter().enumerate().map(name).collect();
    names.extend(scores.is_empty().then(|| "log rank".into()));
    let own = (1..=models).flat_map(|model| [format!("model{model}"), format!("model{model} unknown")]);
    for name in own.chain(["words", "characters", "agreement"].map(String::from)) {
        names.push(if names.contains(&name) { format!("own {name}") } else { name });
    }
    names
}

/// The hashes of the tokens of `line`.
fn tokens(line: &str, text: TextOptions, room: &mut Tokens) -> Vec<u64> {
    room.clear();
    text.split_sentence(line, room);
    (0..room.len()).map(|at| hash(room.get(at))).collect()
}

/// A bigram within one list.
#[derive(Default)]
struct Count {
    hypotheses: u32,
    /// The last that had it, from 1, and how often it came again there.
    last: usize,
    repeats: u64,
}

/// For each hypothesis, the sum over its bigrams of the share of the list that has each, less the
/// share that lacks it. The highest is nearest to the others.
fn agreement(all: &[Vec<u64>]) -> Vec<f64> {
    let (mut places, mut counts) = (HashMap::with_capacity(4 * all[0].len()), Vec::<Count>::new());
    let mut found = Vec::with_capacity(all.iter().map(|own| own.len() + 1).sum());
    let mut place_of = |key: u64, counts: &mut Vec<Count>| {
        let place = *places.entry(key).or_insert(counts.len());
        counts.extend((place == counts.len()).then(Count::default));
        place
    };
    for (number, own) in (1..).zip(all) {
        for (&earlier, &later) in [0].iter().chain(own).zip(own.iter().chain(&[0])) {
            let mut place = place_of(extend(earlier, later), &mut counts);
            let count = &mut counts[place];
            count.repeats =
                if std::mem::replace(&mut count.last, number) == number { count.repeats + 1 } else { 0 };
            if count.repeats > 0 {
                // Each further occurrence counts as another bigram.
                place = place_of(extend(extend(earlier, later), count.repeats), &mut counts);
            }
            counts[place].hypotheses += 1;
            found.push(place);
        }
    }
    let mut shares =
        found.iter().map(|&place| 2.0 * f64::from(counts[place].hypotheses) / all.len() as f64 - 1.0);
    all.iter().map(|own| shares.by_ref().take(own.len() + 1).sum()).collect()
}

/// The features of one list.
pub struct Table {
    /// Hypothesis by hypothesis. An infinite score has become the list's nearest finite one.
    pub rows: Vec<Vec<f64>>,
    /// Whether a hypothesis has no more infinite scores than any other.
    pub possible: Vec<bool>,
    /// For each model, the words that it lacks less those that it has.
    pub strangers: Vec<isize>,
    tokens: Vec<Vec<u64>>,
    text: TextOptions,
}

impl Table {
    pub fn new(list: &List, models: &[Arc<dyn Scorer>], text: TextOptions) -> Result<Self> {
        let lines: Vec<&str> = (0..list.entries.len()).map(|at| list.words(at)).collect();
        let row = |at: usize| {
            let mut row = Vec::with_capacity(list.scores(at).len() + 2 * models.len() + 4);
            row.extend_from_slice(list.scores(at));
            row.extend(row.is_empty().then(|| ln(at as f64 + 1.0)));
            row
        };
        let mut rows: Vec<Vec<f64>> = (0..lines.len()).map(row).collect();
        let mut strangers = vec![0; models.len()];
        for (model, strangers) in models.iter().zip(&mut strangers) {
            let mut rows = rows.iter_mut();
            score_each(&**model, Lines::Listed(&lines), Reading::default(), |line| {
                let unknown = line.unknown();
                rows.next().into_iter().for_each(|row| row.extend([line.log_prob(), unknown as f64]));
                *strangers += 2 * unknown as isize + 1 - line.tokens() as isize;
            })?;
        }
        let mut room = Tokens::default();
        let (tokens, sizes): (Vec<_>, Vec<usize>) = lines
            .iter()
            .map(|line| {
                let own = tokens(line, text, &mut room);
                (
                    own,
                    (0..room.len())
                        .map(|at| room.get(at).iter().filter(|&&byte| byte as i8 >= -0x40).count())
                        .sum::<usize>(),
                )
            })
            .unzip();
        for ((row, agreement), (own, size)) in
            rows.iter_mut().zip(agreement(&tokens)).zip(tokens.iter().zip(sizes))
        {
            row.extend([own.len() as f64, size as f64, agreement]);
        }

        let finite = |value: &f64| value.abs() < HUGE;
        let flaws: Vec<usize> =
            rows.iter().map(|row| row.iter().filter(|value| !finite(value)).count()).collect();
        let flawed = flaws.iter().any(|&count| count > 0);
        for column in (0..rows[0].len()).take_while(|_| flawed) {
            let values = rows.iter().map(|row| row[column]).filter(finite);
            let [low, high] = [f64::min, f64::max].map(|pick| values.clone().reduce(pick).unwrap_or(0.0));
            rows.iter_mut().for_each(|row| row[column] = row[column].max(low).min(high));
        }
        let fewest = flaws.iter().min();
        Ok(Self {
            rows,
            possible: flaws.iter().map(|count| Some(count) == fewest).collect(),
            strangers,
            tokens,
            text,
        })
    }

    /// The tokens of `reference`, and the errors of each hypothesis.
    pub fn errors(&self, id: &str, reference: &str, job: &Job) -> Result<(usize, Vec<usize>)> {
        let wanted = tokens(reference, self.text, &mut Tokens::default());
        if let Some(long) = self.tokens.iter().chain([&wanted]).find(|own| own.len() > MAX_COMPARED) {
            return Err(Error::Input(format!(
                "utterance {id} has {} tokens, but errors are counted in {MAX_COMPARED} at most; cut it into parts",
                long.len()
            )));
        }
        let errors = self.tokens.iter().map(|own| job.check().map(|()| edit_distance(own, &wanted)));
        Ok((wanted.len(), errors.collect::<Result<_>>()?))
    }

    /// The hypotheses with their scores, the best first. Equals keep their order.
    pub fn ranking(&self, weights: &[f64]) -> Vec<(usize, f64)> {
        let score = |(row, &possible): (&Vec<f64>, &bool)| {
            if possible {
                row.iter().zip(weights).fold(0.0, |sum, (value, weight)| sum + value * weight)
            } else {
                f64::NEG_INFINITY
            }
        };
        let mut ranking: Vec<(usize, f64)> =
            self.rows.iter().zip(&self.possible).map(score).enumerate().collect();
        ranking.sort_by(|a, b| b.1.total_cmp(&a.1));
        ranking
    }
}

/// For each table, whether each hypothesis is fit to tune on: it is possible, and has no score so far
/// from the rest of its list that it would set the scale for all.
pub fn usual(tables: &[&Table]) -> Vec<Vec<bool>> {
    const FAR: f64 = 50.0;
    let mut usual: Vec<Vec<bool>> = tables.iter().map(|table| table.possible.clone()).collect();
    let quantile = |mut values: Vec<f64>, share: f64| {
        let at = (values.len() as f64 * share) as usize;
        if values.is_empty() { 0.0 } else { *values.select_nth_unstable_by(at, f64::total_cmp).1 }
    };
    for column in 0..tables.first().map_or(0, |table| table.rows[0].len()) {
        let distances = |table: &&Table| {
            let middle = quantile(table.rows.iter().map(|row| row[column]).collect(), 0.5);
            table.rows.iter().map(|row| (row[column] - middle).abs()).collect::<Vec<_>>()
        };
        let distances: Vec<_> = tables.iter().map(distances).collect();
        let limit =
            FAR * quantile(distances.iter().flatten().copied().filter(|&own| own > 0.0).collect(), 0.9);
        usual
            .iter_mut()
            .flatten()
            .zip(distances.iter().flatten())
            .for_each(|(usual, &own)| *usual &= own <= limit);
    }
    usual
}
