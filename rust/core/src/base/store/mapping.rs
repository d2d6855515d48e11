//! A mapped model file, which notices when another program writes into it.
//!
//! `cp` empties a file and then fills it from the start. Reading what is gone raises `SIGBUS`, which [`bus`]
//! turns into zeros; and another model differs in the words that [`witnesses`] picks. So a result is sound if
//! [`Mapping::check`] passes after it has been computed.
#![allow(unsafe_code)]

use std::fs::File;
use std::io;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Mutex, OnceLock, PoisonError, Weak};

use memmap2::Mmap;

use super::header::{CHECKSUM, is_model};
use crate::base::runtime::Job;
use crate::{Error, Result};

/// The addresses of one mapping. The signal handler can take no lock, so regions form a list that only grows,
/// and one whose mapping has ended is used again.
#[derive(Default)]
struct Region {
    /// Zero while the region is free.
    start: AtomicUsize,
    length: AtomicUsize,
    overwritten: AtomicBool,
    next: OnceLock<&'static Region>,
}

static FIRST_REGION: OnceLock<&'static Region> = OnceLock::new();
static MAPPINGS: Mutex<Vec<Weak<Mapping>>> = Mutex::new(Vec::new());

impl Region {
    fn claim(bytes: &[u8]) -> &'static Self {
        let mut link = &FIRST_REGION;
        loop {
            let region = *link.get_or_init(|| Box::leak(Box::default()));
            if region.start.compare_exchange(0, bytes.as_ptr().addr(), SeqCst, SeqCst).is_ok() {
                region.overwritten.store(false, SeqCst);
                region.length.store(bytes.len(), SeqCst);
                return region;
            }
            link = &region.next;
        }
    }

    fn holds(&self, address: usize) -> bool {
        address.wrapping_sub(self.start.load(SeqCst)) < self.length.load(SeqCst)
    }
}

/// A file in memory, which processes share.
pub struct Mapping {
    map: Mmap,
    path: PathBuf,
    region: &'static Region,
    witnesses: Vec<Witness>,
}

/// One of the file's 64-bit words, as it was when the file was opened.
struct Witness {
    index: usize,
    value: u64,
}

impl Mapping {
    pub(super) fn open(path: &Path) -> io::Result<Arc<Self>> {
        Self::new(&File::open(path)?, path, witnesses)
    }

    /// A file without a name, which no other program can write into. Witnesses would only keep pages resident.
    pub(super) fn of_temporary(file: &File) -> io::Result<Arc<Self>> {
        Self::new(file, "a temporary file".as_ref(), |_| Vec::new())
    }

    fn new(file: &File, path: &Path, witnesses: fn(&[u8]) -> Vec<Witness>) -> io::Result<Arc<Self>> {
        #[cfg(unix)]
        bus::install_handler();
        // SAFETY: another program may change the bytes. They are only ever read as numbers, for which any bits
        // are valid, and every index that comes from them is checked.
        let map = unsafe { Mmap::map(file) }?;
        #[cfg(target_os = "linux")]
        let _ = map.advise(memmap2::Advice::HugePage);
        let region = Region::claim(&map);
        let mapping = Arc::new(Self { witnesses: witnesses(&map), map, path: path.to_owned(), region });
        let mut mappings = MAPPINGS.lock().unwrap_or_else(PoisonError::into_inner);
        mappings.retain(|earlier| earlier.strong_count() > 0);
        mappings.push(Arc::downgrade(&mapping));
        Ok(mapping)
    }

    /// The mappings that any of the `arrays` lie in.
    pub(super) fn holding(arrays: &[&[u8]]) -> Vec<Arc<Self>> {
        let mappings = MAPPINGS.lock().unwrap_or_else(PoisonError::into_inner);
        let holds = |mapping: &Arc<Self>| {
            arrays.iter().any(|array| !array.is_empty() && mapping.region.holds(array.as_ptr().addr()))
        };
        mappings.iter().filter_map(Weak::upgrade).filter(holds).collect()
    }

    /// Under a stated budget, takes the pages of `items` out of the process's resident memory, if they are in a
    /// mapped model. A pass over a model calls it after each piece. A page that is read again comes from the
    /// system's cache.
    pub fn release<T>(items: &[T], job: &Job) {
        /// The system maps up to this much around an address that is read.
        const AROUND: usize = 2 << 20;
        Self::release_ranges(job, |mapping| {
            let start = items.as_ptr().addr().wrapping_sub(mapping.map.as_ptr().addr());
            let end = start.saturating_add(size_of_val(items)).checked_next_multiple_of(AROUND).unwrap_or(0);
            if start < mapping.map.len() { start / AROUND * AROUND..end.min(mapping.map.len()) } else { 0..0 }
        });
    }

    /// [`Self::release`] for all pages of all models, after a piece of work that has read in several places.
    pub fn release_all(job: &Job) {
        Self::release_ranges(job, |mapping| 0..mapping.map.len());
    }

    #[allow(unused_variables)]
    fn release_ranges(job: &Job, range_of: impl Fn(&Self) -> Range<usize>) {
        #[cfg(unix)]
        if job.workspace().stated_budget().is_some() {
            let mappings = MAPPINGS.lock().unwrap_or_else(PoisonError::into_inner).clone();
            for mapping in mappings.iter().filter_map(Weak::upgrade) {
                let range = range_of(&mapping);
                if !range.is_empty() {
                    let advice = memmap2::UncheckedAdvice::DontNeed;
                    // SAFETY: the mapping is shared and read-only, so its pages come back with the same bytes.
                    let _ = unsafe { mapping.map.unchecked_advise_range(advice, range.start, range.len()) };
                }
            }
        }
    }

    pub(super) fn bytes(&self) -> &[u8] {
        &self.map
    }

    /// Fails, now and ever after, if the file has been written into since it was opened.
    #[inline]
    pub fn check(&self) -> Result<()> {
        let is_unchanged = |witness: &Witness| word_now(&self.map, witness.index) == Some(witness.value);
        if self.witnesses.iter().all(is_unchanged) && !self.region.overwritten.load(SeqCst) {
            return Ok(());
        }
        self.region.overwritten.store(true, SeqCst);
        Err(Error::Model(format!(
            "{} was overwritten while in use; load it again. To replace a model that is in use, \
             move the new file over it, as mv does",
            self.path.display()
        )))
    }
}

impl Drop for Mapping {
    fn drop(&mut self) {
        self.region.length.store(0, SeqCst);
        self.region.start.store(0, SeqCst);
    }
}

/// The words that tell a file from another model: those of its checksum, or for want of one, words from all
/// over it.
fn witnesses(file: &[u8]) -> Vec<Witness> {
    const SPREAD: usize = 12;
    let last = (file.len() / 8).saturating_sub(1);
    // Whole words are read, which leaves out the first few digits.
    let digits = CHECKSUM.start.div_ceil(8);
    let indices: Vec<usize> = if is_model(file) {
        vec![digits, digits + 1]
    } else {
        (1..=SPREAD).map(|step| last * step / SPREAD).collect()
    };
    indices.into_iter().filter_map(|index| Some(Witness { index, value: word_now(file, index)? })).collect()
}

#[inline]
fn word_now(file: &[u8], index: usize) -> Option<u64> {
    let word: &u64 = bytemuck::try_from_bytes(file.as_chunks::<8>().0.get(index)?).ok()?;
    // SAFETY: a reference is valid to read. The read is volatile since the compiler takes the bytes for constant.
    Some(unsafe { std::ptr::read_volatile(word) })
}

#[cfg(unix)]
mod bus {
    use std::ffi::{c_int, c_void};
    use std::ptr::{null_mut, without_provenance_mut};

    use super::{FIRST_REGION, OnceLock, SeqCst};

    static EARLIER_ACTION: OnceLock<libc::sigaction> = OnceLock::new();

    pub fn install_handler() {
        // SAFETY: zeros are a valid action, and the handler has the signature that `SA_SIGINFO` asks for.
        EARLIER_ACTION.get_or_init(|| unsafe {
            let [mut action, mut earlier]: [libc::sigaction; 2] = std::mem::zeroed();
            action.sa_sigaction = on_bus_error as *const () as usize;
            action.sa_flags = libc::SA_SIGINFO | libc::SA_ONSTACK;
            libc::sigaction(libc::SIGBUS, &raw const action, &raw mut earlier);
            earlier
        });
    }

    /// Puts zeros in place of a model whose file was cut. Any other fault goes to the earlier handler.
    extern "C" fn on_bus_error(signal: c_int, info: *mut libc::siginfo_t, _: *mut c_void) {
        // SAFETY: the system passes a valid `info`.
        let address = unsafe { (*info).si_addr() }.addr();
        let mut regions = std::iter::successors(FIRST_REGION.get(), |region| region.next.get());
        if let Some(region) = regions.find(|region| region.holds(address)) {
            region.overwritten.store(true, SeqCst);
            let start = without_provenance_mut(region.start.load(SeqCst));
            let flags = libc::MAP_FIXED | libc::MAP_PRIVATE | libc::MAP_ANON;
            // SAFETY: these addresses are the mapping's, which is alive since a thread is reading it.
            if unsafe { libc::mmap(start, region.length.load(SeqCst), libc::PROT_READ, flags, -1, 0) }
                == start
            {
                return;
            }
        }
        // SAFETY: that action was in force before, and both calls are allowed in a handler.
        unsafe {
            if let Some(earlier) = EARLIER_ACTION.get() {
                libc::sigaction(signal, earlier, null_mut());
            }
            libc::raise(signal);
        }
    }
}

#[cfg(all(test, unix))]
mod tests {
    use super::*;

    #[test]
    fn a_file_that_is_cut_reads_as_zeros_and_fails_the_check() {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, vec![7; 1 << 20]).unwrap();
        let mapping = Mapping::open(file.path()).unwrap();
        assert!(mapping.check().is_ok());
        assert_eq!(Mapping::holding(&[&mapping.bytes()[9..]]).len(), 1);
        file.as_file().set_len(100).unwrap();
        assert_eq!(std::hint::black_box(mapping.bytes())[1 << 19], 0);
        assert!(mapping.check().unwrap_err().to_string().contains("overwritten"));
    }
}
