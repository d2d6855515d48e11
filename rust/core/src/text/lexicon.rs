//! A vocabulary with the text options that it was made under.

use std::borrow::Cow;

use super::{MARKERS, Meaning, TextOptions, Vocabulary, WordId};

/// All that a model needs to turn text into ids and back.
#[derive(Clone)]
pub struct Lexicon {
    /// How lines are split.
    pub text: TextOptions,
    /// The words.
    pub vocabulary: Vocabulary,
}

impl Lexicon {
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
        let separator = self.text.separator().len();
        for &id in ids {
            self.vocabulary.append(id, out);
            out.push(b' ');
            out.truncate(out.len() - 1 + separator);
        }
        out.truncate(out.len() - separator.min(ids.len()));
    }
}
