//! Many look-ups in the rows of nodes at once.

use super::cells::{Cells, Hit, Probe};
use crate::base::runtime::cpu::prefetch;

/// Look-ups that go through each stage together.
pub const GROUP: usize = 32;

/// The look-ups of a group, field by field, so that working them out vectorises.
#[derive(Clone, Copy, Default)]
pub struct Probes {
    windows: [u32; GROUP],
    answers: [u32; GROUP],
    keys: [u32; GROUP],
    stops: [u32; GROUP],
}

/// The [`Hit`]s of a group, field by field.
pub struct Hits {
    pub lanes: [u32; GROUP],
    pub cells: [u32; GROUP],
}

impl Probes {
    #[inline(always)]
    pub fn set(&mut self, probe: impl Fn(usize) -> Probe) {
        for index in 0..GROUP {
            let Probe { window, answer, key, stop } = probe(index);
            self.windows[index] = window;
            self.answers[index] = answer;
            self.keys[index] = key;
            self.stops[index] = stop;
        }
    }

    #[inline(always)]
    pub fn get(&self, index: usize) -> Probe {
        Probe {
            window: self.windows[index],
            answer: self.answers[index],
            key: self.keys[index],
            stop: self.stops[index],
        }
    }

    /// Runs [`Cells::search`] for each look-up, and meanwhile prefetches what the `next` look-ups will read.
    #[inline(always)]
    pub fn search<const STRIDE: u32>(&self, next: &Self, array: &[u32]) -> Hits {
        let cells = Cells::new(array);
        let mut hits = Hits { lanes: [0; GROUP], cells: [0; GROUP] };
        for index in 0..GROUP {
            let window = next.windows[index] as usize;
            prefetch(array, if window == 0 { next.answers[index] as usize } else { window });
            prefetch(array, window + 8 * STRIDE as usize - 1);
            Hit { lane: hits.lanes[index], cell: hits.cells[index] } =
                cells.search::<STRIDE>(self.get(index));
        }
        hits
    }
}
