//! Scoring lines of text with any [`Scorer`].

use std::cell::Cell;
use std::ops::{Add, Range};

use memchr::memchr;
use rayon::prelude::*;

use super::{BREAK, Batch, LanguageModel, Scorer};
use crate::Result;
use crate::base::runtime::Job;
use crate::base::runtime::math::exp10;
use crate::text::{BEGIN, END, Edges, Lines, MARKERS, Meaning, Tokens, UNKNOWN, WordId};

/// Tokens that are scored together: enough to keep the memory busy, and few enough for the cache.
const BATCH: usize = 2048;

/// How lines become sentences.
#[derive(Clone, Copy)]
pub struct Reading {
    /// The markers to add. One that the line already has at its edge counts anyway.
    pub edges: Edges,
    /// What separates the sentences, if a line is a document.
    pub separator: Option<u8>,
    /// Whether `<s>` and `</s>` are scored as markers wherever they stand, as KenLM has it.
    pub markers_anywhere: bool,
}

impl Default for Reading {
    fn default() -> Self {
        Self { edges: Edges::BOTH, separator: None, markers_anywhere: false }
    }
}

/// Sums over tokens. They are whole numbers, so they do not depend on how the text was cut up.
#[derive(Clone, Copy, Debug, Default)]
pub struct Totals {
    /// The log10 probability, times [`Self::SCALE`].
    pub log_prob: i128,
    /// The part of it that is due to unknown words.
    pub oov_log_prob: i128,
    /// The tokens, with `</s>`.
    pub tokens: usize,
    /// The unknown words among them.
    pub oov: usize,
    /// The sentences.
    pub sentences: usize,
}

impl Totals {
    /// The units of a log probability in 1.
    pub const SCALE: i64 = 1 << 32;
}

impl Add for Totals {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self {
            log_prob: self.log_prob + other.log_prob,
            oov_log_prob: self.oov_log_prob + other.oov_log_prob,
            tokens: self.tokens + other.tokens,
            oov: self.oov + other.oov,
            sentences: self.sentences + other.sentences,
        }
    }
}

/// One scored token.
pub struct WordScore<'a> {
    /// The token, in UTF-8.
    pub word: &'a [u8],
    /// Its log10 probability.
    pub log_prob: f32,
    /// The length of the longest n-gram that matched.
    pub length: u8,
    /// Whether it was scored as `<unk>`.
    pub oov: bool,
}

struct Sentence {
    tokens: Range<usize>,
    /// Its scored places in the batch.
    places: Range<usize>,
    edges: Edges,
}

/// The scores of one line.
pub struct ScoredLine<'a> {
    scratch: &'a Scratch,
    sentences: &'a [Sentence],
    /// Whether the line has no token and no marker. It is then scored as an empty sentence.
    pub blank: bool,
}

impl ScoredLine<'_> {
    /// The log10 probability.
    #[inline]
    pub fn log_prob(&self) -> f64 {
        let sum = |sentence: &Sentence| {
            self.scratch.batch.log_probs[sentence.places.clone()]
                .iter()
                .fold(0.0, |sum, &part| sum + f64::from(part))
        };
        self.sentences.iter().map(sum).sum()
    }

    /// The perplexity, which a blank line lacks.
    pub fn perplexity(&self) -> Option<f64> {
        (!self.blank).then(|| exp10(-self.log_prob() / self.tokens().max(1) as f64))
    }

    /// The tokens that were scored, with `</s>`.
    pub fn tokens(&self) -> usize {
        self.sentences.iter().map(|sentence| sentence.places.len()).sum()
    }

    /// The words that were scored as `<unk>`.
    pub fn unknown(&self) -> usize {
        let ids = self.sentences.iter().flat_map(|sentence| &self.scratch.batch.ids[sentence.places.clone()]);
        ids.filter(|&&id| id == UNKNOWN).count()
    }

    /// Those words, in UTF-8.
    #[inline]
    pub fn unknown_words(&self) -> impl Iterator<Item = &[u8]> {
        let Scratch { tokens, ids, .. } = self.scratch;
        let all = self.sentences.iter().flat_map(|sentence| sentence.tokens.clone());
        all.filter(|&token| ids[token] == UNKNOWN).map(|token| tokens.get(token))
    }

    /// All sums.
    pub fn totals(&self) -> Totals {
        let mut totals = Totals { sentences: self.sentences.len(), ..Totals::default() };
        for word in self.words() {
            let units = i128::from((word.log_prob * Totals::SCALE as f32) as i64);
            totals.tokens += 1;
            totals.log_prob += units;
            if word.oov {
                totals.oov += 1;
                totals.oov_log_prob += units;
            }
        }
        totals
    }

    /// Each token, with `</s>` after each sentence.
    pub fn words(&self) -> impl Iterator<Item = WordScore<'_>> {
        let Scratch { tokens, batch, .. } = self.scratch;
        self.sentences.iter().flat_map(move |sentence| {
            let words = sentence.tokens.clone().map(|token| tokens.get(token));
            let words = words.chain([MARKERS[END as usize].as_bytes()]).zip(sentence.places.clone());
            words.map(|(word, place)| WordScore {
                word,
                log_prob: batch.log_probs[place],
                length: batch.lengths[place],
                oov: batch.ids[place] == UNKNOWN,
            })
        })
    }
}

/// Reusable memory for scoring on one thread.
#[derive(Default)]
struct Scratch {
    tokens: Tokens,
    ids: Vec<WordId>,
    sentences: Vec<Sentence>,
    /// For each line, where its sentences end and whether it is blank.
    lines: Vec<(usize, bool)>,
    batch: Batch,
}

impl Scratch {
    fn score(
        &mut self,
        model: &dyn Scorer,
        mut lines: Lines,
        reading: Reading,
        mut each: impl FnMut(&ScoredLine),
    ) -> Result<()> {
        loop {
            self.split(model, &mut lines, reading);
            if self.lines.is_empty() {
                return Ok(());
            }
            self.encode(model, reading);
            model.score_batch(&mut self.batch);
            self.batch.failure.take().map_or(Ok(()), Err)?;
            let mut first = 0;
            for &(end, blank) in &self.lines {
                each(&ScoredLine { scratch: self, sentences: &self.sentences[first..end], blank });
                first = end;
            }
        }
    }

    /// Takes the lines of one batch.
    fn split(&mut self, model: &dyn Scorer, lines: &mut Lines, reading: Reading) {
        let text = model.lexicon().text;
        self.tokens.clear();
        self.sentences.clear();
        self.lines.clear();
        while self.tokens.len() + self.sentences.len() < BATCH {
            let Some(line) = lines.next() else { break };
            let before = self.sentences.len();
            let mut add = |sentence| {
                let first = self.tokens.len();
                let mut found = Edges::default();
                if reading.markers_anywhere {
                    text.split(sentence, &mut self.tokens);
                } else {
                    found = text.split_sentence(sentence, &mut self.tokens);
                }
                if self.tokens.len() > first || found != Edges::default() {
                    let edges = Edges {
                        begin: found.begin | reading.edges.begin,
                        end: found.end | reading.edges.end,
                    };
                    self.sentences.push(Sentence { tokens: first..self.tokens.len(), places: 0..0, edges });
                }
            };
            match reading.separator.filter(|&separator| memchr(separator, line.as_bytes()).is_some()) {
                Some(separator) => {
                    line.split(char::from(separator)).for_each(|part| add(part.trim_end_matches('\r')));
                }
                None => add(line),
            }
            let blank = self.sentences.len() == before;
            if blank {
                self.sentences.push(Sentence { tokens: 0..0, places: 0..0, edges: reading.edges });
            }
            self.lines.push((self.sentences.len(), blank));
        }
    }

    fn encode(&mut self, model: &dyn Scorer, reading: Reading) {
        let lexicon = model.lexicon();
        lexicon.vocabulary.ids(&self.tokens, &mut self.ids);
        if reading.markers_anywhere {
            for (index, id) in self.ids.iter_mut().enumerate() {
                if self.tokens.get(index).starts_with(b"<")
                    && let Meaning::Marker(marker) = lexicon.text.meaning(self.tokens.text(index))
                {
                    *id = marker;
                }
            }
        }
        let ids = &mut self.batch.ids;
        ids.clear();
        for sentence in &mut self.sentences {
            ids.extend(sentence.edges.begin.then_some(BEGIN));
            let start = ids.len();
            ids.extend_from_slice(&self.ids[sentence.tokens.clone()]);
            ids.extend(sentence.edges.end.then_some(END));
            sentence.places = start..ids.len();
            ids.push(BREAK);
        }
    }
}

/// Calls `each` with the scores of each line, in order, on this thread.
pub fn score_each(
    model: &dyn Scorer,
    lines: Lines,
    reading: Reading,
    each: impl FnMut(&ScoredLine),
) -> Result<()> {
    thread_local! {
        static KEPT: Cell<Option<Box<Scratch>>> = const { Cell::new(None) };
    }
    let mut scratch = KEPT.take().unwrap_or_default();
    let outcome = scratch.score(model, lines, reading, each);
    // A very long line does not get to keep its memory.
    KEPT.set((scratch.ids.capacity() <= 64 * BATCH).then_some(scratch));
    outcome
}

/// Scores `lines` on every thread. `fold` gathers each piece's lines into one value, and the values
/// come back in order.
pub fn score_lines<T: Default + Send>(
    model: &dyn Scorer,
    lines: Lines,
    reading: Reading,
    job: &Job,
    fold: impl Fn(&mut T, &ScoredLine) + Sync,
) -> Result<Vec<T>> {
    let score = |piece| {
        let mut value = T::default();
        score_each(model, piece, reading, |line| fold(&mut value, line))?;
        job.check().map(|()| value)
    };
    lines.pieces().into_par_iter().with_max_len(1).map(score).collect()
}

/// The `count` likeliest words after `<s>` and `context`, with their probabilities.
pub fn next_words(model: &dyn LanguageModel, context: &str, count: usize) -> Vec<(WordId, f64)> {
    let (lexicon, mut tokens, mut ids) = (model.lexicon(), Tokens::default(), Vec::new());
    let edges = lexicon.text.split_sentence(context, &mut tokens);
    lexicon.vocabulary.ids(&tokens, &mut ids);
    ids.extend(edges.end.then_some(END));
    let state = ids.iter().fold(model.begin(), |state, &word| model.score(&state, word).1);
    let all = (0..lexicon.vocabulary.size() as WordId).filter(|&id| id != BEGIN);
    let mut words: Vec<(WordId, f32)> = all.map(|id| (id, model.score(&state, id).0.log_prob)).collect();
    words.sort_by(|a, b| b.1.total_cmp(&a.1));
    words.into_iter().take(count).map(|(id, log_prob)| (id, exp10(f64::from(log_prob)))).collect()
}
