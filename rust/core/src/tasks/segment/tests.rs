//! Checks the matcher, the score tables and the word model's search against plain, slow computations.

use proptest::prelude::*;

use super::characters::start_probability;
use super::crf_trainer::CrfTrainer;
use super::engine::Engine;
use super::matcher::{Match, Matcher, Matches};
use super::string_statistics::grade_strings;
use super::units::Sentence;
use super::words::WordModel;
use super::{SegmenterOptions, features};
use crate::base::runtime::Job;
use crate::learn::crf::Decoder;
use crate::testing::seeded;

fn read(line: &str) -> Sentence {
    Sentence::of(line, true)
}

fn corpus() -> impl Strategy<Value = Vec<Sentence>> {
    let word = prop_oneof![9 => "[甲乙丙一の。1a]{1,3}", 1 => "甲乙丙甲乙丙甲乙|𠀀甲乙丙"];
    prop::collection::vec(prop::collection::vec(word, 2..8).prop_map(|words| read(&words.join(" "))), 12..30)
}

proptest! {
    #![proptest_config(seeded(20))]

    #[test]
    fn the_matcher_finds_what_a_scan_does(
        words in prop::collection::btree_set("[ab]{1,5}", 0..12),
        text in "[abc]{0,30}",
    ) {
        let mut matches = Matches::default();
        Matcher::new(words.iter().map(|word| word.bytes())).find(text.as_bytes(), &mut matches);
        let mut actual: Vec<_> =
            matches.list.iter().map(|&Match { word, start, len }| (word, start, len)).collect();
        actual.sort_unstable();
        let mut expected = Vec::new();
        for (index, word) in words.iter().enumerate() {
            let starts = (0..text.len()).filter(|&start| text[start..].starts_with(word));
            expected.extend(starts.map(|start| (index, start, word.len())));
        }
        prop_assert_eq!(actual, expected);
    }

    #[test]
    fn the_score_tables_give_the_scores_of_the_features(
        labelled in corpus(),
        auto_segmented in corpus(),
        text in "([甲乙丙丁一の。1a𠀀]|甲乙丙甲乙丙甲乙){1,200}",
    ) {
        let job = Job::default();
        let trainer = CrfTrainer {
            auto_segmented: &auto_segmented,
            guessed: &[],
            options: &SegmenterOptions { c1: 0.0, ..SegmenterOptions::default() },
            labelled: &labelled,
            dev: &[],
            dictionary: &[read("甲乙")],
            strings: &grade_strings(auto_segmented.iter(), &job).unwrap(),
            job: &job,
        };
        let model = trainer.train(None).unwrap();
        let sentence = read(&text);
        let mut matches = Matches::default();
        model.lexicon.matcher.find(&sentence.symbols, &mut matches);
        let mut plain_decoder = Decoder::new(&model.crf.model);
        let trellis = plain_decoder.score(sentence.len(), |sink| {
            features::add_symbol_features(&sentence, &mut Vec::new(), sink);
            features::add_word_features(&matches.list, &model.lexicon.grades, sink);
        });
        trellis.log_partition(model.crf.model.chain());
        for (unit, probability) in model.decoder().start_probabilities(&sentence).into_iter().enumerate() {
            prop_assert!((probability - start_probability(trellis.marginals(unit))).abs() < 1e-4);
        }
    }

    #[test]
    fn the_word_model_finds_the_likeliest_of_all_segmentations(labelled in corpus(), text in "[甲乙丙丁]{1,8}") {
        let model = WordModel::train(labelled.iter(), &[], &Job::default()).unwrap();
        let sentence = read(&text);
        let segmentations = (0..1 << (sentence.len() - 1)).map(|cuts: usize| {
            (0..sentence.len()).map(|unit| (cuts << 1 | 1) >> unit & 1 == 1).collect::<Vec<_>>()
        });
        let score = |word_starts: &[bool]| model.score(&sentence.cut_at(word_starts));
        let best_score = segmentations.filter_map(|word_starts| score(&word_starts)).fold(f32::MIN, f32::max);
        let mut word_starts = Vec::new();
        model.decoder().decode(&sentence, false, &mut word_starts);
        prop_assert!((score(&word_starts).unwrap() - best_score).abs() < 1e-4);
    }
}
