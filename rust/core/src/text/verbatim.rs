//! The parts of a line that no translation may change: tags, placeholders, addresses and numbers.

use std::ops::Range;
use std::sync::LazyLock;

use regex_lite::Regex;

use super::MARKERS;

/// The kind of a part that must be copied verbatim.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verbatim {
    /// Such as `<b>` and `<a href="x">`.
    OpeningTag,
    /// Such as `</b>`.
    ClosingTag,
    /// Such as `%s` and `{}`, whose arguments go by their order.
    Positional,
    /// A named placeholder, an address, a path, or digits with signs as in `10:30` and `-5`.
    Other,
}

/// `L` stands for a letter or a digit of a script with spaces.
static PATTERN: LazyLock<Regex> = LazyLock::new(|| {
    let alternatives = [
        r#"</?[A-Za-z0-9][\w:.-]*(?:\s+[\w:.-]+(?:=(?:"[^"]*"|'[^']*'|[^\s<>]+))?)*\s*/?>"#,
        r"<!--.*?-->|\$\(\w+\)|%[A-Za-z_]\w+%|:[a-z_]\w+",
        r"%(?:\(\w+\)|\d+\$)?[-+#0]*\d*(?:\.\d+)?l{0,2}(?:[sdifuxr]\b|@)|%\d\b",
        r"\{\{[^{}]*\}\}|\{%[^%]*%\}|[$#%]?\{[^{}\s]*\}|\$[A-Za-z_]\w*|&#?\w\w+;",
        r#"(?:[A-Za-z]+://|www\.)(?:[^\s<>"()\u{e00}-\u{10ffff}]|\([^\s()]*\))*(?:\([^\s()]*\)|[L/=])"#,
        r"[L][L.+'-]*@[L-]+(?:\.[L-]+)+|[@#][L]{2,}",
        r"(?:[A-Za-z]:\\|~?/)[L]+(?:[/\\.-][L]+)+",
        r"[L][L-]+(?:\.[a-z][a-z0-9-]+)+\b(?:/[L/.-]*[L/])?",
        r"[-+−]?[L]*\d(?:[.,]\d+)*(?:[-:/]\d+(?:[.,]\d+)*)+[L]*|[-+−]\d+(?:[.,]\d+)*[L]*|\d+(?:\.\d+){2,}",
        r"\d+(?:['’]\d{3})+(?:[.,]\d+)?",
    ];
    Regex::new(&alternatives.join("|").replace('L', r"\w\u{c0}-\u{dff}")).expect("the pattern is valid")
});

/// A quick test, which most lines fail.
fn may_have_any(line: &str) -> bool {
    let is_sign = |byte: &u8| matches!(byte, b'<' | b'%' | b'{' | b'$' | b'&' | b'@' | b'#' | b'/' | b'\\');
    let joins = |pair: &[u8]| match *pair {
        [b'.', next] => next.is_ascii_alphanumeric(),
        // The last byte of the minus sign is 0x92, and that of the apostrophe 0x99.
        [b':', next] => next.is_ascii_alphanumeric() || next == b'_',
        [b'-' | b'+' | b'\'' | 0x92 | 0x99, next] => next.is_ascii_digit(),
        _ => false,
    };
    line.as_bytes().iter().any(is_sign) || line.as_bytes().windows(2).any(joins)
}

/// The byte ranges of the verbatim parts of `line`, in order.
pub fn verbatim_spans(line: &str) -> impl Iterator<Item = Range<usize>> {
    let mut from = if may_have_any(line) { 0 } else { line.len() };
    std::iter::from_fn(move || {
        while from < line.len() {
            let matched = PATTERN.find_at(line, from)?;
            // Inside a word, as in `and/or/else` and `covid-19`, these signs start nothing.
            let sign = matched.as_str().chars().next().filter(|sign| "-+−@#/:".contains(*sign));
            match sign.filter(|_| line[..matched.start()].ends_with(char::is_alphanumeric)) {
                Some(sign) => from = matched.start() + sign.len_utf8(),
                None => from = matched.end(),
            }
            if from == matched.end()
                && !MARKERS.iter().any(|marker| marker.eq_ignore_ascii_case(matched.as_str()))
            {
                return Some(matched.range());
            }
        }
        None
    })
}

impl Verbatim {
    /// The kind of `token`, if all of it is a verbatim part.
    pub fn of(token: &str) -> Option<Self> {
        verbatim_spans(token).next().filter(|span| span.len() == token.len()).map(|_| {
            match token.as_bytes() {
                [b'<', b'/', ..] => Self::ClosingTag,
                [b'<', .., b'/' | b'-', b'>'] | [b'%', b'(' | b'{', ..] | [b'%', .., b'%'] => Self::Other,
                [b'<', ..] => Self::OpeningTag,
                [b'%', ..] | b"{}" => Self::Positional,
                _ => Self::Other,
            }
        })
    }
}

/// Whether a token is a number in digits, maybe with a sign before them or letters after.
pub fn is_number(token: &str) -> bool {
    token.trim_start_matches(|sign: char| !sign.is_alphanumeric()).starts_with(is_digit)
}

/// `is_numeric` alone would take in signs such as `½` and `〇`, which are words here.
fn is_digit(sign: char) -> bool {
    sign.is_ascii_digit() || (sign.is_numeric() && !sign.is_alphabetic() && sign > 'ÿ')
}

/// Whether a token is or holds a part that a translation must keep. Entities do not count, since text that is
/// already split spells its quotes as entities.
pub fn is_literal(token: &str) -> bool {
    is_number(token) || verbatim_spans(token).any(|span| !token[span].starts_with('&'))
}

/// Whether two literal tokens say the same. Languages differ in the decimal mark and in a number's ending.
pub fn same_literal(a: &str, b: &str) -> bool {
    let value = |number: &str| -> String {
        let digits = number.trim_end_matches(|sign| !is_digit(sign));
        digits.chars().map(|sign| if sign == ',' { '.' } else { sign }).collect()
    };
    let is_plain = |token: &str| {
        is_number(token) && !token.trim_end_matches(|sign| !is_digit(sign)).contains(char::is_alphabetic)
    };
    a == b || (is_plain(a) && is_plain(b) && value(a) == value(b))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn finds_each_kind_and_nothing_else() {
        let line = r#"<s> See <a href="x y">{user.name}</a>, %(n)d or %1$s at https://ü.example/a?b=1. Mail a.b@c.fr,
            @ann in C:\tmp\a.txt on 2024-01-05 at -3,5 °C (example.com) &amp; and/or/else covid-19 50%ig z.B. 1.5 a < b"#;
        let parts: Vec<_> = verbatim_spans(line).map(|span| &line[span]).collect();
        assert_eq!(
            parts.join("|"),
            r#"<a href="x y">|{user.name}|</a>|%(n)d|%1$s|https://ü.example/a?b=1|a.b@c.fr|@ann|C:\tmp\a.txt|2024-01-05|-3,5|example.com|&amp;"#
        );
    }

    #[test]
    fn finds_rarer_forms() {
        let all =
            ["<!-- a b -->", "$(name)", "%name%", ":name", "https://a.example/b_(c)", "o'neil@a.fr", "1'000"];
        for part in all {
            let line = format!("Lehrer:innen ({part}), so");
            assert_eq!(verbatim_spans(&line).map(|span| &line[span]).collect::<Vec<_>>(), [part]);
        }
    }

    #[test]
    fn numbers_are_the_same_only_in_value() {
        for (a, b) in [("3,5", "3.5"), ("1.000", "1,000"), ("1990er", "1990s"), ("{a}", "{a}")] {
            assert!(same_literal(a, b), "{a}");
        }
        for (a, b) in [("6", "6:00"), ("1,5", "15"), ("-5", "5"), ("3-5", "3.5"), ("{a}", "{A}"), ("$5", "5")]
        {
            assert!(!same_literal(a, b), "{a}");
        }
    }
}
