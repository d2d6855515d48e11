//! Events in dated text, from temporal collocations (Teng and Chen 2008).
//!
//! A model holds the texts (`archive`) and their counts by period (`count`). Scores (`score`, `season`) and
//! events (`network`, `events`) are worked out when they are asked for.

mod archive;
mod count;
mod counter;
mod events;
mod floods;
mod network;
mod occurrences;
mod options;
mod pairs;
mod period;
mod prepared;
mod query;
mod read;
mod score;
mod season;
mod stop_words;
mod train;
mod words;

use std::sync::Arc;

use serde::{Deserialize, Serialize};

pub use events::Event;
pub use network::WeightedPair;
pub use options::{Grow, Growth, Score, Scoring, StopWords, TrendsOptions};
pub use period::Period;
pub use prepared::PreparedTexts;
pub use query::PeriodShare;
pub use score::Scores;
pub use season::Season;
pub use train::Trainer;

use crate::base::store::{Array, Contents, ModelFile, Stored};
use crate::tasks::segment::Segmenter;
use crate::text::calendar::Day;
use crate::text::{MARKERS, TextOptions, Tokens, WordId, split_spaces};
use crate::{Error, Result};
use archive::Archive;
use count::Counts;
use pairs::Pairing;
use words::{FULL_STOP, WordSplitter};

/// A pair's counts are stored if this many texts of some period have it. Rarer pairs are counted when asked for.
const MIN_STORED_COUNT: u32 = 2;
const MAX_WINDOW: usize = 100;

#[derive(Serialize, Deserialize)]
struct Description {
    #[serde(flatten)]
    options: TrendsOptions,
    texts: usize,
    /// The rows that were left out as duplicates.
    duplicates: usize,
    /// The rows that were left out because they have no word.
    without_words: usize,
    training_words: u64,
    vocabulary: usize,
    periods: usize,
    first_period: String,
    last_period: String,
    pairs: usize,
    segmented: bool,
    parameters: usize,
}

/// Dated texts, and the pairs of words in them.
///
/// ```
/// use corpuscle_core::base::runtime::Job;
/// use corpuscle_core::tasks::trends::{Trainer, TrendsOptions};
/// use corpuscle_core::text::Dated;
///
/// let job = Job::default();
/// let rows = [(730_000, "calm seas"), (730_001, "Nepal quake felt"), (730_001, "help after Nepal quake")];
/// let trainer = Trainer::new(TrendsOptions::default(), None)?;
/// let trends = trainer.finish(Dated::known(rows.into_iter()), &job)?;
/// // The pair is in two texts of the second period.
/// assert_eq!(trends.occurrences(["nepal", "quake"], &job)?, [(1, 2)]);
/// # Ok::<(), corpuscle_core::Error>(())
/// ```
pub struct Trends {
    description: Description,
    archive: Archive,
    counts: Counts,
    /// For each word, 1 unless it is a stop word.
    paired: Array<u8>,
    segmenter: Option<Arc<Segmenter>>,
}

/// The words of a text, as training finds them.
fn split(text: &str, options: TextOptions, segmenter: Option<&Segmenter>) -> Vec<String> {
    let mut splitter = WordSplitter::new(options, segmenter.map(Segmenter::splitter));
    let mut tokens = Tokens::default();
    split_spaces(text).for_each(|chunk| splitter.split(chunk, &mut tokens));
    (0..tokens.len())
        .map(|index| tokens.text(index))
        .filter(|&word| word != FULL_STOP)
        .map(String::from)
        .collect()
}

impl Trends {
    /// The `kind` of its model files.
    pub const KIND: &str = "trends";

    /// Opens the model of `file`.
    pub fn read(file: &ModelFile) -> Result<Self> {
        let description: Description = file.description_of(Self::KIND)?;
        let archive = Archive::read(file, description.options.period)?;
        let paired = file.array::<u8>("words.paired")?;
        if description.options.window > MAX_WINDOW || paired.len() != archive.vocabulary.size() {
            return Err(Error::damaged("its window or its stop words are out of range"));
        }
        if archive.copies() > description.duplicates {
            return Err(Error::damaged("its duplicates do not add up"));
        }
        if !(0..archive.periods()).map(|period| archive.start(period)).is_sorted_by(|a, b| a < b) {
            return Err(Error::damaged("its periods are not in the calendar"));
        }
        let segmenter = description
            .segmented
            .then(|| Segmenter::read(&file.part("segmenter")?).map(Arc::new))
            .transpose()?;
        Ok(Self { counts: Counts::read(file, archive.periods())?, description, archive, paired, segmenter })
    }

    fn pairing(&self) -> Pairing<'_> {
        Pairing { window: self.description.options.window, paired: &self.paired }
    }

    /// The segmenter that finds the words, if there is one.
    pub fn segmenter(&self) -> Option<&Arc<Segmenter>> {
        self.segmenter.as_ref()
    }

    /// The number of words.
    pub fn vocabulary_size(&self) -> WordId {
        self.archive.vocabulary.size() as WordId
    }

    /// The word with this id.
    pub fn word(&self, id: WordId) -> &str {
        self.archive.vocabulary.word(id)
    }

    /// The words of a text, as training finds them.
    pub fn split(&self, text: &str) -> Vec<String> {
        split(text, self.description.options.text, self.segmenter.as_deref())
    }

    /// The words of the texts that are in no pair, commonest first.
    pub fn stop_words(&self) -> Vec<&str> {
        (MARKERS.len() as WordId..self.paired.len() as WordId)
            .filter(|&id| !self.pairing().has(id))
            .map(|id| self.word(id))
            .collect()
    }

    /// The number in the calendar of the period that holds `day`. Consecutive periods have consecutive numbers.
    pub fn period_number(&self, day: Day) -> u32 {
        self.archive.period.number(day)
    }

    /// The first day and the number of texts of each period that has any.
    pub fn periods(&self) -> Vec<(Day, usize)> {
        (0..self.archive.periods())
            .map(|period| (self.archive.start(period), self.archive.texts(period).len()))
            .collect()
    }
}

impl Stored for Trends {
    fn contents(&self) -> Contents<'_> {
        let mut contents = Contents::new(Self::KIND, &self.description);
        self.archive.write(&mut contents);
        self.counts.write(&mut contents);
        contents.add("words.paired", &self.paired);
        if let Some(segmenter) = &self.segmenter {
            contents.add_part("segmenter", segmenter.contents());
        }
        contents
    }
}
