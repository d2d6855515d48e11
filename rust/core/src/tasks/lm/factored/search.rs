//! Searches for a class model's cluster levels and sizes (Gao, Goodman, Cao and Li 2002). Size and
//! log-likelihood are sums over the two factors, so for each predicted level each factor is tried alone,
//! and the results are combined.

use crate::base::runtime::parallel::prelude::*;

use super::FACTOR_KINDS;
use super::classes::{FactorKind, Outcomes};
use super::cluster_model::{ClassOptions, Clusterings, Form, Levels};
use super::context_index::ContextIndex;
use super::count::FactorCounts;
use super::smooth::{AdjustedCounts, Discounts};
use super::texts::TuningSplit;
use crate::base::error::option;
use crate::base::runtime::Job;
use crate::base::runtime::math::{exp, ln};
use crate::tasks::lm::layers::{Layers, Limit};
use crate::{Error, Result};

/// The class factor's share of the parameters is searched in this many equal steps.
const SHARE_STEPS: usize = 50;

/// The development loss of a factor that was pruned to one size.
#[derive(Clone, Copy)]
struct CurvePoint {
    /// The parameters beyond the first layer.
    size: usize,
    /// The negative log-likelihood, in nats.
    loss: f64,
}

/// One candidate for a factor, with its measured losses.
#[derive(Clone)]
pub struct FactorCandidate {
    pub levels: Levels,
    pub discounts: Discounts,
    /// The loss at each size, from the largest size down.
    curve: Vec<CurvePoint>,
}

/// A whole model's settings.
pub struct Settings {
    /// The level of the predicted clusters.
    pub level: u8,
    pub factors: [FactorCandidate; 2],
    /// The class factor's share of the parameters beyond the first layers.
    pub class_share: f64,
    /// The development loss of both factors together.
    loss: f64,
}

/// The candidates of each factor under one predicted level.
struct LevelTrials {
    level: u8,
    /// The parameters of the first layers.
    first_layers: usize,
    candidates: [Vec<FactorCandidate>; 2],
}

/// The candidate levels for a text, with its clusterings at those levels.
pub struct Search<'a> {
    split: &'a TuningSplit<'a>,
    options: &'a ClassOptions,
    /// The candidate levels of the predicted clusters.
    predicted: Vec<u8>,
    /// The candidates for each factor, where the form leaves them free.
    contexts: [Vec<Levels>; 2],
    pub clusterings: Clusterings,
}

impl<'a> Search<'a> {
    pub fn new(split: &'a TuningSplit, options: &'a ClassOptions, job: &Job) -> Result<Self> {
        let words = split.train().bigrams.counts.len();
        // The number of clusters at this level is about the square root of the number of words.
        let middle = (words.ilog2() as u8).div_ceil(2);
        let near = |offsets: &[i8]| {
            let mut levels: Vec<u8> =
                offsets.iter().map(|&offset| middle.saturating_add_signed(offset).max(1)).collect();
            levels.dedup();
            levels
        };
        let mut predicted = match (options.form, options.predicted_level) {
            (Form::Conditional, _) => vec![0],
            (_, Some(level)) => vec![level],
            (Form::Ibm, _) => near(&[0, 1, 2, 3]),
            _ => near(&[-2, -1, 0, 1]),
        };
        let min_parameters =
            |level: u8| words - 1 + if level == 0 { 1 } else { (1 << level).min(words - 2) + 1 };
        if let Some(max_params) = options.max_params {
            let needed = min_parameters(predicted[0]);
            predicted.retain(|&level| min_parameters(level) <= max_params);
            if predicted.is_empty() {
                return Err(Error::Option(format!(
                    "the words and their clusters alone need {needed} parameters, more than {max_params}; allow that many, or set a smaller {}",
                    option("vocab_size")
                )));
            }
        }
        let candidates = |fixed_levels: &Option<Levels>| match (options.form, fixed_levels) {
            (_, Some(levels)) => vec![levels.clone()],
            (Form::Predictive, _) => vec![vec![None]],
            (Form::Ibm, _) => vec![vec![]],
            _ => {
                let single = near(&[1, 3]).into_iter().map(|level| vec![Some(level)]);
                let double = near(&[-3, -1, 1]).into_iter().map(|level| vec![Some(level), None]);
                [vec![None]].into_iter().chain(single).chain(double).collect()
            }
        };
        let class =
            if options.form == Form::Conditional { vec![vec![]] } else { candidates(&options.class_levels) };
        let contexts = [class, candidates(&options.word_levels)];
        let levels: Vec<u8> = contexts.iter().flatten().flatten().flatten().copied().collect();
        let clusterings = Clusterings::new(split.train(), options, &predicted, &levels, job)?;
        Ok(Self { split, options, predicted, contexts, clusterings })
    }

    /// The settings that are best within the options' size.
    pub fn best(&self, job: &Job) -> Result<Settings> {
        let max_params = self.options.max_params;
        let sizes = |first_layers: usize, _| {
            max_params.map_or(Vec::new(), |max_params| {
                [1.7, 1.0, 0.7, 0.45, 0.25, 0.1]
                    .map(|share| (max_params.saturating_sub(first_layers) as f64 * share) as usize)
                    .to_vec()
            })
        };
        let all_trials = self.try_all(sizes, job)?;
        let choices = all_trials.iter().map(|trials| trials.best(max_params.unwrap_or(usize::MAX)));
        Ok(choices.min_by(|a, b| a.loss.total_cmp(&b.loss)).expect("some clustering is always tried"))
    }

    /// Pairs of a size and the lowest perplexity within it, at sizes that double up to the best unpruned model's.
    pub fn envelope(&self, job: &Job) -> Result<Vec<(usize, f64)>> {
        let halves = |first_layers: usize, unpruned: usize| {
            (1..40).map(|step| unpruned >> step).take_while(|&size| size > first_layers / 8).collect()
        };
        let all_trials = self.try_all(halves, job)?;
        let tokens = self.split.dev_tokens(&self.clusterings.outcomes(0), FactorKind::Class).len() as f64;
        if tokens == 0.0 {
            return Err(Error::Input(format!(
                "the text is too short to hold any out for a plot; give more, or {}",
                option("dev")
            )));
        }
        let best = |max_params: usize| {
            all_trials
                .iter()
                .filter(|trials| trials.first_layers <= max_params)
                .map(|trials| (trials.best(max_params), trials.first_layers))
                .min_by(|(a, _), (b, _)| a.loss.total_cmp(&b.loss))
        };
        let Some((overall, first_layers)) = best(usize::MAX) else { return Ok(Vec::new()) };
        let unpruned =
            first_layers + overall.factors.iter().map(|factor| factor.curve[0].size).sum::<usize>();
        let sizes = (0..40)
            .map(|step| (2 * self.split.train().bigrams.counts.len()) << step)
            .take_while(|&size| size < unpruned);
        let points = sizes
            .filter_map(|size| best(size).map(|(settings, _)| (size, settings.loss)))
            .chain([(unpruned, overall.loss)]);
        Ok(points.map(|(size, loss)| (size, exp(loss / tokens))).collect())
    }

    /// Tries each candidate, unpruned and pruned. `sizes` gives the sizes to prune to, from the number of parameters
    /// in the first layers and the number beyond them.
    fn try_all(
        &self,
        sizes: impl Fn(usize, usize) -> Vec<usize> + Sync,
        job: &Job,
    ) -> Result<Vec<LevelTrials>> {
        job.begin("searching", self.predicted.len() * self.contexts.iter().map(Vec::len).sum::<usize>());
        let trials = |&level: &u8| {
            let outcomes = self.clusterings.outcomes(level);
            let first_layers = outcomes.classes() + outcomes.members.len();
            let factor = |index: usize| {
                let ibm = [vec![Some(level)]];
                let candidates = if self.options.form == Form::Ibm && FACTOR_KINDS[index] == FactorKind::Class
                {
                    &ibm[..]
                } else {
                    &self.contexts[index]
                };
                // Two candidates at a time use the cores well, and bound the memory.
                let try_factor = |levels| {
                    self.try_factor(
                        &outcomes,
                        FACTOR_KINDS[index],
                        levels,
                        |unpruned| sizes(first_layers, unpruned),
                        job,
                    )
                };
                let pairs = candidates
                    .chunks(2)
                    .map(|pair| pair.par_iter().map(try_factor).collect::<Result<Vec<_>>>());
                pairs.collect::<Result<Vec<_>>>().map(|results| results.concat())
            };
            Ok(LevelTrials { level, first_layers, candidates: [factor(0)?, factor(1)?] })
        };
        self.predicted.iter().map(trials).collect()
    }

    fn try_factor(
        &self,
        outcomes: &Outcomes,
        kind: FactorKind,
        levels: &Levels,
        sizes: impl Fn(usize) -> Vec<usize>,
        job: &Job,
    ) -> Result<FactorCandidate> {
        let steps = self.clusterings.steps(levels);
        let dev = self.split.dev_tokens(outcomes, kind);
        let adjusted =
            AdjustedCounts::new(FactorCounts::new(&self.split.train().ids, outcomes, kind, &steps, job)?);
        let discounts = adjusted.tune(&steps, &dev, job)?;
        let (mut layers, visits) = adjusted.smooth(&discounts, job)?;
        let first = layers.layers[0].entries();
        let point = |layers: &Layers| {
            let lookup = ContextIndex::new(layers, &steps);
            let loss =
                dev.iter().map(|token| -ln(f64::from(lookup.prob(token.history, token.target)).max(1e-300)));
            CurvePoint { size: layers.parameters() - first, loss: loss.sum::<f64>() }
        };
        let mut curve = vec![point(&layers)];
        let mut visits = Some(visits);
        for size in sizes(curve[0].size) {
            if size < curve[curve.len() - 1].size {
                visits.take().map_or(Ok(()), |visits| layers.compute_marginals(visits, job))?;
                layers = layers.cut(Limit::Parameters(first + size), job)?;
                curve.push(point(&layers));
            }
        }
        job.advance(1).map(|()| FactorCandidate { levels: levels.clone(), discounts, curve })
    }
}

impl FactorCandidate {
    /// The loss at `size`, interpolated between the measured ones. Below them it is unknown, and so infinite.
    fn loss(&self, size: usize) -> f64 {
        let Some(index) = self.curve.iter().position(|point| point.size <= size) else {
            return f64::INFINITY;
        };
        let small = self.curve[index];
        let large = self.curve[index.saturating_sub(1)];
        let log = |size: usize| ln(size as f64 + 1.0);
        if large.size <= size {
            small.loss
        } else {
            small.loss
                + (large.loss - small.loss) * (log(size) - log(small.size))
                    / (log(large.size) - log(small.size))
        }
    }
}

impl LevelTrials {
    /// The settings with the lowest loss within `max_params` parameters.
    fn best(&self, max_params: usize) -> Settings {
        let budget = max_params.saturating_sub(self.first_layers) as f64;
        let [class_candidates, word_candidates] = &self.candidates;
        let with_share = |step: usize| {
            let class_share = step as f64 / SHARE_STEPS as f64;
            let (class_loss, class) = lowest_loss(class_candidates, (budget * class_share) as usize);
            let (word_loss, word) = lowest_loss(word_candidates, (budget * (1.0 - class_share)) as usize);
            let factors = [class.clone(), word.clone()];
            Settings { level: self.level, factors, class_share, loss: class_loss + word_loss }
        };
        (0..=SHARE_STEPS).map(with_share).fold(with_share(SHARE_STEPS / 2), |best, other| {
            if other.loss < best.loss { other } else { best }
        })
    }
}

/// The lowest loss at `size`, and the first candidate that has it.
fn lowest_loss(candidates: &[FactorCandidate], size: usize) -> (f64, &FactorCandidate) {
    candidates.iter().fold((f64::INFINITY, &candidates[0]), |(lowest, best), candidate| {
        let loss = candidate.loss(size);
        if loss < lowest { (loss, candidate) } else { (lowest, best) }
    })
}
