//! One factor, ready for queries: `p(y|h) = exp(sum of the weights of y in h's contexts) / Z(h)`.
//!
//! A back-off model has this form too, with `ln(p / (b p'))` as an entry's weight. Each `Z` is
//! worked out after the weights have been rounded to 8 bits, so every distribution sums to 1.

use serde::{Deserialize, Serialize};

use super::cells::{ABSENT, Cells};
use super::classes::{Partition, Step};
use crate::base::runtime::math::{ln32, rough_exp32, sum32};
use crate::base::store::{Array, Contents, ModelFile};
use crate::text::WordId;
use crate::{Error, Result};

/// A tree of contexts.
pub struct Chain {
    /// Each step, with what a weight of 1 stands for in the nodes that it leads to.
    pub steps: Vec<(Step, f32)>,
    /// The node of each group's empty context.
    pub roots: Array<u32>,
    pub cells: Array<u32>,
}

/// The weights of the empty context, and one or more chains. The first chain's nodes hold `Z`.
/// A factor with several chains has one group.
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

impl Chain {
    /// The nodes of `history` below the root, each with its step.
    #[inline(always)]
    fn nodes(&self, history: &[WordId], group: u32) -> impl Iterator<Item = (u32, &(Step, f32))> {
        self.steps.iter().scan(self.root(group), move |node, step| {
            *node = Cells::new(&self.cells).extension(*node, step.0.symbol(history)?);
            (*node != ABSENT).then_some((*node, step))
        })
    }

    #[inline(always)]
    pub fn root(&self, group: u32) -> u32 {
        self.roots.get(group as usize).copied().unwrap_or(ABSENT)
    }
}

impl Factor {
    #[inline(always)]
    pub fn base(&self, group: u32) -> &[f32] {
        let bounds = self.groups.get(group as usize..).and_then(<[u32]>::first_chunk);
        bounds.and_then(|&[start, end]| self.base.get(start as usize..end as usize)).unwrap_or_default()
    }

    #[inline(always)]
    pub fn base_weight(&self, group: u32, outcome: u32) -> f32 {
        let start = self.groups.get(group as usize).map_or(0, |&start| start as usize);
        self.base.get(start + outcome as usize).copied().unwrap_or(0.0)
    }

    /// Replaces `scores` by the sums of the weights of each outcome of `group`.
    #[inline(always)]
    pub fn scores(&self, history: &[WordId], group: u32, scores: &mut Vec<f32>) {
        scores.clear();
        scores.extend_from_slice(self.base(group));
        for chain in &self.chains {
            for (node, (_, unit)) in chain.nodes(history, group) {
                Cells::new(&chain.cells).add_weights(node, *unit, scores);
            }
        }
    }

    /// The natural log of an outcome's probability, and the longest n-gram that has a weight for it.
    #[inline(always)]
    pub fn score(&self, history: &[WordId], [group, outcome]: [u32; 2]) -> (f32, u8) {
        let (mut sum, mut length) = (self.base_weight(group, outcome), 1);
        let mut last = self.chains[0].root(group);
        for (index, chain) in self.chains.iter().enumerate() {
            for (node, (step, unit)) in chain.nodes(history, group) {
                let cells = Cells::new(&chain.cells);
                let weight = cells.weight(cells.node(node).1.weight(node, outcome));
                sum += unit * weight as f32;
                length = length.max((step.back as u8 + 1) * u8::from(weight != 0));
                last = if index == 0 { node } else { last };
            }
        }
        let mut log_z = Cells::new(&self.chains[0].cells).node(last).0;
        if log_z.is_nan() {
            let mut scores = Vec::new();
            self.scores(history, group, &mut scores);
            log_z = log_sum(&mut scores);
        }
        (sum - log_z, length)
    }

    pub fn steps(&self) -> impl Iterator<Item = &Step> {
        self.chains.iter().flat_map(|chain| chain.steps.iter().map(|(step, _)| step))
    }

    pub fn describe(&self) -> Vec<Vec<StoredStep>> {
        let stored = |(step, unit): &(Step, f32)| StoredStep {
            back: step.back,
            classes: step.partition.as_ref().map(|own| own.classes),
            unit: *unit,
        };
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
            let partition = |classes| {
                file.array(&format!("partition{classes}")).map(|class_of| Partition { classes, class_of })
            };
            Ok((Step { back, partition: classes.map(partition).transpose()? }, unit))
        };
        let chain = |(number, steps): (usize, &Vec<StoredStep>)| {
            let array = |part| file.array(&format!("{name}.chain{number}.{part}"));
            Ok(Chain {
                steps: steps.iter().map(step).collect::<Result<_>>()?,
                roots: array("roots")?,
                cells: array("cells")?,
            })
        };
        let own = Self {
            groups,
            base: file.array(&format!("{name}.base"))?,
            chains: (1..).zip(chains).map(chain).collect::<Result<_>>()?,
        };
        let sound = !own.chains.is_empty()
            && (own.chains.len() == 1 || own.groups.len() == 2)
            && own.groups.last() == Some(&(own.base.len() as u32))
            && own.steps().all(|step| (1..crate::tasks::lm::MAX_ORDER).contains(&step.back));
        if sound { Ok(own) } else { Err(Error::damaged("a factor's shape")) }
    }
}

/// The natural log of the sum of the exponentials, which replace the scores.
#[inline(always)]
pub fn log_sum(scores: &mut [f32]) -> f32 {
    raise(scores);
    ln32(sum32(scores))
}

/// Replaces each score by `e` to its power.
#[inline(always)]
pub fn raise(scores: &mut [f32]) {
    for score in scores {
        *score = rough_exp32(*score);
    }
}
