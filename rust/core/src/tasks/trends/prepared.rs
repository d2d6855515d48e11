//! A model before its counting, which one machine or several then do.
//!
//! A pair is counted from the occurrences of its rarer word, so a range of words can be counted from the
//! texts alone. Workers map the texts from one file.

use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use super::archive::Archive;
use super::count::Counts;
use super::pairs::Pairing;
use super::{Description, MIN_STORED_COUNT, Trends};
use crate::Result;
use crate::base::runtime::{Job, even_cuts};
use crate::base::store::{Contents, ModelFile, Readers};
use crate::tasks::segment::Segmenter;

const KIND: &str = "texts";

/// The texts in order, with their stop words chosen.
pub struct PreparedTexts {
    /// Its numbers of pairs and of parameters are still 0.
    pub(super) description: Description,
    pub(super) archive: Archive,
    pub(super) paired: Vec<u8>,
    pub(super) frequencies: Vec<u64>,
    pub(super) segmenter: Option<Arc<Segmenter>>,
}

impl PreparedTexts {
    /// Counts on this machine.
    pub fn count(self, job: &Job) -> Result<Trends> {
        let pairing = Pairing { window: self.description.options.window, paired: &self.paired };
        let counts = Counts::new(&self.archive, pairing, MIN_STORED_COUNT, job)?;
        Ok(self.into_model(counts))
    }

    /// Writes the file for [`Self::count_range`], and returns the bounds of about so many `ranges` of words.
    pub fn share(&self, path: &Path, ranges: usize, readers: Readers, job: &Job) -> Result<Vec<usize>> {
        let mut contents = Contents::new(KIND, &self.description);
        self.archive.write(&mut contents);
        contents.add("words.paired", &self.paired);
        contents.save(path, readers, job)?;
        let weight = |(&count, &paired): (&u64, &u8)| count * u64::from(paired);
        Ok(even_cuts(&self.frequencies.iter().zip(&self.paired).map(weight).collect::<Vec<_>>(), ranges))
    }

    /// The counts of these words, and of their pairs with commoner words, as a message for [`Self::join`].
    pub fn count_range(file: &ModelFile, words: Range<usize>, job: &Job) -> Result<Vec<u8>> {
        let Description { options, .. } = file.description_of(KIND)?;
        let archive = Archive::read(file, options.period)?;
        let paired = file.array::<u8>("words.paired")?;
        let counts = Counts::for_words(
            words,
            &archive,
            Pairing { window: options.window, paired: &paired },
            MIN_STORED_COUNT,
            job,
        )?;
        let mut contents = Contents::message();
        counts.write(&mut contents);
        contents.to_bytes(job)
    }

    /// Finishes the model with the counts of all ranges, in order.
    pub fn join(self, ranges: &[&[u8]], job: &Job) -> Result<Trends> {
        let periods = self.archive.periods();
        let read = |bytes: &&[u8]| {
            Counts::read(&ModelFile::from_bytes(bytes, job)?, periods).map(|counts| counts.part())
        };
        let counts = Counts::join(&ranges.iter().map(read).collect::<Result<Vec<_>>>()?, periods, job)?;
        Ok(self.into_model(counts))
    }

    fn into_model(self, counts: Counts) -> Trends {
        let Self { description, archive, paired, segmenter, .. } = self;
        let description =
            Description { pairs: counts.pairs(), parameters: counts.parameters(), ..description };
        Trends { description, archive, counts, paired: paired.into(), segmenter }
    }
}
