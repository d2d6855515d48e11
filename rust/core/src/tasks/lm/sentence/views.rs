//! A batch of sentences as feature templates see it: parallel arrays, each with an entry for every position.

use std::ops::Range;

use crate::base::runtime::cpu::dispatch;
use crate::base::store::Array;
use crate::learn::language_model::BREAK;
use crate::text::{BEGIN, END, UNKNOWN, WordId};

/// The most positions that a pattern may cover.
pub const MAX_PATTERN_WIDTH: usize = 8;
/// A word is a repeat if it also stood at most this far back.
pub const MAX_REPEAT_DISTANCE: usize = 32;

/// One way to see a position as a *symbol*.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum View {
    /// The word, or `<unk>` if it is rare.
    Word,
    /// The commonest word of its fine class.
    FineClass,
    /// The commonest word of its coarse class.
    CoarseClass,
    /// The length of the n-gram that the base model backed off to, or zero if it did not back off.
    Backoff,
}

/// For each word, its symbol in each of the first three [`View`]s.
pub type SymbolTable = Array<[WordId; 3]>;

/// The views of one batch after another.
#[derive(Default)]
pub struct Views {
    /// For each [`View`], [`MAX_PATTERN_WIDTH`] zeros and then the symbol at each position.
    symbols: [Vec<u32>; 4],
    /// How many positions of the same sentence come before each position. It is zero at a [`BREAK`].
    pub history_lengths: Vec<u32>,
    /// The index of each position's sentence.
    pub sentence_indices: Vec<u32>,
    /// How far back the word at each position last stood in its sentence, or zero.
    pub repeat_distances: Vec<u8>,
    /// The positions of each sentence, without its [`BREAK`].
    pub spans: Vec<Range<usize>>,
}

impl Views {
    /// Replaces the views with those of `ids`. The `repeat_distances` are found only if `with_repeats` is
    /// set.
    pub fn load(
        &mut self,
        ids: &[WordId],
        backoff_lengths: &[u8],
        table: &[[WordId; 3]],
        with_repeats: bool,
    ) {
        let Self { symbols, history_lengths, sentence_indices, spans, .. } = self;
        symbols.iter_mut().for_each(|view| view.resize(MAX_PATTERN_WIDTH + ids.len(), 0));
        let [words, fine, coarse, backoffs] = symbols.each_mut().map(|view| &mut view[MAX_PATTERN_WIDTH..]);
        backoffs.iter_mut().zip(backoff_lengths).for_each(|(symbol, &length)| *symbol = length.into());
        history_lengths.resize(ids.len(), 0);
        sentence_indices.resize(ids.len(), 0);
        // The loop has no branch on where sentences end: each position overwrites the end of its sentence.
        let mut sentence_ends = vec![0; ids.len() + 1];
        let mut sentence = 0;
        let mut history_length = 0;
        for (position, &id) in ids.iter().enumerate() {
            [words[position], fine[position], coarse[position]] =
                table.get((id as usize).min(table.len().wrapping_sub(1))).copied().unwrap_or_default();
            let in_sentence = u32::from(id != BREAK);
            history_lengths[position] = history_length * in_sentence;
            history_length = (history_length + 1) * in_sentence;
            sentence_ends[sentence] = position;
            sentence_indices[position] = sentence as u32;
            sentence += usize::from(id == BREAK);
        }
        spans.clear();
        spans.extend(
            sentence_ends[..sentence]
                .iter()
                .scan(0, |start, &end| Some(std::mem::replace(start, end + 1)..end)),
        );
        if with_repeats {
            self.find_repeats(ids);
        }
    }

    fn find_repeats(&mut self, words: &[WordId]) {
        let Self { history_lengths, repeat_distances, .. } = self;
        repeat_distances.clear();
        repeat_distances.resize(words.len(), 0);
        dispatch(
            #[inline(always)]
            || {
                // Each distance is one vectorised pass, and the shortest comes last so that it wins.
                for distance in (1..=MAX_REPEAT_DISTANCE.min(words.len())).rev() {
                    for (nearest, (word, earlier)) in
                        repeat_distances[distance..].iter_mut().zip(words[distance..].iter().zip(words))
                    {
                        *nearest = if word == earlier { distance as u8 } else { *nearest };
                    }
                }
                for ((nearest, &history), &word) in
                    repeat_distances.iter_mut().zip(&*history_lengths).zip(words)
                {
                    *nearest = if u32::from(*nearest) <= history && word != UNKNOWN { *nearest } else { 0 };
                }
            },
        );
    }

    /// For each position, the symbol in `view` that stands `distance` positions before it.
    #[inline(always)]
    pub fn symbols_before(&self, view: View, distance: usize) -> &[u32] {
        &self.symbols[view as usize][MAX_PATTERN_WIDTH - distance..]
    }

    pub fn symbol(&self, view: View, position: usize) -> u32 {
        self.symbols[view as usize][MAX_PATTERN_WIDTH + position]
    }

    /// The words of the sentence at `span`, without its markers.
    pub fn word_count(&self, span: &Range<usize>) -> usize {
        span.len()
            - usize::from(self.symbol(View::Word, span.start) == BEGIN)
            - usize::from(self.symbol(View::Word, span.end - 1) == END)
    }
}
