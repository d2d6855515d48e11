//! How often each word occurs in a text that is read in shards.

use super::{Collector, Interner};
use crate::Result;
use crate::base::runtime::Job;
use crate::base::store::{Contents, ModelFile};

/// The words of some shards. It travels as bytes.
#[derive(Default)]
pub struct Census {
    /// The words.
    pub words: Interner,
    /// By id. The markers are counted too.
    pub counts: Vec<u64>,
}

impl Census {
    /// That of one shard.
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
                .for_each(|(&id, more)| counts[id as usize] += more);
        }
        counts.resize(words.size(), 0);
        Ok(Self { words, counts })
    }

    /// For [`Self::sum`].
    pub fn to_bytes(&self, job: &Job) -> Result<Vec<u8>> {
        let mut contents = Contents::message();
        self.words.write(&mut contents);
        contents.add("counts", &self.counts);
        contents.to_bytes(job)
    }
}
