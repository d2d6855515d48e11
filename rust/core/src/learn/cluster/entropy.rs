//! `n ln n`, of which every objective here is a sum, and its differences.

use std::sync::LazyLock;

use crate::base::runtime::math::{ln, ln32};

const TABLE_SIZE: usize = 1 << 16;

static TABLE: LazyLock<Vec<f64>> =
    LazyLock::new(|| (0..TABLE_SIZE).map(|n| n as f64 * ln(n.max(1) as f64)).collect());

/// Computes `n ln n`, from a table for small `n`.
#[derive(Clone, Copy)]
pub struct Entropy(&'static [f64]);

impl Entropy {
    pub fn new() -> Self {
        Self(&TABLE)
    }

    #[inline(always)]
    pub fn of(self, n: u32) -> f64 {
        self.0.get(n as usize).copied().unwrap_or_else(|| f64::from(n) * ln(f64::from(n)))
    }

    /// How much `n ln n` rises when `n` grows by `more`.
    #[inline(always)]
    pub fn gain(self, n: u32, more: u32) -> f64 {
        self.of(n + more) - self.of(n)
    }
}

/// [`Entropy::gain`] less `more`, to within 3% of `more`. It vectorises.
///
/// The gain is `more (1 + ln m)` for some `m` between the two counts: `1/e` of the way from zero,
/// and half of it from a large count.
#[inline(always)]
pub fn rough_gain(n: u32, more: f32) -> f32 {
    let n = n as i32 as f32;
    more * ln32(n + more * (0.5 * n + 0.101_166 * more) / (n + 0.275 * more))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_rough_gain_is_close() {
        for (n, more) in (0..300).flat_map(|n| [1, 2, 7, 90, 4000].map(|more| (n * n, more))) {
            let exact = Entropy::new().gain(n, more) - f64::from(more);
            assert!((f64::from(rough_gain(n, more as f32)) - exact).abs() < 0.03 * f64::from(more));
        }
    }
}
