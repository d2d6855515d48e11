//! A tagger from a model file of CRFsuite, and back. Its attributes are the features that a caller gives.

use std::sync::OnceLock;

use serde::{Deserialize, Serialize};

use super::sequences::GIVEN;
use super::{Description, Tagger};
use crate::base::store::{Array, Stored};
use crate::formats::crfsuite::model::{File, Weight};
use crate::learn::crf::{CrfOptions, MAX_LABELS, Model, Pairs, Scheme, Transitions};
use crate::{Error, Result};

/// What a tagger remembers of the file.
#[derive(Serialize, Deserialize)]
pub(super) struct Imported {
    /// The attributes that were left out since they are not UTF-8, so that no text can name them.
    undecodable_attributes: usize,
}

impl Tagger {
    pub(super) fn from_crfsuite(bytes: &Array<u8>) -> Result<Self> {
        let file = File::parse(bytes)?;
        let count = file.labels.len();
        if !(1..=MAX_LABELS).contains(&count) {
            return Err(Error::Model(format!(
                "this CRFsuite file has {count} labels, where a tagger has from 1 to {MAX_LABELS}"
            )));
        }
        let labels = file
            .labels
            .iter()
            .map(|label| String::from_utf8(label.to_vec()))
            .collect::<std::result::Result<_, _>>();
        let labels = labels.map_err(|_| {
            Error::Model("this CRFsuite file has labels that are not UTF-8; train it again on UTF-8".into())
        })?;
        // The rows of the start and the end stay zero.
        let mut transitions = vec![0.0; (count + 2) * count];
        for &Weight { source, label, value } in &file.transition_weights {
            transitions[source as usize * count + label as usize] = value;
        }
        let (names, weights): (Vec<&str>, Vec<&[Weight]>) = file
            .state_weights
            .chunk_by(|a, b| a.source == b.source)
            .filter_map(|weights| {
                Some((std::str::from_utf8(file.attributes[weights[0].source as usize]).ok()?, weights))
            })
            .unzip();
        let undecodable_attributes =
            file.attributes.iter().filter(|name| std::str::from_utf8(name).is_err()).count();
        let add_weights = |attribute: usize, cells: &mut [f32]| {
            weights[attribute].iter().for_each(|weight| cells[weight.label as usize] += weight.value);
        };
        let model = Model::from_weights(labels, transitions, GIVEN, &names, add_weights)?;
        let description = Description {
            // A warm start goes on with CRFsuite's defaults.
            options: CrfOptions {
                c2: 1.0,
                pairs: Pairs::Seen,
                transitions: Transitions::Seen,
                scheme: Scheme::None,
                ..CrfOptions::default()
            },
            scheme: Scheme::None,
            parameters: model.parameters(),
            crfsuite: Some(Imported { undecodable_attributes }),
            ..Description::default()
        };
        Ok(Self { model, template: None, description, known_tokens: OnceLock::new() })
    }

    /// The bytes of a model file of CRFsuite. It has no templates, forbidden transitions or weights for the
    /// first and the last label, so neither may the tagger.
    pub fn to_crfsuite(&self) -> Result<Vec<u8>> {
        let labels = self.model.labels();
        let count = labels.len();
        let (inner, outer) = self.model.transitions().split_at(count * count);
        if self.template.is_some() || outer.iter().any(|&w| w != 0.0) || inner.iter().any(|w| !w.is_finite())
        {
            return Err(Error::Model("CRFsuite's format cannot hold this tagger".into()));
        }
        let weight =
            |source: usize, label: usize, value| Weight { source: source as u32, label: label as u32, value };
        let mut attributes = Vec::new();
        let mut state_weights = Vec::new();
        self.model.each_attribute(|attribute| {
            let cells = attribute.cells.iter().zip(attribute.weights);
            state_weights.extend(cells.map(|(&label, &value)| weight(attributes.len(), label, value)));
            attributes.push(attribute.parts.concat());
        });
        let transitions = inner.iter().enumerate().filter(|&(_, &value)| value != 0.0);
        let file = File {
            labels: labels.iter().map(String::as_bytes).collect(),
            attributes: attributes.iter().map(String::as_bytes).collect(),
            state_weights,
            transition_weights: transitions
                .map(|(pair, &value)| weight(pair / count, pair % count, value))
                .collect(),
        };
        file.to_bytes()
    }
}
