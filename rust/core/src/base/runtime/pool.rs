//! Thread pools that survive `fork`.

use std::num::NonZero;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Mutex};

use rayon::{ThreadPool, ThreadPoolBuilder};

use super::job::lock;
use crate::base::error::within;
use crate::{Error, Result};

const MAX_THREADS: usize = 4096;

struct Pools {
    process: u32,
    by_request: Vec<(Option<usize>, Arc<ThreadPool>)>,
}

static POOLS: Mutex<Pools> = Mutex::new(Pools { process: 0, by_request: Vec::new() });

/// The number of calls of [`outside_pool`] that are blocking a thread of some pool.
static BLOCKED_THREADS: AtomicUsize = AtomicUsize::new(0);

/// This process's pool of `threads` threads, or of one per core that it may use.
///
/// The core's parallel loops run on whichever pool calls them, so run them inside this one.
/// No other thread may be in this function during a `fork`; the bindings call it under the GIL.
pub fn pool(threads: Option<usize>) -> Result<Arc<ThreadPool>> {
    within("threads", threads.unwrap_or(1), 1, MAX_THREADS)?;
    if BLOCKED_THREADS.load(SeqCst) > 0 {
        return new_pool(threads);
    }
    let mut pools = lock(&POOLS);
    if pools.process != std::process::id() {
        // A child inherits its parent's pools but not their threads: it can neither use nor join them.
        std::mem::forget(std::mem::take(&mut pools.by_request));
        pools.process = std::process::id();
    }
    if let Some((_, pool)) = pools.by_request.iter().find(|(request, _)| *request == threads) {
        return Ok(Arc::clone(pool));
    }
    let pool = new_pool(threads)?;
    pools.by_request.push((threads, Arc::clone(&pool)));
    Ok(pool)
}

fn new_pool(threads: Option<usize>) -> Result<Arc<ThreadPool>> {
    let count = threads.unwrap_or_else(|| std::thread::available_parallelism().map_or(1, NonZero::get));
    let pool = ThreadPoolBuilder::new()
        .num_threads(count)
        .thread_name(|index| format!("corpuscle-{index}"))
        .build()
        .map_err(|error| Error::System {
            context: format!("cannot start {count} threads"),
            source: std::io::Error::new(std::io::ErrorKind::OutOfMemory, error),
        })?;
    Ok(Arc::new(pool))
}

/// Runs foreign code that may itself call the core.
///
/// Every thread of this pool may be waiting for that code, so it runs on a thread of no pool, and
/// [`pool`] makes new pools meanwhile.
pub fn outside_pool<T: Send>(work: impl FnOnce() -> T + Send) -> T {
    if rayon::current_thread_index().is_none() {
        return work();
    }
    BLOCKED_THREADS.fetch_add(1, SeqCst);
    let outcome = std::thread::scope(|scope| scope.spawn(work).join());
    BLOCKED_THREADS.fetch_sub(1, SeqCst);
    outcome.unwrap_or_else(|panic| std::panic::resume_unwind(panic))
}
