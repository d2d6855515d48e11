//! The part of a trie that lies under a range of first words, and its form as a message.

use std::ops::Range;

use crate::Result;
use crate::base::runtime::Job;
use crate::base::store::{Array, Contents, ModelFile};
use crate::tasks::lm::trie::TrieWithValues;

/// The arrays of one level of a [`TrieWithValues`].
pub struct Level<'a> {
    pub words: &'a [u32],
    pub starts: &'a [u32],
    pub values: &'a [u32],
    pub backoffs: &'a [u32],
}

pub struct Subtrie<'a> {
    pub levels: Vec<Level<'a>>,
}

const ARRAY_NAMES: [&str; 4] = ["words", "starts", "first", "second"];

impl<'a> Subtrie<'a> {
    /// The subtrie under `words`. `counted` must have no n-grams above the unigrams that start with other words.
    pub fn cut(counted: &'a TrieWithValues, words: Range<usize>) -> Self {
        let columns = counted.trie.levels.iter().zip(counted.values.iter().zip(&counted.backoffs));
        let mut levels: Vec<Level> = columns
            .map(|(level, (values, backoffs))| Level {
                words: &level.words,
                starts: &level.starts,
                values,
                backoffs,
            })
            .collect();
        let root = &mut levels[0];
        root.starts = &root.starts[words.start..=words.end];
        for column in [&mut root.words, &mut root.values, &mut root.backoffs] {
            *column = column.get(words.clone()).unwrap_or_default();
        }
        Self { levels }
    }

    pub fn to_bytes(&self, job: &Job) -> Result<Vec<u8>> {
        let mut contents = Contents::message();
        for (depth, level) in self.levels.iter().enumerate() {
            for (name, column) in
                ARRAY_NAMES.iter().zip([level.words, level.starts, level.values, level.backoffs])
            {
                contents.add(&format!("{depth}.{name}"), column);
            }
        }
        contents.to_bytes(job)
    }

    /// Runs `work` on the subtrie that [`Self::to_bytes`] turned into `bytes`.
    pub fn open<T>(
        bytes: &[u8],
        order: usize,
        job: &Job,
        work: impl FnOnce(&Subtrie) -> Result<T>,
    ) -> Result<T> {
        let file = ModelFile::from_bytes(bytes, job)?;
        let names = (0..order).flat_map(|depth| ARRAY_NAMES.map(|name| format!("{depth}.{name}")));
        let arrays = names.map(|name| file.array(&name)).collect::<Result<Vec<Array<u32>>>>()?;
        let levels = arrays.as_chunks().0.iter();
        work(&Subtrie {
            levels: levels
                .map(|[words, starts, values, backoffs]| Level { words, starts, values, backoffs })
                .collect(),
        })
    }
}
