//! Texts as word ids. Each distinct chunk, a stretch between spaces, is split into words only once.

use crate::base::runtime::parallel::prelude::*;

use super::words::{FULL_STOP, WordSplitter, without_retweet};
use crate::Result;
use crate::base::ragged::{Ragged, Rows};
use crate::base::runtime::Job;
use crate::base::store::ModelFile;
use crate::tasks::segment::Segmenter;
use crate::text::features::{extend, hash};
use crate::text::{END, Interner, Lines, TextOptions, Tokens, WordId};

/// The cache of chunks is emptied past this size, since in some text hardly any chunk comes twice.
const MAX_CACHED_CHUNKS: usize = 1 << 20;
/// What [`TextReader::single_word`] has for a chunk that is not exactly one word.
const NOT_SINGLE: WordId = WordId::MAX;

/// Consecutive texts.
#[derive(Default)]
pub struct Piece {
    /// The words of each text, with [`END`] after each sentence.
    pub words: Ragged<WordId>,
    /// A hash of each text's words, which depends neither on their ids nor on the ends of sentences.
    pub hashes: Vec<u64>,
}

/// Turns texts into word ids.
pub struct TextReader {
    text: TextOptions,
    pub words: Interner,
    pub pieces: Vec<Piece>,
    /// The hash of each word.
    hashes: Vec<u64>,
    chunks: Interner,
    /// The words of each chunk.
    chunk_words: Ragged<WordId>,
    /// The only word of each chunk, which saves most chunks the look-up in `chunk_words`.
    single_word: Vec<WordId>,
}

impl TextReader {
    pub fn new(text: TextOptions) -> Self {
        let (words, chunks, chunk_words) = Default::default();
        Self {
            text,
            words,
            chunks,
            chunk_words,
            pieces: Vec::new(),
            hashes: Vec::new(),
            single_word: Vec::new(),
        }
    }

    /// Adds a text for each line.
    pub fn read(&mut self, texts: &str, segmenter: Option<&Segmenter>, job: &Job) -> Result<()> {
        if self.chunks.size() > MAX_CACHED_CHUNKS {
            (self.chunks, self.chunk_words, self.single_word) = Default::default();
        }
        let split = |piece, tokens: &mut Tokens| {
            let mut ends = Vec::new();
            let has_line_breaks = memchr::memchr(b'\r', str::as_bytes(piece)).is_some();
            for text in Lines::Joined(piece).map(without_retweet) {
                if has_line_breaks {
                    tokens.split(&text.replace('\r', " . "));
                } else {
                    tokens.split(text);
                }
                ends.push(tokens.len());
            }
            Ok(ends)
        };
        let read = self.chunks.read(texts, job, split)?;
        self.split_new_chunks(segmenter, job)?;
        let pieces: Vec<_> = read.into_par_iter().map(|(chunks, ends)| self.expand(&chunks, &ends)).collect();
        self.pieces.extend(pieces);
        Ok(())
    }

    /// All texts so far as one piece.
    pub fn joined(&self) -> Piece {
        let mut all = Piece::default();
        for piece in &self.pieces {
            all.words.append(&piece.words);
            all.hashes.extend_from_slice(&piece.hashes);
        }
        all
    }

    /// Adds the texts of another reader, from a message with its words and its piece.
    pub fn absorb(&mut self, message: &ModelFile, job: &Job) -> Result<()> {
        let ids = self.words.absorb(message, job)?;
        let mut words = Rows::<WordId>::read("ids", message)?.to_ragged();
        words.items.iter_mut().for_each(|id| *id = ids[*id as usize]);
        self.pieces.push(Piece { words, hashes: message.array("hashes")?.to_vec() });
        Ok(())
    }

    /// Splits the chunks that are new into words.
    fn split_new_chunks(&mut self, segmenter: Option<&Segmenter>, job: &Job) -> Result<()> {
        let mut listed = Vec::new();
        for id in self.single_word.len()..self.chunks.size() {
            listed.extend_from_slice(self.chunks.word(id as WordId));
            listed.push(b'\n');
        }
        let text = self.text;
        let split = |piece, tokens: &mut Tokens| {
            let mut splitter = WordSplitter::new(text, segmenter.map(Segmenter::splitter));
            let end = |chunk| {
                splitter.split(chunk, tokens);
                tokens.len()
            };
            Ok(Lines::Joined(piece).map(end).collect::<Vec<_>>())
        };
        let full_stop = self.words.intern(FULL_STOP.as_bytes())?;
        for (ids, ends) in self.words.read(crate::text::valid_utf8_prefix(&listed), job, split)? {
            let mut start = 0;
            for end in ends {
                self.chunk_words
                    .push(ids[start..end].iter().map(|&id| if id == full_stop { END } else { id }));
                self.single_word.push(if end == start + 1 && ids[start] != full_stop {
                    ids[start]
                } else {
                    NOT_SINGLE
                });
                start = end;
            }
        }
        self.hashes
            .extend((self.hashes.len()..self.words.size()).map(|id| hash(self.words.word(id as WordId))));
        Ok(())
    }

    fn expand(&self, chunks: &[WordId], ends: &[usize]) -> Piece {
        let mut piece = Piece::default();
        let mut start = 0;
        piece.words.items.reserve(chunks.len() + chunks.len() / 8 + ends.len());
        for &end in ends {
            let words = &mut piece.words.items;
            let mut hash = 1;
            let first = words.len();
            let mut add = |id: WordId| {
                if id != END {
                    hash = extend(hash, self.hashes[id as usize]);
                    words.push(id);
                } else if words[first..].last().is_some_and(|&last| last != END) {
                    words.push(END);
                }
            };
            for &chunk in &chunks[start..end] {
                match self.single_word[chunk as usize] {
                    NOT_SINGLE => self.chunk_words[chunk as usize].iter().for_each(|&id| add(id)),
                    id => add(id),
                }
            }
            add(END);
            piece.words.close();
            piece.hashes.push(hash);
            start = end;
        }
        piece
    }
}
