//! A trained CRF.

use std::sync::OnceLock;

use serde::{Deserialize, Serialize};

use super::decoder::Tables;
use super::packed::{Attribute, Packed, Shape};
use super::{Chain, MAX_LABELS};
use crate::base::store::{Array, Contents, ModelFile, Stored};
use crate::{Error, Result};

#[derive(Serialize, Deserialize)]
struct Description {
    labels: Vec<String>,
    groups: Vec<Shape>,
    parameters: u64,
}

/// The labels and the weights. Whoever trains one decides what its attributes mean.
pub struct Model {
    description: Description,
    transitions: Array<f32>,
    packed: Packed,
    chain: Chain,
    /// The sparse and the dense slots of the tables, which are built when they are first needed.
    sizes: [usize; 2],
    tables: OnceLock<Tables>,
}

impl Model {
    const KIND: &str = "weights";

    pub(super) fn new(
        labels: Vec<String>,
        groups: Vec<Shape>,
        transitions: Array<f32>,
        packed: Packed,
    ) -> Result<Self> {
        let (count, mut sizes) = (labels.len(), [0; 2]);
        let measured = packed.each(&groups, count, |own| _ = Tables::place(own, count, &mut sizes));
        measured.ok_or_else(|| Error::damaged("its attributes are malformed"))?;
        if sizes[0] + sizes[1] > Tables::MOST_SLOTS {
            return Err(too_many());
        }
        let links = transitions.iter().filter(|weight| weight.is_finite() && **weight != 0.0).count();
        let description = Description { labels, groups, parameters: (packed.weights.len() + links) as u64 };
        Ok(Self {
            description,
            chain: Chain::new(count, &transitions),
            transitions,
            packed,
            sizes,
            tables: OnceLock::new(),
        })
    }

    pub(super) fn tables(&self) -> &Tables {
        self.tables.get_or_init(|| Tables::new(self, self.sizes))
    }

    /// Uses the arrays of `file`.
    pub fn read(file: &ModelFile) -> Result<Self> {
        let (Description { labels, groups, .. }, transitions) =
            (file.description_of(Self::KIND)?, file.array::<f32>("transitions")?);
        if !(1..=MAX_LABELS).contains(&labels.len())
            || transitions.len() != Chain::size(labels.len())
            || !transitions.iter().all(|&weight| weight < f32::INFINITY)
        {
            return Err(Error::damaged("its transitions do not fit its labels"));
        }
        Self::new(labels, groups, transitions, Packed::read(file)?)
    }

    /// The name of each label.
    pub fn labels(&self) -> &[String] {
        &self.description.labels
    }

    /// The transitions, for a [`Trellis`].
    pub fn chain(&self) -> &Chain {
        &self.chain
    }

    /// The transitions, as [`Chain::new`] takes them.
    pub fn transitions(&self) -> &[f32] {
        &self.transitions
    }

    /// Shows each attribute to `visit`, the most frequent first.
    pub fn each_attribute<'a>(&'a self, visit: impl FnMut(&Attribute<'a>)) {
        self.packed.each(&self.description.groups, self.labels().len(), visit);
    }
}

pub(super) fn too_many() -> Error {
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
