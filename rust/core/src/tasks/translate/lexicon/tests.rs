//! EM against the formula of the paper, written out.

use std::collections::BTreeMap;

use proptest::prelude::*;

use super::super::tests::Corpus;
use super::*;
use crate::testing::seeded;

/// Position 0 is the empty word.
fn pairs(kind: LexiconKind, words: &[WordId]) -> Vec<Trigger> {
    let words = [&[NONE], words].concat();
    if kind == LexiconKind::Ibm1 {
        return words.iter().map(|&word| [NONE, word]).collect();
    }
    let after = |at: usize| {
        words[at + 1..].iter().map(|&word| [word.min(words[at]), word.max(words[at])]).collect::<Vec<_>>()
    };
    (0..words.len()).flat_map(after).collect()
}

fn reference(kind: LexiconKind, text: &Linked, iterations: usize) -> BTreeMap<(Trigger, WordId), f64> {
    let mut values = BTreeMap::new();
    for _ in 0..iterations {
        let (mut counts, mut totals) = (BTreeMap::<_, f64>::new(), BTreeMap::<_, f64>::new());
        for [source, target] in (0..text.links.size()).map(|sentence| text.words(sentence)) {
            for &word in target {
                let value = |trigger| *values.get(&(trigger, word)).unwrap_or(&1.0);
                let sum: f64 = pairs(kind, source).into_iter().map(value).sum();
                for trigger in pairs(kind, source) {
                    *counts.entry((trigger, word)).or_default() += value(trigger) / sum;
                    *totals.entry(trigger).or_default() += value(trigger) / sum;
                }
            }
        }
        values = counts.into_iter().map(|(key, count)| (key, count / totals[&key.0])).collect();
    }
    values
}

proptest! {
    #![proptest_config(seeded(60))]

    #[test]
    fn em_follows_the_formula_and_never_lowers_the_likelihood(corpus in Corpus::any(), triplets: bool) {
        let (kind, bitext, job) = (if triplets { LexiconKind::Triplet } else { LexiconKind::Ibm1 }, corpus.bitext(), Job::default());
        let text = corpus.linked(&bitext);
        let triggers = Triggers::new(kind, &text, 1, &job).unwrap();
        let (columns, trace) = em::train(&triggers, &sentences_by_word(&text, 1), 6, 0.0, &job).unwrap();
        prop_assert!(trace.len() == 5 && trace.windows(2).all(|own| own[1] >= own[0] - 1e-4));
        let (lexicon, expected) = (Lexicon::new(kind, &triggers.all, &columns).unwrap(), reference(kind, &text, 6));
        let (mut found, mut sums) = (Vec::new(), vec![0.0; columns.len()]);
        for source in (0..text.links.size()).map(|sentence| text.words(sentence)[0]) {
            lexicon.sum(source, &mut found, &mut sums);
            for (word, &sum) in (0..).zip(&sums) {
                let own = pairs(kind, source);
                let mean = own.iter().filter_map(|&trigger| expected.get(&(trigger, word))).sum::<f64>() / own.len() as f64;
                prop_assert!((f64::from(kind.probability(sum, found.len())) - mean).abs() < 1e-4);
            }
        }
    }
}
