//! The training sequences, collected one feature at a time.

use std::ops::Range;

use foldhash::HashMap;

use super::edges::RowLayout;
use super::features::ActiveFeature;
use super::packed::{AttributeNames, has_edges};
use super::{AttributeGroup, FeatureSink, LabelId, MARGIN, MAX_EDGE_LABELS, MAX_LABELS};
use crate::{Error, Result};

/// The set of labels that a position may have, as an index into the label sets of one [`Dataset`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Target(pub(super) u32);

impl Target {
    /// Any label.
    pub const ANY: Self = Self(0);
}

/// What a sequence is for.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Role {
    /// The sequence is trained on, with this weight.
    Train(f32),
    /// The sequence is held out, for early stopping.
    HeldOut,
}

/// One sequence, as ranges of a dataset's features and targets.
#[derive(Clone)]
pub(super) struct Sequence {
    pub features: Range<usize>,
    pub positions: Range<usize>,
    pub role: Role,
}

impl Sequence {
    /// The weight of the sequence in the objective, which is zero if it is held out.
    pub fn weight(&self) -> f32 {
        if let Role::Train(weight) = self.role { weight } else { 0.0 }
    }
}

/// The training data of a CRF. Add the features of a sequence through [`FeatureSink`], call [`Self::end`], and
/// repeat.
#[derive(Default)]
pub struct Dataset {
    /// Whether the next sequences are in-domain. While this is set, each attribute comes with an in-domain
    /// copy of itself (`EasyAdapt`, Daumé 2007). The model stores the sum of both weights, so it suits the
    /// in-domain sequences; the other sequences train only the original.
    pub in_domain: bool,
    pub(super) labels: Vec<String>,
    label_ids: HashMap<String, LabelId>,
    /// The labels of each target after [`Target::ANY`].
    pub(super) sets: Vec<Vec<LabelId>>,
    set_ids: HashMap<Vec<LabelId>, Target>,
    /// The number of labels at the start of `labels` that the model has even if no sequence does.
    pub(super) fixed_labels: usize,
    pub(super) names: AttributeNames,
    /// The index in `names` of each attribute's key.
    pub(super) keys: HashMap<u64, u32>,
    /// Until the weights are laid out, `first_slot` holds the attribute's number: twice the index of its
    /// name, plus one for the in-domain copy.
    pub(super) features: Vec<ActiveFeature>,
    pub(super) targets: Vec<Target>,
    pub(super) sequences: Vec<Sequence>,
    /// An error from [`FeatureSink::add`], which [`Self::end`] returns.
    failure: Option<Error>,
}

impl Dataset {
    /// A dataset whose model will have these labels first, in this order.
    pub fn with_labels(labels: &[impl AsRef<str>]) -> Self {
        let mut data = Self { fixed_labels: labels.len(), ..Self::default() };
        labels.iter().for_each(|label| _ = data.label(label.as_ref()));
        data
    }

    pub(super) fn label(&mut self, name: &str) -> LabelId {
        self.label_ids.get(name).copied().unwrap_or_else(|| {
            self.labels.push(name.into());
            *self.label_ids.entry(name.into()).or_insert(self.labels.len() as LabelId - 1)
        })
    }

    /// The target that allows these labels. With no labels, it allows any.
    pub fn target<'a>(&mut self, labels: impl IntoIterator<Item = &'a str>) -> Target {
        let mut set: Vec<LabelId> = labels.into_iter().map(|name| self.label(name)).collect();
        set.sort_unstable();
        set.dedup();
        if set.is_empty() {
            return Target::ANY;
        }
        *self.set_ids.entry(set).or_insert_with_key(|set| {
            self.sets.push(set.clone());
            Target(self.sets.len() as u32)
        })
    }

    /// Whether `target` allows one label alone.
    pub fn is_single(&self, target: Target) -> bool {
        target != Target::ANY && self.sets[target.0 as usize - 1].len() == 1
    }

    /// The labels that occur only among alternatives.
    pub fn labels_never_alone(&self) -> impl Iterator<Item = &str> {
        let alone = |label: LabelId| self.set_ids.contains_key(&[label][..]);
        (0..)
            .zip(&self.labels)
            .skip(self.fixed_labels)
            .filter(move |&(label, _)| !alone(label))
            .map(|(_, name)| &**name)
    }

    /// Ends a sequence, which has a target for each position.
    pub fn end(&mut self, targets: &[Target], role: Role) -> Result<()> {
        let (first_feature, first_position) =
            self.sequences.last().map_or((0, 0), |last| (last.features.end, last.positions.end));
        self.targets.extend_from_slice(targets);
        self.sequences.push(Sequence {
            features: first_feature..self.features.len(),
            positions: first_position..self.targets.len(),
            role,
        });
        if self.labels.len() > MAX_LABELS {
            return Err(Error::Input(format!(
                "there are more than {MAX_LABELS} different labels; is that the right label column?"
            )));
        }
        if self.targets.len() + MARGIN * (self.sequences.len() + 1) > i32::MAX as usize {
            return Err(Error::Input("there are more than two billion positions; train on fewer".into()));
        }
        self.failure.take().map_or(Ok(()), Err)
    }

    /// Once the number of `labels` is known, moves each edge feature from its position's row to its block.
    pub(super) fn place_edges(&mut self, labels: usize) -> Result<RowLayout> {
        let layout = RowLayout::new(labels, has_edges(&self.names.shapes));
        if !layout.has_edges() {
            return Ok(layout);
        }
        let positions = self.sequences.last().map_or(0, |last| last.positions.end);
        if labels > MAX_EDGE_LABELS
            || layout.rows_together(self.sequences.len() + 1, positions) > i32::MAX as usize
        {
            return Err(Error::Input(format!(
                "transitions can depend on the tokens only with up to {MAX_EDGE_LABELS} labels, and two billion \
                 labels times tokens; take the macros out of the template's B lines"
            )));
        }
        for sequence in &self.sequences {
            for feature in &mut self.features[sequence.features.clone()] {
                if self.names.span(feature.first_slot as usize / 2) == AttributeGroup::EDGE {
                    feature.row =
                        layout.edge_row(sequence.positions.len(), feature.row as usize - MARGIN) as u32;
                }
            }
        }
        Ok(layout)
    }

    /// The index of the attribute name with this key. A new name is added.
    #[inline(always)]
    pub(super) fn name(
        &mut self,
        group: AttributeGroup,
        key: u64,
        parts: impl FnOnce() -> Vec<String>,
    ) -> u32 {
        *self.keys.entry(key).or_insert_with(|| {
            self.names.push(group, &parts()).unwrap_or_else(|error| {
                self.failure = Some(error);
                0
            })
        })
    }
}

impl FeatureSink for Dataset {
    #[inline(always)]
    fn add(
        &mut self,
        group: AttributeGroup,
        key: u64,
        first: isize,
        value: f32,
        parts: impl FnOnce() -> Vec<String>,
    ) {
        let feature = ActiveFeature {
            first_slot: 2 * self.name(group, key, parts),
            row: (first + MARGIN as isize) as u32,
            value,
            ..ActiveFeature::default()
        };
        self.features.push(feature);
        if self.in_domain {
            self.features.push(ActiveFeature { first_slot: feature.first_slot + 1, ..feature });
        }
    }
}
