//! N-grams packed into integer rows, and sorted.
//!
//! One pass scatters the rows into buckets by their first word; each bucket is then sorted on its
//! own, in the cache. The rows are one buffer, written and read in runs, so they spill well.

use std::ops::Range;

use crate::base::runtime::parallel::prelude::*;

use super::Source;
use crate::Result;
use crate::base::runtime::{Buffer, Job, sort_by, split_lengths};
use crate::text::WordId;

const BUCKETS: usize = 1024;

/// Where in a row one word is kept.
#[derive(Clone, Copy)]
struct Field {
    integer: u8,
    shift: u8,
}

/// A row holds each id plus one, from the high bits down and padded with zeros, so rows compare as
/// their n-grams do, with a prefix before its extensions. A listed n-gram's value comes last.
pub struct Packing {
    pub order: usize,
    /// The integers of a row that hold ids.
    pub key_len: usize,
    /// The field of each position of an n-gram.
    fields: [Field; 32],
    mask: u64,
    per_integer: usize,
    /// How many whole ids fit in a number of bits.
    ids_in: [u8; 64],
}

impl Packing {
    pub fn new(order: usize, vocabulary_size: usize) -> Self {
        let bits = vocabulary_size.ilog2() as usize + 1;
        let per_integer = 64 / bits;
        let field = |position: usize| Field {
            integer: (position / per_integer) as u8,
            shift: (64 - bits * (position % per_integer + 1)) as u8,
        };
        Self {
            order,
            key_len: order.div_ceil(per_integer),
            fields: std::array::from_fn(field),
            mask: (1 << bits) - 1,
            per_integer,
            ids_in: std::array::from_fn(|count| (count / bits) as u8),
        }
    }

    #[inline(always)]
    fn pack<const N: usize>(&self, ngram: &[WordId], value: u64) -> [u64; N] {
        let mut row = [0; N];
        row[N - 1] = value;
        for (&id, &Field { integer, shift }) in ngram.iter().zip(&self.fields) {
            let bits = (u64::from(id) + 1) << shift;
            // Selecting, where indexing would do, keeps the row in registers.
            for (index, part) in row.iter_mut().enumerate() {
                *part |= if index == usize::from(integer) { bits } else { 0 };
            }
        }
        row
    }

    /// The word at `position` of the n-gram in `row`.
    #[inline(always)]
    pub fn word<const N: usize>(&self, row: &[u64; N], position: usize) -> WordId {
        let Field { integer, shift } = self.fields[position % 32];
        (row[usize::from(integer)] >> shift & self.mask) as WordId - 1
    }

    /// The positions at which `row` has words that `previous`, which sorts before it, does not share.
    #[inline(always)]
    pub fn fresh<const N: usize>(&self, previous: &[u64; N], row: &[u64; N]) -> Range<usize> {
        let mut shared = usize::MAX;
        let mut len = 0;
        for index in (0..N).filter(|&index| index < self.key_len) {
            let position = |bit: u32| index * self.per_integer + usize::from(self.ids_in[bit as usize % 64]);
            let difference = previous[index] ^ row[index];
            shared =
                shared.min(if difference == 0 { usize::MAX } else { position(difference.leading_zeros()) });
            len = if row[index] == 0 { len } else { position(63 - row[index].trailing_zeros()) + 1 };
        }
        shared.min(len)..len
    }
}

/// The rows whose first word is in `words`.
pub struct Bucket {
    pub words: Range<usize>,
    pub len: usize,
}

/// Packs every n-gram of `source`, grouped by bucket.
pub fn scatter<const N: usize>(
    source: &Source,
    packing: &Packing,
    vocabulary_size: usize,
    job: &Job,
) -> Result<(Buffer<[u64; N]>, Vec<Bucket>)> {
    let pieces = source.pieces();
    let (bucket_of, mut buckets) = plan_buckets(source, &pieces, vocabulary_size);
    let parts: Vec<_> =
        pieces.chunks(pieces.len().div_ceil(8 * rayon::current_num_threads()).max(1)).collect();
    let count_rows = |part: &&[&[u32]]| {
        let mut lengths = vec![0; buckets.len()];
        for piece in *part {
            source.visit(piece, 1, |ngram, _| lengths[usize::from(bucket_of[ngram[0] as usize])] += 1);
            job.check()?;
        }
        Ok(lengths)
    };
    let lengths: Vec<Vec<usize>> = parts.par_iter().map(count_rows).collect::<Result<_>>()?;
    for (index, bucket) in buckets.iter_mut().enumerate() {
        bucket.len = lengths.iter().map(|part| part[index]).sum();
    }

    let mut rows = job.buffer::<[u64; N]>(buckets.iter().map(|bucket| bucket.len).sum())?;
    job.begin("counting", 3 * rows.len());
    let in_order = (0..buckets.len()).flat_map(|index| lengths.iter().map(move |part| part[index]));
    let mut targets: Vec<Vec<_>> = parts.iter().map(|_| Vec::new()).collect();
    for (index, run) in split_lengths(&mut rows, in_order).into_iter().enumerate() {
        targets[index % parts.len()].push(run.iter_mut());
    }
    parts.par_iter().zip(targets).try_for_each(|(part, mut targets)| {
        part.iter().try_for_each(|piece| {
            let mut done = 0;
            source.visit(piece, packing.order, |ngram, value| {
                if let Some(row) = targets[usize::from(bucket_of[ngram[0] as usize])].next() {
                    *row = packing.pack(ngram, value);
                }
                done += 1;
            });
            job.advance(done)
        })
    })?;
    Ok((rows, buckets))
}

/// Each word's bucket, and the buckets. A sample of the rows makes them about equal, which affects only speed.
fn plan_buckets(source: &Source, pieces: &[&[u32]], vocabulary_size: usize) -> (Vec<u16>, Vec<Bucket>) {
    let mut weights = vec![0_usize; vocabulary_size];
    for piece in pieces.iter().step_by(pieces.len() / 64 + 1) {
        source.visit(piece, 1, |ngram, _| weights[ngram[0] as usize] += 1);
    }
    let share = (weights.iter().sum::<usize>() / BUCKETS + 1).max(256);
    let mut bucket_of = Vec::with_capacity(vocabulary_size);
    let mut buckets = Vec::new();
    let mut first = 0;
    let mut weight = 0;
    for (word, rows_of_word) in weights.into_iter().enumerate() {
        bucket_of.push(buckets.len() as u16);
        weight += rows_of_word;
        if weight >= share || word + 1 == vocabulary_size {
            buckets.push(Bucket { words: first..word + 1, len: 0 });
            first = word + 1;
            weight = 0;
        }
    }
    (bucket_of, buckets)
}

/// Sorts rows by their n-grams. Rows of the same n-gram end up in any order.
pub fn sort<const N: usize>(rows: &mut [[u64; N]], packing: &Packing, job: &Job) -> Result<()> {
    // Comparing two integers as one takes no branch.
    let head = |row: &[u64; N]| u128::from(row[0]) << 64 | u128::from(*row.get(1).unwrap_or(&0));
    if N <= 2 || (N == 3 && packing.key_len == 2) {
        sort_by(rows, |a, b| head(a).cmp(&head(b)), job)
    } else {
        sort_by(rows, |a, b| if head(a) == head(b) { a.cmp(b) } else { head(a).cmp(&head(b)) }, job)
    }
}
