//! Cutting lines into words.

use std::ops::Range;

use rayon::prelude::*;

use super::units::Sentence;
use super::{Segmenter, UserWords};
use crate::Result;
use crate::base::runtime::Job;
use crate::base::store::Contents;
use crate::text::Lines;

/// One thread's memory for either method.
pub(super) trait Cutter {
    /// Replaces `starts` with whether a word starts at each unit. If `sure`, returns the probability
    /// of that, to the power of one over the length.
    fn cut(&mut self, sentence: &Sentence, sure: bool, starts: &mut Vec<bool>) -> f64;

    /// The probability that a word starts at each unit.
    fn chances(&mut self, sentence: &Sentence) -> Vec<f32>;
}

/// A trained method.
pub(super) trait Engine: Send + Sync {
    fn cutter(&self) -> Box<dyn Cutter + '_>;

    fn parameters(&self) -> u64;

    /// Adds its arrays to a model file.
    fn write<'a>(&'a self, contents: &mut Contents<'a>);

    /// Each sentence as it is segmented within its gaps, with what [`Cutter::cut`] returns.
    fn cut_all(&self, sentences: &[Sentence], sure: bool, job: &Job) -> Result<Vec<(Sentence, f64)>> {
        job.begin("segmenting", sentences.len());
        let one = |(cutter, starts): &mut (Box<dyn Cutter + '_>, Vec<bool>), sentence: &Sentence| {
            let confidence = cutter.cut(sentence, sure, starts);
            job.advance(1).map(|()| (sentence.cut_at(starts), confidence))
        };
        sentences.par_iter().map_init(|| (self.cutter(), Vec::new()), one).collect()
    }

    /// The same without the confidences.
    fn label(&self, sentences: &[Sentence], job: &Job) -> Result<Vec<Sentence>> {
        Ok(self.cut_all(sentences, false, job)?.into_iter().map(|(sentence, _)| sentence).collect())
    }
}

/// Segments one line after another, on the thread that calls it.
pub struct Splitter<'a> {
    whole: bool,
    user: Option<&'a UserWords>,
    cutter: Box<dyn Cutter + 'a>,
    sentence: Sentence,
    places: Vec<(usize, usize)>,
    starts: Vec<bool>,
    words: Vec<Range<usize>>,
}

impl Splitter<'_> {
    /// The bytes of each word. Only ASCII white space is in none.
    pub fn split(&mut self, line: &str) -> &[Range<usize>] {
        self.sentence.read(line, self.whole, &mut self.places);
        self.words.clear();
        if self.places.is_empty() {
            return &self.words;
        }
        if let Some(user) = self.user {
            user.mark(line, &self.places, &mut self.sentence, |sentence| self.cutter.chances(sentence));
        }
        self.cutter.cut(&self.sentence, false, &mut self.starts);
        // Each unit writes itself into its word, so that no branch depends on where words start.
        self.words.resize(self.places.len() + 1, 0..0);
        let (mut count, mut end) = (0, usize::MAX);
        for (&place, &starts) in self.places.iter().zip(&self.starts) {
            self.words[count + 1].start = place.0;
            count += usize::from(starts | (place.0 != end));
            end = place.1;
            self.words[count].end = end;
        }
        &self.words[1..=count]
    }
}

impl Segmenter {
    /// For one thread.
    pub fn splitter(&self) -> Splitter<'_> {
        Splitter {
            whole: self.description.options.keep_whole,
            user: self.user.as_ref(),
            cutter: self.engine.cutter(),
            sentence: Sentence::default(),
            places: Vec::new(),
            starts: Vec::new(),
            words: Vec::new(),
        }
    }

    /// Segments on all cores. `take` gets each line with its words, and the output of its piece.
    pub fn each_line<'t, T: Default + Send>(
        &self,
        lines: Lines<'t>,
        job: &Job,
        take: impl Fn(&'t str, &[Range<usize>], &mut T) + Sync,
    ) -> Result<Vec<T>> {
        let piece = |splitter: &mut Splitter, lines: Lines<'t>| {
            let mut output = T::default();
            lines.for_each(|line| take(line, splitter.split(line), &mut output));
            job.check().map(|()| output)
        };
        lines.pieces().into_par_iter().map_init(|| self.splitter(), piece).collect()
    }

    /// Each line as its words with one space between them, in pieces.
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
        let (end, rest) = (out.len() + word.len(), &line.as_bytes()[word.start..]);
        // A copy of fixed size is far faster than one of the word's.
        match rest.first_chunk::<16>() {
            Some(window) if word.len() <= 16 => out.extend_from_slice(window),
            _ => out.extend_from_slice(&rest[..word.len()]),
        }
        out.truncate(end);
        out.push(b' ');
    }
    out.truncate(out.len() - usize::from(!words.is_empty()));
}
