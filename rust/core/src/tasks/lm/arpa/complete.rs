//! Makes a complete model of an ARPA file's entries. It supplies the markers that the file lacks, and
//! the prefixes and suffixes that pruning removed, with the scores that backing off gives them.

use crate::Result;
use crate::base::runtime::parallel::prelude::*;
use crate::base::runtime::{Job, Spillable, gather_at};
use crate::learn::language_model::LOG_ZERO;
use crate::tasks::lm::NgramTrie;
use crate::tasks::lm::trie::{BackoffTrie, Columns, NgramList, Source, Span, TrieWithValues};
use crate::text::{BEGIN, END, Interner, Lexicon, TextOptions, UNKNOWN, Vocabulary, WordId};

/// The log10 probability of `<unk>` in a file that has none. KenLM uses the same.
const MISSING_UNKNOWN: f32 = -100.0;

/// Packs an entry's scores. The bits are inverted, so that zero is left for an n-gram that the file does not list.
#[inline]
pub fn to_value(prob: f32, backoff: f32) -> u64 {
    !(u64::from(prob.to_bits()) << 32 | u64::from(backoff.to_bits()))
}

/// Undoes [`to_value`] for one half of the values. An n-gram that the file does not list gets `missing`.
fn to_scores(columns: Columns<u32>, missing: f32, job: &Job) -> Result<Columns<f32>> {
    let convert = |mut column: Spillable<u32>| {
        column.update(job, |_, values| {
            values.iter_mut().for_each(|bits| *bits = if *bits == 0 { missing.to_bits() } else { !*bits });
            Ok(())
        })?;
        Ok(column.cast())
    };
    columns.into_iter().map(convert).collect()
}

/// The model of the `entries` of the file `source`, whose ids are those of the words as `written`.
pub fn complete(
    source: &str,
    mut entries: NgramList,
    written: Interner,
    order: usize,
    text: TextOptions,
    job: &Job,
) -> Result<NgramTrie> {
    let vocabulary = choose_words(&mut entries, &written, text, job)?;
    drop(written);
    let model = backoff_trie(source, entries, order, vocabulary.size(), job)?;
    NgramTrie::new(Lexicon::new(text, vocabulary), model, None, job)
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
    let mut probs = to_scores(built.values, f32::NAN, job)?;
    let backoffs = to_scores(built.backoffs, 0.0, job)?;
    let positive = probs.iter().map(|column| column.count(job, |prob| prob > 0.0)).sum::<Result<usize>>()?;
    if positive > 0 {
        job.warn(format!("{source} gives {positive} n-gram(s) a probability above 1; they keep it"));
    }
    probs[0].part(0..words).update(|probs| {
        complete_unigrams(source, probs, job);
        Ok(())
    })?;
    job.begin("checking", 0);
    for (level, links) in links.into_iter().enumerate().skip(1) {
        if probs[level].count(job, f32::is_nan)? == 0 {
            continue;
        }
        let (lower, spans) = (gather_at(&probs[level - 1], &links, job)?, trie.spans(level)?);
        probs[level].parts(Span::children_of(&spans)).into_par_iter().zip(&spans).try_for_each(
            |(part, span)| {
                let (lower, backoffs) =
                    (lower.read(span.children.clone())?, trie.of_parents(level, span, &backoffs[level - 1])?);
                part.update(|probs| {
                    for ((prob, lower), backoff) in probs.iter_mut().zip(&*lower).zip(backoffs) {
                        *prob = if prob.is_nan() { lower + backoff } else { *prob };
                    }
                    job.check()
                })
            },
        )?;
    }
    BackoffTrie::new(trie, probs, backoffs, job)
}

/// The vocabulary, likeliest words first, with the entries renumbered to match.
fn choose_words(
    entries: &mut NgramList,
    written: &Interner,
    text: TextOptions,
    job: &Job,
) -> Result<Vocabulary> {
    let unigrams = entries.unigrams()?;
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
