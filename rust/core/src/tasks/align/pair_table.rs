//! A hash table from a source id and a target id to a number for each direction.
//!
//! Most pairs that are asked for are not in it. A Bloom filter of a few bits a pair, which stays in the
//! cache, says so without a branch.

use super::{SOURCE, TARGET};
use crate::Result;
use crate::base::runtime::Buffer;
use crate::base::runtime::cpu::prefetch;
use crate::base::runtime::math::scale;
use crate::base::store::{Array, Contents, Element, ModelFile};

/// How many entries ahead the slots are prefetched while a table is filled.
const PREFETCH_DISTANCE: usize = 16;

/// A source id and a target id, with what is known of that pair.
pub type PairEntry<T> = ([u32; 2], T);

/// The hash of a pair is the sum of these for its two sides, so a sentence pair needs only one for each word.
#[inline(always)]
pub fn half_hash(side: usize, id: u32) -> u64 {
    let hash = (u64::from(id) + 1).wrapping_mul([0x9e37_79b9_7f4a_7c15, 0xc2b2_ae3d_27d4_eb4f][side]);
    (hash ^ hash >> 29).wrapping_mul(0xbf58_476d_1ce4_e5b9)
}

#[inline(always)]
pub fn pair_hash([source, target]: [u32; 2]) -> u64 {
    half_hash(SOURCE, source).wrapping_add(half_hash(TARGET, target))
}

/// Sorts entries by their ids, and combines those of each pair. `combine` must not depend on their order.
pub fn merge_duplicates<T: Copy + Send>(
    mut entries: Vec<PairEntry<T>>,
    combine: impl Fn(T, T) -> T,
) -> Vec<PairEntry<T>> {
    use rayon::slice::ParallelSliceMut;
    entries.par_sort_unstable_by_key(|&([source, target], _)| u64::from(source) << 32 | u64::from(target));
    entries.dedup_by(|(later_ids, later_value), (ids, value)| {
        if later_ids == ids {
            *value = combine(*value, *later_value);
        }
        later_ids == ids
    });
    entries
}

#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
struct Slot {
    ids: [u32; 2],
    values: [f32; 2],
}

impl Slot {
    const EMPTY: Self = Self { ids: [u32::MAX; 2], values: [f32::from_bits(u32::MAX); 2] };

    #[inline(always)]
    fn is_empty(&self) -> bool {
        self.ids[SOURCE] == u32::MAX
    }
}

/// A model file holds the bits of the values as integers.
impl Element for Slot {
    const DTYPE: safetensors::Dtype = safetensors::Dtype::U32;
}

/// A table with open addressing and linear probing.
#[derive(Clone)]
pub struct PairTable {
    slots: Array<Slot>,
    /// Each pair sets two bits in one block.
    filter: Array<u64>,
}

impl PairTable {
    /// The pairs of `entries` must be distinct. Earlier ones are found faster.
    pub fn new(entries: &[PairEntry<[f32; 2]>]) -> Self {
        let slot_count = entries.len() * 8 / 5 + 1;
        let block_count = entries.len() / 4 + 1;
        let mut slots: Buffer<Slot> = Buffer::resident(slot_count);
        slots.fill(Slot::EMPTY);
        let mut filter = vec![0; block_count];
        for (index, &(ids, values)) in entries.iter().enumerate() {
            let upcoming = entries.get(index + PREFETCH_DISTANCE).map_or(ids, |&(ids, _)| ids);
            prefetch(&slots, scale(pair_hash(upcoming), slot_count));
            let hash = pair_hash(ids);
            let mut slot = scale(hash, slot_count);
            while !slots[slot].is_empty() {
                slot = if slot + 1 == slot_count { 0 } else { slot + 1 };
            }
            slots[slot] = Slot { ids, values };
            filter[scale(hash, block_count)] |= Self::filter_bits(hash);
        }
        Self { slots: slots.into(), filter: filter.into() }
    }

    #[inline(always)]
    fn filter_bits(hash: u64) -> u64 {
        1 << (hash % 64) | 1 << (hash / 64 % 64)
    }

    /// This is false only if no pair has this hash.
    #[inline(always)]
    pub fn may_contain(&self, hash: u64) -> bool {
        let block = self.filter.get(scale(hash, self.filter.len())).copied().unwrap_or(0);
        block & Self::filter_bits(hash) == Self::filter_bits(hash)
    }

    #[inline(always)]
    pub fn prefetch(&self, hash: u64) {
        prefetch(&self.slots, scale(hash, self.slots.len()));
    }

    /// The values of a pair whose [`pair_hash`] is `hash`, or zeros if the table lacks it.
    #[inline(always)]
    pub fn get(&self, ids: [u32; 2], hash: u64) -> [f32; 2] {
        let slots = &*self.slots;
        let mut index = scale(hash, slots.len());
        for _ in 0..slots.len() {
            let slot = slots[index];
            if slot.ids == ids {
                return slot.values;
            } else if slot.is_empty() {
                break;
            }
            index = if index + 1 == slots.len() { 0 } else { index + 1 };
        }
        [0.0; 2]
    }

    /// The ids of the pairs, in no particular order.
    pub fn keys(&self) -> impl Iterator<Item = [u32; 2]> {
        self.slots.iter().filter(|slot| !slot.is_empty()).map(|slot| slot.ids)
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
