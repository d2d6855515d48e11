//! A memory budget. Arrays that would pass it live in mapped temporary files instead.
//!
//! An algorithm sees the same slice either way, so spilling cannot change its result. The files
//! have no name, so not even a killed process leaves one behind.

use std::fs::File;
use std::io;
use std::path::PathBuf;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};

use bytemuck::Pod;

use super::Buffer;
use super::system::available_memory;
use crate::base::error::option;
use crate::{Error, Result};

/// Arrays under this many bytes come from the heap and are not counted.
pub(super) const MIN_MAPPED_BYTES: usize = 1 << 20;

/// Hands out [`Buffer`]s. The default keeps half of the available memory and spills to the
/// system's temporary folder.
#[derive(Default)]
pub struct Workspace {
    budget: OnceLock<usize>,
    folder: Option<PathBuf>,
    used: Arc<AtomicUsize>,
}

/// A share of the budget, given back when dropped.
pub(super) struct Lease {
    used: Arc<AtomicUsize>,
    bytes: usize,
}

impl Drop for Lease {
    fn drop(&mut self) {
        self.used.fetch_sub(self.bytes, Relaxed);
    }
}

impl Workspace {
    /// Keeps at most `budget` bytes in memory and the rest in `folder`, which is tried at once.
    pub fn new(budget: Option<usize>, folder: Option<PathBuf>) -> Result<Self> {
        let budget = budget.map_or_else(OnceLock::new, OnceLock::from);
        let workspace = Self { budget, folder, used: Arc::default() };
        if workspace.folder.is_some() {
            workspace.spill::<u8>(1, 1)?;
        }
        Ok(workspace)
    }

    /// `len` zeros.
    pub fn buffer<T: Pod>(&self, len: usize) -> Result<Buffer<T>> {
        let bytes = len.saturating_mul(size_of::<T>());
        if bytes < MIN_MAPPED_BYTES {
            return Ok(Buffer::on_heap(len));
        }
        // A limit that the budget does not know of, such as `ulimit -d`, is also a reason to spill.
        let in_memory = self.lease(bytes).and_then(|lease| Buffer::in_memory(len, Some(lease)).ok());
        in_memory.map_or_else(|| self.spill(len, bytes), Ok)
    }

    fn lease(&self, bytes: usize) -> Option<Lease> {
        let budget = *self.budget.get_or_init(|| available_memory() / 2);
        let within = |used: usize| used.checked_add(bytes).filter(|&total| total <= budget);
        self.used.fetch_update(Relaxed, Relaxed, within).ok()?;
        Some(Lease { used: Arc::clone(&self.used), bytes })
    }

    fn spill<T: Pod>(&self, len: usize, bytes: usize) -> Result<Buffer<T>> {
        let folder = self.folder.clone().unwrap_or_else(std::env::temp_dir);
        let create = || -> io::Result<_> {
            let file = tempfile::tempfile_in(&folder)?;
            reserve(&file, bytes as u64)?;
            Buffer::in_file(len, &file)
        };
        let action = format!("hold temporary files (name another folder with {})", option("temp_dir"));
        create().map_err(|source| match source.kind() {
            // A limit on addresses counts mapped files too, whichever folder they are in.
            io::ErrorKind::OutOfMemory => {
                Error::System { context: format!("cannot map {bytes} bytes"), source }
            }
            _ => Error::file(&folder, &action, source),
        })
    }
}

/// Claims the disk space now: a full disk is then an error here, not a signal at a later write.
fn reserve(file: &File, bytes: u64) -> io::Result<()> {
    #[cfg(target_os = "linux")]
    match rustix::fs::fallocate(file, rustix::fs::FallocateFlags::empty(), 0, bytes) {
        Err(rustix::io::Errno::OPNOTSUPP) => {}
        result => return Ok(result?),
    }
    let mut zeros = io::BufWriter::with_capacity(MIN_MAPPED_BYTES, file);
    io::copy(&mut io::Read::take(io::repeat(0), bytes), &mut zeros)?;
    io::Write::flush(&mut zeros)?;
    file.set_len(bytes)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spills_past_the_budget_and_gets_its_share_back() {
        let workspace = Workspace::new(Some(3 * MIN_MAPPED_BYTES), None).unwrap();
        let first = workspace.buffer::<u8>(2 * MIN_MAPPED_BYTES).unwrap();
        let mut spilled = workspace.buffer::<u32>(MIN_MAPPED_BYTES).unwrap();
        assert_eq!(workspace.used.load(Relaxed), 2 * MIN_MAPPED_BYTES);
        spilled[MIN_MAPPED_BYTES - 1] = 7;
        assert_eq!(spilled.iter().sum::<u32>(), 7);
        drop(first);
        assert_eq!(workspace.used.load(Relaxed), 0);
    }

    #[test]
    fn a_missing_folder_is_reported_at_once() {
        let error = Workspace::new(None, Some("no/such/folder".into())).err().unwrap();
        assert!(error.to_string().contains(&option("temp_dir")));
    }
}
