//! Scoring many words with a factor. All take one step of a chain together, in loops whose branches
//! do not depend on the text, with the cells that they will read fetched ahead.

use std::hint::select_unpredictable;

use super::cells::{ABSENT, Cells, Node, add_row};
use super::classes::Step;
use super::factor::{Chain, Factor, raise};
use super::head::Head;
use super::probes::{GROUP, Probes};
use crate::base::runtime::cpu::prefetch;
use crate::base::runtime::math::{ln32, sum32};
use crate::tasks::lm::BREAK;
use crate::text::{BEGIN, WordId};

/// The working memory of a batch. A place is an index into its words, and one more belongs to no word.
#[derive(Default)]
pub struct Walks {
    /// For each place, how many earlier words its sentence has.
    reaches: Vec<u8>,
    /// For each place, its group and outcome.
    pub(super) targets: Vec<[u32; 2]>,
    /// For each place, where its outcome is among those of all groups.
    columns: Vec<u32>,
    /// What each place has gathered so far.
    sums: Vec<f32>,
    log_zs: Vec<f32>,
    lengths: Vec<u8>,
    /// Whether the lengths matter.
    pub(super) measures: bool,
    /// For each step of a chain, what it says of each place's history.
    symbols: Vec<u32>,
    /// The places that are still walking, each with its node.
    active: Vec<[u32; 2]>,
    /// For each place, the shapes of the node that the tables led to.
    first_shapes: Vec<u32>,
    /// For each step of each chain, each place's context in its table or its node in the tree.
    trail: Vec<u32>,
    scores: Vec<f32>,
}

impl Walks {
    pub(super) fn start(&mut self, ids: &[WordId]) {
        let mut reach = 0_u8;
        self.reaches.clear();
        self.reaches.extend(ids.iter().map(|&word| {
            let own = select_unpredictable((word == BREAK) | (word == BEGIN), 0, reach);
            reach = select_unpredictable(word == BREAK, 0, own.saturating_add(1));
            own
        }));
    }

    /// Sets the symbols, to all ones where a step would look past the start.
    #[inline(always)]
    fn look(&mut self, steps: &[(Step, f32)], ids: &[WordId]) {
        self.symbols.clear();
        self.symbols.resize(steps.len() * (ids.len() + 1), u32::MAX);
        for ((step, _), symbols) in steps.iter().zip(self.symbols.chunks_exact_mut(ids.len() + 1)) {
            let back = step.back.min(ids.len());
            let (symbols, ids) = (&mut symbols[back..ids.len()], &ids[..ids.len() - back]);
            match step.partition.as_ref().map(|partition| &*partition.class_of) {
                Some(class_of @ [_, ..]) => {
                    for (symbol, &word) in symbols.iter_mut().zip(ids) {
                        *symbol = class_of[(word as usize).min(class_of.len() - 1)];
                    }
                }
                _ => symbols.copy_from_slice(ids),
            }
            for (symbol, &reach) in symbols.iter_mut().zip(&self.reaches[back..]) {
                *symbol |= u32::from(reach < back as u8).wrapping_neg();
            }
        }
    }
}

impl Factor {
    /// The head of each chain, for a vocabulary of so many `words`.
    pub fn heads(&self, words: usize) -> Vec<Head> {
        let cells = self.chains.iter().map(|chain| chain.cells.len()).sum();
        self.chains.iter().map(|chain| Head::new(chain, &self.groups, words, cells)).collect()
    }

    /// Adds [`Self::score`] to `log_probs`, and sets `lengths`.
    #[inline(always)]
    pub fn score_batch(
        &self,
        heads: &[Head],
        ids: &[WordId],
        walks: &mut Walks,
        log_probs: &mut [f32],
        lengths: &mut [u8],
    ) {
        let places = ids.len() + 1;
        walks.targets.push([0; 2]);
        walks.columns.resize(places, 0);
        walks.sums.resize(places, 0.0);
        walks.log_zs.resize(places, 0.0);
        walks.lengths.clear();
        walks.lengths.resize(places, 1);
        walks.active.resize(places + GROUP, [0; 2]);
        walks.trail.clear();
        let (groups, base) = (&*self.groups, &*self.base);
        for ((column, sum), &[group, outcome]) in
            walks.columns.iter_mut().zip(&mut walks.sums).zip(&walks.targets)
        {
            *column = groups[(group as usize).min(groups.len() - 1)]
                .wrapping_add(outcome)
                .min(base.len() as u32 - 1);
            *sum = base[*column as usize];
        }
        for (index, (chain, head)) in self.chains.iter().zip(heads).enumerate() {
            walks.look(&chain.steps, ids);
            let walking = self.read_head(chain, head, index == 0, walks);
            chain.walk(head.tables.len(), walking, index == 0, self.chains.len() > 1, walks);
        }
        if self.chains.len() > 1 {
            self.complete(heads, ids, walks);
        }
        for ((log_prob, sum), log_z) in log_probs.iter_mut().zip(&walks.sums).zip(&walks.log_zs) {
            *log_prob += sum - log_z;
        }
        lengths.copy_from_slice(&walks.lengths[..ids.len()]);
    }

    /// Takes the steps that have tables, and tells how many places are active after them.
    #[inline(always)]
    fn read_head(&self, chain: &Chain, head: &Head, holds_z: bool, walks: &mut Walks) -> usize {
        let Walks {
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
        } = walks;
        let (places, width, groups) = (sums.len(), self.base.len(), self.groups.len() - 1);
        scores.resize(places, 0.0);
        for (table, (step, unit)) in head.tables.iter().zip(&chain.steps) {
            trail.resize(trail.len() + places, 0);
            let contexts = trail.rchunks_exact_mut(places).next().unwrap_or_default();
            for (&(none, stride), symbols) in table.digits.iter().zip(symbols.chunks_exact(places)) {
                for (context, &symbol) in contexts.iter_mut().zip(symbols) {
                    *context += symbol.min(none) * stride;
                }
            }
            let (weights, place) = (&*table.weights, |(&context, &column): (&u32, &u32)| {
                context as usize * width + column as usize
            });
            for ((codes, contexts), columns) in
                scores.chunks_mut(256).zip(contexts.chunks(256)).zip(columns.chunks(256))
            {
                contexts.iter().zip(columns).for_each(|pair| prefetch(weights, place(pair)));
                for (code, pair) in codes.iter_mut().zip(contexts.iter().zip(columns)) {
                    *code = f32::from(weights[place(pair)]);
                }
            }
            for ((sum, length), &code) in sums.iter_mut().zip(&mut *lengths).zip(&*scores) {
                *sum += unit * code;
                *length = (*length).max((step.back as u8 + 1) * u8::from(code != 0.0));
            }
        }
        let mut len = 0;
        if holds_z || head.tables.len() < chain.steps.len() {
            let found = &mut active[..places - 1];
            for (own, &[group, _]) in found.iter_mut().zip(&*targets) {
                own[0] = group.min(groups as u32 - 1);
            }
            let contexts = if head.tables.is_empty() { &[][..] } else { &trail[trail.len() - places..] };
            for (own, &context) in found.iter_mut().zip(contexts) {
                own[0] += context * groups as u32;
                prefetch(&head.nodes, own[0] as usize);
            }
            first_shapes.resize(places, 0);
            first_shapes[places - 1] = 0;
            for (own, shapes) in found.iter_mut().zip(first_shapes) {
                [own[0], *shapes, own[1]] = head.nodes[own[0] as usize];
            }
            for (log_z, own) in log_zs.iter_mut().zip(if holds_z { &*found } else { &[] }) {
                *log_z = f32::from_bits(own[1]);
            }
            for place in 0..found.len() {
                let node = found[place][0];
                found[len] = [place as u32, node];
                len += usize::from(node != ABSENT);
            }
        }
        len
    }

    /// Works out `Z` for the histories that have none stored.
    #[inline(always)]
    fn complete(
        &self,
        heads: &[Head],
        ids: &[WordId],
        Walks { log_zs, active, trail, scores, .. }: &mut Walks,
    ) {
        /// Histories that are summed side by side.
        const SIDE: usize = 8;
        let (places, width, mut len) = (log_zs.len(), self.base.len(), 0);
        for (place, (log_z, &word)) in log_zs.iter().zip(ids).enumerate() {
            active[len][0] = place as u32;
            len += usize::from(log_z.is_nan() & (word != BREAK) & (word != BEGIN));
        }
        active[len..len + 2 * SIDE].fill([0; 2]);
        scores.resize(SIDE * width, 0.0);
        for start in (0..len).step_by(SIDE) {
            let (own, ahead) = (&active[start..len.min(start + SIDE)], &active[start + SIDE..][..SIDE]);
            let (scores, mut trails) = (&mut scores[..own.len() * width], trail.chunks_exact(places));
            scores.chunks_exact_mut(width).for_each(|row| row.copy_from_slice(&self.base));
            for (chain, head) in self.chains.iter().zip(heads) {
                for ((depth, (_, unit)), trail) in chain.steps.iter().enumerate().zip(&mut trails) {
                    for ((&[place, _], &[next, _]), row) in
                        own.iter().zip(ahead).zip(scores.chunks_exact_mut(width))
                    {
                        let (reached, next) = (trail[place as usize], trail[next as usize] as usize);
                        if let Some(table) = head.tables.get(depth) {
                            (0..width.div_ceil(64))
                                .for_each(|line| prefetch(&table.weights, next * width + 64 * line));
                            add_row(&table.weights[reached as usize * width..], *unit, row);
                        } else if reached != ABSENT {
                            Cells::new(&chain.cells).add_weights(reached, *unit, row);
                        }
                    }
                }
            }
            raise(scores);
            let mut totals = [1.0; SIDE];
            for (total, row) in totals.iter_mut().zip(scores.chunks_exact(width)) {
                *total = sum32(row);
            }
            for total in &mut totals {
                *total = ln32(*total);
            }
            own.iter().zip(totals).for_each(|(&[place, _], log_z)| log_zs[place as usize] = log_z);
        }
    }
}

impl Chain {
    /// Takes the steps after the first `taken`, with the first `len` of the active places.
    #[inline(always)]
    fn walk(&self, taken: usize, mut len: usize, holds_z: bool, leaves_trail: bool, walks: &mut Walks) {
        let measures = walks.measures;
        let Walks { targets, sums, log_zs, lengths, symbols, active, first_shapes, trail, .. } = walks;
        let (array, cells, places) = (&*self.cells, Cells::new(&self.cells), sums.len());
        let (targets, sums, log_zs, lengths) =
            (&targets[..places], &mut sums[..places], &mut log_zs[..places], &mut lengths[..places]);
        // Each round reads the weights of nodes at `depth`, and finds their extensions.
        for depth in (taken..=self.steps.len()).filter(|_| taken < self.steps.len()) {
            let weighted =
                (depth > taken).then(|| (self.steps[depth - 1].1, self.steps[depth - 1].0.back as u8 + 1));
            let (found, goes_on) = (std::mem::take(&mut len), depth < self.steps.len());
            let symbols = &symbols[depth.min(self.steps.len() - 1) * places..][..places];
            if leaves_trail && depth > taken {
                let start = trail.len();
                trail.resize(start + places, ABSENT);
                active[..found].iter().for_each(|&[place, node]| trail[start + place as usize] = node);
            }
            let groups = found.div_ceil(GROUP);
            active[found..groups * GROUP].fill([places as u32 - 1, ABSENT]);
            // Three groups are under way: one's nodes are fetched, one's rows, and one is read.
            let mut probes = [[Probes::default(); 2]; 2];
            for number in 0..groups + 2 {
                let group =
                    |behind: usize| active.as_chunks::<GROUP>().0[..groups].get(number.wrapping_sub(behind));
                let ahead = group(0).filter(|_| depth > taken).unwrap_or(&[[0; 2]; GROUP]);
                if number == 0 {
                    ahead.iter().for_each(|own| prefetch(array, own[1] as usize));
                }
                if let Some(group) = group(1) {
                    let [mut offsets, mut shapes, mut outcomes, mut next] = [[0; GROUP]; 4];
                    for (index, &[place, offset]) in group.iter().enumerate() {
                        let place = place as usize;
                        (offsets[index], next[index]) = (offset, symbols[place]);
                        if depth == taken {
                            shapes[index] = first_shapes[place];
                            continue;
                        }
                        prefetch(array, ahead[index][1] as usize);
                        let (log_z, node) = cells.node(offset);
                        (shapes[index], outcomes[index]) = (node.0, targets[place][1]);
                        if holds_z {
                            log_zs[place] = log_z;
                        }
                    }
                    let [weights, children] = &mut probes[number % 2];
                    if weighted.is_some() {
                        weights.set(
                            #[inline(always)]
                            |index| Node(shapes[index]).weight(offsets[index], outcomes[index]),
                        );
                    }
                    if goes_on {
                        children.set(
                            #[inline(always)]
                            |index| Node(shapes[index]).child(offsets[index], next[index]),
                        );
                    }
                }
                let ([weights, children], [next_weights, next_children]) =
                    (&probes[(number + 1) % 2], &probes[number % 2]);
                let Some(group) = group(2) else { continue };
                let group: [u32; GROUP] = std::array::from_fn(|index| group[index][0]);
                if let Some((unit, length)) = weighted {
                    let ([lanes, found], mut codes) = (weights.search::<1>(next_weights, array), [0; GROUP]);
                    (0..GROUP).for_each(|index| {
                        codes[index] = weights.get(index).weight(lanes[index], found[index]);
                    });
                    for (&place, &code) in group.iter().zip(&codes) {
                        sums[place as usize] += unit * code as f32;
                    }
                    for (&place, &code) in group.iter().zip(&codes).filter(|_| measures) {
                        lengths[place as usize] = lengths[place as usize].max(length * u8::from(code != 0));
                    }
                }
                if goes_on {
                    let [lanes, mut nodes] = children.search::<2>(next_children, array);
                    (0..GROUP)
                        .for_each(|index| nodes[index] *= u32::from(children.get(index).found(lanes[index])));
                    for (&place, &node) in group.iter().zip(&nodes) {
                        active[len] = [place, node];
                        len += usize::from(node != ABSENT);
                    }
                }
            }
        }
    }
}
