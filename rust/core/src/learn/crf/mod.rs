//! Linear-chain conditional random fields (Lafferty et al. 2001), with partial labels (Yang and Vozila 2014).
//!
//! A task turns a sequence into *features* and passes them to a [`Sink`]: a [`Dataset`] to train, or a
//! [`Decoder`] to label. A feature is an *attribute* at a position. An attribute may weigh on several
//! consecutive positions, its *span*, so that a word is looked up once and not once for each of its
//! neighbours. It has a weight for some of its *cells*: pairs of a place in the span and a label.

mod batch;
mod chain;
mod dataset;
mod decoder;
mod hits;
mod marginals;
mod model;
mod nbest;
mod online;
mod options;
mod packed;
mod pairs;
mod problem;
mod scheme;
#[cfg(test)]
mod tests;
mod train;
mod trellis;

pub use chain::Chain;
pub use dataset::{Dataset, Role, Target};
pub use decoder::Decoder;
pub use model::Model;
pub use options::{Algorithm, CrfOptions, Pairs, Transitions};
pub use packed::Attribute;
pub use scheme::{Scheme, split_label};
pub use train::{Outcome, train};
pub use trellis::Trellis;

use crate::text::features::{extend, hash};

/// A label's place among those of its model.
pub type LabelId = u32;

/// The most positions that one attribute weighs on.
pub const MAX_SPAN: usize = 8;
/// The most labels of a model.
pub const MAX_LABELS: usize = 4096;
/// Rows beside a sequence, which take what an attribute gives to positions outside it.
const MARGIN: usize = MAX_SPAN - 1;

/// A kind of attribute. All of one kind have the same span and the same number of parts.
#[derive(Clone, Copy, Debug)]
pub struct Group {
    /// Its number, which a model file keeps.
    pub id: u16,
    /// From 1 to [`MAX_SPAN`].
    pub span: u8,
}

impl Group {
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

/// Takes the features of a sequence.
pub trait Sink {
    /// One feature, whose span starts at position `first` and overlaps the sequence. `parts` is called
    /// only if the sink wants the attribute's name.
    fn add(&mut self, group: Group, key: u64, first: isize, value: f32, parts: impl FnOnce() -> Vec<String>);
}
