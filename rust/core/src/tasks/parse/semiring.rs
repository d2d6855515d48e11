//! What a chart adds and multiplies with.

use crate::base::runtime::math::log_add;
use crate::base::runtime::math::{exp, ln};

/// Scores of parts are multiplied, and those of alternatives added.
pub trait Semiring: Copy + Default + PartialOrd + Send {
    const ZERO: Self;
    const ONE: Self;
    fn add(self, other: Self) -> Self;
    fn mul(self, other: Self) -> Self;
    /// From a natural logarithm.
    fn lift(score: f32) -> Self;
}

/// A semiring that sums over trees.
pub trait Summing: Semiring {
    /// This over `total`, as a plain number.
    fn share(self, total: Self) -> f64;
    /// From a positive number.
    fn of(number: f64) -> Self;
    /// The natural logarithm, unless the sum has left the range where it is exact.
    fn logarithm(self) -> Option<f64>;
}

/// The best logarithm.
#[derive(Clone, Copy, Default, PartialEq, PartialOrd)]
pub struct Best(pub f32);

/// Plain sums. They are fast, but the caller must keep them in range.
#[derive(Clone, Copy, Default, PartialEq, PartialOrd)]
pub struct Real(pub f64);

/// The logarithms of sums.
#[derive(Clone, Copy, Default, PartialEq, PartialOrd)]
pub struct Log(pub f64);

impl Semiring for Best {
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
    fn lift(score: f32) -> Self {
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
    fn lift(score: f32) -> Self {
        Self(exp(score.into()))
    }
}

impl Summing for Real {
    #[inline(always)]
    fn share(self, total: Self) -> f64 {
        self.0 * total.0.recip()
    }

    #[inline(always)]
    fn of(number: f64) -> Self {
        Self(number)
    }

    fn logarithm(self) -> Option<f64> {
        (1e-200..1e200).contains(&self.0).then(|| ln(self.0))
    }
}

impl Semiring for Log {
    /// Finite, so that differences are numbers.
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
    fn lift(score: f32) -> Self {
        Self(score.into())
    }
}

impl Summing for Log {
    fn share(self, total: Self) -> f64 {
        exp(self.0 - total.0)
    }

    fn of(number: f64) -> Self {
        Self(ln(number.max(f64::MIN_POSITIVE)))
    }

    fn logarithm(self) -> Option<f64> {
        Some(self.0)
    }
}
