//! Scoring many words with a factor. All take one step of a chain together, in loops whose branches
//! do not depend on the text, with the cells that they will read fetched in bursts.

use std::hint::select_unpredictable;

use super::cells::{ABSENT, Cells, Node, Probe};
use super::classes::Step;
use super::factor::{Chain, Factor, log_sum};
use crate::lm::{BREAK, MAX_ORDER};
use crate::run::cpu::prefetch;
use crate::text::{BEGIN, WordId};

/// Look-ups whose cells are fetched in one burst.
const GROUP: usize = 32;

/// What a word has gathered so far.
#[derive(Clone, Copy, Default)]
struct Total {
    sum: f32,
    log_z: f32,
    outcome: u32,
    length: u8,
}

/// The working memory of a batch.
#[derive(Default)]
pub struct Walks {
    /// For each place, how many earlier words its sentence has.
    reaches: Vec<u8>,
    /// For each place, its group and outcome.
    pub(super) targets: Vec<[u32; 2]>,
    totals: Vec<Total>,
    /// For each place, what the next step says of its history.
    symbols: Vec<u32>,
    /// The places that are still walking, each with its node.
    active: Vec<[u32; 2]>,
    /// For each step of each chain, the node that each place reached.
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

    /// Sets the symbols, to all ones where `step` would look past the start.
    #[inline(always)]
    fn look(&mut self, step: Option<&(Step, f32)>, ids: &[WordId]) {
        let back = step.map_or(MAX_ORDER, |(step, _)| step.back).min(ids.len());
        self.symbols.clear();
        self.symbols.resize(if step.is_some() { back } else { ids.len() }, u32::MAX);
        let pairs = ids.iter().zip(&self.reaches[back..]);
        let within = |symbol: u32, reach: u8| select_unpredictable(reach < back as u8, u32::MAX, symbol);
        match step.map(|(step, _)| step.partition.as_ref().map(|partition| &*partition.class_of)) {
            Some(Some(class_of @ [_, ..])) => self.symbols.extend(
                pairs.map(|(&word, &reach)| within(class_of[(word as usize).min(class_of.len() - 1)], reach)),
            ),
            Some(_) => self.symbols.extend(pairs.map(|(&word, &reach)| within(word, reach))),
            None => {}
        }
        self.symbols.push(u32::MAX);
    }
}

impl Factor {
    /// Adds [`Self::score`] to `log_probs`, and sets `lengths`.
    #[inline(always)]
    pub fn score_batch(&self, ids: &[WordId], walks: &mut Walks, log_probs: &mut [f32], lengths: &mut [u8]) {
        let (first, cells) = (&self.chains[0], Cells::new(&self.chains[0].cells));
        walks.totals.clear();
        walks.totals.extend(walks.targets.iter().map(|&[group, outcome]| Total {
            sum: self.base_weight(group, outcome),
            log_z: cells.node(first.root(group)).0,
            outcome,
            length: 1,
        }));
        walks.totals.push(Total::default());
        walks.trail.clear();
        for (index, chain) in self.chains.iter().enumerate() {
            chain.walk(ids, index == 0, self.chains.len() > 1, walks);
        }
        if self.chains.len() > 1 {
            self.complete(walks);
        }
        for ((log_prob, length), total) in log_probs.iter_mut().zip(lengths).zip(&walks.totals) {
            (*log_prob, *length) = (*log_prob + (total.sum - total.log_z), total.length);
        }
    }

    /// Works out `Z` for the histories that have none stored.
    #[inline(always)]
    fn complete(&self, Walks { targets, totals, active, trail, scores, .. }: &mut Walks) {
        let mut len = 0;
        for (place, total) in totals.iter().enumerate() {
            active[len][0] = place as u32;
            len += usize::from(total.log_z.is_nan());
        }
        for &[place, _] in &active[..len] {
            scores.clear();
            scores.extend_from_slice(self.base(targets[place as usize][0]));
            let mut at = place as usize;
            for chain in &self.chains {
                for (_, unit) in &chain.steps {
                    Cells::new(&chain.cells).add_weights(trail[at], *unit, scores);
                    at += totals.len();
                }
            }
            totals[place as usize].log_z = log_sum(scores);
        }
    }
}

/// The look-ups of a group, field by field, so that working them out vectorises.
#[derive(Clone, Copy, Default)]
struct Probes {
    at: [u32; GROUP],
    keys: [u32; GROUP],
    stops: [u32; GROUP],
    slots: [u32; GROUP],
}

impl Probes {
    #[inline(always)]
    fn set(&mut self, probe: impl Fn(usize) -> Probe) {
        for index in 0..GROUP {
            let Probe { at, key, stop, slots } = probe(index);
            (self.at[index], self.keys[index], self.stops[index], self.slots[index]) = (at, key, stop, slots);
        }
    }

    #[inline(always)]
    fn get(&self, index: usize) -> Probe {
        Probe { at: self.at[index], key: self.keys[index], stop: self.stops[index], slots: self.slots[index] }
    }

    /// Fetches the eight cells from each one's first, or from that of its offsets.
    #[inline(always)]
    fn fetch(&self, array: &[u32], offsets: bool) {
        for (&at, &slots) in self.at.iter().zip(&self.slots) {
            let at = at as usize + if offsets { slots as usize } else { 0 };
            prefetch(array, at);
            prefetch(array, at + 7);
        }
    }

    /// Where each search ends, and the cell or the offset there.
    #[inline(always)]
    fn search(&self, cells: Cells, offsets: bool) -> [[u32; GROUP]; 2] {
        let [mut lanes, mut found] = [[0; GROUP]; 2];
        for index in 0..GROUP {
            let Probe { at, key, stop, slots } = self.get(index);
            lanes[index] = cells.lane(at, key, stop);
            found[index] =
                cells.cell(at.wrapping_add(lanes[index]).wrapping_add(if offsets { slots } else { 0 }));
        }
        [lanes, found]
    }
}

impl Chain {
    #[inline(always)]
    fn walk(&self, ids: &[WordId], holds_z: bool, leaves_trail: bool, walks: &mut Walks) {
        let (array, cells, mut len) = (&*self.cells, Cells::new(&self.cells), 0);
        // The last group is filled up with a place that belongs to no word.
        let idle = [ids.len() as u32, ABSENT];
        walks.active.resize(ids.len() + GROUP, idle);
        walks.look(self.steps.first(), ids);
        for (place, (target, &symbol)) in walks.targets.iter().zip(&walks.symbols).enumerate() {
            let node = self.first(target[0], symbol);
            walks.active[len] = [place as u32, node];
            len += usize::from(node != ABSENT);
        }
        for (depth, (step, unit)) in self.steps.iter().enumerate() {
            walks.look(self.steps.get(depth + 1), ids);
            let Walks { totals, symbols, active, trail, .. } = walks;
            let (totals, symbols) = (&mut totals[..=ids.len()], &symbols[..=ids.len()]);
            let (found, goes_on, length) =
                (std::mem::take(&mut len), depth + 1 < self.steps.len(), step.back as u8 + 1);
            if leaves_trail {
                let start = trail.len();
                trail.resize(start + totals.len(), ABSENT);
                active[..found].iter().for_each(|&[place, node]| trail[start + place as usize] = node);
            }
            let groups = found.div_ceil(GROUP);
            active[found..groups * GROUP].fill(idle);
            // Three groups are under way: one's nodes are fetched, one's rows, and one is read.
            let mut probes = [[Probes::default(); 2]; 2];
            for number in 0..groups + 2 {
                let group = |behind: usize| {
                    active.as_chunks::<GROUP>().0[..groups].get(number.wrapping_sub(behind)).copied()
                };
                let (fetched, read) = (group(1), group(2));
                group(0).iter().flatten().for_each(|&[_, node]| prefetch(array, node as usize));
                if let Some(group) = fetched {
                    let [mut offsets, mut shapes, mut outcomes, mut next] = [[0; GROUP]; 4];
                    for (index, [place, offset]) in group.into_iter().enumerate() {
                        let ((log_z, node), total) = (cells.node(offset), &mut totals[place as usize]);
                        (offsets[index], shapes[index], outcomes[index], next[index]) =
                            (offset, node.0, total.outcome, symbols[place as usize]);
                        total.log_z = if holds_z { log_z } else { total.log_z };
                    }
                    let [weights, children] = &mut probes[number % 2];
                    weights.set(
                        #[inline(always)]
                        |index| Node(shapes[index]).weight(offsets[index], outcomes[index]),
                    );
                    weights.fetch(array, false);
                    if goes_on {
                        children.set(
                            #[inline(always)]
                            |index| Node(shapes[index]).child(offsets[index], next[index]),
                        );
                        children.fetch(array, false);
                        children.fetch(array, true);
                    }
                }
                let (Some(group), [weights, children]) = (read, &probes[(number + 1) % 2]) else { continue };
                let ([lanes, found], mut codes) = (weights.search(cells, false), [0; GROUP]);
                (0..GROUP)
                    .for_each(|index| codes[index] = weights.get(index).weight(lanes[index], found[index]));
                for ([place, _], code) in group.into_iter().zip(codes) {
                    let total = &mut totals[place as usize];
                    total.sum += unit * code as f32;
                    total.length = total.length.max(length * u8::from(code != 0));
                }
                if goes_on {
                    let [lanes, mut nodes] = children.search(cells, true);
                    (0..GROUP)
                        .for_each(|index| nodes[index] *= u32::from(children.get(index).found(lanes[index])));
                    for ([place, _], node) in group.into_iter().zip(nodes) {
                        active[len] = [place, node];
                        len += usize::from(node != ABSENT);
                    }
                }
            }
        }
    }
}
