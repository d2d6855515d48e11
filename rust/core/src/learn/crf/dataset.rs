//! Training sequences, as they are gathered.

use std::ops::Range;

use foldhash::HashMap;

use super::hits::Hit;
use super::packed::Names;
use super::{Group, LabelId, MARGIN, MAX_LABELS, Sink};
use crate::{Error, Result};

/// The labels that a position may have, as one [`Dataset`] numbers such sets.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Target(pub(super) u32);

impl Target {
    /// Any label.
    pub const ANY: Self = Self(0);
}

/// What a sequence is for.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Role {
    /// Training, where it counts this many times.
    Train(f32),
    /// Deciding when to stop.
    HeldOut,
}

#[derive(Clone)]
pub(super) struct Sequence {
    pub hits: Range<usize>,
    pub positions: Range<usize>,
    pub role: Role,
}

impl Sequence {
    /// How many times it counts in training.
    pub fn weight(&self) -> f32 {
        if let Role::Train(weight) = self.role { weight } else { 0.0 }
    }
}

/// Takes the features of a sequence, then [`Self::end`], and so on.
#[derive(Default)]
pub struct Dataset {
    /// While this is set, each attribute comes with a copy of itself (Daumé 2007). The model has their
    /// sum, so it suits these sequences, and the others can pull only on the original.
    pub favoured: bool,
    pub(super) labels: Vec<String>,
    label_ids: HashMap<String, LabelId>,
    /// The labels of each target after the first.
    pub(super) sets: Vec<Vec<LabelId>>,
    set_ids: HashMap<Vec<LabelId>, Target>,
    /// The first labels, which the model has even if no sequence does.
    pub(super) fixed_labels: usize,
    pub(super) names: Names,
    /// The name that has each key.
    pub(super) keys: HashMap<u64, u32>,
    /// Their `start` is an attribute: twice its name, plus one for the copy.
    pub(super) hits: Vec<Hit>,
    pub(super) targets: Vec<Target>,
    pub(super) sequences: Vec<Sequence>,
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

    /// The target that allows these labels, or any if there are none.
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
    pub fn never_alone(&self) -> impl Iterator<Item = &str> {
        let alone = |label: LabelId| self.set_ids.contains_key(&[label][..]);
        (0..)
            .zip(&self.labels)
            .skip(self.fixed_labels)
            .filter(move |&(label, _)| !alone(label))
            .map(|(_, name)| &**name)
    }

    /// Ends a sequence, which has a target for each position.
    pub fn end(&mut self, targets: &[Target], role: Role) -> Result<()> {
        let (hits, positions) =
            self.sequences.last().map_or((0, 0), |last| (last.hits.end, last.positions.end));
        self.targets.extend_from_slice(targets);
        self.sequences.push(Sequence {
            hits: hits..self.hits.len(),
            positions: positions..self.targets.len(),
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

    /// The name with this key, which is added if it is new.
    #[inline(always)]
    pub(super) fn name(&mut self, group: Group, key: u64, parts: impl FnOnce() -> Vec<String>) -> u32 {
        *self.keys.entry(key).or_insert_with(|| {
            self.names.push(group, &parts()).unwrap_or_else(|error| {
                self.failure = Some(error);
                0
            })
        })
    }
}

impl Sink for Dataset {
    #[inline(always)]
    fn add(&mut self, group: Group, key: u64, first: isize, value: f32, parts: impl FnOnce() -> Vec<String>) {
        let hit = Hit {
            start: 2 * self.name(group, key, parts),
            row: (first + MARGIN as isize) as u32,
            value,
            ..Hit::default()
        };
        self.hits.push(hit);
        if self.favoured {
            self.hits.push(Hit { start: hit.start + 1, ..hit });
        }
    }
}
