//! Numbers in output.

use std::io::Write;

/// Appends `value` with at least seven significant digits, many times faster than `format!`.
pub fn push_number(value: f64, out: &mut Vec<u8>) {
    let size = value.abs();
    if !(1e-4..1e12).contains(&size) && size != 0.0 {
        let _ = write!(out, "{value:.6e}");
        return;
    }
    let small = [1.0, 0.1, 0.01, 0.001].iter().filter(|&&bound| size < bound && size != 0.0).count();
    let mut digits = (size * [1e6, 1e7, 1e8, 1e9, 1e10][small] + 0.5) as u64;
    let (mut text, mut start) = ([b'.'; 24], 24);
    let point = text.len() - 7 - small;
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

#[cfg(test)]
mod tests {
    #[test]
    fn keeps_seven_digits() {
        let text = |value| {
            let mut out = Vec::new();
            super::push_number(value, &mut out);
            String::from_utf8(out).unwrap()
        };
        let found = [0.0, -12.5, 0.999_999_99, -0.000_123_456_78, 3e-9, 1e99].map(text);
        assert_eq!(
            found,
            ["0.000000", "-12.500000", "1.0000000", "-0.0001234568", "3.000000e-9", "1.000000e99"]
        );
    }
}
