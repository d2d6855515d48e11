//! Eisner's (1996) chart of projective trees with one root, with adjacent siblings (`McDonald` and
//! Pereira 2006), over any semiring.
//!
//! An item covers the words from `i` to `i + width`. With `k` the width of the left part:
//!
//! ```text
//! Half(Right) = stop    * sum Link(Right)[k] Half(Right)    a head at the left end with all its dependents
//! Half(Left)  = stop    * sum Half(Left)[k] Link(Left)
//! Link(Right) = link    * (first * Half(Left) + sum triple * Link(Right)[k] Pair(Right))
//! Link(Left)  = link    * (first * Half(Right) + sum triple * Pair(Left)[k] Link(Left))
//! Pair(side)  = sibling * sum Half(Right)[k] Half(Left)     the space between two siblings
//! ```
//!
//! The items of one width lie side by side, so one vector operation serves several starts.

use std::array::from_fn;
use std::ops::Range;

use super::semiring::{Best, Semiring, Summing};
use crate::base::runtime::cpu::dispatch;

/// The head of the root.
pub const ROOT: usize = usize::MAX;
/// The sides of a head.
pub const LEFT: usize = 0;
pub const RIGHT: usize = 1;

const LANES: usize = 8;
/// The kinds of item, to which a side is added; and the factors for first dependents.
const PAIR: usize = 0;
const LINK: usize = 2;
const HALF: usize = 4;
const FIRST: usize = 6;

/// For each kind of item, the kinds of its two parts.
const PARTS: [[usize; 2]; 6] = [
    [HALF + RIGHT, HALF + LEFT],
    [HALF + RIGHT, HALF + LEFT],
    [PAIR + LEFT, LINK + LEFT],
    [LINK + RIGHT, PAIR + RIGHT],
    [HALF + LEFT, LINK + LEFT],
    [LINK + RIGHT, HALF + RIGHT],
];

/// The widths that the left part of an item may have, and the words between its parts' ends.
#[inline(always)]
fn splits(kind: usize, width: usize) -> (Range<usize>, usize) {
    match kind {
        _ if kind < LINK => (0..width, 1),
        _ if kind < HALF => (1..width, 0),
        _ => (kind - HALF..width + kind - HALF, 0),
    }
}

/// On which side of `head` a word stands.
#[inline(always)]
pub fn side(head: usize, word: usize) -> usize {
    usize::from(word > head)
}

/// Scores, as logarithms, of a head with two adjacent dependents on one side.
pub trait Triples {
    /// What [`Self::score`] needs to know of a link, if it has such scores.
    fn start(&self, head: usize, word: usize) -> Option<u32>;

    /// That for the link when the last dependent before it was `sibling`.
    fn score(&self, start: u32, sibling: usize) -> f32;
}

impl Triples for () {
    #[inline(always)]
    fn start(&self, _: usize, _: usize) -> Option<u32> {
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
    /// The cells for one kind and width. Those past the sentence hold zero.
    stride: usize,
    factors: Vec<S>,
    roots: Vec<S>,
    inside: Vec<S>,
    outside: Vec<S>,
    total: S,
}

#[inline(always)]
fn load<S: Copy>(cells: &[S], at: usize) -> [S; LANES] {
    let lanes = &cells[at..at + LANES];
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
fn add_to<S: Semiring>(cells: &mut [S], at: usize, lanes: [S; LANES]) {
    let total = sum(load(cells, at), lanes);
    cells[at..at + LANES].copy_from_slice(&total);
}

impl<S: Semiring> Chart<S> {
    /// Turns to a sentence of at least one word, with every factor 1.
    #[inline(always)]
    pub fn reset(&mut self, len: usize) {
        (self.len, self.stride) = (len, len + LANES);
        self.factors.clear();
        self.factors.resize((FIRST + 2) * len * self.stride, S::ONE);
        for (row, cells) in self
            .factors
            .chunks_exact_mut(len * self.stride)
            .flat_map(|own| own.chunks_exact_mut(len + LANES).enumerate())
        {
            cells[len - row..][..LANES].fill(S::ZERO);
        }
        self.roots.clear();
        self.roots.resize(len, S::ONE);
    }

    #[inline(always)]
    fn at(&self, kind: usize, width: usize, start: usize) -> usize {
        (kind * self.len + width) * self.stride + start
    }

    #[inline(always)]
    fn between(&self, kind: usize, head: usize, word: usize) -> usize {
        self.at(kind + side(head, word), head.abs_diff(word), head.min(word))
    }

    /// Sets the factor for `word` depending on `head`, which may be [`ROOT`].
    #[inline(always)]
    pub fn set_link(&mut self, head: usize, word: usize, factor: S) {
        if head == ROOT {
            self.roots[word] = factor;
        } else {
            let at = self.between(LINK, head, word);
            self.factors[at] = factor;
        }
    }

    /// Sets the further factor for its being the nearest dependent on its side.
    #[inline(always)]
    pub fn set_first(&mut self, head: usize, word: usize, factor: S) {
        let at = self.between(FIRST, head, word);
        self.factors[at] = factor;
    }

    /// Sets the factor for `word` being the next dependent after `sibling`, away from their head.
    #[inline(always)]
    pub fn set_sibling(&mut self, sibling: usize, word: usize, factor: S) {
        let at = self.between(PAIR, sibling, word);
        self.factors[at] = factor;
    }

    /// Sets the factors for `head` having no dependents on one side, and for its having some.
    #[inline(always)]
    pub fn set_stops(&mut self, head: usize, side: usize, factors: [S; 2]) {
        for width in 0..if side == LEFT { head + 1 } else { self.len - head } {
            let at = self.at(HALF + side, width, if side == LEFT { head - width } else { head });
            self.factors[at] = factors[usize::from(width > 0)];
        }
    }

    /// The half that a link to a first dependent is made of.
    #[inline(always)]
    fn first_part(&self, side: usize, width: usize, start: usize) -> usize {
        self.at(HALF + 1 - side, width - 1, start + side)
    }

    /// Shows `visit` the cells of both parts for each way to make some items, and the factor of any triples.
    #[inline(always)]
    fn each_split(
        &self,
        [kind, width, start]: [usize; 3],
        triples: &impl Triples,
        mut visit: impl FnMut(usize, usize, Option<[S; LANES]>),
    ) {
        let ((widths, gap), [left, right]) = (splits(kind, width), PARTS[kind]);
        let link = |lane: usize| {
            let (near, far) = (start + lane, start + lane + width);
            let (head, word) = if kind == LINK + RIGHT { (near, far) } else { (far, near) };
            if kind & !1 == LINK && far < self.len { triples.start(head, word) } else { None }
        };
        let links: [Option<u32>; LANES] = from_fn(link);
        let any = links.iter().any(Option::is_some);
        for own in widths {
            let extra = || {
                from_fn(|lane| {
                    links[lane].map_or(S::ONE, |link| S::lift(triples.score(link, start + lane + own)))
                })
            };
            visit(
                self.at(left, own, start),
                self.at(right, width - own - gap, start + own + gap),
                any.then(extra),
            );
        }
    }

    #[inline(always)]
    fn fill<const KIND: usize>(&mut self, width: usize, triples: &impl Triples) {
        for start in (0..self.len - width).step_by(LANES) {
            let mut total = [S::ZERO; LANES];
            if KIND & !1 == LINK {
                let first = load(&self.factors, self.at(FIRST + KIND - LINK, width, start));
                total = product(first, load(&self.inside, self.first_part(KIND - LINK, width, start)));
            }
            self.each_split(
                [KIND, width, start],
                triples,
                #[inline(always)]
                |left, right, extra| {
                    let both = product(load(&self.inside, left), load(&self.inside, right));
                    total = sum(total, extra.map_or(both, |extra| product(both, extra)));
                },
            );
            // Both kinds of pair have the same parts.
            for kind in KIND..=KIND + usize::from(KIND == PAIR) {
                let at = self.at(kind, width, start);
                self.inside[at..at + LANES].copy_from_slice(&product(total, load(&self.factors, at)));
            }
        }
    }

    fn halves(&self, root: usize) -> [usize; 2] {
        [self.at(HALF + LEFT, root, 0), self.at(HALF + RIGHT, self.len - 1 - root, root)]
    }

    fn rooted(&self, root: usize) -> S {
        let [left, right] = self.halves(root);
        self.roots[root].mul(self.inside[left]).mul(self.inside[right])
    }

    /// The sum over all trees of the product of their factors.
    pub fn inside(&mut self, triples: &impl Triples) -> S {
        dispatch(
            #[inline(always)]
            || {
                self.inside.clear();
                self.inside.resize(FIRST * self.len * self.stride, S::ZERO);
                for at in [LEFT, RIGHT].map(|side| self.at(HALF + side, 0, 0)) {
                    self.inside[at..at + self.len].copy_from_slice(&self.factors[at..at + self.len]);
                }
                for width in 1..self.len {
                    self.fill::<PAIR>(width, triples);
                    self.fill::<{ LINK + LEFT }>(width, triples);
                    self.fill::<{ LINK + RIGHT }>(width, triples);
                    self.fill::<{ HALF + LEFT }>(width, triples);
                    self.fill::<{ HALF + RIGHT }>(width, triples);
                }
            },
        );
        self.total = (0..self.len).fold(S::ZERO, |total, root| total.add(self.rooted(root)));
        self.total
    }
}

impl<S: Summing> Chart<S> {
    /// Passes the outside sums of some items on to their parts.
    #[inline(always)]
    fn spread<const KIND: usize>(&self, width: usize, triples: &impl Triples, outside: &mut [S]) {
        for start in (0..self.len - width).step_by(LANES) {
            let above = |kind| {
                product(
                    load(outside, self.at(kind, width, start)),
                    load(&self.factors, self.at(kind, width, start)),
                )
            };
            let own = if KIND == PAIR { sum(above(PAIR + LEFT), above(PAIR + RIGHT)) } else { above(KIND) };
            if KIND & !1 == LINK {
                let first = load(&self.factors, self.at(FIRST + KIND - LINK, width, start));
                add_to(outside, self.first_part(KIND - LINK, width, start), product(own, first));
            }
            self.each_split(
                [KIND, width, start],
                triples,
                #[inline(always)]
                |left, right, extra| {
                    let own = extra.map_or(own, |extra| product(own, extra));
                    add_to(outside, left, product(own, load(&self.inside, right)));
                    add_to(outside, right, product(own, load(&self.inside, left)));
                },
            );
        }
    }

    /// [`Self::inside`], after which the shares of the factors can be asked for.
    pub fn inside_outside(&mut self, triples: &impl Triples) -> S {
        let (total, mut outside) = (self.inside(triples), std::mem::take(&mut self.outside));
        dispatch(
            #[inline(always)]
            || {
                outside.clear();
                outside.resize(self.inside.len(), S::ZERO);
                for (root, factor) in self.roots.iter().enumerate() {
                    let [left, right] = self.halves(root);
                    (outside[left], outside[right]) =
                        (factor.mul(self.inside[right]), factor.mul(self.inside[left]));
                }
                for width in (1..self.len).rev() {
                    self.spread::<{ HALF + LEFT }>(width, triples, &mut outside);
                    self.spread::<{ HALF + RIGHT }>(width, triples, &mut outside);
                    self.spread::<{ LINK + LEFT }>(width, triples, &mut outside);
                    self.spread::<{ LINK + RIGHT }>(width, triples, &mut outside);
                    self.spread::<PAIR>(width, triples, &mut outside);
                }
            },
        );
        self.outside = outside;
        total
    }

    /// The probability that `word` depends on `head`, another word or [`ROOT`].
    #[inline(always)]
    pub fn link_share(&self, head: usize, word: usize) -> f64 {
        if head == ROOT {
            return self.rooted(word).share(self.total);
        }
        let at = self.between(LINK, head, word);
        self.inside[at].mul(self.outside[at]).share(self.total)
    }

    /// The probability that it is the nearest dependent on its side.
    #[inline(always)]
    pub fn first_share(&self, head: usize, word: usize) -> f64 {
        let (at, part) = (
            self.between(LINK, head, word),
            self.first_part(side(head, word), head.abs_diff(word), head.min(word)),
        );
        let factors = self.factors[at].mul(self.factors[self.between(FIRST, head, word)]);
        self.outside[at].mul(factors).mul(self.inside[part]).share(self.total)
    }
}

impl Chart<Best> {
    /// The head of each word in the best tree. It is a tree whatever the factors are.
    pub fn best(&mut self, triples: &impl Triples) -> Vec<usize> {
        self.inside(triples);
        let better = |best: (Best, usize), own: (Best, usize)| if own.0 > best.0 { own } else { best };
        let root = (0..self.len).map(|root| (self.rooted(root), root)).fold((Best::ZERO, 0), better).1;
        let (mut heads, mut open) =
            (vec![ROOT; self.len], vec![[HALF + LEFT, root, 0], [HALF + RIGHT, self.len - 1 - root, root]]);
        while let Some([kind, width, start]) = open.pop() {
            if width == 0 {
                continue;
            }
            let ((widths, gap), [left, right]) = (splits(kind, width), PARTS[kind]);
            let (mut first, mut link) = ((Best::ZERO, widths.start), None);
            if kind & !1 == LINK {
                let (head, word) =
                    if kind == LINK + RIGHT { (start, start + width) } else { (start + width, start) };
                let part = self.inside[self.first_part(kind - LINK, width, start)];
                (heads[word], link) = (head, triples.start(head, word));
                first = (self.factors[self.between(FIRST, head, word)].mul(part), usize::MAX);
            }
            let split = |own: usize| {
                let parts = self.inside[self.at(left, own, start)]
                    .mul(self.inside[self.at(right, width - own - gap, start + own + gap)]);
                (link.map_or(parts, |link| parts.mul(Best(triples.score(link, start + own)))), own)
            };
            match widths.map(split).fold(first, better).1 {
                usize::MAX => open.push([HALF + 1 - (kind - LINK), width - 1, start + kind - LINK]),
                own => open.extend([[left, own, start], [right, width - own - gap, start + own + gap]]),
            }
        }
        heads
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::super::semiring::{Log, Real};
    use super::super::tree::{each_dependent, is_projective};
    use super::*;
    use crate::testing::seeded;
    use crate::text::features::extend;

    /// A random score for everything.
    struct Noise(u64);

    impl Noise {
        fn of(&self, parts: [usize; 3]) -> f32 {
            (parts.iter().fold(self.0, |key, &part| extend(key, part as u64)) >> 54) as f32 / 256.0 - 2.0
        }

        fn chart<S: Semiring>(&self, len: usize) -> Chart<S> {
            let mut chart = Chart::default();
            chart.reset(len);
            for word in 0..len {
                chart.set_link(ROOT, word, S::lift(self.of([0, ROOT, word])));
                for other in (0..len).filter(|&other| other != word) {
                    chart.set_link(other, word, S::lift(self.of([0, other, word])));
                    chart.set_first(other, word, S::lift(self.of([1, other, word])));
                    chart.set_sibling(other, word, S::lift(self.of([2, other, word])));
                }
                (0..2).for_each(|side| {
                    chart.set_stops(word, side, [0, 1].map(|some| S::lift(self.of([3 + some, word, side]))));
                });
            }
            chart
        }

        fn tree(&self, heads: &[usize]) -> f64 {
            let mut total: f32 = (0..heads.len()).map(|word| self.of([0, heads[word], word])).sum();
            each_dependent(heads, |head, side, sibling, word| {
                total += match (sibling, word) {
                    (_, None) => self.of([3 + usize::from(sibling.is_some()), head, side]),
                    (None, Some(word)) => self.of([1, head, word]),
                    (Some(sibling), Some(word)) => {
                        self.of([2, sibling, word])
                            + self.start(head, word).map_or(0.0, |link| self.score(link, sibling))
                    }
                };
            });
            total.into()
        }
    }

    impl Triples for Noise {
        fn start(&self, head: usize, word: usize) -> Option<u32> {
            (head + word != 5).then_some((100 * head + word) as u32)
        }

        fn score(&self, start: u32, sibling: usize) -> f32 {
            self.of([5, start as usize, sibling])
        }
    }

    /// Every way to give each word a head that is a projective tree.
    fn all_trees(len: usize) -> Vec<Vec<usize>> {
        let heads = |code: usize| {
            (0..len)
                .map(|word| {
                    Some(code / len.pow(word as u32) % len).filter(|&head| head != word).unwrap_or(ROOT)
                })
                .collect()
        };
        let is_tree = |heads: &Vec<usize>| super::super::tree::fault(heads).is_none() && is_projective(heads);
        (0..len.pow(len as u32)).map(heads).filter(is_tree).collect()
    }

    #[test]
    fn equals_enumeration() {
        for (len, count) in (1..).zip([1, 2, 7, 30, 143, 728, 3876]) {
            let trees = all_trees(len);
            assert_eq!(trees.len(), count);
            for noise in (0..4).map(Noise) {
                let scores: Vec<f64> = trees.iter().map(|tree| noise.tree(tree)).collect();
                let (best, total) = (
                    scores.iter().copied().fold(f64::MIN, f64::max),
                    scores.iter().map(|own| own.exp()).sum::<f64>(),
                );
                assert!((noise.tree(&noise.chart(len).best(&noise)) - best).abs() < 1e-4);
                let (mut real, mut log) = (noise.chart::<Real>(len), noise.chart::<Log>(len));
                assert!((real.inside_outside(&noise).0 / total - 1.0).abs() < 1e-6);
                assert!((log.inside_outside(&noise).0 - total.ln()).abs() < 1e-6);
                let share = |test: &dyn Fn(&[usize]) -> bool| {
                    trees
                        .iter()
                        .zip(&scores)
                        .filter(|own| test(own.0))
                        .map(|own| own.1.exp() / total)
                        .sum::<f64>()
                };
                for (head, word) in (0..len)
                    .flat_map(|word| (0..len).map(move |head| (if head == word { ROOT } else { head }, word)))
                {
                    let wanted = share(&|tree| tree[word] == head);
                    assert!(
                        (real.link_share(head, word) - wanted).abs()
                            + (log.link_share(head, word) - wanted).abs()
                            < 1e-6
                    );
                    let first = |tree: &[usize]| {
                        tree[word] == head && !tree[head.min(word) + 1..head.max(word)].contains(&head)
                    };
                    assert!(head == ROOT || (real.first_share(head, word) - share(&first)).abs() < 1e-6);
                }
            }
        }
    }

    proptest! {
        #![proptest_config(seeded(30))]

        #[test]
        fn long_sentences_get_their_best_tree_and_shares_that_sum_to_one(len in 8_usize..40, seed: u64) {
            let (noise, mut chart, mut sums) = (Noise(seed), Noise(seed).chart::<Best>(len), Noise(seed).chart::<Real>(len));
            let heads = chart.best(&noise);
            prop_assert!(super::super::tree::fault(&heads).is_none() && is_projective(&heads));
            prop_assert!((noise.tree(&heads) - f64::from(chart.total.0)).abs() < 1e-3);
            sums.inside_outside(&noise);
            for word in 0..len {
                let total: f64 = (0..len).map(|head| sums.link_share(if head == word { ROOT } else { head }, word)).sum();
                prop_assert!((total - 1.0).abs() < 1e-9);
            }
        }
    }
}
