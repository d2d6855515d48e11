//! The `.bin` and `.ftz` files of fastText's classifiers (Joulin et al. 2016), in versions 11 and 12.
//!
//! A file has the training options, the dictionary of words and labels, the input matrix and the output
//! matrix. The input matrix has a row for each word, and then one for each *bucket*, which n-grams of
//! characters and of words are hashed to. Pruning keeps only some buckets.

mod matrix;

pub use matrix::Matrix;
use serde::Serialize;

use super::binary::{Cursor, bytes_at};
use crate::base::store::{Array, Tool};
use crate::{Error, Result};

/// The word that ends each line.
pub const END_OF_LINE: &str = "</s>";
/// A token that starts with this is a label, and no word. A file does not store another prefix.
pub const LABEL_PREFIX: &str = "__label__";
/// The hash of no bytes.
pub const HASH_SEED: u32 = 2_166_136_261;
/// The longest n-grams that a file may have. A word has its length times this many n-grams.
const MAX_NGRAM_LENGTH: usize = 100;
/// The longest rows that a file may have. Its other tables are padded, to many times this size.
const MAX_DIMENSION: usize = 1 << 16;
/// The most buckets of a pruned file, whose size does not vouch for their number.
const MAX_PRUNED_BUCKETS: u32 = 1 << 28;

/// The hash after one more byte. It is 32-bit FNV-1a, except that the byte's sign is extended.
#[inline(always)]
pub fn absorb(hash: u32, byte: u8) -> u32 {
    (hash ^ i32::from(byte as i8) as u32).wrapping_mul(16_777_619)
}

/// The hash of a word, or of an n-gram of characters.
pub fn hash(bytes: &[u8]) -> u32 {
    bytes.iter().fold(HASH_SEED, |hash, &byte| absorb(hash, byte))
}

/// The hash of an n-gram of words, from that of its start and the [`hash`] of its last word. That of no words
/// is 0.
#[inline(always)]
pub fn extend_word_ngram(start: u64, word: u32) -> u64 {
    start.wrapping_mul(116_049_371).wrapping_add(i64::from(word as i32) as u64)
}

/// The error for weights that turn out to be damaged.
pub fn damaged(detail: &str) -> Error {
    super::binary::damaged(Tool::FastText, detail)
}

/// The loss that a model was trained with, which decides how its scores become probabilities.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub enum Loss {
    /// A binary decision at each node of a Huffman tree of the labels.
    #[serde(rename = "hs")]
    HierarchicalSoftmax,
    /// A sigmoid for each label.
    #[serde(rename = "ns")]
    NegativeSampling,
    /// One distribution over the labels.
    #[serde(rename = "softmax")]
    Softmax,
    /// A sigmoid for each label.
    #[serde(rename = "ova")]
    OneVersusAll,
}

/// The training options that prediction needs.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct Options {
    /// `-loss`.
    pub loss: Loss,
    /// `-dim`: the length of a row.
    pub dimension: usize,
    /// `-wordNgrams`: the most words of an n-gram.
    pub word_ngrams: usize,
    /// `-minn`: the fewest characters of an n-gram.
    pub min_chars: usize,
    /// `-maxn`: the most characters of an n-gram, or 0 for no such n-grams.
    pub max_chars: usize,
    /// `-bucket`: the number of buckets, before any pruning.
    pub buckets: u32,
}

/// A word or a label of the dictionary.
pub struct Entry<'a> {
    /// Its bytes, which need not be UTF-8.
    pub text: &'a [u8],
    /// How often training saw it.
    pub count: u64,
}

/// A bucket that pruning kept.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct KeptBucket {
    /// The hash of its n-grams, modulo [`Options::buckets`].
    pub bucket: u32,
    /// Its row of the input matrix, counted from after the words.
    pub row: u32,
}

/// A parsed file.
pub struct File<'a> {
    /// The options.
    pub options: Options,
    /// The words, in the order of their rows.
    pub words: Vec<Entry<'a>>,
    /// The labels, the most frequent first.
    pub labels: Vec<Entry<'a>>,
    /// If the model was pruned, the buckets that it kept, in rising order.
    pub kept_buckets: Option<Vec<KeptBucket>>,
    /// The vectors of the words and the buckets.
    pub input: Matrix,
    /// A row for each label, or for each inner node of the tree.
    pub output: Matrix,
}

impl<'a> File<'a> {
    /// Parses a file. The matrices stay where they are.
    pub fn parse(bytes: &'a Array<u8>) -> Result<Self> {
        let mut cursor = Cursor::new(bytes, Tool::FastText);
        let options = parse_options(&mut cursor)?;
        let [entries, word_count, label_count] = [cursor.u32()?, cursor.u32()?, cursor.u32()?].map(u64::from);
        let _training_tokens = cursor.u64()?;
        // It is negative if the model was not pruned.
        let kept_count = u64::try_from(cursor.u64()? as i64).ok();
        cursor
            .require(entries == word_count + label_count && label_count > 0, "the sizes of its dictionary")?;
        let words = parse_entries(&mut cursor, word_count, 0)?;
        let labels = parse_entries(&mut cursor, label_count, 1)?;
        let kept_buckets =
            kept_count.map(|count| parse_kept_buckets(&mut cursor, count, options)).transpose()?;

        let is_quantised = cursor.u8()? != 0;
        cursor.require(is_quantised || kept_count.is_none(), "it is pruned but not quantised")?;
        let rows = word_count + kept_count.unwrap_or(options.buckets.into());
        cursor.require(rows < 1 << 31, "the size of its input matrix")?;
        let input = Matrix::parse(&mut cursor, is_quantised, rows, options.dimension)?;
        let is_output_quantised = cursor.u8()? != 0 && is_quantised;
        let output = Matrix::parse(&mut cursor, is_output_quantised, label_count, options.dimension)?;
        Ok(Self { options, words, labels, kept_buckets, input, output })
    }
}

fn parse_options(cursor: &mut Cursor) -> Result<Options> {
    if cursor.u32()? != Tool::FASTTEXT_MAGIC {
        return Err(cursor.big_endian());
    }
    let version = cursor.u32()?;
    if !(11..=12).contains(&version) {
        return Err(cursor.unreadable(format_args!("has version {version}, and only 11 and 12 are known")));
    }
    // Twelve whole numbers are followed by the threshold for sampling, a double.
    let fields = cursor.take(14, 4)?;
    let field = |index: usize| usize::try_from(i32::from_le_bytes(bytes_at(fields, 4 * index))).unwrap_or(0);
    let [dimension, word_ngrams, loss, model, buckets, min_chars, max_chars] =
        [0, 5, 6, 7, 8, 9, 10].map(field);
    if let 1 | 2 = model {
        return Err(cursor.unreadable(
            "holds word vectors, and no classifier; only the models of fasttext supervised can be opened",
        ));
    }
    cursor.require(model == 3 && dimension > 0, "its options")?;
    if dimension > MAX_DIMENSION {
        return Err(
            cursor.unreadable(format_args!("has more than {MAX_DIMENSION} dimensions, or is damaged"))
        );
    }
    let loss = match loss {
        1 => Loss::HierarchicalSoftmax,
        2 => Loss::NegativeSampling,
        3 => Loss::Softmax,
        4 => Loss::OneVersusAll,
        _ => return Err(cursor.unreadable(format_args!("has the loss {loss}, and only 1 to 4 are known"))),
    };
    let min_chars = min_chars.max(1);
    // The classifiers of version 11 have no n-grams of characters, whatever their options say.
    let max_chars = if version == 11 || max_chars < min_chars { 0 } else { max_chars };
    if max_chars.max(word_ngrams) > MAX_NGRAM_LENGTH {
        return Err(
            cursor.unreadable(format_args!("has n-grams longer than {MAX_NGRAM_LENGTH}, or is damaged"))
        );
    }
    cursor.require(buckets > 0 || (max_chars == 0 && word_ngrams <= 1), "it has n-grams but no buckets")?;
    let min_chars = min_chars.min(max_chars);
    Ok(Options {
        loss,
        dimension,
        word_ngrams: word_ngrams.max(1),
        min_chars,
        max_chars,
        buckets: buckets as u32,
    })
}

/// Reads `count` entries, whose last byte must be `kind`.
fn parse_entries<'a>(cursor: &mut Cursor<'a>, count: u64, kind: u8) -> Result<Vec<Entry<'a>>> {
    let entry = |_| {
        let entry = Entry { text: cursor.c_string()?, count: cursor.u64()? };
        let has_kind = cursor.u8()? == kind;
        cursor.require(has_kind, "its dictionary").map(|()| entry)
    };
    (0..count).map(entry).collect()
}

fn parse_kept_buckets(cursor: &mut Cursor, count: u64, options: Options) -> Result<Vec<KeptBucket>> {
    let kept = |pair: &[u8; 8]| KeptBucket {
        bucket: u32::from_le_bytes(bytes_at(pair, 0)),
        row: u32::from_le_bytes(bytes_at(pair, 4)),
    };
    let mut buckets: Vec<KeptBucket> = cursor.take(count, 8)?.as_chunks().0.iter().map(kept).collect();
    if options.buckets > MAX_PRUNED_BUCKETS {
        return Err(cursor
            .unreadable(format_args!("is pruned from over {MAX_PRUNED_BUCKETS} buckets, or is damaged")));
    }
    buckets.sort_unstable();
    let are_sound = buckets.iter().all(|kept| kept.bucket < options.buckets && u64::from(kept.row) < count)
        && buckets.is_sorted_by(|earlier, later| earlier.bucket < later.bucket);
    cursor.require(are_sound, "its list of pruned buckets").map(|()| buckets)
}
