//! The counts that words are clustered by.

use crate::base::runtime::parallel::prelude::*;

use crate::base::runtime::Job;
use crate::base::sparse::Matrix;
use crate::text::{BEGIN, END, WordId};
use crate::{Error, Result};

/// Rows in one piece of parallel work.
const ROWS_PER_PIECE: usize = 256;

/// How often each word follows each other, `<s>` and `</s>` included.
pub struct Bigrams {
    /// For each word, the words that follow it, with their counts.
    pub(super) after: Matrix,
    /// For each word, the words that precede it, with their counts.
    pub(super) before: Matrix,
    /// How often each word occurs.
    pub counts: Vec<u32>,
}

impl Bigrams {
    /// Counts in `ids`, which are sentences with both markers, over a vocabulary of `size`.
    pub fn new(ids: &[WordId], size: usize, job: &Job) -> Result<Self> {
        if ids.len() >= 1 << 30 {
            return Err(Error::Input(
                "word clusters take up to a billion tokens; use part of the text".into(),
            ));
        }
        job.begin("counting", ids.len());
        let mut counts = vec![0_u32; size];
        ids.iter().for_each(|&id| counts[id as usize] += 1);
        let mut total = 0;
        let start = |&count: &u32| {
            total += count as usize;
            total - count as usize
        };
        let mut ends: Vec<usize> = counts.iter().map(start).collect();
        let mut followers = job.buffer::<WordId>(ids.len())?;
        for (index, pair) in ids.windows(2).enumerate() {
            let end = &mut ends[pair[0] as usize];
            followers[*end] = pair[1];
            *end += 1;
            if index % (1 << 16) == 0 {
                job.advance(1 << 16)?;
            }
        }
        let rows = |(bigram_counts, distinct): &mut (Vec<u32>, Vec<usize>), first: usize| {
            let mut part = Matrix::new(size);
            for word in first..size.min(first + ROWS_PER_PIECE) {
                let len = if word == END as usize { 0 } else { counts[word] as usize };
                for &next in &followers[ends[word] - len..ends[word]] {
                    distinct.extend((bigram_counts[next as usize] == 0).then_some(next as usize));
                    bigram_counts[next as usize] += 1;
                }
                distinct.sort_unstable();
                part.push(
                    distinct.drain(..).map(|next| (next, std::mem::take(&mut bigram_counts[next]) as f32)),
                );
            }
            job.check().map(|()| part)
        };
        let firsts = (0..size).into_par_iter().step_by(ROWS_PER_PIECE);
        let after = Matrix::stack(
            size,
            firsts.map_init(|| (vec![0; size], Vec::new()), rows).collect::<Result<_>>()?,
        );
        Ok(Self { before: after.transpose(), after, counts })
    }

    /// The words that occur, less the two markers, the most frequent first.
    pub fn words(&self) -> Vec<WordId> {
        let occurs = |&word: &WordId| word != BEGIN && word != END && self.counts[word as usize] > 0;
        let mut words: Vec<WordId> = (0..self.counts.len() as WordId).filter(occurs).collect();
        words.sort_by_key(|&word| std::cmp::Reverse(self.counts[word as usize]));
        words
    }
}
