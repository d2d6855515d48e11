//! N-grams with values, packed for the network.
//!
//! Each is the number of words that it shares with the one before and the number of the rest, then those, then
//! its value, all with seven bits to a byte. Common words have small ids.

use crate::Result;
use crate::base::runtime::Job;
use crate::tasks::lm::trie::Entries;
use crate::text::WordId;

/// The n-grams in one piece of [`Entries`].
const PIECE: usize = 1 << 13;

#[derive(Clone, Default)]
pub struct Parcel {
    bytes: Vec<u8>,
    last: Vec<WordId>,
}

impl Parcel {
    pub fn push(&mut self, ngram: &[WordId], value: u64) {
        let shared = self.last.iter().zip(ngram).take_while(|(a, b)| a == b).count();
        let fresh = &ngram[shared..];
        self.number(head(shared, fresh.len()));
        fresh.iter().for_each(|&word| self.number(word.into()));
        self.number(value);
        self.last.truncate(shared);
        self.last.extend_from_slice(fresh);
    }

    #[inline(always)]
    fn number(&mut self, mut number: u64) {
        while number >= 0x80 {
            self.bytes.push(number as u8 | 0x80);
            number >>= 7;
        }
        self.bytes.push(number as u8);
    }

    pub fn finish(self) -> Vec<u8> {
        self.bytes
    }
}

/// Both lengths are below 32, and up to order 7 they take one byte.
fn head(shared: usize, fresh: usize) -> u64 {
    (shared & 7 | (fresh & 7) << 3 | (shared >> 3) << 6 | (fresh >> 3) << 8) as u64
}

fn lengths(head: usize) -> (usize, usize) {
    (head & 7 | (head >> 6 & 3) << 3, head >> 3 & 7 | (head >> 8) << 3)
}

#[inline(always)]
fn number(bytes: &mut std::slice::Iter<u8>) -> u64 {
    let (mut number, mut shift) = (0, 0);
    for &byte in bytes {
        number |= u64::from(byte & 0x7f) << shift;
        shift += 7;
        if byte < 0x80 {
            break;
        }
    }
    number
}

/// The n-grams of all `parcels`, each with its value after `change`.
pub fn unpack(parcels: &[&[u8]], change: impl Fn(u64) -> u64, job: &Job) -> Result<Entries> {
    let (mut entries, mut piece) = (Entries::default(), [(Vec::new(), Vec::new())]);
    for parcel in parcels {
        let (mut bytes, mut ngram) = (parcel.iter(), Vec::new());
        while bytes.len() > 0 {
            let (shared, fresh) = lengths(number(&mut bytes) as usize);
            ngram.truncate(shared);
            ngram.extend((0..fresh).map(|_| number(&mut bytes) as WordId));
            let [(ids, heads)] = &mut piece;
            ids.extend_from_slice(&ngram);
            heads.push((ngram.len(), change(number(&mut bytes))));
            if heads.len() == PIECE {
                entries.extend(&piece, job)?;
                piece[0].0.clear();
                piece[0].1.clear();
                job.check()?;
            }
        }
    }
    entries.extend(&piece, job).map(|()| entries)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::testing::seeded(100))]

        #[test]
        fn gives_back_what_went_in(
            listed in prop::collection::vec(
                (prop::collection::vec(prop_oneof![30 => Just(0), 1 => any::<u32>()], 1..=20), any::<u64>()),
                0..30,
            ),
        ) {
            let (mut parcel, mut found) = (Parcel::default(), Vec::new());
            listed.iter().for_each(|(ngram, value)| parcel.push(ngram, *value));
            for piece in unpack(&[&parcel.finish()], |value| value, &Job::default()).unwrap().pieces() {
                Entries::visit(piece, |ngram, value| found.push((ngram.to_vec(), value)));
            }
            prop_assert_eq!(found, listed);
        }
    }
}
