//! The white space of Unicode, for text that is already split into tokens.

/// Whether `sign` is a space of any width, or none.
#[inline]
pub fn is_blank(sign: char) -> bool {
    sign.is_whitespace() || matches!(sign, '\u{200b}' | '\u{feff}')
}

/// The tokens between spaces. A no-break space inside a token, as in `10 000`, is part of it.
pub fn split_tokens(line: &str) -> impl Iterator<Item = &str> {
    let separates = |sign: char| sign.is_whitespace() && !matches!(sign, '\u{a0}' | '\u{2007}' | '\u{202f}');
    line.split(separates).map(|token| token.trim_matches(is_blank)).filter(|token| !token.is_empty())
}

/// Whether `line` may have a blank beyond ASCII. It takes no branch, so that it is vectorised.
#[inline]
pub fn may_have_wide_blank(line: &str) -> bool {
    let bytes = line.as_bytes();
    if bytes.is_ascii() {
        return false;
    }
    let starts_blank = |has_blank: bool, ((&first, &second), &third): ((&u8, &u8), &u8)| {
        let punctuation = (first == 0xe2) & (second == 0x80) & ((third <= 0x8b) | (third >= 0xa8));
        has_blank
            | (second == 0xc2) & ((third == 0x85) | (third == 0xa0))
            | punctuation
            | (first == 0xe2) & (second == 0x81)
            | (first == 0xe1) & (second == 0x9a)
            | (first == 0xe3) & (second == 0x80) & (third == 0x80)
            | (first == 0xef) & (second == 0xbb)
    };
    bytes.iter().zip(&bytes[1..]).zip(&bytes[2..]).fold(bytes[0] == 0xc2, starts_blank)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_blank_is_missed() {
        for blank in ('\u{80}'..=char::MAX).filter(|&sign| is_blank(sign)) {
            for line in [format!("{blank}"), format!("a{blank}"), format!("ab{blank}c")] {
                assert!(may_have_wide_blank(&line), "{line:?}");
            }
        }
        assert!(!may_have_wide_blank("“déjà” — これは、中文。"));
    }

    #[test]
    fn a_no_break_space_joins_but_is_no_token() {
        let tokens: Vec<_> =
            split_tokens("a \u{a0} b\u{2028}c\u{a0} 10\u{a0}000\u{3000}d \u{200b}").collect();
        assert_eq!(tokens, ["a", "b", "c", "10\u{a0}000", "d"]);
    }
}
