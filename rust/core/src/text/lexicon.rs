//! A vocabulary with the text options that it was made under.

use std::borrow::Cow;
use std::sync::Arc;

use super::preprocess::{CutText, PieceModel, Preprocessing, Splitter};
use super::{MARKERS, Meaning, TextOptions, Vocabulary, WordId};

/// All that a model needs to turn text into ids and back.
#[derive(Clone)]
pub struct Lexicon {
    /// How lines are split.
    pub text: TextOptions,
    /// The words.
    pub vocabulary: Vocabulary,
    /// What is done to a line before it is split.
    pub preprocessing: Arc<Preprocessing>,
    /// The word of each piece of `preprocessing`.
    piece_words: Vec<WordId>,
}

impl Lexicon {
    /// A lexicon without preprocessing.
    pub fn new(text: TextOptions, vocabulary: Vocabulary) -> Self {
        Self { text, vocabulary, preprocessing: Arc::default(), piece_words: Vec::new() }
    }

    /// The same words, for text that has been through `preprocessing`.
    #[must_use]
    pub fn after(self, preprocessing: Arc<Preprocessing>) -> Self {
        let pieces = preprocessing.piece_model().into_iter().flat_map(PieceModel::texts);
        let piece_words = pieces.map(|piece| self.vocabulary.id(piece)).collect();
        Self { preprocessing, piece_words, ..self }
    }

    /// Whether the two make the same tokens of any text.
    pub fn splits_like(&self, other: &Self) -> bool {
        self.text.splits_like(other.text) && self.preprocessing == other.preprocessing
    }

    /// Lends `work` a splitter of raw text.
    #[inline]
    pub fn with_splitter<T>(&self, work: impl FnOnce(&mut Splitter) -> T) -> T {
        self.preprocessing.with_splitter(self.text, work)
    }

    /// Replaces `ids` with the word of each piece of `cut`.
    #[inline]
    pub fn ids_of_pieces(&self, cut: &CutText, ids: &mut Vec<WordId>) {
        let Some(model) = self.preprocessing.piece_model() else { return };
        let word = |&piece: &u32| match self.piece_words.get(piece as usize) {
            Some(&word) => word,
            None => self.vocabulary.id(model.text(piece, cut)),
        };
        ids.clear();
        ids.extend(cut.ids.iter().map(word));
    }

    /// How the word is written in a list of words; see [`TextOptions::spell`].
    pub fn spelling(&self, id: WordId) -> Cow<'_, str> {
        MARKERS
            .get(id as usize)
            .map_or_else(|| self.text.spell(self.vocabulary.word(id)), |&marker| marker.into())
    }

    /// The id of a word that is given outside a line, where `<s>` and `</s>` are the markers.
    pub fn id(&self, written: &str) -> WordId {
        match self.text.meaning(written) {
            Meaning::Marker(id) => id,
            Meaning::Token(token) => self.vocabulary.id(&token),
        }
    }

    /// The words as a line of text.
    pub fn join(&self, ids: &[WordId]) -> String {
        let mut line = Vec::with_capacity(8 * ids.len());
        self.write(ids, &mut line);
        String::from_utf8(line).unwrap_or_default()
    }

    /// Appends what [`Self::join`] gives.
    #[inline]
    pub fn write(&self, ids: &[WordId], out: &mut Vec<u8>) {
        if let Some(model) = self.preprocessing.piece_model() {
            return model.join(ids.iter().map(|&id| self.vocabulary.word(id)), out);
        }
        let separator = self.text.separator().len();
        for &id in ids {
            self.vocabulary.append(id, out);
            out.push(b' ');
            out.truncate(out.len() - 1 + separator);
        }
        out.truncate(out.len() - separator.min(ids.len()));
    }
}
