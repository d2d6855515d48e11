use proptest::prelude::*;

use super::pass::{PassModel, Weights};
use super::search::{Candidate, DELETED, Lattice, NONE, Searcher};
use crate::base::ragged::Ragged;
use crate::base::runtime::Job;
use crate::learn::language_model::{LanguageModel, Scorer};
use crate::learn::lattice::{Arc, Beam};
use crate::tasks::edit::{Decoding, DecodingOptions};
use crate::tasks::lm::Ngram;
use crate::text::END;

const WEIGHTS: Weights = Weights { ngram: 0.6, crf: 0.8, edit_bias: 0.2, rewrite_bias: -0.3, speaker: 0.0 };
const ITEMS: usize = 4;

/// Lattices of up to eight words, many of which have only one candidate.
fn lattices() -> impl Strategy<Value = Lattice> {
    let candidate = (0_u32..6, 0_u32..ITEMS as u32, -2.0_f32..0.0, 0_u32..2, 0_u32..3, 1_u32..=3);
    let word =
        prop_oneof![prop::collection::vec(candidate.clone(), 1), prop::collection::vec(candidate, 1..4)];
    prop::collection::vec(word, 1..9).prop_map(|words| {
        let mut lattice = Lattice::new();
        for (from, candidates) in (0..).zip(&words) {
            for (index, &(label, word_item, crf_log_posterior, gap_key, text, len)) in
                candidates.iter().enumerate()
            {
                let to = if index == 0 { from + 1 } else { (from + len).min(words.len() as u32) };
                let candidate = Candidate {
                    label_item: if label < 2 { label } else { NONE },
                    word_item,
                    crf_log_posterior,
                    edits: gap_key as f32,
                    rewritten_words: text as f32,
                    gap_key,
                    text_key: if text == 2 && to == from + 1 { DELETED } else { text },
                    ..Candidate::default()
                };
                lattice.push(Arc { from, to, label: candidate });
            }
        }
        lattice
    })
}

fn paths(lattice: &Lattice, from: u32) -> Vec<Vec<usize>> {
    let leaving = (0..lattice.len()).filter(|&arc| lattice[arc].from == from);
    let all: Vec<_> = leaving
        .flat_map(|arc| {
            paths(lattice, lattice[arc].to).into_iter().map(move |rest| [vec![arc], rest].concat())
        })
        .collect();
    if all.is_empty() { vec![Vec::new()] } else { all }
}

fn score(model: &Ngram, lattice: &Lattice, path: &[usize]) -> f64 {
    let candidates = || path.iter().map(|&arc| lattice[arc].label);
    let items = candidates().flat_map(|candidate| candidate.items());
    let ids = items.map(|item| model.lexicon().id(&item.to_string())).chain([END]);
    let (ngram, _) = ids.fold((0.0, model.begin()), |(sum, state), id| {
        let (score, next) = model.score(&state, id);
        (sum + score.log_prob, next)
    });
    let rest: f32 = candidates()
        .map(|candidate| {
            WEIGHTS.crf * candidate.crf_log_posterior
                + WEIGHTS.edit_bias * candidate.edits
                + WEIGHTS.rewrite_bias * candidate.rewritten_words
        })
        .sum();
    f64::from(WEIGHTS.ngram * ngram + rest)
}

/// The errors of `path` if `right` is the truth. Each word can be wrong in its gap and in its text.
fn loss(lattice: &Lattice, path: &[usize], right: &[usize], deletion_cost: f32) -> f64 {
    let words = |path: &[usize]| -> Vec<_> {
        let arcs = path.iter().map(|&arc| lattice[arc]);
        arcs.flat_map(|Arc { from, to, label }| {
            (from..to).map(move |position| {
                ((position == from).then_some(label.gap_key), (label.text_key, from, to))
            })
        })
        .collect()
    };
    let errors = words(path).into_iter().zip(words(right)).map(|((gap, text), (right_gap, right_text))| {
        let (text_key, ..) = text;
        let cost = if text_key == DELETED { deletion_cost } else { 1.0 };
        f32::from(gap != right_gap) + f32::from(text != right_text) * cost
    });
    errors.sum::<f32>().into()
}

#[test]
fn decoding_equals_enumeration() {
    let mut text = Ragged::default();
    let job = Job::default();
    (0..30_u32).for_each(|line| {
        text.push((0..line % 7).map(|position| (position * position + line / 3) % ITEMS as u32));
    });
    let names: Vec<String> = (0..ITEMS).map(|item| item.to_string()).collect();
    let model = Ngram::of_items(&text, &names, 3, &job).unwrap();
    let pass = PassModel::train(&text, ITEMS, 3, WEIGHTS, &job).unwrap();
    proptest!(crate::testing::seeded(200), |(lattice in lattices(), deletion_cost in 0.3_f32..4.0)| {
        let all = paths(&lattice, 0);
        let scores: Vec<f64> = all.iter().map(|path| score(&model, &lattice, path)).collect();
        let total: f64 = scores.iter().map(|&score| 10_f64.powf(score)).sum();
        let risk = |path: &[usize]| -> f64 {
            let weighted_loss = |(right, &score): (&Vec<usize>, &f64)| {
                10_f64.powf(score) / total * loss(&lattice, path, right, deletion_cost)
            };
            all.iter().zip(&scores).map(weighted_loss).sum()
        };
        let mut searcher = Searcher::new(&pass, WEIGHTS);
        searcher.beam = Beam::EXACT;
        let [safest, likeliest] = [Decoding::MinRisk, Decoding::Viterbi].map(|decoding| {
            let options = DecodingOptions { decoding, deletion_cost };
            let decisions = searcher.decode(&lattice, None, options, &job).unwrap();
            decisions.into_iter().map(|decision| decision.arc).collect::<Vec<_>>()
        });
        prop_assert!(all.contains(&safest) && all.contains(&likeliest));
        let min_risk = risk(&safest) - 1e-3;
        prop_assert!(all.iter().all(|path| risk(path) > min_risk));
        let max_score = score(&model, &lattice, &likeliest) + 1e-4;
        prop_assert!(scores.iter().all(|&score| score < max_score));
    });
}
