//! The best paths, by A* from the goal backwards, where the forward scores are an exact heuristic
//! (Soong and Huang 1991).

use std::cmp::Ordering;
use std::collections::BinaryHeap;

use foldhash::HashSet;

use super::{Graph, NO_ARC};

/// A path through a lattice.
#[derive(Clone, Debug, PartialEq)]
pub struct Path {
    /// The sum of the scores of its arcs and of its end.
    pub score: f32,
    /// The indices of its arcs in the lattice, from first to last.
    pub arcs: Vec<u32>,
}

/// A partial path of the A* search, from a hypothesis to the goal.
struct Suffix {
    /// How far the best complete path with this suffix scores below the best path of all.
    deficit: f32,
    hypothesis: u32,
    arc: u32,
    /// The index of the suffix that follows the first arc.
    rest: u32,
    /// A hash of the bytes that the suffix writes.
    output_hash: u64,
}

impl Ord for Suffix {
    /// Of equal suffixes the one closest to the start goes first, so that ties do not fan out.
    fn cmp(&self, other: &Self) -> Ordering {
        other.deficit.total_cmp(&self.deficit).then((other.hypothesis, other.arc, other.rest).cmp(&(
            self.hypothesis,
            self.arc,
            self.rest,
        )))
    }
}

impl PartialOrd for Suffix {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Suffix {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Suffix {}

impl Graph {
    /// The best path for each of the `count` best outputs, best first. `output` gives the bytes that
    /// an arc writes, so paths that only cut the same text differently count once.
    pub fn best<'a>(&self, count: usize, output: impl Fn(u32) -> &'a [u8]) -> Vec<Path> {
        let goal = self.hypotheses.len() - 1;
        let mut queue = BinaryHeap::from([Suffix {
            deficit: 0.0,
            hypothesis: goal as u32,
            arc: NO_ARC,
            rest: 0,
            output_hash: 0,
        }]);
        let mut paths = Vec::new();
        let mut expanded = Vec::<Suffix>::new();
        let mut seen = HashSet::default();
        while paths.len() < count
            && let Some(suffix) = queue.pop()
        {
            if !seen.insert((suffix.hypothesis, suffix.output_hash)) {
                continue;
            }
            if suffix.hypothesis == 0 {
                let arcs = std::iter::successors(Some(&suffix), |suffix| expanded.get(suffix.rest as usize))
                    .map(|suffix| suffix.arc);
                paths.push(Path {
                    score: self.hypotheses[goal].score - suffix.deficit,
                    arcs: arcs.take_while(|&arc| arc != NO_ARC).collect(),
                });
                continue;
            }
            for link in self.links_of(suffix.hypothesis as usize) {
                let loss = self.hypotheses[suffix.hypothesis as usize].score
                    - (self.hypotheses[link.from as usize].score + link.score);
                // A NaN counts as a tie, so that a damaged model still has a path.
                let loss = if loss.is_nan() { 0.0 } else { loss };
                if count > 1 || loss == 0.0 {
                    let bytes = if link.arc == NO_ARC { &[] } else { output(link.arc) };
                    let output_hash = bytes.iter().copied().rev().fold(suffix.output_hash, hash_byte);
                    queue.push(Suffix {
                        deficit: suffix.deficit + loss,
                        hypothesis: link.from,
                        arc: link.arc,
                        rest: expanded.len() as u32,
                        output_hash,
                    });
                }
            }
            expanded.push(suffix);
        }
        paths
    }
}

fn hash_byte(hash: u64, byte: u8) -> u64 {
    (hash.rotate_left(29) ^ (u64::from(byte) + 1)).wrapping_mul(0x9e37_79b9_7f4a_7c15)
}
