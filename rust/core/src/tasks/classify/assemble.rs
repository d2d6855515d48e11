//! Putting a predictor, its features and its description together as a classifier.

use super::held_out::Calibration;
use super::predictor::Predictor;
use super::prune::Selection;
use super::shrink::NAMES_PER_LABEL;
use super::{Classifier, Description};
use crate::Result;
use crate::base::runtime::Job;
use crate::base::store::Contents;
use crate::learn::held_out::Rescaling;
use crate::learn::maxent::{PackedWeights, Weights};
use crate::text::features::{DraftIndex, FeatureIndex, Weighting};

/// The features of the training texts.
pub struct TextFeatures<'a> {
    pub draft: DraftIndex,
    pub texts: &'a [&'a str],
}

/// What all classifiers of one training share.
pub struct Assembler<'a> {
    /// All that does not depend on the predictor.
    pub description: Description,
    /// Nothing for matrix rows.
    pub features: Option<TextFeatures<'a>>,
    /// For regression, the way from standardised scores to the user's.
    pub units: Option<Rescaling>,
}

impl Assembler<'_> {
    /// How the features get their values, if they come from texts.
    pub fn weighting(&self) -> Option<Weighting> {
        self.features.as_ref().map(|features| features.draft.weighting())
    }

    /// The size of a file with the description alone.
    pub fn empty_size(&self) -> usize {
        Contents::new(Classifier::KIND, &self.description).file_size()
    }

    fn rescaled(&self, weights: &Weights, calibration: &Calibration) -> Weights {
        match self.units {
            Some(units) => weights.rescaled(&[units]),
            None if calibration.rescalings.is_empty() => weights.clone(),
            None => weights.rescaled(&calibration.rescalings),
        }
    }

    fn classifier(
        &self,
        predictor: Predictor,
        index: Option<FeatureIndex>,
        attributes: usize,
        strength: Option<f64>,
        calibration: &Calibration,
    ) -> Classifier {
        let description = Description {
            strength,
            extraction: index.as_ref().map(|index| (index.template, index.weighting)),
            attributes,
            parameters: predictor.parameters(),
            thresholds: calibration.thresholds.clone(),
            ..self.description.clone()
        };
        Classifier { description, index, predictor }
    }

    /// The classifier of a predictor as it was learned, without the features that it does not use.
    pub fn whole(
        &self,
        predictor: &Predictor,
        strength: Option<f64>,
        calibration: &Calibration,
        job: &Job,
    ) -> Result<Classifier> {
        let predictor = match predictor {
            Predictor::Linear(weights) => Predictor::Linear(self.rescaled(weights, calibration)),
            other => other.clone(),
        };
        let attributes = self.description.attributes;
        let Some(TextFeatures { draft, texts }) = &self.features else {
            return Ok(self.classifier(predictor, None, attributes, strength, calibration));
        };
        let (predictor, kept) = drop_unused(predictor, attributes, draft.weighting());
        let index = draft.finish(kept.as_deref(), texts, job)?;
        Ok(self.classifier(
            predictor,
            Some(index),
            kept.map_or(attributes, |kept| kept.len()),
            strength,
            calibration,
        ))
    }

    /// The classifier with these weights quantised, and with names of up to `name_bytes`.
    pub fn packed(
        &self,
        Selection { mut attributes, weights }: Selection,
        strength: Option<f64>,
        calibration: &Calibration,
        name_bytes: usize,
        job: &Job,
    ) -> Result<Classifier> {
        match &self.features {
            Some(features) => features.draft.sort_for_packing(&mut attributes),
            None => attributes = (0..self.description.attributes as u32).collect(),
        }
        let predictor =
            Predictor::Packed(PackedWeights::new(&self.rescaled(&weights, calibration), &attributes));
        let mut classifier = self.classifier(predictor, None, attributes.len(), strength, calibration);
        if let Some(TextFeatures { draft, texts }) = &self.features {
            // Every label's heaviest feature comes before any label's second.
            let heaviest = classifier.heaviest_attributes(NAMES_PER_LABEL, |_| true);
            let ranks = 0..heaviest.iter().map(Vec::len).max().unwrap_or(0);
            let mut is_listed = vec![false; attributes.len()];
            let to_name: Vec<u32> = ranks
                .flat_map(|rank| heaviest.iter().filter_map(move |best| best.get(rank)))
                .filter(|heavy| !std::mem::replace(&mut is_listed[heavy.attribute], true))
                .map(|heavy| heavy.attribute as u32)
                .collect();
            let index = draft.pack(&attributes, &to_name, name_bytes, texts, job)?;
            classifier.description.extraction = Some((index.template, index.weighting));
            classifier.index = Some(index);
        }
        Ok(classifier)
    }
}

/// Drops the attributes that the predictor does not use. Also returns the old numbers of those that are
/// kept, or nothing if the predictor needs all.
fn drop_unused(
    predictor: Predictor,
    attributes: usize,
    weighting: Weighting,
) -> (Predictor, Option<Vec<u32>>) {
    match predictor {
        Predictor::Rules(rules) => {
            let kept = rules.questions().to_vec();
            (Predictor::Rules(rules.renumbered()), Some(kept))
        }
        // Under tf-idf, a feature with no weight still counts towards a text's length.
        Predictor::Linear(weights) if weighting != Weighting::Tfidf => {
            let kept: Vec<u32> = (0..attributes as u32)
                .filter(|&attribute| weights.row(attribute as usize).next().is_some())
                .collect();
            let rows = kept
                .iter()
                .map(|&attribute| attribute as usize)
                .chain([attributes])
                .map(|attribute| weights.row(attribute));
            (Predictor::Linear(Weights::from_rows(weights.outputs(), rows)), Some(kept))
        }
        other => (other, None),
    }
}
