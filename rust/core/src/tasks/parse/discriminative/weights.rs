//! Hashed weights: a feature is known only by its place in a table.

use crate::base::store::{Array, Contents, ModelFile};
use crate::{Error, Result};

/// A table has this many places past its last, so that a row of weights may start anywhere.
pub const ROW: usize = 256;

/// Weights in training or in a model.
pub trait Weights: Sync {
    /// The sum over some features.
    fn sum(&self, features: &[u32]) -> f32;

    /// Adds the row that starts at a feature's place.
    fn add_row(&self, feature: u32, sums: &mut [f32]);
}

/// The place of a feature among `len` weights.
#[inline(always)]
fn place(feature: u32, len: usize) -> usize {
    (feature as usize * (len - ROW)) >> 32
}

/// Weights of eight bits.
pub struct Packed {
    codes: Array<u8>,
    /// What a code of 1 stands for.
    unit: Array<f32>,
}

impl Packed {
    pub fn new(weights: &[f32]) -> Self {
        let unit = weights.iter().fold(f32::MIN_POSITIVE, |most, weight| most.max(weight.abs())) / 127.0;
        Self {
            codes: weights
                .iter()
                .map(|weight| (weight / unit).round() as i8 as u8)
                .collect::<Vec<_>>()
                .into(),
            unit: vec![unit].into(),
        }
    }

    /// The weights that are not zero.
    pub fn parameters(&self) -> usize {
        self.codes.iter().filter(|&&code| code != 0).count()
    }

    pub fn write<'a>(&'a self, name: &str, contents: &mut Contents<'a>) {
        contents.add(&format!("{name}.codes"), &self.codes);
        contents.add(&format!("{name}.unit"), &self.unit);
    }

    pub fn read(name: &str, file: &ModelFile) -> Result<Self> {
        let (codes, unit) = (file.array(&format!("{name}.codes"))?, file.array(&format!("{name}.unit"))?);
        if codes.len() > ROW && unit.len() == 1 {
            Ok(Self { codes, unit })
        } else {
            Err(Error::damaged("its sizes disagree"))
        }
    }
}

impl Weights for Packed {
    #[inline(always)]
    fn sum(&self, features: &[u32]) -> f32 {
        let codes = &*self.codes;
        features.iter().map(|&feature| i32::from(codes[place(feature, codes.len())] as i8)).sum::<i32>()
            as f32
            * self.unit[0]
    }

    #[inline(always)]
    fn add_row(&self, feature: u32, sums: &mut [f32]) {
        let unit = self.unit[0];
        sums.iter_mut()
            .zip(&self.codes[place(feature, self.codes.len())..])
            .for_each(|(sum, &code)| *sum += f32::from(code as i8) * unit);
    }
}

/// `AdaGrad` (Duchi et al. 2011), with the weights averaged over all steps.
pub struct Learner {
    weights: Vec<f32>,
    /// For each weight, the sum of its squared gradients, and that of its changes times their step.
    sums: Vec<[f32; 2]>,
    rate: f32,
    step: f64,
}

impl Learner {
    pub fn new(size: usize, rate: f32) -> Self {
        Self { weights: vec![0.0; size + ROW], sums: vec![[0.1, 0.0]; size + ROW], rate, step: 1.0 }
    }

    /// Moves the weight `offset` places after a feature's up its gradient.
    #[inline(always)]
    pub fn update(&mut self, feature: u32, offset: usize, gradient: f32) {
        let at = place(feature, self.weights.len()) + offset;
        let [squares, timed] = &mut self.sums[at];
        *squares += gradient * gradient;
        let change = self.rate * gradient / squares.sqrt();
        self.weights[at] += change;
        *timed += self.step as f32 * change;
    }

    /// Ends a step.
    pub fn tick(&mut self) {
        self.step += 1.0;
    }

    pub fn averaged(&self) -> Vec<f32> {
        self.weights
            .iter()
            .zip(&self.sums)
            .map(|(weight, sums)| weight - sums[1] / self.step as f32)
            .collect()
    }
}

impl Weights for Learner {
    #[inline(always)]
    fn sum(&self, features: &[u32]) -> f32 {
        let (weights, (fours, rest), mut lanes) = (&*self.weights, features.as_chunks::<4>(), [0.0; 4]);
        for four in fours {
            lanes = std::array::from_fn(|at| lanes[at] + weights[place(four[at], weights.len())]);
        }
        rest.iter().fold((lanes[0] + lanes[1]) + (lanes[2] + lanes[3]), |sum, &feature| {
            sum + weights[place(feature, weights.len())]
        })
    }

    #[inline(always)]
    fn add_row(&self, feature: u32, sums: &mut [f32]) {
        sums.iter_mut()
            .zip(&self.weights[place(feature, self.weights.len())..])
            .for_each(|(sum, weight)| *sum += weight);
    }
}
