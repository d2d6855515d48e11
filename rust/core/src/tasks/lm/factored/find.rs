//! The way through the layers of one factor for a history.

use std::ops::Range;

use super::classes::Step;
use crate::tasks::lm::layers::{Layer, Layers};
use crate::text::WordId;

/// Looks histories up in the layers of a factor.
pub struct Finder<'a> {
    layers: &'a [Layer],
    steps: &'a [Step],
    /// For each layer but the last, where each context's extensions start.
    firsts: Vec<Vec<u32>>,
}

impl<'a> Finder<'a> {
    pub fn new(layers: &'a Layers, steps: &'a [Step]) -> Self {
        let firsts = |pair: &[Layer]| {
            let mut firsts = vec![0; pair[0].contexts() + 1];
            pair[1].parents.iter().for_each(|&parent| firsts[parent as usize + 1] += 1);
            (1..firsts.len()).for_each(|at| firsts[at] += firsts[at - 1]);
            firsts
        };
        Self { layers: &layers.layers, steps, firsts: layers.layers.windows(2).map(firsts).collect() }
    }

    /// The extensions of a context, in the next layer.
    pub fn children(&self, depth: usize, context: usize) -> Range<usize> {
        self.firsts.get(depth).map_or(0..0, |firsts| firsts[context] as usize..firsts[context + 1] as usize)
    }

    /// The contexts of `history` within `group`, one for each layer until there is none.
    pub fn contexts(&self, history: &[WordId], group: u32) -> impl Iterator<Item = (usize, usize)> {
        std::iter::successors(Some((0, group as usize)), move |&(depth, context)| {
            let (symbol, range) = (self.steps.get(depth)?.symbol(history)?, self.children(depth, context));
            Some((depth + 1, range.start + self.layers[depth + 1].names[range].binary_search(&symbol).ok()?))
        })
    }

    /// The entry of a context for an outcome.
    pub fn entry(&self, depth: usize, context: usize, outcome: u32) -> Option<usize> {
        let range = self.layers[depth].range(context);
        Some(range.start + self.layers[depth].outcomes[range].binary_search(&outcome).ok()?)
    }

    /// The probability of an outcome after `history`.
    pub fn prob(&self, history: &[WordId], [group, outcome]: [u32; 2]) -> f32 {
        self.contexts(history, group).fold(0.0, |lower, (depth, context)| {
            match self.entry(depth, context, outcome) {
                Some(entry) => self.layers[depth].probs[entry],
                None => lower * self.layers[depth].backoffs[context],
            }
        })
    }
}
