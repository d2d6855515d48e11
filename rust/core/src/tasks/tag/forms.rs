//! What a template can see of a cell, and the template for those who bring none.

use crate::text::surface::lowered;
use std::fmt::Write;

/// The name of a macro, without its `%`.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Form {
    /// `x`: the cell as it is.
    Whole,
    /// `lower`.
    Lower,
    /// `shape`: a run of capitals is `X`, of other letters `x`, and of digits `0`.
    Shape,
    /// `prefixN`: so many characters, in lower case.
    Prefix(usize),
    /// `suffixN`.
    Suffix(usize),
}

impl Form {
    pub fn parse(name: &str) -> Option<Self> {
        let sized = |start| name.strip_prefix(start)?.parse().ok().filter(|&size| size > 0);
        match name {
            "x" => Some(Self::Whole),
            "lower" => Some(Self::Lower),
            "shape" => Some(Self::Shape),
            _ => sized("prefix").map(Self::Prefix).or_else(|| sized("suffix").map(Self::Suffix)),
        }
    }

    /// This form of `cell`, which may be put in `room`.
    #[inline]
    pub fn apply<'a>(self, cell: &'a str, room: &'a mut String) -> &'a str {
        room.clear();
        let part = match self {
            Self::Whole => return cell,
            Self::Shape => {
                for found in cell.chars() {
                    let shape = match found {
                        _ if found.is_uppercase() => 'X',
                        _ if found.is_alphabetic() => 'x',
                        _ if found.is_numeric() => '0',
                        _ => found,
                    };
                    room.extend((!room.ends_with(shape)).then_some(shape));
                }
                return room;
            }
            Self::Lower => cell,
            Self::Prefix(size) => cell.char_indices().nth(size).map_or(cell, |(end, _)| &cell[..end]),
            Self::Suffix(size) => {
                cell.char_indices().nth_back(size - 1).map_or(cell, |(start, _)| &cell[start..])
            }
        };
        lowered(part, room)
    }
}

/// The most for which [`built_in`] stays within the lines that a template may have.
pub(super) const BUILT_IN_COLUMNS: usize = 250;

/// The template for so many columns, of which the first holds the words.
pub(super) fn built_in(columns: usize) -> String {
    let mut text = "B\nUbias\n".to_owned();
    // A pattern is a macro, an offset and a column for each part, and is moved by each of `shifts`.
    let mut add = |pattern: &[(&str, isize, usize)], shifts: std::ops::RangeInclusive<isize>| {
        for shift in shifts {
            let parts: Vec<_> = pattern
                .iter()
                .map(|(form, offset, column)| format!("{form}[{},{column}]", offset + shift))
                .collect();
            let _ = writeln!(text, "U{}:%{}", parts.join("/"), parts.join("/%"));
        }
    };
    add(&[("x", 0, 0)], 0..=0);
    add(&[("lower", 0, 0)], -2..=2);
    add(&[("lower", 0, 0), ("lower", 1, 0)], -1..=0);
    add(&[("shape", 0, 0)], -1..=1);
    add(&[("shape", 0, 0), ("shape", 1, 0)], -1..=0);
    for form in ["prefix1", "prefix2", "prefix3", "prefix4", "suffix1", "suffix4", "suffix5"] {
        add(&[(form, 0, 0)], 0..=0);
    }
    for form in ["suffix2", "suffix3"] {
        add(&[(form, 0, 0)], -1..=1);
    }
    for column in 1..columns {
        add(&[("x", 0, column)], -2..=2);
        add(&[("x", 0, column), ("x", 1, column)], -2..=1);
        add(&[("x", 0, column), ("x", 1, column), ("x", 2, column)], -2..=0);
        add(&[("lower", 0, 0), ("x", 0, column)], -1..=1);
        add(&[("lower", 0, 0), ("x", 1, column)], -1..=0);
        add(&[("x", 0, column), ("lower", 1, 0)], -1..=0);
    }
    text
}
