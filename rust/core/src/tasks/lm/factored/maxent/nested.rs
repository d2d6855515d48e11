//! Features whose contexts are nested. Such a model is a back-off model, so one pass over the
//! features gives every `Z` and another every expectation (Wu and Khudanpur 2000).

use std::ops::Range;

use rayon::prelude::*;

use super::fit::{Features, ranges};
use crate::Result;
use crate::base::runtime::Job;
use crate::base::runtime::math::ln32;
use crate::tasks::lm::factored::classes::{Outcomes, Part, Step};
use crate::tasks::lm::factored::count::Counted;
use crate::tasks::lm::factored::factor::Factor;
use crate::tasks::lm::factored::find::Finder;
use crate::tasks::lm::factored::texts::Event;
use crate::tasks::lm::layers::{Layer, Layers, column, scatter};
use crate::tasks::lm::trie::Columns;
use crate::text::WordId;

/// The histories of a text.
#[derive(Default)]
struct Histories {
    /// How many have each context as their longest, and how many have it at all.
    ends: Columns<f32>,
    totals: Columns<f32>,
}

pub struct Nested {
    layers: Layers,
    steps: Vec<Step>,
    counts: Columns<u32>,
    /// Those of the training text and of the development text.
    histories: [Histories; 2],
}

impl Histories {
    fn new(ends: Columns<f32>, layers: &Layers, job: &Job) -> Result<Self> {
        let mut totals: Columns<f32> = ends.iter().map(|ends| job.copy(ends)).collect::<Result<_>>()?;
        for (depth, layer) in layers.layers.iter().enumerate().skip(1).rev() {
            let (below, own) = totals.split_at_mut(depth);
            scatter(&mut below[depth - 1], &layer.parents, |context, total| *total += own[0][context]);
        }
        Ok(Self { ends, totals })
    }
}

impl Nested {
    pub fn new(ids: &[WordId], outcomes: &Outcomes, steps: Vec<Step>, job: &Job) -> Result<Self> {
        let Counted { layers, counts, ends, .. } = Counted::new(ids, outcomes, Part::Word, &steps, job)?;
        let ends =
            ends.iter().map(|ends| column(ends.len(), job, |at| ends[at] as f32)).collect::<Result<_>>()?;
        Ok(Self {
            histories: [Histories::new(ends, &layers, job)?, Histories::default()],
            layers,
            steps,
            counts,
        })
    }
}

impl Features for Nested {
    fn kinds(&self) -> Vec<Range<usize>> {
        ranges(self.layers.layers.iter().map(Layer::entries))
    }

    fn observed(&self) -> Vec<f32> {
        self.counts.iter().flat_map(|counts| counts.iter().map(|&count| count as f32)).collect()
    }

    fn set_dev(&mut self, dev: &[Event], job: &Job) -> Result<Vec<f32>> {
        let (finder, kinds) = (Finder::new(&self.layers, &self.steps), self.kinds());
        let mut observed = vec![0.0; kinds[kinds.len() - 1].end];
        let mut ends: Columns<f32> =
            self.layers.layers.iter().map(|layer| job.buffer(layer.contexts())).collect::<Result<_>>()?;
        for &Event { history, target: [group, outcome] } in dev {
            let note = |&(depth, context): &(usize, usize)| {
                finder
                    .entry(depth, context, outcome)
                    .into_iter()
                    .for_each(|entry| observed[kinds[depth].start + entry] += 1.0);
            };
            let (depth, context) = finder.contexts(history, group).inspect(note).last().unwrap_or_default();
            ends[depth][context] += 1.0;
        }
        self.histories[1] = Histories::new(ends, &self.layers, job)?;
        Ok(observed)
    }

    fn expect(&mut self, weights: &[f32], dev: bool, expected: &mut [f32], job: &Job) -> Result<f64> {
        let (kinds, Histories { ends, totals }, mut sum) =
            (self.kinds(), &self.histories[usize::from(dev)], 0.0);
        for (depth, kind) in kinds.iter().enumerate() {
            self.layers.set_weights(depth, &weights[kind.clone()], job)?;
            let piece = |(backoffs, totals): (&[f32], &[f32])| {
                backoffs
                    .iter()
                    .zip(totals)
                    .map(|(&backoff, &total)| f64::from(total) * f64::from(ln32(backoff)))
                    .sum::<f64>()
            };
            let pieces =
                self.layers.layers[depth].backoffs.par_chunks(1 << 14).zip(totals[depth].par_chunks(1 << 14));
            sum -= pieces.map(piece).collect::<Vec<_>>().iter().sum::<f64>();
        }
        self.layers.spread(&mut ends.iter().map(|ends| job.copy(ends)).collect::<Result<_>>()?, job)?;
        self.layers
            .layers
            .iter()
            .zip(kinds)
            .for_each(|(layer, kind)| expected[kind].copy_from_slice(&layer.masses));
        Ok(sum)
    }

    fn finish(self: Box<Self>, weights: &[f32], words: usize, job: &Job) -> Result<(Factor, usize)> {
        let kinds = self.kinds();
        let parameters =
            kinds[0].len() + weights[kinds[0].end..].iter().filter(|&&weight| weight != 0.0).count();
        let weights = kinds.into_iter().map(|kind| job.copy(&weights[kind])).collect::<Result<_>>()?;
        Ok((Factor::nested(self.layers, weights, &self.steps, words, job)?, parameters))
    }
}
