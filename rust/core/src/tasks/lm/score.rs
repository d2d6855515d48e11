//! Scoring lines of text with any [`Scorer`].

use std::cell::Cell;
use std::ops::{Add, Range};

use crate::base::runtime::parallel::prelude::*;
use memchr::memchr;

use crate::Result;
use crate::base::runtime::Job;
use crate::base::runtime::math::exp10;
use crate::learn::language_model::{BREAK, Batch, LanguageModel, Scorer};
use crate::text::preprocess::{CutText, Splitter};
use crate::text::{BEGIN, END, Edges, Lexicon, Lines, MARKERS, Meaning, Tokens, UNKNOWN, WordId};

/// Tokens that are scored together: enough to keep many memory loads in flight, and few enough for the cache.
const BATCH_TOKENS: usize = 2048;

/// Pieces that are cut before any is scored. Cutting and scoring each fill the cache with their own tables.
const CUT_PIECES: usize = 64 * BATCH_TOKENS;

/// How lines become sentences.
#[derive(Clone, Copy)]
pub struct ScoringOptions {
    /// The markers to add. One that the line already has at its edge counts anyway.
    pub edges: Edges,
    /// What separates the sentences, if a line is a document.
    pub separator: Option<u8>,
    /// Whether `<s>` and `</s>` are scored as markers wherever they stand, as KenLM has it.
    pub markers_anywhere: bool,
}

impl Default for ScoringOptions {
    fn default() -> Self {
        Self { edges: Edges::BOTH, separator: None, markers_anywhere: false }
    }
}

/// Sums over tokens. They are whole numbers, so they do not depend on how the text was cut up.
#[derive(Clone, Copy, Debug, Default)]
pub struct Totals {
    /// The log10 probability, times [`Self::SCALE`].
    pub log_prob: i128,
    /// The part of `log_prob` that is due to unknown words.
    pub oov_log_prob: i128,
    /// The tokens, with `</s>`.
    pub tokens: usize,
    /// The unknown words among the tokens.
    pub oov: usize,
    /// The sentences.
    pub sentences: usize,
}

impl Totals {
    /// Log probabilities are summed in fixed point, with this many units to 1.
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
    /// The token's log10 probability.
    pub log_prob: f32,
    /// The length of the longest n-gram that matched.
    pub length: u8,
    /// Whether the token was scored as `<unk>`.
    pub oov: bool,
}

struct Sentence {
    tokens: Range<usize>,
    /// The positions in the batch whose scores count.
    positions: Range<usize>,
    edges: Edges,
}

struct LineEnd {
    /// The index after the line's last sentence.
    sentences_end: usize,
    blank: bool,
}

/// The scores of one line.
pub struct ScoredLine<'a> {
    scratch: &'a Scratch,
    lexicon: &'a Lexicon,
    sentences: &'a [Sentence],
    /// Whether the line has no token and no marker. It is then scored as an empty sentence.
    pub blank: bool,
}

impl ScoredLine<'_> {
    /// The log10 probability.
    #[inline]
    pub fn log_prob(&self) -> f64 {
        let sum = |sentence: &Sentence| {
            self.scratch.batch.log_probs[sentence.positions.clone()]
                .iter()
                .fold(0.0, |sum, &part| sum + f64::from(part))
        };
        self.sentences.iter().map(sum).sum()
    }

    /// The perplexity, which a blank line lacks.
    pub fn perplexity(&self) -> Option<f64> {
        (!self.blank).then(|| self.sentence_perplexity())
    }

    /// The perplexity, with a blank line taken for an empty sentence.
    pub fn sentence_perplexity(&self) -> f64 {
        let tokens = self.tokens().max(1) as f64;
        if !self.has_pipeline_figure() {
            return exp10(-self.log_prob() / tokens);
        }
        let scores = self
            .sentences
            .iter()
            .flat_map(|sentence| &self.scratch.batch.log_probs[sentence.positions.clone()]);
        (exp10(-f64::from(scores.sum::<f32>()) / tokens) * 10.0).round() / 10.0
    }

    /// Whether the perplexity is that of CCNet and datatrove, which sum in single precision and keep one decimal.
    pub fn has_pipeline_figure(&self) -> bool {
        self.lexicon.preprocessing.normalization.is_some()
    }

    /// The text of a token of the batch, in UTF-8.
    #[inline]
    fn token(&self, index: usize) -> &[u8] {
        let Scratch { tokens, pieces, .. } = self.scratch;
        match self.lexicon.preprocessing.piece_model() {
            Some(model) => model.text(pieces.ids[index], pieces).as_bytes(),
            None => tokens.get(index),
        }
    }

    /// The tokens that were scored, with `</s>`.
    pub fn tokens(&self) -> usize {
        self.sentences.iter().map(|sentence| sentence.positions.len()).sum()
    }

    /// The number of words that were scored as `<unk>`.
    pub fn unknown(&self) -> usize {
        let ids =
            self.sentences.iter().flat_map(|sentence| &self.scratch.batch.ids[sentence.positions.clone()]);
        ids.filter(|&&id| id == UNKNOWN).count()
    }

    /// The words that were scored as `<unk>`, in UTF-8.
    #[inline]
    pub fn unknown_words(&self) -> impl Iterator<Item = &[u8]> {
        let ids = &self.scratch.ids;
        let indices = self.sentences.iter().flat_map(|sentence| sentence.tokens.clone());
        indices.filter(|&token| ids[token] == UNKNOWN).map(|token| self.token(token))
    }

    /// The line's totals.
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
        let batch = &self.scratch.batch;
        self.sentences.iter().flat_map(move |sentence| {
            let words = sentence.tokens.clone().map(|token| self.token(token));
            let words = words.chain([MARKERS[END as usize].as_bytes()]).zip(sentence.positions.clone());
            words.map(|(word, position)| WordScore {
                word,
                log_prob: batch.log_probs[position],
                length: batch.lengths[position],
                oov: batch.ids[position] == UNKNOWN,
            })
        })
    }
}

/// Reusable memory for scoring on one thread.
#[derive(Default)]
struct Scratch {
    tokens: Tokens,
    /// In place of `tokens`, for a model with pieces.
    pieces: CutText,
    ids: Vec<WordId>,
    sentences: Vec<Sentence>,
    lines: Vec<LineEnd>,
    batch: Batch,
}

impl Scratch {
    fn score(
        &mut self,
        model: &dyn Scorer,
        mut lines: Lines,
        reading: ScoringOptions,
        mut each: impl FnMut(&ScoredLine),
    ) -> Result<()> {
        let lexicon = model.lexicon();
        loop {
            lexicon.with_splitter(|splitter| self.split(lexicon, splitter, &mut lines, reading));
            if self.lines.is_empty() {
                return Ok(());
            }
            self.look_up(lexicon, reading);
            let mut first_line = 0;
            let mut first = 0;
            while first_line < self.lines.len() {
                let batch_lines = first_line..self.fill_batch(first_line, first);
                model.score_batch(&mut self.batch);
                self.batch.failure.take().map_or(Ok(()), Err)?;
                first_line = batch_lines.end;
                for &LineEnd { sentences_end: end, blank } in &self.lines[batch_lines] {
                    each(&ScoredLine {
                        scratch: self,
                        lexicon,
                        sentences: &self.sentences[first..end],
                        blank,
                    });
                    first = end;
                }
            }
        }
    }

    #[inline]
    fn token_count(&self) -> usize {
        self.tokens.len() + self.pieces.ids.len()
    }

    /// Tokenises as many lines as fill one batch, or for a model with pieces many batches.
    fn split(
        &mut self,
        lexicon: &Lexicon,
        splitter: &mut Splitter,
        lines: &mut Lines,
        reading: ScoringOptions,
    ) {
        let has_pieces = lexicon.preprocessing.pieces.is_some();
        let separator = reading.separator.filter(|_| lexicon.preprocessing.normalization.is_none());
        self.tokens.clear();
        self.pieces.clear();
        self.sentences.clear();
        self.lines.clear();
        let limit = if has_pieces { CUT_PIECES } else { BATCH_TOKENS };
        while self.token_count() + self.sentences.len() < limit {
            let Some(line) = lines.next() else { break };
            let before = self.sentences.len();
            let mut add = |sentence| {
                let first = self.token_count();
                let mut written_edges = Edges::default();
                if has_pieces {
                    splitter.cut(sentence, &mut self.pieces);
                } else if reading.markers_anywhere {
                    splitter.split(sentence, &mut self.tokens);
                } else {
                    written_edges = splitter.split_sentence(sentence, &mut self.tokens);
                }
                if self.token_count() > first || written_edges != Edges::default() {
                    let edges = Edges {
                        begin: written_edges.begin | reading.edges.begin,
                        end: written_edges.end | reading.edges.end,
                    };
                    self.sentences.push(Sentence {
                        tokens: first..self.token_count(),
                        positions: 0..0,
                        edges,
                    });
                }
            };
            match separator.filter(|&separator| memchr(separator, line.as_bytes()).is_some()) {
                Some(separator) => {
                    line.split(char::from(separator)).for_each(|part| add(part.trim_end_matches('\r')));
                }
                None => add(line),
            }
            let blank = self.sentences.len() == before;
            if blank {
                self.sentences.push(Sentence { tokens: 0..0, positions: 0..0, edges: reading.edges });
            }
            self.lines.push(LineEnd { sentences_end: self.sentences.len(), blank });
        }
    }

    /// Finds the id of each token.
    fn look_up(&mut self, lexicon: &Lexicon, reading: ScoringOptions) {
        lexicon.vocabulary.ids(&self.tokens, &mut self.ids);
        if lexicon.preprocessing.pieces.is_some() {
            lexicon.ids_of_pieces(&self.pieces, &mut self.ids);
        } else if reading.markers_anywhere {
            for (index, id) in self.ids.iter_mut().enumerate() {
                if self.tokens.get(index).starts_with(b"<")
                    && let Meaning::Marker(marker) = lexicon.text.meaning(self.tokens.text(index))
                {
                    *id = marker;
                }
            }
        }
    }

    /// Fills the batch with the ids and the markers of lines from `line` on, whose first sentence is `first`.
    /// Gives the index after the last of those lines.
    fn fill_batch(&mut self, mut line: usize, mut first: usize) -> usize {
        let ids = &mut self.batch.ids;
        ids.clear();
        // What was split as one batch stays one, though it has gained its markers.
        while line < self.lines.len() && (self.pieces.ids.is_empty() || ids.len() < BATCH_TOKENS) {
            let end = self.lines[line].sentences_end;
            for sentence in &mut self.sentences[first..end] {
                ids.extend(sentence.edges.begin.then_some(BEGIN));
                let start = ids.len();
                ids.extend_from_slice(&self.ids[sentence.tokens.clone()]);
                ids.extend(sentence.edges.end.then_some(END));
                sentence.positions = start..ids.len();
                ids.push(BREAK);
            }
            first = end;
            line += 1;
        }
        line
    }
}

/// Calls `each` with the scores of each line, in order, on this thread.
pub fn score_each(
    model: &dyn Scorer,
    lines: Lines,
    reading: ScoringOptions,
    each: impl FnMut(&ScoredLine),
) -> Result<()> {
    thread_local! {
        static SCRATCH: Cell<Option<Box<Scratch>>> = const { Cell::new(None) };
    }
    let mut scratch = SCRATCH.take().unwrap_or_default();
    let result = scratch.score(model, lines, reading, each);
    // The buffers that a very long line needed are freed.
    SCRATCH.set((scratch.batch.ids.capacity() <= 64 * BATCH_TOKENS).then_some(scratch));
    result
}

/// Scores `lines` on every thread. `fold` gathers each piece's lines into one value, and the values
/// come back in order.
pub fn score_lines<T: Default + Send>(
    model: &dyn Scorer,
    lines: Lines,
    reading: ScoringOptions,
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
    let lexicon = model.lexicon();
    let mut tokens = Tokens::default();
    let mut ids = Vec::new();
    let edges = lexicon.with_splitter(|splitter| splitter.split_sentence(context, &mut tokens));
    lexicon.vocabulary.ids(&tokens, &mut ids);
    ids.extend(edges.end.then_some(END));
    let state = ids.iter().fold(model.begin(), |state, &word| model.score(&state, word).1);
    let candidates = (0..lexicon.vocabulary.size() as WordId).filter(|&id| id != BEGIN);
    let mut words: Vec<(WordId, f32)> =
        candidates.map(|id| (id, model.score(&state, id).0.log_prob)).collect();
    words.sort_by(|(_, a), (_, b)| b.total_cmp(a));
    words.into_iter().take(count).map(|(id, log_prob)| (id, exp10(f64::from(log_prob)))).collect()
}
