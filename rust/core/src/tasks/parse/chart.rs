//! Eisner's (1996) chart of projective trees with one root, with adjacent siblings (`McDonald` and
//! Pereira 2006), over any semiring.
//!
//! An item covers the words from `i` to `i + width`. With `k` the width of the left part:
//!
//! ```text
//! Complete(Right)   = stop    * sum Incomplete(Right)[k] Complete(Right)
//! Complete(Left)    = stop    * sum Complete(Left)[k] Incomplete(Left)
//! Incomplete(Right) = link    * (first * Complete(Left) + sum triple * Incomplete(Right)[k] Sibling(Right))
//! Incomplete(Left)  = link    * (first * Complete(Right) + sum triple * Sibling(Left)[k] Incomplete(Left))
//! Sibling(side)     = sibling * sum Complete(Right)[k] Complete(Left)
//! ```
//!
//! A complete item is a head at one end with all its dependents on one side. An incomplete item is a link
//! between its two ends. A sibling item is the space between two adjacent dependents of one head.
//!
//! The items of one width lie side by side, so one vector operation serves several starts.

use std::array::from_fn;
use std::ops::Range;

use super::semiring::{Semiring, Summing, Viterbi};
use crate::base::runtime::cpu::dispatch;

/// The head of the root.
pub const ROOT: usize = usize::MAX;
/// The side of a head on which earlier words stand.
pub const LEFT: usize = 0;
/// The side of a head on which later words stand.
pub const RIGHT: usize = 1;

const LANES: usize = 8;
/// The kinds of item. Adding a side to one gives the index of a table in the chart.
const SIBLING: usize = 0;
const INCOMPLETE: usize = 2;
const COMPLETE: usize = 4;
/// The factors for first dependents have two more tables, after those of the items.
const FIRST: usize = 6;

/// For each kind of item, the kinds of its two parts.
const PARTS: [[usize; 2]; 6] = [
    [COMPLETE + RIGHT, COMPLETE + LEFT],
    [COMPLETE + RIGHT, COMPLETE + LEFT],
    [SIBLING + LEFT, INCOMPLETE + LEFT],
    [INCOMPLETE + RIGHT, SIBLING + RIGHT],
    [COMPLETE + LEFT, INCOMPLETE + LEFT],
    [INCOMPLETE + RIGHT, COMPLETE + RIGHT],
];

/// An item of the chart. In the vector loops, it stands for [`LANES`] items with consecutive starts.
#[derive(Clone, Copy)]
struct Item {
    kind: usize,
    width: usize,
    start: usize,
}

#[inline(always)]
const fn is_incomplete(kind: usize) -> bool {
    kind & !1 == INCOMPLETE
}

/// The widths that the left part of an item may have, and the gap between the two parts: 0 if they share a
/// word, and 1 if they are adjacent.
#[inline(always)]
fn splits(kind: usize, width: usize) -> (Range<usize>, usize) {
    match kind {
        _ if kind < INCOMPLETE => (0..width, 1),
        _ if kind < COMPLETE => (1..width, 0),
        _ => (kind - COMPLETE..width + kind - COMPLETE, 0),
    }
}

/// On which side of `head` a word stands.
#[inline(always)]
pub fn side(head: usize, dependent: usize) -> usize {
    usize::from(dependent > head)
}

/// The log scores of second-order parts: a head with two adjacent dependents on one side. `()` has none.
pub trait TripleScores {
    /// The key by which [`Self::score`] knows a link, or `None` if the link has no such scores.
    fn link_key(&self, head: usize, dependent: usize) -> Option<u32>;

    /// The score of a link when the head's previous dependent on that side is `sibling`.
    fn score(&self, link_key: u32, sibling: usize) -> f32;
}

impl TripleScores for () {
    #[inline(always)]
    fn link_key(&self, _: usize, _: usize) -> Option<u32> {
        None
    }

    fn score(&self, _: u32, _: usize) -> f32 {
        0.0
    }
}

/// The factors of one sentence's trees, and sums over them. Reuse one to save allocations.
#[derive(Default)]
pub struct Chart<S> {
    len: usize,
    /// The number of cells for one kind and width. The cells past the sentence hold zero.
    stride: usize,
    factors: Vec<S>,
    /// The factor for each word being the root.
    roots: Vec<S>,
    inside: Vec<S>,
    outside: Vec<S>,
    total: S,
}

#[inline(always)]
fn load<S: Copy>(cells: &[S], cell: usize) -> [S; LANES] {
    let lanes = &cells[cell..cell + LANES];
    from_fn(|lane| lanes[lane])
}

#[inline(always)]
fn product<S: Semiring>(a: [S; LANES], b: [S; LANES]) -> [S; LANES] {
    from_fn(|lane| a[lane].mul(b[lane]))
}

#[inline(always)]
fn sum<S: Semiring>(a: [S; LANES], b: [S; LANES]) -> [S; LANES] {
    from_fn(|lane| a[lane].add(b[lane]))
}

#[inline(always)]
fn add_to<S: Semiring>(cells: &mut [S], cell: usize, lanes: [S; LANES]) {
    let total = sum(load(cells, cell), lanes);
    cells[cell..cell + LANES].copy_from_slice(&total);
}

impl<S: Semiring> Chart<S> {
    /// Starts a sentence of at least one word, with every factor 1.
    #[inline(always)]
    pub fn reset(&mut self, len: usize) {
        self.len = len;
        self.stride = len + LANES;
        self.factors.clear();
        self.factors.resize((FIRST + 2) * len * self.stride, S::ONE);
        for (width, cells) in self
            .factors
            .chunks_exact_mut(len * self.stride)
            .flat_map(|table| table.chunks_exact_mut(len + LANES).enumerate())
        {
            cells[len - width..][..LANES].fill(S::ZERO);
        }
        self.roots.clear();
        self.roots.resize(len, S::ONE);
    }

    /// The index of an item in `factors`, `inside` and `outside`.
    #[inline(always)]
    fn cell(&self, kind: usize, width: usize, start: usize) -> usize {
        (kind * self.len + width) * self.stride + start
    }

    /// The index of the item of a kind, without its side, that spans two words.
    #[inline(always)]
    fn cell_between(&self, kind: usize, head: usize, dependent: usize) -> usize {
        self.cell(kind + side(head, dependent), head.abs_diff(dependent), head.min(dependent))
    }

    /// Sets the factor for `dependent` depending on `head`, which may be [`ROOT`].
    #[inline(always)]
    pub fn set_link(&mut self, head: usize, dependent: usize, factor: S) {
        if head == ROOT {
            self.roots[dependent] = factor;
        } else {
            let cell = self.cell_between(INCOMPLETE, head, dependent);
            self.factors[cell] = factor;
        }
    }

    /// Sets the extra factor for `dependent` being the nearest one on its side of `head`.
    #[inline(always)]
    pub fn set_first(&mut self, head: usize, dependent: usize, factor: S) {
        let cell = self.cell_between(FIRST, head, dependent);
        self.factors[cell] = factor;
    }

    /// Sets the factor for `dependent` being the next dependent after `sibling`, away from their head.
    #[inline(always)]
    pub fn set_sibling(&mut self, sibling: usize, dependent: usize, factor: S) {
        let cell = self.cell_between(SIBLING, sibling, dependent);
        self.factors[cell] = factor;
    }

    /// Sets the factors for `head` having no dependents on one side, and for its having some.
    #[inline(always)]
    pub fn set_stops(&mut self, head: usize, side: usize, without_dependents: S, with_dependents: S) {
        for width in 0..if side == LEFT { head + 1 } else { self.len - head } {
            let cell = self.cell(COMPLETE + side, width, if side == LEFT { head - width } else { head });
            self.factors[cell] = if width > 0 { with_dependents } else { without_dependents };
        }
    }

    /// The cell of the complete item that a link to a first dependent is made of.
    #[inline(always)]
    fn first_part(&self, side: usize, width: usize, start: usize) -> usize {
        self.cell(COMPLETE + 1 - side, width - 1, start + side)
    }

    /// For each way to split a vector of items, calls `visit` with the cells of the left and the right part,
    /// and the factors of the triples if there are any.
    #[inline(always)]
    fn each_split(
        &self,
        Item { kind, width, start }: Item,
        triples: &impl TripleScores,
        mut visit: impl FnMut(usize, usize, Option<[S; LANES]>),
    ) {
        let (widths, gap) = splits(kind, width);
        let [left, right] = PARTS[kind];
        let link = |lane: usize| {
            let left_end = start + lane;
            let right_end = start + lane + width;
            let (head, dependent) =
                if kind == INCOMPLETE + RIGHT { (left_end, right_end) } else { (right_end, left_end) };
            if is_incomplete(kind) && right_end < self.len { triples.link_key(head, dependent) } else { None }
        };
        let link_keys: [Option<u32>; LANES] = from_fn(link);
        let has_triples = link_keys.iter().any(Option::is_some);
        for left_width in widths {
            let triple_factors = || {
                from_fn(|lane| {
                    link_keys[lane]
                        .map_or(S::ONE, |link| S::from_log(triples.score(link, start + lane + left_width)))
                })
            };
            visit(
                self.cell(left, left_width, start),
                self.cell(right, width - left_width - gap, start + left_width + gap),
                has_triples.then(triple_factors),
            );
        }
    }

    /// Computes the inside sums of all items of one kind and width.
    #[inline(always)]
    fn fill<const KIND: usize>(&mut self, width: usize, triples: &impl TripleScores) {
        for start in (0..self.len - width).step_by(LANES) {
            let mut total = [S::ZERO; LANES];
            if is_incomplete(KIND) {
                let first = load(&self.factors, self.cell(FIRST + KIND - INCOMPLETE, width, start));
                total = product(first, load(&self.inside, self.first_part(KIND - INCOMPLETE, width, start)));
            }
            self.each_split(
                Item { kind: KIND, width, start },
                triples,
                #[inline(always)]
                |left, right, triple_factors| {
                    let both = product(load(&self.inside, left), load(&self.inside, right));
                    total = sum(
                        total,
                        triple_factors.map_or(both, |triple_factors| product(both, triple_factors)),
                    );
                },
            );
            // The sibling items of both sides have the same parts.
            for kind in KIND..=KIND + usize::from(KIND == SIBLING) {
                let cell = self.cell(kind, width, start);
                self.inside[cell..cell + LANES].copy_from_slice(&product(total, load(&self.factors, cell)));
            }
        }
    }

    /// The cells of the left and the right complete item of a tree with this root.
    fn root_items(&self, root: usize) -> [usize; 2] {
        [self.cell(COMPLETE + LEFT, root, 0), self.cell(COMPLETE + RIGHT, self.len - 1 - root, root)]
    }

    /// The sum over the trees with this root.
    fn rooted(&self, root: usize) -> S {
        let [left, right] = self.root_items(root);
        self.roots[root].mul(self.inside[left]).mul(self.inside[right])
    }

    /// The sum over all trees of the product of their factors.
    pub fn inside(&mut self, triples: &impl TripleScores) -> S {
        dispatch(
            #[inline(always)]
            || {
                self.inside.clear();
                self.inside.resize(FIRST * self.len * self.stride, S::ZERO);
                for cell in [LEFT, RIGHT].map(|side| self.cell(COMPLETE + side, 0, 0)) {
                    self.inside[cell..cell + self.len].copy_from_slice(&self.factors[cell..cell + self.len]);
                }
                for width in 1..self.len {
                    self.fill::<SIBLING>(width, triples);
                    self.fill::<{ INCOMPLETE + LEFT }>(width, triples);
                    self.fill::<{ INCOMPLETE + RIGHT }>(width, triples);
                    self.fill::<{ COMPLETE + LEFT }>(width, triples);
                    self.fill::<{ COMPLETE + RIGHT }>(width, triples);
                }
            },
        );
        self.total = (0..self.len).fold(S::ZERO, |total, root| total.add(self.rooted(root)));
        self.total
    }
}

impl<S: Summing> Chart<S> {
    /// Passes the outside sums of all items of one kind and width on to their parts.
    #[inline(always)]
    fn push_outside<const KIND: usize>(&self, width: usize, triples: &impl TripleScores, outside: &mut [S]) {
        for start in (0..self.len - width).step_by(LANES) {
            let outside_of = |kind| {
                product(
                    load(outside, self.cell(kind, width, start)),
                    load(&self.factors, self.cell(kind, width, start)),
                )
            };
            let parent = if KIND == SIBLING {
                sum(outside_of(SIBLING + LEFT), outside_of(SIBLING + RIGHT))
            } else {
                outside_of(KIND)
            };
            if is_incomplete(KIND) {
                let first = load(&self.factors, self.cell(FIRST + KIND - INCOMPLETE, width, start));
                add_to(outside, self.first_part(KIND - INCOMPLETE, width, start), product(parent, first));
            }
            self.each_split(
                Item { kind: KIND, width, start },
                triples,
                #[inline(always)]
                |left, right, triple_factors| {
                    let parent =
                        triple_factors.map_or(parent, |triple_factors| product(parent, triple_factors));
                    add_to(outside, left, product(parent, load(&self.inside, right)));
                    add_to(outside, right, product(parent, load(&self.inside, left)));
                },
            );
        }
    }

    /// [`Self::inside`] and then the outside pass, after which the posteriors are available.
    pub fn inside_outside(&mut self, triples: &impl TripleScores) -> S {
        let total = self.inside(triples);
        let mut outside = std::mem::take(&mut self.outside);
        dispatch(
            #[inline(always)]
            || {
                outside.clear();
                outside.resize(self.inside.len(), S::ZERO);
                for (root, factor) in self.roots.iter().enumerate() {
                    let [left, right] = self.root_items(root);
                    outside[left] = factor.mul(self.inside[right]);
                    outside[right] = factor.mul(self.inside[left]);
                }
                for width in (1..self.len).rev() {
                    self.push_outside::<{ COMPLETE + LEFT }>(width, triples, &mut outside);
                    self.push_outside::<{ COMPLETE + RIGHT }>(width, triples, &mut outside);
                    self.push_outside::<{ INCOMPLETE + LEFT }>(width, triples, &mut outside);
                    self.push_outside::<{ INCOMPLETE + RIGHT }>(width, triples, &mut outside);
                    self.push_outside::<SIBLING>(width, triples, &mut outside);
                }
            },
        );
        self.outside = outside;
        total
    }

    /// The probability that `dependent` depends on `head`, another word or [`ROOT`].
    #[inline(always)]
    pub fn link_posterior(&self, head: usize, dependent: usize) -> f64 {
        if head == ROOT {
            return self.rooted(dependent).fraction_of(self.total);
        }
        let cell = self.cell_between(INCOMPLETE, head, dependent);
        self.inside[cell].mul(self.outside[cell]).fraction_of(self.total)
    }

    /// The probability that `dependent` is the nearest one on its side of `head`.
    #[inline(always)]
    pub fn first_posterior(&self, head: usize, dependent: usize) -> f64 {
        let cell = self.cell_between(INCOMPLETE, head, dependent);
        let part = self.first_part(side(head, dependent), head.abs_diff(dependent), head.min(dependent));
        let factors = self.factors[cell].mul(self.factors[self.cell_between(FIRST, head, dependent)]);
        self.outside[cell].mul(factors).mul(self.inside[part]).fraction_of(self.total)
    }
}

impl Chart<Viterbi> {
    /// The head of each word in the best tree. It is a tree whatever the factors are.
    pub fn best(&mut self, triples: &impl TripleScores) -> Vec<usize> {
        // Of two scored choices, keeps the first unless the second scores higher.
        fn better<T>(best: (Viterbi, T), other: (Viterbi, T)) -> (Viterbi, T) {
            let (best_score, _) = &best;
            let (other_score, _) = &other;
            if other_score > best_score { other } else { best }
        }
        /// Stands for the split of a link to a first dependent, which has one part.
        const FIRST_DEPENDENT: usize = usize::MAX;
        self.inside(triples);
        let (_, root) = (0..self.len).map(|root| (self.rooted(root), root)).fold((Viterbi::ZERO, 0), better);
        let mut heads = vec![ROOT; self.len];
        let mut stack = vec![
            Item { kind: COMPLETE + LEFT, width: root, start: 0 },
            Item { kind: COMPLETE + RIGHT, width: self.len - 1 - root, start: root },
        ];
        while let Some(Item { kind, width, start }) = stack.pop() {
            if width == 0 {
                continue;
            }
            let (left_widths, gap) = splits(kind, width);
            let [left, right] = PARTS[kind];
            let parts = |left_width: usize| {
                [
                    Item { kind: left, width: left_width, start },
                    Item { kind: right, width: width - left_width - gap, start: start + left_width + gap },
                ]
            };
            let mut first_choice = (Viterbi::ZERO, left_widths.start);
            let mut link_key = None;
            if is_incomplete(kind) {
                let (head, dependent) =
                    if kind == INCOMPLETE + RIGHT { (start, start + width) } else { (start + width, start) };
                let part = self.inside[self.first_part(kind - INCOMPLETE, width, start)];
                heads[dependent] = head;
                link_key = triples.link_key(head, dependent);
                first_choice =
                    (self.factors[self.cell_between(FIRST, head, dependent)].mul(part), FIRST_DEPENDENT);
            }
            let inside = |item: Item| self.inside[self.cell(item.kind, item.width, item.start)];
            let split = |left_width: usize| {
                let [left, right] = parts(left_width);
                let score = inside(left).mul(inside(right));
                (
                    link_key.map_or(score, |key| score.mul(Viterbi(triples.score(key, start + left_width)))),
                    left_width,
                )
            };
            match left_widths.map(split).fold(first_choice, better) {
                (_, FIRST_DEPENDENT) => {
                    let side = kind - INCOMPLETE;
                    stack.push(Item { kind: COMPLETE + 1 - side, width: width - 1, start: start + side });
                }
                (_, left_width) => stack.extend(parts(left_width)),
            }
        }
        heads
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::super::semiring::{Log, Real};
    use super::super::tree::{Step, each_step, is_projective};
    use super::*;
    use crate::testing::seeded;
    use crate::text::features::extend;

    const LINK_FACTOR: usize = 0;
    const FIRST_FACTOR: usize = 1;
    const SIBLING_FACTOR: usize = 2;
    const STOP_WITHOUT: usize = 3;
    const STOP_WITH: usize = 4;
    const TRIPLE_FACTOR: usize = 5;

    /// A pseudo-random score for every factor, from a seed.
    struct RandomScores(u64);

    impl RandomScores {
        fn of(&self, parts: [usize; 3]) -> f32 {
            (parts.iter().fold(self.0, |key, &part| extend(key, part as u64)) >> 54) as f32 / 256.0 - 2.0
        }

        fn chart<S: Semiring>(&self, len: usize) -> Chart<S> {
            let mut chart = Chart::default();
            chart.reset(len);
            for dependent in 0..len {
                chart.set_link(ROOT, dependent, S::from_log(self.of([LINK_FACTOR, ROOT, dependent])));
                for other in (0..len).filter(|&other| other != dependent) {
                    chart.set_link(other, dependent, S::from_log(self.of([LINK_FACTOR, other, dependent])));
                    chart.set_first(other, dependent, S::from_log(self.of([FIRST_FACTOR, other, dependent])));
                    chart.set_sibling(
                        other,
                        dependent,
                        S::from_log(self.of([SIBLING_FACTOR, other, dependent])),
                    );
                }
                (0..2).for_each(|side| {
                    let stop = |factor| S::from_log(self.of([factor, dependent, side]));
                    chart.set_stops(dependent, side, stop(STOP_WITHOUT), stop(STOP_WITH));
                });
            }
            chart
        }

        fn tree(&self, heads: &[usize]) -> f64 {
            let mut total: f32 =
                (0..heads.len()).map(|dependent| self.of([LINK_FACTOR, heads[dependent], dependent])).sum();
            each_step(heads, |Step { head, side, sibling, dependent }| {
                total += match (sibling, dependent) {
                    (_, None) => {
                        self.of([if sibling.is_some() { STOP_WITH } else { STOP_WITHOUT }, head, side])
                    }
                    (None, Some(dependent)) => self.of([FIRST_FACTOR, head, dependent]),
                    (Some(sibling), Some(dependent)) => {
                        self.of([SIBLING_FACTOR, sibling, dependent])
                            + self.link_key(head, dependent).map_or(0.0, |link| self.score(link, sibling))
                    }
                };
            });
            total.into()
        }
    }

    impl TripleScores for RandomScores {
        fn link_key(&self, head: usize, dependent: usize) -> Option<u32> {
            (head + dependent != 5).then_some((100 * head + dependent) as u32)
        }

        fn score(&self, link_key: u32, sibling: usize) -> f32 {
            self.of([TRIPLE_FACTOR, link_key as usize, sibling])
        }
    }

    /// Every way to give each word a head that is a projective tree.
    fn all_trees(len: usize) -> Vec<Vec<usize>> {
        let heads = |code: usize| {
            (0..len)
                .map(|dependent| {
                    Some(code / len.pow(dependent as u32) % len)
                        .filter(|&head| head != dependent)
                        .unwrap_or(ROOT)
                })
                .collect()
        };
        let is_tree =
            |heads: &Vec<usize>| super::super::tree::find_fault(heads).is_none() && is_projective(heads);
        (0..len.pow(len as u32)).map(heads).filter(is_tree).collect()
    }

    #[test]
    fn equals_enumeration() {
        for (len, count) in (1..).zip([1, 2, 7, 30, 143, 728, 3876]) {
            let trees = all_trees(len);
            assert_eq!(trees.len(), count);
            for random in (0..4).map(RandomScores) {
                let scores: Vec<f64> = trees.iter().map(|tree| random.tree(tree)).collect();
                let best = scores.iter().copied().fold(f64::MIN, f64::max);
                let total = scores.iter().map(|score| score.exp()).sum::<f64>();
                assert!((random.tree(&random.chart(len).best(&random)) - best).abs() < 1e-4);
                let mut real = random.chart::<Real>(len);
                let mut log = random.chart::<Log>(len);
                assert!((real.inside_outside(&random).0 / total - 1.0).abs() < 1e-6);
                assert!((log.inside_outside(&random).0 - total.ln()).abs() < 1e-6);
                let posterior = |test: &dyn Fn(&[usize]) -> bool| {
                    trees
                        .iter()
                        .zip(&scores)
                        .filter(|(tree, _)| test(tree))
                        .map(|(_, score)| score.exp() / total)
                        .sum::<f64>()
                };
                for (head, dependent) in (0..len).flat_map(|dependent| {
                    (0..len).map(move |head| (if head == dependent { ROOT } else { head }, dependent))
                }) {
                    let expected = posterior(&|tree| tree[dependent] == head);
                    assert!(
                        (real.link_posterior(head, dependent) - expected).abs()
                            + (log.link_posterior(head, dependent) - expected).abs()
                            < 1e-6
                    );
                    let is_first = |tree: &[usize]| {
                        tree[dependent] == head
                            && !tree[head.min(dependent) + 1..head.max(dependent)].contains(&head)
                    };
                    assert!(
                        head == ROOT
                            || (real.first_posterior(head, dependent) - posterior(&is_first)).abs() < 1e-6
                    );
                }
            }
        }
    }

    proptest! {
            #![proptest_config(seeded(30))]

            #[test]
            fn long_sentences_get_their_best_tree_and_posteriors_that_sum_to_one(len in 8_usize..40, seed: u64) {
    let random = RandomScores(seed);
    let mut chart = RandomScores(seed).chart::<Viterbi>(len);
    let mut sums = RandomScores(seed).chart::<Real>(len);
                let heads = chart.best(&random);
                prop_assert!(super::super::tree::find_fault(&heads).is_none() && is_projective(&heads));
                prop_assert!((random.tree(&heads) - f64::from(chart.total.0)).abs() < 1e-3);
                sums.inside_outside(&random);
                for dependent in 0..len {
                    let total: f64 = (0..len).map(|head| sums.link_posterior(if head == dependent { ROOT } else { head }, dependent)).sum();
                    prop_assert!((total - 1.0).abs() < 1e-9);
                }
            }
        }
}
