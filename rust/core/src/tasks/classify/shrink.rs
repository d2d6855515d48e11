//! Making a model fit a size, and measuring what that costs on held-out data.

use serde::{Deserialize, Serialize};

use super::Classifier;
use super::assemble::Assembler;
use super::held_out::{Calibration, HeldOut};
use super::learner::{Learned, Learner, scores_of};
use super::predictor::Predictor;
use super::prune::{Saliencies, Selection, most_used_rules, restrict};
use crate::base::error::option;
use crate::base::runtime::parallel::join;
use crate::base::runtime::parallel::prelude::*;
use crate::base::store::Stored;
use crate::learn::maxent::{Data, PackedWeights, Weights};
use crate::learn::rules::RuleList;
use crate::text::features::{FeatureIndex, Weighting};
use crate::{Error, Result};

/// The description's figures and the arrays' padding may grow by this many bytes over those of an empty model.
const HEADER_SLACK: usize = 3072;
/// The most that a label's threshold takes in the description.
const THRESHOLD_BYTES: usize = 24;
/// Names are kept for this many of each label's heaviest features, in at most one byte of [`NAME_SHARE`].
pub const NAMES_PER_LABEL: usize = 10;
const NAME_SHARE: usize = 20;
/// A name has about twelve bytes of text.
const MEAN_NAME_BYTES: usize = FeatureIndex::PACKED_NAME_BYTES + 12;
/// The most that a [`ShrinkingCost`] takes in the description, with its padding.
const COST_BYTES: usize = 384;
/// Data with fewer entries are quick to train on, and their whole model may be smaller than any packed one.
const FEW_ENTRIES: usize = 10_000;
/// The weights of a packed model are addressed by 32 bits.
const MAX_BUDGET: usize = u32::MAX as usize;

/// What it cost to make a model smaller. The figures are those of [`HeldOut::quality`], for models that were
/// trained and shrunk in the same way without the held-out instances.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct ShrinkingCost {
    /// The number of weights or rules before.
    pub parameters_before: usize,
    /// The number of held-out instances. Without any there are no figures.
    pub held_out: usize,
    /// The figure before.
    pub before: Option<f64>,
    /// The figure after.
    pub after: Option<f64>,
}

/// Makes the models of one learner fit into a file of `max_size` bytes.
pub struct Shrinker<'a> {
    learner: &'a Learner<'a>,
    assembler: &'a Assembler<'a>,
    max_size: usize,
    /// The size that leaves room for a weight for each label.
    least: usize,
    /// The bytes for names, and for weights with their features.
    name_bytes: usize,
    budget: f64,
    /// What a feature takes beside its weights. A column of a matrix takes as much whether it has any or not.
    feature_bytes: f64,
}

/// A linear model with few weights, and the instances as it sees them.
struct Pruned {
    selection: Selection,
    data: Data,
}

/// What one fold's model gives its held-out instances.
struct Comparison {
    before: HeldOut,
    after: HeldOut,
}

impl<'a> Shrinker<'a> {
    /// Fails if `max_size` leaves no room for a weight for each label, unless the whole model might fit.
    pub fn new(learner: &'a Learner<'a>, assembler: &'a Assembler<'a>, max_size: usize) -> Result<Self> {
        let outputs = learner.link.outputs(learner.instances.outputs);
        let mut fixed = assembler.empty_size() + HEADER_SLACK + size_of::<f32>() * outputs;
        if learner.link == super::Link::Independent {
            fixed += THRESHOLD_BYTES * outputs;
        }
        let mut feature_bytes = 0.0;
        let mut name_bytes = 0;
        if assembler.weighting().is_some() {
            feature_bytes = FeatureIndex::PACKED_FEATURE_BYTES + PackedWeights::ATTRIBUTE_BYTES as f64;
            name_bytes = (max_size.saturating_sub(fixed) / NAME_SHARE)
                .min(NAMES_PER_LABEL * MEAN_NAME_BYTES * outputs);
        } else if learner.link != super::Link::Rules {
            fixed += PackedWeights::ATTRIBUTE_BYTES * learner.instances.data.rows.width();
        }
        let least = fixed + outputs * (MEAN_NAME_BYTES + FeatureIndex::FEATURE_BYTES);
        if max_size < least && learner.instances.data.rows.entries() >= FEW_ENTRIES {
            return Err(too_small(max_size, least));
        }
        let budget = max_size.saturating_sub(fixed + name_bytes).min(MAX_BUDGET) as f64;
        Ok(Self { learner, assembler, max_size, least, name_bytes, budget, feature_bytes })
    }

    /// The classifier of what was `learned`, smaller if it must be.
    pub fn fit(&self, learned: &Learned, calibration: &Calibration) -> Result<Classifier> {
        let job = self.learner.job;
        let parameters = learned.predictor.parameters();
        // Naming the features of a model that is far too large would take long.
        if size_of::<f32>() * parameters <= self.max_size {
            let whole = self.assembler.whole(&learned.predictor, learned.strength, calibration, job)?;
            if whole.contents().file_size() <= self.max_size {
                return Ok(whole);
            }
        }
        if self.max_size < self.least {
            return Err(too_small(self.max_size, self.least));
        }
        job.begin("making the model smaller", 0);
        let classifier = match &learned.predictor {
            Predictor::Linear(weights) => self.pack(weights, learned.strength, parameters)?,
            Predictor::Rules(rules) => self.shorten(rules, parameters)?,
            Predictor::Packed(_) => unreachable!("no method learns packed weights"),
        };
        let size = classifier.contents().file_size();
        if size > self.max_size { Err(too_small(self.max_size, size)) } else { Ok(classifier) }
    }

    /// Keeps the features that are worth most, trains on those alone so that they make up for the others, and
    /// keeps the weights that are worth most.
    fn prune(&self, weights: &Weights, instance_weights: &[f32], strength: Option<f64>) -> Result<Pruned> {
        let Data { rows, types, .. } = &self.learner.instances.data;
        let first = Saliencies::new(weights, rows, instance_weights).select(self.budget, self.feature_bytes);
        let normalises = self.assembler.weighting() == Some(Weighting::Tfidf);
        let data = Data::new(restrict(rows, &first.attributes, normalises), types.clone());
        let Selection { attributes, .. } = first;
        let Predictor::Linear(weights) = self.learner.fit(&data, instance_weights, strength)?.predictor
        else {
            unreachable!("the method learns weights")
        };
        let budget = self.budget - self.feature_bytes * attributes.len() as f64;
        let weights = Saliencies::new(&weights, &data.rows, instance_weights).select(budget, 0.0).weights;
        Ok(Pruned { selection: Selection { attributes, weights }, data })
    }

    /// Trains on each fold, and has `shrink` give the held-out scores of a smaller model.
    fn compare(
        &self,
        strength: Option<f64>,
        parameters_before: usize,
        shrink: impl Fn(Predictor, &[f32], &[usize]) -> Result<HeldOut> + Sync,
    ) -> Result<(ShrinkingCost, Calibration)> {
        let Learner { instances, link, .. } = self.learner;
        let compare = |held_out: &Vec<usize>| {
            let weights = instances.weights_without(held_out);
            let whole = self.learner.fit(&instances.data, &weights, strength)?.predictor;
            Ok(Comparison {
                before: scores_of(&whole, &instances.data, held_out),
                after: shrink(whole, &weights, held_out)?,
            })
        };
        let folds: Vec<Comparison> = self.learner.folds().par_iter().map(compare).collect::<Result<_>>()?;
        let (before, after): (Vec<_>, Vec<_>) =
            folds.into_iter().map(|fold| (fold.before, fold.after)).unzip();
        let held_out = before.iter().map(HeldOut::size).sum();
        let [(before, _), (after, calibration)] = [before, after].map(|folds| {
            let scored = HeldOut::join(folds);
            let calibration = self.learner.calibration(&scored, 1.0);
            let quality = (held_out > 0)
                .then(|| (100.0 * scored.quality(instances, link, &calibration)).round() / 100.0);
            (quality, calibration)
        });
        Ok((ShrinkingCost { parameters_before, held_out, before, after }, calibration))
    }

    fn pack(&self, weights: &Weights, strength: Option<f64>, parameters: usize) -> Result<Classifier> {
        let shrink = |whole: Predictor, instance_weights: &[f32], held_out: &[usize]| {
            let Predictor::Linear(weights) = whole else { unreachable!("the method learns weights") };
            let Pruned { selection, data } = self.prune(&weights, instance_weights, strength)?;
            let all: Vec<u32> = (0..data.rows.width() as u32 - 1).collect();
            Ok(scores_of(&Predictor::Packed(PackedWeights::new(&selection.weights, &all)), &data, held_out))
        };
        let (compared, selection) = join(
            || self.compare(strength, parameters, shrink),
            || self.prune(weights, &self.learner.instances.weights, strength).map(|pruned| pruned.selection),
        );
        let (cost, calibration) = compared?;
        let mut classifier =
            self.assembler.packed(selection?, strength, &calibration, self.name_bytes, self.learner.job)?;
        classifier.description.shrinking = Some(cost);
        Ok(classifier)
    }

    /// Keeps the rules that are used most, with their names.
    fn shorten(&self, rules: &RuleList, parameters: usize) -> Result<Classifier> {
        let Learner { instances, job, .. } = *self.learner;
        let rows = &instances.data.rows;
        let mut count = rules.questions().len();
        let mut classifier = loop {
            let shorter = Predictor::Rules(most_used_rules(rules, count, rows, &instances.weights));
            let classifier = self.assembler.whole(&shorter, None, &Calibration::default(), job)?;
            let size = classifier.contents().file_size() + COST_BYTES;
            if size <= self.max_size || count == 0 {
                break classifier;
            }
            count = (count as f64 * (self.max_size as f64 / size as f64).min(0.98)) as usize;
        };
        let shrink = |whole: Predictor, weights: &[f32], held_out: &[usize]| {
            let Predictor::Rules(rules) = whole else { unreachable!("the method learns rules") };
            Ok(scores_of(
                &Predictor::Rules(most_used_rules(&rules, count, rows, weights)),
                &instances.data,
                held_out,
            ))
        };
        classifier.description.shrinking = Some(self.compare(None, parameters, shrink)?.0);
        Ok(classifier)
    }
}

fn too_small(max_size: usize, least: usize) -> Error {
    Error::Option(format!(
        "{} is {max_size} bytes, but a model of these data needs {}K or more",
        option("max_size"),
        least.div_ceil(1024)
    ))
}
