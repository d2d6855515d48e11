//! L-BFGS (Nocedal 1980), and OWL-QN (Andrew and Gao 2007) for an added L1 term.
//!
//! The vector arithmetic is parallel, in pieces of fixed size, so any thread count gives the same bits.

use std::collections::VecDeque;

use crate::base::runtime::parallel::prelude::*;

use crate::Result;
use crate::base::runtime::cpu::dispatch;

/// How many past steps approximate the Hessian.
const MEMORY: usize = 8;
/// Coordinates in one piece of parallel work.
const PIECE: usize = 1 << 14;

/// The term `sum_i rate(i) |x_i|`.
#[derive(Clone, Copy)]
pub struct L1Penalty<'a> {
    /// One rate for all coordinates, or one for each.
    pub rates: &'a [f64],
    /// Whether the coordinates must also stay at or above zero.
    pub non_negative: bool,
}

impl L1Penalty<'_> {
    /// The rate of one coordinate.
    #[inline(always)]
    pub fn rate(&self, index: usize) -> f64 {
        self.rates[index.min(self.rates.len() - 1)]
    }

    /// The term's value.
    pub fn value(&self, x: &[f64]) -> f64 {
        sum(x.len(), |index| self.rate(index) * x[index].abs())
    }

    /// The slope of the whole objective on the side to which `x` would move, or zero if it stays.
    #[inline(always)]
    pub fn slope(&self, index: usize, x: f64, gradient: f64) -> f64 {
        let right = gradient + self.rate(index);
        let left = gradient - self.rate(index);
        if x > 0.0 || (x == 0.0 && right < 0.0) {
            right
        } else if x < 0.0 || (left > 0.0 && !self.non_negative) {
            left
        } else {
            0.0
        }
    }
}

/// A correction pair: one past step `s`, and the change of gradient `y` that it caused.
#[derive(Default)]
struct Correction {
    step: Vec<f32>,
    change: Vec<f32>,
    /// `s . y`.
    product: f64,
    /// `s . y / y . y`, which scales the initial Hessian.
    scale: f64,
}

/// Minimises `smooth(x, gradient)` plus any [`L1Penalty`], one step for each call.
///
/// ```
/// use corpuscle_core::learn::optim::Lbfgs;
///
/// let parabola = |x: &[f64], gradient: &mut [f64]| {
///     gradient[0] = 2.0 * (x[0] - 3.0);
///     Ok((x[0] - 3.0).powi(2))
/// };
/// let mut search = Lbfgs::new(vec![0.0], None, parabola)?;
/// (0..10).try_for_each(|_| search.step())?;
/// assert!((search.x[0] - 3.0).abs() < 1e-6);
/// # Ok::<(), corpuscle_core::Error>(())
/// ```
pub struct Lbfgs<'a, F> {
    smooth: F,
    lasso: Option<L1Penalty<'a>>,
    /// The best point so far.
    pub x: Vec<f64>,
    /// The objective there.
    pub value: f64,
    gradient: Vec<f64>,
    history: VecDeque<Correction>,
    /// Buffers for a direction, a point and its gradient: fresh memory would cost more than the arithmetic.
    buffers: [Vec<f64>; 3],
    /// The correction that left the history last, whose memory the next one reuses.
    dropped: Option<Correction>,
}

impl<'a, F: FnMut(&[f64], &mut [f64]) -> Result<f64>> Lbfgs<'a, F> {
    /// Starts from `x`.
    pub fn new(x: Vec<f64>, lasso: Option<L1Penalty<'a>>, mut smooth: F) -> Result<Self> {
        let mut gradient = vec![0.0; x.len()];
        let value = smooth(&x, &mut gradient)? + lasso.map_or(0.0, |lasso| lasso.value(&x));
        let buffers = [(); 3].map(|()| vec![0.0; x.len()]);
        Ok(Self { smooth, lasso, x, value, gradient, history: VecDeque::new(), buffers, dropped: None })
    }

    /// Lowers the objective, unless no step along the search direction can. After an error, the search is over.
    pub fn step(&mut self) -> Result<()> {
        let [mut direction, mut next, mut next_gradient] = std::mem::take(&mut self.buffers);
        let x = &self.x;
        let gradient = &self.gradient;
        let lasso = self.lasso;
        let slope = |i: usize| lasso.map_or(gradient[i], |lasso| lasso.slope(i, x[i], gradient[i]));
        self.direction(&slope, &mut direction);
        let mut length = 1.0;
        for _ in 0..60 {
            update(&mut next, |i, _| {
                let moved = x[i] + length * direction[i];
                // Under an L1 term a coordinate stays on its side of zero.
                let side = if x[i] == 0.0 { -slope(i) } else { x[i] };
                if lasso.is_some() && moved * side <= 0.0 { 0.0 } else { moved }
            });
            next_gradient.par_chunks_mut(PIECE).for_each(|piece| piece.fill(0.0));
            let value =
                (self.smooth)(&next, &mut next_gradient)? + lasso.map_or(0.0, |lasso| lasso.value(&next));
            if value <= self.value + 1e-4 * sum(x.len(), |i| slope(i) * (next[i] - x[i])).min(0.0) {
                self.accept(&mut next, &mut next_gradient, value);
                break;
            }
            length *= 0.4;
        }
        self.buffers = [direction, next, next_gradient];
        Ok(())
    }

    /// The two-loop recursion, over the coordinates that are free to move. Each pass over `direction`
    /// also takes the product that the next one needs.
    fn direction(&self, slope: &(impl Fn(usize) -> f64 + Sync), direction: &mut [f64]) {
        let history = &self.history;
        update(direction, |i, _| -slope(i));
        let Some(last) = history.back() else {
            let scale = 1.0 / sum(direction.len(), |i| direction[i] * direction[i]).sqrt().max(1e-300);
            return update(direction, |_, old| old * scale);
        };
        let mut dot = add_and_dot(direction, 0.0, &last.step, 1.0, &last.step);
        let mut alphas = vec![0.0; history.len()];
        for (i, correction) in history.iter().enumerate().rev() {
            alphas[i] = dot / correction.product;
            let (scale, next) =
                if i == 0 { (last.scale, &correction.change) } else { (1.0, &history[i - 1].step) };
            dot = add_and_dot(direction, -alphas[i], &correction.change, scale, next);
        }
        for (i, correction) in history.iter().enumerate() {
            let next = history.get(i + 1).map_or(&correction.step, |next| &next.change);
            dot = add_and_dot(direction, alphas[i] - dot / correction.product, &correction.step, 1.0, next);
        }
    }

    /// Moves to `x`, and leaves the old point and gradient in the arguments.
    fn accept(&mut self, x: &mut Vec<f64>, gradient: &mut Vec<f64>, value: f64) {
        let Correction { mut step, mut change, .. } = self.dropped.take().unwrap_or_default();
        x.par_iter().zip(&self.x).map(|(new, old)| (new - old) as f32).collect_into_vec(&mut step);
        // A coordinate that is held at zero says nothing about the curvature among the others.
        let is_pinned = |i: usize| self.lasso.is_some() && step[i] == 0.0;
        let changed = |i: usize| if is_pinned(i) { 0.0 } else { (gradient[i] - self.gradient[i]) as f32 };
        (0..x.len()).into_par_iter().map(changed).collect_into_vec(&mut change);
        let product = sum(x.len(), |i| f64::from(step[i]) * f64::from(change[i]));
        if product > 0.0 && product.is_finite() {
            let scale = product / sum(x.len(), |i| f64::from(change[i]) * f64::from(change[i]));
            self.dropped = if self.history.len() == MEMORY { self.history.pop_front() } else { None };
            self.history.push_back(Correction { step, change, product, scale });
        }
        std::mem::swap(&mut self.x, x);
        std::mem::swap(&mut self.gradient, gradient);
        self.value = value;
    }
}

/// Sets `vector` to `(vector + times added) scale`, and returns its product with `other`.
fn add_and_dot(vector: &mut [f64], factor: f64, added: &[f32], scale: f64, other: &[f32]) -> f64 {
    let pieces = vector.par_chunks_mut(PIECE).zip(added.par_chunks(PIECE)).zip(other.par_chunks(PIECE));
    let parts = pieces.map(|((vector, added), other)| {
        dispatch(
            #[inline(always)]
            || {
                for (value, &added) in vector.iter_mut().zip(added) {
                    *value = (*value + factor * f64::from(added)) * scale;
                }
                let (fours, rest) = vector.as_chunks::<4>();
                let (others, other_rest) = other.as_chunks::<4>();
                let mut lanes = [0.0; 4];
                for (value, other) in fours.iter().zip(others) {
                    lanes = std::array::from_fn(|i| lanes[i] + value[i] * f64::from(other[i]));
                }
                for ((lane, value), &other) in lanes.iter_mut().zip(rest).zip(other_rest) {
                    *lane += value * f64::from(other);
                }
                lanes.iter().sum::<f64>()
            },
        )
    });
    parts.collect::<Vec<_>>().iter().sum()
}

fn update(vector: &mut [f64], value: impl Fn(usize, f64) -> f64 + Sync) {
    vector.par_chunks_mut(PIECE).enumerate().for_each(|(piece, part)| {
        for (i, item) in (piece * PIECE..).zip(part) {
            *item = value(i, *item);
        }
    });
}

fn sum(len: usize, term: impl Fn(usize) -> f64 + Sync) -> f64 {
    let part = |piece: usize| {
        let mut lanes = [0.0; 4];
        (piece * PIECE..len.min((piece + 1) * PIECE)).for_each(|i| lanes[i % 4] += term(i));
        lanes.iter().sum::<f64>()
    };
    (0..len.div_ceil(PIECE)).into_par_iter().map(part).collect::<Vec<_>>().iter().sum()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn finds_the_soft_threshold_of_a_quadratic() {
        let centre = [3.0, -2.0, 0.5];
        let cases =
            [(None, centre), (Some(false), [2.0, -1.5, 0.166_667]), (Some(true), [2.0, 0.0, 0.166_667])];
        for (non_negative, expected) in cases {
            let smooth = |x: &[f64], gradient: &mut [f64]| {
                let terms = (0..3).map(|i| {
                    gradient[i] = (i + 1) as f64 * (x[i] - centre[i]);
                    gradient[i] * (x[i] - centre[i]) / 2.0
                });
                Ok(terms.sum())
            };
            let lasso = non_negative.map(|non_negative| L1Penalty { rates: &[1.0], non_negative });
            let mut search = Lbfgs::new(vec![0.0; 3], lasso, smooth).unwrap();
            (0..40).try_for_each(|_| search.step()).unwrap();
            assert!(
                search.x.iter().zip(expected).all(|(actual, expected)| (actual - expected).abs() < 1e-5),
                "{:?}",
                search.x
            );
        }
    }
}
