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
    let padded: Option<[f32; LANES]> =
        (!rest.is_empty()).then(|| std::array::from_fn(|lane| rest.get(lane).copied().unwrap_or(values[0])));
    let mut add = |chunk: &[f32; LANES]| {
        least = std::array::from_fn(|lane| lesser(least[lane], chunk[lane]));
        greatest = std::array::from_fn(|lane| greater(greatest[lane], chunk[lane]));
        nans = std::array::from_fn(|lane| nans[lane] | u32::from(chunk[lane].is_nan()));
    };
    chunks.iter().for_each(&mut add);
    padded.iter().for_each(&mut add);
    let halved = |lanes: [f32; LANES], pick: fn(f32, f32) -> f32| {
        let four: [f32; 4] = std::array::from_fn(|lane| pick(lanes[lane], lanes[lane + 4]));
        pick(pick(four[0], four[2]), pick(four[1], four[3]))
    };
    Range { least: halved(least, lesser), greatest: halved(greatest, greater), has_nan: nans != [0; LANES] }
}

impl Picker<'_> {
    /// Replaces `candidates` with those of `frame`, the likeliest first. Their probabilities sum to 1.
    #[inline(always)]
    pub fn pick(&self, frame: &[f32], number: u32, candidates: &mut Vec<Candidate>) -> Result<()> {
        candidates.clear();
        let Range { least, greatest, has_nan } = range_of(frame);
        if has_nan || greatest == f32::INFINITY {
            let what = if has_nan { "NaN" } else { "an infinite score" };
            return Err(Error::Input(format!(
                "frame {number} has {what}; the recogniser may have overflowed"
            )));
        }
        if least >= greatest {
            candidates.push(Candidate { label: BLANK, probability: 1.0 });
            return Ok(());
        }
        let has_probabilities = least >= 0.0 && greatest <= 1.0;
        let cutoff = if has_probabilities {
            (greatest * exp32(-self.threshold)).max(f32::from_bits(1))
        } else {
            greatest - self.threshold
        };
        for (start, chunk) in (0..).step_by(32).zip(frame.chunks(32)) {
            let mask_of = |values: &[f32]| {
                values
                    .iter()
                    .enumerate()
                    .fold(0_u32, |mask, (bit, &value)| mask | u32::from(value >= cutoff) << bit)
            };
            let mut mask = chunk.first_chunk::<32>().map_or_else(|| mask_of(chunk), |whole| mask_of(whole));
            while mask != 0 {
                let column = start + mask.trailing_zeros() as usize;
                candidates.push(Candidate { label: self.alphabet.id(column), probability: frame[column] });
                mask &= mask - 1;
            }
        }
        if let [only] = &mut candidates[..] {
            only.probability = 1.0;
            return Ok(());
        }
        let mut sum = 0.0;
        for Candidate { label, probability } in candidates.iter_mut() {
            *probability =
                if has_probabilities { *probability / greatest } else { exp32(*probability - greatest) };
            *probability *= if *label == BLANK { self.blank_factor } else { 1.0 };
            sum += *probability;
        }
        candidates.iter_mut().for_each(|candidate| candidate.probability /= sum);
        candidates.sort_unstable_by_key(|candidate| {
            (u64::from(!candidate.probability.to_bits()) << 32) | u64::from(candidate.label)
        });
        candidates.truncate(self.most);
        Ok(())
    }
}
