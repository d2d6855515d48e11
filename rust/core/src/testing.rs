//! Helpers for the unit tests.

use proptest::test_runner::{Config, RngSeed};

use crate::run::Job;
use crate::store::Contents;

/// Property tests run the same `cases` every time.
pub fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
}

pub fn file_bytes(contents: &Contents) -> Vec<u8> {
    let mut bytes = Vec::new();
    let sink = |piece: &[u8]| {
        bytes.extend_from_slice(piece);
        Ok(())
    };
    contents.write(&Job::default(), sink).unwrap();
    bytes
}
