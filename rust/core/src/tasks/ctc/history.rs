//! How each hypothesis came about: a tree of the labels that were emitted, from which dead branches are cut.

use super::alphabet::LabelId;
use crate::base::runtime::math::ln;

/// The index of an [`Emission`].
pub type EmissionId = u32;
/// Stands before the first emission.
pub const NO_EMISSION: EmissionId = EmissionId::MAX;
/// A smaller history is not worth compacting.
const MIN_COMPACTED: usize = 1 << 14;

/// A positive number that may be far outside the range of `f64`.
#[derive(Clone, Copy)]
pub struct Scaled {
    pub value: f64,
    /// The number is `value` times two to this power.
    pub exponent: i32,
}

impl Scaled {
    pub fn ln(self) -> f64 {
        ln(self.value) + f64::from(self.exponent) * std::f64::consts::LN_2
    }
}

/// The first frame of a label, on the best alignment of some hypothesis.
#[derive(Clone, Copy)]
pub struct Emission {
    pub previous: EmissionId,
    pub label: LabelId,
    pub frame: u32,
    /// The frame after the last one of the previous emission.
    pub previous_end: u32,
    /// The mass of the hypothesis just before this frame.
    pub mass_before: Scaled,
}

/// The emissions of one search. Each comes after the one that it follows.
#[derive(Default)]
pub struct History {
    emissions: Vec<Emission>,
    /// How many were left by the last compaction.
    live: usize,
}

impl History {
    #[inline(always)]
    pub fn push(&mut self, emission: Emission) -> EmissionId {
        self.emissions.push(emission);
        self.emissions.len() as EmissionId - 1
    }

    /// The emissions that lead to `last`, in their order.
    pub fn path(&self, last: EmissionId) -> Vec<Emission> {
        let get = |id: EmissionId| self.emissions.get(id as usize).copied();
        let mut path: Vec<_> = std::iter::successors(get(last), |emission| get(emission.previous)).collect();
        path.reverse();
        path
    }

    /// Whether it has doubled since it was compacted, so that compacting again keeps the time linear.
    #[inline(always)]
    pub fn has_doubled(&self) -> bool {
        self.emissions.len() > MIN_COMPACTED.max(2 * self.live)
    }

    /// Forgets all emissions but those that lead to `ends`, whose ids it changes.
    pub fn keep_only<'a>(&mut self, ends: impl Iterator<Item = &'a mut EmissionId>) {
        let ends: Vec<_> = ends.collect();
        let mut new_ids = vec![NO_EMISSION; self.emissions.len()];
        for mut id in ends.iter().map(|end| **end as usize) {
            while new_ids.get(id) == Some(&NO_EMISSION) {
                new_ids[id] = 0;
                id = self.emissions[id].previous as usize;
            }
        }
        let renumbered =
            |new_ids: &[EmissionId], id: EmissionId| new_ids.get(id as usize).copied().unwrap_or(NO_EMISSION);
        self.live = 0;
        for id in 0..new_ids.len() {
            if new_ids[id] != NO_EMISSION {
                let previous = renumbered(&new_ids, self.emissions[id].previous);
                self.emissions[self.live] = Emission { previous, ..self.emissions[id] };
                new_ids[id] = self.live as EmissionId;
                self.live += 1;
            }
        }
        self.emissions.truncate(self.live);
        ends.into_iter().for_each(|end| *end = renumbered(&new_ids, *end));
    }
}
