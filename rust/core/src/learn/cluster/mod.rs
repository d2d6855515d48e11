//! Word clusters from bigram counts (Brown et al. 1992; Gao, Goodman, Cao and Li 2002).

mod bigrams;
mod cells;
mod entropy;
mod exchange;
mod model;
mod split;
mod tree;

use serde::{Deserialize, Serialize};

pub use bigrams::Bigrams;
pub use model::{ClusterOptions, Clusters, WordClass};
pub use tree::Tree;

/// The model whose likelihood the clusters raise, where `W` is the cluster of `w`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Metric {
    /// `p(W_i | W_i-1) p(w_i | W_i)`.
    Symmetric,
    /// `p(W_i | w_i-1) p(w_i | W_i)`: clusters that are easy to predict.
    Predictive,
    /// `p(w_i | W_i-1)`: clusters that predict well.
    Conditional,
}

impl Metric {
    /// On how many sides of a bigram the classes stand.
    fn sides(self) -> f64 {
        if self == Self::Symmetric { 2.0 } else { 1.0 }
    }
}
