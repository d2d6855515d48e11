//! From layers with weights to a [`Factor`].

use rayon::prelude::*;

use super::cells::{MARGIN, Node};
use super::classes::Step;
use super::factor::{Chain, Factor};
use super::find::Finder;
use crate::base::runtime::math::{exp32, ln, ln32};
use crate::base::runtime::{Buffer, Job, cpu, split_lengths};
use crate::tasks::lm::layers::{Layers, column, each_context, update};
use crate::tasks::lm::trie::{Columns, Span};
use crate::{Error, Result};

/// Rounds `weights` to whole numbers of a unit, up to 127 of them, and returns the unit.
pub fn round(weights: &mut [f32], job: &Job) -> Result<f32> {
    let unit = weights.iter().fold(1e-6, |most: f32, weight| most.max(weight.abs())) / 127.0;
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
    /// The weights that give a back-off model's probabilities.
    pub(super) fn weights(&self, job: &Job) -> Result<Columns<f32>> {
        let log = |value: f32| ln32(value.max(1e-30));
        let of_layer = |depth: usize| {
            let (layer, lower) = (&self.layers[depth], depth.checked_sub(1).map(|below| &self.layers[below]));
            let backed_off = |entry: usize| {
                lower.map_or(1.0, |lower| {
                    layer.backoffs[layer.owners[entry] as usize] * lower.probs[layer.links[entry] as usize]
                })
            };
            column(layer.entries(), job, |entry| log(layer.probs[entry]) - log(backed_off(entry)))
        };
        (0..self.layers.len()).map(of_layer).collect()
    }

    /// The reverse: sets the probabilities and back-offs of one layer from its `weights`. A context's
    /// `Z` is its parent's over its back-off, so only the outcomes that it lists are visited.
    pub(super) fn set_weights(&mut self, depth: usize, weights: &[f32], job: &Job) -> Result<()> {
        let (below, own) = self.layers.split_at_mut(depth);
        let layer = &mut own[0];
        if (layer.probs.len(), layer.backoffs.len()) != (layer.entries(), layer.contexts()) {
            (layer.probs, layer.backoffs) = (job.buffer(layer.entries())?, job.buffer(layer.contexts())?);
        }
        exponentiate(weights, &mut layer.probs);
        each_context(&layer.starts, &mut layer.backoffs, &mut layer.probs, job, |_, range, backoff, probs| {
            let (mut listed, mut rest) = (0.0, if depth == 0 { 0.0 } else { 1.0 });
            for (prob, entry) in probs.iter_mut().zip(range) {
                let lower = below.last().map_or(1.0, |lower| lower.probs[layer.links[entry] as usize]);
                *prob *= lower;
                (listed, rest) = (listed + f64::from(*prob), rest - f64::from(lower));
            }
            *backoff = (1.0 / (listed + f64::max(rest, 0.0)).max(1e-30)) as f32;
            probs.iter_mut().for_each(|prob| *prob *= *backoff);
        })
    }
}

impl Factor {
    /// A factor of one chain, whose steps can say `symbols` things if they look at words.
    pub fn nested(
        mut layers: Layers,
        mut weights: Columns<f32>,
        steps: &[Step],
        symbols: usize,
        job: &Job,
    ) -> Result<Self> {
        let (mut units, mut log_zs, mut errors): (_, Columns<f32>, Buffer<f32>) =
            (Vec::new(), Vec::new(), job.buffer(weights[0].len())?);
        for (depth, weights) in weights.iter_mut().enumerate() {
            if depth > 0 {
                // An entry makes up for what rounding did to the one below.
                let links = &layers.layers[depth].links;
                let inherited = |entry: usize| errors[links[entry] as usize];
                let wanted = column(weights.len(), job, |entry| weights[entry] + inherited(entry))?;
                update(weights, job, |entry, weight| if weight == 0.0 { 0.0 } else { wanted[entry] })?;
                units.push(round(weights, job)?);
                errors = column(weights.len(), job, |entry| wanted[entry] - weights[entry])?;
            }
            layers.set_weights(depth, weights, job)?;
            let layer = &layers.layers[depth];
            let inherited =
                |context: usize| log_zs.last().map_or(0.0, |lower| lower[layer.parents[context] as usize]);
            log_zs.push(column(layer.contexts(), job, |context| {
                inherited(context) - ln(f64::from(layer.backoffs[context])) as f32
            })?);
        }
        let steps = steps.iter().cloned().zip(units).collect();
        let chain =
            Chain::new(&layers, &weights, steps, symbols, job, |depth, context| log_zs[depth][context])?;
        Ok(Self {
            groups: layers.layers[0].starts.to_vec(),
            base: weights.swap_remove(0).into(),
            chains: vec![chain],
        })
    }
}

impl Chain {
    /// Stores the contexts of `layers` with their rounded `weights`, less those of zero and the first layer's.
    pub fn new(
        layers: &Layers,
        weights: &[Buffer<f32>],
        steps: Vec<(Step, f32)>,
        symbols: usize,
        job: &Job,
        log_z: impl Fn(usize, usize) -> f32 + Sync,
    ) -> Result<Self> {
        let finder = Finder::new(layers, &[]);
        let (mut widths, mut offsets, mut total) = (Columns::<u32>::new(), Columns::<u32>::new(), MARGIN);
        for layer in &layers.layers {
            let width = |context: usize| {
                widths
                    .last()
                    .map_or(layer.range(context).len() as u32, |lower| lower[layer.parents[context] as usize])
            };
            widths.push(column(layer.contexts(), job, width)?);
        }
        let stored = |depth: usize, context: usize| {
            let (layer, unit) = (&layers.layers[depth], depth.checked_sub(1).map(|step| steps[step].1));
            let entries = if unit.is_some() { layer.range(context) } else { 0..0 };
            let coded = entries.map(move |entry| {
                (layer.outcomes[entry], (weights[depth][entry] / unit.unwrap_or(1.0)).round() as i8)
            });
            coded.filter(|&(_, code)| code != 0)
        };
        let node = |depth: usize, context: usize| {
            let partition = steps.get(depth).and_then(|(step, _)| step.partition.as_ref());
            let extensions =
                finder.children(depth, context).map(|child| layers.layers[depth + 1].names[child]);
            let weighted = stored(depth, context).map(|(outcome, _)| outcome);
            Node::new(
                &extensions,
                partition.map_or(symbols, |own| own.classes as usize),
                &weighted,
                widths[depth][context] as usize,
            )
        };
        let mut nodes = Columns::<Node>::new();
        for (depth, layer) in layers.layers.iter().enumerate() {
            nodes.push(column(layer.contexts(), job, |context| node(depth, context))?);
            let mut own = column(layer.contexts() + 1, job, |context| {
                nodes[depth].get(context).map_or(0, |node| node.size())
            })?;
            own.iter_mut().for_each(|size| total += std::mem::replace(size, total as u32) as usize);
            offsets.push(own);
        }
        if total >= u32::MAX as usize {
            return Err(Error::Input(
                "the model passes its limit of 16 GiB a part; lower --order or set --max-params".into(),
            ));
        }
        let mut cells = job.buffer(total + MARGIN)?;
        for (depth, own) in offsets.iter().enumerate() {
            let spans = Span::all(own);
            let parts =
                split_lengths(&mut cells[own[0] as usize..], spans.iter().map(|span| span.children.len()));
            spans.par_iter().zip(parts).try_for_each(|(span, mut cells)| {
                for context in span.parents.clone() {
                    let children = finder
                        .children(depth, context)
                        .map(|child| (layers.layers[depth + 1].names[child], offsets[depth + 1][child]));
                    let cells =
                        cells.split_off_mut(..(own[context + 1] - own[context]) as usize).unwrap_or_default();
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
