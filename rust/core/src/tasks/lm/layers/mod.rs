//! A back-off model as layers of ever longer contexts: the form in which models are pruned and
//! fitted, whether their contexts are words or clusters.
//!
//! An entry is a context with an outcome that it lists. Each context extends a context of the layer below,
//! which lists at least the same outcomes. The first layer lists every outcome. Probabilities
//! here are not logarithms.

mod convert;
mod prune;
mod refit;

use std::ops::Range;

use bytemuck::Pod;
use rayon::slice::ParallelSlice;

use crate::base::runtime::parallel;
use crate::base::runtime::parallel::prelude::*;

pub use prune::Limit;

use super::trie::Span;
use crate::Result;
use crate::base::runtime::cpu::prefetch;
use crate::base::runtime::{Buffer, Job, split_lengths};

/// An array for each layer.
pub type ByLayer<T> = Vec<Buffer<T>>;

/// Items in one piece of parallel work.
const PIECE: usize = 1 << 15;
/// The probability that a context leaves to unlisted outcomes is taken to be at least this.
const MIN_REMAINDER: f64 = 1e-9;

/// The contexts of one length, and their entries.
#[derive(Default)]
pub struct Layer {
    /// Where each context's entries start, and then where the last ones end.
    pub starts: Buffer<u32>,
    /// For each context, the context of the layer below that it extends.
    pub parents: Buffer<u32>,
    /// For each context, the word or class that it adds to its parent; but see [`Layers::contexts_are_ngrams`].
    pub symbols: Buffer<u32>,
    pub backoffs: Buffer<f32>,
    /// How often each context is followed by an outcome that it does not list.
    pub escapes: Buffer<f32>,

    /// For each entry, its context.
    pub context_of: Buffer<u32>,
    /// For each entry, its outcome. Outcomes ascend within a context.
    pub outcomes: Buffer<u32>,
    /// For each entry, the entry of the layer below with the same outcome: its suffix link.
    pub links: Buffer<u32>,
    pub probs: Buffer<f32>,
    /// Each entry's marginal: how often it occurs, also as part of a longer entry.
    pub masses: Buffer<f32>,
}

pub struct Layers {
    pub layers: Vec<Layer>,
    /// Whether the contexts are n-grams. A context's symbol is then its index as an entry of the layer below.
    pub contexts_are_ngrams: bool,
}

/// The column of `len` values that `value` gives.
pub fn column<T: Pod + Send>(len: usize, job: &Job, value: impl Fn(usize) -> T + Sync) -> Result<Buffer<T>> {
    let mut column = job.buffer(len)?;
    update(&mut column, job, |index, _| value(index)).map(|()| column)
}

/// Replaces each item by `value` of its index and itself.
pub fn update<T: Pod + Send>(items: &mut [T], job: &Job, value: impl Fn(usize, T) -> T + Sync) -> Result<()> {
    items.par_chunks_mut(PIECE).enumerate().try_for_each(|(piece, items)| {
        (piece * PIECE..).zip(items).for_each(|(index, item)| *item = value(index, *item));
        job.check()
    })
}

/// Calls `change` with each index of `indices` and the item of `items` that it points at, in order.
#[inline(always)]
pub fn scatter<T>(items: &mut [T], indices: &[u32], mut change: impl FnMut(usize, &mut T)) {
    for (first, group) in (0..).step_by(32).zip(indices.chunks(32)) {
        indices[first + group.len()..].iter().take(32).for_each(|&ahead| prefetch(items, ahead as usize));
        (first..).zip(group).for_each(|(index, &target)| change(index, &mut items[target as usize]));
    }
}

/// The items at `indices`.
pub fn gather<T: Pod + Send + Sync>(items: &[T], indices: &[u32], job: &Job) -> Result<Buffer<T>> {
    column(indices.len(), job, |index| items[indices[index] as usize])
}

/// Runs `work` on each context in parallel, with the range of its entries, its item of one column
/// and its items of another. The second column may be empty.
pub fn each_context<A: Send, B: Send>(
    starts: &[u32],
    of_contexts: &mut [A],
    of_entries: &mut [B],
    job: &Job,
    work: impl Fn(usize, Range<usize>, &mut A, &mut [B]) + Sync,
) -> Result<()> {
    let spans = Span::all(starts);
    let has_entries = usize::from(!of_entries.is_empty());
    let of_contexts = split_lengths(of_contexts, spans.iter().map(|span| span.parents.len()));
    let of_entries = split_lengths(of_entries, spans.iter().map(|span| has_entries * span.children.len()));
    spans.par_iter().zip(of_contexts).zip(of_entries).try_for_each(|((span, of_contexts), mut of_entries)| {
        for (context, item) in span.parents.clone().zip(of_contexts) {
            let range = starts[context] as usize..starts[context + 1] as usize;
            let items = of_entries.split_off_mut(..has_entries * range.len()).unwrap_or_default();
            work(context, range, item, items);
        }
        job.check()
    })
}

/// For each context, 1 minus the sum of `prob` over its entries.
pub fn remainders(starts: &[u32], job: &Job, prob: impl Fn(usize) -> f32 + Sync) -> Result<Buffer<f32>> {
    let mut left = job.buffer(starts.len() - 1)?;
    each_context(starts, &mut left, &mut [(); 0], job, |_, range, left, _| {
        *left = (1.0 - range.map(|entry| f64::from(prob(entry))).sum::<f64>()).max(MIN_REMAINDER) as f32;
    })?;
    Ok(left)
}

impl Layer {
    pub fn contexts(&self) -> usize {
        self.starts.len() - 1
    }

    pub fn entries(&self) -> usize {
        self.outcomes.len()
    }

    /// The entries of `context`.
    #[inline(always)]
    pub fn range(&self, context: usize) -> Range<usize> {
        self.starts[context] as usize..self.starts[context + 1] as usize
    }

    /// Fills in `context_of` from `starts`.
    pub fn with_entry_contexts(mut self, job: &Job) -> Result<Self> {
        let spans = Span::all(&self.starts);
        let mut context_of = job.buffer(self.entries())?;
        let parts = split_lengths(&mut context_of, spans.iter().map(|span| span.children.len()));
        spans
            .par_iter()
            .zip(parts)
            .for_each(|(span, part)| part.copy_from_slice(&span.parent_of_each_child(&self.starts)));
        self.context_of = context_of;
        Ok(self)
    }
}

/// What the layer above contributes to an entry.
#[derive(Clone, Copy, Pod, bytemuck::Zeroable)]
#[repr(C)]
struct FromLonger {
    /// The masses of the longer entries with the same outcome.
    mass: f32,
    /// The flow that backs off from those entries' contexts, and so cannot choose this outcome.
    excluded_flow: f32,
}

impl Layers {
    /// The number of probabilities, and of back-offs whose context has entries.
    pub fn parameters(&self) -> usize {
        let live = |layer: &Layer| layer.starts.par_windows(2).filter(|pair| pair[0] < pair[1]).count();
        self.layers.iter().map(Layer::entries).chain(self.layers[1..].iter().map(live)).sum()
    }

    /// Sets the back-offs that make each context's distribution sum to 1.
    pub fn normalize(&mut self, job: &Job) -> Result<()> {
        for depth in 1..self.layers.len() {
            let lower = &self.layers[depth - 1];
            let layer = &self.layers[depth];
            let unseen = remainders(&layer.starts, job, |entry| lower.probs[layer.links[entry] as usize])?;
            let mut backoffs = remainders(&layer.starts, job, |entry| layer.probs[entry])?;
            update(&mut backoffs, job, |context, left| left / unseen[context])?;
            self.layers[depth].backoffs = backoffs;
        }
        Ok(())
    }

    /// Sets the masses of the first layers. `flows` says how often each of their contexts is the longest
    /// that a history has, and gains the flow that backs off into each context.
    pub fn propagate(&mut self, flows: &mut ByLayer<f32>, job: &Job) -> Result<()> {
        for layer in
            self.layers[..flows.len()].iter_mut().filter(|layer| layer.masses.len() != layer.entries())
        {
            layer.masses = job.buffer(layer.entries())?;
        }
        let mut listed: Option<Buffer<FromLonger>> = None;
        for depth in (0..flows.len()).rev() {
            let (below, from_depth) = self.layers.split_at_mut(depth);
            let Layer { masses, context_of, probs, links, parents, backoffs, .. } = &mut from_depth[0];
            let (lower_flows, flow) = flows.split_at_mut(depth);
            let flow = &flow[0];
            let above = listed.take().unwrap_or_default();
            update(masses, job, |entry, _| {
                let FromLonger { mass, excluded_flow } =
                    above.get(entry).unwrap_or(&FromLonger { mass: 0.0, excluded_flow: 0.0 });
                mass + (flow[context_of[entry] as usize] - excluded_flow).max(0.0) * probs[entry]
            })?;
            let (Some(lower), Some(lower_flow)) = (below.last(), lower_flows.last_mut()) else { break };
            let sums = listed.insert(job.buffer(lower.entries())?);
            let backed_off = |context: usize| flow[context] * backoffs[context];
            parallel::join(
                || {
                    scatter(sums, links, |entry, sum| {
                        sum.mass += masses[entry];
                        sum.excluded_flow += backed_off(context_of[entry] as usize);
                    });
                },
                || scatter(lower_flow, parents, |context, sum| *sum += backed_off(context)),
            );
        }
        Ok(())
    }

    /// Sets the masses and the escapes of all layers, which pruning needs. See [`Self::propagate`] for `flows`.
    pub fn compute_marginals(&mut self, mut flows: ByLayer<f32>, job: &Job) -> Result<()> {
        self.propagate(&mut flows, job)?;
        for (layer, flow) in self.layers.iter_mut().zip(flows) {
            layer.escapes = remainders(&layer.starts, job, |entry| layer.probs[entry])?;
            update(&mut layer.escapes, job, |context, left| left * flow[context])?;
        }
        Ok(())
    }
}
