//! Tags running text, and finds the spans that the labels mark in it.

use std::borrow::Cow;
use std::ops::Range;

use serde::Serialize;

use super::chunks::{ChunkLabel, chunks};
use super::decode::Worker;
use super::{DecodeOptions, Decoded, Tagger};
use crate::base::runtime::Job;
use crate::base::runtime::parallel::prelude::*;
use crate::text::running::{RuleSplitter, TextToken};
use crate::text::words::normalize::normalize;
use crate::{Error, Result};

/// A chunk, as a part of its text.
#[derive(Serialize)]
pub struct Span<'a> {
    /// Its first character.
    pub start: usize,
    /// The character after its last.
    pub end: usize,
    /// Its type.
    pub label: &'a str,
    /// Its characters.
    pub text: &'a str,
    /// The least probability among those of its tokens' labels and that of its ending there.
    pub confidence: f64,
}

/// A text with the labels of its tokens.
pub struct TaggedText<'a> {
    /// The text.
    pub text: &'a str,
    /// The bytes of each token.
    pub tokens: Vec<Range<usize>>,
    /// The labels of all its sentences together.
    pub decoded: Decoded,
}

/// A token of a `sentence` as the model is to see it.
pub(super) fn form_of<'a>(
    text: &'a str,
    sentence: &[TextToken],
    index: usize,
    splitter: RuleSplitter<'a>,
) -> Cow<'a, str> {
    let written = sentence[index].of(text);
    match splitter {
        RuleSplitter::Known(known) => {
            known.spelling(written, index > 0 && sentence[index - 1].end == sentence[index].start).into()
        }
        RuleSplitter::Fine(_) if written.is_ascii() => written.into(),
        RuleSplitter::Fine(_) => normalize(written, false),
    }
}

/// A probability with the digits that are printed.
pub(super) fn rounded(probability: f64) -> f64 {
    format!("{probability:.5e}").parse().unwrap_or(probability)
}

impl Decoded {
    /// Appends a later sentence, and keeps the `nbest` likeliest labellings of both.
    fn append(&mut self, later: Self, nbest: usize) {
        self.marginals.extend(later.marginals);
        if nbest == 1 {
            self.paths[0].extend(&later.paths[0]);
            self.probabilities
                .iter_mut()
                .zip(later.probabilities)
                .for_each(|(product, factor)| *product *= factor);
            return;
        }
        // A pair is no likelier than any pair of better ranks, so most need no look.
        let ranks = (0..self.paths.len()).flat_map(|first| {
            (0..later.paths.len().min(nbest / (first + 1))).map(move |second| [first, second])
        });
        let mut ranks: Vec<_> = ranks.collect();
        let probability =
            |&[first, second]: &[usize; 2]| self.probabilities[first] * later.probabilities[second];
        ranks.sort_by(|a, b| probability(b).total_cmp(&probability(a)));
        ranks.truncate(nbest);
        self.probabilities = ranks.iter().map(probability).collect();
        self.paths = ranks
            .iter()
            .map(|&[first, second]| [&self.paths[first][..], &later.paths[second]].concat())
            .collect();
    }
}

impl Tagger {
    /// What splits running text into the model's tokens.
    pub(super) fn splitter(&self) -> RuleSplitter<'_> {
        self.description
            .affixes
            .as_ref()
            .map_or_else(|| RuleSplitter::Known(self.known_tokens()), RuleSplitter::Fine)
    }

    /// Splits and tags `texts` on all cores, and gives what `finish` makes of each and of its index.
    pub fn tag_texts<'a, T: Send>(
        &'a self,
        texts: &[&'a str],
        options: DecodeOptions,
        job: &Job,
        finish: impl Fn(usize, TaggedText<'a>) -> T + Sync,
    ) -> Result<Vec<T>> {
        if self.columns() != Some(1) {
            return Err(Error::Input(
                "running text has only words, but the model needs more of each token".into(),
            ));
        }
        let options = DecodeOptions { probabilities: options.probabilities || options.nbest > 1, ..options };
        let splitter = self.splitter();
        let tag = |(worker, tokens): &mut (Worker, Vec<TextToken>), (row, &text): (usize, &&'a str)| {
            splitter.split(text, tokens);
            let mut decoded =
                Decoded { paths: vec![Vec::new()], probabilities: vec![1.0], marginals: Vec::new() };
            for sentence in tokens.split_inclusive(|token| token.ends_sentence) {
                let forms: Vec<_> =
                    (0..sentence.len()).map(|index| form_of(text, sentence, index, splitter)).collect();
                let words: Vec<&str> = forms.iter().map(AsRef::as_ref).collect();
                decoded.append(
                    worker.decode_words(&words, options).map_err(|cause| Error::Row(row, cause))?,
                    options.nbest,
                );
                job.check()?;
            }
            let tokens = tokens.iter().map(|token| token.start..token.end).collect();
            Ok(finish(row, TaggedText { text, tokens, decoded }))
        };
        let results =
            texts.par_iter().enumerate().with_min_len(16).map_init(|| (Worker::new(self), Vec::new()), tag);
        results.collect::<Vec<_>>().into_iter().collect()
    }

    /// The spans of a text that was tagged with probabilities. `labels` are the model's.
    pub fn spans<'a>(labels: &[ChunkLabel<'a>], tagged: &TaggedText<'a>) -> Vec<Span<'a>> {
        let TaggedText { text, tokens, decoded } = tagged;
        let path = &decoded.paths[0];
        let marginals = |token: usize| {
            decoded.marginals.get(token * labels.len()..(token + 1) * labels.len()).unwrap_or_default()
        };
        let mut counted = 0;
        let mut characters = 0;
        let span = |(range, label): (Range<usize>, &'a str)| {
            let bytes = tokens[range.start].start..tokens[range.end - 1].end;
            let start = characters + text[counted..bytes.start].chars().count();
            counted = bytes.end;
            characters = start + text[bytes.clone()].chars().count();
            let last = labels[path[range.end - 1] as usize];
            let next = marginals(range.end).iter().zip(labels);
            let goes_on: f32 =
                next.filter(|(_, label)| label.continues(last)).map(|(marginal, _)| marginal).sum();
            let confidence =
                range.map(|token| marginals(token)[path[token] as usize]).fold(1.0 - goes_on, f32::min);
            Span {
                start,
                end: characters,
                label,
                text: &text[bytes],
                confidence: rounded(confidence.max(0.0).into()),
            }
        };
        chunks(labels, path).map(span).collect()
    }
}
