//! CRFsuite's text format: a token a line, and a blank line after each sequence.
//!
//! ```text
//! @weight:2
//! PER <TAB> w[0]=Ann <TAB> capital <TAB> length:3
//! ```
//!
//! The label comes first, and then any number of attributes. An attribute's value follows a colon, and is 1 by
//! default. In a name, `\:` is a colon and `\\` a backslash. A line may declare the sequence's weight.

use std::borrow::Cow;

use memchr::memchr2;

use crate::base::sparse::Matrix;
use crate::formats::columns::Sentence;

const WEIGHT_PREFIX: &str = "@weight:";

/// `text` without its escapes.
pub fn unescape(text: &str) -> Cow<'_, str> {
    if !text.contains('\\') {
        return text.into();
    }
    text.split("\\\\").map(|part| part.replace("\\:", ":")).collect::<Vec<_>>().join("\\").into()
}

fn parse_value(text: &str) -> Option<f32> {
    fast_float2::parse(text.trim_ascii()).ok().filter(|value: &f32| value.abs() < Matrix::LARGEST)
}

/// The name and the value of an attribute, unless what follows its colon is no number.
#[inline]
fn parse_attribute(field: &str) -> Option<(Cow<'_, str>, f32)> {
    let bytes = field.as_bytes();
    let mut end = 0;
    while let Some(distance) = memchr2(b':', b'\\', &bytes[end..]) {
        end += distance;
        if bytes[end] == b':' {
            let value = &field[end + 1..];
            return Some((unescape(&field[..end]), if value.is_empty() { 1.0 } else { parse_value(value)? }));
        }
        end += if matches!(bytes.get(end + 1), Some(b':' | b'\\')) { 2 } else { 1 };
    }
    Some((if end == 0 { field.into() } else { unescape(field) }, 1.0))
}

fn attribute_fields(line: &str) -> impl Iterator<Item = &str> {
    line.split('\t').skip(1).filter(|field| !field.is_empty())
}

/// The names and the values of the attributes in a line of a well-formed sentence.
#[inline]
pub fn attributes(line: &str) -> impl Iterator<Item = (Cow<'_, str>, f32)> {
    attribute_fields(line).filter_map(parse_attribute)
}

/// Moves the first sequence of `text` into `sentence`, which gets no cells. Returns false if there is no more
/// text. If the sequences must be `labelled`, a line that starts with a tab is malformed.
pub fn read<'a>(labelled: bool, text: &mut &'a str, sentence: &mut Sentence<'a>) -> bool {
    sentence.read_lines(text, |line, sentence| {
        let label = line.split('\t').next().unwrap_or_default().trim_matches(' ');
        if let Some(weight) = label.strip_prefix(WEIGHT_PREFIX) {
            sentence.weight = parse_value(weight).filter(|&weight| weight >= 0.0);
            if sentence.weight.is_none() {
                sentence.refuse(line, "the weight must be a number of 0 or more");
            }
        } else if labelled && label.is_empty() {
            sentence.refuse(line, "the label must come first");
        } else if line.contains(':') && !attribute_fields(line).all(|field| parse_attribute(field).is_some())
        {
            sentence.refuse(
                line,
                r"a colon must be followed by the attribute's value; write \: for one in a name",
            );
        } else {
            sentence.labels.push(label);
            sentence.lines.push(line);
        }
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn escapes_and_values_are_read_as_crfsuite_reads_them() {
        let line = "X\ta\t\tb:2.5\tc\\:d\te\\\\:-1\tf\\g\th:\ti\\\\\\::3";
        let expected =
            [("a", 1.0), ("b", 2.5), ("c:d", 1.0), ("e\\", -1.0), ("f\\g", 1.0), ("h", 1.0), ("i\\:", 3.0)];
        assert!(attributes(line).eq(expected.map(|(name, value)| (name.into(), value))));
    }
}
