//! Many look-ups in the rows of nodes at once.

use super::cells::{Cells, Probe};
use crate::base::runtime::cpu::prefetch;

/// Look-ups that go through each stage together.
pub const GROUP: usize = 32;

/// The look-ups of a group, field by field, so that working them out vectorises.
#[derive(Clone, Copy, Default)]
pub struct Probes {
    windows: [u32; GROUP],
    at: [u32; GROUP],
    keys: [u32; GROUP],
    stops: [u32; GROUP],
}

impl Probes {
    #[inline(always)]
    pub fn set(&mut self, probe: impl Fn(usize) -> Probe) {
        for index in 0..GROUP {
            let Probe { window, at, key, stop } = probe(index);
            (self.windows[index], self.at[index], self.keys[index], self.stops[index]) =
                (window, at, key, stop);
        }
    }

    #[inline(always)]
    pub fn get(&self, index: usize) -> Probe {
        Probe {
            window: self.windows[index],
            at: self.at[index],
            key: self.keys[index],
            stop: self.stops[index],
        }
    }

    /// The lanes and the cells of [`Cells::search`]. Meanwhile it fetches what the `next` look-ups will read.
    #[inline(always)]
    pub fn search<const STRIDE: u32>(&self, next: &Self, array: &[u32]) -> [[u32; GROUP]; 2] {
        let (cells, [mut lanes, mut found]) = (Cells::new(array), [[0; GROUP]; 2]);
        for index in 0..GROUP {
            let window = next.windows[index] as usize;
            prefetch(array, if window == 0 { next.at[index] as usize } else { window });
            prefetch(array, window + 8 * STRIDE as usize - 1);
            [lanes[index], found[index]] = cells.search::<STRIDE>(self.get(index));
        }
        [lanes, found]
    }
}
