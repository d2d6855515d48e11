use proptest::prelude::*;

use super::pass::Pass;
use super::search::{Choice, DELETED, Lattice, NONE, Searcher, Weights};
use crate::base::ragged::Ragged;
use crate::base::runtime::Job;
use crate::learn::lattice::{Arc, Beam};
use crate::tasks::edit::{Decoding, Request};
use crate::tasks::lm::{LanguageModel, Ngram, Scorer};
use crate::text::END;

const WEIGHTS: Weights = [0.6, 0.8, 0.2, -0.3, 0.0];
const ITEMS: usize = 4;

/// Up to eight words, many of which have only one choice.
fn lattices() -> impl Strategy<Value = Lattice> {
    let choice = (0_u32..6, 0_u32..ITEMS as u32, -2.0_f32..0.0, 0_u32..2, 0_u32..3, 1_u32..=3);
    let word = prop_oneof![prop::collection::vec(choice.clone(), 1), prop::collection::vec(choice, 1..4)];
    prop::collection::vec(word, 1..9).prop_map(|words| {
        let mut lattice = Lattice::new();
        for (from, choices) in (0..).zip(&words) {
            for (place, &(first, second, posterior, gap, text, len)) in choices.iter().enumerate() {
                let to = if place == 0 { from + 1 } else { (from + len).min(words.len() as u32) };
                let (items, counts) =
                    ([if first < 2 { first } else { NONE }, second], [gap as f32, text as f32]);
                let text = if text == 2 && to == from + 1 { DELETED } else { text };
                lattice.push(Arc {
                    from,
                    to,
                    label: Choice { items, posterior, counts, gap, text, ..Choice::default() },
                });
            }
        }
        lattice
    })
}

fn paths(lattice: &Lattice, from: u32) -> Vec<Vec<usize>> {
    let leaving = (0..lattice.len()).filter(|&place| lattice[place].from == from);
    let found: Vec<_> = leaving
        .flat_map(|place| {
            paths(lattice, lattice[place].to).into_iter().map(move |rest| [vec![place], rest].concat())
        })
        .collect();
    if found.is_empty() { vec![Vec::new()] } else { found }
}

fn score(model: &Ngram, lattice: &Lattice, path: &[usize]) -> f64 {
    let choices = || path.iter().map(|&place| lattice[place].label);
    let items = choices().flat_map(|own| own.items).filter(|&item| item != NONE);
    let ids = items.map(|item| model.lexicon().id(&item.to_string())).chain([END]);
    let (ngram, _) = ids.fold((0.0, model.begin()), |(sum, state), id| {
        let (score, next) = model.score(&state, id);
        (sum + score.log_prob, next)
    });
    let rest: f32 = choices()
        .map(|own| WEIGHTS[1] * own.posterior + WEIGHTS[2] * own.counts[0] + WEIGHTS[3] * own.counts[1])
        .sum();
    f64::from(WEIGHTS[0] * ngram + rest)
}

/// The errors of one path if another is right: for each word, in its gap and in its text.
fn loss(lattice: &Lattice, path: &[usize], right: &[usize], deletion_cost: f32) -> f64 {
    let words = |path: &[usize]| -> Vec<_> {
        let arcs = path.iter().map(|&place| lattice[place]);
        arcs.flat_map(|Arc { from, to, label }| {
            (from..to).map(move |at| ((at == from).then_some(label.gap), (label.text, from, to)))
        })
        .collect()
    };
    let errors = words(path).into_iter().zip(words(right)).map(|(own, other)| {
        f32::from(own.0 != other.0)
            + f32::from(own.1 != other.1) * if own.1.0 == DELETED { deletion_cost } else { 1.0 }
    });
    errors.sum::<f32>().into()
}

#[test]
fn decoding_equals_enumeration() {
    let (mut text, job) = (Ragged::default(), Job::default());
    (0..30_u32).for_each(|line| text.push((0..line % 7).map(|at| (at * at + line / 3) % ITEMS as u32)));
    let names: Vec<String> = (0..ITEMS).map(|item| item.to_string()).collect();
    let (model, pass) = (
        Ngram::of_items(&text, &names, 3, &job).unwrap(),
        Pass::train(&text, ITEMS, 3, WEIGHTS, &job).unwrap(),
    );
    proptest!(crate::testing::seeded(200), |(lattice in lattices(), deletion_cost in 0.3_f32..4.0)| {
        let all = paths(&lattice, 0);
        let scores: Vec<f64> = all.iter().map(|path| score(&model, &lattice, path)).collect();
        let total: f64 = scores.iter().map(|&own| 10_f64.powf(own)).sum();
        let risk = |path: &[usize]| all.iter().zip(&scores).map(|(right, &own)| 10_f64.powf(own) / total * loss(&lattice, path, right, deletion_cost)).sum::<f64>();
        let mut searcher = Searcher::new(&pass, WEIGHTS);
        searcher.beam = Beam::EXACT;
        let [safest, likeliest] = [Decoding::MinRisk, Decoding::Viterbi].map(|decoding| {
            let taken = searcher.decode(&lattice, None, Request { decoding, deletion_cost }, &job).unwrap();
            taken.into_iter().map(|own| own.0).collect::<Vec<_>>()
        });
        prop_assert!(all.contains(&safest) && all.contains(&likeliest));
        let least = risk(&safest) - 1e-3;
        prop_assert!(all.iter().all(|path| risk(path) > least));
        let most = score(&model, &lattice, &likeliest) + 1e-4;
        prop_assert!(scores.iter().all(|&own| own < most));
    });
}
