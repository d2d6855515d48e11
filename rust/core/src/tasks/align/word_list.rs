//! A bilingual word list, read from a trained aligner's translation probabilities.

use foldhash::HashMap;

use super::emissions::Emissions;
use super::lexicon::WORDS;
use super::{Aligner, SOURCE, TARGET};
use crate::Result;
use crate::base::runtime::{Job, sort_by};
use crate::text::WordId;

/// The word pairs that are scored between two checks for an interrupt.
const PAIRS_PER_CHECK: usize = 1 << 16;

/// A source word and one of its translations. `W` is their text, or inside the aligner their ids.
#[derive(Clone, Copy, Debug)]
pub struct WordTranslation<W> {
    /// The source word.
    pub source: W,
    /// The target word.
    pub target: W,
    /// `p(target | source)`.
    pub target_given_source: f32,
    /// `p(source | target)`.
    pub source_given_target: f32,
}

impl Aligner {
    /// The pairs of words that have parameters of their own.
    fn word_pairs(&self) -> Vec<[WordId; 2]> {
        let [words, stems] = &self.lexicon.levels;
        let mut pairs: Vec<_> = words.pairs.keys().collect();
        // In model 1 and the diagonal model the pairs are those of stems, each of which is one whole word.
        if self.jumps.is_none() {
            let [source_words, target_words] = self
                .lexicon
                .stems
                .of_words
                .each_ref()
                .map(|stems| stems.iter().copied().zip(0..).collect::<HashMap<u32, WordId>>());
            let words_of =
                |[source, target]: [u32; 2]| Some([*source_words.get(&source)?, *target_words.get(&target)?]);
            pairs.extend(stems.pairs.keys().filter_map(words_of));
        }
        pairs
    }

    /// For each source word from the commonest on, up to `top` translations with at least `min_probability`,
    /// the likeliest first.
    pub fn word_list(
        &self,
        top: usize,
        min_probability: f32,
        job: &Job,
    ) -> Result<Vec<WordTranslation<&str>>> {
        let unigrams = &self.lexicon.levels[WORDS].unigrams;
        let frequency =
            |side: usize, id: WordId| unigrams[side].get(id as usize).map_or(0.0, |unigram| unigram.base);
        let mut emissions = Emissions::default();
        // The two words are scored as a pair of sentences, so their ratio is in row 0 and column 1 of each
        // matrix.
        let mut score = |&[source, target]: &[WordId; 2]| {
            emissions.set_sentence(SOURCE, &[source], &self.lexicon);
            emissions.set_sentence(TARGET, &[target], &self.lexicon);
            emissions.compute(&self.lexicon);
            let [forward_ratio, reverse_ratio] = emissions.ratios.each_ref().map(|matrix| matrix[0][1]);
            WordTranslation {
                source,
                target,
                target_given_source: forward_ratio * frequency(TARGET, target),
                source_given_target: reverse_ratio * frequency(SOURCE, source),
            }
        };
        let mut translations = Vec::new();
        for pairs in self.word_pairs().chunks(PAIRS_PER_CHECK) {
            translations.extend(
                pairs.iter().map(&mut score).filter(|pair| pair.target_given_source >= min_probability),
            );
            job.check()?;
        }
        let order = |a: &WordTranslation<WordId>, b: &WordTranslation<WordId>| {
            a.source
                .cmp(&b.source)
                .then(b.target_given_source.total_cmp(&a.target_given_source))
                .then(a.target.cmp(&b.target))
        };
        sort_by(&mut translations, order, job)?;
        let best = translations
            .chunk_by(|a, b| a.source == b.source)
            .flat_map(|of_source| of_source.iter().take(top));
        let spell = |pair: &WordTranslation<WordId>| WordTranslation {
            source: self.vocabularies[SOURCE].word(pair.source),
            target: self.vocabularies[TARGET].word(pair.target),
            target_given_source: pair.target_given_source,
            source_given_target: pair.source_given_target,
        };
        Ok(best.map(spell).collect())
    }
}
