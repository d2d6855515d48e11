//! Texts as word ids. Each different stretch between spaces is split only once.

use rayon::prelude::*;

use super::words::{Cutter, FULL_STOP, without_retweet};
use crate::Result;
use crate::base::ragged::{Ragged, Rows};
use crate::base::runtime::Job;
use crate::base::store::ModelFile;
use crate::tasks::segment::Segmenter;
use crate::text::features::{extend, hash};
use crate::text::{END, Interner, Lines, TextOptions, Tokens, WordId};

/// The stretches are forgotten past this number, since in some text hardly any comes twice.
const REMEMBERED: usize = 1 << 20;
/// What [`Reader::single`] has for a stretch that is not just one word.
const SEVERAL: WordId = WordId::MAX;

/// Consecutive texts.
#[derive(Default)]
pub struct Piece {
    /// The words of each, with [`END`] after each sentence.
    pub words: Ragged<WordId>,
    /// A hash of those of each, whatever their ids and the sentences are.
    pub hashes: Vec<u64>,
}

pub struct Reader {
    text: TextOptions,
    pub words: Interner,
    pub pieces: Vec<Piece>,
    hashes: Vec<u64>,
    chunks: Interner,
    /// The words of each of `chunks`, and its only one.
    meanings: Ragged<WordId>,
    single: Vec<WordId>,
}

impl Reader {
    pub fn new(text: TextOptions) -> Self {
        let (words, chunks, meanings) = Default::default();
        Self { text, words, chunks, meanings, pieces: Vec::new(), hashes: Vec::new(), single: Vec::new() }
    }

    /// Adds a text for each line.
    pub fn read(&mut self, texts: &str, segmenter: Option<&Segmenter>, job: &Job) -> Result<()> {
        if self.chunks.size() > REMEMBERED {
            (self.chunks, self.meanings, self.single) = Default::default();
        }
        let split = |piece, tokens: &mut Tokens| {
            let (mut ends, broken) = (Vec::new(), memchr::memchr(b'\r', str::as_bytes(piece)).is_some());
            for text in Lines::Joined(piece).map(without_retweet) {
                if broken {
                    tokens.split(&text.replace('\r', " . "));
                } else {
                    tokens.split(text);
                }
                ends.push(tokens.len());
            }
            Ok(ends)
        };
        let read = self.chunks.read(texts, job, split)?;
        self.learn_chunks(segmenter, job)?;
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

    /// Splits those that are new.
    fn learn_chunks(&mut self, segmenter: Option<&Segmenter>, job: &Job) -> Result<()> {
        let mut listed = Vec::new();
        for id in self.single.len()..self.chunks.size() {
            listed.extend_from_slice(self.chunks.word(id as WordId));
            listed.push(b'\n');
        }
        let text = self.text;
        let cut = |piece, tokens: &mut Tokens| {
            let mut cutter = Cutter::new(text, segmenter.map(Segmenter::splitter));
            let end = |chunk| {
                cutter.cut(chunk, tokens);
                tokens.len()
            };
            Ok(Lines::Joined(piece).map(end).collect::<Vec<_>>())
        };
        let full_stop = self.words.intern(FULL_STOP.as_bytes())?;
        for (ids, ends) in self.words.read(crate::text::valid_start(&listed), job, cut)? {
            let mut start = 0;
            for end in ends {
                self.meanings.push(ids[start..end].iter().map(|&id| if id == full_stop { END } else { id }));
                self.single.push(if end == start + 1 && ids[start] != full_stop {
                    ids[start]
                } else {
                    SEVERAL
                });
                start = end;
            }
        }
        self.hashes
            .extend((self.hashes.len()..self.words.size()).map(|id| hash(self.words.word(id as WordId))));
        Ok(())
    }

    fn expand(&self, chunks: &[WordId], ends: &[usize]) -> Piece {
        let (mut piece, mut start) = (Piece::default(), 0);
        piece.words.items.reserve(chunks.len() + chunks.len() / 8 + ends.len());
        for &end in ends {
            let (words, mut hash) = (&mut piece.words.items, 1);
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
                match self.single[chunk as usize] {
                    SEVERAL => self.meanings[chunk as usize].iter().for_each(|&id| add(id)),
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
