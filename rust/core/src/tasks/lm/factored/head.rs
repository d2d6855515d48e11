//! The first steps of a chain as plain tables, which a batch reads without a search. They are built
//! from the tree when first needed, and give the same bits.

use super::cells::{ABSENT, Cells};
use super::factor::Chain;
use crate::base::runtime::Buffer;

/// A table may take this many bytes, or as many as half of its factor does.
const BYTES: usize = 4 << 20;

/// One step. A context's index is the sum of its symbols times their strides.
pub struct Table {
    /// For this step and each earlier one: the symbols that there are, which is also the symbol for a
    /// word before the start; and the stride, which is zero where a later symbol tells this one.
    pub digits: Vec<(u32, u32)>,
    /// For each context, the weight of each outcome of each group.
    pub weights: Buffer<i8>,
}

pub struct Head {
    pub tables: Vec<Table>,
    /// For each context of the last table and each group: its node, that node's shapes, and the bits
    /// of its `ln Z` or of that of its longest part.
    pub nodes: Vec<[u32; 3]>,
}

impl Head {
    /// `groups` tells where the outcomes of each group start, and `cells` the size of the factor.
    pub fn new(chain: &Chain, groups: &[u32], words: usize, cells: usize) -> Self {
        let (tree, width) = (Cells::new(&chain.cells), groups[groups.len() - 1] as usize);
        let entry = |node: u32| [node, tree.node(node).1.0, tree.node(node).0.to_bits()];
        let mut own = Self {
            tables: Vec::new(),
            nodes: (0..groups.len() as u32 - 1).map(|group| entry(chain.root(group))).collect(),
        };
        let roots = own.nodes.clone();
        for depth in 0..chain.steps.len() {
            let steps: Vec<_> = chain.steps[..=depth].iter().map(|(step, _)| step).collect();
            // The step that tells each one's symbol: that of the word itself, if there is one.
            let tellers: Vec<usize> = (0..=depth)
                .map(|at| {
                    steps
                        .iter()
                        .rposition(|step| step.back == steps[at].back && step.partition.is_none())
                        .unwrap_or(at)
                })
                .collect();
            let (mut contexts, mut digits) = (1_usize, Vec::new());
            for (at, step) in steps.iter().enumerate() {
                let symbols = step.partition.as_ref().map_or(words as u32, |own| own.classes);
                digits.push((symbols, if tellers[at] == at { contexts as u32 } else { 0 }));
                contexts = contexts.saturating_mul(if tellers[at] == at { symbols as usize + 1 } else { 1 });
            }
            if contexts.saturating_mul(width + 12 * roots.len()) > BYTES.max(2 * cells).min(1 << 30) {
                break;
            }
            let mut weights = Buffer::resident(contexts * width);
            let mut nodes = Vec::with_capacity(contexts * roots.len());
            for context in 0..contexts as u32 {
                let symbol = |at: usize| {
                    let (symbols, stride) = digits[tellers[at]];
                    let told = context / stride % (symbols + 1);
                    if told == symbols {
                        u32::MAX
                    } else if tellers[at] == at {
                        told
                    } else {
                        steps[at].view(told)
                    }
                };
                for (&root, bounds) in roots.iter().zip(groups.windows(2)) {
                    let last = (0..=depth).fold(root, |[node, _, log_z], at| {
                        match tree.extension(node, symbol(at)) {
                            ABSENT => [ABSENT, 0, log_z],
                            next => entry(next),
                        }
                    });
                    tree.copy_weights(
                        last[0],
                        &mut weights[context as usize * width..][bounds[0] as usize..bounds[1] as usize],
                    );
                    nodes.push(last);
                }
            }
            own.tables.push(Table { digits, weights });
            own.nodes = nodes;
        }
        own
    }
}
