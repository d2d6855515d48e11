//! The candidates of cube pruning: extensions of hypotheses that no language model has scored yet.

use super::hypothesis::HypothesisId;
use super::translation_options::OptionId;

/// A translation option that may be applied to a hypothesis.
#[derive(Clone, Copy)]
pub struct Candidate {
    pub predecessor: HypothesisId,
    pub option: OptionId,
    /// The future score of the source words that would still be uncovered.
    pub future_score: f32,
}

/// A candidate and its priority in one integer, so that a heap orders them with one comparison. The greatest
/// has the highest priority; a tie goes to the earlier predecessor, and then to the earlier option.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct RankedCandidate(u128);

impl RankedCandidate {
    #[inline(always)]
    pub fn new(priority: f32, candidate: Candidate) -> Self {
        // Flipping the sign bit, and all bits of a negative number, makes floats sort as unsigned integers
        // do.
        let sortable = priority.to_bits() ^ ((priority.to_bits() as i32 >> 31) as u32 | 1 << 31);
        let Candidate { predecessor, option, future_score } = candidate;
        // On a little-endian machine the last item is the most significant. The ids are inverted so that the
        // lower id wins a tie.
        Self(bytemuck::cast([future_score.to_bits(), !option, !predecessor, sortable]))
    }

    /// The least value that a candidate of this priority can have, for comparing candidates with a threshold.
    #[inline(always)]
    pub fn lower_bound(priority: f32) -> Self {
        Self::new(priority, Candidate { predecessor: u32::MAX, option: u32::MAX, future_score: 0.0 })
    }

    #[inline(always)]
    pub fn candidate(self) -> Candidate {
        let [future_score, option, predecessor, _]: [u32; 4] = bytemuck::cast(self.0);
        Candidate { predecessor: !predecessor, option: !option, future_score: f32::from_bits(future_score) }
    }
}

/// The candidates for a stack that has not been filled yet.
#[derive(Default)]
pub struct CandidateList {
    pub candidates: Vec<RankedCandidate>,
    /// The highest priority among them, from which the beam is measured.
    pub best_priority: f32,
}

impl CandidateList {
    #[inline(always)]
    pub fn clear(&mut self) {
        self.candidates.clear();
        self.best_priority = f32::NEG_INFINITY;
    }

    #[inline(always)]
    pub fn push(&mut self, priority: f32, candidate: Candidate) {
        self.candidates.push(RankedCandidate::new(priority, candidate));
        self.best_priority = self.best_priority.max(priority);
    }
}
