//! The macros of a template, such as `%x` and `%suffix3`, and the built-in template.

use std::fmt::Write;
use std::ops::RangeInclusive;

use super::WordLists;
use crate::text::surface::lowered;

/// What a macro makes of a cell. Each variant gives the macro's name, without its `%`.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Transform {
    /// `x`: the cell as it is.
    Whole,
    /// `lower`: the cell in lower case.
    Lower,
    /// `shape`: a run of capitals is `X`, of other letters `x`, and of digits `0`.
    Shape,
    /// `prefixN`: the first N characters, in lower case.
    Prefix(usize),
    /// `suffixN`: the last N characters, in lower case.
    Suffix(usize),
    /// `cluster`: the word's cluster. `clusterN`: the first N bits of its path.
    Cluster(usize),
    /// `gazetteer`: the word's place in a listed name, with the name's type. That depends on its neighbours.
    Gazetteer,
}

impl Transform {
    pub fn parse(name: &str) -> Option<Self> {
        let sized = |start| name.strip_prefix(start)?.parse().ok().filter(|&size| size > 0);
        match name {
            "x" => Some(Self::Whole),
            "lower" => Some(Self::Lower),
            "shape" => Some(Self::Shape),
            "cluster" => Some(Self::Cluster(usize::MAX)),
            "gazetteer" => Some(Self::Gazetteer),
            _ => (sized("prefix").map(Self::Prefix))
                .or_else(|| sized("suffix").map(Self::Suffix))
                .or_else(|| sized("cluster").map(Self::Cluster)),
        }
    }

    /// Transforms `cell`, which for a macro of a word list is what the list says of the word. The result may be written into `scratch`.
    #[inline]
    pub fn apply<'a>(self, cell: &'a str, scratch: &'a mut String) -> &'a str {
        scratch.clear();
        let part = match self {
            Self::Whole | Self::Gazetteer => return cell,
            Self::Cluster(bits) => return cell.get(..bits).unwrap_or(cell),
            Self::Shape => {
                for character in cell.chars() {
                    let shape = match character {
                        _ if character.is_uppercase() => 'X',
                        _ if character.is_alphabetic() => 'x',
                        _ if character.is_numeric() => '0',
                        _ => character,
                    };
                    scratch.extend((!scratch.ends_with(shape)).then_some(shape));
                }
                return scratch;
            }
            Self::Lower => cell,
            Self::Prefix(size) => cell.char_indices().nth(size).map_or(cell, |(end, _)| &cell[..end]),
            Self::Suffix(size) => {
                cell.char_indices().nth_back(size - 1).map_or(cell, |(start, _)| &cell[start..])
            }
        };
        lowered(part, scratch)
    }
}

/// The most columns for which [`built_in_template`] has no more lines than a template may have.
pub(super) const MAX_BUILT_IN_COLUMNS: usize = 250;

/// Appends a line for each of `shifts`. A pattern has a macro's name, a row offset and a column for each part.
fn add_lines(text: &mut String, pattern: &[(&str, isize, usize)], shifts: RangeInclusive<isize>) {
    for shift in shifts {
        let parts: Vec<_> = pattern
            .iter()
            .map(|(name, offset, column)| format!("{name}[{},{column}]", offset + shift))
            .collect();
        let _ = writeln!(text, "U{}:%{}", parts.join("/"), parts.join("/%"));
    }
}

/// Appends the default lines for each of the `lists` that the template does not use yet.
pub(super) fn add_list_lines(text: &mut String, lists: &WordLists) {
    let lacks_gazetteer = lists.has_gazetteer() && !text.contains("%gazetteer");
    let clusters = lists.cluster_names().filter(|_| !text.contains("%cluster"));
    let mut add = |pattern: &[(&str, isize, usize)], shifts| add_lines(text, pattern, shifts);
    if lacks_gazetteer {
        add(&[("gazetteer", 0, 0)], -1..=1);
        add(&[("gazetteer", 0, 0), ("shape", 0, 0)], 0..=0);
    }
    if let Some(names) = clusters {
        add(&[("cluster", 0, 0)], -2..=2);
        add(&[("cluster", 0, 0), ("shape", 0, 0)], 0..=0);
        let are_paths = names.iter().all(|name| name.bytes().all(|bit| b"01".contains(&bit)));
        for name in ["cluster4", "cluster6", "cluster8", "cluster10"].into_iter().filter(|_| are_paths) {
            add(&[(name, 0, 0)], -1..=1);
            add(&[(name, 0, 0), ("shape", 0, 0)], 0..=0);
        }
    }
}

/// The default template for this number of columns, of which the first holds the words.
pub(super) fn built_in_template(columns: usize) -> String {
    let mut text = "B\nUbias\n".to_owned();
    let mut add = |pattern: &[(&str, isize, usize)], shifts| add_lines(&mut text, pattern, shifts);
    add(&[("x", 0, 0)], 0..=0);
    add(&[("lower", 0, 0)], -2..=2);
    add(&[("lower", 0, 0), ("lower", 1, 0)], -1..=0);
    add(&[("shape", 0, 0)], -1..=1);
    add(&[("shape", 0, 0), ("shape", 1, 0)], -1..=0);
    for name in ["prefix1", "prefix2", "prefix3", "prefix4", "suffix1", "suffix4", "suffix5"] {
        add(&[(name, 0, 0)], 0..=0);
    }
    for name in ["suffix2", "suffix3"] {
        add(&[(name, 0, 0)], -1..=1);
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
