//! Counts the token errors of a text against its reference, as Bisani et al. (2008) evaluate: by edit
//! distance, with punctuation and headings aligned only to their own kind.

use crate::base::runtime::parallel::prelude::*;
use serde::Serialize;

use super::characters::normalized;
use super::check_document_size;
use super::json::serialize_as_array;
use super::tokens::{TokenKind, TokenSpan, token_spans};
use crate::Result;
use crate::base::runtime::Job;
use crate::text::features::{extend, hash};
use crate::text::{Op, diff};

/// Documents of up to 4,096 tokens are aligned in one table.
const MAX_DIFF_CELLS: usize = 1 << 24;
/// The low bits of a token's key hold its group. A token can be substituted only for one of the same group.
const GROUP_BITS: u32 = 2;
const WORDS: u64 = 0;
const PUNCTUATION: u64 = 1;
const HEADINGS: u64 = 2;
const LAYOUT: u64 = 3;

/// What precision and recall are computed from, for one kind of token.
#[derive(Clone, Copy, Debug, Default)]
pub struct MatchCounts {
    /// The tokens of the hypothesis that match the reference.
    pub correct: usize,
    /// All such tokens of the hypothesis.
    pub hypothesis: usize,
    /// All such tokens of the reference.
    pub reference: usize,
}

serialize_as_array!(MatchCounts { correct, hypothesis, reference });

/// The token errors of one document.
#[derive(Clone, Copy, Debug, Default, Serialize)]
pub struct ErrorCounts {
    /// The number of tokens in the reference.
    pub tokens: usize,
    /// The tokens of the reference for which the hypothesis has another.
    pub substitutions: usize,
    /// The tokens of the reference that the hypothesis lacks.
    pub deletions: usize,
    /// The tokens of the hypothesis that the reference lacks.
    pub insertions: usize,
    /// The matches among punctuation marks.
    pub punctuation: MatchCounts,
    /// The matches among headings.
    pub headings: MatchCounts,
}

/// A stretch of a hypothesis that is either all right or all wrong.
#[derive(Clone, Debug)]
pub struct DiffSpan {
    /// The text of the hypothesis.
    pub hypothesis: String,
    /// The text of the reference, if that differs.
    pub reference: Option<String>,
}

/// How one hypothesis differs from its reference.
#[derive(Clone, Debug)]
pub struct Comparison {
    /// The errors.
    pub counts: ErrorCounts,
    /// The whole hypothesis in stretches, if a diff was asked for.
    pub diff: Vec<DiffSpan>,
}

/// Compares each hypothesis with its reference.
pub fn compare(
    hypotheses: &[&str],
    references: &[&str],
    with_diff: bool,
    job: &Job,
) -> Result<Vec<Comparison>> {
    let compare_pair = |index: usize| {
        let texts = [hypotheses[index], references[index]];
        texts.into_iter().try_for_each(check_document_size).and(job.check())?;
        let [edited, reference] = texts.map(normalized);
        Ok(compare_one(&Tokenized::new(&edited), &Tokenized::new(&reference), with_diff))
    };
    (0..hypotheses.len().min(references.len())).into_par_iter().map(compare_pair).collect()
}

/// A text with its tokens.
struct Tokenized<'a> {
    text: &'a str,
    spans: Vec<TokenSpan>,
    /// For each token, the hash of its text, above its group.
    keys: Vec<u64>,
}

impl<'a> Tokenized<'a> {
    fn new(text: &'a str) -> Self {
        let spans = token_spans(text);
        let key = |span: &TokenSpan| {
            let group = match span.kind {
                TokenKind::Punctuation => PUNCTUATION,
                TokenKind::Heading => HEADINGS,
                TokenKind::Break | TokenKind::Item => LAYOUT,
                _ => WORDS,
            };
            let parts = text[span.range.clone()].split_whitespace();
            parts.fold(1, |key, part| extend(key, hash(part.as_bytes()))) << GROUP_BITS | group
        };
        Self { text, keys: spans.iter().map(key).collect(), spans }
    }

    /// The text of the `count` tokens from `next_token` on, with the space before them. Advances
    /// `next_token`.
    fn take_text(&self, next_token: &mut usize, count: usize) -> &'a str {
        let end_of = |tokens: usize| tokens.checked_sub(1).map_or(0, |last| self.spans[last].range.end);
        let start = end_of(*next_token);
        *next_token += count;
        &self.text[start..end_of(*next_token)]
    }
}

fn group_of(key: u64) -> u64 {
    key & ((1 << GROUP_BITS) - 1)
}

fn compare_one(hypothesis: &Tokenized, reference: &Tokenized, with_diff: bool) -> Comparison {
    // The operations turn the hypothesis into the reference, so an `Insert` mends a deletion error.
    let ops = diff(&hypothesis.keys, &reference.keys, MAX_DIFF_CELLS, |a, b| group_of(a) == group_of(b));
    let count = |ops: &[Op], kind: Op| ops.iter().filter(|&&op| op == kind).count();
    let match_counts = |group: u64| {
        let in_group = |keys: &[u64]| keys.iter().filter(|&&key| group_of(key) == group).count();
        let hypothesis_ops = ops.iter().filter(|&&op| op != Op::Insert).zip(&hypothesis.keys);
        MatchCounts {
            correct: hypothesis_ops.filter(|&(&op, &key)| op == Op::Same && group_of(key) == group).count(),
            hypothesis: in_group(&hypothesis.keys),
            reference: in_group(&reference.keys),
        }
    };
    let counts = ErrorCounts {
        tokens: reference.keys.len(),
        substitutions: count(&ops, Op::Replace),
        deletions: count(&ops, Op::Insert),
        insertions: count(&ops, Op::Delete),
        punctuation: match_counts(PUNCTUATION),
        headings: match_counts(HEADINGS),
    };
    let (mut next_hypothesis, mut next_reference) = (0, 0);
    let diff_span = |run: &[Op]| {
        let hypothesis = hypothesis.take_text(&mut next_hypothesis, run.len() - count(run, Op::Insert));
        let reference = reference.take_text(&mut next_reference, run.len() - count(run, Op::Delete));
        DiffSpan { hypothesis: hypothesis.into(), reference: (run[0] != Op::Same).then(|| reference.into()) }
    };
    let runs = ops.chunk_by(|a, b| (*a == Op::Same) == (*b == Op::Same));
    Comparison { counts, diff: if with_diff { runs.map(diff_span).collect() } else { Vec::new() } }
}
