//! The part of a trie that lies under a range of first words, as it travels.

use std::ops::Range;

use crate::Result;
use crate::base::runtime::Job;
use crate::base::store::{Array, Contents, ModelFile};
use crate::tasks::lm::trie::Built;

/// The arrays of one level of a [`Built`].
pub struct Level<'a> {
    pub words: &'a [u32],
    pub starts: &'a [u32],
    pub first: &'a [u32],
    pub second: &'a [u32],
}

pub struct Branch<'a> {
    pub levels: Vec<Level<'a>>,
}

const NAMES: [&str; 4] = ["words", "starts", "first", "second"];

impl<'a> Branch<'a> {
    /// `built` has no n-grams under other `words`.
    pub fn cut(built: &'a Built, words: Range<usize>) -> Self {
        let columns = built.trie.levels.iter().zip(built.first.iter().zip(&built.second));
        let mut levels: Vec<Level> = columns
            .map(|(level, (first, second))| Level {
                words: &level.words,
                starts: &level.starts,
                first,
                second,
            })
            .collect();
        let root = &mut levels[0];
        root.starts = &root.starts[words.start..=words.end];
        for column in [&mut root.words, &mut root.first, &mut root.second] {
            *column = column.get(words.clone()).unwrap_or_default();
        }
        Self { levels }
    }

    pub fn to_bytes(&self, job: &Job) -> Result<Vec<u8>> {
        let mut contents = Contents::message();
        for (at, level) in self.levels.iter().enumerate() {
            for (name, column) in NAMES.iter().zip([level.words, level.starts, level.first, level.second]) {
                contents.add(&format!("{at}.{name}"), column);
            }
        }
        contents.to_bytes(job)
    }

    /// Runs `work` on the branch that gave `bytes`.
    pub fn open<T>(
        bytes: &[u8],
        order: usize,
        job: &Job,
        work: impl FnOnce(&Branch) -> Result<T>,
    ) -> Result<T> {
        let file = ModelFile::from_bytes(bytes, job)?;
        let names = (0..order).flat_map(|at| NAMES.map(|name| format!("{at}.{name}")));
        let arrays = names.map(|name| file.array(&name)).collect::<Result<Vec<Array<u32>>>>()?;
        let levels = arrays.as_chunks().0.iter();
        work(&Branch {
            levels: levels
                .map(|[words, starts, first, second]| Level { words, starts, first, second })
                .collect(),
        })
    }
}
