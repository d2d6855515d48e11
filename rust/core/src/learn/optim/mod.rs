//! General optimisers.

mod lbfgs;
mod nbest;
mod powell;
mod smooth;

pub use lbfgs::{Lasso, Lbfgs};
pub use nbest::{Lists, Loss, Tuning};
#[cfg(test)]
pub(crate) use smooth::tests::check_gradient;
