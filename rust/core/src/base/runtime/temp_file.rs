//! A temporary file that threads read and write at any place.
//!
//! It has no name, so no other account can open it, and not even a killed process leaves it behind.

use std::fs::File;
use std::io;
use std::path::PathBuf;

use bytemuck::Pod;

use super::Buffer;
use crate::base::error::option;
use crate::{Error, Result};

/// Comes from a [`super::Workspace`].
pub struct TempFile {
    file: File,
    folder: PathBuf,
}

fn fault(folder: &std::path::Path, source: io::Error) -> Error {
    // A limit on addresses counts mapped files too, whichever folder they are in.
    if source.kind() == io::ErrorKind::OutOfMemory {
        return Error::System { context: "cannot map a temporary file".into(), source };
    }
    let action = format!("hold temporary files (name another folder with {})", option("temp_dir"));
    Error::file(folder, &action, source)
}

impl TempFile {
    /// A file of so many zeros.
    pub(super) fn create(folder: PathBuf, bytes: usize) -> Result<Self> {
        let created =
            tempfile::tempfile_in(&folder).and_then(|file| file.set_len(bytes as u64).map(|()| file));
        Ok(Self { file: created.map_err(|source| fault(&folder, source))?, folder })
    }

    /// Adds zeros, up to so many bytes in all.
    pub(super) fn grow(&self, bytes: usize) -> Result<()> {
        self.explaining(self.file.set_len(bytes as u64))
    }

    /// Fills `items` from the item with index `start` on.
    pub fn read<T: Pod>(&self, start: usize, items: &mut [T]) -> Result<()> {
        let mut bytes: &mut [u8] = bytemuck::cast_slice_mut(items);
        self.transfer(start * size_of::<T>(), bytes.len(), |offset| {
            let count = positioned::read(&self.file, bytes, offset)?;
            bytes = &mut std::mem::take(&mut bytes)[count..];
            Ok(count)
        })
    }

    /// Stores `items` from the index `start` on.
    pub fn write<T: Pod>(&self, start: usize, items: &[T]) -> Result<()> {
        let mut bytes: &[u8] = bytemuck::cast_slice(items);
        self.transfer(start * size_of::<T>(), bytes.len(), |offset| {
            let count = positioned::write(&self.file, bytes, offset)?;
            bytes = &bytes[count..];
            Ok(count)
        })
    }

    /// Repeats `step`, which moves some bytes at an offset, until `len` have been moved.
    fn transfer(
        &self,
        start: usize,
        len: usize,
        mut step: impl FnMut(u64) -> io::Result<usize>,
    ) -> Result<()> {
        let mut done = 0;
        while done < len {
            done += match step((start + done) as u64) {
                Ok(0) => self.explaining(Err(io::ErrorKind::UnexpectedEof.into()))?,
                Err(error) if error.kind() == io::ErrorKind::Interrupted => 0,
                moved => self.explaining(moved)?,
            };
        }
        Ok(())
    }

    /// The first `len` items, for random access. They must all be zero.
    pub(super) fn map_mut<T: Pod>(self, len: usize) -> Result<Buffer<T>> {
        self.explaining(reserve(&self.file, (len * size_of::<T>()) as u64))?;
        self.explaining(Buffer::in_file(len, &self.file))
    }

    /// What `use_file` makes of the file, with any error explained.
    pub fn with<T>(&self, use_file: impl FnOnce(&File) -> io::Result<T>) -> Result<T> {
        self.explaining(use_file(&self.file))
    }

    fn explaining<T>(&self, result: io::Result<T>) -> Result<T> {
        result.map_err(|source| fault(&self.folder, source))
    }
}

mod positioned {
    #[cfg(unix)]
    use std::os::unix::fs::FileExt;
    #[cfg(windows)]
    use std::os::windows::fs::FileExt;

    use super::{File, io};

    pub fn read(file: &File, bytes: &mut [u8], offset: u64) -> io::Result<usize> {
        #[cfg(unix)]
        return file.read_at(bytes, offset);
        #[cfg(windows)]
        return file.seek_read(bytes, offset);
    }

    pub fn write(file: &File, bytes: &[u8], offset: u64) -> io::Result<usize> {
        #[cfg(unix)]
        return file.write_at(bytes, offset);
        #[cfg(windows)]
        return file.seek_write(bytes, offset);
    }
}

/// Claims the disk space now: a full disk is then an error here, not a signal at a later write.
fn reserve(file: &File, bytes: u64) -> io::Result<()> {
    #[cfg(target_os = "linux")]
    match rustix::fs::fallocate(file, rustix::fs::FallocateFlags::empty(), 0, bytes) {
        Err(rustix::io::Errno::OPNOTSUPP) => {}
        result => return Ok(result?),
    }
    let mut zeros = io::BufWriter::with_capacity(1 << 20, file);
    io::copy(&mut io::Read::take(io::repeat(0), bytes), &mut zeros)?;
    io::Write::flush(&mut zeros)?;
    file.set_len(bytes)
}
