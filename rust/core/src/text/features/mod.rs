//! Hashed features of a text.
//!
//! A feature is known by a 64-bit key. Its name is built only when someone asks for it.

mod bag;
mod characters;
mod draft;
mod index;
mod keys;
mod tables;
mod templates;

pub use bag::Bag;
pub use draft::DraftIndex;
pub use index::{FeatureIndex, Weighting};
pub use keys::KeyTable;
pub use templates::{CLUSTERS, Extractor, Features, Template};
use xxhash_rust::xxh3::xxh3_64;

/// The hash of a token or a name.
#[inline(always)]
pub fn hash(bytes: &[u8]) -> u64 {
    xxh3_64(bytes)
}

/// The hash of a sequence, from that of its start and that of its last item.
#[inline(always)]
pub fn extend(start: u64, item: u64) -> u64 {
    let mixed = (start.wrapping_mul(0xd6e8_feb8_6659_fd93).rotate_left(23) ^ item)
        .wrapping_mul(0x9e37_79b9_7f4a_7c15);
    mixed ^ mixed >> 29
}

/// A feature's key: its hash, with its type in the low byte. Types start at 1, so no key is zero.
#[inline(always)]
pub fn key(hash: u64, kind: u8) -> u64 {
    hash & !0xff | u64::from(kind)
}

/// Takes the features of one text.
pub trait Sink {
    /// One occurrence. `name` is called only if the sink wants names.
    fn add(&mut self, key: u64, value: f32, name: impl FnOnce() -> String);

    /// An occurrence of each of `keys`, with the value 1. `name` takes a key's position among them.
    #[inline(always)]
    fn add_all(&mut self, keys: impl Iterator<Item = u64>, name: impl Fn(usize) -> String) {
        keys.enumerate().for_each(|(position, key)| self.add(key, 1.0, || name(position)));
    }
}
