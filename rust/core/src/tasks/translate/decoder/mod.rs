//! The decoder: stack search (Koehn 2004) with cube pruning (Huang and Chiang 2007), over phrases that may
//! have gaps (Simard et al. 2005).
//!
//! It first collects the sentence's [`translation_options`] and computes the [`future_score`] of each span. A
//! [`hypothesis`] is a partial translation, and stack `n` holds those that cover `n` source words. The stacks
//! are filled in order:
//!
//! 1. [`Decoder::expand`]: each hypothesis of the newest stack is paired with the best option for each source
//!    phrase that it may translate next. These [`candidates`] go to later stacks, with a priority that needs
//!    no query to a language model.
//! 2. [`Decoder::fill_stack`]: the next stack pops its best candidates, scores them in full and recombines
//!    them. The next best option for the same source phrase takes the place of each candidate that is popped.
//! 3. The stack is pruned, and its survivors join the search graph, from which N-best lists are read.
//!
//! Scores are logarithms, so higher is better. [`pending`] places the target phrases that have gaps.
//!
//! A target phrase is made of *tokens*: words, each with what else the language models see of it, such as the
//! source words that it translates. A token's [`TokenView`] gives its word and its id in each model.
//!
//! # Departures from the papers
//!
//! - Cube pruning moves along one axis only, that of the options: every pair of a hypothesis and a source
//!   phrase within the beam starts with a candidate of its own.
//! - Hypotheses are recombined only if they end in the same option, not just at the same source position,
//!   since lexicalised reordering scores the next phrase by that option's values.

mod candidates;
mod future_score;
mod hypothesis;
mod pending;
#[cfg(test)]
mod tests;
mod translation_options;

use std::collections::BinaryHeap;
use std::collections::binary_heap::PeekMut;

pub use translation_options::{FIRST_COPY, TranslationOption};

use super::features::{Accumulator, Extension, FeatureFunction, UNKNOWN_WORD_PENALTY, WeightedSum};
use super::language_models::TokenView;
use super::phrase_table::PhraseTable;
use super::span::{Mask, Span, between};
use super::{GAP, SearchOptions, Translator};
use crate::Result;
use crate::base::ragged::Ragged;
use crate::base::runtime::Job;
use crate::base::runtime::cpu::dispatch;
use crate::learn::lattice::Graph;
use crate::text::WordId;
use candidates::{Candidate, CandidateList, RankedCandidate};
use future_score::FutureScores;
use hypothesis::{Hypothesis, HypothesisId, IncomingArc, RecombinationKey, Stack};
use pending::{NOTHING_PENDING, PendingTable};
use translation_options::{EMPTY_OPTION, OptionId, TranslationOptions};

/// The pop limit of cube pruning is this many times the beam size.
const POPS_PER_BEAM_SLOT: usize = 3;

/// The parts of a translator that the decoder reads, apart from the feature functions.
pub struct DecoderModel<'a> {
    pub table: &'a PhraseTable,
    /// The view of each target token, by its id.
    pub token_views: &'a [TokenView],
    pub weights: &'a [f32],
    /// The most options for one source phrase.
    pub table_limit: usize,
    /// Whether to use phrase pairs with a gap in the source.
    pub source_gaps: bool,
    /// Whether to use phrase pairs with a gap in the target.
    pub target_gaps: bool,
}

impl<'a> DecoderModel<'a> {
    pub fn new(translator: &'a Translator, limits: &SearchOptions) -> Self {
        let has_gaps = translator.description.gapped_pairs > 0;
        Self {
            table: &translator.table,
            token_views: &translator.token_views,
            weights: &translator.description.weights,
            table_limit: limits.table_limit,
            source_gaps: has_gaps,
            target_gaps: has_gaps,
        }
    }
}

/// A source sentence to decode.
#[derive(Clone, Copy)]
pub struct Sentence<'s> {
    pub words: &'s [WordId],
    /// Reordering walls: the words, such as brackets, that no other word may be moved past.
    pub walls: Mask,
    /// Gives the language models' ids for the word at a position, in case it is copied.
    pub view_of_copy: &'s dyn Fn(usize) -> TokenView,
}

/// A complete translation, with the phrase pairs that make it.
pub struct Derivation {
    /// The target words. Those from [`FIRST_COPY`] on are copies of source words.
    pub words: Vec<WordId>,
    /// The value of each feature.
    pub feature_values: Vec<f32>,
    /// The weighted sum of those values.
    pub score: f32,
    /// The phrase pairs, in the order in which they were applied.
    pub phrases: Vec<PhraseAlignment>,
}

/// Where one phrase pair of a derivation lies in the two sentences.
#[derive(Clone, Copy)]
pub struct PhraseAlignment {
    pub source: Mask,
    /// The position of the first target word.
    pub target_start: usize,
    /// The positions of the target words, counted from `target_start`.
    pub target_shape: Mask,
}

/// All the derivations of a sentence that survived pruning.
pub struct SearchGraph<'s, 'a> {
    pub graph: &'s Graph,
    /// For each arc of `graph`, the index in `options` of the option that it applies.
    pub arc_options: &'s [OptionId],
    pub options: &'s [TranslationOption<'a>],
}

/// Which arcs into a recombined hypothesis join the search graph.
#[derive(Clone, Copy, PartialEq, Eq)]
enum KeepArcs {
    /// Only the best, which is enough to find the best translation.
    Best,
    /// All, as N-best lists need.
    All,
}

/// A decoder for one thread. It keeps its buffers from sentence to sentence.
pub struct Decoder<'a, F: FeatureFunction> {
    pub features: F,
    model: DecoderModel<'a>,
    limits: SearchOptions,
    /// How far below the best of its stack a candidate or a hypothesis may score.
    beam_margin: f32,
    options: TranslationOptions<'a>,
    future_scores: FutureScores,
    pending: PendingTable,
    /// The coverage of a complete hypothesis.
    full_coverage: Mask,
    /// The candidates for each stack, by the number of source words that they would cover.
    candidates: Vec<CandidateList>,
    /// The stack that is being filled.
    stack: Stack<F::State>,
    /// The survivors of all earlier stacks, which are the nodes of `graph`.
    hypotheses: Vec<Hypothesis<F::State>>,
    graph: Graph,
    /// For each arc of `graph`, the option that it applies.
    arc_options: Vec<OptionId>,
    /// For each arc, the target words that it completes, by which an N-best list tells translations apart.
    /// Only [`KeepArcs::All`] records them.
    arc_words: Ragged<WordId>,
}

impl<'a, F: FeatureFunction> Decoder<'a, F> {
    pub fn new(features: F, model: DecoderModel<'a>, limits: SearchOptions) -> Self {
        // The threshold is relative to the L1 norm of the tuned weights, so that their scale does not matter.
        let tuned = model.weights.iter().enumerate().filter(|&(feature, _)| feature != UNKNOWN_WORD_PENALTY);
        let weight_norm: f32 = tuned.map(|(_, weight)| weight.abs()).sum();
        Self {
            features,
            model,
            limits,
            beam_margin: limits.threshold * weight_norm,
            options: TranslationOptions::default(),
            future_scores: FutureScores::default(),
            pending: PendingTable::default(),
            full_coverage: 0,
            candidates: Vec::new(),
            stack: Stack::default(),
            hypotheses: Vec::new(),
            graph: Graph::default(),
            arc_options: Vec::new(),
            arc_words: Ragged::default(),
        }
    }

    /// Up to `count` distinct translations of a sentence that is not empty, the best first.
    pub fn nbest(&mut self, sentence: Sentence, count: usize, job: &Job) -> Result<Vec<Derivation>> {
        let keep = if count > 1 { KeepArcs::All } else { KeepArcs::Best };
        let has_target_gaps = self.model.target_gaps;
        // A search fails if every hypothesis in the beam has a target gap that no option fills. It is then
        // run again without the options that have target gaps.
        for target_gaps in [has_target_gaps, false] {
            self.model.target_gaps = target_gaps;
            let is_complete = dispatch(
                #[inline(always)]
                || self.search(sentence, keep, job),
            );
            self.model.target_gaps = has_target_gaps;
            if is_complete? {
                let words_of = |arc: u32| match keep {
                    KeepArcs::All => bytemuck::cast_slice(&self.arc_words[arc as usize]),
                    KeepArcs::Best => &[][..],
                };
                let paths = self.graph.best(count, words_of);
                let mut nbest: Vec<_> = paths.iter().map(|path| self.derivation(&path.arcs)).collect();
                // A derivation sums its score in another order than the search does, so rounding can reorder
                // near ties. The search's best stays first, so that it does not depend on `count`.
                nbest.get_mut(1..).unwrap_or_default().sort_by(|a, b| b.score.total_cmp(&a.score));
                return Ok(nbest);
            }
        }
        Ok(Vec::new())
    }

    /// The search graph of a sentence, or `None` if no hypothesis covers it all.
    pub fn search_graph(&mut self, sentence: Sentence, job: &Job) -> Result<Option<SearchGraph<'_, 'a>>> {
        let is_complete = dispatch(
            #[inline(always)]
            || self.search(sentence, KeepArcs::All, job),
        )?;
        let graph =
            SearchGraph { graph: &self.graph, arc_options: &self.arc_options, options: &self.options.all };
        Ok(is_complete.then_some(graph))
    }

    /// Builds the search graph, and returns whether it has a complete hypothesis.
    #[inline(always)]
    fn search(&mut self, sentence: Sentence, keep: KeepArcs, job: &Job) -> Result<bool> {
        self.start_sentence(sentence);
        let mut newest_stack = 0..self.hypotheses.len();
        for covered in 1..=sentence.words.len() {
            for hypothesis in newest_stack.clone() {
                self.expand(hypothesis as HypothesisId, covered - 1, sentence.walls);
            }
            self.fill_stack(covered);
            self.stack.prune(self.beam_margin, self.limits.beam);
            self.add_stack_to_graph(keep);
            newest_stack = newest_stack.end..self.hypotheses.len();
            job.check()?;
        }
        let is_complete = !newest_stack.is_empty();
        self.graph.finish(newest_stack);
        Ok(is_complete)
    }

    /// Collects the options and future scores of a sentence, and leaves only the empty hypothesis.
    #[inline(always)]
    fn start_sentence(&mut self, sentence: Sentence) {
        let length = sentence.words.len();
        let state = self.features.start_sentence(sentence.words);
        self.options.collect(&self.model, sentence, &mut self.features);
        self.future_scores.compute(&self.options, length);
        self.pending.clear();
        self.full_coverage = between(0, length);
        self.candidates.resize_with(self.candidates.len().max(length + 1), CandidateList::default);
        self.candidates.iter_mut().for_each(CandidateList::clear);
        let key =
            RecombinationKey { coverage: 0, state, pending: NOTHING_PENDING, last_option: EMPTY_OPTION };
        self.hypotheses.clear();
        self.hypotheses.push(Hypothesis { key, score: 0.0, estimated_total: 0.0, best_arc: 0 });
        self.graph.restart();
        self.arc_options.clear();
        self.arc_words.clear();
    }

    /// Makes a candidate of a hypothesis, which covers `covered` words, with each group of options that the
    /// distortion limit and the walls let it translate next.
    #[inline(always)]
    fn expand(&mut self, predecessor: HypothesisId, covered: usize, walls: Mask) {
        let Hypothesis { key, score, .. } = self.hypotheses[predecessor as usize];
        let score_so_far = score + self.pending.estimate(key.pending);
        let uncovered = self.full_coverage & !key.coverage;
        let future_of_uncovered = self.future_scores.of_uncovered(uncovered);

        let limit = self.limits.distortion_limit;
        let last_end = self.options[key.last_option].source_span().end;
        let first_uncovered = uncovered.trailing_zeros() as usize;
        let first_wall = (walls & uncovered).trailing_zeros() as usize;
        // A phrase starts within the distortion limit, and before the first uncovered wall. It may start at
        // that wall once all earlier words are covered.
        let min_start = last_end.saturating_sub(limit);
        let start_bound = (last_end + limit + 1).min(first_wall.max(first_uncovered + 1));
        // A phrase that leaves an earlier word uncovered must end where the jump back to that word is still
        // allowed.
        let max_end_after_skip = first_wall.min(first_uncovered + limit);

        // A run is a maximal span of uncovered words. A phrase changes the future score of only its own run,
        // unless it has a gap.
        let mut remaining_runs = uncovered;
        while remaining_runs != 0 {
            let run = Span::first_run(remaining_runs);
            remaining_runs &= Mask::MAX << run.end;
            let future_of_other_runs = future_of_uncovered - self.future_scores.of_span(run.start, run.end);
            for start in run.start.max(min_start)..run.end.min(start_bound) {
                // This lacks only the future score of the words between the phrase's end and the run's.
                let partial_future = future_of_other_runs + self.future_scores.of_span(run.start, start);
                for index in self.options.groups.range(start) {
                    let group = self.options.groups.items[index];
                    let end = usize::from(group.end);
                    let skips_a_word = start != first_uncovered || group.has_source_gap;
                    if group.coverage & !uncovered != 0 || (skips_a_word && end > max_end_after_skip) {
                        continue;
                    }
                    let future_score = if group.has_source_gap {
                        self.future_scores.of_uncovered(uncovered & !group.coverage)
                    } else {
                        partial_future + self.future_scores.of_span(end, run.end)
                    };
                    let stack = covered + usize::from(group.source_words);
                    let threshold = self.candidates[stack].best_priority - self.beam_margin;
                    // The first test leaves out the reordering scores, and rejects most groups cheaply.
                    if score_so_far + group.best_estimated_score + future_score >= threshold
                        && let Some((priority, candidate)) = self.first_applicable(Candidate {
                            predecessor,
                            option: group.best_option,
                            future_score,
                        })
                        && priority >= threshold
                    {
                        self.candidates[stack].push(priority, candidate);
                    }
                }
            }
        }
    }

    /// Moves `candidate` down its group to the first option that can follow its predecessor, if there is one.
    ///
    /// Returns it with its priority: the estimated total of the hypothesis that it would make, with the
    /// language models' score of the target phrase taken without context.
    #[inline(always)]
    fn first_applicable(&self, candidate: Candidate) -> Option<(f32, Candidate)> {
        let Candidate { predecessor, mut option, future_score } = candidate;
        let Hypothesis { key, score, .. } = &self.hypotheses[predecessor as usize];
        let options = &self.options;
        let coverage = key.coverage | options[option].coverage;
        let extension = |option: OptionId| Extension {
            previous: &options[key.last_option],
            option: &options[option],
            coverage,
        };
        let has_gaps = self.model.target_gaps;
        let pending_mask = if has_gaps { self.pending.filled(key.pending) } else { 0 };
        while (has_gaps && !self.pending.fits(key.pending, &options[option], coverage == self.full_coverage))
            || !self.features.allows_extension(&key.state, &extension(option), pending_mask)
        {
            option = (!options[option].ends_group).then_some(option + 1)?;
        }
        let mut reordering = WeightedSum::new(self.model.weights);
        self.features.score_extension(&extension(option), &mut reordering);
        let priority = score
            + self.pending.estimate(key.pending)
            + options[option].estimated_score
            + reordering.score
            + reordering.estimate
            + future_score;
        Some((priority, Candidate { option, ..candidate }))
    }

    /// Cube pruning: pops the best candidates that cover `covered` words, and makes hypotheses of them.
    #[inline(always)]
    fn fill_stack(&mut self, covered: usize) {
        let threshold = self.candidates[covered].best_priority - self.beam_margin;
        let mut candidates = std::mem::take(&mut self.candidates[covered].candidates);
        let lower_bound = RankedCandidate::lower_bound(threshold);
        candidates.retain(|&candidate| candidate >= lower_bound);
        let mut queue = BinaryHeap::from(candidates);
        self.stack.clear();
        while self.stack.added() < POPS_PER_BEAM_SLOT * self.limits.beam
            && let Some(mut top) = queue.peek_mut()
        {
            let popped = top.candidate();
            let neighbour = if self.options[popped.option].ends_group {
                None
            } else {
                self.first_applicable(Candidate { option: popped.option + 1, ..popped })
            };
            match neighbour {
                Some((priority, next)) if priority >= threshold => {
                    *top = RankedCandidate::new(priority, next);
                }
                _ => drop(PeekMut::pop(top)),
            }
            self.add_hypothesis(popped);
        }
        // The next sentence reuses the memory.
        self.candidates[covered].candidates = queue.into_vec();
    }

    /// Scores a candidate with all features, and adds the resulting hypothesis to the stack.
    #[inline(always)]
    fn add_hypothesis(&mut self, Candidate { predecessor, option, future_score }: Candidate) {
        let previous = self.hypotheses[predecessor as usize];
        let mut in_context = WeightedSum::new(self.model.weights);
        let key = self.apply_option(&previous.key, option, &mut in_context, |_| {});
        let arc = IncomingArc { predecessor, option, score: self.options[option].score + in_context.score };
        let score = previous.score + arc.score;
        let estimated_total = score + in_context.estimate + self.pending.estimate(key.pending) + future_score;
        self.stack.add(key, score, estimated_total, arc);
    }

    /// Applies an option to the hypothesis with the key `previous`, and returns the new key.
    ///
    /// `accumulator` gets the features that depend on context, and `emit` gets each target word that no
    /// longer has a gap before it.
    #[inline(always)]
    fn apply_option(
        &mut self,
        previous: &RecombinationKey<F::State>,
        option_id: OptionId,
        accumulator: &mut impl Accumulator,
        mut emit: impl FnMut(WordId),
    ) -> RecombinationKey<F::State> {
        let Self { features, options, .. } = self;
        let option = &options[option_id];
        let coverage = previous.coverage | option.coverage;
        let mut key = RecombinationKey { coverage, last_option: option_id, ..*previous };
        features.score_extension(
            &Extension { previous: &options[previous.last_option], option, coverage },
            accumulator,
        );
        let placement;
        let mut completed = option.target;
        if option.has_target_gap || previous.pending != NOTHING_PENDING {
            placement = self.pending.place(previous.pending, option.target);
            completed = placement.completed();
            key.pending = self.pending.intern(placement.pending, |tokens| {
                // Each run of pending words is estimated without the unknown words before it.
                let mut sum = WeightedSum::new(self.model.weights);
                for run in tokens.split(|&token| token == GAP) {
                    let mut state = F::State::default();
                    run.iter()
                        .for_each(|&token| features.score_word(&mut state, options.view(token), &mut sum));
                }
                sum.score
            });
        }
        for &token in completed {
            let view = options.view(token);
            features.score_word(&mut key.state, view, accumulator);
            emit(view.word);
        }
        if coverage == self.full_coverage {
            features.score_word(&mut key.state, &TokenView::END, accumulator);
        }
        key
    }

    /// Makes a node of the search graph for each hypothesis of the pruned stack.
    #[inline(always)]
    fn add_stack_to_graph(&mut self, keep: KeepArcs) {
        let max_arcs = if keep == KeepArcs::All { usize::MAX } else { 1 };
        for hypothesis in self.stack.hypotheses() {
            for arc in self.stack.arcs_into(hypothesis).take(max_arcs) {
                self.graph.link(arc.predecessor, self.arc_options.len() as u32, arc.score);
                self.arc_options.push(arc.option);
                if keep == KeepArcs::All {
                    let option = &self.options[arc.option];
                    let pending = self.hypotheses[arc.predecessor as usize].key.pending;
                    let placement = (option.has_target_gap || pending != NOTHING_PENDING)
                        .then(|| self.pending.place(pending, option.target));
                    let completed = placement.as_ref().map_or(option.target, pending::Placement::completed);
                    self.arc_words.push(completed.iter().map(|&token| self.options.view(token).word));
                }
            }
            self.graph.close(hypothesis.score);
            self.hypotheses.push(*hypothesis);
        }
    }

    /// Applies the options of a path through the graph again, to recover its words and each feature's value.
    fn derivation(&mut self, arcs: &[u32]) -> Derivation {
        let mut feature_values = vec![0.0; self.model.weights.len()];
        let mut words = Vec::new();
        let mut phrases = Vec::new();
        let empty_hypothesis = &self.hypotheses[0];
        let mut key = empty_hypothesis.key;
        for &arc in arcs {
            let option_id = self.arc_options[arc as usize];
            let option = self.options[option_id];
            let target_shape = if option.has_target_gap {
                option.target_shape.into()
            } else {
                between(0, option.target.len().min(Mask::BITS as usize - 1))
            };
            phrases.push(PhraseAlignment {
                source: option.coverage,
                target_start: words.len(),
                target_shape,
            });
            self.features.score_option(&option, &mut feature_values);
            key = self.apply_option(&key, option_id, &mut feature_values, |word| words.push(word));
        }
        let score = feature_values.iter().zip(self.model.weights).map(|(value, weight)| value * weight).sum();
        Derivation { words, feature_values, score, phrases }
    }
}
