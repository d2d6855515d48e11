//! The n-grams of characters of many words at once.
//!
//! A word is put between `<` and `>`. Each run of `min_chars` to `max_chars` characters is then an n-gram,
//! except either bracket alone. The words are laid end to end, so that hashing is a few long loops over
//! arrays, which the compiler vectorises: one more character joins the n-gram at every start in each round.

use crate::formats::fasttext::{HASH_SEED, KeptBucket, Options, absorb};

/// Stands between two words. No token has it.
const SEPARATOR: u8 = 0;

/// The rows of the buckets that pruning kept.
struct Pruned {
    /// A bit for each bucket, which tells whether it was kept.
    bits: Vec<u64>,
    /// For each word of `bits` that is not zero, the number of kept buckets before it.
    earlier: Vec<u32>,
    /// The row of each kept bucket, by its rank among them.
    rows: Vec<u32>,
}

impl Pruned {
    #[inline(always)]
    fn has(&self, bucket: u32) -> bool {
        self.bits[bucket as usize / 64] >> (bucket % 64) & 1 != 0
    }

    /// The row of a bucket that was kept.
    #[inline(always)]
    fn row(&self, bucket: u32) -> u32 {
        let lower_bits = self.bits[bucket as usize / 64] & !(u64::MAX << (bucket % 64));
        self.rows[(self.earlier[bucket as usize / 64] + lower_bits.count_ones()) as usize]
    }
}

/// Finds the rows of the input matrix that buckets have.
pub struct Buckets {
    /// The number of buckets. As a bucket, it stands for no n-gram.
    pub count: u32,
    /// The row of the first bucket, if none were pruned.
    first_row: u32,
    pruned: Option<Pruned>,
}

impl Buckets {
    pub fn new(count: u32, first_row: u32, kept: Option<&[KeptBucket]>) -> Self {
        let pruned = kept.map(|kept| {
            let size = count as usize / 64 + 1;
            let (mut bits, mut earlier) = (vec![0; size], vec![0; size]);
            for (rank, KeptBucket { bucket, .. }) in kept.iter().enumerate().rev() {
                bits[*bucket as usize / 64] |= 1 << (bucket % 64);
                earlier[*bucket as usize / 64] = rank as u32;
            }
            Pruned { bits, earlier, rows: kept.iter().map(|kept| first_row + kept.row).collect() }
        });
        Self { count, first_row, pruned }
    }

    /// The row of a bucket, unless it was pruned.
    #[inline(always)]
    pub fn row(&self, bucket: u32) -> Option<u32> {
        let Some(pruned) = &self.pruned else { return Some(self.first_row + bucket) };
        pruned.has(bucket).then(|| pruned.row(bucket))
    }
}

/// The rows of the n-grams of some words, and the working memory to find them.
#[derive(Default)]
pub struct Subwords {
    /// The words between their brackets, with a [`SEPARATOR`] before each and after the last.
    text: Vec<u8>,
    /// The four bytes at the start of each character.
    characters: Vec<u32>,
    /// For each character, the hash of the n-gram that starts there, and all ones if it has left its word.
    hashes: Vec<u32>,
    overruns: Vec<u32>,
    /// For each length of n-gram, the bucket of the one that starts at each character.
    buckets: Vec<u32>,
    /// The rows of one word after another, in fastText's order: by start, and then by length.
    rows: Vec<u32>,
    /// Where the rows of each word start, and where those of the last end.
    starts: Vec<u32>,
}

impl Subwords {
    /// The rows of all the words.
    #[inline(always)]
    pub fn rows(&self) -> &[u32] {
        &self.rows[..self.starts.last().map_or(0, |&end| end as usize)]
    }

    /// The rows of word number `word`.
    #[inline(always)]
    pub fn of(&self, word: usize) -> &[u32] {
        &self.rows[self.starts[word] as usize..self.starts[word + 1] as usize]
    }

    /// The bytes of working memory that it holds, roughly.
    pub fn capacity(&self) -> usize {
        8 * self.buckets.capacity()
    }

    /// Finds the rows of `words`, which are UTF-8 and have no zero byte.
    #[inline(always)]
    pub fn find<'a>(
        &mut self,
        words: impl ExactSizeIterator<Item = &'a [u8]>,
        options: &Options,
        buckets: &Buckets,
    ) {
        self.starts.clear();
        self.starts.resize(words.len() + 1, 0);
        if options.max_chars == 0 {
            return;
        }
        self.text.clear();
        self.text.push(SEPARATOR);
        for word in words {
            self.text.push(b'<');
            self.text.extend_from_slice(word);
            self.text.extend_from_slice(&[b'>', SEPARATOR]);
        }
        let len = self.split_characters(options.max_chars);
        self.hash(len, options);
        match &buckets.pruned {
            None => self.gather(len, |bucket| bucket != buckets.count, |bucket| buckets.first_row + bucket),
            Some(pruned) => self.gather(len, |bucket| pruned.has(bucket), |bucket| pruned.row(bucket)),
        }
    }

    /// Fills `characters`, with `padding` separators after them, and returns their number.
    #[inline(always)]
    fn split_characters(&mut self, padding: usize) -> usize {
        let size = self.text.len();
        self.text.extend_from_slice(&[SEPARATOR; 3]);
        self.characters.resize(self.characters.len().max(size + padding), 0);
        let characters = &mut self.characters[..];
        let mut len = 0;
        for window in self.text.windows(4) {
            characters[len] = u32::from_le_bytes([window[0], window[1], window[2], window[3]]);
            len += usize::from(window[0] & 0xc0 != 0x80);
        }
        characters[len..len + padding].fill(SEPARATOR.into());
        len
    }

    /// Fills `buckets` for the first `len` characters.
    #[inline(always)]
    fn hash(&mut self, len: usize, options: &Options) {
        let is_separator = |character: u32| character as u8 == SEPARATOR;
        let characters = &self.characters[..];
        let none = options.buckets;
        let reciprocal = u64::from(u32::MAX / none);
        let remainder = |hash: u32| {
            // The quotient is at most one too small.
            let rest = hash - ((u64::from(hash) * reciprocal) >> 32) as u32 * none;
            rest.min(rest.wrapping_sub(none))
        };
        let highest_lead =
            characters[..len].iter().fold(0, |highest, &character| highest.max(character & 0xff));
        self.hashes.clear();
        self.hashes.resize(len, HASH_SEED);
        self.overruns.clear();
        self.overruns.resize(len, 0);
        self.buckets.clear();
        for length in 1..=options.max_chars {
            let last_characters = &characters[length - 1..][..len];
            match highest_lead {
                ..0xc0 => absorb_characters::<1>(&mut self.hashes, last_characters),
                0xc0..0xe0 => absorb_characters::<2>(&mut self.hashes, last_characters),
                _ => absorb_characters::<4>(&mut self.hashes, last_characters),
            }
            for (overrun, &character) in self.overruns.iter_mut().zip(last_characters) {
                *overrun |= u32::from(is_separator(character)).wrapping_neg();
            }
            if length >= options.min_chars {
                let bucket = |(&hash, &overrun): (&u32, &u32)| (remainder(hash) | overrun).min(none);
                self.buckets.extend(self.hashes.iter().zip(&self.overruns).map(bucket));
            }
        }
        if options.min_chars == 1 {
            for (bucket, around) in self.buckets[1..len].iter_mut().zip(characters.windows(3)) {
                *bucket = if is_separator(around[0]) | is_separator(around[2]) { none } else { *bucket };
            }
        }
    }

    /// Fills `rows` and `starts`, with no branch on the text.
    #[inline(always)]
    fn gather(&mut self, len: usize, has_row: impl Fn(u32) -> bool, row_of: impl Fn(u32) -> u32) {
        self.rows.resize(self.rows.len().max(self.buckets.len() + 1), 0);
        let (rows, starts, buckets) = (&mut self.rows[..], &mut self.starts[..], &self.buckets[..]);
        let characters = &self.characters[..len];
        let by_length = |index: usize| &buckets[index * len..][..len];
        // The usual numbers of lengths get loops without an inner one.
        let found = match buckets.len() / len {
            3 => keep_buckets(characters, &std::array::from_fn::<_, 3, _>(by_length), has_row, rows, starts),
            4 => keep_buckets(characters, &std::array::from_fn::<_, 4, _>(by_length), has_row, rows, starts),
            _ => keep_buckets(characters, &buckets.chunks(len).collect::<Vec<_>>(), has_row, rows, starts),
        };
        rows[..found].iter_mut().for_each(|bucket| *bucket = row_of(*bucket));
    }
}

/// Writes the buckets that have a row to `kept`, and where each word's start to `starts`. Returns their number.
#[inline(always)]
fn keep_buckets(
    characters: &[u32],
    by_length: &[&[u32]],
    has_row: impl Fn(u32) -> bool,
    kept: &mut [u32],
    starts: &mut [u32],
) -> usize {
    let mut found = 0;
    let mut word = 0;
    for (start, &character) in characters.iter().enumerate() {
        starts[word] = found as u32;
        word += usize::from(character as u8 == SEPARATOR);
        for bucket in by_length.iter().map(|buckets| buckets[start]) {
            kept[found] = bucket;
            found += usize::from(has_row(bucket));
        }
    }
    found
}

/// Extends each hash by its character, which has at most `WIDTH` bytes.
#[inline(always)]
fn absorb_characters<const WIDTH: usize>(hashes: &mut [u32], characters: &[u32]) {
    /// For each byte of a character, the lowest first byte with which the character has it.
    const LOWEST_LEADS: [u32; 4] = [0, 0xc0, 0xe0, 0xf0];
    for (hash, &character) in hashes.iter_mut().zip(characters) {
        *hash = (0..WIDTH).fold(*hash, |hash, place| {
            let longer = absorb(hash, (character >> (8 * place)) as u8);
            if character & 0xff >= LOWEST_LEADS[place] { longer } else { hash }
        });
    }
}
