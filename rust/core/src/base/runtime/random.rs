//! Seeded randomness that does not depend on how work is shared among threads.

use rand_xoshiro::Xoshiro256PlusPlus;
use rand_xoshiro::rand_core::{Rng, SeedableRng};
use xxhash_rust::xxh3::xxh3_64_with_seed;

/// One stream of random numbers. Give each independent piece of work a separate stream.
#[derive(Clone)]
pub struct Random(Xoshiro256PlusPlus);

impl Random {
    /// Stream number `stream` of `seed`.
    pub fn new(seed: u64, stream: u64) -> Self {
        Self(Xoshiro256PlusPlus::seed_from_u64(xxh3_64_with_seed(&stream.to_le_bytes(), seed)))
    }

    /// The next 64 random bits.
    #[inline(always)]
    pub fn bits(&mut self) -> u64 {
        self.0.next_u64()
    }

    /// A number drawn uniformly from `[0, 1)`.
    pub fn uniform(&mut self) -> f64 {
        (self.0.next_u64() >> 11) as f64 / (1_u64 << 53) as f64
    }

    /// Puts `items` in a random order.
    pub fn shuffle<T>(&mut self, items: &mut [T]) {
        for last in (1..items.len()).rev() {
            items.swap(last, super::math::scale(self.0.next_u64(), last + 1));
        }
    }

    /// An index drawn in proportion to weights that are given as their running sums, at least one.
    pub fn pick(&mut self, running_sums: &[f64]) -> usize {
        let last = running_sums.len() - 1;
        let point = self.uniform() * running_sums[last];
        running_sums[..last].partition_point(|&sum| sum <= point)
    }
}

/// The sum after each of `weights`, as [`Random::pick`] takes them.
pub fn running_sums(weights: impl Iterator<Item = f64>) -> Vec<f64> {
    let add = |sum: &mut f64, weight| {
        *sum += weight;
        Some(*sum)
    };
    weights.scan(0.0, add).collect()
}
