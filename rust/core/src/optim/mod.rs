//! General optimisers.

mod lbfgs;

pub use lbfgs::{Lasso, Lbfgs};
