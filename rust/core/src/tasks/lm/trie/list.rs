//! An unsorted list of n-grams, each with a value, as counts files and ARPA files give them.

use std::ops::Range;

use crate::base::runtime::parallel::prelude::*;

use super::{SPAN, Trie};
use crate::Result;
use crate::base::runtime::Job;
use crate::text::{Chunks, Interner, Row, Tokens, WordId};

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
pub struct NgramList(Chunks);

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
        let size =
            |(ids, heads): &(Vec<_>, Vec<_>)| ids.len() + VALUE_WIDTH * heads.len() + runs(heads).count();
        let sizes: Vec<usize> = pieces.par_iter().map(size).collect();
        self.0.extend(&sizes, job)?.into_par_iter().zip(pieces).for_each(|(mut piece, (ids, heads))| {
            let mut ids = &ids[..];
            for run in runs(heads) {
                let len = run[0].length;
                piece[0] = (run.len() << LENGTH_BITS | len) as u32;
                piece = &mut piece[1..];
                for &EntryHead { value, .. } in run {
                    piece[..VALUE_WIDTH].copy_from_slice(&[(value >> 32) as u32, value as u32]);
                    piece[VALUE_WIDTH..VALUE_WIDTH + len].copy_from_slice(&ids[..len]);
                    ids = &ids[len..];
                    piece = &mut piece[VALUE_WIDTH + len..];
                }
            }
        });
        Ok(())
    }

    /// Appends the n-grams of `trie`, with `new_ids` for its words and 1 as their value.
    pub fn add_trie(&mut self, trie: &Trie, new_ids: &[WordId], job: &Job) -> Result<()> {
        for (level, size) in trie.sizes().into_iter().enumerate() {
            for start in (0..size).step_by(SPAN) {
                let range = start..size.min(start + SPAN);
                let ids = trie.ngrams(level, range.clone()).into_iter().map(|id| new_ids[id as usize]);
                self.extend(
                    &[(ids.collect(), vec![EntryHead { length: level + 1, value: 1 }; range.len()])],
                    job,
                )?;
                job.check()?;
            }
        }
        Ok(())
    }

    /// The encoded list, in pieces that can be visited in parallel.
    pub fn pieces(&self) -> Vec<&[u32]> {
        self.0.pieces()
    }

    /// Calls `each` with the n-grams and values of one of the pieces.
    #[inline(always)]
    pub fn visit(piece: &[u32], each: impl FnMut(&[WordId], u64)) {
        Self::visit_up_to(piece, usize::MAX, each);
    }

    /// As [`Self::visit`], but skips the n-grams that are longer than `max_length`.
    #[inline(always)]
    pub fn visit_up_to(mut piece: &[u32], max_length: usize, mut each: impl FnMut(&[WordId], u64)) {
        while let [header, rest @ ..] = piece {
            let (count, width) = decode_run_header(*header);
            let run;
            (run, piece) = rest.split_at(count * width);
            if width - VALUE_WIDTH <= max_length {
                for entry in run.chunks_exact(width) {
                    each(&entry[VALUE_WIDTH..], u64::from(entry[0]) << 32 | u64::from(entry[1]));
                }
            }
        }
    }

    /// Replaces each id by `new_ids[id]`.
    pub fn renumber(&mut self, new_ids: &[WordId], job: &Job) -> Result<()> {
        self.0.pieces_mut().into_par_iter().try_for_each(|mut piece| {
            while let [header, rest @ ..] = piece {
                let (count, width) = decode_run_header(*header);
                let run;
                (run, piece) = rest.split_at_mut(count * width);
                for entry in run.chunks_exact_mut(width) {
                    entry[VALUE_WIDTH..].iter_mut().for_each(|id| *id = new_ids[*id as usize]);
                }
            }
            job.check()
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
        for max_length in [1, 2, 20] {
            let mut visited = Vec::new();
            NgramList::visit_up_to(entries.pieces()[0], max_length, |ngram, value| {
                visited.push((ngram.to_vec(), value));
            });
            assert!(visited.iter().eq(listed.iter().filter(|(ngram, _)| ngram.len() <= max_length)));
        }
    }
}
