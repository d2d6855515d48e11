//! Features in several chains, over the few outcomes of the class factor.
//!
//! Each distinct history multiplies one row of `e^weight` from each kind of feature into a dense
//! vector. Histories are sorted by their last word, and the rows that only look at that are
//! multiplied in once for all of them.

use std::ops::Range;

use rayon::prelude::*;

use super::fit::{Features, ranges};
use crate::Result;
use crate::base::runtime::math::{ln, sum32};
use crate::base::runtime::{Buffer, Job, cpu};
use crate::tasks::lm::MAX_ORDER;
use crate::tasks::lm::factored::classes::{Outcomes, Part, Step};
use crate::tasks::lm::factored::count::Counted;
use crate::tasks::lm::factored::factor::{Chain, Factor, log_sum};
use crate::tasks::lm::factored::find::Finder;
use crate::tasks::lm::factored::pack::{exponentiate, round};
use crate::tasks::lm::factored::texts::Event;
use crate::tasks::lm::layers::{Layer, Layers, column, each_context};
use crate::text::{BEGIN, WordId};

/// The histories are cut into this many shares, each with its own sums.
const SHARES: usize = 8;

/// The features of one step of one chain.
struct Kind {
    chain: usize,
    depth: usize,
    features: Range<usize>,
    /// Whether it looks at the last word alone.
    shared: bool,
}

/// Some distinct histories.
struct Share {
    /// How often each occurs.
    counts: Vec<f32>,
    /// For each, where its row of each kind starts and ends among all features.
    rows: Vec<[u32; 2]>,
    /// The features that those rows span, of each kind, and their expectations.
    sums: Vec<(usize, Vec<f32>)>,
}

pub struct Rows {
    classes: usize,
    chains: Vec<(Layers, Vec<Step>)>,
    /// Those after the first, which has the empty context.
    kinds: Vec<Kind>,
    outcomes: Vec<u32>,
    observed: Vec<f32>,

    /// Those of the training text and of the development text.
    shares: [Vec<Share>; 2],
    powers: Buffer<f32>,
}

impl Rows {
    /// The first chain must tell apart all histories that the others do.
    pub fn new(ids: &[WordId], outcomes: &Outcomes, chains: Vec<Vec<Step>>, job: &Job) -> Result<Self> {
        let classes = outcomes.classes();
        let mut own = Self {
            classes,
            chains: Vec::new(),
            kinds: Vec::new(),
            outcomes: (0..classes as u32).collect(),
            observed: Vec::new(),

            shares: Default::default(),
            powers: Buffer::default(),
        };
        let mut histories = Vec::new();
        for (chain, steps) in chains.into_iter().enumerate() {
            let Counted { mut layers, counts, ends, examples } =
                Counted::new(ids, outcomes, Part::Class, &steps, job)?;
            if chain == 0 {
                own.observed.extend(counts[0].iter().map(|&count| count as f32));
                for (ends, examples) in ends.iter().zip(&examples) {
                    let whole = examples.iter().zip(&**ends).filter(|&(_, &count)| count > 0);
                    histories.extend(whole.map(|(&place, &count)| (&ids[..place as usize], count as f32)));
                }
            }
            for (depth, step) in (1..).zip(&steps) {
                let (layer, start) = (&mut layers.layers[depth], own.observed.len());
                own.observed.extend_from_slice(&fill_rows(layer, &counts[depth], classes, job)?);
                own.outcomes.extend_from_slice(&layer.outcomes);
                own.kinds.push(Kind {
                    chain,
                    depth,
                    features: start..own.observed.len(),
                    shared: step.back == 1,
                });
            }
            own.chains.push((layers, steps));
        }
        own.powers = job.buffer(own.observed.len())?;
        own.shares[0] = own.share_out(&histories);
        Ok(own)
    }

    fn share_out(&self, histories: &[(&[WordId], f32)]) -> Vec<Share> {
        let finders: Vec<Finder> =
            self.chains.iter().map(|(layers, steps)| Finder::new(layers, steps)).collect();
        let share = |histories: &[(&[WordId], f32)]| {
            let mut rows = vec![[0; 2]; histories.len() * self.kinds.len()];
            let mut spans = vec![Range { start: usize::MAX, end: 0 }; self.kinds.len()];
            for (rows, (history, _)) in rows.chunks_mut(self.kinds.len().max(1)).zip(histories) {
                for (first, kind) in self.kinds.iter().enumerate().filter(|(_, kind)| kind.depth == 1) {
                    for (at, (depth, context)) in
                        (first..).zip(finders[kind.chain].contexts(history, 0).skip(1))
                    {
                        let (range, base) = (
                            self.chains[kind.chain].0.layers[depth].range(context),
                            self.kinds[at].features.start,
                        );
                        rows[at] = [(base + range.start) as u32, (base + range.end) as u32];
                        spans[at] =
                            spans[at].start.min(base + range.start)..spans[at].end.max(base + range.end);
                    }
                }
            }
            let sums =
                spans.into_iter().map(|span| (span.start.min(span.end), vec![0.0; span.len()])).collect();
            Share { counts: histories.iter().map(|history| history.1).collect(), rows, sums }
        };
        histories.par_chunks(histories.len().div_ceil(SHARES).max(1)).map(share).collect()
    }
}

/// Gives a feature for every class to each context that has many of them. Such a row is quick to
/// multiply, and it learns from the classes that never follow. Returns the new counts.
fn fill_rows(layer: &mut Layer, counts: &[u32], classes: usize, job: &Job) -> Result<Buffer<f32>> {
    let mut starts = job.buffer::<u32>(layer.contexts() + 1)?;
    for context in 0..layer.contexts() {
        let len = layer.range(context).len();
        starts[context + 1] = starts[context] + if 4 * len >= classes { classes } else { len } as u32;
    }
    let mut entries = job.buffer::<[u32; 2]>(starts[layer.contexts()] as usize)?;
    each_context(&starts, &mut vec![(); layer.contexts()], &mut entries, job, |context, _, (), entries| {
        let full = entries.len() == classes;
        (0..).zip(&mut *entries).for_each(|(class, entry)| *entry = [class, 0]);
        for (at, old) in layer.range(context).enumerate() {
            entries[if full { layer.outcomes[old] as usize } else { at }] =
                [layer.outcomes[old], counts[old]];
        }
    })?;
    layer.outcomes = column(entries.len(), job, |entry| entries[entry][0])?;
    (layer.starts, layer.links, layer.owners) = (starts, Buffer::default(), Buffer::default());
    column(entries.len(), job, |entry| entries[entry][1] as f32)
}

/// What one pass needs to read.
#[derive(Clone, Copy)]
struct Pass<'a> {
    classes: usize,
    kinds: &'a [Kind],
    outcomes: &'a [u32],
    powers: &'a [f32],
}

impl Pass<'_> {
    /// Multiplies `vector` by the rows of the kinds that are `shared`, or by the others.
    #[inline(always)]
    fn multiply(self, rows: &[[u32; 2]], shared: bool, vector: &mut [f32]) {
        for (&[start, end], _) in rows.iter().zip(self.kinds).filter(|(_, kind)| kind.shared == shared) {
            let range = start as usize..end as usize;
            if range.len() == self.classes {
                vector.iter_mut().zip(&self.powers[range]).for_each(|(own, power)| *own *= power);
            } else {
                for (&class, power) in self.outcomes[range.clone()].iter().zip(&self.powers[range]) {
                    vector[class as usize] *= power;
                }
            }
        }
    }

    /// Adds `scale` times `vector` to the sums of the same rows.
    #[inline(always)]
    fn credit(
        self,
        rows: &[[u32; 2]],
        shared: bool,
        vector: &[f32],
        scale: f32,
        sums: &mut [(usize, Vec<f32>)],
    ) {
        for ((&[start, end], kind), (base, sums)) in rows.iter().zip(self.kinds).zip(sums) {
            if kind.shared == shared && start < end {
                let sums = &mut sums[start as usize - *base..end as usize - *base];
                if sums.len() == self.classes {
                    sums.iter_mut().zip(vector).for_each(|(sum, own)| *sum += scale * own);
                } else {
                    sums.iter_mut()
                        .zip(&self.outcomes[start as usize..])
                        .for_each(|(sum, &class)| *sum += scale * vector[class as usize]);
                }
            }
        }
    }

    /// Fills the sums of `share`, and returns its sum of `ln Z` and the expectation of each class.
    #[inline(always)]
    fn run(self, share: &mut Share, job: &Job) -> Result<(f64, Vec<f64>)> {
        let (width, classes) = (self.kinds.len(), self.classes);
        let (mut total, mut overall, mut history) = (0.0, vec![0.0; classes], 0);
        let [mut base, mut vector, mut group] = [(); 3].map(|()| vec![0.0_f32; classes]);
        share.sums.iter_mut().for_each(|(_, sums)| sums.fill(0.0));
        let rows =
            |history: usize| share.rows.get(history * width..(history + 1) * width).unwrap_or_default();
        while history < share.counts.len() {
            let first = rows(history);
            base.copy_from_slice(&self.powers[..classes]);
            self.multiply(first, true, &mut base);
            group.fill(0.0);
            let same = |own: &[[u32; 2]]| {
                own.iter().zip(first).zip(self.kinds).all(|((a, b), kind)| !kind.shared || a == b)
            };
            while let Some(&count) = share.counts.get(history).filter(|_| same(rows(history))) {
                for ((&[start, _], kind), (base, sums)) in
                    rows(history + 3).iter().zip(self.kinds).zip(&share.sums)
                {
                    if !kind.shared {
                        cpu::prefetch(self.powers, start as usize);
                        cpu::prefetch(self.outcomes, start as usize);
                        cpu::prefetch(sums, (start as usize).wrapping_sub(*base));
                    }
                }
                vector.copy_from_slice(&base);
                self.multiply(rows(history), false, &mut vector);
                let z = sum32(&vector).clamp(1e-30, 1e30);
                total += f64::from(count) * ln(f64::from(z));
                group.iter_mut().zip(&vector).for_each(|(sum, own)| *sum += count / z * own);
                self.credit(rows(history), false, &vector, count / z, &mut share.sums);
                history += 1;
            }
            self.credit(first, true, &group, 1.0, &mut share.sums);
            overall.iter_mut().zip(&group).for_each(|(sum, &own)| *sum += f64::from(own));
            job.check()?;
        }
        Ok((total, overall))
    }
}

impl Features for Rows {
    fn kinds(&self) -> Vec<Range<usize>> {
        ranges([self.classes].into_iter().chain(self.kinds.iter().map(|kind| kind.features.len())))
    }

    fn observed(&self) -> Vec<f32> {
        self.observed.clone()
    }

    fn set_dev(&mut self, dev: &[Event], _: &Job) -> Result<Vec<f32>> {
        let histories: Vec<_> = dev.iter().map(|event| (event.history, 1.0)).collect();
        let (mut observed, width) = (vec![0.0; self.observed.len()], self.kinds.len().max(1));
        self.shares[1] = self.share_out(&histories);
        dev.iter().for_each(|event| observed[event.target[1] as usize] += 1.0);
        for (rows, event) in self.shares[1].iter().flat_map(|share| share.rows.chunks(width)).zip(dev) {
            for &[start, end] in rows {
                if let Ok(at) = self.outcomes[start as usize..end as usize].binary_search(&event.target[1]) {
                    observed[start as usize + at] += 1.0;
                }
            }
        }
        Ok(observed)
    }

    fn expect(&mut self, weights: &[f32], dev: bool, expected: &mut [f32], job: &Job) -> Result<f64> {
        exponentiate(weights, &mut self.powers);
        let pass = Pass {
            classes: self.classes,
            kinds: &self.kinds,
            outcomes: &self.outcomes,
            powers: &self.powers,
        };
        let shares = &mut self.shares[usize::from(dev)];
        let run = |share: &mut Share| {
            cpu::dispatch(
                #[inline(always)]
                || pass.run(share, job),
            )
        };
        let totals: Vec<(f64, Vec<f64>)> =
            shares.par_iter_mut().with_max_len(1).map(run).collect::<Result<_>>()?;
        expected.par_chunks_mut(1 << 13).enumerate().for_each(|(piece, expected)| {
            expected.fill(0.0);
            for (base, sums) in shares.iter().flat_map(|share| &share.sums) {
                let own = expected.iter_mut().skip(base.saturating_sub(piece << 13));
                own.zip(sums.get((piece << 13).saturating_sub(*base)..).unwrap_or_default())
                    .for_each(|(own, sum)| *own += sum);
            }
        });
        for (class, own) in expected[..self.classes].iter_mut().enumerate() {
            *own = totals.iter().map(|total| total.1[class]).sum::<f64>() as f32;
        }
        Ok(totals.iter().map(|total| total.0).sum())
    }

    fn finish(self: Box<Self>, weights: &[f32], words: usize, job: &Job) -> Result<(Factor, usize)> {
        let (mut rounded, mut parameters) = (Vec::new(), self.classes);
        for (chain, (_, steps)) in self.chains.iter().enumerate() {
            let (mut own, mut units) = (vec![Buffer::default()], Vec::new());
            for (kind, step) in self.kinds.iter().filter(|kind| kind.chain == chain).zip(steps) {
                let mut weights = job.copy(&weights[kind.features.clone()])?;
                parameters += weights.iter().filter(|&&weight| weight != 0.0).count();
                units.push((step.clone(), round(&mut weights, job)?));
                own.push(weights);
            }
            rounded.push((own, units));
        }
        let pack = |chain: usize, log_z: &(dyn Fn(usize, usize) -> f32 + Sync)| {
            Chain::new(&self.chains[chain].0, &rounded[chain].0, rounded[chain].1.clone(), words, job, log_z)
        };
        let chains =
            (0..self.chains.len()).map(|chain| pack(chain, &|_, _| f32::NAN)).collect::<Result<_>>()?;
        let mut factor = Factor {
            groups: vec![0, self.classes as u32],
            base: weights[..self.classes].to_vec().into(),
            chains,
        };
        // `Z` is stored for each whole history; with no other chain, for each context.
        let (layers, alone) = (&self.chains[0].0.layers, self.chains.len() == 1);
        let log_z = |depth: usize, mut context: usize| {
            let (mut history, mut scores) = ([0; MAX_ORDER], Vec::with_capacity(self.classes));
            for (word, layer) in history.iter_mut().zip(layers[1..=depth].iter().rev()) {
                (*word, context) = (layer.names[context], layer.parents[context] as usize);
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
        factor.chains[0] = pack(0, &log_z)?;
        Ok((factor, parameters))
    }
}
