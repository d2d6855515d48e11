//! Cepts: groups of source and target words that translate each other and nothing else.

use super::linked::Grid;
use super::span::{Mask, positions};
use crate::base::runtime::math::first_greatest;
use crate::tasks::align::Link;

/// The source words and the target words.
pub type Cept = [Mask; 2];

/// Steps of EM for one factorisation.
const STEPS: usize = 8;
/// A word with less of the posteriors joins no cept.
const LEAST: f32 = 0.2;

/// The connected parts of the links.
pub fn connected(Grid(grid): &Grid) -> Vec<Cept> {
    let reach = |side: usize, mask: Mask| positions(mask).fold(0, |all, at| all | grid[side][at]);
    let (mut cepts, mut done) = (Vec::new(), 0);
    for word in (0..grid[0].len()).filter(|&word| grid[0][word] != 0) {
        let (mut source, mut before): (Mask, Mask) = (1 << word & !done, 0);
        while source != before {
            (before, source) = (source, reach(1, reach(0, source)));
        }
        cepts.extend((source != 0).then(|| [source, reach(0, source)]));
        done |= source;
    }
    cepts
}

/// Factors the posteriors as the sum over cepts `c` of `mass(c) p(i | c) p(j | c)` by EM, and gives each
/// word to its likeliest cept. There is a factor for each link that is the strongest of both its words.
pub fn factored(sizes: [usize; 2], links: &[Link]) -> Vec<Cept> {
    let mut strongest = sizes.map(|size| vec![(0.0, usize::MAX); size]);
    for (at, link) in links.iter().enumerate() {
        for (strongest, word) in strongest.iter_mut().zip(link.words) {
            let best = &mut strongest[word as usize];
            *best = if link.probability() > best.0 { (link.probability(), at) } else { *best };
        }
    }
    let is_seed = |&(at, link): &(usize, &Link)| {
        link.probability() >= LEAST && (0..2).all(|side| strongest[side][link.words[side] as usize].1 == at)
    };
    let seeds: Vec<&Link> = links.iter().enumerate().filter(is_seed).map(|own| own.1).collect();
    let count = seeds.len();
    // For each side, word and cept, their share of the posteriors.
    let mut shares = sizes.map(|size| vec![0.01; size * count]);
    for (cept, seed) in seeds.iter().enumerate() {
        (0..2).for_each(|side| shares[side][seed.words[side] as usize * count + cept] = 1.0);
    }
    let (mut masses, mut parts) = (vec![1.0_f32; count], vec![0.0; count]);
    for _ in 0..STEPS {
        let (mut next, mut totals) = (sizes.map(|size| vec![1e-9; size * count]), vec![1e-9; count]);
        for link in links {
            let [i, j] = link.words.map(|word| word as usize * count);
            (0..count)
                .for_each(|cept| parts[cept] = shares[0][i + cept] * shares[1][j + cept] / masses[cept]);
            let unit = link.probability() / parts.iter().sum::<f32>();
            for (cept, part) in parts.iter().enumerate() {
                next[0][i + cept] += part * unit;
                next[1][j + cept] += part * unit;
                totals[cept] += part * unit;
            }
        }
        (shares, masses) = (next, totals);
    }
    let mut cepts = vec![[0; 2]; count];
    for (side, shares) in shares.iter().enumerate() {
        for (word, own) in shares.chunks_exact(count.max(1)).enumerate() {
            let best = first_greatest(own);
            cepts[best][side] |= Mask::from(own[best] >= LEAST) << word;
        }
    }
    cepts.retain(|cept| !cept.contains(&0));
    cepts
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn factors_part_what_a_weak_link_connects() {
        let links =
            [([0, 0], 0.9), ([2, 0], 0.6), ([1, 1], 0.9), ([1, 2], 0.7), ([2, 1], 0.3), ([3, 3], 0.05)];
        let mut grid = Grid::default();
        grid.set([4, 4], &links[..5].iter().map(|own| own.0).collect::<Vec<_>>());
        assert_eq!(connected(&grid), [[0b111, 0b111]]);
        let links = links.map(|(words, own)| Link { words: words.map(u32::from), posteriors: [own; 2] });
        assert_eq!(factored([4, 4], &links), [[0b101, 0b001], [0b010, 0b110]]);
    }
}
