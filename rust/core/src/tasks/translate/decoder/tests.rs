//! The decoder against exhaustive search.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use proptest::prelude::*;

use super::*;
use crate::base::runtime::Random;
use crate::tasks::translate::features::{
    DISTORTION, FIXED_FEATURES, FeatureLayout, LanguageModelRole, PHRASE_PENALTY, Reordering, WORD_PENALTY,
};
use crate::tasks::translate::phrase_table::PhrasePairs;
use crate::tasks::translate::span::Orientation;
use crate::tasks::translate::{Cache, Description};
use crate::testing::{ngram, seeded};
use crate::text::END;

/// The words of both languages.
const WORDS: Range<WordId> = 3..6;
/// A row has one score, four backward and four forward orientations, and the language model's estimate.
const ROW_WIDTH: usize = 10;
const FIRST_BACKWARD_COLUMN: usize = 1;
const FIRST_FORWARD_COLUMN: usize = 5;

/// A translator with random scores and weights, which has `pairs` and translates each word as itself.
fn random_translator(pairs: &[[Vec<u32>; 2]], hierarchical: bool, seed: u64) -> Translator {
    let mut random = Random::new(seed, 0);
    let mut random_score = || -2.0 * random.uniform() as f32;
    let mut phrase_pairs = PhrasePairs::default();
    for [source, target] in WORDS.map(|word| [vec![word], vec![word]]).chain(pairs.iter().cloned()) {
        phrase_pairs.sources.push(source);
        phrase_pairs.targets.push(target);
        phrase_pairs.values.extend((0..ROW_WIDTH).map(|_| random_score()));
    }
    let model = ngram("a b c a\nb b a\nc a b c\na a\n", 3);
    let layout = FeatureLayout {
        models: vec![LanguageModelRole { name: String::new(), sees_words: true }],
        columns: vec![String::new()],
        reordering: Some(Reordering { hierarchical, ..Reordering::TRAINED }),
        lexicons: Vec::new(),
    };
    let weights = (0..FIXED_FEATURES + ROW_WIDTH).map(|_| -(0.3 + random_score())).collect();
    let vocabulary = &crate::learn::language_model::Scorer::lexicon(&model).vocabulary;
    let mut translator = Translator {
        vocabularies: [vocabulary.clone(), vocabulary.clone()],
        source_counts: vec![1; WORDS.end as usize].into(),
        token_views: (0..WORDS.end).map(TokenView::uniform).collect::<Vec<_>>().into(),
        table: PhraseTable::new(&[phrase_pairs], ROW_WIDTH, &Job::default()).unwrap(),
        models: vec![Arc::new(model)],
        lexicons: Vec::new(),
        description: Description::new(layout, weights),
        cache: Cache::default(),
    };
    translator.update_sizes();
    translator
}

#[derive(Clone, Default)]
struct PartialTranslation<'a> {
    covered: Vec<bool>,
    target: Vec<WordId>,
    /// The last source phrase, up to its first gap.
    last_span: Span,
    /// The row of the last phrase pair.
    last_values: &'a [f32],
    /// The model score, without the language model.
    score: f32,
}

/// Tries every sequence of phrase pairs, with no recombination and no pruning.
struct ExhaustiveSearch<'a> {
    translator: &'a Translator,
    words: &'a [WordId],
    distortion_limit: usize,
    /// The best score of each translation.
    best_scores: BTreeMap<Vec<WordId>, f32>,
}

impl<'a> ExhaustiveSearch<'a> {
    fn extend(&mut self, partial: &PartialTranslation<'a>) {
        if partial.covered.contains(&false) {
            for start in 0..self.words.len() {
                self.translator
                    .table
                    .sources()
                    .for_each(|source| self.extend_by_source(partial, source, start));
            }
        } else if !partial.target.contains(&GAP) {
            let model = &self.translator.models[0];
            let weight = self.translator.description.weights[FIXED_FEATURES];
            let mut score = partial.score;
            let mut state = model.begin();
            for &word in partial.target.iter().chain(&[END]) {
                let (word_score, next_state) = model.score(&state, word);
                score += weight * word_score.log_prob * std::f32::consts::LN_10;
                state = next_state;
            }
            self.best_scores
                .entry(partial.target.clone())
                .and_modify(|best| *best = best.max(score))
                .or_insert(score);
        }
    }

    /// Tries each translation of a source phrase at `start`, if the phrase may be used there.
    fn extend_by_source(&mut self, partial: &PartialTranslation<'a>, source: usize, start: usize) {
        let Translator { table, description, .. } = self.translator;
        let phrase = table.source(source);
        let positions: Vec<usize> =
            (start..start + phrase.len()).filter(|position| phrase[position - start] != GAP).collect();
        let matches = |&position: &usize| {
            self.words.get(position) == Some(&phrase[position - start]) && !partial.covered[position]
        };
        let first_uncovered = partial.covered.iter().position(|&is_covered| !is_covered).unwrap();
        let skips_a_word = start != first_uncovered || phrase.contains(&GAP);
        let distortion = start.abs_diff(partial.last_span.end);
        if !positions.iter().all(matches)
            || distortion > self.distortion_limit
            || (skips_a_word && start + phrase.len() - first_uncovered > self.distortion_limit)
        {
            return;
        }
        let mut covered = partial.covered.clone();
        positions.iter().for_each(|&position| covered[position] = true);

        let span = Span { start, end: start + phrase.iter().take_while(|&&word| word != GAP).count() };
        let hierarchical = description.layout.reordering.unwrap().hierarchical;
        let is_adjacent =
            |mut between: Range<usize>| between.all(|position| hierarchical && covered[position]);
        let orientation = match start >= partial.last_span.end {
            true if is_adjacent(partial.last_span.end..start) => Orientation::Monotone,
            true => Orientation::DiscontinuousRight,
            false if is_adjacent(span.end..partial.last_span.start) => Orientation::Swap,
            false => Orientation::DiscontinuousLeft,
        } as usize;

        let weights = &description.weights;
        let weighted = |values: &[f32], column: usize| {
            values
                .get(column)
                .map_or(0.0, |value| value * weights[description.layout.first_table_feature() + column])
        };
        let first_gap = partial.target.iter().take_while(|&&word| word != GAP).count();
        for pair in table.pairs(source) {
            let values = table.values(pair);
            let new_words = || (first_gap..).zip(table.target(pair)).filter(|&(_, &word)| word != GAP);
            let mut target = partial.target.clone();
            target.resize(target.len().max(first_gap + table.target(pair).len()), GAP);
            if new_words().all(|(position, _)| target[position] == GAP) {
                new_words().for_each(|(position, &word)| target[position] = word);
                let score = partial.score + weights[PHRASE_PENALTY]
                    - weights[WORD_PENALTY] * new_words().count() as f32
                    - weights[DISTORTION] * distortion as f32
                    + weighted(values, 0)
                    + weighted(values, FIRST_BACKWARD_COLUMN + orientation)
                    + weighted(partial.last_values, FIRST_FORWARD_COLUMN + orientation);
                let covered = covered.clone();
                self.extend(&PartialTranslation {
                    covered,
                    target,
                    last_span: span,
                    last_values: values,
                    score,
                });
            }
        }
    }
}

/// One or two words, with up to two gaps between them.
fn any_phrase() -> impl Strategy<Value = Vec<u32>> {
    let later_word =
        (0_usize..5, WORDS).prop_map(|(gaps, word)| [vec![GAP; gaps.saturating_sub(2)], vec![word]].concat());
    (WORDS, prop::collection::vec(later_word, 0..2))
        .prop_map(|(first, rest)| [vec![first], rest.concat()].concat())
}

proptest! {
    #![proptest_config(seeded(150))]

    #[test]
    fn without_pruning_the_decoder_equals_exhaustive_search(
        pairs in prop::collection::vec([any_phrase(), any_phrase()], 0..10),
        words in prop::collection::vec(WORDS, 1..6),
        (distortion_limit, hierarchical, seed) in (0_usize..7, any::<bool>(), any::<u64>()),
    ) {
        let translator = &random_translator(&pairs, hierarchical, seed);
        let mut exhaustive =
            ExhaustiveSearch { translator, words: &words, distortion_limit, best_scores: BTreeMap::new() };
        exhaustive.extend(&PartialTranslation { covered: vec![false; words.len()], ..Default::default() });
        let mut ranked_scores: Vec<f32> = exhaustive.best_scores.values().copied().collect();
        ranked_scores.sort_by(|a, b| b.total_cmp(a));

        let limits =
            SearchOptions { beam: 100_000, threshold: 1e9, distortion_limit, ..SearchOptions::default() };
        let model = DecoderModel::new(translator, &limits);
        let mut decoder = Decoder::new(translator.all_features(), model, limits);
        let sentence = Sentence { words: &words, walls: 0, view_of_copy: &|_| unreachable!() };
        for count in [1, 20] {
            let nbest = decoder.nbest(sentence, count, &Job::default()).unwrap();
            prop_assert_eq!(nbest.len(), count.min(ranked_scores.len()));
            for (derivation, score) in nbest.iter().zip(&ranked_scores) {
                prop_assert!((derivation.score - score).abs() < 1e-3);
                prop_assert!((derivation.score - exhaustive.best_scores[&derivation.words]).abs() < 1e-3);
            }
        }
    }
}
