//! From labelled texts or rows to a classifier.

use std::borrow::Cow;

use serde_json::Value;

use super::assemble::{Assembler, TextFeatures};
use super::instances::Instances;
use super::learner::Learner;
use super::shrink::Shrinker;
use super::{Classifier, ClassifierOptions, Description, Input};
use crate::base::error::option;
use crate::base::runtime::{Job, release_freed};
use crate::learn::maxent::{Iteration, Truth};
use crate::text::features::DraftIndex;
use crate::{Error, Result};

/// What a model stores for its caller, and training does not look into.
pub struct Metadata {
    /// The labels, as the caller knows them.
    pub labels: Vec<Value>,
    /// See [`Description::notes`].
    pub notes: Value,
}

/// The result of [`Classifier::train`].
pub struct Trained {
    /// The model.
    pub classifier: Classifier,
    /// The iterations of a maxent solver; empty for the other methods.
    pub trace: Vec<Iteration>,
}

impl Classifier {
    /// Trains on instances with these answers and weights. Without a `truth`, each column of a matrix is a label
    /// that is predicted from the other columns, as when items are recommended from each other.
    pub fn train(
        input: Input,
        truth: Option<Truth>,
        weights: &[f32],
        Metadata { labels, notes }: Metadata,
        options: &ClassifierOptions,
        job: &Job,
    ) -> Result<Trained> {
        options.validate()?;
        let hides_diagonal = truth.is_none();
        let truth = truth
            .or_else(|| if let Input::Rows(rows) = input { Some(Truth::Labels(rows.clone())) } else { None });
        let has_weights = weights.len() == input.size() && weights.iter().any(|&weight| weight > 0.0);
        let Some(truth) = truth.filter(|truth| has_weights && truth.fits(input.size(), labels.len())) else {
            return Err(Error::Input(
                "there must be a label and a weight for each instance, and some weight".into(),
            ));
        };
        let (features, rows) = match input {
            Input::Rows(rows) => (None, Cow::Borrowed(rows)),
            Input::Texts(texts) => {
                let (template, weighting, min_count) =
                    options.extraction(texts.len(), matches!(truth, Truth::Labels(_)));
                let (draft, rows) = DraftIndex::fit(template, weighting, min_count, texts, job)?;
                if rows.width() == 0 {
                    return Err(Error::Input(format!(
                        "no feature occurs in {min_count} or more of the texts"
                    )));
                }
                release_freed(rows.entries());
                (Some(TextFeatures { draft, texts }), Cow::Owned(rows))
            }
        };
        job.begin("training", 0);
        let types = features.as_ref().map(|features| features.draft.types()).unwrap_or_default();
        let mut instances = Instances::new(&rows, types, &truth, weights, labels.len());
        let attributes = rows.width();
        drop(rows);
        release_freed(instances.data.rows.entries());
        let units = instances.standardise();

        let learner = Learner::new(&instances, options, hides_diagonal, job)?;
        let description = Description {
            labels,
            options: options.clone(),
            strength: None,
            extraction: None,
            attributes,
            instances: input.size(),
            parameters: 0,
            link: learner.link.clone(),
            thresholds: Vec::new(),
            shrinking: None,
            notes,
        };
        let assembler = Assembler { description, features, units };
        if options.calibrate == Some(true) && learner.folds().is_empty() {
            return Err(Error::Input(format!(
                "no rows can be held out, which takes two different ones of some label; leave out {}",
                option("calibrate")
            )));
        }
        let shrinker = options.max_size.map(|size| Shrinker::new(&learner, &assembler, size)).transpose()?;
        let (fitted, calibration) = learner.learn()?;
        if !fitted.converged {
            job.warn(format!(
                "training reached its limit of iterations before it converged; raise {}",
                option("max_iterations")
            ));
        }
        let classifier = match shrinker {
            Some(shrinker) => shrinker.fit(&fitted, &calibration)?,
            None => assembler.whole(&fitted.predictor, fitted.strength, &calibration, job)?,
        };
        Ok(Trained { classifier, trace: fitted.trace })
    }
}
