//! Linear-chain conditional random fields (Lafferty et al. 2001), with partial labels (Yang and Vozila 2014).
//!
//! A task turns a sequence into *features* and passes them to a [`FeatureSink`]: a [`Dataset`] to train, or a
//! [`Decoder`] to label. A feature is an *attribute* at a position. An attribute may weigh on several
//! consecutive positions, its *span*, so that a word is looked up once and not once for each of its
//! neighbours. It has a weight for some of its *cells*: pairs of a place in the span and a label.
//! An *edge attribute* weighs on the transition into its position, and its cells are pairs of labels.

mod batch;
mod chain;
mod dataset;
mod decoder;
mod edges;
mod features;
mod forward_backward;
mod layout;
mod log;
mod margin;
mod model;
mod nbest;
mod online;
mod options;
mod packed;
mod problem;
mod scheme;
#[cfg(test)]
mod tests;
mod train;
mod trellis;

pub use chain::Chain;
pub use dataset::{Dataset, Role, Target};
pub use decoder::Decoder;
pub use log::{Evaluation, Event, LabelCounts, TrainingLog};
pub use model::Model;
pub use options::{Algorithm, CrfOptions, Pairs, Transitions};
pub use packed::Attribute;
pub use scheme::{Scheme, split_label};
pub use train::{TracePoint, TrainingSummary, train, train_logged};
pub use trellis::Trellis;

use crate::text::features::{extend, hash};

/// The index of a label in [`Model::labels`].
pub type LabelId = u32;

/// The maximum span of an attribute, in positions.
pub const MAX_SPAN: usize = 8;
/// The maximum number of labels in a model.
pub const MAX_LABELS: usize = 4096;
/// The same in a model with edge attributes, whose cells are numbered in 16 bits.
pub const MAX_EDGE_LABELS: usize = 248;
/// The rows of padding on each side of a sequence. They absorb the scores that an attribute gives to
/// positions outside the sequence.
const MARGIN: usize = MAX_SPAN - 1;

/// The attributes that come from one feature template. All have the same span and the same number of parts.
#[derive(Clone, Copy, Debug)]
pub struct AttributeGroup {
    /// The group's number, which model files store.
    pub id: u16,
    /// The number of consecutive positions that each attribute weighs on, from 1 to [`MAX_SPAN`]; or
    /// [`Self::EDGE`].
    pub span: u8,
}

/// The rows of weights that an attribute with this `span` has: one for each position, or for each earlier label.
#[inline(always)]
fn rows_of_span(span: u8, labels: usize) -> usize {
    if span == AttributeGroup::EDGE { labels } else { span.into() }
}

impl AttributeGroup {
    /// The span of edge attributes. They have at least one part, and never stand at the first position.
    pub const EDGE: u8 = 0;

    /// The key of the attribute whose parts have these hashes. Keys never reach a file.
    #[inline(always)]
    pub fn key(self, parts: impl IntoIterator<Item = u64>) -> u64 {
        parts.into_iter().fold(extend(1, u64::from(self.id)), extend)
    }
}

/// The hash of a part of an attribute.
#[inline(always)]
pub fn hash_part(part: &str) -> u64 {
    let mut characters = part.chars();
    match characters.next() {
        Some(only) if characters.as_str().is_empty() => only.into(),
        _ => hash(part.as_bytes()),
    }
}

/// A receiver of the features of a sequence.
pub trait FeatureSink {
    /// Adds one feature, whose span starts at position `first` and overlaps the sequence. `key` is the
    /// attribute's [`AttributeGroup::key`]. `parts` is called only if the sink needs the attribute's name.
    fn add(
        &mut self,
        group: AttributeGroup,
        key: u64,
        first: isize,
        value: f32,
        parts: impl FnOnce() -> Vec<String>,
    );
}
