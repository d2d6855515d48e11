//! Finds the contexts of a history in the layers of one factor, during training.

use std::ops::Range;

use super::classes::{ContextStep, OutcomeId};
use crate::tasks::lm::layers::{Layer, Layers};
use crate::text::WordId;

/// Looks histories up in the layers of a factor.
pub struct ContextIndex<'a> {
    layers: &'a [Layer],
    steps: &'a [ContextStep],
    /// For each layer but the last, where each context's extensions start.
    child_starts: Vec<Vec<u32>>,
}

impl<'a> ContextIndex<'a> {
    pub fn new(layers: &'a Layers, steps: &'a [ContextStep]) -> Self {
        let child_starts = |pair: &[Layer]| {
            let lower = &pair[0];
            let upper = &pair[1];
            let mut starts = vec![0; lower.contexts() + 1];
            upper.parents.iter().for_each(|&parent| starts[parent as usize + 1] += 1);
            (1..starts.len()).for_each(|context| starts[context] += starts[context - 1]);
            starts
        };
        Self {
            layers: &layers.layers,
            steps,
            child_starts: layers.layers.windows(2).map(child_starts).collect(),
        }
    }

    /// The extensions of a context, in the next layer.
    pub fn children(&self, depth: usize, context: usize) -> Range<usize> {
        self.child_starts
            .get(depth)
            .map_or(0..0, |starts| starts[context] as usize..starts[context + 1] as usize)
    }

    /// The depth and the index of each context of `history` within `group`, from the shortest to the longest.
    pub fn contexts(&self, history: &[WordId], group: u32) -> impl Iterator<Item = (usize, usize)> {
        std::iter::successors(Some((0, group as usize)), move |&(depth, context)| {
            let symbol = self.steps.get(depth)?.symbol(history)?;
            let range = self.children(depth, context);
            Some((
                depth + 1,
                range.start + self.layers[depth + 1].symbols[range].binary_search(&symbol).ok()?,
            ))
        })
    }

    /// The entry of a context for an outcome.
    pub fn entry(&self, depth: usize, context: usize, outcome: u32) -> Option<usize> {
        let range = self.layers[depth].range(context);
        Some(range.start + self.layers[depth].outcomes[range].binary_search(&outcome).ok()?)
    }

    /// The probability of an outcome after `history`.
    pub fn prob(&self, history: &[WordId], OutcomeId { group, outcome }: OutcomeId) -> f32 {
        self.contexts(history, group).fold(0.0, |lower, (depth, context)| {
            match self.entry(depth, context, outcome) {
                Some(entry) => self.layers[depth].probs[entry],
                None => lower * self.layers[depth].backoffs[context],
            }
        })
    }
}
