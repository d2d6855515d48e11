//! Hashed weights: a feature is known only by its slot in a table.

use crate::base::runtime::cpu::prefetch;
use crate::base::runtime::math::exp32;
use crate::base::store::{Array, Contents, ModelFile};
use crate::{Error, Result};

/// The maximum length of a row of weights. A table has this many extra slots at its end, so that a row may
/// start at any feature's slot.
pub const MAX_ROW: usize = 256;
/// A gradient below this is not worth an update.
pub const MIN_GRADIENT: f32 = 0.02;

/// Spreads the bits of a sum of hashes.
#[inline(always)]
pub fn mix(sum: u32) -> u32 {
    (sum ^ sum >> 15).wrapping_mul(0x9e37_79b9)
}

/// Hashes a few small numbers into one feature.
#[inline(always)]
pub fn feature<const N: usize>(parts: [u32; N]) -> u32 {
    parts.iter().fold(N as u32, |sum, &part| mix(sum.wrapping_add(part).wrapping_add(0x85eb_ca6b)))
}

/// Turns `scores` into probabilities.
#[inline(always)]
pub fn softmax(scores: &mut [f32]) {
    let best = scores.iter().fold(f32::MIN, |best, &score| best.max(score));
    scores.iter_mut().for_each(|score| *score = exp32(*score - best));
    let total: f32 = scores.iter().sum();
    scores.iter_mut().for_each(|score| *score /= total);
}

/// A table of weights, in training or in a model.
pub trait Weights: Sync {
    /// The sum of the weights of `features`.
    fn sum(&self, features: &[u32]) -> f32;

    /// Adds the row of weights that starts at a feature's slot to `sums`.
    fn add_row(&self, feature: u32, sums: &mut [f32]);
}

/// The slot of a feature in a table of `len` weights.
#[inline(always)]
fn slot(feature: u32, len: usize) -> usize {
    (feature as usize * (len - MAX_ROW)) >> 32
}

/// Weights quantised to signed bytes.
pub struct QuantizedWeights {
    codes: Array<u8>,
    /// One number: the weight that a code of 1 stands for.
    unit: Array<f32>,
}

impl QuantizedWeights {
    pub fn new(weights: &[f32]) -> Self {
        let unit =
            weights.iter().fold(f32::MIN_POSITIVE, |largest, weight| largest.max(weight.abs())) / 127.0;
        Self {
            codes: weights
                .iter()
                .map(|weight| (weight / unit).round() as i8 as u8)
                .collect::<Vec<_>>()
                .into(),
            unit: vec![unit].into(),
        }
    }

    /// Replaces `sums` with the sum of the rows of `features`, of which there may be 256.
    #[inline(always)]
    pub fn sum_rows(&self, features: &[u32], sums: &mut [f32]) {
        let codes = &*self.codes;
        let mut totals = [0_i16; MAX_ROW];
        let totals = &mut totals[..sums.len()];
        for &feature in features {
            (0..sums.len())
                .step_by(64)
                .for_each(|offset| prefetch(codes, slot(feature, codes.len()) + offset));
        }
        for &feature in features {
            let row = &codes[slot(feature, codes.len())..][..totals.len()];
            totals.iter_mut().zip(row).for_each(|(total, &code)| *total += i16::from(code as i8));
        }
        sums.iter_mut().zip(totals).for_each(|(sum, total)| *sum = f32::from(*total) * self.unit[0]);
    }

    /// The number of weights that are not zero.
    pub fn parameters(&self) -> usize {
        self.codes.iter().filter(|&&code| code != 0).count()
    }

    pub fn write<'a>(&'a self, name: &str, contents: &mut Contents<'a>) {
        contents.add(&format!("{name}.codes"), &self.codes);
        contents.add(&format!("{name}.unit"), &self.unit);
    }

    pub fn read(name: &str, file: &ModelFile) -> Result<Self> {
        let codes = file.array(&format!("{name}.codes"))?;
        let unit = file.array(&format!("{name}.unit"))?;
        if codes.len() > MAX_ROW && unit.len() == 1 {
            Ok(Self { codes, unit })
        } else {
            Err(Error::damaged("its sizes disagree"))
        }
    }
}

impl Weights for QuantizedWeights {
    #[inline(always)]
    fn sum(&self, features: &[u32]) -> f32 {
        let codes = &*self.codes;
        features.iter().map(|&feature| i32::from(codes[slot(feature, codes.len())] as i8)).sum::<i32>() as f32
            * self.unit[0]
    }

    #[inline(always)]
    fn add_row(&self, feature: u32, sums: &mut [f32]) {
        let unit = self.unit[0];
        sums.iter_mut()
            .zip(&self.codes[slot(feature, self.codes.len())..])
            .for_each(|(sum, &code)| *sum += f32::from(code as i8) * unit);
    }
}

/// `AdaGrad` (Duchi et al. 2011), with the weights averaged over all steps.
pub struct AdaGrad {
    weights: Vec<f32>,
    history: Vec<History>,
    rate: f32,
    step: f64,
}

/// What [`AdaGrad`] remembers of one weight.
#[derive(Clone, Copy)]
struct History {
    squared_gradients: f32,
    /// The sum of the weight's changes, each times its step number, from which the average follows.
    timed_changes: f32,
}

impl AdaGrad {
    pub fn new(size: usize, rate: f32) -> Self {
        Self {
            weights: vec![0.0; size + MAX_ROW],
            history: vec![History { squared_gradients: 0.1, timed_changes: 0.0 }; size + MAX_ROW],
            rate,
            step: 1.0,
        }
    }

    /// Takes a step of gradient ascent on the weight that lies `offset` slots after a feature's slot.
    #[inline(always)]
    pub fn update(&mut self, feature: u32, offset: usize, gradient: f32) {
        let index = slot(feature, self.weights.len()) + offset;
        let History { squared_gradients, timed_changes } = &mut self.history[index];
        *squared_gradients += gradient * gradient;
        let change = self.rate * gradient / squared_gradients.sqrt();
        self.weights[index] += change;
        *timed_changes += self.step as f32 * change;
    }

    pub fn end_step(&mut self) {
        self.step += 1.0;
    }

    pub fn averaged(&self) -> Vec<f32> {
        self.weights
            .iter()
            .zip(&self.history)
            .map(|(weight, history)| weight - history.timed_changes / self.step as f32)
            .collect()
    }
}

impl Weights for AdaGrad {
    #[inline(always)]
    fn sum(&self, features: &[u32]) -> f32 {
        let weights = &*self.weights;
        let (vectors, rest) = features.as_chunks::<4>();
        let mut lanes = [0.0; 4];
        for vector in vectors {
            lanes = std::array::from_fn(|lane| lanes[lane] + weights[slot(vector[lane], weights.len())]);
        }
        rest.iter().fold((lanes[0] + lanes[1]) + (lanes[2] + lanes[3]), |sum, &feature| {
            sum + weights[slot(feature, weights.len())]
        })
    }

    #[inline(always)]
    fn add_row(&self, feature: u32, sums: &mut [f32]) {
        sums.iter_mut()
            .zip(&self.weights[slot(feature, self.weights.len())..])
            .for_each(|(sum, weight)| *sum += weight);
    }
}
