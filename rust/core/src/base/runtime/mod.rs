//! How work runs: threads, progress, cancellation, memory, randomness and the CPU's features.

mod buffer;
pub mod cpu;
mod job;
pub mod math;
mod pool;
mod random;
mod slices;
mod sort;
mod spares;
mod system;
mod workspace;

pub use buffer::Buffer;
pub use job::{Job, Progress};
pub use pool::{aside, pool};
pub use random::{Random, running_sums};
pub use slices::{Places, atomic, even_cuts, prefix_sums, ranges_of, split_lengths};
pub use sort::sort_by;
pub use spares::Spares;
pub use system::release_freed;
pub use workspace::Workspace;
