//! An array that is in memory if the budget allows, and otherwise in a temporary file.
//!
//! It is read and written by ranges. In memory those are plain slices, so one algorithm serves both cases, and
//! spilling cannot change its result. For access in no order, see [`super::Routed`].

use std::ops::{Deref, Range};
use std::sync::OnceLock;

use bytemuck::Pod;

use super::parallel::prelude::*;
use super::{Buffer, Job, TempFile};
use crate::{Error, Result};

/// The items in one piece of parallel work. Tests cut even their small arrays.
const CHUNK: usize = if cfg!(test) { 64 } else { 1 << 16 };

/// Consecutive ranges of up to `step` items that cover `len`.
pub fn steps(len: usize, step: usize) -> Vec<Range<usize>> {
    (0..len).step_by(step).map(|start| start..len.min(start + step)).collect()
}

/// Consecutive ranges with these `lengths`, from `start` on.
pub fn ranges_from(start: usize, lengths: impl IntoIterator<Item = usize>) -> Vec<Range<usize>> {
    let next = |end: &mut usize, length| Some(std::mem::replace(end, *end + length)..*end);
    lengths.into_iter().scan(start, next).collect()
}

/// An array of fixed length that comes from a [`super::Workspace`].
#[allow(missing_docs)]
pub enum Spillable<T> {
    Memory(Buffer<T>),
    Disk { file: TempFile, len: usize },
}

/// Some items of a [`Spillable`] or a [`super::Spool`]: in place, or read from their file.
#[allow(missing_docs)]
pub enum Slice<'a, T> {
    Borrowed(&'a [T]),
    Read(Buffer<T>),
}

impl<T: Pod> Slice<'_, T> {
    /// These items of `file`.
    pub fn from_file(file: &TempFile, range: Range<usize>) -> Result<Self> {
        let mut items = Buffer::transient(range.len());
        file.read(range.start, &mut items).map(|()| Self::Read(items))
    }
}

impl<T> Deref for Slice<'_, T> {
    type Target = [T];

    #[inline]
    fn deref(&self) -> &[T] {
        match self {
            Self::Borrowed(items) => items,
            Self::Read(items) => items,
        }
    }
}

/// A range of a [`Spillable`] that one thread may change. It ends with [`Self::commit`].
#[allow(missing_docs)]
pub enum Part<'a, T> {
    Memory(&'a mut [T]),
    Disk { file: &'a TempFile, range: Range<usize>, items: Option<Buffer<T>> },
}

impl<T: Pod> Part<'_, T> {
    /// The items of a new array, which are zeros; or of one whose items are all to be overwritten.
    pub fn blank(&mut self) -> &mut [T] {
        match self {
            Self::Memory(items) => items,
            Self::Disk { range, items, .. } => items.insert(Buffer::transient(range.len())),
        }
    }

    /// Stores the items that were changed through [`Self::blank`].
    pub fn commit(self) -> Result<()> {
        match self {
            Self::Disk { file, range, items: Some(items) } => file.write(range.start, &items),
            _ => Ok(()),
        }
    }

    /// Runs `work` on the [`Self::blank`] items, and stores them.
    pub fn fill<R>(mut self, work: impl FnOnce(&mut [T]) -> Result<R>) -> Result<R> {
        let result = work(self.blank())?;
        self.commit().map(|()| result)
    }

    /// Runs `work` on the items as they are, and stores them.
    pub fn update<R>(self, work: impl FnOnce(&mut [T]) -> Result<R>) -> Result<R> {
        match self {
            Self::Memory(items) => work(items),
            Self::Disk { file, ref range, .. } => {
                let start = range.start;
                self.fill(|items| file.read(start, items).and_then(|()| work(items)))
            }
        }
    }

    /// Stores `items`, of which there are as many as the range has.
    pub fn set(self, items: &[T]) -> Result<()> {
        match self {
            Self::Memory(target) => target.copy_from_slice(items),
            Self::Disk { file, range, .. } => file.write(range.start, &items[..range.len()])?,
        }
        Ok(())
    }
}

impl<T> From<Buffer<T>> for Spillable<T> {
    fn from(buffer: Buffer<T>) -> Self {
        Self::Memory(buffer)
    }
}

impl<T: Pod> Default for Spillable<T> {
    fn default() -> Self {
        Buffer::default().into()
    }
}

impl<T: Pod> Spillable<T> {
    /// An array that holds a copy of `items`.
    pub fn of(items: &[T], job: &Job) -> Result<Self> {
        let mut array = job.spillable(items.len())?;
        array.part(0..items.len()).set(items).map(|()| array)
    }

    /// The number of items.
    pub fn len(&self) -> usize {
        match self {
            Self::Memory(items) => items.len(),
            Self::Disk { len, .. } => *len,
        }
    }

    /// Whether it has no items.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Whether it is in memory.
    pub fn is_resident(&self) -> bool {
        matches!(self, Self::Memory(_))
    }

    /// The items of `range`, as far as the array has them.
    pub fn read(&self, range: Range<usize>) -> Result<Slice<'_, T>> {
        let range = range.start.min(self.len())..range.end.min(self.len());
        match self {
            Self::Memory(items) => Ok(Slice::Borrowed(&items[range])),
            Self::Disk { file, .. } => Slice::from_file(file, range),
        }
    }

    /// Fills `items` from the index `start` on.
    pub fn read_into(&self, start: usize, items: &mut [T]) -> Result<()> {
        match self {
            Self::Memory(all) => items.copy_from_slice(&all[start..start + items.len()]),
            Self::Disk { file, .. } => file.read(start, items)?,
        }
        Ok(())
    }

    /// All items at once, for an array that has no more than the vocabulary.
    pub fn read_all(&self) -> Result<Slice<'_, T>> {
        self.read(0..self.len())
    }

    /// One item.
    pub fn get(&self, index: usize) -> Result<T> {
        match self {
            Self::Memory(items) => Ok(items[index]),
            Self::Disk { file, .. } => {
                let mut item = T::zeroed();
                file.read(index, std::slice::from_mut(&mut item)).map(|()| item)
            }
        }
    }

    /// The first index from `low` on whose item fails `test`, which holds for some first items.
    pub fn partition_point(&self, mut low: usize, test: impl Fn(T) -> bool) -> Result<usize> {
        let mut high = self.len();
        while low < high {
            let middle = low.midpoint(high);
            (low, high) = if test(self.get(middle)?) { (middle + 1, high) } else { (low, middle) };
        }
        Ok(low)
    }

    /// The items in order. They end early if some cannot be read, and `fault` then has the error.
    pub fn items<'a>(&'a self, fault: &'a OnceLock<Error>) -> impl Iterator<Item = T> + Clone + 'a {
        let read = move |range| self.read(range).map_err(|error| _ = fault.set(error));
        self.chunks()
            .into_iter()
            .map_while(move |range| read(range).ok().map(|items| items.to_vec()))
            .flatten()
    }

    /// One range, to be changed.
    pub fn part(&mut self, range: Range<usize>) -> Part<'_, T> {
        match self {
            Self::Memory(items) => Part::Memory(&mut items[range]),
            Self::Disk { file, .. } => Part::Disk { file, range, items: None },
        }
    }

    /// Several ranges, which ascend and do not overlap. An array without items gives empty parts.
    pub fn parts(&mut self, ranges: impl IntoIterator<Item = Range<usize>>) -> Vec<Part<'_, T>> {
        let ranges = ranges.into_iter();
        match self {
            Self::Memory(items) if items.is_empty() => ranges.map(|_| Part::Memory(&mut [])).collect(),
            Self::Memory(items) => {
                let (mut rest, mut passed) = (&mut items[..], 0);
                let cut = |range: Range<usize>| {
                    let part;
                    (part, rest) =
                        std::mem::take(&mut rest)[range.start - passed..].split_at_mut(range.len());
                    passed = range.end;
                    Part::Memory(part)
                };
                ranges.map(cut).collect()
            }
            Self::Disk { file, .. } => ranges.map(|range| Part::Disk { file, range, items: None }).collect(),
        }
    }

    /// Its pieces of parallel work.
    pub fn chunks(&self) -> Vec<Range<usize>> {
        steps(self.len(), CHUNK)
    }

    /// Adds zeros to an array from [`super::Workspace::on_disk`], up to `new_len` items in all.
    pub fn grow(&mut self, new_len: usize) -> Result<()> {
        let Self::Disk { file, len } = self else { unreachable!("an array in memory has its final length") };
        *len = new_len;
        file.grow(new_len * size_of::<T>())
    }

    /// The same bits as another type of the same size.
    pub fn cast<U: Pod>(self) -> Spillable<U> {
        match self {
            Self::Memory(items) => items.cast().into(),
            Self::Disk { file, len } => Spillable::Disk { file, len },
        }
    }

    /// The items for random access; see [`super::Workspace::buffer`].
    pub fn into_buffer(self, job: &Job) -> Result<Buffer<T>> {
        match self {
            Self::Memory(items) => Ok(items),
            Self::Disk { file, len } => {
                let mut items = job.buffer(len)?;
                file.read(0, &mut items).map(|()| items)
            }
        }
    }
}

impl<T: Pod + Send + Sync> Spillable<T> {
    /// A new array of `len` items. `work` fills each of its chunks, in parallel.
    pub fn generate(
        len: usize,
        job: &Job,
        work: impl Fn(Range<usize>, &mut [T]) -> Result<()> + Sync,
    ) -> Result<Self> {
        let mut array = job.spillable(len)?;
        let chunks = array.chunks();
        let fill = |(part, range): (Part<T>, &Range<usize>)| {
            part.fill(|items| work(range.clone(), items)).and(job.check())
        };
        array.parts(chunks.clone()).into_par_iter().zip(&chunks).try_for_each(fill)?;
        Ok(array)
    }

    /// Lets `work` change each chunk, in parallel.
    pub fn update(
        &mut self,
        job: &Job,
        work: impl Fn(Range<usize>, &mut [T]) -> Result<()> + Sync,
    ) -> Result<()> {
        let chunks = self.chunks();
        let update = |(part, range): (Part<T>, &Range<usize>)| {
            part.update(|items| work(range.clone(), items)).and(job.check())
        };
        self.parts(chunks.clone()).into_par_iter().zip(&chunks).try_for_each(update)
    }

    /// What `work` makes of each chunk, in parallel.
    pub fn map_chunks<R: Send>(&self, job: &Job, work: impl Fn(&[T]) -> R + Sync) -> Result<Vec<R>> {
        let map = |range| job.check().and_then(|()| Ok(work(&self.read(range)?)));
        self.chunks().into_par_iter().map(map).collect()
    }

    /// The number of items that pass `test`.
    pub fn count(&self, job: &Job, test: impl Fn(T) -> bool + Sync) -> Result<usize> {
        let count = |items: &[T]| items.iter().map(|&item| u32::from(test(item))).sum::<u32>() as usize;
        Ok(self.map_chunks(job, count)?.into_iter().sum())
    }
}

/// Makes a [`Spillable`] item by item. An error waits for [`Self::finish`].
pub struct Appender<'a, T> {
    job: &'a Job,
    /// The latest items, and the most that there may be.
    pending: Vec<T>,
    max_pending: usize,
    written: Option<Result<Spillable<T>>>,
    len: usize,
}

impl<'a, T: Pod> Appender<'a, T> {
    /// Some dozens fit in the working memory together.
    pub fn new(job: &'a Job) -> Self {
        let max_pending = job.working_bytes() / (64 * size_of::<T>());
        Self { job, pending: Vec::new(), max_pending, written: None, len: 0 }
    }

    /// The number of items so far.
    pub fn size(&self) -> usize {
        self.len
    }

    /// Appends an item.
    #[inline]
    pub fn push(&mut self, item: T) {
        self.pending.push(item);
        self.len += 1;
        if self.pending.len() > self.max_pending {
            self.flush();
        }
    }

    #[cold]
    fn flush(&mut self) {
        let earlier = self.written.take().unwrap_or_else(|| self.job.workspace().on_disk(0));
        self.written = Some(earlier.and_then(|mut array| {
            array.grow(self.len)?;
            array.part(self.len - self.pending.len()..self.len).set(&self.pending).map(|()| array)
        }));
        self.pending.clear();
    }

    /// All the items.
    pub fn finish(mut self) -> Result<Spillable<T>> {
        if self.written.is_some() {
            self.flush();
        }
        self.written.unwrap_or_else(|| Spillable::of(&self.pending, self.job))
    }
}
