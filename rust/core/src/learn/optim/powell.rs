//! Powell's method, with the exact line search of minimum error rate training (Och 2003).
//!
//! Along a line of weights each hypothesis's score is linear, so a list's choice changes only at the
//! corners of their upper envelope, and the loss is constant between the corners of all lists.
//!
//! The lowest point of so rough a surface fits its own lists too well. Each start therefore searches
//! its own bootstrap sample of the lists, and their directions are averaged.

use rayon::prelude::*;

use super::nbest::{Loss, Whitened};
use crate::Result;
use crate::base::runtime::cpu::dispatch;
use crate::base::runtime::{Job, Random};

/// The starts if they are random, and if they are given.
const STARTS: [usize; 2] = [32, 8];
/// The most cycles through the directions from one start.
const CYCLES: usize = 20;

fn length(vector: &[f64]) -> f64 {
    vector.iter().map(|own| own * own).sum::<f64>().sqrt().max(f64::MIN_POSITIVE)
}

fn normalised(vector: Vec<f64>) -> Vec<f64> {
    let length = length(&vector);
    vector.into_iter().map(|own| own / length).collect()
}

/// The least of some numbers, in an order that vectorises.
#[inline(always)]
fn least(values: &[f32]) -> f32 {
    let ((chunks, rest), lower) = (values.as_chunks::<8>(), |a: f32, b: f32| if b < a { b } else { a });
    let lanes = chunks
        .iter()
        .fold([f32::INFINITY; 8], |lanes, own| std::array::from_fn(|at| lower(lanes[at], own[at])));
    lanes.iter().chain(rest).copied().fold(f32::INFINITY, lower)
}

/// Shows `visit` each line of the upper envelope from the left, with the place where it takes over.
#[inline(always)]
fn envelope(heights: &[f32], slopes: &[f32], meetings: &mut Vec<f32>, mut visit: impl FnMut(usize, f32)) {
    let flattest = least(slopes);
    let first = (0..slopes.len()).filter(|&own| slopes[own] == flattest);
    let (mut line, mut place) =
        (first.reduce(|best, own| if heights[own] > heights[best] { own } else { best }), f32::NEG_INFINITY);
    meetings.resize(slopes.len(), 0.0);
    while let Some(own) = line {
        visit(own, place);
        let (own_height, own_slope) = (heights[own], slopes[own]);
        for (meeting, (height, &slope)) in meetings.iter_mut().zip(heights.iter().zip(slopes)) {
            let found = (own_height - height) / (slope - own_slope);
            *meeting = if slope > own_slope { found } else { f32::INFINITY };
        }
        let nearest = least(meetings);
        line = (nearest < f32::INFINITY).then(|| meetings.iter().position(|&own| own == nearest)).flatten();
        place = place.max(nearest);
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

    /// The best step along `direction` from a point with these `heights`, and the loss there. Each list
    /// counts `times` times.
    #[inline(always)]
    fn line_search(&self, heights: &[f32], direction: &[f64], times: &[f64], loss: &impl Loss) -> (f64, f64) {
        let (lists, slopes) = (self.lists, self.scores(direction));
        let (mut sums, mut corners, mut meetings) = (vec![0.0; lists.width], Vec::new(), Vec::new());
        for (span, &times) in lists.spans.iter().zip(times).filter(|(_, times)| **times > 0.0) {
            let mut last = None;
            envelope(&heights[span.clone()], &slopes[span.clone()], &mut meetings, |line, place| {
                let own = span.start + line;
                match last.replace(own) {
                    None => lists.add(own, times, &mut sums),
                    Some(old) if lists.statistics(old) != lists.statistics(own) => {
                        corners.push((place, old, own, times));
                    }
                    Some(_) => {}
                }
            });
        }
        corners.sort_by(|a, b| a.0.total_cmp(&b.0));
        let (mut best, mut left) = ((0.0, f64::INFINITY), f64::NEG_INFINITY);
        for corner in corners.iter().map(Some).chain([None]) {
            let right = corner.map_or(f64::INFINITY, |own| own.0.into());
            // The middle of the stretch, or of the part of a long one that is nearest to the point.
            let step = left.max(right.min(0.0) - 1.0).midpoint(right.min(left.max(0.0) + 1.0));
            // Rounding alone opens a narrower gap.
            if right - left > 1e-5 * step.abs().max(1.0)
                && (loss(&sums), step.abs()) < (best.1, f64::abs(best.0))
            {
                best = (step, loss(&sums));
            }
            if let Some(&(_, old, new, times)) = corner {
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
            (0..size).map(|axis| (0..size).map(|at| f64::from(at == axis)).collect()).collect();
        let mut heights = self.scores(&point);
        let mut value = self.line_search(&heights, &[], times, loss).1;
        let mut search = |point: &mut Vec<f64>, direction: &[f64], value: &mut f64| {
            let (step, found) = dispatch(
                #[inline(always)]
                || self.line_search(&heights, direction, times, loss),
            );
            let gain = (*value - found).max(0.0);
            if gain > 0.0 {
                (*point, *value) = (
                    normalised(point.iter().zip(direction).map(|(own, along)| own + step * along).collect()),
                    found,
                );
                heights = dispatch(
                    #[inline(always)]
                    || self.scores(point),
                );
            }
            job.check().map(|()| gain)
        };
        for _ in 0..CYCLES {
            let (before, mut most) = (point.clone(), (0.0, 0));
            for (at, direction) in directions.iter().enumerate() {
                let gain = search(&mut point, direction, &mut value)?;
                most = if gain > most.0 { (gain, at) } else { most };
            }
            if most.0 == 0.0 {
                break;
            }
            // The cycle's whole move replaces the direction that had the most part in it.
            directions[most.1] = normalised(point.iter().zip(before).map(|(new, old)| new - old).collect());
            search(&mut point, &directions[most.1], &mut value)?;
        }
        Ok(point)
    }

    /// The result is as long as `from`, or of length 1.
    pub(super) fn powell(
        &self,
        loss: &impl Loss,
        from: Option<&[f64]>,
        seed: u64,
        job: &Job,
    ) -> Result<Vec<f64>> {
        let (size, lists, starts) =
            (self.basis.len(), self.lists.spans.len(), STARTS[usize::from(from.is_some())]);
        job.begin("tuning", starts);
        let start = |number: usize| {
            let (mut random, mut times) = (Random::new(seed, number as u64), vec![0.0; lists]);
            (0..lists).for_each(|_| times[(random.uniform() * lists as f64) as usize] += 1.0);
            let point =
                from.map_or_else(|| (0..size).map(|_| random.uniform() - 0.5).collect(), <[f64]>::to_vec);
            let found = self.descend(normalised(point), &times, loss, job)?;
            job.advance(1).map(|()| found)
        };
        let ends: Vec<_> = (0..starts).into_par_iter().with_max_len(1).map(start).collect::<Result<_>>()?;
        let mean = normalised((0..size).map(|at| ends.iter().map(|own| own[at]).sum()).collect());
        Ok(mean.iter().map(|own| own * from.map_or(1.0, length)).collect())
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::super::Lists;
    use crate::testing::seeded;

    proptest! {
        #![proptest_config(seeded(300))]

        #[test]
        fn the_line_search_equals_trying_every_step(
            all in prop::collection::vec(prop::collection::vec((-3_i8..4, -3_i8..4, 0_u8..5), 1..7), 1..6)
        ) {
            let mut lists = Lists::new(0, 1);
            all.iter().for_each(|own| lists.push(&[], &own.iter().map(|row| f32::from(row.2)).collect::<Vec<_>>()));
            let mut space = lists.whiten(0.0);
            space.pieces[0].columns = vec![all.iter().flatten().map(|row| row.0.into()).collect(), all.iter().flatten().map(|row| row.1.into()).collect()];
            let at = |step: f64| {
                let score = |row: &&(i8, i8, u8)| f64::from(row.0) + step * f64::from(row.1);
                all.iter().map(|own| f64::from(own.iter().rev().max_by(|a, b| score(a).total_cmp(&score(b))).unwrap().2)).sum::<f64>()
            };
            let least = (-800..800).map(|step| at(f64::from(step) / 100.0 + 0.001)).fold(f64::MAX, f64::min);
            let (step, found) = space.line_search(&space.scores(&[1.0, 0.0]), &[0.0, 1.0], &vec![1.0; all.len()], &|sums: &[f64]| sums[0]);
            prop_assert_eq!([found, at(step)], [least; 2]);
        }
    }
}
