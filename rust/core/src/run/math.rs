//! Logarithms and powers that give the same bits on every platform, which the system's do not.

use std::f64::consts::{LN_2, LOG2_10, LOG10_2, LOG10_E};

/// The base-10 logarithm of a positive, normal number. It vectorises.
#[inline(always)]
pub fn log10(x: f32) -> f32 {
    // x = m 2^e with m within a factor of sqrt 2 from 1, and ln m = 2 atanh((m - 1) / (m + 1)).
    const ROOT_HALF: i32 = std::f32::consts::FRAC_1_SQRT_2.to_bits() as i32;
    let bits = x.to_bits() as i32;
    let exponent = (bits - ROOT_HALF) >> 23;
    let m = f64::from(f32::from_bits((bits - (exponent << 23)) as u32));
    let s = (m - 1.0) / (m + 1.0);
    let q = s * s;
    let atanh = s * (1.0 + q * (1.0 / 3.0 + q * (1.0 / 5.0 + q * (1.0 / 7.0 + q * (1.0 / 9.0)))));
    (f64::from(exponent) * LOG10_2 + 2.0 * LOG10_E * atanh) as f32
}

/// Ten to the power `x`, to about twelve digits; `x` is held within ±300.
#[inline(always)]
pub fn exp10(x: f64) -> f64 {
    // Adding and taking away 1.5 * 2^52 rounds to a whole number.
    const ROUNDER: f64 = 6_755_399_441_055_744.0;
    let twos = x.clamp(-300.0, 300.0) * LOG2_10;
    let whole = (twos + ROUNDER) - ROUNDER;
    let rest = (twos - whole) * LN_2;
    let series = (1..=10).rev().fold(1.0, |sum, term| 1.0 + sum * (rest * (1.0 / f64::from(term))));
    series * f64::from_bits(((whole as i64 + 1023) as u64) << 52)
}

/// The high half of the product: maps a hash evenly onto `0..range`.
#[inline(always)]
pub fn scale(hash: u64, range: usize) -> usize {
    ((u128::from(hash) * range as u128) >> 64) as usize
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn agree_with_the_system() {
        assert_eq!((log10(1.0), exp10(0.0)), (0.0, 1.0));
        for step in -30_000..30_000 {
            let power = f64::from(step) / 1000.0;
            let x = 10_f64.powf(power);
            assert!((exp10(power) / x - 1.0).abs() < 1e-11);
            let expected = f64::from(x as f32).log10();
            assert!((f64::from(log10(x as f32)) - expected).abs() <= expected.abs() * 7e-8);
        }
    }
}
