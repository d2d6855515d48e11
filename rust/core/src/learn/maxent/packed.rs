//! Weights of eight bits each.
//!
//! An attribute's row is a byte for its step, and then either a signed multiple of the step for every output, or
//! the outputs that have a weight followed by their multiples. The row's length tells which. The biases are exact.

use super::Weights;
use crate::base::runtime::cpu::prefetch;
use crate::base::sparse::SparseRow;
use crate::base::store::{Array, Contents, ModelFile};
use crate::{Error, Result};

/// The rows that are sorted at a time.
const GROUP: usize = 64;
/// The entries of a list that are copied at a time. The bytes end with room for so many.
const COPIED: usize = 16;

/// The quantised weights of a linear model. The last attribute is the bias.
#[derive(Clone)]
pub struct PackedWeights {
    /// Where each attribute's row starts, and where the last ends.
    starts: Array<u32>,
    bytes: Array<u8>,
    biases: Array<f32>,
}

/// One attribute's weights.
struct Row<'a> {
    step: f32,
    /// Empty if there is a multiple for every output.
    labels: &'a [u8],
    multiples: &'a [i8],
}

/// Steps are 1 or 1.5 times a power of two, from `2^-64` on.
#[inline(always)]
fn step_of(code: u8) -> f32 {
    f32::from_bits((u32::from(code) + 126) << 22)
}

/// The bytes that name one of so many `outputs`.
#[inline(always)]
fn label_bytes(outputs: usize) -> usize {
    match outputs {
        ..=0x100 => 1,
        0x101..=0x1_0000 => 2,
        _ => 4,
    }
}

/// Whether a row with this `count` of weights has a multiple for every output. That is so much faster to add up that
/// it may take twice the bytes.
fn is_full(count: usize, outputs: usize) -> bool {
    2 * count * (1 + label_bytes(outputs)) >= outputs
}

#[inline(always)]
fn label_of(bytes: &[u8]) -> usize {
    bytes.iter().rev().fold(0, |label, &byte| label << 8 | usize::from(byte))
}

/// A row among the bytes, and its attribute's value in an instance.
#[derive(Clone, Copy, Default)]
struct Span {
    start: u32,
    len: u32,
    value: f32,
}

/// Terms that are yet to be added to the scores of their labels.
struct Joined<const WIDTH: usize> {
    labels: [[u8; WIDTH]; 256],
    terms: [f32; 256],
    len: usize,
}

impl<const WIDTH: usize> Joined<WIDTH> {
    /// Appends the first `count` of `multiples`, times `factor`.
    #[inline(always)]
    fn push(
        &mut self,
        labels: &[[u8; WIDTH]; COPIED],
        multiples: &[u8; COPIED],
        factor: f32,
        count: usize,
        scores: &mut [f32],
    ) {
        if self.len + COPIED > self.terms.len() {
            self.add_to(scores);
        }
        self.labels[self.len..][..COPIED].copy_from_slice(labels);
        for (term, &multiple) in self.terms[self.len..][..COPIED].iter_mut().zip(multiples) {
            *term = factor * f32::from(multiple as i8);
        }
        self.len += count;
    }

    #[inline(always)]
    fn add_to(&mut self, scores: &mut [f32]) {
        for (label, term) in self.labels.iter().zip(&self.terms[..std::mem::take(&mut self.len)]) {
            if let Some(score) = scores.get_mut(label_of(label)) {
                *score += term;
            }
        }
    }
}

/// Adds each of `rows` times its factor.
#[inline(always)]
fn add_full_rows<const ROWS: usize>(rows: [(f32, &[i8]); ROWS], scores: &mut [f32]) {
    let rows = rows.map(|(factor, multiples)| (factor, &multiples[..scores.len()]));
    for (output, score) in scores.iter_mut().enumerate() {
        *score +=
            rows.iter().fold(-0.0, |sum, (factor, multiples)| sum + factor * f32::from(multiples[output]));
    }
}

impl PackedWeights {
    /// What each attribute takes, even without weights.
    pub const ATTRIBUTE_BYTES: usize = size_of::<u32>();

    /// What a row with this `count` of weights takes.
    pub fn row_bytes(count: usize, outputs: usize) -> usize {
        usize::from(count > 0)
            + if is_full(count, outputs) { outputs } else { count * (1 + label_bytes(outputs)) }
    }

    /// Rounds the weights of these `attributes`, which are numbered anew in that order. The rows must take less
    /// than 4 GB.
    pub fn new(weights: &Weights, attributes: &[u32]) -> Self {
        let outputs = weights.outputs();
        let width = label_bytes(outputs);
        let mut starts = vec![0];
        let mut bytes = Vec::new();
        let mut entries = Vec::new();
        for &attribute in attributes {
            let row = || weights.row(attribute as usize);
            let largest = row().map(|(_, weight)| weight.abs()).fold(0.0, f32::max);
            let code = ((largest / 127.0).to_bits().div_ceil(1 << 22).clamp(126, 381) - 126) as u8;
            let multiples =
                row().map(|(label, weight)| (label, (weight / step_of(code)).round() as i8 as u8));
            entries.clear();
            entries.extend(multiples.filter(|&(_, multiple)| multiple != 0));
            bytes.extend((!entries.is_empty()).then_some(code));
            if is_full(entries.len(), outputs) {
                let first = bytes.len();
                bytes.resize(first + outputs, 0);
                entries.iter().for_each(|&(label, multiple)| bytes[first + label as usize] = multiple);
            } else {
                entries.iter().for_each(|(label, _)| bytes.extend(&label.to_le_bytes()[..width]));
                bytes.extend(entries.iter().map(|&(_, multiple)| multiple));
            }
            starts.push(bytes.len() as u32);
        }
        bytes.resize(bytes.len() + (COPIED + 1) * width, 0);
        let mut biases = vec![0.0; outputs];
        weights.row(weights.attributes() - 1).for_each(|(label, bias)| biases[label as usize] = bias);
        Self { starts: starts.into(), bytes: bytes.into(), biases: biases.into() }
    }

    /// The number of outputs.
    pub fn outputs(&self) -> usize {
        self.biases.len()
    }

    /// The number of attributes, with the bias.
    pub fn attributes(&self) -> usize {
        self.starts.len()
    }

    #[inline(always)]
    fn parts(&self, attribute: usize, width: usize) -> Option<Row<'_>> {
        let &[start, end] = self.starts.get(attribute..)?.first_chunk()?;
        let (&code, rest) = self.bytes.get(start as usize..end as usize)?.split_first()?;
        let count = if rest.len() == self.outputs() { 0 } else { rest.len() / (1 + width) };
        let (labels, multiples) = rest.split_at(count * width);
        Some(Row { step: step_of(code), labels, multiples: bytemuck::cast_slice(multiples) })
    }

    /// Calls `take` with each of an attribute's outputs and its weight, without the zeros.
    pub fn each_weight(&self, attribute: usize, mut take: impl FnMut(usize, f32)) {
        let mut take = |(label, weight): (usize, f32)| {
            if weight != 0.0 && label < self.outputs() {
                take(label, weight);
            }
        };
        let width = label_bytes(self.outputs());
        if attribute + 1 == self.attributes() {
            self.biases.iter().copied().enumerate().for_each(take);
        } else if let Some(Row { step, labels, multiples }) = self.parts(attribute, width) {
            let mut labels = labels.chunks_exact(width).map(label_of);
            for (index, &multiple) in multiples.iter().enumerate() {
                take((labels.next().unwrap_or(index), step * f32::from(multiple)));
            }
        }
    }

    /// Fills `scores`, which has one for each output, with those of an instance whose bias is 1.
    #[inline(always)]
    pub fn scores(&self, instance: SparseRow, scores: &mut [f32]) {
        instance.indices.iter().for_each(|&attribute| prefetch(&self.starts, attribute as usize));
        scores.copy_from_slice(&self.biases);
        for (indices, values) in instance.indices.chunks(GROUP).zip(instance.values.chunks(GROUP)) {
            let group = SparseRow { indices, values };
            match label_bytes(self.outputs()) {
                1 => self.add_rows::<1>(group, scores),
                2 => self.add_rows::<2>(group, scores),
                _ => self.add_rows::<4>(group, scores),
            }
        }
    }

    /// The lengths of rows cannot be predicted, so they are sorted into full ones and lists without a branch, and the
    /// lists are joined by copies of a fixed length before they are added.
    #[inline(always)]
    fn add_rows<const WIDTH: usize>(&self, group: SparseRow, scores: &mut [f32]) {
        let bytes = &*self.bytes;
        let mut full = [Span::default(); GROUP];
        let mut lists = [Span::default(); GROUP];
        let mut full_count = 0;
        let mut list_count = 0;
        for (attribute, value) in group.entries() {
            let Some(&[start, end]) = self.starts.get(attribute..).and_then(<[u32]>::first_chunk) else {
                continue;
            };
            prefetch(bytes, start as usize);
            prefetch(bytes, end as usize);
            let span = Span { start, len: end.saturating_sub(start), value };
            let is_full = span.len as usize == 1 + scores.len();
            full[full_count % GROUP] = span;
            lists[list_count % GROUP] = span;
            full_count += usize::from(is_full);
            list_count += usize::from(!is_full);
        }
        let full_row = |span: &Span| {
            let (&code, multiples) =
                bytes.get(span.start as usize..)?.get(..span.len as usize)?.split_first()?;
            Some((span.value * step_of(code), bytemuck::cast_slice(multiples)))
        };
        // Four rows at a time save loading and storing the scores.
        let (fours, rest) = full[..full_count].as_chunks::<4>();
        for [a, b, c, d] in fours {
            if let (Some(a), Some(b), Some(c), Some(d)) = (full_row(a), full_row(b), full_row(c), full_row(d))
            {
                add_full_rows([a, b, c, d], scores);
            }
        }
        for row in rest.iter().filter_map(full_row) {
            add_full_rows([row], scores);
        }

        let mut joined = Joined::<WIDTH> { labels: [[0; WIDTH]; _], terms: [0.0; _], len: 0 };
        for &Span { start, len, value } in &lists[..list_count] {
            let Some((&code, row)) = bytes.get(start as usize..).and_then(<[u8]>::split_first) else {
                continue;
            };
            let count = (len as usize).saturating_sub(1) / (1 + WIDTH);
            let mut done = 0;
            while let Some(labels) =
                row.get(done * WIDTH..).and_then(|labels| labels.as_chunks().0.first_chunk())
                && let Some(multiples) = row.get(count * WIDTH + done..).and_then(<[u8]>::first_chunk)
            {
                joined.push(labels, multiples, value * step_of(code), COPIED.min(count - done), scores);
                done += COPIED;
                if done >= count {
                    break;
                }
            }
        }
        joined.add_to(scores);
    }

    /// Adds the arrays to a model file.
    pub fn write<'a>(&'a self, prefix: &str, contents: &mut Contents<'a>) {
        contents.add(&format!("{prefix}packed.starts"), &self.starts);
        contents.add(&format!("{prefix}packed.bytes"), &self.bytes);
        contents.add(&format!("{prefix}packed.biases"), &self.biases);
    }

    /// Uses the arrays of a model file.
    pub fn read(prefix: &str, outputs: usize, file: &ModelFile) -> Result<Self> {
        let name = |part| format!("{prefix}packed.{part}");
        let biases: Array<f32> = file.array(&name("biases"))?;
        if biases.len() != outputs {
            return Err(Error::damaged("its number of labels"));
        }
        Ok(Self { starts: file.array(&name("starts"))?, bytes: file.array(&name("bytes"))?, biases })
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::base::runtime::Random;

    proptest! {
        #![proptest_config(crate::testing::seeded(40))]

        #[test]
        fn scores_are_the_sums_of_the_rounded_weights(
            outputs in prop::sample::select(vec![1_usize, 3, 5, 70, 256, 257, 66_000]),
            attributes in 1_u32..150,
            seed: u64,
        ) {
            let mut random = Random::new(seed, 0);
            let mut row = |_| {
                let density = random.uniform().powi(4).min(400.0 / outputs as f64);
                let size = 10_f64.powf(6.0 * random.uniform() - 3.0);
                let step = (1.0 / density.max(1e-6)) as usize;
                let first = (random.uniform() * step as f64) as u32;
                (first..outputs as u32).step_by(step).map(|label| (label, (size * (random.uniform() - 0.5)) as f32)).collect::<Vec<_>>()
            };
            let weights = Weights::from_rows(outputs, (0..=attributes).map(&mut row));
            let indices: Vec<u32> = (0..=attributes).collect();
            let packed = PackedWeights::new(&weights, &indices[..attributes as usize]);
            let mut expected = vec![0.0; outputs];
            for attribute in 0..=attributes as usize {
                let mut rounded = std::collections::BTreeMap::new();
                packed.each_weight(attribute, |label, weight| {
                    rounded.insert(label as u32, weight);
                    expected[label] += weight;
                });
                let largest = weights.row(attribute).map(|(_, weight)| weight.abs()).fold(0.0, f32::max);
                for (label, weight) in weights.row(attribute) {
                    prop_assert!((rounded.get(&label).unwrap_or(&0.0) - weight).abs() <= largest / 160.0);
                }
            }
            let mut scores = vec![0.0; outputs];
            packed.scores(SparseRow { indices: &indices, values: &vec![1.0; indices.len()] }, &mut scores);
            prop_assert!(scores.iter().zip(expected).all(|(score, expected)| (score - expected).abs() < 0.01));
        }
    }
}
