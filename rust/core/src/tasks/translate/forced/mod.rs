//! Training phrases by forced alignment (Wuebker, Mauser and Ney 2010).
//!
//! The decoder translates each training sentence with its output forced to that sentence's target, and the
//! phrase pairs that its derivations use are counted. Done naively this would memorise long phrases, so the
//! first pass leaves out the counts of the sentence that is being aligned, and later passes those of its
//! batch.

mod constraint;
mod counts;
mod estimate;
#[cfg(test)]
mod tests;

use crate::base::runtime::parallel::prelude::*;
use serde::{Deserialize, Serialize};

pub use estimate::{FORCED_PROBABILITY_GIVEN, FORCED_USE, reestimate_table};

use super::decoder::{Decoder, DecoderModel, SearchGraph, Sentence};
use super::extraction::{AlignedCorpus, AlignmentMatrix};
use super::features::{PhraseFeatures, UNKNOWN_WORD_PENALTY, WORD_PENALTY};
use super::language_models::TokenView;
use super::span::MAX_SOURCE_WORDS;
use super::{Estimate, LeaveOut, SOURCE, SearchOptions, Translator, TranslatorOptions};
use crate::Result;
use crate::base::runtime::Job;
use crate::base::runtime::math::exp10;
use crate::text::WordId;
use constraint::{TargetConstraint, key_of_option};
use counts::{ONE_OCCURRENCE, PairKey, PhraseCounts};

/// The derivations of a sentence that the count models use.
const NBEST: usize = 100;
/// The target rules out most extensions, so a wide search costs little, and reaches more sentence pairs.
const WIDE_SEARCH: SearchOptions = SearchOptions {
    beam: 30,
    threshold: 10.0,
    distortion_limit: 10,
    table_limit: usize::MAX >> 1,
    max_length: MAX_SOURCE_WORDS,
};
/// The most sentences of a batch that later passes leave out.
const MAX_BATCH_SENTENCES: usize = 10_000;
/// A small text is cut into this many batches.
const MIN_BATCHES: usize = 20;
/// The most sentences of a piece. A batch is made of whole pieces, whose counts are recorded apart.
const MAX_PIECE_SENTENCES: usize = 128;
/// A phrase pair with a smaller expected count in a sentence is not counted.
const MIN_EXPECTED_COUNT: f64 = 1e-3;

/// How the last pass went.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Report {
    /// The share of the training pairs whose target the decoder could reach.
    pub reached: f64,
    /// The mean number of source words of a phrase pair in their derivations.
    pub mean_phrase_length: f64,
}

/// The result of forced alignment.
struct ForcedCounts {
    /// The counts of heuristic extraction.
    extracted: PhraseCounts,
    /// The counts of the phrase pairs that the last pass used.
    used: PhraseCounts,
    report: Report,
}

/// What the derivations of the sentences of one piece use.
#[derive(Default)]
struct PieceCounts {
    /// Each use of a phrase pair, with its expected count in fixed point.
    pair_uses: Vec<(PairKey, u64)>,
    reached_sentences: usize,
    /// The source words of the sentences that were reached.
    source_words: usize,
}

impl PieceCounts {
    fn add_to(&self, counts: &mut PhraseCounts) {
        self.pair_uses.iter().for_each(|&(key, count)| counts.add(key, count));
    }
}

/// A decoder whose output is forced. It needs no language model, since all its derivations have the same
/// words.
struct ForcedDecoder<'a>(Decoder<'a, (PhraseFeatures, TargetConstraint<'a>)>);

impl<'a> ForcedDecoder<'a> {
    fn constraint(&mut self) -> &mut TargetConstraint<'a> {
        let (_, constraint) = &mut self.0.features;
        constraint
    }

    /// The derivations of a target sentence from its source, or `None` if the search reaches none.
    fn search_graph(
        &mut self,
        [source, target]: [&'a [WordId]; 2],
        job: &Job,
    ) -> Result<Option<SearchGraph<'_, 'a>>> {
        self.constraint().source = source;
        self.constraint().target = target;
        self.0.search_graph(Sentence { words: source, walls: 0, view_of_copy: &|_| TokenView::UNKNOWN }, job)
    }
}

/// How often each option of a search graph is used, as a mean over the derivations that `estimate` counts.
fn expected_counts(
    &SearchGraph { graph, arc_options, options }: &SearchGraph,
    estimate: Estimate,
) -> Vec<f64> {
    let mut counts = vec![0.0; options.len()];
    let mut count_arc =
        |arc: u32, probability: f64| counts[arc_options[arc as usize] as usize] += probability;
    if estimate == Estimate::Full {
        graph.posteriors(count_arc);
    } else {
        let paths = graph.best(NBEST, |arc| bytemuck::bytes_of(&arc_options[arc as usize]));
        let weight = |score: f32| {
            if estimate == Estimate::Count { 1.0 } else { exp10((score - paths[0].score).into()) }
        };
        let total_weight: f64 = paths.iter().map(|path| weight(path.score)).sum();
        for path in &paths {
            let probability = weight(path.score) / total_weight;
            path.arcs.iter().for_each(|&arc| count_arc(arc, probability));
        }
    }
    counts
}

struct ForcedAligner<'a> {
    translator: &'a Translator,
    corpus: &'a AlignedCorpus<'a>,
    options: &'a TranslatorOptions,
    /// The tuned weights, scaled so that model scores are base-10 log probabilities, as the search graph
    /// expects.
    weights: Vec<f32>,
}

impl<'a> ForcedAligner<'a> {
    fn new(
        translator: &'a Translator,
        corpus: &'a AlignedCorpus<'a>,
        options: &'a TranslatorOptions,
        weights: &[f64],
    ) -> Self {
        let mut weights: Vec<_> =
            weights.iter().map(|weight| (weight * std::f64::consts::LOG10_E) as f32).collect();
        // The number of target words is fixed, and no word can be copied.
        weights[WORD_PENALTY] = 0.0;
        weights[UNKNOWN_WORD_PENALTY] = 100.0;
        Self { translator, corpus, options, weights }
    }

    /// A decoder that takes its phrase probabilities from `counts`.
    fn decoder<'s>(&'s self, counts: &'s PhraseCounts) -> ForcedDecoder<'s> {
        let distortion_limit = self.options.search.distortion_limit.max(WIDE_SEARCH.distortion_limit);
        let limits = SearchOptions { distortion_limit, ..WIDE_SEARCH };
        let model = DecoderModel { weights: &self.weights, ..DecoderModel::new(self.translator, &limits) };
        let constraint = TargetConstraint::new(self.translator, counts, self.options.leave_out);
        ForcedDecoder(Decoder::new((self.translator.phrase_features(), constraint), model, limits))
    }

    /// Adds the phrase pairs that the derivations of one sentence pair use, if it has any derivation.
    fn align_sentence<'s>(
        &'s self,
        decoder: &mut ForcedDecoder<'s>,
        sentence: usize,
        piece: &mut PieceCounts,
        job: &Job,
    ) -> Result<()> {
        let words = self.corpus.words(sentence);
        if let Some(graph) = decoder.search_graph(words, job)? {
            for (option, count) in graph.options.iter().zip(expected_counts(&graph, self.options.estimate)) {
                if count >= MIN_EXPECTED_COUNT {
                    let key = key_of_option(option, words[SOURCE], &self.translator.token_views);
                    piece.pair_uses.push((key, (count * ONE_OCCURRENCE as f64) as u64));
                }
            }
            piece.reached_sentences += 1;
            piece.source_words += words[SOURCE].len();
        }
        job.advance(1)
    }

    /// Aligns the whole text under `counts`. The first pass leaves out what was extracted from each sentence.
    /// A later one leaves out what `previous_pass` used in the sentence's batch, which is the paper's
    /// cross-validation.
    fn pass(
        &self,
        counts: &PhraseCounts,
        previous_pass: Option<&[PieceCounts]>,
        job: &Job,
    ) -> Result<Vec<PieceCounts>> {
        let sentence_count = self.corpus.sentence_count();
        let leaves_out = self.options.leave_out != LeaveOut::None;
        let batch_size = (sentence_count / MIN_BATCHES).clamp(1, MAX_BATCH_SENTENCES);
        let piece_size = batch_size.min(MAX_PIECE_SENTENCES);
        let pieces_per_batch = batch_size / piece_size;
        let piece_count = sentence_count.div_ceil(piece_size);
        job.begin("aligning phrases", sentence_count);
        let align_batch = |batch: usize| {
            let mut decoder = self.decoder(counts);
            let mut matrix = AlignmentMatrix::default();
            let pieces = batch * pieces_per_batch..piece_count.min((batch + 1) * pieces_per_batch);
            if leaves_out && let Some(previous_pass) = previous_pass {
                previous_pass[pieces.clone()]
                    .iter()
                    .for_each(|piece| piece.add_to(&mut decoder.constraint().left_out));
            }
            let align_piece = |piece: usize| {
                let mut piece_counts = PieceCounts::default();
                for sentence in piece * piece_size..sentence_count.min((piece + 1) * piece_size) {
                    if leaves_out && previous_pass.is_none() {
                        let left_out = &mut decoder.constraint().left_out;
                        left_out.clear();
                        left_out.add_extracted(self.corpus, sentence, self.options, &mut matrix);
                    }
                    self.align_sentence(&mut decoder, sentence, &mut piece_counts, job)?;
                }
                Ok(piece_counts)
            };
            pieces.map(align_piece).collect::<Result<Vec<_>>>()
        };
        let batches = (0..piece_count.div_ceil(pieces_per_batch)).into_par_iter().with_max_len(1);
        let batches: Vec<_> = batches.map(align_batch).collect::<Result<_>>()?;
        Ok(batches.into_iter().flatten().collect())
    }

    /// Counts the heuristic's phrase pairs, and runs all passes.
    fn run(&self, job: &Job) -> Result<ForcedCounts> {
        let sentence_count = self.corpus.sentence_count();
        let mut extracted = PhraseCounts::default();
        let mut matrix = AlignmentMatrix::default();
        job.begin("counting phrases", sentence_count);
        for sentence in 0..sentence_count {
            extracted.add_extracted(self.corpus, sentence, self.options, &mut matrix);
            job.advance(1)?;
        }
        let mut used = PhraseCounts::default();
        let mut pieces = Vec::new();
        for pass in 0..self.options.passes {
            pieces = if pass == 0 {
                self.pass(&extracted, None, job)?
            } else {
                self.pass(&used, Some(&pieces), job)?
            };
            used.clear();
            pieces.iter().for_each(|piece| piece.add_to(&mut used));
        }
        let reached_sentences: usize = pieces.iter().map(|piece| piece.reached_sentences).sum();
        let source_words: usize = pieces.iter().map(|piece| piece.source_words).sum();
        let pair_uses: u64 = pieces.iter().flat_map(|piece| &piece.pair_uses).map(|&(_, count)| count).sum();
        let report = Report {
            reached: reached_sentences as f64 / sentence_count as f64,
            mean_phrase_length: source_words as f64 / (pair_uses as f64 / ONE_OCCURRENCE as f64).max(1.0),
        };
        Ok(ForcedCounts { extracted, used, report })
    }
}
