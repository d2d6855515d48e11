//! N-grams that a file lists one by one, each with a value: counts files and ARPA files.

use std::ops::Range;

use rayon::prelude::*;

use super::{SPAN, Trie};
use crate::Result;
use crate::base::runtime::Job;
use crate::text::{Chunks, Interner, Row, Tokens, WordId};

/// The two halves of the value come before an entry's words.
const VALUE: usize = 2;
/// Entries of one length form a run, after one number: how many they are, and in these low bits their length.
const LENGTH_BITS: u32 = 16;

/// An entry's length and value.
type Head = (usize, u64);

/// A list of n-grams with a value of 64 bits each.
#[derive(Default)]
pub struct Entries(Chunks);

impl Entries {
    /// Appends the entries of `text`, one to a line, and returns their number. `parse` tells which
    /// fields of a row are the words, none to pass it over, and the value.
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
                heads.extend((!words.is_empty()).then_some((words.len(), value)));
                Ok(words)
            })?;
            Ok(heads)
        };
        let read = interner.read(text, job, split)?;
        self.extend(&read, job)?;
        Ok(read.iter().map(|(_, heads)| heads.len()).sum())
    }

    /// Appends pieces, each given as the words and the heads of its entries.
    pub fn extend(&mut self, pieces: &[(Vec<WordId>, Vec<Head>)], job: &Job) -> Result<()> {
        let size = |(ids, heads): &(Vec<_>, Vec<_>)| ids.len() + VALUE * heads.len() + runs(heads).count();
        let sizes: Vec<usize> = pieces.par_iter().map(size).collect();
        self.0.extend(&sizes, job)?.into_par_iter().zip(pieces).for_each(|(mut piece, (ids, heads))| {
            let mut ids = &ids[..];
            for run in runs(heads) {
                let len = run[0].0;
                piece[0] = (run.len() << LENGTH_BITS | len) as u32;
                piece = &mut piece[1..];
                for &(_, value) in run {
                    piece[..VALUE].copy_from_slice(&[(value >> 32) as u32, value as u32]);
                    piece[VALUE..VALUE + len].copy_from_slice(&ids[..len]);
                    (ids, piece) = (&ids[len..], &mut piece[VALUE + len..]);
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
                self.extend(&[(ids.collect(), vec![(level + 1, 1); range.len()])], job)?;
                job.check()?;
            }
        }
        Ok(())
    }

    pub fn pieces(&self) -> Vec<&[u32]> {
        self.0.pieces()
    }

    /// Calls `each` with the n-grams and values of one of the pieces.
    #[inline(always)]
    pub fn visit(piece: &[u32], each: impl FnMut(&[WordId], u64)) {
        Self::visit_up_to(piece, usize::MAX, each);
    }

    /// As [`Self::visit`], but leaps over the n-grams that are longer than `longest`.
    #[inline(always)]
    pub fn visit_up_to(mut piece: &[u32], longest: usize, mut each: impl FnMut(&[WordId], u64)) {
        while let [start, rest @ ..] = piece {
            let (count, width) = shape(*start);
            let run;
            (run, piece) = rest.split_at(count * width);
            if width - VALUE <= longest {
                for entry in run.chunks_exact(width) {
                    each(&entry[VALUE..], u64::from(entry[0]) << 32 | u64::from(entry[1]));
                }
            }
        }
    }

    /// Replaces each id by `new_ids[id]`.
    pub fn renumber(&mut self, new_ids: &[WordId], job: &Job) -> Result<()> {
        self.0.pieces_mut().into_par_iter().try_for_each(|mut piece| {
            while let [start, rest @ ..] = piece {
                let (count, width) = shape(*start);
                let run;
                (run, piece) = rest.split_at_mut(count * width);
                for entry in run.chunks_exact_mut(width) {
                    entry[VALUE..].iter_mut().for_each(|id| *id = new_ids[*id as usize]);
                }
            }
            job.check()
        })
    }
}

fn runs(heads: &[Head]) -> impl Iterator<Item = &[Head]> {
    heads.chunks((u32::MAX >> LENGTH_BITS) as usize).flat_map(|heads| heads.chunk_by(|a, b| a.0 == b.0))
}

/// From the number before a run: its entries, and the numbers in each.
#[inline(always)]
fn shape(start: u32) -> (usize, usize) {
    ((start >> LENGTH_BITS) as usize, VALUE + start as usize % (1 << LENGTH_BITS))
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
            .map(|(at, len)| ((at..at + len).map(|id| id % 3).collect(), u64::from(at) << 24))
            .collect();
        let (job, mut entries) = (Job::default(), Entries::default());
        let ids = listed.iter().flat_map(|(ngram, _)| ngram).map(|id| (id + 1) % 3).collect();
        let heads = listed.iter().map(|(ngram, value)| (ngram.len(), *value)).collect();
        entries.extend(&[(ids, heads)], &job).unwrap();
        entries.renumber(&[2, 0, 1], &job).unwrap();
        for longest in [1, 2, 20] {
            let mut found = Vec::new();
            Entries::visit_up_to(entries.pieces()[0], longest, |ngram, value| {
                found.push((ngram.to_vec(), value));
            });
            assert!(found.iter().eq(listed.iter().filter(|(ngram, _)| ngram.len() <= longest)));
        }
    }
}
