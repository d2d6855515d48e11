//! Hypotheses, and the stack that recombines and prunes them.

use foldhash::HashMap;

use super::pending::PendingId;
use super::translation_options::OptionId;
use crate::tasks::translate::span::Mask;

/// The index of a hypothesis among those that have survived pruning. It is also its node in the search graph.
pub type HypothesisId = u32;

/// Ends a list of arcs.
const NO_ARC: u32 = u32::MAX;

/// Everything that the rest of a translation depends on. Hypotheses with equal keys are recombined.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct RecombinationKey<S> {
    /// The source words that are translated.
    pub coverage: Mask,
    /// The state of the feature functions, such as the language models' contexts.
    pub state: S,
    /// The target words that wait beyond a gap.
    pub pending: PendingId,
    /// The option that was applied last, on which distortion and the reordering scores of the next depend.
    pub last_option: OptionId,
}

/// A partial translation.
#[derive(Clone, Copy)]
pub struct Hypothesis<S> {
    pub key: RecombinationKey<S>,
    /// The model score of its best derivation.
    pub score: f32,
    /// The score plus an estimate of all that is still to come. A stack compares its hypotheses by this.
    pub estimated_total: f32,
    /// The last arc of its best derivation, among the arcs of its stack.
    pub best_arc: u32,
}

/// One way to reach a hypothesis: a translation option applied to an earlier hypothesis.
#[derive(Clone, Copy)]
pub struct IncomingArc {
    pub predecessor: HypothesisId,
    pub option: OptionId,
    /// What the option adds to the predecessor's score.
    pub score: f32,
}

/// An arc in the linked list of those that lead to one hypothesis.
struct ListedArc {
    arc: IncomingArc,
    next: u32,
}

/// The hypotheses that cover the same number of source words.
#[derive(Default)]
pub struct Stack<S> {
    hypotheses: Vec<Hypothesis<S>>,
    /// The index in `hypotheses` of each key.
    index_by_key: HashMap<RecombinationKey<S>, u32>,
    /// The arcs into all hypotheses. Those that lose in recombination are kept for N-best lists.
    arcs: Vec<ListedArc>,
}

impl<S: Copy + Eq + std::hash::Hash> Stack<S> {
    #[inline(always)]
    pub fn clear(&mut self) {
        self.hypotheses.clear();
        self.index_by_key.clear();
        self.arcs.clear();
    }

    /// How many hypotheses have been added, counting those that were recombined.
    #[inline(always)]
    pub fn added(&self) -> usize {
        self.arcs.len()
    }

    /// Adds the hypothesis that `arc` leads to. If the stack has one with the same key, the two are
    /// recombined: the better one stays, and has the arcs of both.
    #[inline(always)]
    pub fn add(&mut self, key: RecombinationKey<S>, score: f32, estimated_total: f32, arc: IncomingArc) {
        let new = Hypothesis { key, score, estimated_total, best_arc: self.arcs.len() as u32 };
        let index = *self.index_by_key.entry(key).or_insert(self.hypotheses.len() as u32) as usize;
        let next = match self.hypotheses.get_mut(index) {
            None => {
                self.hypotheses.push(new);
                NO_ARC
            }
            // The best arc heads the list, so a winner's arc goes first and a loser's second.
            Some(old) if score > old.score => std::mem::replace(old, new).best_arc,
            Some(old) => std::mem::replace(&mut self.arcs[old.best_arc as usize].next, new.best_arc),
        };
        self.arcs.push(ListedArc { arc, next });
    }

    /// Keeps the hypotheses within `margin` of the best (threshold pruning), and no more than `beam` of them
    /// (histogram pruning). Nothing may be added afterwards, until the stack is cleared.
    #[inline(always)]
    pub fn prune(&mut self, margin: f32, beam: usize) {
        let totals = self.hypotheses.iter().map(|hypothesis| hypothesis.estimated_total);
        let threshold = totals.fold(f32::NEG_INFINITY, f32::max) - margin;
        self.hypotheses.retain(|hypothesis| hypothesis.estimated_total >= threshold);
        self.hypotheses.sort_unstable_by(|a, b| {
            b.estimated_total.total_cmp(&a.estimated_total).then(a.best_arc.cmp(&b.best_arc))
        });
        self.hypotheses.truncate(beam);
    }

    /// The hypotheses. After pruning, the best comes first.
    #[inline(always)]
    pub fn hypotheses(&self) -> &[Hypothesis<S>] {
        &self.hypotheses
    }

    /// The arcs into one of the stack's hypotheses, starting with the best.
    #[inline(always)]
    pub fn arcs_into(&self, hypothesis: &Hypothesis<S>) -> impl Iterator<Item = &IncomingArc> {
        let best = self.arcs.get(hypothesis.best_arc as usize);
        std::iter::successors(best, |listed| self.arcs.get(listed.next as usize)).map(|listed| &listed.arc)
    }
}
