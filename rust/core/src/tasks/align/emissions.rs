//! The emission scores of one sentence pair: the [lexicon's](super::lexicon) ratio for each of its pairs of
//! words, in both directions.
//!
//! A matrix has a row for each generated word. Column 0 is the HMM's start state and holds zero, column
//! `i + 1` is given word `i`, and zeros pad the row to whole vectors.

use super::lexicon::{Lexicon, MIN_RATIO, STEMS, Unigram, WORDS};
use super::pair_table::{half_hash, pair_hash};
use super::{SOURCE, TARGET};
use crate::base::runtime::cpu::prefetch;
use crate::text::{UNKNOWN, WordId};

/// The numbers in a [`Vector`].
pub const LANES: usize = 8;

/// The numbers that the compiler keeps in one SIMD register.
pub type Vector = [f32; LANES];

/// One side of a sentence pair, with what the lexicon says of each word alone.
#[derive(Default)]
pub struct Sentence {
    /// The ids of the [`WORDS`] and of their [`STEMS`]. A stem that the model lacks has an id past all that
    /// it has.
    pub ids: [Vec<u32>; 2],
    stem_hashes: Vec<u64>,
    word_backoffs: Vec<f32>,
    /// The product of each word's and its stem's back-off weights, laid out as a row of a matrix is.
    full_backoffs: Vec<f32>,
    stem_unigrams: Vec<Unigram>,
}

impl Sentence {
    #[inline(always)]
    pub fn length(&self) -> usize {
        self.ids[WORDS].len()
    }

    /// The vectors in a row of a matrix in which this sentence is given.
    #[inline(always)]
    pub fn row_vectors(&self) -> usize {
        self.length() / LANES + 1
    }

    /// The numbers in such a row, with its padding.
    #[inline(always)]
    pub fn row_width(&self) -> usize {
        LANES * self.row_vectors()
    }

    /// The ratio of the word at `position` given the null word.
    #[inline(always)]
    pub fn null_ratio(&self, position: usize) -> f32 {
        self.stem_unigrams[position].null
    }
}

/// A sentence pair and its emission scores.
#[derive(Default)]
pub struct Emissions {
    pub sentences: [Sentence; 2],
    /// The matrix of each direction.
    pub ratios: [Vec<Vector>; 2],
    /// Scratch space for the source and target positions of the word pairs that the lexicon may have.
    candidates: Vec<[u16; 2]>,
}

impl Emissions {
    /// Replaces one sentence, and prefetches the parameters of its words.
    #[inline(always)]
    pub fn set_sentence(&mut self, side: usize, words: &[WordId], lexicon: &Lexicon) {
        let stem_of_word = &*lexicon.stems.of_words[side];
        let [word_ids, stem_ids] = &mut self.sentences[side].ids;
        word_ids.clear();
        word_ids.extend_from_slice(words);
        stem_ids.clear();
        stem_ids
            .extend(words.iter().map(|&word| stem_of_word.get(word as usize).copied().unwrap_or(UNKNOWN)));
        for (level, ids) in lexicon.levels.iter().zip([word_ids, stem_ids]) {
            ids.iter().for_each(|&id| prefetch(&level.unigrams[side], id as usize));
        }
    }

    /// Fills in both matrices from the sentences' ids.
    #[inline(always)]
    pub fn compute(&mut self, lexicon: &Lexicon) {
        let Self { sentences, ratios, candidates } = self;
        let [words, stems] = &lexicon.levels;
        for (side, sentence) in sentences.iter_mut().enumerate() {
            let length = sentence.length();
            let row_width = sentence.row_width();
            sentence.stem_hashes.resize(length, 0);
            sentence.word_backoffs.resize(length, 0.0);
            sentence.stem_unigrams.resize(length, Unigram::default());
            sentence.full_backoffs.clear();
            sentence.full_backoffs.resize(row_width, 0.0);
            for (position, (&word, &stem)) in sentence.ids[WORDS].iter().zip(&sentence.ids[STEMS]).enumerate()
            {
                let word_backoff = words.unigram(side, word).backoff;
                let stem_unigram = stems.unigram(side, stem);
                sentence.stem_hashes[position] = half_hash(side, stem);
                sentence.word_backoffs[position] = word_backoff;
                sentence.stem_unigrams[position] = stem_unigram;
                sentence.full_backoffs[position + 1] = word_backoff * stem_unigram.backoff;
            }
        }

        // The filter picks the pairs to look up. Each is written and then kept or overwritten, to avoid a
        // branch.
        let [source, target] = &*sentences;
        candidates.resize(candidates.len().max(source.length() * target.length() + 1), [0; 2]);
        let mut candidate_count = 0;
        for (i, (&source_hash, &source_stem)) in source.stem_hashes.iter().zip(&source.ids[STEMS]).enumerate()
        {
            for (j, (&target_hash, &target_stem)) in
                target.stem_hashes.iter().zip(&target.ids[STEMS]).enumerate()
            {
                candidates[candidate_count] = [i as u16, j as u16];
                let may_be_in_table = stems.pairs.may_contain(source_hash.wrapping_add(target_hash));
                candidate_count += usize::from(may_be_in_table | (source_stem == target_stem));
            }
        }
        let candidates = || candidates[..candidate_count].iter().map(|positions| positions.map(usize::from));
        let ids_at = |level: usize, i: usize, j: usize| [source.ids[level][i], target.ids[level][j]];
        let stem_hash_at = |i: usize, j: usize| source.stem_hashes[i].wrapping_add(target.stem_hashes[j]);
        for [i, j] in candidates() {
            stems.pairs.prefetch(stem_hash_at(i, j));
            if words.pair_count > 0 {
                words.pairs.prefetch(pair_hash(ids_at(WORDS, i, j)));
            }
        }

        // While those slots arrive, every cell gets the term that needs no table.
        for (matrix, [given, generated]) in ratios.iter_mut().zip([[source, target], [target, source]]) {
            matrix.resize(given.row_vectors() * generated.length(), [0.0; LANES]);
            for (row, stem) in matrix.chunks_exact_mut(given.row_vectors()).zip(&generated.stem_unigrams) {
                for (vector, backoffs) in row.iter_mut().zip(given.full_backoffs.as_chunks::<LANES>().0) {
                    *vector = backoffs
                        .map(|backoff| if backoff > 0.0 { backoff * stem.base + MIN_RATIO } else { 0.0 });
                }
            }
        }

        let [forward, reverse] = ratios.each_mut().map(|matrix| matrix.as_flattened_mut());
        let forward_width = source.full_backoffs.len();
        let reverse_width = target.full_backoffs.len();
        for [i, j] in candidates() {
            let stem_ids = ids_at(STEMS, i, j);
            let word_ids = ids_at(WORDS, i, j);
            let of_stems = stems.pairs.get(stem_ids, stem_hash_at(i, j));
            let of_words =
                if words.pair_count > 0 { words.pairs.get(word_ids, pair_hash(word_ids)) } else { [0.0; 2] };
            let same_stem = f32::from(stem_ids[SOURCE] == stem_ids[TARGET]);
            forward[j * forward_width + i + 1] += of_words[SOURCE]
                + source.word_backoffs[i] * of_stems[SOURCE]
                + same_stem * source.full_backoffs[i + 1] * target.stem_unigrams[j].copy;
            reverse[i * reverse_width + j + 1] += of_words[TARGET]
                + target.word_backoffs[j] * of_stems[TARGET]
                + same_stem * target.full_backoffs[j + 1] * source.stem_unigrams[i].copy;
        }
    }
}
