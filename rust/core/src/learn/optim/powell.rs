//! Powell's method, with the exact line search of minimum error rate training (Och 2003).
//!
//! Along a line of weights each hypothesis's score is linear, so a list's choice changes only at the
//! corners of their upper envelope, and the loss is constant between the corners of all lists.
//!
//! The lowest point of so rough a surface fits its own lists too well. Each start therefore searches
//! its own bootstrap sample of the lists, and their directions are averaged.

use crate::base::runtime::parallel::prelude::*;

use super::nbest::{Loss, Whitened};
use crate::Result;
use crate::base::runtime::cpu::dispatch;
use crate::base::runtime::{Job, Random};

/// The number of starts from random points, and from a given point.
const RANDOM_STARTS: usize = 32;
const GIVEN_STARTS: usize = 8;
/// The most cycles through the directions from one start.
const MAX_CYCLES: usize = 20;

/// A point on the search line at which a list's best hypothesis changes.
struct Breakpoint {
    step: f32,
    old: usize,
    new: usize,
    /// How often the list counts.
    times: f64,
}

/// The best point on a search line.
struct Minimum {
    step: f64,
    loss: f64,
}

fn length(vector: &[f64]) -> f64 {
    vector.iter().map(|value| value * value).sum::<f64>().sqrt().max(f64::MIN_POSITIVE)
}

fn normalised(vector: Vec<f64>) -> Vec<f64> {
    let length = length(&vector);
    vector.into_iter().map(|value| value / length).collect()
}

/// The least of some numbers, in an order that vectorises.
#[inline(always)]
fn minimum(values: &[f32]) -> f32 {
    let ((chunks, rest), lower) = (values.as_chunks::<8>(), |a: f32, b: f32| if b < a { b } else { a });
    let lanes = chunks
        .iter()
        .fold([f32::INFINITY; 8], |lanes, chunk| std::array::from_fn(|lane| lower(lanes[lane], chunk[lane])));
    lanes.iter().chain(rest).copied().fold(f32::INFINITY, lower)
}

/// Calls `visit` with each line of the upper envelope from the left, and the step at which it takes over.
#[inline(always)]
fn envelope(intercepts: &[f32], slopes: &[f32], crossings: &mut Vec<f32>, mut visit: impl FnMut(usize, f32)) {
    let min_slope = minimum(slopes);
    let leftmost = (0..slopes.len()).filter(|&line| slopes[line] == min_slope);
    let mut next =
        leftmost.reduce(|best, line| if intercepts[line] > intercepts[best] { line } else { best });
    let mut step = f32::NEG_INFINITY;
    crossings.resize(slopes.len(), 0.0);
    while let Some(line) = next {
        visit(line, step);
        let (top_intercept, top_slope) = (intercepts[line], slopes[line]);
        for (crossing, (intercept, &slope)) in crossings.iter_mut().zip(intercepts.iter().zip(slopes)) {
            let intersection = (top_intercept - intercept) / (slope - top_slope);
            *crossing = if slope > top_slope { intersection } else { f32::INFINITY };
        }
        let nearest = minimum(crossings);
        next = (nearest < f32::INFINITY)
            .then(|| crossings.iter().position(|&crossing| crossing == nearest))
            .flatten();
        step = step.max(nearest);
    }
}

impl Whitened<'_> {
    /// The score of each hypothesis.
    #[inline(always)]
    fn scores(&self, weights: &[f64]) -> Vec<f32> {
        let mut scores = Vec::with_capacity(self.pieces.last().map_or(0, |piece| piece.rows.end));
        self.pieces.iter().for_each(
            #[inline(always)]
            |piece| piece.scores(weights, &mut scores),
        );
        scores
    }

    /// The best step along `direction` from a point where the hypotheses score `intercepts`. List `k`
    /// counts `times[k]` times.
    #[inline(always)]
    fn line_search(&self, intercepts: &[f32], direction: &[f64], times: &[f64], loss: &impl Loss) -> Minimum {
        let lists = self.lists;
        let slopes = self.scores(direction);
        let mut sums = vec![0.0; lists.width];
        let mut breakpoints = Vec::new();
        let mut crossings = Vec::new();
        for (span, &times) in lists.spans.iter().zip(times).filter(|(_, times)| **times > 0.0) {
            let mut last = None;
            envelope(&intercepts[span.clone()], &slopes[span.clone()], &mut crossings, |line, step| {
                let hypothesis = span.start + line;
                match last.replace(hypothesis) {
                    None => lists.add(hypothesis, times, &mut sums),
                    Some(old) if lists.statistics(old) != lists.statistics(hypothesis) => {
                        breakpoints.push(Breakpoint { step, old, new: hypothesis, times });
                    }
                    Some(_) => {}
                }
            });
        }
        breakpoints.sort_by(|a, b| a.step.total_cmp(&b.step));
        let mut best = Minimum { step: 0.0, loss: f64::INFINITY };
        let mut left = f64::NEG_INFINITY;
        for breakpoint in breakpoints.iter().map(Some).chain([None]) {
            let right = breakpoint.map_or(f64::INFINITY, |breakpoint| breakpoint.step.into());
            // The middle of the stretch, or of the part of a long one that is nearest to the point.
            let step = left.max(right.min(0.0) - 1.0).midpoint(right.min(left.max(0.0) + 1.0));
            // Rounding alone opens a narrower gap.
            if right - left > 1e-5 * step.abs().max(1.0)
                && (loss(&sums), step.abs()) < (best.loss, best.step.abs())
            {
                best = Minimum { step, loss: loss(&sums) };
            }
            if let Some(&Breakpoint { old, new, times, .. }) = breakpoint {
                lists.add(old, -times, &mut sums);
                lists.add(new, times, &mut sums);
            }
            left = right;
        }
        best
    }

    /// A local minimum from `point`.
    fn descend(&self, mut point: Vec<f64>, times: &[f64], loss: &impl Loss, job: &Job) -> Result<Vec<f64>> {
        let size = point.len();
        let mut directions: Vec<Vec<f64>> =
            (0..size).map(|axis| (0..size).map(|other| f64::from(other == axis)).collect()).collect();
        let mut intercepts = self.scores(&point);
        let mut value = self.line_search(&intercepts, &[], times, loss).loss;
        let mut search = |point: &mut Vec<f64>, direction: &[f64], value: &mut f64| {
            let Minimum { step, loss: lowest } = dispatch(
                #[inline(always)]
                || self.line_search(&intercepts, direction, times, loss),
            );
            let gain = (*value - lowest).max(0.0);
            if gain > 0.0 {
                *point = normalised(
                    point.iter().zip(direction).map(|(weight, along)| weight + step * along).collect(),
                );
                *value = lowest;
                intercepts = dispatch(
                    #[inline(always)]
                    || self.scores(point),
                );
            }
            job.check().map(|()| gain)
        };
        for _ in 0..MAX_CYCLES {
            let before = point.clone();
            let mut best_gain = 0.0;
            let mut best_index = 0;
            for (index, direction) in directions.iter().enumerate() {
                let gain = search(&mut point, direction, &mut value)?;
                if gain > best_gain {
                    (best_gain, best_index) = (gain, index);
                }
            }
            if best_gain == 0.0 {
                break;
            }
            // The cycle's whole move replaces the direction that gained most.
            directions[best_index] =
                normalised(point.iter().zip(before).map(|(new, old)| new - old).collect());
            search(&mut point, &directions[best_index], &mut value)?;
        }
        Ok(point)
    }

    /// The mean of the minima from all starts, scaled to the length of `from`, or else to length 1.
    pub(super) fn powell(
        &self,
        loss: &impl Loss,
        from: Option<&[f64]>,
        seed: u64,
        job: &Job,
    ) -> Result<Vec<f64>> {
        let size = self.basis.len();
        let lists = self.lists.spans.len();
        let starts = if from.is_some() { GIVEN_STARTS } else { RANDOM_STARTS };
        job.begin("tuning", starts);
        let start = |number: usize| {
            let mut random = Random::new(seed, number as u64);
            let mut times = vec![0.0; lists];
            (0..lists).for_each(|_| times[(random.uniform() * lists as f64) as usize] += 1.0);
            let point =
                from.map_or_else(|| (0..size).map(|_| random.uniform() - 0.5).collect(), <[f64]>::to_vec);
            let end = self.descend(normalised(point), &times, loss, job)?;
            job.advance(1).map(|()| end)
        };
        let ends: Vec<_> = (0..starts).into_par_iter().with_max_len(1).map(start).collect::<Result<_>>()?;
        let mean = normalised((0..size).map(|axis| ends.iter().map(|end| end[axis]).sum()).collect());
        Ok(mean.iter().map(|weight| weight * from.map_or(1.0, length)).collect())
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::super::NbestLists;
    use super::Minimum;
    use crate::testing::seeded;

    proptest! {
        #![proptest_config(seeded(300))]

        #[test]
        fn the_line_search_equals_trying_every_step(
            all in prop::collection::vec(prop::collection::vec((-3_i8..4, -3_i8..4, 0_u8..5), 1..7), 1..6)
        ) {
            let mut lists = NbestLists::new(0, 1);
            all.iter().for_each(|list| lists.push(&[], &list.iter().map(|&(.., errors)| f32::from(errors)).collect::<Vec<_>>()));
            let mut space = lists.whiten(0.0);
            let intercepts = all.iter().flatten().map(|&(intercept, ..)| intercept.into()).collect();
            let slopes = all.iter().flatten().map(|&(_, slope, _)| slope.into()).collect();
            space.pieces[0].columns = vec![intercepts, slopes];
            let loss_at = |step: f64| {
                let score = |&&(intercept, slope, _): &&(i8, i8, u8)| f64::from(intercept) + step * f64::from(slope);
                let best = all.iter().map(|list| list.iter().rev().max_by(|a, b| score(a).total_cmp(&score(b))).unwrap());
                best.map(|&(.., errors)| f64::from(errors)).sum::<f64>()
            };
            let lowest = (-800..800).map(|step| loss_at(f64::from(step) / 100.0 + 0.001)).fold(f64::MAX, f64::min);
            let Minimum { step, loss } = space.line_search(&space.scores(&[1.0, 0.0]), &[0.0, 1.0], &vec![1.0; all.len()], &|sums: &[f64]| sums[0]);
            prop_assert_eq!([loss, loss_at(step)], [lowest; 2]);
        }
    }
}
