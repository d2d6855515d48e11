//! The attributes and their weights as a file holds them: small, and with no hashes.
//!
//! `parts` is the UTF-8 of every distinct part. `records` is a series of LEB128 numbers: the count of
//! parts and the length of each; then for each attribute its group, its parts, the count of its
//! weights, and unless that is all of them, the gap before the cell of each. A cell is its place in
//! the span, or its earlier label, times the labels, plus its label.

use serde::{Deserialize, Serialize};

use super::{AttributeGroup, MAX_SPAN, rows_of_span};
use crate::base::store::{Array, Contents, ModelFile};
use crate::text::Interner;
use crate::{Error, Result};

/// What the attributes of one group have in common.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub(super) struct GroupShape {
    span: u8,
    parts: usize,
}

/// Whether any of the groups is one of edge attributes. A group that no attribute has used has no parts.
pub(super) fn has_edges(shapes: &[GroupShape]) -> bool {
    shapes.iter().any(|shape| shape.span == AttributeGroup::EDGE && shape.parts > 0)
}

/// The names of the attributes of a dataset. A name is a group and the texts of its parts.
#[derive(Default)]
pub(super) struct AttributeNames {
    pub shapes: Vec<GroupShape>,
    texts: Interner,
    parts: Vec<u32>,
    entries: Vec<NameEntry>,
}

#[derive(Clone, Copy)]
struct NameEntry {
    group: u16,
    /// Where the name's parts start in [`AttributeNames::parts`].
    first_part: usize,
}

impl AttributeNames {
    pub fn size(&self) -> usize {
        self.entries.len()
    }

    pub fn span(&self, name: usize) -> u8 {
        self.shapes[usize::from(self.entries[name].group)].span
    }

    #[inline(never)]
    pub fn push(&mut self, group: AttributeGroup, parts: &[impl AsRef<str>]) -> Result<u32> {
        self.shapes.resize(self.shapes.len().max(usize::from(group.id) + 1), GroupShape::default());
        self.shapes[usize::from(group.id)] = GroupShape { span: group.span, parts: parts.len() };
        let first_part = self.parts.len();
        for part in parts {
            self.parts.push(self.texts.intern(part.as_ref().as_bytes())?);
        }
        self.entries.push(NameEntry { group: group.id, first_part });
        Ok(self.entries.len() as u32 - 1)
    }
}

/// An attribute of a model.
#[derive(Default)]
pub struct Attribute<'a> {
    /// The [`AttributeGroup::id`] of the attribute's group.
    pub group: u16,
    /// The number of positions that the attribute weighs on, or [`AttributeGroup::EDGE`].
    pub span: u8,
    /// The texts that name the attribute within its group.
    pub parts: Vec<&'a str>,
    /// The cells that have a weight. A cell is `place_in_span * labels + label`, where an edge
    /// attribute has the earlier label for the place.
    pub cells: Vec<usize>,
    /// The weight of each cell.
    pub weights: &'a [f32],
}

impl Attribute<'_> {
    pub(super) fn group(&self) -> AttributeGroup {
        AttributeGroup { id: self.group, span: self.span }
    }

    /// The attribute's [`AttributeGroup::key`].
    pub fn key(&self) -> u64 {
        self.group().key(self.parts.iter().map(|part| super::hash_part(part)))
    }
}

/// The three arrays that the module's documentation describes.
pub(super) struct PackedAttributes {
    parts: Array<u8>,
    records: Array<u8>,
    pub weights: Array<f32>,
}

fn write_leb128(mut number: usize, out: &mut Vec<u8>) {
    while number >= 0x80 {
        out.push(number as u8 | 0x80);
        number >>= 7;
    }
    out.push(number as u8);
}

#[inline(always)]
fn read_leb128(bytes: &mut &[u8]) -> Option<usize> {
    let mut number = 0;
    for shift in (0..35).step_by(7) {
        let byte = *bytes.split_off_first()?;
        number |= usize::from(byte & 0x7f) << shift;
        if byte < 0x80 {
            return Some(number);
        }
    }
    None
}

impl PackedAttributes {
    /// Packs the attributes whose names `order` lists. `fill` writes the weights of one name into a table of
    /// all its cells. Weights of zero are left out.
    pub fn new(
        names: &AttributeNames,
        labels: usize,
        order: &[u32],
        fill: impl Fn(usize, &mut [f32]),
    ) -> Self {
        let mut parts = Vec::new();
        let mut lengths = Vec::new();
        let mut records = Vec::new();
        let mut weights = Vec::new();
        let mut part_numbers = vec![None; names.texts.size()];
        let mut part_count = 0;
        let mut table = Vec::new();
        for &name in order {
            let NameEntry { group, first_part } = names.entries[name as usize];
            let shape = names.shapes[usize::from(group)];
            table.clear();
            table.resize(rows_of_span(shape.span, labels) * labels, 0.0);
            fill(name as usize, &mut table);
            let first_weight = weights.len();
            weights.extend(table.iter().filter(|&&weight| weight != 0.0));
            let weight_count = weights.len() - first_weight;
            if weight_count == 0 {
                continue;
            }
            write_leb128(group.into(), &mut records);
            for &part in &names.parts[first_part..first_part + shape.parts] {
                let number = *part_numbers[part as usize].get_or_insert_with(|| {
                    parts.extend_from_slice(names.texts.word(part));
                    write_leb128(names.texts.word(part).len(), &mut lengths);
                    part_count += 1;
                    part_count - 1
                });
                write_leb128(number, &mut records);
            }
            write_leb128(weight_count, &mut records);
            if weight_count < table.len() {
                table
                    .split(|&weight| weight != 0.0)
                    .take(weight_count)
                    .for_each(|gap| write_leb128(gap.len(), &mut records));
            }
        }
        let mut header = Vec::new();
        write_leb128(part_count, &mut header);
        Self {
            parts: parts.into(),
            records: [header, lengths, records].concat().into(),
            weights: weights.into(),
        }
    }

    /// Calls `visit` with each attribute. Returns `None` if the arrays are malformed.
    pub fn each<'a>(
        &'a self,
        shapes: &[GroupShape],
        labels: usize,
        mut visit: impl FnMut(&Attribute<'a>),
    ) -> Option<()> {
        let mut records = &self.records[..];
        let mut weights = &self.weights[..];
        let mut text = std::str::from_utf8(&self.parts).ok()?;
        let mut parts = Vec::new();
        for _ in 0..read_leb128(&mut records)? {
            let part;
            (part, text) = text.split_at_checked(read_leb128(&mut records)?)?;
            parts.push(part);
        }
        let mut attribute = Attribute::default();
        while !records.is_empty() {
            attribute.group = read_leb128(&mut records)?.try_into().ok()?;
            let shape = shapes.get(usize::from(attribute.group)).filter(|shape| {
                usize::from(shape.span) <= MAX_SPAN && (shape.span != AttributeGroup::EDGE || shape.parts > 0)
            })?;
            attribute.span = shape.span;
            attribute.parts.clear();
            for _ in 0..shape.parts {
                attribute.parts.push(parts.get(read_leb128(&mut records)?)?);
            }
            attribute.weights = weights.split_off(..read_leb128(&mut records)?)?;
            let cell_count = rows_of_span(shape.span, labels) * labels;
            let mut next_cell = 0;
            attribute.cells.clear();
            for _ in attribute.weights {
                next_cell +=
                    if attribute.weights.len() == cell_count { 0 } else { read_leb128(&mut records)? };
                attribute.cells.push(Some(next_cell).filter(|&cell| cell < cell_count)?);
                next_cell += 1;
            }
            visit(&attribute);
        }
        weights.is_empty().then_some(())
    }

    pub fn write<'a>(&'a self, contents: &mut Contents<'a>) {
        contents.add("attributes.parts", &self.parts);
        contents.add("attributes.records", &self.records);
        contents.add("attributes.weights", &self.weights);
    }

    pub fn read(file: &ModelFile) -> Result<Self> {
        let weights: Array<f32> = file.array("attributes.weights")?;
        if !weights.iter().all(|weight| weight.is_finite()) {
            return Err(Error::damaged("a weight is not a number"));
        }
        Ok(Self {
            parts: file.array("attributes.parts")?,
            records: file.array("attributes.records")?,
            weights,
        })
    }
}
