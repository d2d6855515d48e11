//! Parallel loops: rayon's, with the scheduling compiled once.
//!
//! rayon compiles its work stealing anew for each loop, and twice for a loop that collects. With over two
//! hundred loops, that was nearly half of the build. A [`Parallel`] iterator has the same methods and cuts its
//! work the same way, but hands the halves to rayon behind `dyn`. That costs one indirect call for each cut, and
//! nothing for each item. So import `parallel::prelude::*` in place of rayon's prelude.

use rayon::iter::plumbing::{Consumer, Folder, Producer, ProducerCallback, Reducer, UnindexedConsumer};
use rayon::iter::{
    self, IndexedParallelIterator, IntoParallelIterator, IntoParallelRefIterator, IntoParallelRefMutIterator,
    ParallelIterator,
};
use rayon::slice::{self, ParallelSlice, ParallelSliceMut};

/// The traits that parallel loops need.
pub mod prelude {
    pub use rayon::iter::{IndexedParallelIterator as _, ParallelIterator as _};

    pub use super::{IntoParallel as _, ParallelBorrow as _, ParallelChunks as _};
}

/// Runs both closures, on two threads if one is free.
pub fn join<A: Send, B: Send>(first: impl FnOnce() -> A + Send, second: impl FnOnce() -> B + Send) -> (A, B) {
    join_halves(|_| first(), |_| second())
}

/// [`join`], where each closure is told whether another thread has stolen it.
fn join_halves<A: Send, B: Send>(
    first: impl FnOnce(bool) -> A + Send,
    second: impl FnOnce(bool) -> B + Send,
) -> (A, B) {
    let (mut first, mut second) = (Some(first), Some(second));
    let (mut first_result, mut second_result) = (None, None);
    join_erased(&mut |stolen| first_result = first.take().map(|work| work(stolen)), &mut |stolen| {
        second_result = second.take().map(|work| work(stolen));
    });
    first_result.zip(second_result).expect("rayon runs both halves")
}

#[inline(never)]
fn join_erased(first: &mut (dyn FnMut(bool) + Send), second: &mut (dyn FnMut(bool) + Send)) {
    rayon::join_context(|context| first(context.migrated()), |context| second(context.migrated()));
}

/// Decides how finely a loop is cut: into a few parts for each thread, and again whenever a part is stolen.
#[derive(Clone, Copy)]
struct Cuts {
    remaining: usize,
    min_len: usize,
}

impl Cuts {
    #[inline(never)]
    fn new(len: usize, min_len: usize, max_len: usize) -> Self {
        Self { remaining: rayon::current_num_threads().max(len / max_len.max(1)), min_len: min_len.max(1) }
    }

    /// The budget for each half of `len` items, if those are to be halved.
    #[inline(never)]
    fn halve(self, len: usize, stolen: bool) -> Option<Self> {
        let at_least = if stolen { rayon::current_num_threads() } else { 0 };
        (len / 2 >= self.min_len && (stolen || self.remaining > 0))
            .then_some(Self { remaining: at_least.max(self.remaining / 2), ..self })
    }
}

fn consume<P: Producer, C: Consumer<P::Item>>(
    producer: P,
    consumer: C,
    len: usize,
    cuts: Cuts,
    stolen: bool,
) -> C::Result {
    if consumer.full() {
        return consumer.into_folder().complete();
    }
    let Some(cuts) = cuts.halve(len, stolen) else {
        return producer.fold_with(consumer.into_folder()).complete();
    };
    let middle = len / 2;
    let (left_producer, right_producer) = producer.split_at(middle);
    let (left_consumer, right_consumer, reducer) = consumer.split_at(middle);
    let (left, right) = join_halves(
        |stolen| consume(left_producer, left_consumer, middle, cuts, stolen),
        |stolen| consume(right_producer, right_consumer, len - middle, cuts, stolen),
    );
    reducer.reduce(left, right)
}

/// Joins a loop's producer to its consumer.
struct Bridge<C> {
    consumer: C,
    len: usize,
}

impl<T, C: Consumer<T>> ProducerCallback<T> for Bridge<C> {
    type Output = C::Result;

    fn callback<P: Producer<Item = T>>(self, producer: P) -> C::Result {
        let cuts = Cuts::new(self.len, producer.min_len(), producer.max_len());
        consume(producer, self.consumer, self.len, cuts, false)
    }
}

/// One of rayon's iterators of known length. Its own methods hide those of rayon's traits, and keep the wrapper.
#[must_use]
pub struct Parallel<I>(I);

impl<I: IndexedParallelIterator> ParallelIterator for Parallel<I> {
    type Item = I::Item;

    fn drive_unindexed<C: UnindexedConsumer<I::Item>>(self, consumer: C) -> C::Result {
        self.drive(consumer)
    }

    fn opt_len(&self) -> Option<usize> {
        Some(self.0.len())
    }
}

impl<I: IndexedParallelIterator> IndexedParallelIterator for Parallel<I> {
    fn len(&self) -> usize {
        self.0.len()
    }

    fn drive<C: Consumer<I::Item>>(self, consumer: C) -> C::Result {
        let len = self.0.len();
        self.0.with_producer(Bridge { consumer, len })
    }

    fn with_producer<B: ProducerCallback<I::Item>>(self, callback: B) -> B::Output {
        self.0.with_producer(callback)
    }
}

impl<I: IndexedParallelIterator> Parallel<I> {
    /// Each item with the one at its place in `other`.
    pub fn zip<O>(self, other: O) -> Parallel<iter::Zip<I, O::Iter>>
    where
        O: IntoParallelIterator<Iter: IndexedParallelIterator>,
    {
        Parallel(self.0.zip(other))
    }

    /// Each item after its index.
    pub fn enumerate(self) -> Parallel<iter::Enumerate<I>> {
        Parallel(self.0.enumerate())
    }

    /// The first item, and every `step`-th after it.
    pub fn step_by(self, step: usize) -> Parallel<iter::StepBy<I>> {
        Parallel(self.0.step_by(step))
    }

    /// No thread gets fewer items at a time.
    pub fn with_min_len(self, len: usize) -> Parallel<iter::MinLen<I>> {
        Parallel(self.0.with_min_len(len))
    }

    /// No thread gets more items at a time.
    pub fn with_max_len(self, len: usize) -> Parallel<iter::MaxLen<I>> {
        Parallel(self.0.with_max_len(len))
    }

    /// What `work` makes of each item.
    pub fn map<R: Send, F: Fn(I::Item) -> R + Send + Sync>(self, work: F) -> Parallel<iter::Map<I, F>> {
        Parallel(self.0.map(work))
    }

    /// [`Self::map`] with scratch space, which `init` makes once for each run of items.
    pub fn map_init<S, R: Send, N, F>(self, init: N, work: F) -> Parallel<iter::MapInit<I, N, F>>
    where
        N: Fn() -> S + Send + Sync,
        F: Fn(&mut S, I::Item) -> R + Send + Sync,
    {
        Parallel(self.0.map_init(init, work))
    }

    /// The items in their order.
    pub fn collect<C: Collect<I::Item>>(self) -> C {
        C::collect(self)
    }
}

/// What a [`Parallel`] iterator can be collected into.
pub trait Collect<T> {
    /// Runs the loop.
    fn collect(items: impl IndexedParallelIterator<Item = T>) -> Self;
}

impl<T: Send> Collect<T> for Vec<T> {
    fn collect(items: impl IndexedParallelIterator<Item = T>) -> Self {
        let mut collected = Self::new();
        items.collect_into_vec(&mut collected);
        collected
    }
}

/// The first error stops the loop.
impl<T: Send, E: Send> Collect<Result<T, E>> for Result<Vec<T>, E> {
    fn collect(items: impl IndexedParallelIterator<Item = Result<T, E>>) -> Self {
        items.try_fold(Vec::new, push_result).try_reduce(Vec::new, concatenate)
    }
}

fn push_result<T, E>(mut run: Vec<T>, item: Result<T, E>) -> Result<Vec<T>, E> {
    run.push(item?);
    Ok(run)
}

#[allow(clippy::unnecessary_wraps)]
fn concatenate<T, E>(mut left: Vec<T>, mut right: Vec<T>) -> Result<Vec<T>, E> {
    if left.is_empty() {
        return Ok(right);
    }
    left.append(&mut right);
    Ok(left)
}

/// A range, a vector or the like, whose items a loop takes.
pub trait IntoParallel: IntoParallelIterator<Iter: IndexedParallelIterator> + Sized {
    /// Its items.
    fn into_par_iter(self) -> Parallel<Self::Iter> {
        Parallel(IntoParallelIterator::into_par_iter(self))
    }
}

impl<C: IntoParallelIterator<Iter: IndexedParallelIterator>> IntoParallel for C {}

/// A slice, whose items a loop borrows.
pub trait ParallelBorrow<T> {
    /// Its items.
    fn par_iter(&self) -> Parallel<slice::Iter<'_, T>>
    where
        T: Sync;

    /// Its items, to change.
    fn par_iter_mut(&mut self) -> Parallel<slice::IterMut<'_, T>>
    where
        T: Send;
}

impl<T> ParallelBorrow<T> for [T] {
    fn par_iter(&self) -> Parallel<slice::Iter<'_, T>>
    where
        T: Sync,
    {
        Parallel(IntoParallelRefIterator::par_iter(self))
    }

    fn par_iter_mut(&mut self) -> Parallel<slice::IterMut<'_, T>>
    where
        T: Send,
    {
        Parallel(IntoParallelRefMutIterator::par_iter_mut(self))
    }
}

/// A slice, which a loop takes `size` items at a time.
pub trait ParallelChunks<T> {
    /// Its chunks, of which the last may be shorter.
    fn par_chunks(&self, size: usize) -> Parallel<slice::Chunks<'_, T>>
    where
        T: Sync;

    /// The same, to change.
    fn par_chunks_mut(&mut self, size: usize) -> Parallel<slice::ChunksMut<'_, T>>
    where
        T: Send;
}

impl<T> ParallelChunks<T> for [T] {
    fn par_chunks(&self, size: usize) -> Parallel<slice::Chunks<'_, T>>
    where
        T: Sync,
    {
        Parallel(ParallelSlice::par_chunks(self, size))
    }

    fn par_chunks_mut(&mut self, size: usize) -> Parallel<slice::ChunksMut<'_, T>>
    where
        T: Send,
    {
        Parallel(ParallelSliceMut::par_chunks_mut(self, size))
    }
}
