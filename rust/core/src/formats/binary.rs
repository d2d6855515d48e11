//! Reads the little-endian files of other tools from front to back. No size that a file states is trusted.

use std::fmt::Display;

use crate::base::store::{Array, Tool};
use crate::{Error, Result};

/// The error for a file of `tool` that contradicts itself.
pub fn damaged(tool: Tool, detail: impl Display) -> Error {
    Error::Model(format!("this {} file is damaged ({detail}); copy or download it again", tool.name()))
}

/// The `N` bytes at `offset`, or zeros if they are not all there.
#[inline(always)]
pub fn bytes_at<const N: usize>(bytes: &[u8], offset: usize) -> [u8; N] {
    bytes.get(offset..offset.wrapping_add(N)).and_then(|field| field.try_into().ok()).unwrap_or([0; N])
}

/// A position in a file.
#[derive(Clone)]
pub struct Cursor<'a> {
    file: &'a Array<u8>,
    tool: Tool,
    /// The offset of the next byte.
    pub offset: usize,
}

impl<'a> Cursor<'a> {
    pub fn new(file: &'a Array<u8>, tool: Tool) -> Self {
        Self { file, tool, offset: 0 }
    }

    /// A cursor at another offset of the same file.
    pub fn at(&self, offset: usize) -> Self {
        Self { offset, ..*self }
    }

    /// All the bytes that have not been read.
    pub fn rest(&self) -> &'a [u8] {
        self.file.get(self.offset..).unwrap_or_default()
    }

    /// The next `count` items of `size` bytes each.
    pub fn take(&mut self, count: u64, size: u64) -> Result<&'a [u8]> {
        let len = count.saturating_mul(size);
        let bytes = usize::try_from(len).ok().and_then(|len| self.rest().get(..len));
        let bytes = bytes.ok_or_else(|| self.cut_short(len))?;
        self.offset += bytes.len();
        Ok(bytes)
    }

    /// As [`Self::take`], as an array that keeps the file alive.
    pub fn section(&mut self, count: u64, size: u64) -> Result<Array<u8>> {
        let start = self.offset;
        self.take(count, size)?;
        self.file.view(start..self.offset).ok_or_else(|| self.cut_short(0))
    }

    pub fn bytes<const N: usize>(&mut self) -> Result<[u8; N]> {
        self.take(1, N as u64).map(|bytes| bytes_at(bytes, 0))
    }

    pub fn u8(&mut self) -> Result<u8> {
        self.bytes().map(u8::from_le_bytes)
    }

    pub fn u32(&mut self) -> Result<u32> {
        self.bytes().map(u32::from_le_bytes)
    }

    pub fn u64(&mut self) -> Result<u64> {
        self.bytes().map(u64::from_le_bytes)
    }

    /// The bytes up to the next zero, which is passed over.
    pub fn c_string(&mut self) -> Result<&'a [u8]> {
        let len = memchr::memchr(0, self.rest()).unwrap_or(self.rest().len());
        self.take(len as u64 + 1, 1).map(|bytes| &bytes[..len])
    }

    /// Fails unless the condition `holds`; `detail` is then what is wrong with the file.
    pub fn require(&self, holds: bool, detail: &str) -> Result<()> {
        if holds { Ok(()) } else { Err(damaged(self.tool, detail)) }
    }

    /// Fails unless the version of `subject`, such as "format", is the `known` one.
    pub fn require_version(&self, subject: &str, version: impl Into<u64>, known: u64) -> Result<()> {
        match version.into() {
            version if version == known => Ok(()),
            version => Err(self.unreadable(format_args!(
                "has {subject} version {version}, and only version {known} is known"
            ))),
        }
    }

    /// The error for a file that is not damaged, but `is` of a sort that cannot be read.
    pub fn unreadable(&self, is: impl Display) -> Error {
        Error::Model(format!("this {} file {is}", self.tool.name()))
    }

    /// The error for a file whose numbers have their high byte first.
    pub fn big_endian(&self) -> Error {
        self.unreadable("has big-endian byte order; make it again on an x86-64 or ARM machine")
    }

    fn cut_short(&self, wanted: u64) -> Error {
        self.unreadable(format_args!(
            "is cut short or damaged ({} bytes, where it needs at least {}); copy or download it again",
            self.file.len(),
            wanted.saturating_add(self.offset as u64)
        ))
    }
}
