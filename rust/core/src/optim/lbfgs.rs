//! L-BFGS (Nocedal 1980), and OWL-QN (Andrew and Gao 2007) for an added L1 term.
//!
//! The vector arithmetic is parallel, in pieces of fixed size, so any thread count gives the same bits.

use std::collections::VecDeque;

use rayon::prelude::*;

use crate::Result;

const MEMORY: usize = 8;
const PIECE: usize = 1 << 14;

/// The term `sum_i rate(i) |x_i|`.
#[derive(Clone, Copy)]
pub struct Lasso<'a> {
    /// One rate for all coordinates, or one for each.
    pub rates: &'a [f64],
    /// Whether the coordinates must also stay at or above zero.
    pub non_negative: bool,
}

impl Lasso<'_> {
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
        let (right, left) = (gradient + self.rate(index), gradient - self.rate(index));
        if x > 0.0 || (x == 0.0 && right < 0.0) {
            right
        } else if x < 0.0 || (left > 0.0 && !self.non_negative) {
            left
        } else {
            0.0
        }
    }
}

/// One past step and the change of gradient that it caused.
struct Curvature {
    step: Vec<f32>,
    change: Vec<f32>,
    product: f64,
}

/// Minimises `smooth(x, gradient)` plus any [`Lasso`], one step for each call.
pub struct Lbfgs<'a, F> {
    smooth: F,
    lasso: Option<Lasso<'a>>,
    /// The best point so far.
    pub x: Vec<f64>,
    /// The objective there.
    pub value: f64,
    gradient: Vec<f64>,
    history: VecDeque<Curvature>,
}

impl<'a, F: FnMut(&[f64], &mut [f64]) -> Result<f64>> Lbfgs<'a, F> {
    /// Starts from `x`.
    pub fn new(x: Vec<f64>, lasso: Option<Lasso<'a>>, mut smooth: F) -> Result<Self> {
        let mut gradient = vec![0.0; x.len()];
        let value = smooth(&x, &mut gradient)? + lasso.map_or(0.0, |lasso| lasso.value(&x));
        Ok(Self { smooth, lasso, x, value, gradient, history: VecDeque::new() })
    }

    /// Lowers the objective, unless no step along the search direction can.
    pub fn step(&mut self) -> Result<()> {
        let (x, gradient, lasso) = (&self.x, &self.gradient, self.lasso);
        let slope = |at: usize| lasso.map_or(gradient[at], |lasso| lasso.slope(at, x[at], gradient[at]));
        let direction = self.direction(&slope);
        let (mut next, mut next_gradient, mut length) = (vec![0.0; x.len()], vec![0.0; x.len()], 1.0);
        for _ in 0..60 {
            update(&mut next, |at, _| {
                let moved = x[at] + length * direction[at];
                // Under an L1 term a coordinate stays on its side of zero.
                let side = if x[at] == 0.0 { -slope(at) } else { x[at] };
                if lasso.is_some() && moved * side <= 0.0 { 0.0 } else { moved }
            });
            let value =
                (self.smooth)(&next, &mut next_gradient)? + lasso.map_or(0.0, |lasso| lasso.value(&next));
            if value <= self.value + 1e-4 * sum(x.len(), |at| slope(at) * (next[at] - x[at])).min(0.0) {
                self.accept(next, next_gradient, value);
                break;
            }
            length *= 0.4;
        }
        Ok(())
    }

    /// The two-loop recursion, over the coordinates that are free to move.
    fn direction(&self, slope: &(impl Fn(usize) -> f64 + Sync)) -> Vec<f64> {
        let size = self.x.len();
        let mut direction = vec![0.0; size];
        update(&mut direction, |at, _| -slope(at));
        let mut shares = Vec::new();
        for Curvature { step, change, product } in self.history.iter().rev() {
            let share = sum(size, |at| f64::from(step[at]) * direction[at]) / product;
            update(&mut direction, |at, old| old - share * f64::from(change[at]));
            shares.push(share);
        }
        let scale = match self.history.back() {
            Some(last) => {
                last.product / sum(size, |at| f64::from(last.change[at]) * f64::from(last.change[at]))
            }
            None => 1.0 / sum(size, |at| direction[at] * direction[at]).sqrt().max(1e-300),
        };
        update(&mut direction, |_, old| old * scale);
        for (Curvature { step, change, product }, share) in self.history.iter().zip(shares.into_iter().rev())
        {
            let correction = share - sum(size, |at| f64::from(change[at]) * direction[at]) / product;
            update(&mut direction, |at, old| old + correction * f64::from(step[at]));
        }
        direction
    }

    fn accept(&mut self, x: Vec<f64>, gradient: Vec<f64>, value: f64) {
        let step: Vec<f32> = x.par_iter().zip(&self.x).map(|(new, old)| (new - old) as f32).collect();
        // A coordinate that is held at zero says nothing about the curvature among the others.
        let held = |at: usize| self.lasso.is_some() && step[at] == 0.0;
        let change = |at: usize| if held(at) { 0.0 } else { (gradient[at] - self.gradient[at]) as f32 };
        let change: Vec<f32> = (0..x.len()).into_par_iter().map(change).collect();
        let product = sum(x.len(), |at| f64::from(step[at]) * f64::from(change[at]));
        if product > 0.0 && product.is_finite() {
            self.history.drain(..(self.history.len() + 1).saturating_sub(MEMORY));
            self.history.push_back(Curvature { step, change, product });
        }
        (self.x, self.gradient, self.value) = (x, gradient, value);
    }
}

fn update(vector: &mut [f64], value: impl Fn(usize, f64) -> f64 + Sync) {
    vector.par_chunks_mut(PIECE).enumerate().for_each(|(piece, part)| {
        for (at, item) in (piece * PIECE..).zip(part) {
            *item = value(at, *item);
        }
    });
}

fn sum(len: usize, term: impl Fn(usize) -> f64 + Sync) -> f64 {
    let part = |piece: usize| {
        let mut lanes = [0.0; 4];
        (piece * PIECE..len.min((piece + 1) * PIECE)).for_each(|at| lanes[at % 4] += term(at));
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
                let terms = (0..3).map(|at| {
                    gradient[at] = (at + 1) as f64 * (x[at] - centre[at]);
                    gradient[at] * (x[at] - centre[at]) / 2.0
                });
                Ok(terms.sum())
            };
            let lasso = non_negative.map(|non_negative| Lasso { rates: &[1.0], non_negative });
            let mut search = Lbfgs::new(vec![0.0; 3], lasso, smooth).unwrap();
            (0..40).try_for_each(|_| search.step()).unwrap();
            assert!(
                search.x.iter().zip(expected).all(|(found, wanted)| (found - wanted).abs() < 1e-5),
                "{:?}",
                search.x
            );
        }
    }
}
