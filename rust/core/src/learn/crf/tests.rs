//! The fast passes against the enumeration of all paths, and the gradient against finite differences.

use proptest::prelude::*;

use super::batch::BatchTrainer;
use super::chain::FORBIDDEN;
use super::forward_backward::TransitionCounts;
use super::train::prepare;
use super::*;
use crate::base::runtime::{Job, Random};
use crate::testing::seeded;

/// Every path that is allowed, with its score.
fn enumerate(labels: usize, scores: &[Vec<f32>], transitions: &[f32]) -> Vec<(Vec<LabelId>, f64)> {
    let score = |code: usize| {
        let path: Vec<usize> =
            (0..scores.len()).map(|position| code / labels.pow(position as u32) % labels).collect();
        let mut sum = 0.0;
        let mut earlier = labels;
        for (row, &label) in scores.iter().zip(&path) {
            sum += f64::from(row[label]) + f64::from(transitions[earlier * labels + label]);
            earlier = label;
        }
        (
            path.iter().map(|&label| label as LabelId).collect(),
            sum + f64::from(transitions[(labels + 1) * labels + earlier]),
        )
    };
    (0..labels.pow(scores.len() as u32)).map(score).filter(|(_, score)| score.is_finite()).collect()
}

fn log_sum(scores: impl Iterator<Item = f64> + Clone) -> f64 {
    let max = scores.clone().fold(f64::NEG_INFINITY, f64::max);
    max + scores.map(|score| (score - max).exp()).sum::<f64>().ln()
}

fn trellis_of(labels: usize, scores: &[Vec<f32>]) -> Trellis {
    let mut trellis = Trellis::default();
    trellis.reset(labels, scores.len());
    scores.iter().enumerate().for_each(|(position, row)| trellis.scores_mut(position).copy_from_slice(row));
    trellis
}

/// Counts of labels that cover every stride, with lengths that can be enumerated.
fn sizes() -> impl Strategy<Value = (usize, usize)> {
    prop_oneof![(2..=4_usize, 1..=6_usize), (5..=9_usize, 1..=4_usize), (10..=45_usize, 1..=2_usize)]
}

/// Random sequences with partial labels, weights, values and spans.
fn dataset(labels: usize, has_edges: bool, seed: u64) -> Dataset {
    let names: Vec<String> = (0..labels).map(|label| format!("l{label}")).collect();
    let mut data = Dataset::with_labels(&names);
    let mut random = Random::new(seed, 0);
    let mut below = |limit: usize| (random.uniform() * limit as f64) as usize;
    for number in 0..6 {
        let len = 1 + below(4);
        for span in [1, 3].into_iter().chain(has_edges.then_some(AttributeGroup::EDGE.into())) {
            for first in 1 - span..len as isize {
                let group = AttributeGroup { id: span as u16, span: span as u8 };
                let name = below(5).to_string();
                data.add(group, group.key([hash_part(&name)]), first, [1.0, -0.5, 2.0][below(3)], || {
                    vec![name.clone()]
                });
            }
        }
        let mut target = |_| {
            let count = if number < 3 { 1 } else { below(3) };
            data.target((0..count).map(|_| &*names[below(labels)]))
        };
        let targets: Vec<_> = (0..len).map(&mut target).collect();
        data.end(&targets, Role::Train([1.0, 0.5, 2.0][number % 3])).unwrap();
    }
    data
}

proptest! {
    #![proptest_config(seeded(150))]

    /// The widest `spread` is beyond single precision, and takes the slow pass.
    #[test]
    fn a_trellis_agrees_with_enumeration(
        (labels, len) in sizes(),
        spread in prop::sample::select(vec![0.0, 3.0, 30.0, 300.0]),
        forbidden_rate in prop::sample::select(vec![0.0, 0.3]),
        seed: u64,
    ) {
        let mut random = Random::new(seed, 0);
        let mut row = |len| (0..len).map(|_| if random.uniform() < forbidden_rate { FORBIDDEN } else { (spread * (random.uniform() - 0.5)) as f32 }).collect::<Vec<_>>();
        let transitions = row(Chain::size(labels));
        let scores = (0..len).map(|_| row(labels)).collect::<Vec<_>>();
        let chain = Chain::new(labels, &transitions);
        let mut trellis = trellis_of(labels, &scores);
        let mut paths = enumerate(labels, &scores, &transitions);
        paths.sort_by(|(_, a), (_, b)| b.total_cmp(a));
        let nbest = trellis.best_paths(&chain, 40);
        let mut counts = vec![0.0; transitions.len()];
        let total = trellis.forward_backward(&chain, Some(TransitionCounts { counts: &mut counts, weight: 2.0 }));
        prop_assert_eq!(nbest.len(), paths.len().min(40));
        for (rank, path) in nbest.iter().enumerate() {
            let (_, expected_score) = paths[rank];
            prop_assert!((trellis.score(&chain, path) - expected_score).abs() < 1e-3 && !nbest[..rank].contains(path));
        }
        if paths.is_empty() {
            prop_assert_eq!(total, f64::NEG_INFINITY);
            return Ok(());
        }
        prop_assert!((total - log_sum(paths.iter().map(|&(_, score)| score))).abs() < 1e-4);
        let mut marginals = vec![vec![0.0; labels]; len];
        let mut expected = vec![0.0; transitions.len()];
        for (path, score) in &paths {
            let probability = (score - total).exp();
            let mut earlier = labels;
            for (row, &label) in marginals.iter_mut().zip(path) {
                row[label as usize] += probability;
                expected[earlier * labels + label as usize] += 2.0 * probability;
                earlier = label as usize;
            }
            expected[(labels + 1) * labels + earlier] += 2.0 * probability;
        }
        for (position, row) in marginals.iter().enumerate() {
            prop_assert!(row.iter().zip(trellis.marginals(position)).all(|(expected, &actual)| (expected - f64::from(actual)).abs() < 2e-4));
        }
        prop_assert!(counts.iter().zip(expected).all(|(actual, expected)| (actual - expected).abs() < 1e-3));
    }
}

proptest! {
    #![proptest_config(seeded(40))]

    #[test]
    fn the_gradient_is_the_slope_of_the_enumerated_loss(
        labels in prop::sample::select(vec![3, 6, 10]),
        pairs in prop::sample::select(vec![Pairs::Seen, Pairs::Common, Pairs::All]),
        has_edges: bool,
        // The wider spread takes the slow pass.
        spread in prop::sample::select(vec![1.0, 60.0]),
        seed: u64,
    ) {
        let job = Job::default();
        let mut random = Random::new(seed, 1);
        let options = CrfOptions { pairs, forbid: vec![("l0".into(), "l1".into())], ..CrfOptions::default() };
        let (layout, problem, _) = prepare(&mut dataset(labels, has_edges, seed), &options, None, |_, _| Ok(()), &job).unwrap();
        let start = layout.initial_weights.iter().zip(&layout.is_learned);
        let weights: Vec<f32> = start.map(|(&initial, &is_learned)| if is_learned { spread * (random.uniform() as f32 - 0.5) } else { initial }).collect();
        let loss = |weights: &[f32]| -> f64 {
            let losses = problem.sequences.iter().filter(|sequence| sequence.weight() > 0.0).map(|sequence| {
                let mut trellis = Trellis::default();
                problem.score(sequence, weights, &mut trellis);
                let scores: Vec<_> = (0..sequence.positions.len()).map(|position| trellis.scores_mut(position).to_vec()).collect();
                let mut paths = enumerate(labels, &scores, &weights[problem.transitions_start..]);
                for (path, score) in paths.iter_mut().filter(|_| problem.rows.has_edges()) {
                    for (position, pair) in (1..).zip(path.windows(2)) {
                        let row = problem.rows.edge_row(path.len(), position) + pair[0] as usize;
                        *score += f64::from(trellis.scores[row * trellis.stride + pair[1] as usize]);
                    }
                }
                let targets = problem.targets.of(sequence);
                let allowed = paths.iter().filter(|(path, _)| path.iter().zip(targets).all(|(label, &target)| problem.targets.allowed(target).contains(label)));
                f64::from(sequence.weight()) * (log_sum(paths.iter().map(|&(_, score)| score)) - log_sum(allowed.map(|&(_, score)| score)))
            });
            losses.sum()
        };
        let mut batch = BatchTrainer::new(&problem, &layout, &job).unwrap();
        prop_assert!((batch.evaluate(&weights, false).unwrap() - loss(&weights)).abs() < 1e-3);
        let mut slots: Vec<usize> = (0..weights.len()).filter(|&slot| layout.is_learned[slot]).collect();
        random.shuffle(&mut slots);
        for &slot in &slots[..12] {
            let moved = |step: f32| {
                let mut weights = weights.clone();
                weights[slot] += step;
                loss(&weights)
            };
            prop_assert!(((moved(0.005) - moved(-0.005)) / 0.01 - f64::from(batch.gradient[slot])).abs() < 2e-3 * f64::from(spread));
        }
    }
}

#[test]
fn a_long_sequence_keeps_its_small_differences() {
    let scores: Vec<_> = (0..200_000)
        .map(|position| if position % 3 == 0 { vec![50.0, 50.01] } else { vec![50.01, 50.0] })
        .collect();
    let chain = Chain::new(2, &[0.0; 8]);
    let mut trellis = trellis_of(2, &scores);
    let mut path = Vec::new();
    assert!(trellis.best(&chain, &mut path));
    assert!(path.iter().enumerate().all(|(position, &label)| label == u32::from(position % 3 == 0)));
    let each = log_sum(scores[0].iter().copied().map(f64::from));
    assert!((trellis.log_partition(&chain) / 200_000.0 - each).abs() < 1e-6);
    assert!((trellis.marginals(0)[1] - 0.5025).abs() < 1e-3);
}

#[test]
fn a_path_that_starts_far_behind_can_win() {
    let scores: Vec<_> = [vec![75.0, 0.0]].into_iter().chain(vec![vec![0.0, 10.0]; 12]).collect();
    let mut trellis = trellis_of(2, &scores);
    assert!(
        (trellis.log_partition(&Chain::new(2, &[0.0, FORBIDDEN, FORBIDDEN, 0.0, 0.0, 0.0, 0.0, 0.0]))
            - 120.0)
            .abs()
            < 1e-6
    );
    assert!(trellis.marginals(0)[1] > 0.999);
}
