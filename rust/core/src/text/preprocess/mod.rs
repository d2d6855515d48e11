//! What a language model does to raw text before it looks for words: normalising, and cutting into the pieces of
//! a SentencePiece model.

mod bpe;
mod character_map;
mod cutter;
mod normalization;
mod pieces;
mod unigram;
mod word_cache;

use cutter::Cutter;
pub use normalization::Normalization;
pub use pieces::{CutText, Piece, PieceKind, PieceModel, PieceSpec, SPACE_SYMBOL, Spacing, byte_spelled_by};

use super::{Edges, TextOptions, Tokens};
use crate::base::runtime::ScratchPool;

/// A SentencePiece model, and the bytes of its file.
pub struct PieceFile {
    /// The model.
    pub model: PieceModel,
    /// Its file.
    pub bytes: Vec<u8>,
}

/// The steps between raw text and a model's tokens. By default there are none.
#[derive(Default)]
pub struct Preprocessing {
    /// Under a normalisation a whole document is one sentence.
    pub normalization: Option<Normalization>,
    /// With pieces, the text options have nothing left to do.
    pub pieces: Option<PieceFile>,
    /// The cutters keep their caches, which never change a result.
    cutters: ScratchPool<Box<Cutter>>,
}

impl PartialEq for Preprocessing {
    fn eq(&self, other: &Self) -> bool {
        let [own_file, other_file] = [self, other].map(|steps| steps.pieces.as_ref().map(|file| &file.bytes));
        self.normalization == other.normalization && own_file == other_file
    }
}

impl Preprocessing {
    /// The steps, in their order.
    pub fn new(normalization: Option<Normalization>, pieces: Option<PieceFile>) -> Self {
        Self { normalization, pieces, cutters: ScratchPool::default() }
    }

    /// Whether there is no step.
    pub fn is_none(&self) -> bool {
        self.normalization.is_none() && self.pieces.is_none()
    }

    /// The SentencePiece model.
    pub fn piece_model(&self) -> Option<&PieceModel> {
        self.pieces.as_ref().map(|file| &file.model)
    }

    /// Lends `work` a splitter that takes these steps and then heeds the `text` options.
    #[inline]
    pub fn with_splitter<T>(&self, text: TextOptions, work: impl FnOnce(&mut Splitter) -> T) -> T {
        if self.is_none() {
            return work(&mut Splitter { text, steps: self, cutter: None });
        }
        self.cutters
            .lend(Box::default, |cutter| work(&mut Splitter { text, steps: self, cutter: Some(cutter) }))
    }
}

/// Turns raw sentences into tokens, on one thread.
pub struct Splitter<'a> {
    text: TextOptions,
    steps: &'a Preprocessing,
    cutter: Option<&'a mut Cutter>,
}

impl Splitter<'_> {
    /// Appends the pieces of `sentence`, if the model has pieces.
    #[inline]
    pub fn cut(&mut self, sentence: &str, out: &mut CutText) {
        if let (Some(cutter), Some(model)) = (&mut self.cutter, self.steps.piece_model()) {
            cutter.cut(self.steps.normalization, model, sentence, out);
        }
    }

    /// Appends the tokens of `sentence`; see [`TextOptions::split_sentence`]. Under any step, no token is a marker.
    #[inline]
    pub fn split_sentence(&mut self, sentence: &str, tokens: &mut Tokens) -> Edges {
        if self.cutter.is_none() {
            return self.text.split_sentence(sentence, tokens);
        }
        self.split(sentence, tokens);
        Edges::default()
    }

    /// Appends the tokens of `sentence`, with any markers among them.
    #[inline]
    pub fn split(&mut self, sentence: &str, tokens: &mut Tokens) {
        match (self.steps.piece_model(), self.steps.normalization, &mut self.cutter) {
            (Some(model), ..) => {
                let mut cut = CutText::default();
                self.cut(sentence, &mut cut);
                cut.ids.iter().for_each(|&id| tokens.push(model.text(id, &cut)));
            }
            (None, Some(rules), Some(cutter)) => {
                rules.apply(rules.trim(sentence), &mut cutter.normalized);
                self.text.split(&cutter.normalized, tokens);
            }
            _ => self.text.split(sentence, tokens),
        }
    }
}
