//! Long calls: on the pool, without the GIL, and open to Ctrl-C.

use std::path::PathBuf;
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use corpuscle_core::base::runtime::{self, Progress, Workspace};
use corpuscle_core::base::store::Mapping;
use corpuscle_core::{Error, Result};
use pyo3::prelude::*;

use crate::error::to_python;
use crate::guard::{check, guarded};
use crate::hints::{INT, NONE, STR, Typed, abc, hint};
use crate::memory::refill_reserve;

const POLL: Duration = Duration::from_millis(50);

/// Runs `work` on this thread, for an input of so many `bytes`. A short one keeps the GIL, since letting go
/// of it would cost more.
#[inline]
pub fn detached_if_long<T: Send>(
    py: Python<'_>,
    bytes: usize,
    work: impl FnOnce() -> Result<T> + Send,
) -> PyResult<T> {
    const MAX_BYTES_WITH_GIL: usize = 16 << 10;
    if bytes <= MAX_BYTES_WITH_GIL { work() } else { py.detach(work) }.map_err(to_python)
}

/// A function of the stage, the steps done and the steps in all.
type ProgressListener = Typed<Py<PyAny>, ProgressListenerHint>;
hint!(ProgressListenerHint = abc!(Callable[[STR, INT, INT], NONE]));

/// The threads, the memory and the listener for progress that a series of calls shares.
#[pyclass(frozen, module = "corpuscle._core")]
pub struct Job {
    core: runtime::Job,
    threads: Option<usize>,
    progress: Option<ProgressListener>,
    /// The mapped files of the models that the calls use.
    watched: Mutex<Vec<Arc<Mapping>>>,
}

#[pymethods]
impl Job {
    #[new]
    fn new(
        threads: Option<usize>,
        memory: Option<usize>,
        temp_dir: Option<PathBuf>,
        progress: Option<ProgressListener>,
    ) -> PyResult<Self> {
        refill_reserve();
        let workspace = Workspace::new(memory, temp_dir).map_err(to_python)?;
        let threads = workspace
            .max_threads()
            .map_or(threads, |most| Some(most.min(threads.unwrap_or_else(available_cores))));
        Ok(Self { core: runtime::Job::new(workspace), threads, progress, watched: Mutex::default() })
    }

    /// The budget of memory, if the user has set one.
    #[getter]
    fn memory(&self) -> Option<usize> {
        self.core.workspace().stated_budget()
    }

    /// The most input that may be read at a time.
    fn max_block_bytes(&self) -> usize {
        self.core.workspace().max_block_bytes()
    }

    /// Tells the listener how far the work is. A series of short calls must do that itself.
    fn report(&self, py: Python<'_>) -> PyResult<()> {
        self.poll(py)
    }

    fn take_warnings(&self) -> Vec<String> {
        self.core.take_warnings()
    }
}

impl Job {
    /// From now on each call fails if one of these mapped files has been overwritten.
    pub fn watch(&self, mappings: &[Arc<Mapping>]) {
        let mut watched = self.watched.lock().unwrap_or_else(PoisonError::into_inner);
        for mapping in mappings {
            if !watched.iter().any(|earlier| Arc::ptr_eq(earlier, mapping)) {
                watched.push(Arc::clone(mapping));
            }
        }
    }

    /// Runs `work` on the pool. This thread waits, and now and then takes the GIL to handle signals
    /// and to report progress; an exception from either cancels the work.
    pub fn run<T: Send>(
        &self,
        py: Python<'_>,
        work: impl FnOnce(&runtime::Job) -> Result<T> + Send,
    ) -> PyResult<T> {
        let (mut work, mut result) = (Some(work), Err(Error::Interrupted));
        self.wait(py, &mut || {
            if let Some(work) = work.take() {
                result = work(&self.core);
            }
        })?;
        result.map_err(to_python)
    }

    /// Runs short `work` on this thread, without the GIL.
    pub fn run_here<T: Send>(
        &self,
        py: Python<'_>,
        work: impl FnOnce(&runtime::Job) -> Result<T> + Send,
    ) -> PyResult<T> {
        let watched = self.watched.lock().unwrap_or_else(PoisonError::into_inner).clone();
        guarded(&watched, || py.detach(|| work(&self.core)).map_err(to_python))
    }

    /// Not generic, so that it is compiled once and not for each of a hundred callers.
    fn wait(&self, py: Python<'_>, work: &mut (dyn FnMut() + Send)) -> PyResult<()> {
        let pool = runtime::pool(self.threads).map_err(to_python)?;
        let (working, ended) = channel::<()>();
        let watched = &self.watched.lock().unwrap_or_else(PoisonError::into_inner).clone();
        let listen = |py: Python<'_>| check(watched).and_then(|()| self.poll(py));
        let waited = guarded(watched, || {
            py.detach(move || {
                // If the work panics, the end of the scope passes that on.
                pool.in_place_scope(|scope| {
                    scope.spawn(move |_| {
                        work();
                        drop(working);
                    });
                    while ended.recv_timeout(POLL) == Err(RecvTimeoutError::Timeout) {
                        Python::attach(listen).inspect_err(|_| self.core.cancel())?;
                    }
                    Ok(())
                })
            })
        });
        py.check_signals().and(waited)
    }

    fn poll(&self, py: Python<'_>) -> PyResult<()> {
        py.check_signals()?;
        match (&self.progress, self.core.progress()) {
            (Some(listener), Progress { stage, done, total })
                if done < total || (total == 0 && !stage.is_empty()) =>
            {
                listener.call1(py, (stage, done, total)).map(drop)
            }
            _ => Ok(()),
        }
    }
}

/// The number of threads that a job has by default.
#[pyfunction]
pub fn available_cores() -> usize {
    std::thread::available_parallelism().map_or(1, std::num::NonZero::get)
}
