//! Makes a complete model of an ARPA file's entries. It supplies the markers that the file lacks, and
//! the prefixes and suffixes that pruning removed, with the scores that backing off gives them.

use crate::base::runtime::parallel::prelude::*;

use crate::Result;
use crate::base::runtime::Job;
use crate::learn::language_model::LOG_ZERO;
use crate::tasks::lm::Ngram;
use crate::tasks::lm::trie::{BackoffTrie, Columns, NgramList, Source, TrieWithValues};
use crate::text::{BEGIN, END, Interner, Lexicon, TextOptions, UNKNOWN, Vocabulary, WordId};

/// The log10 probability of `<unk>` in a file that has none. KenLM uses the same.
const MISSING_UNKNOWN: f32 = -100.0;

/// Packs an entry's scores. The bits are inverted, so that zero is left for an n-gram that the file does not list.
#[inline]
pub fn to_value(prob: f32, backoff: f32) -> u64 {
    !(u64::from(prob.to_bits()) << 32 | u64::from(backoff.to_bits()))
}

/// Undoes [`to_value`] for one half of the values. An n-gram that the file does not list gets `missing`.
fn to_scores(columns: Columns<u32>, missing: f32) -> Columns<f32> {
    let convert = |mut column: crate::base::runtime::Buffer<u32>| {
        column.par_iter_mut().for_each(|bits| *bits = if *bits == 0 { missing.to_bits() } else { !*bits });
        column.cast()
    };
    columns.into_iter().map(convert).collect()
}

/// The model of the `entries` of the file `source`, whose ids are those of the words as `written`.
pub fn complete(
    source: &str,
    mut entries: NgramList,
    written: &Interner,
    order: usize,
    text: TextOptions,
    job: &Job,
) -> Result<Ngram> {
    let vocabulary = choose_words(&mut entries, written, text, job)?;
    let model = backoff_trie(source, entries, order, vocabulary.size(), job)?;
    Ngram::new(Lexicon::new(text, vocabulary), model, None, job)
}

/// The trie of the `entries` of the file `source`, whose ids are those of a vocabulary of so many `words`.
pub fn backoff_trie(
    source: &str,
    entries: NgramList,
    order: usize,
    words: usize,
    job: &Job,
) -> Result<BackoffTrie> {
    let (built, links) = TrieWithValues::with_suffix_closure(entries, Source::Scores, order, words, job)?;
    if built.repeated > 0 {
        job.warn(format!("{source} repeats {} n-grams; each keeps its highest probability", built.repeated));
    }
    let trie = built.trie;
    let mut probs = to_scores(built.values, f32::NAN);
    let backoffs = to_scores(built.backoffs, 0.0);
    let positive: usize =
        probs.iter().map(|column| column.par_iter().filter(|&&prob| prob > 0.0).count()).sum();
    if positive > 0 {
        job.warn(format!("{source} gives {positive} n-gram(s) a probability above 1; they keep it"));
    }
    complete_unigrams(source, &mut probs[0], job);
    job.begin("checking", trie.sizes().iter().skip(1).sum());
    for (level, links) in links.into_iter().enumerate().skip(1) {
        let (below, from_level) = probs.split_at_mut(level);
        trie.fill(level, &mut from_level[0], job, |span, probs| {
            if probs.iter().fold(false, |any, prob| any | prob.is_nan()) {
                let parents_and_suffixes =
                    trie.parents(level, span).into_iter().zip(&links[span.children.clone()]);
                for (prob, (parent, &link)) in
                    probs.iter_mut().zip(parents_and_suffixes).filter(|(prob, _)| prob.is_nan())
                {
                    *prob = below[level - 1][link as usize] + backoffs[level - 1][parent as usize];
                }
            }
        })?;
    }
    Ok(BackoffTrie::new(trie, probs, backoffs))
}

/// The vocabulary, likeliest words first, with the entries renumbered to match.
fn choose_words(
    entries: &mut NgramList,
    written: &Interner,
    text: TextOptions,
    job: &Job,
) -> Result<Vocabulary> {
    let unigrams = |piece: &&[u32]| {
        let mut unigrams = Vec::new();
        NgramList::visit_up_to(piece, 1, |ngram, value| unigrams.push((ngram[0], value)));
        unigrams
    };
    let unigrams: Vec<(WordId, u64)> = entries.pieces().par_iter().flat_map_iter(unigrams).collect();
    let upper_case_unknown = written.find("<UNK>").filter(|_| unigrams.iter().all(|&(id, _)| id != UNKNOWN));

    let mut words = Interner::default();
    let normalized_id = |id| {
        if Some(id) == upper_case_unknown {
            Ok(UNKNOWN)
        } else {
            words.intern_written(written.word(id), text)
        }
    };
    let normalized_ids = (0..written.size() as WordId).map(normalized_id).collect::<Result<Vec<_>>>()?;
    let mut values = vec![0; words.size()];
    for (id, value) in unigrams {
        values[normalized_ids[id as usize] as usize] = value;
    }
    let ranked = words.ranked(|id| values[id as usize] >> 32);
    let (vocabulary, new_ids) = words.finish(&ranked);
    entries.renumber(&normalized_ids.iter().map(|&id| new_ids[id as usize]).collect::<Vec<_>>(), job)?;
    Ok(vocabulary)
}

fn complete_unigrams(source: &str, probs: &mut [f32], job: &Job) {
    if probs[UNKNOWN as usize].is_nan() {
        probs[UNKNOWN as usize] = MISSING_UNKNOWN;
        job.warn(format!("{source} has no <unk>; unknown words get the log10 probability {MISSING_UNKNOWN}"));
    }
    if probs[BEGIN as usize].is_nan() {
        probs[BEGIN as usize] = LOG_ZERO;
    }
    let unknown = probs[UNKNOWN as usize];
    let end = if probs[END as usize].is_nan() { ", </s> among them" } else { "" };
    let missing = probs.iter_mut().filter(|prob| prob.is_nan()).map(|prob| *prob = unknown).count();
    if missing > 0 {
        job.warn(format!(
            "{source} has no unigram for {missing} word(s){end}; they get the probability of <unk>"
        ));
    }
}
