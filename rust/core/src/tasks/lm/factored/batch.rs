//! Scores many words with a factor. All words take one step down a context tree together, in loops whose
//! branches do not depend on the text, with the cells that they will read fetched ahead.

use std::hint::select_unpredictable;

use super::cells::{ABSENT, Cells, Hit, NodeHeader, NodeShapes, add_row};
use super::classes::OutcomeId;
use super::dense::{DenseSteps, Digit};
use super::factor::{ContextTree, Factor, ScaledStep, exp_in_place};
use super::probes::{GROUP, Hits, Probes};
use crate::base::runtime::cpu::prefetch;
use crate::base::runtime::math::{ln32, sum32};
use crate::learn::language_model::BREAK;
use crate::text::{BEGIN, WordId};

/// A word of the batch on its way down a context tree.
#[derive(Clone, Copy, Default)]
#[repr(C)]
struct Cursor {
    position: u32,
    /// The offset of the node that it has reached.
    node: u32,
}

/// The working memory of a batch. A position is an index into its words, and an extra one at the end takes
/// the writes that belong to no word.
#[derive(Default)]
pub struct BatchScratch {
    /// For each position, how many earlier words its sentence has.
    history_lengths: Vec<u8>,
    /// For each position, its group and outcome.
    pub(super) targets: Vec<OutcomeId>,
    /// For each position, the index of its outcome among those of all groups.
    columns: Vec<u32>,
    /// For each position, the sum of the weights found so far.
    sums: Vec<f32>,
    log_zs: Vec<f32>,
    /// For each position, the length of the longest n-gram that has a weight.
    lengths: Vec<u8>,
    /// Whether the caller will read the lengths.
    pub(super) needs_lengths: bool,
    /// For each step of a tree, the symbol of each position's history.
    symbols: Vec<u32>,
    /// The positions that may have a longer context.
    active: Vec<Cursor>,
    /// For each position, the shapes of the node that the dense tables led to.
    first_shapes: Vec<u32>,
    /// For each step of each tree, each position's context in the dense table, or its node.
    trail: Vec<u32>,
    scores: Vec<f32>,
}

impl BatchScratch {
    pub(super) fn start(&mut self, ids: &[WordId]) {
        let mut history_length = 0_u8;
        self.history_lengths.clear();
        self.history_lengths.extend(ids.iter().map(|&word| {
            let earlier_words = select_unpredictable((word == BREAK) | (word == BEGIN), 0, history_length);
            history_length = select_unpredictable(word == BREAK, 0, earlier_words.saturating_add(1));
            earlier_words
        }));
    }

    /// Sets the symbols, to all ones where a step would look past the start.
    #[inline(always)]
    fn read_symbols(&mut self, steps: &[ScaledStep], ids: &[WordId]) {
        self.symbols.clear();
        self.symbols.resize(steps.len() * (ids.len() + 1), u32::MAX);
        for (ScaledStep { step, .. }, symbols) in
            steps.iter().zip(self.symbols.chunks_exact_mut(ids.len() + 1))
        {
            let back = step.back.min(ids.len());
            let symbols = &mut symbols[back..ids.len()];
            let ids = &ids[..ids.len() - back];
            match step.partition.as_ref().map(|partition| &*partition.class_of) {
                Some(class_of @ [_, ..]) => {
                    for (symbol, &word) in symbols.iter_mut().zip(ids) {
                        *symbol = class_of[(word as usize).min(class_of.len() - 1)];
                    }
                }
                _ => symbols.copy_from_slice(ids),
            }
            for (symbol, &history_length) in symbols.iter_mut().zip(&self.history_lengths[back..]) {
                *symbol |= u32::from(history_length < back as u8).wrapping_neg();
            }
        }
    }
}

impl Factor {
    /// The dense tables of each tree, for a vocabulary of so many `words`.
    pub fn dense_steps(&self, words: usize) -> Vec<DenseSteps> {
        let cells = self.trees.iter().map(|tree| tree.cells.len()).sum();
        self.trees.iter().map(|tree| DenseSteps::new(tree, &self.groups, words, cells)).collect()
    }

    /// Adds [`Self::score`] to `log_probs`, and sets `lengths`.
    #[inline(always)]
    pub fn score_batch(
        &self,
        dense: &[DenseSteps],
        ids: &[WordId],
        scratch: &mut BatchScratch,
        log_probs: &mut [f32],
        lengths: &mut [u8],
    ) {
        let positions = ids.len() + 1;
        scratch.targets.push(OutcomeId::default());
        scratch.columns.resize(positions, 0);
        scratch.sums.resize(positions, 0.0);
        scratch.log_zs.resize(positions, 0.0);
        scratch.lengths.clear();
        scratch.lengths.resize(positions, 1);
        scratch.active.resize(positions + GROUP, Cursor::default());
        scratch.trail.clear();
        let groups = &*self.groups;
        let base = &*self.base;
        for ((column, sum), &OutcomeId { group, outcome }) in
            scratch.columns.iter_mut().zip(&mut scratch.sums).zip(&scratch.targets)
        {
            *column = groups[(group as usize).min(groups.len() - 1)]
                .wrapping_add(outcome)
                .min(base.len() as u32 - 1);
            *sum = base[*column as usize];
        }
        for (index, (tree, dense_steps)) in self.trees.iter().zip(dense).enumerate() {
            scratch.read_symbols(&tree.steps, ids);
            let active = self.read_dense_tables(tree, dense_steps, index == 0, scratch);
            tree.walk(dense_steps.tables.len(), active, index == 0, self.trees.len() > 1, scratch);
        }
        if self.trees.len() > 1 {
            self.compute_missing_log_zs(dense, ids, scratch);
        }
        for ((log_prob, sum), log_z) in log_probs.iter_mut().zip(&scratch.sums).zip(&scratch.log_zs) {
            *log_prob += sum - log_z;
        }
        lengths.copy_from_slice(&scratch.lengths[..ids.len()]);
    }

    /// Takes the steps that have dense tables, and returns how many positions are active after them.
    #[inline(always)]
    fn read_dense_tables(
        &self,
        tree: &ContextTree,
        dense_steps: &DenseSteps,
        holds_z: bool,
        scratch: &mut BatchScratch,
    ) -> usize {
        let BatchScratch {
            targets,
            columns,
            sums,
            log_zs,
            lengths,
            symbols,
            active,
            first_shapes,
            trail,
            scores,
            ..
        } = scratch;
        let positions = sums.len();
        let width = self.base.len();
        let groups = self.groups.len() - 1;
        scores.resize(positions, 0.0);
        for (table, ScaledStep { step, unit }) in dense_steps.tables.iter().zip(&tree.steps) {
            trail.resize(trail.len() + positions, 0);
            let contexts = trail.rchunks_exact_mut(positions).next().unwrap_or_default();
            for (&Digit { symbol_count, stride }, symbols) in
                table.digits.iter().zip(symbols.chunks_exact(positions))
            {
                for (context, &symbol) in contexts.iter_mut().zip(symbols) {
                    *context += symbol.min(symbol_count) * stride;
                }
            }
            let weights = &*table.weights;
            let weight_index = |(&context, &column): (&u32, &u32)| context as usize * width + column as usize;
            for ((codes, contexts), columns) in
                scores.chunks_mut(256).zip(contexts.chunks(256)).zip(columns.chunks(256))
            {
                contexts.iter().zip(columns).for_each(|pair| prefetch(weights, weight_index(pair)));
                for (code, pair) in codes.iter_mut().zip(contexts.iter().zip(columns)) {
                    *code = f32::from(weights[weight_index(pair)]);
                }
            }
            for ((sum, length), &code) in sums.iter_mut().zip(&mut *lengths).zip(&*scores) {
                *sum += unit * code;
                *length = (*length).max((step.back as u8 + 1) * u8::from(code != 0.0));
            }
        }
        let mut len = 0;
        if holds_z || dense_steps.tables.len() < tree.steps.len() {
            // Each cursor's `node` is first an index into the dense steps' nodes, and then that node's offset.
            let cursors = &mut active[..positions - 1];
            for (cursor, target) in cursors.iter_mut().zip(&*targets) {
                cursor.node = target.group.min(groups as u32 - 1);
            }
            let contexts =
                if dense_steps.tables.is_empty() { &[][..] } else { &trail[trail.len() - positions..] };
            for (cursor, &context) in cursors.iter_mut().zip(contexts) {
                cursor.node += context * groups as u32;
                prefetch(&dense_steps.nodes, cursor.node as usize);
            }
            first_shapes.resize(positions, 0);
            first_shapes[positions - 1] = 0;
            for ((cursor, shapes), log_z) in cursors.iter_mut().zip(first_shapes).zip(log_zs) {
                let reached = dense_steps.nodes[cursor.node as usize];
                cursor.node = reached.offset;
                *shapes = reached.header.shapes.0;
                if holds_z {
                    *log_z = reached.header.log_z;
                }
            }
            for position in 0..cursors.len() {
                let node = cursors[position].node;
                cursors[len] = Cursor { position: position as u32, node };
                len += usize::from(node != ABSENT);
            }
        }
        len
    }

    /// Computes `ln Z` for the histories that have none stored.
    #[inline(always)]
    fn compute_missing_log_zs(
        &self,
        dense: &[DenseSteps],
        ids: &[WordId],
        BatchScratch { log_zs, active, trail, scores, .. }: &mut BatchScratch,
    ) {
        /// Histories that are summed side by side.
        const SIDE_BY_SIDE: usize = 8;
        let positions = log_zs.len();
        let width = self.base.len();
        let mut len = 0;
        for (position, (log_z, &word)) in log_zs.iter().zip(ids).enumerate() {
            active[len].position = position as u32;
            len += usize::from(log_z.is_nan() & (word != BREAK) & (word != BEGIN));
        }
        active[len..len + 2 * SIDE_BY_SIDE].fill(Cursor::default());
        scores.resize(SIDE_BY_SIDE * width, 0.0);
        for start in (0..len).step_by(SIDE_BY_SIDE) {
            let current = &active[start..len.min(start + SIDE_BY_SIDE)];
            let ahead = &active[start + SIDE_BY_SIDE..][..SIDE_BY_SIDE];
            let scores = &mut scores[..current.len() * width];
            let mut trails = trail.chunks_exact(positions);
            scores.chunks_exact_mut(width).for_each(|row| row.copy_from_slice(&self.base));
            for (tree, dense_steps) in self.trees.iter().zip(dense) {
                for ((depth, ScaledStep { unit, .. }), trail) in
                    tree.steps.iter().enumerate().zip(&mut trails)
                {
                    for ((cursor, upcoming), row) in
                        current.iter().zip(ahead).zip(scores.chunks_exact_mut(width))
                    {
                        let reached = trail[cursor.position as usize];
                        let next = trail[upcoming.position as usize] as usize;
                        if let Some(table) = dense_steps.tables.get(depth) {
                            (0..width.div_ceil(64))
                                .for_each(|line| prefetch(&table.weights, next * width + 64 * line));
                            add_row(&table.weights[reached as usize * width..], *unit, row);
                        } else if reached != ABSENT {
                            Cells::new(&tree.cells).add_weights(reached, *unit, row);
                        }
                    }
                }
            }
            exp_in_place(scores);
            let mut totals = [1.0; SIDE_BY_SIDE];
            for (total, row) in totals.iter_mut().zip(scores.chunks_exact(width)) {
                *total = sum32(row);
            }
            for total in &mut totals {
                *total = ln32(*total);
            }
            current.iter().zip(totals).for_each(|(cursor, log_z)| log_zs[cursor.position as usize] = log_z);
        }
    }
}

impl ContextTree {
    /// Takes the steps after the first `taken`, with the first `len` of the active positions.
    ///
    /// `holds_z` says whether this tree's nodes hold `ln Z`, and `leaves_trail` whether to record the nodes reached.
    #[inline(always)]
    fn walk(
        &self,
        taken: usize,
        mut len: usize,
        holds_z: bool,
        leaves_trail: bool,
        scratch: &mut BatchScratch,
    ) {
        let needs_lengths = scratch.needs_lengths;
        let BatchScratch { targets, sums, log_zs, lengths, symbols, active, first_shapes, trail, .. } =
            scratch;
        let array = &*self.cells;
        let cells = Cells::new(&self.cells);
        let positions = sums.len();
        let targets = &targets[..positions];
        let sums = &mut sums[..positions];
        let log_zs = &mut log_zs[..positions];
        let lengths = &mut lengths[..positions];
        // Each round reads the weights of nodes at `depth`, and finds their extensions.
        for depth in (taken..=self.steps.len()).filter(|_| taken < self.steps.len()) {
            let weighted = (depth > taken).then(|| &self.steps[depth - 1]);
            let arrived = std::mem::take(&mut len);
            let has_next_step = depth < self.steps.len();
            let symbols = &symbols[depth.min(self.steps.len() - 1) * positions..][..positions];
            if leaves_trail && depth > taken {
                let start = trail.len();
                trail.resize(start + positions, ABSENT);
                active[..arrived]
                    .iter()
                    .for_each(|cursor| trail[start + cursor.position as usize] = cursor.node);
            }
            let groups = arrived.div_ceil(GROUP);
            active[arrived..groups * GROUP].fill(Cursor { position: positions as u32 - 1, node: ABSENT });
            // This is a pipeline of three groups: the nodes of the first are prefetched, the probes of the second are
            // computed and prefetched, and the rows of the third are read.
            let mut probes = [[Probes::default(); 2]; 2];
            for number in 0..groups + 2 {
                let group =
                    |behind: usize| active.as_chunks::<GROUP>().0[..groups].get(number.wrapping_sub(behind));
                let ahead = group(0)
                    .filter(|_| depth > taken)
                    .unwrap_or(&[Cursor { position: 0, node: ABSENT }; GROUP]);
                if number == 0 {
                    ahead.iter().for_each(|cursor| prefetch(array, cursor.node as usize));
                }
                if let Some(group) = group(1) {
                    let [mut offsets, mut shapes, mut outcomes, mut next] = [[0; GROUP]; 4];
                    for (index, &Cursor { position, node: offset }) in group.iter().enumerate() {
                        let position = position as usize;
                        offsets[index] = offset;
                        next[index] = symbols[position];
                        if depth == taken {
                            shapes[index] = first_shapes[position];
                            continue;
                        }
                        prefetch(array, ahead[index].node as usize);
                        let NodeHeader { log_z, shapes: NodeShapes(node_shapes) } = cells.header(offset);
                        shapes[index] = node_shapes;
                        outcomes[index] = targets[position].outcome;
                        if holds_z {
                            log_zs[position] = log_z;
                        }
                    }
                    let [weights, children] = &mut probes[number % 2];
                    if weighted.is_some() {
                        weights.set(
                            #[inline(always)]
                            |index| NodeShapes(shapes[index]).weight_probe(offsets[index], outcomes[index]),
                        );
                    }
                    if has_next_step {
                        children.set(
                            #[inline(always)]
                            |index| NodeShapes(shapes[index]).child_probe(offsets[index], next[index]),
                        );
                    }
                }
                let [weights, children] = &probes[(number + 1) % 2];
                let [next_weights, next_children] = &probes[number % 2];
                let Some(group) = group(2) else { continue };
                let group: [u32; GROUP] = std::array::from_fn(|index| group[index].position);
                if let Some(&ScaledStep { ref step, unit }) = weighted {
                    let length = step.back as u8 + 1;
                    let hits = weights.search::<1>(next_weights, array);
                    let mut codes = [0; GROUP];
                    (0..GROUP).for_each(|index| {
                        codes[index] = weights
                            .get(index)
                            .weight(Hit { lane: hits.lanes[index], cell: hits.cells[index] });
                    });
                    for (&position, &code) in group.iter().zip(&codes) {
                        sums[position as usize] += unit * code as f32;
                    }
                    for (&position, &code) in group.iter().zip(&codes).filter(|_| needs_lengths) {
                        lengths[position as usize] =
                            lengths[position as usize].max(length * u8::from(code != 0));
                    }
                }
                if has_next_step {
                    let Hits { lanes, cells: mut nodes } = children.search::<2>(next_children, array);
                    (0..GROUP).for_each(|index| {
                        nodes[index] *= u32::from(children.get(index).is_match(lanes[index]));
                    });
                    for (&position, &node) in group.iter().zip(&nodes) {
                        active[len] = Cursor { position, node };
                        len += usize::from(node != ABSENT);
                    }
                }
            }
        }
    }
}
