//! Looks up many keys at once, when most of them are absent.

use crate::text::features::KeyTable;

/// The filter has at least this many bits for each key.
const FILTER_BITS_PER_KEY: usize = 8;
/// The table's entry for a key is prefetched so many look-ups before it is read.
const PREFETCH_DISTANCE: usize = 12;

/// A hash table behind a Bloom filter that is small enough to stay in the cache.
pub struct FilteredTable {
    /// A key sets two bits of one byte.
    filter: Vec<u8>,
    table: KeyTable,
}

impl FilteredTable {
    /// A table of distinct keys, each with its value.
    pub fn new(entries: impl Iterator<Item = (u64, u32)>) -> Self {
        let entries: Vec<_> = entries.collect();
        let mut filter = vec![0; (entries.len() * FILTER_BITS_PER_KEY / 8).next_power_of_two()];
        for &(key, _) in &entries {
            let (byte, mask) = Self::byte_and_mask(key, filter.len());
            filter[byte] |= mask;
        }
        Self { filter, table: KeyTable::new(&entries) }
    }

    pub fn empty() -> Self {
        Self::new(std::iter::empty())
    }

    #[inline(always)]
    fn byte_and_mask(key: u64, filter_len: usize) -> (usize, u8) {
        ((key >> 8) as usize & (filter_len - 1), 1 << (key & 7) | 1 << (key >> 3 & 7))
    }

    /// Shows `visit` the position and the value of each of the `keys` that the table has, in their order.
    #[inline(always)]
    pub fn find(&self, keys: &[u64], scratch: &mut Vec<u32>, mut visit: impl FnMut(usize, u32)) {
        scratch.resize(scratch.len().max(keys.len() + 1), 0);
        let filter = &self.filter[..];
        let positions = &mut scratch[..];
        // Every position is written and only those that pass the filter are counted, which saves a branch.
        let mut count = 0;
        for (position, &key) in keys.iter().enumerate() {
            let (byte, mask) = Self::byte_and_mask(key, filter.len());
            positions[count] = position as u32;
            count += usize::from(filter[byte] & mask == mask);
        }
        let passed = &positions[..count];
        passed
            .iter()
            .take(PREFETCH_DISTANCE)
            .for_each(|&position| self.table.prefetch(keys[position as usize]));
        for (index, &position) in passed.iter().enumerate() {
            self.table.prefetch(keys[passed[(index + PREFETCH_DISTANCE).min(count - 1)] as usize]);
            if let Some(value) = self.table.get(keys[position as usize]) {
                visit(position as usize, value);
            }
        }
    }
}
