//! The methods of learning and search that several tasks use.

pub mod cluster;
pub mod crf;
pub mod held_out;
pub mod language_model;
pub mod lattice;
pub mod maxent;
pub mod optim;
pub mod rules;
