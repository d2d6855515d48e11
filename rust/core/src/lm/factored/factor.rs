//! One factor, ready for queries: `p(y|h) = exp(sum of the weights of y in h's contexts) / Z(h)`.
//!
//! A back-off model has this form too, with `ln(p / (b p'))` as an entry's weight. Each `Z` is
//! worked out after the weights have been rounded to 8 bits, so every distribution sums to 1.

use serde::{Deserialize, Serialize};

use super::cells::{self, ABSENT};
use super::classes::{Partition, Step};
use crate::run::cpu::prefetch;
use crate::run::math::{exp32, ln32};
use crate::store::{Array, Contents, ModelFile};
use crate::text::WordId;
use crate::{Error, Result};

/// Look-ups whose cells are fetched in one burst.
const GROUP: usize = 32;

/// A tree of contexts.
pub struct Chain {
    /// Each step, with what a weight of 1 stands for in the nodes that it leads to.
    pub steps: Vec<(Step, f32)>,
    /// The node of each group's empty context.
    pub roots: Array<u32>,
    pub cells: Array<u32>,
}

/// The weights of the empty context, and one or more chains. The first chain's nodes hold `Z`.
pub struct Factor {
    /// Where each group's outcomes start.
    pub groups: Vec<u32>,
    pub base: Array<f32>,
    pub chains: Vec<Chain>,
}

/// What a file says of a step.
#[derive(Clone, Serialize, Deserialize)]
pub struct StoredStep {
    back: usize,
    /// The size of its partition, which names that.
    classes: Option<u32>,
    unit: f32,
}

/// The working memory of a batch.
#[derive(Default)]
pub struct Walks {
    /// For each place, how many earlier words its sentence has, and its group and outcome.
    pub reaches: Vec<u8>,
    pub targets: Vec<[u32; 2]>,
    sums: Vec<f32>,
    log_zs: Vec<f32>,
    /// The place, the node and the next symbol of those that are still walking.
    active: Vec<[u32; 3]>,
    /// For each step of each chain, the node that each place reached.
    trail: Vec<u32>,
    scores: Vec<f32>,
}

impl Chain {
    /// The nodes of `history` below the root, each with its step.
    #[inline(always)]
    fn nodes(&self, history: &[WordId], group: u32) -> impl Iterator<Item = (u32, &(Step, f32))> {
        self.steps.iter().scan(self.root(group), move |node, step| {
            *node = cells::child(&self.cells, *node, step.0.symbol(history)?);
            (*node != ABSENT).then_some((*node, step))
        })
    }

    #[inline(always)]
    fn root(&self, group: u32) -> u32 {
        self.roots.get(group as usize).copied().unwrap_or(ABSENT)
    }
}

impl Factor {
    #[inline(always)]
    fn base(&self, group: u32) -> &[f32] {
        let bounds = self.groups.get(group as usize..).and_then(<[u32]>::first_chunk);
        bounds.and_then(|&[start, end]| self.base.get(start as usize..end as usize)).unwrap_or_default()
    }

    /// Replaces `scores` by the sums of the weights of each outcome of `group`.
    #[inline(always)]
    pub fn scores(&self, history: &[WordId], group: u32, scores: &mut Vec<f32>) {
        scores.clear();
        scores.extend_from_slice(self.base(group));
        for chain in &self.chains {
            for (node, (_, unit)) in chain.nodes(history, group) {
                cells::add_weights(&chain.cells, node, *unit, scores);
            }
        }
    }

    /// The natural log of an outcome's probability, and the longest n-gram that has a weight for it.
    #[inline(always)]
    pub fn score(&self, history: &[WordId], [group, outcome]: [u32; 2]) -> (f32, u8) {
        let (mut sum, mut length) = (self.base(group).get(outcome as usize).copied().unwrap_or(0.0), 1);
        let mut last = self.chains[0].root(group);
        for (index, chain) in self.chains.iter().enumerate() {
            for (node, (step, unit)) in chain.nodes(history, group) {
                let weight = cells::weight(&chain.cells, node, outcome);
                sum += unit * f32::from(weight);
                length = if weight == 0 { length } else { step.back as u8 + 1 };
                last = if index == 0 { node } else { last };
            }
        }
        let mut log_z = cells::log_z(&self.chains[0].cells, last);
        if log_z.is_nan() {
            let mut scores = Vec::new();
            self.scores(history, group, &mut scores);
            log_z = log_sum(&scores);
        }
        (sum - log_z, length)
    }

    /// Adds [`Self::score`] to `log_probs`, and sets `lengths`. All places take one step together, so
    /// that their cache misses overlap.
    #[inline(always)]
    pub fn score_batch(&self, ids: &[WordId], walks: &mut Walks, log_probs: &mut [f32], lengths: &mut [u8]) {
        let Walks { targets, sums, log_zs, active, trail, .. } = walks;
        let first = &self.chains[0];
        sums.clear();
        sums.extend(targets.iter().map(|&[group, outcome]| self.base(group).get(outcome as usize).unwrap_or(&0.0)));
        log_zs.clear();
        log_zs.extend(targets.iter().map(|target| cells::log_z(&first.cells, first.root(target[0]))));
        active.resize(ids.len() + 1, [0; 3]);
        trail.clear();
        lengths.fill(1);
        for (index, chain) in self.chains.iter().enumerate() {
            self.walk(chain, index == 0, ids, walks, lengths);
        }
        let Walks { targets, sums, log_zs, trail, scores, .. } = walks;
        for (place, (log_prob, (sum, log_z))) in log_probs.iter_mut().zip(sums.iter().zip(log_zs)).enumerate() {
            if log_z.is_nan() {
                scores.clear();
                scores.extend_from_slice(self.base(targets[place][0]));
                let mut nodes = trail.iter().skip(place).step_by(ids.len());
                for chain in &self.chains {
                    for ((_, unit), &node) in chain.steps.iter().zip(&mut nodes) {
                        cells::add_weights(&chain.cells, node, *unit, scores);
                    }
                }
                *log_z = log_sum(scores);
            }
            *log_prob += sum - *log_z;
        }
    }

    #[inline(always)]
    fn walk(&self, chain: &Chain, holds_z: bool, ids: &[WordId], walks: &mut Walks, lengths: &mut [u8]) {
        let Walks { reaches, targets, sums, log_zs, active, trail, .. } = walks;
        let (cells, mut len) = (&*chain.cells, 0);
        let symbol = |step: Option<&(Step, f32)>, place: usize| match step {
            Some((step, _)) if step.back <= usize::from(reaches[place]) => step.view(ids[place - step.back]),
            _ => u32::MAX,
        };
        for (place, target) in targets.iter().enumerate() {
            active[len] = [place as u32, chain.root(target[0]), symbol(chain.steps.first(), place)];
            len += usize::from(active[len][2] != u32::MAX);
        }
        for (depth, (step, unit)) in chain.steps.iter().enumerate() {
            for at in 0..std::mem::take(&mut len) {
                let [place, node, symbol] = active[at];
                let node = cells::child(cells, node, symbol);
                prefetch(cells, node as usize);
                active[len] = [place, node, 0];
                len += usize::from(node != ABSENT);
            }
            let start = trail.len();
            if self.chains.len() > 1 {
                trail.resize(start + ids.len(), ABSENT);
            }
            let found = std::mem::take(&mut len);
            for first in (0..found + GROUP).step_by(GROUP) {
                for [place, node, next] in &mut active[first.min(found)..found.min(first + GROUP)] {
                    *next = symbol(chain.steps.get(depth + 1), *place as usize);
                    cells::fetch(cells, *node, targets[*place as usize][1], *next);
                }
                for at in first.saturating_sub(GROUP)..first.min(found) {
                    let (place, [_, node, next]) = (active[at][0] as usize, active[at]);
                    let weight = cells::weight(cells, node, targets[place][1]);
                    sums[place] += unit * f32::from(weight);
                    lengths[place] = std::hint::select_unpredictable(weight == 0, lengths[place], step.back as u8 + 1);
                    if holds_z {
                        log_zs[place] = cells::log_z(cells, node);
                    }
                    if let Some(reached) = trail.get_mut(start + place) {
                        *reached = node;
                    }
                    active[len] = active[at];
                    len += usize::from(next != u32::MAX);
                }
            }
        }
    }

    pub fn steps(&self) -> impl Iterator<Item = &Step> {
        self.chains.iter().flat_map(|chain| chain.steps.iter().map(|(step, _)| step))
    }

    pub fn describe(&self) -> Vec<Vec<StoredStep>> {
        let stored = |(step, unit): &(Step, f32)| StoredStep { back: step.back, classes: step.partition.as_ref().map(|own| own.classes), unit: *unit };
        self.chains.iter().map(|chain| chain.steps.iter().map(stored).collect()).collect()
    }

    /// Adds its arrays, but not the partitions, which factors share.
    pub fn write<'a>(&'a self, name: &str, contents: &mut Contents<'a>) {
        contents.add(&format!("{name}.base"), &self.base);
        for (number, chain) in (1..).zip(&self.chains) {
            contents.add(&format!("{name}.chain{number}.roots"), &chain.roots);
            contents.add(&format!("{name}.chain{number}.cells"), &chain.cells);
        }
    }

    pub fn read(name: &str, chains: &[Vec<StoredStep>], groups: Vec<u32>, file: &ModelFile) -> Result<Self> {
        let step = |&StoredStep { back, classes, unit }: &StoredStep| {
            let partition = |classes| file.array(&format!("partition{classes}")).map(|class_of| Partition { classes, class_of });
            Ok((Step { back, partition: classes.map(partition).transpose()? }, unit))
        };
        let chain = |(number, steps): (usize, &Vec<StoredStep>)| {
            let array = |part| file.array(&format!("{name}.chain{number}.{part}"));
            Ok(Chain { steps: steps.iter().map(step).collect::<Result<_>>()?, roots: array("roots")?, cells: array("cells")? })
        };
        let own = Self { groups, base: file.array(&format!("{name}.base"))?, chains: (1..).zip(chains).map(chain).collect::<Result<_>>()? };
        let sound = !own.chains.is_empty() && own.groups.last() == Some(&(own.base.len() as u32)) && own.steps().all(|step| (1..crate::lm::MAX_ORDER).contains(&step.back));
        if sound { Ok(own) } else { Err(Error::damaged("a factor's shape")) }
    }
}

/// The natural log of the sum of the exponentials.
#[inline(always)]
pub fn log_sum(scores: &[f32]) -> f32 {
    let (chunks, rest) = scores.as_chunks::<8>();
    let mut lanes = [0.0; 8];
    for chunk in chunks {
        lanes.iter_mut().zip(chunk).for_each(|(lane, &score)| *lane += exp32(score));
    }
    let halves: [f32; 4] = std::array::from_fn(|at| lanes[at] + lanes[at + 4]);
    ln32(rest.iter().fold((halves[0] + halves[2]) + (halves[1] + halves[3]), |sum, &score| sum + exp32(score)))
}
