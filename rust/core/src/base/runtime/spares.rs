//! Working memory that is too dear to make anew for each piece of parallel work.

use std::sync::Mutex;

use super::job::lock;

/// Those that no thread is using.
pub struct Spares<T>(Mutex<Vec<T>>);

impl<T> Default for Spares<T> {
    fn default() -> Self {
        Self(Mutex::default())
    }
}

impl<T> Spares<T> {
    /// Lends one to `work`, after making it if there is none.
    pub fn lend<R>(&self, make: impl FnOnce() -> T, work: impl FnOnce(&mut T) -> R) -> R {
        let taken = lock(&self.0).pop();
        let mut own = taken.unwrap_or_else(make);
        let result = work(&mut own);
        lock(&self.0).push(own);
        result
    }
}
