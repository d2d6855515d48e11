//! A model's read-only arrays, whether freshly built or part of a mapped file.
#![allow(unsafe_code)]

use std::ops::{Deref, Range};
use std::ptr::NonNull;
use std::sync::Arc;

use bytemuck::Pod;
use safetensors::Dtype;

use super::Mapping;
use crate::base::runtime::{Buffer, Job, Spillable};
use crate::{Error, Result};

/// A type whose arrays a model file can hold.
pub trait Element: Pod + Send + Sync {
    /// The numbers that it is made of.
    const DTYPE: Dtype;
}

impl Element for u8 {
    const DTYPE: Dtype = Dtype::U8;
}
impl Element for u32 {
    const DTYPE: Dtype = Dtype::U32;
}
impl Element for u64 {
    const DTYPE: Dtype = Dtype::U64;
}
impl Element for f32 {
    const DTYPE: Dtype = Dtype::F32;
}
impl<T: Element, const N: usize> Element for [T; N] {
    const DTYPE: Dtype = T::DTYPE;
}

/// A slice that keeps its memory alive. Clones share it.
#[derive(Clone)]
pub struct Array<T> {
    items: NonNull<[T]>,
    owner: Arc<dyn Send + Sync>,
}

// SAFETY: an array is a shared reference to memory that `owner` keeps alive on any thread.
unsafe impl<T: Sync> Send for Array<T> {}
// SAFETY: as above.
unsafe impl<T: Sync> Sync for Array<T> {}

impl<T: Element> Array<T> {
    /// `owner` must dereference to memory that stays in place when it moves.
    fn over(owner: impl Deref<Target = [T]> + Send + Sync + 'static) -> Self {
        let owner = Arc::new(owner);
        Self { items: NonNull::from(&**owner), owner }
    }

    /// The finished `array`. One on disk is mapped, unless a default budget has room for it.
    pub fn of_spillable(array: Spillable<T>, job: &Job) -> Result<Self> {
        let (file, len) = match array {
            Spillable::Memory(items) => return Ok(items.into()),
            Spillable::Disk { len: 0, .. } => return Ok(Vec::new().into()),
            Spillable::Disk { file, len } => (file, len),
        };
        if let Some(mut items) = job.workspace().spare_buffer(len) {
            return file.read(0, &mut items).map(|()| items.into());
        }
        let bytes = Array::mapped(file.with(Mapping::of_temporary)?);
        bytes.view(0..len * size_of::<T>()).ok_or_else(|| Error::damaged("a temporary file is cut short"))
    }
}

impl Array<u8> {
    pub(super) fn mapped(mapping: Arc<Mapping>) -> Self {
        Self { items: NonNull::from(mapping.bytes()), owner: mapping }
    }

    /// These bytes as elements, if they are in range, aligned and a whole number of them.
    pub(crate) fn view<T: Element>(&self, bytes: Range<usize>) -> Option<Array<T>> {
        let items: &[T] = bytemuck::try_cast_slice(self.get(bytes)?).ok()?;
        Some(Array { items: NonNull::from(items), owner: Arc::clone(&self.owner) })
    }
}

impl<T: Element> From<Buffer<T>> for Array<T> {
    fn from(buffer: Buffer<T>) -> Self {
        Self::over(buffer)
    }
}

impl<T: Element> From<Vec<T>> for Array<T> {
    fn from(items: Vec<T>) -> Self {
        Self::over(items)
    }
}

impl<T> Deref for Array<T> {
    type Target = [T];

    #[inline(always)]
    fn deref(&self) -> &[T] {
        // SAFETY: `items` was a valid slice of `owner`, which is alive and which nothing here changes.
        unsafe { self.items.as_ref() }
    }
}
