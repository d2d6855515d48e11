//! Logarithms and powers that give the same bits on every platform, which the system's do not.

use std::f64::consts::{LN_2, LN_10, LOG2_E, LOG10_2, LOG10_E};

/// The base-10 logarithm of a positive, normal number. It vectorises.
#[inline(always)]
pub fn log10(x: f32) -> f32 {
    let (exponent, m) = split(x);
    let m = f64::from(m);
    let s = (m - 1.0) / (m + 1.0);
    let q = s * s;
    let atanh = s * (1.0 + q * (1.0 / 3.0 + q * (1.0 / 5.0 + q * (1.0 / 7.0 + q * (1.0 / 9.0)))));
    (f64::from(exponent) * LOG10_2 + 2.0 * LOG10_E * atanh) as f32
}

/// Ten to the power `x`, to about thirteen digits; `x` is held within ±300.
#[inline(always)]
pub fn exp10(x: f64) -> f64 {
    exp(x.clamp(-300.0, 300.0) * LN_10)
}

/// `e^x`, to about fourteen digits; `x` is held within ±700.
#[inline(always)]
pub fn exp(x: f64) -> f64 {
    // Adding 1.5 * 2^52 rounds to a whole number, and leaves that in the low bits.
    const ROUNDER: f64 = 6_755_399_441_055_744.0;
    let x = x.clamp(-700.0, 700.0);
    let shifted = x * LOG2_E + ROUNDER;
    let r = x - (shifted - ROUNDER) * LN_2;
    let pair = |first: f64, second: f64| 1.0 / first + r * (1.0 / second);
    let r2 = r * r;
    let r4 = (r * r) * (r * r);
    let low = pair(1.0, 1.0) + r2 * pair(2.0, 6.0);
    let middle = pair(24.0, 120.0) + r2 * pair(720.0, 5040.0);
    let high = pair(40_320.0, 362_880.0) + r2 * pair(3_628_800.0, 39_916_800.0);
    (low + r4 * (middle + r4 * high)) * f64::from_bits(shifted.to_bits().wrapping_add(1023) << 52)
}

/// The natural logarithm of a positive, normal number, to about fourteen digits.
#[inline(always)]
pub fn ln(x: f64) -> f64 {
    const ROOT_HALF: i64 = std::f64::consts::FRAC_1_SQRT_2.to_bits() as i64;
    let bits = x.to_bits() as i64;
    let exponent = bits.wrapping_sub(ROOT_HALF) >> 52;
    let m = f64::from_bits(bits.wrapping_sub(exponent << 52) as u64);
    let s = (m - 1.0) / (m + 1.0);
    let series = (0..9).rev().fold(0.0, |sum, term| 1.0 / f64::from(2 * term + 1) + s * s * sum);
    exponent as f64 * LN_2 + 2.0 * s * series
}

/// [`exp`] to about six digits, with `x` held within ±80. It vectorises.
#[inline(always)]
pub fn exp32(x: f32) -> f32 {
    const ROUNDER: f32 = 12_582_912.0;
    let x = x.clamp(-80.0, 80.0);
    let shifted = x * std::f32::consts::LOG2_E + ROUNDER;
    let r = x - (shifted - ROUNDER) * std::f32::consts::LN_2;
    let high = (1.0 / 24.0 + r * (1.0 / 120.0)) + r * r * (1.0 / 720.0);
    let series = 1.0 + (r + r * r * ((0.5 + r * (1.0 / 6.0)) + r * r * high));
    series * f32::from_bits(shifted.to_bits().wrapping_add(127) << 23)
}

/// [`exp32`] to about five digits, in two thirds of the steps: a minimax polynomial for `2^r`.
#[inline(always)]
pub fn rough_exp32(x: f32) -> f32 {
    const ROUNDER: f32 = 12_582_912.0;
    const TERMS: [f32; 5] = [0.999_999_3, 0.693_121_8, 0.240_247_44, 0.055_917_863, 0.009_570_102];
    let power = x.clamp(-80.0, 80.0) * std::f32::consts::LOG2_E;
    let shifted = power + ROUNDER;
    let r = power - (shifted - ROUNDER);
    let series = (TERMS[0] + r * TERMS[1]) + r * r * ((TERMS[2] + r * TERMS[3]) + r * r * TERMS[4]);
    f32::from_bits(series.to_bits().wrapping_add(shifted.to_bits() << 23))
}

/// [`ln`] to about seven digits. It vectorises.
#[inline(always)]
pub fn ln32(x: f32) -> f32 {
    let (exponent, m) = split(x);
    let s = (m - 1.0) / (m + 1.0);
    let q = s * s;
    exponent as f32 * std::f32::consts::LN_2 + s * (2.0 + q * (2.0 / 3.0 + q * (2.0 / 5.0 + q * (2.0 / 7.0))))
}

/// The sum, in an order that is fixed and vectorises.
#[inline(always)]
pub fn sum32(values: &[f32]) -> f32 {
    let (chunks, rest) = values.as_chunks::<8>();
    let mut lanes = [0.0; 8];
    for chunk in chunks {
        lanes = std::array::from_fn(|lane| lanes[lane] + chunk[lane]);
    }
    let halves: [f32; 4] = std::array::from_fn(|lane| lanes[lane] + lanes[lane + 4]);
    rest.iter().fold((halves[0] + halves[2]) + (halves[1] + halves[3]), |sum, value| sum + value)
}

/// `x = m 2^e`, with `m` within a factor of sqrt 2 from 1. Then `ln m = 2 atanh((m - 1) / (m + 1))`.
#[inline(always)]
fn split(x: f32) -> (i32, f32) {
    const ROOT_HALF: i32 = std::f32::consts::FRAC_1_SQRT_2.to_bits() as i32;
    let bits = x.to_bits() as i32;
    let exponent = bits.wrapping_sub(ROOT_HALF) >> 23;
    (exponent, f32::from_bits(bits.wrapping_sub(exponent << 23) as u32))
}

/// The high half of the product: maps a hash evenly onto `0..range`.
#[inline(always)]
pub fn scale(hash: u64, range: usize) -> usize {
    ((u128::from(hash) * range as u128) >> 64) as usize
}

/// `ln(e^a + e^b)`, where at least one of the two is finite.
#[inline(always)]
pub fn log_add(a: f64, b: f64) -> f64 {
    a.max(b) + ln(1.0 + exp(-(a - b).abs()))
}

/// The index of the first greatest value, or 0 if there is none.
#[inline]
pub fn first_greatest<T: PartialOrd + Copy>(values: &[T]) -> usize {
    let indexed = values.iter().copied().enumerate();
    indexed.reduce(|best, next| if next.1 > best.1 { next } else { best }).map_or(0, |(index, _)| index)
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
            assert!((ln(x) - x.ln()).abs() < 1e-13 && (ln32(x as f32) - x.ln() as f32).abs() < 1e-5);
            assert!((exp32(power as f32) / (power as f32).exp() - 1.0).abs() < 3e-6);
            assert!((rough_exp32(power as f32) / (power as f32).exp() - 1.0).abs() < 1e-5);
            let expected = f64::from(x as f32).log10();
            assert!((f64::from(log10(x as f32)) - expected).abs() <= expected.abs() * 7e-8);
        }
    }
}
