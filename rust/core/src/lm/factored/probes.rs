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

    /// Fetches the eight cells from each one's first, or from that of its offsets.
    #[inline(always)]
    pub fn fetch(&self, array: &[u32], offsets: bool) {
        for (&at, &slots) in self.at.iter().zip(&self.slots) {
            let at = at as usize + if offsets { slots as usize } else { 0 };
            prefetch(array, at);
            prefetch(array, at + 7);
        }
    }

    /// Where each search ends, and the cell or the offset there.
    #[inline(always)]
    pub fn search(&self, cells: Cells, offsets: bool) -> [[u32; GROUP]; 2] {
        let [mut lanes, mut found] = [[0; GROUP]; 2];
        for index in 0..GROUP {
            let Probe { at, key, stop, slots } = self.get(index);
            lanes[index] = cells.lane(at, key, stop);
            found[index] =
                cells.cell(at.wrapping_add(lanes[index]).wrapping_add(if offsets { slots } else { 0 }));
        }
        [lanes, found]
    }
}
