//! A trained CRF.

use std::sync::OnceLock;

use serde::{Deserialize, Serialize};

use super::decoder::{SlotCounts, WeightIndex};
use super::edges::RowLayout;
use super::packed::{Attribute, AttributeNames, GroupShape, PackedAttributes, has_edges};
use super::{AttributeGroup, Chain, MAX_EDGE_LABELS, MAX_LABELS};
use crate::base::store::{Array, Contents, ModelFile, Stored};
use crate::{Error, Result};

#[derive(Serialize, Deserialize)]
struct Description {
    labels: Vec<String>,
    groups: Vec<GroupShape>,
    parameters: u64,
}

/// A trained CRF: its labels and its weights. The task that trains a model decides what the attributes mean.
///
/// ```
/// use corpuscle_core::base::runtime::Job;
/// use corpuscle_core::learn::crf::{self, CrfOptions, Dataset, Decoder, AttributeGroup, Role, FeatureSink, hash_part};
///
/// fn add_word(word: &str, position: isize, sink: &mut impl FeatureSink) {
///     let group = AttributeGroup { id: 0, span: 1 };
///     sink.add(group, group.key([hash_part(word)]), position, 1.0, || vec![word.into()]);
/// }
/// let mut data = Dataset::default();
/// add_word("dogs", 0, &mut data);
/// add_word("bark", 1, &mut data);
/// let targets = [data.target(["NOUN"]), data.target(["VERB"])];
/// data.end(&targets, Role::Train(1.0))?;
/// let (model, _) = crf::train(data, &CrfOptions::default(), None, |_, _| Ok(()), &Job::default())?;
///
/// let mut decoder = Decoder::new(&model);
/// let trellis = decoder.score(2, |sink| add_word("bark", 1, sink));
/// assert_eq!(trellis.best_paths(model.chain(), 1), [[0, 1]]);
/// # Ok::<(), corpuscle_core::Error>(())
/// ```
pub struct Model {
    description: Description,
    transitions: Array<f32>,
    packed: PackedAttributes,
    chain: Chain,
    /// The size of `index`.
    slot_counts: SlotCounts,
    /// The index is built when it is first needed.
    index: OnceLock<WeightIndex>,
}

impl Model {
    const KIND: &str = "weights";

    pub(super) fn new(
        labels: Vec<String>,
        groups: Vec<GroupShape>,
        transitions: Array<f32>,
        packed: PackedAttributes,
    ) -> Result<Self> {
        let label_count = labels.len();
        if has_edges(&groups) && label_count > MAX_EDGE_LABELS {
            return Err(Error::damaged("it has too many labels for its edge attributes"));
        }
        let mut slot_counts = SlotCounts::default();
        let well_formed =
            packed.each(&groups, label_count, |attribute| _ = slot_counts.allocate(attribute, label_count));
        well_formed.ok_or_else(|| Error::damaged("its attributes are malformed"))?;
        if slot_counts.sparse + slot_counts.dense > WeightIndex::MAX_SLOTS {
            return Err(too_many_weights());
        }
        let nonzero_transitions =
            transitions.iter().filter(|weight| weight.is_finite() && **weight != 0.0).count();
        let description =
            Description { labels, groups, parameters: (packed.weights.len() + nonzero_transitions) as u64 };
        Ok(Self {
            description,
            chain: Chain::new(label_count, &transitions),
            transitions,
            packed,
            slot_counts,
            index: OnceLock::new(),
        })
    }

    /// A model with weights from elsewhere. Each of `attributes` is the one part of an attribute of `group`, and
    /// `fill` adds the weights of the one with an index to a table of its cells. There are from 1 to
    /// [`MAX_LABELS`] labels, and `transitions` are as [`Chain::new`] takes them.
    pub fn from_weights(
        labels: Vec<String>,
        transitions: Vec<f32>,
        group: AttributeGroup,
        attributes: &[&str],
        fill: impl Fn(usize, &mut [f32]),
    ) -> Result<Self> {
        let mut names = AttributeNames::default();
        let order = attributes.iter().map(|name| names.push(group, &[name])).collect::<Result<Vec<_>>>()?;
        let packed = PackedAttributes::new(&names, labels.len(), &order, fill);
        Self::new(labels, names.shapes, transitions.into(), packed)
    }

    pub(super) fn row_layout(&self) -> RowLayout {
        RowLayout::new(self.labels().len(), has_edges(&self.description.groups))
    }

    pub(super) fn index(&self) -> &WeightIndex {
        self.index.get_or_init(|| WeightIndex::new(self, self.slot_counts))
    }

    /// Opens the model in `file`, whose arrays are used in place.
    pub fn read(file: &ModelFile) -> Result<Self> {
        let Description { labels, groups, .. } = file.description_of(Self::KIND)?;
        let transitions = file.array::<f32>("transitions")?;
        if !(1..=MAX_LABELS).contains(&labels.len())
            || transitions.len() != Chain::size(labels.len())
            || !transitions.iter().all(|&weight| weight < f32::INFINITY)
        {
            return Err(Error::damaged("its transitions do not fit its labels"));
        }
        Self::new(labels, groups, transitions, PackedAttributes::read(file)?)
    }

    /// The name of each label.
    pub fn labels(&self) -> &[String] {
        &self.description.labels
    }

    /// The transitions, for a [`super::Trellis`].
    pub fn chain(&self) -> &Chain {
        &self.chain
    }

    /// The transitions, as [`Chain::new`] takes them.
    pub fn transitions(&self) -> &[f32] {
        &self.transitions
    }

    /// Calls `visit` with each attribute, the most frequent first.
    pub fn each_attribute<'a>(&'a self, visit: impl FnMut(&Attribute<'a>)) {
        self.packed.each(&self.description.groups, self.labels().len(), visit);
    }
}

pub(super) fn too_many_weights() -> Error {
    Error::Input(
        "the model would have over two billion weights; use fewer features, or a minimum frequency".into(),
    )
}

impl Stored for Model {
    fn contents(&self) -> Contents<'_> {
        let mut contents = Contents::new(Self::KIND, &self.description);
        contents.add("transitions", &self.transitions);
        self.packed.write(&mut contents);
        contents
    }
}
