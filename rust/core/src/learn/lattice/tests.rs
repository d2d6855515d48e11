use proptest::prelude::*;

use super::*;
use crate::testing::seeded;

/// A bigram model over three letters, in which `c` cannot end a path.
struct Bigrams(Vec<f32>);

impl Scoring<u8> for Bigrams {
    type State = u8;

    fn start(&self) -> u8 {
        0
    }

    fn step(&mut self, state: &u8, label: &u8, _: f32) -> Option<(f32, u8)> {
        Some((self.0[usize::from(3 * state + label)], *label))
    }

    fn end(&mut self, state: &u8) -> Option<f32> {
        (*state != 2).then_some(-0.5)
    }
}

const LAST_NODE: u32 = 5;

fn every_path(arcs: &[Arc<u8>], model: &mut Bigrams, node: u32, state: u8) -> Vec<Path> {
    if node == LAST_NODE {
        return model.end(&state).map(|score| Path { score, arcs: Vec::new() }).into_iter().collect();
    }
    let mut paths = Vec::new();
    for (index, arc) in (0..).zip(arcs).filter(|(_, arc)| arc.from == node) {
        let (score, next) = model.step(&state, &arc.label, 0.0).unwrap();
        let rests = every_path(arcs, model, arc.to, next).into_iter();
        paths.extend(
            rests.map(|rest| Path { score: score + rest.score, arcs: [vec![index], rest.arcs].concat() }),
        );
    }
    paths
}

fn lattices() -> impl Strategy<Value = (Vec<Arc<u8>>, Vec<f32>)> {
    let arc = (0..LAST_NODE, 1..3_u32, 0..3_u8).prop_map(|(from, span, label)| Arc {
        from,
        to: LAST_NODE.min(from + span),
        label,
    });
    (prop::collection::vec(arc, 0..20), prop::collection::vec(-3.0_f32..0.5, 9))
}

proptest! {
    #![proptest_config(seeded(300))]

    #[test]
    fn the_best_outputs_are_those_of_enumeration((arcs, scores) in lattices(), count in 1..8_usize) {
        let mut model = Bigrams(scores);
        let mut search = Search::default();
        let text = |path: &Path| path.arcs.iter().map(|&arc| arcs[arc as usize].label).collect::<Vec<_>>();
        let mut all = every_path(&arcs, &mut model, 0, 0);
        all.sort_by(|a, b| b.score.total_cmp(&a.score));
        let mut seen = std::collections::HashSet::new();
        let expected: Vec<_> = all.iter().filter(|path| seen.insert(text(path))).take(count).collect();
        let paths = search.run(&arcs, LAST_NODE, &mut model, Beam::EXACT).best(count, |arc| std::slice::from_ref(&arcs[arc as usize].label));
        prop_assert_eq!(paths.len(), expected.len());
        seen.clear();
        for (actual, expected) in paths.iter().zip(expected) {
            let enumerated = all.iter().find(|path| path.arcs == actual.arcs).unwrap();
            prop_assert!((actual.score - expected.score).abs() < 1e-4 && (actual.score - enumerated.score).abs() < 1e-4);
            prop_assert!(seen.insert(text(actual)));
        }
    }

    #[test]
    fn posteriors_are_those_of_enumeration((arcs, scores) in lattices()) {
        let mut model = Bigrams(scores);
        let mut search = Search::default();
        let mut posteriors = vec![0.0; arcs.len()];
        let total = search.run(&arcs, LAST_NODE, &mut model, Beam::EXACT).posteriors(|arc, posterior| posteriors[arc as usize] += posterior);
        let all = every_path(&arcs, &mut model, 0, 0);
        let mass = |arc: Option<u32>| -> f64 {
            let using = all.iter().filter(|path| arc.is_none_or(|arc| path.arcs.contains(&arc)));
            using.map(|path| 10_f64.powf(path.score.into())).sum()
        };
        prop_assert_eq!(total.is_some(), !all.is_empty());
        if let Some(total) = total {
            prop_assert!((total - mass(None).log10()).abs() < 1e-4);
            prop_assert!((0..).zip(posteriors).all(|(arc, posterior)| (posterior - mass(Some(arc)) / mass(None)).abs() < 1e-4));
        }
    }

    #[test]
    fn a_narrow_beam_gives_true_paths((arcs, scores) in lattices(), width in 1..3_usize) {
        let mut model = Bigrams(scores);
        let mut search = Search::default();
        let all = every_path(&arcs, &mut model, 0, 0);
        for actual in search.run(&arcs, LAST_NODE, &mut model, Beam { margin: 1.0, width }).best(3, |_| b"x") {
            prop_assert!(all.iter().any(|path| path.arcs == actual.arcs && (path.score - actual.score).abs() < 1e-4));
        }
    }
}
