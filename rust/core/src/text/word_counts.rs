//! How often each word occurs in a text that is read in shards.

use super::{Collector, Interner};
use crate::Result;
use crate::base::runtime::Job;
use crate::base::store::{Contents, ModelFile};

/// The word counts of some shards. They travel between processes as bytes.
#[derive(Default)]
pub struct WordCounts {
    /// The words.
    pub words: Interner,
    /// The count of each word, by id. The markers are counted too.
    pub counts: Vec<u64>,
}

impl WordCounts {
    /// The counts of one shard.
    pub fn of(text: Collector, job: &Job) -> Result<Self> {
        Ok(Self { counts: text.corpus.frequencies(text.words.size(), job)?, words: text.words })
    }

    /// Adds up what [`Self::to_bytes`] gave. The `words` keep their ids.
    pub fn sum(mut words: Interner, parts: &[&[u8]], job: &Job) -> Result<Self> {
        let mut counts = Vec::new();
        for part in parts {
            let file = ModelFile::from_bytes(part, job)?;
            let ids = words.absorb(&file, job)?;
            counts.resize(words.size(), 0);
            ids.iter()
                .zip(&*file.array::<u64>("counts")?)
                .for_each(|(&id, count)| counts[id as usize] += count);
        }
        counts.resize(words.size(), 0);
        Ok(Self { words, counts })
    }

    /// The counts as a message for [`Self::sum`].
    pub fn to_bytes(&self, job: &Job) -> Result<Vec<u8>> {
        let mut contents = Contents::message();
        self.words.write(&mut contents);
        contents.add("counts", &self.counts);
        contents.to_bytes(job)
    }
}
