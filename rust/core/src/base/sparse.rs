//! Sparse matrices, stored by rows.

use crate::base::runtime::CountingSort;
use crate::{Error, Result};

/// One row of a [`Matrix`].
#[derive(Clone, Copy, PartialEq)]
pub struct SparseRow<'a> {
    /// The columns that are not zero, each once.
    pub indices: &'a [u32],
    /// Their values.
    pub values: &'a [f32],
}

impl SparseRow<'_> {
    /// The columns with their values.
    #[inline(always)]
    pub fn entries(self) -> impl Iterator<Item = (usize, f32)> {
        self.indices.iter().zip(self.values).map(|(&index, &value)| (index as usize, value))
    }

    /// The sum of the squared values.
    pub fn squared_norm(self) -> f64 {
        self.values.iter().map(|&value| f64::from(value) * f64::from(value)).sum()
    }
}

/// A row that is being made, with memory that is reused.
#[derive(Default)]
pub struct RowBuffer {
    /// See [`SparseRow::indices`].
    pub indices: Vec<u32>,
    /// See [`SparseRow::values`].
    pub values: Vec<f32>,
}

impl RowBuffer {
    /// The row.
    #[inline(always)]
    pub fn view(&self) -> SparseRow<'_> {
        SparseRow { indices: &self.indices, values: &self.values }
    }
}

/// A matrix of finite numbers that grows by rows.
///
/// ```
/// use corpuscle_core::base::sparse::Matrix;
///
/// let mut matrix = Matrix::new(3);
/// matrix.push([(0, 1.0), (2, 5.0)]);
/// matrix.push([(2, 7.0)]);
/// assert_eq!(matrix.transpose().row(2).values, [5.0, 7.0]);
/// ```
#[derive(Clone)]
pub struct Matrix {
    width: usize,
    starts: Vec<usize>,
    indices: Vec<u32>,
    values: Vec<f32>,
}

impl Matrix {
    /// Values of this size or more are refused: their squares would overflow.
    pub const LARGEST: f32 = 1e15;

    /// A matrix with `width` columns and no rows.
    pub fn new(width: usize) -> Self {
        Self::with_capacity(width, 0)
    }

    /// As [`Self::new`], with memory for `entries` values.
    pub fn with_capacity(width: usize, entries: usize) -> Self {
        Self {
            width,
            starts: vec![0],
            indices: Vec::with_capacity(entries),
            values: Vec::with_capacity(entries),
        }
    }

    /// Checks and copies the arrays of the CSR format, whose rows must be sorted.
    pub fn from_csr(width: usize, starts: &[i64], indices: &[u32], values: &[f32]) -> Result<Self> {
        let mut matrix = Self::with_capacity(width, values.len());
        for (number, range) in starts.windows(2).map(|pair| pair[0] as usize..pair[1] as usize).enumerate() {
            let row = indices
                .get(range.clone())
                .zip(values.get(range))
                .map(|(indices, values)| SparseRow { indices, values });
            let row = row.filter(|row| {
                row.indices.is_sorted_by(|a, b| a < b) && row.entries().all(|(column, _)| column < width)
            });
            let row =
                row.ok_or_else(|| Error::Input(format!("row {number} of the sparse matrix is malformed")))?;
            if let Some((column, value)) =
                row.entries().find(|(_, value)| value.is_nan() || value.abs() >= Self::LARGEST)
            {
                let cause = "values must not be NaN or infinite, and must be below 1e15 in size";
                return Err(Error::Input(format!("row {number}, column {column} is {value}; {cause}")));
            }
            matrix.push(row.entries());
        }
        Ok(matrix)
    }

    /// Appends a row, without its zeros.
    pub fn push(&mut self, entries: impl IntoIterator<Item = (usize, f32)>) {
        for (index, value) in entries.into_iter().filter(|&(_, value)| value != 0.0) {
            self.indices.push(index as u32);
            self.values.push(value);
        }
        self.starts.push(self.indices.len());
    }

    /// As [`Self::push`], and quicker if the row has no zeros.
    pub fn push_row(&mut self, row: SparseRow) {
        if row.values.contains(&0.0) {
            return self.push(row.entries());
        }
        self.indices.extend_from_slice(row.indices);
        self.values.extend_from_slice(row.values);
        self.starts.push(self.indices.len());
    }

    /// The rows with these `indices`, with a last column of 1.
    #[must_use]
    pub fn with_bias(&self, indices: impl Iterator<Item = usize>) -> Self {
        let mut extended = Self::with_capacity(self.width + 1, self.entries() + self.height());
        for row in indices.map(|index| self.row(index)) {
            extended.indices.extend_from_slice(row.indices);
            extended.values.extend_from_slice(row.values);
            extended.push([(self.width, 1.0)]);
        }
        extended
    }

    /// The rows of all `parts`, in order.
    pub fn stack(width: usize, parts: Vec<Self>) -> Self {
        let mut whole = Self::with_capacity(width, parts.iter().map(Self::entries).sum());
        for part in parts {
            let base = whole.entries();
            whole.starts.extend(part.starts[1..].iter().map(|start| base + start));
            whole.indices.extend(part.indices);
            whole.values.extend(part.values);
        }
        whole
    }

    /// The number of rows.
    pub fn height(&self) -> usize {
        self.starts.len() - 1
    }

    /// The number of columns.
    pub fn width(&self) -> usize {
        self.width
    }

    /// The number of values that are not zero.
    pub fn entries(&self) -> usize {
        self.values.len()
    }

    /// Row number `index`.
    #[inline(always)]
    pub fn row(&self, index: usize) -> SparseRow<'_> {
        let range = self.starts[index]..self.starts[index + 1];
        SparseRow { indices: &self.indices[range.clone()], values: &self.values[range] }
    }

    /// All rows.
    pub fn rows(&self) -> impl Iterator<Item = SparseRow<'_>> {
        (0..self.height()).map(|index| self.row(index))
    }

    /// The columns as rows, each sorted.
    #[must_use]
    pub fn transpose(&self) -> Self {
        let mut places = CountingSort::new(self.width, self.indices.iter().map(|&index| index as usize));
        let mut indices = vec![0; self.entries()];
        let mut values = vec![0.0; self.entries()];
        for (number, row) in self.rows().enumerate() {
            for (column, value) in row.entries() {
                let position = places.take(column);
                indices[position] = number as u32;
                values[position] = value;
            }
        }
        Self { width: self.height(), starts: places.starts(), indices, values }
    }

    /// Some rows with only the columns that they use, and which columns those are.
    pub fn select(&self, rows: &[usize]) -> (Self, Vec<u32>) {
        let mut used: Vec<u32> = rows.iter().flat_map(|&row| self.row(row).indices).copied().collect();
        let entries = used.len();
        used.sort_unstable();
        used.dedup();
        let mut part = Self::with_capacity(used.len(), entries);
        for &row in rows {
            let new_column = |column: usize| used.partition_point(|&other| (other as usize) < column);
            part.push(self.row(row).entries().map(|(column, value)| (new_column(column), value)));
        }
        (part, used)
    }
}
