//! Forward-backward over the paths within the beam.

use super::{Graph, NO_ARC};
use crate::base::runtime::math::{exp10, ln};

impl Graph {
    /// Calls `add` with an arc and a probability for each link. An arc's probabilities sum to its posterior.
    /// Returns the log10 of the total probability of all paths, or nothing if there is no path.
    pub fn posteriors(&self, mut add: impl FnMut(u32, f64)) -> Option<f64> {
        let goal = self.hypotheses.len() - 1;
        if self.links_of(goal).is_empty() {
            return None;
        }
        let mut forward = vec![0.0; goal + 1];
        for to in 1..=goal {
            let terms =
                self.links_of(to).iter().map(|link| forward[link.from as usize] + f64::from(link.score));
            let max = terms.clone().fold(f64::MIN, f64::max);
            forward[to] = max + std::f64::consts::LOG10_E * ln(terms.map(|term| exp10(term - max)).sum());
        }
        let mut posteriors = vec![0.0; goal + 1];
        posteriors[goal] = 1.0;
        for to in (1..=goal).rev() {
            for link in self.links_of(to) {
                let posterior =
                    posteriors[to] * exp10(forward[link.from as usize] + f64::from(link.score) - forward[to]);
                posteriors[link.from as usize] += posterior;
                if link.arc != NO_ARC {
                    add(link.arc, posterior);
                }
            }
        }
        Some(forward[goal])
    }
}
