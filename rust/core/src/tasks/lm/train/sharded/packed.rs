//! N-grams with values, packed for the network.
//!
//! An n-gram is front-coded: the number of words that it shares with the one before and the number of new words,
//! then the new words, then its value. All are varints, with seven bits to a byte. Common words have small ids.

use crate::Result;
use crate::base::runtime::Job;
use crate::tasks::lm::trie::{EntryHead, NgramList};
use crate::text::WordId;

/// The n-grams in one piece of [`NgramList`].
const PIECE: usize = 1 << 13;

/// A message that is being written.
#[derive(Clone, Default)]
pub struct PackedNgrams {
    bytes: Vec<u8>,
    previous: Vec<WordId>,
}

impl PackedNgrams {
    pub fn push(&mut self, ngram: &[WordId], value: u64) {
        let shared = self.previous.iter().zip(ngram).take_while(|(a, b)| a == b).count();
        let new_words = &ngram[shared..];
        self.push_varint(encode_lengths(shared, new_words.len()));
        new_words.iter().for_each(|&word| self.push_varint(word.into()));
        self.push_varint(value);
        self.previous.truncate(shared);
        self.previous.extend_from_slice(new_words);
    }

    #[inline(always)]
    fn push_varint(&mut self, mut number: u64) {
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
fn encode_lengths(shared: usize, new_words: usize) -> u64 {
    (shared & 7 | (new_words & 7) << 3 | (shared >> 3) << 6 | (new_words >> 3) << 8) as u64
}

/// Undoes [`encode_lengths`].
fn decode_lengths(code: usize) -> (usize, usize) {
    (code & 7 | (code >> 6 & 3) << 3, code >> 3 & 7 | (code >> 8) << 3)
}

#[inline(always)]
fn read_varint(bytes: &mut std::slice::Iter<u8>) -> u64 {
    let mut number = 0;
    let mut shift = 0;
    for &byte in bytes {
        number |= u64::from(byte & 0x7f) << shift;
        shift += 7;
        if byte < 0x80 {
            break;
        }
    }
    number
}

/// The n-grams of all `messages`, each with its value after `decode_value`.
pub fn unpack(messages: &[&[u8]], decode_value: impl Fn(u64) -> u64, job: &Job) -> Result<NgramList> {
    let mut entries = NgramList::default();
    let mut piece = [(Vec::new(), Vec::new())];
    for message in messages {
        let mut bytes = message.iter();
        let mut ngram = Vec::new();
        while bytes.len() > 0 {
            let (shared, new_words) = decode_lengths(read_varint(&mut bytes) as usize);
            ngram.truncate(shared);
            ngram.extend((0..new_words).map(|_| read_varint(&mut bytes) as WordId));
            let [(ids, heads)] = &mut piece;
            ids.extend_from_slice(&ngram);
            heads.push(EntryHead { length: ngram.len(), value: decode_value(read_varint(&mut bytes)) });
            if heads.len() == PIECE {
                entries.extend(&piece, job)?;
                let [(ids, heads)] = &mut piece;
                ids.clear();
                heads.clear();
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
            let (mut message, mut unpacked) = (PackedNgrams::default(), Vec::new());
            listed.iter().for_each(|(ngram, value)| message.push(ngram, *value));
            let list = unpack(&[&message.finish()], |value| value, &Job::default()).unwrap();
            list.visit(0, |ngram, value| unpacked.push((ngram.to_vec(), value))).unwrap();
            prop_assert_eq!(unpacked, listed);
        }
    }
}
