//! Queries a KenLM binary file where it is mapped. [`crate::formats::kenlm`] knows its bytes.
//!
//! Only the vocabulary is built in memory. Its ids are Corpuscle's, the likeliest words first, and each has a
//! *file id* by which the n-grams know the word.

mod probing;
mod score;
mod trie;
mod unpack;

use serde::{Deserialize, Serialize};

use self::score::Search;
use super::trie::BackoffTrie;
use crate::Result;
use crate::base::runtime::Job;
use crate::base::runtime::cpu::dispatch;
use crate::base::store::{Array, Contents, Tool};
use crate::formats::kenlm::{self, Tables, Words, hash_word};
use crate::learn::language_model::{Batch, MAX_ORDER, Score, State};
use crate::text::{MARKERS, Vocabulary, WordId};

/// The file id of `<unk>`.
const FILE_UNKNOWN: u32 = 0;

/// The options that `build_binary` was given.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct BuildOptions {
    /// `probing` or `trie`.
    structure: String,
    rest_costs: bool,
    probability_bits: Option<u32>,
    backoff_bits: Option<u32>,
    pointer_compression_bits: Option<u32>,
    /// Whether the words are spelled out.
    has_words: bool,
}

/// The n-grams of a KenLM file.
#[derive(Clone)]
pub struct KenLm {
    bytes: Array<u8>,
    tables: Tables,
    /// The file id of each word of the vocabulary. A marker that the file lacks has that of `<unk>`.
    file_ids: Array<u32>,
}

/// All that a file gives.
pub struct Opened {
    pub model: KenLm,
    pub vocabulary: Vocabulary,
    /// The number of n-grams of each order.
    pub ngrams: Vec<usize>,
    pub options: BuildOptions,
}

/// Runs `$body` on whichever structure the file has, compiled for each and for the CPU at hand.
macro_rules! on_structure {
    ($tables:expr, |$search:ident| $body:expr) => {
        match $tables {
            Tables::Probing($search) => dispatch(
                #[inline(always)]
                || $body,
            ),
            Tables::Trie($search) => dispatch(
                #[inline(always)]
                || $body,
            ),
        }
    };
}

impl KenLm {
    pub fn open(bytes: Array<u8>) -> Result<Opened> {
        let kenlm::File { counts, words, tables } = kenlm::File::parse(&bytes, MAX_ORDER)?;
        let file_ids = ranked_file_ids(&words, &tables);
        let ordinary = file_ids[MARKERS.len()..].iter().map(|&id| id as usize);
        let spellings = words.spellings();
        let vocabulary = match &spellings {
            Some(spellings) => Vocabulary::new(ordinary.map(|id| spellings[id])),
            None => Vocabulary::of_hashes(ordinary.map(|id| words.hashes[id]), hash_word),
        };
        let mut ngrams: Vec<usize> = counts.iter().map(|&count| count as usize).collect();
        ngrams[0] = vocabulary.size();
        let trie = if let Tables::Trie(trie) = &tables { Some(trie) } else { None };
        let quantisation = trie.and_then(|trie| trie.quantisation);
        let options = BuildOptions {
            structure: if trie.is_some() { "trie" } else { "probing" }.into(),
            rest_costs: matches!(&tables, Tables::Probing(probing) if probing.has_rest_costs),
            probability_bits: quantisation.map(|bits| bits.prob_bits),
            backoff_bits: quantisation.map(|bits| bits.backoff_bits),
            pointer_compression_bits: trie.and_then(|trie| trie.max_high_bits),
            has_words: spellings.is_some(),
        };
        Ok(Opened { model: Self { bytes, tables, file_ids: file_ids.into() }, vocabulary, ngrams, options })
    }

    pub fn write<'a>(&'a self, contents: &mut Contents<'a>) {
        contents.add_foreign(Tool::KenLm, &self.bytes);
    }

    pub fn score(&self, state: &State, word: WordId) -> (Score, State) {
        on_structure!(&self.tables, |search| score::score(search, state, file_id(&self.file_ids, word)))
    }

    pub fn prefetch(&self, state: &State, word: WordId) {
        if let Tables::Probing(tables) = &self.tables {
            probing::prefetch_score(tables, state.items(), file_id(&self.file_ids, word));
        }
    }

    pub fn score_batch(&self, batch: &mut Batch) {
        on_structure!(&self.tables, |search| score::score_batch(search, &self.file_ids, batch));
    }

    /// Whether [`Self::unpack`] can list the n-grams.
    pub fn lists_ngrams(&self) -> bool {
        matches!(self.tables, Tables::Trie(_))
    }

    /// Lists the n-grams, by the ids of the `vocabulary` that came with them.
    pub fn unpack(&self, vocabulary: &Vocabulary, job: &Job) -> Result<BackoffTrie> {
        unpack::unpack(self, vocabulary, job)
    }
}

/// The file id of `word`, or that of `<unk>` if it is no word of the vocabulary.
#[inline(always)]
fn file_id(file_ids: &[u32], word: WordId) -> u32 {
    file_ids.get(word as usize).copied().unwrap_or(FILE_UNKNOWN)
}

/// The file ids of the markers, and then of the other words by falling probability.
fn ranked_file_ids(words: &Words, tables: &Tables) -> Vec<u32> {
    let find = |marker: &str| {
        let hash = hash_word(marker.as_bytes());
        words.hashes.iter().position(|&other| other == hash).map_or(FILE_UNKNOWN, |id| id as u32)
    };
    let markers = MARKERS.map(find);
    let ordinary = (0..words.hashes.len() as u32).filter(|id| !markers.contains(id));
    // The bits of a float's size sort as the size does.
    let key = |id: u32, prob: f32| u64::from(prob.abs().to_bits()) << 32 | u64::from(id);
    let mut keys: Vec<u64> = on_structure!(tables, |search| ordinary
        .map(|id| key(id, Search::unigram(search, id).weights.prob))
        .collect());
    keys.sort_unstable();
    markers.into_iter().chain(keys.into_iter().map(|key| key as u32)).collect()
}
