//! The transitions of the HMM: a weight for each width of jump, which depends on the word that the jump
//! leaves (He 2007).

use std::cmp::Ordering;

use super::MAX_SENTENCE_WORDS;
use crate::base::runtime::math::{exp, ln};
use crate::base::store::{Array, Contents, ModelFile};
use crate::text::{BEGIN, UNKNOWN, WordId};
use crate::{Error, Result};

/// Words with lower ids, which are the commonest, have weights of their own. The others share those of
/// `<unk>`.
const CLASSES: usize = 256;
/// Jumps from one of these widths up to the next share a bucket. Forward and backward jumps have separate
/// buckets.
const BUCKET_WIDTHS: [usize; 10] = [1, 2, 3, 4, 5, 7, 10, 15, 25, 50];
/// The bucket of the jump of no width. Backward jumps come before it, and forward jumps after.
const ZERO_BUCKET: usize = BUCKET_WIDTHS.len();
const BUCKETS: usize = 2 * BUCKET_WIDTHS.len() + 1;
/// The index of the jump of no width in a row of all jumps. The row is padded so that whole vectors can be
/// read.
const ROW_CENTRE: usize = MAX_SENTENCE_WORDS + 8;
/// The weights that all classes share are a prior of each class's, which is worth this many jumps.
const PRIOR_STRENGTH: f64 = 20.0;
/// The weights are raised to this power, since EM makes them too sure of the commonest word order.
const FLATTENING_POWER: f64 = 0.8;

/// The class of the jumps that leave a state of the HMM for these `given_words`. State 0 is before the first
/// word.
#[inline(always)]
pub fn jump_class(given_words: &[WordId], state: usize) -> usize {
    let word = if state == 0 { BEGIN } else { given_words[state - 1] } as usize;
    if word < CLASSES { word } else { UNKNOWN as usize }
}

fn bucket_of(jump: isize) -> usize {
    let steps = BUCKET_WIDTHS.partition_point(|&width| width <= jump.unsigned_abs());
    if jump < 0 { ZERO_BUCKET - steps } else { ZERO_BUCKET + steps }
}

/// The statistics of the jumps of one class and bucket.
#[derive(Clone, Copy, Default)]
pub struct JumpCount {
    /// Their expected number under the posteriors.
    pub expected: f64,
    /// The number that the present weights predict from the same states.
    pub predicted: f64,
}

#[derive(Clone)]
pub struct JumpCounts {
    /// For each class and bucket.
    pub by_class: Vec<[JumpCount; BUCKETS]>,
}

impl Default for JumpCounts {
    fn default() -> Self {
        Self { by_class: vec![[JumpCount::default(); BUCKETS]; CLASSES] }
    }
}

impl JumpCounts {
    pub fn add(&mut self, other: &Self) {
        for (sum, count) in self.by_class.as_flattened_mut().iter_mut().zip(other.by_class.as_flattened()) {
            sum.expected += count.expected;
            sum.predicted += count.predicted;
        }
    }
}

/// The weights of the jumps in one direction. They are normalised for each state of each sentence.
#[derive(Clone)]
pub struct Jumps {
    /// For each class and bucket.
    weights: Array<[f32; BUCKETS]>,
    /// The same weights for each class and each single jump, so that those from one state are a slice.
    rows: Vec<[f32; 2 * ROW_CENTRE]>,
    /// The bucket of each jump of a row.
    buckets: [u8; 2 * ROW_CENTRE],
}

impl Default for Jumps {
    /// The weights before training, which favour the next word.
    fn default() -> Self {
        let mut weights = [0.0; BUCKETS];
        for jump in (0..=MAX_SENTENCE_WORDS as isize).rev().flat_map(|width| [width, -width]) {
            weights[bucket_of(jump)] = (1.0 + (jump - 1).abs() as f32).recip();
        }
        Self::new(vec![weights; CLASSES].into())
    }
}

impl Jumps {
    fn new(weights: Array<[f32; BUCKETS]>) -> Self {
        let buckets = std::array::from_fn(|index| bucket_of(index as isize - ROW_CENTRE as isize) as u8);
        let rows = weights.iter().map(|weights| buckets.map(|bucket| weights[usize::from(bucket)])).collect();
        Self { weights, rows, buckets }
    }

    /// The weights of the jumps from state `from` to each state.
    #[inline(always)]
    pub fn weights_from(&self, class: usize, from: usize) -> &[f32] {
        &self.rows[class][ROW_CENTRE - from..]
    }

    /// The buckets of the jumps from state `from` to each state.
    #[inline(always)]
    pub fn buckets_from(&self, from: usize) -> &[u8] {
        &self.buckets[ROW_CENTRE - from..]
    }

    /// The M-step: one step of iterative scaling, with each class drawn towards the weights that all share.
    ///
    /// Relative frequencies would not do, since short sentences offer no long jumps.
    pub fn reestimated(&self, counts: &JumpCounts) -> Self {
        let expected = |class: usize, bucket: usize| counts.by_class[class][bucket].expected;
        // The number of jumps that a weight of 1 would predict.
        let exposure = |class: usize, bucket: usize| {
            counts.by_class[class][bucket].predicted / f64::from(self.weights[class][bucket])
        };
        let mut shared = [0.0; BUCKETS];
        for bucket in (0..=BUCKET_WIDTHS.len()).flat_map(|steps| [ZERO_BUCKET + steps, ZERO_BUCKET - steps]) {
            // A width that is seldom possible follows the next narrower one.
            let prior = match bucket.cmp(&ZERO_BUCKET) {
                Ordering::Less => shared[bucket + 1] / 2.0,
                Ordering::Equal => 0.2,
                Ordering::Greater => shared[bucket - 1] / 2.0,
            };
            let total_expected: f64 = (0..CLASSES).map(|class| expected(class, bucket)).sum();
            let total_exposure: f64 = (0..CLASSES).map(|class| exposure(class, bucket)).sum();
            shared[bucket] = (total_expected + 1.0) / (total_exposure + 1.0 / prior);
        }
        let weights = (0..CLASSES).map(|class| {
            std::array::from_fn(|bucket| {
                let weight = (expected(class, bucket) + PRIOR_STRENGTH)
                    / (exposure(class, bucket) + PRIOR_STRENGTH / shared[bucket]);
                (exp(FLATTENING_POWER * ln(weight)) as f32).max(1e-6)
            })
        });
        Self::new(weights.collect::<Vec<_>>().into())
    }

    pub fn write<'a>(&'a self, side: &str, contents: &mut Contents<'a>) {
        contents.add(&format!("{side}.jumps"), &self.weights);
    }

    pub fn read(side: &str, file: &ModelFile) -> Result<Self> {
        let weights = file.array(&format!("{side}.jumps"))?;
        if weights.len() == CLASSES { Ok(Self::new(weights)) } else { Err(Error::damaged("its jumps")) }
    }
}
