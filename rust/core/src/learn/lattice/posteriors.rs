//! Forward-backward over the paths within the beam.

use super::{Graph, NO_ARC};
use crate::base::runtime::math::exp10;

impl Graph {
    /// Calls `add` with arcs and shares, which sum for each arc to the probability that a path uses
    /// it. Returns the log10 of the total of all paths, if there is one.
    pub fn posteriors(&self, mut add: impl FnMut(u32, f64)) -> Option<f64> {
        let goal = self.hypotheses.len() - 1;
        if self.links_of(goal).is_empty() {
            return None;
        }
        let mut forward = vec![0.0; goal + 1];
        for to in 1..=goal {
            let terms =
                self.links_of(to).iter().map(|link| forward[link.from as usize] + f64::from(link.score));
            let top = terms.clone().fold(f64::MIN, f64::max);
            forward[to] = top
                + std::f64::consts::LOG10_E
                    * crate::base::runtime::math::ln(terms.map(|term| exp10(term - top)).sum());
        }
        let mut shares = vec![0.0; goal + 1];
        shares[goal] = 1.0;
        for to in (1..=goal).rev() {
            for link in self.links_of(to) {
                let share =
                    shares[to] * exp10(forward[link.from as usize] + f64::from(link.score) - forward[to]);
                shares[link.from as usize] += share;
                if link.arc != NO_ARC {
                    add(link.arc, share);
                }
            }
        }
        Some(forward[goal])
    }
}
