//! A shortest edit script between two sequences, in time and memory that grow linearly with their length.
//!
//! Sequences that are too long for one table are cut at anchors: runs of three items that occur equally often
//! in both. The cuts follow the longest chain of anchors that keeps their order (patience sorting).

use foldhash::HashMap;

use super::features::extend;

/// The number of items in an anchor.
const SHINGLE: usize = 3;
/// How often a part is searched for anchors again, before it is simply halved.
const MAX_DEPTH: usize = 4;

/// One step from the first sequence to the second.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Op {
    /// Takes an item of each sequence, and they are equal.
    Same,
    /// Takes an item of each sequence, and they differ.
    Replace,
    /// Takes an item of the first sequence.
    Delete,
    /// Takes an item of the second sequence.
    Insert,
}

/// The steps from `a` to `b`. They are the fewest if the product of the lengths is at most `cells`. Of
/// equal items, the later ones are matched.
pub fn diff(a: &[u64], b: &[u64], cells: usize, may_replace: impl Fn(u64, u64) -> bool) -> Vec<Op> {
    let mut differ = Differ { cells: cells.max(4), may_replace, ops: Vec::new(), table: Vec::new() };
    differ.part(a, b, 0);
    differ.ops
}

/// A position in each of the two sequences.
#[derive(Clone, Copy)]
struct Cut {
    a: usize,
    b: usize,
}

struct Differ<F> {
    cells: usize,
    may_replace: F,
    ops: Vec<Op>,
    /// The last step of the best script to each cell.
    table: Vec<Op>,
}

impl<F: Fn(u64, u64) -> bool> Differ<F> {
    /// Appends the script of two parts, after cutting them down to the size of a table.
    fn part(&mut self, a: &[u64], b: &[u64], depth: usize) {
        if a.len().saturating_mul(b.len()) <= self.cells {
            return self.exact(a, b);
        }
        let mut cuts = if depth < MAX_DEPTH { anchors(a, b) } else { Vec::new() };
        let depth = if cuts.is_empty() { MAX_DEPTH } else { depth + 1 };
        if cuts.is_empty() {
            cuts.push(Cut { a: a.len() / 2, b: b.len() / 2 });
        }
        cuts.push(Cut { a: a.len(), b: b.len() });
        let mut from = Cut { a: 0, b: 0 };
        for (index, &to) in cuts.iter().enumerate() {
            if cuts.get(index + 1).is_none_or(|next| (next.a - from.a) * (next.b - from.b) > self.cells) {
                self.part(&a[from.a..to.a], &b[from.b..to.b], depth);
                from = to;
            }
        }
    }

    /// Appends a shortest script, by the Levenshtein recurrence.
    fn exact(&mut self, a: &[u64], b: &[u64]) {
        let mut row: Vec<u32> = (1..=b.len() as u32).collect();
        self.table.resize(a.len() * b.len(), Op::Same);
        for (i, (&a_item, steps)) in (0..).zip(a.iter().zip(self.table.chunks_exact_mut(b.len().max(1)))) {
            let mut diagonal = i;
            let mut left = i + 1;
            for ((cell, step), &b_item) in row.iter_mut().zip(steps).zip(b) {
                let across = if a_item == b_item {
                    (diagonal, Op::Same)
                } else {
                    (diagonal + if (self.may_replace)(a_item, b_item) { 1 } else { 3 }, Op::Replace)
                };
                let gap = if *cell < left { (*cell + 1, Op::Delete) } else { (left + 1, Op::Insert) };
                let (across_cost, _) = across;
                let (gap_cost, _) = gap;
                (left, *step) = if across_cost <= gap_cost { across } else { gap };
                diagonal = std::mem::replace(cell, left);
            }
        }
        let start = self.ops.len();
        let mut i = a.len();
        let mut j = b.len();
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

/// The occurrences of one run of [`SHINGLE`] items.
#[derive(Default)]
struct Shingle {
    count_in_a: u32,
    count_in_b: u32,
    /// The position of its first occurrence in `b` that has not been matched.
    next_in_b: usize,
}

/// Matched occurrences of a shingle, as the last link of a chain.
struct Match {
    position: Cut,
    previous: Option<usize>,
}

/// The longest chain of positions that belong together and rise in both sequences.
fn anchors(a: &[u64], b: &[u64]) -> Vec<Cut> {
    let key = |items: &[u64]| items.iter().copied().fold(1, extend);
    let mut shingles: HashMap<u64, Shingle> = HashMap::default();
    let mut next_occurrence = vec![0; b.len()];
    for (position, items) in b.windows(SHINGLE).enumerate().rev() {
        let shingle = shingles.entry(key(items)).or_default();
        shingle.count_in_b += 1;
        next_occurrence[position] = std::mem::replace(&mut shingle.next_in_b, position);
    }
    for items in a.windows(SHINGLE) {
        shingles.entry(key(items)).and_modify(|shingle| shingle.count_in_a += 1);
    }
    let mut matches = Vec::<Match>::new();
    // For each length, the last match of the chain that ends lowest in `b`.
    let mut ends = Vec::<usize>::new();
    for (in_a, items) in a.windows(SHINGLE).enumerate() {
        if let Some(shingle) =
            shingles.get_mut(&key(items)).filter(|shingle| shingle.count_in_a == shingle.count_in_b)
        {
            let in_b = shingle.next_in_b;
            shingle.next_in_b = next_occurrence[in_b];
            let len = ends.partition_point(|&end| matches[end].position.b < in_b);
            let previous = len.checked_sub(1).map(|shorter| ends[shorter]);
            matches.push(Match { position: Cut { a: in_a, b: in_b }, previous });
            ends.resize(ends.len().max(len + 1), 0);
            ends[len] = matches.len() - 1;
        }
    }
    let chain = std::iter::successors(ends.last().copied(), |&index| matches[index].previous);
    let mut cuts: Vec<_> =
        chain.map(|index| matches[index].position).map(|Cut { a, b }| Cut { a: a + 1, b: b + 1 }).collect();
    cuts.reverse();
    cuts
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use rapidfuzz::distance::levenshtein;

    use super::*;
    use crate::testing::seeded;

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
            prop_assert_eq!(cost(&a, &b, &diff(&a, &b, 1600, |_, _| true)), levenshtein::distance(&a, &b));
            prop_assert!(!diff(&a, &b, cells, |_, _| false).contains(&Op::Replace));
            prop_assert!(cost(&a, &b, &diff(&a, &b, cells, |_, _| true)) >= levenshtein::distance(&a, &b));
        }
    }

    #[test]
    fn long_sequences_are_cut_where_they_agree() {
        let a: Vec<u64> = (0..5000).map(|index| extend(1, index % 1250) % 50).collect();
        let b: Vec<u64> = (100..400).chain(a.iter().copied()).collect();
        assert_eq!(cost(&a, &b, &diff(&a, &b, 1000, |_, _| true)), 300);
    }
}
