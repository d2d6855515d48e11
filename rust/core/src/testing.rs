//! Helpers for the unit tests.

use proptest::test_runner::{Config, RngSeed};

use crate::base::runtime::{Job, Workspace};
use crate::base::store::Contents;
use crate::tasks::lm::{Ngram, NgramOptions, Trainer};
use crate::text::Block;

/// A configuration under which a property test runs the same `cases` every time.
pub fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
}

/// The bytes of the model file that holds `contents`.
pub fn file_bytes(contents: &Contents) -> Vec<u8> {
    contents.to_bytes(&Job::default()).unwrap()
}

/// An n-gram model of `text`, with the default smoothing.
pub fn ngram(text: &str, order: usize) -> Ngram {
    let (mut trainer, job) =
        (Trainer::new(NgramOptions { order, ..Default::default() }, None).unwrap(), Job::default());
    trainer.read_text(&Block::new(text), &job).unwrap();
    trainer.finish(&job).unwrap()
}

/// A job with a budget of so many bytes.
pub fn job_within(budget: usize) -> Job {
    Job::new(Workspace::new(Some(budget), None).unwrap())
}
