//! From the posteriors of both directions to one set of links, and links as text.

use serde::{Deserialize, Serialize};

use crate::Result;
use crate::base::ragged::Ragged;
use crate::text::{Block, split_spaces};

/// A source word and a target word, each counted from 0.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Link {
    /// The source word and the target word.
    pub words: [u32; 2],
    /// Its posterior in each direction.
    pub posteriors: [f32; 2],
}

impl Link {
    /// The mean of its posteriors.
    pub fn probability(&self) -> f32 {
        self.posteriors[0].midpoint(self.posteriors[1])
    }
}

/// How the two directions become one set of links (Och and Ney 2003; Koehn et al. 2005).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Symmetrize {
    /// The links whose mean posterior reaches a threshold.
    Posterior,
    /// The likeliest source word of each target word, unless none is likelier.
    Forward,
    /// The likeliest target word of each source word.
    Reverse,
    /// The links of both.
    Intersection,
    /// The links of either.
    Union,
    /// The intersection, grown by neighbours from the union that have a word without a link.
    GrowDiag,
    /// Then any link from the union that has such a word.
    GrowDiagFinal,
    /// Or instead any that has two.
    GrowDiagFinalAnd,
}

/// For each direction and each word that it explains, its likeliest partner.
pub type Partners = [Vec<Option<u32>>; 2];

impl Symmetrize {
    /// The links that it makes of these partners, in order. `Posterior` has none.
    pub(super) fn apply(self, partners: &Partners) -> Vec<[u32; 2]> {
        let forward = || (0..).zip(&partners[0]).filter_map(|(j, &i)| Some([i?, j]));
        let reverse = || (0..).zip(&partners[1]).filter_map(|(i, &j)| Some([i, j?]));
        let in_forward = |&[i, j]: &[u32; 2]| partners[0].get(j as usize) == Some(&Some(i));
        let in_reverse = |&[i, j]: &[u32; 2]| partners[1].get(i as usize) == Some(&Some(j));
        let mut links: Vec<[u32; 2]> = match self {
            Self::Posterior => Vec::new(),
            Self::Forward => forward().collect(),
            Self::Reverse => reverse().collect(),
            Self::Union => forward().filter(|link| !in_reverse(link)).chain(reverse()).collect(),
            _ => reverse().filter(in_forward).collect(),
        };
        if matches!(self, Self::GrowDiag | Self::GrowDiagFinal | Self::GrowDiagFinalAnd) {
            let mut linked = [vec![false; partners[1].len()], vec![false; partners[0].len()]];
            // Marks a link's words if at least `free` of them had no link.
            let mut take = |link: [u32; 2], free: usize| {
                let taken = (0..2).filter(|&side| !linked[side][link[side] as usize]).count() >= free;
                (0..2).for_each(|side| linked[side][link[side] as usize] |= taken);
                taken
            };
            links.retain(|&link| take(link, 0));
            let mut next = 0;
            while let Some(&[i, j]) = links.get(next) {
                for [down, right] in [[-1, 0], [0, -1], [1, 0], [0, 1], [-1, -1], [-1, 1], [1, -1], [1, 1]] {
                    let near = [i.wrapping_add_signed(down), j.wrapping_add_signed(right)];
                    links.extend(((in_forward(&near) || in_reverse(&near)) && take(near, 1)).then_some(near));
                }
                next += 1;
            }
            if self != Self::GrowDiag {
                let free = 1 + usize::from(self == Self::GrowDiagFinalAnd);
                links.extend(forward().chain(reverse()).filter(|&link| take(link, free)));
            }
        }
        links.sort_unstable();
        links
    }
}

/// Adds the links of lines such as `0-0 1?2`. Each is a source word, a target word, and whether it is
/// sure, as with `-`, and not just possible, as with `?` or `p`.
pub fn read_links(block: &Block, links: &mut Ragged<([u32; 2], bool)>) -> Result<()> {
    for line in block.lines() {
        for written in split_spaces(line) {
            let link = written
                .split_once(['-', '?', 'p'])
                .and_then(|(i, j)| Some([i.parse().ok()?, j.parse().ok()?]));
            let shown = || written.chars().take(40).collect::<String>();
            let fault =
                || block.error_at(written, format_args!("{:?} is not a link such as 0-1 or 0?1", shown()));
            links.items.push((link.ok_or_else(fault)?, written.contains('-')));
        }
        links.close();
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::Symmetrize::*;

    #[test]
    fn each_method_grows_the_one_before() {
        let forward = vec![Some(0), Some(0), Some(4), None, Some(2), Some(1)];
        let partners = [forward, vec![Some(0), Some(2), None, Some(5), Some(3), None]];
        assert_eq!(Intersection.apply(&partners), [[0, 0]]);
        assert_eq!(GrowDiag.apply(&partners), [[0, 0], [0, 1], [1, 2]]);
        assert_eq!(GrowDiagFinalAnd.apply(&partners), [[0, 0], [0, 1], [1, 2], [2, 4], [3, 5], [4, 3]]);
        assert_eq!(GrowDiagFinal.apply(&partners), Union.apply(&partners));
        assert_eq!(Union.apply(&partners).len(), 8);
    }
}
