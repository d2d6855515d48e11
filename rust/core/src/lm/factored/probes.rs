//! Many look-ups in the rows of nodes at once.

use super::cells::{Cells, Probe};
use crate::run::cpu::prefetch;

/// Look-ups whose cells are fetched in one burst.
pub const GROUP: usize = 32;

/// The look-ups of a group, field by field, so that working them out vectorises.
#[derive(Clone, Copy, Default)]
pub struct Probes {
    at: [u32; GROUP],
    keys: [u32; GROUP],
    stops: [u32; GROUP],
    slots: [u32; GROUP],
}

impl Probes {
    #[inline(always)]
    pub fn set(&mut self, probe: impl Fn(usize) -> Probe) {
        for index in 0..GROUP {
            let Probe { at, key, stop, slots } = probe(index);
            (self.at[index], self.keys[index], self.stops[index], self.slots[index]) = (at, key, stop, slots);
        }
    }

    #[inline(always)]
    pub fn get(&self, index: usize) -> Probe {
        Probe { at: self.at[index], key: self.keys[index], stop: self.stops[index], slots: self.slots[index] }
    }

    /// Where each search ends, and the cell or the offset there. Meanwhile it fetches what the `next`
    /// look-ups will read: a burst of so many fetches would be partly dropped.
    #[inline(always)]
    pub fn search(&self, next: &Self, array: &[u32], offsets: bool) -> [[u32; GROUP]; 2] {
        let cells = Cells::new(array);
        let [mut lanes, mut found] = [[0; GROUP]; 2];
        for index in 0..GROUP {
            let ahead = next.at[index] as usize;
            prefetch(array, ahead);
            prefetch(array, ahead + 7);
            if offsets {
                prefetch(array, ahead + next.slots[index] as usize);
                prefetch(array, ahead + next.slots[index] as usize + 7);
            }
            let Probe { at, key, stop, slots } = self.get(index);
            lanes[index] = cells.lane(at, key, stop);
            found[index] =
                cells.cell(at.wrapping_add(lanes[index]).wrapping_add(if offsets { slots } else { 0 }));
        }
        [lanes, found]
    }
}
