//! What the reader and the writer agree on: the first bytes, the metadata and the checksum.

use crate::base::runtime::parallel::prelude::*;
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64;

use super::Mapping;
use crate::Result;
use crate::base::runtime::{Job, Slice, TempFile, steps};

/// The newest format that this release reads, and the one that it writes.
pub const FORMAT_VERSION: u32 = 2;

/// The name of the container's only metadata entry.
pub(super) const ENTRY: &str = "corpuscle";
/// Follows the eight bytes of the header's length in every model file.
pub(super) const MAGIC: &str = r#"{"__metadata__":{"corpuscle":"{\"checksum\":\""#;
/// Where the checksum's sixteen hexadecimal digits start and end.
pub(super) const CHECKSUM: std::ops::Range<usize> = 8 + MAGIC.len()..8 + MAGIC.len() + 16;
/// Arrays start on a multiple of this, a cache line.
pub(super) const ALIGNMENT: usize = 64;
/// The checksum hashes pieces of this size, so that it can use every core.
const PIECE: usize = 4 << 20;

/// The JSON in the metadata entry. The checksum comes first, at a fixed place in the file.
#[derive(Serialize, Deserialize)]
pub(super) struct Metadata {
    pub checksum: String,
    pub format_version: u32,
    pub kind: String,
    #[serde(flatten)]
    pub description: serde_json::Value,
}

/// Whether a file that starts with `head` is a Corpuscle model, or what is left of one.
pub fn is_model(head: &[u8]) -> bool {
    head.len() > 10 && head[8..].iter().zip(MAGIC.bytes()).all(|(&byte, expected)| byte == expected)
}

/// The xxh3 hash of the xxh3 hashes of each part's pieces. The parts are the header after the
/// checksum's own digits, then the arrays in file order.
pub(super) fn checksum<'a>(parts: impl Iterator<Item = Bytes<'a>>, job: &Job) -> Result<String> {
    let pieces: Vec<Bytes> = parts.flat_map(Bytes::pieces).collect();
    let hashes: Vec<u64> =
        pieces.par_iter().map(|piece| piece.lend(job, |bytes| Ok(xxh3_64(bytes)))).collect::<Result<_>>()?;
    Ok(format!("{:016x}", xxh3_64(bytemuck::cast_slice(&hashes))))
}

/// A part of a model file, wherever it is.
#[derive(Clone, Copy)]
pub(super) enum Bytes<'a> {
    Memory(&'a [u8]),
    Disk { file: &'a TempFile, start: usize, len: usize },
}

impl Bytes<'_> {
    pub fn len(self) -> usize {
        match self {
            Self::Memory(bytes) => bytes.len(),
            Self::Disk { len, .. } => len,
        }
    }

    pub fn pieces(self) -> impl Iterator<Item = Self> {
        steps(self.len(), PIECE).into_iter().map(move |range| match self {
            Self::Memory(bytes) => Self::Memory(&bytes[range]),
            Self::Disk { file, start, .. } => {
                Self::Disk { file, start: start + range.start, len: range.len() }
            }
        })
    }

    /// Runs `work` on the bytes of one of the [`Self::pieces`], which stay resident only that long.
    pub fn lend<R>(self, job: &Job, work: impl FnOnce(&[u8]) -> Result<R>) -> Result<R> {
        job.check()?;
        match self {
            Self::Memory(bytes) => work(bytes).inspect(|_| Mapping::release(bytes, job)),
            Self::Disk { file, start, len } => work(&Slice::from_file(file, start..start + len)?),
        }
    }
}
