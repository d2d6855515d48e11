//! The binary files of KenLM (Heafield 2011), in version 5 of their format.
//!
//! A file has a header, the hashes of the words, the n-grams, and last the spellings of the words, unless
//! `build_binary -v` left those out. The n-grams are in hash tables ([`Probing`]) or in a [`Trie`]. Both reach
//! an n-gram from its last word, by putting earlier words in front.
//!
//! Parsing reads the header and the words alone. The n-grams stay where they are, and whatever they hold,
//! no read of them leaves the file.

mod probing;
mod trie;
mod words;

pub use probing::{HashTable, Probe, Probing, prepend};
pub use trie::{Level, Trie};
pub use words::{Words, hash_word};

use super::binary::Cursor;
use crate::base::store::{Array, Tool};
use crate::{Error, Result};

/// The first line of a file, before the number of its version.
const SIGNATURE: &[u8] = b"mmap lm http://kheafield.com/code format version ";
/// The first line and its padding.
const SIGNATURE_BYTES: usize = 56;
/// The numbers that follow, to show how the writer's machine lays numbers out: the floats 0, 1 and -0.5, the
/// smallest and largest word ids, padding, and a 1 of 64 bits.
const TEST_VALUES: [u32; 8] = [0, 0x3f80_0000, 0xbf00_0000, 1, u32::MAX, 0, 1, 0];
/// Set in the bits of a negative float.
const SIGN: u32 = 1 << 31;

/// The log10 probability and the back-off of an n-gram. The back-off is minus zero if no longer n-gram starts
/// with this one, and in the highest order.
#[derive(Clone, Copy, Debug, Default)]
pub struct Weights {
    /// The log10 probability.
    pub prob: f32,
    /// The log10 back-off.
    pub backoff: f32,
}

/// The structure that holds the n-grams.
#[derive(Clone)]
pub enum Tables {
    /// `build_binary probing`, the default.
    Probing(Probing),
    /// `build_binary trie`.
    Trie(Trie),
}

/// A parsed file.
pub struct File {
    /// The number of n-grams of each order. Those of a probing file leave out what KenLM added to the ARPA
    /// file: a missing `<unk>`, and suffixes that were pruned.
    pub counts: Vec<u64>,
    /// The vocabulary.
    pub words: Words,
    /// The n-grams.
    pub tables: Tables,
}

/// The error for n-grams that turn out to be damaged.
pub fn damaged(detail: &str) -> Error {
    super::binary::damaged(Tool::KenLm, detail)
}

impl File {
    /// Parses a file whose order is at most `max_order`. Bytes may follow its end, as they do in a scorer of
    /// DeepSpeech.
    pub fn parse(bytes: &Array<u8>, max_order: usize) -> Result<Self> {
        let mut cursor = Cursor::new(bytes, Tool::KenLm);
        check_signature(&mut cursor)?;
        // Each field of the header takes four bytes.
        let order = usize::from(cursor.bytes::<4>()?[0]);
        let buckets_per_entry = f32::from_bits(cursor.u32()?);
        let structure = cursor.u32()?;
        let has_spellings = cursor.bytes::<4>()?[0] != 0;
        let structure_version = cursor.u32()?;
        cursor.require(order >= 2, "its order is under 2")?;
        if order > max_order {
            return Err(cursor.unreadable(format_args!("has order {order}, and the highest is {max_order}")));
        }
        let counts = (0..order).map(|_| cursor.u64()).collect::<Result<Vec<_>>>()?;
        // A word id has 32 bits, and a pointer of a trie at most 57.
        let are_plausible = (1..1 << 31).contains(&counts[0]) && counts.iter().all(|&count| count < 1 << 56);
        cursor.require(are_plausible, "its numbers of n-grams")?;
        cursor.offset = cursor.offset.next_multiple_of(8);

        let (hashes, tables) = match structure {
            0 | 1 => {
                cursor.require_version("probing", structure_version, 0)?;
                cursor.require(buckets_per_entry >= 1.0, "its probing multiplier is under 1")?;
                let hashes = words::probing_hashes(&mut cursor, counts[0], buckets_per_entry)?;
                let has_rest_costs = structure == 1;
                (
                    hashes,
                    Tables::Probing(Probing::parse(&mut cursor, &counts, buckets_per_entry, has_rest_costs)?),
                )
            }
            2..=5 => {
                cursor.require_version("trie", structure_version, 1)?;
                let hashes = words::sorted_hashes(&mut cursor, counts[0])?;
                let compression = trie::Compression { scores: structure % 2 == 1, pointers: structure >= 4 };
                (hashes, Tables::Trie(Trie::parse(&mut cursor, &counts, compression)?))
            }
            _ => {
                return Err(cursor.unreadable(format_args!(
                    "has the model type {structure}, and only probing and trie (0 to 5) are known"
                )));
            }
        };
        Ok(Self { counts, words: Words::parse(&mut cursor, hashes, has_spellings)?, tables })
    }
}

/// Reads the first line and the test values.
fn check_signature(cursor: &mut Cursor) -> Result<()> {
    if cursor.rest().starts_with(b"mmap lm http://kheafield.com/code incomplete") {
        return Err(cursor.unreadable("was never finished; run build_binary again"));
    }
    let line = cursor.bytes::<SIGNATURE_BYTES>()?;
    let digits = line.strip_prefix(SIGNATURE).and_then(|rest| rest.split(|&byte| byte == b'\n').next());
    let version = digits.and_then(|digits| std::str::from_utf8(digits).ok()?.parse::<u32>().ok());
    cursor.require_version("format", version.ok_or_else(|| damaged("its first line"))?, 5)?;
    let values = (0..TEST_VALUES.len()).map(|_| cursor.u32()).collect::<Result<Vec<_>>>()?;
    if values[1] == TEST_VALUES[1].swap_bytes() {
        return Err(cursor.big_endian());
    }
    if values[..6] == [TEST_VALUES[0], TEST_VALUES[1], TEST_VALUES[2], 1, u32::MAX, 1] {
        return Err(cursor.unreadable("has the old 32-bit format, which KenLM has dropped; build it again"));
    }
    cursor.require(values == TEST_VALUES, "its test values")
}
