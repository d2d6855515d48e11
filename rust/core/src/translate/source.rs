//! A line as the decoder sees it: its words, its sentences, and what must keep its place.

use std::ops::Range;

use super::span::Mask;
use super::unknown::Splitter;
use super::{GAP, Translator};
use crate::text::surface::is_stop;
use crate::text::surface::{is_whole, is_word, recased, split_line};
use crate::text::{MARKERS, Tokenize, Tokens, UNKNOWN, WordId, is_unspaced};

/// A word that the vocabulary lacks. Unlike `<unk>`, it is in no phrase.
pub const NEW: WordId = GAP - 1;

#[derive(Default)]
pub struct Source {
    tokens: Tokens,
    /// Which part between bars of each token is the word.
    factor: Option<usize>,
    /// Whether it is ordinary text, and not split already.
    ordinary: bool,
    pub words: Vec<WordId>,
    /// For each word, the token that it is or is part of.
    pub origins: Vec<usize>,
    /// The first word of each sentence, and whether that sentence starts in lower case.
    pub sentences: Vec<(usize, bool)>,
}

impl Source {
    fn token(&self, at: usize) -> &str {
        let token = self.tokens.text(at);
        self.factor.and_then(|factor| token.split('|').nth(factor)).unwrap_or(token)
    }

    /// The token of a word.
    pub fn written(&self, word: usize) -> &str {
        self.token(self.origins[word])
    }

    /// Whether a token starts a later sentence of ordinary text. A point after a short word may be an abbreviation's.
    fn starts_sentence(&self, at: usize) -> bool {
        let ends = |word: &str, sign: &str| match sign {
            "." => word.chars().count() > 3,
            _ => sign.parse().is_ok_and(is_stop),
        };
        let opens = |first: char| first.is_alphabetic() && !first.is_lowercase();
        self.ordinary
            && at > 1
            && ends(self.token(at - 2), self.token(at - 1))
            && self.token(at).starts_with(opens)
    }

    /// `split` says whether to take unknown words apart, if the model does.
    pub fn read(&mut self, model: &Translator, line: &str, split: bool) {
        let (text, vocabulary) = (model.description.text, &model.vocabularies[0]);
        self.tokens.clear();
        split_line(text, line, &mut self.tokens);
        (self.factor, self.ordinary) = (model.description.input_factor, text.tokenize == Tokenize::Words);
        let count = |id: WordId| model.counts.get(id as usize).copied().unwrap_or(0);
        let known = |word: &str| {
            Some(vocabulary.id(word)).map(|id| (id, count(id))).filter(|own| own.1 > 0 && own.0 != UNKNOWN)
        };
        let id_of = |token: &str| {
            Some(vocabulary.id(token)).filter(|&id| id != UNKNOWN || token == MARKERS[0]).unwrap_or(NEW)
        };
        let (mut words, mut origins, mut sentences, mut first) =
            (Vec::new(), Vec::new(), vec![(0, false)], true);
        for (at, token) in (0..self.tokens.len()).map(|at| (at, self.token(at))) {
            if self.starts_sentence(at) {
                sentences.push((words.len(), false));
                first = true;
            }
            let mut id = id_of(token);
            if self.ordinary && is_word(token) && std::mem::take(&mut first) {
                sentences
                    .last_mut()
                    .into_iter()
                    .for_each(|own| own.1 = token.starts_with(char::is_lowercase));
                id = known(&recased(token, false)).filter(|own| own.1 > count(id)).map_or(id, |own| own.0);
            }
            let in_phrase = || {
                words.last().is_some_and(|&before| model.table.has(&[before, id]))
                    || (at + 1 < self.tokens.len() && model.table.has(&[id, id_of(self.token(at + 1))]))
            };
            let endings = model
                .description
                .endings
                .as_ref()
                .filter(|_| split && count(id) == 0 && !is_whole(token) && !in_phrase());
            match endings.and_then(|endings| Splitter { known, endings }.split(token)) {
                Some(parts) => words.extend(parts),
                None => words.push(id),
            }
            origins.resize(words.len(), at);
        }
        (self.words, self.origins, self.sentences) = (words, origins, sentences);
    }

    /// Cuts its sentences into parts that are short enough, at the strongest punctuation in their second halves.
    pub fn parts(&self, most: usize) -> Vec<Range<usize>> {
        let strength = |end: &usize| match self.written(end - 1) {
            token if token.parse().is_ok_and(is_stop) => 3,
            ";" | ":" => 2,
            token => u8::from(!is_word(token)),
        };
        let (mut parts, mut start) = (Vec::new(), 0);
        for stop in self.sentences[1..].iter().map(|own| own.0).chain([self.words.len()]) {
            while start < stop {
                let cuts = (start + most - most / 2..=start + most).filter(|_| start + most < stop);
                let end = cuts.max_by_key(strength).unwrap_or(stop);
                parts.push(start..end);
                start = end;
            }
        }
        parts
    }

    /// In ordinary text: brackets, quotes, and the signs and unspaced characters that the model lacks.
    pub fn walls(&self, part: Range<usize>) -> Mask {
        let is_wall = |word: usize| {
            self.written(word).starts_with(|first: char| {
                "()[]{}\"«»“”„（）「」".contains(first)
                    || (self.words[word] == NEW && (is_unspaced(first) || !first.is_alphanumeric()))
            })
        };
        part.rev().fold(0, |walls, word| walls << 1 | Mask::from(self.ordinary && is_wall(word)))
    }
}
