//! Turns layers with weights into a [`Factor`], with the weights rounded to 8 bits.

use crate::base::runtime::parallel::prelude::*;

use super::cells::{MARGIN, NodeShapes};
use super::classes::ContextStep;
use super::context_index::ContextIndex;
use super::factor::{ContextTree, Factor, ScaledStep};
use crate::base::error::option;
use crate::base::runtime::math::{exp32, ln, ln32};
use crate::base::runtime::{Buffer, Job, cpu, split_lengths};
use crate::tasks::lm::layers::{ByLayer, Layers, column, each_context, update};
use crate::tasks::lm::trie::Span;
use crate::{Error, Result};

/// Rounds `weights` to whole numbers of a unit, up to 127 of them, and returns the unit.
pub fn round(weights: &mut [f32], job: &Job) -> Result<f32> {
    let unit = weights.iter().fold(1e-6, |greatest: f32, weight| greatest.max(weight.abs())) / 127.0;
    update(weights, job, |_, weight| (weight / unit).round() * unit).map(|()| unit)
}

/// Sets each of `powers` to `e` to the power of its weight, within bounds that keep products finite.
pub fn exponentiate(weights: &[f32], powers: &mut [f32]) {
    powers.par_chunks_mut(1 << 14).zip(weights.par_chunks(1 << 14)).for_each(|(powers, weights)| {
        cpu::dispatch(
            #[inline(always)]
            || powers.iter_mut().zip(weights).for_each(|(power, &weight)| *power = exp32(weight.min(40.0))),
        );
    });
}

impl Layers {
    /// The log-linear weights that give this back-off model's probabilities.
    pub(super) fn weights(&self, job: &Job) -> Result<ByLayer<f32>> {
        let log = |value: f32| ln32(value.max(1e-30));
        let of_layer = |depth: usize| {
            let layer = &self.layers[depth];
            let lower = depth.checked_sub(1).map(|below| &self.layers[below]);
            let backed_off = |entry: usize| {
                lower.map_or(1.0, |lower| {
                    layer.backoffs[layer.context_of[entry] as usize]
                        * lower.probs[layer.links[entry] as usize]
                })
            };
            column(layer.entries(), job, |entry| log(layer.probs[entry]) - log(backed_off(entry)))
        };
        (0..self.layers.len()).map(of_layer).collect()
    }

    /// Undoes [`Self::weights`]: sets the probabilities and back-offs of one layer from its `weights`. A context's
    /// `Z` is its parent's over its back-off, so only the outcomes that it lists are visited.
    pub(super) fn set_weights(&mut self, depth: usize, weights: &[f32], job: &Job) -> Result<()> {
        let (below, from_depth) = self.layers.split_at_mut(depth);
        let layer = &mut from_depth[0];
        if (layer.probs.len(), layer.backoffs.len()) != (layer.entries(), layer.contexts()) {
            layer.probs = job.buffer(layer.entries())?;
            layer.backoffs = job.buffer(layer.contexts())?;
        }
        exponentiate(weights, &mut layer.probs);
        each_context(&layer.starts, &mut layer.backoffs, &mut layer.probs, job, |_, range, backoff, probs| {
            let mut listed = 0.0;
            let mut unlisted = if depth == 0 { 0.0 } else { 1.0 };
            for (prob, entry) in probs.iter_mut().zip(range) {
                let lower = below.last().map_or(1.0, |lower| lower.probs[layer.links[entry] as usize]);
                *prob *= lower;
                listed += f64::from(*prob);
                unlisted -= f64::from(lower);
            }
            *backoff = (1.0 / (listed + f64::max(unlisted, 0.0)).max(1e-30)) as f32;
            probs.iter_mut().for_each(|prob| *prob *= *backoff);
        })
    }
}

impl Factor {
    /// A factor with one context tree. `symbols` is the size of the vocabulary.
    pub fn nested(
        mut layers: Layers,
        mut weights: ByLayer<f32>,
        steps: &[ContextStep],
        symbols: usize,
        job: &Job,
    ) -> Result<Self> {
        let mut units = Vec::new();
        let mut log_zs: ByLayer<f32> = Vec::new();
        let mut errors: Buffer<f32> = job.buffer(weights[0].len())?;
        for (depth, weights) in weights.iter_mut().enumerate() {
            if depth > 0 {
                // An entry makes up for the rounding error of its suffix in the layer below.
                let links = &layers.layers[depth].links;
                let inherited = |entry: usize| errors[links[entry] as usize];
                let unrounded = column(weights.len(), job, |entry| weights[entry] + inherited(entry))?;
                update(weights, job, |entry, weight| if weight == 0.0 { 0.0 } else { unrounded[entry] })?;
                units.push(round(weights, job)?);
                errors = column(weights.len(), job, |entry| unrounded[entry] - weights[entry])?;
            }
            layers.set_weights(depth, weights, job)?;
            let layer = &layers.layers[depth];
            let inherited =
                |context: usize| log_zs.last().map_or(0.0, |lower| lower[layer.parents[context] as usize]);
            log_zs.push(column(layer.contexts(), job, |context| {
                inherited(context) - ln(f64::from(layer.backoffs[context])) as f32
            })?);
        }
        let steps = steps.iter().cloned().zip(units).map(|(step, unit)| ScaledStep { step, unit }).collect();
        let tree = ContextTree::new(&layers, &weights, steps, symbols, job, |depth, context| {
            log_zs[depth][context]
        })?;
        Ok(Self {
            groups: layers.layers[0].starts.to_vec(),
            base: weights.swap_remove(0).into(),
            trees: vec![tree],
        })
    }
}

impl ContextTree {
    /// Stores the contexts of `layers` with their rounded `weights`, except zeros and those of the first layer.
    pub fn new(
        layers: &Layers,
        weights: &[Buffer<f32>],
        steps: Vec<ScaledStep>,
        symbols: usize,
        job: &Job,
        log_z: impl Fn(usize, usize) -> f32 + Sync,
    ) -> Result<Self> {
        let lookup = ContextIndex::new(layers, &[]);
        let mut widths = ByLayer::<u32>::new();
        let mut offsets = ByLayer::<u32>::new();
        let mut total = MARGIN;
        for layer in &layers.layers {
            let width = |context: usize| {
                widths
                    .last()
                    .map_or(layer.range(context).len() as u32, |lower| lower[layer.parents[context] as usize])
            };
            widths.push(column(layer.contexts(), job, width)?);
        }
        let stored = |depth: usize, context: usize| {
            let layer = &layers.layers[depth];
            let unit = depth.checked_sub(1).map(|step| steps[step].unit);
            let entries = if unit.is_some() { layer.range(context) } else { 0..0 };
            let coded = entries.map(move |entry| {
                (layer.outcomes[entry], (weights[depth][entry] / unit.unwrap_or(1.0)).round() as i8)
            });
            coded.filter(|&(_, code)| code != 0)
        };
        let node = |depth: usize, context: usize| {
            let partition = steps.get(depth).and_then(|scaled| scaled.step.partition.as_ref());
            let extensions =
                lookup.children(depth, context).map(|child| layers.layers[depth + 1].symbols[child]);
            let weighted = stored(depth, context).map(|(outcome, _)| outcome);
            NodeShapes::new(
                &extensions,
                partition.map_or(symbols, |partition| partition.classes as usize),
                &weighted,
                widths[depth][context] as usize,
            )
        };
        let mut nodes = ByLayer::<NodeShapes>::new();
        for (depth, layer) in layers.layers.iter().enumerate() {
            nodes.push(column(layer.contexts(), job, |context| node(depth, context))?);
            // The nodes' sizes, which their running total then replaces.
            let mut starts = column(layer.contexts() + 1, job, |context| {
                nodes[depth].get(context).map_or(0, |node| node.size())
            })?;
            starts.iter_mut().for_each(|size| total += std::mem::replace(size, total as u32) as usize);
            offsets.push(starts);
        }
        if total >= u32::MAX as usize {
            return Err(Error::Input(format!(
                "the model passes its limit of 16 GiB a part; lower {} or set {}",
                option("order"),
                option("max_params")
            )));
        }
        let mut cells = job.buffer(total + MARGIN)?;
        for (depth, starts) in offsets.iter().enumerate() {
            let spans = Span::all(starts);
            let parts =
                split_lengths(&mut cells[starts[0] as usize..], spans.iter().map(|span| span.children.len()));
            spans.par_iter().zip(parts).try_for_each(|(span, mut cells)| {
                for context in span.parents.clone() {
                    let children = lookup
                        .children(depth, context)
                        .map(|child| (layers.layers[depth + 1].symbols[child], offsets[depth + 1][child]));
                    let cells = cells
                        .split_off_mut(..(starts[context + 1] - starts[context]) as usize)
                        .unwrap_or_default();
                    nodes[depth][context].write(
                        cells,
                        log_z(depth, context),
                        children,
                        stored(depth, context),
                    );
                }
                job.check()
            })?;
        }
        let roots = offsets[0][..layers.layers[0].contexts()].to_vec();
        Ok(Self { steps, roots: roots.into(), cells: cells.into() })
    }
}
