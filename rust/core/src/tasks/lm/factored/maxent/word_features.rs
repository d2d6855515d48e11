//! The word factor's features, whose contexts are nested. Such a model is a back-off model, so one pass over the
//! features gives every `Z` and another every expectation (Wu and Khudanpur 2000).

use std::ops::Range;

use crate::base::runtime::parallel::prelude::*;

use super::fit::{Features, ranges};
use crate::Result;
use crate::base::runtime::Job;
use crate::base::runtime::math::ln32;
use crate::tasks::lm::factored::TrainedFactor;
use crate::tasks::lm::factored::classes::{ContextStep, FactorKind, OutcomeId, Outcomes};
use crate::tasks::lm::factored::context_index::ContextIndex;
use crate::tasks::lm::factored::count::FactorCounts;
use crate::tasks::lm::factored::factor::Factor;
use crate::tasks::lm::factored::texts::DevToken;
use crate::tasks::lm::layers::{ByLayer, Layer, Layers, column, scatter};
use crate::text::WordId;

/// The histories of a text.
#[derive(Default)]
struct Histories {
    /// How many histories have each context as their longest.
    longest_counts: ByLayer<f32>,
    /// How many histories have each context at all.
    totals: ByLayer<f32>,
}

pub struct WordFeatures {
    layers: Layers,
    steps: Vec<ContextStep>,
    counts: ByLayer<u32>,
    train_histories: Histories,
    dev_histories: Histories,
}

impl Histories {
    fn new(longest_counts: ByLayer<f32>, layers: &Layers, job: &Job) -> Result<Self> {
        let mut totals: ByLayer<f32> =
            longest_counts.iter().map(|longest_counts| job.copy(longest_counts)).collect::<Result<_>>()?;
        for (depth, layer) in layers.layers.iter().enumerate().skip(1).rev() {
            let (below, from_depth) = totals.split_at_mut(depth);
            scatter(&mut below[depth - 1], &layer.parents, |context, total| *total += from_depth[0][context]);
        }
        Ok(Self { longest_counts, totals })
    }
}

impl WordFeatures {
    pub fn new(ids: &[WordId], outcomes: &Outcomes, steps: Vec<ContextStep>, job: &Job) -> Result<Self> {
        let FactorCounts { layers, counts, longest_counts, .. } =
            FactorCounts::new(ids, outcomes, FactorKind::Word, &steps, job)?;
        let longest_counts = longest_counts
            .iter()
            .map(|longest_counts| column(longest_counts.len(), job, |context| longest_counts[context] as f32))
            .collect::<Result<_>>()?;
        Ok(Self {
            train_histories: Histories::new(longest_counts, &layers, job)?,
            dev_histories: Histories::default(),
            layers,
            steps,
            counts,
        })
    }
}

impl Features for WordFeatures {
    fn templates(&self) -> Vec<Range<usize>> {
        ranges(self.layers.layers.iter().map(Layer::entries))
    }

    fn observed(&self) -> Vec<f32> {
        self.counts.iter().flat_map(|counts| counts.iter().map(|&count| count as f32)).collect()
    }

    fn set_dev(&mut self, dev: &[DevToken], job: &Job) -> Result<Vec<f32>> {
        let lookup = ContextIndex::new(&self.layers, &self.steps);
        let templates = self.templates();
        let mut observed = vec![0.0; templates[templates.len() - 1].end];
        let mut longest_counts: ByLayer<f32> =
            self.layers.layers.iter().map(|layer| job.buffer(layer.contexts())).collect::<Result<_>>()?;
        for &DevToken { history, target: OutcomeId { group, outcome } } in dev {
            let count_feature = |&(depth, context): &(usize, usize)| {
                lookup
                    .entry(depth, context, outcome)
                    .into_iter()
                    .for_each(|entry| observed[templates[depth].start + entry] += 1.0);
            };
            let (depth, context) =
                lookup.contexts(history, group).inspect(count_feature).last().unwrap_or_default();
            longest_counts[depth][context] += 1.0;
        }
        self.dev_histories = Histories::new(longest_counts, &self.layers, job)?;
        Ok(observed)
    }

    fn expectations(&mut self, weights: &[f32], dev: bool, expected: &mut [f32], job: &Job) -> Result<f64> {
        let templates = self.templates();
        let Histories { longest_counts, totals } =
            if dev { &self.dev_histories } else { &self.train_histories };
        let mut sum = 0.0;
        for (depth, template) in templates.iter().enumerate() {
            self.layers.set_weights(depth, &weights[template.clone()], job)?;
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
        self.layers.propagate(
            &mut longest_counts
                .iter()
                .map(|longest_counts| job.copy(longest_counts))
                .collect::<Result<_>>()?,
            job,
        )?;
        self.layers
            .layers
            .iter()
            .zip(templates)
            .for_each(|(layer, template)| expected[template].copy_from_slice(&layer.masses));
        Ok(sum)
    }

    fn finish(self: Box<Self>, weights: &[f32], words: usize, job: &Job) -> Result<TrainedFactor> {
        let templates = self.templates();
        let parameters =
            templates[0].len() + weights[templates[0].end..].iter().filter(|&&weight| weight != 0.0).count();
        let weights =
            templates.into_iter().map(|template| job.copy(&weights[template])).collect::<Result<_>>()?;
        Ok(TrainedFactor {
            factor: Factor::nested(self.layers, weights, &self.steps, words, job)?,
            parameters,
        })
    }
}
