//! A hash table from a source id and a target id to a number for each direction.
//!
//! Most pairs that are asked for are not there. A filter of a few bits a pair, which stays in the cache,
//! says so without a branch.

use crate::Result;
use crate::base::runtime::Buffer;
use crate::base::runtime::cpu::prefetch;
use crate::base::runtime::math::scale;
use crate::base::store::{Array, Contents, ModelFile};

const EMPTY: [u32; 4] = [u32::MAX; 4];

/// A pair of ids with something that is known of it.
pub type Paired<T> = ([u32; 2], T);

/// The hash of a pair is the sum of these, for its two sides.
#[inline(always)]
pub fn half_hash(side: usize, id: u32) -> u64 {
    let hash = (u64::from(id) + 1).wrapping_mul([0x9e37_79b9_7f4a_7c15, 0xc2b2_ae3d_27d4_eb4f][side]);
    (hash ^ hash >> 29).wrapping_mul(0xbf58_476d_1ce4_e5b9)
}

#[inline(always)]
pub fn hash(ids: [u32; 2]) -> u64 {
    half_hash(0, ids[0]).wrapping_add(half_hash(1, ids[1]))
}

/// Sorts by the ids, and joins the entries of each pair. `join` must not depend on their order.
pub fn merged<T: Copy + Send>(mut entries: Vec<Paired<T>>, join: impl Fn(T, T) -> T) -> Vec<Paired<T>> {
    use rayon::slice::ParallelSliceMut;
    entries.par_sort_unstable_by_key(|&([source, target], _)| u64::from(source) << 32 | u64::from(target));
    entries.dedup_by(|later, first| {
        if later.0 == first.0 {
            first.1 = join(first.1, later.1);
        }
        later.0 == first.0
    });
    entries
}

#[derive(Clone)]
pub struct PairTable {
    slots: Array<[u32; 4]>,
    filter: Array<u64>,
}

impl PairTable {
    /// Of pairs that differ. Earlier ones are found faster.
    pub fn new(entries: &[Paired<[f32; 2]>]) -> Self {
        let mut slots: Buffer<[u32; 4]> = Buffer::resident(entries.len() * 8 / 5 + 1);
        let mut filter = vec![0; entries.len() / 4 + 1];
        let (size, words) = (slots.len(), filter.len());
        slots.fill(EMPTY);
        for (at, &(ids, values)) in entries.iter().enumerate() {
            prefetch(&slots, scale(hash(entries.get(at + 16).map_or(ids, |own| own.0)), size));
            let mut slot = scale(hash(ids), size);
            while slots[slot][0] != EMPTY[0] {
                slot = if slot + 1 == size { 0 } else { slot + 1 };
            }
            slots[slot] = [ids[0], ids[1], values[0].to_bits(), values[1].to_bits()];
            filter[scale(hash(ids), words)] |= Self::bits(hash(ids));
        }
        Self { slots: slots.into(), filter: filter.into() }
    }

    #[inline(always)]
    fn bits(hash: u64) -> u64 {
        1 << (hash % 64) | 1 << (hash / 64 % 64)
    }

    /// False only if no pair has this hash.
    #[inline(always)]
    pub fn may_hold(&self, hash: u64) -> bool {
        let word = self.filter.get(scale(hash, self.filter.len())).copied().unwrap_or(0);
        word & Self::bits(hash) == Self::bits(hash)
    }

    #[inline(always)]
    pub fn prefetch(&self, hash: u64) {
        prefetch(&self.slots, scale(hash, self.slots.len()));
    }

    /// The numbers of a pair with this hash, or zeros.
    #[inline(always)]
    pub fn get(&self, ids: [u32; 2], hash: u64) -> [f32; 2] {
        let (slots, mut slot) = (&*self.slots, scale(hash, self.slots.len()));
        for _ in 0..slots.len() {
            let [source, target, first, second] = slots[slot];
            if [source, target] == ids {
                return [first, second].map(f32::from_bits);
            } else if source == EMPTY[0] {
                break;
            }
            slot = if slot + 1 == slots.len() { 0 } else { slot + 1 };
        }
        [0.0; 2]
    }

    /// The pairs, in no order.
    pub fn keys(&self) -> impl Iterator<Item = [u32; 2]> {
        self.slots.iter().filter(|slot| slot[0] != EMPTY[0]).map(|slot| [slot[0], slot[1]])
    }

    pub fn write<'a>(&'a self, name: &str, contents: &mut Contents<'a>) {
        contents.add(&format!("{name}.slots"), &self.slots);
        contents.add(&format!("{name}.filter"), &self.filter);
    }

    pub fn read(name: &str, file: &ModelFile) -> Result<Self> {
        Ok(Self {
            slots: file.array(&format!("{name}.slots"))?,
            filter: file.array(&format!("{name}.filter"))?,
        })
    }
}
