//! From running text to the words of sentences.

mod atoms;
mod boundaries;
mod multiword;
mod output;
mod tokenizer;
mod written;

use std::ops::Range;

pub use multiword::Multiwords;
pub use tokenizer::{Tokenizer, TokenizerSettings};
pub use written::{WrittenText, WrittenToken};

use super::Parser;
use crate::Result;
use crate::base::runtime::Job;
use crate::text::Block;
use crate::text::running::{KnownTokens, RuleSplitter};
use crate::text::words::normalize::composed;

/// A token. Its places are bytes of [`SplitText::store`].
pub(super) struct SplitToken {
    pub form: Range<usize>,
    /// Where the spaces after it end.
    pub spaces_end: usize,
    /// The indices of its words.
    pub words: Range<usize>,
}

/// A sentence.
pub(super) struct SplitSentence {
    /// The indices of its tokens.
    pub tokens: Range<usize>,
    /// The number of its line, and its own among the sentences of that line, from 1.
    pub line: usize,
    pub number: usize,
    /// Where its paragraph starts, if it is the first there.
    pub paragraph_start: Option<usize>,
    pub ends_paragraph: bool,
}

/// Paragraphs that have been split into sentences, tokens and words.
#[derive(Default)]
pub struct SplitText {
    /// Each paragraph with its accents composed, and after it the words of its multiword tokens.
    pub(super) store: String,
    pub(super) sentences: Vec<SplitSentence>,
    pub(super) tokens: Vec<SplitToken>,
    words: Vec<Range<usize>>,
}

impl SplitText {
    /// Replaces `words` with those of a sentence.
    pub(super) fn words_of<'a>(&'a self, sentence: &SplitSentence, words: &mut Vec<&'a str>) {
        let indices =
            self.tokens[sentence.tokens.start].words.start..self.tokens[sentence.tokens.end - 1].words.end;
        words.clear();
        words.extend(self.words[indices].iter().map(|word| &self.store[word.clone()]));
    }

    /// The words of each sentence.
    pub fn sentences(&self) -> impl Iterator<Item = Vec<&str>> {
        self.sentences.iter().map(|sentence| {
            let mut words = Vec::new();
            self.words_of(sentence, &mut words);
            words
        })
    }
}

impl Parser {
    /// Splits a block that has a paragraph a line, on this thread.
    pub fn split(&self, block: &Block, job: &Job) -> Result<SplitText> {
        let no_tokens = KnownTokens::default();
        let mut split = SplitText::default();
        let mut tokens = Vec::new();
        let mut scratch = tokenizer::Scratch::default();
        let mut multiword_scratch = multiword::Scratch::default();
        for (line, paragraphs) in (block.first_line..).zip(block.lines()) {
            let first_sentence = split.sentences.len();
            for paragraph in paragraphs.split('\r') {
                let text = if paragraph.is_ascii() { paragraph.into() } else { composed(paragraph.into()) };
                if let Some(tokenizer) = &self.tokenizer {
                    tokenizer.split(&text, &mut scratch, &mut tokens);
                } else {
                    let known = self.tagger.as_ref().map_or(&no_tokens, |tagger| tagger.known_tokens());
                    RuleSplitter::Known(known).split(&text, &mut tokens);
                }
                let offset = split.store.len();
                split.store.push_str(&text);
                let mut first_token = split.tokens.len();
                let mut paragraph_start = Some(offset);
                for (index, token) in tokens.iter().enumerate() {
                    let form = offset + token.start..offset + token.end;
                    let first_word = split.words.len();
                    match self
                        .multiwords
                        .as_ref()
                        .and_then(|model| model.expand(&text, &tokens, index, &mut multiword_scratch))
                    {
                        None => split.words.push(form.clone()),
                        Some(words) => words.split('\t').for_each(|word| {
                            split.words.push(split.store.len()..split.store.len() + word.len());
                            split.store.push_str(word);
                        }),
                    }
                    let next = tokens.get(index + 1);
                    let spaces_end = offset + next.map_or(text.len(), |next| next.start);
                    split.tokens.push(SplitToken { form, spaces_end, words: first_word..split.words.len() });
                    if token.ends_sentence {
                        split.sentences.push(SplitSentence {
                            tokens: std::mem::replace(&mut first_token, split.tokens.len())
                                ..split.tokens.len(),
                            line,
                            number: split.sentences.len() - first_sentence + 1,
                            paragraph_start: paragraph_start.take(),
                            ends_paragraph: next.is_none(),
                        });
                    }
                }
            }
            job.check()?;
        }
        Ok(split)
    }
}
