//! Counts of phrase pairs, from which those of some sentences can be subtracted exactly, to leave them out.

use foldhash::HashMap;

use crate::tasks::translate::extraction::{
    AlignedCorpus, AlignmentMatrix, extract_pairs, phrase_at, phrase_hash,
};
use crate::tasks::translate::language_models::TokenView;
use crate::tasks::translate::{GAP, SOURCE, TARGET, TokenId, TranslatorOptions};
use crate::text::features::extend;
use crate::text::{UNKNOWN, WordId};

/// One occurrence, in fixed point. Fractional counts are integers too, so sums are exact and the same in any
/// order.
pub const ONE_OCCURRENCE: u64 = 1 << 20;

/// The hashes of the source words and of the target words of a phrase pair.
pub type PairKey = [u64; 2];

/// The key of a pair of the phrase table, whose target is made of tokens.
#[inline(always)]
pub fn pair_key(
    source: impl Iterator<Item = WordId>,
    target: &[TokenId],
    token_views: &[TokenView],
) -> PairKey {
    let word = |&token: &TokenId| {
        if token == GAP { GAP } else { token_views.get(token as usize).map_or(UNKNOWN, |view| view.word) }
    };
    [phrase_hash(source), phrase_hash(target.iter().map(word))]
}

/// The counts from which the probabilities of one phrase pair follow.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct PairCounts {
    /// `C(f)` and `C(e)`: the counts of the source phrase and of the target phrase.
    pub marginals: [f32; 2],
    /// `C(f, e)`.
    pub joint: f32,
}

impl PairCounts {
    #[inline(always)]
    fn from_fixed_point(counts: [u64; 3]) -> Self {
        let [source, target, joint] = counts.map(|count| count as f32 / ONE_OCCURRENCE as f32);
        Self { marginals: [source, target], joint }
    }
}

/// The counts of the phrases and phrase pairs of some text.
#[derive(Default)]
pub struct PhraseCounts {
    /// The counts of source phrases, of target phrases and of pairs, by their [`hashes`].
    tables: [HashMap<u64, u64>; 3],
}

/// The hash of a pair in each of the three tables.
#[inline(always)]
fn hashes([source, target]: PairKey) -> [u64; 3] {
    [source, target, extend(source, target)]
}

impl PhraseCounts {
    /// `count` is in units of which [`ONE_OCCURRENCE`] make one.
    pub fn add(&mut self, key: PairKey, count: u64) {
        self.tables
            .iter_mut()
            .zip(hashes(key))
            .for_each(|(table, hash)| *table.entry(hash).or_default() += count);
    }

    pub fn clear(&mut self) {
        self.tables.iter_mut().for_each(HashMap::clear);
    }

    /// Counts the phrase pairs that the heuristic extracts from one sentence pair. `matrix` is scratch space.
    pub fn add_extracted(
        &mut self,
        corpus: &AlignedCorpus,
        sentence: usize,
        options: &TranslatorOptions,
        matrix: &mut AlignmentMatrix,
    ) {
        let words = corpus.words(sentence);
        corpus.load_links(sentence, matrix);
        extract_pairs(matrix, corpus.cepts(sentence), options, |masks| {
            self.add(
                [SOURCE, TARGET].map(|side| phrase_hash(phrase_at(words[side], masks[side]))),
                ONE_OCCURRENCE,
            );
        });
    }

    #[inline(always)]
    fn fixed_point(&self, key: PairKey) -> [u64; 3] {
        let hashes = hashes(key);
        std::array::from_fn(|table| self.tables[table].get(&hashes[table]).copied().unwrap_or(0))
    }

    pub fn get(&self, key: PairKey) -> PairCounts {
        PairCounts::from_fixed_point(self.fixed_point(key))
    }

    /// The counts of a pair without those in `left_out`, which must be a part of these counts.
    #[inline(always)]
    pub fn get_without(&self, left_out: &Self, key: PairKey) -> PairCounts {
        let total = self.fixed_point(key);
        let left_out = left_out.fixed_point(key);
        PairCounts::from_fixed_point(std::array::from_fn(|table| total[table] - left_out[table]))
    }
}
