//! Working memory that is too costly to make anew for each piece of parallel work.

use std::sync::Mutex;

use super::job::lock;

/// A pool of the scratch values that no thread is using.
pub struct ScratchPool<T>(Mutex<Vec<T>>);

impl<T> Default for ScratchPool<T> {
    fn default() -> Self {
        Self(Mutex::default())
    }
}

impl<T> ScratchPool<T> {
    /// Lends a value to `work`, after making one if the pool is empty.
    pub fn lend<R>(&self, make: impl FnOnce() -> T, work: impl FnOnce(&mut T) -> R) -> R {
        let taken = lock(&self.0).pop();
        let mut scratch = taken.unwrap_or_else(make);
        let result = work(&mut scratch);
        lock(&self.0).push(scratch);
        result
    }
}
