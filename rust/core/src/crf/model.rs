//! A trained CRF, and scoring sequences with it.

use serde::{Deserialize, Serialize};

use super::chain::stride;
use super::hits::{Hit, is_dense};
use super::packed::{Attribute, Packed, Shape};
use super::{Chain, Group, MARGIN, MAX_LABELS, MAX_SPAN, Sink, Trellis};
use crate::run::cpu::prefetch;
use crate::run::{Buffer, Job};
use crate::store::{Array, Contents, ModelFile, Stored};
use crate::text::features::KeyTable;
use crate::{Error, Result};

/// Marks the first slot of a dense attribute.
const DENSE: u32 = 1 << 31;
/// Features whose look-ups are under way at once.
const BURST: usize = 128;

#[derive(Serialize, Deserialize)]
struct Description {
    labels: Vec<String>,
    groups: Vec<Shape>,
    parameters: u64,
}

/// The labels and the weights. Whoever trains one decides what its attributes mean.
pub struct Model {
    description: Description,
    transitions: Array<f32>,
    packed: Packed,
    chain: Chain,
    /// The first slot of each attribute. The cell before a sparse one's first holds their count.
    starts: KeyTable,
    weights: Buffer<f32>,
    cells: Vec<u16>,
}

impl Model {
    const KIND: &str = "weights";

    pub(super) fn new(
        labels: Vec<String>,
        groups: Vec<Shape>,
        transitions: Array<f32>,
        packed: Packed,
        job: &Job,
    ) -> Result<Self> {
        let (count, stride) = (labels.len(), stride(labels.len()));
        let malformed = || Error::damaged("its attributes are malformed");
        let place = |own: &Attribute, sizes: &mut [usize; 2]| {
            let slots = usize::from(own.span) * stride;
            let dense = is_dense(own.cells.len(), own.span.into(), stride);
            sizes[usize::from(dense)] += if dense { slots } else { own.cells.len() + 1 };
            (dense, sizes[usize::from(dense)] - if dense { slots } else { own.cells.len() })
        };
        let mut sizes = [0; 2];
        packed.each(&groups, count, |own| _ = place(own, &mut sizes)).ok_or_else(malformed)?;
        let (sparse, mut entries) = (sizes[0].next_multiple_of(16), Vec::new());
        // The room at the end is for a look-up that finds the wrong attribute.
        let size = Some(sparse + sizes[1] + MAX_SPAN * stride)
            .filter(|&size| size < DENSE as usize)
            .ok_or_else(too_many)?;
        let (mut weights, mut cells) = (job.buffer::<f32>(size)?, vec![0; sparse]);
        let slots: Vec<usize> =
            (0..MAX_SPAN * count).map(|cell| cell / count * stride + cell % count).collect();
        sizes = [0, sparse];
        let unpack = |own: &Attribute| {
            let (dense, start) = place(own, &mut sizes);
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
        };
        packed.each(&groups, count, unpack).ok_or_else(malformed)?;
        let links = transitions.iter().filter(|weight| weight.is_finite() && **weight != 0.0).count();
        Ok(Self {
            description: Description { labels, groups, parameters: (packed.weights.len() + links) as u64 },
            chain: Chain::new(count, &transitions),
            starts: KeyTable::new(&entries, job)?,
            transitions,
            packed,
            weights,
            cells,
        })
    }

    /// Builds the tables for scoring from the arrays of `file`.
    pub fn read(file: &ModelFile) -> Result<Self> {
        let (Description { labels, groups, .. }, transitions) =
            (file.description_of(Self::KIND)?, file.array::<f32>("transitions")?);
        if !(1..=MAX_LABELS).contains(&labels.len())
            || transitions.len() != Chain::size(labels.len())
            || !transitions.iter().all(|&weight| weight < f32::INFINITY)
        {
            return Err(Error::damaged("its transitions do not fit its labels"));
        }
        Self::new(labels, groups, transitions, Packed::read(file)?, &Job::default())
    }

    /// The name of each label.
    pub fn labels(&self) -> &[String] {
        &self.description.labels
    }

    /// The transitions, for a [`Trellis`].
    pub fn chain(&self) -> &Chain {
        &self.chain
    }

    /// The transitions, as [`Chain::new`] takes them.
    pub fn transitions(&self) -> &[f32] {
        &self.transitions
    }

    /// Shows each attribute to `visit`, the most frequent first.
    pub fn each_attribute<'a>(&'a self, visit: impl FnMut(&Attribute<'a>)) {
        self.packed.each(&self.description.groups, self.labels().len(), visit);
    }
}

pub(super) fn too_many() -> Error {
    Error::Input(
        "the model would have over two billion weights; use fewer features, or a minimum frequency".into(),
    )
}

impl Stored for Model {
    fn contents(&self) -> Contents<'_> {
        let mut contents = Contents::new(Self::KIND, &self.description);
        contents.add("transitions", &self.transitions);
        self.packed.write(&mut contents);
        contents
    }
}

/// Turns features into the scores of a trellis, for one sequence after another.
pub struct Decoder<'a> {
    model: &'a Model,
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
            model,
            trellis: Trellis::default(),
            keys: [0; BURST],
            hits: [Hit::default(); BURST],
            waiting: 0,
        }
    }

    /// Scores a sequence of `len` positions, whose features `extract` gives.
    #[inline(always)]
    pub fn score(&mut self, len: usize, extract: impl FnOnce(&mut Self)) -> &mut Trellis {
        self.trellis.reset(self.model.labels().len(), len);
        extract(self);
        self.flush();
        &mut self.trellis
    }

    #[inline(never)]
    fn flush(&mut self) {
        let (model, mut found) = (self.model, 0);
        for at in 0..std::mem::take(&mut self.waiting).min(BURST) {
            let (value, known) = model.starts.probe(self.keys[at]);
            let start = value & !DENSE;
            prefetch(&model.weights, start as usize);
            self.hits[found] = Hit { start, dense: value >= DENSE, ..self.hits[at] };
            found += usize::from(known);
        }
        if !model.cells.is_empty() {
            for hit in &mut self.hits[..found] {
                let count = model.cells[if hit.dense { 0 } else { hit.start as usize - 1 }];
                hit.len = if hit.dense { hit.len } else { count };
            }
        }
        self.trellis.add(&self.hits[..found], &model.weights, &model.cells);
    }
}

impl Sink for Decoder<'_> {
    #[inline(always)]
    fn add(&mut self, group: Group, key: u64, first: isize, value: f32, _: impl FnOnce() -> Vec<String>) {
        self.model.starts.prefetch(key);
        let (at, len) = (self.waiting % BURST, u16::from(group.span) * self.trellis.stride as u16);
        (self.keys[at], self.hits[at]) =
            (key, Hit { row: (first + MARGIN as isize) as u32, value, len, ..Hit::default() });
        self.waiting = at + 1;
        if self.waiting == BURST {
            self.flush();
        }
    }
}
