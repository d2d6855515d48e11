//! A back-off model as layers of ever longer contexts: the form in which models are pruned and
//! fitted, whether their contexts are words or clusters.
//!
//! An entry is a context with an outcome. Each context extends one in the layer below, and each
//! entry has that of the same outcome there. The first layer lists every outcome. Probabilities
//! here are not logarithms.

mod prune;
mod refit;

use std::ops::Range;

use bytemuck::Pod;
use rayon::prelude::*;

pub use prune::Limit;

use super::trie::{Columns, Span};
use crate::Result;
use crate::base::runtime::cpu::prefetch;
use crate::base::runtime::{Buffer, Job, split_lengths};

/// Items in one piece of parallel work.
const PIECE: usize = 1 << 15;
/// What is left of a distribution is taken to be at least this.
const LEAST: f64 = 1e-9;

/// The contexts of one length, and their entries.
#[derive(Default)]
pub struct Layer {
    /// Where each context's entries start, and where the last's end.
    pub starts: Buffer<u32>,
    /// For each context, the one that it extends.
    pub parents: Buffer<u32>,
    /// For each context, the symbol that it adds; or see [`Layers::chained`].
    pub names: Buffer<u32>,
    pub backoffs: Buffer<f32>,
    /// How often each context is followed by an outcome that it does not list.
    pub escapes: Buffer<f32>,

    /// For each entry, its context.
    pub owners: Buffer<u32>,
    /// They ascend within a context.
    pub outcomes: Buffer<u32>,
    /// For each entry, its fellow in the layer below.
    pub links: Buffer<u32>,
    pub probs: Buffer<f32>,
    /// How often each entry occurs, also as part of a longer one.
    pub masses: Buffer<f32>,
}

pub struct Layers {
    pub layers: Vec<Layer>,
    /// Whether the contexts are n-grams, named by their entries in the layer below.
    pub chained: bool,
}

/// The column of `len` values that `value` gives.
pub fn column<T: Pod + Send>(len: usize, job: &Job, value: impl Fn(usize) -> T + Sync) -> Result<Buffer<T>> {
    let mut column = job.buffer(len)?;
    update(&mut column, job, |at, _| value(at)).map(|()| column)
}

/// Replaces each item by `value` of its place and itself.
pub fn update<T: Pod + Send>(items: &mut [T], job: &Job, value: impl Fn(usize, T) -> T + Sync) -> Result<()> {
    items.par_chunks_mut(PIECE).enumerate().try_for_each(|(piece, items)| {
        (piece * PIECE..).zip(items).for_each(|(at, item)| *item = value(at, *item));
        job.check()
    })
}

/// Calls `change` with each place of `places` and the item of `items` that it points at, in order.
#[inline(always)]
pub fn scatter<T>(items: &mut [T], places: &[u32], mut change: impl FnMut(usize, &mut T)) {
    for (first, group) in (0..).step_by(32).zip(places.chunks(32)) {
        places[first + group.len()..].iter().take(32).for_each(|&ahead| prefetch(items, ahead as usize));
        (first..).zip(group).for_each(|(at, &place)| change(at, &mut items[place as usize]));
    }
}

/// The items at `places`.
pub fn gather<T: Pod + Send + Sync>(items: &[T], places: &[u32], job: &Job) -> Result<Buffer<T>> {
    column(places.len(), job, |at| items[places[at] as usize])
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
    let (spans, wanted) = (Span::all(starts), usize::from(!of_entries.is_empty()));
    let of_contexts = split_lengths(of_contexts, spans.iter().map(|span| span.parents.len()));
    let of_entries = split_lengths(of_entries, spans.iter().map(|span| wanted * span.children.len()));
    spans.par_iter().zip(of_contexts).zip(of_entries).try_for_each(|((span, of_contexts), mut of_entries)| {
        for (context, item) in span.parents.clone().zip(of_contexts) {
            let range = starts[context] as usize..starts[context + 1] as usize;
            let items = of_entries.split_off_mut(..wanted * range.len()).unwrap_or_default();
            work(context, range, item, items);
        }
        job.check()
    })
}

/// For each context, one less the sum of `prob` over its entries.
pub fn remainders(starts: &[u32], job: &Job, prob: impl Fn(usize) -> f32 + Sync) -> Result<Buffer<f32>> {
    let mut left = job.buffer(starts.len() - 1)?;
    each_context(starts, &mut left, &mut [(); 0], job, |_, range, left, _| {
        *left = (1.0 - range.map(|entry| f64::from(prob(entry))).sum::<f64>()).max(LEAST) as f32;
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

    /// Works out the `owners`.
    pub fn with_owners(mut self, job: &Job) -> Result<Self> {
        let (spans, mut owners) = (Span::all(&self.starts), job.buffer(self.entries())?);
        let parts = split_lengths(&mut owners, spans.iter().map(|span| span.children.len()));
        spans.par_iter().zip(parts).for_each(|(span, part)| part.copy_from_slice(&span.owners(&self.starts)));
        self.owners = owners;
        Ok(self)
    }
}

impl Layers {
    /// The probabilities and the back-offs that matter.
    pub fn parameters(&self) -> usize {
        let live = |layer: &Layer| layer.starts.par_windows(2).filter(|pair| pair[0] < pair[1]).count();
        self.layers.iter().map(Layer::entries).chain(self.layers[1..].iter().map(live)).sum()
    }

    /// Sets the back-offs that make each context's distribution sum to 1.
    pub fn normalize(&mut self, job: &Job) -> Result<()> {
        for depth in 1..self.layers.len() {
            let (lower, layer) = (&self.layers[depth - 1], &self.layers[depth]);
            let unseen = remainders(&layer.starts, job, |entry| lower.probs[layer.links[entry] as usize])?;
            let mut backoffs = remainders(&layer.starts, job, |entry| layer.probs[entry])?;
            update(&mut backoffs, job, |context, left| left / unseen[context])?;
            self.layers[depth].backoffs = backoffs;
        }
        Ok(())
    }

    /// Sets the masses of the first layers, given how often each of their contexts is the longest
    /// that a history has. Each of those `flows` gains what backs off into it.
    pub fn spread(&mut self, flows: &mut Columns<f32>, job: &Job) -> Result<()> {
        for layer in
            self.layers[..flows.len()].iter_mut().filter(|layer| layer.masses.len() != layer.entries())
        {
            layer.masses = job.buffer(layer.entries())?;
        }
        // For each entry, the masses of the longer ones, and the flow that backs off from their contexts.
        let mut listed: Option<Buffer<[f32; 2]>> = None;
        for depth in (0..flows.len()).rev() {
            let (below, own) = self.layers.split_at_mut(depth);
            let (Layer { masses, owners, probs, links, parents, backoffs, .. }, (lower_flows, flow)) =
                (&mut own[0], flows.split_at_mut(depth));
            let (flow, above) = (&flow[0], listed.take().unwrap_or_default());
            update(masses, job, |entry, _| {
                let [mass, taken] = above.get(entry).unwrap_or(&[0.0; 2]);
                mass + (flow[owners[entry] as usize] - taken).max(0.0) * probs[entry]
            })?;
            let (Some(lower), Some(lower_flow)) = (below.last(), lower_flows.last_mut()) else { break };
            let (sums, passed) = (listed.insert(job.buffer(lower.entries())?), |context: usize| {
                flow[context] * backoffs[context]
            });
            rayon::join(
                || {
                    scatter(sums, links, |entry, sum| {
                        *sum = [sum[0] + masses[entry], sum[1] + passed(owners[entry] as usize)];
                    });
                },
                || scatter(lower_flow, parents, |context, sum| *sum += passed(context)),
            );
        }
        Ok(())
    }

    /// [`Self::spread`] over all layers, and then sets the escapes: all that pruning needs.
    pub fn weigh(&mut self, mut flows: Columns<f32>, job: &Job) -> Result<()> {
        self.spread(&mut flows, job)?;
        for (layer, flow) in self.layers.iter_mut().zip(flows) {
            layer.escapes = remainders(&layer.starts, job, |entry| layer.probs[entry])?;
            update(&mut layer.escapes, job, |context, left| left * flow[context])?;
        }
        Ok(())
    }
}
