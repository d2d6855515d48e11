//! A trained weight for each attribute and output.

use crate::base::runtime::Buffer;
use crate::base::runtime::cpu::prefetch;
use crate::base::runtime::math::{exp, ln};
use crate::base::sparse::SparseRow;
use crate::base::store::{Array, Contents, ModelFile};
use crate::learn::held_out::Rescaling;
use crate::{Error, Result};

/// The weights of a linear model: a dense table if most are in use, and otherwise a list for each attribute.
#[derive(Clone)]
pub struct Weights {
    outputs: usize,
    /// Where each attribute's list starts; empty for a table.
    starts: Array<u64>,
    labels: Array<u32>,
    values: Array<f32>,
}

impl Weights {
    /// Takes the weights from a table whose rows are `stride` apart.
    pub fn dense(outputs: usize, stride: usize, mut table: Buffer<f32>) -> Self {
        let attributes = table.len() / stride;
        for attribute in 0..attributes {
            table.copy_within(attribute * stride..attribute * stride + outputs, attribute * outputs);
        }
        table.truncate(attributes * outputs);
        Self { outputs, starts: Vec::new().into(), labels: Vec::new().into(), values: table.into() }
    }

    /// Takes each attribute's outputs with their weights.
    pub fn from_rows<R: IntoIterator<Item = (u32, f32)>>(
        outputs: usize,
        rows: impl IntoIterator<Item = R>,
    ) -> Self {
        let mut starts = vec![0];
        let mut labels = Vec::new();
        let mut values = Vec::new();
        for row in rows {
            for (label, value) in row.into_iter().filter(|&(_, value)| value != 0.0) {
                labels.push(label);
                values.push(value);
            }
            starts.push(values.len() as u64);
        }
        let lists = Self { outputs, starts: starts.into(), labels: labels.into(), values: values.into() };
        if 2 * lists.values.len() <= lists.attributes() * outputs {
            return lists;
        }
        let mut table = Buffer::on_heap(lists.attributes() * outputs);
        for (attribute, row) in table.chunks_mut(outputs).enumerate() {
            lists.row(attribute).for_each(|(label, value)| row[label as usize] = value);
        }
        Self::dense(outputs, outputs, table)
    }

    /// The weights that give each output's score rescaled. The last attribute is the bias.
    #[must_use]
    pub fn rescaled(&self, rescalings: &[Rescaling]) -> Self {
        let scales: Vec<f32> = rescalings.iter().map(|rescaling| rescaling.scale as f32).collect();
        let last = self.attributes() - 1;
        let mut biases = vec![0.0; self.outputs];
        self.row(last).for_each(|(label, bias)| biases[label as usize] = bias);
        biases.iter_mut().zip(rescalings).for_each(|(bias, rescaling)| *bias = rescaling.apply(*bias) as f32);
        if self.starts.is_empty() {
            let mut table = Buffer::resident(self.values.len());
            for (row, weights) in table.chunks_mut(self.outputs).zip(self.values.chunks(self.outputs)) {
                row.iter_mut()
                    .zip(weights)
                    .zip(&scales)
                    .for_each(|((new, weight), scale)| *new = weight * scale);
            }
            table[last * self.outputs..].copy_from_slice(&biases);
            return Self { values: table.into(), ..self.clone() };
        }
        let row = |attribute| {
            let weights = self.row(attribute).filter(move |_| attribute < last);
            let biases = if attribute == last { &biases[..] } else { &[] };
            weights
                .map(|(label, weight)| (label, weight * scales[label as usize]))
                .chain((0..).zip(biases.iter().copied()))
        };
        Self::from_rows(self.outputs, (0..=last).map(row))
    }

    /// The number of outputs.
    pub fn outputs(&self) -> usize {
        self.outputs
    }

    /// The number of attributes.
    pub fn attributes(&self) -> usize {
        self.starts.len().checked_sub(1).unwrap_or(self.values.len() / self.outputs)
    }

    /// All the stored weights, in no stated order and with some zeros.
    pub fn values(&self) -> &[f32] {
        &self.values
    }

    /// One attribute's outputs and weights, without the zeros.
    pub fn row(&self, attribute: usize) -> impl Iterator<Item = (u32, f32)> {
        let (labels, values) = self.parts(attribute);
        let entries = values
            .iter()
            .enumerate()
            .map(|(index, &value)| (labels.get(index).map_or(index as u32, |&label| label), value));
        entries.filter(|&(label, value)| value != 0.0 && (label as usize) < self.outputs)
    }

    #[inline(always)]
    fn parts(&self, attribute: usize) -> (&[u32], &[f32]) {
        let range = match self.starts.get(attribute..) {
            _ if self.starts.is_empty() => attribute * self.outputs..(attribute + 1) * self.outputs,
            Some(&[start, end, ..]) => start as usize..end as usize,
            _ => 0..0,
        };
        (self.labels.get(range.clone()).unwrap_or_default(), self.values.get(range).unwrap_or_default())
    }

    /// Fills `scores`, which has one for each output, with those of an instance.
    #[inline(always)]
    pub fn scores(&self, instance: SparseRow, scores: &mut [f32]) {
        if self.starts.is_empty() {
            prefetch_rows(&self.values, self.outputs, instance.indices);
            return table_scores(&self.values, self.outputs, instance, scores);
        }
        scores.fill(0.0);
        instance.indices.iter().for_each(|&attribute| prefetch(&self.starts, attribute as usize));
        for (attribute, value) in instance.entries() {
            let (labels, weights) = self.parts(attribute);
            for (&label, weight) in labels.iter().zip(weights) {
                if let Some(score) = scores.get_mut(label as usize) {
                    *score += value * weight;
                }
            }
        }
    }

    /// Adds the arrays to a model file.
    pub fn write<'a>(&'a self, prefix: &str, contents: &mut Contents<'a>) {
        contents.add(&format!("{prefix}weights.starts"), &self.starts);
        contents.add(&format!("{prefix}weights.labels"), &self.labels);
        contents.add(&format!("{prefix}weights.values"), &self.values);
    }

    /// Uses the arrays of a model file.
    pub fn read(prefix: &str, outputs: usize, file: &ModelFile) -> Result<Self> {
        if !(1..1 << 28).contains(&outputs) {
            return Err(Error::damaged("its number of labels"));
        }
        let name = |part| format!("{prefix}weights.{part}");
        let (starts, labels) = (file.array(&name("starts"))?, file.array(&name("labels"))?);
        Ok(Self { outputs, starts, labels, values: file.array(&name("values"))? })
    }
}

/// Starts loading some rows of a table.
#[inline(always)]
pub(super) fn prefetch_rows(table: &[f32], stride: usize, rows: &[u32]) {
    for &row in rows {
        let start = row as usize * stride;
        prefetch(table, start);
        prefetch(table, start + stride - 1);
        (16..stride - 1).step_by(16).for_each(|offset| prefetch(table, start + offset));
    }
}

/// Fills `scores` with the weighted sum of the instance's rows of a table.
#[inline(always)]
pub(super) fn table_scores(table: &[f32], stride: usize, instance: SparseRow, scores: &mut [f32]) {
    /// The sums stay in registers. A window may run into the next row, whose sums are dropped.
    #[inline(always)]
    fn block<const N: usize>(table: &[f32], stride: usize, instance: SparseRow, scores: &mut [f32]) {
        let mut sums = [0.0; N];
        let mut overruns_table = false;
        let window = |attribute: usize| table.get(attribute * stride..attribute * stride + N);
        for (attribute, value) in instance.entries() {
            match window(attribute).and_then(<[f32]>::first_chunk::<N>) {
                Some(window) => (0..N).for_each(|lane| sums[lane] += value * window[lane]),
                None => overruns_table = true,
            }
        }
        // Hiding which lanes are used keeps the compiler from splitting the vectors unevenly.
        scores.copy_from_slice(&std::hint::black_box(sums)[..scores.len()]);
        for (attribute, value) in
            instance.entries().filter(|&(attribute, _)| overruns_table && window(attribute).is_none())
        {
            let row = table.get(attribute * stride..).unwrap_or_default();
            scores.iter_mut().zip(row).for_each(|(score, weight)| *score += value * weight);
        }
    }

    for (first, scores) in (0..).step_by(80).zip(scores.chunks_mut(80)) {
        let table = table.get(first..).unwrap_or_default();
        match scores.len() {
            ..=8 => block::<8>(table, stride, instance, scores),
            9..=24 => block::<24>(table, stride, instance, scores),
            25..=40 => block::<40>(table, stride, instance, scores),
            41..=56 => block::<56>(table, stride, instance, scores),
            _ => block::<80>(table, stride, instance, scores),
        }
    }
}

/// Turns scores into probabilities, and returns the logarithm of the normaliser.
#[inline]
pub fn softmax(scores: &mut [f64]) -> f64 {
    let best = scores.iter().copied().fold(f64::MIN, f64::max);
    scores.iter_mut().for_each(|score| *score = exp(*score - best));
    let total: f64 = scores.iter().sum();
    scores.iter_mut().for_each(|score| *score /= total);
    ln(total) + best
}
