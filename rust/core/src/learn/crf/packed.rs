//! The attributes and their weights as a file holds them: small, and with no hashes.
//!
//! `parts` is the UTF-8 of every distinct part. `records` is a series of LEB128 numbers: the count of
//! parts and the length of each; then for each attribute its group, its parts, the count of its
//! weights, and unless that is all of them, the gap before the cell of each. A cell is its place in
//! the span times the labels, plus its label.

use serde::{Deserialize, Serialize};

use super::{Group, MAX_SPAN};
use crate::base::store::{Array, Contents, ModelFile};
use crate::text::Interner;
use crate::{Error, Result};

/// What the attributes of one group have in common.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub(super) struct Shape {
    span: u8,
    parts: usize,
}

/// The names of attributes, while they are gathered.
#[derive(Default)]
pub(super) struct Names {
    pub shapes: Vec<Shape>,
    texts: Interner,
    parts: Vec<u32>,
    /// The group of each, and where its parts start.
    entries: Vec<(u16, usize)>,
}

impl Names {
    pub fn size(&self) -> usize {
        self.entries.len()
    }

    pub fn span(&self, name: usize) -> usize {
        self.shapes[usize::from(self.entries[name].0)].span.into()
    }

    #[inline(never)]
    pub fn push(&mut self, group: Group, parts: &[String]) -> Result<u32> {
        self.shapes.resize(self.shapes.len().max(usize::from(group.id) + 1), Shape::default());
        self.shapes[usize::from(group.id)] = Shape { span: group.span, parts: parts.len() };
        let start = self.parts.len();
        for part in parts {
            self.parts.push(self.texts.intern(part.as_bytes())?);
        }
        self.entries.push((group.id, start));
        Ok(self.entries.len() as u32 - 1)
    }
}

/// An attribute of a model.
#[derive(Default)]
pub struct Attribute<'a> {
    /// The number of its group.
    pub group: u16,
    /// The positions that it weighs on.
    pub span: u8,
    /// What it is made of.
    pub parts: Vec<&'a str>,
    /// Its cells: a place in the span times the labels, plus a label.
    pub cells: Vec<usize>,
    /// The weight of each.
    pub weights: &'a [f32],
}

impl Attribute<'_> {
    pub(super) fn group(&self) -> Group {
        Group { id: self.group, span: self.span }
    }

    /// Its [`Group::key`].
    pub fn key(&self) -> u64 {
        self.group().key(self.parts.iter().map(|part| super::hash_part(part)))
    }
}

pub(super) struct Packed {
    parts: Array<u8>,
    records: Array<u8>,
    pub weights: Array<f32>,
}

fn put(mut number: usize, out: &mut Vec<u8>) {
    while number >= 0x80 {
        out.push(number as u8 | 0x80);
        number >>= 7;
    }
    out.push(number as u8);
}

#[inline(always)]
fn take(bytes: &mut &[u8]) -> Option<usize> {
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

impl Packed {
    /// The names in this `order`. `fill` sets the weights of one, in a table of all its cells. Zeros are left out.
    pub fn new(names: &Names, labels: usize, order: &[u32], fill: impl Fn(usize, &mut [f32])) -> Self {
        let (mut parts, mut lengths, mut records, mut weights) =
            (Vec::new(), Vec::new(), Vec::new(), Vec::new());
        let (mut numbers, mut count, mut table) = (vec![None; names.texts.size()], 0, Vec::new());
        for &name in order {
            let (group, start) = names.entries[name as usize];
            let shape = names.shapes[usize::from(group)];
            table.clear();
            table.resize(usize::from(shape.span) * labels, 0.0);
            fill(name as usize, &mut table);
            let before = weights.len();
            weights.extend(table.iter().filter(|&&weight| weight != 0.0));
            let own = weights.len() - before;
            if own == 0 {
                continue;
            }
            put(group.into(), &mut records);
            for &part in &names.parts[start..start + shape.parts] {
                let number = *numbers[part as usize].get_or_insert_with(|| {
                    parts.extend_from_slice(names.texts.word(part));
                    put(names.texts.word(part).len(), &mut lengths);
                    count += 1;
                    count - 1
                });
                put(number, &mut records);
            }
            put(own, &mut records);
            if own < table.len() {
                table.split(|&weight| weight != 0.0).take(own).for_each(|gap| put(gap.len(), &mut records));
            }
        }
        let mut head = Vec::new();
        put(count, &mut head);
        Self {
            parts: parts.into(),
            records: [head, lengths, records].concat().into(),
            weights: weights.into(),
        }
    }

    /// Shows each attribute to `visit`. Nothing, if the arrays are malformed.
    pub fn each<'a>(
        &'a self,
        shapes: &[Shape],
        labels: usize,
        mut visit: impl FnMut(&Attribute<'a>),
    ) -> Option<()> {
        let (mut records, mut weights) = (&self.records[..], &self.weights[..]);
        let (mut text, mut parts) = (std::str::from_utf8(&self.parts).ok()?, Vec::new());
        for _ in 0..take(&mut records)? {
            let part;
            (part, text) = text.split_at_checked(take(&mut records)?)?;
            parts.push(part);
        }
        let mut own = Attribute::default();
        while !records.is_empty() {
            own.group = take(&mut records)?.try_into().ok()?;
            let shape =
                shapes.get(usize::from(own.group)).filter(|shape| usize::from(shape.span) <= MAX_SPAN)?;
            own.span = shape.span;
            own.parts.clear();
            for _ in 0..shape.parts {
                own.parts.push(parts.get(take(&mut records)?)?);
            }
            own.weights = weights.split_off(..take(&mut records)?)?;
            let (size, mut next) = (usize::from(shape.span) * labels, 0);
            own.cells.clear();
            for _ in own.weights {
                next += if own.weights.len() == size { 0 } else { take(&mut records)? };
                own.cells.push(Some(next).filter(|&cell| cell < size)?);
                next += 1;
            }
            visit(&own);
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
