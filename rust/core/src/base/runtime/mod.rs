//! How work runs: threads, progress, cancellation, memory, randomness and the CPU's features.

mod buffer;
pub mod cpu;
mod job;
pub mod math;
pub mod parallel;
mod pool;
mod random;
mod routing;
mod scratch;
mod slices;
mod sort;
mod spillable;
mod spool;
mod system;
mod temp_file;
mod workspace;

pub use buffer::Buffer;
pub use job::{Job, Progress};
pub use pool::{outside_pool, pool};
pub use random::{Random, running_sums};
pub use routing::{IndexParts, MAX_PARTS, Routed, gather, gather_at, scatter, tally};
pub use scratch::ScratchPool;
pub use slices::{CountingSort, atomic, even_cuts, prefix_sums, ranges_of, split_lengths};
pub use sort::sort_by;
pub use spillable::{Appender, Part, Slice, Spillable, ranges_from, steps};
pub use spool::Spool;
pub use system::release_freed;
pub use temp_file::TempFile;
pub use workspace::Workspace;
