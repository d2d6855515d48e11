//! The link between a long computation and whoever waits for it.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Mutex, MutexGuard, PoisonError};

use bytemuck::Pod;

use super::{Buffer, Spillable, Workspace};
use crate::{Error, Result};

/// Carries progress and warnings out of a computation, and cancellation and memory into it.
///
/// ```
/// use corpuscle_core::base::runtime::Job;
///
/// let job = Job::default();
/// job.begin("counting", 10);
/// job.advance(4)?;
/// assert_eq!(job.progress().done, 4);
/// job.cancel();
/// assert!(job.advance(1).is_err());
/// # Ok::<(), corpuscle_core::Error>(())
/// ```
#[derive(Default)]
pub struct Job {
    workspace: Workspace,
    cancelled: AtomicBool,
    /// The name of the current stage, and its units of work.
    stage: Mutex<(&'static str, u64)>,
    done: AtomicU64,
    warnings: Mutex<Vec<String>>,
}

/// How far a job has come in its current stage.
pub struct Progress {
    /// What the job is doing; empty until it has begun a stage.
    pub stage: &'static str,
    /// Units of work finished.
    pub done: u64,
    /// Units of work in the stage.
    pub total: u64,
}

impl Job {
    /// A job whose large arrays come from `workspace`.
    pub fn new(workspace: Workspace) -> Self {
        Self { workspace, ..Self::default() }
    }

    /// See [`Workspace::buffer`].
    pub fn buffer<T: Pod>(&self, len: usize) -> Result<Buffer<T>> {
        self.workspace.buffer(len)
    }

    /// See [`Workspace::spillable`].
    pub fn spillable<T: Pod>(&self, len: usize) -> Result<Spillable<T>> {
        self.workspace.spillable(len)
    }

    /// See [`Workspace::working_bytes`].
    pub fn working_bytes(&self) -> usize {
        self.workspace.working_bytes()
    }

    /// Its memory and its temporary folder.
    pub fn workspace(&self) -> &Workspace {
        &self.workspace
    }

    /// A buffer that holds a copy of `items`.
    pub fn copy<T: Pod>(&self, items: &[T]) -> Result<Buffer<T>> {
        let mut buffer = self.buffer(items.len())?;
        buffer.copy_from_slice(items);
        Ok(buffer)
    }

    /// Starts a stage of `total` units of work, or 0 if that is not known.
    pub fn begin(&self, stage: &'static str, total: usize) {
        self.done.store(0, Relaxed);
        *lock(&self.stage) = (stage, total as u64);
    }

    /// Records finished work, and fails if the job was cancelled. Call it every few milliseconds.
    pub fn advance(&self, units: usize) -> Result<()> {
        self.done.fetch_add(units as u64, Relaxed);
        self.check()
    }

    /// Fails if the job was cancelled.
    pub fn check(&self) -> Result<()> {
        if self.cancelled.load(Relaxed) { Err(Error::Interrupted) } else { Ok(()) }
    }

    /// Makes the computation end with [`Error::Interrupted`] at its next check.
    pub fn cancel(&self) {
        self.cancelled.store(true, Relaxed);
    }

    /// The current stage and how much of it is done.
    pub fn progress(&self) -> Progress {
        let (stage, total) = *lock(&self.stage);
        Progress { stage, done: self.done.load(Relaxed).min(total), total }
    }

    /// Leaves a message for the user, unless the same one is waiting.
    pub fn warn(&self, message: String) {
        let mut warnings = lock(&self.warnings);
        if !warnings.contains(&message) {
            warnings.push(message);
        }
    }

    /// Runs `work` and drops its warnings: too little text for a part of a model is nothing that a user could act on.
    pub fn quietly<T>(&self, work: impl FnOnce() -> T) -> T {
        let earlier = self.take_warnings();
        let result = work();
        self.take_warnings();
        earlier.into_iter().for_each(|message| self.warn(message));
        result
    }

    /// The messages left since the last call.
    pub fn take_warnings(&self) -> Vec<String> {
        std::mem::take(&mut lock(&self.warnings))
    }
}

pub(super) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
