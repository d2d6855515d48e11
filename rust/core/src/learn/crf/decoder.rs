//! From features to scores, under a trained model.

use super::chain::stride;
use super::hits::{Hit, is_dense};
use super::{Attribute, Group, MARGIN, MAX_SPAN, Model, Sink, Trellis};
use crate::base::runtime::Buffer;
use crate::base::runtime::cpu::prefetch;
use crate::text::features::KeyTable;

/// Marks the first slot of a dense attribute.
const DENSE: u32 = 1 << 31;
/// Features whose look-ups are under way at once.
const BURST: usize = 128;

/// The weights of a model, by the keys of their attributes.
pub(super) struct Tables {
    /// The first slot of each attribute. The cell before a sparse one's first holds their count.
    starts: KeyTable,
    weights: Buffer<f32>,
    cells: Vec<u16>,
}

impl Tables {
    pub const MOST_SLOTS: usize = DENSE as usize - (1 << 16);

    /// Moves the `ends` of the sparse and the dense slots past an attribute. Returns whether that is dense, and its start.
    pub fn place(own: &Attribute, labels: usize, ends: &mut [usize; 2]) -> (bool, usize) {
        let dense = is_dense(own.cells.len(), own.span.into(), stride(labels));
        let start = ends[usize::from(dense)] + usize::from(!dense);
        ends[usize::from(dense)] =
            start + if dense { usize::from(own.span) * stride(labels) } else { own.cells.len() };
        (dense, start)
    }

    /// `sizes` are where [`Self::place`] ends for all attributes.
    pub fn new(model: &Model, sizes: [usize; 2]) -> Self {
        let (labels, sparse) = (model.labels().len(), sizes[0].next_multiple_of(16));
        // The room at the end is for a look-up that finds the wrong attribute.
        let mut weights = Buffer::resident(sparse + sizes[1] + MAX_SPAN * stride(labels));
        let (mut cells, mut entries, mut ends) = (vec![0; sparse], Vec::new(), [0, sparse]);
        let slots: Vec<usize> =
            (0..MAX_SPAN * labels).map(|cell| cell / labels * stride(labels) + cell % labels).collect();
        model.each_attribute(|own| {
            let (dense, start) = Self::place(own, labels, &mut ends);
            entries.push((own.key(), start as u32 | if dense { DENSE } else { 0 }));
            if dense {
                own.cells
                    .iter()
                    .zip(own.weights)
                    .for_each(|(&cell, &weight)| weights[start + slots[cell]] = weight);
            } else {
                cells[start - 1] = own.cells.len() as u16;
                cells[start..]
                    .iter_mut()
                    .zip(&own.cells)
                    .for_each(|(slot, &cell)| *slot = slots[cell] as u16);
                weights[start..start + own.weights.len()].copy_from_slice(own.weights);
            }
        });
        Self { starts: KeyTable::new(&entries), weights, cells }
    }
}

/// Turns features into the scores of a trellis, for one sequence after another.
pub struct Decoder<'a> {
    tables: &'a Tables,
    labels: usize,
    /// The scores of the last sequence.
    pub trellis: Trellis,
    keys: [u64; BURST],
    hits: [Hit; BURST],
    waiting: usize,
}

impl<'a> Decoder<'a> {
    /// For one thread.
    pub fn new(model: &'a Model) -> Self {
        Self {
            tables: model.tables(),
            labels: model.labels().len(),
            trellis: Trellis::default(),
            keys: [0; BURST],
            hits: [Hit::default(); BURST],
            waiting: 0,
        }
    }

    /// Scores a sequence of `len` positions, whose features `extract` gives.
    #[inline(always)]
    pub fn score(&mut self, len: usize, extract: impl FnOnce(&mut Self)) -> &mut Trellis {
        self.trellis.reset(self.labels, len);
        extract(self);
        self.flush();
        &mut self.trellis
    }

    #[inline(never)]
    fn flush(&mut self) {
        let (tables, mut found) = (self.tables, 0);
        for at in 0..std::mem::take(&mut self.waiting).min(BURST) {
            let (value, known) = tables.starts.probe(self.keys[at]);
            let start = value & !DENSE;
            prefetch(&tables.weights, start as usize);
            self.hits[found] = Hit { start, dense: value >= DENSE, ..self.hits[at] };
            found += usize::from(known);
        }
        if !tables.cells.is_empty() {
            for hit in &mut self.hits[..found] {
                let count = tables.cells[if hit.dense { 0 } else { hit.start as usize - 1 }];
                hit.len = if hit.dense { hit.len } else { count };
            }
        }
        self.trellis.add(&self.hits[..found], &tables.weights, &tables.cells);
    }
}

impl Sink for Decoder<'_> {
    #[inline(always)]
    fn add(&mut self, group: Group, key: u64, first: isize, value: f32, _: impl FnOnce() -> Vec<String>) {
        self.tables.starts.prefetch(key);
        let (at, len) = (self.waiting % BURST, u16::from(group.span) * self.trellis.stride as u16);
        (self.keys[at], self.hits[at]) =
            (key, Hit { row: (first + MARGIN as isize) as u32, value, len, ..Hit::default() });
        self.waiting = at + 1;
        if self.waiting == BURST {
            self.flush();
        }
    }
}
