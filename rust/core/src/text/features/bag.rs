//! The distinct features of one text.

use super::Sink;
use crate::base::runtime::math::scale;

/// Keys in order of first appearance, with the sums of their values. Reuse one for many texts.
#[derive(Default)]
pub struct Bag {
    /// The keys.
    pub keys: Vec<u64>,
    /// The sums.
    pub sums: Vec<f32>,
    /// A hash table of places in `keys`, plus one.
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
        let (keys, sums, mut distinct) = (&mut self.keys[..], &mut self.sums[..], 0);
        for index in 0..keys.len() {
            let (key, value) = (keys[index], sums[index]);
            let mut place = scale(key, size);
            (keys[distinct], sums[distinct]) = (key, 0.0);
            // An empty slot reads as the first free place, which now holds this key.
            let at = |slot: u32| (slot as usize).wrapping_sub(1).min(distinct);
            while keys[at(self.slots[place])] != key {
                place = if place + 1 == size { 0 } else { place + 1 };
            }
            let found = at(self.slots[place]);
            (self.slots[place], sums[found]) = (found as u32 + 1, sums[found] + value);
            distinct += usize::from(found == distinct);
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
}
