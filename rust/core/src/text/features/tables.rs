//! Hash tables from a feature's key to its column and its idf factor, as model files hold them.

use crate::Result;
use crate::base::runtime::CountingSort;
use crate::base::runtime::cpu::{equal_mask, prefetch};
use crate::base::runtime::math::scale;
use crate::base::store::{Array, Contents, Element, ModelFile};

/// Look-ups whose memory is prefetched in one burst.
const PREFETCH_GROUP: usize = 32;
/// The mean number of features in a bucket of a [`PackedTable`].
const BUCKET_LOAD: usize = 3;
/// A [`PackedTable`] holds an idf factor as a byte, in steps of one over this.
const FACTOR_STEPS: f32 = 12.0;
/// The entries that one look-up compares at a time.
const WINDOW: usize = 8;

/// What an index knows of a feature.
#[derive(Clone, Copy)]
pub struct Column {
    pub key: u64,
    pub factor: f32,
}

/// A feature that was looked up and found.
#[derive(Clone, Copy)]
pub struct Found {
    /// Its place among the keys.
    pub position: usize,
    pub column: usize,
    pub factor: f32,
}

/// An entry of the hash table. A key of zero marks a free slot.
#[derive(Clone, Copy, Default, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
struct Slot {
    key: u64,
    /// The column in the high half, and the bits of the feature's idf factor in the low half.
    value: u64,
}

impl Element for Slot {
    const DTYPE: safetensors::Dtype = u64::DTYPE;
}

/// Whole keys in open addressing.
#[derive(Clone)]
pub struct SlotTable(Array<Slot>);

impl SlotTable {
    pub fn new(columns: &[Column]) -> Self {
        let size = 2 * columns.len() + 1;
        let mut slots = vec![Slot::default(); size];
        for (column, &Column { key, factor }) in columns.iter().enumerate() {
            prefetch(&slots, columns.get(column + 16).map_or(0, |ahead| scale(ahead.key, size)));
            let mut index = scale(key, size);
            while slots[index].key != 0 {
                index = (index + 1) % size;
            }
            slots[index] = Slot { key, value: (column as u64) << 32 | u64::from(factor.to_bits()) };
        }
        Self(slots.into())
    }

    /// Calls `take` for each of `keys` that is known, in order.
    #[inline(always)]
    pub fn find(&self, keys: &[u64], mut take: impl FnMut(Found)) {
        let slots = &*self.0;
        let fetch = |first: usize| {
            for &key in keys.get(first..keys.len().min(first + PREFETCH_GROUP)).unwrap_or_default() {
                prefetch(slots, scale(key, slots.len()));
            }
        };
        fetch(0);
        for (position, &key) in keys.iter().enumerate() {
            if position % PREFETCH_GROUP == 0 {
                fetch(position + PREFETCH_GROUP);
            }
            let (before, after) = slots.split_at(scale(key, slots.len()));
            let stop = |slot: &&Slot| slot.key == key || slot.key == 0;
            let slot = after.iter().find(stop).or_else(|| before.iter().find(stop));
            if let Some(&Slot { value, .. }) = slot.filter(|slot| slot.key == key) {
                take(Found {
                    position,
                    column: (value >> 32) as usize,
                    factor: f32::from_bits(value as u32),
                });
            }
        }
    }

    pub fn write<'a>(&'a self, prefix: &str, contents: &mut Contents<'a>) {
        contents.add(&format!("{prefix}features.slots"), &self.0);
    }

    pub fn read(prefix: &str, file: &ModelFile) -> Result<Self> {
        file.array(&format!("{prefix}features.slots")).map(Self)
    }
}

/// The high 24 bits stand for the low 32 of `key`. Its lowest byte counts too, since features of two types may
/// differ in nothing else.
#[inline(always)]
fn fingerprint(key: u64) -> u32 {
    (key as u32).wrapping_mul(0x9e37_79b1) & !0xff
}

/// Features in the order of their keys, so that a feature's place is its column. It holds 24 bits of each key
/// beside those that choose its bucket, so about one look-up in five million finds a feature that is not there.
#[derive(Clone)]
pub struct PackedTable {
    /// Where each bucket starts among the entries, and where the last ends.
    starts: Array<u32>,
    /// The [`fingerprint`] of each key, above its idf factor; and then a [`WINDOW`] of padding.
    entries: Array<u32>,
}

impl PackedTable {
    /// The mean size of a feature.
    pub const FEATURE_BYTES: f64 = 4.0 + 4.0 / BUCKET_LOAD as f64;

    /// `columns` are sorted by key.
    pub fn new(columns: &[Column]) -> Self {
        let buckets = columns.len() / BUCKET_LOAD + 1;
        let mut places = CountingSort::new(buckets, columns.iter().map(|column| scale(column.key, buckets)));
        let mut entries = vec![0; columns.len() + WINDOW];
        for &Column { key, factor } in columns {
            entries[places.take(scale(key, buckets))] =
                fingerprint(key) | u32::from((factor * FACTOR_STEPS).round() as u8);
        }
        let starts: Vec<u32> = places.starts().into_iter().map(|start| start as u32).collect();
        Self { starts: starts.into(), entries: entries.into() }
    }

    /// Calls `take` for each of `keys` that is known, in order.
    #[inline(always)]
    pub fn find(&self, keys: &[u64], mut take: impl FnMut(Found)) {
        const GROUP: usize = 128;
        let buckets = self.starts.len().saturating_sub(1);
        let mut ranges = [[0; 2]; GROUP];
        let mut hits = [(0, 0); GROUP];
        for (first, keys) in (0..).step_by(GROUP).zip(keys.chunks(GROUP)) {
            for (range, &key) in ranges.iter_mut().zip(keys) {
                *range = self.starts[scale(key, buckets)..].first_chunk().copied().unwrap_or_default();
                prefetch(&self.entries, range[0] as usize);
            }
            // Whether a key is known cannot be predicted, so the hits are gathered without a branch.
            let mut count = 0;
            for (position, (&[mut start, end], &key)) in (first..).zip(ranges.iter().zip(keys)) {
                while let Some(window) =
                    self.entries.get(start as usize..).and_then(<[u32]>::first_chunk::<WINDOW>)
                {
                    let equal = equal_mask(&window.map(|entry| entry & !0xff), fingerprint(key));
                    let left = end.saturating_sub(start);
                    if (left <= WINDOW as u32) | (equal != 0) {
                        hits[count % GROUP] = (position, (start + equal.trailing_zeros()) as usize);
                        count += usize::from((equal != 0) & (equal.trailing_zeros() < left));
                        break;
                    }
                    start += WINDOW as u32;
                }
            }
            for &(position, column) in &hits[..count] {
                take(Found {
                    position,
                    column,
                    factor: f32::from(self.entries[column] as u8) * (1.0 / FACTOR_STEPS),
                });
            }
        }
    }

    pub fn write<'a>(&'a self, prefix: &str, contents: &mut Contents<'a>) {
        contents.add(&format!("{prefix}features.buckets"), &self.starts);
        contents.add(&format!("{prefix}features.entries"), &self.entries);
    }

    pub fn read(prefix: &str, file: &ModelFile) -> Result<Self> {
        let name = |part| format!("{prefix}features.{part}");
        Ok(Self { starts: file.array(&name("buckets"))?, entries: file.array(&name("entries"))? })
    }
}

#[cfg(test)]
mod tests {
    use super::super::{extend, key};
    use super::*;

    #[test]
    fn the_packed_table_finds_what_the_slots_do() {
        // Keys come in fours that differ only in type. Shifted ones all fall into one bucket, which then takes several windows.
        for (size, shift) in [(0, 0), (1, 0), (40, 20), (3000, 0)] {
            let keys: Vec<u64> = (0..=2 * size)
                .map(|number| key(extend(1, number / 4) >> shift, 1 + number as u8 % 4))
                .collect();
            let mut columns: Vec<Column> = keys
                .iter()
                .skip(1)
                .step_by(2)
                .map(|&key| Column { key, factor: (key % 20) as f32 })
                .collect();
            columns.sort_by_key(|column| column.key);
            let mut found = [Vec::new(), Vec::new()];
            let summary = |found: Found| (found.position, found.column, found.factor.round() as u32);
            SlotTable::new(&columns).find(&keys, |hit| found[0].push(summary(hit)));
            PackedTable::new(&columns).find(&keys, |hit| found[1].push(summary(hit)));
            assert_eq!(found[0].len() as u64, size);
            assert_eq!(found[0], found[1]);
        }
    }
}
