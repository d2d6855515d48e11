//! The first steps of a context tree as dense tables, which a batch reads without a search. They are built
//! from the tree when first needed, and give the same scores to the bit.

use super::cells::{ABSENT, Cells, NodeHeader, NodeShapes};
use super::factor::ContextTree;
use crate::base::runtime::Buffer;

/// A table may take this many bytes, or as many as half of its factor does.
const MAX_TABLE_BYTES: usize = 4 << 20;

/// One symbol of a context, as a digit of the context's index.
#[derive(Clone, Copy)]
pub struct Digit {
    /// The number of symbols. As a digit it stands for a word before the start of the sentence.
    pub symbol_count: u32,
    /// Zero if a later symbol determines this one, as a word does its class.
    pub stride: u32,
}

/// The weights of one step. A context's index is the sum of its symbols times their strides.
pub struct Table {
    /// A digit for this step and each earlier one.
    pub digits: Vec<Digit>,
    /// For each context, the weight of each outcome of each group.
    pub weights: Buffer<i8>,
}

/// The node of the tree that a context of the last table leads to.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct ReachedNode {
    pub offset: u32,
    /// If the node is absent, its `ln Z` is that of the longest context that is present.
    pub header: NodeHeader,
}

/// The tables of a tree's first steps.
pub struct DenseSteps {
    pub tables: Vec<Table>,
    /// The node of each context of the last table, for each group.
    pub nodes: Vec<ReachedNode>,
}

impl DenseSteps {
    /// `groups` tells where the outcomes of each group start, and `cells` the size of the factor.
    pub fn new(tree: &ContextTree, groups: &[u32], words: usize, cells: usize) -> Self {
        let tree_cells = Cells::new(&tree.cells);
        let width = groups[groups.len() - 1] as usize;
        let entry = |offset: u32| ReachedNode { offset, header: tree_cells.header(offset) };
        let mut dense = Self {
            tables: Vec::new(),
            nodes: (0..groups.len() as u32 - 1).map(|group| entry(tree.root(group))).collect(),
        };
        let roots = dense.nodes.clone();
        for depth in 0..tree.steps.len() {
            let steps: Vec<_> = tree.steps[..=depth].iter().map(|scaled| &scaled.step).collect();
            // For each step, the step whose symbol determines its own: that of the word itself, if there is one.
            let determined_by: Vec<usize> = (0..=depth)
                .map(|index| {
                    steps
                        .iter()
                        .rposition(|step| step.back == steps[index].back && step.partition.is_none())
                        .unwrap_or(index)
                })
                .collect();
            let mut contexts = 1_usize;
            let mut digits = Vec::new();
            for (index, step) in steps.iter().enumerate() {
                let symbols = step.partition.as_ref().map_or(words as u32, |partition| partition.classes);
                digits.push(Digit {
                    symbol_count: symbols,
                    stride: if determined_by[index] == index { contexts as u32 } else { 0 },
                });
                contexts = contexts.saturating_mul(if determined_by[index] == index {
                    symbols as usize + 1
                } else {
                    1
                });
            }
            if contexts.saturating_mul(width + size_of::<ReachedNode>() * roots.len())
                > MAX_TABLE_BYTES.max(2 * cells).min(1 << 30)
            {
                break;
            }
            let mut weights = Buffer::resident(contexts * width);
            let mut nodes = Vec::with_capacity(contexts * roots.len());
            for context in 0..contexts as u32 {
                let symbol = |index: usize| {
                    let Digit { symbol_count: symbols, stride } = digits[determined_by[index]];
                    let digit = context / stride % (symbols + 1);
                    if digit == symbols {
                        u32::MAX
                    } else if determined_by[index] == index {
                        digit
                    } else {
                        steps[index].view(digit)
                    }
                };
                for (&root, bounds) in roots.iter().zip(groups.windows(2)) {
                    let last = (0..=depth).fold(root, |reached, index| {
                        match tree_cells.extension(reached.offset, symbol(index)) {
                            ABSENT => ReachedNode {
                                offset: ABSENT,
                                header: NodeHeader { shapes: NodeShapes(0), ..reached.header },
                            },
                            next => entry(next),
                        }
                    });
                    tree_cells.copy_weights(
                        last.offset,
                        &mut weights[context as usize * width..][bounds[0] as usize..bounds[1] as usize],
                    );
                    nodes.push(last);
                }
            }
            dense.tables.push(Table { digits, weights });
            dense.nodes = nodes;
        }
        dense
    }
}
