//! The vocabulary of a KenLM file. KenLM knows a word by its hash alone, and `<unk>` has the id 0.

use super::probing::bucket_count;
use crate::Result;
use crate::base::store::Array;
use crate::formats::binary::{Cursor, bytes_at};

/// A bucket of the probing vocabulary has a hash of eight bytes and an id of four.
const BUCKET_BYTES: usize = 12;

/// Appleby's `MurmurHash64A`, with the seed 0.
#[inline]
pub fn hash_word(word: &[u8]) -> u64 {
    const MULTIPLIER: u64 = 0xc6a4_a793_5bd1_e995;
    let fold = |value: u64| value ^ value >> 47;
    let absorb = |hash: u64, block: u64| (hash ^ block).wrapping_mul(MULTIPLIER);
    let (blocks, tail) = word.as_chunks::<8>();
    let hash = blocks.iter().fold((word.len() as u64).wrapping_mul(MULTIPLIER), |hash, &block| {
        absorb(hash, fold(u64::from_le_bytes(block).wrapping_mul(MULTIPLIER)).wrapping_mul(MULTIPLIER))
    });
    let last_block = tail.iter().rev().fold(0, |block, &byte| block << 8 | u64::from(byte));
    let hash = if tail.is_empty() { hash } else { absorb(hash, last_block) };
    fold(fold(hash).wrapping_mul(MULTIPLIER))
}

/// The words of a file, by their ids there.
pub struct Words {
    /// The [`hash_word`] of each word.
    pub hashes: Vec<u64>,
    /// The words, each with a zero after it, if the file has them.
    spellings: Option<Array<u8>>,
}

impl Words {
    /// Reads the spellings, if the file `has_spellings`, and holds them against the `hashes`.
    pub(super) fn parse(cursor: &mut Cursor, hashes: Vec<u64>, has_spellings: bool) -> Result<Self> {
        let mut sorted = hashes.clone();
        sorted.sort_unstable();
        if sorted.windows(2).any(|pair| pair[0] == pair[1]) {
            return Err(
                cursor.unreadable("lists a word twice; open its ARPA file, or mend that and build it again")
            );
        }
        if !has_spellings {
            return Ok(Self { hashes, spellings: None });
        }
        let mut start = cursor.clone();
        for &hash in &hashes {
            let word = cursor.c_string()?;
            cursor.require(hash_word(word) == hash, "its words do not match their hashes")?;
        }
        let size = cursor.offset - start.offset;
        cursor.require(size < 1 << 31, "its words take over 2 GB")?;
        Ok(Self { hashes, spellings: Some(start.section(size as u64, 1)?) })
    }

    /// The bytes of each word, if the file has them. They need not be UTF-8.
    pub fn spellings(&self) -> Option<Vec<&[u8]>> {
        Some(self.spellings.as_ref()?.split(|&byte| byte == 0).take(self.hashes.len()).collect())
    }
}

/// Reads the hash table of a probing file, which was sized for `unigrams` words.
pub(super) fn probing_hashes(cursor: &mut Cursor, unigrams: u64, buckets_per_entry: f32) -> Result<Vec<u64>> {
    let version = cursor.u32()?;
    cursor.require_version("vocabulary", version, 0)?;
    let size = cursor.u32()?;
    let buckets = cursor.take(bucket_count(unigrams, buckets_per_entry), BUCKET_BYTES as u64)?;
    // An ARPA file need not list `<unk>`.
    cursor.require((1..=unigrams + 1).contains(&size.into()), "the size of its vocabulary")?;
    let mut hashes = vec![0; size as usize];
    hashes[0] = hash_word(b"<unk>");
    for bucket in buckets.as_chunks::<BUCKET_BYTES>().0 {
        let hash = u64::from_le_bytes(bytes_at(bucket, 0));
        let id = u32::from_le_bytes(bytes_at(bucket, 8));
        if hash != 0 {
            cursor.require((1..size).contains(&id), "the id of a word")?;
            hashes[id as usize] = hash;
        }
    }
    cursor.require(!hashes.contains(&0), "a word has no hash")?;
    Ok(hashes)
}

/// Reads the sorted hashes of a trie's file. They have room for `unigrams` words, and `<unk>` is left out.
pub(super) fn sorted_hashes(cursor: &mut Cursor, unigrams: u64) -> Result<Vec<u64>> {
    let size = cursor.u64()?;
    let room = cursor.take(unigrams, 8)?.as_chunks::<8>().0;
    cursor.require(size <= unigrams, "the size of its vocabulary")?;
    let listed = room[..size as usize].iter().map(|&hash| u64::from_le_bytes(hash));
    let hashes: Vec<u64> = std::iter::once(hash_word(b"<unk>")).chain(listed).collect();
    cursor.require(hashes[1..].is_sorted(), "its words are out of order")?;
    Ok(hashes)
}
