//! The n-grams of characters of many words at once.
//!
//! A word is put between `<` and `>`. Each run of `min_chars` to `max_chars` characters is then an n-gram,
//! except either bracket alone. The words are laid end to end, so that hashing is a few long loops over
//! arrays, which the compiler vectorises: one more character joins the n-gram at every start in each round.

use crate::formats::fasttext::{HASH_SEED, KeptBucket, Options, absorb};

/// Stands between two words. No token has it.
const SEPARATOR: u8 = 0;

/// Which of 32 consecutive buckets were kept, and how many were kept before them.
#[derive(Clone, Copy, Default)]
struct KeptGroup {
    bits: u32,
    earlier: u32,
}

/// The rows of the buckets that pruning kept.
struct Pruned {
    groups: Vec<KeptGroup>,
    /// The row of each kept bucket, by its rank among them.
    rows: Vec<u32>,
}

impl Pruned {
    /// The rank of `bucket` among those that were kept, and whether it is one of them.
    #[inline(always)]
    fn rank(&self, bucket: u32) -> (u32, bool) {
        let KeptGroup { bits, earlier } = self.groups[(bucket as usize / 32).min(self.groups.len() - 1)];
        let bit = bucket % 32;
        (earlier + (bits & !(u32::MAX << bit)).count_ones(), bits >> bit & 1 != 0)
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
            // The last group is empty, and serves all higher buckets.
            let size = kept.last().map_or(0, |last| last.bucket as usize / 32 + 1) + 1;
            let mut groups = vec![KeptGroup::default(); size];
            for (rank, KeptBucket { bucket, .. }) in kept.iter().enumerate().rev() {
                let group = &mut groups[*bucket as usize / 32];
                *group = KeptGroup { bits: group.bits | 1 << (bucket % 32), earlier: rank as u32 };
            }
            Pruned { groups, rows: kept.iter().map(|kept| first_row + kept.row).collect() }
        });
        Self { count, first_row, pruned }
    }

    /// The row of a bucket, unless it was pruned.
    #[inline(always)]
    pub fn row(&self, bucket: u32) -> Option<u32> {
        let Some(pruned) = &self.pruned else { return Some(self.first_row + bucket) };
        let (rank, is_kept) = pruned.rank(bucket);
        is_kept.then(|| pruned.rows[rank as usize])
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
            None => {
                self.gather(len, |bucket| (buckets.first_row.wrapping_add(bucket), bucket != buckets.count))
            }
            Some(pruned) => {
                self.gather(len, |bucket| pruned.rank(bucket));
                let found = self.rows().len();
                self.rows[..found].iter_mut().for_each(|rank| *rank = pruned.rows[*rank as usize]);
            }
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

    /// Fills `rows` and `starts`, with no branch on the text. `row_of` gives a number for a bucket, and whether
    /// the bucket has a row.
    #[inline(always)]
    fn gather(&mut self, len: usize, row_of: impl Fn(u32) -> (u32, bool)) {
        self.rows.resize(self.rows.len().max(self.buckets.len() + 1), 0);
        let (rows, starts, buckets) = (&mut self.rows[..], &mut self.starts[..], &self.buckets[..]);
        let mut found = 0;
        let mut word = 0;
        for (start, &character) in self.characters[..len].iter().enumerate() {
            starts[word] = found as u32;
            word += usize::from(character as u8 == SEPARATOR);
            let mut index = start;
            while let Some(&bucket) = buckets.get(index) {
                let (row, has_row) = row_of(bucket);
                rows[found] = row;
                found += usize::from(has_row);
                index += len;
            }
        }
    }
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
