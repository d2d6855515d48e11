//! How likely a word `x` is as the translation of `y`, as the ratio of `p(x | y)` to the frequency of `x`.
//!
//! Words back off to their stems `X` and `Y`, and those to a stem that is new to `Y` or spelled like it:
//!
//! `ratio(x | y) = own(x, y) + rest(y) (own(X, Y) + rest(Y) (novel(X) + [X = Y] copied(X)))`
//!
//! The simple models have only the second level, with whole words for stems.

use std::borrow::Cow;

use unicode_normalization::UnicodeNormalization;

use super::pairs::{PairTable, Paired};
use super::{Method, SIDES};
use crate::Result;
use crate::base::runtime::math::exp32;
use crate::base::store::{Array, Contents, ModelFile};
use crate::text::{Interner, MARKERS, Vocabulary, WordId};

/// The least ratio.
pub const FLOOR: f32 = 1e-6;
/// Counts are whole numbers of this, so that their sums do not depend on order.
pub const UNIT: f32 = 1.0 / 4096.0;

/// The letters of a stem.
const LETTERS: usize = 5;
/// A pair that keeps less of its count is dropped.
const LEAST: f32 = 0.08;
/// The share of a stem's rest that goes to the stem that is spelled like it.
const COPY: f32 = 0.1;
/// How many occurrences the usual share of words without a link is worth.
const USUAL: f32 = 5.0;

/// What the lexicon of a model calls the stem of `word`.
pub fn stem(word: &str, model: Method) -> Cow<'_, str> {
    if model != Method::Hmm || word.bytes().any(|byte| byte.is_ascii_digit()) {
        return word.into();
    }
    let accent = |letter: &char| ('\u{300}'..'\u{370}').contains(letter);
    word.nfd().filter(|letter| !accent(letter)).nfc().flat_map(char::to_lowercase).take(LETTERS).collect()
}

/// The stems of both languages, and for each side the stem of each word.
#[derive(Clone)]
pub struct Stems {
    pub names: Vocabulary,
    pub of_words: [Array<u32>; 2],
}

impl Stems {
    pub fn new(vocabularies: &[Vocabulary; 2], model: Method) -> Result<Self> {
        let (mut names, mut of_words) = (Interner::default(), [Vec::new(), Vec::new()]);
        for id in 0..vocabularies[0].size().max(vocabularies[1].size()) {
            for (words, stems) in vocabularies.iter().zip(&mut of_words).filter(|own| id < own.0.size()) {
                let own = stem(words.word(id as WordId), model);
                stems.push(if id < MARKERS.len() { 0 } else { names.intern(own.as_bytes())? });
            }
        }
        Ok(Self { names: names.finish_in_order(), of_words: of_words.map(Array::from) })
    }

    /// The counts of the stems of a side, from those of its words.
    pub fn counts(&self, side: usize, of_words: &[u32]) -> Vec<u32> {
        let mut counts = vec![0_u32; self.names.size()];
        for (&stem, &count) in self.of_words[side].iter().zip(of_words) {
            counts[stem as usize] = counts[stem as usize].saturating_add(count);
        }
        counts
    }
}

/// What is known of one word or stem.
#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
pub struct Single {
    pub rest: f32,
    /// For a stem, `novel`; for a word, its share of all words.
    pub base: f32,
    pub copied: f32,
    /// Its ratio as the translation of nothing.
    pub null: f32,
}

impl crate::base::store::Element for Single {
    const DTYPE: safetensors::Dtype = safetensors::Dtype::F32;
}

/// The words, or the stems.
#[derive(Clone)]
pub struct Level {
    pub own: PairTable,
    pub singles: [Array<Single>; 2],
    pub size: usize,
}

/// How much a level trusts its counts.
#[derive(Clone, Copy)]
pub struct Smoothing {
    /// What a large count loses to the next level. A small one loses nearly all.
    pub discount: f32,
    /// The count that the next level has in any case.
    pub strength: f32,
}

/// The sum of some counts, at least 1.
pub fn total(counts: &[u32]) -> f32 {
    counts.iter().map(|&count| u64::from(count)).sum::<u64>().max(1) as f32
}

impl Level {
    /// From the expected links of pairs, in [`UNIT`]s, and how often each item of each side occurs.
    pub fn estimate(links: &[Paired<u64>], counts: &[Vec<u32>; 2], smoothing: Smoothing) -> Self {
        let Smoothing { discount, strength } = smoothing;
        // For each item, its links, and what is kept of them.
        let mut sums = counts.each_ref().map(|counts| vec![[0.0_f64; 2]; counts.len()]);
        let mut entries = Vec::new();
        for &(ids, count) in links {
            let count = count as f32 * UNIT;
            let own = count - discount * (1.0 - exp32(-count / discount));
            let own = if own < LEAST { 0.0 } else { own };
            for (sums, id) in sums.iter_mut().zip(ids) {
                let sum = &mut sums[id as usize];
                *sum = [sum[0] + f64::from(count), sum[1] + f64::from(own)];
            }
            entries.extend((own > 0.0).then_some((ids, [own; 2])));
        }
        let totals = counts.each_ref().map(|own| total(own));
        let share = |side: usize, id: u32| (counts[side][id as usize] as f32).max(1.0) / totals[side];
        for (ids, own) in &mut entries {
            let mass = |side: usize| sums[side][ids[side] as usize][0] as f32 + strength;
            *own = [0, 1].map(|side| own[side] / (mass(side) * share(1 - side, ids[1 - side])));
        }
        let singles = [0, 1].map(|side| {
            let rest = |sum: &[f64; 2]| (sum[0] - sum[1]) as f32 + strength;
            let seen = sums[side].iter().zip(&counts[side]).filter(|own| *own.1 > 0);
            let all_rests = seen.map(|own| f64::from(rest(own.0))).sum::<f64>() as f32 + strength;
            let linked = sums[side].iter().map(|sum| sum[0]).sum::<f64>() as f32;
            let unlinked = (1.0 - linked / totals[side]).max(0.01);
            let single = |(id, sum): (u32, &[f64; 2])| {
                let (count, share) = (counts[side][id as usize] as f32, share(side, id));
                let alone = ((count - sum[0] as f32).max(0.0) + USUAL * unlinked) / (count + USUAL);
                Single {
                    rest: rest(sum) / (sum[0] as f32 + strength),
                    base: (1.0 - COPY) * rest(sum) / all_rests / share,
                    copied: COPY / share,
                    null: alone / unlinked,
                }
            };
            (0..).zip(&sums[side]).map(single).collect::<Vec<_>>().into()
        });
        Self { own: PairTable::new(&entries), singles, size: entries.len() }
    }

    /// Words that leave everything to their stems.
    pub fn transparent(counts: &[Vec<u32>; 2]) -> Self {
        let single = Single { rest: 1.0, base: 0.0, copied: 0.0, null: 0.0 };
        let singles = counts.each_ref().map(|counts| vec![single; counts.len()].into());
        Self { own: PairTable::new(&[]), singles, size: 0 }.with_shares(counts)
    }

    /// The same as a level of words.
    pub fn with_shares(mut self, counts: &[Vec<u32>; 2]) -> Self {
        for (singles, counts) in self.singles.iter_mut().zip(counts) {
            let total = total(counts);
            let shared = |(own, &count): (&Single, &u32)| Single { base: count as f32 / total, ..*own };
            *singles = singles.iter().zip(counts).map(shared).collect::<Vec<_>>().into();
        }
        self
    }

    #[inline(always)]
    pub fn single(&self, side: usize, id: u32) -> Single {
        let singles = &self.singles[side];
        singles.get(id as usize).or(singles.first()).copied().unwrap_or(bytemuck::Zeroable::zeroed())
    }
}

#[derive(Clone)]
pub struct Lexicon {
    pub stems: Stems,
    /// The words, and then the stems.
    pub levels: [Level; 2],
}

impl Lexicon {
    pub fn write<'a>(&'a self, contents: &mut Contents<'a>) {
        self.stems.names.write_as("stems", contents);
        for (side, stems) in SIDES.iter().zip(&self.stems.of_words) {
            contents.add(&format!("{side}.stems"), stems);
        }
        for (name, level) in LEVELS.iter().zip(&self.levels) {
            level.own.write(name, contents);
            SIDES
                .iter()
                .zip(&level.singles)
                .for_each(|(side, own)| contents.add(&format!("{name}.{side}"), own));
        }
    }

    pub fn read(file: &ModelFile, sizes: [usize; 2]) -> Result<Self> {
        let level = |name: &str, size| {
            let singles = [file.array(&format!("{name}.source"))?, file.array(&format!("{name}.target"))?];
            Ok::<_, crate::Error>(Level { own: PairTable::read(name, file)?, singles, size })
        };
        let of_words = [file.array("source.stems")?, file.array("target.stems")?];
        Ok(Self {
            stems: Stems { names: Vocabulary::read_as("stems", file)?, of_words },
            levels: [level(LEVELS[0], sizes[0])?, level(LEVELS[1], sizes[1])?],
        })
    }
}

const LEVELS: [&str; 2] = ["word_pairs", "stem_pairs"];
