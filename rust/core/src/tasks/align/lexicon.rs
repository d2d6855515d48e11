//! The translation probabilities. That of a word `x` given `y` is kept as a *ratio*: `p(x | y)` over the
//! relative frequency of `x`. Posteriors do not change by that, and a sentence's ratio shows how well it is
//! translated.
//!
//! Words back off to their stems `X` and `Y`, and those to a stem that is new to `Y` or is spelled like it:
//!
//! `ratio(x | y) = pair(x, y) + backoff(y) (pair(X, Y) + backoff(Y) (base(X) + [X = Y] copy(X)))`
//!
//! Model 1 and the diagonal model have only the second level, with whole words for stems.

use std::borrow::Cow;

use unicode_normalization::UnicodeNormalization;

use super::pair_table::{PairEntry, PairTable};
use super::{Method, SIDE_NAMES, SOURCE, TARGET};
use crate::Result;
use crate::base::runtime::math::exp32;
use crate::base::store::{Array, Contents, Element, ModelFile};
use crate::text::{Interner, MARKERS, UNKNOWN, Vocabulary, WordId};

/// The index of the level of words, in an array with an item for each level.
pub const WORDS: usize = 0;
/// The index of the level of stems.
pub const STEMS: usize = 1;
/// What a model file calls the levels.
const LEVEL_NAMES: [&str; 2] = ["word_pairs", "stem_pairs"];

pub const MIN_RATIO: f32 = 1e-6;
/// Expected counts are whole numbers of this unit, so that their sums do not depend on order.
pub const COUNT_UNIT: f32 = 1.0 / 4096.0;

/// The most letters of a stem.
const STEM_LETTERS: usize = 5;
/// A pair whose discounted count is smaller is dropped.
const MIN_DISCOUNTED_COUNT: f32 = 0.08;
/// The share of a stem's back-off mass that goes to the stem that is spelled like it.
const COPY_SHARE: f32 = 0.1;
/// The text's share of unaligned words is a prior of each word's, which is worth this many occurrences.
const NULL_PRIOR_STRENGTH: f32 = 5.0;

/// The stem of `word`. For the HMM it is the first letters, without case or accents, unless the word has a
/// digit.
pub fn stem(word: &str, model: Method) -> Cow<'_, str> {
    if model != Method::Hmm || word.bytes().any(|byte| byte.is_ascii_digit()) {
        return word.into();
    }
    let is_accent = |letter: &char| ('\u{300}'..'\u{370}').contains(letter);
    word.nfd()
        .filter(|letter| !is_accent(letter))
        .nfc()
        .flat_map(char::to_lowercase)
        .take(STEM_LETTERS)
        .collect()
}

/// The stems of both languages. They share one vocabulary, so stems that are spelled alike have the same id.
#[derive(Clone)]
pub struct Stems {
    pub vocabulary: Vocabulary,
    /// For each side, the stem of each word.
    pub of_words: [Array<u32>; 2],
}

impl Stems {
    pub fn new(vocabularies: &[Vocabulary; 2], model: Method) -> Result<Self> {
        let mut interner = Interner::default();
        let mut of_words = [Vec::new(), Vec::new()];
        for id in 0..vocabularies[SOURCE].size().max(vocabularies[TARGET].size()) {
            for (words, stems) in
                vocabularies.iter().zip(&mut of_words).filter(|(words, _)| id < words.size())
            {
                let stem = stem(words.word(id as WordId), model);
                stems.push(if id < MARKERS.len() { UNKNOWN } else { interner.intern(stem.as_bytes())? });
            }
        }
        Ok(Self { vocabulary: interner.finish_in_order(), of_words: of_words.map(Array::from) })
    }

    /// The counts of the stems of a side, from those of its words.
    pub fn counts(&self, side: usize, word_counts: &[u32]) -> Vec<u32> {
        let mut counts = vec![0_u32; self.vocabulary.size()];
        for (&stem, &count) in self.of_words[side].iter().zip(word_counts) {
            counts[stem as usize] = counts[stem as usize].saturating_add(count);
        }
        counts
    }
}

/// The parameters of one word or stem, named as in the module's formula.
#[derive(Clone, Copy, Default, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
pub struct Unigram {
    /// The share of its probability mass that it leaves to the next level, when it is the given word.
    pub backoff: f32,
    /// For a stem, its ratio given a stem that it was never linked to. For a word, its relative frequency.
    pub base: f32,
    /// What a stem's ratio gains if the given stem is spelled like it.
    pub copy: f32,
    /// Its ratio given the null word.
    pub null: f32,
}

impl Unigram {
    /// A word or stem that passes on the next level's ratios unchanged.
    pub const PASS_THROUGH: Self = Self { backoff: 1.0, base: 0.0, copy: 0.0, null: 0.0 };
}

impl Element for Unigram {
    const DTYPE: safetensors::Dtype = safetensors::Dtype::F32;
}

/// How much a level trusts its counts.
#[derive(Clone, Copy)]
pub struct Smoothing {
    /// What a large count loses to the next level. A small one loses nearly all.
    pub discount: f32,
    /// The count that the next level has in any case.
    pub strength: f32,
}

/// The sum of some counts, but at least 1.
pub fn total(counts: &[u32]) -> f32 {
    counts.iter().map(|&count| u64::from(count)).sum::<u64>().max(1) as f32
}

/// The expected links of one word or stem.
#[derive(Clone, Copy, Default)]
struct LinkTotal {
    expected: f64,
    /// What its pairs keep of them after discounting.
    kept: f64,
}

/// The parameters of the words, or those of the stems.
#[derive(Clone)]
pub struct Level {
    /// For each direction, the `pair` term of the formula.
    pub pairs: PairTable,
    pub pair_count: usize,
    /// For each side and id.
    pub unigrams: [Array<Unigram>; 2],
}

impl Level {
    /// The M-step, from the expected links of each pair in [`COUNT_UNIT`]s, and the `counts` of each side's
    /// ids.
    pub fn estimate(links: &[PairEntry<u64>], counts: &[Vec<u32>; 2], smoothing: Smoothing) -> Self {
        let Smoothing { discount, strength } = smoothing;
        let mut link_totals = counts.each_ref().map(|counts| vec![LinkTotal::default(); counts.len()]);
        let mut entries = Vec::new();
        for &(ids, units) in links {
            let count = units as f32 * COUNT_UNIT;
            let discounted = count - discount * (1.0 - exp32(-count / discount));
            let kept = if discounted < MIN_DISCOUNTED_COUNT { 0.0 } else { discounted };
            for (totals, id) in link_totals.iter_mut().zip(ids) {
                let total = &mut totals[id as usize];
                total.expected += f64::from(count);
                total.kept += f64::from(kept);
            }
            entries.extend((kept > 0.0).then_some((ids, [kept; 2])));
        }
        let text_lengths = counts.each_ref().map(|counts| total(counts));
        let frequency =
            |side: usize, id: u32| (counts[side][id as usize] as f32).max(1.0) / text_lengths[side];
        for (ids, values) in &mut entries {
            let mass = |side: usize| link_totals[side][ids[side] as usize].expected as f32 + strength;
            *values = [SOURCE, TARGET]
                .map(|given| values[given] / (mass(given) * frequency(1 - given, ids[1 - given])));
        }
        let unigrams = [SOURCE, TARGET].map(|side| {
            let backoff_mass = |links: &LinkTotal| (links.expected - links.kept) as f32 + strength;
            let seen = link_totals[side].iter().zip(&counts[side]).filter(|&(_, &count)| count > 0);
            let total_backoff_mass =
                seen.map(|(links, _)| f64::from(backoff_mass(links))).sum::<f64>() as f32 + strength;
            let all_links = link_totals[side].iter().map(|links| links.expected).sum::<f64>() as f32;
            let unaligned_in_text = (1.0 - all_links / text_lengths[side]).max(0.01);
            let unigram = |(id, links): (u32, &LinkTotal)| {
                let count = counts[side][id as usize] as f32;
                let frequency = frequency(side, id);
                let unaligned = ((count - links.expected as f32).max(0.0)
                    + NULL_PRIOR_STRENGTH * unaligned_in_text)
                    / (count + NULL_PRIOR_STRENGTH);
                Unigram {
                    backoff: backoff_mass(links) / (links.expected as f32 + strength),
                    base: (1.0 - COPY_SHARE) * backoff_mass(links) / total_backoff_mass / frequency,
                    copy: COPY_SHARE / frequency,
                    null: unaligned / unaligned_in_text,
                }
            };
            (0..).zip(&link_totals[side]).map(unigram).collect::<Vec<_>>().into()
        });
        Self { pairs: PairTable::new(&entries), pair_count: entries.len(), unigrams }
    }

    /// A level of words that leave everything to their stems.
    pub fn pass_through(word_counts: &[Vec<u32>; 2]) -> Self {
        let unigrams = word_counts.each_ref().map(|counts| vec![Unigram::PASS_THROUGH; counts.len()].into());
        Self { pairs: PairTable::new(&[]), pair_count: 0, unigrams }.with_frequencies(word_counts)
    }

    /// Makes this a level of words, whose `base` is their relative frequency.
    pub fn with_frequencies(mut self, word_counts: &[Vec<u32>; 2]) -> Self {
        for (unigrams, counts) in self.unigrams.iter_mut().zip(word_counts) {
            let total = total(counts);
            let with_frequency =
                |(unigram, &count): (&Unigram, &u32)| Unigram { base: count as f32 / total, ..*unigram };
            *unigrams = unigrams.iter().zip(counts).map(with_frequency).collect::<Vec<_>>().into();
        }
        self
    }

    /// The parameters of an id, or those of `<unk>` if the level lacks it.
    #[inline(always)]
    pub fn unigram(&self, side: usize, id: u32) -> Unigram {
        let unigrams = &self.unigrams[side];
        unigrams.get(id as usize).or(unigrams.first()).copied().unwrap_or_default()
    }
}

/// The translation probabilities of both directions.
#[derive(Clone)]
pub struct Lexicon {
    pub stems: Stems,
    /// The levels of [`WORDS`] and of [`STEMS`].
    pub levels: [Level; 2],
}

impl Lexicon {
    pub fn write<'a>(&'a self, contents: &mut Contents<'a>) {
        self.stems.vocabulary.write_as("stems", contents);
        for (side, stems) in SIDE_NAMES.iter().zip(&self.stems.of_words) {
            contents.add(&format!("{side}.stems"), stems);
        }
        for (name, level) in LEVEL_NAMES.iter().zip(&self.levels) {
            level.pairs.write(name, contents);
            for (side, unigrams) in SIDE_NAMES.iter().zip(&level.unigrams) {
                contents.add(&format!("{name}.{side}"), unigrams);
            }
        }
    }

    pub fn read(file: &ModelFile, word_pairs: usize, stem_pairs: usize) -> Result<Self> {
        let read_level = |name: &str, pair_count| -> Result<Level> {
            let unigrams = [file.array(&format!("{name}.source"))?, file.array(&format!("{name}.target"))?];
            Ok(Level { pairs: PairTable::read(name, file)?, pair_count, unigrams })
        };
        let of_words = [file.array("source.stems")?, file.array("target.stems")?];
        Ok(Self {
            stems: Stems { vocabulary: Vocabulary::read_as("stems", file)?, of_words },
            levels: [
                read_level(LEVEL_NAMES[WORDS], word_pairs)?,
                read_level(LEVEL_NAMES[STEMS], stem_pairs)?,
            ],
        })
    }
}
