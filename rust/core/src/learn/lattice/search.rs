//! The forward pass of the beam search, with recombination and pruning at each node.

use foldhash::HashMap;

use super::{Arc, Beam, Graph, Link, NO_ARC, Scoring};

/// Up to this many candidates for a node, a linear scan is faster than hashing or sorting.
const MAX_SCANNED: usize = 8;

/// A hypothesis at the current node, before pruning.
#[derive(Clone, Copy)]
struct Candidate<S> {
    score: f32,
    state: S,
}

/// The working memory of a search. Reuse one to save allocations.
///
/// ```
/// use corpuscle_core::learn::lattice::{Arc, Beam, Search, Weights};
///
/// let arcs = [
///     Arc { from: 0, to: 1, label: (-1.0, "ice ") },
///     Arc { from: 1, to: 2, label: (-1.0, "cream") },
///     Arc { from: 0, to: 2, label: (-3.0, "I scream") },
/// ];
/// let mut search = Search::default();
/// let graph = search.run(&arcs, 2, &mut Weights, Beam::EXACT);
/// let paths = graph.best(2, |arc| arcs[arc as usize].label.1.as_bytes());
/// assert_eq!(paths[0].arcs, [0, 1]);
/// assert_eq!(paths[1].arcs, [2]);
/// ```
pub struct Search<S> {
    graph: Graph,
    /// The state of each hypothesis.
    states: Vec<S>,
    /// Where each node's hypotheses start. They are sorted, the best first.
    starts: Vec<usize>,
    /// The indices of the arcs, sorted by the node that they enter.
    entering: Vec<u32>,
    /// The index of each candidate past the first [`MAX_SCANNED`], by its state.
    by_state: HashMap<S, u32>,
    candidates: Vec<Candidate<S>>,
    /// The links into the current node, each after the index of its candidate.
    links: Vec<(u32, Link)>,
    /// The indices of the candidates within the beam, the best first.
    ranking: Vec<u32>,
}

impl<S> Default for Search<S> {
    fn default() -> Self {
        Self {
            graph: Graph::default(),
            states: Vec::new(),
            starts: Vec::new(),
            entering: Vec::new(),
            by_state: HashMap::default(),
            candidates: Vec::new(),
            links: Vec::new(),
            ranking: Vec::new(),
        }
    }
}

impl<S: Copy + Eq + std::hash::Hash> Search<S> {
    /// Searches the paths from node 0 to node `last`. Arcs into one node are tried in their order, and
    /// the beam prunes sooner if the likely ones come first.
    pub fn run<L, M: Scoring<L, State = S>>(
        &mut self,
        arcs: &[Arc<L>],
        last: u32,
        scoring: &mut M,
        beam: Beam,
    ) -> &Graph {
        self.graph.restart();
        self.states.clear();
        self.states.push(scoring.start());
        self.starts.clear();
        self.starts.extend([0, 1]);
        self.entering.clear();
        self.entering.extend(0..arcs.len() as u32);
        self.entering.sort_by_key(|&arc| arcs[arc as usize].to);
        let mut next = 0;
        for node in 1..=last {
            let mut best = f32::NEG_INFINITY;
            let first = next;
            while let Some(arc) =
                self.entering.get(next).map(|&arc| &arcs[arc as usize]).filter(|arc| arc.to == node)
            {
                let leaving = self.starts[arc.from as usize]..self.starts[arc.from as usize + 1];
                self.states[leaving].iter().for_each(|state| scoring.prefetch(state, &arc.label));
                next += 1;
            }
            for position in first..next {
                let arc = self.entering[position];
                self.extend(arc, &arcs[arc as usize], scoring, beam.margin, &mut best);
            }
            self.prune(best - beam.margin, beam.width);
        }
        let Graph { hypotheses, links } = &mut self.graph;
        let mut best = f32::NEG_INFINITY;
        for (from, hypothesis) in hypotheses.iter().enumerate().skip(self.starts[last as usize]) {
            if let Some(score) = scoring.end(&self.states[from]) {
                links.push(Link { from: from as u32, arc: NO_ARC, score });
                best = best.max(hypothesis.score + score);
            }
        }
        self.graph.close(best);
        &self.graph
    }

    /// Extends each hypothesis at the arc's source along the arc, and recombines those with equal states.
    #[inline(always)]
    fn extend<L, M: Scoring<L, State = S>>(
        &mut self,
        index: u32,
        arc: &Arc<L>,
        scoring: &mut M,
        margin: f32,
        best: &mut f32,
    ) {
        for from in self.starts[arc.from as usize]..self.starts[arc.from as usize + 1] {
            let before = self.graph.hypotheses[from].score;
            let floor = *best - margin - before;
            if let Some((score, state)) =
                scoring.step(&self.states[from], &arc.label, floor).filter(|&(score, _)| score >= floor)
            {
                let new = self.candidates.len();
                let slot = match self
                    .candidates
                    .iter()
                    .take(MAX_SCANNED)
                    .position(|candidate| candidate.state == state)
                {
                    Some(slot) => slot as u32,
                    None if new < MAX_SCANNED => new as u32,
                    None => *self.by_state.entry(state).or_insert(new as u32),
                };
                if slot as usize == new {
                    self.candidates.push(Candidate { score: f32::NEG_INFINITY, state });
                }
                let candidate = &mut self.candidates[slot as usize];
                candidate.score = candidate.score.max(before + score);
                *best = best.max(before + score);
                self.links.push((slot, Link { from: from as u32, arc: index, score }));
            }
        }
    }

    /// Makes the best candidates the hypotheses of the next node.
    fn prune(&mut self, floor: f32, width: usize) {
        let Self { graph, candidates, links, ranking, .. } = self;
        ranking.clear();
        ranking.extend((0..candidates.len() as u32).filter(|&slot| candidates[slot as usize].score >= floor));
        ranking.sort_by(|&a, &b| candidates[b as usize].score.total_cmp(&candidates[a as usize].score));
        let is_sorted = candidates.len() > MAX_SCANNED;
        if is_sorted {
            links.sort_by_key(|&(slot, _)| slot);
        }
        for &slot in ranking.iter().take(width) {
            let Candidate { score, state } = candidates[slot as usize];
            let start = if is_sorted { links.partition_point(|&(target, _)| target < slot) } else { 0 };
            let run = links[start..].iter().take_while(|&&(target, _)| !is_sorted || target == slot);
            graph.links.extend(run.filter(|&&(target, _)| target == slot).map(|&(_, link)| link));
            graph.close(score);
            self.states.push(state);
        }
        self.starts.push(self.states.len());
        self.by_state.clear();
        candidates.clear();
        links.clear();
    }
}
