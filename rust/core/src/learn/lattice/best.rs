//! The best paths, by A* from the goal backwards, where the forward scores are an exact heuristic
//! (Soong and Huang 1991).

use std::cmp::Ordering;
use std::collections::BinaryHeap;

use foldhash::HashSet;

use super::{Graph, NO_ARC};

/// A path through a lattice.
#[derive(Clone, Debug, PartialEq)]
pub struct Path {
    /// Its score.
    pub score: f32,
    /// The places of its arcs, from first to last.
    pub arcs: Vec<u32>,
}

/// The end of a path, from a hypothesis to the goal.
struct Tail {
    /// How much less the best path that ends this way scores than the best of all.
    regret: f32,
    hypothesis: u32,
    arc: u32,
    /// The place of the tail that follows its first arc.
    rest: u32,
    output: u64,
}

impl Ord for Tail {
    /// Among equals the one closest to the start goes first, so that ties do not fan out.
    fn cmp(&self, other: &Self) -> Ordering {
        other.regret.total_cmp(&self.regret).then((other.hypothesis, other.arc, other.rest).cmp(&(
            self.hypothesis,
            self.arc,
            self.rest,
        )))
    }
}

impl PartialOrd for Tail {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Tail {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Tail {}

impl Graph {
    /// The best path for each of the `count` best outputs, best first. `output` gives the bytes that
    /// an arc writes, so paths that only cut the same text differently count once.
    pub fn best<'a>(&self, count: usize, output: impl Fn(u32) -> &'a [u8]) -> Vec<Path> {
        let goal = self.hypotheses.len() - 1;
        let mut queue = BinaryHeap::from([Tail {
            regret: 0.0,
            hypothesis: goal as u32,
            arc: NO_ARC,
            rest: 0,
            output: 0,
        }]);
        let (mut paths, mut tails, mut seen) = (Vec::new(), Vec::<Tail>::new(), HashSet::default());
        while paths.len() < count
            && let Some(tail) = queue.pop()
        {
            if !seen.insert((tail.hypothesis, tail.output)) {
                continue;
            }
            if tail.hypothesis == 0 {
                let arcs = std::iter::successors(Some(&tail), |tail| tails.get(tail.rest as usize))
                    .map(|tail| tail.arc);
                paths.push(Path {
                    score: self.hypotheses[goal].score - tail.regret,
                    arcs: arcs.take_while(|&arc| arc != NO_ARC).collect(),
                });
                continue;
            }
            for link in self.links_of(tail.hypothesis as usize) {
                let loss = self.hypotheses[tail.hypothesis as usize].score
                    - (self.hypotheses[link.from as usize].score + link.score);
                // Scores that are no numbers tie, so that a damaged model still has a path.
                let loss = if loss.is_nan() { 0.0 } else { loss };
                if count > 1 || loss == 0.0 {
                    let bytes = if link.arc == NO_ARC { &[] } else { output(link.arc) };
                    let output = bytes.iter().copied().rev().fold(tail.output, mix);
                    queue.push(Tail {
                        regret: tail.regret + loss,
                        hypothesis: link.from,
                        arc: link.arc,
                        rest: tails.len() as u32,
                        output,
                    });
                }
            }
            tails.push(tail);
        }
        paths
    }
}

fn mix(hash: u64, byte: u8) -> u64 {
    (hash.rotate_left(29) ^ (u64::from(byte) + 1)).wrapping_mul(0x9e37_79b9_7f4a_7c15)
}
