//! Numbers to and from text.

use std::io::Write;

/// Appends `value` with at least seven significant digits, many times faster than `format!`.
pub fn push_number(value: f64, out: &mut Vec<u8>) {
    let size = value.abs();
    if !(1e-4..1e12).contains(&size) && size != 0.0 {
        let _ = write!(out, "{value:.6e}");
        return;
    }
    let extra_decimals = [1.0, 0.1, 0.01, 0.001].iter().filter(|&&bound| size < bound && size != 0.0).count();
    let mut digits = (size * [1e6, 1e7, 1e8, 1e9, 1e10][extra_decimals] + 0.5) as u64;
    let mut text = [b'.'; 24];
    let mut start = 24;
    let point = text.len() - 7 - extra_decimals;
    while digits > 0 || start >= point {
        start -= 1;
        if start != point {
            text[start] = b'0' + (digits % 10) as u8;
            digits /= 10;
        }
    }
    out.extend((value < 0.0).then_some(b'-'));
    out.extend_from_slice(&text[start..]);
}

/// The number in the first `len` of `bytes`, correctly rounded. It is faster if more bytes follow.
#[inline(always)]
pub fn parse_number(bytes: &[u8], len: usize) -> Option<f32> {
    #[inline(never)]
    fn parse_general(bytes: &[u8]) -> Option<f32> {
        fast_float2::parse(bytes).ok()
    }
    parse_log_prob(bytes, len).or_else(|| parse_general(&bytes[..len]))
}

/// Reads the usual form `-d.ddd`, with up to fourteen decimals, eight digits at a time.
#[inline(always)]
fn parse_log_prob(bytes: &[u8], len: usize) -> Option<f32> {
    const ZEROS: u128 = u128::from_le_bytes([b'0'; 16]);
    let ([b'-', whole @ b'0'..=b'9', b'.', rest @ ..], 3..=17) = (bytes, len) else { return None };
    let digits = (u128::from_le_bytes(*rest.first_chunk()?) ^ ZEROS) & !(u128::MAX << (8 * (len - 3)));
    if (digits | digits.wrapping_add(ZEROS / 8)) & (ZEROS * 5) != 0 {
        return None;
    }
    let eight = |digits: u64| {
        let pairs = (digits * 10 + (digits >> 8)) & 0x00ff_00ff_00ff_00ff;
        let fours = (pairs * 100 + (pairs >> 16)) & 0x0000_ffff_0000_ffff;
        (fours * 10_000 + (fours >> 32)) & 0xffff_ffff
    };
    let units = (u64::from(whole - b'0') * 100_000_000 + eight(digits as u64)) * 1_000_000
        + eight(((digits >> 64) as u64) << 16);
    let value = units as i64 as f64 / -1e14;
    // Rounding twice goes wrong only from exactly halfway between two `f32`.
    (value.to_bits() << 35 != 1 << 63).then_some(value as f32)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(crate::testing::seeded(3000))]

        #[test]
        fn parses_as_the_standard_library_does(text in "-?[0-9]{1,2}\\.[0-9]{0,16}(e-3|[:/é]5)?") {
            let actual = super::parse_number(format!("{text} 12345678901234567").as_bytes(), text.len());
            prop_assert_eq!(actual.map(f32::to_bits), text.parse().ok().map(f32::to_bits));
        }
    }

    #[test]
    fn keeps_seven_digits() {
        let text = |value| {
            let mut out = Vec::new();
            super::push_number(value, &mut out);
            String::from_utf8(out).unwrap()
        };
        let actual = [0.0, -12.5, 0.999_999_99, -0.000_123_456_78, 3e-9, 1e99].map(text);
        assert_eq!(
            actual,
            ["0.000000", "-12.500000", "1.0000000", "-0.0001234568", "3.000000e-9", "1.000000e99"]
        );
    }
}
