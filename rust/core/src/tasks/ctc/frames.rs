//! From a frame of logits, log probabilities or probabilities to the few labels that are worth trying.

use half::f16;
use half::slice::HalfFloatSliceExt;

use super::alphabet::{Alphabet, BLANK, LabelId};
use crate::base::runtime::math::exp32;
use crate::{Error, Result};

/// Frames by labels, frame after frame.
///
/// A frame whose values all lie from 0 to 1 has probabilities, and any other has logits or log probabilities.
/// A frame whose values are all equal is padding, and counts as a blank.
#[derive(Clone, Copy)]
#[allow(missing_docs)]
pub enum Logits<'a> {
    Half(&'a [f16]),
    Single(&'a [f32]),
    Double(&'a [f64]),
}

impl<'a> Logits<'a> {
    /// The number of values.
    pub fn size(self) -> usize {
        match self {
            Self::Half(values) => values.len(),
            Self::Single(values) => values.len(),
            Self::Double(values) => values.len(),
        }
    }

    /// The values in `range` with 32 bits, which are put in `buffer` unless they have those already.
    pub(super) fn single<'b>(self, range: std::ops::Range<usize>, buffer: &'b mut Vec<f32>) -> &'b [f32]
    where
        'a: 'b,
    {
        match self {
            Self::Single(values) => return &values[range],
            Self::Half(values) => {
                buffer.resize(range.len(), 0.0);
                values[range].convert_to_f32_slice(buffer);
            }
            Self::Double(values) => {
                buffer.clear();
                buffer.extend(values[range].iter().map(|&value| value as f32));
            }
        }
        buffer
    }
}

/// A label that a frame may have.
#[derive(Clone, Copy)]
pub struct Candidate {
    pub label: LabelId,
    pub probability: f32,
}

/// The labels of a frame that are worth trying. Their probabilities sum to 1. Without candidates it is a blank.
pub struct Frame {
    /// The probability of the blank, and the other labels.
    pub blank: f32,
    pub candidates: Vec<Candidate>,
    /// The highest of the probabilities.
    pub greatest: f32,
    /// The probability of each column that is a candidate, and otherwise 0.
    by_column: Vec<f32>,
}

impl Frame {
    pub fn new(width: usize) -> Self {
        Self { blank: 1.0, candidates: Vec::new(), greatest: 1.0, by_column: vec![0.0; width] }
    }

    /// The probability of a label that writes something, or 0 if it is no candidate.
    #[inline(always)]
    pub fn probability(&self, label: LabelId) -> f32 {
        self.by_column.get(label as usize).copied().unwrap_or(0.0)
    }
}

/// Picks the candidates of a frame.
pub struct Picker<'a> {
    pub alphabet: &'a Alphabet,
    /// A candidate is at most so many nats behind the frame's best label.
    pub threshold: f32,
    /// The factor of the blank's probability.
    pub blank_factor: f32,
    /// The most candidates.
    pub most: usize,
}

/// The least and the greatest of some values.
struct Range {
    least: f32,
    greatest: f32,
    has_nan: bool,
}

#[inline(always)]
fn range_of(values: &[f32]) -> Range {
    const LANES: usize = 8;
    let lesser = |a: f32, b: f32| if a < b { a } else { b };
    let greater = |a: f32, b: f32| if a > b { a } else { b };
    let (mut least, mut greatest, mut nans) = ([values[0]; LANES], [values[0]; LANES], [0_u32; LANES]);
    let (chunks, rest) = values.as_chunks::<LANES>();
    let mut padded = [values[0]; LANES];
    if !rest.is_empty() {
        padded[..rest.len()].copy_from_slice(rest);
    }
    for index in 0..values.len().div_ceil(LANES) {
        let chunk = chunks.get(index).unwrap_or(&padded);
        for lane in 0..LANES {
            least[lane] = lesser(least[lane], chunk[lane]);
            greatest[lane] = greater(greatest[lane], chunk[lane]);
            nans[lane] |= u32::from(chunk[lane].is_nan());
        }
    }
    let halved = |lanes: [f32; LANES], pick: fn(f32, f32) -> f32| {
        let four: [f32; 4] = std::array::from_fn(|lane| pick(lanes[lane], lanes[lane + 4]));
        pick(pick(four[0], four[2]), pick(four[1], four[3]))
    };
    Range { least: halved(least, lesser), greatest: halved(greatest, greater), has_nan: nans != [0; LANES] }
}

impl Picker<'_> {
    /// Fills `frame` from its `values`. Its `number` is for errors.
    #[inline(always)]
    pub fn pick(&self, values: &[f32], number: u32, frame: &mut Frame) -> Result<()> {
        frame.candidates.drain(..).for_each(|candidate| frame.by_column[candidate.label as usize] = 0.0);
        let Range { least, greatest, has_nan } = range_of(values);
        if has_nan || greatest == f32::INFINITY {
            let what = if has_nan { "NaN" } else { "an infinite score" };
            return Err(Error::Input(format!(
                "frame {number} has {what}; the recogniser may have overflowed"
            )));
        }
        if least >= greatest {
            return Ok(());
        }
        let has_probabilities = least >= 0.0 && greatest <= 1.0;
        let cutoff = if has_probabilities {
            (greatest * exp32(-self.threshold)).max(f32::from_bits(1))
        } else {
            greatest - self.threshold
        };
        // Until they are all found, the candidates hold their values as they are.
        let candidates = &mut frame.candidates;
        for (start, chunk) in (0..).step_by(32).zip(values.chunks(32)) {
            let mask_of = |values: &[f32]| {
                values
                    .iter()
                    .enumerate()
                    .fold(0_u32, |mask, (bit, &value)| mask | u32::from(value >= cutoff) << bit)
            };
            let mut mask = chunk.first_chunk::<32>().map_or_else(|| mask_of(chunk), |whole| mask_of(whole));
            while mask != 0 {
                let column = start + mask.trailing_zeros() as usize;
                candidates.push(Candidate { label: self.alphabet.id(column), probability: values[column] });
                mask &= mask - 1;
            }
        }
        if let [Candidate { label, probability }] = &mut candidates[..] {
            (frame.blank, frame.greatest, *probability) = (0.0, 1.0, 1.0);
            match frame.by_column.get_mut(*label as usize) {
                Some(column) => *column = 1.0,
                None => candidates.clear(),
            }
            return Ok(());
        }
        let (mut blank, mut kept) = (0.0, 0);
        for index in 0..candidates.len() {
            let Candidate { label, probability: value } = candidates[index];
            let probability = if has_probabilities { value / greatest } else { exp32(value - greatest) };
            blank += probability * f32::from(label == BLANK);
            candidates[kept] = Candidate { label, probability };
            kept += usize::from(label != BLANK);
        }
        candidates.truncate(kept);
        if candidates.len() > self.most {
            candidates.sort_by(|a, b| b.probability.total_cmp(&a.probability));
            candidates.truncate(self.most);
        }
        blank *= self.blank_factor;
        let sum = candidates.iter().fold(blank, |sum, candidate| sum + candidate.probability);
        frame.blank = blank / sum;
        frame.greatest = frame.blank;
        for Candidate { label, probability } in candidates {
            *probability /= sum;
            frame.by_column[*label as usize] = *probability;
            frame.greatest = frame.greatest.max(*probability);
        }
        Ok(())
    }
}
