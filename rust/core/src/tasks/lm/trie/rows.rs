//! N-grams packed into integer rows, and sorted.
//!
//! One pass scatters the rows into buckets by their first word; each bucket is then sorted on its
//! own, in the cache.

use std::ops::Range;

use crate::base::runtime::parallel::prelude::*;

use super::Source;
use super::source::ValueKind;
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
    vocabulary_size: usize,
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
            vocabulary_size,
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

/// Cuts sorted rows into runs of about `len`, but never between two rows of one n-gram.
pub fn slabs<'a, const N: usize>(
    mut rows: &'a [[u64; N]],
    len: usize,
    packing: &Packing,
) -> impl Iterator<Item = &'a [[u64; N]]> {
    std::iter::from_fn(move || {
        let (len, key_len) = (len.min(rows.len()), packing.key_len);
        let last = &rows[..len].last()?[..key_len];
        let equal = rows[len..].iter().take_while(|row| row[..key_len] == *last).count();
        rows.split_off(..len + equal)
    })
}

/// The sorted rows of some pieces of `source`. Each is two units of the job's progress.
pub fn sorted_rows<const N: usize>(
    source: &Source,
    pieces: Range<usize>,
    packing: &Packing,
    kind: ValueKind,
    job: &Job,
) -> Result<Buffer<[u64; N]>> {
    let bucket_of = plan_buckets(source, pieces.clone(), packing.vocabulary_size)?;
    let buckets = bucket_of.last().map_or(0, |&last| usize::from(last) + 1);
    let pieces: Vec<usize> = pieces.collect();
    let shares: Vec<_> =
        pieces.chunks(pieces.len().div_ceil(8 * rayon::current_num_threads()).max(1)).collect();
    let count_rows = |share: &&[usize]| {
        let mut lengths = vec![0; buckets];
        for &piece in *share {
            source.visit(piece, 1, 0, |ngram, _| lengths[usize::from(bucket_of[ngram[0] as usize])] += 1)?;
            job.check()?;
        }
        Ok(lengths)
    };
    let lengths: Vec<Vec<usize>> = shares.par_iter().map(count_rows).collect::<Result<_>>()?;
    let of_bucket = |bucket: usize| lengths.iter().map(move |share| share[bucket]);

    let mut rows = Buffer::<[u64; N]>::resident(lengths.iter().flatten().sum());
    let mut targets: Vec<Vec<_>> = shares.iter().map(|_| Vec::new()).collect();
    for (index, run) in split_lengths(&mut rows, (0..buckets).flat_map(of_bucket)).into_iter().enumerate() {
        targets[index % shares.len()].push(run.iter_mut());
    }
    shares.par_iter().zip(targets).try_for_each(|(share, mut targets)| {
        share.iter().try_for_each(|&piece| {
            let mut done = 0;
            source.visit(piece, packing.order, u64::from(kind != ValueKind::Ones), |ngram, value| {
                if let Some(row) = targets[usize::from(bucket_of[ngram[0] as usize])].next() {
                    *row = packing.pack(ngram, value);
                }
                done += 1;
            })?;
            job.advance(done)
        })
    })?;
    let by_bucket = split_lengths(&mut rows, (0..buckets).map(|bucket| of_bucket(bucket).sum()));
    by_bucket.into_par_iter().with_max_len(1).try_for_each(|rows| sort(rows, packing, job))?;
    Ok(rows)
}

/// Each word's bucket. A sample of the rows makes the buckets about equal, which affects only speed.
fn plan_buckets(source: &Source, pieces: Range<usize>, vocabulary_size: usize) -> Result<Vec<u16>> {
    let mut weights = vec![0_usize; vocabulary_size];
    for piece in pieces.clone().step_by(pieces.len() / 64 + 1) {
        source.visit(piece, 1, 0, |ngram, _| weights[ngram[0] as usize] += 1)?;
    }
    let share = (weights.iter().sum::<usize>() / BUCKETS + 1).max(256);
    let (mut bucket, mut weight) = (0, 0);
    let next = |rows_of_word| {
        let of_word = bucket;
        weight += rows_of_word;
        if weight >= share {
            (bucket, weight) = (bucket + 1, 0);
        }
        of_word
    };
    Ok(weights.into_iter().map(next).collect())
}

/// Sorts rows by their n-grams. Rows of the same n-gram end up in any order.
fn sort<const N: usize>(rows: &mut [[u64; N]], packing: &Packing, job: &Job) -> Result<()> {
    // Comparing two integers as one takes no branch.
    let head = |row: &[u64; N]| u128::from(row[0]) << 64 | u128::from(*row.get(1).unwrap_or(&0));
    if N <= 2 || (N == 3 && packing.key_len == 2) {
        sort_by(rows, |a, b| head(a).cmp(&head(b)), job)
    } else {
        sort_by(rows, |a, b| if head(a) == head(b) { a.cmp(b) } else { head(a).cmp(&head(b)) }, job)
    }
}
