//! A zeroed array on the heap, in huge pages or in a mapped file.
#![allow(unsafe_code)]

use std::fs::File;
use std::io;
use std::ops::{Deref, DerefMut};
use std::ptr::NonNull;

use bytemuck::Pod;
use memmap2::MmapMut;

use super::workspace::{Lease, MIN_MAPPED_BYTES};

pub(super) const HUGE_PAGE: usize = 2 << 20;
const CACHE_LINE: usize = 64;

/// An array of fixed length that starts on a cache line. It comes from a [`super::Workspace`].
pub struct Buffer<T> {
    start: NonNull<T>,
    len: usize,
    /// Keeps the memory alive; moving it does not move the memory.
    owner: Box<dyn Send + Sync>,
}

// SAFETY: a buffer owns its elements, as a `Vec` does.
unsafe impl<T: Send> Send for Buffer<T> {}
// SAFETY: a shared buffer gives only shared access.
unsafe impl<T: Sync> Sync for Buffer<T> {}

impl<T: Pod> Buffer<T> {
    /// A buffer outside any budget, for small arrays.
    pub fn on_heap(len: usize) -> Self {
        // glibc's aligned allocations leave splinters, which keep it from using a freed block again.
        let mut bytes = vec![0_u8; len * size_of::<T>() + CACHE_LINE];
        let start = bytes.as_mut_ptr();
        Self::new(start.wrapping_add(start.addr().wrapping_neg() % CACHE_LINE), len, bytes)
    }

    /// A buffer outside any job's budget, which never spills. It is in huge pages if it is large.
    pub fn resident(len: usize) -> Self {
        let is_large = len.saturating_mul(size_of::<T>()) >= MIN_MAPPED_BYTES;
        is_large.then(|| Self::in_memory(len, None).ok()).flatten().unwrap_or_else(|| Self::on_heap(len))
    }

    /// The same for a buffer that is soon dropped. The heap uses its pages again, unless they are very many.
    pub(super) fn transient(len: usize) -> Self {
        if len.saturating_mul(size_of::<T>()) <= 2 * HUGE_PAGE {
            Self::on_heap(len)
        } else {
            Self::resident(len)
        }
    }

    pub(super) fn in_memory(len: usize, lease: Option<Lease>) -> io::Result<Self> {
        let mut map = MmapMut::map_anon((len * size_of::<T>()).next_multiple_of(HUGE_PAGE))?;
        #[cfg(target_os = "linux")]
        let _ = map.advise(memmap2::Advice::HugePage);
        Ok(Self::new(map.as_mut_ptr(), len, (map, lease)))
    }

    /// `file` is nameless and holds `len` zeros.
    pub(super) fn in_file(len: usize, file: &File) -> io::Result<Self> {
        // SAFETY: the file has no name, so nothing else can change or shorten it.
        let mut map = unsafe { MmapMut::map_mut(file) }?;
        assert!(map.len() >= len * size_of::<T>());
        Ok(Self::new(map.as_mut_ptr(), len, map))
    }

    fn new(start: *mut u8, len: usize, owner: impl Send + Sync + 'static) -> Self {
        const { assert!(align_of::<T>() <= 64) };
        Self {
            start: NonNull::new(start.cast()).expect("memory is never at null"),
            len,
            owner: Box::new(owner),
        }
    }

    /// Keeps the first `len` items, and all the memory.
    pub fn truncate(&mut self, len: usize) {
        self.len = self.len.min(len);
    }

    /// The same bits as another type of the same size.
    pub fn cast<U: Pod>(self) -> Buffer<U> {
        const { assert!(size_of::<U>() == size_of::<T>() && align_of::<U>() <= 64) };
        Buffer { start: self.start.cast(), len: self.len, owner: self.owner }
    }
}

impl<T: Pod, const N: usize> Buffer<[T; N]> {
    /// The items of all the arrays.
    pub fn flatten(self) -> Buffer<T> {
        Buffer { start: self.start.cast(), len: self.len * N, owner: self.owner }
    }
}

impl<T: Pod> Default for Buffer<T> {
    fn default() -> Self {
        Self::on_heap(0)
    }
}

impl<T> Deref for Buffer<T> {
    type Target = [T];

    #[inline]
    fn deref(&self) -> &[T] {
        // SAFETY: `owner` holds `len` aligned elements at `start`, and any bits are a valid `T`.
        unsafe { std::slice::from_raw_parts(self.start.as_ptr(), self.len) }
    }
}

impl<T> DerefMut for Buffer<T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut [T] {
        // SAFETY: as for `deref`, and the buffer is the only way to its memory.
        unsafe { std::slice::from_raw_parts_mut(self.start.as_ptr(), self.len) }
    }
}
