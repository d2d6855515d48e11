//! What is settled on instances that a model was not trained on: the prior's strength, the scale of
//! probabilities, and the thresholds of labels.

mod calibrate;
mod folds;
mod thresholds;
mod walk;

pub use calibrate::{Rescaling, SoftmaxCases, YesNoCase, platt_scaling, pooled_platt_scaling};
pub use folds::{FOLDS, folds};
pub use thresholds::choose_thresholds;
pub use walk::{Diagnosis, Trial, Walk, strength_at};
