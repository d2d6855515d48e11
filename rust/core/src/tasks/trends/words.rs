//! The words and the sentence ends in a stretch of text between spaces.

use std::borrow::Cow;

use crate::tasks::segment::Splitter;
use crate::text::sentence_ends::{is_abbreviation, is_initials, is_letter, is_stop};
use crate::text::words::version1;
use crate::text::{TextOptions, Tokenize, TokenizerVersion, Tokens, is_unspaced};

/// The token that stands for the end of a sentence.
pub const FULL_STOP: &str = ".";

/// The text after any `RT @name:`, which marks a copy of another's post.
pub fn without_retweet(mut text: &str) -> &str {
    while let Some((_, rest)) =
        text.strip_prefix("RT @").or_else(|| text.strip_prefix("rt @")).and_then(|rest| rest.split_once(' '))
    {
        text = rest;
    }
    text
}

/// Splits as the text options say, but leaves out signs and links, and keeps `U.S.` whole.
pub struct WordSplitter<'a> {
    text: TextOptions,
    segmenter: Option<Splitter<'a>>,
    spans: Vec<(usize, usize)>,
}

impl<'a> WordSplitter<'a> {
    pub fn new(text: TextOptions, segmenter: Option<Splitter<'a>>) -> Self {
        Self { text, segmenter, spans: Vec::new() }
    }

    /// Appends the words of `chunk`, which has no ASCII white space, and a [`FULL_STOP`] where a sentence ends.
    pub fn split(&mut self, chunk: &str, tokens: &mut Tokens) {
        let by_rule = self.segmenter.is_none() && self.text.tokenize != Tokenize::Chars;
        let bare = if self.text.tokenize == Tokenize::Words {
            chunk.trim_matches([',', ':', ';', '‘', '’', '“', '”'])
        } else {
            chunk
        };
        if by_rule && !bare.is_empty() && bare.bytes().all(|byte| byte.is_ascii_alphanumeric()) {
            return self.push(bare, tokens);
        }
        let link =
            chunk.contains('/').then(|| chunk.find("http://").or_else(|| chunk.find("https://"))).flatten();
        let link =
            link.or(chunk.starts_with("www.").then_some(0)).filter(|_| self.text.tokenize == Tokenize::Words);
        let Some(start) = link else { return self.split_plain(chunk, tokens) };
        // Where there are no spaces, the text goes on right after a link.
        let length = chunk[start..].bytes().take_while(u8::is_ascii).count();
        self.split_plain(&chunk[..start], tokens);
        self.split_plain(&chunk[start + length..], tokens);
    }

    fn split_plain(&mut self, chunk: &str, tokens: &mut Tokens) {
        let mut spans = std::mem::take(&mut self.spans);
        spans.clear();
        if let Some(segmenter) = &mut self.segmenter {
            spans.extend(segmenter.split(chunk).iter().map(|word| (word.start, word.end)));
            if self.text.has_unicode_words() {
                keep_spaced_words_whole(self.text, chunk, &mut spans);
            }
        } else {
            self.text.find_tokens(chunk, |start, end| spans.push((start, end)));
        }
        let token = |index: usize| spans.get(index).map_or("", |&(start, end)| &chunk[start..end]);
        let is_word = |index: usize| token(index).chars().any(char::is_alphanumeric);
        let is_initial = |index: usize| is_letter(token(index));
        let last_word = (0..spans.len()).rfind(|&index| is_word(index));
        let mut index = 0;
        while index < spans.len() {
            // The first tokeniser cuts initials at each point, and Unicode's rules keep them in one token.
            let mut last = index;
            while self.text.tokenize == Tokenize::Words
                && is_initial(last)
                && token(last + 1) == "."
                && is_initial(last + 2)
            {
                last += 2;
            }
            if last > index || self.text.has_unicode_words() && is_initials(token(index)) {
                let ((start, _), (_, end)) = (spans[index], spans[last]);
                self.push(&format!("{}.", chunk[start..end].trim_end_matches('.')), tokens);
                last += usize::from(token(last + 1) == ".");
            } else if token(index) == "&" && token(index + 1).len() > 1 && token(index + 2) == ";" {
                // An entity of HTML, as in posts from the web. None has one letter, as the end of `AT&T;` does.
                last += 2;
            } else if is_word(index) {
                self.push(token(index), tokens);
            } else {
                let closes =
                    Some(index) > last_word && !(index > 0 && self.is_abbreviation(token(index - 1)));
                if token(index).contains(|sign| is_stop(sign) && !matches!(sign, '.' | '．'))
                    || closes && token(index).contains('.')
                {
                    tokens.push(FULL_STOP);
                }
            }
            index = last + 1;
        }
        self.spans = spans;
    }

    fn is_abbreviation(&self, word: &str) -> bool {
        match self.text.tokenizer_version {
            TokenizerVersion::V1 => version1::is_abbreviation(word),
            TokenizerVersion::V2 => is_abbreviation(word),
        }
    }

    fn push(&self, word: &str, tokens: &mut Tokens) {
        let curly = self.text.tokenize == Tokenize::Words && !word.is_ascii();
        self.text.push_word(&if curly { word.replace('’', "'").into() } else { Cow::from(word) }, tokens);
    }
}

/// Undoes a segmenter's cuts inside words such as `user_name`, for which it was not made.
fn keep_spaced_words_whole(text: TextOptions, chunk: &str, spans: &mut Vec<(usize, usize)>) {
    let mut words = Vec::new();
    text.find_tokens(chunk, |start, end| {
        words.extend((!chunk[start..end].contains(is_unspaced)).then_some(start..end));
    });
    let mut words = words.into_iter().peekable();
    spans.dedup_by(|&mut (start, end), (_, kept_end)| {
        while words.next_if(|word| word.end <= start).is_some() {}
        let is_inside = words.peek().is_some_and(|word| word.start < start);
        *kept_end = if is_inside { end } else { *kept_end };
        is_inside
    });
}

#[cfg(test)]
mod tests {
    use super::super::TrendsOptions;
    use super::*;

    #[test]
    fn finds_words_and_the_ends_of_sentences() {
        let line = "RT @a: Mr. O’Neil’s U.S.-led (N.A.T.O) plan, 3.5%... ok.” &amp; example.com (https://t.co/x) CAFE\u{301}! 中文。a";
        let mut splitter = WordSplitter::new(TrendsOptions::default().text, None);
        let mut tokens = Tokens::default();
        without_retweet(line).split(' ').for_each(|chunk| splitter.split(chunk, &mut tokens));
        assert_eq!(
            (0..tokens.len()).map(|index| tokens.text(index)).collect::<Vec<_>>().join(" "),
            "mr o'neil's u.s. led n.a.t.o. plan 3.5 . . . ok . example.com café . 中 文 . a"
        );
    }
}
