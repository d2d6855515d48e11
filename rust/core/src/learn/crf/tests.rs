//! The fast passes against the enumeration of all paths, and the gradient against finite differences.

use proptest::prelude::*;

use super::batch::Batch;
use super::chain::NEVER;
use super::train::prepare;
use super::*;
use crate::base::runtime::{Job, Random};
use crate::testing::seeded;

/// Every path that is allowed, with its score.
fn enumerate(labels: usize, scores: &[Vec<f32>], links: &[f32]) -> Vec<(Vec<LabelId>, f64)> {
    let score = |code: usize| {
        let path: Vec<usize> = (0..scores.len()).map(|at| code / labels.pow(at as u32) % labels).collect();
        let (mut sum, mut earlier) = (0.0, labels);
        for (row, &label) in scores.iter().zip(&path) {
            sum += f64::from(row[label]) + f64::from(links[earlier * labels + label]);
            earlier = label;
        }
        (
            path.iter().map(|&label| label as LabelId).collect(),
            sum + f64::from(links[(labels + 1) * labels + earlier]),
        )
    };
    (0..labels.pow(scores.len() as u32)).map(score).filter(|path| path.1.is_finite()).collect()
}

fn log_sum(scores: impl Iterator<Item = f64> + Clone) -> f64 {
    let top = scores.clone().fold(f64::NEG_INFINITY, f64::max);
    top + scores.map(|score| (score - top).exp()).sum::<f64>().ln()
}

fn trellis_of(labels: usize, scores: &[Vec<f32>]) -> Trellis {
    let mut trellis = Trellis::default();
    trellis.reset(labels, scores.len());
    scores.iter().enumerate().for_each(|(at, row)| trellis.scores_mut(at).copy_from_slice(row));
    trellis
}

/// Counts of labels that cover every stride, with lengths that can be enumerated.
fn sizes() -> impl Strategy<Value = (usize, usize)> {
    prop_oneof![(2..=4_usize, 1..=6_usize), (5..=9_usize, 1..=4_usize), (10..=45_usize, 1..=2_usize)]
}

/// Random sequences with partial labels, weights, values and spans.
fn dataset(labels: usize, seed: u64) -> Dataset {
    let names: Vec<String> = (0..labels).map(|label| format!("l{label}")).collect();
    let (mut data, mut random) = (Dataset::with_labels(&names), Random::new(seed, 0));
    let mut below = |limit: usize| (random.uniform() * limit as f64) as usize;
    for number in 0..6 {
        let len = 1 + below(4);
        for span in [1, 3] {
            for first in 1 - span..len as isize {
                let (group, name) = (Group { id: span as u16, span: span as u8 }, below(5).to_string());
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
        barred in prop::sample::select(vec![0.0, 0.3]),
        seed: u64,
    ) {
        let mut random = Random::new(seed, 0);
        let mut row = |len| (0..len).map(|_| if random.uniform() < barred { NEVER } else { (spread * (random.uniform() - 0.5)) as f32 }).collect::<Vec<_>>();
        let (links, scores) = (row(Chain::size(labels)), (0..len).map(|_| row(labels)).collect::<Vec<_>>());
        let (chain, mut trellis, mut all) = (Chain::new(labels, &links), trellis_of(labels, &scores), enumerate(labels, &scores, &links));
        all.sort_by(|a, b| b.1.total_cmp(&a.1));
        let (found, mut counts) = (trellis.best_paths(&chain, 40), vec![0.0; links.len()]);
        let total = trellis.expect(&chain, Some((&mut counts, 2.0)));
        prop_assert_eq!(found.len(), all.len().min(40));
        for (rank, path) in found.iter().enumerate() {
            prop_assert!((trellis.score(&chain, path) - all[rank].1).abs() < 1e-3 && !found[..rank].contains(path));
        }
        if all.is_empty() {
            prop_assert_eq!(total, f64::NEG_INFINITY);
            return Ok(());
        }
        prop_assert!((total - log_sum(all.iter().map(|path| path.1))).abs() < 1e-4);
        let (mut marginals, mut expected) = (vec![vec![0.0; labels]; len], vec![0.0; links.len()]);
        for (path, score) in &all {
            let (share, mut earlier) = ((score - total).exp(), labels);
            for (row, &label) in marginals.iter_mut().zip(path) {
                row[label as usize] += share;
                expected[earlier * labels + label as usize] += 2.0 * share;
                earlier = label as usize;
            }
            expected[(labels + 1) * labels + earlier] += 2.0 * share;
        }
        for (at, row) in marginals.iter().enumerate() {
            prop_assert!(row.iter().zip(trellis.marginals(at)).all(|(wanted, &own)| (wanted - f64::from(own)).abs() < 2e-4));
        }
        prop_assert!(counts.iter().zip(expected).all(|(own, wanted)| (own - wanted).abs() < 1e-3));
    }
}

proptest! {
    #![proptest_config(seeded(20))]

    #[test]
    fn the_gradient_is_the_slope_of_the_enumerated_loss(
        labels in prop::sample::select(vec![3, 6, 10]),
        pairs in prop::sample::select(vec![Pairs::Seen, Pairs::Common, Pairs::All]),
        seed: u64,
    ) {
        let (job, mut random) = (Job::default(), Random::new(seed, 1));
        let options = CrfOptions { pairs, forbid: vec![("l0".into(), "l1".into())], ..CrfOptions::default() };
        let (layout, problem, _) = prepare(&mut dataset(labels, seed), &options, None, |_, _| Ok(()), &job).unwrap();
        let start = layout.start.iter().zip(&layout.live);
        let weights: Vec<f32> = start.map(|(&own, &live)| if live { random.uniform() as f32 - 0.5 } else { own }).collect();
        let loss = |weights: &[f32]| -> f64 {
            let own = problem.sequences.iter().filter(|sequence| sequence.weight() > 0.0).map(|sequence| {
                let mut trellis = Trellis::default();
                problem.score(sequence, weights, &mut trellis);
                let scores: Vec<_> = (0..sequence.positions.len()).map(|at| trellis.scores_mut(at).to_vec()).collect();
                let all = enumerate(labels, &scores, &weights[problem.slots..]);
                let targets = problem.targets.of(sequence);
                let allowed = all.iter().filter(|(path, _)| path.iter().zip(targets).all(|(label, &own)| problem.targets.set(own).contains(label)));
                f64::from(sequence.weight()) * (log_sum(all.iter().map(|path| path.1)) - log_sum(allowed.map(|path| path.1)))
            });
            own.sum()
        };
        let mut batch = Batch::new(&problem, &layout, &job).unwrap();
        prop_assert!((batch.evaluate(&weights, false).unwrap() - loss(&weights)).abs() < 1e-3);
        let mut slots: Vec<usize> = (0..weights.len()).filter(|&slot| layout.live[slot]).collect();
        random.shuffle(&mut slots);
        for &slot in &slots[..12] {
            let moved = |step: f32| {
                let mut weights = weights.clone();
                weights[slot] += step;
                loss(&weights)
            };
            prop_assert!(((moved(0.005) - moved(-0.005)) / 0.01 - f64::from(batch.slopes[slot])).abs() < 2e-3);
        }
    }
}

#[test]
fn a_long_sequence_keeps_its_small_differences() {
    let scores: Vec<_> =
        (0..200_000).map(|at| if at % 3 == 0 { vec![50.0, 50.01] } else { vec![50.01, 50.0] }).collect();
    let (chain, mut trellis, mut path) = (Chain::new(2, &[0.0; 8]), trellis_of(2, &scores), Vec::new());
    assert!(trellis.best(&chain, &mut path));
    assert!(path.iter().enumerate().all(|(at, &label)| label == u32::from(at % 3 == 0)));
    let each = log_sum(scores[0].iter().copied().map(f64::from));
    assert!((trellis.log_total(&chain) / 200_000.0 - each).abs() < 1e-6);
    assert!((trellis.marginals(0)[1] - 0.5025).abs() < 1e-3);
}

#[test]
fn a_path_that_starts_far_behind_can_win() {
    let scores: Vec<_> = [vec![75.0, 0.0]].into_iter().chain(vec![vec![0.0, 10.0]; 12]).collect();
    let mut trellis = trellis_of(2, &scores);
    assert!(
        (trellis.log_total(&Chain::new(2, &[0.0, NEVER, NEVER, 0.0, 0.0, 0.0, 0.0, 0.0])) - 120.0).abs()
            < 1e-6
    );
    assert!(trellis.marginals(0)[1] > 0.999);
}
