//! Leaving out against counting afresh, and the derivations against their targets.

use proptest::prelude::*;

use super::counts::PairCounts;
use super::*;
use crate::base::ragged::Ragged;
use crate::formats::pharaoh;
use crate::tasks::translate::extraction::{extract_pairs, phrase_at, phrase_hash};
use crate::tasks::translate::testing::RandomCorpus;
use crate::tasks::translate::{DevelopmentSet, GAP, TARGET, Trainer, Tuner};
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

fn extracted_counts(
    corpus: &AlignedCorpus,
    sentences: impl IntoIterator<Item = usize>,
    options: &TranslatorOptions,
) -> PhraseCounts {
    let mut counts = PhraseCounts::default();
    for sentence in sentences {
        counts.add_extracted(corpus, sentence, options, &mut AlignmentMatrix::default());
    }
    counts
}

/// The source and the target of each phrase pair that is extracted from a sentence pair.
fn extracted_pairs(
    corpus: &AlignedCorpus,
    sentence: usize,
    options: &TranslatorOptions,
) -> Vec<[Vec<WordId>; 2]> {
    let words = corpus.words(sentence);
    let mut matrix = AlignmentMatrix::default();
    corpus.load_links(sentence, &mut matrix);
    let mut pairs = Vec::new();
    extract_pairs(&matrix, None, options, |masks| {
        pairs.push([SOURCE, TARGET].map(|side| phrase_at(words[side], masks[side]).collect()));
    });
    pairs
}

fn train(text: &RandomCorpus, options: &TranslatorOptions) -> Translator {
    let job = Job::default();
    let mut trainer = Trainer::new(options.clone()).unwrap();
    trainer.read(&[Block::new(&text.lines(SOURCE)), Block::new(&text.lines(TARGET))], &job).unwrap();
    let mut links = Ragged::default();
    for pair in &text.pairs {
        links.push(
            pair.links.iter().map(|link| pharaoh::Link { positions: link.map(u32::from), is_sure: true }),
        );
    }
    trainer.links = Some(links);
    let (translator, _) = trainer.finish(DevelopmentSet::default(), &job).unwrap();
    translator
}

proptest! {
    #![proptest_config(seeded(40))]

    #[test]
    fn leaving_one_out_equals_counting_without_it(text in RandomCorpus::any(), max_gaps in 0_usize..3) {
        let options = options(max_gaps);
        let bitext = text.bitext();
        let corpus = text.aligned(&bitext);
        let sentences = 0..corpus.sentence_count();
        let pairs: Vec<_> =
            sentences.clone().map(|sentence| extracted_pairs(&corpus, sentence, &options)).collect();
        let counts = extracted_counts(&corpus, sentences.clone(), &options);
        for sentence in sentences {
            let left_out = extracted_counts(&corpus, [sentence], &options);
            let others = || pairs[..sentence].iter().chain(&pairs[sentence + 1..]).flatten();
            for pair in pairs.iter().flatten() {
                let marginal =
                    |side: usize| others().filter(|other| other[side] == pair[side]).count() as f32;
                let joint = others().filter(|&other| other == pair).count() as f32;
                let key = pair.each_ref().map(|phrase| phrase_hash(phrase.iter().copied()));
                let expected = PairCounts { marginals: [SOURCE, TARGET].map(marginal), joint };
                prop_assert_eq!(counts.get_without(&left_out, key), expected);
            }
        }
    }

    #[test]
    fn a_forced_derivation_yields_exactly_its_target(text in RandomCorpus::any(), max_gaps in 0_usize..3) {
        const PADDED_LENGTH: usize = 20;
        let options = options(max_gaps);
        let bitext = text.bitext();
        let corpus = text.aligned(&bitext);
        let translator = train(&text, &options);
        let weights: Vec<_> = translator.description.weights.iter().copied().map(f64::from).collect();
        let aligner = ForcedAligner::new(&translator, &corpus, &options, &weights);
        let counts = extracted_counts(&corpus, 0..corpus.sentence_count(), &options);
        let mut decoder = aligner.decoder(&counts);
        for sentence in 0..corpus.sentence_count() {
            let [source, target] = corpus.words(sentence);
            decoder.constraint().left_out = extracted_counts(&corpus, [sentence], &options);
            // The whole sentence pair is a phrase pair, so there is a derivation.
            let search = decoder.search_graph([source, target], &Job::default()).unwrap().unwrap();
            let option_bytes = |arc: u32| bytemuck::bytes_of(&search.arc_options[arc as usize]);
            for path in search.graph.best(NBEST, option_bytes) {
                let mut output = vec![GAP; PADDED_LENGTH];
                let mut coverage = 0;
                for &arc in &path.arcs {
                    let option = &search.options[search.arc_options[arc as usize] as usize];
                    let first_gap = output.iter().position(|&word| word == GAP).unwrap();
                    for (slot, &token) in output[first_gap..].iter_mut().zip(option.target) {
                        if token != GAP {
                            prop_assert_eq!(*slot, GAP);
                            *slot = translator.token_views[token as usize].word;
                        }
                    }
                    prop_assert_eq!(coverage & option.coverage, 0);
                    coverage |= option.coverage;
                }
                prop_assert_eq!(coverage + 1, 1 << source.len());
                prop_assert_eq!(output, [target, &vec![GAP; PADDED_LENGTH - target.len()]].concat());
            }
        }
    }
}
