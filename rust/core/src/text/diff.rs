//! A shortest script of edits between two sequences, in time and memory that grow linearly with their length.
//!
//! Sequences that are too long for one table are cut where three items occur equally often in both, along
//! the longest chain of such places that keeps their order (patience sorting).

use foldhash::HashMap;

use super::features::extend;

/// The items that make an anchor.
const SHINGLE: usize = 3;
/// How often a part is searched for anchors again, before it is simply halved.
const DEPTH: usize = 4;

/// One step from the first sequence to the second.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Op {
    /// An item of each, and they are equal.
    Same,
    /// An item of each.
    Replace,
    /// An item of the first.
    Delete,
    /// An item of the second.
    Insert,
}

/// The steps from `a` to `b`. They are the fewest if the product of the lengths is at most `cells`. Of
/// equal items, the later ones are matched.
pub fn diff(a: &[u64], b: &[u64], cells: usize, may_replace: impl Fn(u64, u64) -> bool) -> Vec<Op> {
    let mut differ = Differ { cells: cells.max(4), may_replace, ops: Vec::new(), table: Vec::new() };
    differ.part(a, b, 0);
    differ.ops
}

struct Differ<F> {
    cells: usize,
    may_replace: F,
    ops: Vec<Op>,
    /// The last step of the best script to each cell.
    table: Vec<Op>,
}

impl<F: Fn(u64, u64) -> bool> Differ<F> {
    fn part(&mut self, a: &[u64], b: &[u64], depth: usize) {
        if a.len().saturating_mul(b.len()) <= self.cells {
            return self.exact(a, b);
        }
        let mut cuts = if depth < DEPTH { anchors(a, b) } else { Vec::new() };
        let depth = if cuts.is_empty() { DEPTH } else { depth + 1 };
        if cuts.is_empty() {
            cuts.push((a.len() / 2, b.len() / 2));
        }
        cuts.push((a.len(), b.len()));
        let mut from = (0, 0);
        for (at, &to) in cuts.iter().enumerate() {
            if cuts.get(at + 1).is_none_or(|next| (next.0 - from.0) * (next.1 - from.1) > self.cells) {
                self.part(&a[from.0..to.0], &b[from.1..to.1], depth);
                from = to;
            }
        }
    }

    fn exact(&mut self, a: &[u64], b: &[u64]) {
        let mut row: Vec<u32> = (1..=b.len() as u32).collect();
        self.table.resize(a.len() * b.len(), Op::Same);
        for (at, (&own, steps)) in (0..).zip(a.iter().zip(self.table.chunks_exact_mut(b.len().max(1)))) {
            let (mut diagonal, mut left) = (at, at + 1);
            for ((cell, step), &other) in row.iter_mut().zip(steps).zip(b) {
                let across = if own == other {
                    (diagonal, Op::Same)
                } else {
                    (diagonal + if (self.may_replace)(own, other) { 1 } else { 3 }, Op::Replace)
                };
                let aside = if *cell < left { (*cell + 1, Op::Delete) } else { (left + 1, Op::Insert) };
                (left, *step) = if across.0 <= aside.0 { across } else { aside };
                diagonal = std::mem::replace(cell, left);
            }
        }
        let (start, mut i, mut j) = (self.ops.len(), a.len(), b.len());
        while i + j > 0 {
            let op = match (i, j) {
                (0, _) => Op::Insert,
                (_, 0) => Op::Delete,
                _ => self.table[(i - 1) * b.len() + j - 1],
            };
            (i, j) = (i - usize::from(op != Op::Insert), j - usize::from(op != Op::Delete));
            self.ops.push(op);
        }
        self.ops[start..].reverse();
    }
}

/// Places inside both sequences that belong together, rising in both.
fn anchors(a: &[u64], b: &[u64]) -> Vec<(usize, usize)> {
    let key = |shingle: &[u64]| shingle.iter().copied().fold(1, extend);
    // How often each is in both, and its next place in `b`.
    let mut seen: HashMap<u64, ([u32; 2], usize)> = HashMap::default();
    let mut later = vec![0; b.len()];
    for (at, shingle) in b.windows(SHINGLE).enumerate().rev() {
        let own = seen.entry(key(shingle)).or_default();
        own.0[1] += 1;
        later[at] = std::mem::replace(&mut own.1, at);
    }
    for shingle in a.windows(SHINGLE) {
        seen.entry(key(shingle)).and_modify(|own| own.0[0] += 1);
    }
    // Each pair with the one before it in its chain; and for each length, the chain that ends lowest.
    let (mut pairs, mut ends) = (Vec::<(usize, usize, Option<usize>)>::new(), Vec::<usize>::new());
    for (at, shingle) in a.windows(SHINGLE).enumerate() {
        if let Some(own) = seen.get_mut(&key(shingle)).filter(|own| own.0[0] == own.0[1]) {
            let other = own.1;
            own.1 = later[other];
            let len = ends.partition_point(|&end| pairs[end].1 < other);
            pairs.push((at, other, len.checked_sub(1).map(|shorter| ends[shorter])));
            ends.resize(ends.len().max(len + 1), 0);
            ends[len] = pairs.len() - 1;
        }
    }
    let chain = std::iter::successors(ends.last().copied(), |&own| pairs[own].2);
    let mut cuts: Vec<_> = chain.map(|own| (pairs[own].0 + 1, pairs[own].1 + 1)).collect();
    cuts.reverse();
    cuts
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::seeded;
    use crate::text::edit_distance;

    /// The cost of a script, which must lead from `a` to `b`.
    fn cost(a: &[u64], b: &[u64], ops: &[Op]) -> usize {
        let (mut a, mut b) = (a.iter(), b.iter());
        for op in ops {
            match op {
                Op::Delete => assert!(a.next().is_some()),
                Op::Insert => assert!(b.next().is_some()),
                _ => assert_eq!(a.next().unwrap() == b.next().unwrap(), *op == Op::Same),
            }
        }
        assert_eq!((a.len(), b.len()), (0, 0));
        ops.iter().filter(|&&op| op != Op::Same).count()
    }

    proptest! {
        #![proptest_config(seeded(300))]

        #[test]
        fn is_shortest_in_one_table_and_valid_in_parts(
            a in prop::collection::vec(0_u64..3, 0..40), b in prop::collection::vec(0_u64..3, 0..40), cells in 0_usize..60,
        ) {
            prop_assert_eq!(cost(&a, &b, &diff(&a, &b, 1600, |_, _| true)), edit_distance(&a, &b));
            prop_assert!(!diff(&a, &b, cells, |_, _| false).contains(&Op::Replace));
            prop_assert!(cost(&a, &b, &diff(&a, &b, cells, |_, _| true)) >= edit_distance(&a, &b));
        }
    }

    #[test]
    fn long_sequences_are_cut_where_they_agree() {
        let a: Vec<u64> = (0..5000).map(|at| extend(1, at % 1250) % 50).collect();
        let b: Vec<u64> = (100..400).chain(a.iter().copied()).collect();
        assert_eq!(cost(&a, &b, &diff(&a, &b, 1000, |_, _| true)), 300);
    }
}
