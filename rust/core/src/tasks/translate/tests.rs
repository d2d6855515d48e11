//! The decoder against exhaustive search, and the tuner's gradients against finite differences.

use std::collections::BTreeMap;
use std::sync::Arc;

use proptest::prelude::*;

use super::choices::Sentence;
use super::features::{FIXED, Layout, Reordering};
use super::linked::Linked;
use super::quality::{Judge, Measure};
use super::search::Search;
use super::table::{Pairs, Table};
use super::*;
use crate::base::ragged::Ragged;
use crate::base::runtime::{Job, Random};
use crate::learn::optim::{Lists, check_gradient};
use crate::testing::{ngram, seeded};
use crate::text::{Bitext, Block, END, Tokens, read_pairs};

/// One score, eight orientations, and the model's estimate.
const ROW: usize = 10;

/// The words are 3 to 5 on both sides.
fn translator(pairs: &[[Vec<u32>; 2]], blocks: bool, seed: u64) -> Translator {
    let (mut random, job) = (Random::new(seed, 0), Job::default());
    let mut number = || -2.0 * random.uniform() as f32;
    let mut part = Pairs::default();
    for [source, target] in (3..6).map(|word| [vec![word], vec![word]]).chain(pairs.iter().cloned()) {
        part.sources.push(source);
        part.targets.push(target);
        part.values.extend((0..ROW).map(|_| number()));
    }
    let model = ngram("a b c a\nb b a\nc a b c\na a\n", 3);
    let reordering = Some(Reordering { columns: [0, 1, 2, 3], ways: [true; 2], blocks });
    let layout = Layout {
        models: vec![(String::new(), true)],
        columns: vec![String::new()],
        reordering,
        lexicons: Vec::new(),
    };
    let description =
        Description::new(layout, (0..FIXED + ROW).map(|_| 0.3 + number()).map(|own| -own).collect());
    let vocabulary = &crate::tasks::lm::Scorer::lexicon(&model).vocabulary;
    Translator {
        vocabularies: [vocabulary.clone(), vocabulary.clone()],
        counts: vec![1; 6].into(),
        views: (0..6).map(|word| [word; MODELS + 1]).collect::<Vec<_>>().into(),
        table: Table::new(&[part], ROW, &job).unwrap(),
        models: vec![Arc::new(model)],
        lexicons: Vec::new(),
        description,
        derived: Derived::default(),
    }
    .measured()
}

/// A translation in the making.
#[derive(Clone)]
struct Partial<'a> {
    covered: Vec<bool>,
    target: Vec<u32>,
    /// The start and the end of the last source, up to any gap, and its values.
    before: (usize, usize, &'a [f32]),
    score: f32,
}

/// The best score of each translation.
fn enumerate(
    model: &Translator,
    words: &[u32],
    limit: usize,
    own: &Partial,
    found: &mut BTreeMap<Vec<u32>, f32>,
) {
    let (table, weights) = (&model.table, &model.description.weights);
    let Some(first_free) = own.covered.iter().position(|&covered| !covered) else {
        if !own.target.contains(&GAP) {
            let (lm, mut score) = (&model.models[0], own.score);
            own.target.iter().chain(&[END]).fold(lm.begin(), |state, &word| {
                score += weights[FIXED] * lm.score(&state, word).0.log_prob * std::f32::consts::LN_10;
                lm.score(&state, word).1
            });
            found.entry(own.target.clone()).and_modify(|best| *best = best.max(score)).or_insert(score);
        }
        return;
    };
    for (start, number) in
        (0..words.len()).flat_map(|start| table.sources().map(move |number| (start, number)))
    {
        let source = table.source(number);
        let places: Vec<usize> = (start..).zip(source).filter(|own| *own.1 != GAP).map(|own| own.0).collect();
        let (distance, gapped) = (start.abs_diff(own.before.1), source.contains(&GAP));
        if places.iter().any(|&at| words.get(at) != Some(&source[at - start]) || own.covered[at])
            || distance > limit
            || ((start != first_free || gapped) && start + source.len() - first_free > limit)
        {
            continue;
        }
        let end = start + source.iter().take_while(|&&word| word != GAP).count();
        let blocks = model.description.layout.reordering.unwrap().blocks;
        let near = |mut between: std::ops::Range<usize>| {
            between.all(|at| blocks && (own.covered[at] || places.contains(&at)))
        };
        let orientation = match start >= own.before.1 {
            true if near(own.before.1..start) => 0,
            false if near(end..own.before.0) => 1,
            onward => 2 + usize::from(onward),
        };
        for (target, values) in table.pairs(number).map(|pair| (table.target(pair), table.values(pair))) {
            let (mut next, from) = (own.clone(), own.target.iter().take_while(|&&word| word != GAP).count());
            next.target.resize(next.target.len().max(from + target.len()), GAP);
            let written = || (from..).zip(target).filter(|own| *own.1 != GAP);
            if written().all(|(at, _)| next.target[at] == GAP) {
                written().for_each(|(at, &word)| next.target[at] = word);
                places.iter().for_each(|&at| next.covered[at] = true);
                let weighted = |values: &[f32], at: usize| {
                    values.get(at).map_or(0.0, |own| own * weights[FIXED + 1 + at])
                };
                next.score +=
                    weights[1] - weights[0] * written().count() as f32 - weights[3] * distance as f32;
                next.score += weighted(values, 0)
                    + weighted(values, 1 + orientation)
                    + weighted(own.before.2, 5 + orientation);
                next.before = (start, end, values);
                enumerate(model, words, limit, &next, found);
            }
        }
    }
}

fn phrase() -> impl Strategy<Value = Vec<u32>> {
    let word = (0_usize..5, 3_u32..6)
        .prop_map(|(gaps, word)| [vec![GAP; gaps.saturating_sub(2)], vec![word]].concat());
    (3_u32..6, prop::collection::vec(word, 0..2))
        .prop_map(|(first, rest)| [vec![first], rest.concat()].concat())
}

proptest! {
    #![proptest_config(seeded(150))]

    #[test]
    fn without_pruning_the_decoder_equals_exhaustive_search(
        pairs in prop::collection::vec([phrase(), phrase()], 0..10),
        words in prop::collection::vec(3_u32..6, 1..6),
        (limit, blocks, seed) in (0_usize..7, any::<bool>(), any::<u64>()),
    ) {
        let (model, mut expected) = (translator(&pairs, blocks, seed), BTreeMap::new());
        let start = Partial { covered: vec![false; words.len()], target: Vec::new(), before: (0, 0, &[]), score: 0.0 };
        enumerate(&model, &words, limit, &start, &mut expected);
        let mut scores: Vec<f32> = expected.values().copied().collect();
        scores.sort_by(|a, b| b.total_cmp(a));
        let options = SearchOptions { beam: 100_000, threshold: 1e9, distortion_limit: limit, ..SearchOptions::default() };
        let mut search = Search::new(model.features(), model.supply(&options), options);
        for count in [1, 20] {
            let found = search.best(Sentence { words: &words, walls: 0, copy: &|_| unreachable!() }, count, &Job::default()).unwrap();
            prop_assert_eq!(found.len(), count.min(scores.len()));
            for (own, score) in found.iter().zip(&scores) {
                prop_assert!((own.score - score).abs() < 1e-3 && (own.score - expected[&own.words]).abs() < 1e-3);
            }
        }
    }
}

#[test]
fn the_smoothed_gradients_equal_finite_differences() {
    for (measure, length) in
        [(Measure::Bleu, 7), (Measure::Bleu, 10), (Measure::Nist, 7), (Measure::Nist, 10)]
    {
        let mut random = Random::new(0, 0);
        let mut line =
            |length| (0..length).map(|_| ["a ", "b ", "c "][random.bits() as usize % 3]).collect::<String>();
        let references: Vec<_> = (0..40).map(|_| vec![line(9), line(10)]).collect();
        let (judge, mut lists) =
            (Judge::new(measure, &references, TextOptions::default()), Lists::new(3, measure.width()));
        for sentence in 0..references.len() {
            let (mut values, mut statistics) = (Vec::new(), Vec::new());
            for text in (0..6).map(|extra| line(length + extra % 3)) {
                judge.statistics(sentence, &text, &mut Tokens::default(), &mut statistics);
                values.extend(["a", "b c", " "].map(|part| text.matches(part).count() as f64));
            }
            lists.push(&values, &statistics);
        }
        check_gradient(&lists, &|sums: &[f64]| -400.0 * measure.rounded(sums));
    }
}

/// Two sentences and their links.
type Pair = ([Vec<u8>; 2], Vec<[u8; 2]>);

#[derive(Debug)]
pub struct Corpus(pub Vec<Pair>);

impl Corpus {
    /// The first words of a pair are linked, and so are the last.
    pub fn any() -> impl Strategy<Value = Self> {
        let sentence = || prop::collection::vec(0_u8..3, 1..6);
        let pair = ([sentence(), sentence()], prop::collection::vec([0_u8..60, 0_u8..60], 0..4));
        let fit = |(words, mut links): Pair| {
            links.extend([[0, 0], [59, 59]]);
            links.iter_mut().for_each(|link| *link = [0, 1].map(|side| link[side] % words[side].len() as u8));
            links.sort_unstable();
            links.dedup();
            (words, links)
        };
        prop::collection::vec(pair.prop_map(fit), 2..8).prop_map(Self)
    }

    pub fn lines(&self, side: usize) -> String {
        let line = |words: &[u8]| {
            words.iter().flat_map(|word| [char::from(b'a' + word), ' ']).chain(['\n']).collect::<String>()
        };
        self.0.iter().map(|own| line(&own.0[side])).collect()
    }

    pub fn bitext(&self) -> Bitext {
        let (mut sides, lines) = (Default::default(), [0, 1].map(|side| self.lines(side)));
        read_pairs(
            &mut sides,
            &lines.each_ref().map(|own| Block::new(own)),
            TextOptions::default(),
            &Job::default(),
        )
        .unwrap();
        Bitext::new(sides, (0..self.0.len() as u32).collect())
    }

    pub fn linked<'a>(&self, text: &'a Bitext) -> Linked<'a> {
        let mut links = Ragged::default();
        self.0.iter().for_each(|own| links.push(own.1.iter().copied()));
        Linked::new(text, (links, None), &Job::default()).unwrap()
    }
}
