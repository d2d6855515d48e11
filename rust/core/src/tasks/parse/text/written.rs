//! The text of a treebank as it was written.

use std::ops::Range;

use crate::formats::columns::Sentence;
use crate::formats::conllu;
use crate::text::running::TextToken;

/// A token, and the positions of its words in the treebank.
pub struct WrittenToken {
    pub place: TextToken,
    pub words: Range<usize>,
}

/// Running text with its true tokens.
#[derive(Default)]
pub struct WrittenText {
    /// A paragraph a line, or a document where no paragraph is marked.
    pub text: String,
    pub tokens: Vec<WrittenToken>,
    /// What goes before the next token.
    pending: &'static str,
}

impl WrittenText {
    /// Adds a sentence of CoNLL-U, whose first word has the position `first_word`.
    pub fn add(&mut self, sentence: &Sentence, first_word: usize) {
        let starts_paragraph = |comment: &str| comment.starts_with("newpar") || comment.starts_with("newdoc");
        if !self.text.is_empty() && conllu::comments(sentence).any(starts_paragraph) {
            self.pending = "\n";
        }
        for conllu::Token { form, words, has_space } in conllu::tokens(sentence) {
            self.text.push_str(std::mem::replace(&mut self.pending, if has_space { " " } else { "" }));
            let start = self.text.len();
            self.text.push_str(form);
            self.tokens.push(WrittenToken {
                place: TextToken { start, end: self.text.len(), ends_sentence: words.end == sentence.len() },
                words: first_word + words.start..first_word + words.end,
            });
        }
    }

    /// Whether the treebank says where its text had no spaces. Without that, no tokeniser can be learned.
    pub fn has_spacing(&self) -> bool {
        self.tokens.windows(2).any(|pair| pair[0].place.end == pair[1].place.start)
    }

    /// The tokens of each paragraph, in parts of at most `max_sentences`.
    pub fn passages(&self, max_sentences: usize) -> impl Iterator<Item = &[WrittenToken]> {
        let mut sentences = 0;
        self.tokens.split_inclusive(move |WrittenToken { place, .. }| {
            sentences += usize::from(place.ends_sentence);
            let ends = sentences == max_sentences || self.text[place.end..].starts_with('\n');
            sentences *= usize::from(!ends);
            ends
        })
    }
}
