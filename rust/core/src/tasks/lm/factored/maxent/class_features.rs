//! The class factor's features: several context trees, over few outcomes.
//!
//! The features of one context form a row. Each distinct history multiplies one row of `e^weight` from each
//! template into a dense vector. Histories are sorted by their last word, and the rows that depend only on that
//! word are multiplied in once for all the histories that share it.

use std::ops::Range;

use crate::base::runtime::parallel::prelude::*;

use super::fit::{Features, ranges};
use crate::Result;
use crate::base::runtime::math::{ln, sum32};
use crate::base::runtime::{Buffer, Job, cpu};
use crate::learn::language_model::MAX_ORDER;
use crate::tasks::lm::factored::TrainedFactor;
use crate::tasks::lm::factored::classes::{ContextStep, FactorKind, Outcomes};
use crate::tasks::lm::factored::context_index::ContextIndex;
use crate::tasks::lm::factored::count::FactorCounts;
use crate::tasks::lm::factored::factor::{ContextTree, Factor, ScaledStep, log_sum};
use crate::tasks::lm::factored::pack::{exponentiate, round};
use crate::tasks::lm::factored::texts::DevToken;
use crate::tasks::lm::layers::{Layer, Layers, column, each_context};
use crate::text::{BEGIN, WordId};

/// The histories are cut into this many shards, each with its own sums, whatever the number of threads.
const SHARDS: usize = 8;

/// The features of one step of one context tree.
struct Template {
    tree: usize,
    depth: usize,
    features: Range<usize>,
    /// Whether the template depends on the last word alone.
    last_word_only: bool,
}

/// The features of one context, as a range of all features.
#[derive(Clone, Copy, Default, PartialEq)]
#[repr(C)]
struct Row {
    start: u32,
    end: u32,
}

/// The expected counts of consecutive features.
struct Sums {
    first_feature: usize,
    values: Vec<f32>,
}

/// Some distinct histories, which one thread sums over.
struct Shard {
    /// How often each history occurs.
    counts: Vec<f32>,
    /// For each history, its row of each template.
    rows: Vec<Row>,
    /// For each template, the expected counts of the features that those rows span.
    sums: Vec<Sums>,
}

/// What a pass over one shard gives besides its [`Sums`].
struct ShardTotals {
    /// The sum of `ln Z` over its tokens.
    log_z: f64,
    /// The expected count of each class.
    classes: Vec<f64>,
}

/// The contexts of one tree, and the steps that lead to them.
struct CountedTree {
    layers: Layers,
    steps: Vec<ContextStep>,
}

pub struct ClassFeatures {
    classes: usize,
    trees: Vec<CountedTree>,
    /// The templates after the first, which has the empty context.
    templates: Vec<Template>,
    /// The class of each feature.
    outcomes: Vec<u32>,
    observed: Vec<f32>,
    train_shards: Vec<Shard>,
    dev_shards: Vec<Shard>,
    /// `e^weight` for each feature.
    powers: Buffer<f32>,
}

impl ClassFeatures {
    /// The first tree must tell apart all histories that the others do.
    pub fn new(ids: &[WordId], outcomes: &Outcomes, trees: Vec<Vec<ContextStep>>, job: &Job) -> Result<Self> {
        let classes = outcomes.classes();
        let mut features = Self {
            classes,
            trees: Vec::new(),
            templates: Vec::new(),
            outcomes: (0..classes as u32).collect(),
            observed: Vec::new(),
            train_shards: Vec::new(),
            dev_shards: Vec::new(),
            powers: Buffer::default(),
        };
        let mut histories = Vec::new();
        for (tree, steps) in trees.into_iter().enumerate() {
            let FactorCounts { mut layers, counts, longest_counts, examples } =
                FactorCounts::new(ids, outcomes, FactorKind::Class, &steps, job)?;
            if tree == 0 {
                features.observed.extend(counts[0].iter().map(|&count| count as f32));
                for (longest_counts, examples) in longest_counts.iter().zip(&examples) {
                    let longest = examples.iter().zip(&**longest_counts).filter(|&(_, &count)| count > 0);
                    histories
                        .extend(longest.map(|(&position, &count)| (&ids[..position as usize], count as f32)));
                }
            }
            for (depth, step) in (1..).zip(&steps) {
                let layer = &mut layers.layers[depth];
                let start = features.observed.len();
                features.observed.extend_from_slice(&fill_rows(layer, &counts[depth], classes, job)?);
                features.outcomes.extend_from_slice(&layer.outcomes);
                features.templates.push(Template {
                    tree,
                    depth,
                    features: start..features.observed.len(),
                    last_word_only: step.back == 1,
                });
            }
            features.trees.push(CountedTree { layers, steps });
        }
        features.powers = job.buffer(features.observed.len())?;
        features.train_shards = features.shard_histories(&histories);
        Ok(features)
    }

    /// Finds the rows of `histories`, which come with their counts.
    fn shard_histories(&self, histories: &[(&[WordId], f32)]) -> Vec<Shard> {
        let lookups: Vec<ContextIndex> =
            self.trees.iter().map(|tree| ContextIndex::new(&tree.layers, &tree.steps)).collect();
        let shard = |histories: &[(&[WordId], f32)]| {
            let mut rows = vec![Row::default(); histories.len() * self.templates.len()];
            let mut spans = vec![Range { start: usize::MAX, end: 0 }; self.templates.len()];
            for (rows, (history, _)) in rows.chunks_mut(self.templates.len().max(1)).zip(histories) {
                for (first, template) in
                    self.templates.iter().enumerate().filter(|(_, template)| template.depth == 1)
                {
                    for (index, (depth, context)) in
                        (first..).zip(lookups[template.tree].contexts(history, 0).skip(1))
                    {
                        let range = self.trees[template.tree].layers.layers[depth].range(context);
                        let base = self.templates[index].features.start;
                        rows[index] =
                            Row { start: (base + range.start) as u32, end: (base + range.end) as u32 };
                        spans[index] = spans[index].start.min(base + range.start)
                            ..spans[index].end.max(base + range.end);
                    }
                }
            }
            let sums = spans
                .into_iter()
                .map(|span| Sums { first_feature: span.start.min(span.end), values: vec![0.0; span.len()] })
                .collect();
            Shard { counts: histories.iter().map(|&(_, count)| count).collect(), rows, sums }
        };
        histories.par_chunks(histories.len().div_ceil(SHARDS).max(1)).map(shard).collect()
    }
}

#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
struct ClassCount {
    class: u32,
    count: u32,
}

/// Gives a feature for every class to each context that many classes follow. Such a dense row is quick to
/// multiply, and it learns from the classes that never follow. Returns the new counts.
fn fill_rows(layer: &mut Layer, counts: &[u32], classes: usize, job: &Job) -> Result<Buffer<f32>> {
    let mut starts = job.buffer::<u32>(layer.contexts() + 1)?;
    for context in 0..layer.contexts() {
        let len = layer.range(context).len();
        starts[context + 1] = starts[context] + if 4 * len >= classes { classes } else { len } as u32;
    }
    let mut entries = job.buffer::<ClassCount>(starts[layer.contexts()] as usize)?;
    each_context(&starts, &mut vec![(); layer.contexts()], &mut entries, job, |context, _, (), entries| {
        let full = entries.len() == classes;
        (0..).zip(&mut *entries).for_each(|(class, entry)| *entry = ClassCount { class, count: 0 });
        for (index, old) in layer.range(context).enumerate() {
            entries[if full { layer.outcomes[old] as usize } else { index }] =
                ClassCount { class: layer.outcomes[old], count: counts[old] };
        }
    })?;
    layer.outcomes = column(entries.len(), job, |entry| entries[entry].class)?;
    layer.starts = starts;
    layer.links = Buffer::default();
    layer.context_of = Buffer::default();
    column(entries.len(), job, |entry| entries[entry].count as f32)
}

/// What a pass over the histories reads.
#[derive(Clone, Copy)]
struct Pass<'a> {
    classes: usize,
    templates: &'a [Template],
    outcomes: &'a [u32],
    powers: &'a [f32],
}

impl Pass<'_> {
    /// Multiplies `vector` by the rows of the templates that depend on the last word alone, or by the others.
    #[inline(always)]
    fn multiply(self, rows: &[Row], last_word_only: bool, vector: &mut [f32]) {
        for (&Row { start, end }, _) in
            rows.iter().zip(self.templates).filter(|(_, template)| template.last_word_only == last_word_only)
        {
            let range = start as usize..end as usize;
            if range.len() == self.classes {
                vector.iter_mut().zip(&self.powers[range]).for_each(|(product, power)| *product *= power);
            } else {
                for (&class, power) in self.outcomes[range.clone()].iter().zip(&self.powers[range]) {
                    vector[class as usize] *= power;
                }
            }
        }
    }

    /// Adds `scale` times `vector` to the sums of the rows that [`Self::multiply`] selects.
    #[inline(always)]
    fn accumulate(self, rows: &[Row], last_word_only: bool, vector: &[f32], scale: f32, sums: &mut [Sums]) {
        for ((&Row { start, end }, template), Sums { first_feature, values }) in
            rows.iter().zip(self.templates).zip(sums)
        {
            if template.last_word_only == last_word_only && start < end {
                let sums = &mut values[start as usize - *first_feature..end as usize - *first_feature];
                if sums.len() == self.classes {
                    sums.iter_mut().zip(vector).for_each(|(sum, product)| *sum += scale * product);
                } else {
                    sums.iter_mut()
                        .zip(&self.outcomes[start as usize..])
                        .for_each(|(sum, &class)| *sum += scale * vector[class as usize]);
                }
            }
        }
    }

    /// Fills in the sums of `shard`.
    #[inline(always)]
    fn run(self, shard: &mut Shard, job: &Job) -> Result<ShardTotals> {
        let width = self.templates.len();
        let classes = self.classes;
        let mut log_z = 0.0;
        let mut class_sums = vec![0.0; classes];
        let mut history = 0;
        let [mut base, mut vector, mut group_sums] = [(); 3].map(|()| vec![0.0_f32; classes]);
        shard.sums.iter_mut().for_each(|sums| sums.values.fill(0.0));
        let rows =
            |history: usize| shard.rows.get(history * width..(history + 1) * width).unwrap_or_default();
        while history < shard.counts.len() {
            let first = rows(history);
            base.copy_from_slice(&self.powers[..classes]);
            self.multiply(first, true, &mut base);
            group_sums.fill(0.0);
            let same_last_word = |other: &[Row]| {
                other
                    .iter()
                    .zip(first)
                    .zip(self.templates)
                    .all(|((a, b), template)| !template.last_word_only || a == b)
            };
            while let Some(&count) = shard.counts.get(history).filter(|_| same_last_word(rows(history))) {
                for ((&Row { start, .. }, template), sums) in
                    rows(history + 3).iter().zip(self.templates).zip(&shard.sums)
                {
                    if !template.last_word_only {
                        cpu::prefetch(self.powers, start as usize);
                        cpu::prefetch(self.outcomes, start as usize);
                        cpu::prefetch(&sums.values, (start as usize).wrapping_sub(sums.first_feature));
                    }
                }
                vector.copy_from_slice(&base);
                self.multiply(rows(history), false, &mut vector);
                let z = sum32(&vector).clamp(1e-30, 1e30);
                log_z += f64::from(count) * ln(f64::from(z));
                group_sums.iter_mut().zip(&vector).for_each(|(sum, product)| *sum += count / z * product);
                self.accumulate(rows(history), false, &vector, count / z, &mut shard.sums);
                history += 1;
            }
            self.accumulate(first, true, &group_sums, 1.0, &mut shard.sums);
            class_sums.iter_mut().zip(&group_sums).for_each(|(sum, &group_sum)| *sum += f64::from(group_sum));
            job.check()?;
        }
        Ok(ShardTotals { log_z, classes: class_sums })
    }
}

impl Features for ClassFeatures {
    fn templates(&self) -> Vec<Range<usize>> {
        ranges(
            [self.classes].into_iter().chain(self.templates.iter().map(|template| template.features.len())),
        )
    }

    fn observed(&self) -> Vec<f32> {
        self.observed.clone()
    }

    fn set_dev(&mut self, dev: &[DevToken], _: &Job) -> Result<Vec<f32>> {
        let histories: Vec<_> = dev.iter().map(|token| (token.history, 1.0)).collect();
        let mut observed = vec![0.0; self.observed.len()];
        let width = self.templates.len().max(1);
        self.dev_shards = self.shard_histories(&histories);
        dev.iter().for_each(|token| observed[token.target.outcome as usize] += 1.0);
        for (rows, token) in self.dev_shards.iter().flat_map(|shard| shard.rows.chunks(width)).zip(dev) {
            for &Row { start, end } in rows {
                if let Ok(index) =
                    self.outcomes[start as usize..end as usize].binary_search(&token.target.outcome)
                {
                    observed[start as usize + index] += 1.0;
                }
            }
        }
        Ok(observed)
    }

    fn expectations(&mut self, weights: &[f32], dev: bool, expected: &mut [f32], job: &Job) -> Result<f64> {
        exponentiate(weights, &mut self.powers);
        let pass = Pass {
            classes: self.classes,
            templates: &self.templates,
            outcomes: &self.outcomes,
            powers: &self.powers,
        };
        let shards = if dev { &mut self.dev_shards } else { &mut self.train_shards };
        let run = |shard: &mut Shard| {
            cpu::dispatch(
                #[inline(always)]
                || pass.run(shard, job),
            )
        };
        let totals: Vec<ShardTotals> =
            shards.par_iter_mut().with_max_len(1).map(run).collect::<Result<_>>()?;
        expected.par_chunks_mut(1 << 13).enumerate().for_each(|(piece, expected)| {
            expected.fill(0.0);
            for Sums { first_feature, values } in shards.iter().flat_map(|shard| &shard.sums) {
                let overlap = expected.iter_mut().skip(first_feature.saturating_sub(piece << 13));
                overlap
                    .zip(values.get((piece << 13).saturating_sub(*first_feature)..).unwrap_or_default())
                    .for_each(|(expected, sum)| *expected += sum);
            }
        });
        for (class, expected) in expected[..self.classes].iter_mut().enumerate() {
            *expected = totals.iter().map(|shard| shard.classes[class]).sum::<f64>() as f32;
        }
        Ok(totals.iter().map(|shard| shard.log_z).sum())
    }

    fn finish(self: Box<Self>, weights: &[f32], words: usize, job: &Job) -> Result<TrainedFactor> {
        let mut rounded = Vec::new();
        let mut parameters = self.classes;
        for (tree, CountedTree { steps, .. }) in self.trees.iter().enumerate() {
            let mut layer_weights = vec![Buffer::default()];
            let mut scaled_steps = Vec::new();
            for (template, step) in self.templates.iter().filter(|template| template.tree == tree).zip(steps)
            {
                let mut weights = job.copy(&weights[template.features.clone()])?;
                parameters += weights.iter().filter(|&&weight| weight != 0.0).count();
                scaled_steps.push(ScaledStep { step: step.clone(), unit: round(&mut weights, job)? });
                layer_weights.push(weights);
            }
            rounded.push((layer_weights, scaled_steps));
        }
        let pack = |tree: usize, log_z: &(dyn Fn(usize, usize) -> f32 + Sync)| {
            let (weights, steps) = &rounded[tree];
            ContextTree::new(&self.trees[tree].layers, weights, steps.clone(), words, job, log_z)
        };
        let trees = (0..self.trees.len()).map(|tree| pack(tree, &|_, _| f32::NAN)).collect::<Result<_>>()?;
        let mut factor = Factor {
            groups: vec![0, self.classes as u32],
            base: weights[..self.classes].to_vec().into(),
            trees,
        };
        // `Z` is stored for each context that is a whole history; if there is no other tree, for every context.
        let layers = &self.trees[0].layers.layers;
        let alone = self.trees.len() == 1;
        let log_z = |depth: usize, mut context: usize| {
            let mut history = [0; MAX_ORDER];
            let mut scores = Vec::with_capacity(self.classes);
            for (word, layer) in history.iter_mut().zip(layers[1..=depth].iter().rev()) {
                *word = layer.symbols[context];
                context = layer.parents[context] as usize;
            }
            if !alone && depth + 1 < layers.len() && history[0] != BEGIN {
                return f32::NAN;
            }
            cpu::dispatch(
                #[inline(always)]
                || {
                    factor.scores(&history[..depth], 0, &mut scores);
                    log_sum(&mut scores)
                },
            )
        };
        factor.trees[0] = pack(0, &log_z)?;
        Ok(TrainedFactor { factor, parameters })
    }
}
