//! The ratios of all the word pairs of one pair of sentences.

use super::lexicon::{FLOOR, Lexicon, Single};
use super::pairs::{half_hash, hash};
use crate::base::runtime::cpu::prefetch;
use crate::text::WordId;

/// Eight numbers, which the compiler keeps in one register.
pub type Lane = [f32; 8];

/// A sentence, with a place before its first word and padding after its last.
#[derive(Default)]
pub struct Sentence {
    /// The ids of the words, and of their stems. A stem that the model lacks has a number past them all.
    pub ids: [Vec<u32>; 2],
    hashes: Vec<u64>,
    rests: Vec<f32>,
    /// The product of both levels' rests.
    spare: Vec<f32>,
    singles: Vec<Single>,
}

impl Sentence {
    #[inline(always)]
    pub fn size(&self) -> usize {
        self.ids[0].len()
    }

    /// The lanes that hold a number for the start and for each word.
    #[inline(always)]
    pub fn lanes(&self) -> usize {
        self.size() / 8 + 1
    }

    #[inline(always)]
    pub fn null(&self, word: usize) -> f32 {
        self.singles[word].null
    }
}

/// A pair of sentences, and the ratios of their words.
#[derive(Default)]
pub struct Cells {
    pub sentences: [Sentence; 2],
    /// For each direction, a row for each word to explain: a zero, then a ratio for each possible partner.
    pub ratios: [Vec<Lane>; 2],
    hits: Vec<[u16; 2]>,
}

impl Lexicon {
    /// Sets one sentence of `cells`.
    #[inline(always)]
    pub fn load(&self, side: usize, words: &[WordId], cells: &mut Cells) {
        let (stems, [own, own_stems]) = (&*self.stems.of_words[side], &mut cells.sentences[side].ids);
        own.clear();
        own.extend_from_slice(words);
        own_stems.clear();
        own_stems.extend(words.iter().map(|&word| stems.get(word as usize).copied().unwrap_or(0)));
        for (level, ids) in self.levels.iter().zip([own, own_stems]) {
            ids.iter().for_each(|&id| prefetch(&level.singles[side], id as usize));
        }
    }

    /// Fills in the ratios of the sentences of `cells`.
    #[inline(always)]
    pub fn fill(&self, cells: &mut Cells) {
        let (Cells { sentences, ratios, hits }, [words, stems]) = (cells, &self.levels);
        for (side, own) in sentences.iter_mut().enumerate() {
            let (size, width) = (own.size(), 8 * own.lanes());
            own.hashes.resize(size, 0);
            own.rests.resize(size, 0.0);
            own.singles.resize(size, bytemuck::Zeroable::zeroed());
            own.spare.clear();
            own.spare.resize(width, 0.0);
            for (at, (&word, &stem)) in own.ids[0].iter().zip(&own.ids[1]).enumerate() {
                (own.hashes[at], own.rests[at]) = (half_hash(side, stem), words.single(side, word).rest);
                own.singles[at] = stems.single(side, stem);
                own.spare[at + 1] = own.rests[at] * own.singles[at].rest;
            }
        }
        let [source, target] = &*sentences;
        hits.resize(hits.len().max(source.size() * target.size() + 1), [0; 2]);
        let mut found = 0;
        for (i, (&first, &stem)) in source.hashes.iter().zip(&source.ids[1]).enumerate() {
            for (j, (&second, &other)) in target.hashes.iter().zip(&target.ids[1]).enumerate() {
                hits[found] = [i as u16, j as u16];
                found += usize::from(stems.own.may_hold(first.wrapping_add(second)) | (stem == other));
            }
        }
        let places = || hits[..found].iter().map(|hit| hit.map(usize::from));
        let ids = |level: usize, [i, j]: [usize; 2]| [source.ids[level][i], target.ids[level][j]];
        for [i, j] in places() {
            stems.own.prefetch(source.hashes[i].wrapping_add(target.hashes[j]));
            if words.size > 0 {
                words.own.prefetch(hash(ids(0, [i, j])));
            }
        }
        for (ratios, [given, explained]) in ratios.iter_mut().zip([[source, target], [target, source]]) {
            ratios.resize(given.lanes() * explained.size(), [0.0; 8]);
            for (row, word) in ratios.chunks_exact_mut(given.lanes()).zip(&explained.singles) {
                for (lane, spare) in row.iter_mut().zip(given.spare.as_chunks::<8>().0) {
                    *lane = spare.map(|spare| if spare > 0.0 { spare * word.base + FLOOR } else { 0.0 });
                }
            }
        }
        let [forward, reverse] = ratios.each_mut().map(|ratios| ratios.as_flattened_mut());
        let widths = [source.spare.len(), target.spare.len()];
        for [i, j] in places() {
            let (both, whole) = (ids(1, [i, j]), ids(0, [i, j]));
            let own = stems.own.get(both, source.hashes[i].wrapping_add(target.hashes[j]));
            let exact = if words.size > 0 { words.own.get(whole, hash(whole)) } else { [0.0; 2] };
            let same = f32::from(both[0] == both[1]);
            forward[j * widths[0] + i + 1] +=
                exact[0] + source.rests[i] * own[0] + same * source.spare[i + 1] * target.singles[j].copied;
            reverse[i * widths[1] + j + 1] +=
                exact[1] + target.rests[j] * own[1] + same * target.spare[j + 1] * source.singles[i].copied;
        }
    }
}
