//! The features that a model knows: from keys to columns, values and names.

use std::sync::OnceLock;

use rayon::slice::ParallelSliceMut;

use crate::base::runtime::parallel::prelude::*;
use serde::{Deserialize, Serialize};

use super::{Bag, Extractor, Sink, Template};
use crate::base::runtime::Job;
use crate::base::runtime::cpu::prefetch;
use crate::base::runtime::math::{ln, ln32, scale};
use crate::base::sparse::Matrix;
use crate::base::store::{Array, Contents, Element, ModelFile};
use crate::text::Lines;
use crate::{Error, Result};

/// Look-ups whose slots are prefetched in one burst.
const PREFETCH_GROUP: usize = 32;

/// How a feature's count in a text becomes its value.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Weighting {
    /// 1 if the text has the feature.
    Binary,
    /// The count, or the value as it was given.
    Count,
    /// `(1 + ln count) (1 + ln(texts / texts with it))`, scaled so that each text has length 1.
    Tfidf,
}

/// An entry of the hash table. A key of zero marks a free slot.
#[derive(Clone, Copy, Default, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
struct Slot {
    key: u64,
    /// The column in the high half, and the bits of the feature's idf factor in the low half.
    value: u64,
}

impl Element for Slot {
    const DTYPE: safetensors::Dtype = u64::DTYPE;
}

impl Slot {
    #[inline(always)]
    fn column(self) -> usize {
        (self.value >> 32) as usize
    }

    #[inline(always)]
    fn factor(self) -> f32 {
        f32::from_bits(self.value as u32)
    }
}

/// Turns texts into rows of a sparse matrix.
#[derive(Clone)]
pub struct FeatureIndex {
    /// Which features a text has.
    pub template: Template,
    /// How the features get their values.
    pub weighting: Weighting,
    slots: Array<Slot>,
    names: Array<u8>,
    /// Where each column's name starts, and where the last ends.
    offsets: Array<u64>,
}

/// A [`FeatureIndex`] in training, which has no names yet.
pub struct UnnamedIndex {
    index: FeatureIndex,
    /// The key and the idf factor of each column.
    columns: Vec<(u64, f32)>,
}

impl FeatureIndex {
    /// Indexes the features that at least `min_count` of the `texts` have, the most frequent first,
    /// and gives the texts as rows.
    pub fn fit(
        template: Template,
        weighting: Weighting,
        min_count: usize,
        texts: &[&str],
        job: &Job,
    ) -> Result<(UnnamedIndex, Matrix)> {
        job.begin("finding features", texts.len());
        let extract = |(first, lines): (usize, Lines)| {
            let mut extractor = Extractor::default();
            let mut bag = Bag::default();
            let mut piece = Piece::default();
            for (number, text) in (first..).zip(lines) {
                extractor.fill(&template, text, &mut bag).map_err(|cause| Error::Row(number, cause))?;
                piece.keys.extend_from_slice(&bag.keys);
                piece.sums.extend_from_slice(&bag.sums);
                piece.ends.push(piece.keys.len());
            }
            piece.keys.shrink_to_fit();
            piece.sums.shrink_to_fit();
            job.advance(piece.ends.len()).map(|()| piece)
        };
        let pieces: Vec<Result<Piece>> = Lines::numbered_pieces(texts).into_par_iter().map(extract).collect();
        let pieces = pieces.into_iter().collect::<Result<Vec<_>>>()?;

        let mut counted = count_keys(&pieces, min_count, job)?;
        counted.par_sort_unstable_by_key(|&(count, key)| (std::cmp::Reverse(count), key));
        let idf = |count: usize| (1.0 + ln((texts.len() + 1) as f64 / (count + 1) as f64)) as f32;
        let columns: Vec<_> =
            counted.into_iter().map(|(count, key)| (key, Template::importance(key) * idf(count))).collect();
        let index = Self {
            template,
            weighting,
            slots: build_table(&columns).into(),
            names: Vec::new().into(),
            offsets: vec![0].into(),
        };
        let convert = |piece: Piece| {
            let mut part = Matrix::with_capacity(0, piece.keys.len());
            let mut row = Vec::new();
            let mut start = 0;
            for end in piece.ends {
                index.look_up(&piece.keys[start..end], &piece.sums[start..end], &mut row);
                part.push(row.iter().copied());
                start = end;
            }
            job.check().map(|()| part)
        };
        let rows = Matrix::stack(columns.len(), pieces.into_par_iter().map(convert).collect::<Result<_>>()?);
        Ok((UnnamedIndex { index, columns }, rows))
    }

    /// The number of columns.
    pub fn width(&self) -> usize {
        self.offsets.len().saturating_sub(1)
    }

    /// The name of a column's feature.
    pub fn name(&self, column: usize) -> &str {
        let Some(&[start, end, ..]) = self.offsets.get(column..) else { return "" };
        self.names
            .get(start as usize..end as usize)
            .and_then(|name| std::str::from_utf8(name).ok())
            .unwrap_or_default()
    }

    /// Replaces `row` with the columns and values of those `keys` that are known.
    pub fn look_up(&self, keys: &[u64], sums: &[f32], row: &mut Vec<(usize, f32)>) {
        row.clear();
        let fetch = |first: usize| {
            for &key in keys.get(first..keys.len().min(first + PREFETCH_GROUP)).unwrap_or_default() {
                prefetch(&self.slots, scale(key, self.slots.len()));
            }
        };
        fetch(0);
        for (index, (&key, &sum)) in keys.iter().zip(sums).enumerate() {
            if index % PREFETCH_GROUP == 0 {
                fetch(index + PREFETCH_GROUP);
            }
            if let Some(slot) = find(&self.slots, key) {
                let value = match self.weighting {
                    Weighting::Binary => f32::from(sum != 0.0),
                    Weighting::Count => sum,
                    Weighting::Tfidf => slot.factor() * if sum > 1.0 { 1.0 + ln32(sum) } else { sum },
                };
                row.push((slot.column(), value));
            }
        }
        if self.weighting == Weighting::Tfidf {
            let scale = 1.0 / row.iter().map(|(_, value)| value * value).sum::<f32>().sqrt().max(1e-30);
            row.iter_mut().for_each(|(_, value)| *value *= scale);
        }
    }

    /// Adds the arrays to a model file.
    pub fn write<'a>(&'a self, prefix: &str, contents: &mut Contents<'a>) {
        contents.add(&format!("{prefix}features.slots"), &self.slots);
        contents.add(&format!("{prefix}features.offsets"), &self.offsets);
        contents.add(&format!("{prefix}features.names"), &self.names);
    }

    /// Uses the arrays of a model file.
    pub fn read(prefix: &str, template: Template, weighting: Weighting, file: &ModelFile) -> Result<Self> {
        let name = |part| format!("{prefix}features.{part}");
        let (slots, offsets) = (file.array(&name("slots"))?, file.array(&name("offsets"))?);
        Ok(Self { template, weighting, slots, offsets, names: file.array(&name("names"))? })
    }
}

impl UnnamedIndex {
    /// The type of each column's feature.
    pub fn types(&self) -> Vec<u8> {
        self.columns.iter().map(|&(key, _)| key as u8).collect()
    }

    /// The index of the `kept` columns in that order, or of all. Their names come from `texts`.
    pub fn finish(self, kept: Option<&[u32]>, texts: &[&str], job: &Job) -> Result<FeatureIndex> {
        let Self { mut index, mut columns } = self;
        if let Some(kept) = kept {
            columns = kept.iter().map(|&column| columns[column as usize]).collect();
            index.slots = build_table(&columns).into();
        }
        job.begin("naming features", texts.len());
        let names: Vec<OnceLock<Box<str>>> = columns.iter().map(|_| OnceLock::new()).collect();
        Lines::Listed(texts).pieces().into_par_iter().try_for_each(|lines| {
            let (mut extractor, mut keys) = (Extractor::default(), Bag::default());
            let mut sink = Namer { wanted: Vec::new(), occurrence: 0, names: &names };
            lines.into_iter().try_for_each(|text| {
                keys.clear();
                let _ = extractor.extract(&index.template, text, &mut keys);
                sink.find_unnamed(&index.slots, &keys.keys);
                if !sink.wanted.is_empty() {
                    let _ = extractor.extract(&index.template, text, &mut sink);
                }
                job.advance(1)
            })
        })?;
        let mut bytes = Vec::new();
        let mut offsets = vec![0];
        for name in names {
            bytes.extend_from_slice(name.get().map_or("", |name| name).as_bytes());
            offsets.push(bytes.len() as u64);
        }
        Ok(FeatureIndex { names: bytes.into(), offsets: offsets.into(), ..index })
    }
}

/// The features of some texts.
#[derive(Default)]
struct Piece {
    keys: Vec<u64>,
    sums: Vec<f32>,
    ends: Vec<usize>,
}

/// The keys that occur at least `min_count` times, each after its count.
fn count_keys(pieces: &[Piece], min_count: usize, job: &Job) -> Result<Vec<(usize, u64)>> {
    // Taking an eighth of the keys at a time keeps the sorted copy small.
    let share = |share: u8| {
        let mut keys = Vec::new();
        for piece in pieces {
            let mut kept = keys.len();
            keys.resize(kept + piece.keys.len(), 0);
            for &key in &piece.keys {
                keys[kept] = key;
                kept += usize::from(key >> 61 == u64::from(share));
            }
            keys.truncate(kept);
        }
        job.check()?;
        keys.sort_unstable();
        let runs = keys.chunk_by(|a, b| a == b).filter(|run| run.len() >= min_count);
        Ok(runs.map(|run| (run.len(), run[0])).collect())
    };
    Ok((0..8).into_par_iter().map(share).collect::<Result<Vec<Vec<_>>>>()?.concat())
}

fn build_table(columns: &[(u64, f32)]) -> Vec<Slot> {
    let size = 2 * columns.len() + 1;
    let mut slots = vec![Slot::default(); size];
    for (column, &(key, factor)) in columns.iter().enumerate() {
        prefetch(&slots, columns.get(column + 16).map_or(0, |&(ahead, _)| scale(ahead, size)));
        let mut index = scale(key, size);
        while slots[index].key != 0 {
            index = (index + 1) % size;
        }
        slots[index] = Slot { key, value: (column as u64) << 32 | u64::from(factor.to_bits()) };
    }
    slots
}

#[inline(always)]
fn find(slots: &[Slot], key: u64) -> Option<Slot> {
    let (before, after) = slots.split_at(scale(key, slots.len()));
    let stop = |slot: &&Slot| slot.key == key || slot.key == 0;
    after.iter().find(stop).or_else(|| before.iter().find(stop)).filter(|slot| slot.key == key).copied()
}

/// Names the features of one text that have no name yet.
struct Namer<'a> {
    /// The number of each such occurrence and its column, the next one last.
    wanted: Vec<(usize, usize)>,
    /// The number of the next occurrence of a feature in the text.
    occurrence: usize,
    names: &'a [OnceLock<Box<str>>],
}

impl Namer<'_> {
    fn find_unnamed(&mut self, slots: &[Slot], keys: &[u64]) {
        keys.iter().for_each(|&key| prefetch(slots, scale(key, slots.len())));
        self.occurrence = 0;
        self.wanted.clear();
        self.wanted.extend(
            keys.iter()
                .enumerate()
                .rev()
                .filter_map(|(occurrence, &key)| Some((occurrence, find(slots, key)?.column()))),
        );
        self.wanted.iter().for_each(|&(_, column)| prefetch(self.names, column));
        self.wanted.retain(|&(_, column)| self.names[column].get().is_none());
    }
}

impl Sink for Namer<'_> {
    #[inline(always)]
    fn add(&mut self, _: u64, _: f32, name: impl FnOnce() -> String) {
        if let Some((_, column)) = self.wanted.pop_if(|&mut (occurrence, _)| occurrence == self.occurrence) {
            self.names[column].get_or_init(|| name().into());
        }
        self.occurrence += 1;
    }
}
