//! The search against a slow twin that sums over every alignment.

use std::collections::BTreeMap;
use std::f64::consts::LN_10;
use std::sync::Arc;

use proptest::prelude::*;

use super::{CtcOptions, Decoder, Logits, Search, SearchOptions, Searcher, Transcript};
use crate::base::runtime::{Job, Random};
use crate::learn::language_model::{LanguageModel, State};
use crate::tasks::lm::Spelling;
use crate::testing::{ngram, seeded};
use crate::text::{END, UNKNOWN};

const TEXT: &str = "a b\nab a\nba ab b\na a ab\nb\n";
const WORDS: [&str; 4] = ["a", "ab", "b", "ba"];

/// Labels, with the text of each.
type Labels = [(&'static str, &'static str); 4];
const ALPHABETS: [Labels; 4] = [
    [("<pad>", ""), ("|", " "), ("a", "a"), ("b", "b")],
    [("a", "a"), ("b", "b"), (" ", " "), ("", "")],
    [("▁a", " a"), ("<blk>", ""), ("b", "b"), ("▁ab", " ab")],
    [("a", " a"), ("##b", "b"), ("[PAD]", ""), ("##ab", "ab")],
];

fn decoder(labels: &Labels, has_model: bool) -> Arc<Decoder> {
    let model = has_model.then(|| Arc::new(ngram(TEXT, 3)) as Arc<dyn LanguageModel>);
    let names = labels.iter().map(|&(name, _)| name.into()).collect();
    let options = CtcOptions { blank_penalty: Some(0.0), ..CtcOptions::default() };
    Arc::new(Decoder::new(names, model.as_ref(), options, &Job::default()).unwrap())
}

fn searched(
    decoder: &Arc<Decoder>,
    options: SearchOptions,
    hot_words: &[String],
    pieces: &[&[f32]],
) -> Vec<Transcript> {
    let job = Job::default();
    let mut search = Search::new(Searcher::new(decoder.clone(), options, hot_words, &job).unwrap());
    for piece in pieces {
        search.feed(Logits::Single(piece), &job).unwrap();
        search.text();
    }
    search.transcripts()
}

fn wide() -> SearchOptions {
    SearchOptions { beam: Some(100_000), nbest: 10_000, ..SearchOptions::default() }
}

/// The probability of each text, by going through all alignments.
fn acoustic_probabilities(labels: &Labels, logits: &[f32]) -> BTreeMap<String, f64> {
    let frames: Vec<Vec<f64>> =
        logits.chunks(4).map(|frame| frame.iter().map(|&logit| f64::from(logit).exp()).collect()).collect();
    let mut probabilities = BTreeMap::new();
    for alignment in 0..4_usize.pow(frames.len() as u32) {
        let mut columns: Vec<usize> = (0..frames.len()).map(|frame| alignment >> (2 * frame) & 3).collect();
        let share = |(frame, &column): (&Vec<f64>, &usize)| frame[column] / frame.iter().sum::<f64>();
        let probability: f64 = frames.iter().zip(&columns).map(share).product();
        columns.dedup();
        let text: String = columns.iter().map(|&column| labels[column].1).collect();
        *probabilities.entry(text.split_whitespace().collect::<Vec<_>>().join(" ")).or_default() +=
            probability;
    }
    probabilities
}

/// The formula of the module `fusion`, for a whole text.
fn language_score(decoder: &Decoder, spelling: &Spelling, text: &str) -> f64 {
    let Some(model) = decoder.model() else { return 0.0 };
    let [lm_weight, word_bonus, unknown_penalty, spelling_weight, _] =
        decoder.weights().to_array().map(f64::from);
    let nats = |state: &State, id| LN_10 * f64::from(model.score(state, id).0.log_prob);
    let (mut state, mut score) = (model.begin(), 0.0);
    for word in text.split_whitespace() {
        let id = model.lexicon().vocabulary.id(word);
        score += word_bonus + lm_weight * nats(&state, id);
        if id == UNKNOWN {
            score += spelling_weight * LN_10 * spelling.log_prob(word.as_bytes());
            score -= unknown_penalty + lm_weight * nats(&State::default(), id);
        }
        state = model.score(&state, id).1;
    }
    score + lm_weight * nats(&state, END)
}

fn tiny_logits() -> impl Strategy<Value = Vec<f32>> {
    (0..7_usize).prop_flat_map(|frames| prop::collection::vec(-6.0..-1.0_f32, 4 * frames))
}

proptest! {
    #![proptest_config(seeded(60))]

    #[test]
    fn a_wide_beam_sums_over_every_alignment(logits in tiny_logits(), alphabet in 0..4_usize, has_model: bool) {
        let decoder = decoder(&ALPHABETS[alphabet], has_model);
        let spelling = Spelling::of_words(WORDS.iter().map(|word| word.as_bytes()));
        let expected = acoustic_probabilities(&ALPHABETS[alphabet], &logits);
        let found = searched(&decoder, wide(), &[], &[&logits]);
        prop_assert_eq!(found.len(), expected.len());
        for Transcript { text, acoustic_score, language_score: language, .. } in &found {
            prop_assert!((acoustic_score - expected[text].ln()).abs() < 1e-3, "{text}");
            prop_assert!((language - language_score(&decoder, &spelling, text)).abs() < 1e-3, "{text}");
        }
        let scores = found.iter().map(|transcript| transcript.acoustic_score + transcript.language_score);
        prop_assert!(scores.is_sorted_by(|better, worse| better + 1e-9 >= *worse));
        let best = searched(&decoder, SearchOptions { nbest: 1, ..wide() }, &[], &[&logits]);
        prop_assert_eq!(&best[0].text, &found[0].text);
    }

    #[test]
    fn a_hot_phrase_changes_the_scores_of_no_other_text(logits in tiny_logits(), has_model: bool) {
        let decoder = decoder(&ALPHABETS[0], has_model);
        let scores = |hot_words: &[String]| -> BTreeMap<_, _> {
            let found = searched(&decoder, wide(), hot_words, &[&logits]);
            found.into_iter().map(|transcript| (transcript.text, transcript.language_score)).collect()
        };
        let plain = scores(&[]);
        for (text, score) in scores(&["aba".into(), "b a".into(), "bb a".into()]) {
            let padded = format!(" {text} ");
            let is_hot = [" aba ", " b a ", " bb a "].iter().any(|phrase| padded.contains(phrase));
            let gain = score - plain[&text];
            prop_assert!(if is_hot { gain > 0.5 } else { gain.abs() < 1e-3 }, "{text}: {gain}");
        }
    }

    #[test]
    fn pieces_give_what_the_whole_does(
        logits in prop::collection::vec(-9.0..0.0_f32, 400),
        frames in 1..40_usize,
        nbest in 1..4_usize,
    ) {
        let decoder = decoder(&ALPHABETS[0], true);
        let options = SearchOptions { nbest, beam: Some(6), ..SearchOptions::default() };
        let whole = searched(&decoder, options, &[], &[&logits]);
        prop_assert_eq!(&searched(&decoder, options, &[], &logits.chunks(4 * frames).collect::<Vec<_>>()), &whole);
        prop_assert!(whole[0].words.iter().flat_map(|word| [word.start, word.end]).is_sorted());
    }
}

/// It is long enough for the masses to be rescaled and the history to be compacted many times.
#[test]
fn a_long_utterance_keeps_its_words_frames_and_score() {
    let (decoder, mut random) = (decoder(&ALPHABETS[0], true), Random::new(0, 0));
    let words: Vec<_> = (0..30_000).map(|_| WORDS[(4.0 * random.uniform()) as usize]).collect();
    let text = words.join(" ");
    let frame_of = |byte| [b'_', b' ', b'a', b'b'].map(|label| if label == byte { 0.0 } else { -6.0 });
    let logits: Vec<f32> = text.bytes().flat_map(|byte| [frame_of(byte), frame_of(b'_')]).flatten().collect();
    let weights = super::Weights { lm_weight: 0.3, ..decoder.weights() };
    let options = SearchOptions { weights: Some(weights), threshold: Some(12.0), ..SearchOptions::default() };
    let found = searched(&decoder, options, &[], &[&logits]).remove(0);
    assert_eq!(found.text, text);
    let last = &found.words[words.len() - 1];
    assert_eq!(last.end as usize, 2 * text.len() - 1);
    assert_eq!(last.end - last.start, 2 * last.word.len() as u32 - 1);
    assert!((-0.02..0.0).contains(&(found.acoustic_score / text.len() as f64)));
}
