//! Applies a segmenter to lines of text.

use std::ops::Range;

use crate::base::runtime::parallel::prelude::*;

use super::Segmenter;
use super::engine::Decoder;
use super::units::{Sentence, Span};
use super::user_dictionary::UserDictionary;
use crate::Result;
use crate::base::runtime::Job;
use crate::text::Lines;

/// Segments one line after another, on the thread that calls it.
pub struct Splitter<'a> {
    keep_whole: bool,
    user_dictionary: Option<&'a UserDictionary>,
    decoder: Box<dyn Decoder + 'a>,
    sentence: Sentence,
    unit_spans: Vec<Span>,
    word_starts: Vec<bool>,
    /// The words of the latest line, from index 1.
    words: Vec<Range<usize>>,
}

impl Splitter<'_> {
    /// The range of bytes of each word of `line`. Only ASCII white space belongs to no word.
    pub fn split(&mut self, line: &str) -> &[Range<usize>] {
        self.sentence.read(line, self.keep_whole, &mut self.unit_spans);
        self.words.clear();
        if self.unit_spans.is_empty() {
            return &self.words;
        }
        if let Some(dictionary) = self.user_dictionary {
            let start_probabilities = |sentence: &Sentence| self.decoder.start_probabilities(sentence);
            dictionary.constrain(line, &self.unit_spans, &mut self.sentence, start_probabilities);
        }
        self.decoder.decode(&self.sentence, false, &mut self.word_starts);
        // Each unit writes the start of the next word and the end of its own, so that no branch depends on
        // where words start.
        self.words.resize(self.unit_spans.len() + 1, 0..0);
        let mut word_count = 0;
        let mut previous_end = usize::MAX;
        for (&span, &starts_word) in self.unit_spans.iter().zip(&self.word_starts) {
            self.words[word_count + 1].start = span.start;
            word_count += usize::from(starts_word | (span.start != previous_end));
            self.words[word_count].end = span.end;
            previous_end = span.end;
        }
        &self.words[1..=word_count]
    }
}

impl Segmenter {
    /// A splitter for one thread. Reuse it for many lines, since it keeps its working memory.
    pub fn splitter(&self) -> Splitter<'_> {
        Splitter {
            keep_whole: self.description.options.keep_whole,
            user_dictionary: self.user_dictionary.as_ref(),
            decoder: self.engine.decoder(),
            sentence: Sentence::default(),
            unit_spans: Vec::new(),
            word_starts: Vec::new(),
            words: Vec::new(),
        }
    }

    /// Segments `lines` in pieces on all cores, and returns the output of each piece. `collect` gets a line,
    /// its words, and the output of its piece to add to.
    pub fn each_line<'t, T: Default + Send>(
        &self,
        lines: Lines<'t>,
        job: &Job,
        collect: impl Fn(&'t str, &[Range<usize>], &mut T) + Sync,
    ) -> Result<Vec<T>> {
        let split_piece = |splitter: &mut Splitter, lines: Lines<'t>| {
            let mut output = T::default();
            lines.for_each(|line| collect(line, splitter.split(line), &mut output));
            job.check().map(|()| output)
        };
        lines.pieces().into_par_iter().map_init(|| self.splitter(), split_piece).collect()
    }

    /// The segmented text, in pieces of whole lines with one space between words.
    pub fn run(&self, lines: Lines, job: &Job) -> Result<Vec<Vec<u8>>> {
        self.each_line(lines, job, |line, words, out: &mut Vec<u8>| {
            push_spaced(line, words, out);
            out.push(b'\n');
        })
    }
}

/// Appends the `words` of `line`, with one space between them.
pub fn push_spaced(line: &str, words: &[Range<usize>], out: &mut Vec<u8>) {
    for word in words {
        let end = out.len() + word.len();
        let rest = &line.as_bytes()[word.start..];
        // A copy of fixed size is far faster than one of the word's own length.
        match rest.first_chunk::<16>() {
            Some(window) if word.len() <= 16 => out.extend_from_slice(window),
            _ => out.extend_from_slice(&rest[..word.len()]),
        }
        out.truncate(end);
        out.push(b' ');
    }
    out.truncate(out.len() - usize::from(!words.is_empty()));
}
