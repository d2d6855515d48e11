//! A line as the decoder sees it: its words, its sentences, and what must keep its place.

use std::ops::Range;

use super::guess::Guesser;
use super::span::Mask;
use super::{GAP, Translator};
use crate::text::sentence_ends::{is_stop, sentence_starts};
use crate::text::surface::{is_word, recased, split_line};
use crate::text::typography::Typography;
use crate::text::verbatim::{Verbatim, is_literal, verbatim_spans};
use crate::text::words::version1;
use crate::text::{MARKERS, TextOptions, Tokenize, Tokens, UNKNOWN, WordId, is_unspaced, split_spaces};

/// A word that the vocabulary lacks. Unlike `<unk>`, it is in no phrase.
pub const NEW: WordId = GAP - 1;

#[derive(Default)]
pub struct Source {
    /// As they were written, which is how they are copied.
    tokens: Tokens,
    /// The same under the model's text options.
    folded: Tokens,
    /// Which part between bars of each token is the word.
    factor: Option<usize>,
    /// Whether it is ordinary text, and not split already.
    ordinary: bool,
    /// Whether each character is a token.
    by_character: bool,
    pub words: Vec<WordId>,
    /// For each word, the token that it is or is part of.
    pub origins: Vec<usize>,
    /// The first word of each sentence, and whether that sentence starts in lower case.
    pub sentences: Vec<(usize, bool)>,
    /// How ordinary text was typed.
    pub typography: Option<Typography>,
}

impl Source {
    fn token(&self, at: usize) -> &str {
        self.word_of(self.tokens.text(at))
    }

    fn word_of<'t>(&self, token: &'t str) -> &'t str {
        self.factor.and_then(|factor| token.split('|').nth(factor)).unwrap_or(token)
    }

    /// The token of a word.
    pub fn written(&self, word: usize) -> &str {
        self.token(self.origins[word])
    }

    /// The tokens that start a later sentence of ordinary text.
    fn sentence_starts(&self, model: &Translator) -> Vec<usize> {
        if model.description.text.has_unicode_words() {
            let count = |word: &str| model.known(word).map_or(0, |(_, times)| u64::from(times));
            return sentence_starts(&self.tokens, |word, factor| {
                count(&recased(word, false)) >= u64::from(factor) * (count(word) + 1)
            });
        }
        let starts = |&at: &usize| version1::starts_sentence([at - 2, at - 1, at].map(|at| self.token(at)));
        (2..self.tokens.len()).filter(|_| self.ordinary).filter(starts).collect()
    }

    /// Fills in the tokens. A tag or a placeholder is one token under any options, with whatever it touches if
    /// tokens stand between spaces.
    fn split(&mut self, text: TextOptions, line: &str) {
        let cased = TextOptions { lowercase: false, ..text };
        self.tokens.clear();
        self.folded.clear();
        let mut done = 0;
        for span in verbatim_spans(line).take_while(|_| text.tokenize != Tokenize::Words) {
            let is_space = |sign: char| sign.is_ascii_whitespace();
            let (start, end) = match text.tokenize {
                Tokenize::Chars => (span.start, span.end),
                _ if span.start < done || split_spaces(&line[span.clone()]).nth(1).is_none() => continue,
                _ => (
                    line[..span.start].trim_end_matches(|sign| !is_space(sign)).len(),
                    line[span.end..].find(is_space).map_or(line.len(), |more| span.end + more),
                ),
            };
            match &line[done..start] {
                " " if text.tokenize == Tokenize::Chars => self.tokens.push(" "),
                between => cased.split(between, &mut self.tokens),
            }
            self.tokens.push(&line[start..end]);
            done = end;
        }
        split_line(cased, &line[done..], &mut self.tokens);
        for token in (0..self.tokens.len()).map(|at| self.tokens.text(at)) {
            let keeps_case = text.tokenize != Tokenize::Whitespace && Verbatim::of(token).is_some();
            if keeps_case { cased } else { text }.push_word(token, &mut self.folded);
        }
    }

    /// Whether its capitals are those of a title, and so mark no names.
    fn is_title(&self) -> bool {
        let mut long =
            (0..self.tokens.len()).map(|at| self.token(at)).filter(|word| word.chars().nth(3).is_some());
        long.clone().count() >= 3 && !long.any(|word| word.starts_with(char::is_lowercase))
    }

    /// `split` says whether to take unknown words apart, if the model does.
    pub fn read(&mut self, model: &Translator, line: &str, split: bool) {
        let (text, vocabulary) = (model.description.text, &model.vocabularies[0]);
        (self.factor, self.ordinary) = (model.description.input_factor, text.tokenize == Tokenize::Words);
        self.by_character = text.tokenize == Tokenize::Chars;
        self.split(text, line);
        self.typography = text.has_unicode_words().then(|| Typography::of(line, &self.tokens));
        let mut starts = self.sentence_starts(model).into_iter().peekable();
        let count = |id: WordId| model.counts.get(id as usize).copied().unwrap_or(0);
        let folded = |at: usize| self.word_of(self.folded.text(at));
        let id_at = |at: usize| {
            let token = folded(at);
            // Only a copy would keep the capitals of an address or a placeholder.
            let lost_capitals = token != self.token(at) && verbatim_spans(self.token(at)).next().is_some();
            Some(vocabulary.id(token))
                .filter(|&id| (id != UNKNOWN || token == MARKERS[0]) && !lost_capitals)
                .unwrap_or(NEW)
        };
        let guesser =
            model.description.endings.as_deref().filter(|_| split).map(|endings| Guesser { model, endings });
        let (mut words, mut origins, mut sentences, mut first) =
            (Vec::new(), Vec::new(), vec![(0, false)], true);
        for (at, token) in (0..self.tokens.len()).map(|at| (at, folded(at))) {
            if starts.next_if_eq(&at).is_some() {
                sentences.push((words.len(), false));
                first = true;
            }
            let (mut id, is_first) = (id_at(at), is_word(token) && std::mem::take(&mut first));
            if is_first && self.ordinary {
                sentences
                    .last_mut()
                    .into_iter()
                    .for_each(|own| own.1 = token.starts_with(char::is_lowercase));
                let lower = model.known(&recased(token, false)).filter(|_| !is_literal(token));
                id = lower.filter(|&(_, times)| times > count(id)).map_or(id, |(lower, _)| lower);
            }
            let in_phrase = || {
                words.last().is_some_and(|&before| model.table.has(&[before, id]))
                    || (at + 1 < self.tokens.len() && model.table.has(&[id, id_at(at + 1)]))
            };
            let guess = |guesser: Guesser| {
                let may_be_name = self.token(at).contains(char::is_uppercase) && !self.is_title();
                let in_lower_case = || model.known(&recased(token, false)).map(|(lower, _)| vec![lower]);
                guesser.as_in_training(token).or_else(|| match (may_be_name, is_first) {
                    (false, _) => guesser.guess(token),
                    (true, true) => in_lower_case(),
                    (true, false) => None,
                })
            };
            match guesser.filter(|_| count(id) == 0 && !is_literal(token) && !in_phrase()).and_then(guess) {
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

    /// Tags, the placeholders that go by their order, and single digits of a number. In ordinary text also brackets, quotes, and the signs and
    /// unspaced characters that the model lacks.
    pub fn walls(&self, part: Range<usize>) -> Mask {
        let is_wall = |word: usize| {
            let token = self.written(word);
            if let Some(span) = verbatim_spans(token).next() {
                return Verbatim::of(&token[span]) != Some(Verbatim::Other);
            }
            if self.by_character {
                return is_literal(token);
            }
            self.ordinary
                && token.starts_with(|first: char| {
                    "()[]{}\"«»“”„（）「」".contains(first)
                        || (self.words[word] == NEW && (is_unspaced(first) || !first.is_alphanumeric()))
                })
        };
        part.rev().fold(0, |walls, word| walls << 1 | Mask::from(is_wall(word)))
    }
}
