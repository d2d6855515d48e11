//! EM without pruning, against a sum over all the target sentences.

use proptest::prelude::*;

use super::dictionary::{Entry, NOTHING};
use super::em::Em;
use super::*;
use crate::base::ragged::Ragged;
use crate::base::runtime::Random;
use crate::testing::{ngram, seeded};
use crate::text::END;

/// The words of both sides.
const WORDS: [WordId; 3] = [3, 4, 5];

fn random_dictionary(edits: bool, random: &mut Random) -> Dictionary {
    let mut rows = Ragged::default();
    for source in 0..6 {
        let targets = WORDS.into_iter().filter(|_| WORDS.contains(&source) || (edits && source == NOTHING));
        let targets = targets.chain((edits && WORDS.contains(&source)).then_some(NO_WORD));
        rows.push(targets.map(|target| Entry { target, count: 0.1 + random.uniform() as f32, prior: 0.0 }));
    }
    Dictionary::new(rows, 6)
}

/// The probability of the rest of a sentence, word for word.
fn enumerate(
    model: &dyn LanguageModel,
    state: &crate::tasks::lm::State,
    dictionary: &Dictionary,
    words: &[WordId],
) -> f64 {
    let Some((&word, rest)) = words.split_first() else {
        return 10_f64.powf(model.score(state, END).0.log_prob.into());
    };
    let through = |own: &Entry| {
        let (score, next) = model.score(state, own.target);
        let all: f32 = dictionary
            .rows
            .items
            .iter()
            .filter(|other| other.target == own.target)
            .map(|own| own.count)
            .sum();
        10_f64.powf(score.log_prob.into())
            * f64::from(own.count / all)
            * enumerate(model, &next, dictionary, rest)
    };
    dictionary.rows[word as usize].iter().map(through).sum()
}

proptest! {
    #![proptest_config(seeded(40))]

    #[test]
    fn unpruned_em_is_exact_and_never_lowers_the_likelihood(
        sentences in prop::collection::vec(prop::collection::vec(3_u32..6, 1..6), 1..5),
        (edits, order, seed) in (any::<bool>(), 2_usize..4, any::<u64>()),
    ) {
        let (model, mut random) = (ngram("a b c a\nb b a\nc a b c\na a\n", order), Random::new(seed, 0));
        let (mut text, mut counts, ids) = (Ragged::default(), [0; 6], [0, 1, 2, 3, 4, 5]);
        for own in sentences.iter().map(Vec::as_slice).chain([&WORDS[..]]) {
            text.push(own.iter().copied());
            own.iter().for_each(|&word| counts[word as usize] += 1);
        }
        let beam = Beam { margin: 1e9, width: 100_000 };
        let settings = Settings { beam, least: [0.0; 3], swap: edits.then_some(-1.0), weights: [1.0, 0.0, 0.0] };
        let em = Em { text: &text, counts: &counts, model: &model, ids: &ids, settings, batch: 1000, stories: Stories::default() };
        let mut dictionary = random_dictionary(edits, &mut random);
        let exact: f64 = text.lists().filter(|_| !edits).map(|words| enumerate(em.model, &em.model.begin(), &dictionary, words).log10()).sum();
        let trace: Vec<_> = (0..8).map(|_| em.pass(&mut dictionary, &mut random, &Job::default()).unwrap()).collect();
        prop_assert!(edits || (trace[0] - exact).abs() < 1e-3);
        prop_assert!(trace.windows(2).all(|own| own[1] >= own[0] - 1e-3) && trace[7] > trace[0], "{trace:?}");
    }
}
