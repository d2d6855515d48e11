//! The weights of a character CRF, rearranged into the tables that are fastest to add up.
//!
//! A *row* is the scores of the four labels at one unit. Each symbol has its rows in a plain table, and so
//! has each context of classes. One look-up of a bigram finds its rows, to which those of the two-unit word
//! that it may be have been added beforehand, and tells whether a longer word may start with it.

use foldhash::HashMap;

use super::features::{self, BIGRAM, CLASSES, ClassContext, MAX_SHORT_WORD, SKIP_BIGRAM, UNIGRAM};
use super::lexicon::Lexicon;
use super::matcher::{Match, Matches};
use super::units::{Class, OUTSIDE, Sentence};
use crate::base::runtime::Buffer;
use crate::base::runtime::cpu::{dispatch, prefetch};
use crate::learn::crf::{Attribute, AttributeGroup, FeatureSink, Model, Trellis};
use crate::text::features::KeyTable;

type Row = [f32; 4];

/// This bit of a bigram's index tells that a word of three or more units starts with the bigram.
const STARTS_LONGER_WORD: u32 = 1 << 31;
/// The units whose look-ups are prefetched together.
const UNITS_PER_BATCH: usize = 128;

/// Index 0 of `unigrams`, `bigrams` and `skip_bigrams` holds zeros, for the features that the model lacks.
pub(super) struct ScoreTables {
    /// The index in `unigrams` of each code point.
    unigram_indices: Vec<u32>,
    unigrams: Vec<[Row; 5]>,
    /// The index in `bigrams` of each [`pair_key`], with [`STARTS_LONGER_WORD`].
    bigram_indices: KeyTable,
    bigrams: Buffer<[Row; 4]>,
    /// The index in `skip_bigrams` of each [`pair_key`].
    skip_bigram_indices: KeyTable,
    skip_bigrams: Vec<Row>,
    /// The row of each [`class_index`].
    class_contexts: Vec<Row>,
    /// Where in `word_rows` the rows of each word of the lexicon start.
    word_offsets: Vec<u32>,
    word_rows: Vec<Row>,
}

/// Where the tables have the features at one symbol.
#[derive(Clone, Copy, Default)]
struct FeatureIndices {
    unigram: u32,
    /// The bigram that starts with the symbol, with [`STARTS_LONGER_WORD`].
    bigram: u32,
    /// The pair of the symbols on either side.
    skip_bigram: u32,
}

/// The working memory of [`ScoreTables::score`].
#[derive(Default)]
pub(super) struct Scratch {
    padded: Vec<char>,
    /// For each symbol of a padded batch.
    indices: Vec<FeatureIndices>,
    /// The units at which a word of three or more units may start.
    long_word_starts: Vec<usize>,
    matches: Matches,
}

#[inline(always)]
fn pair_key(first: char, second: char) -> u64 {
    let product = (u64::from(first) << 21 | u64::from(second)).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    product ^ product >> 32
}

/// Packs a context into two bits for its reduplication and four for each class.
#[inline(always)]
fn class_index(ClassContext { classes, repeats }: ClassContext) -> usize {
    classes.iter().fold(usize::from(repeats & 3), |index, &class| {
        index << 4 | usize::from(CLASS_CODES[usize::from(class)])
    })
}

/// A number from 1 to 15 for the letter of each class, and 0 for any other byte.
const CLASS_CODES: [u8; 256] = {
    let mut codes = [0; 256];
    let mut index = 0;
    while index < Class::ALL.len() {
        codes[Class::ALL[index] as usize] = index as u8 + 1;
        index += 1;
    }
    codes
};

#[inline(always)]
fn plus(a: Row, b: Row) -> Row {
    std::array::from_fn(|label| a[label] + b[label])
}

/// The weights of `attribute` for the first `N` units of its span.
fn dense_rows<const N: usize>(attribute: &Attribute) -> [Row; N] {
    let mut rows = [[0.0; 4]; N];
    for (&cell, &weight) in attribute.cells.iter().zip(attribute.weights).filter(|&(&cell, _)| cell < 4 * N) {
        rows[cell / 4][cell % 4] = weight;
    }
    rows
}

/// Sums the weights of one word's features into a row for each of its units.
struct WordRowSums<'a> {
    weights: &'a HashMap<u64, [Row; MAX_SHORT_WORD]>,
    rows: &'a mut [Row],
}

impl FeatureSink for WordRowSums<'_> {
    fn add(
        &mut self,
        _: AttributeGroup,
        key: u64,
        first_unit: isize,
        _: f32,
        _: impl FnOnce() -> Vec<String>,
    ) {
        let weights = self.weights.get(&key).into_iter().flatten();
        for (row, &weights) in self.rows[first_unit as usize..].iter_mut().zip(weights) {
            *row = plus(*row, weights);
        }
    }
}

impl ScoreTables {
    pub fn new(model: &Model, lexicon: &Lexicon) -> Self {
        let mut unigram_indices = Vec::new();
        let mut unigrams = vec![Default::default()];
        let mut bigram_indices = HashMap::<u64, u32>::default();
        let mut bigrams = vec![<[Row; 4]>::default()];
        let mut skip_bigram_indices = Vec::new();
        let mut skip_bigrams = vec![Row::default()];
        let mut class_contexts = vec![Row::default(); 4 << 12];
        let mut word_weights = HashMap::default();
        model.each_attribute(|attribute| {
            let part = |index: usize| {
                attribute.parts.get(index).and_then(|part| part.chars().next()).unwrap_or_default()
            };
            match attribute.group {
                id if id == UNIGRAM.id => {
                    let code_point = part(0) as usize;
                    unigram_indices.resize(unigram_indices.len().max(code_point + 1), 0);
                    unigram_indices[code_point] = unigrams.len() as u32;
                    unigrams.push(dense_rows(attribute));
                }
                id if id == BIGRAM.id => {
                    bigram_indices.insert(pair_key(part(0), part(1)), bigrams.len() as u32);
                    bigrams.push(dense_rows(attribute));
                }
                id if id == SKIP_BIGRAM.id => {
                    skip_bigram_indices.push((pair_key(part(0), part(1)), skip_bigrams.len() as u32));
                    skip_bigrams.extend(dense_rows::<1>(attribute));
                }
                id if id == CLASSES.id => {
                    let [before, class, after, repeats] = [0, 1, 2, 3].map(|index| part(index) as u8);
                    let context = ClassContext { classes: [before, class, after], repeats };
                    [class_contexts[class_index(context)]] = dense_rows(attribute);
                }
                _ => _ = word_weights.insert(attribute.key(), dense_rows(attribute)),
            }
        });
        // Words of the same length and grades have the same features, and so share their rows.
        let mut shared_offsets = HashMap::default();
        let mut word_offsets = Vec::new();
        let mut word_rows = Vec::new();
        for (word, &grades) in lexicon.words().zip(&*lexicon.grades) {
            let len = word.chars().count();
            let offset = *shared_offsets.entry((len, grades)).or_insert_with(|| {
                let offset = word_rows.len();
                word_rows.resize(offset + len, Row::default());
                let mut sums = WordRowSums { weights: &word_weights, rows: &mut word_rows[offset..] };
                features::add_word_features(&[Match { start: 0, len, word: 0 }], &[grades], &mut sums);
                offset
            });
            word_offsets.push(offset as u32);
            let mut symbols = word.chars();
            let Some((first, second)) = symbols.next().zip(symbols.next()) else { continue };
            let index = bigram_indices.entry(pair_key(first, second)).or_default();
            if len > 2 {
                *index |= STARTS_LONGER_WORD;
                continue;
            }
            if *index & !STARTS_LONGER_WORD == 0 {
                *index |= bigrams.len() as u32;
                bigrams.push(Default::default());
            }
            let [_, at_first, at_second, _] = &mut bigrams[(*index & !STARTS_LONGER_WORD) as usize];
            *at_first = plus(*at_first, word_rows[offset]);
            *at_second = plus(*at_second, word_rows[offset + 1]);
        }
        let mut resident_bigrams = Buffer::resident(bigrams.len());
        resident_bigrams.copy_from_slice(&bigrams);
        Self {
            unigram_indices,
            unigrams,
            bigram_indices: KeyTable::from_map(bigram_indices),
            bigrams: resident_bigrams,
            skip_bigram_indices: KeyTable::new(&skip_bigram_indices),
            skip_bigrams,
            class_contexts,
            word_offsets,
            word_rows,
        }
    }

    /// Fills `trellis` with the score of each label at each unit of `sentence`.
    pub fn score(
        &self,
        sentence: &Sentence,
        lexicon: &Lexicon,
        scratch: &mut Scratch,
        trellis: &mut Trellis,
    ) {
        trellis.reset(4, sentence.len());
        features::pad(sentence, &mut scratch.padded);
        let (rows, _) = trellis.rows_mut().as_chunks_mut::<4>();
        dispatch(
            #[inline(always)]
            || {
                scratch.long_word_starts.resize(sentence.len() + UNITS_PER_BATCH + 2, 0);
                let mut start_count = 0;
                for (first_unit, rows) in (0..).step_by(UNITS_PER_BATCH).zip(rows.chunks_mut(UNITS_PER_BATCH))
                {
                    let padded = &scratch.padded[first_unit..first_unit + rows.len() + 4];
                    self.look_up(padded, &mut scratch.indices);
                    // Every unit is written and only some are counted, which saves an unpredictable branch.
                    for (unit, indices) in (first_unit..).zip(&scratch.indices[2..2 + rows.len()]) {
                        scratch.long_word_starts[start_count] = unit;
                        start_count += usize::from(indices.bigram >= STARTS_LONGER_WORD);
                    }
                    self.sum_rows(sentence, first_unit, padded, &scratch.indices, rows);
                }
                let starts = scratch.long_word_starts[..start_count].iter().copied();
                lexicon.matcher.find_at(&sentence.symbols, starts, 3, &mut scratch.matches);
                for &Match { start, len, word } in &scratch.matches.list {
                    let word_rows = self
                        .word_offsets
                        .get(word)
                        .map_or(&[][..], |&offset| &self.word_rows[offset as usize..]);
                    rows[start..start + len]
                        .iter_mut()
                        .zip(word_rows)
                        .for_each(|(row, &word_row)| *row = plus(*row, word_row));
                }
            },
        );
    }

    /// Replaces `indices` with those of each symbol of `padded`, and prefetches their rows.
    #[inline(always)]
    fn look_up(&self, padded: &[char], indices: &mut Vec<FeatureIndices>) {
        for window in padded.windows(3) {
            self.bigram_indices.prefetch(pair_key(window[1], window[2]));
            self.skip_bigram_indices.prefetch(pair_key(window[0], window[2]));
        }
        let index_in = |table: &KeyTable, first, second| {
            let (index, is_known) = table.probe(pair_key(first, second));
            index * u32::from(is_known)
        };
        indices.resize(padded.len(), FeatureIndices::default());
        let mut previous = OUTSIDE;
        for (position, (indices, &symbol)) in indices.iter_mut().zip(padded).enumerate() {
            let next = padded.get(position + 1).copied().unwrap_or(OUTSIDE);
            *indices = FeatureIndices {
                unigram: self.unigram_indices.get(symbol as usize).copied().unwrap_or(0),
                bigram: index_in(&self.bigram_indices, symbol, next),
                skip_bigram: index_in(&self.skip_bigram_indices, previous, next),
            };
            prefetch(&self.unigrams, indices.unigram as usize);
            prefetch(&self.bigrams, (indices.bigram & !STARTS_LONGER_WORD) as usize);
            prefetch(&self.skip_bigrams, indices.skip_bigram as usize);
            previous = symbol;
        }
    }

    /// Sets the `rows` of a batch that starts at `first_unit` to the sums of all features but the longer
    /// words'.
    #[inline(always)]
    fn sum_rows(
        &self,
        sentence: &Sentence,
        first_unit: usize,
        padded: &[char],
        indices: &[FeatureIndices],
        rows: &mut [Row],
    ) {
        for ((unit, row), (window, symbols)) in
            (first_unit..).zip(rows).zip(indices.windows(5).zip(padded.windows(3)))
        {
            // The unit is at slot 2 of its window, so it is last in the span of the features at slot 0.
            let unigram = |slot: usize| self.unigrams[window[slot].unigram as usize][4 - slot];
            let bigram =
                |slot: usize| self.bigrams[(window[slot].bigram & !STARTS_LONGER_WORD) as usize][3 - slot];
            let context = ClassContext::of(sentence, unit, symbols);
            let centred = plus(
                self.skip_bigrams[window[2].skip_bigram as usize],
                self.class_contexts[class_index(context)],
            );
            let unigrams = plus(plus(unigram(0), unigram(1)), plus(unigram(2), unigram(3)));
            *row = plus(
                plus(unigrams, plus(unigram(4), centred)),
                plus(plus(bigram(0), bigram(1)), plus(bigram(2), bigram(3))),
            );
        }
    }
}
