//! Scaling scores so that their probabilities come true: temperature scaling for a softmax (Guo et al. 2017),
//! and Platt's (1999) for a yes-or-no output.
//!
//! Both minimise the held-out loss plus `scale - 1 - ln scale`, which counts as much as an instance of weight 1.
//! That keeps the scale above zero, finite where no instance is wrong, and near 1 where they tell little.

use crate::base::ragged::Ragged;
use crate::base::runtime::cpu::dispatch;
use crate::base::runtime::math::{exp, exp32, ln, log_add, sum32};

const MAX_NEWTON_STEPS: usize = 40;
/// Newton's method ends with a step that changes the scale by less than this share.
const PRECISION: f64 = 0.01;
/// One label's cases are few, so its own rescaling is held this many times as firmly as that of all labels.
const LABEL_FIRMNESS: f64 = 20.0;
/// The precision of the Gaussian prior on a shift, for a firmness of 1.
const SHIFT_PRECISION: f64 = 0.05;
/// The cases of all labels are pooled in so many bins on either side of zero, and so many to a nat.
const HALF_BINS: f32 = 1024.0;
const BINS_PER_NAT: f32 = 16.0;

/// A score becomes `scale * score + shift`.
#[derive(Clone, Copy)]
pub struct Rescaling {
    /// Above zero, so that the order of scores stays.
    pub scale: f64,
    /// What is then added.
    pub shift: f64,
}

impl Rescaling {
    /// The new score.
    pub fn apply(self, score: f32) -> f64 {
        self.scale * f64::from(score) + self.shift
    }

    /// This rescaling, and then `next`.
    #[must_use]
    pub fn then(self, next: Self) -> Self {
        Self { scale: next.scale * self.scale, shift: next.scale * self.shift + next.shift }
    }
}

/// `ln(1 + e^x)`: the loss of an answer against which the log odds are `x`.
fn softplus(x: f64) -> f64 {
    log_add(x, 0.0)
}

/// Held-out choices of one output among several.
#[derive(Default)]
pub struct SoftmaxCases {
    /// The scores of each case, less the greatest.
    scores: Ragged<f32>,
    true_scores: Vec<f32>,
    weights: Vec<f64>,
}

/// A loss, and its first two derivatives by the scale.
#[derive(Default)]
struct Curve {
    loss: f64,
    slope: f64,
    curvature: f64,
}

impl SoftmaxCases {
    /// Adds a case, in which the right output has `true_score` among the `scores`.
    pub fn push(&mut self, scores: &[f32], true_score: f32, weight: f64) {
        let best = scores.iter().copied().fold(f32::MIN, f32::max);
        self.scores.push(scores.iter().map(|score| score - best));
        self.true_scores.push(true_score - best);
        self.weights.push(weight);
    }

    /// The best factor for all scores, which is one over the temperature, and the loss under it. The search
    /// starts at `scale`.
    pub fn best_scale(&self, mut scale: f64) -> (f64, f64) {
        let mut loss = f64::MAX;
        for _ in 0..MAX_NEWTON_STEPS {
            let curve = dispatch(
                #[inline(always)]
                || self.curve(scale as f32),
            );
            let slope = curve.slope + 1.0 - 1.0 / scale;
            let step = (-slope / (curve.curvature + 1.0 / (scale * scale))).clamp(-scale / 2.0, scale);
            loss = curve.loss + curve.slope * step + curve.curvature * step * step / 2.0;
            scale += step;
            if step.abs() < PRECISION * scale {
                break;
            }
        }
        (scale, loss)
    }

    #[inline(always)]
    fn curve(&self, scale: f32) -> Curve {
        let mut curve = Curve::default();
        let mut terms = Vec::new();
        for ((scores, &true_score), weight) in self.scores.lists().zip(&self.true_scores).zip(&self.weights) {
            terms.resize(scores.len(), 0.0);
            terms.iter_mut().zip(scores).for_each(|(term, score)| *term = exp32((scale * score).max(-30.0)));
            let mut moments = [0.0; 3];
            for moment in &mut moments {
                *moment = f64::from(sum32(&terms));
                terms.iter_mut().zip(scores).for_each(|(term, score)| *term *= score.max(-30.0 / scale));
            }
            let [total, first, second] = moments;
            let mean = first / total;
            curve.loss += weight * (ln(total) - f64::from(scale * true_score));
            curve.slope += weight * (mean - f64::from(true_score));
            curve.curvature += weight * (second / total - mean * mean).max(0.0);
        }
        curve
    }
}

/// A held-out instance of one yes-or-no output.
#[derive(Clone, Copy)]
pub struct YesNoCase {
    /// The log odds that the model gives.
    pub score: f32,
    /// Whether the instance has the label.
    pub is_true: bool,
    /// How much it counts.
    pub weight: f64,
}

/// The one rescaling that suits the `cases` of all labels best, and their loss under it.
pub fn pooled_platt_scaling(cases: impl Iterator<Item = YesNoCase>) -> (Rescaling, f64) {
    let mut bins = vec![[0.0; 2]; 2 * HALF_BINS as usize + 1];
    for case in cases {
        let bin = (case.score * BINS_PER_NAT).clamp(-HALF_BINS, HALF_BINS) + HALF_BINS + 0.5;
        bins[bin as usize][usize::from(case.is_true)] += case.weight;
    }
    let cases_of = |(bin, weights): (usize, &[f64; 2])| {
        let score = (bin as f32 - HALF_BINS) / BINS_PER_NAT;
        [false, true].map(|is_true| YesNoCase { score, is_true, weight: weights[usize::from(is_true)] })
    };
    let pooled: Vec<YesNoCase> =
        bins.iter().enumerate().flat_map(cases_of).filter(|case| case.weight > 0.0).collect();
    likeliest_rescaling(&pooled, 1.0)
}

/// The further rescaling for one label, whose `cases` have had the pooled one.
pub fn platt_scaling(cases: &[YesNoCase]) -> Rescaling {
    likeliest_rescaling(cases, LABEL_FIRMNESS).0
}

/// The best rescaling and its objective, by Newton's method with steps that are halved until they gain. The
/// `firmness` multiplies the penalties.
fn likeliest_rescaling(cases: &[YesNoCase], firmness: f64) -> (Rescaling, f64) {
    let objective = |rescaling: Rescaling| {
        let loss = |case: &YesNoCase| {
            let odds = rescaling.apply(case.score);
            case.weight * softplus(if case.is_true { -odds } else { odds })
        };
        let Rescaling { scale, shift } = rescaling;
        cases.iter().map(loss).sum::<f64>()
            + firmness * (scale - 1.0 - ln(scale) + SHIFT_PRECISION * shift * shift / 2.0)
    };
    let mut best = Rescaling { scale: 1.0, shift: 0.0 };
    let mut least = objective(best);
    for _ in 0..MAX_NEWTON_STEPS {
        let mut scale_slope = firmness * (1.0 - 1.0 / best.scale);
        let mut shift_slope = firmness * SHIFT_PRECISION * best.shift;
        let mut scale_curvature = firmness / (best.scale * best.scale);
        let mut shift_curvature = firmness * SHIFT_PRECISION;
        let mut cross_curvature = 0.0;
        for case in cases {
            let score = f64::from(case.score);
            let probability = 1.0 / (1.0 + exp(-best.apply(case.score)));
            let excess = case.weight * (probability - f64::from(case.is_true));
            let variance = case.weight * probability * (1.0 - probability);
            scale_slope += excess * score;
            shift_slope += excess;
            scale_curvature += variance * score * score;
            cross_curvature += variance * score;
            shift_curvature += variance;
        }
        let determinant = scale_curvature * shift_curvature - cross_curvature * cross_curvature;
        let scale_step = (cross_curvature * shift_slope - shift_curvature * scale_slope) / determinant;
        let shift_step = (cross_curvature * scale_slope - scale_curvature * shift_slope) / determinant;
        let gaining = (0..12)
            .map(|halvings| 1.0 / f64::from(1 << halvings))
            .map(|length| Rescaling {
                scale: best.scale + length * scale_step,
                shift: best.shift + length * shift_step,
            })
            .filter(|next| next.scale > 0.0)
            .map(|next| (next, objective(next)))
            .find(|&(_, value)| value < least);
        let Some(next) = gaining else { break };
        (best, least) = next;
        if scale_step.abs() < PRECISION * best.scale && shift_step.abs() < PRECISION {
            break;
        }
    }
    (best, least)
}
