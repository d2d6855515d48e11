//! Leaving out against counting afresh, and the derivations against their targets.

use proptest::prelude::*;

use super::super::occurrences::{extract, phrase, phrase_hash};
use super::super::tests::Corpus;
use super::super::{Development, GAP, Trainer, Tuner};
use super::*;
use crate::base::ragged::Ragged;
use crate::testing::seeded;
use crate::text::Block;

fn options(max_gaps: usize) -> TranslatorOptions {
    let search = SearchOptions { table_limit: 1000, ..SearchOptions::default() };
    TranslatorOptions {
        max_gaps,
        search,
        tune: Tuner::None,
        split_words: false,
        lexicons: Vec::new(),
        ..TranslatorOptions::default()
    }
}

fn counted(text: &Linked, sentences: impl Iterator<Item = usize>, options: &TranslatorOptions) -> Counts {
    let mut counts = Counts::default();
    sentences.for_each(|sentence| counts.extract(text, sentence, options, &mut Grid::default()));
    counts
}

fn translator(corpus: &Corpus, options: &TranslatorOptions) -> Translator {
    let (mut trainer, mut links, job) =
        (Trainer::new(options.clone()).unwrap(), Ragged::default(), Job::default());
    trainer.read(&[Block::new(&corpus.lines(0)), Block::new(&corpus.lines(1))], &job).unwrap();
    corpus.0.iter().for_each(|own| links.push(own.1.iter().map(|link| (link.map(u32::from), true))));
    trainer.links = Some(links);
    trainer.finish(Development::default(), &job).unwrap().0
}

proptest! {
    #![proptest_config(seeded(40))]

    #[test]
    fn leaving_a_sentence_out_equals_counting_without_it(corpus in Corpus::any(), gaps in 0_usize..3) {
        let (bitext, options, size) = (corpus.bitext(), options(gaps), corpus.0.len());
        let (text, mut grid, mut occurrences) = (corpus.linked(&bitext), Grid::default(), Vec::new());
        for sentence in 0..size {
            let words = text.words(sentence);
            grid.set(words.map(<[_]>::len), &text.links[sentence]);
            extract(&grid, None, &options, |masks| {
                occurrences.push((sentence, [0, 1].map(|side| phrase(words[side], masks[side]).collect::<Vec<_>>())));
            });
        }
        let all = counted(&text, 0..size, &options);
        for left_out in 0..size {
            let own = counted(&text, [left_out].into_iter(), &options);
            for (_, pair) in &occurrences {
                let fresh = [0..1, 1..2, 0..2].map(|sides| {
                    occurrences.iter().filter(|own| own.0 != left_out && own.1[sides.clone()] == pair[sides.clone()]).count() as f32
                });
                prop_assert_eq!(all.without(&own, pair.each_ref().map(|side| phrase_hash(side.iter().copied()))), fresh);
            }
        }
    }

    #[test]
    fn a_forced_derivation_yields_exactly_its_target(corpus in Corpus::any(), gaps in 0_usize..3) {
        let (bitext, options) = (corpus.bitext(), options(gaps));
        let (text, model) = (corpus.linked(&bitext), translator(&corpus, &options));
        let weights: Vec<_> = model.description.weights.iter().map(|&own| f64::from(own)).collect();
        let (aligner, counts) = (ForcedAligner::new(&model, &text, &options, &weights), counted(&text, 0..corpus.0.len(), &options));
        let mut search = aligner.search(&counts);
        for sentence in 0..corpus.0.len() {
            let words = text.words(sentence);
            search.features.1.words = words;
            search.features.1.own = counted(&text, [sentence].into_iter(), &options);
            // The whole sentence is a pair, so there is a way.
            let (graph, arcs, choices) = search.ways(Sentence { words: words[0], walls: 0, copy: &|_| [0; MODELS + 1] }, &Job::default()).unwrap().unwrap();
            for path in graph.best(NBEST, |arc| bytemuck::bytes_of(&arcs[arc as usize])) {
                let (mut target, mut covered) = (vec![GAP; 20], 0);
                for choice in path.arcs.iter().map(|&arc| &choices[arcs[arc as usize] as usize]) {
                    let start = target.iter().position(|&word| word == GAP).unwrap();
                    for (slot, &token) in target[start..].iter_mut().zip(choice.tokens).filter(|own| *own.1 != GAP) {
                        prop_assert_eq!(std::mem::replace(slot, model.views[token as usize][MODELS]), GAP);
                    }
                    prop_assert_eq!(covered & choice.mask, 0);
                    covered |= choice.mask;
                }
                prop_assert_eq!(covered + 1, 1 << words[0].len());
                prop_assert_eq!(target, [words[1], &vec![GAP; 20 - words[1].len()]].concat());
            }
        }
    }
}
