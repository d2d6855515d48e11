//! An unsorted list of n-grams, each with a value, as counts files and ARPA files give them.

use std::ops::Range;

use crate::base::runtime::parallel::prelude::*;

use super::{SPAN, Trie};
use crate::Result;
use crate::base::runtime::{Job, Spool, steps};
use crate::text::{Interner, Row, Tokens, WordId};

/// An entry is stored as the two halves of its value, and then its words.
const VALUE_WIDTH: usize = 2;
/// Entries of one length form a run. Its header holds their number, and in these low bits their length.
const LENGTH_BITS: u32 = 16;

/// An entry without its words.
#[derive(Clone, Copy)]
pub struct EntryHead {
    pub length: usize,
    pub value: u64,
}

/// A list of n-grams with a value of 64 bits each.
#[derive(Default)]
pub struct NgramList {
    pieces: Spool<u32>,
    summaries: Vec<PieceSummary>,
}

/// What is known of a piece without reading it.
struct PieceSummary {
    entries: usize,
    has_unigrams: bool,
}

impl NgramList {
    /// Appends the entries of `text`, one to a line, and returns their number. `parse` gives the range of a
    /// row's fields that are words, which is empty to skip the row, and the value.
    pub fn read(
        &mut self,
        text: &str,
        interner: &mut Interner,
        job: &Job,
        parse: impl Fn(&Row) -> Result<(Range<usize>, u64)> + Sync,
    ) -> Result<usize> {
        let split = |piece, tokens: &mut Tokens| {
            let mut heads = Vec::with_capacity(1024);
            tokens.split_rows(piece, |row| {
                let (words, value) = parse(row)?;
                heads.extend((!words.is_empty()).then_some(EntryHead { length: words.len(), value }));
                Ok(words)
            })?;
            Ok(heads)
        };
        let pieces = interner.read(text, job, split)?;
        self.extend(&pieces, job)?;
        Ok(pieces.iter().map(|(_, heads)| heads.len()).sum())
    }

    /// Appends pieces, each given as the words and the heads of its entries.
    pub fn extend(&mut self, pieces: &[(Vec<WordId>, Vec<EntryHead>)], job: &Job) -> Result<()> {
        let encode = |(ids, heads): &(Vec<WordId>, Vec<EntryHead>)| {
            let mut piece = Vec::with_capacity(ids.len() + VALUE_WIDTH * heads.len() + runs(heads).count());
            let mut ids = &ids[..];
            for run in runs(heads) {
                let len = run[0].length;
                piece.push((run.len() << LENGTH_BITS | len) as u32);
                for &EntryHead { value, .. } in run {
                    piece.extend([(value >> 32) as u32, value as u32]);
                    piece.extend(ids.split_off(..len).unwrap_or_default().iter().copied());
                }
            }
            (
                piece,
                PieceSummary {
                    entries: heads.len(),
                    has_unigrams: heads.iter().any(|head| head.length == 1),
                },
            )
        };
        for (piece, summary) in pieces.par_iter().map(encode).collect::<Vec<_>>() {
            self.pieces.push(piece, job)?;
            self.summaries.push(summary);
        }
        job.check()
    }

    /// Appends what `list` makes of each run of n-grams of `trie`, given their level, their nodes and their words.
    pub fn add_from(
        &mut self,
        trie: &Trie,
        job: &Job,
        list: impl Fn(usize, Range<usize>, Vec<WordId>) -> Result<(Vec<WordId>, Vec<EntryHead>)> + Sync,
    ) -> Result<()> {
        for (level, size) in trie.sizes().into_iter().enumerate() {
            for wave in steps(size, SPAN).chunks(2 * rayon::current_num_threads()) {
                let piece =
                    |nodes: &Range<usize>| list(level, nodes.clone(), trie.ngrams(level, nodes.clone())?);
                self.extend(&wave.par_iter().map(piece).collect::<Result<Vec<_>>>()?, job)?;
            }
        }
        Ok(())
    }

    /// Appends the n-grams of `trie`, with `new_ids` for its words and 1 as their value.
    pub fn add_trie(&mut self, trie: &Trie, new_ids: &[WordId], job: &Job) -> Result<()> {
        self.add_from(trie, job, |level, nodes, ids| {
            let ids = ids.into_iter().map(|id| new_ids[id as usize]).collect();
            Ok((ids, vec![EntryHead { length: level + 1, value: 1 }; nodes.len()]))
        })
    }

    /// The number of entries.
    pub fn size(&self) -> usize {
        self.summaries.iter().map(|summary| summary.entries).sum()
    }

    /// The number of entries in each piece. Pieces can be visited in parallel.
    pub fn piece_sizes(&self) -> Vec<usize> {
        self.summaries.iter().map(|summary| summary.entries).collect()
    }

    /// Calls `each` with the n-grams and values of one piece.
    #[inline(always)]
    pub fn visit(&self, piece: usize, mut each: impl FnMut(&[WordId], u64)) -> Result<()> {
        let mut piece = &*self.pieces.read(piece)?;
        while let [header, rest @ ..] = piece {
            let (count, width) = decode_run_header(*header);
            let run;
            (run, piece) = rest.split_at(count * width);
            for entry in run.chunks_exact(width) {
                each(&entry[VALUE_WIDTH..], u64::from(entry[0]) << 32 | u64::from(entry[1]));
            }
        }
        Ok(())
    }

    /// The word and the value of each entry of one word.
    pub fn unigrams(&self) -> Result<Vec<(WordId, u64)>> {
        let mut unigrams = Vec::new();
        for piece in (0..self.summaries.len()).filter(|&piece| self.summaries[piece].has_unigrams) {
            self.visit(piece, |ngram, value| {
                unigrams.extend((ngram.len() == 1).then_some((ngram[0], value)));
            })?;
        }
        Ok(unigrams)
    }

    /// Replaces each id by `new_ids[id]`.
    pub fn renumber(&mut self, new_ids: &[WordId], job: &Job) -> Result<()> {
        self.pieces.update(0..self.summaries.len(), job, |mut piece| {
            while let [header, rest @ ..] = piece {
                let (count, width) = decode_run_header(*header);
                let run;
                (run, piece) = rest.split_at_mut(count * width);
                for entry in run.chunks_exact_mut(width) {
                    entry[VALUE_WIDTH..].iter_mut().for_each(|id| *id = new_ids[*id as usize]);
                }
            }
        })
    }
}

fn runs(heads: &[EntryHead]) -> impl Iterator<Item = &[EntryHead]> {
    heads
        .chunks((u32::MAX >> LENGTH_BITS) as usize)
        .flat_map(|heads| heads.chunk_by(|a, b| a.length == b.length))
}

/// The number of entries in a run, and the number of integers in each.
#[inline(always)]
fn decode_run_header(header: u32) -> (usize, usize) {
    ((header >> LENGTH_BITS) as usize, VALUE_WIDTH + header as usize % (1 << LENGTH_BITS))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn runs_of_any_size_come_back_in_order() {
        let lengths = [(2, 1), (1, 3), (3, 70_000), (1, 1), (20, 2)];
        let lengths = lengths.into_iter().flat_map(|(len, count)| std::iter::repeat_n(len, count));
        let listed: Vec<(Vec<WordId>, u64)> = (0..)
            .zip(lengths)
            .map(|(index, len)| ((index..index + len).map(|id| id % 3).collect(), u64::from(index) << 24))
            .collect();
        let job = Job::default();
        let mut entries = NgramList::default();
        let ids = listed.iter().flat_map(|(ngram, _)| ngram).map(|id| (id + 1) % 3).collect();
        let heads =
            listed.iter().map(|(ngram, value)| EntryHead { length: ngram.len(), value: *value }).collect();
        entries.extend(&[(ids, heads)], &job).unwrap();
        entries.renumber(&[2, 0, 1], &job).unwrap();
        let mut visited = Vec::new();
        entries.visit(0, |ngram, value| visited.push((ngram.to_vec(), value))).unwrap();
        assert_eq!(visited, listed);
        assert_eq!(entries.unigrams().unwrap().len(), 4);
    }
}
