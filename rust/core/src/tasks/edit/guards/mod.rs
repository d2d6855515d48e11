//! Checks that hold whatever a model has learned: no unknown word is lost, and no value is changed. These go
//! beyond the paper, and both methods share them.
//!
//! | When | File | What it does |
//! |---|---|---|
//! | During the wording pass | `deletions.rs` | Tells a model which words it may not delete |
//! | After the wording pass | `meaning.rs` | Takes back changes to numbers, units, negations and spelled words |
//! | After the format pass | `numbers.rs`, `number_gaps.rs` | Makes each number read back as what was said |
//! | | `input_gaps.rs` | Restores gaps whose change would join numbers or split words |
//! | | `capitals.rs` | Takes back the capitals of a heading that never came |

mod capitals;
mod deletions;
mod input_gaps;
mod meaning;
mod number_gaps;
mod numbers;

pub use capitals::mend_capitals;
pub use deletions::{is_part_of_value, learnable_name, may_delete};
pub use input_gaps::restore_input_gaps;
pub use meaning::restore_meaning;
pub use numbers::mend_numbers;
