//! Scores the labels of a sequence from its features, under a trained model.

use super::chain::stride;
use super::edges::RowLayout;
use super::features::{ActiveFeature, is_dense};
use super::{Attribute, AttributeGroup, FeatureSink, MARGIN, MAX_SPAN, Model, Trellis, rows_of_span};
use crate::base::runtime::Buffer;
use crate::base::runtime::cpu::prefetch;
use crate::text::features::KeyTable;

/// This bit is set in the first slot of a dense attribute.
const DENSE: u32 = 1 << 31;
/// The number of features whose look-ups are in flight at once.
const LOOKUP_BATCH: usize = 128;

/// The weights of a model, by the keys of their attributes.
pub(super) struct WeightIndex {
    /// The first slot of each attribute. For a sparse attribute, the entry of `cells` before that slot holds
    /// its number of slots.
    first_slots: KeyTable,
    weights: Buffer<f32>,
    cells: Vec<u16>,
}

/// The numbers of slots that the sparse and the dense attributes take.
#[derive(Clone, Copy, Default)]
pub(super) struct SlotCounts {
    pub sparse: usize,
    pub dense: usize,
}

impl SlotCounts {
    /// Counts the slots of one more attribute. Returns whether the attribute is dense, and its first slot.
    pub fn allocate(&mut self, attribute: &Attribute, labels: usize) -> (bool, usize) {
        let span = rows_of_span(attribute.span, labels);
        if is_dense(attribute.cells.len(), span, stride(labels)) {
            let start = self.dense;
            self.dense += span * stride(labels);
            (true, start)
        } else {
            let start = self.sparse + 1;
            self.sparse = start + attribute.cells.len();
            (false, start)
        }
    }
}

impl WeightIndex {
    pub const MAX_SLOTS: usize = DENSE as usize - (1 << 16);

    /// `counts` covers all the attributes of `model`. The sparse slots come first.
    pub fn new(model: &Model, counts: SlotCounts) -> Self {
        let labels = model.labels().len();
        let sparse = counts.sparse.next_multiple_of(16);
        let most_rows = MAX_SPAN.max(model.row_layout().edge_rows);
        // The padding at the end is for a look-up that finds the wrong attribute.
        let mut weights = Buffer::resident(sparse + counts.dense + most_rows * stride(labels));
        let mut cells = vec![0; sparse];
        let mut entries = Vec::new();
        let mut ends = SlotCounts { sparse: 0, dense: sparse };
        let slots: Vec<usize> =
            (0..most_rows * labels).map(|cell| cell / labels * stride(labels) + cell % labels).collect();
        model.each_attribute(|attribute| {
            let (dense, start) = ends.allocate(attribute, labels);
            entries.push((attribute.key(), start as u32 | if dense { DENSE } else { 0 }));
            if dense {
                attribute
                    .cells
                    .iter()
                    .zip(attribute.weights)
                    .for_each(|(&cell, &weight)| weights[start + slots[cell]] = weight);
            } else {
                cells[start - 1] = attribute.cells.len() as u16;
                cells[start..]
                    .iter_mut()
                    .zip(&attribute.cells)
                    .for_each(|(slot, &cell)| *slot = slots[cell] as u16);
                weights[start..start + attribute.weights.len()].copy_from_slice(attribute.weights);
            }
        });
        Self { first_slots: KeyTable::new(&entries), weights, cells }
    }
}

/// Turns features into the scores of a trellis, for one sequence after another.
pub struct Decoder<'a> {
    index: &'a WeightIndex,
    labels: usize,
    layout: RowLayout,
    /// The scores of the last sequence.
    pub trellis: Trellis,
    keys: [u64; LOOKUP_BATCH],
    features: [ActiveFeature; LOOKUP_BATCH],
    pending: usize,
}

impl<'a> Decoder<'a> {
    /// Each thread needs a decoder of its own.
    pub fn new(model: &'a Model) -> Self {
        Self {
            index: model.index(),
            labels: model.labels().len(),
            layout: model.row_layout(),
            trellis: Trellis::default(),
            keys: [0; LOOKUP_BATCH],
            features: [ActiveFeature::default(); LOOKUP_BATCH],
            pending: 0,
        }
    }

    /// Scores a sequence of `len` positions. `extract` adds the sequence's features to the decoder.
    #[inline(always)]
    pub fn score(&mut self, len: usize, extract: impl FnOnce(&mut Self)) -> &mut Trellis {
        self.trellis.reset_as(self.layout, self.labels, len);
        extract(self);
        self.flush();
        &mut self.trellis
    }

    /// Looks up the pending features, and adds the weights of those that the model knows.
    #[inline(never)]
    fn flush(&mut self) {
        let index = self.index;
        let mut known_count = 0;
        for lookup in 0..std::mem::take(&mut self.pending).min(LOOKUP_BATCH) {
            let (tagged_slot, is_known) = index.first_slots.probe(self.keys[lookup]);
            let first_slot = tagged_slot & !DENSE;
            prefetch(&index.weights, first_slot as usize);
            self.features[known_count] =
                ActiveFeature { first_slot, dense: tagged_slot >= DENSE, ..self.features[lookup] };
            known_count += usize::from(is_known);
        }
        if !index.cells.is_empty() {
            for feature in &mut self.features[..known_count] {
                let count = index.cells[if feature.dense { 0 } else { feature.first_slot as usize - 1 }];
                feature.slot_count = if feature.dense { feature.slot_count } else { count };
            }
        }
        self.trellis.add(&self.features[..known_count], &index.weights, &index.cells);
    }
}

impl FeatureSink for Decoder<'_> {
    #[inline(always)]
    fn add(
        &mut self,
        group: AttributeGroup,
        key: u64,
        first: isize,
        value: f32,
        _: impl FnOnce() -> Vec<String>,
    ) {
        let (row, rows) = match group.span {
            AttributeGroup::EDGE if !self.layout.has_edges() => return,
            AttributeGroup::EDGE => {
                (self.layout.edge_row(self.trellis.len, first as usize), self.labels as u16)
            }
            span => ((first + MARGIN as isize) as usize, span.into()),
        };
        self.index.first_slots.prefetch(key);
        let lookup = self.pending % LOOKUP_BATCH;
        let slot_count = rows * self.trellis.stride as u16;
        self.keys[lookup] = key;
        self.features[lookup] =
            ActiveFeature { row: row as u32, value, slot_count, ..ActiveFeature::default() };
        self.pending = lookup + 1;
        if self.pending == LOOKUP_BATCH {
            self.flush();
        }
    }
}
