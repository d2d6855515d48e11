//! A matrix of a fastText file: plain floats, or the codes of a product quantiser (Jégou et al. 2011).

use crate::Result;
use crate::base::runtime::Buffer;
use crate::base::runtime::cpu::prefetch;
use crate::base::store::Array;
use crate::formats::binary::{Cursor, bytes_at};

/// A code is one byte.
const CENTROIDS: usize = 256;
/// The floats that [`Matrix::add_rows`] sums at once, in registers.
const LANES: usize = 16;
/// The rows that are summed while the next ones load.
const ROWS_IN_FLIGHT: usize = 16;

/// Cuts a row into parts, and codes each as the nearest of its centroids.
#[derive(Clone)]
struct Quantiser {
    parts: usize,
    /// The floats of each part but the last, which may have fewer.
    part_len: usize,
    /// For each part, its centroids.
    centroids: Vec<f32>,
}

impl Quantiser {
    fn parse(cursor: &mut Cursor, columns: usize) -> Result<Self> {
        let [width, parts, part_len, last_len] =
            [cursor.u32()?, cursor.u32()?, cursor.u32()?, cursor.u32()?].map(|size| size as usize);
        let is_sound = width == columns
            && (1..=part_len).contains(&last_len)
            && parts.checked_sub(1).map(|whole| whole * part_len + last_len) == Some(columns);
        cursor.require(is_sound, "the sizes of a quantiser")?;
        let floats = cursor.take((columns * CENTROIDS) as u64, 4)?.as_chunks().0;
        let centroids = floats.iter().map(|&float| f32::from_le_bytes(float)).collect();
        Ok(Self { parts, part_len: part_len.min(columns), centroids })
    }

    /// Adds `scale` times the row with these `codes` to `sums`, which is as long as a row.
    #[inline(always)]
    fn add(&self, codes: &[u8], scale: f32, sums: &mut [f32]) {
        // Parts of two floats are the default.
        if self.part_len == 2 && sums.len().is_multiple_of(2) {
            let tables = self.centroids.as_chunks::<2>().0.as_chunks::<CENTROIDS>().0;
            for ((sums, table), &code) in sums.as_chunks_mut::<2>().0.iter_mut().zip(tables).zip(codes) {
                *sums = std::array::from_fn(|lane| sums[lane] + scale * table[usize::from(code)][lane]);
            }
            return;
        }
        let tables = self.centroids.chunks(self.part_len * CENTROIDS);
        for ((sums, table), &code) in sums.chunks_mut(self.part_len).zip(tables).zip(codes) {
            let centroid = &table[usize::from(code) * sums.len()..];
            sums.iter_mut().zip(centroid).for_each(|(sum, value)| *sum += scale * value);
        }
    }
}

/// The length of each row, which `-qnorm` quantises apart from its direction.
#[derive(Clone)]
struct Norms {
    codes: Array<u8>,
    quantiser: Quantiser,
}

/// Rows of floats.
#[derive(Clone)]
pub struct Matrix {
    /// The floats, at any alignment; or with a quantiser, the codes.
    bytes: Array<u8>,
    row_bytes: usize,
    quantiser: Option<Quantiser>,
    norms: Option<Norms>,
    /// The number of rows.
    pub rows: usize,
    /// The floats of a row.
    pub columns: usize,
}

impl Matrix {
    /// Reads a matrix, which must have so many `rows` and `columns`.
    pub(super) fn parse(cursor: &mut Cursor, is_quantised: bool, rows: u64, columns: usize) -> Result<Self> {
        let has_norms = is_quantised && cursor.u8()? != 0;
        let shape = [cursor.u64()?, cursor.u64()?];
        cursor
            .require(shape == [rows, columns as u64], "a matrix does not fit its dictionary and options")?;
        if !is_quantised {
            let bytes = cursor.section(rows, 4 * columns as u64)?;
            return Ok(Self::plain(bytes, rows as usize, columns));
        }
        let code_count = cursor.u32()?.into();
        let bytes = cursor.section(code_count, 1)?;
        let quantiser = Quantiser::parse(cursor, columns)?;
        cursor.require(code_count == rows * quantiser.parts as u64, "the number of a matrix's codes")?;
        let norms = has_norms
            .then(|| Ok(Norms { codes: cursor.section(rows, 1)?, quantiser: Quantiser::parse(cursor, 1)? }))
            .transpose()?;
        Ok(Self {
            bytes,
            row_bytes: quantiser.parts,
            quantiser: Some(quantiser),
            norms,
            rows: rows as usize,
            columns,
        })
    }

    fn plain(bytes: Array<u8>, rows: usize, columns: usize) -> Self {
        Self { bytes, row_bytes: 4 * columns, quantiser: None, norms: None, rows, columns }
    }

    /// Whether it holds codes.
    pub fn is_quantised(&self) -> bool {
        self.quantiser.is_some()
    }

    /// The size of its floats, once decoded.
    pub fn decoded_bytes(&self) -> usize {
        self.rows.saturating_mul(4 * self.columns)
    }

    /// The length of the sums that [`Self::add_rows`] takes.
    pub fn padded_columns(&self) -> usize {
        self.columns.next_multiple_of(LANES)
    }

    /// The same rows as plain floats in memory.
    #[must_use]
    pub fn decoded(&self) -> Self {
        let mut bytes = Buffer::<u8>::resident(self.decoded_bytes());
        let mut sums = vec![0.0; self.padded_columns()];
        for (row, bytes) in (0..).zip(bytes.chunks_mut(4 * self.columns)) {
            sums.fill(0.0);
            self.add_rows(&[row], &mut sums);
            bytes.copy_from_slice(bytemuck::cast_slice(&sums[..self.columns]));
        }
        Self::plain(bytes.into(), self.rows, self.columns)
    }

    /// Starts loading the first cache line of a row.
    #[inline(always)]
    pub fn prefetch_start(&self, row: u32) {
        prefetch(&self.bytes, row as usize * self.row_bytes);
    }

    /// Starts loading all of a row.
    #[inline(always)]
    fn prefetch(&self, row: u32) {
        let start = row as usize * self.row_bytes;
        (start..start + self.row_bytes).step_by(64).for_each(|offset| prefetch(&self.bytes, offset));
        prefetch(&self.bytes, start + self.row_bytes - 1);
    }

    /// Adds `rows` to `sums`, in order. The sums past [`Self::columns`] mean nothing.
    #[inline(always)]
    pub fn add_rows(&self, rows: &[u32], sums: &mut [f32]) {
        if let Some(quantiser) = &self.quantiser {
            for &row in rows {
                let norm = |norms: &Norms| norms.quantiser.centroids[usize::from(norms.codes[row as usize])];
                let codes = &self.bytes[row as usize * self.row_bytes..];
                quantiser.add(codes, self.norms.as_ref().map_or(1.0, norm), &mut sums[..self.columns]);
            }
            return;
        }
        for (tile, sums) in sums.as_chunks_mut::<LANES>().0.iter_mut().enumerate() {
            let bytes = self.bytes.get(4 * LANES * tile..).unwrap_or_default();
            *sums = rows.iter().fold(*sums, |sums, &row| {
                let floats = tile_at(bytes, row as usize * self.row_bytes);
                std::array::from_fn(|lane| sums[lane] + floats[lane])
            });
        }
    }

    /// [`Self::add_rows`] for many rows that are not in the cache yet.
    #[inline(always)]
    pub fn fetch_and_add_rows(&self, rows: &[u32], sums: &mut [f32]) {
        let mut later = rows.chunks(ROWS_IN_FLIGHT);
        let mut fetch_next = || later.next().unwrap_or_default().iter().for_each(|&row| self.prefetch(row));
        fetch_next();
        for group in rows.chunks(ROWS_IN_FLIGHT) {
            fetch_next();
            self.add_rows(group, sums);
        }
    }
}

/// The floats at `offset`, with zeros for those past the end.
#[inline(always)]
fn tile_at(bytes: &[u8], offset: usize) -> [f32; LANES] {
    #[cold]
    fn last_tile(bytes: &[u8], offset: usize) -> [f32; LANES] {
        std::array::from_fn(|lane| f32::from_le_bytes(bytes_at(bytes, offset + 4 * lane)))
    }
    match bytes.get(offset..offset + 4 * LANES) {
        Some(tile) => bytemuck::pod_read_unaligned(tile),
        None => last_tile(bytes, offset),
    }
}
