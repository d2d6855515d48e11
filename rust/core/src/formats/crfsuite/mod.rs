//! The two formats of CRFsuite (Okazaki 2007): its model files, and the text of labels and attributes that it
//! trains on and tags.

pub mod data;
pub mod model;
mod write;
