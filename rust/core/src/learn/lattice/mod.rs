//! Left-to-right search through a lattice, under any scorer that has a state: Viterbi with a beam,
//! the N best paths, and the posterior of each arc. Scores are log10 and add along a path.
//!
//! A hypothesis is a node with a state. Paths that reach the same hypothesis are recombined, and each
//! incoming arc is kept as a link, so the search leaves a graph that holds every path within the beam.

mod best;
mod posteriors;
mod search;
#[cfg(test)]
mod tests;

use std::hash::Hash;
use std::ops::Range;

pub use best::Path;
pub use search::Search;

/// An arc between two nodes, with whatever its scorer needs to know of it.
#[derive(Clone, Copy, Debug)]
pub struct Arc<L> {
    /// The node that the arc leaves.
    pub from: u32,
    /// The node that the arc enters, which comes after `from`.
    pub to: u32,
    /// What the scorer sees of the arc.
    pub label: L,
}

/// Scores the paths of a lattice whose arcs have labels of type `L`.
pub trait Scoring<L> {
    /// Paths to one node with equal states have equal futures.
    type State: Copy + Eq + Hash;

    /// The state at node 0.
    fn start(&self) -> Self::State;

    /// The score of an arc after `state`, and the next state; or nothing, if the arc cannot follow.
    /// A score below `floor` will be pruned, so the scorer may give up once it is sure to fall below.
    fn step(&mut self, state: &Self::State, label: &L, floor: f32) -> Option<(f32, Self::State)>;

    /// Starts loading what [`Self::step`] will need, if that helps.
    #[inline(always)]
    fn prefetch(&self, _state: &Self::State, _label: &L) {}

    /// The score of ending in `state`, if a path may.
    fn end(&mut self, state: &Self::State) -> Option<f32>;
}

/// The scorer without a state: an arc's label is its score, paired with anything else that the caller needs.
pub struct Weights;

impl<T> Scoring<(f32, T)> for Weights {
    type State = ();

    fn start(&self) {}

    fn step(&mut self, (): &(), (score, _): &(f32, T), _: f32) -> Option<(f32, ())> {
        Some((*score, ()))
    }

    fn end(&mut self, (): &()) -> Option<f32> {
        Some(0.0)
    }
}

/// The pruning of the hypotheses at each node.
#[derive(Clone, Copy, Debug)]
pub struct Beam {
    /// Threshold pruning: a hypothesis survives if its score is within this much of the best.
    pub margin: f32,
    /// Histogram pruning: at most this many hypotheses survive.
    pub width: usize,
}

impl Beam {
    /// No pruning.
    pub const EXACT: Self = Self { margin: f32::INFINITY, width: usize::MAX };
}

/// A back-pointer from a hypothesis to one of its predecessors.
#[derive(Clone, Copy)]
struct Link {
    from: u32,
    /// The arc's index in the lattice; [`NO_ARC`] for a link into the goal.
    arc: u32,
    score: f32,
}

const NO_ARC: u32 = u32::MAX;

struct Hypothesis {
    /// The score of the best path from the start.
    score: f32,
    /// Its incoming links, as a range of [`Graph::links`].
    links: Range<u32>,
}

/// The search graph. The first hypothesis is the start, the last is the goal, and links lead forward.
#[derive(Default)]
pub struct Graph {
    hypotheses: Vec<Hypothesis>,
    links: Vec<Link>,
}

impl Graph {
    /// Leaves only the start. With [`Self::link`], [`Self::close`] and [`Self::finish`], this lets
    /// another search build the graph.
    pub fn restart(&mut self) {
        self.links.clear();
        self.hypotheses.clear();
        self.close(0.0);
    }

    /// Adds an incoming link to the hypothesis that [`Self::close`] will add next.
    #[inline]
    pub fn link(&mut self, from: u32, arc: u32, score: f32) {
        self.links.push(Link { from, arc, score });
    }

    /// Adds a hypothesis with the links since the last one. `score` must be exactly that of its best path.
    #[inline]
    pub fn close(&mut self, score: f32) {
        let first = self.hypotheses.last().map_or(0, |previous| previous.links.end);
        self.hypotheses.push(Hypothesis { score, links: first..self.links.len() as u32 });
    }

    /// Adds the goal, with a link from each of the `complete` hypotheses.
    pub fn finish(&mut self, complete: Range<usize>) {
        complete.clone().for_each(|from| self.link(from as u32, NO_ARC, 0.0));
        self.close(
            self.hypotheses[complete]
                .iter()
                .fold(f32::NEG_INFINITY, |best, hypothesis| best.max(hypothesis.score)),
        );
    }

    fn links_of(&self, hypothesis: usize) -> &[Link] {
        let Range { start, end } = self.hypotheses[hypothesis].links;
        &self.links[start as usize..end as usize]
    }
}
