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
use crate::run::{Job, Random};

const STARTS: usize = 32;
/// The most cycles through the directions from one start.
const CYCLES: usize = 20;

fn normalised(mut vector: Vec<f64>) -> Vec<f64> {
    let length = vector.iter().map(|own| own * own).sum::<f64>().sqrt().max(f64::MIN_POSITIVE);
    vector.iter_mut().for_each(|own| *own /= length);
    vector
}

/// Shows `visit` each line of the upper envelope from the left, with the place where it takes over.
#[inline]
fn envelope(heights: &[f32], slopes: &[f32], mut visit: impl FnMut(usize, f32)) {
    let flatter = |best: usize, own: usize| {
        if (slopes[own], -heights[own]) < (slopes[best], -heights[best]) { own } else { best }
    };
    let mut next = Some(((1..slopes.len()).fold(0, flatter), f32::NEG_INFINITY));
    while let Some((line, place)) = next.take() {
        visit(line, place);
        let mut nearest = f32::INFINITY;
        for (other, (height, slope)) in heights.iter().zip(slopes).enumerate() {
            let meeting = (heights[line] - height) / (slope - slopes[line]);
            if (*slope > slopes[line]) & (meeting < nearest) {
                (nearest, next) = (meeting, Some((other, meeting.max(place))));
            }
        }
    }
}

impl Whitened<'_> {
    /// The best step from `point` along `direction`, and the loss there. Each list counts `times` times.
    fn line_search(&self, point: &[f64], direction: &[f64], times: &[f64], loss: &impl Loss) -> (f64, f64) {
        let (lists, heights, slopes) = (self.lists, self.scores(point), self.scores(direction));
        let (mut sums, mut corners) = (vec![0.0; lists.width], Vec::new());
        for (span, &times) in lists.spans.iter().zip(times).filter(|(_, times)| **times > 0.0) {
            let mut last = None;
            envelope(&heights[span.clone()], &slopes[span.clone()], |line, place| {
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
        let mut value = self.line_search(&point, &[], times, loss).1;
        let search = |point: &mut Vec<f64>, direction: &[f64], value: &mut f64| {
            let (step, found) = self.line_search(point, direction, times, loss);
            let gain = (*value - found).max(0.0);
            if gain > 0.0 {
                (*point, *value) = (
                    normalised(point.iter().zip(direction).map(|(own, along)| own + step * along).collect()),
                    found,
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

    pub(super) fn powell(&self, loss: &impl Loss, seed: u64, job: &Job) -> Result<Vec<f64>> {
        let (size, lists) = (self.columns.len(), self.lists.spans.len());
        job.begin("tuning", STARTS);
        let start = |number: usize| {
            let (mut random, mut times) = (Random::new(seed, number as u64), vec![0.0; lists]);
            (0..lists).for_each(|_| times[(random.uniform() * lists as f64) as usize] += 1.0);
            let found = self.descend(
                normalised((0..size).map(|_| random.uniform() - 0.5).collect()),
                &times,
                loss,
                job,
            )?;
            job.advance(1).map(|()| found)
        };
        let ends: Vec<_> = (0..STARTS).into_par_iter().with_max_len(1).map(start).collect::<Result<_>>()?;
        Ok(normalised((0..size).map(|at| ends.iter().map(|own| own[at]).sum()).collect()))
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
            let mut space = lists.whiten();
            space.columns = vec![all.iter().flatten().map(|row| row.0.into()).collect(), all.iter().flatten().map(|row| row.1.into()).collect()];
            let at = |step: f64| {
                let score = |row: &&(i8, i8, u8)| f64::from(row.0) + step * f64::from(row.1);
                all.iter().map(|own| f64::from(own.iter().rev().max_by(|a, b| score(a).total_cmp(&score(b))).unwrap().2)).sum::<f64>()
            };
            let least = (-800..800).map(|step| at(f64::from(step) / 100.0 + 0.001)).fold(f64::MAX, f64::min);
            let (step, found) = space.line_search(&[1.0, 0.0], &[0.0, 1.0], &vec![1.0; all.len()], &|sums: &[f64]| sums[0]);
            prop_assert_eq!([found, at(step)], [least; 2]);
        }
    }
}
