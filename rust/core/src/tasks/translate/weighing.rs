//! The last steps of training: tuning, and if it is asked for, forced alignment and tuning again.

use super::features::{FIXED, PHRASES, WORDS};
use super::forced::{FORCED_COLUMNS, retrain};
use super::library::PROBABILITIES;
use super::linked::Linked;
use super::tune::{Tuning, axis, normalised};
use super::{Interpolation, Phrases, Translator, TranslatorOptions};
use crate::Result;
use crate::base::runtime::Job;

/// The first share of the new probabilities in an interpolation, which is the paper's best.
const SHARE: f64 = 0.6;

/// Gives translators their weights. Those that it finds for the first serve any other too.
pub struct Weighing<'t, 'a> {
    pub tuning: Option<&'t mut Tuning<'a>>,
    /// Those of the heuristic's table, and those after forced alignment.
    pub found: [Option<Vec<f64>>; 2],
}

impl Weighing<'_, '_> {
    pub fn settle(
        &mut self,
        model: &mut Translator,
        first: Vec<f64>,
        text: &Linked,
        options: &TranslatorOptions,
        job: &Job,
    ) -> Result<()> {
        let mut weights = match (self.found[0].take(), &mut self.tuning) {
            (None, Some(tuning)) => tuning.all(model, &first, job)?,
            (found, _) => found.unwrap_or(first),
        };
        self.found[0] = Some(weights.clone());
        if options.phrases != Phrases::Heuristic {
            retrain(model, text, options, &mut weights, job)?;
            weights = self.found[1].take().map_or_else(|| self.again(model, weights, options, job), Ok)?;
            self.found[1] = Some(weights.clone());
        }
        model.description.weights = normalised(&weights);
        model.measure();
        Ok(())
    }

    /// The weights for the new table.
    fn again(
        &mut self,
        model: &mut Translator,
        mut weights: Vec<f64>,
        options: &TranslatorOptions,
        job: &Job,
    ) -> Result<Vec<f64>> {
        // The way from the heuristic's probabilities to the new ones, if the table has both.
        let (layout, mut shift) = (&model.description.layout, vec![0.0; weights.len()]);
        for (old, new) in PROBABILITIES
            .into_iter()
            .zip(FORCED_COLUMNS)
            .filter_map(|(old, new)| Some((FIXED + layout.models.len() + old, layout.feature(new)?)))
        {
            (shift[old], shift[new]) = (-weights[old], weights[old]);
        }
        if let Some(tuning) = &mut self.tuning
            && options.phrases == Phrases::Interpolated
            && options.interpolation == Interpolation::Fixed
        {
            // The new probabilities favour short pairs, so the counts of words and of pairs may change too.
            let free = [WORDS, PHRASES].into_iter().chain(layout.feature(FORCED_COLUMNS[2]));
            let others: Vec<_> = free.map(|at| (axis(at, weights.len()), 0.0)).collect();
            return tuning.along(model, weights, [(shift, SHARE)].into_iter().chain(others), job);
        }
        weights.iter_mut().zip(shift).for_each(|(own, shift)| *own += SHARE * shift);
        self.tuning.as_mut().map_or(Ok(weights.clone()), |tuning| tuning.all(model, &weights, job))
    }
}
