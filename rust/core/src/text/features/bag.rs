//! The distinct features of one text.

use super::Sink;
use crate::base::runtime::math::scale;

/// Keys in order of first appearance, with the sums of their values. Reuse one for many texts.
#[derive(Default)]
pub struct Bag {
    /// The keys.
    pub keys: Vec<u64>,
    /// The sum of each key's values.
    pub sums: Vec<f32>,
    /// A hash table of indices into `keys`, plus one.
    slots: Vec<u32>,
}

impl Bag {
    /// Empties the bag.
    pub fn clear(&mut self) {
        self.keys.clear();
        self.sums.clear();
    }

    /// Adds up the occurrences of each key. Call it after the last one.
    pub fn merge(&mut self) {
        // A table that fits the fastest cache can be emptier, which saves collisions.
        let size = (4 * self.keys.len()).max(4096.min(16 * self.keys.len()));
        self.slots.clear();
        self.slots.resize(size, 0);
        let keys = &mut self.keys[..];
        let sums = &mut self.sums[..];
        let mut distinct = 0;
        for index in 0..keys.len() {
            let (key, value) = (keys[index], sums[index]);
            let mut bucket = scale(key, size);
            (keys[distinct], sums[distinct]) = (key, 0.0);
            // An empty slot reads as the first free index, which holds this key.
            let index_of = |slot: u32| (slot as usize).wrapping_sub(1).min(distinct);
            while keys[index_of(self.slots[bucket])] != key {
                bucket = if bucket + 1 == size { 0 } else { bucket + 1 };
            }
            let target = index_of(self.slots[bucket]);
            self.slots[bucket] = target as u32 + 1;
            sums[target] += value;
            distinct += usize::from(target == distinct);
        }
        self.keys.truncate(distinct);
        self.sums.truncate(distinct);
    }
}

impl Sink for Bag {
    #[inline(always)]
    fn add(&mut self, key: u64, value: f32, _: impl FnOnce() -> String) {
        self.keys.push(key);
        self.sums.push(value);
    }

    #[inline(always)]
    fn add_all(&mut self, keys: impl Iterator<Item = u64>, _: impl Fn(usize) -> String) {
        self.keys.extend(keys);
        self.sums.resize(self.keys.len(), 1.0);
    }
}
