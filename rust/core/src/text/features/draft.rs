//! Finding the features of training texts, and making an index of those that a model keeps.

use std::sync::OnceLock;

use rayon::slice::ParallelSliceMut;

use super::index::Table;
use super::tables::{Column, PackedTable, SlotTable};
use super::{Bag, Extractor, FeatureIndex, Sink, Template, Weighting};
use crate::base::runtime::Job;
use crate::base::runtime::cpu::{dispatch, prefetch};
use crate::base::runtime::math::ln;
use crate::base::runtime::parallel::prelude::*;
use crate::base::sparse::{Matrix, RowBuffer};
use crate::text::Lines;
use crate::{Error, Result};

/// A [`FeatureIndex`] in training, which has no names yet.
pub struct DraftIndex {
    index: FeatureIndex,
    columns: Vec<Column>,
}

impl DraftIndex {
    /// Indexes the features that at least `min_count` of the `texts` have, the most frequent first,
    /// and gives the texts as rows.
    pub fn fit(
        template: Template,
        weighting: Weighting,
        min_count: usize,
        texts: &[&str],
        job: &Job,
    ) -> Result<(Self, Matrix)> {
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
        let columns: Vec<_> = counted
            .into_iter()
            .map(|(count, key)| Column { key, factor: Template::importance(key) * idf(count) })
            .collect();
        let table = Table::Slots(SlotTable::new(&columns));
        let index =
            FeatureIndex { template, weighting, table, names: Vec::new().into(), offsets: vec![0].into() };
        let convert = |piece: Piece| {
            let mut part = Matrix::with_capacity(0, piece.keys.len());
            let mut row = RowBuffer::default();
            let mut start = 0;
            for end in piece.ends {
                dispatch(
                    #[inline(always)]
                    || index.look_up(&piece.keys[start..end], &piece.sums[start..end], &mut row),
                );
                part.push_row(row.view());
                start = end;
            }
            job.check().map(|()| part)
        };
        let rows = Matrix::stack(columns.len(), pieces.into_par_iter().map(convert).collect::<Result<_>>()?);
        Ok((Self { index, columns }, rows))
    }

    /// How the features get their values.
    pub fn weighting(&self) -> Weighting {
        self.index.weighting
    }

    /// The type of each column's feature.
    pub fn types(&self) -> Vec<u8> {
        self.columns.iter().map(|column| column.key as u8).collect()
    }

    fn select(&self, kept: &[u32]) -> Vec<Column> {
        kept.iter().map(|&column| self.columns[column as usize]).collect()
    }

    /// The index of the `kept` columns in that order, or of all. Their names come from `texts`.
    pub fn finish(&self, kept: Option<&[u32]>, texts: &[&str], job: &Job) -> Result<FeatureIndex> {
        let mut index = self.index.clone();
        if let Some(kept) = kept {
            index.table = Table::Slots(SlotTable::new(&self.select(kept)));
        }
        let names = find_names(&index, kept.map_or(self.columns.len(), <[u32]>::len), texts, job)?;
        Ok(with_names(index, names.iter().map(|name| name.get().map_or("", |name| name))))
    }

    /// Sorts columns as a packed index has them.
    pub fn sort_for_packing(&self, kept: &mut [u32]) {
        kept.sort_unstable_by_key(|&column| self.columns[column as usize].key);
    }

    /// The packed index of the `kept` columns, which are sorted for that. It has names for as many of the first
    /// of `to_name` as fit into `name_bytes`. Those are positions in `kept`.
    pub fn pack(
        &self,
        kept: &[u32],
        to_name: &[u32],
        name_bytes: usize,
        texts: &[&str],
        job: &Job,
    ) -> Result<FeatureIndex> {
        let wanted: Vec<u32> = to_name.iter().map(|&position| kept[position as usize]).collect();
        let wanted = self.finish(Some(&wanted), texts, job)?;
        let mut total = 0;
        let names = to_name
            .iter()
            .enumerate()
            .map(|(index, &column)| (column, wanted.name(index).unwrap_or_default()));
        let mut names: Vec<(u32, &str)> = names
            .take_while(|(_, name)| {
                total += FeatureIndex::PACKED_NAME_BYTES + name.len();
                total <= name_bytes
            })
            .collect();
        names.sort_unstable();
        let columns: Vec<u32> = names.iter().map(|&(column, _)| column).collect();
        let table = Table::Packed(PackedTable::new(&self.select(kept)), columns.into());
        Ok(with_names(FeatureIndex { table, ..self.index.clone() }, names.iter().map(|&(_, name)| name)))
    }
}

fn with_names<'a>(index: FeatureIndex, names: impl Iterator<Item = &'a str>) -> FeatureIndex {
    let mut bytes = Vec::new();
    let mut offsets = vec![0];
    for name in names {
        bytes.extend_from_slice(name.as_bytes());
        offsets.push(bytes.len() as u64);
    }
    FeatureIndex { names: bytes.into(), offsets: offsets.into(), ..index }
}

/// The name of each of an index's columns, as found in `texts`.
fn find_names(
    index: &FeatureIndex,
    width: usize,
    texts: &[&str],
    job: &Job,
) -> Result<Vec<OnceLock<Box<str>>>> {
    job.begin("naming features", texts.len());
    let names: Vec<OnceLock<Box<str>>> = (0..width).map(|_| OnceLock::new()).collect();
    Lines::Listed(texts).pieces().into_par_iter().try_for_each(|lines| {
        let (mut extractor, mut keys) = (Extractor::default(), Bag::default());
        let mut sink = Namer { wanted: Vec::new(), occurrence: 0, names: &names };
        lines.into_iter().try_for_each(|text| {
            keys.clear();
            let _ = extractor.extract(&index.template, text, &mut keys);
            sink.find_unnamed(index, &keys.keys);
            if !sink.wanted.is_empty() {
                let _ = extractor.extract(&index.template, text, &mut sink);
            }
            job.advance(1)
        })
    })?;
    Ok(names)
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

/// Names the features of one text that have no name yet.
struct Namer<'a> {
    /// The number of each such occurrence and its column, the next one last.
    wanted: Vec<(usize, usize)>,
    /// The number of the next occurrence of a feature in the text.
    occurrence: usize,
    names: &'a [OnceLock<Box<str>>],
}

impl Namer<'_> {
    fn find_unnamed(&mut self, index: &FeatureIndex, keys: &[u64]) {
        self.occurrence = 0;
        self.wanted.clear();
        index.find(keys, |found| {
            prefetch(self.names, found.column);
            self.wanted.push((found.position, found.column));
        });
        self.wanted.retain(|&(_, column)| self.names[column].get().is_none());
        self.wanted.reverse();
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
