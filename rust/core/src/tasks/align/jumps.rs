//! The transitions of the HMM: a weight for each width of jump, by the word that it leaves (He 2007).

use super::LONGEST;
use crate::base::runtime::math::{exp, ln};
use crate::base::store::{Array, Contents, ModelFile};
use crate::text::{BEGIN, WordId};
use crate::{Error, Result};

/// Words with lower ids have weights of their own. The others share those of `<unk>`.
const CLASSES: usize = 256;
/// Jumps of these widths, up to the next, share a weight in each direction.
const WIDTHS: [usize; 10] = [1, 2, 3, 4, 5, 7, 10, 15, 25, 50];
const BUCKETS: usize = 2 * WIDTHS.len() + 1;
/// Where a jump of no width is in a class's row. The row is padded so that whole lanes can be read.
const CENTRE: usize = LONGEST + 8;
/// How many jumps the weights of all classes are worth to one.
const PRIOR: f64 = 20.0;
/// The weights are raised to this, since EM makes them too sure of the usual order.
const POWER: f64 = 0.8;

#[inline(always)]
pub fn class(word: WordId) -> usize {
    if (word as usize) < CLASSES { word as usize } else { 0 }
}

/// The class of the place before the first word.
pub const START: usize = BEGIN as usize;

fn bucket(jump: isize) -> usize {
    let steps = WIDTHS.partition_point(|&width| width <= jump.unsigned_abs());
    if jump < 0 { WIDTHS.len() - steps } else { WIDTHS.len() + steps }
}

#[derive(Clone)]
pub struct Jumps {
    weights: Array<[f32; BUCKETS]>,
    /// For each class, the weight of each jump.
    rows: Vec<[f32; 2 * CENTRE]>,
    buckets: [u8; 2 * CENTRE],
}

/// For each class and bucket, the expected jumps, and how many the present weights predict.
#[derive(Clone)]
pub struct JumpCounts(pub Vec<[[f64; 2]; BUCKETS]>);

impl Default for JumpCounts {
    fn default() -> Self {
        Self(vec![[[0.0; 2]; BUCKETS]; CLASSES])
    }
}

impl JumpCounts {
    pub fn add(&mut self, other: &Self) {
        let others = other.0.as_flattened().as_flattened();
        self.0
            .as_flattened_mut()
            .as_flattened_mut()
            .iter_mut()
            .zip(others)
            .for_each(|(sum, own)| *sum += own);
    }
}

impl Default for Jumps {
    /// A liking for the next word.
    fn default() -> Self {
        let mut weights = [0.0; BUCKETS];
        for jump in (0..=LONGEST as isize).rev().flat_map(|width| [width, -width]) {
            weights[bucket(jump)] = (1.0 + (jump - 1).abs() as f32).recip();
        }
        Self::new(vec![weights; CLASSES].into())
    }
}

impl Jumps {
    fn new(weights: Array<[f32; BUCKETS]>) -> Self {
        let buckets = std::array::from_fn(|at| bucket(at as isize - CENTRE as isize) as u8);
        let rows = weights.iter().map(|weights| buckets.map(|bucket| weights[usize::from(bucket)])).collect();
        Self { weights, rows, buckets }
    }

    /// The weights of the jumps from place `from` to each place.
    #[inline(always)]
    pub fn row(&self, class: usize, from: usize) -> &[f32] {
        &self.rows[class][CENTRE - from..]
    }

    /// Their buckets.
    #[inline(always)]
    pub fn buckets(&self, from: usize) -> &[u8] {
        &self.buckets[CENTRE - from..]
    }

    /// A step of iterative scaling, with each class drawn to the weights of all.
    ///
    /// Relative frequencies would not do: short sentences offer no long jumps.
    pub fn updated(&self, counts: &JumpCounts) -> Self {
        // The jumps, and the chances that there were for them at a weight of 1.
        let evidence = |class: usize, bucket: usize| {
            let [found, predicted] = counts.0[class][bucket];
            [found, predicted / f64::from(self.weights[class][bucket])]
        };
        let mut shared = [0.0; BUCKETS];
        let outwards = (0..=WIDTHS.len()).flat_map(|steps| [WIDTHS.len() + steps, WIDTHS.len() - steps]);
        for bucket in outwards {
            // A width that is seldom offered follows the next narrower one.
            let nearer = match bucket.cmp(&WIDTHS.len()) {
                std::cmp::Ordering::Less => shared[bucket + 1] / 2.0,
                std::cmp::Ordering::Equal => 0.2,
                std::cmp::Ordering::Greater => shared[bucket - 1] / 2.0,
            };
            let all = (0..CLASSES).map(|class| evidence(class, bucket));
            let [found, chances] = all.fold([0.0; 2], |sum, own| [sum[0] + own[0], sum[1] + own[1]]);
            shared[bucket] = (found + 1.0) / (chances + 1.0 / nearer);
        }
        let weights = (0..CLASSES).map(|class| {
            std::array::from_fn(|bucket| {
                let [found, chances] = evidence(class, bucket);
                (exp(POWER * ln((found + PRIOR) / (chances + PRIOR / shared[bucket]))) as f32).max(1e-6)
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
