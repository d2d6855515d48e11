//! The semirings of the chart: one finds the best tree, and two sum over all trees.

use crate::base::runtime::math::log_add;
use crate::base::runtime::math::{exp, ln};

/// Scores of parts are multiplied, and those of alternatives added.
pub trait Semiring: Copy + Default + PartialOrd + Send {
    const ZERO: Self;
    const ONE: Self;
    fn add(self, other: Self) -> Self;
    fn mul(self, other: Self) -> Self;
    /// Converts a score, which is a natural logarithm.
    fn from_log(score: f32) -> Self;
}

/// A semiring that sums over trees.
pub trait Summing: Semiring {
    /// `self / total`, as a plain number.
    fn fraction_of(self, total: Self) -> f64;
    /// Converts a positive number.
    fn from_real(number: f64) -> Self;
    /// The natural logarithm, unless the sum has left the range where it is exact.
    fn to_log(self) -> Option<f64>;
}

/// The max-plus semiring over log scores.
#[derive(Clone, Copy, Default, PartialEq, PartialOrd)]
pub struct Viterbi(pub f32);

/// Sums and products of plain numbers. They are fast, but the caller must keep them in range.
#[derive(Clone, Copy, Default, PartialEq, PartialOrd)]
pub struct Real(pub f64);

/// Sums and products in log space.
#[derive(Clone, Copy, Default, PartialEq, PartialOrd)]
pub struct Log(pub f64);

impl Semiring for Viterbi {
    const ZERO: Self = Self(f32::NEG_INFINITY);
    const ONE: Self = Self(0.0);

    #[inline(always)]
    fn add(self, other: Self) -> Self {
        if self.0 > other.0 { self } else { other }
    }

    #[inline(always)]
    fn mul(self, other: Self) -> Self {
        Self(self.0 + other.0)
    }

    #[inline(always)]
    fn from_log(score: f32) -> Self {
        Self(score)
    }
}

impl Semiring for Real {
    const ZERO: Self = Self(0.0);
    const ONE: Self = Self(1.0);

    #[inline(always)]
    fn add(self, other: Self) -> Self {
        Self(self.0 + other.0)
    }

    #[inline(always)]
    fn mul(self, other: Self) -> Self {
        Self(self.0 * other.0)
    }

    #[inline(always)]
    fn from_log(score: f32) -> Self {
        Self(exp(score.into()))
    }
}

impl Summing for Real {
    #[inline(always)]
    fn fraction_of(self, total: Self) -> f64 {
        self.0 * total.0.recip()
    }

    #[inline(always)]
    fn from_real(number: f64) -> Self {
        Self(number)
    }

    fn to_log(self) -> Option<f64> {
        (1e-200..1e200).contains(&self.0).then(|| ln(self.0))
    }
}

impl Semiring for Log {
    /// Zero is finite, so that differences are never NaN.
    const ZERO: Self = Self(-1e100);
    const ONE: Self = Self(0.0);

    #[inline(always)]
    fn add(self, other: Self) -> Self {
        Self(log_add(self.0, other.0))
    }

    #[inline(always)]
    fn mul(self, other: Self) -> Self {
        Self((self.0 + other.0).max(Self::ZERO.0))
    }

    #[inline(always)]
    fn from_log(score: f32) -> Self {
        Self(score.into())
    }
}

impl Summing for Log {
    fn fraction_of(self, total: Self) -> f64 {
        exp(self.0 - total.0)
    }

    fn from_real(number: f64) -> Self {
        Self(ln(number.max(f64::MIN_POSITIVE)))
    }

    fn to_log(self) -> Option<f64> {
        Some(self.0)
    }
}
