//! Lists the n-grams of a KenLM trie, for converting, exporting, pruning and sampling.

use std::ops::Range;

use super::KenLm;
use crate::base::runtime::Job;
use crate::base::runtime::parallel::prelude::*;
use crate::base::store::Mapping;
use crate::formats::kenlm::{Tables, Trie, Weights, damaged};
use crate::tasks::lm::arpa::{backoff_trie, to_value};
use crate::tasks::lm::trie::{BackoffTrie, EntryHead, NgramList};
use crate::text::{Vocabulary, WordId};
use crate::{Error, Result};

/// The n-grams of one piece of parallel work.
const PIECE: u64 = 1 << 14;

pub fn unpack(model: &KenLm, vocabulary: &Vocabulary, job: &Job) -> Result<BackoffTrie> {
    let Tables::Trie(trie) = &model.tables else {
        return Err(Error::Model(
            "a KenLM probing file has only the hashes of its n-grams, so they cannot be listed or converted; \
             start from its ARPA file or from a trie"
                .into(),
        ));
    };
    vocabulary.require_spellings("listing the n-grams")?;
    if (0..vocabulary.size() as WordId).any(|id| vocabulary.word(id).is_empty()) {
        return Err(Error::Model(
            "this KenLM file has words that are not UTF-8, so it cannot be converted; use the file as it is, \
             or start from its ARPA file and name the encoding"
                .into(),
        ));
    }
    // In reverse, so that `<unk>` wins over a marker that the file lacks.
    let mut ids = vec![0; model.file_ids.len()];
    model.file_ids.iter().enumerate().rev().for_each(|(id, &file_id)| ids[file_id as usize] = id as WordId);
    let lister = Lister { trie, ids: &ids };

    let mut entries = NgramList::default();
    let unigrams =
        model.file_ids.iter().map(|&file_id| head(1, trie.unigram(file_id))).collect::<Result<_>>()?;
    entries.extend(&[((0..vocabulary.size() as WordId).collect(), unigrams)], job)?;
    job.begin("listing", trie.levels.iter().map(|level| level.size as usize).sum());
    for (level, size) in (1..).zip(trie.levels.iter().map(|level| level.size)) {
        let starts: Vec<u64> = (0..size).step_by(PIECE as usize).collect();
        for wave in starts.chunks(2 * rayon::current_num_threads()) {
            let list = |&start: &u64| {
                let end = size.min(start + PIECE);
                job.advance((end - start) as usize)?;
                lister.list(level, start..end)
            };
            entries.extend(&wave.par_iter().map(list).collect::<Result<Vec<_>>>()?, job)?;
            Mapping::release_all(job);
        }
    }
    backoff_trie("the KenLM file", entries, trie.levels.len() + 1, vocabulary.size(), job)
}

fn head(length: usize, Weights { prob, backoff }: Weights) -> Result<EntryHead> {
    if prob.is_nan() || backoff.is_nan() {
        return Err(damaged("a score is not a number"));
    }
    Ok(EntryHead { length, value: to_value(prob, backoff) })
}

struct Lister<'a> {
    trie: &'a Trie,
    /// The id in the vocabulary of each file id.
    ids: &'a [WordId],
}

impl Lister<'_> {
    /// The number of records in `level`.
    fn size(&self, level: usize) -> u64 {
        level.checked_sub(1).map_or(self.trie.words.into(), |above| self.trie.levels[above].size)
    }

    /// Where the children of a record of `level` end.
    fn children_end(&self, level: usize, record: u64) -> u64 {
        match level.checked_sub(1) {
            None => self.trie.unigram_children(record as u32).end,
            Some(above) => self.trie.levels[above].children(record).end,
        }
    }

    /// The first record of `level`, from `first` on, whose children do not all come before `child`.
    fn parent(&self, level: usize, first: u64, child: u64) -> Result<u64> {
        let is_before = |record| record < self.size(level) && self.children_end(level, record) <= child;
        // The parent is mostly near, so the steps double until they pass it, and then halve.
        let (mut parent, mut step) = (first, 1);
        while is_before(parent + step - 1) {
            parent += step;
            step *= 2;
        }
        while step > 1 {
            step /= 2;
            parent += if is_before(parent + step - 1) { step } else { 0 };
        }
        if parent < self.size(level) { Ok(parent) } else { Err(damaged("an n-gram has no suffix")) }
    }

    /// The words and the heads of these `records` of `level`.
    fn list(&self, level: usize, records: Range<u64>) -> Result<(Vec<WordId>, Vec<EntryHead>)> {
        let id =
            |file_id: u32| self.ids.get(file_id as usize).copied().ok_or_else(|| damaged("the id of a word"));
        let (mut words, mut heads) = (Vec::new(), Vec::new());
        // For each lower level, the record of the last n-gram's suffix, and where its children end.
        let mut suffixes = vec![(0, 0); level];
        for record in records {
            heads.push(head(level + 1, self.trie.levels[level - 1].weights(record))?);
            let mut child = record;
            for (below, (suffix, children_end)) in suffixes.iter_mut().enumerate().rev() {
                words.push(id(self.trie.levels[below].word(child))?);
                if child >= *children_end {
                    *suffix = self.parent(below, *suffix, child)?;
                    *children_end = self.children_end(below, *suffix);
                }
                child = *suffix;
            }
            words.push(id(child as u32)?);
        }
        Ok((words, heads))
    }
}
