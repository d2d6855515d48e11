//! Tunes the weights of both passes on held-out documents, by coordinate descent.
//!
//! The loss is the negative log posterior of the right candidates, so tuning also calibrates the posteriors
//! that serve as confidence. A penalty on the squared distance from the default weights keeps a small text
//! from moving them far.

use crate::base::runtime::parallel::prelude::*;

use super::pass::{PassModel, Weights};
use super::search::{Lattice, Searcher};
use super::speaker_bigrams::SpeakerBigrams;
use super::{JointDecoder, JointModel, SpeakerModel};
use crate::Result;
use crate::base::runtime::Job;
use crate::base::runtime::math::ln;
use crate::tasks::edit::DecodingOptions;
use crate::tasks::edit::align::{Example, TargetKind};
use crate::tasks::edit::style::Style;

const ROUNDS: usize = 3;
/// The loss is probed at this distance on each side of a weight.
const PROBE_STEP: f32 = 0.1;
const MIN_WEIGHTS: Weights =
    Weights { ngram: 0.02, crf: 0.0, edit_bias: -2.0, rewrite_bias: -2.0, speaker: 0.0 };
const MAX_WEIGHTS: Weights =
    Weights { ngram: 2.0, crf: 2.0, edit_bias: 2.0, rewrite_bias: 2.0, speaker: 1.5 };
/// The coordinate of [`Weights::speaker`] in a [`Point`].
const SPEAKER_COORDINATE: usize = Weights::COUNT - 1;
/// The factor of the squared distance from the default weights in the loss, in nats.
const L2_PENALTY: f64 = 20.0;

/// Weights as a vector.
type Point = [f32; Weights::COUNT];

/// One pass's lattice for a held-out document.
struct TuningLattice<'a> {
    lattice: Lattice,
    /// The indices of the arcs that agree with the document.
    correct_arcs: Vec<usize>,
    speaker: Option<&'a SpeakerBigrams>,
}

impl JointModel {
    /// A copy of the model with its weights tuned on `examples`, each of which has its speaker's model.
    pub fn tune(&self, examples: &[(Example, &SpeakerModel)], style: &Style, job: &Job) -> Result<Self> {
        job.begin("tuning", 2 * ROUNDS * Weights::COUNT);
        let new_decoder = || JointDecoder::new(self, style, DecodingOptions::default());
        let lattices = examples.par_iter().map_init(new_decoder, |decoder, (example, speaker)| {
            job.check()?;
            Ok((decoder.wording_lattice(example, speaker), decoder.format_lattice(example, speaker)))
        });
        let (wording, format): (Vec<_>, Vec<_>) = lattices.collect::<Result<Vec<_>>>()?.into_iter().unzip();
        let mut tuned = self.clone();
        tuned.wording.pass.weights = coordinate_descent(&self.wording.pass, &wording, job)?;
        tuned.format.pass.weights = coordinate_descent(&self.format.pass, &format, job)?;
        Ok(tuned)
    }
}

impl JointDecoder<'_> {
    fn wording_lattice<'s>(&mut self, example: &Example, speaker: &'s SpeakerModel) -> TuningLattice<'s> {
        let Example { spoken, replacements, .. } = example;
        let wording = &self.model.wording;
        let mut lattice = Lattice::new();
        wording.build_lattice(spoken, self.repair_crf.as_mut(), &speaker.replacements, 1.0, &mut lattice);
        let is_correct = |&index: &usize| {
            let arc = &lattice[index];
            let position = arc.from as usize;
            wording.replacement(&spoken[position], &arc.label, &speaker.replacements)
                == replacements[position]
        };
        let correct_arcs = (0..lattice.len()).filter(is_correct).collect();
        TuningLattice { lattice, correct_arcs, speaker: speaker.bigrams.wording.as_ref() }
    }

    fn format_lattice<'s>(&mut self, example: &Example, speaker: &'s SpeakerModel) -> TuningLattice<'s> {
        let Example { spoken, words, targets, .. } = example;
        let format = &self.model.format;
        let mut lattice = Lattice::new();
        format.build_lattice(spoken, words, self.style, &mut self.label_crf, &mut self.numbers, &mut lattice);
        let is_correct = |&index: &usize| {
            let arc = &lattice[index];
            let position = arc.from as usize;
            let (word, target) = (&words[position], &targets[position]);
            let label = &format.labels.all[arc.label.index as usize];
            let writes_number = |len| {
                arc.to as usize == position + len
                    && format.text(word, &arc.label, self.style, &self.numbers) == target.text
            };
            label.gap == target.gap
                && Some(label.kind) == self.style.label_kind(word, target)
                && if let TargetKind::Number { len, .. } = target.kind { writes_number(len) } else { true }
        };
        let correct_arcs = (0..lattice.len()).filter(is_correct).collect();
        TuningLattice { lattice, correct_arcs, speaker: speaker.bigrams.format.as_ref() }
    }
}

/// The loss of `weights` on `lattices`. The penalty is on the distance from the weights that `pass` has.
fn loss(pass: &PassModel, lattices: &[TuningLattice], weights: Point, job: &Job) -> Result<f64> {
    let losses = lattices.par_iter().map_init(
        || Searcher::new(pass, weights.into()),
        |searcher, TuningLattice { lattice, correct_arcs, speaker }| {
            searcher.decode(lattice, *speaker, DecodingOptions::default(), job)?;
            Ok(correct_arcs.iter().map(|&arc| -ln(f64::from(searcher.posteriors[arc]) + 1e-3)).sum())
        },
    );
    let shifts = weights.iter().zip(Point::from(pass.weights)).map(|(weight, initial)| weight - initial);
    let squared_distance: f32 = shifts.map(|shift| shift * shift).sum();
    Ok(losses.collect::<Result<Vec<f64>>>()?.into_iter().sum::<f64>()
        + L2_PENALTY * f64::from(squared_distance))
}

/// Moves one weight at a time: it probes the loss on each side, then at the lowest point of the parabola
/// through the three losses, and keeps the best.
fn coordinate_descent(pass: &PassModel, lattices: &[TuningLattice], job: &Job) -> Result<Weights> {
    let loss = |weights: Point| loss(pass, lattices, weights, job);
    let (min_weights, max_weights) = (Point::from(MIN_WEIGHTS), Point::from(MAX_WEIGHTS));
    let has_speakers = lattices.iter().any(|lattice| lattice.speaker.is_some());
    let mut weights = Point::from(pass.weights);
    let mut best_loss = loss(weights)?;
    for coordinate in (0..ROUNDS).flat_map(|_| 0..Weights::COUNT) {
        job.advance(1)?;
        if coordinate == SPEAKER_COORDINATE && !has_speakers {
            continue;
        }
        let moved_by = move |step: f32| {
            let mut moved = weights;
            moved[coordinate] =
                (moved[coordinate] + step).clamp(min_weights[coordinate], max_weights[coordinate]);
            moved
        };
        let loss_below = loss(moved_by(-PROBE_STEP))?;
        let loss_above = loss(moved_by(PROBE_STEP))?;
        let curvature = (loss_below + loss_above - 2.0 * best_loss).max(1e-9);
        let step = ((loss_below - loss_above) / (2.0 * curvature)).clamp(-4.0, 4.0) as f32 * PROBE_STEP;
        for (step, new_loss) in
            [(-PROBE_STEP, loss_below), (PROBE_STEP, loss_above), (step, loss(moved_by(step))?)]
        {
            if new_loss < best_loss {
                weights = moved_by(step);
                best_loss = new_loss;
            }
        }
    }
    Ok(weights.into())
}
