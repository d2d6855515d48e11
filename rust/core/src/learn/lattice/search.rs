//! The forward pass.

use foldhash::HashMap;

use super::{Arc, Beam, Graph, Link, NO_ARC, Scoring};

/// So many candidates for a node are found faster one by one than by hashing or sorting.
const FEW: usize = 8;

/// The working memory of a search. Reuse one to save allocations.
pub struct Search<S> {
    graph: Graph,
    /// Of each hypothesis.
    states: Vec<S>,
    /// Where each node's hypotheses start. They are sorted, the best first.
    starts: Vec<usize>,
    /// The arcs by the node that they enter.
    entering: Vec<u32>,
    /// The candidates for one node: the places of all but the first few by state, their scores and states, and their links.
    places: HashMap<S, u32>,
    candidates: Vec<(f32, S)>,
    links: Vec<(u32, Link)>,
    ranking: Vec<u32>,
}

impl<S> Default for Search<S> {
    fn default() -> Self {
        Self {
            graph: Graph::default(),
            states: Vec::new(),
            starts: Vec::new(),
            entering: Vec::new(),
            places: HashMap::default(),
            candidates: Vec::new(),
            links: Vec::new(),
            ranking: Vec::new(),
        }
    }
}

impl<S: Copy + Eq + std::hash::Hash> Search<S> {
    /// Searches the paths from node 0 to node `last`. Arcs into one node are tried in their order, and
    /// the beam bites sooner if the likely ones come first.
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
            for at in first..next {
                let arc = self.entering[at];
                self.extend(arc, &arcs[arc as usize], scoring, beam.margin, &mut best);
            }
            self.keep(best - beam.margin, beam.width);
        }
        let (Graph { hypotheses, links }, mut best) = (&mut self.graph, f32::NEG_INFINITY);
        for (from, hypothesis) in hypotheses.iter().enumerate().skip(self.starts[last as usize]) {
            if let Some(score) = scoring.end(&self.states[from]) {
                links.push(Link { from: from as u32, arc: NO_ARC, score });
                best = best.max(hypothesis.score + score);
            }
        }
        self.graph.close(best);
        &self.graph
    }

    /// Takes each hypothesis of the arc's first node along it.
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
                scoring.step(&self.states[from], &arc.label, floor).filter(|step| step.0 >= floor)
            {
                let new = self.candidates.len();
                let place = match self.candidates.iter().take(FEW).position(|own| own.1 == state) {
                    Some(place) => place as u32,
                    None if new < FEW => new as u32,
                    None => *self.places.entry(state).or_insert(new as u32),
                };
                if place as usize == new {
                    self.candidates.push((f32::NEG_INFINITY, state));
                }
                let own = &mut self.candidates[place as usize].0;
                (*own, *best) = (own.max(before + score), best.max(before + score));
                self.links.push((place, Link { from: from as u32, arc: index, score }));
            }
        }
    }

    /// Makes the best candidates the hypotheses of the next node.
    fn keep(&mut self, floor: f32, width: usize) {
        let Self { graph, candidates, links, ranking, .. } = self;
        ranking.clear();
        ranking.extend((0..candidates.len() as u32).filter(|&place| candidates[place as usize].0 >= floor));
        ranking.sort_by(|&a, &b| candidates[b as usize].0.total_cmp(&candidates[a as usize].0));
        let is_sorted = candidates.len() > FEW;
        if is_sorted {
            links.sort_by_key(|&(place, _)| place);
        }
        for &place in ranking.iter().take(width) {
            let (score, state) = candidates[place as usize];
            let start = if is_sorted { links.partition_point(|link| link.0 < place) } else { 0 };
            let near = links[start..].iter().take_while(|link| !is_sorted || link.0 == place);
            graph.links.extend(near.filter(|link| link.0 == place).map(|&(_, link)| link));
            graph.close(score);
            self.states.push(state);
        }
        self.starts.push(self.states.len());
        self.places.clear();
        candidates.clear();
        links.clear();
    }
}
