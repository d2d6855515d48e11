//! Which rows of the input matrix the tokens of a text have.

use memchr::{memchr, memmem};

use super::subwords::{Buckets, Subwords};
use crate::Result;
use crate::formats::fasttext::{END_OF_LINE, File, LABEL_PREFIX, Options, extend_word_ngram, hash};
use crate::text::{Interner, MARKERS, Tokens};

/// What the dictionary says of a token.
#[derive(Clone, Copy)]
enum Entry {
    Word { row: u32, hash: u32 },
    Label,
    Unknown,
}

/// The rows of a token that is a word, and no label.
pub struct Word<'a> {
    /// The word's own row, if the dictionary has it.
    pub row: Option<u32>,
    /// The rows of its n-grams of characters.
    pub subwords: &'a [u32],
    /// What its n-grams of words are hashed from. It is 0 if the model has none.
    pub hash: u32,
}

/// The dictionary and the buckets of a model.
pub struct Features {
    pub options: Options,
    tokens: Interner,
    /// By id in `tokens`.
    entries: Vec<Entry>,
    buckets: Buckets,
    end_of_line: memmem::Finder<'static>,
}

impl Features {
    pub fn new(file: &File) -> Result<Self> {
        let mut tokens = Interner::default();
        let mut entries = vec![Entry::Unknown; MARKERS.len()];
        let words =
            (0..).zip(&file.words).map(|(row, word)| (word, Entry::Word { row, hash: hash(word.text) }));
        for (token, entry) in words.chain(file.labels.iter().map(|label| (label, Entry::Label))) {
            let id = tokens.intern(token.text)?;
            entries.resize(tokens.size(), Entry::Unknown);
            entries[id as usize] = entry;
        }
        let buckets =
            Buckets::new(file.options.buckets, file.words.len() as u32, file.kept_buckets.as_deref());
        Ok(Self {
            options: file.options,
            tokens,
            entries,
            buckets,
            end_of_line: memmem::Finder::new(END_OF_LINE),
        })
    }

    /// Replaces `tokens` with those of `text`. The last is [`END_OF_LINE`]; as in fastText, a text that has that
    /// token ends there.
    #[inline(always)]
    pub fn split(&self, text: &str, tokens: &mut Tokens) {
        tokens.clear();
        if memchr(0, text.as_bytes()).is_some() {
            tokens.split(&text.replace('\0', " "));
        } else {
            tokens.split(text);
        }
        if self.end_of_line.find(text.as_bytes()).is_some() {
            let end = (0..tokens.len()).find(|&index| tokens.get(index) == END_OF_LINE.as_bytes());
            tokens.truncate(end.unwrap_or(tokens.len()));
        }
        tokens.push(END_OF_LINE);
    }

    /// Prepares [`Self::word`] for the tokens at `indices`.
    #[inline(always)]
    pub fn look_up(&self, tokens: &Tokens, indices: &[usize], subwords: &mut Subwords) {
        indices.iter().for_each(|&index| self.tokens.prefetch_token(tokens, index));
        subwords.find(indices.iter().map(|&index| tokens.get(index)), &self.options, &self.buckets);
    }

    /// The rows of token number `index`, given those of its `subwords`; or nothing if it is a label.
    #[inline(always)]
    pub fn word<'a>(&self, tokens: &Tokens, index: usize, subwords: &'a [u32]) -> Option<Word<'a>> {
        let token = tokens.get(index);
        let subwords = if token == END_OF_LINE.as_bytes() { &[] } else { subwords };
        match self.tokens.find_token(tokens, index).map_or(Entry::Unknown, |id| self.entries[id as usize]) {
            Entry::Word { row, hash } => Some(Word { row: Some(row), subwords, hash }),
            Entry::Unknown if !token.starts_with(LABEL_PREFIX.as_bytes()) => Some(Word {
                row: None,
                subwords,
                hash: if self.options.word_ngrams > 1 { hash(token) } else { 0 },
            }),
            _ => None,
        }
    }

    /// Calls `visit` with the row of each n-gram of two or more words, and the range of its words among those
    /// that have these `hashes`.
    #[inline(always)]
    pub fn each_word_ngram(&self, hashes: &[u32], mut visit: impl FnMut(u32, std::ops::Range<usize>)) {
        if self.options.word_ngrams == 1 {
            return;
        }
        for (first, &word) in hashes.iter().enumerate() {
            let mut ngram = extend_word_ngram(0, word);
            for (end, &word) in (first + 2..=first + self.options.word_ngrams).zip(&hashes[first + 1..]) {
                ngram = extend_word_ngram(ngram, word);
                if let Some(row) = self.buckets.row((ngram % u64::from(self.buckets.count)) as u32) {
                    visit(row, first..end);
                }
            }
        }
    }
}
