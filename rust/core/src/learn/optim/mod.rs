//! General optimisers: L-BFGS for smooth objectives, and the tuning of weights on N-best lists.

mod lbfgs;
mod nbest;
mod powell;
mod smooth;

pub use lbfgs::{L1Penalty, Lbfgs};
pub use nbest::{Loss, NbestLists, Tuning};
#[cfg(test)]
pub(crate) use smooth::tests::check_gradient;
