//! The model files of CRFsuite, in version 100 of their format.
//!
//! A header gives the offsets of five chunks: the weights, the names of the labels and of the attributes, and
//! two indexes of the weights, which reading does not need.

use crate::Result;
use crate::base::store::{Array, Tool};
use crate::formats::binary::{Cursor, bytes_at};

pub(super) const VERSION: u32 = 100;
/// Shows the byte order of a chunk of names.
pub(super) const BYTE_ORDER_MARK: u32 = 0x6244_5371;
/// A weight has a type, a source and a label of four bytes each, and a double.
pub(super) const WEIGHT_BYTES: usize = 20;
/// No training gives a larger weight, and sums of smaller ones stay finite in single precision.
const MAX_WEIGHT: f64 = 1e15;

/// The weight of an attribute for a label, or of an earlier label for a later.
#[derive(Clone, Copy)]
pub struct Weight {
    /// The index of the attribute, or of the earlier label.
    pub source: u32,
    /// The index of the label.
    pub label: u32,
    /// The weight.
    pub value: f32,
}

/// A parsed file. Every index in it is in range.
pub struct File<'a> {
    /// The names of the labels, which need not be UTF-8.
    pub labels: Vec<&'a [u8]>,
    /// The same for the attributes.
    pub attributes: Vec<&'a [u8]>,
    /// The weights of the attributes, sorted by attribute.
    pub state_weights: Vec<Weight>,
    /// The weights of the transitions.
    pub transition_weights: Vec<Weight>,
}

impl<'a> File<'a> {
    /// Parses a file.
    pub fn parse(bytes: &'a Array<u8>) -> Result<Self> {
        let mut cursor = Cursor::new(bytes, Tool::CrfSuite);
        let header = cursor.take(12, 4)?;
        let field = |index: usize| u32::from_le_bytes(bytes_at(header, 4 * index));
        let [size, version, label_count, attribute_count] = [1, 3, 5, 6].map(field);
        let [weights, labels, attributes, label_index, attribute_index] =
            [7, 8, 9, 10, 11].map(|index| cursor.at(field(index) as usize));
        if version == VERSION.swap_bytes() {
            return Err(cursor.big_endian());
        }
        cursor.require(&header[8..12] == b"FOMC", "it is no first-order Markov chain")?;
        cursor.require_version("format", version, VERSION.into())?;
        cursor.at(0).take(size.into(), 1)?;
        chunk(label_index, *b"LFRF")?;
        chunk(attribute_index, *b"AFRF")?;
        let mut file = Self {
            labels: parse_names(labels, label_count)?,
            attributes: parse_names(attributes, attribute_count)?,
            state_weights: Vec::new(),
            transition_weights: Vec::new(),
        };
        // CRFsuite leaves the header's number of weights at zero.
        let (mut cursor, size) = chunk(weights, *b"FEAT")?;
        let count = cursor.u32()?;
        cursor.require(size == 12 + count as usize * WEIGHT_BYTES, "the number of its weights")?;
        for record in cursor.take(count.into(), WEIGHT_BYTES as u64)?.as_chunks::<WEIGHT_BYTES>().0 {
            let [kind, source, label] = [0, 4, 8].map(|offset| u32::from_le_bytes(bytes_at(record, offset)));
            let value = f64::from_le_bytes(bytes_at(record, 12));
            let (list, sources) = match kind {
                0 => (&mut file.state_weights, attribute_count),
                1 => (&mut file.transition_weights, label_count),
                _ => (&mut file.transition_weights, 0),
            };
            cursor
                .require(source < sources && label < label_count && value.abs() < MAX_WEIGHT, "a weight")?;
            list.push(Weight { source, label, value: value as f32 });
        }
        file.state_weights.sort_by_key(|weight| weight.source);
        Ok(file)
    }
}

/// Reads the name of a chunk and its size, which is returned.
fn chunk(mut cursor: Cursor, name: [u8; 4]) -> Result<(Cursor, usize)> {
    let mut start = cursor.clone();
    let has_name = cursor.bytes()? == name;
    cursor.require(has_name, "a chunk is not where its header says")?;
    let size = cursor.u32()?;
    start.take(size.into(), 1)?;
    Ok((cursor, size as usize))
}

/// Reads the `count` names of a constant quark database. It has a record for each name, hash tables, and an
/// array with the offset of each record.
fn parse_names(cursor: Cursor<'_>, count: u32) -> Result<Vec<&[u8]>> {
    let start = cursor.offset;
    let (mut cursor, size) = chunk(cursor, *b"CQDB")?;
    let [_flags, byte_order, listed, offsets] = [cursor.u32()?, cursor.u32()?, cursor.u32()?, cursor.u32()?];
    if byte_order == BYTE_ORDER_MARK.swap_bytes() {
        return Err(cursor.big_endian());
    }
    cursor.require(byte_order == BYTE_ORDER_MARK && listed == count, "the number of its names")?;
    let offsets = cursor.at(start + offsets as usize).take(count.into(), 4)?.as_chunks().0;
    // Records that overlapped could add up to far more than the file.
    let mut total = 0;
    let name = |(id, &offset): (u32, &[u8; 4])| {
        let mut record = cursor.at(start + u32::from_le_bytes(offset) as usize);
        let [stored_id, len] = [record.u32()?, record.u32()?];
        total += 8 + len as usize;
        cursor.require(stored_id == id && total <= size, "a name")?;
        let name = record.take(len.into(), 1)?.strip_suffix(b"\0");
        cursor.require(name.is_some(), "a name").map(|()| name.unwrap_or_default())
    };
    (0..).zip(offsets).map(name).collect()
}
