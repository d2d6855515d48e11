//! A source line as the decoder sees it: its word ids, its sentences, and its reordering walls.

mod compounds;
mod unknown_words;

use std::ops::Range;

pub use compounds::{common_endings, split_rare_words};

use super::span::Mask;
use super::{GAP, SOURCE, Translator};
use crate::formats::moses::FACTOR_SEPARATOR;
use crate::text::sentence_ends::{is_stop, sentence_starts};
use crate::text::surface::{is_word, recased, split_line};
use crate::text::typography::Typography;
use crate::text::verbatim::{Verbatim, is_literal, verbatim_spans};
use crate::text::words::version1;
use crate::text::{MARKERS, TextOptions, Tokenize, Tokens, UNKNOWN, WordId, is_unspaced, split_spaces};
use unknown_words::UnknownWordReader;

/// The id of a word that the vocabulary lacks. Unlike `<unk>`, it is in no phrase.
pub const OUT_OF_VOCABULARY: WordId = GAP - 1;

/// Where a sentence starts in a line.
#[derive(Clone, Copy)]
struct SentenceStart {
    /// The position of its first word.
    position: usize,
    is_lowercase: bool,
}

/// One line of input. Its *tokens* are what was written, and its *words* are what the decoder translates: a
/// compound is one token, and may be several words.
#[derive(Default)]
pub struct SourceLine {
    /// The tokens as they were written, which is how they are copied.
    tokens: Tokens,
    /// The same tokens under the model's text options, such as lower case.
    normalised_tokens: Tokens,
    /// Which factor of each token is the word, if tokens have factors.
    factor: Option<usize>,
    /// Whether the line is ordinary text, and not split already.
    is_ordinary_text: bool,
    /// Whether each character is a token.
    is_by_character: bool,
    pub words: Vec<WordId>,
    /// For each word, the index of the token that it is, or is a part of.
    pub token_of_word: Vec<usize>,
    sentences: Vec<SentenceStart>,
    /// How ordinary text was spaced and quoted, for the translation to follow.
    pub typography: Option<Typography>,
}

impl SourceLine {
    /// Replaces the line. With `split_words`, a model that was trained to reads unknown words as known ones.
    pub fn read(&mut self, translator: &Translator, line: &str, split_words: bool) {
        let text = translator.description.text;
        self.factor = translator.description.input_factor;
        self.is_ordinary_text = text.tokenize == Tokenize::Words;
        self.is_by_character = text.tokenize == Tokenize::Chars;
        self.tokenize(text, line);
        self.typography = text.has_unicode_words().then(|| Typography::of(line, &self.tokens));

        let endings = translator.description.endings.as_deref().filter(|_| split_words);
        let reader = endings.map(|endings| UnknownWordReader { translator, endings });
        let count = |id: WordId| translator.source_counts.get(id as usize).copied().unwrap_or(0);
        let mut later_sentences = self.later_sentence_starts(translator).into_iter().peekable();
        let mut words = Vec::new();
        let mut token_of_word = Vec::new();
        let mut sentences = vec![SentenceStart { position: 0, is_lowercase: false }];
        let mut awaits_first_word = true;
        for index in 0..self.tokens.len() {
            if later_sentences.next_if_eq(&index).is_some() {
                sentences.push(SentenceStart { position: words.len(), is_lowercase: false });
                awaits_first_word = true;
            }
            let token = self.normalised_token(index);
            let mut id = self.id_of_token(translator, index);
            let is_first_word = is_word(token) && std::mem::take(&mut awaits_first_word);
            if is_first_word && self.is_ordinary_text {
                if let Some(sentence) = sentences.last_mut() {
                    sentence.is_lowercase = token.starts_with(char::is_lowercase);
                }
                // Truecasing: the first word loses its capital if it is commoner without.
                let lowercase = translator.known_word(&recased(token, false)).filter(|_| !is_literal(token));
                id = lowercase
                    .filter(|lowercase| lowercase.count > count(id))
                    .map_or(id, |lowercase| lowercase.id);
            }
            let is_in_two_word_phrase = || {
                let table = &translator.table;
                words.last().is_some_and(|&previous| table.has_source(&[previous, id]))
                    || (index + 1 < self.tokens.len()
                        && table.has_source(&[id, self.id_of_token(translator, index + 1)]))
            };
            let known_words = reader
                .filter(|_| count(id) == 0 && !is_literal(token) && !is_in_two_word_phrase())
                .and_then(|reader| self.read_unknown_token(reader, index, is_first_word));
            match known_words {
                Some(known_words) => words.extend(known_words),
                None => words.push(id),
            }
            token_of_word.resize(words.len(), index);
        }
        self.words = words;
        self.token_of_word = token_of_word;
        self.sentences = sentences;
    }

    /// The known words to translate in place of a token that no phrase pair translates. A name is left to be
    /// copied.
    fn read_unknown_token(
        &self,
        reader: UnknownWordReader,
        index: usize,
        is_first_word: bool,
    ) -> Option<Vec<WordId>> {
        let token = self.normalised_token(index);
        let may_be_name = self.token(index).contains(char::is_uppercase) && !self.is_title_case();
        reader.split_as_in_training(token).or_else(|| match (may_be_name, is_first_word) {
            (false, _) => reader.known_words_for(token),
            (true, true) => {
                reader.translator.known_word(&recased(token, false)).map(|lowercase| vec![lowercase.id])
            }
            (true, false) => None,
        })
    }

    fn word_factor<'t>(&self, token: &'t str) -> &'t str {
        self.factor.and_then(|factor| token.split(FACTOR_SEPARATOR).nth(factor)).unwrap_or(token)
    }

    fn token(&self, index: usize) -> &str {
        self.word_factor(self.tokens.text(index))
    }

    fn normalised_token(&self, index: usize) -> &str {
        self.word_factor(self.normalised_tokens.text(index))
    }

    /// The token, as it was written, of the word at `position`.
    pub fn spelling(&self, position: usize) -> &str {
        self.token(self.token_of_word[position])
    }

    fn id_of_token(&self, translator: &Translator, index: usize) -> WordId {
        let token = self.normalised_token(index);
        // Only a copy would keep the capitals of an address or a placeholder.
        let lost_capitals = token != self.token(index) && verbatim_spans(self.token(index)).next().is_some();
        let id = translator.vocabularies[SOURCE].id(token);
        let is_in_vocabulary = id != UNKNOWN || token == MARKERS[UNKNOWN as usize];
        if is_in_vocabulary && !lost_capitals { id } else { OUT_OF_VOCABULARY }
    }

    /// The tokens that start the second and later sentences of ordinary text.
    fn later_sentence_starts(&self, translator: &Translator) -> Vec<usize> {
        if translator.description.text.has_unicode_words() {
            let count = |word: &str| translator.known_word(word).map_or(0, |known| u64::from(known.count));
            return sentence_starts(&self.tokens, |word, ratio| {
                count(&recased(word, false)) >= u64::from(ratio) * (count(word) + 1)
            });
        }
        let starts_sentence = |&index: &usize| {
            version1::starts_sentence([index - 2, index - 1, index].map(|index| self.token(index)))
        };
        (2..self.tokens.len()).filter(|_| self.is_ordinary_text).filter(starts_sentence).collect()
    }

    /// Splits the line into tokens. A tag or a placeholder is one token under any options. If tokens stand
    /// between spaces, that token includes whatever the tag touches.
    fn tokenize(&mut self, text: TextOptions, line: &str) {
        let cased = TextOptions { lowercase: false, ..text };
        self.tokens.clear();
        self.normalised_tokens.clear();
        let mut consumed = 0;
        // The tokeniser of ordinary text keeps these spans whole by itself.
        for span in verbatim_spans(line).take_while(|_| text.tokenize != Tokenize::Words) {
            let is_space = |character: char| character.is_ascii_whitespace();
            let (start, end) = match text.tokenize {
                Tokenize::Chars => (span.start, span.end),
                _ if span.start < consumed || split_spaces(&line[span.clone()]).nth(1).is_none() => continue,
                _ => (
                    line[..span.start].trim_end_matches(|character| !is_space(character)).len(),
                    line[span.end..].find(is_space).map_or(line.len(), |offset| span.end + offset),
                ),
            };
            match &line[consumed..start] {
                " " if text.tokenize == Tokenize::Chars => self.tokens.push(" "),
                before_span => cased.split(before_span, &mut self.tokens),
            }
            self.tokens.push(&line[start..end]);
            consumed = end;
        }
        split_line(cased, &line[consumed..], &mut self.tokens);
        for token in (0..self.tokens.len()).map(|index| self.tokens.text(index)) {
            let keeps_case = text.tokenize != Tokenize::Whitespace && Verbatim::of(token).is_some();
            if keeps_case { cased } else { text }.push_word(token, &mut self.normalised_tokens);
        }
    }

    /// Whether the line is capitalised as a title is, so that its capitals mark no names.
    fn is_title_case(&self) -> bool {
        let tokens = (0..self.tokens.len()).map(|index| self.token(index));
        let mut long_words = tokens.filter(|word| word.chars().nth(3).is_some());
        long_words.clone().count() >= 3 && !long_words.any(|word| word.starts_with(char::is_lowercase))
    }

    /// Whether a sentence starts at the word at `position`, and was not written with a small first letter.
    pub fn starts_capitalised_sentence(&self, position: usize) -> bool {
        let sentence = self.sentences.binary_search_by_key(&position, |sentence| sentence.position);
        sentence.is_ok_and(|index| !self.sentences[index].is_lowercase)
    }

    /// The ranges of words that are decoded apart: the sentences, cut into segments of at most `max_length`
    /// words. A cut falls after the strongest punctuation in the second half of the longest possible segment.
    pub fn segments(&self, max_length: usize) -> Vec<Range<usize>> {
        let strength_of_cut = |end: &usize| match self.spelling(end - 1) {
            token if token.parse().is_ok_and(is_stop) => 3,
            ";" | ":" => 2,
            token => u8::from(!is_word(token)),
        };
        let mut segments = Vec::new();
        let mut start = 0;
        for sentence_end in self.sentences[1..].iter().map(|next| next.position).chain([self.words.len()]) {
            while start < sentence_end {
                let max_end = start + max_length;
                let cuts = (max_end - max_length / 2..=max_end).filter(|_| max_end < sentence_end);
                let end = cuts.max_by_key(strength_of_cut).unwrap_or(sentence_end);
                segments.push(start..end);
                start = end;
            }
        }
        segments
    }

    /// The reordering walls of a segment, which no word may be moved past: tags, the placeholders that go by
    /// their order, and the single digits of a number. In ordinary text, brackets and quotes are walls too,
    /// and so are the signs and unspaced characters that the model lacks.
    pub fn walls(&self, segment: Range<usize>) -> Mask {
        let is_wall = |position: usize| {
            let token = self.spelling(position);
            if let Some(span) = verbatim_spans(token).next() {
                return Verbatim::of(&token[span]) != Some(Verbatim::Other);
            }
            if self.is_by_character {
                return is_literal(token);
            }
            self.is_ordinary_text
                && token.starts_with(|first: char| {
                    "()[]{}\"«»“”„（）「」".contains(first)
                        || (self.words[position] == OUT_OF_VOCABULARY
                            && (is_unspaced(first) || !first.is_alphanumeric()))
                })
        };
        segment.rev().fold(0, |walls, position| walls << 1 | Mask::from(is_wall(position)))
    }
}
