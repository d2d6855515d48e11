//! The pairs of phrases in one pair of sentences.

use super::cepts::Cept;
use super::linked::Grid;
use super::span::{Mask, Orientation, WIDEST, between, ends, first_run, gaps};

/// Shows `visit` each pair of unbroken phrases that has a link, and none that leaves it (Och et al. 1999).
#[inline]
pub fn contiguous(Grid(grid): &Grid, most: usize, mut visit: impl FnMut([Mask; 2])) {
    for first in 0..grid[1].len() {
        let mut linked = 0;
        for last in first..grid[1].len().min(first + most) {
            linked |= grid[1][last];
            if linked == 0 {
                continue;
            }
            let ([low, high], target) = (ends(linked), between(first, last + 1));
            if high - low > most {
                break;
            } else if grid[0][low..high].iter().any(|links| links & !target != 0) {
                continue;
            }
            let earliest = (0..low).rev().take_while(|&word| grid[0][word] == 0).last().unwrap_or(low);
            let latest = high + grid[0][high..].iter().take_while(|&&links| links == 0).count();
            for start in earliest..=low {
                (high..=latest.min(start + most)).for_each(|end| visit([between(start, end), target]));
            }
        }
    }
}

/// Shows `visit` each cept and each union of two that has a gap, but not too many words or gaps on a side.
#[inline]
pub fn gapped(cepts: &[Cept], most: usize, most_gaps: usize, mut visit: impl FnMut([Mask; 2])) {
    let fits = |mask: Mask| {
        let words = mask.count_ones() as usize;
        words <= most && gaps(mask) <= most_gaps && words + gaps(mask) <= WIDEST
    };
    for (at, first) in cepts.iter().enumerate() {
        for both in cepts[at..].iter().map(|second| [first[0] | second[0], first[1] | second[1]]) {
            if both.into_iter().all(fits) && both.map(gaps) != [0; 2] {
                visit(both);
            }
        }
    }
}

/// What the decoder would have covered at each point of a pair of sentences.
#[derive(Default)]
pub struct Course {
    /// For each target word and the end: the source words that have no link or one to an earlier word, and
    /// the last of them that the nearest such word has, as a run.
    passed: Vec<(Mask, [usize; 2])>,
}

impl Course {
    pub fn set(&mut self, Grid(grid): &Grid) {
        let linked = grid[1].iter().fold(0, |all, links| all | links);
        self.passed.clear();
        self.passed.push((!linked, [0; 2]));
        for (at, &links) in grid[1].iter().enumerate() {
            let ((covered, before), end) = (self.passed[at], ends(links)[1]);
            self.passed.push((covered | links, if links == 0 { before } else { [end - 1, end] }));
        }
    }

    /// How a pair lies to what is before it, and how what follows lies to it.
    #[inline]
    pub fn orientations(&self, Grid(grid): &Grid, [source, target]: [Mask; 2]) -> [Orientation; 2] {
        let (own, [first, after]) = (first_run(source), first_run(target));
        let (covered, before) = self.passed[first];
        let (backward, covered) = (Orientation::of(before, own, covered), covered | source);
        // The next phrase may be any block of words that follows.
        let (mut linked, mut nearest) = (0, None);
        for links in grid[1][after..].iter().take(WIDEST / 2) {
            linked |= links & !covered;
            let [low, high] = ends(linked);
            if linked != 0 {
                let found = Orientation::of(own, [low, high], covered);
                let whole =
                    between(low, high) & !(linked | covered) == 0 && (low >= own[1] || high <= own[0]);
                if whole && matches!(found, Orientation::Monotone | Orientation::Swap) {
                    return [backward, found];
                }
                nearest = nearest.or(Some(Orientation::of(own, first_run(linked), covered)));
            }
        }
        [backward, nearest.unwrap_or_else(|| Orientation::of(own, [grid[0].len(); 2], covered))]
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::super::cepts::connected;
    use super::*;

    proptest! {
        #![proptest_config(crate::testing::seeded(200))]

        #[test]
        fn extraction_equals_the_definition(
            links in prop::collection::vec([0_u8..6, 0_u8..6], 0..8), most in 1_usize..7, most_gaps in 0_usize..4
        ) {
            let (mut grid, mut found, mut expected) = (Grid::default(), Vec::new(), Vec::new());
            grid.set([6, 6], &links);
            contiguous(&grid, most, |pair| found.push(pair));
            gapped(&connected(&grid), most, most_gaps, |pair| found.push(pair));
            let inside = |pair: [Mask; 2], link: &[u8; 2]| [0, 1].map(|side| pair[side] >> link[side] & 1 == 1);
            let all = || (1..64).flat_map(|source| (1..64).map(move |target| [source, target]));
            let closed = |pair: &[Mask; 2]| {
                links.iter().all(|link| inside(*pair, link)[0] == inside(*pair, link)[1]) && links.iter().any(|link| inside(*pair, link)[0])
            };
            let linked = [0, 1].map(|side| links.iter().fold(0, |all: Mask, link| all | 1 << link[side]));
            let tight: Vec<_> = all().filter(closed).filter(|pair| (0..2).all(|side| pair[side] & !linked[side] == 0)).collect();
            for pair in all().filter(closed).filter(|pair| pair.iter().all(|side| side.count_ones() as usize <= most)) {
                // A union of `k` cepts has `2^k - 1` parts that no link leaves.
                let parts = tight.iter().filter(|own| own[0] & !pair[0] == 0).count();
                let allowed = tight.contains(&pair) && parts <= 3 && pair.iter().all(|&side| gaps(side) <= most_gaps);
                expected.extend((pair.map(gaps) == [0; 2] || allowed).then_some(pair));
            }
            found.sort_unstable();
            prop_assert_eq!(found, expected);
        }
    }

    #[test]
    fn a_swapped_block_does_not_break_the_course() {
        let (mut grid, mut course) = (Grid::default(), Course::default());
        grid.set([4, 4], &[[0, 0], [2, 1], [1, 2], [3, 3]]);
        course.set(&grid);
        let found = [(0, 0), (2, 1), (1, 2), (3, 3)]
            .map(|(i, j)| course.orientations(&grid, [1 << i, 1 << j]).map(|own| own as u8));
        assert_eq!(found, [[0, 0], [3, 1], [1, 0], [0, 0]]);
    }
}
