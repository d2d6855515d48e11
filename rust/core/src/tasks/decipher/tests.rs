//! Checks EM without pruning against a sum over all the target sentences.

use proptest::prelude::*;

use super::dictionary::{Dictionary, Entry, NULL_SOURCE, NULL_TARGET};
use super::em::Em;
use super::lattice::{LatticePool, LatticeSettings, MinShare, ScoreWeights};
use crate::base::ragged::Ragged;
use crate::base::runtime::{Job, Random};
use crate::learn::language_model::{LanguageModel, State};
use crate::learn::lattice::Beam;
use crate::testing::{ngram, seeded};
use crate::text::{END, WordId};

/// The words of both sides.
const WORDS: [WordId; 3] = [3, 4, 5];

fn random_dictionary(edits: bool, random: &mut Random) -> Dictionary {
    let mut rows = Ragged::default();
    for source in 0..6 {
        let targets =
            WORDS.into_iter().filter(|_| WORDS.contains(&source) || (edits && source == NULL_SOURCE));
        let targets = targets.chain((edits && WORDS.contains(&source)).then_some(NULL_TARGET));
        rows.push(targets.map(|target| Entry { target, count: 0.1 + random.uniform() as f32, prior: 0.0 }));
    }
    Dictionary::new(rows, 6)
}

/// `sum_e p(e) p(f|e)` for the source words `f` that follow `state`, with substitutions only.
fn exact_probability(
    lm: &dyn LanguageModel,
    state: &State,
    dictionary: &Dictionary,
    words: &[WordId],
) -> f64 {
    let Some((&word, rest)) = words.split_first() else {
        let (end_score, _) = lm.score(state, END);
        return 10_f64.powf(end_score.log_prob.into());
    };
    let probability_with = |entry: &Entry| {
        let (score, next_state) = lm.score(state, entry.target);
        let same_target = dictionary.rows.items.iter().filter(|other| other.target == entry.target);
        let target_count: f32 = same_target.map(|other| other.count).sum();
        10_f64.powf(score.log_prob.into())
            * f64::from(entry.count / target_count)
            * exact_probability(lm, &next_state, dictionary, rest)
    };
    dictionary.rows[word as usize].iter().map(probability_with).sum()
}

proptest! {
    #![proptest_config(seeded(40))]

    #[test]
    fn unpruned_em_is_exact_and_never_lowers_the_likelihood(
        sentences in prop::collection::vec(prop::collection::vec(3_u32..6, 1..6), 1..5),
        (edits, order, seed) in (any::<bool>(), 2_usize..4, any::<u64>()),
    ) {
        let lm = ngram("a b c a\nb b a\nc a b c\na a\n", order);
        let mut random = Random::new(seed, 0);
        let mut text = Ragged::default();
        let mut word_counts = [0; 6];
        for sentence in sentences.iter().map(Vec::as_slice).chain([&WORDS[..]]) {
            text.push(sentence.iter().copied());
            sentence.iter().for_each(|&word| word_counts[word as usize] += 1);
        }
        let em = Em {
            sentences: &text,
            word_counts: &word_counts,
            lm: &lm,
            lm_ids: &[0, 1, 2, 3, 4, 5],
            settings: LatticeSettings {
                beam: Beam { margin: 1e9, width: 100_000 },
                min_share: MinShare { substitution: 0.0, swap: 0.0, deletion: 0.0 },
                swap_score: edits.then_some(-1.0),
                weights: ScoreWeights::GENERATIVE,
            },
            batch_words: 1000,
            lattices: LatticePool::default(),
        };
        let mut dictionary = random_dictionary(edits, &mut random);
        let exact_score = |words| exact_probability(em.lm, &em.lm.begin(), &dictionary, words).log10();
        let exact: f64 = text.lists().filter(|_| !edits).map(exact_score).sum();
        let likelihoods: Vec<_> =
            (0..8).map(|_| em.iterate(&mut dictionary, &mut random, &Job::default()).unwrap()).collect();
        prop_assert!(edits || (likelihoods[0] - exact).abs() < 1e-3);
        prop_assert!(likelihoods.windows(2).all(|pair| pair[1] >= pair[0] - 1e-3), "{likelihoods:?}");
        prop_assert!(likelihoods[7] > likelihoods[0], "{likelihoods:?}");
    }
}
