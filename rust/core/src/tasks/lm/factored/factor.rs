//! One factor, ready for queries: `p(y|h) = exp(sum of the weights of y in h's contexts) / Z(h)`.
//!
//! A back-off model has this form too, with `ln(p / (b p'))` as an entry's weight. Each `Z` is
//! worked out after the weights have been rounded to 8 bits, so every distribution sums to 1.

use serde::{Deserialize, Serialize};

use super::cells::{ABSENT, Cells};
use super::classes::{ContextStep, OutcomeId, Partition};
use crate::base::runtime::math::{ln32, rough_exp32, sum32};
use crate::base::store::{Array, Contents, ModelFile};
use crate::text::WordId;
use crate::{Error, Result};

/// A step of a context tree, with the scale of the weights that it leads to.
#[derive(Clone)]
pub struct ScaledStep {
    pub step: ContextStep,
    /// What a stored weight of 1 stands for.
    pub unit: f32,
}

/// A tree of contexts, with one step for each depth.
pub struct ContextTree {
    pub steps: Vec<ScaledStep>,
    /// The node of each group's empty context.
    pub roots: Array<u32>,
    pub cells: Array<u32>,
}

/// The weights of the empty context, and one or more context trees. The first tree's nodes hold `Z`.
/// A factor with several trees has one group.
pub struct Factor {
    /// Where each group's outcomes start.
    pub groups: Vec<u32>,
    /// The weight of each outcome in the empty context.
    pub base: Array<f32>,
    pub trees: Vec<ContextTree>,
}

/// A [`ScaledStep`] as a model file describes it.
#[derive(Clone, Serialize, Deserialize)]
pub struct StoredStep {
    back: usize,
    /// The number of classes of the step's partition, by which the file names that partition.
    classes: Option<u32>,
    unit: f32,
}

impl ContextTree {
    /// The nodes of `history` below the root, each with its step.
    #[inline(always)]
    fn nodes(&self, history: &[WordId], group: u32) -> impl Iterator<Item = (u32, &ScaledStep)> {
        self.steps.iter().scan(self.root(group), move |node, scaled| {
            *node = Cells::new(&self.cells).extension(*node, scaled.step.symbol(history)?);
            (*node != ABSENT).then_some((*node, scaled))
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
        for tree in &self.trees {
            for (node, ScaledStep { unit, .. }) in tree.nodes(history, group) {
                Cells::new(&tree.cells).add_weights(node, *unit, scores);
            }
        }
    }

    /// The natural log of an outcome's probability, and the length of the longest n-gram that has a weight for it.
    #[inline(always)]
    pub fn score(&self, history: &[WordId], OutcomeId { group, outcome }: OutcomeId) -> (f32, u8) {
        let mut sum = self.base_weight(group, outcome);
        let mut length = 1;
        let mut last = self.trees[0].root(group);
        for (index, tree) in self.trees.iter().enumerate() {
            for (node, ScaledStep { step, unit }) in tree.nodes(history, group) {
                let cells = Cells::new(&tree.cells);
                let weight = cells.weight(cells.header(node).shapes.weight_probe(node, outcome));
                sum += unit * weight as f32;
                length = length.max((step.back as u8 + 1) * u8::from(weight != 0));
                last = if index == 0 { node } else { last };
            }
        }
        let mut log_z = Cells::new(&self.trees[0].cells).header(last).log_z;
        if log_z.is_nan() {
            let mut scores = Vec::new();
            self.scores(history, group, &mut scores);
            log_z = log_sum(&mut scores);
        }
        (sum - log_z, length)
    }

    pub fn steps(&self) -> impl Iterator<Item = &ContextStep> {
        self.trees.iter().flat_map(|tree| tree.steps.iter().map(|scaled| &scaled.step))
    }

    pub fn describe(&self) -> Vec<Vec<StoredStep>> {
        let stored = |ScaledStep { step, unit }: &ScaledStep| StoredStep {
            back: step.back,
            classes: step.partition.as_ref().map(|partition| partition.classes),
            unit: *unit,
        };
        self.trees.iter().map(|tree| tree.steps.iter().map(stored).collect()).collect()
    }

    /// Adds the factor's arrays, but not the partitions, which factors share.
    pub fn write<'a>(&'a self, name: &str, contents: &mut Contents<'a>) {
        contents.add(&format!("{name}.base"), &self.base);
        for (number, tree) in (1..).zip(&self.trees) {
            contents.add(&format!("{name}.chain{number}.roots"), &tree.roots);
            contents.add(&format!("{name}.chain{number}.cells"), &tree.cells);
        }
    }

    pub fn read(name: &str, trees: &[Vec<StoredStep>], groups: Vec<u32>, file: &ModelFile) -> Result<Self> {
        let step = |&StoredStep { back, classes, unit }: &StoredStep| {
            let partition = |classes| {
                file.array(&format!("partition{classes}")).map(|class_of| Partition { classes, class_of })
            };
            Ok(ScaledStep {
                step: ContextStep { back, partition: classes.map(partition).transpose()? },
                unit,
            })
        };
        let tree = |(number, steps): (usize, &Vec<StoredStep>)| {
            let array = |part| file.array(&format!("{name}.chain{number}.{part}"));
            Ok(ContextTree {
                steps: steps.iter().map(step).collect::<Result<_>>()?,
                roots: array("roots")?,
                cells: array("cells")?,
            })
        };
        let factor = Self {
            groups,
            base: file.array(&format!("{name}.base"))?,
            trees: (1..).zip(trees).map(tree).collect::<Result<_>>()?,
        };
        let is_valid = !factor.trees.is_empty()
            && (factor.trees.len() == 1 || factor.groups.len() == 2)
            && factor.groups.last() == Some(&(factor.base.len() as u32))
            && factor.steps().all(|step| (1..crate::learn::language_model::MAX_ORDER).contains(&step.back));
        if is_valid { Ok(factor) } else { Err(Error::damaged("a factor's shape")) }
    }
}

/// The natural log of the sum of the exponentials, which replace the scores.
#[inline(always)]
pub fn log_sum(scores: &mut [f32]) -> f32 {
    exp_in_place(scores);
    ln32(sum32(scores))
}

/// Replaces each score by `e` to its power.
#[inline(always)]
pub fn exp_in_place(scores: &mut [f32]) {
    for score in scores {
        *score = rough_exp32(*score);
    }
}
