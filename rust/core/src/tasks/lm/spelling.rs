//! The probability of an unknown word's spelling.
//!
//! `<unk>` stands for all unknown words at once, so its probability overstates that of each: base64 then looks like
//! fluent text. Multiplied by `p(spelling)` it is the probability of that one word (Brown et al. 1992). Spellings
//! are scored by a Witten-Bell trigram over the bytes of the vocabulary's words, which any model can supply.

use crate::base::runtime::math::log10;
use crate::text::{MARKERS, UNKNOWN, Vocabulary, WordId};

/// Marks the start and the end of a word. UTF-8 has no such byte.
const BOUNDARY: u8 = 0xff;
/// A cost is minus a log10 probability, in whole steps of this size.
const COST_UNIT: f64 = 1.0 / 16.0;

/// A number for each next byte.
type Row<T> = [T; 256];

/// A model of how the words of a vocabulary are spelled.
pub struct Spelling {
    /// For each history of two bytes, its row in `costs`.
    rows: Vec<u32>,
    costs: Vec<Row<u8>>,
    /// The mean log10 probability of a word of the vocabulary, and of a byte of one.
    mean_word_log_prob: f64,
    mean_byte_log_prob: f64,
}

/// The pairs of a two-byte history and the next byte, for each byte of `word` and then for its end.
#[inline]
fn trigrams(word: &[u8]) -> impl Iterator<Item = (usize, usize)> {
    let mut history = Spelling::START;
    word.iter().chain(&[BOUNDARY]).map(move |&byte| {
        let earlier = history;
        history = history << 8 | u16::from(byte);
        (earlier.into(), byte.into())
    })
}

/// `p(b | h) = (c(h b) + T p_lower(b)) / (c(h) + T)`, where `T` distinct bytes follow `h`.
fn witten_bell(counts: &Row<u32>, lower: &Row<f32>) -> Row<f32> {
    let total = counts.iter().map(|&count| u64::from(count)).sum::<u64>() as f32;
    let distinct = counts.iter().filter(|&&count| count > 0).count().max(1) as f32;
    std::array::from_fn(|byte| (counts[byte] as f32 + distinct * lower[byte]) / (total + distinct))
}

impl Spelling {
    /// The history of a word that has no byte yet.
    pub const START: u16 = u16::from_be_bytes([BOUNDARY; 2]);

    /// Each word counts once, since unknown words are spelled more like rare ones than like common ones.
    /// A vocabulary without spellings makes all bytes equally likely.
    pub fn new(vocabulary: &Vocabulary) -> Self {
        let size = if vocabulary.has_spellings() { vocabulary.size() } else { MARKERS.len() };
        let ids = MARKERS.len() as WordId..size as WordId;
        Self::of_words(ids.map(|id| vocabulary.word(id).as_bytes()))
    }

    /// The same for any list of words.
    pub fn of_words<'a>(words: impl Iterator<Item = &'a [u8]> + Clone) -> Self {
        // The first 256 rows are those of the histories of one byte, which serve the longer ones that never occur.
        let mut rows: Vec<u32> = (0..1 << 16).map(|history| history & 0xff).collect();
        let mut counts = vec![[0_u32; 256]; 256];
        let mut unigrams = [0_u32; 256];
        let mut last_bytes: Vec<usize> = (0..256).collect();
        for (history, byte) in words.clone().flat_map(trigrams) {
            if rows[history] < 256 {
                rows[history] = counts.len() as u32;
                counts.push([0; 256]);
                last_bytes.push(history & 0xff);
            }
            counts[rows[history] as usize][byte] += 1;
            counts[history & 0xff][byte] += 1;
            unigrams[byte] = unigrams[byte].saturating_add(1);
        }
        let unigram = witten_bell(&unigrams, &[1.0 / 256.0; 256]);
        let bigrams: Vec<_> = counts[..256].iter().map(|counts| witten_bell(counts, &unigram)).collect();
        let trigrams = (256..counts.len()).map(|row| witten_bell(&counts[row], &bigrams[last_bytes[row]]));
        let cost = |probability: f32| (f64::from(-log10(probability)) / COST_UNIT).round() as u8;
        let costs: Vec<_> = bigrams.iter().copied().chain(trigrams).map(|row| row.map(cost)).collect();

        let seen = counts.as_flattened().iter().zip(costs.as_flattened()).skip(256 * 256);
        let steps: u64 = seen.map(|(&count, &cost)| u64::from(count) * u64::from(cost)).sum();
        let bytes: u64 = unigrams.iter().map(|&count| u64::from(count)).sum();
        let total = -COST_UNIT * steps as f64;
        Self {
            rows,
            costs,
            mean_word_log_prob: total / words.count().max(1) as f64,
            mean_byte_log_prob: total / bytes.max(1) as f64,
        }
    }

    /// The log10 probability that an unknown word is spelled so. `<unk>` itself stands for an average word.
    #[inline]
    pub fn log_prob(&self, word: &[u8]) -> f64 {
        if word == MARKERS[UNKNOWN as usize].as_bytes() {
            return self.mean_word_log_prob;
        }
        let cost = |(history, byte): (usize, usize)| u64::from(self.costs[self.rows[history] as usize][byte]);
        -COST_UNIT * trigrams(word).map(cost).sum::<u64>() as f64
    }

    /// The log10 probability of a word's next byte, which is added to the word's `history`.
    #[inline(always)]
    pub fn step(&self, history: &mut u16, byte: u8) -> f32 {
        let cost = self.costs[self.rows[usize::from(*history)] as usize][usize::from(byte)];
        *history = *history << 8 | u16::from(byte);
        -COST_UNIT as f32 * f32::from(cost)
    }

    /// The log10 probability that a word ends after `history`.
    #[inline(always)]
    pub fn end(&self, mut history: u16) -> f32 {
        self.step(&mut history, BOUNDARY)
    }

    /// How far, in log10, the probability of `word` falls below that of an average word of its length; at least 0.
    pub fn strangeness(&self, word: &[u8]) -> f64 {
        (self.mean_byte_log_prob * (word.len() + 1) as f64 - self.log_prob(word)).max(0.0)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::seeded;
    use crate::text::Interner;

    /// The Witten-Bell probability, with the counts taken from the words anew for each query.
    fn probability(words: &[Vec<u8>], history: &[u8], byte: u8) -> f64 {
        let lower = if history.is_empty() { 1.0 / 256.0 } else { probability(words, &history[1..], byte) };
        let windows = words.iter().flat_map(|word| word.windows(3));
        let mut followers: Vec<u8> =
            windows.filter(|window| window[..2].ends_with(history)).map(|window| window[2]).collect();
        let count = followers.iter().map(|&other| f64::from(other == byte)).sum::<f64>();
        let total = followers.len();
        followers.sort_unstable();
        followers.dedup();
        let distinct = followers.len().max(1) as f64;
        (count + distinct * lower) / (total as f64 + distinct)
    }

    proptest! {
        #![proptest_config(seeded(30))]

        #[test]
        fn equals_the_formula(words in prop::collection::btree_set("[abé]{1,5}", 0..20), word in "[abéz中]{0,6}") {
            let mut interner = Interner::default();
            words.iter().for_each(|word| _ = interner.intern(word.as_bytes()).unwrap());
            let padded = |word: &String| [&[BOUNDARY; 2], word.as_bytes(), &[BOUNDARY]].concat();
            let seen: Vec<_> = words.iter().map(padded).collect();
            let slow: f64 = padded(&word).windows(3).map(|window| probability(&seen, &window[..2], window[2]).log10()).sum();
            let fast = Spelling::new(&interner.finish_in_order()).log_prob(word.as_bytes());
            prop_assert!((fast - slow).abs() <= 0.51 * COST_UNIT * (word.len() + 1) as f64);
        }
    }
}
