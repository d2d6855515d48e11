//! How work runs: threads, progress, cancellation, memory, randomness and the CPU's features.

mod buffer;
pub mod cpu;
mod job;
pub mod math;
pub mod parallel;
mod pool;
mod random;
mod scratch;
mod slices;
mod sort;
mod system;
mod workspace;

pub use buffer::Buffer;
pub use job::{Job, Progress};
pub use pool::{outside_pool, pool};
pub use random::{Random, running_sums};
pub use scratch::ScratchPool;
pub use slices::{CountingSort, atomic, even_cuts, prefix_sums, ranges_of, split_lengths};
pub use sort::sort_by;
pub use system::release_freed;
pub use workspace::Workspace;
