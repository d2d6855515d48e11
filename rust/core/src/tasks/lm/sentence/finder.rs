//! Looking up many keys at once, when most of them are absent.

use crate::text::features::KeyTable;

/// The filter has at least this many bits for each key.
const BITS: usize = 8;

/// A table behind a filter that is small enough to stay in the cache.
pub struct Finder {
    filter: Vec<u8>,
    table: KeyTable,
}

impl Finder {
    /// Of keys that differ, and their values.
    pub fn new(entries: impl Iterator<Item = (u64, u32)>) -> Self {
        let entries: Vec<_> = entries.collect();
        let mut filter = vec![0; (entries.len() * BITS / 8).next_power_of_two()];
        for &(key, _) in &entries {
            let (byte, bits) = Self::place(key, filter.len());
            filter[byte] |= bits;
        }
        Self { filter, table: KeyTable::new(&entries) }
    }

    #[inline(always)]
    fn place(key: u64, len: usize) -> (usize, u8) {
        ((key >> 8) as usize & (len - 1), 1 << (key & 7) | 1 << (key >> 3 & 7))
    }

    /// Shows `visit` the place and the value of each key that is there, in order. `room` is working memory.
    #[inline(always)]
    pub fn find(&self, keys: &[u64], room: &mut Vec<u32>, mut visit: impl FnMut(usize, u32)) {
        const AHEAD: usize = 12;
        room.resize(room.len().max(keys.len() + 1), 0);
        let (filter, room, mut count) = (&self.filter[..], &mut room[..], 0);
        for (place, &key) in keys.iter().enumerate() {
            let (byte, bits) = Self::place(key, filter.len());
            room[count] = place as u32;
            count += usize::from(filter[byte] & bits == bits);
        }
        let passed = &room[..count];
        passed.iter().take(AHEAD).for_each(|&place| self.table.prefetch(keys[place as usize]));
        for (at, &place) in passed.iter().enumerate() {
            self.table.prefetch(keys[passed[(at + AHEAD).min(count - 1)] as usize]);
            if let Some(value) = self.table.get(keys[place as usize]) {
                visit(place as usize, value);
            }
        }
    }
}
