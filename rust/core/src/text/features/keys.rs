//! A table from 64-bit keys to numbers, where a look-up reads one cache line and rarely branches.

use crate::base::runtime::Buffer;
use crate::base::runtime::cpu::{equal_mask, prefetch};
use crate::base::runtime::math::scale;

/// Eight fingerprints of keys, then their eight values. Zero marks a free lane, and those come last.
type Bucket = [u32; 16];

/// A table that never changes. It holds 31 bits of each key beside those that choose its bucket, so about one
/// look-up in a billion finds a key that is not there.
pub struct KeyTable {
    buckets: Buffer<Bucket>,
}

impl KeyTable {
    /// A table of distinct keys, and their values.
    pub fn new(entries: &[(u64, u32)]) -> Self {
        let mut attempt = 1;
        loop {
            let mut table = Self {
                buckets: Buffer::resident(entries.len() / 3 + entries.len() / 64 * (attempt - 1) + attempt),
            };
            let mut are_distinct = true;
            for (index, &(key, value)) in entries.iter().enumerate() {
                table.prefetch(entries.get(index + 16).map_or(key, |&(ahead, _)| ahead));
                are_distinct &= table.insert(key, value);
            }
            // Two keys that look alike in one table almost surely do not in the next.
            if are_distinct || attempt == 3 {
                return table;
            }
            attempt += 1;
        }
    }

    /// Builds the same table, whatever the order of the map.
    pub fn from_map(map: foldhash::HashMap<u64, u32>) -> Self {
        let mut entries: Vec<_> = map.into_iter().collect();
        entries.sort_unstable();
        Self::new(&entries)
    }

    /// Returns whether the key could be told from all earlier ones.
    fn insert(&mut self, key: u64, value: u32) -> bool {
        let is_new = self.get(key).is_none();
        let mut index = scale(key, self.buckets.len());
        while self.buckets[index][7] != 0 {
            index = (index + 1) % self.buckets.len();
        }
        let lane = equal_mask(&self.buckets[index], 0).trailing_zeros() as usize;
        self.buckets[index][lane] = key as u32 | 1;
        self.buckets[index][8 + lane] = value;
        is_new
    }

    /// Starts loading what [`Self::get`] will read.
    #[inline(always)]
    pub fn prefetch(&self, key: u64) {
        prefetch(&self.buckets, scale(key, self.buckets.len()));
    }

    /// The value of `key`.
    #[inline(always)]
    pub fn get(&self, key: u64) -> Option<u32> {
        let (value, is_found) = self.probe(key);
        is_found.then_some(value)
    }

    /// A value, and whether it is that of `key`: for callers that must not branch on it.
    #[inline(always)]
    pub fn probe(&self, key: u64) -> (u32, bool) {
        let mut index = scale(key, self.buckets.len());
        loop {
            let bucket = &self.buckets[index];
            let equal = equal_mask(bucket, key as u32 | 1);
            if (equal | u32::from(bucket[7] == 0)) != 0 {
                return (bucket[8 + (equal.trailing_zeros() & 7) as usize], equal != 0);
            }
            index = if index + 1 == self.buckets.len() { 0 } else { index + 1 };
        }
    }
}

#[cfg(test)]
mod tests {
    use super::super::extend;
    use super::*;

    #[test]
    fn finds_its_keys_and_no_others() {
        for size in [0, 1, 7, 8, 9, 5000] {
            let entries: Vec<_> = (0..size).map(|number| (extend(1, number.into()), number)).collect();
            let table = KeyTable::new(&entries);
            for number in 0..=(2 * size) {
                assert_eq!(table.get(extend(1, number.into())), (number < size).then_some(number));
            }
        }
    }
}
