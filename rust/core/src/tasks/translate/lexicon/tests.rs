//! EM against the formula of the paper, written out.

use std::collections::BTreeMap;

use proptest::prelude::*;

use super::*;
use crate::tasks::translate::extraction::NULL_WORD;
use crate::tasks::translate::testing::RandomCorpus;
use crate::testing::seeded;

/// The triggers of a sentence as the paper defines them, with the empty word at position 0.
fn triggers_by_definition(kind: LexiconKind, words: &[WordId]) -> Vec<Trigger> {
    let words = [&[NULL_WORD], words].concat();
    if kind == LexiconKind::Ibm1 {
        return words.iter().map(|&word| [NULL_WORD, word]).collect();
    }
    let with_later_words = |(position, &first): (usize, &WordId)| {
        words[position + 1..].iter().map(move |&second| [first.min(second), first.max(second)])
    };
    words.iter().enumerate().flat_map(with_later_words).collect()
}

/// `t(word | trigger)` after some iterations of plain EM.
fn plain_em(
    kind: LexiconKind,
    corpus: &AlignedCorpus,
    iterations: usize,
) -> BTreeMap<(Trigger, WordId), f64> {
    let mut probabilities = BTreeMap::new();
    for _ in 0..iterations {
        let mut counts = BTreeMap::<_, f64>::new();
        let mut totals = BTreeMap::<_, f64>::new();
        for [source, target] in (0..corpus.sentence_count()).map(|sentence| corpus.words(sentence)) {
            let triggers = triggers_by_definition(kind, source);
            for &word in target {
                let probability = |trigger| *probabilities.get(&(trigger, word)).unwrap_or(&1.0);
                let sum: f64 = triggers.iter().copied().map(probability).sum();
                for &trigger in &triggers {
                    *counts.entry((trigger, word)).or_default() += probability(trigger) / sum;
                    *totals.entry(trigger).or_default() += probability(trigger) / sum;
                }
            }
        }
        probabilities =
            counts.into_iter().map(|(key @ (trigger, _), count)| (key, count / totals[&trigger])).collect();
    }
    probabilities
}

proptest! {
    #![proptest_config(seeded(60))]

    #[test]
    fn em_follows_the_formula_and_never_lowers_the_likelihood(text in RandomCorpus::any(), triplets: bool) {
        let kind = if triplets { LexiconKind::Triplet } else { LexiconKind::Ibm1 };
        let job = Job::default();
        let bitext = text.bitext();
        let corpus = text.aligned(&bitext);
        let triggers = CorpusTriggers::new(kind, &corpus, 1, &job).unwrap();
        let sentences = sentences_by_word(&corpus, TARGET);
        let (values, log_likelihoods) = em::train(&triggers, &sentences, 6, 0.0, &job).unwrap();
        prop_assert_eq!(log_likelihoods.len(), 5);
        prop_assert!(log_likelihoods.is_sorted_by(|earlier, later| *later >= earlier - 1e-4));

        let lexicon = Lexicon::new(kind, &triggers.distinct, &values).unwrap();
        let expected = plain_em(kind, &corpus, 6);
        let mut scores = SentenceScores::new(&lexicon, values.len());
        for [source, _] in (0..corpus.sentence_count()).map(|sentence| corpus.words(sentence)) {
            scores.set_sentence(source);
            let triggers = triggers_by_definition(kind, source);
            for word in 0..values.len() as WordId {
                let sum: f64 = triggers.iter().filter_map(|&trigger| expected.get(&(trigger, word))).sum();
                let mean = sum / triggers.len() as f64;
                prop_assert!((f64::from(scores.probability(word).unwrap()) - mean).abs() < 1e-4);
            }
        }
    }
}
