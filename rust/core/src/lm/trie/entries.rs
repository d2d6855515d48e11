//! N-grams that a file lists one by one, each with a value: counts files and ARPA files.

use std::ops::Range;

use rayon::prelude::*;

use super::{SPAN, Trie};
use crate::Result;
use crate::run::Job;
use crate::text::{Chunks, Interner, Row, Tokens, WordId};

/// The length and the two halves of the value come before an entry's words.
const HEAD: usize = 3;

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
        let sizes: Vec<usize> = pieces.iter().map(|(ids, heads)| ids.len() + HEAD * heads.len()).collect();
        self.0.extend(&sizes, job)?.into_par_iter().zip(pieces).for_each(|(mut piece, (ids, heads))| {
            let mut ids = &ids[..];
            for &(len, value) in heads {
                piece[..HEAD].copy_from_slice(&[len as u32, (value >> 32) as u32, value as u32]);
                piece[HEAD..HEAD + len].copy_from_slice(&ids[..len]);
                (ids, piece) = (&ids[len..], &mut piece[HEAD + len..]);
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
    pub fn visit(mut piece: &[u32], mut each: impl FnMut(&[WordId], u64)) {
        while let [len, high, low, rest @ ..] = piece {
            let ngram;
            (ngram, piece) = rest.split_at(*len as usize);
            each(ngram, u64::from(*high) << 32 | u64::from(*low));
        }
    }

    /// Replaces each id by `new_ids[id]`.
    pub fn renumber(&mut self, new_ids: &[WordId], job: &Job) -> Result<()> {
        self.0.pieces_mut().into_par_iter().try_for_each(|mut piece| {
            while let [len, _, _, rest @ ..] = piece {
                let ngram;
                (ngram, piece) = rest.split_at_mut(*len as usize);
                for id in ngram {
                    *id = new_ids[*id as usize];
                }
            }
            job.check()
        })
    }
}
