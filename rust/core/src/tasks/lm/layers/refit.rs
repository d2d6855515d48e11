//! Fits the probabilities that bring a pruned model closest to the unpruned one (Suresh et al. 2021).
//!
//! A context is consulted only for the outcomes that the longer contexts do not list. So an entry's
//! probability is its mass, less that of the longer entries, over the flow that could have
//! chosen it. That flow depends on the probabilities, and the two are updated in turns, each of which
//! raises the likelihood (Hunter 2004). This is what Kneser-Ney's lower orders approximate.

use crate::base::runtime::parallel::prelude::*;

use super::{Layer, Layers, column, each_context, remainders, scatter, update};
use crate::Result;
use crate::base::runtime::{Buffer, Job};

/// This share of a context's flow is added as pseudo-counts for its old probabilities. It keeps in place
/// the probabilities that no flow depends on.
const INERTIA: f32 = 1e-3;

impl Layers {
    /// Sets the probabilities and back-offs from the masses and escapes.
    pub(super) fn refit(&mut self, job: &Job) -> Result<()> {
        let fit = |depth: usize| self.layers[depth].fitted(self.layers.get(depth + 1), job);
        let probs: Vec<_> = (0..self.layers.len()).into_par_iter().map(fit).collect::<Result<_>>()?;
        self.layers.iter_mut().zip(probs).for_each(|(layer, probs)| layer.probs = probs);
        self.normalize(job)
    }
}

impl Layer {
    /// The new probabilities of this layer's entries.
    fn fitted(&self, above: Option<&Self>, job: &Job) -> Result<Buffer<f32>> {
        let empty = Self { starts: job.buffer(1)?, ..Self::default() };
        let above = above.unwrap_or(&empty);
        let mut direct_masses = job.copy(&self.masses)?;
        scatter(&mut direct_masses, &above.links, |entry, mass| *mass -= above.masses[entry]);
        update(&mut direct_masses, job, |entry, mass| mass.max(1e-5 * self.masses[entry]))?;
        // How often each context is the longest that a history has.
        let total = |context: usize| {
            self.range(context).map(|entry| f64::from(direct_masses[entry])).sum::<f64>()
                + f64::from(self.escapes[context])
        };
        let mut visits = column(self.contexts(), job, total)?;
        scatter(&mut visits, &above.parents, |context, visits| *visits -= f64::from(above.escapes[context]));

        let mut probs = job.copy(&self.probs)?;
        let mut flows = job.buffer(self.contexts())?;
        let mut excluded_flows = job.buffer(self.entries())?;
        for _ in 0..if above.entries() == 0 { 1 } else { 2 } {
            let mut backed_off = remainders(&above.starts, job, |entry| probs[above.links[entry] as usize])?;
            update(&mut backed_off, job, |context, unseen| above.escapes[context] / unseen)?;
            update(&mut flows, job, |context, _| visits[context].max(1e-30))?;
            scatter(&mut flows, &above.parents, |context, flow| *flow += f64::from(backed_off[context]));
            excluded_flows.fill(0.0);
            scatter(&mut excluded_flows, &above.links, |entry, excluded: &mut f32| {
                *excluded += backed_off[above.context_of[entry] as usize];
            });
            each_context(&self.starts, &mut flows, &mut probs, job, |context, range, &mut flow, probs| {
                let mut sum = f64::from(self.escapes[context]) / flow;
                let flow = flow as f32;
                for (prob, entry) in probs.iter_mut().zip(range) {
                    *prob = (direct_masses[entry] + INERTIA * flow * *prob)
                        / ((flow - excluded_flows[entry]).max(0.0) + INERTIA * flow);
                    sum += f64::from(*prob);
                }
                let scale = 1.0 / sum.max(1e-30) as f32;
                probs.iter_mut().for_each(|prob| *prob *= scale);
            })?;
        }
        Ok(probs)
    }
}
