//! The last steps of training: tuning, and if it is asked for, forced alignment and tuning again.

use super::{Direction, MIN_SHARE_OF_BEST, Subspace, WeightTuner, normalised};
use crate::Result;
use crate::base::runtime::Job;
use crate::tasks::translate::extraction::{AlignedCorpus, PROBABILITY_GIVEN};
use crate::tasks::translate::features::{PHRASE_PENALTY, WORD_PENALTY};
use crate::tasks::translate::forced::{FORCED_PROBABILITY_GIVEN, FORCED_USE, reestimate_table};
use crate::tasks::translate::{Interpolation, PhraseScores, Phrases, Translator, TranslatorOptions};

/// The initial `w` in `p_heuristic^(1 - w) * p_forced^w`, which was best for Wuebker, Mauser and Ney (2010).
const INITIAL_FORCED_SHARE: f64 = 0.6;

/// Gives translators their weights. Only the first is tuned: the weights that are found for a translator
/// trained without the held-out pairs also serve the one trained on all.
pub struct TuningSchedule<'t, 'a> {
    /// Without a tuner, the weights keep their initial values.
    tuner: Option<&'t mut WeightTuner<'a>>,
    /// The weights for the heuristic's table, once they are known.
    heuristic_weights: Option<Vec<f64>>,
    /// The weights for the table after forced alignment, once they are known.
    forced_weights: Option<Vec<f64>>,
}

impl<'t, 'a> TuningSchedule<'t, 'a> {
    pub fn new(tuner: Option<&'t mut WeightTuner<'a>>) -> Self {
        Self { tuner, heuristic_weights: None, forced_weights: None }
    }

    /// Sets the weights of `translator`, and replaces its table if the options ask for forced alignment.
    pub fn apply(
        &mut self,
        translator: &mut Translator,
        initial_weights: Vec<f64>,
        corpus: &AlignedCorpus,
        options: &TranslatorOptions,
        job: &Job,
    ) -> Result<()> {
        let mut weights = match self.heuristic_weights.take() {
            Some(weights) => weights,
            None => self.tune_all(translator, initial_weights, job)?,
        };
        self.heuristic_weights = Some(weights.clone());
        if options.phrases != Phrases::Heuristic {
            reestimate_table(translator, corpus, options, &mut weights, job)?;
            weights = match self.forced_weights.take() {
                Some(weights) => weights,
                None => self.tune_after_forced_alignment(translator, weights, options, job)?,
            };
            self.forced_weights = Some(weights.clone());
        }
        translator.description.weights = normalised(&weights);
        translator.update_sizes();
        Ok(())
    }

    fn tune_all(&mut self, translator: &mut Translator, initial: Vec<f64>, job: &Job) -> Result<Vec<f64>> {
        match &mut self.tuner {
            Some(tuner) => tuner.tune_all(translator, &initial, job),
            None => Ok(initial),
        }
    }

    fn tune_after_forced_alignment(
        &mut self,
        translator: &mut Translator,
        mut weights: Vec<f64>,
        options: &TranslatorOptions,
        job: &Job,
    ) -> Result<Vec<f64>> {
        let layout = &translator.description.layout;
        // This direction moves weight from the heuristic's probabilities to the forced ones, if the table has
        // both.
        let mut towards_forced = vec![0.0; weights.len()];
        for (heuristic_column, forced_name) in PROBABILITY_GIVEN.into_iter().zip(FORCED_PROBABILITY_GIVEN) {
            if let Some(forced) = layout.feature_of_column(forced_name) {
                let heuristic = layout.first_table_feature() + heuristic_column;
                towards_forced[heuristic] = -weights[heuristic];
                towards_forced[forced] = weights[heuristic];
            }
        }
        if let Some(tuner) = &mut self.tuner
            && options.phrases == Phrases::Interpolated
            && options.interpolation == Interpolation::Fixed
        {
            if options.phrase_scores == PhraseScores::Plain {
                // As in the paper, every weight is tuned again. The two directions of translation share one `w`.
                let is_interpolated = |&feature: &usize| towards_forced[feature] != 0.0;
                let (tied, free): (Vec<_>, Vec<_>) = (0..weights.len()).partition(is_interpolated);
                let mut base = vec![0.0; weights.len()];
                tied.into_iter().for_each(|feature| base[feature] = weights[feature]);
                let free = free
                    .into_iter()
                    .map(|feature| Direction::of_feature(feature, weights.len(), weights[feature]));
                let share = Direction { vector: towards_forced, initial_coordinate: INITIAL_FORCED_SHARE };
                let scale = Direction { vector: base, initial_coordinate: 1.0 };
                let subspace = Subspace { directions: [scale, share].into_iter().chain(free).collect() };
                return tuner.tune_in(&subspace, options.rounds, MIN_SHARE_OF_BEST, translator, job);
            }
            // The forced probabilities favour short pairs, so the word and phrase penalties may change too.
            let free_features =
                [WORD_PENALTY, PHRASE_PENALTY].into_iter().chain(layout.feature_of_column(FORCED_USE));
            let mut directions =
                vec![Direction { vector: towards_forced, initial_coordinate: INITIAL_FORCED_SHARE }];
            directions
                .extend(free_features.map(|feature| Direction::of_feature(feature, weights.len(), 0.0)));
            return tuner.tune_along(translator, weights, directions, job);
        }
        weights
            .iter_mut()
            .zip(towards_forced)
            .for_each(|(weight, step)| *weight += INITIAL_FORCED_SHARE * step);
        self.tune_all(translator, weights, job)
    }
}
