//! The fast tables against the features that they were trained with.

use proptest::prelude::*;

use super::course::Course;
use super::matcher::{Matcher, Matches};
use super::run::Engine;
use super::units::Sentence;
use super::words::Words;
use super::{SegmenterOptions, features, strings};
use crate::base::runtime::Job;
use crate::learn::crf::Decoder;
use crate::testing::seeded;

fn read(line: &str) -> Sentence {
    let mut sentence = Sentence::default();
    sentence.read(line, true, &mut Vec::new());
    sentence
}

fn corpus() -> impl Strategy<Value = Vec<Sentence>> {
    let word = prop_oneof![9 => "[甲乙丙一の。1a]{1,3}", 1 => "甲乙丙甲乙丙甲乙|𠀀甲乙丙"];
    prop::collection::vec(prop::collection::vec(word, 2..8).prop_map(|words| read(&words.join(" "))), 12..30)
}

proptest! {
    #![proptest_config(seeded(20))]

    #[test]
    fn the_matcher_finds_what_a_scan_does(words in prop::collection::btree_set("[ab]{1,5}", 0..12), text in "[abc]{0,30}") {
        let mut matches = Matches::default();
        Matcher::new(words.iter().map(|word| word.bytes())).find(text.as_bytes(), &mut matches);
        let mut found: Vec<_> = matches.found.iter().map(|own| (own.word, own.start, own.len)).collect();
        found.sort_unstable();
        let places = (0..words.len()).flat_map(|word| (0..text.len()).map(move |start| (word, start)));
        let words: Vec<_> = words.iter().collect();
        let expected: Vec<_> = places.filter(|&(word, start)| text[start..].starts_with(words[word])).map(|(word, start)| (word, start, words[word].len())).collect();
        prop_assert_eq!(found, expected);
    }

    #[test]
    fn folded_scores_are_those_of_the_features(labelled in corpus(), guessed in corpus(), text in "([甲乙丙丁一の。1a𠀀]|甲乙丙甲乙丙甲乙){1,200}") {
        let (job, options, sentence) = (Job::default(), SegmenterOptions { c1: 0.0, ..SegmenterOptions::default() }, read(&text));
        let strings = strings::measure(guessed.iter(), &job).unwrap();
        let course = Course { options: &options, labelled: &labelled, dev: &[], listed: &[read("甲乙")], strings: &strings, job: &job };
        let own = course.train(&guessed, None).unwrap();
        let (mut decoder, mut matches) = (Decoder::new(&own.weights.model), Matches::default());
        own.lexicon.matcher.find(&sentence.symbols, &mut matches);
        let trellis = decoder.score(sentence.len(), |sink| {
            features::of_symbols(&sentence, &mut Vec::new(), sink);
            features::of_words(&matches.found, &own.lexicon.grades, sink);
        });
        trellis.log_total(own.weights.model.chain());
        for (at, chance) in own.cutter().chances(&sentence).into_iter().enumerate() {
            prop_assert!((chance - trellis.marginals(at)[1] - trellis.marginals(at)[3]).abs() < 1e-4);
        }
    }

    #[test]
    fn the_word_model_finds_the_likeliest_of_all_segmentations(labelled in corpus(), text in "[甲乙丙丁]{1,8}") {
        let (words, sentence) = (Words::train(labelled.iter(), &[], &Job::default()).unwrap(), read(&text));
        let all = (0..1 << (sentence.len() - 1)).map(|code: usize| (0..sentence.len()).map(|at| (code << 1 | 1) >> at & 1 == 1).collect::<Vec<_>>());
        let score = |starts: &[bool]| words.score(&sentence.cut_at(starts));
        let (best, mut starts) = (all.filter_map(|starts| score(&starts)).fold(f32::MIN, f32::max), Vec::new());
        words.cutter().cut(&sentence, false, &mut starts);
        prop_assert!((score(&starts).unwrap() - best).abs() < 1e-4);
    }
}
