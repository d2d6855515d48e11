//! Fits the weights of both passes to held-out documents, so that the posteriors of the right choices are high.
//! That makes the posteriors fit to serve as confidence too.

use rayon::prelude::*;

use super::pass::Pass;
use super::search::{Lattice, Searcher, Weights};
use super::{Joint, Voice, Worker};
use crate::Result;
use crate::base::runtime::Job;
use crate::base::runtime::math::ln;
use crate::tasks::edit::Request;
use crate::tasks::edit::align::{Example, Shape};
use crate::tasks::edit::labels::Style;

const ROUNDS: usize = 3;
/// The first step for each weight, and its bounds.
const STEP: f32 = 0.1;
const BOUNDS: [(f32, f32); 5] = [(0.02, 2.0), (0.0, 2.0), (-2.0, 2.0), (-2.0, 2.0), (0.0, 1.5)];
/// What the squared distance from the first weights costs, in nats, so that little text moves them little.
const ANCHOR: f64 = 20.0;

/// A lattice, the places of its right choices, and its speaker.
struct Case<'a> {
    lattice: Lattice,
    right: Vec<usize>,
    voice: &'a Voice,
}

impl Joint {
    /// The weights for `examples`, each with its speaker's model.
    pub fn tune(&self, examples: &[(Example, &Voice)], style: &Style, job: &Job) -> Result<Self> {
        job.begin("tuning", 2 * ROUNDS * BOUNDS.len());
        let worker = || Worker::new(self, style, Request::default());
        let cases = examples.par_iter().map_init(worker, |worker, (example, voice)| {
            job.check().map(|()| <(Case, Case)>::from(worker.cases(example, voice)))
        });
        let (first, second): (Vec<Case>, Vec<Case>) = cases.collect::<Result<_>>()?;
        let mut tuned = self.clone();
        tuned.wording.pass.weights = descend(&self.wording.pass, &first, 0, job)?;
        tuned.format.pass.weights = descend(&self.format.pass, &second, 1, job)?;
        Ok(tuned)
    }
}

impl Worker<'_> {
    fn cases<'v>(&mut self, example: &Example, voice: &'v Voice) -> [Case<'v>; 2] {
        let (Joint { wording, format }, Example { spoken, replacements, words, looks }) =
            (self.model, example);
        let (mut first, mut second) = (Lattice::new(), Lattice::new());
        wording.lattice(spoken, self.repairs.as_mut(), &voice.exceptions, 1.0, &mut first);
        format.lattice(spoken, words, self.style, &mut self.labels, &mut self.numbers, &mut second);
        let reworded = (0..first.len()).filter(|&place| {
            let at = first[place].from as usize;
            wording.replacement(&spoken[at], &first[place].label, &voice.exceptions) == replacements[at]
        });
        let formatted = (0..second.len()).filter(|&place| {
            let (arc, at) = (&second[place], second[place].from as usize);
            let (label, look) = (&format.table.labels[arc.label.what[0] as usize], &looks[at]);
            let is_number = |len| {
                arc.to as usize == at + len
                    && format.text(&words[at], &arc.label, self.style, &self.numbers) == look.text
            };
            label.gap == look.gap
                && Some(label.next) == self.style.next(&words[at], look)
                && if let Shape::Number(_, len) = look.shape { is_number(len) } else { true }
        });
        [
            Case { right: reworded.collect(), lattice: first, voice },
            Case { right: formatted.collect(), lattice: second, voice },
        ]
    }
}

/// Moves one weight at a time to the lowest point of a parabola through three losses.
fn descend(pass: &Pass, cases: &[Case], number: usize, job: &Job) -> Result<Weights> {
    let loss = |weights: Weights| -> Result<f64> {
        let own = |searcher: &mut Searcher<'_>, case: &Case| -> f64 {
            case.right.iter().map(|&place| -ln(f64::from(searcher.posteriors[place]) + 1e-3)).sum()
        };
        let losses = cases.par_iter().map_init(
            || Searcher::new(pass, weights),
            |searcher, case| {
                searcher.decode(
                    &case.lattice,
                    case.voice.bigrams[number].as_ref(),
                    Request::default(),
                    job,
                )?;
                Ok(own(searcher, case))
            },
        );
        let distance: f32 =
            weights.iter().zip(pass.weights).map(|(own, first)| (own - first) * (own - first)).sum();
        Ok(losses.collect::<Result<Vec<f64>>>()?.into_iter().sum::<f64>() + ANCHOR * f64::from(distance))
    };
    let (mut weights, mut least) = (pass.weights, loss(pass.weights)?);
    let has_speakers = cases.iter().any(|case| case.voice.bigrams[number].is_some());
    for (at, &(low, high)) in (0..ROUNDS).flat_map(|_| BOUNDS.iter().enumerate()) {
        job.advance(1)?;
        if at == BOUNDS.len() - 1 && !has_speakers {
            continue;
        }
        let moved = |step: f32| {
            std::array::from_fn(
                |own| if own == at { (weights[at] + step).clamp(low, high) } else { weights[own] },
            )
        };
        let (below, above) = (loss(moved(-STEP))?, loss(moved(STEP))?);
        let step = ((below - above) / (2.0 * (below + above - 2.0 * least).max(1e-9))).clamp(-4.0, 4.0)
            as f32
            * STEP;
        for (tried, own) in [(moved(-STEP), below), (moved(STEP), above), (moved(step), loss(moved(step))?)] {
            if own < least {
                (weights, least) = (tried, own);
            }
        }
    }
    Ok(weights)
}
