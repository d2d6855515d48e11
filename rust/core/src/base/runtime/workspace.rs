//! A budget for the resident memory of the process, and a folder for what does not fit.
//!
//! Once the interpreter, the threads' buffers and the vocabulary have their part, the rest is the *room*. Half
//! of that holds [`Spillable`] arrays, of which any further ones are files. The other half is *working memory*,
//! for the rows that are being sorted or the part of a table that is being searched.

use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};

use bytemuck::Pod;

use super::buffer::HUGE_PAGE;
use super::system::{available_memory, free_disk, release_freed};
use super::{Buffer, Spillable, TempFile};
use crate::base::error::option;
use crate::{Error, Result};

/// Arrays under this many bytes come from the heap and are not counted.
pub(super) const MIN_MAPPED_BYTES: usize = 1 << 20;
/// What the interpreter and the code take, and what each thread's buffers do.
const PROCESS_BYTES: usize = 34 << 20;
const THREAD_BYTES: usize = 8 << 20;
/// A smaller budget is used for the arrays, but the whole process cannot keep to it.
const MIN_BUDGET: usize = 64 << 20;

/// Hands out memory and temporary files. The default takes half of the available memory, and the system's
/// temporary folder.
#[derive(Default)]
pub struct Workspace {
    stated_budget: Option<usize>,
    default_budget: OnceLock<usize>,
    /// The room that a default budget has been lowered to, or 0.
    ceiling: AtomicUsize,
    vocabulary_bytes: AtomicUsize,
    has_spilled: AtomicBool,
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

fn megabytes(bytes: usize) -> String {
    format!("{} MB", bytes.div_ceil(1_000_000))
}

impl Workspace {
    /// Keeps to `budget` bytes of memory, and puts the rest in `folder`, which is tried at once.
    pub fn new(budget: Option<usize>, folder: Option<PathBuf>) -> Result<Self> {
        let workspace = Self { stated_budget: budget, folder, ..Self::default() };
        if workspace.folder.is_some() {
            TempFile::create(workspace.folder(), 1)?;
        }
        Ok(workspace)
    }

    /// The budget, if the user has set one.
    pub fn stated_budget(&self) -> Option<usize> {
        self.stated_budget
    }

    /// The most threads whose buffers leave enough of a stated budget.
    pub fn max_threads(&self) -> Option<usize> {
        self.stated_budget.map(|budget| (budget.max(MIN_BUDGET) / (5 * THREAD_BYTES)).max(1))
    }

    fn budget(&self) -> usize {
        self.stated_budget.unwrap_or_else(|| *self.default_budget.get_or_init(|| available_memory() / 2))
    }

    fn beside_process(budget: usize) -> usize {
        budget.saturating_sub(PROCESS_BYTES + THREAD_BYTES * rayon::current_num_threads()).max(budget / 4)
    }

    fn whole_room(&self) -> usize {
        let all = Self::beside_process(self.budget());
        all.saturating_sub(self.vocabulary_bytes.load(Relaxed)).max(all / 4)
    }

    fn room(&self) -> usize {
        match self.ceiling.load(Relaxed) {
            0 => self.whole_room(),
            ceiling => ceiling.min(self.whole_room()),
        }
    }

    /// The bytes that one stage may hold for its own work, in [`Buffer::resident`] arrays.
    pub fn working_bytes(&self) -> usize {
        self.trim_heap();
        self.room() / 2
    }

    /// Where memory is short, keeps the heap from holding on to what the last step has freed.
    pub fn trim_heap(&self) {
        if self.has_spilled.load(Relaxed) {
            release_freed(self.room());
        }
    }

    /// Lowers a default budget to `room`, if the disk has the `disk_bytes` that the work then needs.
    pub fn economise(&self, room: usize, disk_bytes: usize) {
        let has_space = free_disk(&self.folder()).is_some_and(|free| free / 2 > disk_bytes);
        if self.stated_budget.is_none() && has_space && TempFile::create(self.folder(), 1).is_ok() {
            self.ceiling.store(room, Relaxed);
        }
    }

    /// The most input that may be read at a time. Several such blocks are under way at once.
    pub fn max_block_bytes(&self) -> usize {
        self.budget().max(MIN_BUDGET) / 64
    }

    /// The most bytes that the words may take. A default budget leaves as much again, and they may use that.
    pub fn max_vocabulary_bytes(&self) -> usize {
        let budget = self.stated_budget.unwrap_or_else(|| 2 * self.budget());
        (budget.max(MIN_BUDGET) - PROCESS_BYTES) / 3 * 2
    }

    /// Takes the bytes of the vocabulary off the room.
    pub fn reserve_for_vocabulary(&self, bytes: usize) {
        self.vocabulary_bytes.store(bytes, Relaxed);
    }

    /// Fails if further arrays of so many `bytes` fit neither in memory nor on the disk.
    pub fn require_space(&self, bytes: usize) -> Result<()> {
        let needed = bytes.saturating_sub((self.room() / 2).saturating_sub(self.used.load(Relaxed)));
        let folder = self.folder();
        match free_disk(&folder) {
            Some(free) if free < needed => Err(Error::System {
                context: format!(
                    "{}: the temporary files need about {} more, but {} are free (name another folder with {})",
                    folder.display(),
                    megabytes(needed),
                    megabytes(free),
                    option("temp_dir")
                ),
                source: std::io::ErrorKind::StorageFull.into(),
            }),
            _ => Ok(()),
        }
    }

    /// `len` zeros for random access. Past the budget they are a mapped file, whose pages the system chooses.
    pub fn buffer<T: Pod>(&self, len: usize) -> Result<Buffer<T>> {
        let bytes = len.saturating_mul(size_of::<T>());
        if bytes < MIN_MAPPED_BYTES {
            return Ok(Buffer::on_heap(len));
        }
        self.leased(len, self.whole_room()).map_or_else(|| self.temp_file(bytes)?.map_mut(len), Ok)
    }

    /// `len` zeros in memory, if the budget is only a default and has room for them.
    pub fn spare_buffer<T: Pod>(&self, len: usize) -> Option<Buffer<T>> {
        self.stated_budget.is_none().then(|| self.leased(len, self.whole_room())).flatten()
    }

    /// `len` zeros that are read and written by ranges.
    pub fn spillable<T: Pod>(&self, len: usize) -> Result<Spillable<T>> {
        let bytes = len.saturating_mul(size_of::<T>());
        if bytes == 0 || (bytes < MIN_MAPPED_BYTES && bytes < self.room() / 256) {
            return Ok(Buffer::on_heap(len).into());
        }
        self.leased(len, self.room() / 2).map_or_else(|| self.on_disk(len), |buffer| Ok(buffer.into()))
    }

    /// The same in a file, whatever room there is. Only such an array can grow.
    pub fn on_disk<T: Pod>(&self, len: usize) -> Result<Spillable<T>> {
        Ok(Spillable::Disk { file: self.temp_file(len.saturating_mul(size_of::<T>()))?, len })
    }

    /// A limit that the budget does not know of may refuse the memory too.
    fn leased<T: Pod>(&self, len: usize, limit: usize) -> Option<Buffer<T>> {
        let bytes = len.checked_mul(size_of::<T>())?.checked_next_multiple_of(HUGE_PAGE)?;
        Buffer::in_memory(len, Some(self.lease(bytes, limit)?)).ok()
    }

    /// For input that is kept while the vocabulary still grows, which gets a quarter of the room.
    pub(super) fn lease_for_input(&self, bytes: usize) -> Option<Lease> {
        self.lease(bytes, self.room() / 4)
    }

    fn lease(&self, bytes: usize, limit: usize) -> Option<Lease> {
        let within = |used: usize| used.checked_add(bytes).filter(|&total| total <= limit);
        self.used.fetch_update(Relaxed, Relaxed, within).ok()?;
        Some(Lease { used: Arc::clone(&self.used), bytes })
    }

    fn folder(&self) -> PathBuf {
        self.folder.clone().unwrap_or_else(std::env::temp_dir)
    }

    pub(super) fn temp_file(&self, bytes: usize) -> Result<TempFile> {
        self.has_spilled.store(true, Relaxed);
        TempFile::create(self.folder(), bytes)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spills_past_the_budget_and_gets_its_share_back() {
        let workspace = Workspace::new(Some(10 * HUGE_PAGE), None).unwrap();
        let first = workspace.spillable::<u8>(HUGE_PAGE).unwrap();
        assert!(first.is_resident() && !workspace.spillable::<u8>(HUGE_PAGE).unwrap().is_resident());
        let mut mapped = workspace.buffer::<u32>(HUGE_PAGE).unwrap();
        assert_eq!(workspace.used.load(Relaxed), HUGE_PAGE);
        mapped[HUGE_PAGE - 1] = 7;
        assert_eq!(mapped.iter().sum::<u32>(), 7);
        drop(first);
        assert_eq!(workspace.used.load(Relaxed), 0);
    }

    #[test]
    fn a_missing_folder_is_reported_at_once() {
        let error = Workspace::new(None, Some("no/such/folder".into())).err().unwrap();
        assert!(error.to_string().contains(&option("temp_dir")));
    }

    #[cfg(target_os = "linux")]
    #[test]
    fn a_disk_that_is_too_small_is_reported_beforehand() {
        let error = Workspace::default().require_space(1 << 60).err().unwrap();
        assert!(error.to_string().contains("are free"));
    }
}
