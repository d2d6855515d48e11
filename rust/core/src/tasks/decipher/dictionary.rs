//! The paper's lexicon, kept as the expected count `c(f, e)` of each source word `f` with each of its
//! candidate translations `e`. Both `p(f|e)` and `p(e|f)` follow from these counts.

use crate::base::ragged::{Ragged, Rows};
use crate::base::store::ModelFile;
use crate::text::{BEGIN, END, WordId};
use crate::{Error, Result};

/// The null token of the target side. A source word that is paired with it is an *insertion*. Sentence
/// markers are never translated, so their ids are free to stand for the two null tokens.
pub const NULL_TARGET: WordId = BEGIN;
/// The null token of the source side. A target word that is paired with it is a *deletion*.
pub const NULL_SOURCE: WordId = END;

/// A source word and a target word, such as a pair of the seed dictionary. Pairs sort by their source words.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct WordPair {
    pub source: WordId,
    pub target: WordId,
}

/// One candidate translation of a source word.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Entry {
    pub target: WordId,
    /// The expected count `c(f, e)`.
    pub count: f32,
    /// The pseudo-count that context similarity and the seed dictionary add in each M-step.
    pub prior: f32,
}

#[derive(Clone)]
pub struct Dictionary {
    /// The candidates of each source word. A word that has none is copied to the translation. The row of
    /// [`NULL_SOURCE`] holds the target words that may be deleted.
    pub rows: Ragged<Entry>,
    /// The factor for each target word `e` that gives the channel model: `p(f|e) = c(f, e) * normalisers[e]`.
    pub normalisers: Vec<f32>,
}

impl Dictionary {
    pub fn new(rows: Ragged<Entry>, target_vocab_size: usize) -> Self {
        let mut dictionary = Self { rows, normalisers: vec![0.0; target_vocab_size] };
        dictionary.normalise();
        dictionary
    }

    /// Ends an M-step by bringing the normalisers up to date with the counts.
    ///
    /// A step of the generative story is an insertion with probability `p_ins = c(null) / c(all)`, and
    /// otherwise enciphers a target word. The channel model includes that choice:
    /// `p(f|e) = (1 - p_ins) c(f, e) / c(e)`, and `p(f|null) = c(f, null) / c(all)`.
    pub fn normalise(&mut self) {
        let mut target_counts = vec![0.0; self.normalisers.len()];
        for entry in &self.rows.items {
            target_counts[entry.target as usize] += f64::from(entry.count);
        }
        let total = target_counts.iter().sum::<f64>().max(1e-30);
        let no_insertion = 1.0 - target_counts[NULL_TARGET as usize] / total;
        for (normaliser, target_count) in self.normalisers.iter_mut().zip(target_counts) {
            *normaliser = (no_insertion / target_count.max(1e-30)) as f32;
        }
        self.normalisers[NULL_TARGET as usize] = (1.0 / total) as f32;
    }

    /// A copy in which each source word has its likeliest candidates first, and none with
    /// `p(e|f) < min_share`.
    pub fn pruned_and_sorted(&self, min_share: f32) -> Self {
        let mut rows = Ragged::default();
        for row in self.rows.lists() {
            let start = rows.items.len();
            let min_count = min_share * total_count(row);
            rows.items.extend(row.iter().filter(|entry| entry.count >= min_count));
            rows.items[start..].sort_by(|a: &Entry, b| b.count.total_cmp(&a.count));
            rows.close();
        }
        Self::new(rows, self.normalisers.len())
    }

    /// The rows as a model file has them: an entry is its target word and the bits of its count.
    pub fn packed(&self) -> Result<Rows<[u32; 2]>> {
        let mut rows = Ragged::default();
        for row in self.rows.lists() {
            rows.push(row.iter().map(|entry| [entry.target, entry.count.to_bits()]));
        }
        Rows::new(rows)
    }

    /// Unpacks the dictionary of `file`, and fails unless it fits vocabularies of these sizes.
    pub fn read(file: &ModelFile, source_vocab_size: usize, target_vocab_size: usize) -> Result<Self> {
        let misfit = || Error::damaged("its dictionary does not fit its words");
        let packed = Rows::<[u32; 2]>::read("dictionary", file)?;
        let stored_entries = file.array::<[u32; 2]>("dictionary.items")?.len();
        if packed.size() != source_vocab_size {
            return Err(misfit());
        }
        let unpack = |&[target, bits]: &[u32; 2]| Entry { target, count: f32::from_bits(bits), prior: 0.0 };
        let mut rows = Ragged::default();
        for source in 0..source_vocab_size {
            // The rows of a damaged file may overlap, and must not take more memory than the file does.
            rows.push(packed.get(source).iter().take(stored_entries - rows.items.len()).map(unpack));
        }
        let is_valid =
            |entry: &Entry| (entry.target as usize) < target_vocab_size && (0.0..1e20).contains(&entry.count);
        if rows.items.iter().all(is_valid) { Ok(Self::new(rows, target_vocab_size)) } else { Err(misfit()) }
    }
}

/// The expected count `c(f)` of the source word whose candidates are `row`.
pub fn total_count(row: &[Entry]) -> f32 {
    row.iter().map(|entry| entry.count).sum()
}
