//! The search for the strength of a prior.

use std::collections::BTreeMap;

use crate::Result;
use crate::base::runtime::math::{exp, ln};

/// Neighbouring strengths differ by this factor.
const STRENGTH_RATIO: f64 = 4.0;
const MAX_STEPS: i32 = 6;

/// The strength so many `steps` above a `guess`.
pub fn strength_at(guess: f64, steps: f64) -> f64 {
    (guess * exp(steps * ln(STRENGTH_RATIO))).clamp(1e-12, 1e30)
}

/// How a strength does on held-out data.
#[derive(Clone, Copy)]
pub struct Trial {
    /// Above zero.
    pub loss: f64,
    /// What the model's confidence shows.
    pub diagnosis: Diagnosis,
}

/// What a model's confidence on held-out data shows of its prior.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Diagnosis {
    /// The prior is too weak.
    Overfits,
    /// It is about right.
    Sound,
    /// It is not too weak, and may be too strong.
    Underfits,
    /// Only the loss can tell.
    Unknown,
}

/// A walk downhill over the strengths.
pub struct Walk {
    /// The loss at each step from the guess that it tried.
    losses: BTreeMap<i32, f64>,
    /// The step that it tried last.
    last: i32,
}

impl Walk {
    /// Takes steps while each lowers the loss by the share `min_gain`: less is not worth a more extreme strength.
    /// It starts with the guess and the step below, since training is quickest towards weaker priors, and ends there
    /// if the two are as good. Priors that are far too weak are all as good as each other, so from a model that
    /// overfits it goes up, whatever the gain. The other diagnoses spare it steps.
    pub fn downhill(min_gain: f64, mut try_at: impl FnMut(i32) -> Result<Trial>) -> Result<Self> {
        let guess = try_at(0)?;
        let mut trials = BTreeMap::from([(0, guess)]);
        let mut steps = 0_i32;
        let mut direction = 1;
        let mut last = 0;
        if matches!(guess.diagnosis, Diagnosis::Underfits | Diagnosis::Unknown) {
            last = -1;
            trials.insert(last, try_at(last)?);
            if trials[&last].loss < guess.loss || guess.diagnosis == Diagnosis::Underfits {
                (steps, direction) = (-1, -1);
            }
        }
        while steps.abs() <= MAX_STEPS {
            let here = trials[&steps];
            let behind = trials.get(&(steps - direction));
            let gains = behind.is_some_and(|behind| here.loss < behind.loss * (1.0 - min_gain));
            if !(gains || (here.diagnosis == Diagnosis::Overfits && direction == 1)) {
                break;
            }
            steps += direction;
            trials.insert(steps, try_at(steps)?);
            last = steps;
        }
        Ok(Self { losses: trials.into_iter().map(|(steps, trial)| (steps, trial.loss)).collect(), last })
    }

    /// The steps to the least loss.
    fn lowest(&self) -> i32 {
        self.losses.iter().min_by(|a, b| a.1.total_cmp(b.1)).map_or(0, |(&steps, _)| steps)
    }

    /// The steps to a loss within the share `slack` of the least. That is the last one if it can be, where a model in
    /// training is; but a long walk that has gained nothing goes back to the guess.
    pub fn settled(&self, slack: f64) -> i32 {
        let lowest = self.lowest();
        let is_good = |steps: &i32| self.losses[steps] <= self.losses[&lowest] * (1.0 + slack);
        let preferred = if self.last.abs() > 1 { [0, self.last] } else { [self.last, 0] };
        preferred.into_iter().find(is_good).unwrap_or(lowest)
    }

    /// The steps to the vertex of a parabola through the least loss and its neighbours. If the walk ended at the
    /// least, that is half a step back.
    pub fn vertex(&self) -> f64 {
        let steps = self.lowest();
        let offset = match [steps - 1, steps, steps + 1].map(|steps| self.losses.get(&steps)) {
            [Some(below), Some(here), Some(above)] => {
                (below - above) / (2.0 * (below - 2.0 * here + above).max(1e-12))
            }
            [None, ..] => 0.5,
            _ => -0.5,
        };
        f64::from(steps) + offset
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn walk(loss: impl Fn(f64) -> f64, overfits_below: i32) -> Walk {
        let trial = |steps: i32| {
            Ok(Trial {
                loss: loss(steps.into()),
                diagnosis: if steps < overfits_below { Diagnosis::Overfits } else { Diagnosis::Unknown },
            })
        };
        Walk::downhill(0.02, trial).unwrap()
    }

    #[test]
    fn it_finds_the_vertex_of_a_parabola() {
        for vertex in [-3.3, -0.8, 0.2, 2.4] {
            let walk = walk(|steps| 1.0 + (steps - vertex) * (steps - vertex), i32::MIN);
            assert!((walk.vertex() - vertex).abs() < 1e-9);
            assert_eq!(walk.settled(0.01), vertex.round() as i32);
        }
    }

    #[test]
    fn it_crosses_a_plateau_only_while_the_model_overfits() {
        let loss = |steps: f64| if steps == 3.0 { 1.0 } else { 2.0 };
        assert_eq!(walk(loss, i32::MIN).losses.len(), 2);
        assert_eq!(walk(loss, 3).settled(0.01), 3);
    }
}
