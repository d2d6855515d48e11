//! Symmetrisation: from the alignments of the two directions to one set of links.

use serde::{Deserialize, Serialize};

use super::{SOURCE, TARGET};

/// The steps from a link to its neighbours, in the order in which growing tries them.
const NEIGHBOURS: [[i32; 2]; 8] = [[-1, 0], [0, -1], [1, 0], [0, 1], [-1, -1], [-1, 1], [1, -1], [1, 1]];

/// How the two directions become one set of links (Och and Ney 2003; Koehn et al. 2005).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Symmetrize {
    /// The links whose mean posterior reaches a threshold.
    Posterior,
    /// The likeliest source word of each target word, unless the null word is likelier.
    Forward,
    /// The likeliest target word of each source word.
    Reverse,
    /// The links of both directions.
    Intersection,
    /// The links of either direction.
    Union,
    /// The intersection, grown by the neighbouring links of the union that have an unaligned word.
    GrowDiag,
    /// `GrowDiag`, and then any link of the union that has an unaligned word.
    GrowDiagFinal,
    /// `GrowDiag`, and then any link of the union that has two unaligned words.
    GrowDiagFinalAnd,
}

/// For each direction and each generated word, the position of the likeliest given word, or `None` for the
/// null word.
pub type DirectedAlignments = [Vec<Option<u32>>; 2];

impl Symmetrize {
    /// The source and target positions of the links, sorted. `Posterior` needs more than these alignments,
    /// and gives none.
    pub(super) fn apply(self, alignments: &DirectedAlignments) -> Vec<[u32; 2]> {
        let source_of_target = &alignments[SOURCE];
        let target_of_source = &alignments[TARGET];
        let forward = || (0..).zip(source_of_target).filter_map(|(j, &i)| Some([i?, j]));
        let reverse = || (0..).zip(target_of_source).filter_map(|(i, &j)| Some([i, j?]));
        let in_forward = |&[i, j]: &[u32; 2]| source_of_target.get(j as usize) == Some(&Some(i));
        let in_reverse = |&[i, j]: &[u32; 2]| target_of_source.get(i as usize) == Some(&Some(j));
        let mut links: Vec<[u32; 2]> = match self {
            Self::Posterior => Vec::new(),
            Self::Forward => forward().collect(),
            Self::Reverse => reverse().collect(),
            Self::Union => forward().filter(|link| !in_reverse(link)).chain(reverse()).collect(),
            _ => reverse().filter(in_forward).collect(),
        };
        if matches!(self, Self::GrowDiag | Self::GrowDiagFinal | Self::GrowDiagFinalAnd) {
            let mut is_aligned = [vec![false; target_of_source.len()], vec![false; source_of_target.len()]];
            // Accepts a link if at least `min_unaligned` of its words are unaligned, and then marks both as
            // aligned.
            let mut accept = |link: [u32; 2], min_unaligned: usize| {
                let is_accepted =
                    (0..2).filter(|&side| !is_aligned[side][link[side] as usize]).count() >= min_unaligned;
                (0..2).for_each(|side| is_aligned[side][link[side] as usize] |= is_accepted);
                is_accepted
            };
            links.retain(|&link| accept(link, 0));
            let mut next = 0;
            while let Some(&[i, j]) = links.get(next) {
                for [source_step, target_step] in NEIGHBOURS {
                    let neighbour = [i.wrapping_add_signed(source_step), j.wrapping_add_signed(target_step)];
                    if (in_forward(&neighbour) || in_reverse(&neighbour)) && accept(neighbour, 1) {
                        links.push(neighbour);
                    }
                }
                next += 1;
            }
            if self != Self::GrowDiag {
                let min_unaligned = if self == Self::GrowDiagFinalAnd { 2 } else { 1 };
                links.extend(forward().chain(reverse()).filter(|&link| accept(link, min_unaligned)));
            }
        }
        links.sort_unstable();
        links
    }
}

#[cfg(test)]
mod tests {
    use super::Symmetrize::*;

    #[test]
    fn each_method_grows_the_one_before() {
        let forward = vec![Some(0), Some(0), Some(4), None, Some(2), Some(1)];
        let alignments = [forward, vec![Some(0), Some(2), None, Some(5), Some(3), None]];
        assert_eq!(Intersection.apply(&alignments), [[0, 0]]);
        assert_eq!(GrowDiag.apply(&alignments), [[0, 0], [0, 1], [1, 2]]);
        assert_eq!(GrowDiagFinalAnd.apply(&alignments), [[0, 0], [0, 1], [1, 2], [2, 4], [3, 5], [4, 3]]);
        assert_eq!(GrowDiagFinal.apply(&alignments), Union.apply(&alignments));
        assert_eq!(Union.apply(&alignments).len(), 8);
    }
}
